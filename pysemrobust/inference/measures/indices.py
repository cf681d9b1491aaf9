"""Fit indices that are functions of a chi-square: the RMSEA, and those against a baseline."""

import math

from scipy.special import chndtr, chndtrinc

LEVEL, CLOSE, NOT_CLOSE = 0.90, 0.05, 0.08
_INCREMENTAL = ("cfi", "tli", "nnfi", "rfi", "nfi", "pnfi", "ifi", "rni")


def incremental(stat: float, df: float, base: float, base_df: float) -> dict[str, float]:
    """The indices that compare a model's statistic with its baseline's, with lavaan's edge cases."""
    if math.isnan(stat + df + base + base_df):
        return dict.fromkeys(_INCREMENTAL, math.nan)
    indices = noncentral(stat - df, df, base - base_df, base_df)
    gain = (base - stat) / base if base > 1e-10 else math.nan
    relative = 1 - (stat / df) / (base / base_df) if df and base_df and base > 1e-10 else 1.0
    indices["rfi"] = math.nan if df > base_df else relative
    indices["nfi"] = math.nan if df > base_df else gain if df else 1.0 + 0 * gain
    indices["pnfi"] = df / base_df * gain if base_df else math.nan
    indices["ifi"] = (base - stat) / (base - df) if base > df else 1.0 if base < df else math.nan
    return {name: indices[name] for name in _INCREMENTAL}


def noncentral(excess: float, df: float, base_excess: float, base_df: float) -> dict[str, float]:
    """The indices that need only the two estimates of non-centrality."""
    if math.isnan(excess + base_excess):
        return dict.fromkeys(("cfi", "tli", "nnfi", "rni"), math.nan)
    worst = max(excess, base_excess, 0.0)
    tli = 1 - excess * base_df / (base_excess * df) if df and base_excess else 1.0
    return {
        "cfi": 1 - max(excess, 0.0) / worst if worst > 1e-10 else 1.0,
        "tli": tli,
        "nnfi": tli,
        "rni": 1 - excess / base_excess if abs(base_excess) > 1e-10 else math.nan,
    }


def rmsea(stat: float, df: float, size: float, suffix: str = "") -> dict[str, float]:
    """The RMSEA with its interval and tests. The non-centrality is size × df × RMSEA²."""
    names = ("rmsea", "rmsea.ci.lower", "rmsea.ci.upper", "rmsea.pvalue", "rmsea.notclose.pvalue")
    values = [math.nan] * 5
    if df == 0:
        values[:3] = 0.0, 0.0, 0.0
    elif df > 0 and size > 0 and math.isfinite(stat):
        unit = size * df
        limits = [_noncentrality(stat, df, tail) for tail in ((1 + LEVEL) / 2, (1 - LEVEL) / 2)]
        values = [math.sqrt(max(excess, 0.0) / unit) for excess in (stat - df, *limits)]
        values += [1 - _below(stat, df, unit * CLOSE**2), _below(stat, df, unit * NOT_CLOSE**2)]
    return {name + suffix: value for name, value in zip(names, values, strict=True)}


def _below(stat: float, df: float, noncentrality: float) -> float:
    """P(X < stat). Where the non-centrality is too large for the series, X is normal to many digits."""
    chance = float(chndtr(stat, df, noncentrality)) if noncentrality < 1e8 else math.nan
    if math.isnan(chance):
        return math.erfc((df + noncentrality - stat) / (2 * math.sqrt(df + 2 * noncentrality))) / 2
    return chance


def _noncentrality(stat: float, df: float, chance: float) -> float:
    """The non-centrality at which P(X < stat) is `chance`, or 0 if it is less even there."""
    if _below(stat, df, 0.0) <= chance:
        return 0.0
    found = float(chndtrinc(stat, df, chance)) if stat < 1e7 else math.nan
    if found >= 0 and abs(_below(stat, df, found) - chance) < 1e-7:
        return found
    low, high = 0.0, stat + 10 * math.sqrt(stat) + 50
    while high - low > 1e-10 * high:
        middle = (low + high) / 2
        low, high = (middle, high) if _below(stat, df, middle) > chance else (low, middle)
    return low
