"""Least squares in one group under any weight, for continuous or ordinal variables."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from pysemrobust.core.arrays import Floats
from pysemrobust.estimation.losses.base import GroupDerivatives, GroupState, Loss
from pysemrobust.estimation.losses.geometry import Geometry
from pysemrobust.estimation.losses.latent import LatentNormalWeight, SplitGeometry
from pysemrobust.estimation.losses.weights import DiagonalWeight, Weight
from pysemrobust.model.implied import Implied, Tangent
from pysemrobust.model.ordinal import LatentImplied
from pysemrobust.model.split import SplitJacobian
from pysemrobust.model.structure import Cells
from pysemrobust.sample.group import GroupMoments


@dataclass(frozen=True, eq=False)
class LeastSquares(Loss):
    """F = (s − σ)'V(s − σ). `seen` is the number of moments that V sees."""

    target: GroupMoments
    weight: Weight
    seen: int

    @property
    def rank(self) -> int:
        return self.seen

    @property
    def held(self) -> Callable[[GroupMoments], "LeastSquares"]:
        """What makes this kind of loss, with this weight, for a draw's moments."""
        return partial(type(self), weight=self.weight, seen=self.seen)

    @property
    def rounding(self) -> float:
        return 1e-18 * self.unit

    @cached_property
    def unit(self) -> float:
        space, variance = self.target.space, self.target.cov.diagonal()
        if self.target.thresholds or not (isinstance(self.weight, DiagonalWeight) or space.origin is None):
            return 1.0
        vector = space.vector(space.matrix(0 * variance, np.diag(variance))) * (space.halves < 1)
        return min((float(size) for size in vector * self.weight.weigh(vector) if size > 0), default=1.0)

    def at(self, shape: GroupDerivatives, values: Floats) -> GroupState | None:
        if shape.layout is None:
            return SquaresState(self, shape, Implied(shape.model, values))
        try:
            return OrdinalState(self, shape, LatentImplied(shape.layout, values))
        except np.linalg.LinAlgError:
            return None


class SquaresState(GroupState):
    def __init__(self, loss: LeastSquares, shape: GroupDerivatives, implied: Implied) -> None:
        super().__init__(loss.target, shape)
        self.implied, self.values, self._weight = implied, implied.values, loss.weight
        self._weighted = loss.weight.weigh(self.residual)
        self.value = float(self.residual @ self._weighted)

    @property
    def weight(self) -> Weight:
        return self._weight

    def _slope_gram(self, tangent: Tangent) -> Floats:
        space = self.target.space
        return tangent.gram(space.unvector(-self._weighted / space.halves))

    def gradient_by(self, cells: Cells | None) -> Floats:
        tangent = self.tangent(cells).into(self.target.space)
        return tangent.dyads.pick(self._slope_gram(tangent))

    def hessian(self) -> Floats:
        space, tangent = self.target.space, self.tangent()
        slope = space.unvector(-self._weighted / space.halves)
        if self.shape.model.units is not None:
            slope = self.implied.at_unit_variances(slope)
        if space.origin is None:
            return self.scoring + tangent.curvature(tangent.gram(slope), augmented=False)
        move = np.eye(len(slope))
        move[:-1, -1] = self.implied.mean - space.origin
        return self.scoring + tangent.curvature(tangent.gram(move.T @ slope @ move), augmented=True)


class OrdinalState(GroupState):
    # Its Hessian is by differences. Where there is a minimum, Newton's method needs few of them.
    scoring_steps, most_hessians = 30, 25

    def __init__(self, loss: LeastSquares, shape: GroupDerivatives, latent: LatentImplied) -> None:
        super().__init__(loss.target, shape)
        self.latent, self.values, self._weight = latent, latent.values, loss.weight
        self.implied = (
            Implied(shape.model, latent.values) if latent.layout.given.any() else latent.conditional
        )
        self._weighted = loss.weight.weigh(self.residual)
        self.value = float(self.residual @ self._weighted)

    @property
    def weight(self) -> Weight:
        return self._weight

    @cached_property
    def vector(self) -> Floats:
        return self.latent.vector

    @property
    def response_cov(self) -> Floats:
        return self.latent.cov

    @cached_property
    def _free_jacobian(self) -> SplitJacobian:
        return self.latent.jacobian(self.shape.model.free_cells)

    def _jacobian(self, cells: Cells | None) -> SplitJacobian:
        return self._free_jacobian if cells is None else self.latent.jacobian(cells)

    def slope(self, cells: Cells | None = None) -> Floats:
        return self._jacobian(cells).dense()

    def under(self, weight: Weight, cells: Cells | None = None) -> Geometry:
        if isinstance(weight, DiagonalWeight | LatentNormalWeight):
            return SplitGeometry(weight, self._jacobian(cells), self.target.space)
        return super().under(weight, cells)

    def gradient_by(self, cells: Cells | None) -> Floats:
        return -self._jacobian(cells).pull(self._weighted)

    def hessian(self) -> None:
        return None

    def derived_jacobian(self) -> Floats:
        jacobian, layout = super().derived_jacobian(), self.latent.layout
        jacobian[layout.variance_cells] += self.latent.derived_jacobian(self.shape.model.free_cells)
        return jacobian
