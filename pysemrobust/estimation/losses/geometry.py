"""One group's Jacobian Δ under a weight V: its information and the cases' scores."""

from dataclasses import replace
from functools import cached_property

from pysemrobust.core.arrays import Floats
from pysemrobust.estimation.losses.weights import NormalWeight, Weight, sandwiched
from pysemrobust.model.implied import Tangent
from pysemrobust.sample.contributions import Cases, Products
from pysemrobust.sample.space import Space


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
            matrix = self.space.unvector(self.weight.weigh(vector) / self.space.halves)
            return self.slope.dyads.pick(self.slope.gram(matrix))
        return self.weighted.T @ vector

    def scores(self, cases: Cases) -> Floats:
        """Δ'Vd for each case's contribution d: (cells, cases)."""
        return self.weighted.T @ cases.dense()


class NormalGeometry(Geometry):
    """The same under a normal-theory weight, without forming Δ or V: Satorra (1991), (29) to (31)."""

    def __init__(self, weight: NormalWeight, slope: Tangent, space: Space) -> None:
        super().__init__(weight, slope, space)
        self._dyads, self._pulls = slope.dyads, slope.basis.T @ weight.matrix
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
            return super().scores(cases)
        scores = self._products(cases.z)
        if cases.predicted is not None:
            scores -= self._products(cases.predicted)
        scores *= self._dyads.c[:, None]
        scores -= self._dyads.pick(self._pulls @ cases.centre @ self._pulls.T)[:, None]
        return scores

    def _products(self, z: Floats) -> Floats:
        projected = self._pulls @ z
        products: Floats = projected.take(self._dyads.u, axis=0)
        products *= projected.take(self._dyads.v, axis=0)
        return products


def geometry(weight: Weight, slope: Tangent | Floats, space: Space) -> Geometry:
    if isinstance(weight, NormalWeight) and isinstance(slope, Tangent):
        return NormalGeometry(weight, slope, space)
    return Geometry(weight, slope, space)
