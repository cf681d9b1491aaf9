"""The step that minimises a quadratic under linear constraints."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pysemrobust.core.arrays import Bools, Floats, Ints
from pysemrobust.core.blocks import Matrix, rescaled
from pysemrobust.core.factors import Factor

#: The guess at the bounds that hold is nearly always right after two or three corrections.
_EXCHANGES = 12


def constrained_step(
    factor: Factor, gradient: Floats, values: Floats, jacobian: Floats, equalities: int
) -> tuple[Floats, Floats]:
    """The d that minimises ½ d'Md + gradient'd, and the constraints' multipliers.

    values + jacobian d is 0 in the first `equalities` rows, and 0 or more in the rest. The dual problem is
    solved by an active set, as in Lawson and Hanson's non-negative least squares.
    """
    if not len(values):
        return -factor.solve(gradient), values
    free, reach = -factor.solve(gradient), factor.solve(jacobian.T)
    dual = jacobian @ reach
    scale = np.where(dual.diagonal() > 0, dual.diagonal(), 1.0) ** -0.5
    dual, slack = dual * scale * scale[:, None], (values + jacobian @ free) * scale
    signed = np.arange(len(values)) >= equalities
    active = ~signed
    multipliers: Floats = np.zeros(len(values))
    for _ in range(3 * len(values) + 3):
        trial = _solve_active(dual, slack, active)
        blocking = active & signed & (trial < 0)
        if blocking.any():
            shares = multipliers[blocking] / (multipliers[blocking] - trial[blocking])
            multipliers += shares.min() * (trial - multipliers)
            leaving = np.flatnonzero(blocking)[shares.argmin()]
            active[leaving], multipliers[leaving] = False, 0.0
            continue
        multipliers = trial
        left = np.where(active, 0.0, slack + dual @ multipliers)
        if left.min() >= -1e-13:
            break
        active[left.argmin()] = True
    multipliers *= scale
    return free + reach @ multipliers, multipliers


def _solve_active(dual: Floats, slack: Floats, active: Bools) -> Floats:
    multipliers = np.zeros(len(slack))
    if active.any():
        multipliers[active] = np.linalg.lstsq(dual[np.ix_(active, active)], -slack[active], rcond=1e-13)[0]
    return multipliers


class Bounds(NamedTuple):
    """gap + sign × d[place] ≥ 0. `held` is a guess at which of them will hold with equality."""

    place: Ints
    sign: Floats
    gap: Floats
    held: Bools


class BoundedStep(NamedTuple):
    move: Floats
    length: float
    multipliers: Floats
    settled: bool


def bounded_step(
    matrix: Matrix,
    factorise: Callable[[Matrix], Factor | None],
    gradient: Floats,
    written: tuple[Floats, Floats, int],
    bounds: Bounds,
) -> BoundedStep | None:
    """`constrained_step` with very many bounds, which are held by taking their parameters out of the matrix.

    That keeps its blocks. All bounds that are broken, or pull the wrong way, change sides at once.
    """
    (values, jacobian, equalities), (place, sign, gap, held) = written, bounds
    for _ in range(_EXCHANGES):
        move, loose = np.zeros(len(gradient)), np.ones(len(gradient))
        move[place[held]], loose[place[held]] = -(sign * gap)[held], 0.0
        if (factor := factorise(rescaled(matrix, loose, 1 - loose))) is None:
            return None
        pull = (gradient + matrix @ move) * loose
        step, multipliers = constrained_step(
            factor, pull, values + jacobian @ move, jacobian * loose, equalities
        )
        move += step
        length = factor.length(move)
        forces = sign * (gradient + matrix @ move - multipliers @ jacobian)[place] * held
        before, held = held, np.where(held, forces > 0, gap + sign * move[place] < -1e-13)
        if settled := np.array_equal(before, held):
            break
    return BoundedStep(move, length, np.concatenate([multipliers, forces.clip(min=0)]), settled)
