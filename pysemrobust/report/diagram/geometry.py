"""Shapes and curves. A point is a complex number, in points of 1/72 inch, and y runs down the page."""

import unicodedata
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pysemrobust.core.arrays import Floats

Points: TypeAlias = NDArray[np.complex128]

NAME_SIZE, VALUE_SIZE, TITLE_SIZE = 12.0, 10.0, 13.0
ARROW = 7.0
#: The distance from one line of text to the next, in ems.
LEADING = 1.15


def text_width(text: str, size: float) -> float:
    """A width that holds the text in any common sans-serif font, since the reader's is not known."""

    def ems(letter: str) -> float:
        if unicodedata.east_asian_width(letter) in "WF" or letter in "mwMW@%":
            return 1.0
        return 0.36 if letter in " .,:;'-()fijlrt" else 0.76 if letter.isupper() else 0.64

    return size * sum(map(ems, text))


def text_size(lines: Sequence[str], size: float) -> complex:
    """The width of some lines, and the height that those after the first add."""
    return complex(max(text_width(line, size) for line in lines), LEADING * size * (len(lines) - 1))


def dot(a: complex, b: complex) -> float:
    return (a * b.conjugate()).real


def unit(vector: complex) -> complex:
    return vector / abs(vector) if vector else 1


class Shape(NamedTuple):
    """A rectangle, or the ellipse inside it. `half` is half its width and height."""

    centre: complex
    half: complex
    ellipse: bool = False

    def extent(self, axis: complex) -> float:
        """Half its size along a horizontal or vertical axis."""
        return abs(dot(self.half, axis))

    def border(self, direction: complex) -> complex:
        """Where a ray from the centre leaves it."""
        x, y = abs(direction.real) / self.half.real, abs(direction.imag) / self.half.imag
        return self.centre + direction / (abs(complex(x, y)) if self.ellipse else max(x, y))

    def port(self, side: complex, share: float) -> complex:
        """A point on the side that faces `side`, from −1 to 1 of the way to its clockwise end."""
        depth = (1 - share**2) ** 0.5 if self.ellipse else 1
        return self.centre + side * (depth * self.extent(side) + 1j * share * self.extent(side * 1j))


class Curve(NamedTuple):
    """A cubic Bézier curve."""

    start: complex
    first: complex
    second: complex
    end: complex

    @classmethod
    def line(cls, start: complex, end: complex) -> "Curve":
        return cls(start, start + (end - start) / 3, end - (end - start) / 3, end)

    def at(self, t: Floats) -> Points:
        s = 1 - t
        points = s**3 * self.start + 3 * s * t * (s * self.first + t * self.second) + t**3 * self.end
        return np.asarray(points, dtype=np.complex128)

    def trace(self, step: float = 3.0) -> Points:
        """Points along it, about `step` apart."""
        longest = abs(self.first - self.start) + abs(self.second - self.first) + abs(self.end - self.second)
        return self.at(np.linspace(0, 1, int(longest / step) + 2))

    def reverse(self) -> "Curve":
        return Curve(*self[::-1])

    def shortened(self, length: float) -> "Curve":
        """The curve that stops `length` before the end, to leave room for an arrowhead (de Casteljau)."""
        times = np.linspace(1, 0.5, 400)
        t = float(times[(np.abs(self.at(times) - self.end) >= length).argmax()])
        a, b, c = (p + t * (q - p) for p, q in pairwise(self))
        d, e = a + t * (b - a), b + t * (c - b)
        return Curve(self.start, a, d, d + t * (e - d))


class Boxes:
    """Rectangles, held so that many points or other rectangles are checked against all at once."""

    def __init__(self, shapes: Iterable[Shape]) -> None:
        pairs = np.array([shape[:2] for shape in shapes], dtype=np.complex128).reshape(-1, 2)
        self.centres, self.halves = pairs[:, 0], pairs[:, 1]

    def depths(self, centres: Points, half: complex) -> Floats:
        """(centres, boxes): how deep a rectangle at each centre reaches into each box, or zero."""
        apart, reach = centres[:, None] - self.centres, self.halves + half
        depths = np.minimum(reach.real - np.abs(apart.real), reach.imag - np.abs(apart.imag))
        return np.asarray(depths.clip(min=0), dtype=float)


def bounds(points: Points) -> Shape:
    low = complex(points.real.min(), points.imag.min())
    high = complex(points.real.max(), points.imag.max())
    return Shape((low + high) / 2, (high - low) / 2)


def inside(points: Points, box: Shape, margin: complex = 0) -> Points:
    """The points that are in a rectangle, or within a margin of it."""
    apart, half = points - box.centre, box.half + margin
    return points[(np.abs(apart.real) <= half.real) & (np.abs(apart.imag) <= half.imag)]
