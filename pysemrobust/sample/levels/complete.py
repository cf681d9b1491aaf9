"""The likelihood of complete clusters, from the pooled scatter within them and the moments of their means.

The deviations of a cluster of n rows are n − 1 independent draws with the covariance Σ_W. Its means, with
its level-2 variables, are one more draw with V = Σ_W/n + Σ_B. So clusters of one size share all their algebra
(McDonald and Goldstein, 1989), and the time of a step does not depend on the number of rows.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from pysemrobust.core.arrays import Floats, Ints, blocks, invert_definite, outer
from pysemrobust.sample.levels.clusters import (
    Clusters,
    Density,
    invert_stack,
    mixed_form,
    stacked_scores,
    summed_products,
    trace_form,
)
from pysemrobust.sample.space import bordered


class SizeClasses(NamedTuple):
    """For each distinct size, its clusters' total weight and their means' centre and scatter."""

    member: Ints  # each cluster's class
    sizes: Ints
    counts: Floats
    centres: Floats
    scatters: Floats


@dataclass(frozen=True, eq=False)
class CompleteClusters(Clusters):
    @property
    def coverage(self) -> Floats:
        return np.ones((len(self.levels.names),) * 2)

    @cached_property
    def pooled(self) -> Floats:
        """The scatter of the rows about their clusters' means."""
        pooled = np.zeros((len(self.deviations),) * 2)
        for part in blocks(len(self.owner), len(pooled)):
            block = self.deviations[:, part]
            pooled += (block * self.weights[self.owner[part]]) @ block.T
        return pooled

    @cached_property
    def classes(self) -> SizeClasses:
        """A cluster without weight joins the smallest, so that its size does not narrow the domain."""
        live = self.weights > 0
        sizes, member = np.unique(np.where(live, self.sizes, self.sizes[live].min()), return_inverse=True)
        counts, order = np.bincount(member, self.weights), np.argsort(member, kind="stable")
        centres = np.array([np.bincount(member, self.weights * own) for own in self.means]) / counts
        spread = (self.means - centres[:, member]) * np.sqrt(self.weights)
        scatters = summed_products(spread[:, order], member[order], len(sizes))
        return SizeClasses(member, sizes, counts.astype(float), centres.T, scatters)

    def at(self, mean: Floats, cov: Floats) -> "CompleteDensity | None":
        levels, lower = self.levels, self.levels.parts[0]
        shares = np.ones((len(self.classes.sizes), len(mean)))
        shares[:, lower] = 1 / self.classes.sizes[:, None]
        within = invert_definite(cov[lower, lower])
        of_means = invert_stack(levels.summing @ (cov * shares[:, None]) @ levels.summing.T)
        if within is None or of_means is None:
            return None
        return CompleteDensity(self, levels.summing @ mean, shares, within, of_means)


class CompleteDensity(Density):
    """`shares` is how much of each variable's covariances is in each class's V: 1/n, or 1 at level 2."""

    def __init__(
        self,
        clusters: CompleteClusters,
        centre: Floats,
        shares: Floats,
        within: tuple[Floats, float],
        of_means: tuple[Floats, Floats],
    ) -> None:
        self.clusters, self.levels, self.centre, self.shares = clusters, clusters.levels, centre, shares
        classes, (self.precision, determinant), (inverses, determinants) = clusters.classes, within, of_means
        self.counts, self.freedom = classes.counts, clusters.total - classes.counts.sum()
        gaps = classes.centres - centre
        scatters = classes.scatters + self.counts[:, None, None] * outer(gaps, gaps)
        total = self.freedom * determinant + np.vdot(self.precision, clusters.pooled)
        total += self.counts @ (determinants + len(self.precision) * np.log(classes.sizes))
        self.deviance = float(total + np.vdot(inverses, scatters)) / clusters.total
        #: V⁻¹ with a row for each of the levels' names, and with a column for each too.
        self.pulls = inverses[:, self.levels.column]
        self.inverses = self.pulls[:, :, self.levels.column]
        self.first = (self.pulls @ gaps[:, :, None])[:, :, 0] * self.counts[:, None]
        self.second = self.pulls @ scatters @ self.pulls.swapaxes(1, 2)
        self.second_within = self.precision @ clusters.pooled @ self.precision

    @cached_property
    def slope(self) -> Floats:
        each = self.counts[:, None, None] * self.inverses - self.second
        slope, lower = (
            (each * self.shares[:, None]).sum(axis=0) * self.levels.same_level,
            self.levels.parts[0],
        )
        slope[lower, lower] += self.freedom * self.precision - self.second_within
        return bordered(slope, -self.first.sum(axis=0), 0.0) / self.clusters.total

    def information(self, *, observed: bool) -> Floats:
        levels, p = self.levels, len(self.levels.names)
        counted = self.counts[:, None, None] * self.inverses
        partner, partner_within = counted / 2, self.freedom * self.precision / 2
        if observed:
            partner, partner_within = self.second - partner, self.second_within - partner_within
        matrix = np.zeros((levels.space.size,) * 2)
        matrix[:p, :p] = counted.sum(axis=0)
        scaled = self.inverses * outer(self.shares, self.shares)
        each = list(zip(levels.parts, levels.spaces, levels.covariances, strict=True))
        for (part, space, place), (other, other_space, other_place) in product(each, each):
            form = trace_form(space, other_space, scaled[:, part, other], partner[:, part, other])
            matrix[place[:, None], other_place] = form
        for part, space, place in each if observed else ():
            matrix[:p, place] = mixed_form(
                space, self.inverses[:, :, part], (self.first * self.shares)[:, part]
            )
            matrix[place, :p] = matrix[:p, place].T
        _, space, place = each[0]
        matrix[place[:, None], place] += trace_form(space, space, self.precision[None], partner_within[None])
        return matrix / self.clusters.total

    def scores(self, clusters: slice) -> Floats:
        data, (lower, upper) = self.clusters, self.levels.parts
        member, sizes = data.classes.member[clusters], data.sizes[clusters, None, None]
        gaps = data.means[:, clusters].T - self.centre
        pull, rows = (self.pulls[member] @ gaps[:, :, None])[:, :, 0], data.rows_of(clusters)
        scatter = summed_products(data.deviations[:, rows], data.owner[rows] - clusters.start, len(member))
        within = self.precision @ scatter @ self.precision - (sizes - 1) * self.precision
        within += (outer(pull[:, lower], pull[:, lower]) - self.inverses[member, lower, lower]) / sizes
        between = outer(pull[:, upper], pull[:, upper]) - self.inverses[member, upper, upper]
        return stacked_scores(self.levels, pull, within, between)
