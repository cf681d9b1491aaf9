"""Excel and OpenDocument workbooks, through python-calamine."""

from collections.abc import Generator
from itertools import islice
from pathlib import Path
from typing import Any

from pysemrobust.errors import DataError, OptionError, suggest
from pysemrobust.io.options import ReadOptions
from pysemrobust.io.reader import damage_reported, optional_library
from pysemrobust.io.text.cells import is_number
from pysemrobust.io.text.grid import GridReader
from pysemrobust.io.text.layout import Row
from pysemrobust.io.text.plain import Block


class Sheet:
    """The rows of one sheet, spelt as text so that they are read as a text file's are."""

    delimiter = None

    def __init__(self, path: Path, options: ReadOptions) -> None:
        self.name = path.name
        calamine = optional_library("python_calamine", path)
        with damage_reported(path, "a workbook"), path.open("rb") as stream:
            book = calamine.CalamineWorkbook.from_filelike(stream)
            sheet = book.get_sheet_by_name(_choose(book, options.get("sheet"), path.name))
            values = sheet.to_python(skip_empty_area=False) if sheet.height else []
        mark, skip = options.get("decimal") or ".", options.get("skip_rows") or 0
        rows = enumerate(([spell(value, mark) for value in row] for row in values[skip:]), skip + 1)
        self._rows = [(line, cells) for line, cells in rows if any(map(str.strip, cells))]

    def rows(self, first_line: int = 1) -> Generator[Row, None, None]:
        yield from (row for row in self._rows if row[0] >= first_line)

    def plain_blocks(
        self, first_line: int, width: int, size: int
    ) -> Generator[tuple[Block, int], None, None]:
        yield from ()

    def estimated_rows(self) -> int:
        return self._rows[-1][0] if self._rows else 0


def open_reader(path: Path, options: ReadOptions) -> GridReader:
    """Open one sheet as a table."""
    return GridReader(Sheet(path, options), options)


def _choose(book: Any, wanted: str | int | None, file: str) -> str:
    names: list[str] = book.sheet_names
    if wanted is None:
        sheets = [s for s in book.sheets_metadata if str(s.typ).endswith("WorkSheet")]
        shown = [s.name for s in sheets if str(s.visible).endswith(".Visible")]
        filled: list[str] = [name for name in shown if len(shown) == 1 or book.get_sheet_by_name(name).height]
        if len(filled) < 2:
            return (filled or names)[0]
        numeric = [name for name in filled if _has_numbers(book.get_sheet_by_name(name))]
        if len(numeric) != 1:
            raise DataError(f"{file} has several sheets: {', '.join(filled)}. Pick one with sheet=.")
        return numeric[0]
    if isinstance(wanted, str) and wanted in names:
        return wanted
    if str(wanted).isdecimal() and 1 <= int(wanted) <= len(names):
        return names[int(wanted) - 1]
    raise OptionError(
        f"{file} has no sheet {wanted!r}.{suggest(str(wanted), names)} "
        f"Its sheets, counted from 1, are: {', '.join(names)}."
    )


def _has_numbers(sheet: Any) -> bool:
    """Tell a sheet that may hold data from one of notes, where no two rows have a number."""
    rows = (row for row in sheet.to_python() if any(is_number(str(value)) for value in row))
    return len(list(islice(rows, 2))) == 2


def spell(value: object, mark: str = ".") -> str:
    """Return a stored value as text that reads back as it, with `mark` for the decimal mark."""
    if not isinstance(value, float):
        return str(value)
    text = repr(float(value)).removesuffix(".0")
    # With a fourth decimal, 1.234 cannot be taken for a thousand and more.
    return (text + "0" if text[-4:-3] == "." and "e" not in text else text).replace(".", mark)
