"""What a pickled fit holds: its inputs and its solution as plain data, from which the rest is rebuilt.

No class of the package is stored, so a pickle outlives changes to them. Format 2 also holds the plan and the
figures, which `storage_checks` compares with those that are rebuilt.
"""

from collections import Counter
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from lavaan_syntax import ParameterTable, parse
from pysemrobust._version import __version__
from pysemrobust.api import storage_checks as checks
from pysemrobust.api.storage_plain import plain, rich
from pysemrobust.core.arrays import Floats
from pysemrobust.core.threads import blas_threads
from pysemrobust.errors import SemError, issue
from pysemrobust.fitted import FittedModel, Stored, analyse
from pysemrobust.io.options import ReadOptions
from pysemrobust.options.checks import checked_options
from pysemrobust.problem import Problem, prepare
from pysemrobust.resampling.bootstrap import Draws

FORMAT_VERSION = 2


def stored(fitted: FittedModel) -> dict[str, Any]:
    problem, solution, draws = fitted.problem, fitted.asymptotics.solution, fitted.draws
    data, options = _inputs(problem)
    with blas_threads(len(problem.model.observed)):
        figures = checks.figures(fitted)
    return {
        "format_version": FORMAT_VERSION,
        "release": __version__,
        "call": problem.call,
        "model": problem.model.source or str(problem.model),
        "from_table": problem.model.from_table,
        "data": plain(data),
        "digest": checks.digest(data) if isinstance(data, str) else None,
        "options": {name: plain(value) for name, value in options.items()},
        "path": problem.path and str(problem.path),
        "inputs": [str(path) for path in problem.inputs],
        "estimates": dict(zip(_keys(problem.table), solution.state.theta.tolist(), strict=True)),
        "converged": solution.converged,
        "iterations": solution.iterations,
        "warnings": plain(list(fitted.notes)),
        "draws": draws and {each.name: plain(getattr(draws, each.name)) for each in fields(draws)},
        "plan": checks.settings(fitted.plan),
        "figures": figures,
    }


def _inputs(problem: Problem) -> tuple[object, dict[str, Any]]:
    """The data and the options, with no file left to read but one that is too large to hold."""
    options: dict[str, Any] = dict(problem.options)
    if problem.data is None and "sample_cov" not in options:
        return str(problem.path), options
    options = {name: value for name, value in options.items() if name not in ReadOptions.__annotations__}
    return (None, options) if problem.data is None else (problem.data.frame(), options)


def _keys(table: ParameterTable) -> list[tuple[str, str, str, int, int]]:
    """For each element of θ: lhs, op, rhs and group of its first row, and how many such rows precede it."""
    seen, first = Counter[tuple[str, str, str, int]](), dict[int, tuple[str, str, str, int, int]]()
    for row in table:
        name = row.lhs, row.op, row.rhs, row.group
        first.setdefault(row.free, (*name, seen[name]))
        seen[name] += 1
    return [first[number] for number in range(1, table.free_count + 1)]


def rebuilt(state: dict[str, Any]) -> FittedModel:
    """The fit that was stored. One that this release cannot repeat is refused, or has a warning."""
    if state["format_version"] > FORMAT_VERSION:
        raise SemError("This fit was stored by a later release of pysemrobust. Upgrade to open it.")
    model = replace(parse(state["model"]), from_table=state["from_table"])
    with blas_threads(len(model.observed)):
        checks.require_same_file(state)
        options = checked_options({name: rich(value) for name, value in state["options"].items()})
        problem = prepare(state["call"], model, rich(state["data"]), options)
        problem = replace(
            problem, path=state["path"] and Path(state["path"]), inputs=tuple(map(Path, state["inputs"]))
        )
        fitted = _fitted(problem, state)
        if changes := checks.verify(fitted, state):
            issue(changes)
            fitted = _fitted(problem, state | {"warnings": [*state["warnings"], *changes]})
    return fitted


def _fitted(problem: Problem, state: dict[str, Any]) -> FittedModel:
    """The problem at its stored solution, with the stored draws and notes."""
    solution = Stored(_theta(problem, state), state["converged"], state["iterations"])
    draws = state["draws"] and Draws(**{name: rich(value) for name, value in state["draws"].items()})
    return FittedModel(problem, analyse(problem, solution), draws, tuple(rich(state["warnings"])))


def _theta(problem: Problem, state: dict[str, Any]) -> Floats:
    estimates, keys = state["estimates"], list[Any](_keys(problem.table))
    if state["format_version"] == 1:
        keys = [f"{lhs}{op}{rhs}" + (f".g{group}" if group > 1 else "") for lhs, op, rhs, group, _ in keys]
        if shared := [name for name, count in Counter(keys).items() if count > 1]:
            raise SemError(
                f"This fit was stored with two parameters under the name {shared[0]}, so the estimate of one "
                "was lost. Fit the model again."
            )
    # The columns of the draws are in the stored order.
    if set(keys) != set(estimates) or (state["draws"] is not None and keys != list(estimates)):
        raise checks.refusal(problem.plan, state, "its free parameters")
    return np.array([estimates[key] for key in keys])
