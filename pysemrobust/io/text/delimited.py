"""Delimited text: commas, semicolons, tabs, bars or runs of spaces."""

import csv
import re
from collections.abc import Generator, Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING

from pysemrobust.errors import DataError, OptionError
from pysemrobust.io.encoding import text_file
from pysemrobust.io.options import ReadOptions
from pysemrobust.io.text.cells import is_number
from pysemrobust.io.text.grid import GridReader
from pysemrobust.io.text.layout import Row
from pysemrobust.io.text.plain import BLANKS, Block, plain_block

if TYPE_CHECKING:
    from _csv import Reader as CsvReader

_NAMED = {"tab": "\t", "\\t": "\t", "space": " ", "whitespace": " ", "comma": ",", "semicolon": ";"}
_SAMPLE = 1 << 18
_EXCEL_HINT = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)


class DelimitedText:
    """The rows of a text file."""

    def __init__(self, path: Path, options: ReadOptions) -> None:
        self.name = path.name
        self._file = text_file(path, options.get("encoding"), DataError)
        self._skip = options.get("skip_rows") or 0
        with self._file.open() as stream:
            lines = list(islice(stream, self._skip, self._skip + 130))
        hint = _EXCEL_HINT.fullmatch(lines[0]) if lines else None
        if hint:
            self._skip += 1
        given = options.get("delimiter", hint[1] if hint else None)
        self.delimiter = _find_delimiter(lines) if given is None else _known_delimiter(given)
        if (
            "delimiter" in options
            and self.delimiter == options.get("decimal") == ","
            and '"' not in "".join(lines)
        ):
            raise OptionError("delimiter= and decimal= cannot both be ',' unless the numbers are in quotes.")

    def rows(self, first_line: int = 1) -> Generator[Row, None, None]:
        with self._file.open() as stream:
            last = skip = max(self._skip, first_line - 1)
            records = _records(islice(stream, skip, None), self.delimiter)
            try:
                for cells in records:
                    line, last = last + 1, records.line_num + skip
                    if last > line and self._swallows_rows(cells):
                        raise DataError(f"{self.name}, line {line}: a quote is opened and not closed.")
                    if cells and (cells[0].strip(BLANKS) or "".join(cells).strip(BLANKS)):
                        yield line, cells
            except csv.Error as cause:
                raise DataError(
                    f"{self.name}, line {last + 1}: a quote may be opened and not closed ({cause})."
                ) from cause

    def plain_blocks(
        self, first_line: int, width: int, size: int
    ) -> Generator[tuple[Block, int], None, None]:
        with self._file.open() as stream:
            remaining = islice(stream, first_line - 1, None)
            while lines := list(islice(remaining, size)):
                first_line += len(lines)
                if (block := plain_block(lines, self.delimiter, width)) is None:
                    return
                yield block, first_line

    def _swallows_rows(self, cells: list[str]) -> bool:
        """Tell a stray quote, which takes in whole rows of data, from text with a line break."""
        for cell in cells:
            for line in cell.split("\n")[1:]:
                fields = line.split(None if self.delimiter == " " else self.delimiter)
                if len(fields) >= max(len(cells), 2) and any(map(is_number, fields)):
                    return True
        return False

    def estimated_rows(self) -> int:
        with self._file.path.open("rb") as stream:
            sample = stream.read(_SAMPLE)
        lines = max(sample.count(b"\n"), sample.count(b"\r"))
        return round(lines * self._file.path.stat().st_size / max(len(sample), 1))


def open_reader(path: Path, options: ReadOptions) -> GridReader:
    """Open a delimited file as a table."""
    return GridReader(DelimitedText(path, options), options)


def _known_delimiter(given: str) -> str:
    delimiter = _NAMED.get(given.lower(), given)
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise OptionError(f"delimiter= must be one character, 'tab' or 'space', not {given!r}.")
    return delimiter


def _records(lines: Iterable[str], delimiter: str) -> "CsvReader":
    if delimiter == " ":
        # R's write.table escapes a quote with a backslash.
        lines = (
            line.replace("\t", " ").replace("\xa0", " ").replace('\\"', '""').strip() + "\n" for line in lines
        )
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _find_delimiter(lines: list[str]) -> str:
    """Choose the delimiter that splits most lines, and sets the most numbers free."""
    lines = [line for line in lines if line.strip()]
    middle = len(lines) // 2 if len(lines) > 24 else 0
    sample = [line[:2000] for line in lines[middle : middle + 24]]
    scores = {mark: score for mark in "\t;|, " if (score := _score(sample, mark))}
    spaces = scores.pop(" ", None)
    best = max(scores, key=scores.__getitem__, default=None)
    if spaces is None:
        return best or ","
    # Spaces also occur within values, so they can win only against a comma, which may be a decimal mark.
    if best is None or (best == "," and spaces[0] >= scores[best][0] and spaces[1] > scores[best][1]):
        return " "
    return best


def _score(lines: list[str], delimiter: str) -> tuple[int, float, int] | None:
    """Return the count and share of numbers, and the count of cells; None if few lines are split."""
    rows = list(_each_line(lines, delimiter))
    if 2 * sum(len(cells) > 1 for cells in rows) < max(len(rows), 1):
        return None
    cells = [cell for cells in rows for cell in cells if cell.strip()]
    numbers = sum(map(is_number, cells))
    return numbers, numbers / max(len(cells), 1), len(cells)


def _each_line(lines: list[str], delimiter: str) -> Iterator[list[str]]:
    for line in lines:
        yield from _records([line], delimiter)
