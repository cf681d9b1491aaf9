"""Matrices over θ where groups meet only in the parameters that they share.

Such a matrix is block-diagonal with a border. Its inverse, and any product of these, is blocks plus a matrix
of low rank. Stored so, time and memory are linear in the number of groups. With few groups the matrices are
plain arrays, and the functions here take either form.
"""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any, TypeAlias, overload

import numpy as np
from scipy import sparse

from pysemrobust.core.arrays import Floats, Ints, outer, transposed
from pysemrobust.core.limits import require_matrix

Matrix: TypeAlias = "Floats | BlockMatrix"
#: Below this many parameters one dense matrix is faster.
_FEW = 200


class BlockPattern:
    """Each group's `own` parameters, and the `shared` ones. Without blocks the matrices are dense."""

    def __init__(self, size: int, own: Sequence[Ints] = ()) -> None:
        self.size, self.blocked = size, bool(own)
        #: (blocks, longest): the blocks' parameters, padded with `size`.
        self.own = np.full((len(own), max(map(len, own), default=0)), size)
        #: Each parameter's block, or −1, and its place there or among the shared.
        self.block, self.slot = np.full(size, -1), np.zeros(size, dtype=np.intp)
        for g, place in enumerate(own):
            self.own[g, : len(place)], self.block[place], self.slot[place] = place, g, np.arange(len(place))
        self.shared = np.flatnonzero(self.block < 0)
        self.slot[self.shared] = np.arange(len(self.shared))
        self._known: dict[bytes, Ints] = {}

    @classmethod
    def of(cls, columns: Sequence[Ints], size: int, links: Sequence[Ints] = ()) -> "BlockPattern":
        """The pattern of a sum of matrices, each over some `columns` or `links`."""
        if size < _FEW or len(columns) < 3:
            return cls(size)
        single, group = np.bincount(np.concatenate(columns), minlength=size) == 1, np.zeros(size, np.intp)
        for g, place in enumerate(columns):
            group[place] = g
        for link in links:
            if len(np.unique(group[link[single[link]]])) > 1 or not single[link].all():
                single[link] = False
        if 4 * np.count_nonzero(~single) > size:
            return cls(size)
        return cls(size, [own for place in columns if len(own := place[single[place]])])

    @property
    def width(self) -> int:
        """About how many numbers a sandwich holds for each parameter."""
        return self.own.shape[1] + 4 * len(self.shared) if self.blocked else self.size

    def total(self, pieces: Iterable[tuple[Ints, Floats]]) -> Matrix:
        """The sum of symmetric matrices, each over some parameters of one block and of the border."""
        if not self.blocked:
            whole = np.zeros((self.size, self.size))
            for place, matrix in pieces:
                if place.tobytes() == self._everything:
                    whole += matrix
                else:
                    whole[place[:, None], place] += matrix
            return whole
        split = self.own.size * self.own.shape[1]
        flat = np.zeros(split + self.size * len(self.shared) + 1)
        for place, matrix in pieces:
            np.add.at(flat, self._destinations(place), matrix.ravel())
        blocks, border = flat[:split], flat[split:-1]
        return Bordered(
            self,
            blocks.reshape(*self.own.shape, self.own.shape[1]),
            border.reshape(self.size, len(self.shared)),
        )

    @cached_property
    def _everything(self) -> bytes:
        return np.arange(self.size).tobytes()

    def _destinations(self, place: Ints) -> Ints:
        """Where a matrix over `place` goes in the blocks and the border, laid end to end, or −1."""
        if (key := place.tobytes()) not in self._known:
            block, slot, longest = self.block[place], self.slot[place], self.own.shape[1]
            inside = np.where(block[:, None] >= 0, (block * longest + slot)[:, None] * longest + slot, -1)
            border = self.own.size * longest + place[:, None] * len(self.shared) + slot
            self._known[key] = np.where(block >= 0, inside, border).ravel()
        return self._known[key]

    def split(self, rows: Floats) -> Floats:
        """The blocks' own rows of a vector or matrix, as a stack padded with zeros."""
        stack: Floats = rows[self.own.clip(max=self.size - 1)]
        stack[self.own == self.size] = 0.0
        return stack

    def joined(self, stack: Floats) -> Floats:
        """The reverse, with zeros in the shared rows."""
        rows = np.zeros((self.size + 1, *stack.shape[2:]))
        rows[self.own] = stack
        return rows[:-1]

    def apply(self, blocks: Floats, rows: Floats) -> Floats:
        """A block-diagonal matrix times a vector or a matrix."""
        if rows.ndim == 1:
            return self.apply(blocks, rows[:, None])[:, 0]
        return self.joined(blocks @ self.split(rows))


class BlockMatrix:
    """`blocks` on the diagonal, plus `left` times `right` transposed. Indexing it forms the dense matrix."""

    __array_ufunc__ = None

    def __init__(self, pattern: BlockPattern, blocks: Floats, left: Floats, right: Floats) -> None:
        self.pattern, self.blocks, self.left, self.right = pattern, blocks, left, right

    def __len__(self) -> int:
        return self.pattern.size

    @property
    def T(self) -> "BlockMatrix":
        return BlockMatrix(self.pattern, transposed(self.blocks), self.right, self.left)

    def diagonal(self) -> Floats:
        own = self.pattern.joined(self.blocks.diagonal(axis1=1, axis2=2))
        diagonal: Floats = own + np.einsum("ij,ij->i", self.left, self.right)
        return diagonal

    def __mul__(self, factor: float) -> "BlockMatrix":
        return BlockMatrix(self.pattern, self.blocks * factor, self.left * factor, self.right)

    def __truediv__(self, factor: float) -> "BlockMatrix":
        return self * (1 / factor)

    def __add__(self, other: Matrix) -> Matrix:
        if not isinstance(other, BlockMatrix):
            return dense(self) + other
        sides = np.hstack([self.left, other.left]), np.hstack([self.right, other.right])
        return BlockMatrix(self.pattern, self.blocks + other.blocks, *sides)

    def __radd__(self, other: Floats) -> Matrix:
        return self + other

    def __sub__(self, other: Matrix) -> Matrix:
        return self + other * -1.0

    def __rsub__(self, other: Floats) -> Matrix:
        return self * -1.0 + other

    @overload
    def __matmul__(self, other: "BlockMatrix") -> "BlockMatrix": ...
    @overload
    def __matmul__(self, other: Floats) -> Floats: ...
    def __matmul__(self, other: Matrix) -> Matrix:
        pattern = self.pattern
        if not isinstance(other, BlockMatrix):
            return pattern.apply(self.blocks, other) + self.left @ (self.right.T @ other)
        left = np.hstack([self @ other.left, self.left])
        right = np.hstack([other.right, pattern.apply(transposed(other.blocks), self.right)])
        return BlockMatrix(pattern, self.blocks @ other.blocks, left, right)

    def __rmatmul__(self, other: Floats) -> Floats:
        return (self.T @ other.T).T

    @cached_property
    def _dense(self) -> Floats:
        require_matrix(len(self), len(self), "This result", "Fit fewer groups at a time.")
        return submatrix(self, np.arange(len(self)))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Floats:
        return self._dense.copy() if copy else self._dense

    def __getitem__(self, key: Any) -> Floats:
        part: Floats = self._dense[key]
        return part


class Bordered(BlockMatrix):
    """A symmetric matrix as its blocks and its `border`: the whole columns of the shared parameters."""

    def __init__(self, pattern: BlockPattern, blocks: Floats, border: Floats) -> None:
        self.pattern, self.blocks, self.border = pattern, blocks, border

    @cached_property
    def _selection(self) -> Floats:
        selection = np.zeros_like(self.border)
        selection[self.pattern.shared, np.arange(len(self.pattern.shared))] = 1.0
        return selection

    @cached_property
    def left(self) -> Floats:  # type: ignore[override]
        return np.hstack([self.border * (self.pattern.block >= 0)[:, None], self._selection])

    @cached_property
    def right(self) -> Floats:  # type: ignore[override]
        return np.hstack([self._selection, self.border])

    @property
    def corner(self) -> Floats:
        return self.border[self.pattern.shared]

    def diagonal(self) -> Floats:
        diagonal = self.pattern.joined(self.blocks.diagonal(axis1=1, axis2=2))
        diagonal[self.pattern.shared] = self.corner.diagonal()
        return diagonal

    def __mul__(self, factor: float) -> "Bordered":
        return Bordered(self.pattern, self.blocks * factor, self.border * factor)

    def __add__(self, other: Matrix) -> Matrix:
        if isinstance(other, Bordered):
            return Bordered(self.pattern, self.blocks + other.blocks, self.border + other.border)
        return super().__add__(other)


def is_sparse(matrix: object) -> bool:
    return not isinstance(matrix, np.ndarray) and sparse.issparse(matrix)


def dense(matrix: Any) -> Floats:
    """A matrix in any form, sparse ones too, as an array."""
    array: Floats = matrix.toarray() if is_sparse(matrix) else np.asarray(matrix)
    return array


def submatrix(matrix: Matrix, place: Ints) -> Floats:
    """The rows and columns `place`."""
    if not isinstance(matrix, BlockMatrix):
        return matrix[place[:, None], place]
    part: Floats = matrix.left[place] @ matrix.right[place].T
    block, slot = matrix.pattern.block[place], matrix.pattern.slot[place]
    for g in np.unique(block[block >= 0]):
        own = np.flatnonzero(block == g)
        part[own[:, None], own] += matrix.blocks[g, slot[own, None], slot[own]]
    return part


def rescaled(matrix: Matrix, scale: Floats, diagonal: Floats | float = 0.0) -> Matrix:
    """diag(scale) × matrix × diag(scale) + diag(diagonal), of a dense or a bordered matrix."""
    if not isinstance(matrix, Bordered):
        scaled = dense(matrix) * outer(scale, scale)
        if isinstance(diagonal, np.ndarray) or diagonal:
            scaled.flat[:: len(scale) + 1] += diagonal
        return scaled
    pattern, added = matrix.pattern, np.broadcast_to(diagonal, scale.shape)
    own = pattern.split(scale)
    blocks, border = matrix.blocks * outer(own, own), matrix.border * outer(scale, scale[pattern.shared])
    np.einsum("gii->gi", blocks)[...] += pattern.split(added)
    border[pattern.shared, np.arange(len(pattern.shared))] += added[pattern.shared]
    return Bordered(pattern, blocks, border)


def trace_product(left: Matrix, right: Matrix) -> float:
    """tr(left × right)."""
    if not isinstance(left, BlockMatrix) or not isinstance(right, BlockMatrix):
        return float(np.vdot(dense(left), dense(right).T))
    total = np.vdot(left.blocks, transposed(right.blocks)) + np.vdot(right.right, left @ right.left)
    return float(total + np.vdot(left.right, left.pattern.apply(right.blocks, left.left)))


def quadratic_forms(jacobian: Any, matrix: Matrix) -> Floats:
    """The diagonal of J M J', for a dense or a sparse J.

    What cancels down to rounding, as under a constraint, is zero.
    """
    if isinstance(matrix, BlockMatrix) and is_sparse(jacobian):
        pattern = matrix.pattern
        rows, columns = np.broadcast_arrays(pattern.own[:, :, None], pattern.own[:, None, :])
        real = (rows < pattern.size) & (columns < pattern.size)
        blocks = sparse.csr_array((matrix.blocks[real], (rows[real], columns[real])), (pattern.size,) * 2)
        forms = ((jacobian @ blocks) * jacobian).sum(axis=1)
        forms += np.einsum("ij,ij->i", jacobian @ matrix.left, jacobian @ matrix.right)
    else:
        forms = (jacobian * (jacobian @ matrix)).sum(axis=1)
    return np.where(forms < 1e-13 * (jacobian**2 @ np.abs(matrix.diagonal())), 0.0, forms)
