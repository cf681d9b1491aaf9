"""The design of a panel whose weights were estimated from the sample itself."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from pysemrobust.core.arrays import Floats, Ints
from pysemrobust.sample.design import CaseValues, Design


@dataclass(frozen=True, eq=False)
class EstimatedWeights(Design):
    """The `base` design, with the weights' own scores stacked under those of the fit.

    A weighted sum Σ v moves by Σ v × slopes when the weights' coefficients do, so each unit's total gains
    that times the unit's influence on the coefficients. `slopes` and `influences` are (coefficients, rows)
    for each of the base's groups; `chosen` are those of its groups that this design has.
    """

    base: Design
    slopes: Sequence[Floats]
    influences: Sequence[Floats]
    chosen: tuple[int, ...]

    @cached_property
    def units(self) -> tuple[Ints, ...]:  # type: ignore[override]
        return tuple(self.base.units[g] for g in self.chosen)

    @property
    def count(self) -> int:
        return self.base.count

    @property
    def freedom(self) -> int:
        return self.base.freedom

    @property
    def casewise(self) -> bool:
        return False

    @property
    def spans_groups(self) -> bool:
        return len(self.chosen) > 1 and self.base.spans_groups

    @property
    def crosses_groups(self) -> bool:
        return len(self.chosen) > 1

    @property
    def strata_count(self) -> int | None:
        return self.base.strata_count

    @property
    def pools(self) -> Ints:
        return self.base.pools

    def factors(self, group: int, rows: slice) -> Floats | float:
        return self.base.factors(self.chosen[group], rows)

    def only(self, group: int) -> Self:
        return replace(self, chosen=(self.chosen[group],))

    def uncorrected(self) -> Self:
        return replace(self, base=self.base.uncorrected())

    @property
    def unsampled(self) -> Floats | float:
        return self.base.unsampled

    def reestimated(self, multipliers: list[Floats]) -> list[Floats]:
        """By one Newton step from the sample's coefficients."""
        moves = sum(own @ influence.T for own, influence in zip(multipliers, self.influences, strict=True))
        return [own * np.exp(moves @ slope) for own, slope in zip(multipliers, self.slopes, strict=True)]

    def drawn(self, copies: Ints) -> Design:
        return self.base.drawn(copies)

    def totals(self, values: CaseValues, columns: Sequence[Ints], width: int) -> Iterator[Floats]:
        pull = np.zeros((width, len(self.slopes[0])))
        for group, place in enumerate(columns):
            for rows, own in values(group, None):
                factors = np.asarray(self.factors(group, rows))
                plain = own / np.where(factors > 0, factors, np.inf)
                pull[place] += plain @ self.slopes[self.chosen[group]][:, rows].T

        def stacked(wave: int, among: slice | None) -> Iterator[tuple[slice, Floats]]:
            rows = slice(0, len(self.base.units[wave])) if among is None else among
            if rows.stop == rows.start:
                return
            block = pull @ (self.influences[wave][:, rows] * self.base.factors(wave, rows))
            if wave in self.chosen:
                group = self.chosen.index(wave)
                for part, own in values(group, among):
                    block[columns[group], part.start - rows.start : part.stop - rows.start] += own
            yield rows, block

        return self.base.totals(stacked, [np.arange(width)] * len(self.base.units), width)
