"""Reading a covariance or correlation matrix, with its standard deviations, means and sample size."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Unpack

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pysemrobust.errors import DataError, DataWarning, Note, issue
from pysemrobust.io import formats
from pysemrobust.io.names import clean_text
from pysemrobust.io.options import ReadOptions, given_options, refuse_others
from pysemrobust.io.paths import readable_file
from pysemrobust.io.text.cells import Notation, find_notation, is_number
from pysemrobust.io.text.delimited import DelimitedText
from pysemrobust.io.text.layout import Row
from pysemrobust.io.text.matrix_layout import Printed, bare, is_blank, take_apart
from pysemrobust.io.text.spreadsheet import Sheet, spell

_OPTIONS = ("encoding", "delimiter", "decimal", "sheet", "table", "skip_rows", "skip_footer", "column_names")
_TITLES = {"sd": "standard deviations", "mean": "means"}

Array = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Moments:
    """Sample moments: the arguments `sample_cov`, `sample_mean` and `sample_nobs` of a fit."""

    cov: pd.DataFrame
    mean: "pd.Series[float] | None" = None
    nobs: int | None = None


def read_moments(path: str | os.PathLike[str], **read_options: Unpack[ReadOptions]) -> Moments:
    """Read a covariance or correlation matrix, whole or a triangle, from any kind of data file.

    Rows or columns named SD, mean and N are taken too, and so is SPSS's ROWTYPE_ layout. Correlations
    are turned into covariances with the standard deviations.

    Args:
        path: The file, which holds one group.
        **read_options: Those of `read_data`, except `na_values` and `pad_rows`.

    Returns:
        The `cov`, `mean` and `nobs` that a fit takes as `sample_cov`, `sample_mean` and `sample_nobs`.
        The last two are None if the file does not give them.

    Raises:
        DataError: If the file holds no such matrix, or its parts disagree.

    Examples:
        >>> import pathlib, tempfile
        >>> import pysemrobust as psr
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "table.csv")
        ...     _ = path.write_text("name,SD,x,y\\nx,2,1\\ny,3,.5,1\\nN = 120\\n")
        ...     moments = psr.read_moments(path)
        >>> moments.cov.to_numpy().tolist(), moments.nobs
        ([[4.0, 3.0], [3.0, 9.0]], 120)
    """
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"read_moments takes the path of a file, not {type(path).__name__}.")
    options = given_options(read_options)
    refuse_others(options, _OPTIONS, "a matrix")
    file = readable_file(path, DataError)
    stored, delimiter = _rows(file, options)
    rows = [(line, _trimmed(map(clean_text, cells))) for line, cells in stored]
    rows = [row for row in rows[: max(len(rows) - (options.get("skip_footer") or 0), 0)] if row[1]]
    printed = take_apart(rows, file.name, options.get("column_names"), skipped="skip_rows" in options)
    values = (list(map(bare, cells)) for _, cells in [*printed.rows, *dict(printed.statistics).values()])
    return _Builder(printed, find_notation(values, options.get("decimal"), delimiter), file.name).moments()


def _trimmed(cells: Iterable[str]) -> list[str]:
    kept = list(cells)
    while kept and not kept[-1]:
        kept.pop()
    return kept


def _rows(file: Path, options: ReadOptions) -> tuple[Iterable[Row], str | None]:
    """Return the cells of any kind of file as text, and the delimiter of a text file."""
    kind = formats.find_format(file)
    if kind in (formats.TEXT, formats.WORKBOOK):
        kind.check(file, options)
        grid = DelimitedText(file, options) if kind is formats.TEXT else Sheet(file, options)
        return grid.rows(), grid.delimiter
    reader = kind.open(file, options)
    frame = reader.read(range(len(reader.names))).set_axis(list(reader.names), axis=1)
    if not isinstance(frame.index, pd.RangeIndex):
        frame = frame.reset_index(allow_duplicates=True)
    cells = ([("" if pd.isna(value) else spell(value)) for value in row] for row in frame.itertuples(False))
    return enumerate([list(frame.columns), *cells]), None


@dataclass(frozen=True)
class _Builder:
    """Turns the parts of a printed matrix into numbers, and checks that they agree."""

    printed: Printed
    notation: Notation
    file: str

    def moments(self) -> Moments:
        names = self.printed.names
        cov = self._scaled(self._symmetric(self._square()), self._vector("sd"))
        mean = self._vector("mean")
        return Moments(
            pd.DataFrame(cov, index=names, columns=names),
            None if mean is None else pd.Series(mean, index=names),
            self._sample_size(),
        )

    def _numbers(self, row: Row) -> Array:
        line, cells = row
        numbers = [np.nan if is_blank(cell) else self.notation.number(bare(cell)) for cell in cells]
        for cell, number in zip(cells, numbers, strict=True):
            if number is None or np.isinf(number):
                mend = "Set decimal=',' or decimal='.'." if is_number(bare(cell)) else "Correct it."
                raise DataError(f"{self.file}, line {line}: {cell!r} cannot be read as a number. {mend}")
        return np.array(numbers, dtype=float)

    def _column_order(self) -> Sequence[int]:
        names, columns = self.printed.names, self.printed.columns or self.printed.names
        if repeated := [name for name in names if names.count(name) > 1][:1]:
            raise DataError(f"{self.file} names {repeated[0]!r} twice. It must hold one matrix, unbroken.")
        if columns == names[:-1]:  # A triangle without its diagonal needs no last column.
            columns = names
        if sorted(columns) != sorted(names):
            odd = ", ".join(map(repr, sorted(set(names) ^ set(columns))[:5])) or "a name occurs twice"
            raise DataError(f"The rows and columns of {self.file} differ ({odd}). Is the matrix complete?")
        return [columns.index(name) for name in names]

    def _square(self) -> Array:
        rows, size = [(line, _trimmed(cells)) for line, cells in self.printed.rows], len(self.printed.names)
        if len(rows) != size:
            raise DataError(
                f"{self.file} has {size} names and {len(rows)} rows, so it is no covariance or correlation "
                "matrix. Rows of statistics need a label: SD, mean or N."
            )
        order = self._column_order()
        upper = [len(cells) for _, cells in rows] == list(range(size, 0, -1))
        matrix = np.full((size, size), np.nan)
        for index, (line, cells) in enumerate(rows):
            if len(cells) > size:
                raise DataError(f"{self.file}, line {line}: {len(cells)} values, in a matrix of {size} rows.")
            start = index if upper else 0
            matrix[index, start : start + len(cells)] = self._numbers((line, cells))
        return matrix[:, order]

    def _pair(self, faults: NDArray[np.bool_]) -> str:
        return " and ".join(dict.fromkeys(self.printed.names[index] for index in np.argwhere(faults)[0]))

    def _symmetric(self, matrix: Array) -> Array:
        matrix = np.where(np.isnan(matrix), matrix.T, matrix)
        if np.isnan(np.diag(matrix)).all():
            np.fill_diagonal(matrix, 1)
        if np.isnan(matrix).any():
            raise DataError(f"{self.file} has no value for {self._pair(np.isnan(matrix))}. Fill it in.")
        if (np.diag(matrix) <= 0).any():
            raise DataError(
                f"{self.file}: the variance of {self._pair(np.diag(matrix) <= 0)} must be positive."
            )
        scale = np.outer(np.sqrt(np.diag(matrix)), np.sqrt(np.diag(matrix)))
        if not np.triu(matrix, 1).any():  # Some programs fill the unused triangle with zeros.
            matrix = matrix + np.tril(matrix, -1).T
        if (faults := abs(matrix - matrix.T) > 1e-6 * scale).any():
            raise DataError(
                f"{self.file} has two different values for {self._pair(faults)}. Keep only one triangle."
            )
        if (faults := abs(matrix) > (1 + 1e-6) * scale).any():
            raise DataError(f"{self.file}: the correlation of {self._pair(faults)} is beyond 1. Check it.")
        return (matrix + matrix.T) / 2

    def _vector(self, kind: str) -> Array | None:
        rows = [row for found, row in self.printed.statistics if found == kind]
        if not rows:
            return None
        values, size = self._numbers(rows[0]), len(self.printed.names)
        if len(rows) > 1 or len(values) != size or np.isnan(values).any():
            raise DataError(
                f"{self.file}, line {rows[-1][0]}: there must be one set of {size} {_TITLES[kind]}."
            )
        in_a_column = rows[0][0] == self.printed.rows[0][0]
        return values if in_a_column else values[self._column_order()]

    def _scaled(self, matrix: Array, sd: Array | None) -> Array:
        correlations = np.allclose(np.diag(matrix), 1, rtol=0, atol=1e-6)
        if sd is None:
            if correlations:
                self._warn(
                    "holds correlations and no standard deviations. Fitted as covariances, they can give "
                    "wrong standard errors and tests. Add a row named SD."
                )
            return matrix
        if (sd <= 0).any():
            raise DataError(f"{self.file}: the standard deviation of {self._pair(sd <= 0)} must be positive.")
        if correlations:
            return matrix * np.outer(sd, sd)
        if (faults := ~np.isclose(np.sqrt(np.diag(matrix)), sd, rtol=0.02, atol=0.005)).any():
            raise DataError(
                f"{self.file}: the diagonal for {self._pair(faults)} is neither 1 nor the square of its "
                "standard deviation. If it holds reliabilities, write 1 in their place."
            )
        return matrix

    def _sample_size(self) -> int | None:
        rows = (self._numbers(row) for kind, row in self.printed.statistics if kind == "n")
        sizes = sorted({float(size) for row in rows for size in row if not np.isnan(size)})
        if len(sizes) == 1 and sizes[0].is_integer() and sizes[0] > 0:
            return int(sizes[0])
        if sizes:
            self._warn(f"gives no single whole N (from {sizes[0]:g} to {sizes[-1]:g}). Set sample_nobs=.")
        return None

    def _warn(self, message: str) -> None:
        issue([Note(f"{self.file} {message}", DataWarning)])
