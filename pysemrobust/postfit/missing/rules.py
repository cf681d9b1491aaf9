"""The rules that combine M imputations. `complete` is the degrees of freedom without missing values."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import chdtrc, chdtri, fdtrc

from pysemrobust.core.arrays import Floats


def barnard_rubin(share: Any, sets: int, complete: Any) -> Any:
    """Barnard and Rubin's (1999) degrees of freedom, where `share` of the variance is due to imputing."""
    return 1 / (share**2 / (sets - 1) + 1 / _observed_df(share, complete))


def _observed_df(share: Any, complete: Any) -> Any:
    return (1 - 2 / (complete + 3)) * complete * (1 - share)


def missing_information(share: Floats, df: Floats) -> Floats:
    """Rubin (1987), (3.1.10)."""
    return share + (1 - share) * 2 / (df + 3)


@dataclass(frozen=True)
class Pooled:
    """A statistic on the scale of a chi-square: `stat`/`df` is an F on `df` and `df2` degrees of freedom.

    `increase` is the mean relative increase in variance that is due to the missing values.
    """

    stat: float
    df: float
    df2: float
    increase: float

    @property
    def pvalue(self) -> float:
        if self.df2 > _ENDLESS:
            return float(chdtrc(self.df, self.stat))
        return float(fdtrc(self.df, self.df2, self.stat / self.df))


#: With more degrees of freedom than this, an F is a chi-square to more digits than its own series keeps.
_ENDLESS = 1e9


def d1_df(increase: float, df: int, sets: int, complete: float) -> float:
    """The denominator's degrees of freedom of a Wald test: Reiter's (2007).

    Where those are undefined, Li, Raghunathan and Rubin's (1991) are combined with the observed data's as
    Barnard and Rubin's are. For one constraint they are Barnard and Rubin's own.
    """
    t, share = df * (sets - 1), increase / (1 + increase)
    if df == 1:
        return float(barnard_rubin(share, sets, complete))
    a = increase * t / (t - 2) if t > 4 else math.inf
    low, high = (_observed_df(0.0, complete) - times * (1 + a) for times in (4, 2))
    if low > 0:
        terms = high / ((1 + a) ** 2 * low) + 8 * high / ((1 + a) * low**2) + 4 / ((1 + a) * low)
        terms += 4 / (low * high) + 16 * high / low**3 + 8 / low**2
        return float(4 + 1 / (1 / low + a**2 * terms / (t - 4)))
    large = math.inf
    if increase and t > 4:
        large = 4 + (t - 4) * (1 + (1 - 2 / t) / increase) ** 2
    elif increase:
        large = t * (1 + 1 / df) / (2 * share**2)
    return float(1 / (1 / large + 1 / _observed_df(share, complete)))


#: A p-value that is this near to its statistic's chi-square tail is that tail.
_SAME = 1e-6


def as_chi_square(stat: float, df: float, pvalue: float) -> float:
    """The statistic; or, if it is referred to another law, the chi-square with its p-value."""
    same = float(chdtri(df, pvalue))
    return same if 0 < pvalue < 1 - _SAME and not math.isclose(same, stat, rel_tol=_SAME) else stat


def d2(stats: Floats, df: float) -> Pooled:
    """Li, Meng, Raghunathan and Rubin (1991), from the sets' chi-squares alone."""
    sets, stats = len(stats), np.maximum(stats, 0.0)
    increase = (1 + 1 / sets) * float(np.sqrt(stats).var(ddof=1))
    stat = (float(stats.mean()) - df * increase * (sets + 1) / (sets - 1)) / (1 + increase)
    return Pooled(max(stat, 0.0), df, _df2(df ** (-3 / sets) * (sets - 1), increase), increase)


def d4(stats: Floats, stacked: float, df: float) -> Pooled:
    """Chan and Meng (2022), from the sets' likelihood ratios and that of the sets `stacked`, divided by M."""
    sets = len(stats)
    increase = max((sets + 1) / (df * (sets - 1)) * (float(stats.mean()) - stacked), 0.0)
    return Pooled(max(stacked, 0.0) / (1 + increase), df, _df2(df * (sets - 1), increase), increase)


def _df2(least: float, increase: float) -> float:
    return least * (1 + 1 / increase) ** 2 if increase > 1 / _ENDLESS else math.inf
