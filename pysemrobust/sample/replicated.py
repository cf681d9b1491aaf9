"""The design that a survey's replicate weights stand for."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pysemrobust.core.arrays import Floats, Ints
from pysemrobust.sample.design import CaseValues, Design, Independent


@dataclass(frozen=True, eq=False)
class Replicated(Design):
    """A total is the change in a weighted mean under one replicate's weights, times the root of its scale.

    `ratios[g]` is (replicates, rows): each replicate weight over the row's own weight. `growth[g]` is each
    replicate's sum of weights over the sample's. `rank` is that of the replicate weights.
    """

    ratios: tuple[Floats, ...]
    growth: tuple[Floats, ...]
    scales: Floats
    rank: int

    @cached_property
    def units(self) -> tuple[Ints, ...]:  # type: ignore[override]
        return Independent([own.shape[1] for own in self.ratios]).units

    @property
    def count(self) -> int:
        return len(self.scales)

    @property
    def freedom(self) -> int:
        return self.rank - 1

    @property
    def casewise(self) -> bool:
        return False

    @property
    def crosses_groups(self) -> bool:
        return len(self.ratios) > 1

    @property
    def pools(self) -> Ints:
        return np.zeros(sum(map(len, self.units)), dtype=np.intp)

    def only(self, group: int) -> "Replicated":
        return replace(self, ratios=self.ratios[group : group + 1], growth=self.growth[group : group + 1])

    def totals(self, values: CaseValues, columns: Sequence[Ints], width: int) -> Iterator[Floats]:
        totals = np.zeros((width, self.count))
        for group, place in enumerate(columns):
            for rows, own in values(group, None):
                totals[place] += own @ (self.ratios[group][:, rows].T / self.growth[group] - 1)
        yield totals * np.sqrt(self.scales)
