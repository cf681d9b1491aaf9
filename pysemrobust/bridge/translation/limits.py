"""Results that lavaan defines otherwise, or gets wrong, where neither side's value can be turned into the
other's. They are set aside before any number is seen, and reported as not compared.
"""

import re

from pysemrobust.bridge.gaps import DIFFERENCE, INDICES, LIKELIHOODS, MEASURE, ROBUST_INDICES, TEST, Gap
from pysemrobust.bridge.releases import Release
from pysemrobust.bridge.translation.inputs import fixed_covariates, ordinal_names, unobserved_pairs
from pysemrobust.bridge.translation.kind_limits import of_kind
from pysemrobust.fitted import FittedModel
from pysemrobust.options.plan import YUAN_TESTS
from pysemrobust.problem import Problem


def incomparable(fitted: FittedModel, release: Release) -> list[Gap]:
    return [
        *_of_covariates(fitted, release),
        *_of_incomplete_rows(fitted),
        *_of_others(fitted),
        *of_kind(fitted),
    ]


def _of_covariates(fitted: FittedModel, release: Release) -> list[Gap]:
    problem, plan, found = fitted.problem, fitted.plan, list[Gap]()
    fixed = {group.names[j] for group in problem.sample.groups for j in fixed_covariates(problem, group)}
    if not fixed:
        return found
    if plan.missing == "ml.x" and release.takes_covariates_as_complete:
        reason = f"lavaan {release.name} takes incomplete fixed covariates as complete in the likelihood."
        found.append(Gap({MEASURE: LIKELIHOODS}, reason))
    if problem.options.get("std_ov"):
        reason = "Under std.ov, lavaan's likelihood changes with a fixed covariate's origin."
        found.append(Gap({MEASURE: LIKELIHOODS}, reason))
    if plan.ordinal:
        reason = "Each release of lavaan has its own residual measures of ordinal data with covariates."
        found.append(Gap({MEASURE: release.other_ordinal_residuals}, reason))
    elif plan.weight != "ml" or plan.augmented:
        reason = "A path into a fixed covariate moves moments that are not fitted, so its index is arbitrary."
        found.append(Gap(dict.fromkeys(INDICES, f"({'|'.join(map(re.escape, sorted(fixed)))}) ~ .*"), reason))
    return found


def _of_incomplete_rows(fitted: FittedModel) -> list[Gap]:
    problem, plan = fitted.problem, fitted.plan
    if not plan.fiml:
        return []
    found = [
        Gap(
            {DIFFERENCE: r"satorra\.2000 .*"},
            "Under FIML, lavaan has another value of Satorra's (2000) test.",
        )
    ]
    if unobserved_pairs(problem):
        kept = rf"npar|ntotal|df|(baseline\.)?chisq|{LIKELIHOODS}"
        scope = {TEST: "(?!standard (stat|df)$).*", MEASURE: f"(?!({kept})$).*"}
        found.append(Gap(scope, "lavaan treats a pair that is never observed together otherwise."))
    if plan.information != "observed":
        reason = (
            "lavaan lets information= change the robust indices of incomplete data; here it is the observed."
        )
        found.append(Gap(ROBUST_INDICES, reason))
    if plan.weighted and not plan.weights_by_group and len(problem.sample.groups) > 1:
        reason = (
            "Under FIML, lavaan's robust indices equal these only if the weights are normalised by group."
        )
        found.append(Gap(ROBUST_INDICES, reason))
    return found


def _of_others(fitted: FittedModel) -> list[Gap]:
    plan, found = fitted.plan, list[Gap]()
    if plan.ordinal and _has_free_scales(fitted.problem):
        reason = "Where ordinal items have free scales, lavaan's robust RMSEA is too large."
        found.append(Gap(ROBUST_INDICES, reason))
    if not fitted.asymptotics.df:
        scope = {TEST: ".* pvalue", MEASURE: "pvalue.*"}
        found.append(
            Gap(scope, "Without degrees of freedom there is no test, though lavaan may give a p-value.")
        )
    if plan.fiml or plan.scaled_test in YUAN_TESTS:
        reason = (
            "lavaan takes a Hessian away from the minimum, where it can be indefinite; here it is tr(UΓ)."
        )
        found.append(Gap({DIFFERENCE: r"satorra\.bentler\.2010 .*"}, reason))
    return found


def _has_free_scales(problem: Problem) -> bool:
    """Whether an ordinal item has a free scale factor or, in the theta form, a free residual variance."""
    items = set(ordinal_names(problem))
    return any(
        row.free and row.op in ("~*~", "~~") and row.lhs == row.rhs and row.lhs in items
        for row in problem.table
    )
