"""A table as HTML, Markdown or LaTeX. Every text is escaped, whoever wrote it."""

import re
import unicodedata
from html import escape

from pysemrobust.report.table.grid import Cell, Grid, Line, positions, spread

_RULE = "1px solid currentColor"
_HANGING = "display:inline-block;width:0;white-space:nowrap"

#: A longer table breaks across pages; a longer label wraps; a long table that is wider has small type.
_PAGE_ROWS, _LABEL_LETTERS, _PAGE_LETTERS = 38, 40, 64
_LATEX = {
    **{char: f"\\{char}" for char in "&%$#_{}"},
    # Brackets and stars would be read as arguments of the row's end before them.
    **{char: f"{{{char}}}" for char in "[]*"},
    **{char: f"${char}$" for char in "<>|"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "`": r"\textasciigrave{}",
    '"': r"\texttt{\char34}",
    "-": "-{}",
    "−": "$-$",
    "–": "--",
    "—": "---",
    "²": "$^2$",
    "→": r"$\rightarrow$",
    "↔": r"$\leftrightarrow$",
    "∞": r"$\infty$",
    "≤": r"$\leq$",
    "≥": r"$\geq$",
    **{
        char: f"$\\{name.lower() if char.islower() else name.title()}$"
        for char in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"
        for name in [unicodedata.name(char).split()[-1].replace("LAMDA", "LAMBDA")]
    },
}


def to_html(grid: Grid) -> str:
    """A fragment with inline styles, which suit a light or a dark theme."""
    rules = f"border-collapse:collapse;border-top:{_RULE};border-bottom:{_RULE}"
    # The classes stop MathJax from reading a name between dollar signs as a formula.
    lines = ['<div class="tex2jax_ignore mathjax_ignore" style="display:table">', f'<table style="{rules}">']
    if grid.title:
        lines.append(f'<caption style="text-align:left;font-weight:bold">{escape(grid.title)}</caption>')
    lines.append("<thead>")
    for line in grid.header:
        last = line is grid.header[-1]
        under = f";border-bottom:{_RULE}"
        cells = [f'<th style="text-align:left{under if last else ""}">{escape(line.label)}</th>']
        for cell in line.cells:
            style = f"text-align:center;padding:0.2em 0.8em{under if cell.text or last else ''}"
            cells.append(f'<th scope="col" colspan="{cell.span}" style="{style}">{escape(cell.text)}</th>')
        lines.append(f"<tr>{''.join(cells)}</tr>")
    lines += [
        "</thead>",
        "<tbody>",
        *(_html_row(line, grid.columns) for line in grid.body),
        "</tbody>",
        "</table>",
    ]
    # The note takes the table's width, and adds nothing to it.
    lines.append(f'<p style="width:0;min-width:100%;font-size:90%"><i>Note.</i> {escape(grid.note)}</p>')
    return "\n".join([*lines, "</div>", ""])


def _html_row(line: Line, columns: int) -> str:
    weight = "normal" if line.cells or line.depth else "bold"
    style = f"text-align:left;font-weight:{weight};padding:0.15em 0.8em 0.15em {line.depth}em"
    span = 1 if line.cells else columns + 1
    cells = [f'<th scope="row" colspan="{span}" style="{style}">{escape(line.label)}</th>']
    for cell in line.cells:
        side = "center" if cell.span > 1 else "right"
        style = f"text-align:{side};white-space:nowrap;padding:0.15em 1.5em 0.15em 0.5em"
        stars = f'<span style="{_HANGING}">{cell.stars}</span>' if cell.stars else ""
        cells.append(f'<td colspan="{cell.span}" style="{style}">{escape(cell.text)}{stars}</td>')
    return f"<tr>{''.join(cells)}</tr>"


def to_page(grid: Grid) -> str:
    head = f'<meta charset="utf-8">\n<title>{escape(grid.title or "Table")}</title>'
    body = f"<body>\n{to_html(grid)}</body>"
    return f'<!DOCTYPE html>\n<html lang="en">\n<head>\n{head}\n</head>\n{body}\n</html>\n'


def to_markdown(grid: Grid) -> str:
    rows = [[*map(_markdown, [grid.header[-1].label, *grid.flat_header()])], [":--", *["--:"] * grid.columns]]
    for line in grid.body:
        label = "&emsp;" * line.depth + _markdown(line.label)
        cells = [_markdown(cell.text + cell.stars) for cell in spread(line.cells)]
        rows.append([label if cells or line.depth else f"**{label}**", *(cells or [""] * grid.columns)])
    title = f"**{_markdown(grid.title)}**\n\n" if grid.title else ""
    table = "".join(f"| {' | '.join(row)} |\n" for row in rows)
    return f"{title}{table}\n*Note.* {_markdown(grid.note)}\n"


def _markdown(text: str) -> str:
    """Every dialect knows a backslash before the first set of characters, and an entity for the second."""
    text = re.sub(r"[\\`*_{}\[\]|]", r"\\\g<0>", text)
    return re.sub(r"[$~^@]|[&<](?! )|:(?=\S)|(?<=www)\.", lambda found: f"&#{ord(found[0])};", text)


def to_latex(grid: Grid) -> str:
    """For `\\input`. Its first line names the packages that it needs."""
    first, *others = grid.widths()
    label = r"p{0.4\linewidth}" if first > _LABEL_LETTERS else "l"
    # Stars hang in the space after their number, so that the decimal points stay in line.
    starred = grid.starred()
    columns = label + "".join(
        r"r@{\hspace{1.8em}}" if j in starred else "r" for j in range(1, grid.columns + 1)
    )
    head = [r"\toprule"]
    for line in grid.header[:-1]:
        rules = [rf"\cmidrule(lr){{{j}-{j + cell.span - 1}}}" for j, cell in _numbered(line) if cell.text]
        head += [_latex_row(line, centred=True), "".join(rules)]
    head += [_latex_row(grid.header[-1], centred=True), r"\midrule"]
    body = [_latex_row(line) if line.cells else _latex_heading(line, grid.columns) for line in grid.body]
    caption = [rf"\caption{{{_latex(grid.title)}}}"] if grid.title else []
    note = rf"\begin{{flushleft}}\footnotesize\textit{{Note.}} {_latex(grid.note)}\end{{flushleft}}"
    wide = min(first, _LABEL_LETTERS) + sum(others) + 2 * len(others) > _PAGE_LETTERS
    if len(body) > _PAGE_ROWS:
        lines = [
            r"% \usepackage{booktabs,longtable}",
            r"\begingroup\footnotesize" if wide else r"\begingroup",
        ]
        lines += [
            rf"\begin{{longtable}}{{{columns}}}",
            *(rf"{each}\\" for each in caption),
            *head,
            r"\endfirsthead",
        ]
        lines += [*head, r"\endhead", *body, r"\bottomrule", r"\end{longtable}", note, r"\endgroup"]
        return "\n".join([*lines, ""])
    tabular = [rf"\begin{{tabular}}{{{columns}}}", *head, *body, r"\bottomrule", r"\end{tabular}"]
    tabular = [r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%", *tabular, "}"]
    lines = [r"% \usepackage{booktabs,graphicx}", r"\begin{table}[htbp]", r"\centering", *caption, *tabular]
    return "\n".join([*lines, note, r"\end{table}", ""])


def _numbered(line: Line) -> list[tuple[int, Cell]]:
    """LaTeX counts the labels' column as the first."""
    return [(start + 1, cell) for start, cell in positions(line.cells)]


def _indented(line: Line) -> str:
    indent = rf"\hspace*{{{line.depth}em}}\hangindent={line.depth + 1}em " if line.depth else ""
    return indent + _latex(line.label)


def _latex_heading(line: Line, columns: int) -> str:
    text = _indented(line) if line.depth else rf"\textbf{{{_latex(line.label)}}}"
    return rf"{text} {'&' * columns} \\*"


def _latex_row(line: Line, *, centred: bool = False) -> str:
    cells = [_indented(line)]
    for cell in line.cells:
        text = _latex(cell.text) + (rf"\rlap{{$^{{{cell.stars}}}$}}" if cell.stars else "")
        cells.append(rf"\multicolumn{{{cell.span}}}{{c}}{{{text}}}" if centred or cell.span > 1 else text)
    return " & ".join(cells) + r" \\"


def _latex(text: str) -> str:
    escaped = "".join(_LATEX.get(char, char) for char in unicodedata.normalize("NFC", text))
    return re.sub(r"-\{\}(?!-)", "-", escaped)  # only a run of hyphens would become a dash
