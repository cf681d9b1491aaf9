"""The sampling design: which rows were drawn together, and in which stratum.

A design turns the cases' values into totals whose cross-product is the variance of their sum.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from pysemrobust.core.arrays import Floats, Ints, blocks, run_starts
from pysemrobust.errors import DataError, listed

#: Yields the weighted values of a group's cases, a block (rows, (values, cases)) at a time: those in a
#: range of rows, or all of them for None.
CaseValues = Callable[[int, slice | None], Iterator[tuple[slice, Floats]]]


class Design(ABC):
    """How the cases were drawn. `units[g]` is the unit of each row of group g, in rising order."""

    units: tuple[Ints, ...]

    @property
    @abstractmethod
    def count(self) -> int:
        """The number of totals."""

    @property
    @abstractmethod
    def freedom(self) -> int:
        """The design's degrees of freedom: the largest rank that the totals' cross-product can have."""

    @property
    @abstractmethod
    def casewise(self) -> bool:
        """Whether each group, taken alone, is a sample of independent cases."""

    @property
    def spans_groups(self) -> bool:
        """Whether a unit has rows in more than one group."""
        return False

    @property
    def crosses_groups(self) -> bool:
        """Whether the groups' moments are correlated."""
        return self.spans_groups

    @property
    def strata_count(self) -> int | None:
        return None

    @property
    def pools(self) -> Ints:
        """For each unit, the pool from which it was drawn: its stratum, or else its group if it has one."""
        pools = np.zeros(self.count, dtype=np.intp)
        for g, own in enumerate(() if self.spans_groups else self.units):
            pools[own] = g
        return pools

    def live_units(self, group: int, weights: Floats | None) -> Ints:
        """The units in which a group has a row with any weight."""
        units = self.units[group] if weights is None else self.units[group][weights > 0]
        return units[run_starts(units)]

    def factors(self, group: int, rows: slice) -> Floats | float:
        """What multiplies these cases' values, such as the root of I/(I − 1)."""
        return 1.0

    @abstractmethod
    def only(self, group: int) -> "Design":
        """The design of one group's diagonal block."""

    @abstractmethod
    def totals(self, values: CaseValues, columns: Sequence[Ints], width: int) -> Iterator[Floats]:
        """The totals in blocks of (width, totals). Group g's values go to the positions `columns[g]`."""

    def reestimated(self, multipliers: list[Floats]) -> list[Floats]:
        """Each group's (draws, rows) multipliers, times the change that they bring to estimated weights."""
        return multipliers

    def uncorrected(self) -> "Design":
        """The design without the factor I/(I − 1), for values that are not centred at their own mean."""
        return self

    @property
    def unsampled(self) -> Floats | float:
        """For each unit, the share of its stratum's population that is not in the sample."""
        return 1.0

    def drawn(self, copies: Ints) -> "Design":
        """The design of a sample that holds each unit so many times, and has that in its rows' weights."""
        return Clustered(self.units, np.maximum(copies, 1) ** -0.5, np.ones(len(self.units)))


class Independent(Design):
    """Each case is a unit. `counts` are the groups' numbers of them."""

    def __init__(self, counts: Sequence[int]) -> None:
        self.counts = tuple(counts)

    @cached_property
    def units(self) -> tuple[Ints, ...]:  # type: ignore[override]
        return tuple(np.split(np.arange(self.count), np.cumsum(self.counts)[:-1]))

    @property
    def count(self) -> int:
        return sum(self.counts)

    @property
    def freedom(self) -> int:
        return self.count - len(self.counts)

    @property
    def casewise(self) -> bool:
        return True

    def only(self, group: int) -> "Independent":
        return Independent([self.counts[group]])

    def totals(self, values: CaseValues, columns: Sequence[Ints], width: int) -> Iterator[Floats]:
        for group, place in enumerate(columns):
            for rows, own in values(group, None):
                block = np.zeros((width, rows.stop - rows.start))
                block[place] = own
                yield block


@dataclass(frozen=True, eq=False)
class Clustered(Design):
    """Independent clusters or subjects: Satorra (1991), (17), and Papadopoulos and Amemiya (2005), (27).

    `unit_factors` is the small-sample multiplier of each unit's total, the root of I/(I − 1), and
    `group_factors` the same where each group counts its own units.
    """

    units: tuple[Ints, ...]
    unit_factors: Floats
    group_factors: Floats

    @property
    def count(self) -> int:
        return len(self.unit_factors)

    @property
    def freedom(self) -> int:
        return self.count - (1 if self.spans_groups else len(self.units))

    @cached_property
    def spans_groups(self) -> bool:
        return len(self.units) > 1 and _spans_groups(self.units)

    @cached_property
    def casewise(self) -> bool:
        return all(np.diff(units).all() for units in self.units)

    def factors(self, group: int, rows: slice) -> Floats:
        factors: Floats = self.group_factors[group] * self.unit_factors[self.units[group][rows]]
        return factors

    def only(self, group: int) -> "Clustered":
        if len(self.units) == 1:
            return self
        present, units = np.unique(self.units[group], return_inverse=True)
        return Clustered((units,), self.unit_factors[present], self.group_factors[group : group + 1])

    def totals(self, values: CaseValues, columns: Sequence[Ints], width: int) -> Iterator[Floats]:
        return (self._sums(values, columns, width, units) for units in blocks(self.count, width // 4))

    def _sums(self, values: CaseValues, columns: Sequence[Ints], width: int, units: slice) -> Floats:
        block = np.zeros((width, units.stop - units.start))
        for group, place in enumerate(columns):
            owner = self.units[group]
            own = np.zeros((len(place), block.shape[1]))
            for rows, cases in values(group, slice(*np.searchsorted(owner, [units.start, units.stop]))):
                starts = run_starts(owner[rows])
                if len(starts) < cases.shape[1]:
                    cases = np.add.reduceat(cases, starts, axis=1)
                own[:, owner[rows][starts] - units.start] += cases
            block[place] += own
        return block

    def uncorrected(self) -> "Clustered":
        return Clustered(self.units, np.ones(self.count), np.ones(len(self.units)))

    def drawn(self, copies: Ints) -> "Clustered":
        own = np.array([copies[self.live_units(g, None)].sum() for g in range(len(self.units))])
        if own.min() < 2:
            raise DataError("A group has only one cluster, from which no variance can be estimated.")
        once = np.maximum(copies, 1) ** -0.5
        if (self.group_factors != 1).any():
            return Clustered(self.units, once, _correction(own))
        return Clustered(self.units, once * _correction(copies.sum()), self.group_factors)


@dataclass(frozen=True, eq=False)
class Stratified(Clustered):
    """Units whose totals are centred within strata: Satorra (1991), (19).

    `centring` is 1/I for each stratum, or 0 for one that is centred at the grand mean. `copies` is how often
    each unit stands in the sample.
    """

    strata: Ints
    centring: Floats
    copies: Ints
    fractions: Floats | None = None

    def finite(self, fractions: Floats) -> Self:
        """With the correction for a population of which each stratum has sampled this fraction."""
        return replace(
            self, unit_factors=self.unit_factors * np.sqrt(1 - fractions)[self.strata], fractions=fractions
        )

    @property
    def unsampled(self) -> Floats | float:
        return 1.0 if self.fractions is None else 1 - self.fractions[self.strata]

    def uncorrected(self) -> Self:
        """Totals are always centred within strata, so they keep their factor."""
        return self

    @property
    def freedom(self) -> int:
        return self.count - int(np.count_nonzero(self.centring))

    @property
    def casewise(self) -> bool:
        return False

    @property
    def crosses_groups(self) -> bool:
        return len(self.units) > 1

    @property
    def strata_count(self) -> int:
        return len(self.centring)

    @property
    def pools(self) -> Ints:
        return self.strata

    def only(self, group: int) -> Self:
        one = slice(group, group + 1)
        return replace(self, units=self.units[one], group_factors=self.group_factors[one])

    def totals(self, values: CaseValues, columns: Sequence[Ints], width: int) -> Iterator[Floats]:
        parts, roots = list(blocks(self.count, width // 4)), np.sqrt(self.copies)
        means = np.zeros((len(self.centring), width))
        for units in parts:
            block = self._sums(values, columns, width, units)
            np.add.at(means, self.strata[units], (block * roots[units]).T)
        means *= self.centring[:, None]
        for units in parts:
            sums = block if len(parts) == 1 else self._sums(values, columns, width, units)
            yield sums - means[self.strata[units]].T * roots[units]

    def drawn(self, copies: Ints) -> "Stratified":
        sizes = np.bincount(self.strata, copies)
        factors = np.sqrt(np.where(sizes > 1, sizes / np.maximum(sizes - 1, 1), 0.0))[self.strata]
        factors /= np.sqrt(np.maximum(copies, 1))
        return replace(self, unit_factors=factors, centring=1 / np.maximum(sizes, 1), copies=copies)


def _correction(count: Ints | int) -> Floats:
    correction: Floats = np.sqrt(count / (count - 1))
    return correction


def _spans_groups(units: Sequence[Ints]) -> bool:
    present = np.concatenate([each[run_starts(each)] for each in units])
    return bool(np.bincount(present).max() > 1)


def unstratified(units: Sequence[Ints], count: int, labels: Sequence[str], *, by_group: bool) -> Clustered:
    """Clusters or subjects. Groups count their own units if `by_group`, or if they share none."""
    own = np.array([np.count_nonzero(np.diff(each)) + 1 for each in units])
    if own.min() < 2:
        where = f"Group {labels[int(own.argmin())]!r} has" if len(units) > 1 else "The data have"
        raise DataError(f"{where} only one cluster, from which no variance can be estimated.")
    if by_group or not _spans_groups(units):
        return Clustered(tuple(units), np.ones(count), _correction(own))
    return Clustered(tuple(units), np.full(count, _correction(count)), np.ones(len(units)))


def stratified(units: Sequence[Ints], strata: Ints, names: Sequence[str], lonely: str) -> Stratified:
    """Units in strata: Satorra (1991), (19). `lonely` treats a stratum of one unit as R's survey does."""
    sizes = np.bincount(strata)
    alone = sizes == 1
    if alone.any() and (lonely == "fail" or (alone.all() and lonely != "adjust")):
        lone = [repr(names[h]) for h in np.flatnonzero(alone).tolist()]
        raise DataError(
            f"Stratum {listed(lone, 5)} has only one cluster, so its variance cannot be estimated. Merge it "
            "with a similar stratum, or set lonely_psu= to 'adjust', 'average', 'certainty' or 'remove'."
        )
    variance = np.where(alone, float(lonely == "adjust"), sizes / np.maximum(sizes - 1, 1))
    if lonely == "average":
        variance *= len(sizes) / (~alone).sum()
    centring = np.where(alone & (lonely == "adjust"), 0.0, 1 / sizes)
    once = np.ones(len(strata), dtype=np.intp)
    return Stratified(tuple(units), np.sqrt(variance)[strata], np.ones(len(units)), strata, centring, once)
