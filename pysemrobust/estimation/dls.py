"""Distributionally weighted least squares, with the normal-theory part of its weight at the fitted moments.

The estimates solve Δ'V(θ)(s − σ) = 0, which in general is no function's gradient. Where a model misfits,
whole fits under one weight after another swing ever wider. So each weight is used for a part of one step.
"""

from dataclasses import replace

from pysemrobust.core.arrays import cholesky
from pysemrobust.estimation.losses.criteria import build_losses
from pysemrobust.estimation.objective import Objective, State
from pysemrobust.estimation.optimizer import Solution, minimise
from pysemrobust.model.constraints import Constraints
from pysemrobust.options.plan import Plan
from pysemrobust.sample.observed import SampleMoments

#: The least share of a step that is taken.
_LEAST_SHARE = 0.02


def solve_dls(
    first: Solution, plan: Plan, observed: SampleMoments, constraints: Constraints | None
) -> Solution:
    """From ML's solution, which is that of DLS too if the weight is all normal theory and the means fit."""
    if (state := _own_weight(first.state, plan, observed)) is None:
        return replace(first, converged=False)
    solution, share, steps = minimise(state, constraints, 0), 0.5, 0
    while first.converged and not solution.converged and steps < plan.max_iterations:
        step, state, steps = solution.last_step, solution.state, steps + 1
        moved = _own_weight(state.objective.at(state.theta + share * step), plan, observed)
        if moved is None:
            share /= 2
            continue
        solution = minimise(moved, constraints, 0)
        # Aitken's rule: the share that would have left the shortest next step.
        change = step - solution.last_step
        weighted = moved.scoring @ change
        best = share * float(step @ weighted) / max(float(change @ weighted), 1e-300)
        share = min(max(best, _LEAST_SHARE), 1.0) if best > 0 else 1.0
    return replace(
        solution, converged=first.converged and solution.converged, iterations=first.iterations + steps
    )


def _own_weight(state: State | None, plan: Plan, observed: SampleMoments) -> State | None:
    """The same θ under the weight that it implies, if it implies one."""
    if state is None or any(cholesky(point.implied.cov) is None for point in state.points):
        return None
    fitted = [(point.implied.mean, point.implied.cov) for point in state.points]
    losses = build_losses(plan, observed, fitted)
    return Objective(state.objective.structure, losses, state.objective.shares).at(state.theta)
