"""Cholesky factors of matrices over θ, where groups meet only in the parameters that they share.

Such a matrix is block-diagonal with a border. Eliminating each group's own block first makes the work linear
in the number of groups.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pysemrobust.core.arrays import SINGULAR, Floats, Ints, cholesky, invert_factored, solve_factored

#: Below this many parameters one dense factor is faster.
_FEW = 150


@dataclass(frozen=True, eq=False)
class BlockPattern:
    """The blocks, and the border. Without blocks the matrix is simply dense."""

    own: tuple[Ints, ...] = ()
    shared: Ints | None = None

    @classmethod
    def of(cls, columns: Sequence[Ints], size: int) -> "BlockPattern":
        """The pattern of a sum of matrices, each over some `columns`."""
        if size < _FEW or len(columns) < 3:
            return cls()
        single = np.bincount(np.concatenate(columns), minlength=size) == 1
        own = (place[single[place]] for place in columns)
        return cls(tuple(place for place in own if len(place)), np.flatnonzero(~single))

    def factor(self, matrix: Floats) -> "Factor | None":
        """The factor, or None if the matrix is not positive definite."""
        if self.shared is None:
            return None if (whole := cholesky(matrix)) is None else Factor(self, [], [], whole)
        border = matrix[:, self.shared]
        corner, factors, slopes = border[self.shared], [], []
        for place in self.own:
            if (factor := cholesky(matrix[place[:, None], place])) is None:
                return None
            factors.append(factor)
            slopes.append(solve_factored(factor, border[place]))
            corner -= border[place].T @ slopes[-1]
        return None if (last := cholesky(corner)) is None else Factor(self, factors, slopes, last)

    def invert_regular(self, matrix: Floats) -> Floats | None:
        """The inverse, or None if the matrix is singular to working precision."""
        if (factor := self.factor(matrix)) is None:
            return None
        inverse = factor.inverse()
        return inverse if (inverse.diagonal() * matrix.diagonal()).max(initial=0.0) < 1 / SINGULAR else None

    def sandwich(self, inverse: Floats, middle: Floats) -> Floats:
        """inverse × middle × inverse.

        The inverse of such a matrix is blocks plus a matrix of the border's rank.
        """
        if self.shared is None or (corner := cholesky(inverse[np.ix_(self.shared, self.shared)])) is None:
            return inverse @ middle @ inverse
        border = inverse[self.shared]
        solved = solve_factored(corner, border).T
        blocks = [inverse[place[:, None], place] - solved[place] @ border[:, place] for place in self.own]
        for _ in range(2):
            product = solved @ (border @ middle)
            for place, block in zip(self.own, blocks, strict=True):
                product[place] += block @ middle[place]
            middle = product.T
        return product


@dataclass(frozen=True, eq=False)
class Factor:
    """Each block's factor, its solution for the border, and the factor of what is left of the corner."""

    arrow: BlockPattern
    blocks: Sequence[Floats]
    slopes: Sequence[Floats]
    corner: Floats

    @property
    def least_pivot(self) -> float:
        return (
            min(float(factor.diagonal().min(initial=np.inf)) for factor in (*self.blocks, self.corner)) ** 2
        )

    def solve(self, right: Floats) -> Floats:
        own, shared = self.arrow.own, self.arrow.shared
        if shared is None:
            return solve_factored(self.corner, right)
        left = right[shared] - sum(
            slope.T @ right[place] for place, slope in zip(own, self.slopes, strict=True)
        )
        solution = np.empty_like(right)
        solution[shared] = common = solve_factored(self.corner, left)
        for place, factor, slope in zip(own, self.blocks, self.slopes, strict=True):
            solution[place] = solve_factored(factor, right[place]) - slope @ common
        return solution

    def inverse(self) -> Floats:
        own, shared = self.arrow.own, self.arrow.shared
        if shared is None:
            return invert_factored(self.corner)
        spread = np.zeros((len(shared) + sum(map(len, own)), len(shared)))
        spread[shared] = np.eye(len(shared))
        for place, slope in zip(own, self.slopes, strict=True):
            spread[place] = -slope
        inverse: Floats = spread @ invert_factored(self.corner) @ spread.T
        for place, factor in zip(own, self.blocks, strict=True):
            inverse[place[:, None], place] += invert_factored(factor)
        return inverse
