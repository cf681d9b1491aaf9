"""What complete and incomplete clusters both offer, and the sums that their derivatives are made of."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pysemrobust.core.arrays import Floats, Ints, blocks, outer, run_starts
from pysemrobust.sample.levels.layout import Levels
from pysemrobust.sample.space import Space


@dataclass(frozen=True, eq=False)
class Clusters(ABC):
    """Rows in the order of their clusters, and each cluster's size and weight.

    `means` is (columns, clusters), with NaN where a cluster has no value. `deviations` is (variables of
    level 1, rows): the values less those means.
    """

    levels: Levels
    sizes: Ints
    means: Floats
    deviations: Floats
    weights: Floats

    @cached_property
    def total(self) -> float:
        """The weighted number of rows."""
        return float(self.weights @ self.sizes)

    @cached_property
    def owner(self) -> Ints:
        """Each row's cluster."""
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    @cached_property
    def edges(self) -> Ints:
        """Where each cluster's rows start, and where the last one's end."""
        return np.append(0, self.sizes.cumsum())

    def rows_of(self, clusters: slice) -> slice:
        return slice(int(self.edges[clusters.start]), int(self.edges[clusters.stop]))

    @property
    @abstractmethod
    def coverage(self) -> Floats:
        """The share of the rows, or at level 2 of the clusters, that have each pair of `levels.names`."""

    @abstractmethod
    def at(self, mean: Floats, cov: Floats) -> "Density | None":
        """The likelihood at these moments, or None unless every cluster's covariance matrix is definite.

        That does not need the level-2 matrix to be so.
        """


class Density(ABC):
    """`deviance` is −2 log likelihood per row, less its constant. Derivatives are by `levels.space`."""

    deviance: float

    @property
    @abstractmethod
    def slope(self) -> Floats:
        """G, such that half the deviance changes by ½ tr(G dM) with the bordered moment matrix M."""

    @abstractmethod
    def information(self, *, observed: bool) -> Floats:
        """The Hessian of half the deviance, or its expectation."""

    @abstractmethod
    def scores(self, clusters: slice) -> Floats:
        """The derivatives of some clusters' log likelihoods: (moments, clusters)."""


def summed_products(values: Floats, owner: Ints, count: int) -> Floats:
    """The sum of vv' over each owner's columns v, as (count, variables, variables). `owner` is sorted."""
    space = Space(len(values), means=False)
    (row, column), sums = space.index, np.zeros((count, space.size))
    for part in blocks(len(owner), space.size):
        block, starts = np.ascontiguousarray(values[:, part]), run_starts(owner[part])
        sums[owner[part][starts]] += np.add.reduceat(block[row] * block[column], starts, axis=1).T
    return space.unvector(sums)


def trace_form(rows: Space, columns: Space, left: Floats, right: Floats) -> Floats:
    """Σ tr(dA X dC Y') over two stacks of X and Y, for each covariance A of `rows` and C of `columns`."""
    count, p, q = left.shape
    products = (left.reshape(count, -1).T @ right.reshape(count, -1)).reshape(p, q, p, q).swapaxes(1, 2)
    (a, b), (c, d) = rows.index, columns.index
    folded = products[a, b] + products[b, a]
    form: Floats = (folded[:, c, d] + folded[:, d, c]) * outer(rows.halves, columns.halves)
    return form


def applied(space: Space, products: Floats) -> Floats:
    """X dA y for each covariance A, from the products X_ia y_b as (…, i, a, b)."""
    a, b = space.index
    found: Floats = (products[..., a, b] + products[..., b, a]) * space.halves
    return found


def mixed_form(space: Space, matrices: Floats, vectors: Floats) -> Floats:
    """Σ X dA y over two stacks of X and y: (rows of X, covariances)."""
    return applied(space, np.tensordot(matrices, vectors, (0, 0)))


def stacked_scores(levels: Levels, means: Floats, within: Floats, between: Floats) -> Floats:
    """Scores as (moments, clusters), from stacks of those of the means and twice those of the matrices."""
    scores = np.zeros((levels.space.size, len(means)))
    scores[: len(levels.names)] = means.T
    for space, place, matrices in zip(levels.spaces, levels.covariances, (within, between), strict=True):
        scores[place] = (space.vector(matrices) * space.halves).T
    return scores


def invert_stack(matrices: Floats) -> tuple[Floats, Floats] | None:
    """The inverses and log determinants, or None unless all the matrices are positive definite."""
    try:
        roots = np.linalg.cholesky(matrices)
        scale = np.einsum("...ii->...i", matrices) ** -0.5
        inverses = np.linalg.inv(matrices * outer(scale, scale)) * outer(scale, scale)
    except np.linalg.LinAlgError:
        return None
    return inverses, 2 * np.log(np.einsum("...ii->...i", roots)).sum(axis=-1)
