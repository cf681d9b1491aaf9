"""Drawing a sample again as its design drew it, and the rows or the moments of such a draw."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pysemrobust.core.arrays import Floats, Ints, blocks, outer
from pysemrobust.errors import OptionError
from pysemrobust.estimation.stacked import Moments
from pysemrobust.options.checks import FitOptions
from pysemrobust.sample.design import Design, stratified, unstratified
from pysemrobust.sample.sample import GroupSample, Sample
from pysemrobust.sample.space import Space


@dataclass(frozen=True, eq=False)
class Resampler:
    """Units in pools, from each of which a draw takes some with replacement.

    Without a design the units are the rows, the pools are the groups, and a draw takes all n again. Under a
    design it takes n − 1 of a pool's n units and weighs them by n/(n − 1), as Rao and Wu do, so that a total
    has the variance that the sandwich gives it, however small n is.
    """

    scheme: str
    design: Design | None
    units: tuple[Ints, ...]  # of each group's rows
    members: Ints  # the units, pool by pool
    sizes: Ints
    taken: Ints
    stretch: Floats  # the weight of each unit when it is drawn
    tossed: Ints  # lonely units centred at the grand mean: left out or doubled, as a coin falls
    by_group: bool  # whether sampling weights have a mean of 1 in each group

    def counts(self, seed: int, numbers: Sequence[int]) -> Ints:
        """How often each unit is in each of these draws. A draw depends on its number and the seed alone."""
        first = np.repeat(self.sizes.cumsum() - self.sizes, self.taken)
        sizes = np.repeat(self.sizes, self.taken)
        counts = np.empty((len(numbers), len(self.members)), dtype=np.uint8)
        for own, number in zip(counts, numbers, strict=True):
            rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(number,)))
            places = first + (rng.random(len(sizes)) * sizes).astype(np.intp)
            own[self.members] = np.bincount(places, minlength=len(own))
            if len(self.tossed):
                own[self.tossed] = 2 * (rng.random(len(self.tossed)) < 0.5)
        return counts

    @property
    def repeats_design(self) -> bool:
        """Whether a draw keeps two units in each stratum that varies, and so has a Γ of its own."""
        return self.design is None or not ((self.sizes == 2).any() or len(self.tossed))

    def _scales(self, cases: Floats, weights: Floats) -> Floats:
        """What normalises each group's weights in a draw, from its numbers of cases and sums of weights."""
        if not self.by_group:
            cases, weights = cases.sum(axis=-1, keepdims=True), weights.sum(axis=-1, keepdims=True)
        return cases / np.where(weights > 0, weights, 1.0)

    def moments(
        self, groups: Sequence[GroupSample], counts: Ints, *, unbiased: bool
    ) -> tuple[list[Moments], Floats]:
        """The moments of complete rows in each draw, and the groups' sizes: (draws, groups)."""
        sums = [self._sums(group, units, counts) for group, units in zip(groups, self.units, strict=True)]
        cases, weights = (np.column_stack([own[:, j] for own in sums]) for j in (-2, -1))
        sizes, moments = weights * self._scales(cases, weights), []
        for group, own in zip(groups, sums, strict=True):
            p, count = len(group.names), own[:, -3]
            own = own / np.where(own[:, -1:] > 0, own[:, -1:], 1.0)
            shift, second = own[:, :p], Space(p, means=False).unvector(own[:, p:-3])
            cov = second - outer(shift, shift)
            # Of a variable that is constant in a draw, only rounding is left.
            varies = np.einsum("nii->ni", cov) > 1e-11 * np.einsum("nii->ni", second)
            cov *= outer(varies, varies)
            if unbiased:
                cov *= (count / np.maximum(count - 1, 1))[:, None, None]
            moments.append(Moments(group.mean + shift, cov))
        return moments, sizes

    def _sums(self, group: GroupSample, units: Ints, counts: Ints) -> Floats:
        """For each draw, the weighted sums of the centred rows and of their products.

        Last come the number of rows, that number stretched, and the sum of the weights.
        """
        assert group.rows is not None
        p = len(group.names)
        row, column = Space(p, means=False).index
        sums = np.zeros((len(counts), p + len(row) + 3))
        for part in blocks(group.count, max(sums.shape), least=128):
            z = group.rows[:, part] - group.mean[:, None]
            times = counts[:, units[part]].astype(float)
            sums[:, -3] += times.sum(axis=1)
            times *= self.stretch[units[part]]
            sums[:, -2] += times.sum(axis=1)
            if group.weights is not None:
                times *= group.weights[part]
            sums[:, -1] += times.sum(axis=1)
            sums[:, :p] += times @ z.T
            sums[:, p:-3] += times @ (z[row] * z[column]).T
        return sums

    def rows(
        self, groups: Sequence[GroupSample], counts: Ints
    ) -> tuple[Sequence[Ints], Sequence[Floats | None], Sequence[Ints]]:
        """One draw's rows in each group, their weights, and their units. Each copy of a unit is a new one."""
        drawn = np.repeat(np.arange(len(counts)), counts)
        rows, copies, weights, cases = [], [], [], []
        for group, units in zip(groups, self.units, strict=True):
            first = np.searchsorted(units, np.arange(len(counts) + 1))
            lengths = np.diff(first)[drawn]
            copy = np.repeat(np.arange(len(drawn)), lengths)
            own = (first[drawn] - (lengths.cumsum() - lengths))[copy] + np.arange(len(copy))
            stretch = self.stretch[units[own]]
            rows.append(own)
            copies.append(copy)
            cases.append(stretch.sum())
            weights.append(stretch if group.weights is None else stretch * group.weights[own])
        if self.design is None and groups[0].weights is None:
            return rows, [None] * len(rows), copies
        scales = self._scales(np.array(cases), np.array([own.sum() for own in weights])) * np.ones(len(rows))
        return rows, [own * scale for own, scale in zip(weights, scales, strict=True)], copies

    def design_of(self, counts: Ints, copies: Sequence[Ints], labels: Sequence[str]) -> Design | None:
        """The design of a draw, if it `repeats_design`."""
        design = self.design
        if design is None:
            return None
        if design.strata is not None:
            return stratified(copies, np.repeat(design.strata, counts), (), "certainty")
        own_units = bool((design.group_factors != 1).any())
        return unstratified(copies, int(counts.sum()), labels, by_group=own_units)


def resampler(sample: Sample, options: FitOptions) -> Resampler:
    """The scheme that a sample's design calls for."""
    design, counts = sample.design, [group.count for group in sample.groups]
    units = design.units if design else tuple(np.split(np.arange(sum(counts)), np.cumsum(counts)[:-1]))
    pools: Ints = np.zeros(sum(counts) if design is None else design.count, dtype=np.intp)
    scheme = "clusters" if "cluster" in options else "subjects" if "subject" in options else "rows"
    if design is not None and design.strata is not None:
        pools, scheme = design.strata, f"{scheme} within strata"
    elif len(counts) > 1 and (design is None or not design.spans_groups):
        scheme += " within groups"
        for g, own in enumerate(units):
            pools[own] = g
    sizes, lonely = np.bincount(pools), options.get("lonely_psu")
    if lonely == "average" and (sizes == 1).any():
        raise OptionError(
            "The bootstrap cannot give a stratum of one cluster the others' variance, as "
            "lonely_psu='average' asks. Merge the stratum with a similar one, or use lonely_psu='adjust'."
        )
    taken = sizes if design is None else np.maximum(sizes - 1, 1)
    tossed = np.flatnonzero((sizes == 1)[pools] & (lonely == "adjust"))
    by_group = options.get("sampling_weights_normalization") == "group"
    members = np.argsort(pools, kind="stable")
    return Resampler(scheme, design, units, members, sizes, taken, (sizes / taken)[pools], tossed, by_group)
