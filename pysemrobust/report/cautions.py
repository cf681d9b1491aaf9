"""Warnings that arise while a report is made, which belong in the report as well."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from pysemrobust.errors import SemWarning


@contextmanager
def noted_warnings() -> Iterator[list[str]]:
    """A list that, after the block, holds the texts of its SemWarnings. Each is still issued, once."""
    notes: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SemWarning)
        yield notes
    for text, each in {str(each.message): each for each in caught}.items():
        if issubclass(each.category, SemWarning):
            notes.append(text)
        warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)
