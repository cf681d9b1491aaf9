"""Tests of the whole model: the minimum function, its scaled forms, and the residual tests."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import chdtrc

from pysemrobust.core.arrays import invert_regular
from pysemrobust.core.blocks import trace_product
from pysemrobust.core.factors import restricted_inverse
from pysemrobust.errors import EstimationError
from pysemrobust.estimation.losses.weights import DenseWeight, DiagonalWeight
from pysemrobust.inference.asymptotics import Asymptotics
from pysemrobust.inference.fit_tests.flips import sign_flips
from pysemrobust.inference.linearisation import Linearisation
from pysemrobust.options.fit_tests import FIT_TESTS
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
        formula: Callable[[], FitTest] = getattr(self, FIT_TESTS[name].formula)
        return formula()

    def minimum(self) -> FitTest:
        if self.asymptotics.plan.efficient:
            return chi_square(self.asymptotics.minimum, self.df)
        return FitTest(
            self.asymptotics.minimum, self.df, note="Under this weight the minimum is not a chi-square."
        )

    def mean_scaled(self) -> FitTest:
        return self._scaled(self.asymptotics.minimum, self.trace)

    def yuan_bentler(self) -> FitTest:
        return self._scaled(self.asymptotics.minimum, self.asymptotics.chosen.trace(self.asymptotics.gamma))

    def yuan_bentler_mplus(self) -> FitTest:
        return self._scaled(self.asymptotics.minimum, float(np.subtract(*self.mplus_traces)))

    def sign_flip(self) -> FitTest:
        flips = sign_flips(self.asymptotics)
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
        """Asparouhov and Muthén (2010)."""
        factor = float(np.sqrt(_positive(self.second_trace) / self.df))
        shift = self.df - _positive(self.trace) / factor
        return chi_square(self.asymptotics.minimum / factor + shift, self.df, factor, shift)

    def adjusted(self) -> FitTest:
        """Satterthwaite's fractional degrees of freedom, which Mplus rounds."""
        df = _positive(self.trace) ** 2 / _positive(self.second_trace)
        df = max(round(df), 1) if self.asymptotics.plan.conventions.whole_df else df
        return chi_square(self.asymptotics.minimum * df / self.trace, df, self.trace / df)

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
        return chi_square(_whole_residual_test(asymptotics, gamma, job), df)


def _whole_residual_test(asymptotics: Asymptotics, gamma: Gamma, job: Sequence[str]) -> float:
    """Γ + JMJ' has the same Δc'ΓΔc for any M, and is regular exactly if that is. So Δc is not needed."""
    groups = list(range(len(asymptotics.points)))
    kept = np.concatenate([target.kept for target in asymptotics.observed.groups])
    matrix = gamma.matrix(groups, *job)[np.ix_(kept, kept)]
    sizes = [gamma.diagonal(g) for g in groups]
    linear = asymptotics.for_residuals([DiagonalWeight(1 / np.where(s > 0, s, np.inf)) for s in sizes])
    jacobian = linear.stacked(groups, weighted=False)[kept]
    if len(groups) == 1:
        jacobian = jacobian[:, linear.columns(groups)[0].argsort()]
    weight = (
        None if linear.inverse is None else invert_regular(matrix + jacobian @ linear.inverse @ jacobian.T)
    )
    inverse = (
        None if weight is None else restricted_inverse(jacobian.T @ weight @ jacobian, asymptotics.wide_basis)
    )
    if weight is None or inverse is None:
        raise EstimationError("The covariance matrix of the residuals is singular: there are too few units.")
    roots = np.sqrt(asymptotics.test_counts)
    residual = np.concatenate(
        [root * point.residual for root, point in zip(roots, asymptotics.points, strict=True)]
    )
    pull = jacobian.T @ weight @ residual[kept]
    return float(residual[kept] @ weight @ residual[kept] - pull @ (inverse @ pull))


def _positive(trace: float) -> float:
    if np.isnan(trace):
        raise EstimationError("The information matrix is singular.")
    if trace <= 0:
        raise EstimationError(
            "The scaling factor is not positive, as can happen in a small sample. Try test='satorra.bentler'."
        )
    return trace
