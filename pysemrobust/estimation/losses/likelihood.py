"""The normal likelihood of one group, with complete or incomplete rows."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pysemrobust.core.arrays import Floats, invert_definite, outer
from pysemrobust.estimation.losses.base import GroupDerivatives, GroupState
from pysemrobust.estimation.losses.geometry import Geometry, NormalGeometry
from pysemrobust.estimation.losses.weights import DenseWeight, DiagonalWeight, NormalWeight, Weight
from pysemrobust.model.implied import Implied
from pysemrobust.model.structure import Cells
from pysemrobust.sample.contributions import Contributions, LikelihoodScores, RowProducts
from pysemrobust.sample.observed import GroupMoments
from pysemrobust.sample.patterns import Completion
from pysemrobust.sample.space import Space, bordered


@dataclass(frozen=True, eq=False)
class Likelihood:
    """F = log|Σ| + tr(SΣ⁻¹) + (z̄ − μ)'Σ⁻¹(z̄ − μ), less its saturated value; casewise for incomplete rows."""

    target: GroupMoments
    weight: None = None

    @cached_property
    def saturated(self) -> float:
        """−2 log likelihood per case of the saturated model, less its constant."""
        group = self.target.group
        if group.patterns is not None:
            return self.target.completion.deviance
        return float(np.linalg.slogdet(group.cov)[1]) + len(group.cov)

    def at(self, shape: GroupDerivatives, values: Floats) -> GroupState | None:
        implied, group = Implied(shape.model, values), self.target.group
        if group.patterns is not None:
            completion = group.patterns.at(implied.mean, implied.cov)
            return None if completion is None else IncompleteState(self, shape, implied, completion)
        inverted = invert_definite(implied.cov)
        if inverted is None:
            return None
        second, first = group.cov, None
        if shape.model.means:
            first = group.mean - implied.mean
            second = second + outer(first, first)
        deviance = inverted[1] + float(np.vdot(second, inverted[0]))
        return LikelihoodState(self, shape, implied, inverted[0], (first, second), deviance)


class LikelihoodState(GroupState):
    """`moments` are the data's first and second moments about the model's mean."""

    def __init__(
        self,
        loss: Likelihood,
        shape: GroupDerivatives,
        implied: Implied,
        precision: Floats,
        moments: tuple[Floats | None, Floats],
        deviance: float,
    ) -> None:
        super().__init__(loss.target, shape)
        self.implied, self.values, self.precision, self._moments = implied, implied.values, precision, moments
        self.value = deviance - loss.saturated

    @cached_property
    def central(self) -> Space:
        space = self.target.space
        return space if space.origin is None else Space(space.variables, means=True)

    @cached_property
    def _complete(self) -> NormalGeometry:
        weight = NormalWeight.at(self.central, self.implied.mean, self.precision)
        return NormalGeometry(weight, self.tangent(), self.central)

    @cached_property
    def _slope(self) -> Floats:
        """G, such that F/2 changes by ½ tr(G dM)."""
        first, second = self._moments
        weight = self.precision if first is None else bordered(self.precision, 0.0, 1.0)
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
        tangent, gram = self.tangent(), self._complete.gram
        half = tangent.dyads.pair(self._slope_gram, tangent.reach(augmented=self.central.means) - gram / 2)
        half += tangent.dyads.pair(gram / 2, gram - self._slope_gram)
        return half + half.T

    def observed_weight(self) -> Floats:
        """The Hessian by the means and covariances themselves."""
        space, slope = self.central, self._slope
        weight = space.normal_weight(self.implied.mean, self.precision)
        other = weight / 2 - slope
        hessian = space.kronecker(weight, other) + space.kronecker(other, weight)
        if space.means:
            hessian[: space.variables, : space.variables] = self.precision
        return hessian * outer(space.halves, space.halves)

    def casewise(self) -> tuple[Contributions, Geometry]:
        """Contributions and a geometry whose scores are the derivatives of each case's log likelihood."""
        group, means = self.target.group, self.central.means
        assert group.rows is not None
        origin = self.implied.mean if means else group.mean
        centre = bordered(self.implied.cov, 0.0, 1.0) if means else self.implied.cov
        return RowProducts(self.central, group.rows, group.weights, origin, centre), self._complete


class IncompleteState(LikelihoodState):
    """The complete-data formulas hold with expected moments, but for the second derivatives."""

    def __init__(
        self, loss: Likelihood, shape: GroupDerivatives, implied: Implied, completion: Completion
    ) -> None:
        self.completion = completion
        moments = (completion.first, completion.second)
        super().__init__(loss, shape, implied, completion.precision, moments, completion.deviance)

    @cached_property
    def weight(self) -> Weight:
        return DenseWeight(self.completion.information(observed=False))

    @cached_property
    def geometry(self) -> Geometry:
        return self.under(self.weight)

    def observed_weight(self) -> Floats:
        return self.completion.information(observed=True)

    def hessian(self) -> Floats:
        jacobian = self._complete.jacobian
        bending = self.tangent().curvature(self._slope_gram, augmented=False)
        return jacobian.T @ self.observed_weight() @ jacobian + bending

    def casewise(self) -> tuple[Contributions, Geometry]:
        scores = LikelihoodScores(self.completion, self.central, self.target.group.weights)
        return scores, self.under(DiagonalWeight(np.ones(scores.size)))
