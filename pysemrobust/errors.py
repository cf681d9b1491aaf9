"""The project's errors and warnings."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from difflib import get_close_matches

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
