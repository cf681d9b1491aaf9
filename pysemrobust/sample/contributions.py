"""Each case's centred contribution to the sample moments, a block of cases at a time."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pysemrobust.core.arrays import Floats, square_root
from pysemrobust.core.memo import cached_property
from pysemrobust.sample.patterns import Completion
from pysemrobust.sample.space import Space

#: Centred rows of up to so many numbers are kept between passes.
_KEPT_CELLS = 10_000


class Rows(Protocol):
    """Data as (variables, cases), in memory or on disk."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, key: tuple[slice, slice], /) -> Floats: ...


class Cases(Protocol):
    """The contributions of a block of cases."""

    def dense(self) -> Floats:
        """As vectors: (moments, cases)."""

    def total(self, weights: Floats) -> Floats:
        """Their weighted sum."""


class Contributions(Protocol):
    """All the contributions of one group."""

    @property
    def count(self) -> int:
        """The number of cases."""

    @property
    def size(self) -> int:
        """The number of moments."""

    @property
    def width(self) -> int:
        """The numbers that a block holds for each case."""

    @property
    def weights(self) -> Floats | None: ...

    def block(self, rows: slice) -> Cases: ...


@dataclass(frozen=True, eq=False)
class Vectors:
    """Contributions given as (moments, cases)."""

    values: Floats

    def dense(self) -> Floats:
        return self.values

    def total(self, weights: Floats) -> Floats:
        return self.values @ weights


@dataclass(frozen=True, eq=False)
class Products:
    """Contributions z z' − ẑ ẑ' − centre, held as the columns z and ẑ.

    ẑ is the part of z that fixed covariates predict; without them there is none.
    """

    space: Space
    z: Floats
    predicted: Floats | None
    centre: Floats

    def dense(self) -> Floats:
        row, column = self.space.index
        values: Floats = self.z[row] * self.z[column]
        if self.predicted is not None:
            values -= self.predicted[row] * self.predicted[column]
        values -= self.space.vector(self.centre)[:, None]
        return values

    def total(self, weights: Floats) -> Floats:
        matrix = (self.z * weights) @ self.z.T - weights.sum() * self.centre
        if self.predicted is not None:
            matrix -= (self.predicted * weights) @ self.predicted.T
        return self.space.vector(matrix)


@dataclass(frozen=True, eq=False)
class RowProducts:
    """The products of complete rows about `origin`. `prediction` maps z to ẑ."""

    space: Space
    rows: Rows
    weights: Floats | None
    origin: Floats
    centre: Floats
    prediction: Floats | None = None

    @property
    def count(self) -> int:
        return self.rows.shape[1]

    @property
    def size(self) -> int:
        return self.space.size

    @property
    def width(self) -> int:
        return len(self.centre)

    def block(self, rows: slice) -> Products:
        whole = rows.stop - rows.start == self.count and self.count * self.width <= _KEPT_CELLS
        return self._whole if whole else self._block(rows)

    @cached_property
    def _whole(self) -> Products:
        """A small sample's one block, which every pass asks for."""
        return self._block(slice(0, self.count))

    def _block(self, rows: slice) -> Products:
        p = self.space.variables
        z = np.empty((self.width, rows.stop - rows.start))
        np.subtract(self.rows[:, rows], self.origin[:, None], out=z[:p])
        z[p:] = 1.0
        return Products(self.space, z, None if self.prediction is None else self.prediction @ z, self.centre)


@dataclass(frozen=True, eq=False)
class StoredVectors:
    """Stand-in cases whose cross-product is that of `cases` real ones with this Γ."""

    gamma: Floats
    cases: float
    weights: None = None

    @cached_property
    def _values(self) -> Floats:
        return square_root(self.gamma) * float(np.sqrt(self.cases))

    @property
    def count(self) -> int:
        return len(self.gamma)

    @property
    def size(self) -> int:
        return len(self.gamma)

    @property
    def width(self) -> int:
        return self.size

    def block(self, rows: slice) -> Vectors:
        return Vectors(self._values[:, rows])


@dataclass(frozen=True, eq=False)
class KnownCases:
    """Contributions that are at hand, as (moments, cases)."""

    values: Floats
    weights: Floats | None

    @property
    def count(self) -> int:
        return int(self.values.shape[1])

    @property
    def size(self) -> int:
        return len(self.values)

    @property
    def width(self) -> int:
        return self.size

    def block(self, rows: slice) -> Vectors:
        return Vectors(self.values[:, rows])


@dataclass(frozen=True, eq=False)
class Derived:
    """Contributions made from those of a `source`: by default, a whole vector for each of its cases."""

    source: Contributions

    @property
    def count(self) -> int:
        return self.source.count

    @property
    def size(self) -> int:
        return self.source.size

    @property
    def width(self) -> int:
        return self.size

    @property
    def weights(self) -> Floats | None:
        return self.source.weights


@dataclass(frozen=True, eq=False)
class Shifted(Derived):
    """Contributions with the same vector added to each."""

    shift: Floats

    @property
    def width(self) -> int:
        return self.source.width

    def block(self, rows: slice) -> Vectors:
        return Vectors(self.source.block(rows).dense() + self.shift[:, None])


@dataclass(frozen=True, eq=False)
class Completed:
    """The derivatives of some incomplete rows' log likelihoods by the means and covariances."""

    completion: Completion
    rows: slice

    def dense(self) -> Floats:
        return self.completion.scores(self.rows)

    def total(self, weights: Floats) -> Floats:
        return self.dense() @ weights


@dataclass(frozen=True, eq=False)
class LikelihoodScores:
    """The saturated likelihood's casewise scores, mapped by `transform` if there is one."""

    completion: Completion
    weights: Floats | None
    transform: Callable[[Floats], Floats] | None = None

    @property
    def count(self) -> int:
        return len(self.completion.patterns.pattern)

    @property
    def size(self) -> int:
        return Space(len(self.completion.precision), means=True).size

    @property
    def width(self) -> int:
        return self.size

    def block(self, rows: slice) -> Cases:
        scores = Completed(self.completion, rows)
        return scores if self.transform is None else Vectors(self.transform(scores.dense()))
