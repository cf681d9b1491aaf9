"""Standard errors and confidence limits from bootstrap draws."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from pysemrobust.core.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Limits:
    """`extreme` marks where a limit lies beyond the draws, and is the most extreme of them instead."""

    se: Floats
    lower: Floats
    upper: Floats
    extreme: Bools


def limits(draws: Floats, estimates: Floats, level: float, how: str) -> Limits:
    """Summarise each column of `draws` over its finite values, of which there must be two or more."""
    finite = np.isfinite(draws)
    draws, count = np.where(finite, draws, np.nan), finite.sum(axis=0)
    se = np.nanstd(draws, axis=0)
    z = ndtri((1 + level) / 2) * np.array([[-1.0], [1.0]]) * np.ones(len(estimates))
    if how == "norm":
        lower, upper = 2 * estimates - np.nanmean(draws, axis=0) + z * se
        return Limits(se, lower, upper, np.zeros(len(se), dtype=bool))
    if how == "bca.simple":
        z += 2 * ndtri((draws < estimates).sum(axis=0) / count)
    (lower, upper), extreme = _quantiles(np.sort(draws, axis=0), count, z)
    if how == "basic":
        lower, upper = 2 * estimates - upper, 2 * estimates - lower
    return Limits(se, lower, upper, extreme[0] | extreme[1])


def _quantiles(ordered: Floats, count: Ints, z: Floats) -> tuple[Floats, Bools]:
    """The k-th of R draws stands at the probability k/(R + 1). Between two, the normal scale interpolates."""
    rank = (count + 1) * ndtr(z)
    below = np.floor(rank).clip(1, count - 1).astype(np.intp)
    start, end = ndtri(below / (count + 1)), ndtri((below + 1) / (count + 1))
    low, high = np.take_along_axis(ordered, below - 1, axis=0), np.take_along_axis(ordered, below, axis=0)
    share = ((z - start) / (end - start)).clip(0, 1)
    return low + share * (high - low), (rank < 1 - 1e-9) | (rank > count + 1e-9)
