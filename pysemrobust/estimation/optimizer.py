"""Fisher scoring with a line search, which turns to Newton's method where scoring is slow.

Steps are found in units that give the information a unit diagonal, so the search does not depend on those of
the data. Where the matrix is singular or the step poor, it is damped as in Levenberg and Marquardt. Under
constraints each step solves a quadratic programme, and is judged by an ℓ1 penalty.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from pysemrobust.core.arrays import Bools, Floats, outer, unit_scale
from pysemrobust.core.blocks import Matrix, rescaled
from pysemrobust.core.factors import Factor, factorise
from pysemrobust.estimation.objective import Objective, State
from pysemrobust.estimation.quadratic import Bounds, bounded_step, constrained_step
from pysemrobust.model.constraints import Constraints

#: The squared length of the last step, under the information. Estimates are then within about
#: 3e-8 √N standard errors of the minimum.
TOLERANCE = 1e-15
#: What is accepted instead when rounding stops all progress.
_STALLED = 1e-11
#: After a shorter step than this, the quadratic model is better than the function's own last digits.
_NEAR = 1e-9
#: Part of a composite's Hessian is by differences, so scoring ends only if this slow, after so many steps.
_WITH_COMPOSITES = 0.3, 15
#: After a step shorter than the first of these, its Hessian serves again while steps shrink by the second.
_SAME_HESSIAN, _CHORD_PROGRESS = 1e-6, 1e-3
_LEAST_DAMPING = 1e-13
#: A step of which less than this share pays is followed by a damped one, with at least `_FIRST_DAMPING`.
_POOR_SHARE, _FIRST_DAMPING = 0.2, 1e-4
#: Damping below the first of these is dropped; beyond the second no step is left.
_SLIGHT_DAMPING, _HOPELESS_DAMPING = 1e-7, 1e10
#: A search has stalled after so many steps that are no shorter than this share of the shortest.
_STALLS, _PROGRESS = 4, 0.9


@dataclass(frozen=True, eq=False)
class Solution:
    """Where the search ended. `active` marks the constraints that hold with equality."""

    state: State
    converged: bool
    iterations: int
    active: Bools
    multipliers: Floats
    last_step: Floats
    #: The Jacobian of any conditions that hold beside the constraints: those of a rotation.
    held: Floats | None = None


@dataclass(frozen=True, eq=False)
class _Step:
    direction: Floats
    length: float  # squared, under the matrix
    multipliers: Floats
    violation: Floats
    feasible: bool


def minimise(start: State, constraints: Constraints | None, limit: int) -> Solution:
    """Search from `start`, for at most `limit` steps."""
    with np.errstate(all="ignore"):
        return _Search(start, constraints).run(limit)


class _Search:
    def __init__(self, start: State, constraints: Constraints | None) -> None:
        self.state, self.constraints = start, constraints
        self.objective: Objective = start.objective
        count = 0 if constraints is None else len(constraints.values(start.theta))
        self.multipliers: Floats = np.zeros(count)
        self.penalty: Floats = np.zeros(count)
        self.damping = 0.0
        self._hessian: tuple[Factor, Floats] | None = None  # the last step's, with its units

    def run(self, limit: int) -> Solution:
        unit, point = self.objective.unit, self.state.points[0]
        slow, wait, reach = point.slow_progress, point.scoring_steps, point.newtons_reach
        if self.objective.structure.has_composites:
            (slow, wait), reach = _WITH_COMPOSITES, 0.0
        previous, best, stalls, newton, converged = np.inf, np.inf, 0, False, False
        direction, iteration, hessians = np.zeros_like(self.state.theta), 0, 0
        for iteration in range(limit + 1):
            step = self._chord_step(previous) if previous < _SAME_HESSIAN * unit else None
            if step is None and newton and (hessians := hessians + 1) <= point.most_hessians:
                step = self._step(newton=True)
            step = step or self._step(newton=False)
            if step is None:
                break
            direction, self.multipliers = step.direction, step.multipliers
            stalls, best = (stalls + 1 if step.length > _PROGRESS * best else 0), min(best, step.length)
            close = step.length < _STALLED * max(unit, abs(self.state.value)) and stalls >= _STALLS
            if step.length < TOLERANCE * unit or close:
                if not self.damping:
                    converged = step.feasible
                    break
                self.damping = 0.0
                continue
            if iteration == limit:
                break
            creeping = iteration >= wait and slow * previous < step.length < 0.1 * unit + self.state.value
            newton = newton or creeping or step.length < reach * unit
            previous, share = step.length, self._advance(step)
            if share < _POOR_SHARE:
                self.damping = max(self.damping * (4 if share else 100), _FIRST_DAMPING)
            elif share == 1:
                self.damping = self.damping / 10 if self.damping > _SLIGHT_DAMPING else 0.0
            if self.damping > _HOPELESS_DAMPING:
                break
        equalities = self.constraints.equalities if self.constraints else 0
        active = (np.arange(len(self.multipliers)) < equalities) | (self.multipliers > 0)
        return Solution(self.state, converged, iteration, active, self.multipliers, direction)

    def _chord_step(self, previous: float) -> _Step | None:
        """A step by the last Hessian, if it is as much shorter than the `previous` as Newton's would be."""
        if self._hessian is None or self.damping:
            return None
        step = self._solved(*self._hessian)
        return step if step.length < _CHORD_PROGRESS * previous else None

    def _solved(self, factor: Factor, scale: Floats) -> _Step:
        gradient = self.state.gradient * scale
        move = -factor.solve(gradient)
        return _Step(move * scale, float(-gradient @ move), self.multipliers, self.multipliers, True)

    def _step(self, *, newton: bool) -> _Step | None:
        """The next step, or None if the matrix is of no use."""
        state, constraints = self.state, self.constraints
        matrix = state.hessian if newton else state.scoring
        # An undamped, unconstrained step is the same in any units, so it needs no information for them.
        scale = unit_scale(matrix if constraints is None and not self.damping else state.scoring)
        if constraints is not None:
            return self._constrained_step(constraints, matrix, state.gradient * scale, scale, newton)
        if (factor := self._factor(rescaled(matrix, scale), newton)) is None:
            return None
        self._hessian = (factor, scale) if newton and not self.damping else None
        return self._solved(factor, scale)

    def _constrained_step(
        self, constraints: Constraints, matrix: Matrix, gradient: Floats, scale: Floats, newton: bool
    ) -> _Step | None:
        theta, pattern, count = self.state.theta, self.objective.structure.pattern, constraints.equalities
        values, jacobian = constraints.written(theta) if pattern.blocked else constraints.at(theta)
        if not (np.isfinite(values).all() and np.isfinite(jacobian).all()):
            return None
        if newton and not constraints.linear:
            matrix = matrix - pattern.total([constraints.curvature(theta, self.multipliers, 1e-5 * scale)])
        size = np.linalg.norm(jacobian * scale, axis=1)
        size[size == 0] = 1.0
        rows, gaps, pulling = jacobian * scale / size[:, None], values / size, self.multipliers > 0
        # Squares of the constraints that hold leave the solution as it is, and fill the flat directions.
        held = rows[(np.arange(len(rows)) < count) | (pulling[: len(rows)] & (np.abs(gaps) < 1e-9))]
        squares = ((np.flatnonzero(row), outer(row[row != 0], row[row != 0])) for row in held)
        matrix, gradient = (
            rescaled(matrix, scale) + pattern.total(squares),
            gradient + gaps[:count] @ rows[:count],
        )
        if pattern.blocked:
            (place, sign), margins = constraints.bounds, constraints.margins(theta)
            bounds = Bounds(place, sign, margins / scale[place], pulling[len(rows) :] | (margins == 0))
            found = bounded_step(
                matrix, partial(self._factor, newton=newton), gradient, (gaps, rows, count), bounds
            )
            if found is None:
                return None
            move, length, multipliers, settled = found
            values, size = np.concatenate([values, margins]), np.concatenate([size, scale[place]])
        elif (factor := self._factor(matrix, newton)) is None:
            return None
        else:
            move, multipliers = constrained_step(factor, gradient, gaps, rows, count)
            length, settled = factor.length(move), True
        feasible = settled and constraints.violation(values / size).max() < 1e-6 * self.objective.unit**0.5
        return _Step(move * scale, length, multipliers / size, constraints.violation(values), bool(feasible))

    def _factor(self, matrix: Matrix, newton: bool) -> Factor | None:
        """The Cholesky factor of the damped matrix. Scoring is damped until it has one."""
        damping = self.damping
        while damping < 1e12:
            factor = factorise(rescaled(matrix, np.ones(len(matrix)), damping) if damping else matrix)
            if factor is not None and factor.least_pivot > _LEAST_DAMPING / 2:
                return factor
            if newton:
                break
            damping = max(100 * damping, _LEAST_DAMPING)
        return None

    def _advance(self, step: _Step) -> float:
        """Move along the step as far as it pays, and return the share of it that was taken."""
        state, constraints = self.state, self.constraints
        owed = 0.0
        if constraints is not None:
            need = 2 * np.abs(step.multipliers)
            self.penalty = np.maximum(need, (self.penalty + need) / 2)
            owed = float(self.penalty @ step.violation)
        merit, slope = state.value + owed, min(float(state.gradient @ step.direction) - owed, 0.0)
        near = step.length < _NEAR * self.objective.unit
        allowance = self.objective.rounding + 1e-14 * abs(merit) + near * 1e-11 * self.objective.unit
        share = 1.0
        while share > 1e-4:
            theta = state.theta + share * step.direction
            if constraints is not None:
                theta = theta.clip(constraints.lower, constraints.upper)
            trial, shrink = self.objective.at(theta), 0.4
            if trial is not None:
                value = trial.value
                if constraints is not None:
                    value += float(self.penalty @ constraints.violation(constraints.values(theta)))
                if value <= merit + 1e-2 * share * slope + allowance:
                    self.state = trial
                    return share
                if np.isfinite(value):
                    shrink = min(max(-slope * share / (2 * (value - merit - slope * share)), 0.2), 0.5)
            share *= shrink
        return 0.0
