"""Tests of a narrow model against a wide one that contains it."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import chdtrc

from pysemrobust.core.blocks import dense
from pysemrobust.core.factors import restricted_inverse
from pysemrobust.errors import EstimationError, OptionError
from pysemrobust.fitted import FittedModel
from pysemrobust.inference.asymptotics import Asymptotics
from pysemrobust.inference.fit_tests.flips import Flips, difference_flips
from pysemrobust.inference.fit_tests.statistics import FitTests
from pysemrobust.options.fit_tests import second_order, spectral
from pysemrobust.options.plan import YUAN_TESTS, Plan
from pysemrobust.postfit.comparison.inclusion import directions, inclusion
from pysemrobust.postfit.comparison.nesting import embedding, variable_order
from pysemrobust.postfit.modification.scores import robust_linear

METHODS = ("standard", "satorra.bentler.2001", "satorra.bentler.2010", "satorra.2000", "sign.flip")
#: Satorra's (2000) test under `scaled_shifted=False`.
UNSHIFTED = "satorra.2000.unshifted"
#: The factor of a difference is a mean of eigenvalues like the narrow model's own. Beyond this ratio to that
#: and to 1, it mostly reflects how the two models' factors were estimated.
_ABSURD_RATIO = 4
#: Under ULS of continuous data the eigenvalues have the variables' units, and differ widely.
_ABSURD_RATIO_ULS = 20


@dataclass(frozen=True)
class Difference:
    """A difference test. `notes` say why a number is undefined, or not to be trusted."""

    stat: float
    df: float
    pvalue: float
    notes: tuple[str, ...]


def default_method(fitted: FittedModel) -> str:
    """lavaan's choice. Where that would be a difference that is no chi-square, it is Satorra's (2000)."""
    plan = fitted.plan
    if plan.flips_lead:
        return "sign.flip"
    if plan.scaled_test:
        return "satorra.2000" if second_order(plan.scaled_test) else "satorra.bentler.2001"
    return "standard" if _is_chi_square(plan) or not fitted.asymptotics.observed.has_gamma else "satorra.2000"


def unshifted(method: str, fitted: FittedModel) -> str:
    """The method that `scaled_shifted=False` makes of this one."""
    if (default_method(fitted) if method == "default" else method) != "satorra.2000":
        raise OptionError("scaled_shifted=False applies to method='satorra.2000' alone. Give that too.")
    return UNSHIFTED


def _is_chi_square(plan: Plan) -> bool:
    return plan.efficient or plan.reference != "standard"


def difference(narrow: FittedModel, wide: FittedModel, method: str) -> Difference:
    """The test of two comparable fits, where `narrow` has no fewer degrees of freedom."""
    if method != "standard" and not wide.asymptotics.observed.has_gamma:
        raise OptionError(
            f"method={method!r} needs fourth moments. Fit the rows of the data, or give nacov=."
        )
    pair = _Pair(narrow, wide)
    if not pair.df:
        kind = "are equivalent here" if pair.theta is not None else "are not nested"
        note = f"The models have the same degrees of freedom and {kind}, so there is no test."
        return Difference(pair.plain()[0], 0, np.nan, (note,))
    notes = pair.cautions()
    try:
        if method == "sign.flip":
            flips = pair.flips()
            return Difference(flips.stat * pair.df / flips.mean, pair.df, flips.pvalue, tuple(notes))
        stat, df = {
            "standard": pair.plain,
            "satorra.bentler.2001": pair.scaled_2001,
            "satorra.bentler.2010": pair.scaled_2010,
            "satorra.2000": pair.satorra_2000,
            UNSHIFTED: pair.unshifted_2000,
        }[method]()
    except EstimationError as error:
        return Difference(np.nan, pair.df, np.nan, (*notes, str(error)))
    notes += pair.doubts
    if method == "standard" and not _is_chi_square(wide.plan):
        note = "Under this weight the plain difference is not a chi-square. Use method='satorra.2000'."
        return Difference(stat, df, np.nan, (*notes, note))
    designed = wide.asymptotics.observed.design is not None
    if method == "standard" and (wide.plan.strata or wide.plan.weighted if wide.plan.two_level else designed):
        notes.append("The plain difference takes no account of the sampling design. Use a scaled method.")
    if pair.gap < 0:
        note = "The model with more parameters fits worse. If they are nested, it is at a local minimum."
        return Difference(stat, df, np.nan, (*notes, note))
    return Difference(stat, df, float(chdtrc(df, max(stat, 0.0))), tuple(notes))


class _Pair:
    """Each method gives a statistic and its degrees of freedom."""

    def __init__(self, narrow: FittedModel, wide: FittedModel) -> None:
        self.narrow, self.wide, self.plan = narrow, wide, wide.plan
        self.df = narrow.asymptotics.df - wide.asymptotics.df
        gap = narrow.asymptotics.minimum - wide.asymptotics.minimum
        if self.plan.two_level:  # with a negative variance a model can beat the saturated one, which has none
            gap = float(
                wide.asymptotics.test_counts
                @ (narrow.asymptotics.state.values - wide.asymptotics.state.values)
            )
        #: The difference of the minima; zero if it is below zero only by rounding.
        self.gap = 0.0 if -1e-9 * (1 + narrow.asymptotics.minimum) < gap < 0 else gap
        self.theta = embedding(narrow, wide)
        #: What a method found wrong with its own statistic.
        self.doubts: list[str] = []

    @cached_property
    def restricted(self) -> Asymptotics | None:
        """The wide model at the narrow one's solution."""
        asymptotics = self.wide.asymptotics
        state = None if self.theta is None else asymptotics.state.objective.at(self.theta)
        if state is None:
            return None
        return Asymptotics(
            self.plan,
            asymptotics.observed,
            asymptotics.constraints,
            replace(asymptotics.solution, state=state),
        )

    def cautions(self) -> list[str]:
        notes = []
        asked = [name for name in self.plan.tests if spectral(name)]
        if asked:
            notes.append(
                f"test={asked[0]!r} applies to each fit alone: the difference is not tested by eigenvalues. "
                "method='satorra.2000' is the nearest, as it matches their mean and variance."
            )
        if self.theta is None:
            notes.append(
                "The models do not seem to be nested: the one with more parameters cannot reproduce the "
                "other's fitted moments. The test is then not valid; compare their AIC or BIC."
            )
        elif (at := self.restricted) and restricted_inverse(at.state.scoring, at.basis) is None:
            notes.append(
                "The model with more parameters is not identified where the other holds, so the difference "
                "does not have the usual chi-square distribution."
            )
        for asymptotics in (self.narrow.asymptotics, self.wide.asymptotics):
            if (
                asymptotics.constraints
                and asymptotics.solution.active[asymptotics.constraints.equalities :].any()
            ):
                return [*notes, "An inequality or a bound is active, so the chi-square is only approximate."]
        return notes

    def plain(self) -> tuple[float, float]:
        if (name := self.plan.reference) == "standard":
            return self.gap, self.df
        return self.narrow.test(name).stat - self.wide.test(name).stat, self.df

    def _trace(self, tests: FitTests) -> float:
        """A model's degrees of freedom times its mean scaling factor."""
        name = self.plan.scaled_test
        if name is None or second_order(name):
            name = "yuan.bentler.mplus" if self.plan.by_scores else "satorra.bentler"
        if not tests.df:
            return 0.0
        if np.isnan(tests[name].scaling_factor):
            raise EstimationError(f"A scaling factor is undefined. {tests[name].note}")
        return tests.df * tests[name].scaling_factor

    def _scaled(self, narrow: float, wide: float, mend: str) -> tuple[float, float]:
        factor = (narrow - wide) / self.df
        if np.isnan(factor):
            raise EstimationError("The information matrix is singular, so there is no scaled difference.")
        if factor <= 0:
            raise EstimationError(
                f"The scaled difference is negative: its factor is {factor:.3g}. Use method={mend!r}."
            )
        self._doubt(factor, narrow, self.gap / factor, mend)
        return self.gap / factor, self.df

    def _doubt(self, factor: float, narrow: float, stat: float, mend: str) -> None:
        """Note a factor that is far from what the `narrow` model's trace leads one to expect."""
        own = narrow / self.narrow.asymptotics.df
        if self.plan.weight != "uls" or self.plan.ordinal:
            least, most = min(own, 1.0) / _ABSURD_RATIO, max(own, 1.0) * _ABSURD_RATIO
        else:
            least, most = own / _ABSURD_RATIO_ULS, own * _ABSURD_RATIO_ULS
        if factor < least or factor > most:
            self.doubts.append(
                f"The scaling factor of the difference is {factor:.3g}, far from the narrower model's "
                f"{own:.3g}. It turns a plain difference of {self.gap:.1f} into {stat:.1f}, "
                f"which is not to be trusted. Check it with method={mend!r}."
            )

    def scaled_2001(self) -> tuple[float, float]:
        """Satorra and Bentler (2001): the factor follows from those of the two fits."""
        return self._scaled(
            self._trace(self.narrow.tests), self._trace(self.wide.tests), "satorra.bentler.2010"
        )

    def scaled_2010(self) -> tuple[float, float]:
        """Satorra and Bentler (2010): the wide model's factor is taken at the narrow one's solution.

        That is no minimum of the wide model, and its Hessian can be indefinite there. So tr(UΓ) takes the
        place of the factors that are made of Hessians, which keeps the difference positive.
        """
        self._require_same_covariates("satorra.bentler.2010")
        if (wide := self.restricted) is None:
            raise EstimationError("The 2010 statistic exists only for nested models.")
        if self.plan.by_scores or self.plan.scaled_test in YUAN_TESTS:
            traces = [robust_linear(each).trace(each.gamma) for each in (self.narrow.asymptotics, wide)]
        else:
            traces = [self._trace(self.narrow.tests), self._trace(FitTests(wide))]
        return self._scaled(traces[0], traces[1], "satorra.2000")

    def satorra_2000(self, *, shifted: bool = True) -> tuple[float, float]:
        """Satorra (2000), scaled and shifted. With H = ∂θ_wide/∂θ_narrow, the difference has the U of

            K = E⁻¹ − H(H'EH)⁻¹H',     tr(UΓ) = tr(KB),     tr((UΓ)²) = tr((KB)²)

        for the wide model's information E and middle B. So Γ is not formed.
        """
        self._require_same_covariates("satorra.2000")
        asymptotics = self.wide.asymptotics
        observed = self.plan.information == "observed"
        own = robust_linear(asymptotics) if observed or self.plan.by_scores else self.wide.tests.linear
        information = own.information
        if observed and not self.plan.by_scores:
            information = asymptotics.state.hessian * asymptotics.counts.sum()
        whole = restricted_inverse(information, directions(asymptotics))
        within = restricted_inverse(information, inclusion(self.narrow.asymptotics, asymptotics))
        if whole is None or within is None:
            raise EstimationError("The information matrix is singular, so there is no scaled difference.")
        product = dense((whole - within) @ own.middle(asymptotics.gamma))
        trace, second = float(product.trace()), float(np.vdot(product, product.T))
        if min(trace, second) <= 0:
            raise EstimationError("The scaling factor of the difference is not positive.")
        factor = np.sqrt(self.df / second)
        stat, df = float(factor * (self.gap - trace) + self.df), float(self.df)
        if not shifted:
            df = trace**2 / second if second_order(self.plan.scaled_test) else df
            stat = self.gap * df / trace
        with suppress(EstimationError):  # without a factor of its own, the narrow model gives no yardstick
            self._doubt(trace / self.df, self._trace(self.narrow.tests), stat, "satorra.bentler.2010")
        return stat, df

    def unshifted_2000(self) -> tuple[float, float]:
        return self.satorra_2000(shifted=False)

    def flips(self) -> Flips:
        """The score test of the narrow model, referred to sign flips."""
        self._require_same_covariates("sign.flip")
        if self.plan.replication or not all(
            group.has_rows for group in self.wide.asymptotics.observed.groups
        ):
            raise OptionError("method='sign.flip' needs the rows of the data with their clusters.")
        if (wide := self.restricted) is None:
            raise EstimationError("Sign flips test only nested models.")
        return difference_flips(self.narrow.asymptotics, wide)

    def _require_same_covariates(self, method: str) -> None:
        for narrow, wide in zip(self.narrow.asymptotics.points, self.wide.asymptotics.points, strict=True):
            if set(variable_order(narrow, wide)[wide.target.fixed].tolist()) != set(
                narrow.target.fixed.tolist()
            ):
                raise OptionError(
                    f"The method {method!r} needs the same fixed covariates in both models. "
                    "Fit both with fixed_x=False."
                )
