"""Quasi-Newton steps for a stack of searches that begin with one inverse Hessian."""

import numpy as np

from pysemrobust.core.arrays import Floats, Ints


class Secants:
    """Each search's own BFGS updates of `inverse`, kept as pairs of vectors: Nocedal (1980)."""

    def __init__(self, inverse: Floats) -> None:
        self.inverse = inverse
        self.pairs: list[tuple[Floats, Floats, Floats]] = []

    def learn(self, moves: Floats, changes: Floats) -> None:
        """These moves changed the gradients so. One that shows no upward curvature teaches nothing."""
        curvature = _dots(moves, changes)
        self.pairs.append((moves, changes, 1 / np.where(curvature > 0, curvature, np.inf)))

    def keep(self, chosen: Ints) -> None:
        """Go on with some of the searches."""
        self.pairs = [(moves[chosen], changes[chosen], scale[chosen]) for moves, changes, scale in self.pairs]

    def steps(self, gradients: Floats) -> tuple[Floats, Floats]:
        """The steps, and their squared lengths."""
        steps, shares = -gradients, []
        for moves, changes, scale in reversed(self.pairs):
            shares.append(scale * _dots(moves, steps))
            steps -= shares[-1] * changes
        steps = steps @ self.inverse
        for moves, changes, scale in self.pairs:
            steps += (shares.pop() - scale * _dots(changes, steps)) * moves
        return steps, -_dots(gradients, steps)[:, 0]


def _dots(left: Floats, right: Floats) -> Floats:
    dots: Floats = np.einsum("nq,nq->n", left, right)
    return dots[:, None]
