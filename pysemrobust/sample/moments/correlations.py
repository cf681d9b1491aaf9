"""Moments in which some variables, or all, are standardised by their own sample variances.

A change d in the covariances of standardised variables changes a correlation by d_ij − r_ij (d_ii + d_jj)/2.
Γ follows from that map, under normal theory and under any design.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from pysemrobust.core.arrays import Bools, Floats, Ints, outer
from pysemrobust.sample.contributions import Contributions, Derived, Rows, Vectors
from pysemrobust.sample.group import Group, GroupMoments
from pysemrobust.sample.moments.complete import CompleteMoments
from pysemrobust.sample.moments.given import GivenMoments
from pysemrobust.sample.space import Space


@dataclass(frozen=True, eq=False, kw_only=True)
class Correlations(GroupMoments):
    """The variances of the `standardised` variables stay in the vector, as ones that no weight sees."""

    standardised: Ints

    @property
    def units(self) -> Ints:
        return self.standardised

    @cached_property
    def kept(self) -> Bools:
        given = self.space.among(self.fixed) & bool(len(self.fixed))
        return ~(given | unit_variances(self.space, self.units))

    def normal_gamma(self, mean: Floats, cov: Floats) -> Floats:
        rows = self.of_changes(super().normal_gamma(mean, cov), mean, cov)
        return self.of_changes(rows.T, mean, cov)

    def of_changes(self, changes: Floats, mean: Floats, cov: Floats) -> Floats:
        """What columns of changes in these moments come to, once the variables are standardised again."""
        space, (row, column) = self.space, self.space.index
        stretch = np.zeros((space.variables + 1, changes.shape[1]))
        stretch[self.units] = changes[unit_variances(space, self.units)] / 2
        return changes - space.vector(space.matrix(mean, cov))[:, None] * (stretch[row] + stretch[column])


@dataclass(frozen=True, eq=False, kw_only=True)
class GivenCorrelations(Correlations, GivenMoments):
    """The user's Γ and weight are those of the correlations already."""


@dataclass(frozen=True, eq=False, kw_only=True)
class RowCorrelations(Correlations):
    """`rows` are standardised too. As in lavaan, the means vary about the origin that the sample gave."""

    @classmethod
    def of(
        cls, group: Group, rows: Rows, weights: Floats | None, count: int, units: Ints, *, centre: bool = True
    ) -> Self:
        plain = CompleteMoments.of(group, rows, weights, count)
        origin, sd = standardising(plain.mean, plain.cov, units)
        if not centre:
            origin = np.zeros(len(sd))
        return cls(
            **group.described(),
            count=count,
            size=plain.size,
            mean=(plain.mean - origin) / sd,
            cov=plain.cov / outer(sd, sd),
            rows=_Rescaled(rows, origin, sd),
            weights=weights,
            standardised=units,
        )

    def reweighted(self, weights: Floats, count: int) -> Self:
        return self.of(self, self.rows, weights, count, self.units, centre=False)

    @cached_property
    def contributions(self) -> Contributions:
        """They are those of rows that have a variance of 1 under the divisor N."""
        plain = CompleteMoments.of(self, self.rows, self.weights, self.count)
        _, sd = standardising(plain.mean, plain.biased_cov, self.units)
        scales = np.append(1 / sd, 1.0)
        row, column = self.space.index
        return _Standardised(plain.contributions, self, scales[row] * scales[column])


def unit_variances(space: Space, units: Ints) -> Bools:
    """Which moments are the variances of these variables."""
    row, column = space.index
    found: Bools = (row == column) & np.isin(row, units)
    return found


def standardising(mean: Floats, cov: Floats, units: Ints) -> tuple[Floats, Floats]:
    """The origins and the units that standardise these variables, and leave the others."""
    origin, sd = np.zeros(len(mean)), np.ones(len(mean))
    origin[units], sd[units] = mean[units], np.sqrt(cov.diagonal()[units])
    return origin, sd


@dataclass(frozen=True, eq=False)
class _Rescaled:
    """Rows about another origin and in other units, without a copy."""

    rows: Rows
    origin: Floats
    unit: Floats

    @property
    def shape(self) -> tuple[int, ...]:
        return self.rows.shape

    def __getitem__(self, key: tuple[slice, slice], /) -> Floats:
        return (self.rows[key] - self.origin[key[0], None]) / self.unit[key[0], None]


@dataclass(frozen=True, eq=False)
class _Standardised(Derived):
    group: Correlations
    scales: Floats

    def block(self, rows: slice) -> Vectors:
        changes = self.group.of_changes(self.source.block(rows).dense(), self.group.mean, self.group.cov)
        return Vectors(changes * self.scales[:, None])
