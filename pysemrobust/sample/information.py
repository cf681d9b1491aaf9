"""The information of incomplete rows about the means and covariances, as an operator.

It is that of complete rows, less the variance that the missing values leave in their score (Louis, 1982).
With K = Σ⁻¹ and X = K (dΣ, dμ) diag(K, 1), that variance needs only the rows of X that a case misses. So
a product with it is cheap, systems are solved by conjugate gradients, and no matrix of moments by moments
is formed unless it is small.
"""

from collections.abc import Callable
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
    transposed,
)
from pysemrobust.errors import EstimationError
from pysemrobust.sample.patterns import Completion
from pysemrobust.sample.space import Space, bordered

#: Up to this many moments (69 variables, 50 MB) the matrix itself is quicker.
FEW_MOMENTS = 2500
#: The vectors that are taken at once.
_BATCH = 32
#: The relative length of a solved system's residual.
_TOLERANCE = 1e-8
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

    def _times(self, vectors: Floats) -> Floats:
        completion, space, p = self.completion, self.space, self.space.variables
        weight = bordered(completion.precision, 0.0, 1.0)
        change = space.unvector(vectors.T)[:, :p]
        right = change @ weight
        pulled = completion.precision @ right
        by_variable = np.ascontiguousarray(pulled.transpose(1, 2, 0))
        if self.observed:
            half = right @ bordered(completion.second, completion.first, 1.0) - self._of_cases(by_variable)
            half[..., :p] -= (change[..., :p] + self._of_patterns(by_variable)) / 2
        else:
            half = change - completion.uncertainty @ pulled @ bordered(self._cov, 0.0, 1.0)
            half[..., :p] -= (change[..., :p] - self._of_patterns(by_variable)) / 2
        whole = np.zeros((len(half), p + 1, p + 1))
        whole[:, :p] = completion.precision @ half @ weight
        return (space.vector(whole + transposed(whole)) * space.halves).T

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

    def _of_cases(self, pulled: Floats) -> Floats:
        """The mean of C X z z', for each case's conditional covariance C and completed row z."""
        runs, cases, covariances = self._gaps
        rows = np.vstack([self.completion.filled, np.ones(self.completion.filled.shape[1])]).T.copy()
        spread = covariances @ np.vstack(
            [rows[cases[run]] @ own for run, own in zip(runs, pulled, strict=True)]
        )
        return np.stack([spread[run].T @ rows[cases[run]] for run in runs], axis=1)

    def _of_patterns(self, pulled: Floats) -> Floats:
        """The mean of C X C."""
        patterns, p, count = self.completion.patterns, self.space.variables, pulled.shape[-1]
        total = np.zeros((p * p, count))
        for batch, conditional in zip(patterns.batches, self.completion.conditional, strict=True):
            lost = batch.missing.shape[1]
            for part in blocks(len(conditional), lost * lost, least=1):
                rows, columns, own = (
                    batch.missing[part, :, None],
                    batch.missing[part, None, :],
                    conditional[part],
                )
                block = own[:, None] @ pulled[rows, columns]
                block = own @ block.reshape(len(own), lost, -1)
                cells = (rows * p + columns).ravel()
                shares = np.repeat(patterns.totals[batch.patterns[part]], lost * lost)
                scatter = sparse.csc_array((shares, cells, np.arange(len(cells) + 1)), (p * p, len(cells)))
                total += scatter @ block.reshape(-1, count)
        return total.T.reshape(count, p, p)

    def _complete_inverse(self, vectors: Floats) -> Floats:
        """What the inverse would be if no value were missing."""
        space, cov = self.space, bordered(self._cov, 0.0, 1.0)
        return (space.vector(cov @ space.unvector(vectors.T / space.halves) @ cov) * self.kept).T

    def _solve(self, vectors: Floats) -> Floats:
        """Conjugate gradients for all columns at once, preconditioned by the complete rows' inverse."""
        kept = self.kept[:, None]
        solution, left = np.zeros_like(vectors), vectors * kept
        direction = self._complete_inverse(left)
        length = first = (left * direction).sum(axis=0)
        for _ in range(_ROUNDS):
            if (length <= _TOLERANCE**2 * first).all():
                return solution
            product = self._times(direction) * kept
            curvature = (direction * product).sum(axis=0)
            if (curvature < 0).any():
                break
            step = length / np.where(curvature > 0, curvature, np.inf)
            solution += step * direction
            left -= step * product
            guided, previous = self._complete_inverse(left), length
            length = (left * guided).sum(axis=0)
            direction = guided + length / np.where(previous > 0, previous, np.inf) * direction
        raise EstimationError(
            "The saturated model's information is singular. Drop the least covered variables."
        )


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
