"""A journal's table as rows of cells, before it has a format, and its numbers as journals round them."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from pysemrobust.report.layout import drawable, width

#: Stands where a fixed parameter has no standard error.
DASH = "—"
#: A number that needs more decimals than this has a power of ten.
MOST_DECIMALS = 6


class Cell(NamedTuple):
    """`value` is the number that `text` rounds, if it is one. The cell covers `span` columns."""

    text: str = ""
    value: float | None = None
    stars: str = ""
    span: int = 1


class Line(NamedTuple):
    """A row under a label that is indented `depth` steps. Without cells it is a heading."""

    label: str
    cells: Sequence[Cell] = ()
    depth: int = 0


@dataclass(frozen=True)
class Grid:
    """The last row of `header` has a cell for each column, and those above it span several."""

    title: str
    header: Sequence[Line]
    body: Sequence[Line]
    note: str

    @property
    def columns(self) -> int:
        """How many follow the labels."""
        return len(self.header[-1].cells)

    def flat_header(self) -> list[str]:
        """One row of headings, for formats in which no cell spans."""
        rows = [[cell.text for cell in spread(line.cells)] for line in self.header]
        return [": ".join(filter(None, texts)) for texts in zip(*rows, strict=True)]

    def starred(self) -> set[int]:
        """The columns that have stars, where that of the labels is 0."""
        return {start for line in self.body for start, cell in positions(line.cells) if cell.stars}

    def widths(self) -> list[int]:
        """The letters that the labels and then each column need."""
        widths = [
            max(_letters(line.label) + 2 * line.depth for line in (*self.header, *self.body) if line.cells)
        ]
        widths += [1] * self.columns
        placed = [each for line in (*self.header, *self.body) for each in positions(line.cells)]
        for start, cell in sorted(placed, key=lambda each: each[1].span):
            covered = range(start, start + cell.span)
            lacking = _letters(cell.text) + (3 if cell.stars else 0) - sum(widths[j] + 2 for j in covered) + 2
            for j in covered:
                widths[j] += max(math.ceil(lacking / cell.span), 0)
        return widths


def _letters(text: str) -> int:
    """A text's width in ordinary letters, of which a capital takes about one and a third."""
    return width(text) + sum(map(str.isupper, text)) // 3


def positions(cells: Sequence[Cell]) -> Iterator[tuple[int, Cell]]:
    """Each cell with its first column, where that of the labels is 0."""
    start = 1
    for cell in cells:
        yield start, cell
        start += cell.span


def spread(cells: Sequence[Cell]) -> list[Cell]:
    """A cell for each column: one that spans is followed by empty ones."""
    return [each for cell in cells for each in (cell, *[Cell()] * (cell.span - 1))]


def made(title: str, header: Sequence[Line], body: Sequence[Line], notes: Sequence[str]) -> Grid:
    """A grid whose texts are each one line, of characters that every format takes."""

    def clean(text: str) -> str:
        return drawable(" ".join(text.split()))

    def cleaned(lines: Sequence[Line]) -> list[Line]:
        return [
            Line(clean(label), [cell._replace(text=clean(cell.text)) for cell in cells], depth)
            for label, cells, depth in lines
        ]

    return Grid(clean(title), cleaned(header), cleaned(body), clean(" ".join(dict.fromkeys(notes))))


def decimals(digits: int, size: float) -> int:
    """`digits`, or enough for one figure of a standard error, or other `size`, that would round to zero."""
    if 0 < size < 0.5 * 10.0**-digits:
        return -math.floor(math.log10(size))
    return digits


def rounded(value: float, places: int, *, bounded: bool = False) -> Cell:
    """A number that is `bounded` by 1, as a rule, is written without its leading zero."""
    if not math.isfinite(value):
        return Cell("NA" if math.isnan(value) else "∞" if value > 0 else "−∞")
    text = f"{value:z.{places}f}" if places <= MOST_DECIMALS else f"{value:z.2e}"
    if bounded and text.lstrip("-").startswith("0."):
        text = text.replace("0.", ".", 1)
    return Cell(text.replace("-", "−"), float(value))


def interval(lower: float, upper: float, places: int, *, bounded: bool = False) -> Cell:
    return Cell(f"[{', '.join(rounded(each, places, bounded=bounded).text for each in (lower, upper))}]")


def p_value(value: float) -> Cell:
    if value < 0.001 or value > 0.999:
        return Cell("< .001" if value < 0.001 else "> .999")
    return rounded(value, 3, bounded=True)


def degrees(value: float, places: int) -> Cell:
    """Degrees of freedom: whole, unless they are fractional."""
    return rounded(value, 0 if float(value).is_integer() else places)
