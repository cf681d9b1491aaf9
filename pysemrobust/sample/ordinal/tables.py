"""Polychoric correlations from contingency tables, for ordinal columns without covariates."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pysemrobust.sample.ordinal.likelihoods import Grid
from pysemrobust.sample.ordinal.margins import ALL, Margin, Probit
from pysemrobust.sample.ordinal.normal import Array, Index
from pysemrobust.sample.ordinal.pairs import BATCH, Batch, split
from pysemrobust.sample.ordinal.search import maximise


class ZeroCells(NamedTuple):
    """What is added to the empty cells of a 2×2 table and of a larger one, and whether margins are kept."""

    small: float = 0.5
    large: float = 0.0
    keep_margins: bool = True


USUAL_ZEROS = ZeroCells()


@dataclass(frozen=True)
class TableBatch(Batch):
    """Pairs whose tables have one shape. `counts` is (R, C, P); the cuts are (R+1, P) and (C+1, P)."""

    probits: dict[int, Probit]
    counts: Array
    first_cuts: Array
    second_cuts: Array
    zeros: ZeroCells

    @cached_property
    def _filled(self) -> Array:
        """The counts with the empty cells filled: by default, only the one of a 2×2 table."""
        empty, amount = self.counts == 0, self.zeros.small
        if self.counts.shape[:2] != (2, 2):
            return np.asarray(self.counts + self.zeros.large * empty)
        if not self.zeros.keep_margins:
            return np.asarray(self.counts + amount * empty)
        diagonal = np.eye(2)[:, :, None] * 2 - 1
        direction = diagonal * (diagonal * empty).sum(axis=(0, 1)) * (empty.sum(axis=(0, 1)) == 1)
        # A weighted cell may hold less than what it should give.
        donor = np.where(direction < 0, self.counts, 1.0).min(axis=(0, 1))
        return np.asarray(self.counts + direction * np.where(donor > amount, amount, donor / 2))

    @cached_property
    def rho(self) -> Array:
        rho = maximise(self._derivatives, self.start, self.bound)
        if self.counts.shape[:2] != (2, 2):
            return rho
        (a, b), (c, d) = self.counts == 0
        return np.select([b & c & ~a & ~d, a & d & ~b & ~c], [1.0, -1.0], rho)

    def filled(self) -> Index:
        """Return the pairs whose table had its empty cell filled."""
        return np.flatnonzero((self._filled != self.counts).any(axis=(0, 1)))

    def _grid(self, rho: Array, which: Index | slice = ALL) -> Grid:
        return Grid(self.first_cuts[:, which], self.second_cuts[:, which], rho, self._filled[..., which] > 0)

    def _derivatives(self, rho: Array, which: Index) -> tuple[Array, Array]:
        slope, bend = self._grid(rho, which).in_rho()
        counts = self._filled[..., which]
        return (counts * slope).sum(axis=(0, 1)), (counts * bend).sum(axis=(0, 1))

    def _information(self, rho: Array) -> Array:
        return np.asarray((self.counts * self._grid(rho).in_rho()[0] ** 2).sum(axis=(0, 1)))

    @cached_property
    def _by_cell(self) -> Array:
        """The influence of a case in each cell (P, R+1, C+1); the last row and column are for missing."""
        rho, information = self._scored_at
        grid = self._grid(rho)
        scores = grid.in_rho()[0]
        n = len(self.margins[0].seen)
        weighted = scores * self.counts / n
        by_first, by_second = grid.in_coordinates()
        result = np.pad(scores, ((0, 1), (0, 1), (0, 0)))
        result -= self._through(self.first, (by_first * weighted).sum(axis=2))[:, None]
        result -= self._through(self.second, (by_second * weighted).sum(axis=1))
        return np.ascontiguousarray(np.moveaxis(result * (n / information), -1, 0))

    def _through(self, columns: Index, by_limit: Array) -> Array:
        """Return a'u for each code (K+1, P), given a's terms by limit and category (2, K, P)."""
        coupling = by_limit[0, 1:] + by_limit[1, :-1]
        result = np.empty((len(coupling) + 2, len(columns)))
        for column in np.unique(columns):
            probit, chosen = self.probits[column], columns == column
            result[:, chosen] = probit.category_scores @ probit.inverse_information @ coupling[:, chosen]
        return result

    def influence(self, rows: slice, on_margins: Sequence[Array]) -> Array:
        width = self._by_cell.shape[2]
        codes = {j: probit.codes[rows] for j, probit in self.probits.items()}
        result = np.empty((len(self.first), len(on_margins[0])))
        for cells, i, j, out in zip(self._by_cell, self.first, self.second, result, strict=True):
            cells.take(codes[i] * width + codes[j], out=out, mode="clip")
        return result


def table_batches(
    margins: Sequence[Margin], start: Array, zeros: ZeroCells = USUAL_ZEROS
) -> Iterator[TableBatch]:
    """Split the pairs of ordinal columns into batches by the shape of their tables."""
    probits = {j: margin for j, margin in enumerate(margins) if isinstance(margin, Probit)}
    if len(probits) < 2 or margins[0].cases.x.size:
        return
    sizes = np.array([probits[j].categories if j in probits else 0 for j in range(len(margins))])
    offsets = sizes.cumsum() - sizes
    tables = _cross_tabulate(probits, offsets, sizes.sum())
    cuts = {j: probit.cuts for j, probit in probits.items()}
    shapes = defaultdict(list)
    for i in probits:
        for j in probits:
            if j < i:
                shapes[probits[i].categories, probits[j].categories].append((i, j))
    for (height, width), pairs in shapes.items():
        for first, second in split(pairs, BATCH // (height * width)):
            down, across = np.arange(height)[:, None, None], np.arange(width)[:, None]
            counts = tables[offsets[first] + down, offsets[second] + across]
            left, right = (np.array([cuts[j] for j in side]).T for side in (first, second))
            yield TableBatch(
                margins, first, second, start[first, second], probits, counts, left, right, zeros
            )


def _cross_tabulate(probits: dict[int, Probit], offsets: Index, size: int) -> Array:
    """Return every weighted table at once, as the cross-product of the categories' indicators."""
    root = np.sqrt(next(iter(probits.values())).cases.weights)
    tables = np.zeros((size, size))
    for begin in range(0, len(root), 4096):
        rows = slice(begin, begin + 4096)
        indicators = np.empty((size, len(root[rows])))
        for j, probit in probits.items():
            chosen = probit.codes[rows] == np.arange(probit.categories)[:, None]
            np.multiply(chosen, root[rows], out=indicators[offsets[j] : offsets[j] + probit.categories])
        tables += indicators @ indicators.T
    return tables
