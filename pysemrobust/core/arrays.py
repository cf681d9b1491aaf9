"""Array types and the small linear algebra that every layer shares.

Everything here gives the same answer whatever the units of the rows and columns.
"""

import math
from collections.abc import Iterator
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]

#: An eigenvalue of a matrix with unit diagonal counts as zero below this.
SINGULAR = 1e-12
#: In a stack, a smaller squared pivot, relative to its diagonal, is left for closer study.
_SAFE_PIVOT = 1e-7
#: The numbers in one block of rows: few enough to stay in the processor's cache.
BLOCK_CELLS = 100_000
#: Matrices of up to this order are inverted faster all at once than by LAPACK in turn.
SWEPT_SIZE = 14
#: Up to this order, a whole product of the inverse factors costs less than filling in a triangle.
_SMALL_ORDER = 200


def transposed(matrix: Floats) -> Floats:
    """The transpose of a matrix, or of each matrix in a stack."""
    return matrix.swapaxes(-1, -2)


def outer(left: Floats, right: Floats) -> Floats:
    """The outer product of two vectors, or of each pair in two stacks."""
    return left[..., :, None] * right[..., None, :]


def indicators(rows: Ints, columns: Ints) -> Floats:
    """The matrix with a 1 wherever a row's number is a column's."""
    return np.asarray(rows[:, None] == columns, dtype=float)


def cholesky(matrix: Floats) -> Floats | None:
    """The lower Cholesky factor, or None if the matrix is not positive definite."""
    if not matrix.size:
        return matrix
    factor: Floats
    factor, failed = lapack.dpotrf(matrix, lower=1, clean=1)
    return None if failed or not math.isfinite(factor[-1, -1]) else factor


def solve_factored(factor: Floats, right: Floats) -> Floats:
    """Solve L L' x = right for a lower Cholesky factor L."""
    solution: Floats = lapack.dpotrs(factor, right, lower=1)[0] if factor.size and right.size else right
    return solution


def invert_factored(factor: Floats) -> Floats:
    """(L L')⁻¹ for a lower Cholesky factor L."""
    if not factor.size:
        return factor
    if len(factor) <= _SMALL_ORDER:
        root: Floats = lapack.dtrtri(factor, lower=1)[0]
        return root.T @ root
    lower: Floats = lapack.dpotri(factor, lower=1)[0]
    inverse = lower + lower.T
    inverse.flat[:: len(lower) + 1] = lower.diagonal()
    return inverse


def invert_definite(matrix: Floats) -> tuple[Floats, float] | None:
    """The inverse and the log determinant, or None if the matrix is not positive definite."""
    factor = cholesky(matrix)
    if factor is None:
        return None
    return invert_factored(factor), 2 * sum(map(math.log, factor.diagonal().tolist()))


def solve_each(matrices: Floats, right: Floats) -> tuple[Floats, Floats]:
    """Solve each of a stack of symmetric systems.

    Also returns the log determinants, which are NaN unless a matrix is safely positive definite.
    """
    solutions, factors = np.empty(right.shape), np.empty(matrices.shape)
    failed = np.zeros(len(matrices), dtype=bool)
    for i, (matrix, own) in enumerate(zip(matrices, right, strict=True) if matrices.size else ()):
        factors[i], solutions[i], failed[i] = lapack.dposv(matrix, own)
    pivots = factors.diagonal(axis1=1, axis2=2) ** 2
    safe = ~failed & (pivots > _SAFE_PIVOT * matrices.diagonal(axis1=1, axis2=2)).all(axis=1)
    return solutions, np.where(safe, np.log(np.where(safe[:, None], pivots, 1.0)).sum(axis=1), np.nan)


def invert_each(matrices: Floats) -> tuple[Floats, Any] | None:
    """`invert_definite` for one matrix or a stack. In a stack, a failure is an identity with a NaN."""
    if matrices.ndim == 2:
        return invert_definite(matrices)
    size = matrices.shape[-1]
    inverses, pivots = swept(matrices) if size <= SWEPT_SIZE else _inverted_in_turn(matrices)
    safe = np.asarray((pivots > _SAFE_PIVOT * np.abs(matrices.diagonal(axis1=1, axis2=2))).all(axis=1))
    inverses[~safe] = np.eye(size)
    return inverses, np.log(np.where(safe[:, None], pivots, np.nan)).sum(axis=1)


def swept(matrices: Floats) -> tuple[Floats, Floats]:
    """The inverses of a stack of small positive definite matrices, and their pivots, by Gauss and Jordan."""
    work = np.moveaxis(matrices, (-2, -1), (0, 1)).copy()
    pivots = np.empty(work.shape[1:])
    with np.errstate(all="ignore"):
        for k in range(len(work)):
            pivots[k], column = work[k, k], work[:, k].copy()
            work[:, k], work[k, k], column[k] = 0.0, 1.0, 0.0
            work[k] /= pivots[k]
            work -= column[:, None] * work[k]
    return np.ascontiguousarray(np.moveaxis(work, (0, 1), (-2, -1))), np.moveaxis(pivots, 0, -1)


def _inverted_in_turn(matrices: Floats) -> tuple[Floats, Floats]:
    roots, pivots = np.zeros(matrices.shape), np.zeros(matrices.shape[:-1])
    for i, matrix in enumerate(matrices):
        factor, failed = lapack.dpotrf(matrix.T, lower=1, clean=1)
        if not failed:
            pivots[i] = factor.diagonal()
            roots[i] = lapack.dtrtri(factor, lower=1, overwrite_c=1)[0].T
    return roots @ transposed(roots), pivots**2


def inner(left: Floats, right: Floats) -> Any:
    """tr(L'R) of two matrices, or of each pair in two stacks."""
    return float(np.vdot(left, right)) if left.ndim == 2 else np.einsum("...ij,...ij->...", left, right)


class HasDiagonal(Protocol):
    def diagonal(self) -> Floats: ...


def unit_scale(matrix: HasDiagonal) -> Floats:
    """The factors that give a symmetric matrix a diagonal of ±1 (1 where the diagonal is 0)."""
    size = np.abs(matrix.diagonal())
    return np.where(size > 0, size, 1.0) ** -0.5


def invert_regular(matrix: Floats) -> Floats | None:
    """The inverse of a positive definite matrix, or None if it is singular to working precision."""
    factor = cholesky(matrix)
    if factor is None:
        return None
    inverse = invert_factored(factor)
    inflation = (inverse.diagonal() * matrix.diagonal()).max(initial=0.0)
    return inverse if inflation < 1 / SINGULAR else None


def generalized_inverse(matrix: Floats) -> tuple[Floats, int]:
    """A generalised inverse of a positive semi-definite matrix, and its rank.

    It is the Moore–Penrose inverse of the matrix scaled to a unit diagonal, scaled back.
    """
    inverse = invert_regular(matrix)
    if inverse is not None:
        return inverse, len(matrix)
    scale = unit_scale(matrix)
    values, vectors = np.linalg.eigh(matrix * outer(scale, scale))
    kept = values > SINGULAR * max(values[-1], 1.0)
    root = scale[:, None] * vectors[:, kept] / np.sqrt(values[kept])
    return root @ root.T, int(kept.sum())


def null_members(matrix: Floats, basis: Floats | None = None) -> Ints:
    """The rows that take part in the flat or negative directions of a symmetric matrix.

    With `basis`, the matrix is in the coordinates of its columns, and the rows are those of `basis`.
    """
    scale = unit_scale(matrix)
    values, vectors = np.linalg.eigh(matrix * outer(scale, scale))
    flat = vectors[:, values <= max(100 * SINGULAR, values[0])]
    if basis is not None:
        flat = basis @ (scale[:, None] * flat)
    share = np.sqrt((flat**2).sum(axis=1))
    return np.flatnonzero(share > 0.02 * share.max())


def square_root(matrix: Floats) -> Floats:
    """A matrix R with R R' equal to a positive semi-definite matrix."""
    scale = unit_scale(matrix)
    values, vectors = np.linalg.eigh(matrix * outer(scale, scale))
    root: Floats = vectors * np.sqrt(values.clip(min=0)) / scale[:, None]
    return root


def null_space(jacobian: Floats) -> Floats:
    """An orthonormal basis, as columns, of the vectors that `jacobian` sends to zero."""
    length = np.sqrt((jacobian**2).sum(axis=1, keepdims=True))
    _, values, right = np.linalg.svd(jacobian / np.where(length > 0, length, 1.0))
    basis: Floats = right[int((values > 1e-9).sum()) :].T
    return basis


def blocks(count: int, width: int, least: int = 512) -> Iterator[slice]:
    """Cut `count` rows of `width` numbers into blocks of bounded size, but of `least` rows or more."""
    step = max(BLOCK_CELLS // max(width, 1), least)
    return (slice(start, min(start + step, count)) for start in range(0, count, step))


def run_starts(codes: Ints) -> Ints:
    """Where each run of equal codes starts."""
    return np.flatnonzero(np.diff(codes, prepend=-1))
