"""Checks of the plain values that the simulation's options take."""

from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

from pysemrobust.core.option import is_whole, require
from pysemrobust.errors import OptionError


def whole_number(option: str, value: Any, least: int = 1) -> int:
    require(option, value, is_whole(value, least), f"a whole number, {least} or more")
    return int(value)


def whole_numbers(option: str, value: object) -> list[int]:
    """One positive whole number or several, as a list."""
    several = isinstance(value, Iterable) and not isinstance(value, str | Mapping)
    values = list(value) if several and isinstance(value, Iterable) else []
    return [whole_number(option, number) for number in values or [value]]


def proportion(option: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) <= 1:
        raise OptionError(f"{option}= needs a number from 0 to 1, not {value!r}.")
    return float(value)
