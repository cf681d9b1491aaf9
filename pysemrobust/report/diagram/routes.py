"""The course of each arrow between two variables."""

from collections.abc import Iterator

import numpy as np

from pysemrobust.report.diagram.geometry import Boxes, Curve, Points, dot, unit
from pysemrobust.report.diagram.graph import Graph, Link
from pysemrobust.report.diagram.positions import Placement

_BENDS = (0.14, 0.26, 0.42, 0.65)
_CELL = 3.0
_AROUND = np.array([complex(x, y) for x in (-1, 0, 1) for y in (-1, 0, 1)])
_TIMES = np.linspace(0.03, 0.97, 40)


def route(graph: Graph, placement: Placement) -> dict[Link, Curve]:
    """Give each arrow, the short and one-headed first, the plainest course that is clear."""
    router = _Router(graph, placement)
    links = sorted(router.links, key=lambda link: (not link.directed, abs(router.chord(link))))
    return {link: router.choose(link) for link in links}


class _Router:
    def __init__(self, graph: Graph, placement: Placement) -> None:
        self.placement, self.shapes, self.abreast = placement, placement.shapes, placement.abreast
        self.links = [link for link in graph.links if link.tail != link.head]
        self.arrows = {(link.tail, link.head) for link in self.links if link.directed}
        self.leaves, self.boxes = placement.levels.leaves, Boxes(self.shapes.values())
        self.drawn: set[complex] = set()  # the cells of a grid that the arrows so far pass through
        self.touching: dict[str, list[Link]] = {name: [] for name in self.shapes}
        for link in self.links:
            self.touching[link.tail].append(link)
            self.touching[link.head].append(link)

    def chord(self, link: Link) -> complex:
        return self.shapes[link.head].centre - self.shapes[link.tail].centre

    def choose(self, link: Link) -> Curve:
        others = np.array([name not in (link.tail, link.head) for name in self.shapes])
        best, least = None, np.inf
        for cost, curve in sorted(self._courses(link), key=lambda course: course[0]):
            if cost >= least:
                break
            points = curve.at(_TIMES)
            cost += 20 * np.count_nonzero(self.boxes.depths(points, 5 + 5j)[:, others])
            if not link.directed or curve != Curve.line(curve.start, curve.end):
                cost += 0.4 * self._on_others(points) + 2 * self._on_others(
                    np.array([curve.start, curve.end])
                )
            if cost < least:
                best, least = curve, cost
        assert best is not None
        # A row's covariances nest by their lengths, and would only tangle if they dodged each other.
        if link.directed or not self.abreast(link):
            self.drawn.update((best.trace(_CELL) / _CELL).round().tolist())
        return best

    def _on_others(self, points: Points) -> int:
        cells = (points / _CELL).round()[:, None] + _AROUND
        return sum(not self.drawn.isdisjoint(around) for around in cells.tolist())

    def _courses(self, link: Link) -> Iterator[tuple[float, Curve]]:
        """The possible courses, each with a cost for being less plain."""
        mutual = (link.head, link.tail) in self.arrows
        if link.directed and mutual:
            yield 0, self._bent(link, _BENDS[0])
        elif link.directed:
            yield 0, self._straight(link)
        if self.abreast(link):
            outward = self.placement.arch_side(link)
            if link.tail not in self.leaves and not link.directed and not self._blocked(link):
                side = float(np.sign(dot(self.chord(link) * -1j, outward)))
                yield 5.2, self._bent(link, side * _BENDS[0])
            for height in (1, 1.35):
                yield 4 * height, self._arc(link, outward, height)
                yield 4 * height + 12, self._arc(link, -outward, height)
        else:
            for bend in _BENDS[not link.directed :]:
                yield from ((3 + 12 * bend, self._bent(link, side * bend)) for side in (1, -1))

    def _straight(self, link: Link) -> Curve:
        tail, head, chord = self.shapes[link.tail], self.shapes[link.head], self.chord(link)
        if self.abreast(link):
            return Curve.line(tail.border(chord), head.border(-chord))
        start, end = self._facing(link.tail, chord), self._facing(link.head, -chord)
        return Curve.line(
            tail.border(end - tail.centre) if tail.ellipse else start,
            head.border(start - head.centre) if head.ellipse else end,
        )

    def _facing(self, name: str, toward: complex) -> complex:
        """A box is met on the side that faces the other row, so that no arrow cuts its neighbours."""
        shape = self.shapes[name]
        if shape.ellipse:
            return shape.centre
        if not (side := self.placement.facing(name, toward)):
            return shape.border(toward)
        slant = dot(unit(toward), side * 1j)
        if name in self.leaves and side == self.placement.outward(name):
            return shape.port(side, 0.85 if slant > -1e-6 else -0.85)  # the middle is the variance's
        return shape.port(side, (0.7 if name in self.leaves else 1.0) * float(np.tanh(1.4 * slant)))

    def _bent(self, link: Link, bend: float) -> Curve:
        tail, head, chord = self.shapes[link.tail], self.shapes[link.head], self.chord(link)
        out, back = chord * (0.3 - 1j * bend), chord * (-0.3 - 1j * bend)
        start, end = tail.border(out), head.border(back)
        shrink = abs(end - start) / abs(chord)
        return Curve(start, start + out * shrink, end + back * shrink, end)

    def _arc(self, link: Link, side: complex, height: float) -> Curve:
        """An arch between two variables of a row. The longer it is, the higher, so that arches nest."""
        start, end = self._foot(link.tail, link, side), self._foot(link.head, link, side)
        span = abs(self.chord(link))
        rise = (30 if link.tail in self.leaves else 0) + 2.4 * span**0.5 + 0.13 * span
        lean = (end - start) * (0.02 if link.tail in self.leaves else 0.14)
        return Curve(start, start + side * rise * height + lean, end + side * rise * height - lean, end)

    def _foot(self, name: str, link: Link, side: complex) -> complex:
        """Arches start from the corner inward, the shortest first, and leave the middle for the variance."""
        shape = self.shapes[name]

        def reach(arch: Link) -> float:
            return dot(self.chord(arch), side * 1j) * (1 if arch.tail == name else -1)

        arches = [
            other
            for other in self.touching[name]
            if self.abreast(other)
            and reach(other) * reach(link) > 0
            and (other == link or not other.directed or self._blocked(other))
        ]
        arches.sort(key=lambda other: abs(reach(other)))
        outer, inner = (0.85, 0.3) if shape.ellipse else (0.92, 0.5)
        step = min(
            (outer - inner) / max(len(arches) - 1, 1), 7 / shape.extent(side * 1j) * (1 + shape.ellipse)
        )
        return shape.port(side, float(np.sign(reach(link))) * (outer - step * arches.index(link)))

    def _blocked(self, link: Link) -> bool:
        between = Curve.line(self.shapes[link.tail].centre, self.shapes[link.head].centre).trace(12)
        return int(self.boxes.depths(between, 0).any(axis=0).sum()) > 2
