"""The scores of the clusters' likelihoods of one or two items, with the intercepts integrated out.

The intercepts are Lz, for a root L of their covariance matrix and standard normal z. A score is a mean
under the posterior of z. That of a covariance between clusters is the mean of the likelihood's second
derivative by the intercepts, over the likelihood (Price, 1958), which holds at a singular matrix too.

There are two rules. Ordinal items without covariates have few cells, which all clusters share on one even
grid, as fine as the largest cluster needs. Otherwise each cluster has Gauss–Hermite nodes about its own mode.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import product

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from pysemrobust.core.arrays import Floats, Ints, blocks, outer, run_starts
from pysemrobust.sample.levels.ordinal.items import Item
from pysemrobust.sample.levels.ordinal.rows import Terms, row_terms, table_terms

#: The grid's radius, in standard deviations of the intercepts. Its step is the least standard deviation
#: that a posterior can have, at which the trapezoid rule errs by exp(−2π²), or 3e-9.
_RADIUS = 7.0
#: A grid of so few cells times nodes is always taken, and one of more than the second never (300 MB).
_SMALL_GRID, _LARGEST_GRID = 60_000, 1_000_000
#: Between those it is taken if it is the quicker. A row at a node of its own costs as much as so many cells.
_ROW_COST = 8
#: A cell's log probability on the grid is rough below this. So many rows may be expected in such cells.
_ROUGH, _ROUGH_ROWS = np.log(1e-11), 1e-4
#: The rows times nodes that are taken at once.
_BLOCK = 30_000
#: The search for a mode ends at this squared step, in the posterior's units, or after so many steps.
_AT_MODE, _MODE_STEPS = 1e-8, 50


class Integrals:
    """One or two items in their clusters. Rows of a cluster that are alike are taken once, with a count.

    θ holds each item's parameters, and then for two their covariance within clusters and any between them.
    """

    def __init__(self, items: Sequence[Item], owner: Ints) -> None:
        self.items, self.split = items, np.array([item.split for item in items])
        self.sizes = np.bincount(owner)
        self.rows: Ints = np.arange(len(owner))
        self.counts: Ints = np.ones_like(owner)
        self.shape = [item.cuts + 1 for item in items]
        self.cells: Ints | None = None
        if all(item.cuts and not len(item.design) for item in items):
            cells = np.ravel_multi_index([item.codes for item in items], self.shape)
            keys = owner * np.prod(self.shape) + cells
            _, self.rows, self.counts = np.unique(keys, return_index=True, return_counts=True)
            self.cells = cells[self.rows]
        self.owner = owner[self.rows]
        self.edges = np.append(run_starts(self.owner), len(self.owner))

    @cached_property
    def table(self) -> Floats:
        """(clusters, cells)."""
        table = np.zeros((len(self.sizes), np.prod(self.shape)))
        table[self.owner, self.cells] = self.counts
        return table

    def summed(self, values: Floats, clusters: slice) -> Floats:
        """The totals in some clusters of their rows' values (…, rows, nodes)."""
        rows = self.rows_of(clusters)
        counted = values if self.cells is None else values * self.counts[rows, None]
        return np.add.reduceat(counted, self.edges[clusters] - rows.start, axis=-2)

    def rows_of(self, clusters: slice) -> slice:
        return slice(self.edges[clusters.start], self.edges[clusters.stop])

    def batches(self, nodes: int) -> Iterator[slice]:
        starts = run_starts(self.edges[:-1] * nodes // _BLOCK).tolist()
        return map(slice, starts, [*starts[1:], len(self.sizes)])

    def scores(self, theta: Floats, nodes: int) -> tuple[Floats, bool]:
        """The scores (θ, clusters), and whether they depend on the number of `nodes` in each dimension."""
        point = _Point(self, theta)
        count = nodes ** int(self.split.sum())
        largest = min(max(_ROW_COST * len(self.rows) * count, _SMALL_GRID), _LARGEST_GRID)
        if (means := point.on_grid(largest)) is not None:
            return point.scores(*means), False
        parts = [point.adaptive(each, nodes) for each in self.batches(count)]
        linear, products = (np.concatenate(each, axis=-1) for each in zip(*parts, strict=True))
        return point.scores(linear, products), bool(self.split.any() and max(self.shape) > 1)


class _Point:
    """Each rule gives the posterior means of the rows' `Terms.stacked`, and of the products of a cluster's
    first derivatives by the intercepts.
    """

    def __init__(self, data: Integrals, theta: Floats) -> None:
        self.data, self.items = data, data.items
        *self.own, joint = np.split(theta, np.cumsum([item.size for item in self.items]))
        pairs = list(zip(self.items, self.own, strict=True))
        self.sd = np.sqrt([item.within(own) for item, own in pairs])
        apart, (within, between) = 1 - np.eye(len(pairs)), np.pad(joint, (0, 2 - len(joint)))
        self.rho = float(within / self.sd.prod())
        self.within = np.eye(len(pairs)) + self.rho * apart
        upper = np.diag([item.between(own) for item, own in pairs]) + between * apart
        values, vectors = np.linalg.eigh(upper / outer(self.sd, self.sd))
        self.root = ((vectors * np.sqrt(values.clip(min=0))) @ vectors.T)[:, data.split]

    def on_grid(self, largest: int) -> tuple[Floats, Floats] | None:
        data = self.data
        if data.cells is None:
            return None
        # No row tells more of the intercepts than its latent responses would.
        gains, axes = np.linalg.eigh(self.root.T @ np.linalg.solve(self.within, self.root))
        steps = (1 + data.sizes.max() * gains) ** -0.5
        reach = (_RADIUS / steps).astype(int)
        if np.prod(2.0 * reach + 1) * data.table.shape[1] > largest:
            return None
        z = np.indices(2 * reach + 1).reshape(len(reach), np.prod(2 * reach + 1))
        z = (z - reach[:, None]) * steps[:, None]
        z = z[:, (z**2).sum(axis=0) <= _RADIUS**2]
        moved = zip(self.items, self.own, self.root @ axes @ z, strict=True)
        terms = table_terms(self.items, [item.edges(own)[:, None] - u for item, own, u in moved], self.rho)
        stacked = np.concatenate([terms.stacked(), [terms.log < _ROUGH]])
        linear, products = [], []
        for part in blocks(len(data.sizes), z.shape[1], least=8):
            table, rows = data.table[part], data.rows_of(part)
            posterior = _normalised(table @ terms.log - (z**2).sum(axis=0) / 2)
            means = (stacked.reshape(-1, z.shape[1]) @ posterior.T).reshape(len(stacked), -1, len(table))
            linear.append(means[:, data.cells[rows], data.owner[rows] - part.start])
            products.append(_mean_products(table @ terms.first, posterior))
        found = np.concatenate(linear, axis=-1)
        return None if found[-1] @ data.counts > _ROUGH_ROWS else (found[:-1], np.concatenate(products, -1))

    def adaptive(self, clusters: slice, nodes: int) -> tuple[Floats, Floats]:
        data, rows = self.data, self.data.rows_of(clusters)
        owner = data.owner[rows] - clusters.start
        pairs = zip(self.items, self.own, strict=True)
        at = np.array([item.coordinates(own, data.rows[rows]) for item, own in pairs])
        mode, precision = self._modes(clusters, at, owner)
        points, weights = hermegauss(nodes)
        chosen = np.array(list(product(range(nodes), repeat=mode.shape[1])), dtype=np.intp).T
        z = mode[:, :, None] + np.linalg.cholesky(np.linalg.inv(precision)) @ points[chosen]
        terms = self._terms(at, z, owner)
        prior = (np.log(weights) + points**2 / 2)[chosen].sum(axis=0) - (z**2).sum(axis=1) / 2
        posterior = _normalised(data.summed(terms.log, clusters) + prior)
        linear = np.einsum("krn,rn->kr", terms.stacked(), posterior[owner])
        return linear, _mean_products(data.summed(terms.first, clusters), posterior)

    def _terms(self, at: Floats, z: Floats, owner: Ints) -> Terms:
        intercepts = (self.root @ z).swapaxes(0, 1)[:, owner]
        moves = np.array([item.moves for item in self.items])
        return row_terms(self.items, at[..., None] - moves[:, :, None, None] * intercepts[:, None], self.rho)

    def _modes(self, clusters: slice, at: Floats, owner: Ints) -> tuple[Floats, Floats]:
        """Newton's method on each log posterior, which is concave. A step that lowers it is halved."""
        count, size = clusters.stop - clusters.start, self.root.shape[1]
        z, step, best = np.zeros((count, size)), np.zeros((count, size)), np.full(count, -np.inf)
        precision = np.tile(np.eye(size), (count, 1, 1))
        for _ in range(_MODE_STEPS):
            trial = z + step
            terms = self._terms(at, trial[:, :, None], owner)
            bending = terms.second - terms.first[:, None] * terms.first
            log, first, second = (
                self.data.summed(each, clusters)[..., 0].T for each in (terms.log, terms.first, bending)
            )
            value = log - (trial**2).sum(axis=1) / 2
            better = value >= best - _AT_MODE
            z[better], best[better] = trial[better], value[better]
            precision[better] = np.eye(size) - self.root.T @ second[better] @ self.root
            newton = np.linalg.solve(precision, (first @ self.root - trial)[:, :, None])[:, :, 0]
            step = np.where(better[:, None], newton, step / 2)
            if np.einsum("ca,cab,cb->c", step, precision, step).max() < _AT_MODE:
                break
        return z + step, precision

    def scores(self, linear: Floats, products: Floats) -> Floats:
        data, d, starts = self.data, len(self.items), self.data.edges[:-1]
        limits, rest = np.split(linear * data.counts, [2 * d])
        within, between = np.add.reduceat(rest, starts, axis=1).reshape(2, d, d, -1)
        units = ((1 - np.eye(d) / 2) / outer(self.sd, self.sd))[:, :, None]
        within, between = within * units, (between + products) * units
        found: list[Floats] = []
        for j, (item, own) in enumerate(zip(self.items, np.split(limits, d), strict=True)):
            shift = -item.moves @ own / self.sd[j]
            if item.cuts:
                codes, cuts = item.codes[data.rows], np.arange(item.cuts)[:, None]
                location = own[1] * (codes == cuts) + own[0] * (codes == cuts + 1)
            else:
                location = shift[None]
            found += list(
                np.add.reduceat(np.vstack([location, item.design[:, data.rows] * shift]), starts, 1)
            )
            if not item.cuts:
                found.append(within[j, j])
            if item.split:
                found.append(between[j, j])
        if d == 2:
            found += [within[0, 1], between[0, 1]] if data.split.all() else [within[0, 1]]
        return np.array(found)


def _normalised(logs: Floats) -> Floats:
    """Weights that sum to 1 in each row. None is so small as to slow the processor."""
    weights: Floats = np.exp((logs - logs.max(axis=1, keepdims=True)).clip(min=-200.0))
    weights /= weights.sum(axis=1, keepdims=True)
    return weights


def _mean_products(first: Floats, posterior: Floats) -> Floats:
    products: Floats = np.einsum("acn,bcn->abc", first * posterior, first)
    return products
