"""Tests of the whole model: the minimum function, its scaled forms, and the residual tests."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtrc

from pysemrobust.core.arrays import Floats, invert_regular
from pysemrobust.core.blocks import trace_product
from pysemrobust.core.memo import cached_property
from pysemrobust.errors import EstimationError
from pysemrobust.estimation.losses.weights import DenseWeight
from pysemrobust.inference.asymptotics import Asymptotics
from pysemrobust.inference.fit_tests.eigenvalues import eigenvalues, penalised
from pysemrobust.inference.fit_tests.flips import Flips, sign_flips
from pysemrobust.inference.fit_tests.mixture import chi_square_with_tail, log_pvalue
from pysemrobust.inference.fit_tests.residual import whole_residual_test
from pysemrobust.inference.fit_tests.traces import corrected_traces
from pysemrobust.inference.linearisation import Linearisation
from pysemrobust.options.fit_tests import FIT_TESTS, Spectral, spectral
from pysemrobust.sample.gamma import Gamma

#: With fewer units than this for each degree of freedom, the inverse of Γ is too unsteady to trust.
_UNITS_PER_DF = 20
_NO_DF = "The model has no degrees of freedom."


@dataclass(frozen=True)
class FitTest:
    """A statistic, referred to a chi-square. `note` says why something is undefined, or doubtful."""

    stat: float
    df: float
    pvalue: float = np.nan
    scaling_factor: float = np.nan
    shift: float = np.nan
    note: str = ""

    __test__ = False


def chi_square(stat: float, df: float, scaling_factor: float = np.nan, shift: float = np.nan) -> FitTest:
    stat = max(stat, 0.0) if np.isfinite(stat) else np.nan
    return FitTest(stat, df, float(chdtrc(df, stat)), scaling_factor, shift)


class FitTests:
    """The tests of one analysis, each computed when it is first asked for."""

    def __init__(self, asymptotics: Asymptotics) -> None:
        self.asymptotics, self.df = asymptotics, asymptotics.df
        self._done: dict[str, FitTest] = {}
        self._eigenvalues: dict[Gamma, Floats] = {}

    def __getitem__(self, name: str) -> FitTest:
        if name not in self._done:
            try:
                self._done[name] = self._compute(name)
            except EstimationError as error:
                self._done[name] = FitTest(np.nan, self.df, note=str(error))
        return self._done[name]

    def _compute(self, name: str) -> FitTest:
        asymptotics, df = self.asymptotics, self.df
        if not df:
            return FitTest(asymptotics.minimum if asymptotics.minimum > 1e-9 else 0.0, 0, note=_NO_DF)
        if test := spectral(name):
            return self.by_eigenvalues(test)
        formula: Callable[[], FitTest] = getattr(self, FIT_TESTS[name].formula)
        return formula()

    def minimum(self) -> FitTest:
        if self.asymptotics.plan.efficient:
            return chi_square(self.asymptotics.minimum, self.df)
        return FitTest(
            self.asymptotics.minimum, self.df, note="Under this weight the minimum is not a chi-square."
        )

    @property
    def statistic(self) -> float:
        """What the corrections scale."""
        return self[self.asymptotics.plan.scaled_statistic].stat

    def mean_scaled(self) -> FitTest:
        return self._scaled(self.statistic, self.trace)

    def yuan_bentler(self) -> FitTest:
        return self._scaled(self.statistic, self.asymptotics.chosen.trace(self.asymptotics.gamma))

    def yuan_bentler_mplus(self) -> FitTest:
        return self._scaled(self.statistic, float(np.subtract(*self.mplus_traces)))

    def flips(self) -> Flips:
        return sign_flips(self.asymptotics)

    def sign_flip(self) -> FitTest:
        flips = self.flips()
        factor = _positive(flips.mean) / self.df
        return FitTest(flips.stat / factor, self.df, flips.pvalue, factor)

    def normal_residual(self) -> FitTest:
        return self._residual(self._normal(fitted=False))

    def reweighted_residual(self) -> FitTest:
        return self._residual(self._normal_fitted)

    def scaled_residual(self) -> FitTest:
        return self._scaled(self["lisrel.c2.nt"].stat, self._normal_fitted.trace(self.asymptotics.gamma))

    @cached_property
    def linear(self) -> Linearisation:
        """The U of Satorra and Bentler's corrections. Mplus takes its V from the saturated model."""
        asymptotics = self.asymptotics
        if asymptotics.plan.conventions.sample_weight and asymptotics.plan.weight == "ml":
            return asymptotics.under(asymptotics.saturated_weights)
        return asymptotics.chosen

    @cached_property
    def _gamma(self) -> Gamma:
        return self.asymptotics.rescaled_gamma(0 if self.asymptotics.plan.weight == "ml" else -1)

    @cached_property
    def trace(self) -> float:
        return self.linear.trace(self._gamma)

    @cached_property
    def second_trace(self) -> float:
        return self.linear.second_trace(self._gamma)

    def _scaled(self, stat: float, trace: float) -> FitTest:
        factor = _positive(trace) / self.df
        return chi_square(stat / factor, self.df, factor)

    def shifted(self) -> FitTest:
        return self._shifted(self.statistic, self.trace, self.second_trace)

    def adjusted(self) -> FitTest:
        return self._adjusted(self.trace, self.second_trace)

    def shifted_corrected(self) -> FitTest:
        return self._shifted(self.statistic, *corrected_traces(self.linear, self.asymptotics.observed.gamma))

    def adjusted_corrected(self) -> FitTest:
        return self._adjusted(*corrected_traces(self.linear, self.asymptotics.observed.gamma))

    def _shifted(self, stat: float, trace: float, second: float) -> FitTest:
        """Asparouhov and Muthén (2010)."""
        factor = float(np.sqrt(_positive(second) / self.df))
        shift = self.df - _positive(trace) / factor
        return chi_square(stat / factor + shift, self.df, factor, shift)

    def _adjusted(self, trace: float, second: float) -> FitTest:
        """Satterthwaite's fractional degrees of freedom, which Mplus rounds."""
        df = _positive(trace) ** 2 / _positive(second)
        df = max(round(df), 1) if self.asymptotics.plan.conventions.whole_df else df
        return chi_square(self.statistic * df / trace, df, trace / df)

    def by_eigenvalues(self, test: Spectral) -> FitTest:
        """The p-value is from a weighted sum of chi-squares. The statistic is the chi-square that has it."""
        gamma = self.asymptotics.observed.unbiased_gamma if test.unbiased else self._gamma
        if gamma not in self._eigenvalues:
            self._eigenvalues[gamma] = eigenvalues(self.linear, gamma, self.df)
        values = self._eigenvalues[gamma]
        stat = self[test.statistic].stat if test.statistic else self.statistic
        if test.method == "sb":
            return self._scaled(stat, float(values.sum()))
        if test.method == "ss":
            return self._shifted(stat, float(values.sum()), float(values @ values))
        if np.isnan(stat):
            raise EstimationError("The information matrix is singular.")
        log_p = log_pvalue(stat, penalised(values, test))
        return FitTest(chi_square_with_tail(log_p, self.df), self.df, float(np.exp(log_p)))

    @cached_property
    def mplus_traces(self) -> tuple[float, float]:
        """tr(A⁻¹B) of the saturated model and of the fitted one, each at its own estimates."""
        asymptotics = self.asymptotics
        bread = asymptotics.score_bread
        own = np.nan if bread is None else trace_product(bread, asymptotics.score_middle())
        return asymptotics.saturated_trace, own

    @cached_property
    def yuan_traces(self) -> tuple[float, float]:
        """The same with the fitted model's information taken through the saturated one's.

        Yuan and Bentler's own correction takes both from one information matrix, and then equals tr(UΓ).
        """
        asymptotics, linear = self.asymptotics, self.asymptotics.chosen
        own = np.nan if linear.inverse is None else trace_product(linear.inverse, asymptotics.score_middle())
        return asymptotics.saturated_trace, own

    def _normal(self, *, fitted: bool) -> Linearisation:
        return self.asymptotics.for_residuals(self.asymptotics.normal_weights(fitted=fitted))

    @cached_property
    def _normal_fitted(self) -> Linearisation:
        return self._normal(fitted=True)

    @property
    def _residual_df(self) -> int:
        """A residual test sees every moment, even one that the fit's weight does not."""
        return (
            sum(int(target.kept.sum()) for target in self.asymptotics.observed.groups)
            - self.asymptotics.parameters
        )

    def _residual(self, linear: Linearisation) -> FitTest:
        stat = linear.residual_statistic([point.residual for point in self.asymptotics.points])
        return chi_square(stat, self._residual_df)

    def free_residual(self) -> FitTest:
        """Browne (1984), (2.20a): r'Δc(Δc'ΓΔc)⁻¹Δc'r, for Δc the orthogonal complement of Δ."""
        asymptotics, df = self.asymptotics, self._residual_df
        design, targets = asymptotics.observed.design, asymptotics.observed.groups
        units = design.freedom if design else sum(target.count - 1 for target in targets)
        if units < df and targets[0].has_rows:
            raise EstimationError(f"It needs more independent units than its {df} df; the data give {units}.")
        test = self._inverting_gamma(df)
        if units < _UNITS_PER_DF * df and targets[0].has_rows:
            return replace(
                test, note=f"With {units} units for {df} df it rejects too often; prefer a scaled test."
            )
        return test

    def _inverting_gamma(self, df: int) -> FitTest:
        asymptotics, gamma, targets = (
            self.asymptotics,
            self.asymptotics.gamma,
            self.asymptotics.observed.groups,
        )
        job = ("The distribution-free residual test", "Use test='satorra.bentler'.")
        weights = []
        for target, part in zip(
            targets, gamma.parts if len(gamma.parts) == len(targets) else (), strict=False
        ):
            kept = np.ix_(*[np.flatnonzero(target.kept)] * 2)
            if (inverse := invert_regular(gamma.matrix(part, *job)[kept])) is not None:
                weights.append(DenseWeight(np.zeros((len(target.kept),) * 2)))
                weights[-1].matrix[kept] = inverse
        if len(weights) == len(targets):
            return self._residual(asymptotics.for_residuals(weights))
        return chi_square(whole_residual_test(asymptotics, gamma, job), df)


def _positive(trace: float) -> float:
    if np.isnan(trace):
        raise EstimationError("The information matrix is singular.")
    if trace <= 0:
        raise EstimationError(
            "The scaling factor is not positive, as can happen in a small sample. Try test='satorra.bentler'."
        )
    return trace
