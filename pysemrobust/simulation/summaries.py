"""What replications say of an estimator or a test, each figure with its Monte Carlo standard error.

The errors of variances and standard deviations use the replications' own fourth moments, since
estimates and test statistics are often far from normal.
"""

import math

import numpy as np
import pandas as pd

from pysemrobust.core.arrays import Bools, Floats

PARAMETER_FIGURES = ("bias", "sd", "mean_se", "se_ratio", "coverage", "power")
TEST_FIGURES = ("mean", "variance", "rejection")
_UNKNOWN = (math.nan, math.nan)


def parameter_table(estimates: pd.DataFrame, level: float) -> pd.DataFrame:
    """One row for each parameter of each analysis. `estimates` has a row for each replication too."""
    keys, rows = ["analysis", "lhs", "op", "rhs", "group"], []
    if "level" in estimates:
        keys.append("level")
    for key, draws in estimates[np.isfinite(estimates["est"])].groupby(keys, sort=False):
        # Where only some replications have a true value, the others estimate something else under its name.
        if (matched := draws["true"].notna()).any():
            draws = draws[matched]
        est, se, pvalue, lower, upper, true = (
            draws[name].to_numpy(float) for name in ("est", "se", "pvalue", "ci_lower", "ci_upper", "true")
        )
        known = np.isfinite(se)
        figures = (
            _mean(est - true),
            _sd(est),
            _mean(se[known]),
            _se_ratio(se[known], est[known]),
            _rate((lower <= true) & (true <= upper), ~np.isnan(lower + upper + true)),
            _rate(pvalue < 1 - level, ~np.isnan(pvalue)),
        )
        head = (*key, draws["label"].iloc[0], true[0], est.mean())
        rows.append((*head, *np.ravel(figures), len(est), int(known.sum())))
    columns = [*keys, "label", "true", "mean", *_with_errors(PARAMETER_FIGURES), "replications", "with_se"]
    return pd.DataFrame(rows, columns=columns)


def statistic_table(statistics: pd.DataFrame, level: float) -> pd.DataFrame:
    """One row for each test of each analysis, over the replications in which it is defined."""
    keys, rows = ["analysis", "test"], []
    for key, draws in statistics.groupby(keys, sort=False):
        draws = draws[np.isfinite(draws["stat"])]
        stat, df, pvalue = (draws[name].to_numpy(float) for name in ("stat", "df", "pvalue"))
        figures = (_mean(stat), _variance(stat), _rate(pvalue < 1 - level, ~np.isnan(pvalue)))
        rows.append((*key, _mean(df)[0], *np.ravel(figures), len(stat)))
    return pd.DataFrame(rows, columns=[*keys, "df", *_with_errors(TEST_FIGURES), "replications"])


def _with_errors(names: tuple[str, ...]) -> list[str]:
    return [column for name in names for column in (name, f"{name}_mcse")]


def _mean(values: Floats) -> tuple[float, float]:
    if len(values) < 2:
        return (float(values[0]), math.nan) if len(values) else _UNKNOWN
    return float(values.mean()), float(values.std(ddof=1)) / math.sqrt(len(values))


def _variance(values: Floats) -> tuple[float, float]:
    if len(values) < 2:
        return _UNKNOWN
    return _mean((values - values.mean()) ** 2 * len(values) / (len(values) - 1))


def _sd(values: Floats) -> tuple[float, float]:
    variance, error = _variance(values)
    sd = math.sqrt(variance)
    return sd, error / (2 * sd) if sd else 0.0


def _se_ratio(se: Floats, est: Floats) -> tuple[float, float]:
    """mean(se) / sd(est), with the delta method's error, in which the two may be correlated."""
    sd = _sd(est)[0]
    if not sd > 0:
        return _UNKNOWN
    ratio = float(se.mean()) / sd
    return ratio, _mean(se / sd - ratio * ((est - est.mean()) / sd) ** 2 / 2)[1]


def _rate(hits: Bools, known: Bools) -> tuple[float, float]:
    if not known.any():
        return _UNKNOWN
    rate = float(hits[known].mean())
    return rate, math.sqrt(rate * (1 - rate) / known.sum())
