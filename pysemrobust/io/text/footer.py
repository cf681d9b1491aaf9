"""The notes and summaries, such as "Source: ..." and "Total", that may stand below a table."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from math import isclose

import numpy as np

from pysemrobust.errors import DataWarning, DroppedRowsWarning, Note
from pysemrobust.io.text.cells import is_missing, is_number
from pysemrobust.io.text.layout import Layout, Row, describe

FOOTER_SEARCH = 12
_SUMMARY = re.compile(
    r"((grand |sub)?totals?|totale|totaal|sum|summe|suma|somme|gesamt|means?|mittelwert|moyenne|average"
    r"|median|sd|std\.? ?dev\.?|variance|min|max|minimum|maximum|count|итого|合计|合計)\s*:?",
    re.IGNORECASE,
)
#: Words that may as well be a case's state, name or answer, with the statistic that they would announce.
_TWO_MEANINGS: dict[str, Callable[[list[float]], float]] = {
    "sd": lambda values: float(np.std(values, ddof=1)),
    "average": lambda values: float(np.mean(values)),
    "median": lambda values: float(np.median(values)),
    "count": len,
    **dict.fromkeys(["max", "maximum"], max),
    **dict.fromkeys(["min", "minimum"], min),
    **dict.fromkeys(["sum", "suma", "somme"], sum),
}


def find_footer(rows: Sequence[Row], layout: Layout, file: str, *, whole: bool) -> tuple[int, list[Note]]:
    """Count the last of `rows` that are no data. `whole` says that the table has no rows before them."""
    count, notes = _footer_length(rows[-FOOTER_SEARCH:], layout), []
    while count and _is_case(rows[-count][1], rows[:-count], layout):
        if not whole:
            row = describe([rows[-count]])
            text = f"{file}: {row} was read as data. If it is a summary, set skip_footer={count}."
            notes.append(Note(text, DataWarning))
        count -= 1
    if count:
        text = (
            f"{file}: {describe(rows[-count:])} seems to be a note or a summary, and was left out. "
            "If it is data, set skip_footer=0."
        )
        notes.append(Note(text, DroppedRowsWarning))
    return count, notes


def _label(cells: Sequence[str]) -> tuple[int, str]:
    return next((field, cell.strip()) for field, cell in enumerate(cells) if cell.strip())


def _footer_length(tail: Sequence[Row], layout: Layout) -> int:
    labels = [_label(cells) for _, cells in tail]
    for count, ((_, cells), (field, label)) in enumerate(zip(tail[::-1], labels[::-1], strict=True)):
        # A word that labels several rows is a category, like "Average" beside "Good".
        summary = _SUMMARY.fullmatch(label) and labels.count((field, label)) == 1
        alone = len(layout.fields) > 1 and sum(bool(cell.strip()) for cell in cells) == 1
        misplaced = len(cells) == 1 or field in layout.numeric
        note = alone and misplaced and not (is_number(label) or is_missing(label))
        if not (summary or note):
            return count
    return 0


def _is_case(cells: list[str], above: Sequence[Row], layout: Layout) -> bool:
    """Tell a respondent called Max, or from SD, by numbers that are not that statistic of the rows above."""
    field, label = _label(cells)
    statistic = _TWO_MEANINGS.get(label.lower())
    if statistic is None or field in layout.numeric or len(cells) < len(layout.fields):
        return False
    agreeing = []
    for at in layout.numeric:
        column = _numbers([row[at] for _, row in above if at < len(row)])
        if len(column) > 1:
            # The tolerance is that of rounding to one decimal, or of dividing by n for n - 1.
            stated = _numbers(cells[at : at + 1])
            agreeing += [isclose(value, statistic(column), rel_tol=0.02, abs_tol=0.051) for value in stated]
    return not agreeing or sum(agreeing) <= len(agreeing) / 2


def _numbers(cells: Sequence[str]) -> list[float]:
    numbers = []
    for cell in filter(is_number, cells):
        with suppress(ValueError):
            numbers.append(float(cell.replace(",", ".")))
    return numbers
