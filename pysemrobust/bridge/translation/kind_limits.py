"""The limits of `limits.py` that belong to one kind of fit. docs/differences.md has the evidence for each."""

import re
from collections.abc import Iterable, Iterator

from pysemrobust.bridge.gaps import (
    DIFFERENCE,
    ERRORS,
    ESTIMATE,
    INDICES,
    LIKELIHOODS,
    MEASURE,
    ROBUST_INDICES,
    ROBUST_TESTS,
    SCORE,
    SE,
    STANDARDIZED,
    STANDARDIZED_SE,
    TEST,
    Gap,
    Scope,
    tests_named,
)
from pysemrobust.bridge.translation.inputs import fixed_covariates, ordinal_names
from pysemrobust.bridge.translation.options import frees_composites
from pysemrobust.fitted import FittedModel
from pysemrobust.inference.levels import level_moments
from pysemrobust.options.fit_tests import RLS, since_lavaan_07
from pysemrobust.postfit.twostep.products import latent_products
from pysemrobust.problem import Problem

#: A mean of less than this many standard deviations moves lavaan's results by less than the tolerances.
_CENTRED = 1e-4
_INCREMENTAL = r"baseline\..*|(cfi|tli|nnfi|rfi|p?nfi|ifi|rni).*"


def of_kind(fitted: FittedModel) -> Iterator[Gap]:
    problem = fitted.problem
    if problem.plan.two_level:
        yield from _of_levels(fitted)
    if any(row.efa for row in problem.table):
        yield from _of_rotations(problem)
    if problem.structure.has_composites:
        yield from _of_composites(problem)
    if problem.call == "sam":
        yield from _of_two_steps(problem)
    if problem.plan.ordinal:
        yield from _of_ordinal_items(problem)
    if problem.plan.correlation:
        yield from _of_correlations(problem)
    yield from _of_corrections(problem)


def _values(pattern: str) -> Scope:
    """The rows that match, with their standardised values and all their errors."""
    return dict.fromkeys((ESTIMATE, SE, STANDARDIZED, STANDARDIZED_SE), pattern)


def _any_of(names: Iterable[str]) -> str:
    return f"({'|'.join(map(re.escape, names))})"


def _of_levels(fitted: FittedModel) -> Iterator[Gap]:
    problem, plan, table = fitted.problem, fitted.plan, fitted.problem.table
    if plan.weight != "ml":
        yield Gap(INDICES, "At two levels by least squares, lavaan's expected changes have the wrong sign.")
        if any(not own.levels.split[own.levels.parts[0]].all() for own in level_moments(fitted.asymptotics)):
            reason = "By least squares, lavaan's error of a mean at level 1 is not the clusters' sandwich."
            yield Gap(dict.fromkeys(ERRORS, r"\S+ ~1.*"), reason)
        if table.variables().exogenous:
            reason = "By least squares with covariates, lavaan's robust CFI can be 1 despite misfit."
            yield Gap({MEASURE: r"(cfi|tli|nnfi|rni)\.robust"}, reason)
        return
    if plan.fiml or table.groups > 1:
        yield Gap(INDICES, "At two levels, lavaan's indices are too small with groups or missing values.")
    if problem.switches["conditional_x"]:
        yield Gap({MEASURE: "fmin"}, "With conditional_x=True, lavaan's fmin leaves out the covariates.")
    if plan.fiml:
        yield Gap({MEASURE: "fmin"}, "At two levels under FIML, lavaan can give the log likelihood as fmin.")
    for g, group in enumerate(problem.sample.groups, 1):
        lower, upper = table.variables(g, 1), table.variables(g, 2)
        causes = {row.rhs for row in table if row.op in ("~", "<~") and row.level == 1} - {*upper.observed}
        alone = [group.names.index(name) for name in lower.observed if name in causes]
        casewise = plan.middle == "scores" or plan.information == "first.order"
        if casewise and not set(alone) <= set(group.fixed.tolist()):
            reason = (
                "lavaan's scores are wrong for the mean of a predictor of level 1 alone that is not fixed."
            )
            yield Gap(ROBUST_TESTS | ERRORS, reason)
        if any(abs(group.mean[j]) > _CENTRED * group.cov[j, j] ** 0.5 for j in alone):
            reason = (
                "lavaan's results change with the origin of a level-1 covariate. Centre it to check them."
            )
            yield Gap(ROBUST_TESTS | {SCORE: ".*"} | (ERRORS if casewise else {}), reason)
        if set(upper.exogenous) & set(lower.observed) - set(lower.exogenous):
            reason = "Where a variable is a covariate at level 2 only, lavaan has another baseline model."
            yield Gap({MEASURE: _INCREMENTAL}, reason)


def _of_rotations(problem: Problem) -> Iterator[Gap]:
    plan, rotation = problem.plan, problem.plan.rotation
    factors = {row.lhs for row in problem.table if row.efa}
    turned = _values(rf"(.* )?{_any_of(sorted(factors))}( .*)?|\S+ :=") | INDICES | {SCORE: ".*"}
    if plan.fiml:
        yield Gap(ROBUST_INDICES, "Under FIML, lavaan's robust indices depend on the rotation.")
    if rotation.method == "promax":
        yield Gap(turned, "lavaan's promax stops its varimax step early, which moves the loadings.")
    elif rotation.method in ("biquartimin", "bigeomin"):
        yield Gap(
            turned, "lavaan leaves a bifactor rotation's factors in the order of its best random start."
        )
    elif rotation.method == "simplimax":
        yield Gap(turned, "Simplimax has many minima, and lavaan's depends on its random starts.")
    elif rotation.method == "target.strict" and rotation.reflect:
        yield Gap(ERRORS, "If it reflects a factor after target.strict, lavaan's errors are wrong.")
    tied = {(row.free, row.efa) for row in problem.table if row.efa and row.free}
    if len(tied) > len(dict(tied)):
        yield Gap(turned, "lavaan rotates each block alone, and so parts their equal loadings.")
    if problem.options.get("rotation_se") == "delta":
        yield Gap(ERRORS, "lavaan's errors under rotation.se='delta' are up to 0.5% away from these.")
    if plan.ordinal and problem.table.variables().exogenous:
        slopes = _values(rf"{_any_of(sorted(factors))} ~ .*") | {STANDARDIZED: ".*", STANDARDIZED_SE: ".*"}
        scope = slopes | ERRORS | INDICES | {SCORE: ".*", MEASURE: r".*\.robust|[sc]?rmr.*|.?gfi.*"}
        yield Gap(scope, "With ordinal items, lavaan does not rotate the factors' slopes on covariates.")


def _of_composites(problem: Problem) -> Iterator[Gap]:
    yield Gap(INDICES, "lavaan has no modification indices for composites.")
    composites = {row.lhs for row in problem.table if row.op == "<~"}
    owner = {row.rhs: row.lhs for row in problem.table if row.op == "<~"}
    written = (row for row in problem.table if row.op == "~~" and row.value is not None and row.lhs in owner)
    if any(owner[row.lhs] == owner.get(row.rhs) for row in written) and not frees_composites(problem):
        reason = "lavaan gives no degree of freedom for a covariance that is fixed within a composite."
        yield Gap({TEST: ".*", MEASURE: "(?!npar$|fmin$|chisq$|[sc]?rmr).*"}, reason)
    if chained := {row.lhs for row in problem.table if row.op == "~" and {row.lhs, row.rhs} <= composites}:
        reason = "lavaan's intercept of a composite leaves out that of a composite that predicts it."
        yield Gap(_values(rf"{_any_of(sorted(chained))} ~1.*"), reason)


def _of_two_steps(problem: Problem) -> Iterator[Gap]:
    yield Gap(ROBUST_TESTS, "lavaan scales the test of two steps by another factor.")
    yield Gap({STANDARDIZED_SE: ".*"}, "After sam(), lavaan's standardised errors are not the blocks' own.")
    products = latent_products(problem.model)
    if problem.plan.se != "twostep" and not (problem.plan.ordinal and problem.plan.se == "twostep.robust"):
        yield Gap(ERRORS, "After sam(), some of lavaan's robust errors stay those of normal theory.")
    elif products or problem.switches.get("std_lv"):
        reason = "With products of factors or std.lv, lavaan's errors of the second step are others."
        yield Gap({SE: r"(?!\S+ =~).*"}, reason)
    observed, latent = set(problem.model.observed), problem.model.latent
    paths = (row for row in problem.table if row.op == "~" and row.lhs in latent)
    if problem.table.meanstructure and any(row.rhs in observed for row in paths):
        reason = "After sam(), lavaan shows a zero for the intercept of a factor that a covariate predicts."
        scope = _values(rf"{_any_of(latent)} ~1.*") | {SCORE: ".*"}
        yield Gap(scope | ({SE: r"(?!\S+ =~).*"} if problem.table.groups > 1 else {}), reason)
    if products:
        reason = "With products, lavaan shows an outcome's intercept as zero, and other moments of products."
        scope = _values(r"\S+ ~1.*|.*:.* ~~ .*|.* ~~ .*:.*") | {
            STANDARDIZED: r"\S+ ~1.*|.*\S:.*",
            SCORE: ".*",
        }
        yield Gap(scope, reason)
        explained = {row.lhs for row in problem.table if row.op == "~"}
        parts = {part for name in products for part in name.split(":")}
        if parts - set(problem.model.latent) or parts & explained:
            scope = _values(".* ~~ .*") | {STANDARDIZED: r"(?!\S+ =~).*", TEST: ".*", MEASURE: ".*"}
            yield Gap(
                scope, "With a product of an observed or explained variable, lavaan frees other moments."
            )


def _of_ordinal_items(problem: Problem) -> Iterator[Gap]:
    items, table = set(ordinal_names(problem)), problem.table
    explained = {row.lhs for row in table if row.op == "~"} & items
    chained = any(row.op == "~" and row.lhs in items and row.rhs in explained for row in table)
    if chained and problem.switches.get("parameterization", "delta") == "delta":
        reason = "Under delta, lavaan's errors are too large where an ordinal outcome predicts another."
        yield Gap(ERRORS, f"{reason} Check them under parameterization='theta'.")


def _of_correlations(problem: Problem) -> Iterator[Gap]:
    groups = problem.sample.groups
    if any(len(group.units) < len(group.names) for group in groups):
        reason = "lavaan's baseline gives a variance of 1 to the variables that are not standardised too."
        yield Gap({MEASURE: _INCREMENTAL}, reason)
    if any(len(group.fixed) for group in groups):
        scope = {TEST: ".*", MEASURE: "(?!npar$|[sc]?rmr).*", DIFFERENCE: ".*", SCORE: ".*"}
        yield Gap(scope, "With correlations and fixed covariates, lavaan's df and factor scores are wrong.")
    causes = {row.rhs for row in problem.table if row.op == "~"} & set(problem.model.observed)
    if causes:
        reason = "In a correlation structure, lavaan's slopes are wrong for a path into an observed cause."
        yield Gap(dict.fromkeys(INDICES, rf"{_any_of(sorted(causes))} ~ .*"), reason)


def _of_corrections(problem: Problem) -> Iterator[Gap]:
    plan = problem.plan
    fixed = any(len(fixed_covariates(problem, group)) for group in problem.sample.groups)
    new = [test for test in plan.tests if since_lavaan_07(test)]
    if plan.scaled_statistic != "standard":
        yield Gap(ROBUST_INDICES, "lavaan's robust indices mix the minimum with another statistic's factor.")
    if fixed and plan.ridge:
        yield Gap({MEASURE: LIKELIHOODS}, "With a ridge and fixed covariates, lavaan's likelihood is wrong.")
    if plan.conditional and plan.fiml:
        reason = "Under FIML with conditional.x, lavaan's indices are not those that it gives with fixed.x."
        yield Gap(INDICES | {MEASURE: ".?gfi"}, reason)
    if fixed and not plan.ordinal:
        others = [test for test in new if test.endswith(("_rls", ".corrected")) or "_ug" in test]
        scope = tests_named(RLS, *others) | ({MEASURE: r"gfi(\.ci\.(lower|upper))?"} if new else {})
        if plan.scaled_statistic == RLS or plan.scaled_test in others:
            scope = ROBUST_TESTS | {TEST: "(?!standard ).*"}
        if plan.reference == RLS:
            scope |= {MEASURE: "(?!npar$|fmin$|[sc]?rmr).*", DIFFERENCE: ".*"}
        yield Gap(scope, "With fixed covariates, lavaan's RLS statistic and unbiased Γ are others.")
    if new and plan.information == "observed" and "yuan.bentler.mplus" in plan.tests:
        reason = "Beside MLR's test, lavaan's eigenvalues mix the Hessian with the saturated model's weight."
        yield Gap(tests_named(*new), reason)
    if new and plan.weighted and not plan.scaled_test:
        yield Gap(tests_named(*new), "With weights, lavaan's eigenvalues need a scaled test beside them.")
