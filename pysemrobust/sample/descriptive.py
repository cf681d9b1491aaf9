"""Descriptive statistics of rows, which are (variables, cases) with NaN for a missing value."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import chdtrc, ndtr

from pysemrobust.core.arrays import Bools, Floats, blocks, invert_regular
from pysemrobust.sample.group import row_moments
from pysemrobust.sample.ordinal import latent_moments
from pysemrobust.sample.patterns import Patterns


def univariate(rows: Floats, weights: Floats | None, names: Sequence[str]) -> pd.DataFrame:
    """Each variable from the values that it has. The kurtosis is the excess over a normal one's 3."""
    columns = ["n", "missing", "mean", "sd", "min", "max", "skewness", "kurtosis"]
    records = []
    for values in rows:
        seen = ~np.isnan(values)
        own = np.ones(seen.sum()) if weights is None else weights[seen]
        found = _shape(values[seen][own > 0], own[own > 0]) if own.any() else [np.nan] * 6
        records.append([len(own), len(values) - len(own), *found])
    return pd.DataFrame(records, index=pd.Index(names, name="variable"), columns=columns)


def _shape(values: Floats, weights: Floats) -> list[float]:
    low, high, count = values.min(), values.max(), len(values)
    if low == high:
        return [low, 0.0 if count > 1 else np.nan, low, high, np.nan, np.nan]
    shares = weights / weights.sum()
    mean = shares @ values
    variance = shares @ (values - mean) ** 2
    z = (values - mean) / np.sqrt(variance)
    sd = np.sqrt(variance * count / (count - 1))
    return [mean, sd, low, high, shares @ (z * z * z), shares @ (z * z) ** 2 - 3]


def _pairwise(rows: Floats, weights: Floats | None) -> tuple[Floats, Floats, Floats]:
    """For each pair, from the cases that have both: their number, the covariance and the first's variance."""
    seen = 1.0 * ~np.isnan(rows)
    # About one of its own values, a constant is exactly zero.
    values = np.nan_to_num(rows - rows[np.arange(len(rows)), seen.argmax(axis=1), None])
    weighted = seen if weights is None else seen * weights
    sizes = weighted @ seen.T
    means, squares = (weighted * values) @ seen.T / sizes, (weighted * values**2) @ seen.T / sizes
    variances = np.where(squares - means**2 > 1e-12 * squares, squares - means**2, np.nan)
    return seen @ seen.T, (weighted * values) @ values.T / sizes - means * means.T, variances


def pairwise_covariance(rows: Floats, weights: Floats | None) -> Floats:
    """Each covariance from the n cases that have both variables, with divisor n − 1."""
    counts, cov, _ = _pairwise(rows, weights)
    return cov * counts / (counts - 1)


def pairwise_correlation(rows: Floats, weights: Floats | None) -> Floats:
    _, cov, variances = _pairwise(rows, weights)
    cor: Floats = np.clip(cov / np.sqrt(variances * variances.T), -1, 1)
    return cor


def latent_correlation(
    rows: Floats, weights: Floats | None, ordinal: Bools, names: Sequence[str]
) -> tuple[Floats, Sequence[str]]:
    """Polychoric and polyserial correlations where a variable is `ordinal`, else Pearson's; and notes."""
    cor = pairwise_correlation(rows, weights)
    varied = np.flatnonzero(np.isfinite(cor.diagonal()))
    if not ordinal[varied].any() or len(varied) < 2:
        return cor, ()
    relative = None
    if weights is not None:
        rows, weights = rows[:, weights > 0], weights[weights > 0]
        relative = (weights / weights.mean()).astype(np.float64)
    coded, categories = rows[varied].astype(np.float64), np.zeros(len(varied), dtype=np.intp)
    for j in np.flatnonzero(ordinal[varied]):
        seen = ~np.isnan(coded[j])
        values, coded[j, seen] = np.unique(coded[j, seen], return_inverse=True)
        categories[j] = len(values)
    found = latent_moments(coded.T, categories, [names[j] for j in varied.tolist()], None, relative)
    sd, place = np.sqrt(found.cov.diagonal()), np.ix_(varied, varied)
    cor[place] = np.where((ordinal[:, None] | ordinal)[place], found.cov / np.outer(sd, sd), cor[place])
    return cor, found.notes


def missing_patterns(rows: Floats, names: Sequence[str]) -> pd.DataFrame:
    """1 for a value and 0 for a gap, the commonest pattern first. The index has their numbers of rows."""
    found = Patterns(rows, None)
    counts = np.bincount(found.pattern)
    order = np.argsort(-counts, kind="stable")
    seen = (~found.gaps[order]).astype(np.int64)
    return pd.DataFrame(seen, index=pd.Index(counts[order], name="rows"), columns=list(names))


def coverage_of(patterns: pd.DataFrame) -> pd.DataFrame:
    """The share of the rows that have each pair of variables."""
    seen, counts = patterns.to_numpy(float), patterns.index.to_numpy()
    shares = (seen.T * counts) @ seen / counts.sum()
    return pd.DataFrame(shares, index=patterns.columns, columns=patterns.columns)


def mardia(rows: Floats, weights: Floats | None) -> pd.DataFrame:
    """Mardia's (1970) b₁ and b₂ of the complete rows. Their tests assume that all rows weigh the same."""
    complete = ~np.isnan(rows).any(axis=0)
    if weights is not None:
        complete &= weights > 0
    rows, weights = rows[:, complete], None if weights is None else weights[complete]
    (p, n), skewness, kurtosis = rows.shape, np.nan, np.nan
    if n > p + 1:
        mean, cov = row_moments(rows, weights)
        if invert_regular(cov) is not None:
            z = np.linalg.solve(np.linalg.cholesky(cov), rows - mean[:, None])
            shares = np.full(n, 1 / n) if weights is None else weights / weights.sum()
            skewness, kurtosis = _cubes(z, shares), shares @ (z * z).sum(axis=0) ** 2
    stat = np.array([n * skewness / 6, (kurtosis - p * (p + 2)) * np.sqrt(n / (8 * p * (p + 2)))])
    if weights is not None:
        stat[:] = np.nan
    df = p * (p + 1) * (p + 2) // 6
    columns = {
        "est": [skewness, kurtosis],
        "expected": [0.0, p * (p + 2.0)],
        "stat": stat,
        "df": [df, np.nan],
        "pvalue": [chdtrc(df, stat[0]), 2 * ndtr(-abs(stat[1]))],
        "n": n,
    }
    return pd.DataFrame(columns, index=pd.Index(["skewness", "kurtosis"], name="measure"))


def _cubes(z: Floats, shares: Floats) -> float:
    """The mean of (z_i'z_j)³ over all pairs of cases, which is also the sum of the squared third moments."""
    p, n = z.shape
    if p * p < n:
        return float(sum((((z * (shares * each)) @ z.T) ** 2).sum() for each in z))
    return float(sum(shares[part] @ (z[:, part].T @ z) ** 3 @ shares for part in blocks(n, n, least=1)))
