"""The embedded R: starting it, and calling the functions of bridge.R with Python's values."""

import os
import threading
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib import resources
from typing import Any

import numpy as np

from pysemrobust.bridge.errors import LavaanError, RUnavailableError
from pysemrobust.bridge.r.installation import INSTALL_LAVAAN, failed_start, require_installation
from pysemrobust.bridge.r.values import Array, Column, Factor, Frame, storable

_starting = threading.Lock()
_started: list["Session"] = []


@contextmanager
def r_session() -> Iterator["Session"]:
    """R with lavaan loaded, under rpy2's lock and its default conversion, whatever the caller has set."""
    with _starting:
        if not _started:
            _started.append(Session(_start()))
    from rpy2.rinterface_lib import openrlib
    from rpy2.robjects import default_converter

    with openrlib.rlock, default_converter.context():
        yield _started[0]


def _start() -> Any:
    require_installation()
    libraries = os.environ.get("LD_LIBRARY_PATH")
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Environment variable|R is not initialized by the main thread")
            import rpy2.robjects
    except Exception as error:  # a mismatch raises anything from ImportError to cffi's own errors
        raise failed_start(error) from error
    finally:
        # rpy2 adds the system's folders, from which a child Python would then load another libpython.
        os.environ.pop("LD_LIBRARY_PATH", None)
        if libraries is not None:
            os.environ["LD_LIBRARY_PATH"] = libraries
    return rpy2.rinterface


class Session:
    """The functions of bridge.R, in an environment of their own. Use it inside `r_session` only."""

    def __init__(self, rinterface: Any) -> None:
        from rpy2.rinterface_lib import openrlib

        self._r = rinterface
        with openrlib.rlock:
            self._functions = rinterface.baseenv["new.env"](parent=rinterface.baseenv)
            source = resources.files(__package__).joinpath("bridge.R").read_text("ascii")
            rinterface.baseenv["eval"](rinterface.parse(source), self._functions)
            try:
                self.lavaan_version: str = self.read(self.call("load_lavaan")[0])[0]
            except LavaanError as error:
                raise RUnavailableError(
                    f"R cannot load lavaan ({error.__cause__}). Run: {INSTALL_LAVAAN}"
                ) from None

    def call(self, function: str, *arguments: object) -> tuple[Any, list[str]]:
        """The R object that a function returns, and its warnings. R's error becomes a LavaanError."""
        value, error, warned = self._functions["guarded"](self._functions[function], self._send([*arguments]))
        if failure := self.read(error):
            raise LavaanError(f"R stopped with: {failure[0]}") from RuntimeError(failure[0])
        return value, self.read(warned) or []

    def wrapped(self, value: Any) -> Any:
        """An R object as rpy2's users know it."""
        from rpy2.robjects import default_converter

        return default_converter.rpy2py(value)

    def read(self, value: Any) -> Any:
        """NULL as None, numbers as an array, text as a list, and a named list as a dict."""
        r = self._r
        if value.typeof == r.RTYPES.NILSXP:
            return None
        if value.typeof == r.RTYPES.STRSXP:
            return list(value)
        if value.typeof == r.RTYPES.VECSXP:
            names = self.read(r.baseenv["names"](value)) or []
            return {name: self.read(item) for name, item in zip(names, value, strict=True)}
        numbers = r.baseenv["as.double"](value)
        return np.array(numbers.memoryview()) if len(numbers) else np.zeros(0)

    def _send(self, value: object) -> Any:
        r, made = self._r, self._functions
        match value:
            case None:
                return r.NULL
            case bool():
                return r.BoolSexpVector([value])
            case int() | float():
                return r.FloatSexpVector([float(value)])
            case str():
                return self._column([value])
            case tuple():
                return self._column(value)
            case list():
                return r.baseenv["list"](*map(self._send, value))
            case Mapping():
                return r.baseenv["names<-"](self._send(list(value.values())), self._column(list(value)))
            case Frame(columns):
                sent = r.baseenv["list"](*map(self._column, columns.values()))
                return made["as_frame"](sent, self._column(list(columns)))
            case Array(values, names):
                rows = len(values) if values.ndim == 2 else 0
                return made["as_array"](self._column(values.T.ravel()), self._send(rows), self._column(names))
        return value

    def _column(self, column: Column) -> Any:
        r = self._r
        if isinstance(column, Factor):
            return self._functions["as_ordered"](self._column(column.codes), self._column(column.levels))
        if isinstance(column, np.ndarray):
            numbers = r.FloatSexpVector.from_memoryview(np.ascontiguousarray(column, dtype=float).data)
            return self._functions["with_na"](numbers)
        coded = Factor.of(column)  # each distinct string is converted once
        distinct = r.StrSexpVector([storable(text) for text in coded.levels])
        return r.baseenv["["](distinct, self._column(coded.codes)) if column else distinct
