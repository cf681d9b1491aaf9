"""The maximum of a likelihood of one or two items, with as many nodes as it needs."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pysemrobust.core.arrays import Floats, generalized_inverse, outer
from pysemrobust.sample.levels.ordinal.integrals import Integrals

#: The nodes in each dimension, for one item and for two.
_NODES = {1: (7, 13, 25, 45, 81, 141), 2: (3, 5, 7, 11, 17, 27, 41)}
#: Squared moves of the estimates, in standard errors. A number of nodes is searched with if the next would
#: move them by less than the first, and the next is enough if it then moves them by less than the second.
_TRUSTED, _SETTLED = 0.05, 1e-5
#: A search ends at a step that is so short.
_CONVERGED = 1e-11
#: The step of a difference, in standard errors.
_NUDGE = 1e-3
_STEPS, _HALVINGS = 100, 30
#: A step is too long if the likelihood falls at its end by more than this share of its rise at the start.
_OVERSHOOT = 0.8


class Point(NamedTuple):
    """`scores` are (θ, clusters), and `slope` is their total for the elements that move."""

    theta: Floats
    scores: Floats
    slope: Floats
    nodes: int
    rough: bool  # whether other nodes would give other scores


class Search:
    """Moves the last elements of θ, those that `lower` and `upper` bound, by the method of BFGS."""

    def __init__(
        self,
        integrals: Integrals,
        weights: Floats,
        lower: Floats,
        upper: Floats,
        is_proper: Callable[[Floats], bool] = lambda _: True,
    ) -> None:
        self.integrals, self.weights, self.is_proper = integrals, weights, is_proper
        self.lower, self.upper, self.moving = lower, upper, slice(-len(lower), None)
        self.information: Floats = np.eye(len(lower))

    def run(self, start: Floats) -> tuple[Point, bool]:
        """Where the search ends, and whether more nodes would change nothing."""
        fewest, *others = _NODES[len(self.integrals.items)]
        point = self._at(start, fewest)
        self._forget(point)
        for nodes in others:
            if not point.rough and not (point := self._climb(point, _CONVERGED)).rough:
                return point, True
            finer = self._at(point.theta, nodes)
            if finer.rough and self._gap(point, finer) < _TRUSTED:
                point = self._climb(point, _SETTLED / 10)
                finer = self._at(point.theta, nodes)
                if self._gap(point, finer) < _SETTLED:
                    return self._climb(finer, _CONVERGED), True
            point = finer
        point = self._climb(point, _CONVERGED)
        return point, not point.rough

    def is_maximum(self, point: Point) -> bool:
        """By the scores' own size, which tells a maximum from a likelihood that creeps up to its limit."""
        self._forget(point)
        return bool(self._step(point) @ point.slope < _TRUSTED)

    def curvature(self, point: Point) -> Floats:
        """Minus the derivatives of the moving elements' total scores by all θ, by differences in those."""
        rows, own = [], point.theta[self.moving]
        steps = _NUDGE / np.sqrt(point.scores[self.moving] ** 2 @ self.weights)
        for j, step in enumerate(np.where(self.upper - own < own - self.lower, -steps, steps)):
            theta = point.theta.copy()
            theta[self.moving][j] += step
            rows.append((point.scores - self._at(theta, point.nodes).scores) @ self.weights / step)
        return np.array(rows)

    def _at(self, theta: Floats, nodes: int) -> Point:
        scores, rough = self.integrals.scores(theta, nodes)
        return Point(theta, scores, scores[self.moving] @ self.weights, nodes, rough)

    def _gap(self, point: Point, finer: Point) -> float:
        change = finer.slope - point.slope
        return float(change @ generalized_inverse(self.information)[0] @ change)

    def _climb(self, point: Point, goal: float) -> Point:
        for _ in range(_STEPS):
            step = self._step(point)
            if step @ point.slope < goal or (moved := self._follow(point, step)) is None:
                break
            self._learn((moved.theta - point.theta)[self.moving], point.slope - moved.slope)
            point = moved
        return point

    def _step(self, point: Point) -> Floats:
        """Newton's step in the elements that no bound holds."""
        low, high = point.theta[self.moving] <= self.lower, point.theta[self.moving] >= self.upper
        free = ~((low & (point.slope <= 0)) | (high & (point.slope >= 0)))
        while True:
            step = np.zeros(len(free))
            if free.any():
                step[free] = generalized_inverse(self.information[np.ix_(free, free)])[0] @ point.slope[free]
            if not (outward := (low & (step < 0)) | (high & (step > 0))).any():
                return step
            free &= ~outward

    def _follow(self, point: Point, step: Floats) -> Point | None:
        own = point.theta[self.moving]
        # Far from the maximum the likelihood is not concave, so nothing moves by much more than its own size.
        step = step / max((np.abs(step) / (0.5 + np.abs(own))).max(), 1.0)
        for halvings in range(_HALVINGS):
            theta = point.theta.copy()
            theta[self.moving] = (own + step / 2**halvings).clip(self.lower, self.upper)
            move = theta[self.moving] - own
            if move @ point.slope > 0 and self.is_proper(theta):
                moved = self._at(theta, point.nodes)
                if move @ moved.slope > -_OVERSHOOT * (move @ point.slope):
                    return moved
        return None

    def _forget(self, point: Point) -> None:
        self.information = (point.scores[self.moving] * self.weights) @ point.scores[self.moving].T

    def _learn(self, move: Floats, change: Floats) -> None:
        if move @ change <= 0:  # not concave here, so try a longer step
            self.information = self.information / 2
        else:
            pull = self.information @ move
            self.information += outer(change, change) / (move @ change) - outer(pull, pull) / (move @ pull)
