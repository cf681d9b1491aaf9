"""The vector s of sample moments that is fitted, and its Γ."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pysemrobust.core.arrays import Bools, Floats, Ints, generalized_inverse
from pysemrobust.core.limits import require_matrix
from pysemrobust.sample.contributions import (
    Contributions,
    LikelihoodScores,
    RowProducts,
    StoredVectors,
    Vectors,
)
from pysemrobust.sample.design import Design
from pysemrobust.sample.ordinal import LatentMoments
from pysemrobust.sample.patterns import Completion
from pysemrobust.sample.sample import GroupSample
from pysemrobust.sample.space import Space
from pysemrobust.sample.totals import CaseTotals


@dataclass(frozen=True, eq=False)
class GroupMoments:
    """One group's moments in a space. The `fixed` covariates' own moments are taken as given.

    `unbiased` tells whether the group's `cov` has the divisor N − 1.
    """

    group: GroupSample
    space: Space
    fixed: Ints
    unbiased: bool
    information: str = "observed"  # of the saturated model, for incomplete rows

    @cached_property
    def vector(self) -> Floats:
        if self.group.latent is not None:
            return self.group.latent.vector
        return self.space.vector(self.space.matrix(self.group.mean, self.group.cov))

    @cached_property
    def kept(self) -> Bools:
        """The moments that give a degree of freedom."""
        if self.group.latent is not None:
            return np.ones(len(self.vector), dtype=bool)
        kept = ~self.space.among(self.fixed) if len(self.fixed) else np.ones(self.space.size, dtype=bool)
        if self.group.patterns is not None:
            kept &= (
                self.space.vector(
                    self.space.matrix(np.ones(len(self.group.mean)), self.group.patterns.coverage)
                )
                > 0
            )
        return kept

    @property
    def biased_cov(self) -> Floats:
        """The covariance matrix with divisor N."""
        return self.group.cov * (1 - 1 / self.group.count) if self.unbiased else self.group.cov

    @cached_property
    def completion(self) -> Completion:
        """The incomplete rows under the saturated model."""
        assert self.group.patterns is not None
        completion = self.group.patterns.at(self.group.mean, self.group.cov)
        assert completion is not None
        return completion

    @cached_property
    def saturated_information(self) -> Floats:
        """The information of incomplete rows under the saturated model."""
        if self.information != "first.order":
            return self.completion.information(observed=self.information == "observed")
        scores = LikelihoodScores(self.completion, self.space, self.group.weights)
        return CaseTotals((scores,), np.array([self.group.size**-0.5])).gamma()

    @cached_property
    def saturated_inverse(self) -> Floats:
        """Its inverse over the moments that are kept: under normality, Γ."""
        kept = np.ix_(*[np.flatnonzero(self.kept)] * 2)
        inverse = np.zeros_like(self.saturated_information)
        inverse[kept] = generalized_inverse(self.saturated_information[kept])[0]
        return inverse

    @cached_property
    def contributions(self) -> Contributions:
        group = self.group
        if group.gamma is not None:
            return StoredVectors(self._conditional(group.gamma), group.size)
        if group.latent is not None:
            return _LatentContributions(group.latent, group.count, group.weights)
        if group.patterns is not None:
            return LikelihoodScores(self.completion, self.space, group.weights, self.saturated_inverse)
        return self.products(self.fixed)

    def products(self, fixed: Ints) -> RowProducts:
        """The contributions of complete rows, given the covariates `fixed`."""
        group, space = self.group, self.space
        assert group.rows is not None
        origin = group.mean if space.origin is None else space.origin
        whole, explained = space.normal_gamma(group.mean, self.biased_cov, fixed)
        if not len(fixed):
            return RowProducts(space, group.rows, group.weights, origin, whole)
        return RowProducts(
            space, group.rows, group.weights, origin, whole - explained, self._prediction(fixed)
        )

    def _conditional(self, gamma: Floats) -> Floats:
        """A Γ of all the moments as one given the fixed covariates. One that is so already stays as it is."""
        if not len(self.fixed):
            return gamma
        prediction = self._prediction(self.fixed)
        left = np.eye(len(gamma)) - self.space.image(prediction)
        conditional: Floats = left @ gamma @ left.T
        return conditional

    def _prediction(self, fixed: Ints) -> Floats:
        """The matrix that maps a case to what its covariates predict."""
        group, space, p = self.group, self.space, self.space.variables
        prediction = np.zeros((p + space.means,) * 2)
        prediction[:p, fixed] = group.cov[:, fixed] @ generalized_inverse(group.cov[np.ix_(fixed, fixed)])[0]
        prediction[fixed, :p] = np.eye(p)[fixed]
        if space.means:
            shift = 0 * group.mean if space.origin is None else group.mean - space.origin
            prediction[:, p] = np.append(shift - prediction[:p, :p] @ shift, 1.0)
        return prediction


@dataclass(frozen=True, eq=False)
class _LatentContributions:
    latent: LatentMoments
    count: int
    weights: Floats | None

    @property
    def size(self) -> int:
        return len(self.latent.vector)

    @property
    def width(self) -> int:
        return self.size // 16  # each block has a large fixed cost, so it takes many cases

    def block(self, rows: slice) -> Vectors:
        return Vectors(self.latent.contributions(rows).T)


class Gamma:
    """Γ over all groups, in independent parts. A part's matrix is formed only on demand, and then kept.

    Its block for groups g and h is √(N_g N_h) times the covariance of their sample moments.
    """

    def __init__(self, contributions: Sequence[Contributions], sizes: Floats, design: Design | None) -> None:
        self.spread = CaseTotals(tuple(contributions), sizes**-0.5, design)
        groups = list(range(len(sizes)))
        self.parts = [groups] if self.spread.crosses_groups else [[g] for g in groups]
        self._formed: dict[tuple[int, ...], Floats] = {}

    @classmethod
    def of_matrices(cls, matrices: Sequence[Floats], sizes: Floats) -> "Gamma":
        """Independent groups whose blocks are known."""
        gamma = cls(
            [StoredVectors(matrix, size) for matrix, size in zip(matrices, sizes, strict=True)], sizes, None
        )
        gamma._formed = {(g,): matrix for g, matrix in enumerate(matrices)}
        return gamma

    def times(self, factors: Floats) -> "Gamma":
        """Γ with each group's block multiplied by its factor."""
        return Gamma(self.spread.contributions, self.spread.scales**-2 / factors, self.spread.design)

    def of(self, part: Sequence[int]) -> CaseTotals:
        return self.spread if len(part) == len(self.spread.scales) else self.spread.only(part[0])

    def units(self, part: Sequence[int]) -> int:
        """The number of totals whose cross-product is this part."""
        design = self.spread.design
        return self.spread.contributions[part[0]].count if design is None else design.count

    def moments(self, part: Sequence[int]) -> int:
        return sum(self.spread.contributions[g].size for g in part)

    def is_formed(self, part: Sequence[int]) -> bool:
        return tuple(part) in self._formed

    def matrix(self, part: Sequence[int], job: str = "Γ", mend: str = "Use estimator='MLM'.") -> Floats:
        """One part, or one group's diagonal block."""
        if not self.is_formed(part):
            require_matrix(self.moments(part), self.moments(part), job, mend)
            self._formed[tuple(part)] = self.of(part).gamma()
        return self._formed[tuple(part)]

    def diagonal(self, group: int) -> Floats:
        size = self.moments([group])
        if self.is_formed([group]) or size <= min(self.units([group]), 1500):
            return self.matrix([group]).diagonal()
        totals = self.spread.only(group).totals(lambda _, cases: cases.dense(), [np.arange(size)], size)
        return sum(((block**2).sum(axis=1) for block in totals), np.zeros(size))


class SampleMoments:
    """All the groups' targets under a design. A model and its baseline share one."""

    def __init__(self, targets: Sequence[GroupMoments], design: Design | None) -> None:
        self.targets, self.design = tuple(targets), design
        self.sizes = np.array([target.group.size for target in targets])

    @cached_property
    def gamma(self) -> Gamma:
        return Gamma([target.contributions for target in self.targets], self.sizes, self.design)

    @cached_property
    def information_gamma(self) -> Gamma:
        """The Γ of incomplete rows that are normal and independent."""
        return Gamma.of_matrices([target.saturated_inverse for target in self.targets], self.sizes)

    @property
    def has_gamma(self) -> bool:
        return all(t.group.rows is not None or t.group.gamma is not None for t in self.targets)
