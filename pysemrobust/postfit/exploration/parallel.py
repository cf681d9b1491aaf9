"""Horn's (1965) parallel analysis: the sample's eigenvalues against those of independent items."""

import numpy as np
import pandas as pd
from scipy.special import ndtr

from pysemrobust.core.arrays import Floats, blocks, outer, transposed, unit_scale
from pysemrobust.sample.group import GroupMoments

#: With so many draws the 95th percentile is known to about a tenth of an eigenvalue's standard deviation.
DRAWS = 500
LEVEL = 0.95
_SEED = 1965


def parallel_analysis(group: GroupMoments) -> pd.DataFrame:
    """By rank: the correlation matrix's eigenvalue, the mean and percentile by chance, and if it is kept."""
    scale = unit_scale(group.response_cov)
    observed = np.linalg.eigvalsh(group.response_cov * outer(scale, scale))[::-1]
    weights, items = group.weights, len(observed)
    cases = group.count if weights is None else weights.sum() ** 2 / (weights**2).sum()
    rng, spread = np.random.default_rng(_SEED), _spread(group)
    chance = np.vstack(
        [
            np.linalg.eigvalsh(spread * _correlations(rng, part.stop - part.start, items, cases))[:, ::-1]
            for part in blocks(DRAWS, items**2, least=1)
        ]
    )
    limit = np.quantile(chance, LEVEL, axis=0)
    columns = {
        "eigenvalue": observed,
        "random_mean": chance.mean(axis=0),
        "random_upper": limit,
        "retained": np.logical_and.accumulate(observed > limit),
    }
    return pd.DataFrame(columns, pd.RangeIndex(1, items + 1, name="factor"))


def _correlations(rng: np.random.Generator, draws: int, items: int, cases: float) -> Floats:
    """Those of independent normal variables, by Bartlett's decomposition: no rows are drawn."""
    freedom = cases - 1 - np.arange(items)
    root = np.tril(rng.standard_normal((draws, items, items)), -1)
    np.einsum("...ii->...i", root)[...] = np.sqrt(rng.chisquare(freedom.clip(min=1e-3), (draws, items)))
    root *= freedom > 0
    root /= np.linalg.norm(root, axis=-1, keepdims=True)
    return root @ transposed(root)


def _spread(group: GroupMoments) -> Floats:
    """How much more each correlation of independent items varies than a complete Pearson one.

    It rests on the cases that have both items, and a polychoric one on what the categories keep of each.
    """
    kept = np.ones(len(group.response_cov))
    for j, cuts in enumerate(group.thresholds):
        if len(cuts):
            edges = np.concatenate([[-np.inf], cuts, [np.inf]])
            kept[j] = (np.diff(np.exp(-(edges**2) / 2)) ** 2 / np.diff(ndtr(edges))).sum() / (2 * np.pi)
    coverage = group.coverage[: len(kept), : len(kept)]
    if group.thresholds and group.has_rows:
        seen = 1.0 - np.isnan(group.rows[: len(kept), :])
        coverage = seen @ seen.T / seen.shape[1]
    spread: Floats = np.where(coverage > 0, coverage * outer(kept, kept), np.inf) ** -0.5
    np.fill_diagonal(spread, 1.0)
    return spread
