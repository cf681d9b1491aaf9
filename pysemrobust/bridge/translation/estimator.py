"""The estimator, standard errors and tests of a fit in lavaan's terms, and what lavaan lacks of them."""

from collections.abc import Sequence

import numpy as np

from pysemrobust.bridge.gaps import (
    DIFFERENCE,
    ERRORS,
    MEASURE,
    ROBUST_TESTS,
    SCALED_MEASURES,
    SE,
    TEST,
    tests_named,
)
from pysemrobust.bridge.r.values import Value
from pysemrobust.bridge.translation import inputs
from pysemrobust.bridge.translation.call import Call
from pysemrobust.bridge.translation.conventions import add_conventions, give_weight
from pysemrobust.fitted import FittedModel
from pysemrobust.options.fit_tests import spectral
from pysemrobust.options.plan import SATORRA_TESTS, SCALED_TESTS, YUAN_TESTS
from pysemrobust.problem import Problem
from pysemrobust.sample.rows.dataset import Dataset

#: LISREL's tests under lavaan's names.
LISREL_TESTS = {
    "lisrel.c1": "standard",
    "lisrel.c2.nt": "browne.residual.nt.model",
    "lisrel.c2.nnt": "browne.residual.adf",
}
_CLUSTER_TESTS = ("standard", "satorra.bentler", *YUAN_TESTS)
_GAMMA_TESTS = (*SATORRA_TESTS, "yuan.bentler", "browne.residual.adf", "lisrel.c2.nnt")


def add_estimator(call: Call, fitted: FittedModel, data: Dataset | None, *, draws: bool) -> None:
    problem, plan, options = fitted.problem, fitted.plan, fitted.problem.options
    if "estimator" in options:
        call.arguments["estimator"] = plan.estimator
    if "mimic" in options:
        call.arguments["mimic"] = {"mplus": "Mplus", "eqs": "EQS", "lisrel": "EQS"}.get(plan.mimic, "lavaan")
    if plan.fiml:
        call.arguments |= call.release.for_fiml
        if plan.mimic == "eqs":
            call.arguments["likelihood"] = "normal"
            call.notes.append(
                "lavaan was told likelihood='normal': incomplete rows have no Wishart likelihood."
            )
    if data is not None and not draws:
        _waves(call, fitted, data)
    _refitted(call, fitted)
    _corrections(call, fitted)
    if plan.two_stage:
        _two_stages(call, fitted)
    _design(call, fitted)
    _weights(call, fitted)
    add_conventions(call, fitted, data)
    _bootstrap(call, problem, draws=draws)
    _least_squares(call, fitted, data)
    if any(row.op == "==" and row.expression and row.expression.linear() is None for row in problem.table):
        residual = [test for test in plan.tests if test.startswith(("browne", "lisrel.c2"))]
        _lacks_tests(call, fitted, residual, "lavaan has no residual test under nonlinear constraints.")
    if "lisrel.c3" in plan.tests:
        call.lacks(tests_named("lisrel.c3"), "lavaan does not have LISREL's third chi-square.")
    if call.gaps or call.notes or plan.cluster or plan.weighted or "se" in options or "test" in options:
        _state_inference(call, fitted, draws=draws)


def _is_compared(call: Call, section: str, name: str) -> bool:
    return not any(gap.covers(section, name) for gap in call.gaps)


def _state_inference(call: Call, fitted: FittedModel, *, draws: bool) -> None:
    """Name the weight, the standard errors and the tests, less those that lavaan cannot give."""
    plan, arguments = fitted.plan, call.arguments
    se = plan.se if _is_compared(call, SE, "") and not call.waves else "none"
    if plan.two_stage and se.startswith("robust."):
        se = plan.missing
    if se == "robust.sem.nt" and not _has_normal_sandwich(call, fitted):
        se = "robust.sem"
    if se == "standard" and "NACOV" in arguments and plan.middle == "normal":
        se = "robust.sem"
    named = [test for test in plan.tests if _is_compared(call, TEST, f"{test} stat")]
    named = [LISREL_TESTS.get(test, test) for test in named if draws or test != "bollen.stine"]
    if se == "robust.cluster.sem" and set(SCALED_TESTS).isdisjoint(named):
        named.append("satorra.bentler")  # without it, 0.6-14 does not compute the Γ that these errors need
    if se == "robust.cluster.sem" and plan.weight != "ml":
        se = "robust.sem"  # for least squares lavaan has only this name, and it heeds the clusters
    tests = tuple(dict.fromkeys(["standard", *named])) if plan.tests else ("none",)
    arguments |= {"estimator": (call.weight or plan.weight).upper(), "se": se}
    if plan.weight == "ml":
        for_tests = "expected" if plan.information == "first.order" else plan.information
        arguments |= {"information": (plan.information, for_tests), "h1.information": plan.h1_information}
    # Every scaled test but Mplus's takes its information from the saturated model; lavaan has one setting.
    scaled = [test for test in tests if test in SCALED_TESTS]
    mplus: dict[str, Value] = {"observed.information": ("hessian", "hessian")}
    if scaled[:1] == ["yuan.bentler.mplus"]:
        arguments |= mplus
        if scaled[1:]:
            call.second = {"test": tuple(scaled[1:]), "observed.information": ("hessian", "h1")}
            tests = tuple(test for test in tests if test not in scaled[1:])
    elif "yuan.bentler.mplus" in scaled:
        call.second = {"test": ("yuan.bentler.mplus",)} | mplus
        tests = tuple(test for test in tests if test != "yuan.bentler.mplus")
    arguments["test"] = tests


def _refitted(call: Call, fitted: FittedModel) -> None:
    plan = fitted.plan
    if plan.se == "jackknife":
        call.lacks(ERRORS, "lavaan has no jackknife.")
    if "sign.flip" in plan.tests:
        scope = tests_named("sign.flip")
        if plan.flips_lead:
            scope |= {MEASURE: r"(chisq|df|pvalue)\.scaled|chisq\.scaling\.factor", DIFFERENCE: ".*"}
        call.lacks(scope, "lavaan has no sign-flip test.")


def _corrections(call: Call, fitted: FittedModel) -> None:
    plan, problem = fitted.plan, fitted.problem
    if plan.weight != "ml" or plan.missing != "listwise":
        by_eigenvalues = [test for test in plan.tests if spectral(test)]
        _lacks_tests(call, fitted, by_eigenvalues, "lavaan has this test for ML of complete data only.")
    if plan.gamma_unbiased and any(
        len(inputs.fixed_covariates(problem, each)) for each in problem.sample.groups
    ):
        del call.arguments["gamma.unbiased"]
        scope = ROBUST_TESTS | (ERRORS if plan.middle == "moments" or plan.weight == "wls" else {})
        call.lacks(scope, "lavaan has no unbiased Γ with fixed covariates.")
        if plan.weighs_by_gamma:
            give_weight(call, fitted, "the unbiased Γ")


def _two_stages(call: Call, fitted: FittedModel) -> None:
    plan, problem = fitted.plan, fitted.problem
    others = [test for test in plan.tests if test not in ("standard", "satorra.bentler")]
    _lacks_tests(call, fitted, others, "lavaan has only Satorra and Bentler's test of two stages.")
    fixed = any(len(inputs.fixed_covariates(problem, group)) for group in problem.sample.groups)
    if plan.auxiliary and fixed:
        reason = "With fixed covariates, lavaan leaves the auxiliary variables out of the first stage's Γ."
        call.lacks(ERRORS | ROBUST_TESTS, reason)


def _waves(call: Call, fitted: FittedModel, data: Dataset) -> None:
    """lavaan has no correlated samples, but under plain ML their sandwich can be made of its matrices."""
    plan, problem = fitted.plan, fitted.problem
    plain = not (plan.weighted or plan.cluster or plan.strata or plan.augmented) and plan.mimic == "lavaan"
    expected = plan.information == "expected" and plan.h1_information == "structured"
    fixed = any(len(inputs.fixed_covariates(problem, group)) for group in problem.sample.groups)
    partial = plan.se == "robust.correlated" and plan.middle == "moments" and plan.likelihood == "partial"
    if partial and plain and expected and not fixed:
        call.waves = inputs.waves(problem, data)
        call.notes.append(
            "lavaan has no correlated samples. Its standard errors are a sandwich that was computed in R, "
            "from lavaan's own Jacobian, weight and information and the rows' totals by subject."
        )


def _design(call: Call, fitted: FittedModel) -> None:
    """lavaan has no strata and no subjects, and takes the groups of a clustered sample as independent."""
    plan, design = fitted.plan, fitted.problem.sample.design
    if plan.se == "robust.latent":
        call.lacks(ERRORS, "lavaan does not have the standard errors of se='robust.latent'.")
    if design is None or (plan.two_level and plan.strata is None and plan.fpc is None):
        return
    if plan.strata is not None:
        reason = "lavaan has no strata."
    elif plan.replication is not None:
        reason = "lavaan has no replicate weights."
    elif plan.fpc is not None:
        reason = "lavaan has no finite population correction (fpc=)."
    elif plan.subpopulation is not None and plan.subject is None:
        reason = "lavaan was given the subpopulation's rows, and cannot count the clusters outside it."
    elif plan.subject is not None:
        reason = "lavaan has no correlated samples (subject=)."
    elif design.spans_groups:
        reason = "lavaan takes groups as independent, and these clusters span groups."
    elif plan.two_stage:
        reason = "lavaan's errors and tests of two stages are not those of a clustered sample."
    elif plan.ordinal:
        reason = "lavaan has no clusters with ordinal variables."
    elif plan.weight != "ml" and call.release.lacks_least_squares_clusters:
        reason = f"lavaan {call.release.name} has clusters for maximum likelihood only."
    else:
        if plan.se in ("standard", "bootstrap", "robust.sem.nt"):
            _without_clusters(call, fitted.problem)
            call.lacks(ROBUST_TESTS, f"lavaan does not take clusters with se={plan.se!r}.")
        elif others := [test for test in plan.tests if test not in _CLUSTER_TESTS]:
            _lacks_tests(call, fitted, others, "lavaan does not have this test for clusters.")
        return
    if not plan.two_level:
        _without_clusters(call, fitted.problem)
    sandwich = plan.middle in ("moments", "scores") and not call.waves
    call.lacks(ROBUST_TESTS | (ERRORS if sandwich else {}), reason)
    if plan.weighs_by_gamma:
        give_weight(call, fitted, "the design")
        call.lacks(ERRORS, reason)


def _weights(call: Call, fitted: FittedModel) -> None:
    plan = fitted.plan
    if not plan.weighted or plan.ordinal:
        return
    if plan.weight != "ml" and not plan.unbiased and call.release.weighted_covariances_are_unbiased:
        call.arguments["sample.cov.rescale"] = True
        call.notes.append(
            f"lavaan {call.release.name} was told sample.cov.rescale=TRUE: weighted covariances have the "
            "divisor N here, and N − 1 by its default."
        )
    if plan.likelihood not in ("normal", "partial") and not np.allclose(plan.one_case, 1):
        call.notes.append(
            "A group's N − 1 is its weights' sum less 1 in lavaan, and in this fit less their mean. Expect "
            "differences of about 1/N."
        )
    if not call.release.lacks_weighted_gamma:
        return
    reason = f"lavaan {call.release.name} does not have the Γ of a weighted sample."
    _lacks_tests(call, fitted, [test for test in plan.tests if test in _GAMMA_TESTS], reason)
    if plan.middle == "moments":
        call.lacks(ERRORS, reason)
    if plan.weighs_by_gamma:
        give_weight(call, fitted, "the sampling weights")


def _lacks_tests(call: Call, fitted: FittedModel, tests: Sequence[str], reason: str) -> None:
    """Leave out some tests, and the fit measures that are made of them."""
    scope = tests_named(*tests)
    if fitted.plan.scaled_test in tests:
        scope |= SCALED_MEASURES | {DIFFERENCE: ".*"}
    if fitted.plan.reference in tests:
        scope |= {MEASURE: "(?!npar$|fmin$|[sc]?rmr).*", DIFFERENCE: ".*"}
    if tests:
        call.lacks(scope, reason)


def _without_clusters(call: Call, problem: Problem) -> None:
    call.arguments.pop("cluster", None)
    call.arguments["meanstructure"] = problem.table.meanstructure


def _bootstrap(call: Call, problem: Problem, *, draws: bool) -> None:
    plan = problem.plan
    if not plan.bootstrap:
        return
    scope = (ERRORS if plan.se == "bootstrap" else {}) | {TEST: r"bollen\.stine pvalue"}
    if not draws:
        call.lacks(scope, "A bootstrap's results depend on its draws, which R cannot repeat.")
    elif problem.sample.design is not None or "data" not in call.arguments:
        call.lacks(scope | tests_named("bollen.stine"), "lavaan's bootstrap cannot follow this design.")
    else:
        call.arguments["bootstrap"] = plan.bootstrap
        if plan.seed is not None:
            call.arguments["iseed"] = plan.seed % 2**31
        call.notes.append("R draws its own bootstrap samples, so its results differ by chance.")


def _least_squares(call: Call, fitted: FittedModel, data: Dataset | None) -> None:
    """Standard errors and tests that lavaan has for some weights only, or only in later releases."""
    plan, options = fitted.plan, fitted.problem.options
    scaled = tuple(test for test in plan.tests if test in SCALED_TESTS)
    if plan.weight in ("gls", "wls"):
        _lacks_tests(call, fitted, scaled, f"lavaan has no scaled tests for {plan.weight.upper()}.")
    if plan.weight == "dls":
        others = [test for test in scaled if test != "satorra.bentler"]
        _lacks_tests(call, fitted, others, "lavaan scales the test of DLS only as Satorra and Bentler do.")
    if plan.correlation:
        residual = [test for test in plan.tests if test.startswith("browne.residual.nt")]
        _lacks_tests(call, fitted, residual, "lavaan has no normal-theory residual test of correlations.")
    if plan.weight in ("wls", "dls", "dwls", "uls") and plan.information == "observed":
        call.arguments.pop("information")
        call.lacks(ERRORS, f"lavaan has no observed information for {plan.weight.upper()}.")
    by_default = plan.ordinal and plan.estimator in ("DWLS", "ULS") and "se" not in options
    if by_default and call.release.lacks_ordinal_sandwich_by_default:
        call.notes.append(
            f"lavaan {call.release.name} was told se='robust.sem': its default here is not a sandwich."
        )
    if plan.weight == "gls" and plan.middle:
        call.lacks(ERRORS, "lavaan has no sandwich for GLS.")
    if data is None and plan.weight in ("wls", "dwls"):
        give_weight(call, fitted, "more than the sample moments")
    normal = plan.middle == "normal" or (plan.weight == "dwls" and plan.normal_diagonal)
    if not normal or plan.weight == "gls" or plan.mimic == "lisrel" or plan.augmented:
        return
    if plan.se == "robust.sem.nt" and _has_normal_sandwich(call, fitted):
        return
    _normal_gamma(call, fitted, data)


def _has_normal_sandwich(call: Call, fitted: FittedModel) -> bool:
    """Whether lavaan has se="robust.sem.nt" for this fit. It wants rows for it."""
    rows = "data" in call.arguments
    return rows and fitted.plan.weight in ("uls", "dwls") and not call.release.lacks_normal_sandwich


def _normal_gamma(call: Call, fitted: FittedModel, data: Dataset | None) -> None:
    plan, problem = fitted.plan, fitted.problem
    groups, means = problem.sample.groups, problem.table.meanstructure
    covariances = inputs.sample_moments(problem, data)[1]
    gammas = [
        inputs.normal_gamma(cov, inputs.fixed_covariates(problem, group), means=means)
        for cov, group in zip(covariances, groups, strict=True)
    ]
    if plan.weight in ("dwls", "wls") and not plan.normal_diagonal:
        give_weight(call, fitted, "another Γ than the standard errors do")
    call.arguments["NACOV"] = inputs.per_group(gammas)
    call.notes.append("lavaan was given the normal-theory Γ.")
    call.lacks(
        ROBUST_TESTS, "lavaan takes one Γ, and was given the normal-theory one for the standard errors."
    )
