"""Which moments of continuous variables are fitted, and how they are laid out.

The moments of p variables form one symmetric matrix. With means it is bordered by them, and has a zero in
the corner: the constant has no variance and gives no degree of freedom. As a vector they are in lavaan's
order: the means, then the lower triangle by columns.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from pysemrobust.core.arrays import Bools, Floats, Ints, generalized_inverse, outer
from pysemrobust.core.memo import MODELS_KEPT


def bordered(matrix: Floats, border: Floats | float, corner: float) -> Floats:
    """[[matrix, border], [border', corner]], for one matrix or a stack."""
    p = matrix.shape[-1]
    whole = np.empty((*matrix.shape[:-2], p + 1, p + 1))
    whole[..., :p, :p] = matrix
    whole[..., :p, p] = whole[..., p, :p] = border
    whole[..., p, p] = corner
    return whole


@lru_cache(MODELS_KEPT)
def _layout(p: int, means: bool) -> tuple[Ints, Ints, Floats]:
    each = np.arange(p)
    column, row = np.nonzero(each[:, None] <= each)
    if means:
        row, column = np.concatenate([each, row]), np.concatenate([np.full(p, p), column])
    return np.ascontiguousarray(row), np.ascontiguousarray(column), np.where(row == column, 0.5, 1.0)


@lru_cache(MODELS_KEPT)
def _elements(p: int, means: bool) -> Ints:
    """The place in the vector of each entry of the matrix."""
    (row, column, _), order = _layout(p, means), p + means
    elements = np.zeros((order, order), dtype=np.intp)
    elements[row, column] = elements[column, row] = np.arange(len(row))
    return elements


@dataclass(frozen=True, eq=False)
class Space:
    """Covariances; means and covariances; or, with `origin`, the augmented moments about that point."""

    variables: int
    means: bool
    origin: Floats | None = None

    @cached_property
    def index(self) -> tuple[Ints, Ints]:
        """The row and the column of each element of the vector."""
        return _layout(self.variables, self.means)[:2]

    @property
    def size(self) -> int:
        return self.variables * (self.variables + 1 + 2 * self.means) // 2

    @cached_property
    def halves(self) -> Floats:
        """½ for a variance and 1 for every other moment."""
        return _layout(self.variables, self.means)[2]

    def matrix(self, mean: Floats, cov: Floats) -> Floats:
        if self.origin is not None:
            shift = mean - self.origin
            return bordered(cov + outer(shift, shift), shift, 0.0)
        return bordered(cov, mean, 0.0) if self.means else cov

    def vector(self, matrix: Floats) -> Floats:
        row, column = self.index
        return matrix[..., row, column]

    def unvector(self, vector: Floats) -> Floats:
        """The symmetric matrix of a vector, or of each row of a matrix."""
        matrix = vector.take(_elements(self.variables, self.means), axis=-1).astype(float, copy=False)
        if self.means:
            matrix[..., -1, -1] = 0.0
        return matrix

    def shift(self, mean: Floats, sign: int) -> Floats:
        """The matrix that moves (z, 1) by ±(mean − origin)."""
        move = np.eye(self.variables + 1)
        if self.origin is not None:
            move[:-1, -1] = sign * (mean - self.origin)
        return move

    def normal_weight(self, mean: Floats, precision: Floats) -> Floats:
        """W such that ½ tr(W R W R) is the normal-theory weight of a residual matrix R."""
        if not self.means:
            return precision
        weight = bordered(precision, 0.0, 1.0)
        if self.origin is None:
            return weight
        back = self.shift(mean, -1)
        return back.T @ weight @ back

    def normal_gamma(self, mean: Floats, cov: Floats, fixed: Ints) -> tuple[Floats, Floats]:
        """Υ and Ξ such that the normal-theory Γ is 2(Υ⊗Υ − Ξ⊗Ξ): Satorra (1991), (24).

        Ξ is the part of Υ that the constant and the `fixed` variables account for.
        """
        explained = np.zeros(cov.shape)
        if len(fixed):
            explained += cov[:, fixed] @ generalized_inverse(cov[np.ix_(fixed, fixed)])[0] @ cov[fixed]
        if not self.means:
            return cov, explained
        move = self.shift(mean, 1)
        return move @ bordered(cov, 0.0, 1.0) @ move.T, move @ bordered(explained, 0.0, 1.0) @ move.T

    def kronecker(self, left: Floats, right: Floats) -> Floats:
        """left_ik right_jl + left_il right_jk, for the moments ij and kl."""
        row, column = self.index
        first, second = left[row], right[column]
        product: Floats = first[:, row] * second[:, column] + first[:, column] * second[:, row]
        return product

    def image(self, move: Floats) -> Floats:
        """The matrix that takes the vector of M to that of move × M × move'."""
        return self.kronecker(move, move) * self.halves

    def dense_weight(self, weight: Floats) -> Floats:
        """V = ½ D'(W⊗W)D."""
        return self.kronecker(weight, weight) * outer(self.halves, self.halves)

    def among(self, variables: Ints) -> Bools:
        """Which moments involve no variable but these."""
        chosen = np.zeros(self.variables + 1, dtype=bool)
        chosen[variables] = chosen[-1] = True
        row, column = self.index
        return chosen[row] & chosen[column]
