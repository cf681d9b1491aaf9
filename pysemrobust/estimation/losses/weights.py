"""The weight V on one group's moments: normal-theory, diagonal or dense."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pysemrobust.core.arrays import Bools, Floats, blocks
from pysemrobust.sample.contributions import Cases, Products
from pysemrobust.sample.information import Information
from pysemrobust.sample.space import Space
from pysemrobust.sample.totals import sum_of_squares


class Weight(Protocol):
    def weigh(self, vectors: Floats) -> Floats:
        """V times a vector, or times the columns of a matrix."""

    def norms(self, cases: Cases) -> Floats:
        """d'Vd for each case's contribution d."""

    def inner(self, left: Cases, right: Cases) -> Floats:
        """d'Ve for each pair of contributions."""

    def trace(self, gamma: Floats) -> float:
        """tr(VΓ)."""


class ByVectors:
    """What follows from `weigh`."""

    def weigh(self, vectors: Floats) -> Floats:
        raise NotImplementedError

    def norms(self, cases: Cases) -> Floats:
        vectors = cases.dense()
        norms: Floats = np.einsum("mn,mn->n", vectors, self.weigh(vectors))
        return norms

    def inner(self, left: Cases, right: Cases) -> Floats:
        return left.dense().T @ self.weigh(right.dense())

    def trace(self, gamma: Floats) -> float:
        return float(self.weigh(gamma).trace())


@dataclass(frozen=True, eq=False)
class DiagonalWeight(ByVectors):
    diagonal: Floats

    def weigh(self, vectors: Floats) -> Floats:
        return (vectors.T * self.diagonal).T

    def inner(self, left: Cases, right: Cases) -> Floats:
        if left is not right or (self.diagonal < 0).any():
            return super().inner(left, right)
        vectors, root = left.dense(), np.sqrt(self.diagonal)
        count = vectors.shape[1]
        return sum_of_squares(((vectors[each].T, root[each]) for each in blocks(len(root), count)), count)

    def trace(self, gamma: Floats) -> float:
        return float(gamma.diagonal() @ self.diagonal)


@dataclass(frozen=True, eq=False)
class DenseWeight(ByVectors):
    matrix: Floats

    def weigh(self, vectors: Floats) -> Floats:
        return self.matrix @ vectors

    def trace(self, gamma: Floats) -> float:
        return float(np.vdot(self.matrix, gamma))


@dataclass(frozen=True, eq=False)
class InformationWeight(ByVectors):
    """The information of incomplete rows, which may be too large to form."""

    information: Information

    def weigh(self, vectors: Floats) -> Floats:
        return self.information.times(vectors)


@dataclass(frozen=True, eq=False)
class MaskedWeight(ByVectors):
    """A weight that sees only the `counted` moments."""

    whole: Weight
    counted: Bools

    def weigh(self, vectors: Floats) -> Floats:
        return (self.whole.weigh((vectors.T * self.counted).T).T * self.counted).T


@dataclass(frozen=True, eq=False)
class BlockWeight(ByVectors):
    """One weight for the first `split` moments, and another for the rest."""

    first: Weight
    rest: Weight
    split: int

    def weigh(self, vectors: Floats) -> Floats:
        return np.concatenate(
            [self.first.weigh(vectors[: self.split]), self.rest.weigh(vectors[self.split :])]
        )


@dataclass(frozen=True, eq=False)
class NormalWeight(ByVectors):
    """V = ½ D'(W⊗W)D, held as W."""

    space: Space
    matrix: Floats

    @classmethod
    def at(cls, space: Space, mean: Floats, precision: Floats) -> "NormalWeight":
        return cls(space, space.normal_weight(mean, precision))

    def weigh(self, vectors: Floats) -> Floats:
        return (sandwiched(self.space, self.matrix, vectors).T * self.space.halves).T

    def norms(self, cases: Cases) -> Floats:
        """Satorra (1991), (33): only each case's quadratic forms are needed."""
        if not isinstance(cases, Products):
            return super().norms(cases)
        pull = self.matrix @ cases.z
        norms: Floats = _dots(cases.z, pull) ** 2 - 2 * _dots(pull, cases.centre @ pull)
        if cases.predicted is not None:
            other = self.matrix @ cases.predicted
            norms += _dots(cases.predicted, other) ** 2 - 2 * _dots(cases.z, other) ** 2
            norms += 2 * _dots(other, cases.centre @ other)
        return (norms + self._centre_norm(cases)) / 2

    def inner(self, left: Cases, right: Cases) -> Floats:
        if not (isinstance(left, Products) and isinstance(right, Products)):
            return super().inner(left, right)
        inner = np.full((left.z.shape[1], right.z.shape[1]), self._centre_norm(left))
        for sign, z in _signed(left):
            pull = self.matrix @ z
            inner -= sign * _dots(pull, left.centre @ pull)[:, None]
            for other_sign, other in _signed(right):
                inner += sign * other_sign * (pull.T @ other) ** 2
        for sign, z in _signed(right):
            pull = self.matrix @ z
            inner -= sign * _dots(pull, left.centre @ pull)
        halved: Floats = inner / 2
        return halved

    def _centre_norm(self, cases: Products) -> float:
        weighted = self.matrix @ cases.centre
        return float(np.vdot(weighted, weighted.T))


def sandwiched(space: Space, matrix: Floats, vectors: Floats) -> Floats:
    """The vector of M X M, for the symmetric X of a vector or of each column of `vectors`."""
    if vectors.ndim == 1:
        return space.vector(matrix @ space.unvector(vectors) @ matrix)
    result = np.empty_like(vectors)
    for part in blocks(vectors.shape[1], matrix.size, least=1):
        result[:, part] = space.vector(matrix @ space.unvector(vectors[:, part].T) @ matrix).T
    return result


def _dots(left: Floats, right: Floats) -> Floats:
    dots: Floats = np.einsum("pn,pn->n", left, right)
    return dots


def _signed(cases: Products) -> list[tuple[float, Floats]]:
    return [(1.0, cases.z)] + ([] if cases.predicted is None else [(-1.0, cases.predicted)])
