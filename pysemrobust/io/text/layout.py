"""Where the names and the data stand in a sheet or a text file, among titles, notes and totals."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from pysemrobust.errors import DataError, DataWarning, DroppedRowsWarning, Note, OptionError, issue, listed
from pysemrobust.io.missing_codes import declared_codes
from pysemrobust.io.names import clean_text
from pysemrobust.io.options import ReadOptions
from pysemrobust.io.text.cells import is_missing, is_number

Row = tuple[int, list[str]]
"""A row that is not empty: its line number, and its cells."""

_HEADER_SEARCH = 60
#: The share of distinct cells at which a row of short names is preferred to longer texts below it.
_FEW_REPEATS = 0.6


@dataclass(frozen=True)
class Layout:
    """The shape of a table."""

    fields: tuple[str, ...]
    """A name for each field of a row; empty for row names and other unnamed fields."""
    last_header_line: int
    numeric: frozenset[int]
    """The fields that hold numbers in the first rows."""


def find_layout(head: Sequence[Row], file: str, options: ReadOptions) -> Layout:
    """Find the header among the first rows."""
    if not head:
        raise DataError(f"{file} is empty{' after skip_rows=' if options.get('skip_rows') else ''}.")
    codes = {word for codes in declared_codes(options.get("na_values")).values() for word in codes.words}
    body = [cells for _, cells in head[len(head) // 2 :]][:30]
    width = Counter(map(len, body)).most_common(1)[0][0]
    body = [cells for cells in body if len(cells) == width]
    numeric = frozenset(
        field for field, cells in enumerate(zip(*body, strict=True)) if _lean(cells, codes) > 0
    )
    if names := options.get("column_names"):
        return _named_layout(head, names, width, numeric, file)

    def lean(cells: list[str]) -> int:
        shifted = [""] * (len(cells) == width - 1 and any(row[-1].strip() for row in body)) + cells
        return _lean([cell for field, cell in enumerate(shifted) if field in numeric], codes)

    top = head[:_HEADER_SEARCH]
    wordy = {line for line, cells in top if len(cells) >= width - 1 and lean(cells) < 0}
    header = 0 if "skip_rows" in options else _header_index(top, wordy, body, numeric, file)
    end = header + 1
    while end < len(top) and top[end][0] in wordy:
        end += 1
    fields = _align([clean_text(cell) for cell in top[header][1]], head[end:], width, file)
    if end > header + 1:
        text = (
            f"{file}: {describe(top[header + 1 : end])} below the column names held text, not data, and "
            "was left out. If the names are there, set skip_rows=."
        )
        # Survey tools let two questions have one name.
        repeated = {name for name, count in Counter(fields).items() if name and count > 1}
        renamed = {at: f"{name}...{at + 1}" for at, name in enumerate(fields) if name in repeated}
        if renamed:
            fields = tuple(renamed.get(at, name) for at, name in enumerate(fields))
            text += f" Repeated names got their column's number: {listed(list(renamed.values()))}."
        issue([Note(text, DroppedRowsWarning)])
    return Layout(fields, top[end - 1][0], numeric)


def _lean(cells: Sequence[str], codes: set[str]) -> int:
    """Return the count of numbers less the count of words."""
    present = (cell for cell in cells if not is_missing(cell) and cell.strip() not in codes)
    return sum(1 if is_number(cell) else -1 for cell in present)


def _named_layout(
    head: Sequence[Row], names: Sequence[str], width: int, numeric: frozenset[int], file: str
) -> Layout:
    first = head[0][1]
    if numeric and all(f < len(first) and not (is_number(first[f]) or is_missing(first[f])) for f in numeric):
        raise OptionError(
            f"{file} starts with text, but column_names= is for data alone. Add skip_rows={head[0][0]}."
        )
    if len(names) > width or any(cell.strip() for cell in first[len(names) :]):
        raise OptionError(f"column_names= has {len(names)} names, but {file} has {width} columns.")
    return Layout(tuple(map(clean_text, names)), 0, numeric)


def _header_index(
    top: Sequence[Row], wordy: set[int], body: list[list[str]], numeric: frozenset[int], file: str
) -> int:
    """Choose the row with the most distinct words above columns of numbers."""
    used = sum(any(map(str.strip, cells)) for cells in zip(*body, strict=True))
    full = [index for index, (_, cells) in enumerate(top) if 2 * sum(bool(c.strip()) for c in cells) >= used]
    candidates = [index for index in full if top[index][0] in wordy]
    candidates = [
        index for index in candidates if not top[index][1][0].startswith(("# ", '{"'))
    ] or candidates
    if candidates:
        distinct = {index: {cell.strip() for cell in top[index][1]} - {""} for index in candidates}
        best = max(candidates, key=lambda index: len(distinct[index]))
        return best - 1 if _names_above_questions(top, best, distinct) else best
    index = next((index for index in full if len(top[index][1]) >= len(body[0]) - 1), 0)
    line, cells = top[index]
    if numeric and all(is_number(c) or is_missing(c) for field, c in enumerate(cells) if field in numeric):
        raise DataError(
            f"{file} seems to have no header: line {line} holds numbers. Give the names with "
            f"column_names=, or set skip_rows={line - 1} if those are the names."
        )
    return index


def _names_above_questions(top: Sequence[Row], index: int, distinct: dict[int, set[str]]) -> bool:
    """Tell whether a row holds question texts, under names of which some are repeated."""
    if index - 1 not in distinct:
        return False
    if index + 1 < len(top) and top[index + 1][1][0].startswith('{"ImportId"'):  # Qualtrics' third row.
        return True
    names, texts = distinct[index - 1], distinct[index]
    shorter = sum(" " in name for name in names) < sum(" " in text for text in texts) / 2
    return shorter and all(map(str.strip, top[index - 1][1])) and len(names) >= _FEW_REPEATS * len(texts)


def _align(names: list[str], data: Sequence[Row], width: int, file: str) -> tuple[str, ...]:
    """Allow for the row names that R's write.table leaves without a heading."""
    firsts = [cells[0].strip() for _, cells in data]
    short = len(names) == width - 1 and any(cells[-1].strip() for _, cells in data)
    if not short or len(set(firsts)) < len(firsts):
        return tuple(names)
    counting = all(map(str.isdecimal, firsts)) and firsts == sorted(firsts, key=float)
    if all(map(is_number, firsts)) and not counting:
        text = (
            f"{file} has one more column than names, so the first ({firsts[0]!r}, ...) was taken for R's row "
            "names. If it is data, the names are out of line: add the missing one to the header."
        )
        issue([Note(text, DataWarning)])
    return ("", *names)


def describe(rows: Sequence[Row]) -> str:
    """Name some adjacent rows by their lines and their first words."""
    start = next(cell.strip() for cell in rows[0][1] if cell.strip())[:30]
    lines = f"line {rows[0][0]}" if len(rows) == 1 else f"the part from line {rows[0][0]} to {rows[-1][0]}"
    return f"{lines} ({start!r})"
