"""Titled tables of text, laid out for a terminal or as HTML."""

import math
import textwrap
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape

#: Prose is wrapped here.
_PAGE = 79
#: A longer label does not widen its table: its cells go on the next line.
LONGEST_LABEL = 48
_CELL = "text-align:right;padding-left:1.2em"


@dataclass(frozen=True)
class Block:
    """A title, a table and some notes, any of which may be empty.

    A row is a label, indented by its leading spaces, and then cells; a label alone is a subheading. In text
    the labels take at least `label_width` columns, and each cell `cell_width`.
    """

    title: str
    rows: Sequence[Sequence[str]] = ()
    header: Sequence[str] = ()
    notes: Sequence[str] = ()
    label_width: int = 42
    cell_width: int = 12
    alarm: bool = False


def number(value: float, error: float = 1.0) -> str:
    """Three decimals, or a power of ten where those would hide the value or bury it in noise.

    `error` is how well the value is known: 0.0002 is "0.000" beside an error of 0.1, and not beside 0.00001.
    """
    if not math.isfinite(value):
        return "NA"
    size = abs(value)
    if 0 < size < 0.1 and error < 0.001:
        return f"{value:.2e}"
    if size >= 1e12 or (size >= 1e6 and error >= 10):
        return f"{value:.3e}"
    return f"{value:.3f}"


def count(value: float) -> str:
    """Degrees of freedom: whole, unless they are fractional."""
    return str(int(value)) if float(value).is_integer() else number(value)


def printable(text: str) -> str:
    """The text with its control characters spelled out, so that a label cannot steer the terminal."""
    if text.isprintable():
        return text
    unsafe = ("Cc", "Cs", "Zl", "Zp")
    return "".join(ascii(char)[1:-1] if unicodedata.category(char) in unsafe else char for char in text)


def drawable(text: str) -> str:
    """The text without the characters that XML and Graphviz refuse."""
    return printable(text).replace("\ufffe", "\ufffd").replace("\uffff", "\ufffd")


def width(text: str) -> int:
    """The columns that a text takes in a terminal."""
    if text.isascii():
        return len(text)
    spacing = (char for char in text if unicodedata.category(char) not in ("Mn", "Me", "Cf"))
    return sum(1 + (unicodedata.east_asian_width(char) in ("W", "F")) for char in spacing)


def as_text(blocks: Sequence[Block]) -> str:
    return "\n\n".join("\n".join(_lines(block)) for block in blocks)


def _lines(block: Block) -> list[str]:
    lines = [printable(block.title)] if block.title else []
    rows = [["", *block.header]] if block.header else []
    rows = [[printable(cell) for cell in row] for row in (*rows, *block.rows)]
    lines += _table(rows, block) if block.header else [_pair(*row, *[""] * (2 - len(row))) for row in rows]
    for note in block.notes:
        first, rest = ("  - ", "    ") if block.alarm else ("  ", "  ")
        lines += textwrap.wrap(
            printable(note),
            _PAGE,
            initial_indent=first,
            subsequent_indent=rest,
            break_long_words=False,
            break_on_hyphens=False,
        )
    return [line.rstrip() for line in lines]


def _pair(label: str, value: str) -> str:
    """Without a header there is one value to a row, and a long one moves no other."""
    return f"  {label}{' ' * max(64 - width(label) - width(value), 2)}{value}"


def _table(rows: Sequence[Sequence[str]], block: Block) -> list[str]:
    labels = [width(row[0]) for row in rows if len(row) > 1]
    left = max(block.label_width - 2, *(size for size in labels if size <= LONGEST_LABEL))
    sizes = [
        max(block.cell_width, *(width(row[j]) + 2 for row in rows if len(row) > j))
        for j in range(1, len(rows[0]))
    ]
    lines = []
    for label, *cells in rows:
        if cells and width(label) > left:
            lines.append(f"  {label}")
            label = ""
        padded = (" " * (size - width(cell)) + cell for cell, size in zip(cells, sizes, strict=False))
        lines.append(f"  {label}{' ' * (left - width(label))}{''.join(padded)}")
    return lines


def as_html(blocks: Sequence[Block]) -> str:
    """A fragment for a notebook. Its styles are inline, and suit a light or a dark theme."""
    # The classes stop MathJax from reading a name between dollar signs as a formula.
    return f'<div class="tex2jax_ignore mathjax_ignore">\n{"".join(map(_element, blocks))}</div>'


def _element(block: Block) -> str:
    parts = [f"<h4>{_escaped(block.title.removesuffix(':'))}</h4>"] if block.title else []
    if block.rows:
        span = 1 + max(len(block.header), 1)
        head = "".join(f'<th style="{_CELL}">{_escaped(name)}</th>' for name in block.header)
        parts.append(f"<table><thead><tr><td></td>{head}</tr></thead>" if head else "<table>")
        parts += ["<tbody>", *(_html_row(row, span) for row in block.rows), "</tbody></table>"]
    parts += [f"<p>{_escaped(note)}</p>" for note in block.notes]
    style = ' role="alert" style="border-left:4px solid #d33;padding-left:0.8em"' if block.alarm else ""
    return "\n".join([f"<div{style}>", *parts, "</div>\n"])


def _html_row(row: Sequence[str], span: int) -> str:
    label, *cells = row
    opening = '<th scope="row"' if cells else f'<th colspan="{span}"'
    style = f"text-align:left;white-space:pre-wrap;font-weight:{'normal' if cells else 'bold'}"
    values = "".join(f'<td style="{_CELL}">{_escaped(cell)}</td>' for cell in cells)
    return f'<tr>{opening} style="{style}">{_escaped(label)}</th>{values}</tr>'


def _escaped(text: str) -> str:
    return escape(printable(text))
