"""The fast way through regular delimited text: lines are checked in bulk, and pandas parses the numbers."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from io import BytesIO
from itertools import repeat
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pysemrobust.io.text.cells import NO_WORD

BLANKS = " \t\n\f\0\x1a\xa0\u3000"
"""What an empty row may hold between its delimiters."""

# Before 3.1, pandas' default parser can miss the nearest double.
_EXACT: dict[str, Any] = (
    {"float_precision": "round_trip"} if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1) else {}
)


@dataclass(frozen=True)
class Block:
    """Rows of `width` cells each, one to a line, without quotes."""

    text: str
    delimiter: str
    rows: int
    width: int

    @cached_property
    def _cells(self) -> list[str]:
        return self.text.replace("\n", self.delimiter).split(self.delimiter)

    def cells(self, field: int) -> list[str]:
        """Return one column as text."""
        return self._cells[field :: self.width]

    def has_marks(self) -> bool:
        """Tell whether any cell may hold a decimal mark."""
        return any(mark in self.text for mark in ".," if mark != self.delimiter)

    def numbers(self, fields: Sequence[int], decimal: str | None) -> dict[int, NDArray[np.float64]]:
        """Return those of these columns that hold only simple numbers and the usual missing marks."""
        if (
            not fields
            or decimal in (None, self.delimiter)
            or "\0" in self.text
            or not self.delimiter.isascii()
        ):
            return {}
        try:
            frame = pd.read_csv(
                BytesIO(self.text.encode()),
                sep=self.delimiter,
                decimal=decimal or ".",
                header=None,
                usecols=list(fields),
                na_values=list(NO_WORD),
                keep_default_na=False,
                skip_blank_lines=False,
                low_memory=False,
                **_EXACT,
            )
        except OverflowError:  # An integer of hundreds of digits.
            return {}
        found = {field: frame[field].to_numpy(float) for field in fields if frame[field].dtype.kind in "if"}
        return {field: values for field, values in found.items() if not (abs(values) >= 2**53).any()}


def plain_block(lines: list[str], delimiter: str, width: int) -> Block | None:
    """Return these lines as a block, if each that is not empty splits plainly into `width` cells."""
    text = "".join(lines)
    if delimiter == " ":
        if not text.isascii():
            return None
        text = "\n".join(" ".join(line.split()) for line in lines)
    if '"' in text:
        parts = text.split('"')
        quoted, edged = "".join(parts[1::2]), f"\n{text}\n".replace(delimiter, "\n")
        whole_fields = 2 * edged.count('\n"') == 2 * edged.count('"\n') == len(parts) - 1
        if delimiter in quoted or "\n" in quoted or not whole_fields:
            return None
        text = "".join(parts)
    filler = BLANKS + delimiter
    filled = [line for line in text.split("\n") if line.strip(filler)]
    if set(map(str.count, filled, repeat(delimiter))) != {width - 1}:
        return None
    return Block("\n".join(filled), delimiter, len(filled), width)
