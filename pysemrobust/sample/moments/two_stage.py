"""The model's part of the moments that a saturated model of incomplete rows gives."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from pysemrobust.core.arrays import Bools, Floats, Ints
from pysemrobust.core.limits import require_matrix
from pysemrobust.sample.contributions import Contributions, LikelihoodScores, StoredVectors
from pysemrobust.sample.group import Group, GroupMoments
from pysemrobust.sample.moments.incomplete import IncompleteMoments
from pysemrobust.sample.space import Space


@dataclass(frozen=True, eq=False, kw_only=True)
class TwoStageMoments(GroupMoments):
    """They are fitted as if the rows were complete, and Γ is that of the `first` stage.

    The first stage has the group's variables, and then any auxiliary ones. If `normal`, Γ is the inverse of
    its information (Savalei and Bentler, 2009); else it is a sandwich (Savalei and Falk, 2014).
    """

    first: IncompleteMoments
    normal: bool

    @classmethod
    def of(cls, group: Group, first: IncompleteMoments, *, normal: bool) -> Self:
        p = len(group.names)
        return cls(
            **group.described(),
            count=first.count,
            size=first.size,
            mean=first.mean[:p],
            cov=first.cov[:p, :p],
            rows=first.patterns.rows[:p],
            weights=first.weights,
            notes=first.notes,
            first=first,
            normal=normal,
        )

    def reweighted(self, weights: Floats, count: int) -> Self:
        return self.of(self, self.first.reweighted(weights, count), normal=self.normal)

    @cached_property
    def coverage(self) -> Floats:
        return self.first.coverage[: len(self.names), : len(self.names)]

    @cached_property
    def places(self) -> Ints:
        """Where the moments stand among those of the first stage."""
        place = {name: j for j, name in enumerate(self.first.moment_names)}
        return np.array([place[name] for name in self.moment_names], dtype=np.intp)

    @cached_property
    def kept(self) -> Bools:
        return self.first.kept[self.places]

    @cached_property
    def contributions(self) -> Contributions:
        information, places = self.first.saturated_information, self.places
        if self.normal:
            size = self.first.space.size
            require_matrix(size, size, "missing='two.stage'", "missing='fiml' needs no such matrix.")
            return StoredVectors(information.inverse[np.ix_(places, places)], self.size)
        influences = _Influences(
            self.first.completion, self.weights, lambda scores: information.solve(scores)[places], len(places)
        )
        return self.first.once(influences)


@dataclass(frozen=True, eq=False)
class _Influences(LikelihoodScores):
    """Scores that are mapped to fewer moments than they are taken by."""

    moments: int = 0

    @property
    def size(self) -> int:
        return self.moments

    @property
    def width(self) -> int:
        return super().size


def widened(group: Group, auxiliary: tuple[str, ...]) -> Group:
    """The group with these variables after its own."""
    names = (*group.names, *auxiliary)
    return replace(group, names=names, space=Space(len(names), means=True))
