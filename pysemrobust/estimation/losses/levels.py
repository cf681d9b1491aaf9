"""The normal likelihood of one group's clusters, under a model of two levels."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pysemrobust.core.arrays import Floats
from pysemrobust.estimation.losses.base import GroupDerivatives
from pysemrobust.estimation.losses.geometry import Geometry, ScoreGeometry
from pysemrobust.estimation.losses.likelihood import LOG_TWO_PI, Likelihood, LikelihoodState
from pysemrobust.estimation.losses.weights import DenseWeight, InformationWeight, Weight
from pysemrobust.model.implied import Implied
from pysemrobust.sample.contributions import Contributions
from pysemrobust.sample.information import GivenInformation
from pysemrobust.sample.levels.clusters import Density
from pysemrobust.sample.moments.levels import ClusterScores, TwoLevelMoments
from pysemrobust.sample.patterns import Patterns


@dataclass(frozen=True, eq=False)
class TwoLevelLikelihood(Likelihood):
    """The sum of the clusters' likelihoods, per row."""

    target: TwoLevelMoments
    independence_is_direct = False

    @cached_property
    def saturated(self) -> Any:
        return self.target.saturated.density.deviance

    @property
    def conditional_deviance(self) -> float:
        """Given the fixed covariates of one level alone. One at both has no likelihood apart."""
        target, clusters, levels = self.target, self.target.clusters, self.target.levels
        first = len(levels.within)
        lower = np.flatnonzero(~levels.split[:first])
        lower, upper = np.intersect1d(lower, target.fixed), target.fixed[levels.column[target.fixed] >= first]
        counts = target.coverage.diagonal() * (levels.column >= first) * clusters.weights.sum() / target.size
        counts[:first] = target.coverage.diagonal()[:first]
        deviance = self.saturated + np.delete(counts, np.append(lower, upper)).sum() * LOG_TWO_PI
        rows = clusters.deviations[lower] + clusters.means[lower][:, clusters.owner]
        for own, values, weights in (
            (lower, rows, clusters.weights[clusters.owner]),
            (upper, clusters.means[levels.column[upper]], clusters.weights),
        ):
            if len(own):
                covariates = Patterns(values, weights).at(target.mean[own], target.cov[np.ix_(own, own)])
                assert covariates is not None
                deviance -= covariates.deviance * weights.sum() / target.size
        return float(deviance)

    @cached_property
    def saturated_weight(self) -> Weight:
        return InformationWeight(self.target.saturated_information)

    def at(self, shape: GroupDerivatives, values: Floats) -> "TwoLevelState | None":
        implied = Implied(shape.model, values)
        density = self.target.clusters.at(implied.mean, implied.cov)
        return None if density is None else TwoLevelState(self, shape, implied, density)


class TwoLevelState(LikelihoodState):
    """No one precision matrix stands for all the clusters, so the derivatives go through the moments."""

    target: TwoLevelMoments
    newtons_reach = 0.0

    def __init__(self, loss: Likelihood, shape: GroupDerivatives, implied: Implied, density: Density) -> None:
        unused = np.empty((0, 0))
        super().__init__(loss, shape, implied, unused, (None, unused), density.deviance)
        self.density = density

    @cached_property
    def _slope(self) -> Floats:
        return self.density.slope

    @cached_property
    def weight(self) -> DenseWeight:
        return DenseWeight(self.density.information(observed=False))

    @cached_property
    def geometry(self) -> Geometry:
        return self.under(self.weight)

    @property
    def scoring(self) -> Floats:
        return self.geometry.information

    @cached_property
    def _observed(self) -> DenseWeight:
        return DenseWeight(self.density.information(observed=True))

    def observed_weight(self) -> Weight:
        return self._observed

    def hessian(self) -> Floats:
        bending = self.tangent().curvature(self._slope_gram, augmented=False)
        return self.under(self._observed).information + bending

    def misfits(self) -> tuple[Contributions, Geometry]:
        solve = GivenInformation(self.weight.matrix, self.target.kept).solve
        return ClusterScores(self.target.clusters, self.density, self.target.weights, solve), self.geometry

    def casewise(self) -> tuple[Contributions, Geometry]:
        scores = ClusterScores(self.target.clusters, self.density, self.target.weights)
        return scores, ScoreGeometry(self.tangent(), self.central)
