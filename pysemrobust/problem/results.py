"""Which results each special kind of fit has. One that is not listed here is refused by all of them.

A result is a member of `Fit`, `compare`, an entry of `inspect` by its first name, or a call that needs more
than its member does.
"""

import re
from collections.abc import Iterable
from enum import Enum

from pysemrobust.errors import OptionError
from pysemrobust.problem.assembly import Problem


class Special(Enum):
    """A fit may be of several kinds. Each value ends the sentence of a refusal."""

    JOINT = "with likelihood='full'. Fit without it."
    LEVELS = "for a two-level model."
    POOLED = "for a fit that is pooled over imputed data sets. Fit each set by itself to see its own."
    AUXILIARY = "for a fit with auxiliary=."
    TWO_STAGE = "with missing='two.stage' or 'robust.two.stage'. Use 'fiml'."
    SIZED = "for a fit with 'group % w' or group_w_free=True. Fit without it."
    SAM = "for a fit from sam(), as it would take the two steps for one. Use sem()."


JOINT, LEVELS, POOLED, AUXILIARY, TWO_STAGE, SIZED, SAM = Special
RESIDUAL_ERRORS = "residuals() with standard errors"
TOTAL_RELIABILITY = "reliability(total=True)"
OWN_BASELINE = "fit_measures(baseline_model=)"


def entry(name: str) -> str:
    return f"inspect({name!r})"


def _had(by: Iterable[Special], members: str = "", entries: str = "") -> dict[str, frozenset[Special]]:
    return dict.fromkeys([*members.split(), *map(entry, entries.split())], frozenset(by))


#: A joint panel lacks each wave's own matrices, and two levels lack moments of independent rows. A pooled fit
#: has only what is pooled. With auxiliary variables, the model alone is not what was fitted. Two stages lack
#: the rows' likelihood, and `sam` has no one function that its estimates minimise.
HAD_BY = {
    **_had(
        Special,
        "parameter_estimates standardized_solution fit_measures tests vcov r_squared wald implied residuals "
        "summary to_json to_html diagram",
    ),
    **_had(
        (JOINT, LEVELS, POOLED, AUXILIARY, TWO_STAGE),
        "compare inspect",
        "ntotal ordered group ngroups group.label cluster nlevels list npar vcov converged post.check fit "
        "test meanstructure categorical fixed.x parameterization options version",
    ),
    **_had(
        (LEVELS, POOLED, AUXILIARY, TWO_STAGE, SAM),
        "effects simple_slopes johnson_neyman plot_slopes reliability",
    ),
    **_had((POOLED, AUXILIARY, TWO_STAGE, SAM), f"htmt {TOTAL_RELIABILITY}"),
    **_had((LEVELS, AUXILIARY, TWO_STAGE, SAM), "predict"),
    **_had((JOINT, LEVELS, AUXILIARY, TWO_STAGE, SAM), "crosscheck to_lavaan to_r"),
    **_had((JOINT, TWO_STAGE, SAM), "gamma"),
    **_had((JOINT,), "influence robustness"),
    **_had((JOINT, LEVELS), OWN_BASELINE),
    RESIDUAL_ERRORS: frozenset((JOINT, LEVELS, TWO_STAGE)),
    **_had(
        (JOINT, LEVELS, AUXILIARY, TWO_STAGE),
        "modification_indices score_test",
        "mi coef.boot iterations vcov.std.all vcov.std.lv vcov.std.nox vcov.def vcov.def.std.all "
        "vcov.def.std.lv vcov.def.std.nox vcov.def.joint vcov.def.joint.std.all vcov.def.joint.std.lv "
        "vcov.def.joint.std.nox",
    ),
    **_had(
        (JOINT, LEVELS, TWO_STAGE),
        entries="gradient information information.expected information.observed inverted.information",
    ),
    **_had(
        (LEVELS, POOLED, AUXILIARY, TWO_STAGE),
        entries="free partable est se std std.lv std.nox se.std theta theta.cor lambda psi beta nu alpha "
        "sampstat sampstat.std implied resid cov.lv cor.lv mean.lv cov.ov cor.ov mean.ov cov.all cor.all vy "
        "rsquare nobs norig nclusters",
    ),
    **_had((POOLED, AUXILIARY, TWO_STAGE), entries="tau mm.delta mm.gamma th"),
    **_had(
        (LEVELS, AUXILIARY, TWO_STAGE),
        entries="icc case.idx cluster.size cluster.sizes ncluster.size average.cluster.size cluster.id "
        "cluster.idx cluster.label",
    ),
    **_had(
        (AUXILIARY, TWO_STAGE),
        entries="wls.obs wls.est fs.reliability fs.determinacy data empty.idx patterns coverage delta "
        "delta.rownames",
    ),
    **_had((TWO_STAGE,), entries="wls.v gamma"),
    **_had((), entries="loglik.casewise"),
}
#: The groups' sizes are parameters beside θ, so a fit with them lacks only the entries that run over θ.
_OVER_THETA = r"inspect\('(vcov\.|information|inverted|gradient|delta|coef|list|npar)"
HAD_BY = {name: had if re.match(_OVER_THETA, name) else had | {SIZED} for name, had in HAD_BY.items()}
_INSTEAD = {
    (LEVELS, "influence"): " se='jackknife' shows how much single clusters matter.",
    (LEVELS, "robustness"): " Compare the errors of estimator='ML' and 'MLR'.",
    (AUXILIARY, RESIDUAL_ERRORS): " Use type='cor'.",
}


def kinds_of(problem: Problem) -> list[Special]:
    """All but pooling, which no one problem shows."""
    plan = problem.plan
    holds = {
        SAM: problem.call == "sam",
        JOINT: problem.joint is not None,
        LEVELS: plan.two_level,
        SIZED: problem.structure.group_sizes,
        TWO_STAGE: plan.two_stage,
        AUXILIARY: plan.auxiliary and not plan.two_stage,
    }
    return [kind for kind, held in holds.items() if held]


def require_result(name: str, kinds: Iterable[Special]) -> None:
    for kind in kinds:
        if kind not in HAD_BY.get(name, ()):
            what = name if "(" in name else f"{name}()"
            raise OptionError(f"{what} is not available {kind.value}{_INSTEAD.get((kind, name), '')}")
