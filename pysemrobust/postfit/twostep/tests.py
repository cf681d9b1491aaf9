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
from pysemrobust.postfit.twostep.units import KnownCases, projected, stacked_jacobian
from pysemrobust.sample.gamma import Gamma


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
        groups, misfits = range(len(sample.groups)), [point.residual for point in tested.points]
        design = sample.design and sample.design.uncorrected()
        shares = [
            KnownCases(np.broadcast_to(misfit[:, None], (len(misfit), group.count)), group.weights)
            for misfit, group in zip(misfits, sample.groups, strict=True)
        ]
        gamma = Gamma(shares, sample.sizes, design)
        residuals = self._residuals(whole.under_design(design))
        residuals += np.hstack(list(gamma.spread.moment_totals()))
        # Strata centre the units' shares away, so the statistic is not taken from their sum.
        total = np.concatenate(
            [misfit * size**0.5 for misfit, size in zip(misfits, sample.sizes, strict=True)]
        )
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
