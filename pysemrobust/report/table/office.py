"""A table as a Word document or an Excel workbook."""

import io
import re
from collections.abc import Collection
from importlib import import_module
from typing import Any

from pysemrobust.errors import SemError
from pysemrobust.report.table.grid import Cell, Grid, Line, positions

#: In points: the type's size, a letter's width at that size, and the margins within a cell.
_SIZE, _LETTER, _PADDING = 10, 6.0, 16
#: A longer label wraps.
_LABEL_LETTERS = 40
_DECIMAL = re.compile(r"−?(\d*)(\.\d+)?")


def _library(module: str, package: str, suffix: str) -> Any:
    try:
        return import_module(module)
    except ImportError as error:
        raise SemError(
            f'A table as {suffix} needs {package}: run pip install ".[tables]" in a clone of pysemrobust. '
            "LaTeX, Markdown and HTML need nothing more."
        ) from error


def to_docx(grid: Grid) -> bytes:
    document = _library("docx", "python-docx", ".docx").Document()
    from docx.enum.section import WD_ORIENT
    from docx.shared import Inches, Pt

    document.core_properties.author = document.core_properties.comments = ""
    first, *others = grid.widths()
    widths = [_LETTER * letters + _PADDING for letters in (min(first, _LABEL_LETTERS), *others)]
    page = document.sections[0]
    page.left_margin = page.right_margin = margin = Inches(1)
    if sum(widths) > page.page_width.pt - 2 * margin.pt:
        page.orientation, page.page_width, page.page_height = (
            WD_ORIENT.LANDSCAPE,
            page.page_height,
            page.page_width,
        )
    shrink = min((page.page_width.pt - 2 * margin.pt) / sum(widths), 1)
    normal = document.styles["Normal"]
    size = max(int(_SIZE * shrink), 6)
    normal.font.name, normal.font.size = "Times New Roman", Pt(size)
    normal.paragraph_format.space_before = normal.paragraph_format.space_after = Pt(1.5)
    normal.paragraph_format.line_spacing = 1
    if grid.title:
        document.add_paragraph().add_run(grid.title).bold = True
    table = document.add_table(0, len(widths))
    table.autofit = False
    for column, width in zip(table.columns, widths, strict=True):
        column.width = Pt(width * shrink)
    for line in grid.header:
        row = table.add_row()
        row._tr.get_or_add_trPr().append(_element("tblHeader"))  # repeated on each page
        for place, cell in _word_row(row, line, (), size):
            _rules(place, top=line is grid.header[0], bottom=line is grid.header[-1] or bool(cell.text))
    for line in grid.body:
        for place, _ in _word_row(table.add_row(), line, grid.starred(), size):
            _rules(place, top=False, bottom=line is grid.body[-1])
    note = document.add_paragraph()
    note.add_run("Note.").italic = True
    note.add_run(f" {grid.note}")
    document.save(stream := io.BytesIO())
    return stream.getvalue()


def _word_row(row: Any, line: Line, starred: Collection[int], size: int) -> list[tuple[Any, Cell]]:
    """Fill a row, and return its places with what each holds."""
    from docx.enum.text import WD_ALIGN_PARAGRAPH
    from docx.shared import Pt

    places = row.cells
    first = places[0] if line.cells else places[0].merge(places[-1])
    label = first.paragraphs[0]
    label.add_run(line.label).bold = not (line.cells or line.depth)
    label.paragraph_format.left_indent = Pt(size * line.depth)
    label.paragraph_format.keep_with_next = not line.cells
    filled = [(first, Cell(line.label))]
    for start, cell in positions(line.cells):
        place = places[start].merge(places[start + cell.span - 1]) if cell.span > 1 else places[start]
        paragraph = place.paragraphs[0]
        paragraph.add_run(cell.text + cell.stars)
        paragraph.alignment = WD_ALIGN_PARAGRAPH.CENTER if cell.span > 1 else WD_ALIGN_PARAGRAPH.RIGHT
        if cell.span == 1 and start in starred:
            # A star is half an em wide. Room for those that are lacking keeps the decimal points in line.
            paragraph.paragraph_format.right_indent = Pt(size / 2 * (3 - len(cell.stars)))
        filled.append((place, cell))
    return filled


def _element(name: str, **attributes: str) -> Any:
    from docx.oxml import OxmlElement
    from docx.oxml.ns import qn

    return OxmlElement(f"w:{name}", {qn(f"w:{key}"): value for key, value in attributes.items()})


def _rules(place: Any, **sides: bool) -> None:
    if drawn := [_element(side, val="single", sz="6", color="auto") for side in sides if sides[side]]:
        (borders := _element("tcBorders")).extend(drawn)
        place._tc.get_or_add_tcPr().append(borders)


def to_xlsx(grid: Grid) -> bytes:
    """Numbers are numbers, unrounded, in a format that shows them as the other outputs do."""
    openpyxl = _library("openpyxl", "openpyxl", ".xlsx")
    styles, book = openpyxl.styles, openpyxl.Workbook()
    sheet, rule, last = book.active, styles.Side("thin"), grid.columns + 1
    sheet.title, sheet.sheet_view.showGridLines = "Table", False
    sheet.sheet_properties.pageSetUpPr.fitToPage, sheet.page_setup.fitToHeight = True, 0

    def put(row: int, column: int, cell: Cell, *, bold: bool = False, **alignment: object) -> None:
        place = sheet.cell(row, column)
        if cell.value is not None:
            place.value, place.number_format = cell.value, _number_format(cell)
        elif cell.text:
            # Excel reads "_x0041_" as an escape, and text that starts with "=" as a formula.
            place.value = re.sub(r"_(?=x[0-9A-Fa-f]{4}_)", "_x005F_", cell.text)
            place.data_type, place.quotePrefix = "s", True
        place.font, place.alignment = styles.Font("Calibri", 11, b=bold), styles.Alignment(**alignment)
        if cell.span > 1:
            sheet.merge_cells(
                start_row=row, end_row=row, start_column=column, end_column=column + cell.span - 1
            )

    top = 2 if grid.title else 1
    if grid.title:
        put(1, 1, Cell(grid.title), bold=True)
    under, foot = top + len(grid.header) - 1, top + len(grid.header) + len(grid.body) - 1
    for row, line in enumerate([*grid.header, *grid.body], top):
        put(
            row,
            1,
            Cell(line.label),
            bold=not (line.cells or line.depth),
            horizontal="left",
            indent=line.depth,
        )
        for start, cell in positions(line.cells):
            put(row, start + 1, cell, horizontal="center" if row <= under or cell.span > 1 else "right")
        for column in range(1, last + 1):
            above, below = rule if row == top else None, rule if row in (under, foot) else None
            sheet.cell(row, column).border = styles.Border(top=above, bottom=below)
    widths = [letters + 4 for letters in grid.widths()]
    for column, width in enumerate(widths, 1):
        sheet.column_dimensions[openpyxl.utils.get_column_letter(column)].width = width
    put(foot + 1, 1, Cell(f"Note. {grid.note}", span=last), wrap_text=True, vertical="top")
    sheet.row_dimensions[foot + 1].height = 15 * (len(grid.note) // sum(widths) + 2)
    book.save(stream := io.BytesIO())
    return stream.getvalue()


def _number_format(cell: Cell) -> str:
    """The stars are part of the format, and what is lacking of three is left as space."""
    found = _DECIMAL.fullmatch(cell.text)
    digits = "0.00E+00" if found is None else ("0" if found[1] else "#") + re.sub(r"\d", "0", found[2] or "")
    return digits + (f'"{cell.stars}"' if cell.stars else "") + "_*" * (3 - len(cell.stars))
