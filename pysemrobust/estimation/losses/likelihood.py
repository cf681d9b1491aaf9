"""The normal likelihood of one group's complete rows.

The value, the gradient and the second derivatives may be taken for a stack of samples at once.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from pysemrobust.core.arrays import Floats, Ints, inner, invert_each, outer, transposed
from pysemrobust.core.memo import cached_property
from pysemrobust.estimation.losses.base import GroupDerivatives, GroupState, Loss
from pysemrobust.estimation.losses.geometry import Geometry, NormalGeometry
from pysemrobust.estimation.losses.weights import DenseWeight, NormalWeight, Weight
from pysemrobust.model.implied import Implied
from pysemrobust.model.structure import Cells
from pysemrobust.sample.contributions import Contributions, RowProducts
from pysemrobust.sample.group import GroupMoments
from pysemrobust.sample.moments.complete import CompleteMoments
from pysemrobust.sample.space import Space, bordered

LOG_TWO_PI = math.log(2 * math.pi)


@dataclass(frozen=True, eq=False)
class Likelihood(Loss):
    """F = log|Σ| + tr(SΣ⁻¹) + (z̄ − μ)'Σ⁻¹(z̄ − μ), less its saturated value."""

    target: GroupMoments
    independence_is_direct = True

    @property
    def rank(self) -> int:
        return int(self.target.kept.sum())

    @property
    def rounding(self) -> float:
        return 1e-15 * (abs(float(self.saturated)) + 10 * len(self.target.cov))

    @cached_property
    def saturated(self) -> Any:
        """−2 log likelihood per case of the saturated model, less its constant."""
        return np.linalg.slogdet(self.target.cov)[1] + self.target.cov.shape[-1]

    @property
    def conditional_deviance(self) -> float:
        """The same with its constant, and given the fixed covariates."""
        fixed, cov = self.target.fixed, self.target.cov
        covariates = np.linalg.slogdet(cov[np.ix_(fixed, fixed)])[1] + len(fixed) if len(fixed) else 0.0
        return float(self.saturated - covariates) + (len(cov) - len(fixed)) * LOG_TWO_PI

    def at(self, shape: GroupDerivatives, values: Floats) -> "LikelihoodState | None":
        implied, group = Implied(shape.model, values), self.target
        inverted = invert_each(implied.cov)
        if inverted is None:
            return None
        second, first = group.cov, None
        if shape.model.means:
            first = group.mean - implied.mean
            second = second + outer(first, first)
        deviance = inverted[1] + inner(second, inverted[0])
        return LikelihoodState(self, shape, implied, inverted[0], (first, second), deviance)


class LikelihoodState(GroupState):
    """`moments` are the data's first and second moments about the model's mean."""

    newtons_reach = 0.02

    def __init__(
        self,
        loss: Likelihood,
        shape: GroupDerivatives,
        implied: Implied,
        precision: Floats,
        moments: tuple[Floats | None, Floats],
        deviance: Any,
    ) -> None:
        super().__init__(loss.target, shape)
        self.implied, self.values, self.precision, self._moments = implied, implied.values, precision, moments
        self._loss, self.deviance = loss, deviance

    @cached_property
    def value(self) -> Any:  # type: ignore[override]
        return self.deviance - self._loss.saturated

    @cached_property
    def central(self) -> Space:
        space = self.target.space
        return space if space.origin is None else Space(space.variables, means=True)

    @cached_property
    def _bordered_precision(self) -> Floats:
        return self.central.normal_weight(self.implied.mean, self.precision)

    @cached_property
    def _complete(self) -> NormalGeometry:
        weight = NormalWeight(self.central, self._bordered_precision)
        return NormalGeometry(weight, self.tangent(), self.central)

    @cached_property
    def _slope(self) -> Floats:
        """G, such that F/2 changes by ½ tr(G dM)."""
        (first, second), weight = self._moments, self._bordered_precision
        return weight - weight @ (second if first is None else bordered(second, first, 1.0)) @ weight

    @cached_property
    def _slope_gram(self) -> Floats:
        return self.tangent().gram(self._slope)

    @cached_property
    def weight(self) -> Weight:
        return NormalWeight.at(self.target.space, self.implied.mean, self.precision)

    @property
    def scoring(self) -> Floats:
        return self._complete.information

    @cached_property
    def geometry(self) -> Geometry:
        return self._complete if self.target.space.origin is None else self.under(self.weight)

    def gradient_by(self, cells: Cells | None) -> Floats:
        tangent = self.tangent(cells)
        return tangent.dyads.pick(self._slope_gram if cells is None else tangent.gram(self._slope))

    def hessian(self) -> Floats:
        return self.complete_hessian()

    def complete_information(self, chosen: Ints) -> Floats:
        """`scoring` for some of a stack."""
        gram = self._complete.gram[chosen]
        return self.shape.dyads.pair(gram, gram)

    def complete_hessian(self, chosen: Ints | slice = slice(None)) -> Floats:
        """The Hessian that complete rows with these moments would have; of a stack, for the `chosen`."""
        tangent, gram, slope = self.tangent(), self._complete.gram[chosen], self._slope_gram[chosen]
        half = tangent.dyads.pair(slope, tangent.reach(augmented=self.central.means)[chosen] - gram / 2)
        half += tangent.dyads.pair(gram / 2, gram - slope)
        return half + transposed(half)

    def observed_weight(self) -> Weight:
        """The Hessian by the moments that are fitted."""
        space, slope = self.central, self._slope
        weight = space.normal_weight(self.implied.mean, self.precision)
        other = weight / 2 - slope
        hessian = space.kronecker(weight, other) + space.kronecker(other, weight)
        if space.means:
            hessian[: space.variables, : space.variables] = self.precision
        hessian *= outer(space.halves, space.halves)
        if (fitted := self.target.space).origin is not None:
            back = fitted.image(fitted.shift(self.implied.mean, -1))
            hessian = back.T @ hessian @ back
        return DenseWeight(hessian)

    def misfits(self) -> tuple[Contributions, Geometry]:
        group = self.target
        if not isinstance(group, CompleteMoments):
            return super().misfits()
        return group.products(
            self.implied.mean if group.space.means else group.mean, self.implied.cov
        ), self.geometry

    def casewise(self) -> tuple[Contributions, Geometry]:
        """Contributions and a geometry whose scores are the derivatives of each case's log likelihood."""
        group, means = self.target, self.central.means
        origin = self.implied.mean if means else group.mean
        centre = bordered(self.implied.cov, 0.0, 1.0) if means else self.implied.cov
        return RowProducts(self.central, group.rows, group.weights, origin, centre), self._complete
