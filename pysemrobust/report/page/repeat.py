"""What it takes to repeat a fit: the call, the model and the versions."""

import os
import platform
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import scipy

from pysemrobust._version import __version__
from pysemrobust.fitted import FittedModel

#: Options whose numbers are data, not settings, and are too many to print.
_MATRICES = ("sample_cov", "sample_mean", "sample_th", "nacov", "wls_v")


@dataclass(frozen=True)
class Repetition:
    """`code` expects the variable `model`, and those in `supplied`."""

    model: str
    code: str
    supplied: list[str]
    versions: str


def repetition(fitted: FittedModel) -> Repetition:
    """Files are named without their folders, which are of no use to a reader and may be private."""
    problem, supplied = fitted.problem, []
    options = dict(problem.options) | ({} if fitted.draws is None else {"seed": fitted.draws.seed})
    arguments = ["model"]
    if problem.path is not None:
        arguments.append(repr(problem.path.name))
    elif problem.sample.groups[0].rows is not None:
        arguments.append("data")
        supplied.append("data")
    for name, value in options.items():
        if name in _MATRICES and not _files(value):
            arguments.append(f"{name}={name}")
            supplied.append(name)
        else:
            arguments.append(f"{name}={_literal(value, file=name in _MATRICES)!r}")
    # A parameter table's text states every parameter, so no call may add to it.
    call = f"fit = psr.{'lavaan' if problem.model.from_table else problem.call}("
    listed = ", ".join(arguments)
    if len(call + listed) > 90:
        listed = "\n" + "".join(f"    {argument},\n" for argument in arguments)
    versions = [f"pysemrobust {__version__}", f"Python {platform.python_version()}"]
    versions += [f"{module.__name__} {module.__version__}" for module in (np, scipy, pd)]
    return Repetition(
        (problem.model.source or str(problem.model)).strip("\n"),
        f"import pysemrobust as psr\n\n{call}{listed})",
        supplied,
        ", ".join(versions),
    )


def _files(value: object) -> bool:
    items = value if isinstance(value, list | tuple) else [value]
    return all(isinstance(item, str | os.PathLike) for item in items)


def _literal(value: object, *, file: bool = False) -> object:
    """The value in Python's own types, so that its repr can be typed in again."""
    if isinstance(value, np.generic | np.ndarray | pd.Series | pd.Index):
        value = value.tolist()
    if isinstance(value, dict):
        return {_literal(key): _literal(item) for key, item in value.items()}
    if isinstance(value, list | tuple | set | frozenset | range):
        return [_literal(item, file=file) for item in value]
    if file and isinstance(value, str | os.PathLike):
        return Path(value).name
    return value if isinstance(value, int | float | str | None) else str(value)
