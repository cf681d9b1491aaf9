"""The HTML report's heat maps of residuals."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from pysemrobust.errors import SemError
from pysemrobust.fitted import FittedModel
from pysemrobust.postfit.residuals import residuals as residuals_of

#: The scale is the same in every report, so that a good fit looks pale.
_DARKEST = 0.2
_BLUE, _RED = np.array([33, 102, 172]), np.array([178, 24, 43])
_CRITICAL_Z = 1.96
#: A wider map has colours only.
_MOST_NUMBERED = 22
_LISTED = 5


class Cell(NamedTuple):
    text: str
    title: str
    colour: str
    dark: bool
    significant: bool


@dataclass(frozen=True)
class HeatMap:
    """Each row has a variable's name, its label and its cells; None is a cell with no residual."""

    title: str
    columns: list[str]
    rows: list[tuple[str, str, list[Cell | None]]]
    numbered: bool
    largest: list[str]
    note: str


def heat_maps(fitted: FittedModel) -> list[HeatMap]:
    residuals, note = residuals_of(fitted, "cor.bentler", None), ""
    try:
        z = residuals_of(fitted, "standardized", None)
    except SemError as error:
        z, note = residuals * np.nan, f"No cell is marked. {error}"
    groups = fitted.asymptotics.observed.groups
    parts = [("", residuals, z)]
    if len(groups) > 1:
        parts = [
            (f"Group {g}: {group.label}", pd.DataFrame(residuals.loc[g]), pd.DataFrame(z.loc[g]))
            for g, group in enumerate(groups, 1)
        ]
    if fitted.plan.two_level:
        parts = [
            (
                f"{title}, level {level}" if title else f"Level {level}",
                pd.DataFrame(own.loc[level]),
                pd.DataFrame(scores.loc[level]),
            )
            for title, own, scores in parts
            for level in (1, 2)
        ]
    return [_heat_map(fitted, *part, note) for part in parts]


def _heat_map(
    fitted: FittedModel, title: str, residuals: pd.DataFrame, z: pd.DataFrame, note: str
) -> HeatMap:
    """The lower triangle, and then the columns of means, slopes and thresholds."""
    names, labels = list(residuals.index), fitted.problem.variable_labels
    columns = names + [name for name in residuals if name not in names and residuals[name].notna().any()]
    values, scores = residuals[columns].to_numpy(copy=True), z[columns].to_numpy()
    values[np.triu_indices(len(names), 1)] = np.nan
    cells: list[list[Cell | None]] = [[None] * len(columns) for _ in names]
    sizes = []
    for i, j in np.argwhere(np.isfinite(values)).tolist():
        moment = f"{names[i]} ~~ {columns[j]}" if j < len(names) else f"{names[i]} {columns[j]}"
        cells[i][j] = cell = _cell(moment, float(values[i, j]), float(scores[i, j]))
        sizes.append((-abs(values[i, j]), cell.title))
    largest = [text for size, text in sorted(sizes)[:_LISTED] if size <= -0.0005]
    rows = [(name, labels.get(name, ""), row) for name, row in zip(names, cells, strict=True)]
    heads = ["mean" if name == "~1" else str(name) for name in columns]
    return HeatMap(title, heads, rows, len(columns) <= _MOST_NUMBERED, largest, note)


def _cell(moment: str, value: float, z: float) -> Cell:
    depth = min(abs(value) / _DARKEST, 1)
    red, green, blue = np.rint(255 + depth * ((_RED if value > 0 else _BLUE) - 255)).astype(int)
    title = f"{moment}: {value:z.3f}" + (f", z = {z:z.2f}" if math.isfinite(z) else "")
    return Cell(f"{value:z.2f}", title, f"#{red:02x}{green:02x}{blue:02x}", depth > 0.7, abs(z) > _CRITICAL_Z)


def legend() -> list[Cell]:
    return [_cell("Residual", value, math.nan) for value in np.linspace(-_DARKEST, _DARKEST, 9)]
