"""Results that depend on the model alone, which every replication of a simulation asks for again."""

import sys
from collections.abc import Callable, Hashable
from functools import lru_cache, wraps
from typing import TYPE_CHECKING, Any, Concatenate, ParamSpec, TypeVar

S = TypeVar("S")
P = ParamSpec("P")
T = TypeVar("T")

#: Enough for a study that fits a few models in turn, and too few for their memory to count.
MODELS_KEPT = 6


class _Itself:
    """Equal to what holds the very same object. A model's own equality is slow, and ignores its notes."""

    def __init__(self, held: Any) -> None:
        self.held = held

    def __hash__(self) -> int:
        return id(self.held)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Itself) and other.held is self.held


def remembered(function: Callable[Concatenate[S, P], T]) -> Callable[Concatenate[S, P], T]:
    """Keep a function's last results, for the same immutable first argument and equal hashable others.

    Callers share a result, so none may change it.
    """

    @lru_cache(MODELS_KEPT, typed=True)
    def kept(first: _Itself, /, *args: Any, **kwargs: Hashable) -> T:
        return function(first.held, *args, **kwargs)  # type: ignore[arg-type]

    @wraps(function)
    def wrapped(first: S, /, *args: P.args, **kwargs: P.kwargs) -> T:
        return kept(_Itself(first), *args, **kwargs)  # type: ignore[arg-type]

    return wrapped


if TYPE_CHECKING or sys.version_info >= (3, 12):
    from functools import cached_property as cached_property
else:

    class cached_property:
        """The standard one without its lock, as from Python 3.12, for the many states of a search."""

        def __init__(self, function: Callable[[Any], Any]) -> None:
            self.function, self.__doc__ = function, function.__doc__

        def __get__(self, instance: Any, owner: type | None = None) -> Any:
            if instance is None:
                return self
            value = instance.__dict__[self.function.__name__] = self.function(instance)
            return value
