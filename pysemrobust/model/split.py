"""A Jacobian of which many columns have a single entry, as those of thresholds do."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from pysemrobust.core.arrays import Bools, Floats, Ints

#: A sparse product pays from this many multiplications on, if at most this share of the entries is not zero.
_LONG_PRODUCT, _SPARSE_SHARE = 10_000_000, 0.08


@dataclass(frozen=True, eq=False)
class SplitJacobian:
    """The columns marked `single` have their `values` in the rows `places`. `block` holds the others."""

    single: Bools
    places: Ints
    values: Floats
    block: Floats

    def dense(self) -> Floats:
        matrix = np.zeros((len(self.block), len(self.single)))
        matrix[self.places, np.flatnonzero(self.single)] = self.values
        matrix[:, ~self.single] = self.block
        return matrix

    def pull(self, vectors: Floats) -> Floats:
        """The transpose times a vector, or times the columns of a matrix."""
        long = vectors.size * self.block.shape[1] > _LONG_PRODUCT
        product = np.empty((len(self.single), *vectors.shape[1:]))
        product[self.single] = (vectors[self.places].T * self.values).T
        product[~self.single] = (self._compact if long else self.block.T) @ vectors
        return product

    def inner(self, other: "SplitJacobian") -> Floats:
        """The transpose times another with the same `places`, where that product is symmetric."""
        single, rest = np.flatnonzero(self.single), np.flatnonzero(~self.single)
        product = np.zeros((len(self.single),) * 2)
        product[single, single] = self.values * other.values
        product[:, rest] = columns = self.pull(other.block)
        product[rest] = columns.T
        return product

    @cached_property
    def _compact(self) -> Any:
        """The block's transpose, in the form that multiplies fastest."""
        present = self.block != 0
        if np.count_nonzero(present) > _SPARSE_SHARE * present.size:
            return self.block.T
        entries, width = np.flatnonzero(present), present.shape[1]
        starts = np.searchsorted(entries, np.arange(len(present) + 1) * width)
        return sparse.csc_array((self.block.take(entries), entries % width, starts), self.block.T.shape)
