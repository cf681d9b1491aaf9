"""The second stage: each pair's correlation by ML with the margins held fixed, a batch at a time.

A case's influence on ρ is (s − a'u) / E(s²), where s is its score for ρ, u its influence on the two
margins, and a = E(s · the bivariate scores for the margins' parameters). As in Muthén (1984) and lavaan,
outer products of scores stand for second derivatives.
"""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from pysemrobust.sample.ordinal.likelihoods import Likelihood, Mask, Pearson, Polychoric, Polyserial
from pysemrobust.sample.ordinal.margins import ALL, Margin, Probit
from pysemrobust.sample.ordinal.normal import Array, Index
from pysemrobust.sample.ordinal.search import maximise

BOUND = 0.999
"""lavaan's limit on a polychoric or polyserial correlation."""

PEARSON_BOUND = 1 - 1e-10
BATCH = 2**15
"""The number of cases or cells, times pairs, that are worked on at once."""

_At = TypeVar("_At")


@dataclass(frozen=True)
class Batch(ABC):
    """Pairs of one kind: those of the columns `first[i]` and `second[i]`, with correlations `rho[i]`."""

    margins: Sequence[Margin]
    first: Index
    second: Index
    start: Array

    @property
    def bound(self) -> float:
        """The largest |ρ| that is tried."""
        return BOUND

    @cached_property
    def rho(self) -> Array:
        """The estimates."""
        return maximise(self._derivatives, self.start, self.bound)

    def _scored(
        self, scores: Callable[[Array], tuple[_At, Array]], weights: Array
    ) -> tuple[Array, _At, Array, Array]:
        """Return the correlations at which scores are taken, `scores` there, and the sums of their squares.

        At ±1 there are no scores, and near it they can underflow. They are then taken a step inside.
        """
        rho = np.where(np.abs(self.rho) == 1, 0.9999 * self.rho, self.rho)
        for _ in range(10):
            likelihood, found = scores(rho)
            information = (weights * found**2).reshape(-1, len(rho)).sum(axis=0)
            flat = information < 1e-100
            if not flat.any():
                break
            rho = np.where(flat, rho - np.copysign(np.clip(1 - np.abs(rho), 1e-3, 0.1), rho), rho)
        return rho, likelihood, found, information

    @abstractmethod
    def _derivatives(self, rho: Array, which: Index) -> tuple[Array, Array]:
        """Return the first two derivatives of the log likelihoods of the pairs `which`."""


@dataclass(frozen=True)
class CaseBatch(Batch):
    """Pairs whose likelihood is a sum over cases."""

    likelihood: type[Likelihood]

    @property
    def bound(self) -> float:
        return PEARSON_BOUND if self.likelihood is Pearson else BOUND

    def _cases(self, which: Index | slice, rows: slice = ALL) -> tuple[Array, Array, Mask]:
        """Return both margins' coordinates (2, rows, P), and where both are observed (rows, P)."""
        first, second = self.first[which], self.second[which]
        coordinates = {j: self.margins[j].coordinates(rows) for j in {*first, *second}}
        both = [
            self.margins[i].seen[rows] & self.margins[j].seen[rows]
            for i, j in zip(first, second, strict=True)
        ]
        left, right = (np.stack([coordinates[j] for j in side], axis=-1) for side in (first, second))
        return left, right, np.stack(both, axis=-1)

    def _derivatives(self, rho: Array, which: Index) -> tuple[Array, Array]:
        first, second, both = self._cases(which)
        slope, bend = self.likelihood(first, second, rho, both).in_rho()
        weights = self.margins[0].cases.weights
        return weights @ (slope * both), weights @ (bend * both)

    def _scores(self, rho: Array, rows: slice = ALL) -> tuple[Likelihood, Array]:
        first, second, both = self._cases(ALL, rows)
        likelihood = self.likelihood(first, second, rho, both)
        return likelihood, likelihood.in_rho()[0] * both

    @cached_property
    def _terms(self) -> tuple[Array, Array, list[tuple[int, int, Array]]]:
        """Where scores are taken, their sums of squares, and for each pair's two margins: pair, column, a."""
        weights = self.margins[0].cases.weights
        rho, likelihood, scores, information = self._scored(self._scores, weights[:, None])
        weighted = scores.T * weights / len(scores)
        couplings = [
            (pair, column, weighted[pair] @ self.margins[column].chain(slopes[..., pair]))
            for side, slopes in zip((self.first, self.second), likelihood.in_coordinates(), strict=True)
            for pair, column in enumerate(side)
        ]
        return rho, information, couplings

    def influence(self, rows: slice, on_margins: Sequence[Array]) -> Array:
        """Return the cases' influence on the correlations (P, rows), given that on each margin."""
        rho, information, couplings = self._terms
        result = self._scores(rho, rows)[1].T.copy()
        for pair, column, coupling in couplings:
            result[pair] -= on_margins[column] @ coupling
        return np.asarray(result * (len(self.margins[0].seen) / information[:, None]))


def case_batches(margins: Sequence[Margin], start: Array) -> Iterator[CaseBatch]:
    """Split into batches the pairs that need casewise work: all but those that have a table."""
    ordinal = [isinstance(margin, Probit) for margin in margins]
    cases = margins[0].cases
    kinds: dict[type[Likelihood], list[tuple[int, int]]] = defaultdict(list)
    for i in range(len(margins)):
        for j in range(i):
            if ordinal[i] != ordinal[j]:
                kinds[Polyserial].append((j, i) if ordinal[i] else (i, j))
            elif not ordinal[i]:
                kinds[Pearson].append((i, j))
            elif cases.x.size:
                kinds[Polychoric].append((i, j))
    for likelihood, pairs in kinds.items():
        for first, second in split(pairs, BATCH // len(cases.weights)):
            yield CaseBatch(margins, first, second, start[first, second], likelihood)


def split(pairs: Sequence[tuple[int, int]], size: int) -> Iterator[tuple[Index, Index]]:
    """Yield the first and the second columns of `size` pairs, but at least one, at a time."""
    size = max(size, 1)
    for begin in range(0, len(pairs), size):
        first, second = np.array(pairs[begin : begin + size]).T
        yield first, second
