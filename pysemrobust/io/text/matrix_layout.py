"""Which cells of a printed matrix are names, which the matrix, and which its means, SDs and N."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest

from pysemrobust.errors import DataError, OptionError
from pysemrobust.io.text.cells import is_missing, is_number
from pysemrobust.io.text.layout import Row

_STATISTICS = {
    "sd": "sd sds s std stdev stddev stddeviation standarddeviation standarddeviations",
    "mean": "m mean means average",
    "n": "n nobs obs count samplesize nvector nscalar nmatrix",
    "unused": "α alpha cronbachsalpha ω omega min max range skew skewness kurtosis",
}
_KINDS = {word: kind for kind, words in _STATISTICS.items() for word in words.split()}
_TYPED_HEADERS = (("rowtype_", "varname_"), ("_type_", "_name_"))
_NUMBERING = re.compile(r"^\(?\d+[.)]?\s+")
_SAMPLE_SIZE = re.compile(r"(?:note[.:]?\s*)?n\s*=\s*(\d+)\.?", re.IGNORECASE)


@dataclass(frozen=True)
class Printed:
    """A matrix as text. Its rows may be short, and its cells blank."""

    names: list[str]
    rows: list[Row]
    statistics: list[tuple[str, Row]]
    """Rows or columns of the kinds "sd", "mean" and "n"."""
    columns: list[str] | None = None
    """The order of the columns, where they have names of their own."""


@dataclass(frozen=True)
class _Line:
    number: int
    label: str
    cells: list[str]


def is_blank(cell: str) -> bool:
    """Tell whether a cell holds nothing, or the dash that tables print for a correlation of 1."""
    return is_missing(cell) or not cell.strip("-–—−")


def bare(cell: str) -> str:
    """Return a cell without its marks of significance, and with an E for Fortran's D in 0.1D+02."""
    return re.sub(r"(?<=\d)D(?=[-+]\d)", "E", cell.rstrip("*† "))


def take_apart(rows: Sequence[Row], file: str, names: Sequence[str] | None, *, skipped: bool) -> Printed:
    """Sort trimmed rows into the parts of a matrix. `skipped` says that skip_rows= was given."""
    for index, (_, cells) in enumerate(rows):
        for keys in _TYPED_HEADERS:
            if set(keys) <= {cell.lower() for cell in cells} and not names:
                return _typed_rows(rows[index:], keys, file)
    rows = _names_first(rows)
    valued = [index for index, (_, cells) in enumerate(rows) if _has_values(cells)]
    if valued and _is_numbered(rows[valued[0]][1]):
        valued.pop(0)
    if not valued:
        raise DataError(f"{file} holds no matrix: no row is made of numbers.")
    if (
        (first := valued[0] - 1) > 0
        and len(rows[first][1]) > 1
        and _heads_a_column(rows[first], rows[first - 1])
    ):
        valued.insert(0, first)  # The first variable's row, in which a fault hides the numbers.
    above, lines = list(rows[: valued[0]]), [_split(row) for row in rows[valued[0] : valued[-1] + 1]]
    alone = above.pop() if above and sum(map(bool, above[-1][1])) == 1 else None
    header = [cell for cell in above[-1][1] if cell] if above and sum(map(bool, above[-1][1])) > 1 else []
    if alone and (_split(alone).label in header or _is_numbered(header)):
        lines.insert(0, _split(alone))
    elif alone and not header and not skipped and lines[0].label and len(lines[0].cells) == 1:
        _refuse_absent_diagonal(alone, lines, file)
    if names and (header or any(line.label and not _kind(line.label) for line in lines)):
        raise OptionError(f"{file} seems to name its variables. Leave column_names= out, or set skip_rows=.")
    _refuse_words_among_values(rows[valued[0] : valued[-1] + 1], lines, header, file)
    printed = _sort(lines, list(names or header), file)
    for number, cells in [*rows[: valued[0]], *rows[valued[-1] + 1 :]]:
        if size := _SAMPLE_SIZE.fullmatch(" ".join(cells).strip()):
            printed.statistics.append(("n", (number, [size[1]])))
    return printed


def _names_first(rows: Sequence[Row]) -> Sequence[Row]:
    """Where a column repeats the names of a header, put it first, and drop other columns of text."""
    for top, (line, header) in enumerate(rows[:20]):
        names = {cell for cell in header if cell and not is_number(cell)}
        body = [(number, cells) for number, cells in rows[top + 1 :] if names.intersection(cells)]
        columns = list(zip_longest(header, *(cells for _, cells in body), fillvalue=""))
        named = [at for at, (_, *cells) in enumerate(columns) if len(names.intersection(cells)) > 1]
        # Where a heading is a row's name too, the columns are out of line, as in R's printed matrices.
        if len(named) != 1 or columns[named[0]][0] in columns[named[0]][1:]:
            continue
        kept = named + [
            at
            for at, (heading, *cells) in enumerate(columns)
            if at != named[0] and (heading in columns[named[0]][1:] or any(map(_is_numeral, cells)))
        ]
        if kept == list(range(len(columns))) or (named[0] == 1 and kept[1:2] == [0] and not header[0]):
            break
        moved = [(n, [cells[at] if at < len(cells) else "" for at in kept]) for n, cells in rows[top:]]
        # A note such as "N = 301" is one cell, which stays as it is.
        moved = [
            old if sum(map(bool, old[1])) < 2 else new for old, new in zip(rows[top:], moved, strict=True)
        ]
        return [*rows[:top], (line, ["", *moved[0][1][1:]]), *(row for row in moved[1:] if any(row[1]))]
    return rows


def _heads_a_column(row: Row, header: Row) -> bool:
    return bool(row[1][0]) and row[1][0] in header[1][1:]


def _is_numeral(cell: str) -> bool:
    return is_number(bare(cell))


def _kind(label: str) -> str | None:
    return _KINDS.get(re.sub(r"[\W_]", "", label.lower()))


def _is_value(cell: str) -> bool:
    return _is_numeral(cell) or is_blank(cell)


def _split(row: Row) -> _Line:
    """Part a row's label, which may be numbered or of several words, from its values."""
    number, cells = row
    start = next(index for index, cell in enumerate(cells) if cell)
    numbered = cells[start].rstrip(".").isdigit() and not all(map(_is_value, cells[start + 1 : start + 2]))
    # A variable may be called NA, for negative affect.
    end = start + (numbered or cells[start].isalpha())
    while end < len(cells) and re.search(r"[^\W\d]", cells[end]) and not _is_value(cells[end]):
        end += 1
    if end == start:
        return _Line(number, "", cells)
    return _Line(number, _NUMBERING.sub("", " ".join(cells[start:end])).rstrip(":"), cells[end:])


def _has_values(cells: list[str]) -> bool:
    line = _split((0, cells))
    values = [cell for cell in line.cells if cell]
    if values and len(line.label.split()) > 1 and not _kind(line.label) and cells[0] != line.label:
        return _NUMBERING.match(" ".join(cells)) is not None  # Else a title that ends in a number.
    return 2 * sum(map(_is_value, values)) > len(values) and not all(cell.isalpha() for cell in values)


def _is_numbered(cells: list[str]) -> bool:
    """Tell a header that numbers the variables: 1, 2, 3."""
    numbers = [cell.strip("().") for cell in cells if is_number(cell.strip("()"))]
    return len(numbers) > 1 and numbers == [str(place + 1) for place in range(len(numbers))]


def _refuse_absent_diagonal(alone: Row, lines: list[_Line], file: str) -> None:
    """A lone word may be a title, or the first variable of a triangle that has no diagonal."""
    last = (bare(line.cells[-1]) for line in lines if line.cells and not _kind(line.label))
    if all(re.match(r"[-−]?0?[.,]\d", cell) for cell in last):
        raise DataError(
            f"{file}, line {alone[0]}: is {_split(alone).label!r} a title or a variable? "
            f"Write the matrix with its diagonal, or set skip_rows={alone[0]} for a title."
        )


def _refuse_words_among_values(rows: Sequence[Row], lines: list[_Line], header: list[str], file: str) -> None:
    """A word in place of a row's first value must not pass for more of the row's name."""
    labels = {line.number: line.label for line in lines}
    if set(labels.values()) & set(header):
        for number, cells in rows:
            if cells[0] in header and labels[number] not in header and len(cells) > 1:
                raise DataError(
                    f"{file}, line {number}: {cells[1]!r} cannot be read as a number. Correct it."
                )


def _sort(lines: list[_Line], header: list[str], file: str) -> Printed:
    width = max(sum(map(bool, line.cells)) for line in lines)
    # M and N are common names of variables too: those are in the header, or needed to make a square.
    lacking = 0 if header else width - sum(not _kind(line.label) for line in lines)
    variables: list[_Line] = []
    statistics: list[tuple[str, Row]] = []
    for line in lines:
        kind = _kind(line.label)
        named = line.label in header or (lacking > 0 and len(line.label) == 1)
        if kind and not (named and all(line.label != other.label for other in variables)):
            statistics.append((kind, (line.number, [cell for cell in line.cells if cell])))
        else:
            lacking -= bool(kind)
            variables.append(line)
    if not variables:
        raise DataError(f"{file} holds no matrix beside its means and standard deviations.")
    labels = [line.label for line in variables]
    rows = [(line.number, line.cells) for line in variables]
    if not any(labels):
        rows = _without_row_numbers(rows, len(header))
    if len(header) > len(rows) or _is_numbered(header):
        header, rows, columns = _without_statistics(header, labels, rows)
        statistics += columns
    if all(labels):
        return Printed(labels, rows, statistics, header if set(header) & set(labels) else None)
    if any(labels):
        raise DataError(f"{file}, line {rows[labels.index('')][0]}: this row has no name, and others do.")
    if not header or _is_numbered(header):
        raise DataError(f"{file} does not name its variables. Give the names with column_names=.")
    return Printed(header, _unwrapped(rows, len(header)), statistics)


def _unwrapped(rows: list[Row], size: int) -> list[Row]:
    """Restore the rows of a lower triangle that runs on over the lines, as LISREL and Mplus save it."""
    values = [(number, cell) for number, cells in rows for cell in cells]
    lengths = [len(cells) for _, cells in rows]
    # An upper triangle, and the top half of a whole matrix, have as many values.
    other = lengths == list(range(size, 0, -1)) or set(lengths) == {size}
    if other or len(values) != size * (size + 1) // 2 or not all(cell for _, cell in values):
        return rows
    runs = [values[row * (row + 1) // 2 :][: row + 1] for row in range(size)]
    return [(run[0][0], [cell for _, cell in run]) for run in runs]


def _without_row_numbers(rows: list[Row], names: int) -> list[Row]:
    first = [cells[0] for _, cells in rows]
    numbers = [str(place) for place in range(len(rows) + 1)]
    if max(len(cells) for _, cells in rows) == names + 1 and first in (numbers[1:], numbers[:-1]):
        return [(number, cells[1:]) for number, cells in rows]
    while all(cells and not cells[0] for _, cells in rows):
        rows = [(number, cells[1:]) for number, cells in rows]
    return rows


def _without_statistics(
    header: list[str], labels: list[str], rows: list[Row]
) -> tuple[list[str], list[Row], list[tuple[str, Row]]]:
    """Take the columns of statistics off both ends, and the heading of the names off the header."""
    if all(labels) and not (header[0] in labels or _kind(header[0]) or is_number(header[0].strip("()"))):
        header = header[1:]
    statistics: list[tuple[str, Row]] = []
    for end, rest in ((0, slice(1, None)), (-1, slice(None, -1))):
        while (
            header
            and (kind := _kind(header[end]))
            and (header[end] not in labels or header.count(header[end]) > 1)
        ):
            statistics.append((kind, (rows[0][0], [cells[end] for _, cells in rows if cells])))
            header, rows = header[rest], [(number, cells[rest]) for number, cells in rows]
    return header, rows, statistics


def _typed_rows(rows: Sequence[Row], keys: tuple[str, str], file: str) -> Printed:
    """Read SPSS's and SAS's layout, in which a column says what each row is."""
    header = rows[0][1]
    kind_at, name_at = ([cell.lower() for cell in header].index(key) for key in keys)
    start = max(kind_at, name_at) + 1
    if start > 2:
        raise DataError(f"{file} has a matrix for each group. Save each in a file of its own.")
    names = header[start:]
    spelling = {name.lower(): name for name in names}
    matrices: dict[str, list[tuple[str, Row]]] = {"COV": [], "CORR": []}
    statistics: list[tuple[str, Row]] = []
    for number, cells in rows[1:]:
        padded = [*cells, "", ""]
        kind, name = padded[kind_at].upper(), spelling.get(padded[name_at].lower(), "")
        values = cells[start:] if name or is_blank(padded[name_at]) else cells[1:]
        if kind in matrices:
            matrices[kind].append((name, (number, values)))
        elif statistic := _kind(kind):
            statistics.append((statistic, (number, values)))
        else:
            raise DataError(f"{file}, line {number}: rows of type {kind!r} cannot be used. Take them out.")
    matrix = matrices["COV"] or matrices["CORR"]
    if not matrix:
        raise DataError(f"{file} has no rows of type COV or CORR.")
    labels = [name for name, _ in matrix]
    return Printed(labels if all(labels) else names, [row for _, row in matrix], statistics, names)
