"""The project's errors and warnings."""

import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from difflib import get_close_matches
from typing import Self

import lavaan_syntax


class SemError(Exception):
    """The base of every error that pysemrobust raises."""


class ModelError(SemError):
    """The model cannot be read, or cannot be fitted as written."""


class ModelSyntaxError(ModelError, lavaan_syntax.ModelSyntaxError):
    """A fault in a model's text, with its `line` and `column`."""


class DataError(SemError):
    """The data cannot be read, or do not suit the model."""


class OptionError(SemError):
    """An option is unknown, has a bad value, or does not go with another."""


class EstimationError(SemError):
    """A result was asked of a fit that cannot give it."""


class SemWarning(UserWarning):
    """The base of every warning that pysemrobust gives."""


class DataWarning(SemWarning):
    """The data may not be what they seem: a guess in reading a file, a missing-value code, an order."""


class DroppedRowsWarning(DataWarning):
    """Rows or waves were left out."""


class ModelWarning(SemWarning):
    """An option or a line of the model has no effect, or one that may not be meant."""


class ConvergenceWarning(SemWarning):
    """There is no solution: the search failed, or the model is not identified."""


class ImproperSolutionWarning(SemWarning):
    """The solution has a negative variance or an impossible correlation."""


class InferenceWarning(SemWarning):
    """A standard error, an interval, a test or a fit measure is undefined or not to be trusted."""


class SmallSampleWarning(InferenceWarning):
    """The sample is too small for the usual errors and tests to keep their level."""


class AttritionWarning(InferenceWarning):
    """Those who leave a panel differ from those who stay, or the weights that make up for it are extreme."""


class Note(str):
    """A warning's text, kept in a result with the class of warning that it is issued as."""

    category: type[SemWarning]

    def __new__(cls, text: str, category: type[SemWarning] = SemWarning) -> Self:
        note = super().__new__(cls, text)
        note.category = category
        return note


def notes_of(category: type[SemWarning], texts: Iterable[str]) -> list[Note]:
    """The texts as notes of one class. Those that are notes already keep their own."""
    return [text if isinstance(text, Note) else Note(text, category) for text in texts]


def issue(notes: Iterable[str]) -> None:
    """Warn of each note once, at the line outside the package that led here."""
    frame, depth = sys._getframe(), 1
    while frame.f_back is not None and frame.f_globals.get("__name__", "").startswith(f"{__package__}."):
        frame, depth = frame.f_back, depth + 1
    for note in notes_of(SemWarning, dict.fromkeys(notes)):
        warnings.warn(str(note), note.category, stacklevel=depth)


@contextmanager
def own_syntax_errors() -> Iterator[None]:
    """Raise lavaan_syntax's errors as SemErrors."""
    try:
        yield
    except ModelSyntaxError:
        raise
    except lavaan_syntax.ModelSyntaxError as error:
        raise ModelSyntaxError(*error.args) from None


def suggest(name: str, known: Iterable[object]) -> str:
    """Return " Did you mean 'x'?" for the known name nearest to `name`, or "" if none is near."""
    folded = {str(option).casefold(): str(option) for option in known}
    nearest = get_close_matches(name.casefold(), folded, n=1)
    return f" Did you mean {folded[nearest[0]]!r}?" if nearest else ""


def listed(names: Sequence[str], most: int = 8) -> str:
    """The first names, and how many more there are."""
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")
