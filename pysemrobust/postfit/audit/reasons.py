"""Why a normal-theory result is not guaranteed: the restriction at fault, and the mend."""

from collections.abc import Sequence

import numpy as np

from lavaan_syntax import Row
from pysemrobust.core.arrays import Bools, Floats
from pysemrobust.errors import listed
from pysemrobust.fitted import FittedModel
from pysemrobust.inference.theory.components import NEGLIGIBLE, Directions

_EQUAL_ACROSS = "is held equal across"


def _kind(fitted: FittedModel) -> str:
    return "wave" if fitted.plan.subject else "group"


def obstacle_to_all(fitted: FittedModel) -> str:
    """What rules out every guarantee."""
    plan, problem = fitted.plan, fitted.problem
    if problem.joint is not None:
        return "With likelihood='full' the ordinary results hold only for normal data."
    design = {
        "cluster=": plan.cluster,
        "strata=": plan.strata,
        "sampling_weights=": plan.sampling_weights,
        "fpc=": plan.fpc,
        "replicate_weights=": plan.replication,
        "attrition=": problem.remedy,
    }
    if given := [name for name, value in design.items() if value]:
        return f"The ordinary results take no account of {' and '.join(given)}."
    groups = fitted.problem.sample.groups
    if fitted.plan.std_ov or any(
        (np.abs(group.cov.diagonal() - 1) <= 1.01 / group.count).all() and not group.has_rows
        for group in groups
    ):
        return "The ordinary results assume covariances, not correlations. Fit the raw variables."
    if any(group.coverage.min() < 1 - 1e-12 for group in groups):
        return "With missing values the ordinary results hold only for normal data."
    return ""


def fault_of_test(fitted: FittedModel) -> str:
    faults = [each for each in fitted.projection.directions if each.seen.any() and _matters(fitted, each)]
    if not faults or not fitted.asymptotics.df:
        return ""
    texts = list(dict.fromkeys(_restriction(fitted, each, each.seen) for each in faults))
    more = f" (and {len(texts) - 4} more)" if len(texts) > 4 else ""
    text = "; ".join(texts[:4]) + more
    mend = "That makes it depend on the data's distribution. Use the scaled test, or free that"
    if not all(each.means or each.component.fixed or _correlated(fitted, each) for each in faults):
        mend += ", or declare in normal= what is normal"
    return f"{text[0].upper()}{text[1:]}. {mend}."


def _correlated(fitted: FittedModel, directions: Directions) -> bool:
    return fitted.projection.correlated and directions.component.exogenous


def _matters(fitted: FittedModel, directions: Directions) -> bool:
    """Whether Γ can differ along these directions from what normal theory says."""
    return not directions.means or directions.component.fixed or _correlated(fitted, directions)


def faults_of_rows(
    fitted: FittedModel, rows: Sequence[Row], jacobian: Floats, variances: Floats
) -> list[str]:
    projection = fitted.projection
    shares = projection.shares(jacobian, variances)
    loads = shares > NEGLIGIBLE
    fatal = projection.marks(fixed=True) | projection.marks(means=False, normal=False)
    across = (loads @ projection.waves).sum(axis=1) > 1
    faults = []
    for row, share, load, several in zip(rows, shares, loads, across, strict=True):
        if (load & fatal).any():
            directions = projection.directions[int(np.argmax(share * fatal))]
            faults.append(_dependence(fitted, directions, row))
        elif several:
            shared = [
                each
                for each, on in zip(projection.directions, load & projection.waves.any(axis=1), strict=True)
                if on
            ]
            names = listed(list(dict.fromkeys(_members(fitted, each) for each in shared)), 3)
            faults.append(
                f"It draws on {names} in more than one wave, and the ordinary error overlooks that the "
                "waves share subjects."
            )
        else:
            faults.append("")
    return faults


def _members(fitted: FittedModel, directions: Directions) -> str:
    component = directions.component
    names = fitted.asymptotics.structure.groups[component.group].names
    return ("" if component.exogenous else "the residual of ") + listed(
        [names[j] for j in component.members], 4
    )


def _dependence(fitted: FittedModel, directions: Directions, row: Row) -> str:
    component = directions.component
    names = fitted.asymptotics.structure.groups[component.group].names
    members = {names[j] for j in component.members}
    own = row.group == component.group + 1 and row.op in ("~~", "~1") and row.lhs in members
    if component.fixed:
        return (
            f"It depends on {_members(fitted, directions)}, which fixed_latent= declares not sampled, so "
            "both errors are too large. Use se='robust.latent'."
        )
    restricted = _restricted(fitted, directions)
    if own and not restricted.any():
        return "The error of a variance or covariance depends on how heavy the data's tails are."
    if not restricted.any():
        return (
            f"It depends on the variance of {_members(fitted, directions)}, and so on how heavy its "
            "tails are."
        )
    text = _restriction(fitted, directions, restricted)
    mend = "Free that" if directions.seen.any() else "Set the scale by a loading of 1"
    if not component.exogenous and not directions.seen.any():
        mend = f"Free that if the model allows, declare normal={sorted(members)} if that is so"
    return f"{text[0].upper()}{text[1:]}, so heavy tails would spoil it. {mend}, or use the robust error."


def _states(fitted: FittedModel, directions: Directions) -> list[str]:
    """How the model restricts each cell of some directions; "" if it does not."""
    asymptotics, group = fitted.asymptotics, directions.component.group
    model, wanted = asymptotics.structure.groups[group], directions.cells
    cells = zip(model.cells.kind.tolist(), model.cells.row.tolist(), model.cells.column.tolist(), strict=True)
    place = {cell: j for j, cell in enumerate(cells)}
    constrained: set[int] = set()
    if asymptotics.constraints is not None:
        slopes = asymptotics.constraints.at(asymptotics.state.theta)[1][asymptotics.solution.active]
        constrained = set(np.flatnonzero(slopes.any(axis=0)).tolist())
    states = []
    for cell in zip(wanted.kind.tolist(), wanted.row.tolist(), wanted.column.tolist(), strict=True):
        number = int(model.parameter[place[cell]]) if cell in place else -1
        if number < 0:
            states.append(f"is fixed at {model.fixed[place[cell]] if cell in place else 0:g}")
        elif any(other is not model and number in other.parameters for other in asymptotics.structure.groups):
            states.append(f"{_EQUAL_ACROSS} {_kind(fitted)}s")
        elif np.count_nonzero(model.parameter == number) > 1:
            states.append("is held equal to another parameter")
        else:
            states.append("is constrained" if number in constrained else "")
    return states


def _restricted(fitted: FittedModel, directions: Directions) -> Bools:
    return np.array([bool(state) for state in _states(fitted, directions)])


def _restriction(fitted: FittedModel, directions: Directions, chosen: Bools) -> str:
    """The first of the chosen cells, and how it is restricted."""
    states, group = _states(fitted, directions), directions.component.group
    j = int(np.argmax(2 * chosen + np.array([bool(state) for state in states])))
    model = fitted.asymptotics.structure.groups[group]
    first, second = model.names[directions.cells.column[j]], model.names[directions.cells.row[j]]
    residual = "" if directions.component.exogenous else "residual "
    what = (
        f"the {residual}variance of {first}"
        if first == second
        else f"the {residual}covariance of {first} and {second}"
    )
    what = f"the mean of {second}" if directions.means else what
    label = fitted.problem.sample.groups[group].label
    where = f" in {_kind(fitted)} {label}" if label and not states[j].startswith(_EQUAL_ACROSS) else ""
    return f"{what}{where} {states[j] or 'is restricted'}"
