"""A sheet as SVG. It has its own white ground, no style sheet and no ids, so it can be put in any page."""

from collections.abc import Iterator
from html import escape

from pysemrobust.report.diagram.geometry import ARROW, LEADING, NAME_SIZE, VALUE_SIZE, Shape, unit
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


def to_svg(sheet: Sheet) -> str:
    width, height = int(sheet.size.real), int(sheet.size.imag)
    lines = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}pt" height="{height}pt" '
        f'viewBox="0 0 {width} {height}" role="img" aria-label="Path diagram" '
        'font-family="Helvetica, Arial, sans-serif" text-anchor="middle">',
        f'<rect width="{width}" height="{height}" rx="6" fill="#ffffff"/>',
    ]
    for tile in sheet.tiles:
        if tile.panel.title:
            lines.append(_rectangle(tile.frame, f'rx="4" fill="none" stroke="{RULE}"'))
        lines += [f'<g transform="translate({_xy(tile.shift)})">', *_panel(tile), "</g>"]
    lines += [_text(*text) for text in sheet.texts]
    return "\n".join([*lines, "</svg>", ""])


def _panel(tile: Tile) -> Iterator[str]:
    graph, layout = tile.panel.graph, tile.layout
    labels = []
    for link, value in zip(graph.links, tile.panel.values, strict=True):
        mark, colour = layout.marks[link], ALARM if value.improper else INK
        curve = mark.curve.shortened(ARROW)
        yield _arrowhead(curve.end, mark.curve.end, colour)
        if link.kind in ("covariance", "variance"):
            curve = curve.reverse().shortened(ARROW).reverse()
            yield _arrowhead(curve.start, mark.curve.start, colour)
        pattern = "2 1.5" if link.kind == "variance" else "4 3"
        dashes = f' stroke-dasharray="{pattern}"' if value.fixed else ""
        path = f"M{_xy(curve.start)} C{' '.join(map(_xy, curve[1:]))}"
        yield f'<path d="{path}" fill="none" stroke="{colour}" stroke-width="0.9"{dashes}/>'
        if mark.constant:
            centre, half = mark.constant[:2]
            corners = (centre - 1j * half.imag, centre + half, centre - half.conjugate())
            yield f'<polygon points="{" ".join(map(_xy, corners))}" fill="{OBSERVED}" stroke="{INK}"/>'
            yield _text("1", centre + 3.5j, VALUE_SIZE, INK)
        if value.text:
            labels.append(_rectangle(mark.value, 'fill="#ffffff"'))
            labels += _lines(value.text.split("\n"), mark.value.centre, VALUE_SIZE, colour)
    for node in graph.nodes:
        shape = layout.shapes[node.name]
        paint = f'fill="{LATENT if node.latent else ORDINAL if node.ordinal else OBSERVED}" stroke="{INK}"'
        yield _ellipse(shape, paint) if node.latent else _rectangle(shape, paint)
        yield from _lines(node.lines, shape.centre, NAME_SIZE, INK)
    yield from labels


def _xy(point: complex) -> str:
    return f"{point.real:.1f},{point.imag:.1f}"


def _arrowhead(base: complex, tip: complex, colour: str) -> str:
    wing = 0.36j * ARROW * unit(tip - base)
    return f'<polygon points="{_xy(tip)} {_xy(base + wing)} {_xy(base - wing)}" fill="{colour}"/>'


def _rectangle(shape: Shape, paint: str) -> str:
    corner, size = shape.centre - shape.half, 2 * shape.half
    return f"<rect {_pair('x', 'y', corner)} {_pair('width', 'height', size)} {paint}/>"


def _ellipse(shape: Shape, paint: str) -> str:
    return f"<ellipse {_pair('cx', 'cy', shape.centre)} {_pair('rx', 'ry', shape.half)} {paint}/>"


def _pair(first: str, second: str, point: complex) -> str:
    return f'{first}="{point.real:.1f}" {second}="{point.imag:.1f}"'


def _lines(lines: list[str], centre: complex, size: float, colour: str) -> Iterator[str]:
    for j, line in enumerate(lines):
        yield _text(line, centre + 1j * LEADING * size * (j - (len(lines) - 1) / 2), size, colour)


def _text(text: str, centre: complex, size: float, colour: str) -> str:
    place = _pair("x", "y", centre + 0.35j * size)
    return f'<text {place} font-size="{size:g}" fill="{colour}">{escape(drawable(text))}</text>'
