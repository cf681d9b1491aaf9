"""What two levels, rotations, composites, two steps and two stages add to a call of lavaan."""

import numpy as np

from pysemrobust.bridge.gaps import ERRORS, MEASURE
from pysemrobust.bridge.r.values import Array, Value
from pysemrobust.bridge.translation.call import Call
from pysemrobust.bridge.translation.options import as_given, dotted, frees_composites
from pysemrobust.bridge.translation.two_steps import add_two_steps
from pysemrobust.fitted import FittedModel
from pysemrobust.options.rotation import Grids
from pysemrobust.postfit.twostep.model import TwoStepModel
from pysemrobust.problem import Problem


def add_kind(call: Call, fitted: FittedModel) -> None:
    problem = fitted.problem
    if problem.plan.two_level:
        call.arguments |= call.release.for_levels
    if problem.plan.two_stage and problem.plan.auxiliary:
        call.arguments["aux"] = problem.plan.auxiliary
        call.hidden = problem.plan.auxiliary
    if any(row.efa for row in problem.table):
        _rotation(call, problem)
    if problem.structure.has_composites:
        _composites(call, problem)
    if isinstance(fitted, TwoStepModel):
        add_two_steps(call, fitted)
    if problem.structure.group_sizes:
        call.arguments["group.w.free"] = True
        call.lacks({MEASURE: ".?gfi|wrmr"}, "lavaan counts the groups' sizes among these measures' moments.")
    if problem.plan.correlation:
        call.arguments |= as_given(problem, "correlation") | {"estimator": problem.plan.weight.upper()}
    if problem.plan.weight == "dls":
        source = "model" if problem.plan.dls_fitted else "sample"
        call.arguments["estimator.args"] = {"dls.a": problem.plan.dls_share, "dls.GammaNT": source}
    if "optim_bounds" in problem.options:
        call.arguments["optim.bounds"] = _bound_settings(problem)
    if problem.plan.monte_carlo:
        drawn = r"\S+ :="
        call.lacks(dict.fromkeys(ERRORS, drawn), "Monte Carlo errors depend on draws that R cannot repeat.")
    if problem.options.get("allow_empty_cell"):
        call.notes.append("lavaan was given the categories as they are after allow_empty_cell= merged them.")
    if not problem.plan.do_fit:
        call.arguments["do.fit"] = False
        call.notes.append("lavaan stops at its own starting values, which are not those of this fit.")


def _bound_settings(problem: Problem) -> Value:
    settings = dict(problem.options["optim_bounds"])
    for name in ("lower_factor", "upper_factor"):
        if factors := settings.pop(name, ()):
            settings[name] = Array(np.array(factors, dtype=float))
    return dotted(settings)


def _rotation(call: Call, problem: Problem) -> None:
    rotation = problem.plan.rotation
    settings: dict[str, Value] = dict(problem.options.get("rotation_args", {}))
    settings["orthogonal"] = rotation.orthogonal
    for name, grids in (("target", rotation.target), ("target_mask", rotation.mask)):
        if grids:
            settings[name] = _matrices(grids)
    call.arguments |= as_given(problem, "rotation") | {"rotation.args": settings}
    if call.function == "lavaan":
        call.arguments["auto.efa"] = True
    if rotation.method == "promax":
        scope = ERRORS | {MEASURE: r"npar|aic|bic2?|ecvi|scaling\.factor\.h0"}
        call.lacks(scope, "After promax lavaan has no standard errors, and counts too many parameters.")


def _matrices(grids: Grids) -> Value:
    matrices: dict[str, Value] = {str(owner): Array(np.array(grid)) for owner, grid in grids}
    owner = grids[0][0]
    if owner is None:
        return matrices["None"]
    return matrices if isinstance(owner, str) else list(matrices.values())


def _composites(call: Call, problem: Problem) -> None:
    free = frees_composites(problem)
    if free and "composites_cov" not in problem.options:
        call.notes.append("lavaan was told composites.cov='free', which robust errors and tests need.")
    call.arguments["composites.cov"] = "free" if free else "fixed"
