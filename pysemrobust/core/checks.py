"""Checks of single arguments, for the options of a fit and for the methods of its result."""

from collections.abc import Collection, Mapping
from numbers import Real

import numpy as np

from pysemrobust.errors import OptionError, suggest


def truth(name: str, value: object) -> bool:
    """`value`, which must be True or False: the text "no" would count as true."""
    if not isinstance(value, bool | np.bool_):
        raise OptionError(f"{name}= must be True or False, not {value!r}.")
    return bool(value)


def confidence_level(value: object) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise OptionError(f"level= must be between 0 and 1, such as 0.95, not {value!r}.")
    return float(value)


def choice(name: str, value: object, choices: Mapping[str, str] | Collection[str]) -> str:
    """The one of `choices` that `value` spells, in any letter case."""
    word = value.strip().lower().replace("_", ".").replace("-", ".") if isinstance(value, str) else None
    if word is None or word not in choices:
        meanings = choices if isinstance(choices, Mapping) else {each: each for each in choices}
        listed = [each for each, meaning in meanings.items() if each == meaning or each.startswith("fiml")]
        raise OptionError(
            f"{name}={value!r} is not available.{suggest(word or '', choices)} The choices are "
            f"{', '.join(listed)}."
        )
    return choices[word] if isinstance(choices, Mapping) else word
