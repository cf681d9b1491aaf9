"""Intervals that keep their level with few units.

The jackknife's variance is itself uncertain, the more so where a few units carry it. So each quantity has
Satterthwaite's degrees of freedom, from the fourth powers of its deviations. Variances and correlations get
their interval on a scale without bounds, and products theirs from the quantiles of their distribution.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from scipy.special import expit, logit, ndtr, ndtri, stdtr, stdtrit

from pysemrobust.core.arrays import Floats, Ints, generalized_inverse, outer, square_root, unit_scale
from pysemrobust.inference.quantities import Curve, Quantities, Range
from pysemrobust.inference.uncertainty import Facts, hotelling, refuse_interval, symmetric
from pysemrobust.resampling.replicates import ReplicateUncertainty
from pysemrobust.resampling.schemes import UnitScheme

#: The quasi-random draws of a Monte Carlo interval, and the normal deviate up to which they give quantiles.
_DRAWS, _REACH = 4096, 2.8


class SmallSampleUncertainty(ReplicateUncertainty):
    scheme: UnitScheme

    def infer(self, found: Quantities, level: float, interval: str | None = None) -> dict[str, Any]:
        refuse_interval(interval)
        scheme = self.scheme
        # Each group's variance is estimated apart. Strata are too small for that, and count as one.
        pools = scheme.pools if scheme.design.strata_count is None else 0 * scheme.pools
        squares, fourths = np.zeros((pools.max() + 1, len(found.values))), np.zeros(len(found.values))
        for numbers, deviations in self.of(found):
            terms = deviations**2
            fourths += np.einsum("fn,fn->f", terms, terms)
            for pool in np.unique(pools[numbers]):
                squares[pool] += terms[:, pools[numbers] == pool].sum(axis=1)
        se = np.sqrt(found.cleared(squares.sum(axis=0)))
        columns = symmetric(found.values, se, level, self._freedom(squares, fourths, np.bincount(pools)))
        return shaped(found, columns, level, self.joint)

    def _freedom(self, squares: Floats, fourths: Floats, sizes: Ints) -> Floats:
        """2 v² / Var(v), and no more than Welch's for groups, or the design's."""
        assert self.df is not None
        total, sizes = squares.sum(axis=0), sizes[:, None]
        with np.errstate(all="ignore"):
            spread = (fourths - (squares**2 / sizes).sum(axis=0)).clip(min=0)
            welch = total**2 / (squares**2 / np.maximum(sizes - 1, 1)).sum(axis=0)
            found: Floats = np.fmin(2 * total**2 / spread * self.df / sizes.sum(), np.fmin(welch, self.df))
        return found.clip(min=1.0)

    def wald(self, stat: float, df: int, jacobian: Floats) -> dict[str, float]:
        """The same degrees of freedom for several functions at once, as in Tipton and Pustejovsky (2015)."""
        assert self.df is not None
        root = square_root(generalized_inverse(self.joint(jacobian))[0])
        fourths = sum((((root.T @ own) ** 2).sum(axis=0) ** 2).sum() for _, own in self.deviations(jacobian))
        spread = fourths - df / self.steps.count
        freedom = df * (df + 1) / spread * self.df / self.steps.count if spread > 0 else np.inf
        return hotelling(stat, df, float(max(min(freedom, self.df), min(df, self.df))))

    def facts(self) -> Facts:
        return [
            ("Replicates", self.scheme.name),
            ("Intervals and tests of parameters", f"t on Satterthwaite's df, at most {self.df:g}"),
        ]


def shaped(
    found: Quantities, columns: dict[str, Any], level: float, joint: Callable[[Floats], Floats]
) -> dict[str, Any]:
    """Symmetric t intervals, changed to suit bounded values and products. `joint` is `Uncertainty.joint`."""
    lower, upper = _within_ranges(found, columns["ci_upper"] - found.values)
    columns = columns | {"ci_lower": lower, "ci_upper": upper}
    if found.curve is not None:
        _by_quantiles(found.curve, joint(found.curve.jacobian), found.values, columns, level)
    return columns


def _by_quantiles(curve: Curve, cov: Floats, values: Floats, columns: dict[str, Any], level: float) -> None:
    """The Monte Carlo interval (MacKinnon, Lockwood and Williams, 2004), at the tails that t asks for."""
    if not np.isfinite(cov).all():
        return
    draws = curve.function(curve.inputs + _normal_draws(len(cov)) @ _symmetric_root(cov))
    for row, own in zip(curve.rows.tolist(), draws.T, strict=True):
        if not columns["se"][row] > 0 or np.isfinite(own).mean() < 0.95 or not np.ptp(own[np.isfinite(own)]):
            continue
        df = columns["df"][row]
        deviates, quantiles = _quantile_curve(own[np.isfinite(own)], values[row])
        t = stdtrit(df, (1 + level) / 2)
        columns["ci_lower"][row], columns["ci_upper"][row] = np.interp([-t, t], deviates, quantiles)
        columns["pvalue"][row] = 2 * stdtr(df, -abs(np.interp(0.0, quantiles, deviates)))


def _within_ranges(found: Quantities, half: Floats) -> tuple[Floats, Floats]:
    """The limits, with a variance's on the log scale and a share's or a correlation's on the logit scale.

    Near a bound such a scale would hide how uncertain the value is, and so gives way to the plain one.
    """
    values = found.values
    lower, upper = values - half, values + half
    with np.errstate(all="ignore"):
        positive = (found.ranges == Range.POSITIVE) & (half > 0)
        base = np.maximum(values, half)
        lower = np.where(positive & (values > 0), values * np.exp(-half / values), lower)
        upper = np.where(positive, values + base * np.expm1(half / base), upper)
        for kind, least in ((Range.SHARE, 0.0), (Range.CORRELATION, -1.0)):
            own, width = (found.ranges == kind) & (half > 0) & (least < values) & (values < 1), 1 - least
            share = (values - least) / width
            reach, inside = half / (width * share * (1 - share)), (lower > least) & (upper < 1)
            low, high = (least + width * expit(logit(share) + sign * reach) for sign in (-1, 1))
            lower = np.where(own, np.where(inside, low, np.maximum(lower, least)), lower)
            upper = np.where(own, np.where(inside, high, np.minimum(upper, 1.0)), upper)
    return lower, upper


def _quantile_curve(draws: Floats, value: float) -> tuple[Floats, Floats]:
    """Normal deviates and the draws' quantiles at them, carried on in a straight line beyond the draws."""
    deviates = np.linspace(-_REACH, _REACH, 113)
    quantiles, far = np.quantile(draws, ndtr(deviates)), 1e6
    centre = np.clip(value, quantiles[1], quantiles[-2])
    ends = centre + far * (quantiles[[0, -1]] - centre)
    return np.r_[-far * _REACH, deviates, far * _REACH], np.r_[ends[0], quantiles, ends[1]]


def _symmetric_root(cov: Floats) -> Floats:
    """R with R'R = cov, which changes with the units as the variables do."""
    scale = unit_scale(cov)
    values, vectors = np.linalg.eigh(cov * outer(scale, scale))
    root: Floats = (vectors * np.sqrt(values.clip(min=0))) @ vectors.T / scale
    return root


@cache
def _normal_draws(size: int) -> Floats:
    """The same evenly spread points every time, in mirrored pairs: multiples of the roots of the primes."""
    sieve = np.ones(12 * size + 30, dtype=bool)
    for number in range(2, int(len(sieve) ** 0.5) + 1):
        sieve[2 * number :: number] = False
    roots = np.sqrt(np.flatnonzero(sieve)[2 : 2 + size])
    half = ndtri(np.arange(1, _DRAWS // 2 + 1)[:, None] * roots % 1)
    if 4 * size < len(half):  # give them exactly the unit covariance matrix
        half = half @ np.linalg.inv(np.linalg.cholesky(half.T @ half / len(half))).T
    return np.vstack([half, -half])
