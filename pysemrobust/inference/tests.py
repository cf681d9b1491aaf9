"""Tests of the whole model: the minimum function, its scaled forms, and the residual tests."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import chdtrc

from pysemrobust.core.arrays import invert_regular
from pysemrobust.errors import EstimationError
from pysemrobust.estimation.losses.weights import DenseWeight, DiagonalWeight
from pysemrobust.inference.asymptotics import Analysis
from pysemrobust.inference.linearisation import Linear, restricted_inverse
from pysemrobust.sample.observed import Gamma

#: With fewer units than this for each degree of freedom, the inverse of Γ is too unsteady to trust.
_UNITS_PER_DF = 20
_NO_DF = "The model has no degrees of freedom."


@dataclass(frozen=True)
class Test:
    """A statistic, referred to a chi-square. `note` says why something is undefined, or doubtful."""

    stat: float
    df: float
    pvalue: float = np.nan
    scaling_factor: float = np.nan
    shift: float = np.nan
    note: str = ""

    __test__ = False


def chi_square(stat: float, df: float, scaling_factor: float = np.nan, shift: float = np.nan) -> Test:
    stat = max(stat, 0.0) if np.isfinite(stat) else np.nan
    return Test(stat, df, float(chdtrc(df, stat)), scaling_factor, shift)


class Tests:
    """The tests of one analysis, each computed when it is first asked for."""

    def __init__(self, analysis: Analysis) -> None:
        self.analysis, self.df = analysis, analysis.df
        self._done: dict[str, Test] = {}

    def __getitem__(self, name: str) -> Test:
        if name not in self._done:
            try:
                self._done[name] = self._compute(name)
            except EstimationError as error:
                self._done[name] = Test(np.nan, self.df, note=str(error))
        return self._done[name]

    def _compute(self, name: str) -> Test:
        analysis, df = self.analysis, self.df
        if not df:
            return Test(analysis.minimum if analysis.minimum > 1e-9 else 0.0, 0, note=_NO_DF)
        if name in ("standard", "lisrel.c1"):
            if analysis.plan.efficient:
                return chi_square(analysis.minimum, df)
            return Test(analysis.minimum, df, note="Under this weight the minimum is not a chi-square.")
        compute: dict[str, Callable[[], Test]] = {
            "satorra.bentler": lambda: self._scaled(analysis.minimum, self.trace),
            "scaled.shifted": self._shifted,
            "mean.var.adjusted": self._adjusted,
            "yuan.bentler": lambda: self._scaled(analysis.minimum, analysis.chosen.trace(analysis.gamma)),
            "yuan.bentler.mplus": lambda: self._scaled(
                analysis.minimum, float(np.subtract(*self.mplus_traces))
            ),
            "browne.residual.nt": lambda: self._residual(self._normal(fitted=False)),
            "browne.residual.nt.model": lambda: self._residual(self._normal_fitted),
            "browne.residual.adf": self._distribution_free,
            "lisrel.c2.nt": lambda: self["browne.residual.nt.model"],
            "lisrel.c2.nnt": lambda: self["browne.residual.adf"],
            "lisrel.c3": lambda: self._scaled(
                self["lisrel.c2.nt"].stat, self._normal_fitted.trace(analysis.gamma)
            ),
        }
        return compute[name]()

    @cached_property
    def linear(self) -> Linear:
        """The U of Satorra and Bentler's corrections. Mplus takes its V from the saturated model."""
        analysis = self.analysis
        if analysis.plan.mimic == "mplus" and analysis.plan.weight == "ml":
            return analysis.under(analysis.saturated_weights)
        return analysis.chosen

    @cached_property
    def _gamma(self) -> Gamma:
        return self.analysis.mplus_gamma(0 if self.analysis.plan.weight == "ml" else -1)

    @cached_property
    def trace(self) -> float:
        return self.linear.trace(self._gamma)

    @cached_property
    def second_trace(self) -> float:
        return self.linear.second_trace(self._gamma)

    def _scaled(self, stat: float, trace: float) -> Test:
        factor = _positive(trace) / self.df
        return chi_square(stat / factor, self.df, factor)

    def _shifted(self) -> Test:
        """Asparouhov and Muthén (2010)."""
        factor = float(np.sqrt(_positive(self.second_trace) / self.df))
        shift = self.df - _positive(self.trace) / factor
        return chi_square(self.analysis.minimum / factor + shift, self.df, factor, shift)

    def _adjusted(self) -> Test:
        """Satterthwaite's fractional degrees of freedom, which Mplus rounds."""
        df = _positive(self.trace) ** 2 / _positive(self.second_trace)
        df = max(round(df), 1) if self.analysis.plan.mimic == "mplus" else df
        return chi_square(self.analysis.minimum * df / self.trace, df, self.trace / df)

    @cached_property
    def mplus_traces(self) -> tuple[float, float]:
        """tr(A⁻¹B) of the saturated model and of the fitted one, each at its own estimates."""
        analysis = self.analysis
        bread = analysis.score_bread
        own = np.nan if bread is None else float(np.vdot(bread, analysis.score_middle()))
        return analysis.saturated_trace, own

    @cached_property
    def yuan_traces(self) -> tuple[float, float]:
        """The same with the fitted model's information taken through the saturated one's.

        Yuan and Bentler's own correction takes both from one information matrix, and then equals tr(UΓ).
        """
        analysis, linear = self.analysis, self.analysis.chosen
        own = np.nan if linear.inverse is None else float(np.vdot(linear.inverse, analysis.score_middle()))
        return analysis.saturated_trace, own

    def _normal(self, *, fitted: bool) -> Linear:
        return self.analysis.for_residuals(self.analysis.normal_weights(fitted=fitted))

    @cached_property
    def _normal_fitted(self) -> Linear:
        return self._normal(fitted=True)

    @property
    def _residual_df(self) -> int:
        """A residual test sees every moment, even one that the fit's weight does not."""
        return (
            sum(int(target.kept.sum()) for target in self.analysis.observed.targets)
            - self.analysis.parameters
        )

    def _residual(self, linear: Linear) -> Test:
        stat = linear.residual_statistic([point.residual for point in self.analysis.points])
        return chi_square(stat, self._residual_df)

    def _distribution_free(self) -> Test:
        """Browne (1984), (2.20a): r'Δc(Δc'ΓΔc)⁻¹Δc'r, for Δc the orthogonal complement of Δ."""
        analysis, df = self.analysis, self._residual_df
        design, targets = analysis.observed.design, analysis.observed.targets
        units = design.freedom if design else sum(target.group.count - 1 for target in targets)
        if units < df and targets[0].group.gamma is None:
            raise EstimationError(f"It needs more independent units than its {df} df; the data give {units}.")
        test = self._inverting_gamma(df)
        if units < _UNITS_PER_DF * df and targets[0].group.gamma is None:
            return replace(
                test, note=f"With {units} units for {df} df it rejects too often; prefer a scaled test."
            )
        return test

    def _inverting_gamma(self, df: int) -> Test:
        analysis, gamma, targets = self.analysis, self.analysis.gamma, self.analysis.observed.targets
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
            return self._residual(analysis.for_residuals(weights))
        return chi_square(_whole_residual_test(analysis, gamma, job), df)


def _whole_residual_test(analysis: Analysis, gamma: Gamma, job: Sequence[str]) -> float:
    """Γ + JMJ' has the same Δc'ΓΔc for any M, and is regular exactly if that is. So Δc is not needed."""
    groups = list(range(len(analysis.points)))
    kept = np.concatenate([target.kept for target in analysis.observed.targets])
    matrix = gamma.matrix(groups, *job)[np.ix_(kept, kept)]
    sizes = [gamma.diagonal(g) for g in groups]
    linear = analysis.for_residuals([DiagonalWeight(1 / np.where(s > 0, s, np.inf)) for s in sizes])
    jacobian = linear.stacked(groups, weighted=False)[kept]
    if len(groups) == 1:
        jacobian = jacobian[:, linear.columns(groups)[0].argsort()]
    weight = (
        None if linear.inverse is None else invert_regular(matrix + jacobian @ linear.inverse @ jacobian.T)
    )
    inverse = (
        None if weight is None else restricted_inverse(jacobian.T @ weight @ jacobian, analysis.wide_basis)
    )
    if weight is None or inverse is None:
        raise EstimationError("The covariance matrix of the residuals is singular: there are too few units.")
    roots = np.sqrt(analysis.test_counts)
    residual = np.concatenate(
        [root * point.residual for root, point in zip(roots, analysis.points, strict=True)]
    )
    pull = jacobian.T @ weight @ residual[kept]
    return float(residual[kept] @ weight @ residual[kept] - pull @ inverse @ pull)


def _positive(trace: float) -> float:
    if np.isnan(trace):
        raise EstimationError("The information matrix is singular.")
    if trace <= 0:
        raise EstimationError(
            "The scaling factor is not positive, as can happen in a small sample. Try test='satorra.bentler'."
        )
    return trace
