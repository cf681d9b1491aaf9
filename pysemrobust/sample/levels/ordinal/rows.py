"""The likelihood of a row's one or two values given its cluster's intercepts, and its derivatives.

Everything is in units of the standard deviations within clusters. With P a row's probability or density,
the derivative of P by a covariance within clusters is that by both intercepts (Plackett, 1954).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pysemrobust.core.arrays import Floats
from pysemrobust.sample.levels.ordinal.items import Item
from pysemrobust.sample.ordinal.likelihoods import Grid, Pearson, Polychoric, Polyserial
from pysemrobust.sample.ordinal.normal import bivariate_cdf, interval_slopes, log_density, log_interval

#: A difference of distribution functions has no digits left below this.
_FLOOR = 1e-15


class Terms(NamedTuple):
    """log P, and the derivatives of P over P. Each array ends in the axes (rows, nodes)."""

    log: Floats
    limits: Floats  # by each item's two coordinates
    first: Floats  # by each item's intercept
    second: Floats  # by each two intercepts

    def stacked(self) -> Floats:
        """What the scores are linear in: `limits`, `second`, and the second derivatives of log P."""
        bending = self.second - self.first[:, None] * self.first
        return np.concatenate([self.limits, self.second, bending], axis=None).reshape(-1, *self.log.shape)


def row_terms(items: Sequence[Item], at: Floats, rho: float) -> Terms:
    """At the coordinates (items, 2, rows, nodes). Of two items, a continuous one comes first."""
    own, correlation = np.asarray(at, dtype=float), np.array(rho)
    z = own[0, 0]
    if len(items) == 1:
        if items[0].cuts:
            return _terms(items, at, log_interval(*own[0]), [np.array(interval_slopes(*own[0]))])
        return _terms(items, at, log_density(z), [np.array([-z, own[0, 1]])])
    needed, spread = np.ones(z.shape, dtype=bool), np.sqrt(1 - rho * rho)
    pair: Polychoric | Polyserial | Pearson
    if items[0].cuts:
        pair = Polychoric(own[0], own[1], correlation, needed)
        log = pair.grid.log_p[0, 0]
    elif items[1].cuts:
        pair = Polyserial(own[0], own[1], correlation, needed)
        log = log_density(z) + log_interval(*pair.given)
    else:
        pair = Pearson(own[0], own[1], correlation, needed)
        log = log_density(z) + log_density((own[1, 0] - rho * z) / spread)
    return _terms(items, at, log, pair.in_coordinates(), pair.in_rho()[0], rho)


class _QuickGrid(Grid):
    """Without the costly integrals of remote cells, whose probabilities are therefore rough."""

    def __init__(self, first: Floats, second: Floats, rho: float) -> None:
        self.h, self.k = np.asarray(first[:, None], dtype=float), np.asarray(second[None], dtype=float)
        self.rho = np.array(rho)
        cells = np.diff(np.diff(bivariate_cdf(self.h, self.k, self.rho), axis=0), axis=1)
        self.log_p = np.log(np.maximum(cells, _FLOOR))


def table_terms(items: Sequence[Item], edges: Sequence[Floats], rho: float) -> Terms:
    """The same for every cell of ordinal items' table, from each one's limits (categories + 1, nodes)."""
    cells = np.indices([item.cuts + 1 for item in items]).reshape(len(items), -1)
    at = np.array([[own[codes], own[codes + 1]] for own, codes in zip(edges, cells, strict=True)])
    if len(items) == 1:
        return row_terms(items, at, rho)
    grid, shape = _QuickGrid(edges[0], edges[1], rho), at.shape[2:]
    limits = [own.reshape(2, *shape) for own in grid.in_coordinates()]
    return _terms(items, at, grid.log_p.reshape(shape), limits, grid.in_rho()[0].reshape(shape), rho)


def _terms(
    items: Sequence[Item],
    at: Floats,
    log: Floats,
    limits: Sequence[Floats],
    by_rho: Floats | float = 0.0,
    rho: float = 0.0,
) -> Terms:
    first, second = np.empty((len(items), *log.shape)), np.empty((len(items), len(items), *log.shape))
    second[:] = by_rho
    for j, (item, own) in enumerate(zip(items, limits, strict=True)):
        first[j] = -own[0] - own[1] if item.cuts else -own[0]
        second[j, j] = -at[j, 0] * own[0] - at[j, 1] * own[1] - rho * by_rho
    return Terms(log, np.array(limits), first, second)
