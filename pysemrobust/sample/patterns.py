"""The normal likelihood of incomplete rows, with the missing patterns taken in batches.

With K = Σ⁻¹ and m the missing variables of a pattern, the inverse of the observed block, padded with zeros,
is K − K[:, m] K[m, m]⁻¹ K[m, :]. So only the small blocks K[m, m] are inverted, all of one size at once.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from pysemrobust.core.arrays import (
    Bools,
    Floats,
    Ints,
    inner,
    invert_each,
    outer,
    run_starts,
    transposed,
)
from pysemrobust.sample.space import Space

_EM_TOLERANCE = 1e-10
_EM_ROUNDS = 2000


@dataclass(frozen=True, eq=False)
class Batch:
    """The patterns that miss the same number of variables."""

    patterns: Ints
    missing: Ints  # (patterns, number missing)
    cases: Ints
    pattern_of_case: Ints  # positions in `patterns`


class Patterns:
    """Rows with missing values, as (variables, cases), and their weights, or a stack of weightings."""

    def __init__(self, rows: Floats, weights: Floats | None) -> None:
        self.rows = rows
        self.absent: Bools = np.isnan(rows)
        packed = np.ascontiguousarray(np.packbits(self.absent, axis=0).T)
        keys = packed.view(f"V{packed.shape[1]}").ravel()
        _, first, self.pattern = np.unique(keys, return_index=True, return_inverse=True)
        self.gaps: Bools = self.absent[:, first].T
        self.order = np.argsort(self.pattern, kind="stable")
        self._weigh(weights)
        count = self.gaps.sum(axis=1)
        self.batches = [self._batch(np.flatnonzero(count == k)) for k in np.unique(count[count > 0])]

    def _weigh(self, weights: Floats | None) -> None:
        self._weights = weights
        weights = np.ones(self.rows.shape[1]) if weights is None else weights
        #: Each case's share of the total weight, and each pattern's.
        self.shares: Floats = weights / weights.sum(axis=-1, keepdims=True)
        self.totals = np.add.reduceat(
            self.shares[..., self.order], run_starts(self.pattern[self.order]), axis=-1
        )

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker gets the rows, and finds their patterns again."""
        return Patterns, (self.rows, self._weights)

    def weighted(self, weights: Floats) -> Self:
        """The same rows under other weights."""
        other = object.__new__(type(self))
        vars(other).update(vars(self))
        other._weigh(weights)
        return other

    def _batch(self, patterns: Ints) -> Batch:
        position = np.full(len(self.gaps), -1)
        position[patterns] = np.arange(len(patterns))
        cases = np.flatnonzero(position[self.pattern] >= 0)
        missing = np.nonzero(self.gaps[patterns])[1].reshape(len(patterns), -1)
        return Batch(patterns, missing, cases, position[self.pattern[cases]])

    @property
    def coverage(self) -> Floats:
        """The weighted share of the cases that observe each pair of variables."""
        seen = (~self.gaps).astype(float)
        share: Floats = (seen.T * self.totals[..., None, :]) @ seen
        return share

    def pairwise(self) -> tuple[Floats, Floats]:
        """Each mean and covariance from the cases that have it, unweighted, the latter scaled by (N −
        1)/N.
        """
        seen, origin = 1.0 * ~self.absent, np.nanmean(self.rows, axis=1)
        values = np.where(self.absent, 0.0, self.rows - origin[:, None])
        counts, sums = seen @ seen.T, values @ seen.T
        with np.errstate(all="ignore"):
            cov = (values @ values.T - sums * sums.T / counts) / (counts - 1)
        cov = np.nan_to_num(cov, posinf=0, neginf=0) * (1 - 1 / len(self.pattern))
        return origin + sums.diagonal() / counts.diagonal(), cov

    def at(self, mean: Floats, cov: Floats) -> "Completion | None":
        """The rows completed under N(mean, cov), or None if cov is not positive definite."""
        inverted = invert_each(cov)
        return None if inverted is None else Completion(self, mean, *inverted)

    def saturated(self, start: tuple[Floats, Floats] | None = None) -> tuple[Floats, Floats, bool]:
        """The ML mean and covariance by EM, and whether it converged.

        Every two steps are extrapolated as in Varadhan and Roland (2008), where that gains likelihood.
        """
        centre = np.nanmean(self.rows, axis=1)
        sd = np.nanstd(self.rows, axis=1)
        scale = np.vstack([outer(sd, sd), sd])
        # A mean far from zero cannot be had to more digits than it is stored with.
        tolerance = max(_EM_TOLERANCE, 1e-15 * np.abs(centre / sd).max())

        def step(moments: Floats) -> tuple[Floats, float]:
            done = self.at(centre + moments[-1], moments[:-1])
            if done is None:
                return moments, np.inf
            return np.vstack([done.second - outer(done.first, done.first), moments[-1] + done.first]), (
                done.deviance
            )

        now = np.vstack([np.diag(sd**2), np.zeros_like(sd)])
        if start is not None:
            now = np.vstack([start[1], start[0] - centre])
        for _ in range(_EM_ROUNDS):
            once, _ = step(now)
            twice, deviance = step(once)
            change, bend = (once - now) / scale, (twice - 2 * once + now) / scale
            if not np.isfinite(deviance) or np.abs(change).max() < tolerance:
                return centre + twice[-1], twice[:-1], bool(np.isfinite(deviance))
            reach = float(np.clip(np.linalg.norm(change) / (np.linalg.norm(bend) + 1e-300), 1, 100))
            leap, leap_deviance = step(now + (2 * reach * change + reach**2 * bend) * scale)
            now = leap if leap_deviance <= deviance + 1e-12 else twice
        return centre + now[-1], now[:-1], False


class Completion:
    """The rows' deviations from a mean, with each missing value replaced by its conditional expectation.

    The deviance and the moments may be taken for a stack of means and covariance matrices at once.
    """

    def __init__(self, patterns: Patterns, mean: Floats, precision: Floats, log_determinant: Any) -> None:
        self.patterns, self.precision = patterns, precision
        self.filled = np.where(patterns.absent, 0.0, patterns.rows - mean[..., None])
        pull = precision @ self.filled
        #: For each batch of patterns, the conditional covariances of the missing values.
        self.conditional: list[Floats] = []
        for batch in patterns.batches:
            block = precision[..., batch.missing[:, :, None], batch.missing[:, None, :]]
            inverse, determinants = _invert_small(block)
            log_determinant = log_determinant + (patterns.totals[..., batch.patterns] * determinants).sum(
                axis=-1
            )
            self.conditional.append(inverse)
            variables, cases = batch.missing[batch.pattern_of_case], batch.cases[:, None]
            self.filled[..., variables, cases] = -np.einsum(
                "...ij,...j->...i", inverse[..., batch.pattern_of_case, :, :], pull[..., variables, cases]
            )
        weighted = self.filled * patterns.shares[..., None, :]
        #: The expected first and second moments about the mean.
        self.first: Floats = weighted.sum(axis=-1)
        self._products: Floats = weighted @ transposed(self.filled)
        #: −2 log likelihood per case, less its constant.
        self.deviance = log_determinant + inner(self._products, precision)

    @cached_property
    def uncertainty(self) -> Floats:
        """The mean of the cases' conditional covariances, padded with zeros."""
        p, total = self.precision.shape[-1], np.zeros(self.precision.size)
        offsets = np.arange(0, total.size, p * p)[:, None]
        for batch, conditional in zip(self.patterns.batches, self.conditional, strict=True):
            weighted = self.patterns.totals[..., batch.patterns, None, None] * conditional
            cells = offsets + (batch.missing[:, :, None] * p + batch.missing[:, None, :]).ravel()
            total += np.bincount(cells.ravel(), weighted.ravel(), total.size)
        return total.reshape(self.precision.shape)

    @cached_property
    def second(self) -> Floats:
        return self._products + self.uncertainty

    def precisions(self, wanted: Ints) -> Floats:
        """The padded inverse of the observed block, for each of the sorted patterns `wanted`."""
        stack = np.repeat(self.precision[None], len(wanted), axis=0)
        for batch, conditional in zip(self.patterns.batches, self.conditional, strict=True):
            _, here, there = np.intersect1d(wanted, batch.patterns, assume_unique=True, return_indices=True)
            lost = self.precision[batch.missing[there]]
            stack[here] -= transposed(lost) @ conditional[there] @ lost
        seen = ~self.patterns.gaps[wanted]
        stack *= seen[:, :, None] & seen[:, None, :]
        return stack

    def pulls(self, cases: Ints | slice) -> Floats:
        """(Σ⁻¹(y − μ), 1) for each case, with zeros where it is missing."""
        pull = self.precision @ self.filled[:, cases]
        return np.vstack([pull * ~self.patterns.absent[:, cases], np.ones(pull.shape[1])])

    def scores(self, cases: slice) -> Floats:
        """Each case's derivative of its log likelihood by the means and covariances: (moments, cases)."""
        space = Space(len(self.precision), means=True)
        row, column = space.index
        pull = self.pulls(cases)
        scores = pull[row] * pull[column]
        present, position = np.unique(self.patterns.pattern[cases], return_inverse=True)
        p = space.variables
        scores[p:] -= self.precisions(present)[:, row[p:], column[p:]].T[:, position]
        scores *= space.halves[:, None]
        return scores

    def dyad_scores(self, cases: slice, basis: Floats, u: Ints, v: Ints) -> Floats:
        """The same along each direction uv' + vu', for columns of a bordered basis: (directions, cases)."""
        projected, reach = basis.T @ self.pulls(cases), self.precision @ basis[:-1]
        scores: Floats = projected[u] * projected[v]
        scores -= (basis[:-1].T @ reach)[u, v][:, None]
        for batch, conditional in zip(self.patterns.batches, self.conditional, strict=True):
            own = slice(*np.searchsorted(batch.cases, [cases.start, cases.stop]))
            present, position = np.unique(batch.pattern_of_case[own], return_inverse=True)
            lost = reach[batch.missing[present]]
            regained = np.einsum("nkj,nkj->jn", lost[..., u], (conditional[present] @ lost)[..., v])
            scores[:, batch.cases[own] - cases.start] += regained[:, position]
        return scores


def _invert_small(stack: Floats) -> tuple[Floats, Floats]:
    """The inverses and log determinants. Most patterns miss one variable, which needs no LAPACK call."""
    if stack.shape[-1] == 1:
        return 1 / stack, np.log(stack[..., 0, 0])
    return np.linalg.inv(stack), np.linalg.slogdet(stack)[1]
