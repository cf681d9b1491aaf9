"""Tests of fit that count both steps.

A unit's residual is its influence on the moments that the second step fits, less that on the fitted moments
through both steps. The residuals' cross-product gives the scaling factors. With the unit's share of the
misfit added back they have mean zero if the model holds, so their signs can be flipped.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from pysemrobust.core.arrays import Floats
from pysemrobust.inference.asymptotics import Asymptotics
from pysemrobust.inference.fit_tests.flips import Flips, product_flips
from pysemrobust.inference.fit_tests.statistics import FitTest, FitTests
from pysemrobust.postfit.twostep.inference import TwoSteps
from pysemrobust.postfit.twostep.units import projected, stacked_jacobian
from pysemrobust.sample.contributions import KnownCases
from pysemrobust.sample.gamma import Gamma
from pysemrobust.sample.group import GroupMoments


class StackedTests(FitTests):
    """The tests of a model of the moments that a second step fits: that step's, or their baseline."""

    def __init__(self, asymptotics: Asymptotics, whole: TwoSteps) -> None:
        super().__init__(asymptotics)
        self._whole = whole

    def minimum(self) -> FitTest:
        return replace(
            super().minimum(), note="It takes no account of the first step, and rejects too often."
        )

    def flips(self) -> Flips:
        whole, tested = self._whole, self.asymptotics
        sample, linear = whole.observed, tested.expected
        groups, design = range(len(tested.points)), sample.design and sample.design.uncorrected()
        misfits = [point.residual * point.target.size**0.5 for point in tested.points]
        # A local fit has each level of a group as a group of its own.
        levels = len(misfits) // len(sample.groups)
        shares = [
            _shares(np.concatenate(misfits[g * levels : (g + 1) * levels]), group)
            for g, group in enumerate(sample.groups)
        ]
        gamma = Gamma(shares, sample.sizes, design)
        residuals = self._residuals(whole.under_design(design))
        residuals += np.hstack(list(gamma.spread.moment_totals()))
        # Strata centre the units' shares away, so the statistic is not taken from their sum.
        total = np.concatenate(misfits)
        stat = float(total @ linear.weigh(groups, total[:, None])[:, 0])
        return product_flips(stat, residuals, linear.weigh(groups, residuals), gamma.design)

    def _residuals(self, whole: TwoSteps) -> Floats:
        """Each unit's influence on √n times the residuals: (moments, units)."""
        linear = self.asymptotics.expected
        own = whole.influence if self.asymptotics is self._whole else projected(linear, whole.totals)
        jacobian, place = stacked_jacobian(linear, weighted=False)
        residuals: Floats = whole.totals - jacobian @ own[place]
        return residuals

    @cached_property
    def _spread(self) -> Floats:
        """V times the covariance matrix of √n times the residuals."""
        linear, residuals = self.asymptotics.expected, self._residuals(self._whole)
        return linear.weigh(range(len(linear.geometries)), residuals @ residuals.T)

    @cached_property
    def trace(self) -> float:
        return float(self._spread.trace())

    @cached_property
    def second_trace(self) -> float:
        return float(np.vdot(self._spread, self._spread.T))


def _shares(misfit: Floats, group: GroupMoments) -> KnownCases:
    """Equal contributions of the group's cases, whose total is `misfit`."""
    cases = group.rows.shape[1]
    share = misfit * group.size**0.5 / (cases if group.weights is None else group.weights.sum())
    return KnownCases(np.broadcast_to(share[:, None], (len(misfit), cases)), group.weights)
