"""The spellings under which a column can be asked for."""

import re
from collections.abc import Container
from unicodedata import normalize

_NOT_IN_A_NAME = re.compile(r"[^\w.\u0300-\u036f\u0900-\u0eff]")
_GOOD_START = re.compile(r"[^\W\d_]|\.(?!\d)")


def clean_text(text: str) -> str:
    """Trim a name or a value, and compose its accents, so that text which looks equal is equal."""
    return normalize("NFC", text.strip().strip("\0\ufeff\u200b").strip())


def syntactic_name(name: str) -> str:
    """Return the name that R's read.csv gives a column, which any model can hold: Q.1 for "Q 1"."""
    name = clean_text(name)
    return _NOT_IN_A_NAME.sub(".", name if _GOOD_START.match(name) else "X" + name)


def spelt_as(name: str, known: Container[str | None]) -> str:
    """Return the spelling that `known` has for a column's name, or the name itself if it has none."""
    spellings = (name, clean_text(name), syntactic_name(name))
    return next((spelling for spelling in spellings if spelling in known), name)
