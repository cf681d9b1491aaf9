"""The estimator, standard errors and tests of a fit in lavaan's terms, and what lavaan lacks of them."""

from collections.abc import Sequence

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
    for name in ("estimator", "information", "h1_information", "likelihood", "mimic"):
        if name in options:
            value = str(options.get(name))
            call.arguments[name.replace("_", ".")] = value.upper() if name == "estimator" else value
    if "mimic" in options:
        call.arguments["mimic"] = {"mplus": "Mplus", "eqs": "EQS", "lisrel": "EQS"}.get(plan.mimic, "lavaan")
    if plan.fiml:
        call.arguments |= {"em.h1.tol": 1e-9, "em.h1.iter.max": 20000}
        if plan.mimic == "eqs":
            call.arguments["likelihood"] = "normal"
            call.notes.append(
                "lavaan was told likelihood='normal': incomplete rows have no Wishart likelihood."
            )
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
    if call.gaps or call.notes or not {"se", "test", "cluster", "sampling_weights"}.isdisjoint(options):
        _state_inference(call, fitted, draws=draws)


def _is_compared(call: Call, section: str, name: str) -> bool:
    return not any(gap.covers(section, name) for gap in call.gaps)


def _state_inference(call: Call, fitted: FittedModel, *, draws: bool) -> None:
    """Name the weight, the standard errors and the tests, less those that lavaan cannot give."""
    plan, arguments = fitted.plan, call.arguments
    se = plan.se if _is_compared(call, SE, "") else "none"
    if se == "robust.sem.nt" and (call.old or plan.weight not in ("uls", "dwls")):
        se = "robust.sem"
    if se == "standard" and "NACOV" in arguments and plan.middle == "normal":
        se = "robust.sem"
    named = [test for test in plan.tests if _is_compared(call, TEST, f"{test} stat")]
    named = [LISREL_TESTS.get(test, test) for test in named if draws or test != "bollen.stine"]
    if se == "robust.cluster.sem" and set(SCALED_TESTS).isdisjoint(named):
        named.append("satorra.bentler")  # without it, 0.6-14 does not compute the Γ that these errors need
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


def _design(call: Call, fitted: FittedModel) -> None:
    """lavaan has no strata and no subjects, and takes the groups of a clustered sample as independent."""
    plan, options, design = fitted.plan, fitted.problem.options, fitted.problem.sample.design
    if plan.se == "robust.latent":
        call.lacks(ERRORS, "lavaan does not have the standard errors of se='robust.latent'.")
    if design is None:
        return
    if "strata" in options:
        reason = "lavaan has no strata."
    elif "subject" in options:
        reason = "lavaan has no correlated samples (subject=)."
    elif design.spans_groups:
        reason = "lavaan takes groups as independent, and these clusters span groups."
    elif plan.ordinal:
        reason = "lavaan has no clusters with ordinal variables."
    elif plan.weight != "ml" and call.old:
        reason = "lavaan 0.6-14 has clusters for maximum likelihood only."
    else:
        if plan.se in ("standard", "bootstrap", "robust.sem.nt"):
            _without_clusters(call, fitted.problem)
            call.lacks(ROBUST_TESTS, f"lavaan does not take clusters with se={plan.se!r}.")
        elif others := [test for test in plan.tests if test not in _CLUSTER_TESTS]:
            _lacks_tests(call, fitted, others, "lavaan does not have this test for clusters.")
        return
    _without_clusters(call, fitted.problem)
    call.lacks(ROBUST_TESTS | (ERRORS if plan.middle in ("moments", "scores") else {}), reason)
    if plan.weight == "wls" or (plan.weight == "dwls" and not plan.normal_diagonal):
        give_weight(call, fitted, "the design")
        call.lacks(ERRORS, reason)


def _weights(call: Call, fitted: FittedModel) -> None:
    plan = fitted.plan
    if "sampling_weights" not in fitted.problem.options or plan.ordinal or not call.old:
        return
    reason = "lavaan 0.6-14 leaves the sampling weights out of Γ."
    _lacks_tests(call, fitted, [test for test in plan.tests if test in _GAMMA_TESTS], reason)
    if plan.middle == "moments":
        call.lacks(ERRORS, reason)
    if plan.weight == "wls" or (plan.weight == "dwls" and not plan.normal_diagonal):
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
        if (seed := problem.options.get("seed")) is not None:
            call.arguments["iseed"] = seed % 2**31
        call.notes.append("R draws its own bootstrap samples, so its results differ by chance.")


def _least_squares(call: Call, fitted: FittedModel, data: Dataset | None) -> None:
    """Standard errors and tests that lavaan has for some weights only, or only in later releases."""
    plan, options = fitted.plan, fitted.problem.options
    scaled = tuple(test for test in plan.tests if test in SCALED_TESTS)
    if plan.weight in ("gls", "wls"):
        _lacks_tests(call, fitted, scaled, f"lavaan has no scaled tests for {plan.weight.upper()}.")
    if plan.weight in ("wls", "dwls", "uls") and plan.information == "observed":
        call.arguments.pop("information")
        call.lacks(ERRORS, f"lavaan has no observed information for {plan.weight.upper()}.")
    if call.old and plan.ordinal and plan.estimator in ("DWLS", "ULS") and "se" not in options:
        call.notes.append("lavaan 0.6-14 was told se='robust.sem': its default here is not a sandwich.")
    if plan.weight == "gls" and plan.middle:
        call.lacks(ERRORS, "lavaan has no sandwich for GLS.")
    if data is None and plan.weight in ("wls", "dwls"):
        give_weight(call, fitted, "more than the sample moments")
    normal = plan.middle == "normal" or (plan.weight == "dwls" and plan.normal_diagonal)
    if not normal or plan.weight == "gls" or plan.mimic == "lisrel" or plan.augmented:
        return
    if plan.se == "robust.sem.nt" and plan.weight in ("uls", "dwls") and not call.old:
        return
    _normal_gamma(call, fitted, data)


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
    call.notes.append("lavaan was given the normal-theory Γ, which from 0.6-21 it has as se='robust.sem.nt'.")
    call.lacks(
        ROBUST_TESTS, "lavaan takes one Γ, and was given the normal-theory one for the standard errors."
    )
