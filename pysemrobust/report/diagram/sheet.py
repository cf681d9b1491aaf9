"""The panels arranged on one sheet, under any alert and over the caption."""

import math
import textwrap
from dataclasses import dataclass
from typing import NamedTuple

from pysemrobust.report.diagram.geometry import TITLE_SIZE, VALUE_SIZE, Shape, text_size, text_width
from pysemrobust.report.diagram.graph import Content, Graph, Link, Panel
from pysemrobust.report.diagram.grid import Cells
from pysemrobust.report.diagram.layout import Layout, lay_out
from pysemrobust.report.layout import drawable

INK, FAINT, ALARM, RULE = "#1f2328", "#59636e", "#b3261e", "#c8ced4"
LATENT, OBSERVED, ORDINAL = "#e8f0fa", "#ffffff", "#e4e4e4"
_MARGIN = 14.0
_PAGE_WIDTH = 900.0


class Text(NamedTuple):
    text: str
    centre: complex
    size: float
    colour: str


class Tile(NamedTuple):
    """A panel in its frame. `shift` takes its layout's points to the sheet's."""

    panel: Panel
    layout: Layout
    frame: Shape
    shift: complex


@dataclass(frozen=True)
class Sheet:
    size: complex
    tiles: tuple[Tile, ...]
    texts: tuple[Text, ...]


def compose(content: Content, cells: Cells | None = None) -> Sheet:
    layouts = _layouts(content.panels, cells)
    frames = [layout.frame.half for layout in layouts.values()]
    width, height = 2 * max(half.real for half in frames), 2 * max(half.imag for half in frames)
    width = max(width, 200 if len(content.panels) > 1 else 320)
    titles = [_wrapped(panel.title, TITLE_SIZE, width) for panel in content.panels]
    heading = 1.4 * TITLE_SIZE * max(map(len, titles))
    padding = _MARGIN * bool(heading)
    cell = complex(width + 2 * padding, height + heading + 2.5 * padding)
    columns = min(
        len(titles),
        max(int(_PAGE_WIDTH / cell.real), round(math.sqrt(len(titles) * cell.imag / cell.real / 2)), 1),
    )
    full = columns * (cell.real + _MARGIN) + _MARGIN
    texts: list[Text] = []

    def write(lines: list[str], top: complex, size: float, colour: str) -> float:
        texts.extend(Text(line, top + 1.4j * size * (j + 0.5), size, colour) for j, line in enumerate(lines))
        return 1.4 * size * len(lines) + _MARGIN * bool(lines)

    y = _MARGIN
    y += write(
        _wrapped(content.alert, TITLE_SIZE, full - 2 * _MARGIN), complex(full / 2, y), TITLE_SIZE, ALARM
    )
    tiles = []
    for j, (panel, title) in enumerate(zip(content.panels, titles, strict=True)):
        row, column = divmod(j, columns)
        corner = complex(_MARGIN + column * (cell.real + _MARGIN), y + row * (cell.imag + _MARGIN))
        write(title, corner + cell.real / 2 + 0.7j * padding, TITLE_SIZE, INK)
        layout, centre = layouts[panel.graph], corner + cell / 2
        shift = centre + 0.5j * (heading + padding / 2) - layout.frame.centre
        tiles.append(Tile(panel, layout, Shape(centre, cell / 2), shift))
    y += math.ceil(len(tiles) / columns) * (cell.imag + _MARGIN)
    y += write(
        _wrapped(content.caption, VALUE_SIZE, full - 2 * _MARGIN), complex(full / 2, y), VALUE_SIZE, FAINT
    )
    return Sheet(complex(math.ceil(full), math.ceil(y)), tuple(tiles), tuple(texts))


def _layouts(panels: tuple[Panel, ...], cells: Cells | None) -> dict[Graph, Layout]:
    """One layout for each distinct model, with room for the widest of its groups' values."""
    sizes: dict[Link, complex] = {}
    for panel in panels:
        for link, value in zip(panel.graph.links, panel.values, strict=True):
            size, most = text_size(value.text.split("\n"), VALUE_SIZE), sizes.get(link, 0j)
            sizes[link] = complex(max(size.real, most.real), max(size.imag, most.imag))
    return {graph: lay_out(graph, sizes, cells) for graph in dict.fromkeys(panel.graph for panel in panels)}


def _wrapped(text: str, size: float, width: float) -> list[str]:
    text = drawable(text)
    return textwrap.wrap(text, max(int(0.95 * width * len(text) / text_width(text, size)), 1)) if text else []
