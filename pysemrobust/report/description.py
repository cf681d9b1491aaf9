"""A description of data: its tables, and how they are shown."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from pysemrobust.errors import listed
from pysemrobust.report.layout import Block, as_html, as_text, number

#: The printed form shows so many missing patterns, and so many columns of correlations side by side.
_PATTERNS = 8
_COLUMNS = 9


@dataclass(frozen=True, eq=False, repr=False)
class Description:
    """What `describe` returns. It prints as text, and a notebook shows it as tables.

    With groups, each table is stacked under their labels: `statistics.loc["Pasteur"]`.

    Attributes:
        statistics: A row for each variable, with `n missing mean sd min max skewness kurtosis`. The
            kurtosis is the excess over 3.
        correlations: Pearson's; polychoric or polyserial where a variable is ordinal.
        coverage: The share of the rows that have each pair of variables.
        patterns: 1 for a value and 0 for a gap, the commonest pattern first, under its number of rows.
        mardia: The multivariate skewness and kurtosis of the `n` complete rows: `est`, what is `expected`
            in a normal population, and `stat df pvalue` of a chi-square test and of a z test.
        group_labels: The groups' names; empty without groups.
        variable_labels: The data file's labels of the variables.
        methods: Sentences on how the numbers were made.
        warnings: What `describe` warned of.
    """

    statistics: pd.DataFrame
    correlations: pd.DataFrame
    coverage: pd.DataFrame
    patterns: pd.DataFrame
    mardia: pd.DataFrame
    group_labels: tuple[str, ...]
    variable_labels: Mapping[str, str]
    methods: tuple[str, ...]
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        return as_text(self._blocks())

    def _repr_html_(self) -> str:
        return as_html(self._blocks())

    def _blocks(self) -> list[Block]:
        blocks = [Block("Warnings:", notes=self.warnings, alarm=True)] if self.warnings else []
        parts: list[tuple[Callable[[Any, str], list[Block]], pd.DataFrame]] = [
            (_statistics, self.statistics),
            (_correlations, self.correlations),
            (_patterns, self.patterns),
            (_mardia, self.mardia),
        ]
        for label in self.group_labels or ("",):
            for show, table in parts:
                blocks += show(table.loc[label], f" [{label}]") if label else show(table, "")
        if self.variable_labels:
            blocks.append(
                Block("Labels:", notes=[f"{name}: {text}" for name, text in self.variable_labels.items()])
            )
        return [*blocks, Block("Notes:", notes=self.methods)]


def _block(title: str, rows: Sequence[Sequence[str]], header: Sequence[str], *notes: str) -> Block:
    return Block(f"{title}:", rows, header, notes, label_width=12, cell_width=7)


def _statistics(table: pd.DataFrame, where: str) -> list[Block]:
    rows = [
        [
            name,
            str(n),
            str(missing),
            *(number(value, sd) for value in (mean, sd, low, high)),
            *map(number, rest),
        ]
        for name, n, missing, mean, sd, low, high, *rest in table.itertuples()
    ]
    header = ["N", "Missing", "Mean", "SD", "Min", "Max", "Skew", "Kurt"]
    return [_block(f"Sample statistics{where}", rows, header)]


def _correlations(table: pd.DataFrame, where: str) -> list[Block]:
    """The lower triangle, with the variables numbered as in a journal."""
    count, values, blocks = len(table), table.to_numpy(), []
    for first in range(0, count - 1, _COLUMNS):
        last = min(first + _COLUMNS, count - 1)
        rows = [
            [f"{i + 1}. {table.index[i]}", *map(number, values[i, first : min(i, last)])]
            for i in range(first, count)
        ]
        rows = [row + [""] * (1 + last - first - len(row)) for row in rows]
        title = f"Correlations{where}, continued" if first else f"Correlations{where}"
        blocks.append(_block(title, rows, [str(j + 1) for j in range(first, last)]))
    return blocks


def _patterns(table: pd.DataFrame, where: str) -> list[Block]:
    if table.to_numpy().all():
        return []
    counts = table.index.to_numpy()
    rows = [
        [listed(list(table.columns[seen == 0]), 4) or "none", str(count), f"{100 * count / counts.sum():.1f}"]
        for count, seen in zip(counts[:_PATTERNS], table.to_numpy(), strict=False)
    ]
    if len(rest := counts[_PATTERNS:]):
        rows.append(
            [f"other patterns ({len(rest)})", str(rest.sum()), f"{100 * rest.sum() / counts.sum():.1f}"]
        )
    return [_block(f"Missing values{where}", rows, ["Rows", "%"])]


def _mardia(table: pd.DataFrame, where: str) -> list[Block]:
    (skew, _, chisq, df, first, n), (kurt, normal, z, _, second, _) = table.to_numpy()
    rows = [
        ["Skewness", number(skew), "0", number(chisq), "", f"{df:.0f}", number(first)],
        ["Kurtosis", number(kurt), f"{normal:.0f}", "", number(z), "", number(second)],
    ]
    header = ["Estimate", "If normal", "Chi-square", "z", "df", "P-value"]
    return [_block(f"Mardia's measures{where}, of {n:.0f} complete rows", rows, header)]
