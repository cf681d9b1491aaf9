"""The module paths that released pickles name, which must resolve wherever the code has moved since."""

import sys
from importlib import import_module
from types import ModuleType

#: A released module, and the one that now holds what it held.
_MOVED = {
    "storage": "api.fit",
    "comparison": "api.invariance",
    "inference.audit": "postfit.audit.robustness",
    "model.syntax_error": "errors",
}


class _Moved(ModuleType):
    """Stands in for a module, whose successor is imported only when a pickle asks for one of its names."""

    def __getattr__(self, name: str) -> object:
        if name.startswith("__"):
            raise AttributeError(name)
        package, _, released = self.__name__.partition(".")
        return getattr(import_module(f"{package}.{_MOVED[released]}"), name)


def register() -> None:
    for released in _MOVED:
        name = f"{__package__}.{released}"
        sys.modules.setdefault(name, _Moved(name))
