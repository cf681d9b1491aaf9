"""Which predictor of an outcome is the product of two others, and how it was made of them.

A column of the user's may have been centred or rescaled, before or after the multiplication, and a factor of
product indicators has a scale of its own. The rows show how: a product is an exact linear function of its
two columns and of their plain product.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product as pairs
from typing import TypeAlias

import numpy as np

from pysemrobust.core.arrays import Floats
from pysemrobust.model.implied import Implied
from pysemrobust.model.structure import GroupModel
from pysemrobust.postfit.effects.decomposition import present_paths
from pysemrobust.sample.contributions import Rows

#: A sum of multiples of products of variables. A multiple may depend on θ, and is then (stack, 1).
Polynomial: TypeAlias = list[tuple[Floats | float, tuple[str, ...]]]

#: The rows that are looked at, which are many more than an exact relation needs.
_ROWS = 5000
#: What a file's rounding may leave unexplained, as a share of what the product adds to its parts.
_ROUNDING = 0.02


def indicators(model: GroupModel, name: str) -> list[int]:
    """A factor's observed indicators. An observed variable is its own."""
    if name not in model.names:
        return []
    if (j := model.names.index(name)) < model.observed:
        return [j]
    cells = model.cells[present_paths(model) & model.loading]
    return [i for i in cells.row[cells.column == j].tolist() if i < model.observed]


@dataclass(frozen=True, eq=False)
class Traced:
    """An indicator of the product, as a function of the `columns` that measure its two parts.

    About the columns' means it is `linear` times them, plus `cross` times the product of the two in `pair`.
    """

    name: str
    parts: tuple[str, str]
    indicator: int
    columns: list[int]
    linear: Floats
    pair: tuple[int, int]
    cross: float

    def polynomial(self, implied: Implied, means: Sequence[float]) -> Polynomial:
        """The product in terms of its parts, which have these means, up to a constant."""
        first, second = self.parts
        own = _loadings(implied, [self.indicator], self.name)
        cross = _loadings(implied, self.pair[:1], first) * _loadings(implied, self.pair[1:], second)
        cross = self.cross * cross / own
        linear = [_loadings(implied, self.columns, part) @ self.linear[:, None] / own for part in self.parts]
        return [
            (linear[0] - cross * means[1], (first,)),
            (linear[1] - cross * means[0], (second,)),
            (cross, self.parts),
        ]


def _loadings(implied: Implied, columns: Sequence[int], name: str) -> Floats:
    j = implied.model.names.index(name)
    if j < implied.model.observed:
        return np.array([float(column == j) for column in columns])
    return implied.paths[..., list(columns), j]


def traced(model: GroupModel, rows: Rows, means: Floats, name: str, parts: tuple[str, str]) -> Traced | None:
    """How `name` was made of the two parts, or None if the rows show no such thing."""
    first, second = (indicators(model, part) for part in parts)
    if not (first and second):
        return None
    columns, first_rows = list(dict.fromkeys(first + second)), rows[:, :_ROWS]
    for indicator in indicators(model, name):
        complete = first_rows[:, np.isfinite(first_rows[[indicator, *columns]]).all(axis=0)]
        if indicator in columns or complete.shape[1] <= len(columns) + 2:
            continue
        centred = complete - means[:, None]
        for i, j in pairs(first, second):
            if (found := _exact(centred[indicator], centred[columns], centred[i] * centred[j])) is not None:
                return Traced(name, parts, indicator, columns, found[:-1], (i, j), float(found[-1]))
    return None


def _exact(target: Floats, columns: Floats, cross: Floats) -> Floats | None:
    """The coefficients of the columns and of `cross`, if they leave nothing and `cross` is needed."""
    design = np.vstack([columns, cross, target]).T
    design = design - design.mean(axis=0)
    if not (scale := design.std(axis=0)).all():
        return None
    design /= scale
    left = []
    for width in (len(columns), len(columns) + 1):
        found = np.linalg.lstsq(design[:, :width], design[:, -1])[0]
        left.append(np.std(design[:, -1] - design[:, :width] @ found))
    coefficients: Floats = found * scale[-1] / scale[:-1]
    return coefficients if left[1] < _ROUNDING * left[0] else None
