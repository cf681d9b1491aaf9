"""The table of options as a part of a docstring."""

import inspect
import textwrap
from collections.abc import Callable
from functools import cache
from typing import TypeVar

from pysemrobust.options.table import OPTIONS

_Function = TypeVar("_Function", bound=Callable[..., object])


def explains_options(function: _Function) -> _Function:
    """Add every option to the docstring of a function that takes those of a fit, for `help` to show."""
    if function.__doc__:  # python -OO has none
        function.__doc__ = f"{inspect.cleandoc(function.__doc__)}\n\nKeyword Args:\n{_listing()}\n"
    return function


@cache
def _listing() -> str:
    wrapper = textwrap.TextWrapper(100, initial_indent=" " * 4, subsequent_indent=" " * 8)
    return "\n".join(wrapper.fill(f"{name}: {option.description}") for name, option in OPTIONS.items())
