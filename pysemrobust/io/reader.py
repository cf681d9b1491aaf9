"""What every kind of data source provides."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any

import pandas as pd

from pysemrobust.errors import DataError, SemError, suggest
from pysemrobust.io.names import syntactic_name

#: How ReadStat reports text that it cannot decode.
_BAD_TEXT = re.compile(r"requested encoding|character set")


class Reader(ABC):
    """A table whose columns are asked for by position. A reader holds no open file."""

    names: tuple[str, ...]
    value_labels: Mapping[str, Mapping[Any, str]] = {}
    variable_labels: Mapping[str, str] = {}
    measurement_levels: Mapping[str, str] = {}
    """By column, "nominal", "ordinal" or "scale", where the file says."""
    weight: str | None = None
    """The column that the file was saved as weighted by."""
    identifiers: frozenset[int] = frozenset()
    """The positions of the columns that are known to tell rows apart, and not to measure."""

    @abstractmethod
    def read(self, positions: Sequence[int]) -> pd.DataFrame:
        """Return these columns, in this order, under any names."""

    @abstractmethod
    def estimated_rows(self) -> int:
        """Return the number of rows, or a cheap estimate of it."""

    def pieces(self, positions: Sequence[int], rows: int) -> Iterator[pd.DataFrame]:
        """Yield `read(positions)` in pieces; a reader that streams bounds their size, aiming at `rows`."""
        yield self.read(positions)

    def mend_for(self, name: str) -> str:
        """Return a sentence on what to do about a column that is not there, after a space."""
        shown = ", ".join(repr(known[:30]) for known in self.names[:8])
        listing = f" Its columns are {shown}{', ...' if len(self.names) > 8 else '.'}" if shown else ""
        mend = suggest(name, self.names)
        for known in self.names:
            meant = repr(known) in mend or known.split()[:1] == [name]
            if meant and " " in known.strip():
                return f" Did you mean {known!r}? In a model, write it as {syntactic_name(known)}."
        return mend or listing


def optional_library(module: str, path: Path) -> Any:
    """Import a library that is not in the base install, or say how to get it."""
    try:
        return import_module(module)
    except ImportError as cause:
        raise DataError(
            f"Reading {path.name} needs {module.partition('.')[0]}. In your clone of pysemrobust, run: "
            'pip install ".[files]"'
        ) from cause


@contextmanager
def damage_reported(path: Path, kind: str, mend: str = "Copy or export it again.") -> Iterator[None]:
    """Turn a library's failure on a file, which may be of any type, into a DataError."""
    try:
        yield
    except (SemError, Warning, MemoryError):
        raise
    except Exception as cause:
        reason = (str(cause).strip() or type(cause).__name__).splitlines()[0][:120].rstrip(".")
        if isinstance(cause, UnicodeError) or _BAD_TEXT.search(reason):
            raise DataError(
                f"The text in {path.name} is not in the encoding tried ({reason}). "
                "Name the right one, as in encoding='cp1252'."
            ) from cause
        raise DataError(
            f"{path.name} cannot be read as {kind}, and may be truncated or damaged ({reason}). {mend}"
        ) from cause
