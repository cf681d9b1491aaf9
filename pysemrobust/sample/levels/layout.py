"""The variables of two levels, side by side in one vector.

Those of level 1 come first. Each variable of level 2 has a name of its own, so one that is at both levels
stands twice, and is the sum of its two parts. The covariance matrix of the vector is block-diagonal.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pysemrobust.core.arrays import Bools, Floats, Ints, indicators
from pysemrobust.sample.space import Space

#: No name in a model can have this in it. The label of a threshold has it in the middle.
_UPPER = " (level 2)"


def at_level(name: str, level: int) -> str:
    """The name of a variable's part at a level."""
    return name + _UPPER if level == 2 and name else name


def level_of(name: str) -> int:
    return 2 if _UPPER in name else 1


def plain_name(name: str) -> str:
    """The name as users write it."""
    return name.replace(_UPPER, "")


def split_at_levels(names: Sequence[str]) -> Bools:
    """Which names are the level-1 parts of variables at both levels. Their means are at level 2."""
    known = set(names)
    return np.array([at_level(name, 2) in known for name in names], dtype=bool)


@dataclass(frozen=True, eq=False)
class Levels:
    """The observed variables of each level."""

    within: tuple[str, ...]
    between: tuple[str, ...]

    @cached_property
    def names(self) -> tuple[str, ...]:
        return (*self.within, *(at_level(name, 2) for name in self.between))

    @cached_property
    def columns(self) -> tuple[str, ...]:
        """The variables of the data: those of level 1, then those of level 2 alone."""
        return tuple(dict.fromkeys(self.within + self.between))

    @cached_property
    def column(self) -> Ints:
        """The column that each of `names` is a part of."""
        return np.array([self.columns.index(name) for name in self.within + self.between], dtype=np.intp)

    @cached_property
    def summing(self) -> Floats:
        """The matrix that adds the parts: (columns, names)."""
        return indicators(np.arange(len(self.columns)), self.column)

    @cached_property
    def parts(self) -> tuple[slice, slice]:
        """Where each level stands among `names`."""
        return slice(0, len(self.within)), slice(len(self.within), len(self.names))

    @cached_property
    def split(self) -> Bools:
        return split_at_levels(self.names)

    @cached_property
    def same_level(self) -> Bools:
        """The pairs of `names` that can covary."""
        upper = np.arange(len(self.names)) >= len(self.within)
        same: Bools = upper[:, None] == upper
        return same

    @cached_property
    def space(self) -> Space:
        return Space(len(self.names), means=True)

    @cached_property
    def spaces(self) -> tuple[Space, Space]:
        """Each level's covariances alone."""
        return Space(len(self.within), means=False), Space(len(self.between), means=False)

    @cached_property
    def covariances(self) -> tuple[Ints, Ints]:
        """Where those stand in `space`."""
        (row, column), first = self.space.index, len(self.within)
        return np.flatnonzero((row < first) & (column < first)), np.flatnonzero(
            (column >= first) & (column < len(self.names))
        )

    @cached_property
    def existing(self) -> Bools:
        """The moments of `space` that the saturated model has."""
        existing: Bools = self.space.vector(self.space.matrix(1.0 * ~self.split, 1.0 * self.same_level)) > 0
        return existing

    def folded(self, means: Floats) -> Floats:
        """Means, or rows for them, with all of a variable's at level 2 if it is there."""
        folded: Floats = (self.summing * ~self.split).T @ (self.summing @ means)
        return folded
