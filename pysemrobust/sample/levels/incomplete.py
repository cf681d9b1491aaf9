"""The likelihood of clusters with missing values at either level, in time linear in the rows.

A cluster's values have the covariance V = D + Z Σ_B Z', where D holds a block of Σ_W for each row. V is never
formed. With K_i the inverse of row i's block, padded with zeros, and A the map from level 2 to a row:

    T = Z'V⁻¹Z     F = I − Σ_B T     C = F Σ_B     (V⁻¹)_il = δ_il K_i − K_i A C A' K_l     (V⁻¹Z)_i = K_i A F

The pulls are α = V⁻¹(values − mean) on the rows, and β = Z'α on the cluster.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from pysemrobust.core.arrays import Bools, Floats, Ints, blocks, outer, transposed
from pysemrobust.sample.levels.clusters import (
    Clusters,
    Density,
    applied,
    invert_stack,
    mixed_form,
    stacked_scores,
    summed_products,
    trace_form,
)
from pysemrobust.sample.space import bordered


@dataclass(frozen=True, eq=False)
class IncompleteClusters(Clusters):
    @cached_property
    def patterns(self) -> tuple[Bools, Ints]:
        """The variables that each pattern of level 1 has, and each row's pattern."""
        seen = ~np.isnan(self.deviations)
        packed = np.ascontiguousarray(np.packbits(seen, axis=0).T)
        _, first, pattern = np.unique(
            packed.view(f"V{packed.shape[1]}").ravel(), return_index=True, return_inverse=True
        )
        return seen[:, first].T, pattern

    @cached_property
    def counts(self) -> "sparse.csr_array":
        """The number of rows of each pattern in each cluster: (clusters, patterns)."""
        return sparse.csr_array((np.ones(len(self.owner)), (self.owner, self.patterns[1])))

    @cached_property
    def seen(self) -> Bools:
        """The variables of level 2 of which each cluster has any value."""
        seen: Bools = ~np.isnan(self.means[self.levels.column[self.levels.parts[1]]].T)
        return seen

    @cached_property
    def coverage(self) -> Floats:
        (lower, upper), masks = self.levels.parts, self.patterns[0]
        coverage = np.ones((len(self.levels.names),) * 2)
        coverage[lower, lower] = (masks.T * (self.counts.T @ self.weights)) @ masks / self.total
        coverage[upper, upper] = (self.seen.T * self.weights) @ self.seen / self.weights.sum()
        return coverage

    def at(self, mean: Floats, cov: Floats) -> "IncompleteDensity | None":
        try:
            return IncompleteDensity(self, mean, cov)
        except np.linalg.LinAlgError:
            return None


def _invert_among(matrices: Floats, chosen: Bools) -> tuple[Floats, Floats]:
    """The inverses of the chosen rows and columns, padded with zeros, and their log determinants."""
    pairs = chosen[:, :, None] & chosen[:, None, :]
    inverted = invert_stack(np.where(pairs, matrices, np.eye(chosen.shape[1])))
    if inverted is None:
        raise np.linalg.LinAlgError
    return inverted[0] * pairs, inverted[1]


def _axes(matrices: Floats) -> tuple[Floats, Floats]:
    """R and the values with R diag(values) R' = each symmetric matrix, found free of its units."""
    sizes = np.sqrt(np.abs(np.diagonal(matrices, axis1=1, axis2=2)))
    sizes = np.where(sizes > 0, sizes, 1.0)
    values, vectors = np.linalg.eigh(matrices / (sizes[:, :, None] * sizes[:, None, :]))
    return sizes[:, :, None] * vectors, values


def _times(matrices: Floats, vectors: Floats) -> Floats:
    product: Floats = (matrices @ vectors[:, :, None])[:, :, 0]
    return product


def _mixed(shares: "sparse.csr_array | sparse.csc_array", matrices: Floats) -> Floats:
    """Linear combinations of a stack of matrices."""
    mixed: Floats = (shares @ matrices.reshape(len(matrices), -1)).reshape(-1, *matrices.shape[1:])
    return mixed


class IncompleteDensity(Density):
    """`precisions` are the patterns' K, `inverses` the clusters' T, and `row_pulls` and `pulls` α and β."""

    def __init__(self, clusters: IncompleteClusters, mean: Floats, cov: Floats) -> None:
        self.clusters, self.levels = clusters, clusters.levels
        levels, (lower, upper) = self.levels, self.levels.parts
        self.between, self.link = cov[upper, upper], levels.summing[lower, upper]
        self.precisions, of_patterns = _invert_among(cov[lower, lower], clusters.patterns[0])
        gaps = np.nan_to_num(clusters.means.T - levels.summing @ mean)
        deviations = np.nan_to_num(clusters.deviations.T)
        pulled = self._weighed(deviations)
        self.totals = _mixed(clusters.counts, self.precisions)
        # The rows alone give an estimate of the cluster's part of each shared variable, and its noise.
        shared = self.link.any(axis=0)
        noise, of_noise = _invert_among(self.link.T @ self.totals @ self.link, clusters.seen & shared)
        own = np.add.reduceat(pulled, clusters.edges[:-1])
        sums = own + _times(self.totals, unshared := gaps[:, lower] * ~levels.split[lower])
        correction = _times(noise, sums @ self.link)
        estimate = gaps @ levels.summing[:, upper] + correction
        self.inverses, of_clusters = _invert_among(noise + self.between, clusters.seen)
        self.pulls = _times(self.inverses, estimate)
        each = clusters.counts @ of_patterns + of_noise + of_clusters + (estimate * self.pulls).sum(axis=1)
        each += np.add.reduceat(np.einsum("ij,ij->i", deviations, pulled), clusters.edges[:-1])
        each += ((own + sums) * unshared).sum(axis=1) - (sums @ self.link * correction).sum(axis=1)
        self.deviance = float(clusters.weights @ each) / clusters.total
        self._left = gaps[:, lower] - self.pulls @ self.between @ self.link.T

    def _weighed(self, rows: Floats) -> Floats:
        """Each row times its K."""
        weighed, pattern = np.empty(rows.shape), self.clusters.patterns[1]
        for part in blocks(len(rows), rows.shape[1] ** 2):
            weighed[part] = _times(self.precisions[pattern[part]], rows[part])
        return weighed

    @cached_property
    def row_pulls(self) -> Floats:
        return self._weighed(np.nan_to_num(self.clusters.deviations.T) + self._left[self.clusters.owner])

    def _shrinkage(self, clusters: slice | int) -> Floats:
        """F."""
        return np.eye(len(self.between)) - self.between @ self.inverses[clusters]

    @cached_property
    def _by_pattern(self) -> tuple[Floats, Floats, Floats, Floats]:
        """Each pattern's weighted sums over its rows of K, of K A C A' K, of α and of αα'."""
        data, pattern, precisions = self.clusters, self.clusters.patterns[1], self.precisions
        shares = (sparse.diags_array(data.weights) @ data.counts).T
        left = _mixed(shares, self._shrinkage(slice(None))) @ self.between
        weights, order = data.weights[data.owner], np.argsort(pattern, kind="stable")
        first = np.array([np.bincount(pattern, weights * own) for own in self.row_pulls.T], dtype=float).T
        rooted = (self.row_pulls.T * np.sqrt(weights))[:, order]
        return (
            shares.sum(axis=1)[:, None, None] * precisions,
            precisions @ self.link @ left @ self.link.T @ precisions,
            first,
            summed_products(rooted, pattern[order], len(precisions)),
        )

    @cached_property
    def slope(self) -> Floats:
        (lower, upper), weights = self.levels.parts, self.clusters.weights
        counted, lost, first, second = (each.sum(axis=0) for each in self._by_pattern)
        slope = np.zeros((len(self.levels.names),) * 2)
        slope[lower, lower] = counted - lost - second
        slope[upper, upper] = np.tensordot(weights, self.inverses, 1) - (self.pulls.T * weights) @ self.pulls
        return bordered(slope, -np.append(first, weights @ self.pulls), 0.0) / self.clusters.total

    @cached_property
    def _traces(self) -> Floats:
        """½ tr(V⁻¹ dV V⁻¹ dV), summed over the clusters."""
        data, (low, high), (first, second) = self.clusters, self.levels.spaces, self.levels.covariances
        counted, lost, _, _ = self._by_pattern
        within = trace_form(low, low, self.precisions, counted - 2 * lost)
        crossed, linked, counts = np.zeros((low.size, high.size)), self.precisions @ self.link, data.counts
        shrinkage = self._shrinkage(slice(None))
        # With C = R diag(values) R', a cluster's pairs of rows add a weighted square of one matrix.
        roots, values = _axes(shrinkage @ self.between)
        factors = values[:, high.index[0]] * values[:, high.index[1]] / (2 * high.halves)
        for j in np.flatnonzero(data.weights).tolist():
            cells = slice(counts.indptr[j], counts.indptr[j + 1])
            own = linked[counts.indices[cells]] @ roots[j]
            form = trace_form(low, high, own * counts.data[cells, None, None], own)
            within += form * (factors[j] * data.weights[j]) @ form.T
        owner = np.repeat(np.arange(len(data.weights)), np.diff(counts.indptr))
        for cells in blocks(len(owner), linked[0].size):
            own = linked[counts.indices[cells]] @ shrinkage[owner[cells]]
            shares = counts.data[cells] * data.weights[owner[cells]]
            crossed += trace_form(low, high, own * shares[:, None, None], own)
        matrix = np.zeros((self.levels.space.size,) * 2)
        matrix[first[:, None], first] = within
        matrix[first[:, None], second], matrix[second[:, None], first] = crossed, crossed.T
        weighted = self.inverses * data.weights[:, None, None]
        matrix[second[:, None], second] = trace_form(high, high, weighted, self.inverses)
        return matrix / 2

    def information(self, *, observed: bool) -> Floats:
        """With u = dμ + dV α, the Hessian is u'V⁻¹u − `_traces`; its expectation, dμ'V⁻¹dμ + `_traces`."""
        if observed:
            return (self._squares() - self._traces) / self.clusters.total
        (lower, upper), weights, matrix = self.levels.parts, self.clusters.weights, self._traces.copy()
        reach = self.link.T @ self.totals
        moved = transposed(self._shrinkage(slice(None))) @ reach * weights[:, None, None]
        lost = np.tensordot(moved, self.between @ reach, ((0, 1), (0, 1)))
        matrix[lower, lower] = np.tensordot(weights, self.totals, 1) - lost
        matrix[upper, lower] = moved.sum(axis=0)
        matrix[lower, upper] = matrix[upper, lower].T
        matrix[upper, upper] = np.tensordot(weights, self.inverses, 1)
        return matrix / self.clusters.total

    def _squares(self) -> Floats:
        """u'V⁻¹u = Σ x_i'K_i x_i − q'Cq + 2q'Fg + g'Tg, where u_i = x_i + Ag and q = A'Σ K_i x_i."""
        levels, weights = self.levels, self.clusters.weights
        counted, _, first, second = self._by_pattern
        weighted = self.pulls * weights[:, None]
        sums = (
            (self.precisions, counted.sum(axis=0), first, second),
            (self.inverses, np.tensordot(weights, self.inverses, 1), weighted, outer(weighted, self.pulls)),
        )
        matrix, places = np.zeros((levels.space.size,) * 2), []
        for part, space, place, own in zip(
            levels.parts, levels.spaces, levels.covariances, sums, strict=True
        ):
            places.append(np.append(np.arange(part.start, part.stop), place))
            mixed = mixed_form(space, own[0], own[2])
            block = np.block([[own[1], mixed], [mixed.T, trace_form(space, space, own[0], own[3])]])
            matrix[np.ix_(places[-1], places[-1])] = block
        low, high = places
        for part in blocks(len(weights), len(self.between) * len(low), least=1):
            q, shrinkage = self._reach(part), self._shrinkage(part)
            moved = transposed(shrinkage) @ q * weights[part, None, None]
            matrix[np.ix_(low, low)] -= np.tensordot(moved, self.between @ q, ((0, 1), (0, 1)))
            crossed = np.hstack(
                [moved.sum(axis=0).T, mixed_form(levels.spaces[1], transposed(moved), self.pulls[part])]
            )
            matrix[np.ix_(low, high)] += crossed
            matrix[np.ix_(high, low)] += crossed.T
        return matrix

    def _reach(self, clusters: slice) -> Floats:
        """The derivatives of these clusters' q by the means and covariances of level 1."""
        cells, cluster, pattern = self._cells(clusters)
        linked = transposed(self.precisions[pattern] @ self.link)
        sums = cells @ self.row_pulls[self.clusters.rows_of(clusters)]
        products = np.zeros((clusters.stop - clusters.start, *linked.shape[1:], sums.shape[1]))
        for j, own in enumerate(np.split(np.arange(len(cluster)), np.flatnonzero(np.diff(cluster)) + 1)):
            products[j] = np.moveaxis(linked[own], 0, -1) @ sums[own]
        return np.concatenate(
            [self.link.T @ self.totals[clusters], applied(self.levels.spaces[0], products)], 2
        )

    def _cells(self, clusters: slice) -> tuple["sparse.csr_array", Ints, Ints]:
        """A cell is a cluster's rows of one pattern: which rows each has, its cluster and its pattern."""
        data, rows, kinds = self.clusters, self.clusters.rows_of(clusters), len(self.precisions)
        codes, cell = np.unique(data.owner[rows] * kinds + data.patterns[1][rows], return_inverse=True)
        members = sparse.csr_array((np.ones(len(cell)), (cell, np.arange(len(cell)))))
        return members, codes // kinds - clusters.start, codes % kinds

    def scores(self, clusters: slice) -> Floats:
        data, rows, pulls = self.clusters, self.clusters.rows_of(clusters), self.pulls[clusters]
        within = summed_products(self.row_pulls[rows].T, data.owner[rows] - clusters.start, len(pulls))
        within -= self.totals[clusters]
        left = self.link @ self._shrinkage(clusters) @ self.between @ self.link.T
        cells, cluster, pattern = self._cells(clusters)
        counts = cells.sum(axis=1)
        for part in blocks(len(cluster), left[0].size):
            own = self.precisions[pattern[part]]
            np.add.at(within, cluster[part], own @ left[cluster[part]] @ own * counts[part, None, None])
        first = np.add.reduceat(self.row_pulls[rows], data.edges[clusters] - rows.start)
        between = outer(pulls, pulls) - self.inverses[clusters]
        return stacked_scores(self.levels, np.hstack([first, pulls]), within, between)
