"""Fits that lavaan has no option for, restated as ordinary ones that it can repeat."""

import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from lavaan_syntax import Variables
from pysemrobust.bridge.gaps import ERRORS, INDICES, MEASURE, ROBUST_INDICES, ROBUST_TESTS, SCORE
from pysemrobust.bridge.translation.call import Call
from pysemrobust.fitted import FittedModel
from pysemrobust.postfit.missing.auxiliary import AuxiliaryModel
from pysemrobust.problem import Problem


def side_by_side(fitted: FittedModel) -> FittedModel:
    """A panel's full likelihood as the fit of one wide group, in which `x[1977]` is `x.1977`.

    Any other fit stays as it is.
    """
    if (joint := fitted.problem.joint) is None or joint.data is None:
        return fitted
    variables = joint.table.variables()
    new = _readable([*variables.observed, *variables.latent])

    def renamed(names: Iterable[str]) -> tuple[str, ...]:
        return tuple(new.get(name, name) for name in names)

    rows = (
        row._replace(lhs=new[row.lhs], rhs=new.get(row.rhs, "")) if row.group else row for row in joint.table
    )
    groups = tuple(replace(group, names=renamed(group.names)) for group in joint.sample.groups)
    wide = replace(
        joint,
        plan=replace(joint.plan, subject=None),
        table=replace(joint.table, rows=tuple(rows), _variables=(Variables(*map(renamed, variables)),)),
        sample=replace(joint.sample, groups=groups),
        data=replace(joint.data, names=renamed(joint.data.names)),
        inputs=fitted.problem.inputs,
    )
    return WideModel(wide, fitted.asymptotics, fitted.draws, fitted.notes)


class WideModel(FittedModel):
    """Its table has the waves side by side, and no text of the user's makes it."""


def _readable(names: Iterable[str]) -> dict[str, str]:
    found: dict[str, str] = {}
    for name in names:
        plain = re.sub(r"[^\w.]+", ".", name.removesuffix("]"))
        while plain in found.values():
            plain += "_"
        found[name] = plain
    return found


def restated(call: Call, fitted: FittedModel) -> FittedModel:
    """The fit whose model and rows lavaan is given. `call` learns what that leaves out."""
    if isinstance(fitted, WideModel):
        call.written_out = "lavaan has no likelihood='full'. It fitted the waves side by side by FIML"
        call.lacks(
            INDICES | {SCORE: ".*"}, "The indices and scores of waves side by side are not those by wave."
        )
        call.lacks(ROBUST_INDICES, "Written out, the model has no covariates for the robust indices to omit.")
        if len(fitted.problem.sample.groups[0].covariates) > 1:
            call.baseline = _baseline(fitted.problem)
    elif isinstance(fitted, AuxiliaryModel):
        call.written_out = "lavaan's auxiliary variables are regressed on all the others, as they are here"
        call.hidden, call.baseline = fitted.plan.auxiliary, _baseline(fitted.problem)
        scope = {MEASURE: "npar|[sc]?rmr.*|.?gfi.*|ecvi", SCORE: ".*"}
        call.lacks(
            scope, "lavaan counts the auxiliary variables in these, and here they are the model's own."
        )
        return fitted.joint
    elif fitted.problem.options.get("attrition"):
        call.notes.append("lavaan was given the attrition weights, and did not check them.")
        call.lacks(ERRORS | ROBUST_TESTS, "lavaan cannot allow for attrition weights that were estimated.")
        return replace(fitted, problem=_with_own_weights(fitted.problem))
    return fitted


def _baseline(problem: Problem) -> str:
    """The independence model in which covariates covary, and auxiliary variables keep their parameters."""
    lines, auxiliary = [], problem.plan.auxiliary
    correlated = problem.switches["fixed_x"] or not problem.plan.conventions.independent_covariates
    for number, group in enumerate(problem.sample.groups, 1):
        if len(problem.sample.groups) > 1:
            lines.append(f"group: {number}")
        covariates = [group.names[j] for j in group.covariates if correlated]
        fixed = covariates if problem.switches["fixed_x"] else []
        free = [name for name in (*group.names, *auxiliary) if name not in fixed]
        lines += [f"{name} ~ {' + '.join(group.names)}" for name in auxiliary]
        lines += [f"{name} ~ 1" for name in free]
        for j, name in enumerate(free):
            kin = next((own for own in (covariates, auxiliary) if name in own), [name])
            lines.append(f"{name} ~~ {' + '.join(other for other in free[j:] if other in kin)}")
    return "\n".join(lines)


def _with_own_weights(problem: Problem) -> Problem:
    """The problem with the weights that its groups were fitted by as a column of the data."""
    data, name = problem.data, "attrition.weight"
    assert data is not None
    while name in data.names:
        name += "_"
    weights = np.full(len(data.index), np.nan)
    for group in problem.sample.groups:
        weights[group.positions] = group.weights
    return replace(
        problem,
        data=replace(data, weights=weights, weights_name=name),
        options=problem.options | {"sampling_weights": name},
        plan=replace(problem.plan, sampling_weights=name),
    )
