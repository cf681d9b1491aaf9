"""The solution of a problem, and that of its independence model."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pysemrobust.core.arrays import Floats
from pysemrobust.errors import ModelError
from pysemrobust.estimation.estimate import Starts, settle_weights, solve
from pysemrobust.estimation.losses.criteria import build_losses, opening_losses, require_memory
from pysemrobust.estimation.objective import Objective
from pysemrobust.estimation.optimizer import Solution, minimise
from pysemrobust.estimation.rotation.solving import solve_exploratory
from pysemrobust.estimation.start import independence_start
from pysemrobust.model.baseline import independence
from pysemrobust.problem import Problem

#: The baseline starts at or near its solution, whatever limit the user has set for the model.
_BASELINE_STEPS = 250


class Stored(NamedTuple):
    """A solution that was found before."""

    theta: Floats
    converged: bool
    iterations: int


def solve_problem(problem: Problem, stored: Stored | None = None) -> Solution:
    """Solve a problem, or take up its stored solution."""
    plan, constraints, sample = problem.plan, problem.constraints, problem.sample
    require_memory(plan, sample, problem.structure)
    objective = Objective(problem.structure, opening_losses(plan, sample), plan.counts(sample.sizes)[0])
    coding = problem.switches.get("effect_coding")
    averaged = problem.model.latent if coding is True or "loadings" in (coding or ()) else ()
    if any(row.efa for row in problem.table):
        return solve_exploratory(problem, objective, averaged, stored, require_df)
    require_df(objective.moments, problem.structure.size - (constraints.equalities if constraints else 0))
    start = stored and objective.at(stored.theta)
    if stored is None or start is None:
        starts = Starts(objective, constraints, problem.table, averaged)
        if not plan.do_fit and (start := starts.state()) is not None:
            return replace(minimise(start, constraints, 0), converged=False)
        solution = solve(starts, plan.max_iterations, plan.random_starts)
    else:
        solution = replace(minimise(start, constraints, 0), converged=stored.converged)
    solution = settle_weights(solution, plan, sample, constraints)
    if stored is not None:
        solution = replace(solution, iterations=stored.iterations)
    return solution


def require_df(moments: int, parameters: int) -> None:
    if parameters > moments:
        raise ModelError(
            f"The model has {parameters} free parameters and the data give {moments} moments, so it has "
            f"{moments - parameters} degrees of freedom and is not identified. Fix or constrain at least "
            f"{parameters - moments}, or add indicators."
        )


def solve_baseline(problem: Problem, objective: Objective) -> Solution | None:
    """The independence model under the losses of a model's objective, or None if it cannot be fitted."""
    plan, groups = problem.plan, problem.sample.groups
    correlated = problem.switches["fixed_x"] or not plan.conventions.independent_covariates
    covariates = [group.covariates[: None if correlated else 0] for group in groups]
    slopes = plan.conditional or (plan.two_level and plan.ordinal and problem.switches["conditional_x"])
    structure = independence(objective.structure, covariates, slopes=slopes)
    losses = objective.losses
    if plan.dls_fitted:  # lavaan weighs the baseline of DLS by the sample's moments
        plan = replace(plan, dls_fitted=False)
        losses = build_losses(plan, problem.sample)
    start = Objective(structure, losses, objective.shares).at(independence_start(structure, groups))
    if start is None:
        return None
    if all(loss.independence_is_direct for loss in objective.losses):
        return Solution(start, True, 0, np.zeros(0, dtype=bool), np.zeros(0), 0 * start.theta)
    solution = settle_weights(minimise(start, None, _BASELINE_STEPS), plan, problem.sample, None)
    return solution if solution.converged else None
