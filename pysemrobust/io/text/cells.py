"""From the text of cells to numbers, logical values or words."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.api.extensions import ExtensionArray

from pysemrobust.errors import DataError, DataWarning, Note, issue
from pysemrobust.io.missing_codes import Codes
from pysemrobust.io.names import clean_text

Kind = Literal["empty", "number", "logical", "text"]
Column = NDArray[np.float64] | NDArray[np.object_] | ExtensionArray

# Among words, "None" and "n/a" may be answers; among numbers they cannot be.
NO_WORD = frozenset(["", ".", "NA", "NaN", "nan", "<NA>", "#N/A", "#NULL!"])
_NO_NUMBER = frozenset(
    [
        *map(str.lower, NO_WORD),
        "n/a",
        "n.a.",
        "null",
        "none",
        *(f".{c}" for c in "abcdefghijklmnopqrstuvwxyz"),
    ]
)
_ENOUGH_VOTES = 200
#: Two different options of a question that allows several, or the two parts of an identifier.
_PAIR = re.compile(r"([12]?\d)(?<!^0)[.,](?!\1$|0)[12]?\d")
_ANSWER_LIST = re.compile(r"\d+(,\d{1,2}){2,}")
_LOGICAL = {"true": True, "false": False}
_SPACES = " '’\u00a0\u202f"
# A typeset minus, and the full-width digits and signs of East Asian keyboards.
_TO_ASCII = {ord("−"): "-"} | {ord(plain) + 0xFEE0: plain for plain in "0123456789+-.,"}
_OTHER_MARK = {".": ",", ",": "."}
_PLAIN = {mark: re.compile(rf"[-+]?(\d+[{mark}]?|\d*[{mark}]\d+)([eE][-+]?\d+)?") for mark in ".,"}
_INFINITE = re.compile(r"[-+]?inf(inity)?", re.IGNORECASE)
_ACCOUNTING = re.compile(r"\(([\d.,][^()]*)\)|([\d.,].*)-")
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{other}{_SPACES}]\d{{3}})+([{mark}]\d+)?")
    for mark, other in _OTHER_MARK.items()
}


@dataclass(frozen=True)
class Notation:
    """How a file writes numbers: its decimal mark (None if it is unknown), and thousands marks."""

    decimal: str | None = None
    thousands: bool = False
    doubtful: bool = False
    """Whether a number that does not suit this notation casts doubt on it."""
    expected: bool = True
    """Whether the decimal mark is the usual one for the file's delimiter."""

    def number(self, cell: str) -> float | None:
        """Return the number that a trimmed cell spells, or None."""
        mark = self.decimal or "."
        cell = _ascii(cell)
        if self.thousands and _GROUPED[mark].fullmatch(cell):
            cell = re.sub(f"[{_OTHER_MARK[mark]}{_SPACES}]", "", cell)
        if self.decimal != "." and not self.thousands and "." in cell:
            # Beside decimal commas, 2.5 still has one meaning, and 1.234 has two.
            return float(cell) if _PLAIN["."].fullmatch(cell) and not _GROUPED[","].fullmatch(cell) else None
        if _PLAIN[mark].fullmatch(cell) or _INFINITE.fullmatch(cell):
            return float(cell.replace(",", "."))
        return None


def find_notation(rows: Iterable[Sequence[str]], decimal: str | None, delimiter: str | None) -> Notation:
    """Return the given notation, or the one shown by the first cells that can be read in one way only."""
    if decimal is not None:
        return Notation(decimal, thousands=True)
    firm, weak = _votes(rows)
    if delimiter == "," and (firm[","] or weak[","]):
        return Notation(".") if firm["."] or weak["."] else Notation(",", doubtful=True)
    if firm:
        mark = max(".,", key=firm.__getitem__)
        return Notation(
            mark, thousands=len(firm) == 1, expected=(delimiter, mark) in ((",", "."), (";", ","))
        )
    # Semicolons come from the countries where 1.234 is more than a thousand.
    if weak:
        mark = max(",." if delimiter == ";" else ".,", key=weak.__contains__)
        return Notation(mark, thousands=delimiter == ",", doubtful=True)
    return Notation(None if delimiter == ";" else ".", doubtful=True)


def _votes(rows: Iterable[Sequence[str]]) -> tuple[Counter[str], Counter[str]]:
    """Count the cells that show each decimal mark, apart for the columns that may not hold numbers.

    Those hold only pairs like 1,2. They must not make 4.667, in another column, a thousand and more.
    """
    votes: list[tuple[int, str]] = []
    firm, lists = set(), set()
    marked = ((at, c.strip()) for row in rows if has_marks(row) for at, c in enumerate(row) if has_marks([c]))
    for field, cell in marked:
        point, comma = _spells(cell, "."), _spells(cell, ",")
        if _ANSWER_LIST.fullmatch(cell):
            lists.add(field)
        elif (point or comma) and not _PAIR.fullmatch(cell):
            firm.add(field)
        if point != comma:
            votes.append((field, "." if point else ","))
            if len(votes) == _ENOUGH_VOTES:
                break
    return (
        Counter(mark for field, mark in votes if field in firm - lists),
        Counter(mark for field, mark in votes if field not in firm | lists),
    )


def has_marks(cells: Sequence[str]) -> bool:
    """Tell whether the reading of any cell may depend on the notation."""
    joined = "".join(cells)
    return "." in joined or "," in joined


def _ascii(cell: str) -> str:
    return cell if cell.isascii() else cell.translate(_TO_ASCII)


def _spells(cell: str, mark: str) -> bool:
    return bool(_PLAIN[mark].fullmatch(cell) or _GROUPED[mark].fullmatch(cell))


def is_number(cell: str) -> bool:
    """Tell whether a cell is a number in either notation."""
    cell = _ascii(cell.strip())
    return _spells(cell, ".") or _spells(cell, ",")


def is_missing(cell: str) -> bool:
    """Tell whether a cell among numbers marks a missing value."""
    return cell.strip().lower() in _NO_NUMBER


def convert(cells: Sequence[str], name: str, notation: Notation, codes: Codes) -> tuple[Kind, Column]:
    """Return the narrowest kind that holds all the cells of column `name`, with their values."""
    numbers = _plain_numbers(cells, notation)
    if numbers is None:
        distinct = {cell: clean_text(cell) for cell in dict.fromkeys(cells)}
        present = {c: text for c, text in distinct.items() if not (is_missing(text) or text in codes.words)}
        if present and all(text.lower() in _LOGICAL for text in present.values()):
            return "logical", pd.array([_LOGICAL.get(present.get(c, "").lower()) for c in cells], "boolean")
        values = _numbers(present, name, notation)
        if values is None:
            return "text", words(cells, codes)
        numbers = np.array([values.get(cell, np.nan) for cell in cells], dtype=float)
    if any(cells[row].strip().isdigit() for row in np.flatnonzero(numbers >= 2**53).tolist()):
        # Such long identifiers would collide as doubles.
        return "text", words(cells, codes)
    return "empty" if np.isnan(numbers).all() else "number", numbers


def may_be_numbering(numbers: NDArray[np.float64]) -> bool:
    """Tell whether numbers could be identifiers like 1.1, 1.2, ..., 1.10, whose second part counts from 1."""
    with np.errstate(invalid="ignore"):
        parts = numbers % 1 * 1000
        return not ((numbers < 1) | (parts < 99.5) | (abs(parts - parts.round()) > 1e-3)).any()


def spelt_twice(cells: Iterable[str]) -> tuple[str, str] | None:
    """Return two cells that differ only in zeros after their last decimal, like 1.1 and 1.10."""
    first: dict[str, str] = {}
    for cell in sorted({cell.strip() for cell in cells}):
        match = re.fullmatch(r"(\d+[.,]\d*[1-9])0*", cell)
        if match and first.setdefault(match[1], cell) != cell:
            return first[match[1]], cell
    return None


def words(cells: Sequence[str], codes: Codes) -> NDArray[np.object_]:
    """Return the cells as trimmed text, with None where a value is missing."""
    distinct = {cell: clean_text(cell) for cell in set(cells)}
    kept = {cell: text for cell, text in distinct.items() if text not in NO_WORD and text not in codes.words}
    return np.array(list(map(kept.get, cells)), dtype=object)


def _plain_numbers(cells: Sequence[str], notation: Notation) -> NDArray[np.float64] | None:
    """Convert the usual column at speed, or return None."""
    joined = "\0".join(cells)
    if "_" in joined:  # Python alone takes 1_000 for a number.
        return None
    if notation.decimal != "." and "." in joined:
        return None
    if notation.decimal == ",":
        if joined.count("\0") >= len(cells):
            return None
        cells = joined.replace(",", ".").split("\0")
    try:
        return np.fromiter(map(float, cells), float, len(cells))
    except ValueError:
        try:
            return np.array([np.nan if cell in NO_WORD else float(cell) for cell in cells])
        except ValueError:
            return None


def _numbers(present: dict[str, str], name: str, notation: Notation) -> dict[str, float] | None:
    values = {}
    for cell, text in _with_minus_signs(present).items():
        number = notation.number(text)
        if number is not None:
            values[cell] = number
        elif notation.doubtful and not _PAIR.fullmatch(text) and all(map(is_number, present.values())):
            raise DataError(
                f"Column {name!r} holds {text!r}, and the file does not show its decimal mark. "
                "Set decimal=',' or decimal='.'."
            )
        else:
            return None
    marked = [text for text in present.values() if has_marks([text])]
    two_ways = marked and all(_spells(text, ".") and _spells(text, ",") for text in marked)
    if (
        two_ways
        and notation.thousands
        and not notation.expected
        and _OTHER_MARK[notation.decimal or "."] in marked[0]
    ):
        text = (
            f"In {name!r}, {marked[0]} was read as {notation.number(marked[0]):.10g}, since other numbers "
            f"have the decimal mark {notation.decimal!r}. Set decimal= to confirm or change that."
        )
        issue([Note(text, DataWarning)])
    return values


def _with_minus_signs(present: dict[str, str]) -> dict[str, str]:
    """Respell accountants' (1.5) and 1.5-, in a column that has plain numbers and no leading minus."""
    found = {cell: match for cell, text in present.items() if (match := _ACCOUNTING.fullmatch(text))}
    # Whole numbers alone could be school grades, like 2-, or doubtful answers, like (3).
    amounts = has_marks(list(found)) and len(found) < len(present)
    if not amounts or any(text.startswith(("-", "−")) for text in present.values()):
        return present
    return present | {cell: "-" + (match[1] or match[2]) for cell, match in found.items()}
