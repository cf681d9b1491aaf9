"""Least squares in one group's moments of two levels, for continuous or ordinal variables."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pysemrobust.core.arrays import Floats, indicators, outer
from pysemrobust.estimation.losses.base import GroupDerivatives, GroupState
from pysemrobust.estimation.losses.squares import LeastSquares, OrdinalState
from pysemrobust.estimation.losses.weights import ByVectors, Weight
from pysemrobust.model.dyads import Dyads
from pysemrobust.model.implied import Implied
from pysemrobust.model.structure import PATH, SCALE, THRESHOLD, Cells
from pysemrobust.sample.levels.layout import Levels
from pysemrobust.sample.moments.levels import TwoLevelMoments
from pysemrobust.sample.moments.ordinal_levels import OrdinalLevelMoments


def for_levels(loss: LeastSquares) -> LeastSquares:
    """The loss as two levels need it. That of one level stays as it is."""
    if isinstance(loss.target, OrdinalLevelMoments):
        return OrdinalLevelSquares(loss.target, loss.weight, loss.seen)
    if isinstance(loss.target, TwoLevelMoments):
        return replace(loss, weight=FoldedWeight(loss.weight, loss.target.levels))
    return loss


@dataclass(frozen=True, eq=False)
class FoldedWeight(ByVectors):
    """A weight that sees a variable's mean whole, at whichever level the model has it."""

    whole: Weight
    levels: Levels

    @cached_property
    def _folding(self) -> Floats:
        return self.levels.folded(np.eye(len(self.levels.names)))

    def weigh(self, vectors: Floats) -> Floats:
        p = len(self._folding)
        weighted = self.whole.weigh(np.concatenate([self._folding @ vectors[:p], vectors[p:]]))
        weighted[:p] = self._folding.T @ weighted[:p]
        return weighted


@dataclass(frozen=True, eq=False)
class OrdinalLevelSquares(LeastSquares):
    target: OrdinalLevelMoments

    def at(self, shape: GroupDerivatives, values: Floats) -> "OrdinalLevelState | None":
        conditional = Implied(shape.model, np.where(shape.model.exogenous, 0.0, values))
        lower = self.target.levels.parts[0]
        if not (conditional.cov.diagonal()[lower][self.target.cuts[lower] > 0] > 0).all():
            return None
        return OrdinalLevelState(self, shape, values, conditional)


class OrdinalLevelState(GroupState):
    """Both parts of an ordinal item's response are divided by the standard deviation of that at level 1."""

    target: OrdinalLevelMoments
    scoring_steps, most_hessians = OrdinalState.scoring_steps, OrdinalState.most_hessians

    def __init__(
        self, loss: OrdinalLevelSquares, shape: GroupDerivatives, values: Floats, conditional: Implied
    ) -> None:
        super().__init__(loss.target, shape)
        self._conditional, self._weight = conditional, loss.weight
        cells, variances = shape.model.cells, conditional.cov.diagonal()
        self._scale = np.append(
            np.where(self.target.cuts > 0, variances[self.target.levels.column], 1.0), 1.0
        )
        self._scale **= -0.5
        # As in lavaan, the scale factor that a level shows is that of its own part.
        own = variances[cells.row[cells.kind == SCALE]]
        self.values = values.copy()
        self.values[cells.kind == SCALE] = np.where(own > 0, own, 1.0) ** -0.5
        self.implied = Implied(shape.model, self.values)
        self._weighted = loss.weight.weigh(self.residual)
        self.value = float(self.residual @ self._weighted)

    @property
    def weight(self) -> Weight:
        return self._weight

    def _thresholds(self, cells: Cells) -> Floats:
        """Which of the first moments each cell is the threshold of, at either level: (those, cells)."""
        target, chosen = self.target, cells.kind == THRESHOLD
        owners = target.levels.column[target.row[target.column < 0]]
        first = (owners[:, None] == target.levels.column[cells.row[chosen]]).argmax(axis=0)
        places = np.full(len(cells), -1)
        places[chosen] = first + cells.column[chosen]
        return indicators(np.arange(len(owners)), places)

    @cached_property
    def vector(self) -> Floats:
        target, implied, p = self.target, self._conditional, len(self.target.names)
        matrix = np.where(target.given, implied.effects[:p, :p], implied.cov)
        vector = np.column_stack([matrix, -target.folded(implied.mean)])[target.row, target.column]
        vector[target.column < 0] += self._thresholds(self.shape.model.cells) @ self.values
        scaled: Floats = vector * self._scale[target.row] * self._scale[target.column]
        return scaled

    @property
    def response_cov(self) -> Floats:
        given, scale = self.target.given, self._scale[:-1]
        return np.where(given[:, None] & given, self.implied.cov, self._conditional.cov * outer(scale, scale))

    def _jacobian(self, cells: Cells) -> Floats:
        target, implied, scale = self.target, self._conditional, self._scale
        row, column, first = target.row, target.column, target.column < 0
        tangent = implied.tangent(Dyads.of(cells, len(self.shape.model.names)))
        u, v = tangent.basis[:, tangent.dyads.u] * tangent.dyads.c, tangent.basis[:, tangent.dyads.v]
        stretch = np.zeros_like(u)
        stretch[:-1] = -((u * v)[target.levels.column].T * scale[:-1] ** 2 * (target.cuts > 0)).T
        paths, given = cells.kind == PATH, np.flatnonzero(target.given)
        v[given] = implied.effects[np.ix_(cells.column * paths, given)].T * paths
        direct = u[row] * v[column] + v[row] * u[column]
        direct[first] = self._thresholds(cells) - target.folded(u[:-1])[row[first]] * v[-1]
        direct *= (scale[row] * scale[column])[:, None]
        jacobian: Floats = direct + self.vector[:, None] * (stretch[row] + stretch[column])
        return jacobian

    @cached_property
    def _free_jacobian(self) -> Floats:
        return self._jacobian(self.shape.model.free_cells)

    def slope(self, cells: Cells | None = None) -> Floats:
        return self._free_jacobian if cells is None else self._jacobian(cells)

    def gradient_by(self, cells: Cells | None) -> Floats:
        return -self._weighted @ self.slope(cells)

    def hessian(self) -> None:
        return None
