"""A sheet in Graphviz's language, with every place given, and Graphviz's drawing of that as PNG or PDF."""

import warnings
from collections.abc import Iterator
from html import escape

from pysemrobust.errors import SemError, SemWarning
from pysemrobust.report.diagram.geometry import ARROW, NAME_SIZE, VALUE_SIZE, Shape
from pysemrobust.report.diagram.sheet import (
    ALARM,
    INK,
    LATENT,
    OBSERVED,
    ORDINAL,
    RULE,
    Sheet,
    Tile,
)
from pysemrobust.report.layout import drawable

_GROUND = (
    '<table border="0" cellpadding="0" cellspacing="0" bgcolor="white">'
    '<tr><td width="{width}">{text}</td></tr></table>'
)
_PROBE = "iW\u0378"
_LOOP_DASHES = 7
_DPI = 200.0
#: A larger sheet is drawn at a lower resolution, to keep its longer side within this many pixels.
_MOST_PIXELS = 10_000


def to_dot(sheet: Sheet) -> str:
    pen = f'fontname=Helvetica, color="{INK}", fontcolor="{INK}"'
    lines = [
        "digraph model {",
        "  // Every place is given. Change the layout to dot to let Graphviz choose them.",
        "  graph [layout=nop2, pad=0.18, bgcolor=white, outputorder=edgesfirst];",
        f"  node [{pen}, fontsize={NAME_SIZE:g}, fixedsize=shape, style=filled];",
        f"  edge [{pen}, fontsize={VALUE_SIZE:g}, arrowsize={ARROW / 11:.2f}, penwidth=0.9];",
    ]
    for number, tile in enumerate(sheet.tiles, 1):
        if len(sheet.tiles) == 1:
            lines += [f"  {line}" for line in _Writer(sheet, tile, "").panel()]
            continue
        centre, half = tile.frame.centre, tile.frame.half.conjugate()
        lines += [
            f"  subgraph cluster_{number} {{",
            f'    graph [bb="{_xy(sheet, centre - half)},{_xy(sheet, centre + half)}", color="{RULE}"];',
            *(f"    {line}" for line in _Writer(sheet, tile, f" in {number}").panel()),
            "  }",
        ]
    for number, text in enumerate(sheet.texts, 1):
        lines.append(
            f'  "text {number}" [shape=plain, style="", fixedsize=false, label={_quoted(text.text)}, '
            f'pos="{_xy(sheet, text.centre)}", fontsize={text.size:g}, fontcolor="{text.colour}"];'
        )
    return "\n".join([*lines, "}", ""])


class _Writer:
    def __init__(self, sheet: Sheet, tile: Tile, suffix: str) -> None:
        self.sheet, self.tile, self.suffix = sheet, tile, suffix

    def panel(self) -> Iterator[str]:
        graph, layout = self.tile.panel.graph, self.tile.layout
        for node in graph.nodes:
            fill = LATENT if node.latent else ORDINAL if node.ordinal else OBSERVED
            form = "ellipse" if node.latent else "box"
            yield self._node(
                node.name, node.lines, layout.shapes[node.name], f'shape={form}, fillcolor="{fill}"'
            )
        for link, value in zip(graph.links, self.tile.panel.values, strict=True):
            mark, tail = layout.marks[link], link.tail
            if mark.constant:
                tail = f"{link.head} ~ 1"
                yield self._node(
                    tail,
                    ["1"],
                    mark.constant,
                    f"shape=triangle, fillcolor=white, fontsize={VALUE_SIZE:g}, labelloc=b",
                )
            curve, tips, style = mark.curve.shortened(ARROW), f"e,{self._at(mark.curve.end)}", []
            if link.kind in ("covariance", "variance"):
                curve, tips = curve.reverse().shortened(ARROW).reverse(), f"s,{self._at(curve.start)} {tips}"
                style.append("dir=both")
            if value.fixed:
                style.append("style=dashed")
            if value.fixed and link.kind == "variance":
                style.append(f'color="{_dashes(ALARM if value.improper else INK)}"')
            elif value.improper:
                style.append(f'color="{ALARM}"')
            if value.improper:
                style.append(f'fontcolor="{ALARM}"')
            if value.text:
                cell = _GROUND.format(
                    width=round(2 * mark.value.half.real), text=value.text.replace("\n", "<br/>")
                )
                style.append(f'label=<{cell}>, lp="{self._at(mark.value.centre)}"')
            style.append(f'pos="{tips} {" ".join(map(self._at, curve))}"')
            yield f"{self._id(tail)} -> {self._id(link.head)} [{', '.join(style)}];"

    def _node(self, name: str, lines: list[str], shape: Shape, style: str) -> str:
        size = f"width={shape.half.real / 36:.3f}, height={shape.half.imag / 36:.3f}"
        return f'{self._id(name)} [{style}, label={_quoted(*lines)}, {size}, pos="{self._at(shape.centre)}"];'

    def _id(self, name: str) -> str:
        return _quoted(name + self.suffix)

    def _at(self, point: complex) -> str:
        return _xy(self.sheet, point + self.tile.shift)


def _dashes(colour: str) -> str:
    """A line's colours, by its shares. Graphviz's own dashes are so long that they leave little of a loop."""
    share = 1 / (2 * _LOOP_DASHES - 1)
    return f"{colour};{share:.3f}:transparent;{share:.3f}:" * (_LOOP_DASHES - 1) + colour


def _xy(sheet: Sheet, point: complex) -> str:
    return f"{point.real:.1f},{sheet.size.imag - point.imag:.1f}"


def _quoted(*lines: str) -> str:
    """Graphviz reads both backslashes and HTML's entities in a label."""
    texts = (escape(drawable(line), quote=False).replace("\\", "\\\\").replace('"', '\\"') for line in lines)
    return '"' + "\\n".join(texts) + '"'


def render(sheet: Sheet, format: str) -> bytes:
    try:
        from pygraphviz import AGraph
    except ImportError as error:
        raise SemError(
            f'A diagram as {format.upper()} needs pygraphviz: run pip install ".[report]" in a clone of '
            "pysemrobust. SVG and DOT need nothing more."
        ) from error
    # Without a font every letter is the same empty box, as is a code point that no font has.
    probe = AGraph(string=f"graph {{ node [shape=plain]; {'; '.join(4 * letter for letter in _PROBE)} }}")
    probe.layout("dot")
    if len({node.attr["width"] for node in probe}) == 1:
        warnings.warn(
            f"This computer has no fonts, so the {format.upper()} shows boxes for letters. Install one (on "
            "Debian, fonts-dejavu-core), or save the diagram as SVG.",
            SemWarning,
            stacklevel=3,
        )
    graph = AGraph(string=to_dot(sheet))
    if format == "png":
        graph.graph_attr["dpi"] = min(_DPI, 72 * _MOST_PIXELS / max(sheet.size.real, sheet.size.imag))
    try:
        return bytes(graph.draw(format=format, prog="nop2"))
    except (OSError, ValueError) as error:
        raise SemError(
            f"Graphviz could not draw the diagram as {format.upper()} ({error}). Save it as SVG."
        ) from error
