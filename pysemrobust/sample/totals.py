"""Γ, held as the cases' contributions to the moments and never formed unless it is asked for.

One mechanism serves every design. A case's centred contribution is zero outside its own group. Contributions
are summed within a unit, the sums centred within strata, and their cross-product taken. That is Satorra
(1991), (17) and (19), and Papadopoulos and Amemiya (2005), (27). It works as well on any linear image of the
contributions, such as the scores.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas

from pysemrobust.core.arrays import Floats, Ints, blocks
from pysemrobust.sample.contributions import Cases, Contributions
from pysemrobust.sample.design import Design

#: The most numbers in a block of cases, however many each has.
_WIDEST_BLOCK = 4_000_000
#: The rows of a triangle that are mirrored at once: few enough for the processor's cache.
_MIRRORED = 64
#: Up to this width a whole product is quicker than an update of one triangle.
_NARROW = 100

#: Maps a block of one group's cases to (values, cases).
Image = Callable[[int, Cases], Floats]


class Costly(ABC):
    """Contributions that have no closed form to work in, and are made anew on every pass.

    Each block of them has a large fixed cost.
    """

    @abstractmethod
    def squares(self, weights: Floats) -> Floats | None:
        """The weighted sums of their squares, if those can be had without a pass."""


@dataclass(frozen=True, eq=False)
class CaseTotals:
    """The groups' contributions, with the factor on each group's, under a design."""

    contributions: tuple[Contributions, ...]
    scales: Floats
    design: Design

    def only(self, group: int) -> "CaseTotals":
        """The diagonal block of one group."""
        one = slice(group, group + 1)
        return CaseTotals(self.contributions[one], self.scales[one], self.design.only(group))

    def factors(self, group: int, rows: slice) -> Floats | float:
        """What multiplies each of these cases' contributions: its weight, and the design's factors."""
        factor = float(self.scales[group]) * self.design.factors(group, rows)
        weights = self.contributions[group].weights
        return factor if weights is None else factor * weights[rows]

    def cases(self, group: int, width: int, among: slice | None = None) -> Iterator[tuple[slice, Cases]]:
        """One group's cases, or those `among` some rows, in blocks for an image of `width` values."""
        source = self.contributions[group]
        first, last = (0, source.count) if among is None else (int(among.start), int(among.stop))
        width = max(width, source.width)
        most = _WIDEST_BLOCK // width + 1
        for part in blocks(last - first, width, least=most if isinstance(source, Costly) else min(512, most)):
            rows = slice(first + part.start, first + part.stop)
            yield rows, source.block(rows)

    def totals(self, image: Image, columns: Sequence[Ints], width: int) -> Iterator[Floats]:
        """The units' centred totals of an image, in blocks of (width, units).

        Group g's values go to the positions `columns[g]`.
        """

        def values(group: int, among: slice | None) -> Iterator[tuple[slice, Floats]]:
            for rows, cases in self.cases(group, len(columns[group]), among):
                yield rows, image(group, cases) * self.factors(group, rows)

        return self.design.totals(values, columns, width)

    def moment_totals(self) -> Iterator[Floats]:
        """The totals of the contributions themselves, over all the groups' moments."""
        size = sum(source.size for source in self.contributions)
        return self.totals(lambda _, cases: cases.dense(), self.positions(), size)

    def root(self) -> Floats:
        """The `moment_totals` as one matrix, whose cross-product is Γ: (moments, units)."""
        root, filled = np.empty((sum(source.size for source in self.contributions), self.design.count)), 0
        for block in self.moment_totals():
            root[:, filled : filled + block.shape[1]] = block
            filled += block.shape[1]
        return root[:, :filled]

    def cross_product(self, image: Image, columns: Sequence[Ints], width: int) -> Floats:
        """The sum of t t' over the units' centred totals t of an image: (width, width)."""
        if self.design.crosses_groups or not self.design.casewise:
            return sum_of_squares(((block, 1.0) for block in self.totals(image, columns, width)), width)

        def own(group: int) -> Floats:
            size = len(columns[group])
            pieces = (
                (image(group, cases), self.factors(group, rows)) for rows, cases in self.cases(group, size)
            )
            return sum_of_squares(pieces, size)

        if len(columns) == 1 and columns[0].tolist() == list(range(width)):
            return own(0)
        product = np.zeros((width, width))
        for group, place in enumerate(columns):
            product[place[:, None], place] += own(group)
        return product

    def positions(self) -> list[Ints]:
        """Where each group's moments stand in the vector of all groups'."""
        ends = np.cumsum([source.size for source in self.contributions])
        return [
            np.arange(end - source.size, end) for end, source in zip(ends, self.contributions, strict=True)
        ]

    def gamma(self) -> Floats:
        """Γ itself, over all the groups' moments."""
        columns = self.positions()
        return self.cross_product(lambda _, cases: cases.dense(), columns, int(columns[-1][-1]) + 1)


def sum_of_squares(pieces: Iterable[tuple[Floats, Floats | float]], width: int) -> Floats:
    """The sum of X X' over blocks X of (width, cases), each with a factor for all its cases or for each."""
    total = np.zeros((width, width))
    for values, factors in pieces:
        block, scale = (values, factors**2) if isinstance(factors, float) else (values * factors, 1.0)
        if width <= _NARROW:
            total += scale * (block @ block.T)
        elif block.size:
            # In place, in the lower triangle, and without a copy of a block in either order.
            turned = block.flags.c_contiguous
            blas.dsyrk(scale, block.T if turned else block, 1.0, total.T, trans=turned, overwrite_c=True)
    return total if width <= _NARROW else _mirrored(total)


def _mirrored(total: Floats) -> Floats:
    """A lower triangle made symmetric, in place."""
    for part in blocks(len(total), len(total), least=_MIRRORED):
        total[: part.start, part] = total[part, : part.start].T
        own = total[part, part]
        own += own.T.copy()
        np.einsum("ii->i", own)[...] /= 2
    return total
