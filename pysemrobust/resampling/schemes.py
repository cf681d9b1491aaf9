"""Weightings of a sample's rows that draw it again as its design drew it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pysemrobust.core.arrays import Floats, Ints
from pysemrobust.errors import OptionError
from pysemrobust.options.plan import Plan
from pysemrobust.sample.design import Design
from pysemrobust.sample.group import GroupMoments
from pysemrobust.sample.observed import SampleMoments


@dataclass(frozen=True, eq=False)
class Weightings:
    """Some draws: each group's `weights` (draws, rows), and the `counts` of its cases (draws, groups).

    `copies` is how often each unit stands in each draw, where a draw has a design of its own.
    """

    weights: Sequence[Floats]
    counts: Floats
    copies: Ints | None = None

    @property
    def sizes(self) -> Floats:
        return np.column_stack([own.sum(axis=1) for own in self.weights])


def normalised(weights: Sequence[Floats], cases: Floats, *, by_group: bool) -> Sequence[Floats]:
    """Scale each draw's weights, in place, to sum to its `cases` (draws, groups), by group or in all."""
    totals = np.column_stack([own.sum(axis=1) for own in weights])
    if not by_group:
        cases, totals = cases.sum(axis=1, keepdims=True), totals.sum(axis=1, keepdims=True)
    scales = np.broadcast_to(cases / np.where(totals > 0, totals, 1.0), (len(totals), len(weights)))
    for own, scale in zip(weights, scales.T, strict=True):
        own *= scale[:, None]
    return weights


class Scheme(ABC):
    """Numbered weightings: the bootstrap's, the jackknife's, or a survey's replicate weights."""

    #: What is resampled, as in "clusters within strata".
    name: str
    #: Whether a draw has units enough in each stratum for a Γ of its own.
    repeats_design: bool = False

    @abstractmethod
    def weightings(self, groups: Sequence[GroupMoments], numbers: Sequence[int]) -> Weightings:
        """These draws. Each depends on its number alone."""

    def describe(self, numbers: Sequence[int]) -> str:
        """Some draws, to end the words "The fit fails"."""
        return f"in {len(numbers)} draws"


class UnitScheme(Scheme):
    """A scheme that takes whole units, from the pools that the design drew them from."""

    def __init__(self, sample: SampleMoments, plan: Plan) -> None:
        self.design: Design = sample.sampling
        self.declared, self.by_group = sample.design is not None, plan.weights_by_group
        self.pools = self.design.pools
        self.sizes = np.bincount(self.pools)
        self.name = "clusters" if plan.cluster else "subjects" if plan.subject else "rows"
        if plan.strata:
            self.name += " within strata"
        elif len(self.sizes) > 1:
            self.name += " within groups"
        self.lonely = np.flatnonzero((self.sizes == 1)[self.pools] & (plan.lonely_psu == "adjust"))
        self.repeats_design = not self.declared or not ((self.sizes == 2).any() or len(self.lonely))

    def of_copies(self, groups: Sequence[GroupMoments], copies: Ints, stretch: Floats) -> Weightings:
        """The draws that hold each unit so many times (draws, units), each copy with the weight `stretch`."""
        stretched = copies * stretch
        weights: list[Floats] = [stretched[:, units] for units in self.design.units]
        cases = np.column_stack([own.sum(axis=1) for own in weights])
        if groups[0].weights is not None:
            weights = self.design.reestimated(weights)
            for own, group in zip(weights, groups, strict=True):
                own *= 1.0 if group.weights is None else group.weights
            normalised(weights, cases, by_group=self.by_group)
        if self.declared:
            cases = np.column_stack([copies[:, units].sum(axis=1) for units in self.design.units])
        return Weightings(weights, cases, copies)


class Bootstrap(UnitScheme):
    """Without a design a draw takes all n rows of each group again.

    Under a design it takes n − 1 of a pool's n units and weighs them by n/(n − 1), as Rao and Wu do, so that
    a total has the variance that the sandwich gives it, however small n is. A lonely unit that is centred at
    the grand mean is left out or doubled, as a coin falls.
    """

    def __init__(self, sample: SampleMoments, plan: Plan, seed: int) -> None:
        super().__init__(sample, plan)
        if plan.lonely_psu == "average" and (self.sizes == 1).any():
            raise OptionError(
                "The bootstrap cannot give a stratum of one cluster the others' variance, as "
                "lonely_psu='average' asks. Merge the stratum with a similar one, or use lonely_psu='adjust'."
            )
        self.seed, self.members = seed, np.argsort(self.pools, kind="stable")
        self.taken = np.maximum(self.sizes - 1, 1) if self.declared else self.sizes

    def counts(self, numbers: Sequence[int]) -> Ints:
        """How often each unit is in each of these draws."""
        first = np.repeat(self.sizes.cumsum() - self.sizes, self.taken)
        sizes = np.repeat(self.sizes, self.taken)
        counts = np.empty((len(numbers), len(self.members)), dtype=np.uint8)
        for own, number in zip(counts, numbers, strict=True):
            rng = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(number,)))
            places = first + (rng.random(len(sizes)) * sizes).astype(np.intp)
            own[self.members] = np.bincount(places, minlength=len(own))
            if len(self.lonely):
                own[self.lonely] = 2 * (rng.random(len(self.lonely)) < 0.5)
        return counts

    def weightings(self, groups: Sequence[GroupMoments], numbers: Sequence[int]) -> Weightings:
        return self.of_copies(groups, self.counts(numbers), (self.sizes / self.taken)[self.pools])
