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
#: The cases whose indicators are multiplied at once.
_TABULATED = 1024


class Items:
    """The ordinal columns among some margins. Each has `sizes` categories, and then a code for missing.

    All the tables are blocks of one matrix, in which a column's codes start at its `offsets`.
    """

    def __init__(self, margins: Sequence[Margin]) -> None:
        self.probits = {j: margin for j, margin in enumerate(margins) if isinstance(margin, Probit)}
        self.sizes = np.array(
            [self.probits[j].categories if j in self.probits else 0 for j in range(len(margins))]
        )
        self.offsets = (self.sizes + 1).cumsum() - self.sizes - 1
        self.codes = np.zeros(
            (len(margins), len(margins[0].seen)), dtype=np.min_scalar_type(self.sizes.max())
        )
        self.cuts = np.zeros((self.sizes.max() + 1, len(margins)))
        for j, probit in self.probits.items():
            self.codes[j], self.cuts[: probit.categories + 1, j] = probit.codes, probit.cuts
        self.weights = margins[0].cases.weights

    @cached_property
    def tables(self) -> Array:
        """The tables under the cases' own weights."""
        return self._cross_tabulate(self.weights)

    def tabulate(self, weights: Array) -> Array:
        """Return the tables under other weights, which are often a multiple of the cases' own."""
        ratio = weights.sum() / self.weights.sum()
        if np.allclose(weights, ratio * self.weights, rtol=1e-14, atol=0):
            return np.asarray(self.tables * ratio)
        return self._cross_tabulate(weights)

    def _cross_tabulate(self, weights: Array) -> Array:
        """Return every weighted table at once, as the cross-product of the codes' indicators."""
        column = np.repeat(np.arange(len(self.sizes)), self.sizes + 1)
        code = (np.arange(len(column)) - self.offsets[column]).astype(self.codes.dtype)
        used = np.flatnonzero((code <= self.codes.max(axis=1)[column]) & (self.sizes[column] > 0))
        live, equal = np.flatnonzero(weights), bool((weights == weights[0]).all())
        product = np.zeros((len(used), len(used)))
        for begin in range(0, len(live), _TABULATED):
            rows = live[begin : begin + _TABULATED]
            chosen = self.codes.take(rows, axis=1)[column[used]] == code[used, None]
            # Counts as small as a block's are exact in single precision, which is twice as fast.
            indicators = chosen.astype(np.float32) if equal else chosen * np.sqrt(weights[rows])
            product += indicators @ indicators.T
        tables = np.zeros((len(column), len(column)))
        tables[np.ix_(used, used)] = product * weights[0] if equal else product
        return tables

    def cells(self, tables: Array, first: Index, second: Index, shape: tuple[int, ...]) -> Array:
        """Return the first codes' counts (*shape, P) in some pairs' tables."""
        down, across = np.arange(shape[0])[:, None, None], np.arange(shape[1])[:, None]
        return np.asarray(tables[self.offsets[first] + down, self.offsets[second] + across])


@dataclass(frozen=True)
class TableBatch(Batch):
    """Pairs whose tables have one shape. `counts` is (R, C, P); the cuts are (R+1, P) and (C+1, P)."""

    items: Items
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

    def _scores(self, rho: Array) -> tuple[Grid, Array]:
        grid = self._grid(rho)
        return grid, grid.in_rho()[0]

    @cached_property
    def _by_cell(self) -> Array:
        """The influence of a case in each cell (P, R+1, C+1); the last row and column are for missing."""
        _, grid, scores, information = self._scored(self._scores, self.counts)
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
        used, owner = np.unique(columns, return_inverse=True)
        influence = np.array([self.items.probits[j].category_influence for j in used])
        return np.asarray(np.einsum("pct,tp->cp", influence[owner], coupling))

    def look_up(self, rows: slice, result: Array, places: Index) -> None:
        """Put the cases' influence on the correlations into the rows `places` of `result`."""
        _, height, width = self._by_cell.shape
        codes = self.items.codes[:, rows]
        step = max(BATCH // codes.shape[1], 1)
        codes = codes.astype(np.min_scalar_type(step * height * width))
        starts = (np.arange(step) * height * width).astype(codes.dtype)[:, None]
        for begin in range(0, len(places), step):
            pairs = slice(begin, begin + step)
            cells = codes[self.first[pairs]] * width
            cells += codes[self.second[pairs]]
            cells += starts[: len(cells)]
            result[places[pairs]] = self._by_cell[pairs].take(cells, mode="clip")

    def squares(self, tables: Array) -> Array:
        """Return the sums of the squared influences (P,), under the weights that made `tables`."""
        counts = self.items.cells(tables, self.first, self.second, self._by_cell.shape[1:])
        return np.asarray(np.einsum("rcp,prc->p", counts, self._by_cell**2))


def table_batches(
    margins: Sequence[Margin], start: Array, zeros: ZeroCells = USUAL_ZEROS
) -> Iterator[TableBatch]:
    """Split the pairs of ordinal columns into batches by the shape of their tables."""
    if margins[0].cases.x.size:
        return
    items = Items(margins)
    sizes, shapes = items.sizes.tolist(), defaultdict(list)
    for i in items.probits:
        for j in items.probits:
            if (sizes[j], j) < (sizes[i], i):
                shapes[sizes[i], sizes[j]].append((i, j))
    for shape, pairs in shapes.items():
        for first, second in split(pairs, BATCH // (shape[0] * shape[1])):
            counts = items.cells(items.tables, first, second, shape)
            left, right = (
                items.cuts[: shape[0] + 1].take(first, axis=1),
                items.cuts[: shape[1] + 1].take(second, axis=1),
            )
            yield TableBatch(margins, first, second, start[first, second], items, counts, left, right, zeros)
