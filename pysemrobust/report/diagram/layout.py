"""A whole panel: variables, arrows, and then the loops, constants and values in the room that is left."""

import cmath
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pysemrobust.report.diagram.geometry import (
    ARROW,
    VALUE_SIZE,
    Curve,
    Shape,
    bounds,
    dot,
    unit,
)
from pysemrobust.report.diagram.graph import Graph, Link
from pysemrobust.report.diagram.grid import Cells, cross_lagged_cells, place_on_grid
from pysemrobust.report.diagram.levels import assign_levels
from pysemrobust.report.diagram.positions import Placement, place
from pysemrobust.report.diagram.room import Room
from pysemrobust.report.diagram.routes import route

#: A crowded panel is spread out by these factors, until no value touches anything.
_SCALES = (1.0, 1.2, 1.45, 1.75, 2.1)
#: With more parameters than this, spreading is slow and seldom enough.
_MOST_SPREAD = 250
_TIMES = np.linspace(0.12, 0.88, 39)
_LEVEL = 0.2
_CLEARANCE = 1.5 + 1.5j
_CONSTANT = 11 + 10j


class Mark(NamedTuple):
    """A parameter as it is drawn: its arrow, its value and, for a mean, the constant's triangle."""

    curve: Curve
    value: Shape
    constant: Shape | None = None

    @property
    def boxes(self) -> list[Shape]:
        return [self.value, self.constant] if self.constant else [self.value]


@dataclass(frozen=True)
class Layout:
    shapes: Mapping[str, Shape]
    marks: Mapping[Link, Mark]
    frame: Shape


def lay_out(graph: Graph, sizes: Mapping[Link, complex], cells: Cells | None = None) -> Layout:
    """Lay a panel out, given the `text_size` of each parameter's value, and any grid of the user's."""
    levels, tried = assign_levels(graph), []
    cells = cells or cross_lagged_cells(graph, levels)
    widest = max([22.0, *(size.real for size in sizes.values())])
    value = complex(widest, 12 + max((size.imag for size in sizes.values()), default=0))
    for scale in _SCALES if len(graph.links) <= _MOST_SPREAD else _SCALES[1:2]:
        placed = (
            place_on_grid(graph, levels, cells, value, scale) if cells else place(graph, levels, value, scale)
        )
        page = _Page(graph, placed, sizes)
        if not (clashes := page.clashes()):
            return page.layout()
        tried.append((clashes + 3 * scale, page))
    return min(tried, key=lambda pair: pair[0])[1].layout()


class _Page:
    """Each mark takes the best of its places, given the others, for a few rounds."""

    def __init__(self, graph: Graph, placement: Placement, sizes: Mapping[Link, complex]) -> None:
        self.placement, self.leaves = placement, placement.levels.leaves
        self.halves = {
            link: complex(max(sizes[link].real, 9) / 2 + 1, (VALUE_SIZE + sizes[link].imag) / 2 + 0.5)
            for link in graph.links
        }
        self.curves = route(graph, placement)
        self.middle = bounds(np.array([shape.centre for shape in placement.shapes.values()])).centre
        ends = [(curve.end, curve.second) for curve in self.curves.values()]
        ends += [(curve.start, curve.first) for link, curve in self.curves.items() if not link.directed]
        arrowheads = [Shape(tip + unit(control - tip) * ARROW / 2, 3 + 3j) for tip, control in ends]
        self.room = Room(graph.links, [*placement.shapes.values(), *arrowheads], self.curves)
        self.marks: dict[Link, Mark] = {}
        self.with_mean = {link.head for link in graph.links if link.kind == "mean"}
        order = sorted(graph.links, key=lambda link: link in self.curves)
        for link in order:
            self._settle(link)
        for _ in range(2):
            for link in [link for link in order if self._clash(link)]:
                self._settle(link)

    def _settle(self, link: Link) -> None:
        if link in self.curves:
            self._settle_value(link)
        else:
            self._settle_satellite(link)

    def _settle_value(self, link: Link) -> None:
        """A level line could be read as a minus sign, so the value stands beside it, or in a wider gap."""
        curve, half = self.curves[link], self.halves[link]
        centres = curve.at(_TIMES)
        slopes = np.abs(np.sin(np.angle(np.gradient(centres))))
        beside = (slopes < _LEVEL) & (link.kind != "loading")
        sags = (curve.first + curve.second - curve.start - curve.end).imag > 1
        centres = centres + (1j if sags else -1j) * beside * (half.imag + 1.5 + slopes * half.real)
        gaps = 3 * ((slopes < 0.5) & ~beside)
        costs = 4 * np.abs(_TIMES - (0.62 if link.kind == "loading" else 0.5))
        costs += self.room.crowding(link, centres, half + gaps.max() + _CLEARANCE)
        for margin in (4 + 4j, 8 + 7j):  # nearer its own arrow than any other
            costs += 0.5 * (self.room.crossings(link, centres, half + margin) > 0)
        best = costs.argmin()
        self.marks[link] = Mark(curve, Shape(complex(centres[best]), half + int(gaps[best])))
        self.room.put(link, self.marks[link].boxes)

    def _settle_satellite(self, link: Link) -> None:
        least, room = np.inf, self.room
        variable = list(self.placement.shapes).index(link.head)
        for cost, mark in sorted(self._satellites(link), key=lambda option: option[0]):
            if cost >= least:
                break
            for box in mark.boxes:
                cost += room.crowding(link, np.array([box.centre]), box.half + _CLEARANCE)[0]
            cost += 2 * bool(room.crossings(link, np.array([mark.value.centre]), mark.value.half + 5 + 7j)[0])
            cost += 0.3 * room.crowding(link, mark.curve.at(_TIMES[4:-4:5]), 3.5 + 3.5j, variable).sum()
            if cost < least:
                least, self.marks[link] = cost, mark
        room.put(link, self.marks[link].boxes, self.marks[link].curve)

    def _satellites(self, link: Link) -> Iterator[tuple[float, Mark]]:
        """The places around a variable for its variance or its mean, each with a cost for being unusual."""
        shape, outward = self.placement.shapes[link.head], self.placement.outward(link.head)
        draw = _constant if link.kind == "mean" else _loop
        if shape.ellipse:
            for k in range(-7, 9):
                normal = outward * cmath.exp(1j * cmath.pi * k / 8)
                toward = complex(normal.real * shape.half.real**2, normal.imag * shape.half.imag**2)
                mark = draw(shape.border(toward), normal, self.halves[link])
                away = dot(normal, unit(shape.centre - self.middle))
                yield 0.2 * abs(k) + 0.7 * bool(k % 4) + 0.1 * (1 - away), mark
            return
        # An indicator's mean and variance share a side, each a little off its middle.
        room = self.halves[link].imag + 2.5 if outward.real else max(h.real for h in self.halves.values()) + 1
        shared = min(room / shape.extent(outward * 1j), 0.6) * (1 if link.kind == "mean" else -1)
        ideal = shared if link.head in self.with_mean and link.head in self.leaves else 0.0
        for turn, side in ((0, outward), (1.5, outward * 1j), (1.5, outward * -1j), (3, -outward)):
            for share in dict.fromkeys((ideal, -ideal, 0.0, -0.35, 0.35, -0.65, 0.65)):
                wanted = 0 if turn else ideal
                yield turn + 2 * abs(share - wanted), draw(shape.port(side, share), side, self.halves[link])

    def _clash(self, link: Link) -> bool:
        boxes = self.marks[link].boxes
        return any(
            self.room.crowding(link, np.array([box.centre]), box.half + _CLEARANCE / 2)[0] for box in boxes
        )

    def clashes(self) -> int:
        return sum(map(self._clash, self.marks))

    def layout(self) -> Layout:
        boxes = [
            *self.placement.shapes.values(),
            *(box for mark in self.marks.values() for box in mark.boxes),
        ]
        corners = np.array([box.centre + sign * box.half for box in boxes for sign in (1, -1)])
        return Layout(self.placement.shapes, self.marks, bounds(np.concatenate([corners, self.room.points])))


def _reach(half: complex, direction: complex) -> float:
    return abs(half.real * direction.real) + abs(half.imag * direction.imag)


def _loop(foot: complex, normal: complex, half: complex) -> Mark:
    curve = Curve(*(foot + normal * point for point in (-4.5j, 24 - 13j, 24 + 13j, 4.5j)))
    return Mark(curve, Shape(foot + normal * (20 + _reach(half, normal)), half))


def _constant(foot: complex, normal: complex, half: complex) -> Mark:
    middle = ARROW + (7 if abs(normal.imag) > _LEVEL else 1) + _reach(half, normal)
    length = middle + _reach(half, normal) + 7
    # The triangle points up: its apex and base are a whole half-height from its centre, and its sides less.
    to_border = 1 / max(
        normal.imag / -_CONSTANT.imag, abs(normal.real) * 2 / _CONSTANT.real + normal.imag / _CONSTANT.imag
    )
    centre = foot + normal * (length + max(to_border, _reach(_CONSTANT, normal) - 4))
    value = foot + normal * middle - 1j * (half.imag + 2) * (abs(normal.imag) < _LEVEL)
    return Mark(Curve.line(centre - normal * to_border, foot), Shape(value, half), Shape(centre, _CONSTANT))
