"""The moments of some of a sample's variables, in the same rows."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from pysemrobust.core.arrays import Floats, square_root
from pysemrobust.errors import ModelError, listed
from pysemrobust.sample.contributions import KnownCases
from pysemrobust.sample.group import Group, GroupMoments
from pysemrobust.sample.levels.layout import Levels, level_of, plain_name
from pysemrobust.sample.moments.given import GivenMoments
from pysemrobust.sample.moments.incomplete import IncompleteMoments
from pysemrobust.sample.moments.levels import TwoLevelMoments
from pysemrobust.sample.moments.ordinal import OrdinalMoments
from pysemrobust.sample.observed import SampleMoments
from pysemrobust.sample.space import Space

_NONE = np.zeros(0, dtype=np.intp)


@dataclass(frozen=True, eq=False, kw_only=True)
class _NormalMoments(GivenMoments):
    """`cases` (moments, cases) stand in for normal rows, and are the same ones in every selection."""

    cases: Floats

    @cached_property
    def contributions(self) -> KnownCases:
        return KnownCases(self.cases, None)


def under_normality(sample: SampleMoments) -> SampleMoments:
    """Moments without rows, with the Γ of normal theory."""
    groups = []
    for group in sample.groups:
        gamma = replace(group, fixed=_NONE).normal_gamma(group.mean, group.cov)
        own = {field.name: getattr(group, field.name) for field in fields(GroupMoments)}
        groups.append(_NormalMoments(**own, cases=square_root(gamma * group.size)))
    return SampleMoments(tuple(groups))


def group_of(like: GroupMoments, names: Sequence[str]) -> Group:
    """The same group with other variables, and no covariate."""
    space = Space(len(names), like.space.means)
    return Group(like.label, tuple(names), _NONE, _NONE, space, like.unbiased, like.positions, like.dropped)


def selected(sample: GroupMoments, names: Sequence[str]) -> GroupMoments:
    """No covariate is fixed in them, except that ordinal responses are given all of theirs."""
    if tuple(names) == sample.names and not len(sample.fixed):
        return sample
    own, group = np.array([sample.names.index(name) for name in names]), group_of(sample, names)
    if isinstance(sample, TwoLevelMoments):
        return _of_levels(sample, group)
    rows = sample.rows[:, :][own]
    if isinstance(sample, _NormalMoments):
        kept = np.append(own, len(sample.names))[: len(own) + sample.space.means]
        cases = sample.space.unvector(sample.cases.T)[:, kept][:, :, kept]
        sample = replace(sample, cases=group.space.vector(cases).T)
    if isinstance(sample, IncompleteMoments):
        return IncompleteMoments.of(group, rows, sample.weights, sample.information)
    if isinstance(sample, OrdinalMoments):
        categories = sample.categories[own[own < len(sample.categories)]]
        group = replace(group, covariates=np.arange(len(categories), len(own)))
        return OrdinalMoments.of(group, rows, sample.weights, sample.count, categories, sample.zeros)
    return replace(
        sample, **group.described(), mean=sample.mean[own], cov=sample.cov[np.ix_(own, own)], rows=rows
    )


def _of_levels(sample: TwoLevelMoments, group: Group) -> TwoLevelMoments:
    levels = Levels(*(tuple(plain_name(n) for n in group.names if level_of(n) == level) for level in (1, 2)))
    if not levels.between:
        raise ModelError(
            f"The measurement block with {listed(levels.columns, 3)} is at level 1 alone. Join it to a block "
            "of both levels in mm_list=, or use sem()."
        )
    whole, columns = sample.clusters, [sample.levels.columns.index(name) for name in levels.columns]
    deviations = whole.deviations[columns[: len(levels.within)]]
    clusters = replace(whole, levels=levels, means=whole.means[columns], deviations=deviations)
    return TwoLevelMoments.of(group, clusters, sample.information, weighted=sample.weights is not None)
