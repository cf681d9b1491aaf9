"""The information of incomplete rows about the means and covariances, as an operator.

It is that of complete rows, less the variance that the missing values leave in their score (Louis, 1982).
With K = Σ⁻¹ and X = K (dΣ, dμ) diag(K, 1), that variance needs only the rows of X that a case misses. So
a product with it is cheap, systems are solved by conjugate gradients, and no matrix of moments by moments
is formed unless it is small.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from pysemrobust.core.arrays import (
    Bools,
    Floats,
    Ints,
    blocks,
    generalized_inverse,
    invert_definite,
    outer,
    run_starts,
)
from pysemrobust.errors import EstimationError
from pysemrobust.sample.patterns import Completion
from pysemrobust.sample.space import Space, bordered

#: Up to this many moments (69 variables, 50 MB) the matrix itself is quicker.
FEW_MOMENTS = 2500
#: The vectors that are taken at once.
_BATCH = 32
#: The relative length of a solved system's residual.
_TOLERANCE = 1e-7
_ROUNDS = 500
_PROBES = 96


class PatternInformation:
    """Per case, `observed` or expected. `kept` marks the moments over which it is inverted."""

    def __init__(self, completion: Completion, kept: Bools, *, observed: bool) -> None:
        self.completion, self.kept, self.observed = completion, kept, observed
        self.space = Space(len(completion.precision), means=True)
        self.small = self.space.size <= FEW_MOMENTS

    def times(self, vectors: Floats) -> Floats:
        """The information times a vector, or the columns of a matrix."""
        return self._matrix @ vectors if self.small else _by_batches(self._times, vectors)

    def solve(self, vectors: Floats) -> Floats:
        """The same for its inverse."""
        return self.inverse @ vectors if self.small else _by_batches(self._solve, vectors)

    @cached_property
    def inverse(self) -> Floats:
        """The inverse as a matrix, which under normality is Γ."""
        return inverse_over(self._matrix, self.kept)

    def inverse_trace(self, counted: Bools) -> float:
        """tr(VA⁻¹), for the weight V that complete rows give the `counted` moments.

        It would take a solution for each moment. But VA⁻¹ is so near a diagonal matrix that a few seeded
        probes of random signs give it to four digits (Hutchinson, 1990).
        """
        space, rng = self.space, np.random.default_rng(0)
        root = bordered(np.linalg.cholesky(self.completion.precision), 0.0, 1.0)
        signs = space.unvector(rng.choice([-1.0, 1.0], (_PROBES, space.size)) / np.sqrt(space.halves))
        probes = (space.vector(root @ signs @ root.T) * space.halves * counted).T
        return float(np.vdot(probes, self.solve(probes))) / _PROBES

    @cached_property
    def _matrix(self) -> Floats:
        """For one pattern it is tr(dM₁ W dM₂ Y) on the bordered moment matrix, where Y is the sum of the
        cases' pulls' products less W/2. Summing W_ik Y_jl over the patterns is one matrix product.
        """
        completion, patterns, observed = self.completion, self.completion.patterns, self.observed
        space, p = self.space, self.space.variables
        low, high = np.tril_indices(p + 1)
        inner = high[low < p], low[low < p]
        order = patterns.order
        sums = np.zeros((len(low), len(low)))
        for rows in blocks(len(order), len(low) // 4):
            cases = order[rows]
            pattern, weights = patterns.pattern[cases], patterns.shares[cases]
            starts = run_starts(pattern)
            totals = np.add.reduceat(weights, starts)
            weight = completion.precisions(pattern[starts])[:, inner[0], inner[1]].T
            if observed:
                pull = completion.pulls(cases)
                spread = np.add.reduceat((pull * weights)[low] * pull[high], starts, axis=1)
            else:
                spread = np.zeros((len(low), len(starts)))
                spread[-1] = totals
            spread[: len(weight)] += (-0.5 if observed else 0.5) * totals * weight
            sums[: len(weight)] += weight @ spread.T
        place = np.empty((p + 1, p + 1), dtype=np.intp)
        place[low, high] = place[high, low] = np.arange(len(low))
        row, column = space.index
        sums = sums + sums.T
        first, second = place[row], place[column]
        total: Floats = sums[first[:, row], second[:, column]] + sums[first[:, column], second[:, row]]
        return total * outer(space.halves, space.halves)

    @cached_property
    def _cov(self) -> Floats:
        inverted = invert_definite(self.completion.precision)
        assert inverted is not None
        return inverted[0]

    @cached_property
    def _weight(self) -> Floats:
        return bordered(self.completion.precision, 0.0, 1.0)

    @cached_property
    def _places(self) -> Ints:
        """Where each element of the bordered matrix is in the vector. The corner is one past its end."""
        return self.space.unvector(np.arange(-self.space.size, 0.0)).astype(np.intp) + self.space.size

    def _matrices(self, vectors: Floats) -> Floats:
        """The columns as bordered matrices, which are stacked along the last axis from here on."""
        return np.vstack([vectors, np.zeros(vectors.shape[1])]).take(self._places, axis=0)

    def _times(self, vectors: Floats) -> Floats:
        change = self._matrices(vectors)
        seen = _between(self._weight, self._seen(change, _between(self._weight, change)))
        return seen[self.space.index] * self.space.halves[:, None]

    @cached_property
    def _mixing(self) -> Floats:
        completion = self.completion
        if self.observed:
            return bordered(completion.second, completion.first, 1.0) @ self._weight
        return np.eye(self.space.variables) - completion.uncertainty @ completion.precision

    def _seen(self, change: Floats, pulled: Floats) -> Floats:
        """The change to which complete rows' information would do what this one does to `change`."""
        p = self.space.variables
        half = np.zeros(change.shape)
        lost = self._of_patterns(pulled)
        if self.observed:
            np.matmul(self._mixing, change[:p], out=half[:p])
            self._take_cases(half, pulled)
            lost += change[:p, :p]
        else:
            half[:p] = (self._mixing @ change[:p].reshape(p, -1)).reshape(p, p + 1, -1)
            lost = change[:p, :p] - lost
        lost /= 2
        half[:p, :p] -= lost
        seen: Floats = half + half.swapaxes(0, 1)
        return seen

    @cached_property
    def _gaps(self) -> tuple[list[slice], Ints, sparse.csr_array]:
        """The missing values, variable by variable: their runs, cases and weighted covariances."""
        patterns = self.completion.patterns
        variables, cases = np.nonzero(patterns.absent)
        number = np.zeros(patterns.absent.shape, dtype=np.intp)
        number[variables, cases] = np.arange(len(cases))
        covariances: Any = sparse.csr_array((len(cases), len(cases)))
        for batch, conditional in zip(patterns.batches, self.completion.conditional, strict=True):
            own = number[batch.missing[batch.pattern_of_case], batch.cases[:, None]]
            values = conditional[batch.pattern_of_case] * patterns.shares[batch.cases, None, None]
            rows, columns = np.broadcast_arrays(own[:, :, None], own[:, None, :])
            covariances += sparse.csr_array(
                (values.ravel(), (rows.ravel(), columns.ravel())), covariances.shape
            )
        ends = np.searchsorted(variables, np.arange(self.space.variables + 1))
        return [slice(*ends[j : j + 2]) for j in range(self.space.variables)], cases, covariances

    @cached_property
    def _rows(self) -> Floats:
        """The completed rows with a constant, as (cases, variables)."""
        filled = self.completion.filled
        return np.vstack([filled, np.ones(filled.shape[1])]).T.copy()

    def _take_cases(self, half: Floats, pulled: Floats) -> None:
        """Subtract the mean of C X z z', for each case's conditional covariance C and completed row z."""
        (runs, cases, covariances), rows = self._gaps, self._rows
        spread = covariances @ np.vstack([rows[cases[run]] @ pulled[j] for j, run in enumerate(runs)])
        for j, run in enumerate(runs):
            half[j] -= rows[cases[run]].T @ spread[run]

    @cached_property
    def _scatters(self) -> Sequence[tuple[Floats, Ints, Ints, sparse.csr_array]]:
        """For some patterns each: their C, its cells, the distinct cells, and what sums into those."""
        patterns, order, found = self.completion.patterns, self.space.variables + 1, []
        for batch, conditional in zip(patterns.batches, self.completion.conditional, strict=True):
            lost = batch.missing.shape[1]
            for part in blocks(len(conditional), lost * lost, least=1):
                cells = batch.missing[part, :, None] * order + batch.missing[part, None, :]
                distinct, rows = np.unique(cells.ravel(), return_inverse=True)
                shares = np.repeat(patterns.totals[batch.patterns[part]], lost * lost)
                scatter = sparse.csr_array((shares, (rows, np.arange(cells.size))))
                found.append((conditional[part], cells, distinct, scatter))
        return found

    def _of_patterns(self, pulled: Floats) -> Floats:
        """The mean of C X C."""
        flat = pulled.reshape(-1, pulled.shape[-1])
        total = np.zeros(flat.shape)
        for own, cells, distinct, scatter in self._scatters:
            block = own[:, None] @ flat.take(cells, axis=0)
            total[distinct] += scatter @ (own @ block.reshape(*own.shape[:2], -1)).reshape(cells.size, -1)
        return total.reshape(pulled.shape)[:-1, :-1]

    def _guided(self, left: Floats) -> tuple[Floats, Floats]:
        """The step that complete rows would take for a residual, and that step between two weights."""
        pulled = _between(self._weight, left)
        if self.kept.all():
            return left, pulled
        kept = self._matrices(self.kept[:, None].astype(float))
        step = _between(bordered(self._cov, 0.0, 1.0), pulled * kept) * kept
        return step, _between(self._weight, step)

    def _solve(self, vectors: Floats) -> Floats:
        """Conjugate gradients for all columns at once, preconditioned by the complete rows' inverse.

        Residuals are held times that inverse, which leaves three products of matrices to a round.
        """
        right = self._matrices(vectors * (self.kept / self.space.halves)[:, None])
        left = _between(bordered(self._cov, 0.0, 1.0), right)
        direction, pulled = (each.copy() for each in self._guided(left))
        solution = np.zeros(left.shape)
        length = first = _dots(left, pulled)
        for _ in range(_ROUNDS):
            product = self._seen(direction, pulled)
            curvature = _dots(pulled, product)
            if (curvature < 0).any():
                break
            step = length / np.where(curvature > 0, curvature, np.inf)
            solution += step * direction
            product *= step
            left -= product
            guided, guided_pull = self._guided(left)
            length, previous = _dots(left, guided_pull), length
            if (length <= _TOLERANCE**2 * first).all():
                found: Floats = (solution + guided)[self.space.index]
                return found
            ratio = length / np.where(previous > 0, previous, np.inf)
            for own, added in ((direction, guided), (pulled, guided_pull)):
                own *= ratio
                own += added
        raise EstimationError(
            "The saturated model's information is singular. Drop the least covered variables."
        )


def _between(matrix: Floats, stack: Floats) -> Floats:
    """M X M for a symmetric M and each X along the last axis."""
    return matrix @ (matrix @ stack.reshape(len(stack), -1)).reshape(stack.shape)


def _dots(left: Floats, right: Floats) -> Floats:
    dots: Floats = np.einsum("ijn,ijn->n", left, right)
    return dots


def inverse_over(matrix: Floats, kept: Bools) -> Floats:
    """A generalised inverse of the `kept` rows and columns, padded with zeros."""
    chosen = np.ix_(*[np.flatnonzero(kept)] * 2)
    inverse = np.zeros_like(matrix)
    inverse[chosen] = generalized_inverse(matrix[chosen])[0]
    return inverse


def _by_batches(function: Callable[[Floats], Floats], vectors: Floats) -> Floats:
    if vectors.ndim == 1:
        return function(vectors[:, None])[:, 0]
    result = np.empty(vectors.shape)
    for start in range(0, vectors.shape[1], _BATCH):
        result[:, start : start + _BATCH] = function(vectors[:, start : start + _BATCH])
    return result


class GivenInformation:
    """An information matrix, with the same operations."""

    small = True

    def __init__(self, matrix: Floats, kept: Bools) -> None:
        self._matrix, self.kept = matrix, kept

    def times(self, vectors: Floats) -> Floats:
        return self._matrix @ vectors

    def solve(self, vectors: Floats) -> Floats:
        return self.inverse @ vectors

    @cached_property
    def inverse(self) -> Floats:
        return inverse_over(self._matrix, self.kept)


Information = PatternInformation | GivenInformation
