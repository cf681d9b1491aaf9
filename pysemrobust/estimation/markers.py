"""A way round weak markers.

A factor whose marker hardly loads on it has a tiny variance and huge loadings, at the end of a long, curved
valley; and if the start has the marker's sign wrong, there is no way across. So the model is first fitted
with the strongest indicator as the marker, and that solution is rescaled. It is only a start: the result is
always that of the model as written.
"""

from dataclasses import dataclass, replace

import numpy as np

from pysemrobust.core.arrays import Floats
from pysemrobust.estimation.objective import State
from pysemrobust.model.structure import COVARIANCE, PATH, Structure

#: A marker is weak if its factor explains less of its variance than this.
WEAK = 0.04


@dataclass(frozen=True, eq=False)
class Exchange:
    """A structure in which, for each (marker, strong) pair of cells of a group, the two have changed
    roles.
    """

    original: Structure
    structure: Structure
    pairs: list[list[tuple[int, int]]]

    def back(self, theta: Floats) -> Floats:
        """The θ of the original structure that implies the same moments."""
        result = theta.copy()
        for model, changed, pairs in zip(
            self.original.groups, self.structure.groups, self.pairs, strict=True
        ):
            values, cells, scale = changed.values(theta), model.cells, np.ones(len(model.names))
            for marker, _ in pairs:
                scale[cells.column[marker]] = values[marker] / model.fixed[marker]
            power = 1.0 * (cells.kind == COVARIANCE) - (cells.kind == PATH)
            values *= scale[cells.row] * scale[np.where(power == 0, 0, cells.column)] ** power
            result[model.free_numbers] = values[model.free]
        return result


def _strengths(state: State, group: int) -> Floats:
    """For each loading, the share of its indicator's variance that it gives; 0 for other cells."""
    point = state.points[group]
    cells, variance = point.shape.model.cells, np.abs(point.implied.all_cov.diagonal())
    loading = point.shape.model.loading
    return loading * point.values**2 * variance[cells.column * loading] / variance[cells.row]


def has_weak_marker(state: State) -> bool:
    models = state.objective.structure.groups
    return any((_strengths(state, g)[model.markers] < WEAK).any() for g, model in enumerate(models))


def exchange(state: State) -> Exchange | None:
    """Give each factor the indicator that is strongest at `state` as its marker; None if all have it."""
    original = state.objective.structure
    groups, pairs = [], []
    chosen: dict[str, str] = {}  # the same in every group, so that equal loadings stay equal
    for g, model in enumerate(original.groups):
        strength, cells = _strengths(state, g), model.cells
        parameter, fixed, own = model.parameter.copy(), model.fixed.copy(), []
        for marker in model.markers:
            loads = np.flatnonzero(model.loading & (cells.column == cells.column[marker]))
            names = [model.names[row] for row in cells.row[loads]]
            name = chosen.setdefault(model.names[cells.column[marker]], names[strength[loads].argmax()])
            strong = int(loads[names.index(name)]) if name in names else marker
            if parameter[strong] >= 0:
                parameter[marker], parameter[strong] = parameter[strong], -1
                fixed[marker], fixed[strong] = 0.0, 1.0
                own.append((marker, strong))
        groups.append(replace(model, parameter=parameter, fixed=fixed))
        pairs.append(own)
    return Exchange(original, Structure(tuple(groups), original.size), pairs) if any(pairs) else None
