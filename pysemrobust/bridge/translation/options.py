"""What becomes of each option on its way to lavaan. One that is not listed here is refused by name.

A new option goes in `PASSED` if lavaan takes it as it is, under its dotted name; in `TRANSLATED` once a step
of the translation deals with it, if only by `Call.lacks`; in `IDLE` if it cannot change a result that is
compared; and in `REFUSED`, with the reason, if lavaan cannot repeat such a fit at all.
"""

from collections.abc import Mapping
from typing import Any

from pysemrobust.bridge import releases
from pysemrobust.bridge.errors import LavaanError
from pysemrobust.bridge.r.values import Value
from pysemrobust.bridge.releases import Release
from pysemrobust.io.options import ReadOptions
from pysemrobust.options.checks import ModelOptions
from pysemrobust.options.fit_tests import since_lavaan_07
from pysemrobust.problem import Problem

PASSED = frozenset(
    {
        *("information", "h1_information", "observed_information", "likelihood", "bounds"),
        *("scaled_test", "standard_test", "gamma_unbiased", "zero_keep_margins"),
        *("ridge", "ridge_constant"),
    }
)
TRANSLATED = frozenset(
    {
        *ModelOptions.__annotations__,
        *("estimator", "se", "test", "moments", "mimic", "missing", "ordered", "std_ov", "bootstrap", "seed"),
        *("group", "group_label", "cluster", "strata", "subject", "lonely_psu", "fixed_latent"),
        *("sampling_weights", "sampling_weights_normalization", "attrition", "subpopulation", "fpc"),
        *("replicate_weights", "replicate_type", "replicate_rho", "replicate_scales", "small_sample"),
        *("sample_cov", "sample_mean", "sample_nobs", "sample_cov_rescale", "nacov", "wls_v"),
        *("rotation", "rotation_args", "rotation_se", "composites_cov", "sam_method", "mm_list"),
        *("auxiliary", "categorical", "composites", "constraints", "do_fit", "zero_add", "allow_empty_cell"),
        *("optim_bounds", "se_def", "monte_carlo", "correlation", "estimator_args"),
        *("local_options", "mm_args", "struc_args"),
    }
)
#: lavaan searches from its own starting values, whatever `start` and `rstarts` say.
IDLE = frozenset(
    {
        *ReadOptions.__annotations__,
        "chunk_rows",
        "max_iterations",
        "n_jobs",
        "progress",
        "normal",
        "start",
        "rstarts",
        "ov_order",
    }
)
REFUSED: Mapping[str, str] = {
    "imputation": "it does not pool imputed data sets. Check the fit of one set",
    "sample_th": "the cross-check has no way to hand it thresholds. Check the fit of the rows",
}


def features(problem: Problem) -> list[str]:
    """What the fit uses of the things that some release lacks."""
    plan = problem.plan
    used = {
        releases.COMPOSITES: problem.structure.has_composites,
        releases.TWO_STEPS: problem.call == "sam",
        releases.TWO_STAGES: plan.two_stage,
        releases.DLS: plan.weight == "dls",
        releases.LEVELS: plan.two_level,
        releases.ROTATION: any(row.efa for row in problem.table),
        releases.NEW_TESTS: any(map(since_lavaan_07, plan.tests)),
        releases.STANDARD_TEST: "standard_test" in problem.options,
        releases.CONDITIONAL: plan.conditional,
        releases.CONDITIONS: any(row.op == ":=" and set(row.rhs) & set("<>=") for row in problem.table),
        **{name: bool(problem.options.get(name[:-1])) for name in releases.LATER_OPTIONS},
    }
    return [feature for feature, found in used.items() if found]


def why_too_old(problem: Problem, release: Release) -> str:
    """Why this release cannot repeat the fit although a later one can, or ""."""
    if not (lacking := [feature for feature in features(problem) if feature in release.lacking]):
        return ""
    first = next(each for each in releases.RELEASES if each.lacking.isdisjoint(features(problem)))
    return (
        f"A fit with {' and '.join(lacking)} needs lavaan {first.name} or later. "
        "In R, run install.packages('lavaan')."
    )


def _why_another_model(problem: Problem) -> str:
    plan, table = problem.plan, problem.table
    if (plan.two_level or plan.two_stage) and plan.weighted:
        return f"a fit in two {'levels' if plan.two_level else 'stages'} with sampling_weights=: it has none."
    if plan.two_level and plan.ordinal:
        return "two levels of ordinal items: its integrals are too coarse to check these results against."
    if plan.two_level and plan.weight != "ml" and (plan.strata or plan.fpc):
        return "two levels by least squares with strata= or fpc=, which change the weight."
    if plan.two_level and problem.switches["conditional_x"] and plan.middle == "scores":
        return "two levels with conditional_x=True and robust errors. Check the fit with fixed_x=True."
    designed = problem.sample.design is not None or plan.weighted
    if plan.correlation and (designed or problem.options.keys() & {"nacov", "wls_v"}):
        return "a correlation structure with a sampling design, nacov= or wls_v=."
    if plan.dls_share < 1 and problem.sample.design is not None:
        return "DLS whose weight has the Γ of a sampling design."
    loadings = [row.free for row in table if row.efa and row.free]
    if plan.rotation.orthogonal and len(set(loadings)) < len(loadings):
        return "an orthogonal rotation with equal loadings: it holds the later factors uncorrelated too."
    if problem.structure.has_composites and not frees_composites(problem) and (plan.fiml or table.groups > 1):
        return "composites_cov='fixed' with groups or FIML. Check the fit with composites_cov='free'."
    return ""


def frees_composites(problem: Problem) -> bool:
    """Whether the covariances among the composites' indicators are estimated."""
    parts = {row.rhs for row in problem.table if row.op == "<~"}
    return any(
        row.free for row in problem.table if row.op == "~~" and row.lhs == row.rhs and row.lhs in parts
    )


def require_translatable(problem: Problem, release: Release) -> None:
    for name in problem.options:
        if name not in PASSED | TRANSLATED | IDLE:
            reason = REFUSED.get(name, "it has no translation into lavaan's terms")
            raise LavaanError(f"lavaan cannot repeat a fit with {name}=: {reason}.")
    if reason := _why_another_model(problem):
        raise LavaanError(f"lavaan cannot repeat {reason}")
    if reason := why_too_old(problem, release):
        raise LavaanError(reason)


def dotted(options: Mapping[str, Any]) -> dict[str, Value]:
    return {name.replace("_", "."): value for name, value in options.items() if value != ()}


def as_given(problem: Problem, *names: str) -> dict[str, Value]:
    """Those of these options that the user gave. For the others lavaan applies its own defaults."""
    return dotted({name: value for name, value in problem.options.items() if name in names})
