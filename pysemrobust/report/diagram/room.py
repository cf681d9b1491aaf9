"""What is on a panel so far, kept so that a place for a value is quick to judge."""

from collections.abc import Mapping, Sequence
from itertools import chain
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from pysemrobust.core.arrays import Floats, Ints
from pysemrobust.report.diagram.geometry import Boxes, Curve, Points, Shape, bounds, inside
from pysemrobust.report.diagram.graph import Link

_NOWHERE = Shape(1e9, 0)
_TIMES = np.linspace(0, 1, 16)


class Room:
    """The `fixed` shapes and the arrows never move. Each link has two boxes and a short curve that may."""

    def __init__(self, links: Sequence[Link], fixed: Sequence[Shape], arrows: Mapping[Link, Curve]) -> None:
        self.number = {link: j for j, link in enumerate(links)}
        self.boxes = Boxes([*[_NOWHERE] * (2 * len(links)), *fixed])
        self.short = np.full((len(links), len(_TIMES)), _NOWHERE.centre, dtype=np.complex128)
        traces = [curve.trace() for curve in arrows.values()]
        self.points = np.concatenate([np.zeros(0, dtype=complex), *traces])
        self.owners = np.repeat([self.number[link] for link in arrows], [len(trace) for trace in traces])
        self.tree = KDTree(_pairs(self.points))

    def put(self, link: Link, boxes: Sequence[Shape], short: Curve | None = None) -> None:
        j = self.number[link]
        for k, box in enumerate(boxes, 2 * j):
            self.boxes.centres[k], self.boxes.halves[k] = box.centre, box.half
        if short is not None:
            self.short[j] = short.at(_TIMES)

    def crowding(self, link: Link, centres: Points, half: complex, beside: int | None = None) -> Floats:
        """The cost of a box at each centre for all that it touches, but for the fixed shape `beside`."""
        depths, j = self.boxes.depths(centres, half), self.number[link]
        depths[:, 2 * j : 2 * j + 2] = 0
        if beside is not None:
            depths[:, 2 * len(self.number) + beside] = 0
        crossed = self.crossings(link, centres, half)
        return np.asarray((30 * (depths > 0) + 5 * depths).sum(axis=1) + 6 * (crossed > 0) + crossed)

    def crossings(self, link: Link, centres: Points, half: complex) -> Ints:
        """How many of the other arrows' points a box at each centre covers."""
        found: Any = self.tree.query_ball_point(_pairs(centres), max(half.real, half.imag), p=np.inf)
        near, j = np.fromiter(set(chain.from_iterable(found)), dtype=np.intp), self.number[link]
        short = inside(np.delete(self.short, j, axis=0).ravel(), bounds(centres), half)
        apart = centres[:, None] - np.concatenate([self.points[near[self.owners[near] != j]], short])
        return np.asarray(((np.abs(apart.real) < half.real) & (np.abs(apart.imag) < half.imag)).sum(axis=1))


def _pairs(points: Points) -> Floats:
    return np.column_stack([points.real, points.imag])
