"""What all the members of a `Fit` share."""

import os
from collections.abc import Callable
from functools import wraps
from typing import Concatenate, NoReturn, ParamSpec, TypeAlias, TypeVar

import numpy as np

from pysemrobust.core.threads import blas_threads
from pysemrobust.errors import OptionError, suggest
from pysemrobust.fitted import FittedModel

PathLike: TypeAlias = str | os.PathLike[str]
P = ParamSpec("P")
T = TypeVar("T")
H = TypeVar("H", bound="Holder")


class Holder:
    """Holds a fitted model, and cannot be changed."""

    __slots__ = ("__weakref__", "_fitted")
    _fitted: FittedModel

    def __init__(self, fitted: FittedModel) -> None:
        object.__setattr__(self, "_fitted", fitted)

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError("A Fit cannot be changed.")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError("A Fit cannot be changed.")


def computes(method: Callable[Concatenate[H, P], T]) -> Callable[Concatenate[H, P], T]:
    """Run a method on as many BLAS threads as suit the model's size. What is undefined comes out as NaN."""

    code = method.__code__
    known = code.co_varnames[1 : code.co_argcount + code.co_kwonlyargcount]

    @wraps(method)
    def wrapped(self: H, /, *args: P.args, **kwargs: P.kwargs) -> T:
        for name in kwargs.keys() - known:
            raise OptionError(f"{method.__name__}() has no option {name!r}.{suggest(name, known)}")
        if (fitted := self._fitted.for_member(method.__name__)) is not self._fitted:
            self = type(self)(fitted)
        with blas_threads(len(self._fitted.problem.sample.groups[0].names)), np.errstate(all="ignore"):
            return method(self, *args, **kwargs)

    return wrapped


def fitted_of(fit: object) -> FittedModel:
    """The inside of a fit, for the package's own functions."""
    if not isinstance(fit, Holder):
        raise OptionError(f"Expected a fit from cfa, sem, growth or lavaan, not {type(fit).__name__}.")
    return fit._fitted
