"""The sampling design: which rows were drawn together, and in which stratum."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pysemrobust.core.arrays import Floats, Ints, run_starts
from pysemrobust.errors import DataError, listed


@dataclass(frozen=True, eq=False)
class Design:
    """Independent units: clusters, subjects or, in a stratified sample of cases, the cases.

    `units[g]` is the unit of each row of group g; the rows are in the order of their units. `factors` is the
    small-sample multiplier of each unit's total, the square root of I/(I − 1), and `group_factors` the same
    where each group counts its own units. With strata, `centring` is 1/I for each stratum, or 0 for one that
    is centred at the grand mean.
    """

    units: tuple[Ints, ...]
    factors: Floats
    group_factors: Floats
    strata: Ints | None = None
    centring: Floats | None = None

    @property
    def count(self) -> int:
        return len(self.factors)

    @cached_property
    def spans_groups(self) -> bool:
        return _spans_groups(self.units, self.count)

    @cached_property
    def one_row_each(self) -> bool:
        """Whether, inside each group, the units are simply the cases."""
        return self.strata is None and all(np.diff(units).all() for units in self.units)

    def live_units(self, group: int, weights: Floats | None) -> Ints:
        """The units in which a group has a row with any weight."""
        units = self.units[group] if weights is None else self.units[group][weights > 0]
        return units[run_starts(units)]

    @property
    def freedom(self) -> int:
        """The largest rank that a cross-product of the centred totals can have."""
        if self.centring is not None:
            return self.count - int(np.count_nonzero(self.centring))
        return self.count - (1 if self.spans_groups else len(self.units))


def _spans_groups(units: Sequence[Ints], count: int) -> bool:
    return sum(int(np.count_nonzero(np.diff(each))) + 1 for each in units) > count


def unstratified(units: Sequence[Ints], count: int, labels: Sequence[str], *, by_group: bool) -> Design:
    """Clusters or subjects. Groups count their own units if `by_group`, or if they share none."""
    own = np.array([np.count_nonzero(np.diff(each)) + 1 for each in units])
    if own.min() < 2:
        where = f"Group {labels[int(own.argmin())]!r} has" if len(units) > 1 else "The data have"
        raise DataError(f"{where} only one cluster, from which no variance can be estimated.")
    if by_group or not _spans_groups(units, count):
        return Design(tuple(units), np.ones(count), np.sqrt(own / (own - 1)))
    return Design(tuple(units), np.full(count, np.sqrt(count / (count - 1))), np.ones(len(units)))


def stratified(units: Sequence[Ints], strata: Ints, names: Sequence[str], lonely: str) -> Design:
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
    return Design(tuple(units), np.sqrt(variance)[strata], np.ones(len(units)), strata, centring)
