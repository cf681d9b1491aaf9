"""Any table of results, as text or for a manuscript."""

from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd

from pysemrobust.report.description import Description
from pysemrobust.report.layout import Block, as_text, count, number
from pysemrobust.report.table.grid import Cell, Grid, Line, degrees, made, p_value, rounded

_DIGITS = 2
_WHOLE = ("df", "n", "missing")
_STATISTICS = {"mean": "M", "sd": "SD", "skewness": "Skewness", "kurtosis": "Kurtosis"}


def _rows(frame: pd.DataFrame) -> Iterator[tuple[str, list[tuple[str, Any]]]]:
    """Each row's first cell as its label, and the rest with their columns' names."""
    for label, *cells in frame.itertuples(index=False):
        yield str(label), list(zip(map(str, frame.columns[1:]), cells, strict=True))


def frame_text(title: str, frame: pd.DataFrame, note: str) -> str:
    def text(name: str, value: Any) -> str:
        if not isinstance(value, float):
            return str(value)
        if name in _WHOLE:
            return count(value)
        shown = number(value, abs(value) * 100 if value and name in ("est", "se") else 1.0)
        return "0.000" if shown == "-0.000" else shown

    rows = [[label, *(text(*cell) for cell in cells)] for label, cells in _rows(frame)]
    header = [*map(str, frame.columns[1:])] if rows else []
    if rows and frame.columns[0] in ("group", "level"):
        rows = [[f"{frame.columns[0]} {label}", *cells] for label, *cells in rows]
    return as_text([Block(f"{title}:", rows, header, [note], label_width=12, cell_width=8)])


def frame_grid(title: str, frame: pd.DataFrame, note: str) -> Grid:
    def cell(name: str, value: Any) -> Cell:
        if not isinstance(value, float):
            return Cell(str(value), value if isinstance(value, int) and not isinstance(value, bool) else None)
        if name == "pvalue":
            return p_value(value)
        return degrees(value, _DIGITS) if name in _WHOLE else rounded(value, _DIGITS + 1)

    first, *others = map(str, frame.columns)
    body = [Line(label, [cell(*each) for each in cells]) for label, cells in _rows(frame)]
    return made(title, [Line(first, [*map(Cell, others)])], body, [note])


def description_grid(found: Description) -> Grid:
    """A paper's first table: the statistics, and the lower triangle of the correlations."""
    body: list[Line] = []
    names: Sequence[str] = [*found.correlations.columns]
    for label in found.group_labels or ("",):
        statistics, correlations = (
            table.xs(label) if label else table for table in (found.statistics, found.correlations)
        )
        if label:
            body.append(Line(label))
        for i, name in enumerate(names):
            cells = [degrees(statistics["n"][name], 0)]
            cells += [rounded(statistics[column][name], _DIGITS) for column in _STATISTICS]
            cells += [rounded(correlations[other][name], _DIGITS, bounded=True) for other in names[:i]]
            cells += [Cell()] * (len(names) - 1 - i)
            body.append(Line(f"{i + 1}. {found.variable_labels.get(name, name)}", cells, int(bool(label))))
    headings = ["n", *_STATISTICS.values(), *map(str, range(1, len(names)))]
    return made("", [Line("Variable", [*map(Cell, headings)])], body, found.methods)
