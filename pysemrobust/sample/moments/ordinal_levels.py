"""The thresholds, slopes and covariances of two levels. An ordinal item's variance within clusters is 1."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from pysemrobust.core.arrays import Bools, Floats, Ints
from pysemrobust.errors import DataError, DataWarning, notes_of
from pysemrobust.sample.contributions import KnownCases
from pysemrobust.sample.group import Group, check_moments, in_group, row_moments
from pysemrobust.sample.levels.clusters import Clusters
from pysemrobust.sample.levels.layout import Levels, at_level
from pysemrobust.sample.levels.ordinal.items import Item
from pysemrobust.sample.levels.ordinal.stages import Stages
from pysemrobust.sample.moments.levels import ClusterMoments


class Standardised(NamedTuple):
    """The responses as items, and what was taken from each column of the data and what divided it."""

    items: list[Item]
    centre: Floats
    scale: Floats


class _Moment(NamedTuple):
    row: int
    column: int
    op: str
    rank: int
    value: float
    influence: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class OrdinalLevelMoments(ClusterMoments):
    """The moments are conditional on the variables that are `given`, as is `mean` on their being zero.

    Each of `estimates` is of the variables `row` and `column`. That is −1 for a threshold and for minus a
    mean, which stand at level 2 if the variable does.
    """

    given: Bools
    standardised: Standardised
    stages: Stages
    estimates: Floats
    influence: Floats
    row: Ints
    column: Ints
    labels: list[tuple[str, str, str]]

    @classmethod
    def of(
        cls,
        group: Group,
        clusters: Clusters,
        values: Floats,
        cuts: Mapping[str, int],
        *,
        weighted: bool,
        observed: bool,
    ) -> Self:
        """From the rows' `values` by column. The moments are conditional on the group's `fixed` variables."""
        given = np.isin(np.arange(len(group.names)), group.fixed)
        _covariates(group, clusters, given)
        standardised = _standardised(clusters.levels, values, cuts, given)
        return cls._of(
            replace(group, fixed=group.fixed[:0]), clusters, given, standardised, weighted, observed
        )

    def reweighted(self, weights: Floats, count: int) -> Self:
        live = weights[self.clusters.owner] > 0
        for item in self.stages.items:
            if item.cuts and not np.bincount(item.codes[live], minlength=item.cuts + 1).all():
                raise DataError(f"A category of {item.name!r} is empty{in_group(self.label)}.")
        clusters = replace(self.clusters, weights=weights)
        return self._of(
            self, clusters, self.given, self.standardised, True, self.stages.observed, self.stages
        )

    @classmethod
    def _of(
        cls,
        group: Group,
        clusters: Clusters,
        given: Bools,
        standardised: Standardised,
        weighted: bool,
        observed: bool,
        like: Stages | None = None,
    ) -> Self:
        mean, cov = _covariates(group, clusters, given)
        try:
            stages = Stages.of(standardised.items, clusters.owner, clusters.weights, observed, like)
        except DataError as error:
            raise DataError(f"In group {group.label!r}: {error}" if group.label else str(error)) from None
        found = sorted(
            _moments(clusters.levels, given, standardised, stages),
            key=lambda each: (each.op == "~~", each.column, each.row, each.rank),
        )
        names, loads = group.names, np.eye(len(given))
        for row, column, op, _, value, _ in found:
            if op == "~~":
                cov[row, column] = cov[column, row] = value
            elif op == "~":
                loads[row, column] = value
            elif op == "~1":
                mean[row] = -value
        ordinal = [names.index(item.name) for item in standardised.items if item.cuts]
        cov[ordinal, ordinal] = 1.0
        return cls(
            **group.described(),
            count=len(clusters.owner),
            size=clusters.total,
            mean=mean,
            cov=loads @ cov @ loads.T,
            rows=clusters.means[clusters.levels.column],
            weights=clusters.weights if weighted else None,
            notes=tuple(notes_of(DataWarning, stages.doubts(in_group(group.label)))),
            clusters=clusters,
            given=given,
            standardised=standardised,
            stages=stages,
            estimates=np.array([each.value for each in found]),
            influence=np.array([each.influence for each in found]) * clusters.total,
            row=np.array([each.row for each in found]),
            column=np.array([each.column for each in found]),
            labels=[_label(each, names) for each in found],
        )

    @cached_property
    def vector(self) -> Floats:
        return self.estimates

    @cached_property
    def moment_names(self) -> list[tuple[str, str, str]]:
        return self.labels

    @property
    def existing(self) -> Bools:
        return self.kept

    @property
    def modelled(self) -> Bools:
        return ~self.given

    @cached_property
    def cuts(self) -> Ints:
        """How many thresholds each of `names` has."""
        counts = {item.name: item.cuts for item in self.stages.items}
        return np.array([counts.get(name, 0) for name in self.levels.columns])[self.levels.column]

    @cached_property
    def thresholds(self) -> tuple[Floats, ...]:
        """Those of an item at both levels are zero at level 1."""
        return tuple(
            self.estimates[(self.row == j) & (self.column < 0)][:count] if not split else np.zeros(count)
            for j, (count, split) in enumerate(zip(self.cuts, self.levels.split, strict=True))
        )

    @cached_property
    def response_cov(self) -> Floats:
        """The responses' residual covariances, and the covariates' own."""
        return np.where(self.given[:, None] == self.given, self.regressions, 0.0)

    @cached_property
    def regressions(self) -> Floats:
        matrix = np.where(self.given[:, None] & self.given, self.cov, np.diag(1.0 * (self.cuts > 0)))
        pairs = self.column >= 0
        row, column = self.row[pairs], self.column[pairs]
        matrix[row, column] = matrix[column, row] = self.estimates[pairs]
        return matrix

    @cached_property
    def contributions(self) -> KnownCases:
        return KnownCases(self.influence, self.weights)


def _label(moment: _Moment, names: tuple[str, ...]) -> tuple[str, str, str]:
    if moment.op == "~~":
        return names[moment.column], "~~", names[moment.row]
    rhs = {"~": names[moment.column], "|": f"t{moment.rank + 1}", "~1": ""}
    return names[moment.row], moment.op, rhs[moment.op]


def _covariates(group: Group, clusters: Clusters, given: Bools) -> tuple[Floats, Floats]:
    """Means and covariances with only the covariates' filled in: over the rows, or over the clusters."""
    levels, mean, cov = clusters.levels, np.zeros(len(given)), np.zeros((len(given),) * 2)
    lower, upper = (np.flatnonzero(given[part]) + part.start for part in levels.parts)
    rows = clusters.deviations[lower] + clusters.means[lower][:, clusters.owner]
    for own, values, weights in (
        (lower, rows, clusters.weights[clusters.owner]),
        (upper, clusters.means[levels.column[upper]], clusters.weights),
    ):
        if len(own):
            place = np.ix_(own, own)
            mean[own], cov[place] = row_moments(values, weights)
            check_moments([levels.columns[j] for j in levels.column[own]], mean[own], cov[place], group.label)
    return mean, cov


def _predictors(levels: Levels, given: Bools, response: int) -> Ints:
    """A variable of level 1 alone has no part for the covariates of level 2 to predict."""
    return np.flatnonzero(given if levels.split[response] else given[levels.parts[0]])


def _standardised(levels: Levels, values: Floats, cuts: Mapping[str, int], given: Bools) -> Standardised:
    ordinal = np.isin(levels.columns, list(cuts))
    centre, scale = np.where(ordinal, 0.0, values.mean(axis=1)), np.where(ordinal, 1.0, values.std(axis=1))
    values, items, designs = (values - centre[:, None]) / scale[:, None], [], {}
    for j in np.flatnonzero(~given[levels.parts[0]]).tolist():
        name, split = levels.within[j], bool(levels.split[j])
        if split not in designs:
            designs[split] = values[levels.column[_predictors(levels, given, j)]]
        items.append(Item(name, values[j], cuts.get(name, 0), designs[split], split))
    return Standardised(items, centre, scale)


def _moments(levels: Levels, given: Bools, standardised: Standardised, stages: Stages) -> Iterator[_Moment]:
    """In the data's units. Each estimate is carried with its influence, as one row."""
    items, centre, scale = standardised
    lower = [levels.names.index(item.name) for item in items]
    upper = [levels.names.index(at_level(item.name, 1 + item.split)) for item in items]

    def moment(row: int, column: int, op: str, found: Floats, rank: int = 0) -> _Moment:
        return _Moment(row, column, op, rank, float(found[0]), found[1:])

    for item, stage, j, home in zip(items, stages.singles, lower, upper, strict=True):
        found, predictors = np.column_stack([stage.estimates, stage.influence]), _predictors(levels, given, j)
        columns = levels.column[predictors]
        slopes = found[item.slopes] * scale[j] / scale[columns, None]
        for x, slope in zip(predictors.tolist(), slopes, strict=True):
            yield moment(j if x < len(levels.within) else home, x, "~", slope)
        at_centre = centre[columns] @ slopes
        for rank in range(item.cuts):
            yield moment(home, -1, "|", found[rank] + at_centre, rank)
        if not item.cuts:
            at_centre[0] -= centre[j]
            yield moment(home, -1, "~1", at_centre - found[0] * scale[j])
            yield moment(j, j, "~~", found[item.slopes.stop] * scale[j] ** 2)
        if item.split:
            yield moment(home, home, "~~", found[-1] * scale[j] ** 2)
    for (a, b), stage in stages.pairs.items():
        found = np.column_stack([stage.estimates, stage.influence]) * scale[lower[a]] * scale[lower[b]]
        for places, own in zip((lower, upper), found, strict=False):
            yield moment(max(places[a], places[b]), min(places[a], places[b]), "~~", own)
