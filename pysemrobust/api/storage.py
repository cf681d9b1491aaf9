"""What a pickled fit holds: its inputs and its solution as plain data, from which the rest is rebuilt.

No class of the package is stored, so a pickle outlives changes to them.
"""

from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lavaan_syntax import parse
from pysemrobust.core.threads import blas_threads
from pysemrobust.errors import DataError, SemError
from pysemrobust.fitted import FittedModel, Stored, analyse, parameter_names
from pysemrobust.io.options import ReadOptions
from pysemrobust.options.checks import checked_options
from pysemrobust.problem import Problem, prepare

FORMAT_VERSION = 1
_KIND = "stored as"


def stored(fitted: FittedModel) -> dict[str, Any]:
    problem, solution, draws = fitted.problem, fitted.asymptotics.solution, fitted.draws
    data, options = _inputs(problem)
    return {
        "format_version": FORMAT_VERSION,
        "call": problem.call,
        "model": problem.model.source or str(problem.model),
        "from_table": problem.model.from_table,
        "data": _plain(data),
        "options": {name: _plain(value) for name, value in options.items()},
        "path": problem.path and str(problem.path),
        "inputs": [str(path) for path in problem.inputs],
        "estimates": dict(zip(fitted.names, solution.state.theta.tolist(), strict=True)),
        "samples": _fingerprint(problem),
        "converged": solution.converged,
        "iterations": solution.iterations,
        "warnings": list(fitted.notes),
        "draws": None if draws is None else {each.name: getattr(draws, each.name) for each in fields(draws)},
    }


def _fingerprint(problem: Problem) -> list[float]:
    """Numbers that change if the data do."""
    groups = problem.sample.groups
    return [
        float(each)
        for group in groups
        for each in (group.size, np.abs(group.mean).sum() + 1, *np.abs(group.cov).sum(axis=0))
    ]


def _inputs(problem: Problem) -> tuple[object, dict[str, Any]]:
    """The data and the options, with no file left to read but one that is too large to hold."""
    options: dict[str, Any] = dict(problem.options)
    if problem.data is None and "sample_cov" not in options:
        return str(problem.path), options
    options = {name: value for name, value in options.items() if name not in ReadOptions.__annotations__}
    return (None, options) if problem.data is None else (problem.data.frame(), options)


def _plain(value: Any) -> Any:
    """pandas objects as arrays and lists. Their own pickles depend on its release, and on pyarrow."""
    if isinstance(value, list):
        return [_plain(item) for item in value]
    if isinstance(value, pd.RangeIndex):
        return {_KIND: "range", "range": range(value.start, value.stop, value.step), "name": value.name}
    if isinstance(value, pd.Index):
        return {_KIND: "index", "labels": value.tolist(), "names": list(value.names)}
    if isinstance(value, pd.Series):
        return {_KIND: "series", "values": value.to_numpy(), "index": _plain(value.index)}
    if not isinstance(value, pd.DataFrame):
        return value
    columns = {
        name: {
            _KIND: "levels",
            "codes": column.cat.codes.to_numpy(),
            "levels": column.cat.categories.tolist(),
            "ordered": column.cat.ordered,
        }
        if isinstance(column.dtype, pd.CategoricalDtype)
        else column.to_numpy(dtype=None if isinstance(column.dtype, np.dtype) else object)
        for name, column in value.items()
    }
    return {_KIND: "frame", "columns": columns, "index": _plain(value.index), "attrs": value.attrs}


def _rich(value: Any) -> Any:
    if isinstance(value, list):
        return [_rich(item) for item in value]
    match value.get(_KIND) if isinstance(value, dict) else None:
        case "range":
            return pd.Index(value["range"], name=value["name"])
        case "index":
            return pd.Index(value["labels"]).set_names(value["names"])
        case "series":
            return pd.Series(value["values"], _rich(value["index"]))
        case "levels":
            return pd.Categorical.from_codes(value["codes"], value["levels"], value["ordered"])
        case "frame":
            columns = {name: _rich(column) for name, column in value["columns"].items()}
            frame = pd.DataFrame(columns, _rich(value["index"]))
            frame.attrs = value["attrs"]
            return frame
    return value


def rebuilt(state: dict[str, Any]) -> FittedModel:
    if state["format_version"] > FORMAT_VERSION:
        raise SemError("This fit was stored by a later release of pysemrobust. Upgrade to open it.")
    model = parse(state["model"])
    if state["from_table"]:
        model = replace(model, from_table=True)
    with blas_threads(len(model.observed)):
        options = checked_options({name: _rich(value) for name, value in state["options"].items()})
        problem = prepare(state["call"], model, _rich(state["data"]), options)
        problem = replace(
            problem, path=state["path"] and Path(state["path"]), inputs=tuple(map(Path, state["inputs"]))
        )
        if isinstance(state["data"], str):
            then, now = state["samples"], _fingerprint(problem)
            if len(then) != len(now) or not np.allclose(then, now, rtol=1e-9, atol=0):
                raise DataError(
                    f"{state['data']} has changed since this fit was stored. Fit the model again."
                )
        theta = np.array([state["estimates"][name] for name in parameter_names(problem.table)])
        fitted = FittedModel(
            problem, analyse(problem, Stored(theta, state["converged"], state["iterations"]))
        )
    fitted.notes = list(state["warnings"])
    if state["draws"] is not None:
        from pysemrobust.resampling.bootstrap import Draws

        fitted.draws = Draws(**state["draws"])
    return fitted
