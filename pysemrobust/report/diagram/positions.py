"""Where each variable goes: its place along its row, and the rows' distances."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from statistics import fmean

import numpy as np
from scipy.optimize import isotonic_regression

from pysemrobust.core.arrays import Floats, Ints
from pysemrobust.report.diagram.geometry import NAME_SIZE, Shape, dot, text_size
from pysemrobust.report.diagram.graph import Graph, Link
from pysemrobust.report.diagram.levels import Levels

#: A wider row of indicators would be shrunk to fit a page, so it is drawn as a column.
_WIDEST = 800.0
#: The search for better places takes time as the square of the arrows.
_MOST_SEARCHED = 80


@dataclass(frozen=True)
class Placement:
    """Levels follow one another in the direction `across`, and each runs in the direction `along`."""

    shapes: dict[str, Shape]
    levels: Levels
    along: complex
    across: complex

    def outward(self, name: str) -> complex:
        """The side of a variable that its arrows leave clear."""
        level = self.levels.level
        pull = sum(np.sign(level[other] - level[name]) for other in self.levels.neighbours[name])
        if name in self.levels.indicators:
            pull = level[self.levels.indicators[name][0]] - level[name]
        elif name in self.levels.leaves:
            pull = -level[name]
        return -self.across if pull > 0 else self.across

    def abreast(self, link: Link) -> bool:
        """Whether both ends are in one row."""
        return self.levels.level[link.tail] == self.levels.level[link.head]

    def arch_side(self, link: Link) -> complex:
        """The better side for an arch within a row."""
        return self.outward(link.tail)

    def facing(self, name: str, toward: complex) -> complex:
        """The side on which a box is met from another row; 0 if any will do."""
        return self.across * float(np.sign(dot(toward, self.across)))


def half_sizes(graph: Graph, leaves: Collection[str]) -> dict[str, complex]:
    """Shapes of one kind are equal, and hold the largest of their names."""
    halves: dict[str, complex] = {}
    for latent, leaf in ((True, False), (False, True), (False, False)):
        nodes = [node for node in graph.nodes if (node.latent, node.name in leaves) == (latent, leaf)]
        sizes = [text_size(node.lines, NAME_SIZE) / 2 for node in nodes]
        x, y = max((size.real for size in sizes), default=0), max((size.imag for size in sizes), default=0)
        if latent:
            half = complex(max(1.12 * x + 10, 34), 23 + 1.2 * y)
        else:
            half = complex(max(x + 7, 20), (13 if leaf else 17) + y)
        halves |= {node.name: half for node in nodes}
    return halves


def place(graph: Graph, levels: Levels, value: complex, scale: float) -> Placement:
    """Draw factor models downward if they fit a page, and the rest from left to right."""
    if levels.indicators and _Rows(graph, levels, 1, value, 1).width() <= _WIDEST:
        return _Rows(graph, levels, 1, value, scale).placement()
    return _Rows(graph, levels, 1j, value, scale).placement()


class _Rows:
    def __init__(self, graph: Graph, levels: Levels, along: complex, value: complex, scale: float) -> None:
        self.graph, self.levels, self.along, self.scale = graph, levels, along, scale
        self.across: complex = 1j if along == 1 else 1
        self.value = value
        self.leaves = levels.leaves
        loadings = sum(len(own) for factor, own in levels.indicators.items() if levels.level[factor] < 2)
        #: How many other factors an indicator has, as in a growth curve. Their arrows cross, and need room.
        self.sharing = min(loadings / len(self.leaves) - 1, 2) if self.leaves else 0
        self.halves = self._halves()
        self.rows: dict[int, list[str]] = {}
        for name, level in levels.level.items():
            self.rows.setdefault(level, []).append(name)
        self.x: dict[str, float] = {}
        inner = [level for level, names in self.rows.items() if names[0] not in self.leaves]
        for level in sorted(inner, key=lambda level: (level > 0, -level)):
            self._place_row(level)

    def _halves(self) -> dict[str, complex]:
        """An indicator has room on a side for all that starts there."""
        with_mean = any(link.kind == "mean" and link.head in self.leaves for link in self.graph.links)
        with_arc = any(link.kind == "covariance" and link.head in self.leaves for link in self.graph.links)
        with_arc |= 2 in self.levels.level.values()
        room = dot(self.value, self.along) / 2 + 2
        side = (2 * room - 3 if with_mean else room) + 8 * with_arc
        halves = half_sizes(self.graph, self.leaves)
        for name in self.leaves:
            halves[name] += self.along * max(side - dot(halves[name], self.along), 0)
        return halves

    def _pitch(self, name: str) -> float:
        """The distance from a variable to the next in its row."""
        size = 2 * dot(self.halves[name], self.along)
        level = self.levels.level
        sideways = any(
            link.directed and level[link.tail] == level[link.head] == level[name] for link in self.graph.links
        )
        if sideways:
            return size + self.scale * (44 + dot(self.value, self.along))
        if name in self.leaves:
            return self.scale * (size + 12 + 6 * (self.along == 1) + 26 * self.sharing)
        return self.scale * (size + (56 + 50 * self.sharing * (level[name] == 0) if level[name] < 2 else 12))

    def _place_row(self, level: int) -> None:
        names = self.rows[level]
        wanted = {
            name: fmean(placed)
            for name in names
            if (placed := [self.x[other] for other in self.levels.neighbours[name] if other in self.x])
        }
        middle = fmean(wanted.values()) if wanted else 0.0
        names = sorted(names, key=lambda name: round(wanted.get(name, middle), 6))
        if level <= 0 and any(name in self.levels.indicators for name in names):
            wanted = self._place_indicators(names, middle)
            names.sort(key=lambda name: round(wanted[name], 6))
        pitch = max(map(self._pitch, names))
        offsets = pitch * np.arange(len(names))
        spread = isotonic_regression(np.array([wanted.get(name, middle) for name in names]) - offsets).x
        self.x |= zip(names, (spread + offsets).tolist(), strict=True)

    def _place_indicators(self, names: Sequence[str], middle: float) -> dict[str, float]:
        """Lay the indicators out in a block for each factor, and return where each factor would be."""
        indicators = {name: self.levels.indicators.get(name, []) for name in names}
        home: dict[str, tuple[int, str]] = {}
        for factor, own in indicators.items():
            for j, leaf in enumerate(own):
                if leaf not in home or (j < home[leaf][0] and not set(own) <= set(indicators[home[leaf][1]])):
                    home[leaf] = j, factor
        pitch, x = self._pitch(next(iter(home))), 0.0
        found: dict[str, float] = {}
        wanted: dict[str, float] = {}
        for name in names:
            block = [leaf for leaf in indicators[name] if home[leaf][1] == name]
            if block or not indicators[name]:
                width = max(len(block) * pitch + 12, self._pitch(name))
                wanted[name] = x + width / 2
                found |= {
                    leaf: wanted[name] + pitch * (j - (len(block) - 1) / 2) for j, leaf in enumerate(block)
                }
                x += width
        shift = middle - x / 2
        self.x |= {leaf: at + shift for leaf, at in found.items()}
        return {
            name: shift
            + (wanted[name] if name in wanted else fmean(found[leaf] for leaf in indicators[name]))
            for name in names
        }

    def width(self) -> float:
        return max(self.x.values()) - min(self.x.values())

    def placement(self) -> Placement:
        self._untangle()
        order = sorted(self.rows)
        depth = dict(
            zip(order, accumulate((self._gap(*pair) for pair in pairwise(order)), initial=0.0), strict=True)
        )
        shapes = {
            node.name: Shape(
                self.x[node.name] * self.along + depth[self.levels.level[node.name]] * self.across,
                self.halves[node.name],
                node.latent,
            )
            for node in self.graph.nodes
        }
        return Placement(shapes, self.levels, self.along, self.across)

    def _gap(self, first: int, second: int) -> float:
        """Two rows are further apart when the arrows between them slant, lest they graze their neighbours."""
        level, slant = self.levels.level, 0.0
        for link in self.graph.links:
            low, high = sorted((level[link.tail], level[link.head]))
            if link.directed and low <= first and second <= high:
                slant = max(slant, abs(self.x[link.tail] - self.x[link.head]) / (high - low))
        shapes = sum(
            max(dot(self.halves[name], self.across) for name in self.rows[k]) for k in (first, second)
        )
        return shapes + self.scale * (44 + 1.5 * dot(self.value, self.across)) + 0.3 * slant

    def _untangle(self) -> None:
        """Move each variable that has no indicators to where its arrows cross and hit the least."""
        level = self.levels.level
        names = [name for name in level if name not in self.leaves and level[name] <= 0]
        index = {name: j for j, name in enumerate(names)}
        arrows = [
            sorted((index[link.tail], index[link.head]), key=lambda j: level[names[j]])
            for link in self.graph.links
            if link.directed
            and link.tail in index
            and link.head in index
            and level[link.tail] != level[link.head]
        ]
        if not 0 < len(arrows) <= _MOST_SEARCHED:
            return
        pitch = np.array([self._pitch(name) for name in names])
        y, ends = np.array([level[name] for name in names]), np.array(arrows)
        x = np.array([self.x[name] for name in names])
        movable = [j for j, name in enumerate(names) if name not in self.levels.indicators]
        movable.sort(key=lambda j: y[j] in (y.min(), 0))
        for j in movable * 3:
            mates = [k for k in movable if y[k] == y[j] and k != j]
            shifts = pitch[j] / 2 * np.array([0, -1, 1, -2, 2, -3, 3, -4, 4, -6, 6])
            trials = np.tile(x, (len(shifts) + len(mates), 1))
            trials[: len(shifts), j] += shifts
            for trial, k in zip(trials[len(shifts) :], mates, strict=True):
                trial[[j, k]] = x[[k, j]]
            x = trials[_tangle(trials, y, ends, pitch).round(6).argmin()]
        self.x |= zip(names, x.tolist(), strict=True)


def _tangle(x: Floats, y: Ints, ends: Ints, pitch: Floats) -> Floats:
    """For each row of places `x`: a cost for slant, crossings, arrows through variables, and crowding."""
    top, bottom = ends.T
    slope = (x[:, bottom] - x[:, top]) / (y[bottom] - y[top])

    def at(level: Ints) -> Floats:
        return np.asarray(x[:, top, None] + slope[:, :, None] * (level - y[top, None]), dtype=float)

    passes = (y[top, None] < y) & (y < y[bottom, None])
    hits = (1 - np.abs(at(y) - x[:, None, :]) / (0.7 * pitch)).clip(min=0) * passes
    first, last = np.maximum.outer(y[top], y[top]), np.minimum.outer(y[bottom], y[bottom])
    before, after = (at(level) - at(level).swapaxes(1, 2) for level in (first, last))
    crossings = (before * after < -1e-6) & (first < last)
    crowded = (np.abs(x[:, :, None] - x[:, None, :]) < pitch - 1e-6) & (y[:, None] == y)
    slant = ((slope * (y[bottom] - y[top]) ** 2) ** 2).sum(axis=1) / pitch.mean() ** 2
    return np.asarray(
        slant + (40 * hits).sum((1, 2)) + (0.5 * crossings).sum((1, 2)) + 1e4 * crowded.sum((1, 2))
    )
