"""The normal likelihood of incomplete rows, with the missing patterns taken in batches.

With K = Σ⁻¹ and m the missing variables of a pattern, the inverse of the observed block, padded with zeros,
is K − K[:, m] K[m, m]⁻¹ K[m, :]. So only the small blocks K[m, m] are inverted, all of one size at once.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pysemrobust.core.arrays import (
    Bools,
    Floats,
    Ints,
    blocks,
    invert_definite,
    outer,
    run_starts,
    transposed,
)
from pysemrobust.sample.space import Space

_EM_TOLERANCE = 1e-10
_EM_ROUNDS = 2000


@dataclass(frozen=True, eq=False)
class _Batch:
    """The patterns that miss the same number of variables."""

    patterns: Ints
    missing: Ints  # (patterns, number missing)
    cases: Ints
    pattern_of_case: Ints  # positions in `patterns`


class Patterns:
    """Rows with missing values, as (variables, cases), and their weights."""

    def __init__(self, rows: Floats, weights: Floats | None) -> None:
        self.rows = rows
        self.weights = np.ones(rows.shape[1]) if weights is None else weights
        self.size = float(self.weights.sum())
        self.absent: Bools = np.isnan(rows)
        packed = np.ascontiguousarray(np.packbits(self.absent, axis=0).T)
        keys = packed.view(f"V{packed.shape[1]}").ravel()
        _, first, self.pattern = np.unique(keys, return_index=True, return_inverse=True)
        self.gaps: Bools = self.absent[:, first].T
        self.totals = np.bincount(self.pattern, self.weights)
        count = self.gaps.sum(axis=1)
        self.batches = [self._batch(np.flatnonzero(count == k)) for k in np.unique(count[count > 0])]

    def _batch(self, patterns: Ints) -> _Batch:
        position = np.full(len(self.gaps), -1)
        position[patterns] = np.arange(len(patterns))
        cases = np.flatnonzero(position[self.pattern] >= 0)
        missing = np.nonzero(self.gaps[patterns])[1].reshape(len(patterns), -1)
        return _Batch(patterns, missing, cases, position[self.pattern[cases]])

    @cached_property
    def coverage(self) -> Floats:
        """The weighted share of the cases that observe each pair of variables."""
        seen = (~self.gaps).astype(float)
        share: Floats = (seen.T * self.totals) @ seen / self.size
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
        inverted = invert_definite(cov)
        return None if inverted is None else Completion(self, mean, *inverted)

    def saturated(self) -> tuple[Floats, Floats, bool]:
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
    """The rows' deviations from a mean, with each missing value replaced by its conditional expectation."""

    def __init__(self, patterns: Patterns, mean: Floats, precision: Floats, log_determinant: float) -> None:
        self.patterns, self.precision = patterns, precision
        self.filled = np.where(patterns.absent, 0.0, patterns.rows - mean[:, None])
        pull = precision @ self.filled
        self._conditional: list[Floats] = []
        for batch in patterns.batches:
            block = precision[batch.missing[:, :, None], batch.missing[:, None, :]]
            log_determinant += patterns.totals[batch.patterns] @ np.linalg.slogdet(block)[1] / patterns.size
            self._conditional.append(np.linalg.inv(block))
            where = batch.missing[batch.pattern_of_case], batch.cases[:, None]
            self.filled[where] = -np.einsum(
                "nij,nj->ni", self._conditional[-1][batch.pattern_of_case], pull[where]
            )
        weighted = self.filled * (patterns.weights / patterns.size)
        #: The expected first and second moments about the mean.
        self.first: Floats = weighted.sum(axis=1)
        self._products: Floats = weighted @ self.filled.T
        #: −2 log likelihood per case, less its constant.
        self.deviance = float(log_determinant + np.vdot(self._products, precision))

    @cached_property
    def second(self) -> Floats:
        p = len(self.precision)
        total = self._products.flatten()
        for batch, conditional in zip(self.patterns.batches, self._conditional, strict=True):
            share = self.patterns.totals[batch.patterns, None, None] / self.patterns.size
            cells = batch.missing[:, :, None] * p + batch.missing[:, None, :]
            total += np.bincount(cells.ravel(), (share * conditional).ravel(), p * p)
        return total.reshape(p, p)

    def precisions(self, wanted: Ints) -> Floats:
        """The padded inverse of the observed block, for each of the sorted patterns `wanted`."""
        stack = np.repeat(self.precision[None], len(wanted), axis=0)
        for batch, conditional in zip(self.patterns.batches, self._conditional, strict=True):
            _, here, there = np.intersect1d(wanted, batch.patterns, assume_unique=True, return_indices=True)
            lost = self.precision[batch.missing[there]]
            stack[here] -= transposed(lost) @ conditional[there] @ lost
        seen = ~self.patterns.gaps[wanted]
        stack *= seen[:, :, None] & seen[:, None, :]
        return stack

    def _pulls(self, cases: Ints | slice) -> Floats:
        """(Σ⁻¹(y − μ), 1) for each case, with zeros where it is missing."""
        pull = self.precision @ self.filled[:, cases]
        return np.vstack([pull * ~self.patterns.absent[:, cases], np.ones(pull.shape[1])])

    def scores(self, cases: slice) -> Floats:
        """Each case's derivative of its log likelihood by the means and covariances: (moments, cases)."""
        space = Space(len(self.precision), means=True)
        row, column = space.index
        pull = self._pulls(cases)
        scores = pull[row] * pull[column]
        present, position = np.unique(self.patterns.pattern[cases], return_inverse=True)
        p = space.variables
        scores[p:] -= self.precisions(present)[:, row[p:], column[p:]].T[:, position]
        scores *= space.halves[:, None]
        return scores

    def information(self, observed: bool) -> Floats:
        """The saturated model's information per case, observed or expected: (moments, moments).

        For one pattern it is tr(dM₁ W dM₂ Y) on the bordered moment matrix, where Y is the sum of the cases'
        pulls' products less W/2. Summing W_ik Y_jl over the patterns is one matrix product.
        """
        p = len(self.precision)
        space = Space(p, means=True)
        low, high = np.tril_indices(p + 1)
        inner = high[low < p], low[low < p]
        order = np.argsort(self.patterns.pattern, kind="stable")
        sums = np.zeros((len(low), len(low)))
        for rows in blocks(len(order), len(low) // 4):
            cases = order[rows]
            pattern, weights = self.patterns.pattern[cases], self.patterns.weights[cases]
            starts = run_starts(pattern)
            totals = np.add.reduceat(weights, starts)
            weight = self.precisions(pattern[starts])[:, inner[0], inner[1]].T
            if observed:
                pull = self._pulls(cases)
                spread = np.add.reduceat((pull * weights)[low] * pull[high], starts, axis=1)
            else:
                spread = np.zeros((len(low), len(starts)))
                spread[-1] = totals
            spread[: len(weight)] += (-0.5 if observed else 0.5) * totals * weight
            sums[: len(weight)] += weight @ spread.T
        place = np.empty((p + 1, p + 1), dtype=np.intp)
        place[low, high] = place[high, low] = np.arange(len(low))
        row, column = space.index
        sums = (sums + sums.T) / self.patterns.size
        first, second = place[row], place[column]
        total: Floats = sums[first[:, row], second[:, column]] + sums[first[:, column], second[:, row]]
        return total * outer(space.halves, space.halves)
