"""From the bytes of a text file to its characters."""

import codecs
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO

from pysemrobust.errors import DataWarning, Note, OptionError, SemError, issue

_BLOCK = 1 << 20
# UTF-32 comes first: its little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ["cp1250", "cp1251", "cp1253", "cp1255", "cp1256", "cp874", "cp932", "gbk", "cp949", "cp950"]
_STRAY_BYTES = "pysemrobust.stray_bytes"


def _as_western(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_STRAY_BYTES, _as_western)


@dataclass(frozen=True)
class TextFile:
    """A file with its encoding, and the error to raise if it does not decode."""

    path: Path
    codec: str
    error: type[SemError]
    on_bad_byte: str = "strict"

    @contextmanager
    def open(self) -> Iterator[TextIO]:
        """Open the text after any byte-order mark, with every line end as a newline."""
        try:
            with self.path.open(encoding=self.codec, errors=self.on_bad_byte) as stream:
                if stream.read(1) != "\ufeff":
                    stream.seek(0)
                yield stream
        except UnicodeError as cause:
            raise self.error(
                f"{self.path.name} is not valid {self.codec} text. Name its encoding with encoding=, "
                "or save it again as UTF-8."
            ) from cause


def text_file(path: Path, encoding: str | None, error: type[SemError]) -> TextFile:
    """Settle a file's encoding. A code page can only be guessed, so that gets a warning."""
    if encoding is not None:
        return TextFile(path, known_encoding(encoding), error)
    with path.open("rb") as stream:
        head = stream.read(4096)
    if codec := _wide_encoding(head):
        return TextFile(path, codec, error)
    if is_binary(head):
        raise error(f"{path.name} is not a text file.")
    block = _first_invalid_block(path)
    if block is None:
        return TextFile(path, "utf-8", error)
    words = list(dict.fromkeys(word for word in re.split(rb"[\x00-\x40]+", block) if not word.isascii()))
    invalid = [word for word in words if not _decodes(word, "utf-8")][:500] or [block[-20:]]
    mostly_utf8 = head.startswith(codecs.BOM_UTF8) or 2 * len(invalid) <= min(len(words), 999)
    codec = "utf-8" if mostly_utf8 else _code_page(invalid)
    if codec is None:
        raise error(f"{path.name} is not UTF-8 text. Name its encoding, as in encoding='cp1251'.")
    text = (
        f"{path.name} is not valid UTF-8, and was read as {'UTF-8 with cp1252' if mostly_utf8 else codec}. "
        f"If {invalid[0].decode(codec, _STRAY_BYTES)[:30]!r} is misspelt, set encoding=."
    )
    issue([Note(text, DataWarning)])
    return TextFile(path, codec, error, _STRAY_BYTES)


def known_encoding(name: str) -> str:
    """Return `name` if it is a text encoding."""
    try:
        "a".encode(name)
    except (LookupError, ValueError, TypeError):
        raise OptionError(f"encoding={name!r} is unknown. Try 'utf-8', 'utf-16' or 'cp1252'.") from None
    return name


def is_binary(head: bytes) -> bool:
    """Tell from a file's first bytes that it is no text, in any encoding."""
    controls = len(re.findall(rb"[\x01-\x08\x0e-\x19]", head)) + head.count(0) / 10
    return controls > 1 + len(head) / 50 and not _wide_encoding(head)


def _wide_encoding(head: bytes) -> str | None:
    for mark, codec in _MARKS.items():
        if head.startswith(mark):
            return codec
    even, odd = (head[start::2].count(0) / max(len(head) / 2, 1) for start in (0, 1))
    if max(even, odd) > 0.7 and min(even, odd) < 0.02:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _first_invalid_block(path: Path) -> bytes | None:
    decoder = codecs.getincrementaldecoder("utf-8")()
    with path.open("rb") as stream:
        while block := stream.read(_BLOCK):
            block += stream.readline(_BLOCK)
            try:
                decoder.decode(block, final=not stream.peek(1))
            except UnicodeDecodeError:
                return block
    return None


def _decodes(data: bytes, codec: str) -> bool:
    try:
        data.decode(codec)
    except UnicodeDecodeError:
        return False
    return True


def _code_page(words: list[bytes]) -> str | None:
    sample = b" ".join(words)
    runs = re.findall(rb"[\x80-\xff]+", sample)
    # Western accents stand alone among ASCII letters; other scripts fill whole words.
    accents, letters = sum(map(len, runs)), len(re.findall(rb"[a-zA-Z]", sample))
    if (accents < 1.6 * len(runs) or accents < letters) and _decodes(sample, "cp1252"):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    if best is not None:
        return best.encoding
    return "cp1252" if _decodes(sample, "cp1252") else None
