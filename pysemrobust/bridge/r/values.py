"""Values bound for R, in forms that can be handed over as objects or written to files."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from pysemrobust.core.arrays import Floats


@dataclass(frozen=True, eq=False)
class Factor:
    """An ordered factor. `codes` index `levels` from 1, and are NaN where missing."""

    codes: Floats
    levels: tuple[str, ...]

    @classmethod
    def of(cls, texts: Sequence[str | None]) -> "Factor":
        """Texts coded in the order in which they first appear."""
        places: dict[str, int] = {}
        codes = [np.nan if text is None else places.setdefault(text, len(places) + 1) for text in texts]
        return cls(np.array(codes, dtype=float), tuple(places))


#: NaN and None are R's NA.
Column: TypeAlias = Floats | Sequence[str | None] | Factor


@dataclass(frozen=True, eq=False)
class Frame:
    columns: Mapping[str, Column]


@dataclass(frozen=True, eq=False)
class Array:
    """A vector or a matrix, with the same `names`, if any, along each side."""

    values: Floats
    names: tuple[str, ...] = ()


#: A tuple is a character vector, a list an unnamed list, and a mapping a named one.
Value: TypeAlias = (
    "bool | float | str | tuple[str, ...] | Frame | Array | list[Value] | Mapping[str, Value] | None"
)


def storable(text: str) -> str:
    """The text without what an R string cannot hold: NUL, and half of a surrogate pair."""
    return text.encode("utf-8", "backslashreplace").decode().replace("\0", "\\0")
