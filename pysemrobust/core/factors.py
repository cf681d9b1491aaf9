"""Cholesky factors and inverses of dense and bordered matrices, also within the span of a basis."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol, TypeAlias

import numpy as np
from scipy.linalg import lapack

from pysemrobust.core import arrays
from pysemrobust.core.arrays import (
    SINGULAR,
    Floats,
    Ints,
    cholesky,
    indicators,
    invert_factored,
    null_members,
    null_space,
    solve_factored,
    transposed,
)
from pysemrobust.core.blocks import BlockMatrix, BlockPattern, Bordered, Matrix, dense

Basis: TypeAlias = "Floats | BlockBasis"


class Factor(Protocol):
    @property
    def least_pivot(self) -> float: ...

    def solve(self, right: Floats) -> Floats: ...

    def length(self, vector: Floats) -> float:
        """x'Mx."""

    def inverse(self) -> Matrix: ...


@dataclass(frozen=True, eq=False)
class _DenseFactor:
    lower: Floats

    @property
    def least_pivot(self) -> float:
        return float(min(self.lower.diagonal().tolist(), default=np.inf)) ** 2

    def solve(self, right: Floats) -> Floats:
        return solve_factored(self.lower, right)

    def length(self, vector: Floats) -> float:
        return float(((vector @ self.lower) ** 2).sum())

    def inverse(self) -> Floats:
        return invert_factored(self.lower)


class _BorderedFactor:
    """Each group's own block is eliminated first. `left` is what then remains of the corner."""

    def __init__(self, matrix: Bordered) -> None:
        self.matrix, self.pattern = matrix, matrix.pattern
        lower = np.linalg.cholesky(_padded(matrix))
        self._pivots = lower.diagonal(axis1=1, axis2=2)
        self._roots = np.array([lapack.dtrtri(own, lower=1)[0] for own in lower])
        half = self._roots @ self.pattern.split(matrix.border)
        self.spread = -self.pattern.joined(transposed(self._roots) @ half)
        self.spread[self.pattern.shared] = np.eye(len(self.pattern.shared))
        half = half.reshape(self.pattern.own.size, -1)
        self.left = matrix.corner - half.T @ half

    @cached_property
    def corner(self) -> Floats:
        corner = cholesky(self.left)
        if corner is None or not np.isfinite(self._pivots).all():
            raise np.linalg.LinAlgError
        return corner

    @property
    def least_pivot(self) -> float:
        return float(self.corner.diagonal().min(initial=self._pivots.min())) ** 2

    def solve(self, right: Floats) -> Floats:
        own = self.pattern.apply(transposed(self._roots), self.pattern.apply(self._roots, right))
        return own + self.spread @ solve_factored(self.corner, self.spread.T @ right)

    def length(self, vector: Floats) -> float:
        return float(vector @ (self.matrix @ vector))

    def inverse(self) -> BlockMatrix:
        blocks = transposed(self._roots) @ self._roots
        np.einsum("gii->gi", blocks)[self.pattern.own == self.pattern.size] = 0.0
        return BlockMatrix(self.pattern, blocks, self.spread @ invert_factored(self.corner), self.spread)


def _padded(matrix: Bordered) -> Floats:
    """The blocks, with ones on the diagonal where they are shorter than the longest."""
    blocks = matrix.blocks.copy()
    np.einsum("gii->gi", blocks)[matrix.pattern.own == matrix.pattern.size] = 1.0
    return blocks


def factorise(matrix: Matrix) -> Factor | None:
    """The factor, or None if the matrix is not positive definite."""
    if not isinstance(matrix, Bordered):
        return None if (lower := cholesky(dense(matrix))) is None else _DenseFactor(lower)
    try:
        factor = _BorderedFactor(matrix)
        return factor if factor.least_pivot > 0 else None
    except np.linalg.LinAlgError:
        return None


@dataclass(frozen=True, eq=False)
class BlockBasis:
    """Directions that lie each in one block, or in the border. A column of zeros is no direction."""

    pattern: BlockPattern
    blocks: Floats
    corner: Floats

    def times(self, rows: Floats) -> Floats:
        product = self.pattern.apply(self.blocks, rows)
        product[self.pattern.shared] = self.corner @ rows[self.pattern.shared]
        return product

    @property
    def T(self) -> "BlockBasis":
        return BlockBasis(self.pattern, transposed(self.blocks), self.corner.T)

    @cached_property
    def row_lengths(self) -> Floats:
        lengths = self.pattern.joined(np.linalg.norm(self.blocks, axis=2))
        lengths[self.pattern.shared] = np.linalg.norm(self.corner, axis=1)
        return lengths

    @property
    def shape(self) -> tuple[int, int]:
        return self.pattern.size, int(np.count_nonzero(self.T.row_lengths))

    def reduced(self, matrix: Bordered) -> Bordered:
        """Z'MZ, with ones on the diagonal for the columns that are no direction."""
        pattern, unused = self.pattern, self.T.row_lengths == 0
        blocks = transposed(self.blocks) @ matrix.blocks @ self.blocks
        border = self.T.times(matrix.border) @ self.corner
        np.einsum("gii->gi", blocks)[...] += pattern.split(1.0 * unused)
        border[pattern.shared, np.arange(len(pattern.shared))] += unused[pattern.shared]
        return Bordered(pattern, blocks, border)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Floats:
        return self.times(indicators(np.arange(self.pattern.size), np.flatnonzero(self.T.row_lengths)))


def null_basis(pattern: BlockPattern, rows: Floats, pinned: Ints, scale: Floats) -> Basis:
    """The directions that `rows` send to zero and that leave the `pinned` parameters alone.

    They are orthonormal in the units of `scale`. Each row lies in one block of the pattern, or in its border.
    """

    def within(place: Ints, own: Floats) -> Floats:
        held = np.vstack([own[:, place] * scale[place], indicators(pinned[np.isin(pinned, place)], place)])
        return scale[place, None] * (null_space(held) if len(held) else np.eye(len(place)))

    if not pattern.blocked:
        return within(np.arange(pattern.size), rows)
    loose = scale.copy()
    loose[pinned] = 0.0
    blocks, corner = (
        pattern.split(loose)[:, :, None] * np.eye(pattern.own.shape[1]),
        np.diag(loose[pattern.shared]),
    )
    owner = pattern.block[np.abs(rows).argmax(axis=1)]
    for g in np.unique(owner):
        place, target = (
            (pattern.shared, corner) if g < 0 else (pattern.own[g][pattern.own[g] < pattern.size], blocks[g])
        )
        basis = within(place, rows[owner == g])
        target[:] = 0.0
        target[: len(place), : basis.shape[1]] = basis
    return BlockBasis(pattern, blocks, corner)


def row_lengths(basis: Basis) -> Floats:
    lengths: Floats = basis.row_lengths if isinstance(basis, BlockBasis) else np.linalg.norm(basis, axis=1)
    return lengths


def restricted_inverse(matrix: Matrix, basis: "Basis | None" = None) -> "Matrix | None":
    """The inverse within the span of `basis`, or None if the matrix is singular there."""
    if isinstance(matrix, Bordered) and basis is None:
        if (factor := factorise(matrix)) is None:
            return None
        whole = factor.inverse()
        return whole if (whole.diagonal() * matrix.diagonal()).max() < 1 / SINGULAR else None
    if isinstance(matrix, Bordered) and isinstance(basis, BlockBasis):
        if not isinstance(within := restricted_inverse(basis.reduced(matrix)), BlockMatrix):
            return None
        blocks = basis.blocks @ within.blocks @ transposed(basis.blocks)
        return BlockMatrix(matrix.pattern, blocks, basis.times(within.left), basis.times(within.right))
    if basis is None:
        return arrays.invert_regular(dense(matrix))
    columns = dense(basis)
    inverse = arrays.invert_regular(columns.T @ matrix @ columns)
    return None if inverse is None else columns @ inverse @ columns.T


def flat_members(matrix: Matrix, basis: "Basis | None") -> Ints:
    """The parameters that take part in the flat directions of a singular matrix, within `basis`."""
    scale = arrays.unit_scale(matrix)
    if not isinstance(matrix, Bordered):
        if basis is None:
            return null_members(dense(matrix))
        columns = dense(basis)
        return null_members(columns.T @ matrix @ columns, columns / scale[:, None])
    pattern = matrix.pattern
    if not isinstance(basis, BlockBasis):
        basis = null_basis(pattern, np.zeros((0, pattern.size)), np.zeros(0, np.intp), scale)
        assert isinstance(basis, BlockBasis)
    reduced, found = basis.reduced(matrix), []
    for place, block, own in zip(pattern.own, _padded(reduced), basis.blocks, strict=True):
        if arrays.invert_regular(block) is None:
            real = place < pattern.size
            found.append(place[null_members(block, own[real] / scale[place[real], None])])
    if found or not len(pattern.shared):
        return np.concatenate([pattern.shared[:0], *found])
    factor = _BorderedFactor(reduced)
    # In the units of the corner itself, since what is left of it may be all rounding.
    units = arrays.unit_scale(reduced.corner)
    values, vectors = np.linalg.eigh(factor.left * arrays.outer(units, units))
    flat = basis.times(
        factor.spread @ (units[:, None] * vectors[:, values <= max(100 * SINGULAR, values[0])])
    )
    share = np.linalg.norm(flat, axis=1) / scale
    return np.flatnonzero(share > 0.02 * share.max())
