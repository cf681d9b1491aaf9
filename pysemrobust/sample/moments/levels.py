"""The means and covariances of two levels. The cases are the clusters, but N is the number of rows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from pysemrobust.core.arrays import Bools, Floats, Ints
from pysemrobust.errors import DataError, InferenceWarning, listed, notes_of
from pysemrobust.sample.contributions import Vectors
from pysemrobust.sample.design import Independent
from pysemrobust.sample.group import Group, GroupMoments, check_moments, in_group
from pysemrobust.sample.information import GivenInformation
from pysemrobust.sample.levels.clusters import Clusters, Density
from pysemrobust.sample.levels.layout import Levels
from pysemrobust.sample.levels.saturated import Saturated, mean_variances, rough_moments, saturate
from pysemrobust.sample.totals import CaseTotals

#: Starting values take each level-2 variance to be larger by this share of its cluster means'.
_START_SHARE = 0.05


@dataclass(frozen=True, eq=False)
class ClusterScores:
    """The clusters' scores by the moments, mapped by `transform` if there is one."""

    clusters: Clusters
    density: Density
    weights: Floats | None
    transform: Callable[[Floats], Floats] | None = None

    @property
    def count(self) -> int:
        return len(self.clusters.sizes)

    @property
    def size(self) -> int:
        return self.clusters.levels.space.size

    @property
    def width(self) -> int:
        return self.size

    def block(self, rows: slice) -> Vectors:
        scores = self.density.scores(rows)
        return Vectors(scores if self.transform is None else self.transform(scores))


@dataclass(frozen=True, eq=False, kw_only=True)
class ClusterMoments(GroupMoments):
    """`rows` are the clusters' means and `weights` theirs, while `count` and `size` count the data's rows."""

    clusters: Clusters

    @property
    def levels(self) -> Levels:
        return self.clusters.levels

    @property
    def existing(self) -> Bools:
        """Which elements of `vector` are moments of the saturated model."""
        return self.levels.existing

    @property
    def modelled(self) -> Bools:
        """The variables whose covariances are among them."""
        return np.ones(len(self.names), dtype=bool)

    def folded(self, means: Floats) -> Floats:
        return self.levels.folded(means)

    def data_rows(self) -> tuple[Sequence[str], Floats]:
        values = self.clusters.means[:, self.clusters.owner]
        values[self.levels.parts[0]] += self.clusters.deviations
        return self.levels.columns, values

    @property
    def case_positions(self) -> Ints:
        return self.positions[self.clusters.edges[:-1]]

    def for_start(self) -> Self:
        cov, upper = self.cov.copy(), self.levels.parts[1]
        shared = self.levels.column[upper] < len(self.levels.within)
        cov[upper, upper] += np.diag(_START_SHARE * shared * mean_variances(self.clusters, cov))
        return replace(self, cov=cov)


@dataclass(frozen=True, eq=False, kw_only=True)
class TwoLevelMoments(ClusterMoments):
    """`information` is the kind that the saturated model's is: "observed", "expected" or "first.order"."""

    saturated: Saturated
    information: str

    @classmethod
    def of(cls, group: Group, clusters: Clusters, information: str, *, weighted: bool) -> Self:
        mean, cov = rough_moments(clusters)
        lower = clusters.levels.parts[0]
        check_moments(group.names[lower], mean[lower], cov[lower, lower], group.label)
        return cls._of(group, clusters, information, weighted, (mean, cov))

    def reweighted(self, weights: Floats, count: int) -> Self:
        clusters = replace(self.clusters, weights=weights)
        return self._of(self, clusters, self.information, True, (self.mean, self.cov))

    @classmethod
    def _of(
        cls, group: Group, clusters: Clusters, information: str, weighted: bool, start: tuple[Floats, Floats]
    ) -> Self:
        names, where = group.names, in_group(group.label)
        if not (seen := clusters.coverage.diagonal()).all():
            raise DataError(f"{names[seen.argmin()]!r} has no values{where} in the rows used.")
        saturated = saturate(clusters, _informed(clusters), *start)
        alone = np.flatnonzero(clusters.levels.column >= len(clusters.levels.within))
        for own in (np.arange(len(clusters.levels.within)), alone):
            own_cov = saturated.cov[np.ix_(own, own)]
            check_moments([names[j] for j in own], saturated.mean[own], own_cov, group.label)
        return cls(
            **group.described(),
            count=len(clusters.owner),
            size=clusters.total,
            mean=saturated.mean,
            cov=saturated.cov,
            rows=clusters.means[clusters.levels.column],
            weights=clusters.weights if weighted else None,
            notes=tuple(notes_of(InferenceWarning, _doubts(clusters, saturated, where))),
            clusters=clusters,
            saturated=saturated,
            information=information,
        )

    @property
    def coverage(self) -> Floats:
        return self.clusters.coverage

    @cached_property
    def kept(self) -> Bools:
        kept: Bools = _informed(self.clusters) & ~self.space.among(self.fixed)
        return kept

    @cached_property
    def saturated_information(self) -> GivenInformation:
        density = self.saturated.density
        if self.information != "first.order":
            return GivenInformation(density.information(observed=self.information == "observed"), self.kept)
        scores = ClusterScores(self.clusters, density, self.weights)
        totals = CaseTotals((scores,), np.array([self.size**-0.5]), Independent([scores.count]))
        return GivenInformation(totals.gamma(), self.kept)

    @cached_property
    def contributions(self) -> ClusterScores:
        solve = self.saturated_information.solve
        return ClusterScores(self.clusters, self.saturated.density, self.weights, solve)


def _informed(clusters: Clusters) -> Bools:
    """The moments of the saturated model of which the data say anything."""
    levels = clusters.levels
    seen = levels.space.vector(levels.space.matrix(np.ones(len(levels.names)), clusters.coverage)) > 0
    informed: Bools = seen & levels.existing
    return informed


def _doubts(clusters: Clusters, saturated: Saturated, where: str) -> list[str]:
    notes, names = [], clusters.levels.names
    if not saturated.converged:
        notes.append(
            f"The saturated model{where} did not converge, so the tests and fit measures are unreliable. "
            "Use fewer variables at level 2, or drop those with the least coverage."
        )
    elif saturated.singular:
        notes.append(
            f"The saturated covariance matrix of level 2{where} is singular: in some direction the "
            f"{len(clusters.sizes)} clusters differ no more than chance would have it. The chi-square then "
            "tends to be too small, and the level-2 SRMR is unsteady. Keep at level 1 alone the variables "
            "whose intraclass correlation is near zero, or test with small_sample=True."
        )
    if pairs := [f"{names[i]} and {names[j]}" for i, j in np.argwhere(np.triu(clusters.coverage == 0))]:
        notes.append(
            f"Never observed together{where}: {listed(pairs, 4)}. The data say nothing of such a "
            "covariance, so it gives no degree of freedom (lavaan counts one)."
        )
    return notes
