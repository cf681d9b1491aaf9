"""A table made of text cells: what delimited files and spreadsheets share."""

import sys
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from functools import cached_property
from itertools import islice, pairwise
from typing import Protocol

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pysemrobust.errors import DataError, DataWarning, Note, issue
from pysemrobust.io.missing_codes import Codes, declared_codes
from pysemrobust.io.names import spelt_as
from pysemrobust.io.options import ReadOptions
from pysemrobust.io.reader import Reader
from pysemrobust.io.text.cells import (
    Column,
    Kind,
    Notation,
    convert,
    find_notation,
    has_marks,
    may_be_numbering,
    spelt_twice,
    words,
)
from pysemrobust.io.text.footer import FOOTER_SEARCH, find_footer
from pysemrobust.io.text.layout import Row, find_layout
from pysemrobust.io.text.plain import Block

_BATCH_CELLS = 100_000

Cells = list[str] | NDArray[np.float64]
"""Part of a column: its text, or its numbers where they have been parsed already."""


class Grid(Protocol):
    """Rows of text cells."""

    name: str

    @property
    def delimiter(self) -> str | None:
        """What parts the cells of a text file."""

    def rows(self, first_line: int = 1) -> Generator[Row, None, None]:
        """Yield the rows that are not empty and that `skip_rows` leaves."""

    def plain_blocks(
        self, first_line: int, width: int, size: int
    ) -> Generator[tuple[Block, int], None, None]:
        """Yield blocks of `size` lines, each with the line after it, until one needs the care of `rows`."""

    def estimated_rows(self) -> int:
        """Return about how many rows there are."""


class GridReader(Reader):
    """Finds the header of a grid, checks each row's length, and gives each column one type."""

    def __init__(self, grid: Grid, options: ReadOptions) -> None:
        self._grid, self._options = grid, options
        with closing(grid.rows()) as rows:
            head = list(islice(rows, 130))
        self._layout = find_layout(head, grid.name, options)
        self._fields = [field for field, name in enumerate(self._layout.fields) if name]
        if not self._fields:
            raise DataError(f"{grid.name} has no column names.")
        self.names = tuple(self._layout.fields[field] for field in self._fields)
        self._codes = declared_codes(options.get("na_values"))
        header = self._layout.last_header_line
        self._first_line = next((line for line, _ in head if line > header), sys.maxsize)
        self._kinds: dict[int, Kind] = {}

    @cached_property
    def _notation(self) -> Notation:
        """Found when a cell needs it, since the search may have to go through the whole file."""
        with closing(self._grid.rows(self._first_line)) as rows:
            data = (cells for _, cells in rows)
            return find_notation(data, self._options.get("decimal"), self._grid.delimiter)

    def estimated_rows(self) -> int:
        return max(self._grid.estimated_rows() - self._layout.last_header_line, 0)

    def read(self, positions: Sequence[int]) -> pd.DataFrame:
        batches = list(self._survey(positions))
        if not batches:
            return pd.DataFrame(columns=range(len(positions)), dtype=float)
        kinds = [self._kinds[position] for position in positions]
        fitting = [(kind, "empty") if kind == "number" else (kind,) for kind in kinds]
        if all(kind in fit for batch in batches for (kind, _), fit in zip(batch, fitting, strict=True)):
            frames = [_frame([column for _, column in batch]) for batch in batches]
        else:
            frames = list(self.pieces(positions, 0))
        return pd.concat(frames, ignore_index=True)

    def pieces(self, positions: Sequence[int], rows: int) -> Iterator[pd.DataFrame]:
        # One word at the end of a file makes a whole column text, so the types take a pass of their own.
        if unknown := [position for position in positions if position not in self._kinds]:
            for _ in self._survey(unknown):
                pass
        for batch in self._batches(positions, warn=False):
            yield _frame([self._typed(cells, at) for cells, at in zip(batch, positions, strict=True)])

    def _survey(self, positions: Sequence[int]) -> Iterator[list[tuple[Kind, Column]]]:
        """Yield each batch in its own narrowest types, and record the types of the whole columns."""
        seen: list[set[Kind]] = [set() for _ in positions]
        numbering = set() if "decimal" in self._options else set(positions) - self.identifiers
        fractional = set()
        for batch in self._batches(positions, warn=not self._kinds):
            converted = [self._convert(cells, at) for cells, at in zip(batch, positions, strict=True)]
            for at, kinds, (kind, column) in zip(positions, seen, converted, strict=True):
                kinds.add(kind)
                if kind == "number" and at in self.identifiers and (np.modf(np.asarray(column))[0] > 0).any():
                    fractional.add(at)
                if kind == "number" and at in numbering and not may_be_numbering(np.asarray(column)):
                    numbering.remove(at)
            yield converted
        for position, kinds in zip(positions, seen, strict=True):
            filled: set[Kind] = kinds - {"empty"} or {"empty"}
            self._kinds[position] = filled.pop() if len(filled) == 1 else "text"
        if doubtful := [at for at in sorted(numbering | fractional) if self._kinds[at] == "number"]:
            self._keep_identifiers(doubtful)

    def _keep_identifiers(self, positions: list[int]) -> None:
        """Make text of those of these columns in which numbers would merge two values."""
        self._kinds |= dict.fromkeys(positions, "text")
        spellings: list[set[str]] = [set() for _ in positions]
        for batch in self._batches(positions, warn=False):
            for distinct, cells in zip(spellings, batch, strict=True):
                distinct.update(cells)
        for position, distinct in zip(positions, spellings, strict=True):
            if pair := spelt_twice(distinct):
                text = (
                    f"{self._grid.name}: {self.names[position]!r} holds both {pair[0]} and {pair[1]}, which "
                    "were kept apart as text. If they are one number, spell it in one way."
                )
                issue([Note(text, DataWarning)])
            else:
                self._kinds[position] = "number"

    def _codes_of(self, position: int) -> Codes:
        return (
            self._codes.get(None) or self._codes.get(spelt_as(self.names[position], self._codes)) or Codes()
        )

    def _convert(self, cells: Cells, position: int) -> tuple[Kind, Column]:
        if not isinstance(cells, list):
            return "empty" if np.isnan(cells).all() else "number", cells
        notation = self._notation if has_marks(cells) else Notation(".", thousands=True)
        return convert(cells, self.names[position], notation, self._codes_of(position))

    def _typed(self, cells: Cells, position: int) -> Column:
        if self._kinds[position] == "text" and isinstance(cells, list):
            return words(cells, self._codes_of(position))
        kind, column = self._convert(cells, position)
        if kind == "empty" and self._kinds[position] == "logical":
            return pd.array(np.full(len(cells), None), "boolean")
        return column

    def _batches(self, positions: Sequence[int], *, warn: bool) -> Iterator[list[Cells]]:
        """Yield the cells of these columns, for some thousand rows at a time."""
        width, fields = len(self._layout.fields), [self._fields[position] for position in positions]
        size, first_line = max(_BATCH_CELLS // width, 100), self._first_line
        held = max(self._options.get("skip_footer") or 0, FOOTER_SEARCH)
        numeric = [self._fields[at] for at in positions if self._kinds.get(at) != "text"]
        with closing(self._grid.plain_blocks(first_line, width, size)) as blocks:
            for (block, next_line), (following, _) in pairwise(blocks):
                if following.rows < held:  # This block may reach into the footer.
                    break
                numbers = block.numbers(numeric, self._notation.decimal if block.has_marks() else ".")
                yield [numbers[field] if field in numbers else block.cells(field) for field in fields]
                first_line = next_line
        for batch in self._row_batches(first_line, size, held, warn=warn):
            rows = [cells if len(cells) == width else self._fit(line, cells) for line, cells in batch]
            yield [[cells[field] for cells in rows] for field in fields]

    def _row_batches(self, first_line: int, size: int, held: int, *, warn: bool) -> Iterator[list[Row]]:
        """Yield the data rows, holding `held` back to leave out a footer."""
        given = self._options.get("skip_footer")
        with closing(self._grid.rows(first_line)) as rows:
            batch = list(islice(rows, size + held))
            while more := list(islice(rows, size)):
                yield batch[:size]
                batch = batch[size:] + more
        footer = given or 0
        if given is None and batch:
            footer, notes = find_footer(
                batch, self._layout, self._grid.name, whole=batch[0][0] == self._first_line
            )
            if warn:
                issue(notes)
        if len(batch) > footer:
            yield batch[: len(batch) - footer]

    def _fit(self, line: int, cells: list[str]) -> list[str]:
        """Accept a row of another length only if no value can have moved to another column."""
        width, needed = len(self._layout.fields), self._fields[-1] + 1
        counts = f"{self._grid.name}, line {line}: {len(cells)} fields, where the header has {width}."
        if any(map(str.strip, cells[width:])):
            raise DataError(f"{counts} Quote any value that holds the delimiter, or set delimiter=.")
        if len(cells) < needed and not self._options.get("pad_rows"):
            raise DataError(
                f"{counts} The file may be truncated. If the row's last values are missing, "
                "set pad_rows=True; if it is a note at the end, set skip_footer=."
            )
        return cells + [""] * (width - len(cells))


def _frame(columns: Sequence[Column]) -> pd.DataFrame:
    return pd.DataFrame(dict(enumerate(columns)))
