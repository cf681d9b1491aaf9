"""Hides a Stata file's long strings (strL) while other columns are read.

pyreadstat loads them all at every call, whichever rows and columns are asked for. For a file with free
text, reading in chunks would take quadratic time, and as much memory as the text.
"""

import io
import re
import struct
from dataclasses import dataclass
from pathlib import Path
from typing import Any

_HEADER = re.compile(rb"<stata_dta>.*?<byteorder>(LSF|MSF)</byteorder>.*?</header><map>(.{112})</map>", re.S)
_STRL = 32768
_NO_STRINGS = b"<strls></strls>"


@dataclass(frozen=True)
class LongStrings:
    """Which columns of a file are long strings, and where their text starts."""

    path: Path
    positions: frozenset[int]
    offset: int

    def hidden(self) -> io.BufferedReader:
        """Open the file as if it stored none."""
        return io.BufferedReader(_Overlay(self.path, self.offset, _NO_STRINGS), 1 << 16)


def find_long_strings(path: Path) -> LongStrings | None:
    """Return the long strings of a Stata file, if it stores any."""
    with path.open("rb") as stream:
        header = _HEADER.match(stream.read(1024))
        if header is None:
            return None
        order = "<" if header[1] == b"LSF" else ">"
        sections = struct.unpack(order + "14Q", header[2])
        types, names, strings = sections[2], sections[3], sections[10]
        if not types < names < strings < path.stat().st_size:
            return None
        stream.seek(strings)
        if stream.read(10) != b"<strls>GSO":
            return None
        stream.seek(types)
        codes = (
            stream.read(names - types).removeprefix(b"<variable_types>").removesuffix(b"</variable_types>")
        )
    kinds = struct.unpack_from(f"{order}{len(codes) // 2}H", codes)
    return LongStrings(path, frozenset(at for at, kind in enumerate(kinds) if kind == _STRL), strings)


class _Overlay(io.FileIO):
    """A file, opened for reading, that seems to hold `patch` at `offset`."""

    def __init__(self, path: Path, offset: int, patch: bytes) -> None:
        super().__init__(path)
        self._offset, self._patch = offset, patch

    def readinto(self, buffer: Any) -> int:
        start = self._offset - self.tell()
        count = super().readinto(buffer) or 0
        first, last = max(start, 0), min(start + len(self._patch), count)
        if first < last:
            buffer[first:last] = self._patch[first - start : last - start]
        return count
