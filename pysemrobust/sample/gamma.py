"""Γ, the covariance matrix of the sample moments times N, under a design."""

import math
from collections.abc import Sequence

import numpy as np

from pysemrobust.core.arrays import Floats
from pysemrobust.core.limits import require_matrix
from pysemrobust.core.memo import cached_property
from pysemrobust.sample.contributions import Contributions, StoredVectors
from pysemrobust.sample.design import Design, Independent
from pysemrobust.sample.totals import CaseTotals, Costly

#: The most numbers in all the parts of a Γ that is formed only to save time: 128 MB.
_HELD = 16_000_000


class Gamma:
    """Γ over all groups, in independent parts. A part's matrix is formed only on demand, and then kept.

    Its block for groups g and h is √(N_g N_h) times the covariance of their sample moments.
    """

    #: Whether the matrices are other than the cross-products of the cases.
    corrected = False

    def __init__(self, contributions: Sequence[Contributions], sizes: Floats, design: Design | None) -> None:
        self.design = design or Independent([source.count for source in contributions])
        self.spread = CaseTotals(tuple(contributions), sizes**-0.5, self.design)
        groups = list(range(len(sizes)))
        self.parts = [groups] if self.design.crosses_groups else [[g] for g in groups]
        self._formed: dict[tuple[int, ...], Floats] = {}
        self._diagonals: dict[int, Floats] = {}
        #: The Gram matrices of costly totals under some groups' weights, which a baseline needs again.
        self.grams: dict[tuple[int, object], Floats] = {}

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
        return Gamma(self.spread.contributions, self.spread.scales**-2 / factors, self.design)

    def of(self, part: Sequence[int]) -> CaseTotals:
        return self.spread if len(part) == len(self.spread.scales) else self.spread.only(part[0])

    def units(self, part: Sequence[int]) -> int:
        """The number of totals whose cross-product is this part."""
        return self.of(part).design.count

    def moments(self, part: Sequence[int]) -> int:
        return sum(self.spread.contributions[g].size for g in part)

    def is_formed(self, part: Sequence[int]) -> bool:
        return tuple(part) in self._formed

    @cached_property
    def is_costly(self) -> bool:
        return isinstance(self.spread.contributions[0], Costly)

    @cached_property
    def _worth_forming(self) -> bool:
        return self.is_costly and sum(self.moments(part) ** 2 for part in self.parts) <= _HELD

    def is_held(self, part: Sequence[int]) -> bool:
        """Whether a part's `matrix` is the best way to it: it is formed, or saves many costly passes."""
        return self.is_formed(part) or self._worth_forming

    def require_second_order(self, job: str, mend: str) -> None:
        """Refuse now if there is no room for each part, or for its totals where those are fewer."""
        shapes = [(self.moments(part), min(self.moments(part), self.units(part))) for part in self.parts]
        *others, largest = sorted(shapes, key=math.prod)
        kept = sum(columns**2 for _, columns in others)
        require_matrix(*largest, job, mend, copies=4 + kept // max(math.prod(largest), 1))

    def matrix(self, part: Sequence[int], job: str = "Γ", mend: str = "Use estimator='MLM'.") -> Floats:
        """One part, or one group's diagonal block."""
        if not self.is_formed(part):
            require_matrix(self.moments(part), self.moments(part), job, mend)
            self._formed[tuple(part)] = self.of(part).gamma()
        return self._formed[tuple(part)]

    def diagonal(self, group: int) -> Floats:
        if group not in self._diagonals:
            self._diagonals[group] = self._diagonal(group)
        return self._diagonals[group]

    def _diagonal(self, group: int) -> Floats:
        size, spread = self.moments([group]), self.spread.only(group)
        source = spread.contributions[0]
        if isinstance(source, Costly) and spread.design.casewise:
            factors = np.ones(source.count) * spread.factors(0, slice(0, source.count))
            if (squares := source.squares(factors**2)) is not None:
                return squares
        if self.is_held([group]) or size <= min(self.units([group]), 1500):
            return self.matrix([group]).diagonal()
        return sum(((block**2).sum(axis=1) for block in spread.moment_totals()), np.zeros(size))
