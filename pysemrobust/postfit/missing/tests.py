"""The tests of fit and the fit measures of imputed data sets."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pysemrobust.inference.asymptotics import Asymptotics
from pysemrobust.inference.conditional import conditional_measures
from pysemrobust.inference.fit_tests.statistics import FitTest, FitTests
from pysemrobust.inference.measures import indices
from pysemrobust.inference.measures.catalogue import likelihoods, residual_measures
from pysemrobust.options.fit_tests import FIT_TESTS, second_order
from pysemrobust.options.plan import Plan
from pysemrobust.postfit.missing import rules


class PooledTests(FitTests):
    """D4 where there is a likelihood ratio, and the sets' `stacked` minimum; else D2."""

    def __init__(self, view: Asymptotics, each: Sequence[FitTests], stacked: float | None) -> None:
        super().__init__(view)
        self.each, self.stacked, self.df = each, stacked, each[0].df
        self._whole_factors: dict[str, float] = {}

    def _compute(self, name: str) -> FitTest:
        found, plan = [tests[name] for tests in self.each], self.asymptotics.plan
        if not self.df:
            return found[0]
        if undefined := [test for test in found if math.isnan(test.stat)]:
            note = f"It is undefined in {len(undefined)} of the {len(found)} imputations. {undefined[0].note}"
            return FitTest(math.nan, self.df, note=note)
        df = float(np.mean([test.df for test in found]))
        factor = float(np.mean([test.scaling_factor for test in found]))
        shift = float(np.mean([test.shift for test in found]))
        if self.stacked is not None and _of_the_minimum(name, plan):
            return self._by_d4(name, self.stacked, df, factor, shift)
        if math.isnan(found[0].pvalue):
            return replace(found[0], stat=self._unscaled(found) if plan.scaled_test else _mean(found))
        equivalents = [rules.as_chi_square(test.stat, test.df, test.pvalue) for test in found]
        pooled = rules.d2(np.array(equivalents), df)
        note = " ".join([_said("D2", pooled), *dict.fromkeys(test.note for test in found if test.note)])
        return FitTest(pooled.stat, df, pooled.pvalue, factor, shift, note)

    def _by_d4(self, name: str, stacked: float, df: float, factor: float, shift: float) -> FitTest:
        """The increase in variance is relative to the complete data's own, which the factor measures.

        A mean-scaled statistic is the stacked one over c + r, for the mean factor c and the plain increase r.
        """
        scale, moved = 1.0 if math.isnan(factor) else factor, 0.0 if math.isnan(shift) else shift
        mean = scale * (df - moved) / self.df
        minima = np.array([tests.asymptotics.minimum for tests in self.each])
        pooled = rules.d4(minima / mean, stacked / mean, self.df)
        self._whole_factors[name] = scale * (1 + pooled.increase)
        pooled = replace(pooled, stat=max(pooled.stat * mean / scale + moved, 0.0), df=df)
        if pooled.stat > moved and not math.isnan(factor):
            factor = self["standard"].stat / (pooled.stat - moved)
        return FitTest(pooled.stat, df, pooled.pvalue, factor, shift, _said("D4", pooled))

    def _unscaled(self, found: Sequence[FitTest]) -> float:
        """A minimum that is no chi-square has no rule of its own. This one gives the pooled scaled test."""
        scaled = self[str(self.asymptotics.plan.scaled_test)]
        stat = (scaled.stat - (0.0 if math.isnan(scaled.shift) else scaled.shift)) * scaled.scaling_factor
        return _mean(found) if math.isnan(stat) else max(stat, 0.0)

    def complete(self) -> FitTest | None:
        """The leading test as the stacked statistic over a factor, which keeps the complete data's misfit."""
        plan = self.asymptotics.plan
        name = plan.scaled_test or "standard"
        if self.stacked is None or plan.fiml or second_order(name) == "df" or not _of_the_minimum(name, plan):
            return None
        test = self[name]
        return replace(test, scaling_factor=self._whole_factors.get(name, math.nan) if self.df else 1.0)


def _of_the_minimum(name: str, plan: Plan) -> bool:
    """Whether a test is the minimum over a factor, plus any shift."""
    if FIT_TESTS[name].scaled:
        return plan.scaled_statistic == "standard"
    return FIT_TESTS[name].formula == "minimum"


def _mean(found: Sequence[FitTest]) -> float:
    return float(np.mean([test.stat for test in found]))


def _said(rule: str, pooled: rules.Pooled) -> str:
    if math.isinf(pooled.df2):
        return f"Pooled by {rule}, with no variation between the imputations."
    return f"Pooled by {rule}: F({pooled.df:.4g}, {pooled.df2:.1f}) = {pooled.stat / pooled.df:.3f}."


def pooled_measures(tests: PooledTests, baseline: PooledTests | None) -> dict[str, float]:
    """Those of the pooled tests, and those of the pooled estimates against the stacked sets' moments."""
    view = tests.asymptotics
    plan, size = view.plan, float(view.test_counts.sum()) / len(view.points)
    found: dict[str, float] = {"npar": view.parameters}
    names = {"": plan.reference} | ({".scaled": plan.scaled_test} if plan.scaled_test else {})
    for suffix, name in names.items():
        test, base = tests[name], baseline[name] if baseline else FitTest(math.nan, math.nan)
        for prefix, own in (("", test), ("baseline.", base)):
            values = {"chisq": own.stat, "df": own.df, "pvalue": own.pvalue}
            found |= {f"{prefix}{key}{suffix}": value for key, value in values.items()}
            if suffix:
                found[f"{prefix}chisq.scaling.factor"] = own.scaling_factor
        pair = indices.incremental(test.stat, test.df, base.stat, base.df)
        found |= {key + suffix: value for key, value in pair.items()}
        if suffix and test.df and math.isnan(test.shift):
            # As for one data set: the unscaled statistic, on tr(UΓ) degrees of freedom.
            found |= indices.rmsea(
                test.stat * test.scaling_factor, test.df * test.scaling_factor, size, suffix
            )
        else:
            found |= indices.rmsea(test.stat, test.df, size, suffix)
    if plan.flips_lead:
        flips = tests["sign.flip"]
        found |= {"chisq.scaled": flips.stat, "df.scaled": flips.df, "pvalue.scaled": flips.pvalue}
        found["chisq.scaling.factor"] = flips.scaling_factor
    found |= {
        "rmsea.ci.level": indices.LEVEL,
        "rmsea.close.h0": indices.CLOSE,
        "rmsea.notclose.h0": indices.NOT_CLOSE,
    }
    if robust := tests.complete():
        found |= indices.rmsea(robust.stat, robust.df, size / robust.scaling_factor, ".robust")
        if baseline and (base_robust := baseline.complete()):
            excess, base_excess = ((own.stat - own.df) * own.scaling_factor for own in (robust, base_robust))
            pair = indices.noncentral(excess, robust.df, base_excess, base_robust.df)
            found |= {f"{key}.robust": value for key, value in pair.items()}
    if plan.weight == "ml":
        found |= likelihoods(view)
    residuals = residual_measures(view)
    if plan.conditional and len(view.observed.groups[0].fixed):
        given = conditional_measures(view.points, view.df)
        residuals = {name: given.get(name, value) for name, value in residuals.items()}
    return found | residuals
