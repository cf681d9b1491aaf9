"""Variables on a grid: the user's, or that of a cross-lagged model with random intercepts."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import TypeAlias

import numpy as np
import pandas as pd

from pysemrobust.errors import OptionError, listed, suggest
from pysemrobust.report.diagram.geometry import Shape, dot, unit
from pysemrobust.report.diagram.graph import Graph, Link
from pysemrobust.report.diagram.levels import Levels, heights
from pysemrobust.report.diagram.positions import Placement, half_sizes

#: Each variable's column, plus i times its row.
Cells: TypeAlias = Mapping[str, complex]
#: In points: the room between two variables, and that for an arrow beside the room for its value.
_APART, _ARROW_ROOM = 16.0, 40.0
#: The rows from one series to the next, between which the lagged paths cross.
_FACING = 1.7


def checked_cells(layout: object, known: Collection[str], drawn: Collection[str]) -> Cells:
    """The cells of the user's rows of names. A gap is None, or as in R a missing value or ""."""
    rows = layout.to_numpy() if isinstance(layout, pd.DataFrame) else layout
    rows = rows.tolist() if isinstance(rows, np.ndarray) else rows
    if not isinstance(rows, list | tuple) or not all(isinstance(row, list | tuple) for row in rows):
        raise OptionError(
            'layout= must be a list of rows of names, such as [[None, "m", None], ["x", None, "y"]].'
        )
    cells: dict[str, complex] = {}
    for y, row in enumerate(rows):
        for x, name in enumerate(row):
            if pd.isna(name) is True or name == "":
                continue
            if not isinstance(name, str) or name not in known:
                raise OptionError(
                    f"layout= names {name!r}, which is not in the model.{suggest(str(name), known)}"
                )
            if name in cells:
                raise OptionError(f"layout= names {name!r} twice.")
            cells[name] = complex(x, y)
    if lacking := [name for name in drawn if name not in cells]:
        raise OptionError(
            f"layout= has no place for {listed(lacking)}. Give each variable a cell, or hide some with "
            "indicators=False or covariates=False."
        )
    return cells


def cross_lagged_cells(graph: Graph, levels: Levels) -> Cells | None:
    """The waves from left to right, if each indicator is split into a trait and a part of its own.

    The parts of the first two series face each other, with their indicators and then their traits outside.
    """
    own = {names[0]: factor for factor, names in levels.indicators.items() if len(names) == 1}
    traits: dict[frozenset[str], list[str]] = {}
    for factor, names in levels.indicators.items():
        if len(names) > 1:
            traits.setdefault(frozenset(names), []).append(factor)
    if not traits or sorted(name for series in traits for name in series) != sorted(own):
        return None
    arrows = [(link.tail, link.head) for link in graph.links if link.directed]
    height, cells = heights(list(levels.level), arrows), {}
    for number, factors in enumerate(traits.values()):
        outer, middle, inner = -2.0, -1.0, 0.0
        if number:
            inner = _FACING + 3 * (number - 1)
            middle, outer = inner + 1, inner + 2
        waves = sorted(levels.indicators[factors[0]], key=lambda name: -height[own[name]])
        for wave, name in enumerate(waves, 1):
            cells[name], cells[own[name]] = complex(wave, middle), complex(wave, inner)
        cells |= {factor: complex(j * (len(waves) + 1), outer) for j, factor in enumerate(factors)}
    # Whatever else there is stands before the waves if nothing leads to it, and otherwise after them.
    caused, last = {head for _, head in arrows}, max(cell.real for cell in cells.values())
    for column, effects in ((-1.5, False), (last + 1, True)):
        others = [name for name in levels.level if name not in cells and (name in caused) == effects]
        cells |= {name: complex(column, j + (_FACING + 1 - len(others)) / 2) for j, name in enumerate(others)}
    return cells


@dataclass(frozen=True)
class GridPlacement(Placement):
    """Rows and columns count alike, and an indicator may be on any side of its factor."""

    sides: Mapping[str, complex]

    def outward(self, name: str) -> complex:
        return self.sides[name]

    def abreast(self, link: Link) -> bool:
        chord = self.shapes[link.head].centre - self.shapes[link.tail].centre
        return not chord.real or not chord.imag

    def arch_side(self, link: Link) -> complex:
        tail, head = self.shapes[link.tail].centre, self.shapes[link.head].centre
        side, middle = 1j * unit(head - tail), _middle([shape.centre for shape in self.shapes.values()])
        lean = dot(side, self.sides[link.tail] + self.sides[link.head]) or dot(side, tail - middle)
        return side if lean >= 0 else -side

    def facing(self, name: str, toward: complex) -> complex:
        if name in self.levels.leaves and dot(toward, self.sides[name]):
            return self.sides[name] * float(np.sign(dot(toward, self.sides[name])))
        return 0


def place_on_grid(graph: Graph, levels: Levels, cells: Cells, value: complex, scale: float) -> Placement:
    """All columns are equally far apart, as are all rows: as far as the most crowded need."""
    cells = {node.name: cells[node.name] for node in graph.nodes}
    halves, sides = half_sizes(graph, levels.leaves), _sides(levels, cells)

    def pitch(axis: complex) -> float:
        room = {
            pair: _APART
            for pair in combinations(cells, 2)
            if not dot(cells[pair[0]] - cells[pair[1]], axis * 1j)
        }
        for link in graph.links:
            # Indicators may stand close together, and need room only toward their factor.
            beside = link.kind == "loading" and link.head in levels.leaves and not dot(sides[link.head], axis)
            if link.directed and not beside:
                room[link.tail, link.head] = _ARROW_ROOM + dot(value, axis)
        needs = [
            (dot(halves[a] + halves[b], axis) + scale * gap) / steps
            for (a, b), gap in room.items()
            if (steps := abs(dot(cells[a] - cells[b], axis)))
        ]
        # Variables in different rows never touch, whatever their columns.
        least = 2 * max(half.imag for half in halves.values()) if axis == 1j else value.real
        return max([least + _APART, *needs])

    x, y = pitch(1), pitch(1j)
    shapes = {
        node.name: Shape(
            complex(x * cells[node.name].real, y * cells[node.name].imag), halves[node.name], node.latent
        )
        for node in graph.nodes
    }
    return GridPlacement(shapes, levels, 1, 1j, sides)


def _sides(levels: Levels, cells: Cells) -> dict[str, complex]:
    """The side of each variable that faces away from its neighbours. Indicators in a line share theirs."""
    middle, sides = _middle(list(cells.values())), {}
    for name, cell in cells.items():
        away = sum(unit(cell - cells[other]) for other in levels.neighbours[name]) + 0.01 * (cell - middle)
        sides[name] = _nearest_axis(away)
    for factor, names in sorted(levels.indicators.items(), key=lambda item: len(item[1])):
        offsets = [cells[name] - cells[factor] for name in names]
        if len({offset.imag for offset in offsets}) == 1 and offsets[0].imag:
            sides |= dict.fromkeys(names, unit(1j * offsets[0].imag))
        elif len({offset.real for offset in offsets}) == 1 and offsets[0].real:
            sides |= dict.fromkeys(names, unit(offsets[0].real))
    return sides


def _middle(points: Sequence[complex]) -> complex:
    return sum(points) / len(points)


def _nearest_axis(direction: complex) -> complex:
    return max((-1j, 1j, -1, 1), key=lambda side: dot(side, direction))
