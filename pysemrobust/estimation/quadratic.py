"""The step that minimises a quadratic under linear constraints."""

import numpy as np

from pysemrobust.core.arrays import Bools, Floats, solve_factored


def constrained_step(
    factor: Floats, gradient: Floats, values: Floats, jacobian: Floats, equalities: int
) -> tuple[Floats, Floats]:
    """The d that minimises ½ d'LL'd + gradient'd, and the constraints' multipliers.

    values + jacobian d is 0 in the first `equalities` rows, and 0 or more in the rest. The dual problem is
    solved by an active set, as in Lawson and Hanson's non-negative least squares.
    """
    free, reach = -solve_factored(factor, gradient), solve_factored(factor, jacobian.T)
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
