"""The solution of a model with efa() blocks."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lavaan_syntax import ParameterTable
from pysemrobust.core.arrays import Floats
from pysemrobust.core.factors import restricted_inverse
from pysemrobust.errors import ModelError
from pysemrobust.estimation.estimate import Starts, free_directions, proper, settle_weights, solve
from pysemrobust.estimation.objective import Objective
from pysemrobust.estimation.optimizer import Solution, minimise
from pysemrobust.estimation.rotation.form import Form, first_guess, triangular
from pysemrobust.estimation.rotation.refusals import require_turnable
from pysemrobust.estimation.rotation.rotated import Rotated, rotated
from pysemrobust.estimation.rotation.sets import (
    FactorSet,
    factor_sets,
    most_factors,
    turn_theta,
)
from pysemrobust.model.constraints import Constraints
from pysemrobust.options.plan import Plan
from pysemrobust.problem import Problem
from pysemrobust.sample.observed import SampleMoments

#: With a factor too many the fit function has several minima, most with an item that is all common variance.
_ATTEMPTS = 6


class Posed(NamedTuple):
    """As much of a problem as is needed here, for a model that is part of another."""

    plan: Plan
    sample: SampleMoments
    table: ParameterTable
    constraints: Constraints | None


def solve_exploratory(
    problem: Problem | Posed,
    whole: Objective,
    averaged: Sequence[str],
    stored: tuple[Floats, bool, int] | None,
    require_df: Callable[[int, int], None],
) -> Rotated:
    """Fit the identified form and rotate it, or take up a stored θ with its convergence and iterations."""
    plan, sample, structure = problem.plan, problem.sample, whole.structure
    sets = factor_sets(problem.table, structure, plan.rotation, [group.label for group in sample.groups])
    require_turnable(problem.table, structure, problem.constraints, sets)
    parameters = structure.size - (problem.constraints.equalities if problem.constraints else 0)
    parameters -= len(
        Form(structure, None, sets, [np.arange(len(each.leader.factors)) for each in sets]).zeros
    )
    _require_items(sets, short=parameters > whole.moments)
    require_df(whole.moments, parameters)
    with np.errstate(all="ignore"):
        found = None if stored is None else _taken_up(problem, whole, sets, stored[0], stored[1])
        form, solution = found or _search(problem, whole, sets, averaged)
        solution = settle_weights(solution, plan, sample, form.constraints)
        if stored is not None:
            solution = replace(solution, iterations=stored[2])
        return rotated(form, solution, sound=_sound(form, solution), stored=stored and stored[0])


def _require_items(sets: Sequence[FactorSet], *, short: bool) -> None:
    """Other variables can make up for a block's lack of items, unless the model is `short` of moments."""
    for each in sets:
        items, factors = each.leader.loadings.shape
        if factors > most_factors(items) and (short or factors >= max(items, 2)):
            raise ModelError(
                f"The efa() block {each.leader.name!r} has too many factors: {items} items identify at most "
                f"{most_factors(items)}, not {factors}. Ask for fewer, or add items."
            )


def _sound(form: Form, solution: Solution) -> bool:
    if not solution.converged:
        return False
    if (basis := free_directions(solution, form.constraints)) is None:
        return solution.state.scoring_inverse is not None
    return restricted_inverse(solution.state.scoring, basis) is not None


def _search(
    problem: Problem | Posed, whole: Objective, sets: Sequence[FactorSet], averaged: Sequence[str]
) -> tuple[Form, Solution]:
    """A proper first solution inside the bounds ends the search. Otherwise the best of several is taken."""
    written = {row.free - 1: row.start for row in problem.table if row.free and row.start is not None}
    limit, tried = problem.plan.max_iterations, list[tuple[Form, Solution]]()
    for attempt in range(_ATTEMPTS):
        anchors, values = first_guess(whole.structure, sets, problem.sample.groups, attempt)
        form = Form(whole.structure, problem.constraints, sets, anchors)
        starts = Starts(
            Objective(form.structure, whole.losses, whole.shares), form.constraints, None, averaged
        )
        starts.given = {
            int(form.number[j]): value for j, value in (written | values).items() if form.number[j] >= 0
        }
        state = starts.state()
        if state is None or (attempt == _ATTEMPTS - 1 and not any(own.converged for _, own in tried)):
            solution = solve(starts, limit)
        else:
            solution = minimise(state, form.constraints, limit)
        tried.append((form, solution))
        bounded = form.constraints is not None and solution.active[form.constraints.equalities :].any()
        if not attempt and not bounded and _sound(form, solution) and proper(solution.state.points):
            return form, solution
    return min(tried, key=lambda pair: (not _sound(*pair), not pair[1].converged, pair[1].state.value))


def _taken_up(
    problem: Problem | Posed, whole: Objective, sets: Sequence[FactorSet], theta: Floats, converged: bool
) -> tuple[Form, Solution] | None:
    """The form's solution that a θ of the table is a rotation of."""
    if (state := whole.at(theta)) is None:
        return None
    anchors, turns = [], []
    for each in sets:
        point, factors = state.points[each.leader.group], each.leader.factors
        loadings, sd = (
            point.values[each.leader.loadings],
            np.sqrt(point.implied.all_cov.diagonal()[each.leader.items]),
        )
        root = np.eye(1)
        if len(factors) > 1:
            root = np.linalg.cholesky(point.implied.sources[np.ix_(factors, factors)])
        turn, own = triangular(np.nan_to_num(loadings @ root / sd[:, None]))
        anchors.append(own)
        turns.append(np.linalg.inv(root @ turn).T)
    form = Form(whole.structure, problem.constraints, sets, anchors)
    unrotated = turn_theta(whole.structure, sets, turns, theta)[form.kept]
    if (start := Objective(form.structure, whole.losses, whole.shares).at(unrotated)) is None:
        return None
    return form, replace(minimise(start, form.constraints, 0), converged=converged)
