"""The weight and the geometry of ordinal variables' moments, which need no large matrix."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from pysemrobust.core.arrays import Floats, Ints, run_starts
from pysemrobust.estimation.losses.geometry import Geometry
from pysemrobust.estimation.losses.weights import ByVectors, DiagonalWeight, NormalWeight, Weight
from pysemrobust.model.ordinal import LatentLayout
from pysemrobust.model.split import SplitJacobian
from pysemrobust.sample.contributions import Cases
from pysemrobust.sample.space import Space


@dataclass(frozen=True, eq=False)
class LatentNormalWeight(ByVectors):
    """The normal-theory weight of the last moments, the covariances `row`, `column`. The others get none."""

    whole: NormalWeight
    row: Ints
    column: Ints

    @cached_property
    def places(self) -> Ints:
        """Where those covariances stand among all."""
        space = self.whole.space
        return space.unvector(np.arange(space.size, dtype=float))[self.row, self.column].astype(np.intp)

    def weigh(self, vectors: Floats) -> Floats:
        split, padded = len(vectors) - len(self.row), np.zeros((self.whole.space.size, *vectors.shape[1:]))
        padded[self.places] = vectors[split:]
        return np.concatenate([np.zeros_like(vectors[:split]), self.whole.weigh(padded)[self.places]])

    def trace(self, gamma: Floats) -> float:
        """V has W_ik W_jl + W_il W_jk for the moments ij and kl. Those of one j are taken together."""
        row, column, split = self.row, self.column, len(gamma) - len(self.row)
        halves, gamma = self.whole.space.halves[self.places], gamma[split:, split:]
        by_row, by_column = (
            self.whole.matrix.take(row, axis=1) * halves,
            self.whole.matrix.take(column, axis=1),
        )
        total = 0.0
        for start, stop in pairwise([*run_starts(2 * column + (row == column)), len(row)]):
            block, rows, j = gamma[start:stop, :stop], row[start:stop], column[start]
            sums = np.einsum("ab,ab->b", block, by_row[rows, :stop]) * by_column[j, :stop]
            sums += np.einsum("ab,ab->b", block, by_column[rows, :stop]) * by_row[j, :stop]
            total += halves[start] * (2 * sums[:start].sum() + sums[start:].sum())
        return float(total)


def latent_normal_weight(layout: LatentLayout, precision: Floats, moments: int) -> Weight:
    """The normal-theory weight of the responses' covariances. That of independent responses is diagonal."""
    row, column, own = layout.row, layout.column, precision.diagonal()
    if np.count_nonzero(precision) > len(own):
        return LatentNormalWeight(NormalWeight(Space(len(own), means=False), precision), row, column)
    diagonal = own[row] * own[column] * np.where(row == column, 0.5, 1.0)
    return DiagonalWeight(np.concatenate([np.zeros(moments - len(row)), diagonal]))


class SplitGeometry(Geometry):
    """Δ under a weight that ties no threshold to another moment, so that VΔ is split as Δ is."""

    def __init__(
        self, weight: DiagonalWeight | LatentNormalWeight, split: SplitJacobian, space: Space
    ) -> None:
        self.weight, self.space, self._split = weight, space, split
        own = weight.diagonal[split.places] if isinstance(weight, DiagonalWeight) else 0.0
        self._weighted = replace(split, values=split.values * own, block=weight.weigh(split.block))

    @cached_property
    def slope(self) -> Floats:  # type: ignore[override]
        return self._split.dense()

    @cached_property
    def information(self) -> Floats:
        return self._split.inner(self._weighted)

    def pull(self, vector: Floats) -> Floats:
        return self._weighted.pull(vector)

    def scores(self, cases: Cases) -> Floats:
        return self._weighted.pull(cases.dense())
