"""Gradient projection (Jennrich, 2001, 2002) from a stack of starts at once, with Barzilai–Borwein steps.

A turn T has columns of length 1. It takes the loadings A of uncorrelated factors to A T'⁻¹, of factors with
the correlations T'T.
"""

from typing import NamedTuple

import numpy as np

from pysemrobust.core.arrays import Bools, Floats, transposed
from pysemrobust.estimation.rotation.criteria import Criterion, total

#: A step must improve on the worst of so many before it. Asking more spoils the Barzilai–Borwein lengths.
_MEMORY = 8
#: No step moves a turn further than this, so that a search stays in the valley in which it starts.
_LONGEST_STEP = 0.5
#: Factors whose correlation matrix has a determinant below this power of their number have collapsed.
_COLLAPSED = 1e-2
#: A step this short changes nothing.
_NO_STEP = 1e-17


class Turns(NamedTuple):
    turns: Floats
    values: Floats
    converged: Bools


def nearest_orthogonal(matrices: Floats) -> Floats:
    left, _, right = np.linalg.svd(matrices)
    nearest: Floats = left @ right
    return nearest


def turned(loadings: Floats, turns: Floats) -> Floats:
    return loadings @ transposed(np.linalg.inv(turns))


def _column_products(left: Floats, right: Floats) -> Floats:
    products: Floats = np.einsum("sij,sij->sj", left, right)[:, None]
    return products


def _evaluate(
    criterion: Criterion, loadings: Floats, turns: Floats, orthogonal: bool
) -> tuple[Floats, Floats, Floats]:
    """The values, the gradients by T along the allowed turns, and the lengths of the whole gradients."""
    back = turns if orthogonal else transposed(np.linalg.inv(turns))
    rotated = loadings @ back
    values, gradient = criterion(rotated)
    inner = transposed(gradient) @ rotated
    if orthogonal:
        slope = turns @ (transposed(inner) - inner) / 2
    else:
        slope = -back @ inner
        slope -= turns * _column_products(turns, slope)
    return values, slope, inner


def descend(
    criterion: Criterion, loadings: Floats, starts: Floats, orthogonal: bool, tolerance: float, limit: int
) -> Turns:
    """The minimum below each start. `loadings` is one matrix, or one for each start."""
    count, factors = starts.shape[:2]
    loadings = np.broadcast_to(loadings, (count, *loadings.shape[-2:]))
    values, slope, inner = _evaluate(criterion, loadings, starts, orthogonal)
    found = Turns(starts.copy(), values.copy(), np.zeros(count, dtype=bool))
    # What the gradient is small against. The second term keeps it from vanishing with a perfect structure.
    unit = np.sqrt(total(inner**2)) + np.minimum(total(loadings**2) / factors, 1.0) ** 2 / factors
    live, turns, lengths = np.arange(count), starts, 1 / unit
    recent = np.repeat(values[:, None], _MEMORY, axis=1)
    for iteration in range(limit + 1):
        size = np.sqrt(total(slope**2))
        done = size <= tolerance * unit
        ended = done | ~(lengths * size > _NO_STEP) | (iteration == limit)
        if not orthogonal and (iteration % _MEMORY == 0 or done.any()):
            collapsed = np.linalg.det(turns) ** 2 < _COLLAPSED**factors
            done, ended = done & ~collapsed, ended | collapsed
        if ended.any():
            for whole, part in zip(found, (turns, values, done), strict=True):
                whole[live[ended]] = part[ended]
            if ended.all():
                break
            live, loadings, turns, values, slope, size, lengths, recent, unit = (
                each[~ended] for each in (live, loadings, turns, values, slope, size, lengths, recent, unit)
            )
        lengths = np.minimum(lengths, _LONGEST_STEP / size)
        trial = turns - lengths[:, None, None] * slope
        if orthogonal:
            trial = nearest_orthogonal(trial)
        else:
            trial /= np.sqrt(_column_products(trial, trial))
        new_values, new_slope, _ = _evaluate(criterion, loadings, trial, orthogonal)
        rounding = 1e-14 * (np.abs(values) + unit)
        better = new_values <= recent.max(axis=1) - 1e-4 * lengths * size**2 + rounding
        move, change = trial - turns, new_slope - slope
        bend = total(move * change)
        secant = total(move**2) / bend if iteration % 2 else bend / total(change**2)
        lengths = np.where(better, np.where(bend > 0, secant, 2 * lengths), lengths / 4)
        taken = better[:, None, None]
        turns, slope = np.where(taken, trial, turns), np.where(taken, new_slope, slope)
        values = np.where(better, new_values, values)
        recent[better, iteration % _MEMORY] = values[better]
    return found
