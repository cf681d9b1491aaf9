"""The normal likelihood of one group's incomplete rows."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pysemrobust.core.arrays import Floats
from pysemrobust.estimation.losses.base import GroupDerivatives
from pysemrobust.estimation.losses.geometry import Geometry, ScoreGeometry
from pysemrobust.estimation.losses.likelihood import LOG_TWO_PI, Likelihood, LikelihoodState
from pysemrobust.estimation.losses.weights import InformationWeight, Weight
from pysemrobust.model.implied import Implied
from pysemrobust.sample.contributions import Contributions, LikelihoodScores
from pysemrobust.sample.information import PatternInformation
from pysemrobust.sample.moments.incomplete import IncompleteMoments
from pysemrobust.sample.patterns import Completion, Patterns


@dataclass(frozen=True, eq=False)
class IncompleteLikelihood(Likelihood):
    """The sum of each row's likelihood of the values that it has."""

    target: IncompleteMoments
    independence_is_direct = False

    @cached_property
    def saturated(self) -> Any:
        return self.target.completion.deviance

    @property
    def conditional_deviance(self) -> float:
        """Each row is conditional on the covariates that it has."""
        target, fixed = self.target, self.target.fixed
        deviance = self.saturated + np.delete(target.coverage.diagonal(), fixed).sum() * LOG_TWO_PI
        if not len(fixed):
            return float(deviance)
        rows = Patterns(target.patterns.rows[fixed], target.weights)
        covariates = rows.at(target.mean[fixed], target.cov[np.ix_(fixed, fixed)])
        assert covariates is not None
        return float(deviance - covariates.deviance)

    @cached_property
    def saturated_weight(self) -> Weight:
        return InformationWeight(self.target.saturated_information)

    def at(self, shape: GroupDerivatives, values: Floats) -> "IncompleteState | None":
        implied = Implied(shape.model, values)
        completion = self.target.patterns.at(implied.mean, implied.cov)
        return None if completion is None else IncompleteState(self, shape, implied, completion)


class IncompleteState(LikelihoodState):
    """The complete-data formulas hold with expected moments, but for the second derivatives."""

    slow_progress, newtons_reach = 0.15, 0.0  # its Hessian costs many steps of scoring

    def __init__(
        self, loss: Likelihood, shape: GroupDerivatives, implied: Implied, completion: Completion
    ) -> None:
        self.completion = completion
        moments = (completion.first, completion.second)
        super().__init__(loss, shape, implied, completion.precision, moments, completion.deviance)

    @cached_property
    def weight(self) -> InformationWeight:
        return InformationWeight(PatternInformation(self.completion, self.target.kept, observed=False))

    @cached_property
    def geometry(self) -> Geometry:
        return self.under(self.weight)

    def observed_weight(self) -> Weight:
        return InformationWeight(PatternInformation(self.completion, self.target.kept, observed=True))

    def hessian(self) -> Floats:
        bending = self.tangent().curvature(self._slope_gram, augmented=False)
        return self.under(self.observed_weight()).information + bending

    def misfits(self) -> tuple[Contributions, Geometry]:
        return LikelihoodScores(
            self.completion, self.target.weights, self.weight.information.solve
        ), self.geometry

    def casewise(self) -> tuple[Contributions, Geometry]:
        return LikelihoodScores(self.completion, self.target.weights), ScoreGeometry(
            self.tangent(), self.central
        )
