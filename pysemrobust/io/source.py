"""One face for data files and data frames."""

import os
from collections.abc import Iterable, Iterator, Mapping
from copy import copy
from functools import cached_property
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import pandas as pd

from pysemrobust.errors import DataError, OptionError, suggest
from pysemrobust.io.formats import find_format
from pysemrobust.io.frames import FrameReader, PolarsReader
from pysemrobust.io.missing_codes import Codes, declared_codes
from pysemrobust.io.names import clean_text, syntactic_name
from pysemrobust.io.options import ReadOptions, given_options, refuse_others
from pysemrobust.io.paths import readable_file
from pysemrobust.io.reader import Reader


class Source:
    """Named columns, read whole or in chunks. `path` is None for a data frame.

    A column also answers to its name with composed accents, and to the name that R would give it. It comes
    back under the spelling that was asked for.
    """

    def __init__(self, reader: Reader, path: Path | None, na_values: object) -> None:
        self._reader = reader
        self.path = path
        self.names = reader.names
        self._places: dict[str, list[int]] = {}
        for position, name in enumerate(self.names):
            self._places.setdefault(name, []).append(position)
        self._codes: dict[int, Codes] = {}
        for column, codes in declared_codes(na_values).items():
            if column is not None and column not in self:
                raise OptionError(
                    f"na_values= names {column!r}, which is not a column.{suggest(column, self.names)}"
                )
            self._codes |= dict.fromkeys(
                range(len(self.names)) if column is None else self._find(column), codes
            )

    def __contains__(self, name: str) -> bool:
        return bool(self._find(name))

    def mark_identifiers(self, columns: Iterable[str]) -> None:
        """Say, before reading, which columns tell rows apart: in those, the text 1.10 is not 1.1."""
        self._reader.identifiers = frozenset(at for name in columns for at in self._find(name))

    def estimated_rows(self) -> int:
        """Return the number of rows: exact where a file states it, else estimated from its size."""
        return self._reader.estimated_rows()

    def read(self, columns: Iterable[str]) -> pd.DataFrame:
        """Return these columns. A pandas frame that needs no change comes back itself, whole."""
        wanted = self._positions(columns)
        reader = self._reader
        as_named = self.path is None and not self._codes and wanted.keys() <= self._places.keys()
        if as_named and isinstance(reader, FrameReader) and reader.plain:
            return reader.frame
        return self._finish(reader.read(list(dict.fromkeys(wanted.values()))), wanted, 0)

    def dtypes(self, frame: pd.DataFrame) -> dict[Any, object]:
        """Return the types of the columns of what `read` gave, which pandas is slow to list."""
        if isinstance(self._reader, FrameReader) and frame is self._reader.frame:
            return dict(zip(self.names, self._reader.dtypes, strict=True))
        return dict(frame.dtypes.items())

    def chunks(self, columns: Iterable[str], rows: int) -> Iterator[pd.DataFrame]:
        """Yield what `read` returns, `rows` rows at a time and under the same index."""
        if rows < 1:
            raise OptionError(f"A chunk must have at least one row, not {rows}.")
        wanted = self._positions(columns)
        positions, start = list(dict.fromkeys(wanted.values())), 0
        for chunk in _regrouped(self._reader.pieces(positions, rows), rows):
            yield self._finish(chunk, wanted, start)
            start += len(chunk)

    def refuse_matrix(self, rows: int) -> None:
        """Refuse to take these `rows` as cases if they are a symmetric matrix, perhaps beside its names."""
        if rows < 3 or len(self.names) - rows not in (0, 1):
            return
        cells = self._reader.read(range(len(self.names) - rows, len(self.names)))
        if len(cells) == rows and all(map(pd.api.types.is_float_dtype, cells.dtypes)):
            matrix = cells.to_numpy(float, na_value=np.nan)
            if np.allclose(matrix, matrix.T, atol=0, equal_nan=True):
                raise DataError(
                    f"{self.path.name if self.path else 'The data frame'} holds a covariance or correlation "
                    "matrix, not rows of cases. Give it as sample_cov=, with sample_nobs=."
                )

    @cached_property
    def _other_spellings(self) -> dict[str, list[int]]:
        places: dict[str, list[int]] = {}
        for spell in (syntactic_name, clean_text):  # The closer spelling replaces the other.
            found: dict[str, list[int]] = {}
            for position, name in enumerate(self.names):
                found.setdefault(spell(name), []).append(position)
            places |= found
        return places

    def _find(self, name: object) -> list[int]:
        if not isinstance(name, str):
            return []
        return self._places.get(name) or self._other_spellings.get(clean_text(name), [])

    def _positions(self, columns: Iterable[str]) -> dict[str, int]:
        where, positions = self.path.name if self.path else "the data frame", {}
        for name in columns:
            found = self._find(name)
            if not found:
                raise DataError(f"There is no column {name!r} in {where}.{self._reader.mend_for(str(name))}")
            if len(found) > 1:
                names = " or ".join(dict.fromkeys(repr(self.names[at]) for at in found))
                raise DataError(f"{len(found)} columns of {where} are named {names}. Rename all but one.")
            positions[name] = found[0]
        return positions

    def _finish(self, frame: pd.DataFrame, wanted: dict[str, int], start: int) -> pd.DataFrame:
        """Name the columns, blank the declared codes and attach the labels, leaving `frame` as it is."""
        read = list(dict.fromkeys(wanted.values()))
        if len(read) < len(wanted):  # One column under two spellings.
            frame = frame.iloc[:, [read.index(position) for position in wanted.values()]]
        frame = frame.copy(deep=False)
        frame.attrs = {}
        frame.columns = pd.Index(list(wanted))
        if self.path is not None:
            frame.index = pd.RangeIndex(start, start + len(frame))
        for name, position in wanted.items():
            if position in self._codes:
                frame[name] = self._codes[position].blank(frame[name])
        reader = self._reader

        def of_columns(facts: Mapping[str, Any]) -> dict[str, Any]:
            return {name: copy(fact) for name, at in wanted.items() if (fact := facts.get(self.names[at]))}

        frame.attrs = {
            "value_labels": of_columns(reader.value_labels),
            "variable_labels": of_columns(reader.variable_labels),
        }
        if levels := of_columns(reader.measurement_levels):
            frame.attrs["measurement_levels"] = levels
        if reader.weight:
            frame.attrs["weighted_by"] = reader.weight
        return frame


def open_source(data: object, **read_options: Unpack[ReadOptions]) -> Source:
    """Open a path, a pandas frame or a Polars frame."""
    options = given_options(read_options)
    na_values = options.get("na_values")
    if isinstance(data, str | os.PathLike):
        path = readable_file(data, DataError).absolute()
        return Source(find_format(path).open(path, options), path, na_values)
    reader = _frame_reader(data)
    refuse_others(options, ["na_values"], "a data frame")
    return Source(reader, None, na_values)


def _frame_reader(data: object) -> Reader:
    if isinstance(data, pd.DataFrame):
        return FrameReader(data)
    polars = {kind.__name__ for kind in type(data).__mro__ if kind.__module__.startswith("polars.")}
    if "DataFrame" in polars:
        return PolarsReader(data)
    mend = "Call its collect()." if "LazyFrame" in polars else "Make a pandas.DataFrame with named columns."
    raise DataError(f"The data must be a path or a data frame, not {type(data).__name__}. {mend}")


def _regrouped(pieces: Iterable[pd.DataFrame], rows: int) -> Iterator[pd.DataFrame]:
    """Yield the rows of `pieces` in frames of `rows`, the last of which may be shorter."""
    held: list[pd.DataFrame] = []
    count = 0
    for piece in pieces:
        while len(piece):
            held.append(piece.iloc[: rows - count])
            piece = piece.iloc[rows - count :]
            count += len(held[-1])
            if count == rows:
                yield _joined(held)
                held, count = [], 0
    if held:
        yield _joined(held)


def _joined(pieces: list[pd.DataFrame]) -> pd.DataFrame:
    """Stack the pieces. A categorical stays one, even if each piece knows only its own categories."""
    whole = pd.concat(pieces)
    for name, dtype in pieces[0].dtypes.items():
        if isinstance(dtype, pd.CategoricalDtype) and whole[name].dtype != dtype:
            levels = dict.fromkeys(level for piece in pieces for level in piece[name].cat.categories)
            whole[name] = whole[name].astype(pd.CategoricalDtype(list(levels), dtype.ordered))
    return whole
