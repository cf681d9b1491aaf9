"""Cuts an SPSS file into small ones, so that it can be read in bounded memory and linear time.

A compressed file can only be decoded from its start, so asking pyreadstat for rows by offset takes
quadratic time. Here the cases are expanded once, in order, and each run of them is put behind a copy of
the file's dictionary. pyreadstat still decodes every value, as it does for a whole file.
"""

import struct
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

_BLOCK = 1 << 20
_HEADER_SIZE = 176
_PADDING, _END, _LITERAL, _SPACES, _MISSING = 0, 252, 253, 254, 255


@dataclass(frozen=True)
class _Dictionary:
    content: bytes
    order: str
    """The byte order, as struct writes it."""
    compression: int
    cases: int
    """Negative if the file does not say."""
    bias: float
    case_size: int
    missing: bytes
    weight: bytes
    """The name of the variable that WEIGHT BY was set to, if any."""

    def with_cases(self, data: bytes) -> bytes:
        header = bytearray(self.content)
        header[:4] = b"$FL2"
        struct.pack_into(self.order + "i", header, 72, 0)
        struct.pack_into(self.order + "i", header, 80, len(data) // self.case_size)
        return bytes(header) + data


def small_files(path: Path) -> Iterator[bytes]:
    """Yield uncompressed SPSS files that together hold the cases of this one."""
    with path.open("rb") as stream:
        dictionary = _read_dictionary(stream)
        blocks = _inflated(stream, dictionary.order) if dictionary.compression == 2 else _blocks(stream)
        if dictionary.compression:
            blocks = _expanded(blocks, dictionary)
        size, stated = dictionary.case_size, dictionary.cases
        pending, done = b"", 0
        for block in blocks:
            pending += block
            cases = len(pending) // size if stated < 0 else min(len(pending) // size, stated - done)
            if cases:
                yield dictionary.with_cases(pending[: cases * size])
                pending, done = pending[cases * size :], done + cases
            if done == stated:
                return
        if done < stated or pending:
            raise ValueError(f"it ends after row {done}")


def weight_name(path: Path, encoding: str | None) -> str | None:
    """Return the variable that the file was saved as weighted by, which pyreadstat does not tell."""
    with path.open("rb") as stream:
        if not any(stream.read(_HEADER_SIZE)[76:80]):
            return None
        stream.seek(0)
        name = _read_dictionary(stream).weight
    try:
        return name.decode(encoding or "utf-8", "replace") or None
    except LookupError:
        return name.decode("latin-1") or None


def _read_dictionary(stream: BinaryIO) -> _Dictionary:
    header = stream.read(_HEADER_SIZE)
    order = "<" if struct.unpack_from("<i", header, 64)[0] in (2, 3) else ">"
    compression, weight_slot, cases, bias = struct.unpack_from(order + "iiid", header, 72)

    def integers(count: int) -> tuple[int, ...]:
        return struct.unpack(f"{order}{count}i", stream.read(4 * count))

    slots, missing = 0, struct.pack(order + "d", np.finfo(float).min)
    weight = b""
    while (record := integers(1)[0]) != 999:
        if record == 2:  # A variable, or eight more bytes of a string.
            slots += 1
            _, labelled, codes, *_ = integers(5)
            short_name = stream.read(8).rstrip()
            weight = short_name if slots == weight_slot else weight
            stream.read(-(-integers(1)[0] // 4) * 4 if labelled else 0)
            stream.read(8 * abs(codes))
        elif record == 3:  # Value labels.
            for _ in range(integers(1)[0]):
                stream.read((stream.read(9)[8] + 8) // 8 * 8 - 1)
        elif record in (4, 6):  # The variables that have those labels; lines of notes.
            stream.read(integers(1)[0] * (4 if record == 4 else 80))
        elif record == 7:  # An extension; the fourth gives the system-missing value.
            subtype, size, count = integers(3)
            content = stream.read(size * count)
            missing = content[:8] if subtype == 4 else missing
            if subtype == 13:  # The long names, as SHORT=Long.
                weight = dict(pair.partition(b"=")[::2] for pair in content.split(b"\t")).get(weight, weight)
        else:
            raise ValueError(f"unknown record {record}")
    length = stream.tell() + 4
    stream.seek(0)
    return _Dictionary(stream.read(length), order, compression, cases, bias, 8 * slots, missing, weight)


def _blocks(stream: BinaryIO) -> Iterator[bytes]:
    while block := stream.read(_BLOCK):
        yield block


def _inflated(stream: BinaryIO, order: str) -> Iterator[bytes]:
    """Yield the content of a .zsav file's zlib blocks, which its trailer lists."""
    _, trailer, length = struct.unpack(order + "3q", stream.read(24))
    for entry in range(trailer + 24, trailer + length, 24):
        stream.seek(entry)
        _, start, _, size = struct.unpack(order + "qqii", stream.read(24))
        stream.seek(start)
        content = zlib.decompress(stream.read(size))
        yield from (content[at : at + _BLOCK] for at in range(0, len(content), _BLOCK))


def _expanded(blocks: Iterable[bytes], dictionary: _Dictionary) -> Iterator[bytes]:
    """Undo the byte code: each word of eight commands is followed by the literal words it calls for."""
    meanings = (np.arange(256) - dictionary.bias).astype(dictionary.order + "f8").view(np.uint64)
    meanings[[_SPACES, _MISSING]] = np.frombuffer(b" " * 8 + dictionary.missing, np.uint64)
    pending = b""
    for block in blocks:
        pending += block
        words = np.frombuffer(pending, np.uint64, len(pending) // 8)
        steps = (1 + (words.view(np.uint8).reshape(-1, 8) == _LITERAL).sum(axis=1)).tolist()
        starts, end = [], 0
        while end < len(steps) and end + steps[end] <= len(steps):
            starts.append(end)
            end += steps[end]
        commands = words[starts].view(np.uint8)
        values = meanings[commands]
        values[commands == _LITERAL] = np.delete(words[:end], starts)
        finished = np.logical_or.accumulate(commands == _END)
        yield values[(commands != _PADDING) & ~finished].tobytes()
        if finished.any():
            return
        pending = pending[8 * end :]
