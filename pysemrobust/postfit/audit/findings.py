"""Which normal-theory results are guaranteed under non-normality and correlated samples, and why not."""

import numpy as np
import pandas as pd

from pysemrobust.core.arrays import Bools, Floats
from pysemrobust.core.blocks import dense, quadratic_forms
from pysemrobust.errors import OptionError
from pysemrobust.fitted import FittedModel
from pysemrobust.inference.covariance import distribution_free, normal_theory
from pysemrobust.inference.fit_tests.statistics import FitTest
from pysemrobust.model.structure import row_name
from pysemrobust.postfit.audit import wording
from pysemrobust.postfit.audit.reasons import fault_of_test, faults_of_rows, obstacle_to_all
from pysemrobust.postfit.audit.robustness import Robustness
from pysemrobust.postfit.estimates import row_columns
from pysemrobust.postfit.influence import influence

#: Two results have a gap if their ratio is beyond the first of these and that many of its own errors from 1.
#: A ratio beyond the last is a gap in any case: a few wild cases make it large and its error too.
GAP_RATIO, GAP_Z, WIDE_RATIO = 1.2, 2.5, 1.8
_HOLDS = "In this model it holds whether or not the data are normal."
_TEST_HOLDS = "The model leaves free every variance that would make it depend on normal data."
_OVERRIDDEN = "The model alone would let it stand, but it differs from the robust error. Use that."
_ATTRITION_FIRST = (
    "Do not report this fit yet: selective attrition biases its estimates, which no standard error mends. "
    "Fit it again with likelihood='full' or attrition='weights'."
)
_IMPROPER_FIRST = "Do not report this fit yet: its solution is improper, as its warning says."


def audit(fitted: FittedModel) -> Robustness:
    if fitted.plan.ordinal:
        raise OptionError(
            "The audit is for continuous variables. Ordinal data have no normal-theory results."
        )
    if fitted.plan.correlation:
        raise OptionError("The audit does not cover correlation=. Compare with se='robust'.")
    if fitted.problem.structure.has_composites:
        raise OptionError("The audit does not cover composites. Use estimator='MLM' or 'MLR'.")
    fitted.require_solution("audit")
    asymptotics, reported = fitted.asymptotics, fitted.reported
    found = reported.estimated(asymptotics.points)
    jacobian = np.nan_to_num(dense(found.jacobian))
    standard = quadratic_forms(jacobian, normal_theory(asymptotics))
    robust = (
        quadratic_forms(jacobian, distribution_free(asymptotics))
        if asymptotics.observed.has_gamma
        else standard * np.nan
    )
    if obstacle := obstacle_to_all(fitted):
        test_reason, reasons = obstacle, [obstacle] * len(standard)
    else:
        test_reason = fault_of_test(fitted)
        reasons = faults_of_rows(fitted, reported.rows, jacobian, standard)
    guaranteed = np.array([not reason for reason in reasons]) | (standard == 0)
    ratio = np.sqrt(robust / np.where(standard > 0, standard, np.nan))
    gap = guaranteed & (np.abs(np.log(np.maximum(ratio, 1e-9))) > np.log(GAP_RATIO))
    if gap.any():
        gap[gap] = _beyond_chance(fitted, jacobian[gap], ratio[gap])
    labels = ["", *(group.label for group in fitted.problem.sample.groups)]
    first: dict[int, int] = {}
    columns = row_columns(reported.rows) | {
        "est": found.values,
        "guaranteed": guaranteed,
        "reason": [
            "It is fixed." if not var else _OVERRIDDEN if wide else reason or _HOLDS
            for reason, var, wide in zip(reasons, standard, gap, strict=True)
        ],
        "se_standard": np.sqrt(standard),
        "se_robust": np.sqrt(robust),
        "ratio": ratio,
        "gap": gap,
        "group_label": [labels[row.group] for row in reported.rows],
        "same_as": [first.setdefault(row.free, j) if row.free else j for j, row in enumerate(reported.rows)],
    }
    groups = fitted.problem.table.groups
    gaps = [
        row.lhs if row.op == ":=" else row_name(row, groups)
        for row, wide in zip(reported.rows, gap, strict=True)
        if wide
    ]
    if not test_reason and _statistics_differ(fitted):
        gaps.insert(0, wording.CHI_SQUARE)
    scaled, attrition = _scaled_test(fitted), fitted.problem.attrition
    unmended = attrition is not None and attrition.selective and not fitted.problem.remedy
    return Robustness(
        not test_reason,
        _test_reason(fitted, test_reason, scaled, differs=wording.CHI_SQUARE in gaps),
        _assumptions(fitted),
        tuple(gaps),
        pd.DataFrame(columns),
        tuple(map(str, fitted.notes)),
        _attrition(fitted),
        _first=_ATTRITION_FIRST if unmended else "" if fitted.admissible else _IMPROPER_FIRST,
        _how=_how(fitted) if asymptotics.observed.has_gamma else "",
        _obstacle=obstacle,
        _test=f"the scaled chi-square ({_quoted(scaled)})" if scaled else "",
        _groups="wave" if fitted.plan.subject else "group",
    )


def _attrition(fitted: FittedModel) -> str:
    if (test := fitted.problem.attrition) is None:
        return ""
    if test.selective and fitted.problem.remedy:
        return f"{test.finding} This fit allows for that, if leaving depends only on the values observed."
    return test.finding


def _how(fitted: FittedModel) -> str:
    plan = fitted.plan
    if plan.se == "robust.latent":
        return "This fit's own errors are robust where that is needed, if the assumptions below hold."
    if plan.se in ("bootstrap", "jackknife", "replicate"):
        return f"This fit's own errors (se={plan.se!r}) are robust too: report those."
    if plan.middle in ("moments", "scores"):
        return "The robust errors are those that this fit shows."
    if plan.weight != "ml":
        return "To get them, fit with se='robust' and test='satorra.bentler'."
    return f"To get them, fit with estimator={'MLR' if plan.fiml else 'MLM'!r}, and leave se= out."


def _mean_scaled(fitted: FittedModel) -> FitTest:
    likely = fitted.plan.fiml or fitted.plan.scaled_test == "yuan.bentler.mplus"
    return fitted.tests["yuan.bentler.mplus" if likely else "satorra.bentler"]


def _scaled_test(fitted: FittedModel) -> FitTest | None:
    """The one that the summary shows, or else the one that MLM or MLR would."""
    if not fitted.asymptotics.df or not fitted.asymptotics.observed.has_gamma:
        return None
    test = fitted.test(name) if (name := fitted.plan.leading_test) else _mean_scaled(fitted)
    return test if np.isfinite(test.stat) else None


def _quoted(test: FitTest) -> str:
    pvalue = "p < 0.001" if test.pvalue < 0.001 else f"p = {test.pvalue:.3f}"
    return f"{test.stat:.2f} on {round(test.df, 2):g} df, {pvalue}"


def _test_reason(fitted: FittedModel, fault: str, scaled: FitTest | None, *, differs: bool) -> str:
    asymptotics, text = fitted.asymptotics, fault or _TEST_HOLDS
    if differs:
        text = "The model alone would let it stand, but it differs from the scaled one by more than chance."
    if not fitted.plan.efficient:
        return text if fault else f"{text} With this estimator that chi-square is the residual test."
    if scaled is None:
        return text
    ordinary = f"{asymptotics.minimum:.2f} on {asymptotics.df} df"
    return f"{text} It is {ordinary}, and the scaled one {scaled.stat:.2f}."


def _statistics_differ(fitted: FittedModel) -> bool:
    """Whether the normal-theory and the scaled statistic differ beyond chance."""
    asymptotics = fitted.asymptotics
    if not asymptotics.df or not asymptotics.observed.has_gamma or fitted.plan.weight not in ("ml", "gls"):
        return False
    if (scaled := _mean_scaled(fitted)).note:
        return False
    gap = abs(np.log(scaled.scaling_factor))
    if not np.log(GAP_RATIO) < gap < np.log(WIDE_RATIO) or fitted.problem.data is None:
        return bool(gap > np.log(GAP_RATIO))
    shares = influence(fitted)["scaling"].to_numpy()
    return bool(gap * scaled.scaling_factor > GAP_Z * shares.std() * np.sqrt(len(shares)))


def _beyond_chance(fitted: FittedModel, jacobian: Floats, ratio: Floats) -> Bools:
    """A robust variance is a sum of squares, whose own relative error comes from the fourth powers."""
    linear, gamma = fitted.asymptotics.expected, fitted.asymptotics.gamma
    assert linear.inverse is not None
    rows = jacobian @ linear.inverse
    squares, fourths = np.zeros(len(rows)), np.zeros(len(rows))
    for totals in linear.score_totals(gamma):
        terms = (rows @ totals) ** 2
        squares += terms.sum(axis=1)
        fourths += (terms**2).sum(axis=1)
    gap = np.abs(np.log(np.maximum(ratio, 1e-9)))
    beyond: Bools = (2 * gap * squares > GAP_Z * np.sqrt(fourths)) | (gap > np.log(WIDE_RATIO))
    return beyond


def _assumptions(fitted: FittedModel) -> tuple[str, ...]:
    plan = fitted.plan
    found = [
        "The model is right, and the sample is large.",
        "Factors, predictors and residuals that the model leaves uncorrelated are wholly unrelated: the "
        "spread of one does not depend on another. Errors that differ are the sign that this fails.",
    ]
    if fitted.plan.subject:
        found.append("Subjects are independent, and a subject's residuals do not persist from wave to wave.")
        found.append("Subjects enter and leave for reasons unrelated to their values.")
    else:
        found.append(
            "Cases are independent"
            + (", within and across groups." if fitted.problem.table.groups > 1 else ".")
        )
    if plan.normal:
        found.append(f"As declared, these (or their residuals) are normal: {', '.join(plan.normal)}.")
    if plan.fixed_latent:
        found.append(
            f"As declared, these are constants of the cases, not sampled: {', '.join(plan.fixed_latent)}."
        )
    if any(len(target.fixed) for target in fitted.asymptotics.observed.groups):
        found.append("The covariates' values are taken as given (fixed_x).")
    return tuple(found)
