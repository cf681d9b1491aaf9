"""A fit as a call of lavaan: its model and its data. `estimator` adds how it is estimated."""

import numpy as np

from lavaan_syntax import CALL_DEFAULTS
from pysemrobust.bridge.gaps import MEASURE
from pysemrobust.bridge.r.values import Array
from pysemrobust.bridge.releases import Release
from pysemrobust.bridge.translation import inputs, syntax
from pysemrobust.bridge.translation.call import Call
from pysemrobust.bridge.translation.estimator import add_estimator
from pysemrobust.bridge.translation.kinds import add_kind
from pysemrobust.bridge.translation.options import PASSED, as_given, dotted, require_translatable
from pysemrobust.bridge.translation.standins import restated
from pysemrobust.fitted import FittedModel
from pysemrobust.options.checks import ModelOptions
from pysemrobust.problem import Problem
from pysemrobust.sample.rows.dataset import Dataset

_AUTOMATIC = tuple(CALL_DEFAULTS["lavaan"])
_OF_THE_DATA = ("meanstructure", "fixed_x", "conditional_x", "parameterization")


def translate(fitted: FittedModel, data: Dataset | None, release: Release, *, draws: bool) -> Call:
    """The call that repeats a fit in this release of lavaan. Without `draws` it skips any bootstrap.

    The user's options are passed as they were given, so that lavaan applies its own defaults. Others are
    added only where lavaan lacks an option, or where its releases differ.
    """
    require_translatable(fitted.problem, release)
    call = Call("sem" if fitted.problem.model.from_table else fitted.problem.call, release)
    fitted = restated(call, fitted)
    if call.baseline:
        call.lacks(
            {MEASURE: r"(cfi|tli|nnfi|rni)\.robust"}, "lavaan's robust CFI is another with our baseline."
        )
    problem = fitted.problem
    if problem.data is not None:
        data = problem.data
    _add_model(call, fitted)
    if data is None:
        call.arguments |= inputs.given_moments(problem)
        call.arguments |= as_given(problem, "sample_cov_rescale")
        if problem.plan.mimic == "mplus":  # lavaan would make up means of zero
            call.arguments["meanstructure"] = problem.table.meanstructure
    else:
        _add_rows(call, problem, data)
    if len(problem.sample.groups) > 1 or problem.plan.group is not None:
        call.arguments["group.label"] = tuple(group.label for group in problem.sample.groups)
    call.arguments |= as_given(problem, *PASSED)
    add_estimator(call, fitted, data, draws=draws)
    add_kind(call, fitted)
    call.arguments |= release.always
    if not problem.plan.ordinal:
        call.arguments |= release.for_continuous
    if problem.plan.mimic == "mplus":
        call.arguments |= release.for_mplus
    if call.function == "lavaan" and release.intercept_switches_add_means and not problem.table.meanstructure:
        for name in ("int.ov.free", "int.lv.free"):
            if call.arguments.get(name):
                call.arguments[name] = False
                call.notes.append(
                    f"lavaan {release.name} was told {name}=FALSE, or it would have added means."
                )
    return call


def _add_model(call: Call, fitted: FittedModel) -> None:
    problem = fitted.problem
    switches = dict(problem.switches)
    if reason := call.written_out or _why_written_out(call, fitted):
        call.function = "lavaan"
        call.arguments["model"] = syntax.full_text(problem.table)
        switches["meanstructure"] = problem.table.meanstructure
        call.arguments |= dotted({name: switches[name] for name in _OF_THE_DATA if name in switches})
        call.arguments["group.equal"] = ("none",) if problem.plan.mimic == "mplus" else ("",)
        call.notes.append(f"{reason}, so it was given every parameter written out.")
        return
    call.arguments["model"] = syntax.model_text(problem.model, problem.table.groups)
    call.arguments |= as_given(problem, *ModelOptions.__annotations__)
    for name in call.release.unknown_switches:
        call.arguments.pop(name.replace("_", "."), None)
    if problem.options.get("group_equal") == ():
        call.arguments["group.equal"] = ("none",)
    if problem.model.from_table:
        call.arguments["meanstructure"] = problem.table.meanstructure
    elif problem.call != "lavaan" and any(name in problem.options for name in _AUTOMATIC):
        # cfa(), sem() and growth() of 0.6-14 overrule these switches.
        call.function = "lavaan"
        known = (name for name in _AUTOMATIC if name not in call.release.unknown_switches)
        call.arguments |= dotted({name: switches[name] for name in known})
        call.arguments["meanstructure"] = problem.table.meanstructure


def _why_written_out(call: Call, fitted: FittedModel) -> str:
    """Why lavaan would make another parameter table of the model's text, or ""."""
    problem = fitted.problem
    switches, model = problem.switches, problem.model
    equal = {kind.lower() for kind in switches.get("group_equal") or ()}
    if not all(map(syntax.is_plain, switches.get("group_partial") or ())):
        return "lavaan cannot read a name in group_partial="
    if "means" in equal and switches.get("effect_coding"):
        return "lavaan leaves equal means free under effect coding"
    if problem.plan.ordinal and switches.get("effect_coding"):
        return "lavaan codes the effects of ordinal items otherwise"
    bounded = any(term.modifiers.lower or term.modifiers.upper for term in model.terms)
    if (
        bounded
        and problem.constraints
        and fitted.asymptotics.solution.active[problem.constraints.equalities :].any()
    ):
        return "lavaan's standard errors allow for a bound only if it is an inequality"
    if any(line.op == ":=" and syntax.ROW_NUMBER.search(line.rhs) for line in model.constraints):
        return "lavaan does not know labels such as .p2. in a definition"
    release = call.release
    if unknown := [name for name in release.unknown_switches if switches.get(name)]:
        return f"lavaan {release.name} lacks {unknown[0]}="
    only_thresholds = problem.plan.ordinal and "thresholds" in equal and "intercepts" not in equal
    if release.keeps_intercepts_with_equal_thresholds and only_thresholds:
        return f"With equal thresholds, lavaan {release.name} does not free the later groups' intercepts"
    if release.keeps_markers_fixed and _frees_a_marker(problem):
        return f"lavaan {release.name} keeps a marker fixed although group.partial names it"
    if release.misreads_labels_with_gaps and any("" in term.modifiers.label for term in model.terms):
        return f"lavaan {release.name} misreads a vector of labels with gaps"
    return ""


def _frees_a_marker(problem: Problem) -> bool:
    named = {"".join(name.split()) for name in problem.switches.get("group_partial") or ()}
    fixed = (row for row in problem.table if row.op == "=~" and row.group == 1 and not row.free)
    return any(f"{row.lhs}=~{row.rhs}" in named for row in fixed)


def _add_rows(call: Call, problem: Problem, data: Dataset) -> None:
    call.arguments["data"], call.positions = inputs.rows(problem, data)
    call.arguments |= as_given(problem, "group", "cluster", "sampling_weights", "std_ov")
    if problem.plan.ordinal:
        call.arguments["ordered"] = inputs.ordinal_names(problem)
        if "zero_add" in problem.options:
            call.arguments["zero.add"] = Array(np.array(problem.plan.zero_add))
        if problem.switches["fixed_x"] is False and "fixed_x" in problem.options:
            call.arguments["conditional.x"] = False
    if "missing" in problem.options or problem.plan.mimic == "mplus":
        call.arguments["missing"] = problem.plan.missing
    if problem.plan.weighted:
        call.arguments["sampling.weights.normalization"] = (
            "group" if problem.plan.weights_by_group else "total"
        )
