"""Stata, SPSS and SAS files, through pyreadstat."""

import codecs
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from io import BytesIO
from pathlib import Path
from typing import Any

import pandas as pd
import pyreadstat

from pysemrobust.errors import DataError
from pysemrobust.io import formats
from pysemrobust.io.binary.dates import calendar_of, period_labels
from pysemrobust.io.binary.dta_strings import find_long_strings
from pysemrobust.io.binary.sav_stream import small_files, weight_name
from pysemrobust.io.names import clean_text
from pysemrobust.io.options import ReadOptions
from pysemrobust.io.reader import Reader, damage_reported

_FUNCTIONS = {
    formats.STATA: "read_dta",
    formats.SPSS: "read_sav",
    formats.PORTABLE: "read_por",
    formats.SAS: "read_sas7bdat",
    formats.TRANSPORT: "read_xport",
}
_LEVELS = ("nominal", "ordinal", "scale")
_ICONV_NAMES = {"mac-roman": "macintosh", "mac-latin2": "mac-centraleurope", "utf-8-sig": "utf-8"}


class ReadStatReader(Reader):
    """Declared missing codes and Stata's .a to .z become NaN; labelled numbers stay numbers."""

    def __init__(self, path: Path, options: ReadOptions) -> None:
        self._path, self._format = path, formats.find_format(path)
        self._encoding = {"encoding": _iconv_name(name)} if (name := options.get("encoding")) else {}
        # A transport file does not state its rows, but it is made of whole records of 80 bytes.
        if self._format is formats.TRANSPORT and path.stat().st_size % 80:
            raise DataError(f"{path.name} is truncated. Copy or export it again.")
        self._long_strings = find_long_strings(path) if self._format is formats.STATA else None
        _, meta = self._call([], metadataonly=True)
        self._stored: list[str] = meta.column_names
        self._types: dict[str, str] = meta.readstat_variable_types
        self._displays: dict[str, str | None] = meta.original_variable_types
        self._rows: int | None = meta.number_rows
        self.names = tuple(map(clean_text, self._stored))
        self.variable_labels = {
            name: label for name, label in zip(self.names, meta.column_labels, strict=True) if label
        }
        self.value_labels: dict[str, dict[Any, str]] = {
            clean_text(name): _labels(labels, text=self._types[name] == "string")
            for name, labels in meta.variable_value_labels.items()
        }
        self.measurement_levels = {
            clean_text(name): level for name, level in meta.variable_measure.items() if level in _LEVELS
        }
        if self._format is formats.SPSS:
            with damage_reported(path, self._format.title):
                self.weight = weight_name(path, options.get("encoding") or meta.file_encoding)

    def _source(self, positions: Sequence[int], content: bytes | None) -> AbstractContextManager[object]:
        if content is not None:
            return BytesIO(content)
        if self._long_strings and self._long_strings.positions.isdisjoint(positions):
            return self._long_strings.hidden()
        return nullcontext(str(self._path))

    def _call(
        self, positions: Sequence[int], content: bytes | None = None, **arguments: Any
    ) -> tuple[pd.DataFrame, Any]:
        function = getattr(pyreadstat, _FUNCTIONS[self._format])
        mend = "Export it again" + (
            "; or, for a fault in its text, set encoding=." if self._format.options else "."
        )
        with (
            damage_reported(self._path, self._format.title, mend),
            self._source(positions, content) as source,
        ):
            frame, meta = function(source, disable_datetime_conversion=True, **self._encoding, **arguments)
        return frame, meta

    def estimated_rows(self) -> int:
        if self._rows is not None and self._rows >= 0:
            return self._rows
        return self._path.stat().st_size // (8 * max(len(self.names), 1))

    def read(self, positions: Sequence[int]) -> pd.DataFrame:
        return self._columns(positions)

    def pieces(self, positions: Sequence[int], rows: int) -> Iterator[pd.DataFrame]:
        if self._format is formats.STATA:
            for start in range(0, self.estimated_rows(), rows):
                yield self._columns(positions, row_offset=start, row_limit=rows)
        elif self._format is formats.SPSS:
            with damage_reported(self._path, self._format.title):
                for content in small_files(self._path):
                    yield self._columns(positions, content=content)
        else:
            yield self.read(positions)

    def _columns(self, positions: Sequence[int], **arguments: Any) -> pd.DataFrame:
        stored = [self._stored[position] for position in positions]
        frame, _ = self._call(positions, usecols=stored, **arguments)
        return pd.DataFrame({name: self._tidy(frame[name], name) for name in stored})

    def _tidy(self, column: "pd.Series[Any]", name: str) -> Any:
        if self._types[name] == "string":
            return column.map(lambda text: clean_text(text) or None, na_action="ignore")
        numbers, display = column.to_numpy(dtype=float, na_value=float("nan")), self._displays[name] or ""
        if calendar := calendar_of(self._format, display):
            return calendar.dates(numbers, f"{self._path.name}: {name!r}")
        if periods := period_labels(numbers, display):
            self.value_labels[clean_text(name)] = periods | self.value_labels.get(clean_text(name), {})
        return numbers


def _iconv_name(encoding: str) -> str:
    """ReadStat takes iconv's names of encodings, which differ from Python's."""
    name = codecs.lookup(encoding).name.replace("_", "-").replace("iso8859", "iso-8859")
    return _ICONV_NAMES.get(name, name).upper()


def _labels(labels: dict[Any, str], *, text: bool) -> dict[Any, str]:
    """Keep the labels of real values; those of .a to .z have text keys in a numeric column."""
    return {
        clean_text(value) if text else value: clean_text(label)
        for value, label in labels.items()
        if isinstance(value, str) == text
    }


open_reader = ReadStatReader
