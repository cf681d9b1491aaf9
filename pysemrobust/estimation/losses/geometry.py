"""One group's Jacobian Δ under a weight V: its information and the cases' scores."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pysemrobust.core.arrays import Floats, blocks, transposed
from pysemrobust.core.memo import cached_property
from pysemrobust.estimation.losses.weights import DiagonalWeight, NormalWeight, Weight, sandwiched
from pysemrobust.model.implied import Tangent
from pysemrobust.sample.contributions import Cases, Completed, Products
from pysemrobust.sample.space import Space

#: The numbers in a Δ that is worth holding, and the vectors that are taken at once beyond that.
_LARGE_JACOBIAN, _BATCH = 4_000_000, 32


class Geometry:
    """Δ, as a matrix or as a tangent in `space`, under any weight."""

    def __init__(self, weight: Weight, slope: Tangent | Floats, space: Space) -> None:
        self.weight, self.slope, self.space = weight, slope, space

    @cached_property
    def jacobian(self) -> Floats:
        """Δ: (moments, cells)."""
        return self.slope.jacobian(self.space) if isinstance(self.slope, Tangent) else self.slope

    @cached_property
    def weighted(self) -> Floats:
        """VΔ."""
        return self.weight.weigh(self.jacobian)

    @cached_property
    def information(self) -> Floats:
        """Δ'VΔ."""
        return self.jacobian.T @ self.weighted

    def normal_spread(self, pair: tuple[Floats, Floats]) -> Floats:
        """ΓVΔ for the normal-theory Γ, given as Υ and Ξ."""
        doubled = self.weighted / self.space.halves[:, None]
        return sandwiched(self.space, pair[0], doubled) - sandwiched(self.space, pair[1], doubled)

    def pull(self, vector: Floats) -> Floats:
        """Δ'V times a vector of moments."""
        if isinstance(self.slope, Tangent):
            return _picked(self.slope, self.space, self.weight.weigh(vector))
        return self.weighted.T @ vector

    def scores(self, cases: Cases) -> Floats:
        """Δ'Vd for each case's contribution d: (cells, cases)."""
        return self.weighted.T @ cases.dense()


class NormalGeometry(Geometry):
    """The same under a normal-theory weight, without forming Δ or V: Satorra (1991), (29) to (31)."""

    def __init__(self, weight: NormalWeight, slope: Tangent, space: Space) -> None:
        super().__init__(weight, slope, space)
        self._dyads, self._pulls = slope.dyads, transposed(slope.basis) @ weight.matrix
        self.gram, self._tangent = self._pulls @ slope.basis, slope

    def _moved(self, basis: Floats) -> Floats:
        """M dΣ M is the same dyad on the basis times M."""
        return replace(self._tangent, basis=basis).jacobian(self.space)

    @cached_property
    def weighted(self) -> Floats:
        return self._moved(self._pulls.T) * self.space.halves[:, None]

    def normal_spread(self, pair: tuple[Floats, Floats]) -> Floats:
        pulls = self._pulls.T
        return self._moved(pair[0] @ pulls) - self._moved(pair[1] @ pulls)

    @cached_property
    def information(self) -> Floats:
        return self._dyads.pair(self.gram, self.gram)

    def scores(self, cases: Cases) -> Floats:
        if not isinstance(cases, Products):
            if self.space.size * len(self._dyads) > _LARGE_JACOBIAN:
                return BatchedGeometry(self.weight, self._tangent, self.space).scores(cases)
            return super().scores(cases)
        scores = self._products(cases.z)
        if cases.predicted is not None:
            scores -= self._products(cases.predicted)
        scores *= self._dyads.c[:, None]
        scores = self._dyads.summed(scores.T).T
        scores -= self._dyads.pick(self._pulls @ cases.centre @ self._pulls.T)[:, None]
        return scores

    def _products(self, z: Floats) -> Floats:
        projected = self._pulls @ z
        products: Floats = projected.take(self._dyads.u, axis=0)
        products *= projected.take(self._dyads.v, axis=0)
        return products


class BatchedGeometry(Geometry):
    """The same under any weight, a few vectors at a time, where Δ is too large to hold."""

    slope: Tangent

    def _pulled(self, columns: Callable[[slice], Floats], count: int) -> Floats:
        parts = blocks(count, self.space.size, least=_BATCH)
        return np.hstack(
            [_picked(self.slope, self.space, self.weight.weigh(columns(part))) for part in parts]
        )

    @cached_property
    def information(self) -> Floats:
        dyads = self.slope.dyads

        def columns(part: slice) -> Floats:
            return replace(self.slope, dyads=dyads[part]).jacobian(self.space)

        return self._pulled(columns, len(dyads))

    def scores(self, cases: Cases) -> Floats:
        vectors = cases.dense()
        return self._pulled(lambda part: vectors[:, part], vectors.shape[1])


class ScoreGeometry(Geometry):
    """Δ alone, for cases that are the scores of incomplete rows already."""

    slope: Tangent

    def __init__(self, slope: Tangent, space: Space) -> None:
        super().__init__(DiagonalWeight(np.ones(space.size)), slope, space)

    def scores(self, cases: Cases) -> Floats:
        if not isinstance(cases, Completed):
            return super().scores(cases)
        dyads = self.slope.dyads
        scores = cases.completion.dyad_scores(cases.rows, self.slope.basis, dyads.u, dyads.v)
        return dyads.summed(scores.T * dyads.c).T


def _picked(slope: Tangent, space: Space, vectors: Floats) -> Floats:
    """Δ' times a vector or the columns of a matrix."""
    return slope.dyads.pick(slope.gram(space.unvector(vectors.T / space.halves))).T


def geometry(weight: Weight, slope: Tangent | Floats, space: Space) -> Geometry:
    if isinstance(weight, NormalWeight) and isinstance(slope, Tangent):
        return NormalGeometry(weight, slope, space)
    if isinstance(slope, Tangent) and space.size * len(slope.dyads.c) > _LARGE_JACOBIAN:
        return BatchedGeometry(weight, slope, space)
    return Geometry(weight, slope, space)
