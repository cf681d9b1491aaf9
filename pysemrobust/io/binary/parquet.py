"""Parquet files, through pyarrow."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from pysemrobust.io.names import clean_text
from pysemrobust.io.options import ReadOptions
from pysemrobust.io.reader import Reader, damage_reported, optional_library


class ParquetReader(Reader):
    """Reads only the columns asked for. A pandas index that has a name is a column like any other."""

    def __init__(self, path: Path, options: ReadOptions) -> None:
        self._path = path
        with self._open() as file:
            self._stored: list[str] = file.schema_arrow.names
            self._rows: int = file.metadata.num_rows
        self.names = tuple(map(clean_text, self._stored))

    @contextmanager
    def _open(self) -> Iterator[Any]:
        parquet = optional_library("pyarrow.parquet", self._path)
        with (
            damage_reported(self._path, "a Parquet file"),
            self._path.open("rb") as stream,
            # With a buffer, a large row group is not loaded whole.
            parquet.ParquetFile(stream, buffer_size=1 << 18, pre_buffer=False) as file,
        ):
            yield file

    def estimated_rows(self) -> int:
        return self._rows

    def read(self, positions: Sequence[int]) -> pd.DataFrame:
        names = [self._stored[position] for position in positions]
        with self._open() as file:
            return _frame(file.read(names), names)

    def pieces(self, positions: Sequence[int], rows: int) -> Iterator[pd.DataFrame]:
        names = [self._stored[position] for position in positions]
        with self._open() as file:
            # Each row group has its own categories, so no batch may span two.
            for group in range(file.num_row_groups):
                for batch in file.iter_batches(rows, [group], names):
                    yield _frame(batch, names)


def _frame(table: Any, names: list[str]) -> pd.DataFrame:
    return pd.DataFrame({name: _series(table.column(name)) for name in names})


def _series(column: Any) -> Any:
    kind = str(column.type)
    if kind.startswith("decimal"):
        return column.to_pandas().astype(float)
    if kind in ("bool", "int64", "uint64"):
        nullable = {"bool": pd.BooleanDtype(), "int64": pd.Int64Dtype(), "uint64": pd.UInt64Dtype()}[kind]
        return column.to_pandas(types_mapper=lambda _: nullable)
    return column.to_pandas()


open_reader = ParquetReader
