"""Γ, held as the cases' contributions to the moments and never formed unless it is asked for.

One mechanism serves every design. A case's centred contribution is zero outside its own group. Contributions
are summed within a unit, the sums centred within strata, and their cross-product taken. That is Satorra
(1991), (17) and (19), and Papadopoulos and Amemiya (2005), (27). It works as well on any linear image of the
contributions, such as the scores.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pysemrobust.core.arrays import Floats, Ints, blocks, run_starts
from pysemrobust.sample.contributions import Cases, Contributions
from pysemrobust.sample.design import Design

#: Maps a block of one group's cases to (values, cases).
Image = Callable[[int, Cases], Floats]


@dataclass(frozen=True, eq=False)
class CaseTotals:
    """The groups' contributions, with the factor on each group's, under a design (None: independent
    cases).
    """

    contributions: tuple[Contributions, ...]
    scales: Floats
    design: Design | None = None

    @property
    def casewise(self) -> bool:
        """Whether each group, taken alone, is a sample of independent cases."""
        return self.design is None or self.design.one_row_each

    @property
    def crosses_groups(self) -> bool:
        """Whether the groups' moments are correlated."""
        design = self.design
        return (
            design is not None and len(self.scales) > 1 and (design.strata is not None or design.spans_groups)
        )

    def only(self, group: int) -> "CaseTotals":
        """The diagonal block of one group."""
        one = slice(group, group + 1)
        design = self.design and replace(
            self.design, units=self.design.units[one], group_factors=self.design.group_factors[one]
        )
        return CaseTotals(self.contributions[one], self.scales[one], design)

    def factors(self, group: int, rows: slice) -> Floats | float:
        """What multiplies each of these cases' contributions: its weight, and the group's and unit's
        factors.
        """
        factor: Floats | float = float(self.scales[group])
        if (weights := self.contributions[group].weights) is not None:
            factor = factor * weights[rows]
        if (design := self.design) is not None:
            factor = factor * design.group_factors[group] * design.factors[design.units[group][rows]]
        return factor

    def cases(self, group: int, width: int) -> Iterator[tuple[slice, Cases]]:
        """One group's cases in blocks, for an image of `width` values."""
        source = self.contributions[group]
        return ((rows, source.block(rows)) for rows in blocks(source.count, max(width, source.width)))

    def totals(self, image: Image, columns: Sequence[Ints], width: int) -> Iterator[Floats]:
        """The units' centred totals of an image, in blocks of (width, units).

        Group g's values go to the positions `columns[g]`.
        """
        if self.design is None:
            for group, place in enumerate(columns):
                for rows, cases in self.cases(group, width):
                    block = np.zeros((width, rows.stop - rows.start))
                    block[place] = image(group, cases) * self.factors(group, rows)
                    yield block
            return
        design = self.design
        parts = list(blocks(design.count, width // 4))
        if design.strata is None or design.centring is None:
            yield from (self._sums(design, image, columns, width, units) for units in parts)
            return
        means = np.zeros((len(design.centring), width))
        for units in parts:
            block = self._sums(design, image, columns, width, units)
            np.add.at(means, design.strata[units], block.T)
        means *= design.centring[:, None]
        for units in parts:
            sums = block if len(parts) == 1 else self._sums(design, image, columns, width, units)
            yield sums - means[design.strata[units]].T

    def _sums(
        self, design: Design, image: Image, columns: Sequence[Ints], width: int, units: slice
    ) -> Floats:
        block = np.zeros((width, units.stop - units.start))
        for group, place in enumerate(columns):
            source, owner = self.contributions[group], design.units[group]
            first, last = np.searchsorted(owner, [units.start, units.stop])
            own = np.zeros((len(place), block.shape[1]))
            for part in blocks(int(last - first), max(len(place), source.width)):
                rows = slice(first + part.start, first + part.stop)
                values = image(group, source.block(rows)) * self.factors(group, rows)
                starts = run_starts(owner[rows])
                if len(starts) < values.shape[1]:
                    values = np.add.reduceat(values, starts, axis=1)
                own[:, owner[rows][starts] - units.start] += values
            block[place] += own
        return block

    def cross_product(self, image: Image, columns: Sequence[Ints], width: int) -> Floats:
        """The sum of t t' over the units' centred totals t of an image: (width, width)."""
        product = np.zeros((width, width))
        if self.crosses_groups or not self.casewise:
            for block in self.totals(image, columns, width):
                product += block @ block.T
            return product
        for group, place in enumerate(columns):
            own = np.zeros((len(place), len(place)))
            for rows, cases in self.cases(group, len(place)):
                values, factors = image(group, cases), self.factors(group, rows)
                if isinstance(factors, float):
                    own += factors**2 * (values @ values.T)
                else:
                    values = values * factors
                    own += values @ values.T
            product[place[:, None], place] += own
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
