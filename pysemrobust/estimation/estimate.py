"""From starting values to a solution, with further attempts where the first fails."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from lavaan_syntax import ParameterTable
from pysemrobust.core.arrays import Bools, Floats, Ints, cholesky, outer, unit_scale
from pysemrobust.core.factors import Basis, null_basis, restricted_inverse
from pysemrobust.errors import ModelError
from pysemrobust.estimation.dls import solve_dls
from pysemrobust.estimation.losses.base import GroupState
from pysemrobust.estimation.losses.criteria import build_losses, reweighted
from pysemrobust.estimation.losses.likelihood import Likelihood
from pysemrobust.estimation.markers import exchange, has_weak_marker
from pysemrobust.estimation.mirror import mirrored_starts
from pysemrobust.estimation.objective import Objective, State
from pysemrobust.estimation.optimizer import TOLERANCE, Solution, minimise
from pysemrobust.estimation.start import starting_values, with_intercepts
from pysemrobust.model.constraints import Constraints
from pysemrobust.model.structure import COVARIANCE, PATH, Structure
from pysemrobust.options.plan import Plan
from pysemrobust.sample.group import GroupMoments
from pysemrobust.sample.observed import SampleMoments

#: The random starts that are tried, unasked, when every other has failed.
_OWN_SEEDS = 3


class Starts:
    """Feasible starting states for one objective. The user's own starting values come first."""

    def __init__(
        self,
        objective: Objective,
        constraints: Constraints | None,
        table: ParameterTable | None = None,
        averaged: Sequence[str] = (),
    ) -> None:
        self.objective, self.constraints, self.averaged = objective, constraints, averaged
        self.samples = [loss.target.for_start() for loss in objective.losses]
        self.given = {row.free - 1: row.start for row in table or () if row.start is not None and row.free}

    def state(self, *, plain: bool = False, by_marker: bool = False, seed: int | None = None) -> State | None:
        structure, samples = self.objective.structure, self.samples
        given = {} if plain or seed is not None else self.given

        def guess(moments: Sequence[GroupMoments]) -> tuple[Floats, list[Floats]]:
            theta = starting_values(
                structure, moments, averaged=self.averaged, plain=plain, by_marker=by_marker
            )
            if seed is not None:
                rng = np.random.default_rng(seed)
                flips = np.where(_of_kind(structure, PATH) & (rng.random(len(theta)) < 0.1), -1, 1)
                theta *= flips * rng.lognormal(0, 0.5, len(theta))
            theta[list(given)] = list(given.values())
            return with_intercepts(structure, samples, theta) if structure.groups[0].means else (theta, [])

        theta, gaps = guess(samples)
        # Where the means are missed by much, it is S + dd' that the likelihood's covariances fit.
        if isinstance(self.objective.losses[0], Likelihood) and not plain:
            pairs = list(zip(samples, gaps, strict=False))
            if any((gap**2 > sample.cov.diagonal()).any() for sample, gap in pairs):
                theta, _ = guess([replace(sample, cov=sample.cov + outer(gap, gap)) for sample, gap in pairs])
        theta[list(given)] = list(given.values())
        return self._feasible(theta)

    def through_strong_markers(self, state: State, limit: int) -> State | None:
        """The solution with each factor's strongest indicator as its marker, rescaled to the model's own."""
        if (changed := exchange(state)) is None:
            return None
        objective = Objective(changed.structure, self.objective.losses, self.objective.shares)
        if (start := Starts(objective, None).state()) is None:
            return None
        return self._feasible(changed.back(minimise(start, None, limit).state.theta))

    def _feasible(self, theta: Floats) -> State | None:
        """The state at θ, with covariances shrunk and variances raised until there is one."""
        structure, constraints = self.objective.structure, self.constraints
        for attempt in range(12):
            if constraints is not None:
                theta = theta.clip(constraints.lower, constraints.upper)
            if (state := self.objective.at(theta)) is not None:
                if constraints is None or all(np.isfinite(part).all() for part in constraints.written(theta)):
                    return state
                theta = np.where(_of_kind(structure, PATH), np.abs(theta), theta) + 0.01 * (theta == 0)
            variances = _of_kind(structure, COVARIANCE, variances=True)
            theta = np.where(variances, theta * 2.0 ** (attempt > 1), theta)
            theta = np.where(_of_kind(structure, COVARIANCE) & ~variances, theta / 2, theta)
        return None


def _of_kind(structure: Structure, kind: int, *, variances: bool = False) -> Bools:
    found = np.zeros(structure.size, dtype=bool)
    for model in structure.groups:
        cells = model.free_cells
        found[model.free_numbers[cells.variances if variances else cells.kind == kind]] = True
    return found


def solve(starts: Starts, limit: int, random_starts: int = 0) -> Solution:
    """The best solution found.

    A proper first one ends the search; after a failure, other starts are tried. `random_starts` always are.
    """
    constraints = starts.constraints
    tried: list[Solution] = []
    with np.errstate(all="ignore"):
        for state in _attempts(starts, tried, limit):
            if state is not None:
                tried.append(minimise(state, constraints, limit))
                if _settled(tried[-1], constraints) and proper(tried[-1].state.points):
                    break
        for seed in range(_OWN_SEEDS, _OWN_SEEDS + random_starts):
            if (state := starts.state(plain=True, seed=seed)) is not None:
                tried.append(minimise(state, constraints, limit))
    if not tried:
        raise ModelError(
            "No starting values give a positive definite covariance matrix that meets the constraints. "
            "Check the fixed values, and that every variable has a variance (lavaan() adds none by itself)."
        )
    best = tried[0]
    for other in tried[1:]:
        margin = 1e-9 * best.state.objective.unit
        rank = (_settled(other, constraints), other.converged)
        best_rank = (_settled(best, constraints), best.converged)
        if rank > best_rank or (rank == best_rank and other.state.value < best.state.value - margin):
            best = other
    return best


def _attempts(starts: Starts, tried: list[Solution], limit: int) -> Iterator[State | None]:
    first = starts.state()
    weak = first is not None and not starts.given and has_weak_marker(first)
    if first is not None and weak:
        yield starts.through_strong_markers(first, limit)
    yield first
    if first is not None and not weak:
        yield starts.through_strong_markers(first, limit)
    yield starts.state(plain=True)
    yield starts.state(plain=True, by_marker=True)
    yield from mirrored_starts(tried)
    for seed in range(_OWN_SEEDS):
        if (
            any(_settled(solution, starts.constraints) for solution in tried)
            or _same_value(tried)
            or _same_drift(tried)
        ):
            return
        yield starts.state(plain=True, seed=seed)


def _same_drift(tried: Sequence[Solution]) -> bool:
    """Whether every search, of several, crept towards one value that lies at infinity."""
    values = [each.state.value for each in tried]
    return (
        len(tried) > 3 and not any(each.converged for each in tried) and np.ptp(values) < 1e-3 * min(values)
    )


def _same_value(tried: Sequence[Solution]) -> bool:
    """Whether two searches converged to one value, as they do on the ridge of an unidentified model."""
    values = np.sort([each.state.value / each.state.objective.unit for each in tried if each.converged])
    return bool((np.diff(values) < 1e-12).any())


def free_directions(
    solution: Solution, constraints: Constraints | None, *, active: bool = True
) -> "Basis | None":
    """A basis of the directions that keep the equalities, and the `active` inequalities; None if all do."""
    state = solution.state
    pinned: Ints = np.zeros(0, dtype=np.intp)
    rows = np.zeros((0, len(state.theta))) if solution.held is None else solution.held
    if constraints is not None:
        held = solution.active if active else np.arange(len(solution.active)) < constraints.equalities
        if held.any():
            written = len(constraints.functions)
            own = np.nan_to_num(constraints.written(state.theta)[1][held[:written]], posinf=0, neginf=0)
            rows, pinned = np.vstack([rows, own]), constraints.bounds[0][held[written:]]
    if not len(rows) and not len(pinned):
        return None
    return null_basis(state.objective.structure.pattern, rows, pinned, unit_scale(state.scoring))


def _settled(solution: Solution, constraints: Constraints | None) -> bool:
    """Whether the search converged to a point where the model is identified."""
    if not solution.converged:
        return False
    basis = free_directions(solution, constraints)
    if basis is None:
        return solution.state.scoring_inverse is not None
    return restricted_inverse(solution.state.scoring, basis) is not None


def proper(points: Sequence[GroupState]) -> bool:
    """Whether the variances and covariances of all residuals and exogenous variables are possible ones."""
    each = (point.implied.sources for point in points)
    return all(cholesky(own) is not None or cholesky(eased(own)) is not None for own in each)


def eased(sources: Floats) -> Floats:
    """A covariance matrix, or a stack, with its diagonal raised by a hair, so that a singular one passes."""
    raised = sources.copy()
    variances = np.einsum("...ii->...i", raised)
    variances += np.where(variances == 0, 1e-200, 1e-8 * variances)
    return raised


def settle_weights(
    solution: Solution, plan: Plan, observed: SampleMoments, constraints: Constraints | None
) -> Solution:
    """Refit under the weights that the solution implies, until they stop changing."""
    if plan.dls_fitted:
        return solve_dls(solution, plan, observed, constraints)
    if not reweighted(plan, observed):
        return solution
    iterations = solution.iterations
    for _ in range(100):
        state = solution.state
        fitted = [(point.implied.mean, point.implied.cov) for point in state.points]
        if not solution.converged or any(cholesky(cov) is None for _, cov in fitted):
            break
        objective = Objective(
            state.objective.structure, build_losses(plan, observed, fitted), state.objective.shares
        )
        if (start := objective.at(state.theta)) is None:
            break
        solution = minimise(start, constraints, plan.max_iterations)
        iterations += solution.iterations
        move = solution.state.theta - state.theta
        if move @ (start.scoring @ move) < TOLERANCE * objective.unit:
            return replace(solution, iterations=iterations)
    return replace(solution, converged=False, iterations=iterations)
