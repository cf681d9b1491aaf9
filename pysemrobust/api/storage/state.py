"""What a pickled fit holds: its inputs and its solutions as plain data, from which the rest is rebuilt.

No class of the package is stored, so a pickle outlives changes to them. Format 2 also holds the plan and the
figures, which `storage_checks` compares with those that are rebuilt. A fit whose stored solution is not that
of its problem any more is fitted again, and says so.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from lavaan_syntax import ModelSyntaxError, ParameterTable, parse
from lavaan_syntax.model import Constraint
from pysemrobust._version import __version__
from pysemrobust.api import kinds
from pysemrobust.api.storage import checks, format_1
from pysemrobust.api.storage.plain import plain, rich
from pysemrobust.core.threads import blas_threads
from pysemrobust.errors import ModelWarning, Note, SemError, issue
from pysemrobust.estimation.solving import Stored
from pysemrobust.fitted import FittedModel, analyse, fit_problem
from pysemrobust.io.options import ReadOptions
from pysemrobust.options.checks import checked_options
from pysemrobust.postfit.twostep.request import Earlier
from pysemrobust.problem import Problem
from pysemrobust.resampling.bootstrap import Draws

FORMAT_VERSION = 2


def stored(fitted: FittedModel) -> dict[str, Any]:
    problem = fitted.problem
    data, options = _inputs(fitted)
    with blas_threads(len(problem.model.observed)):
        figures = checks.figures(fitted, checks.computed(fitted))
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
        "solutions": [_solution(part) for part in kinds.parts(fitted)],
        "two_steps": _solution(fitted) if problem.call == "sam" else None,
        "seed": fitted.draws and fitted.draws.seed,
        "warnings": plain(list(fitted.notes)),
        "plan": checks.settings(fitted.plan),
        "figures": figures,
    }


def _inputs(fitted: FittedModel) -> tuple[object, dict[str, Any]]:
    """The data and the options, with no file left to read but one that is too large to hold."""
    rows, options = kinds.rows_of(fitted), dict[str, Any](fitted.problem.options)
    if rows is None and "sample_cov" not in options:
        return str(fitted.problem.path), options
    return rows, {name: value for name, value in options.items() if name not in ReadOptions.__annotations__}


def _solution(fitted: FittedModel) -> dict[str, Any]:
    solution, draws = fitted.asymptotics.solution, fitted.draws
    return {
        "estimates": dict(zip(_keys(fitted.problem.table), solution.state.theta.tolist(), strict=True)),
        "converged": solution.converged,
        "iterations": solution.iterations,
        "draws": draws and {each.name: plain(getattr(draws, each.name)) for each in fields(draws)},
    }


def _keys(table: ParameterTable) -> list[Any]:
    """For each element of θ: lhs, op, rhs and group of its first row, and how many such rows precede it."""
    seen, first = Counter[tuple[str, str, str, int]](), dict[int, tuple[str, str, str, int, int]]()
    for row in table:
        name = row.lhs, row.op, row.rhs, row.group
        first.setdefault(row.free, (*name, seen[name]))
        seen[name] += 1
    return [first[number] for number in range(1, table.free_count + 1)]


def rebuilt(state: dict[str, Any]) -> FittedModel:
    """The fit that was stored, with a warning of anything that this release makes otherwise."""
    if state["format_version"] > FORMAT_VERSION:
        raise SemError("This fit was stored by a later release of pysemrobust. Upgrade to open it.")
    model = replace(parse(state["model"]), from_table=state["from_table"])
    with blas_threads(len(model.observed)):
        checks.require_same_file(state)
        options = checked_options({name: rich(value) for name, value in state["options"].items()})
        path, inputs = state["path"] and Path(state["path"]), tuple(map(Path, state["inputs"]))
        request = kinds.Request(state["call"], model, rich(state["data"]), options, path, inputs)
        added: list[str] = []
        if state["format_version"] == 1:
            request, added = format_1.with_its_waves(request)
            state = format_1.with_solutions(state)
        while True:
            try:
                fitted, notes, changes = _opened(request, state)
                break
            except ModelSyntaxError as error:
                request, note = _without_line(request, error)
                added.append(note)
    issue([*added, *changes])
    return fitted.with_notes([*notes, *added, *changes])


def _without_line(request: kinds.Request, error: ModelSyntaxError) -> tuple[kinds.Request, Note]:
    """The request without a definition or a constraint that was once taken, and is now known to be wrong."""
    model = request.model
    place = error.line, error.column

    def is_at_fault(line: Constraint) -> bool:
        faults = (model.error(offset, "") for _, offset in line.name_offsets)
        return any((each.line, each.column) == place for each in faults)

    if (line := next(filter(is_at_fault, model.constraints), None)) is None:
        raise error
    text = str(replace(model, constraints=tuple(each for each in model.constraints if each is not line)))
    note = (
        f"This fit was stored with the line '{line.lhs} {line.op} {line.rhs}', which is now refused "
        f"({error.message}). It is opened without that line. Check whatever you have reported from it."
    )
    model = replace(parse(text), from_table=model.from_table)
    return replace(request, model=model), Note(note, ModelWarning)


def _opened(
    request: kinds.Request, state: dict[str, Any]
) -> tuple[FittedModel, Sequence[str], Sequence[str]]:
    """The fit, its own warnings, and those on what has changed."""
    solver = _Solver(state, state["solutions"])
    steps = state.get("two_steps")
    earlier = Earlier(np.array([*steps["estimates"].values()]), _draws(steps)) if steps else None
    fitted = kinds.make(request, solver, earlier)
    reasons, refitted = solver.reasons, bool(solver.reasons)
    if not reasons:
        reasons, changes = checks.verify(fitted, state)
        if not reasons:
            return fitted, rich(state["warnings"]), changes
    if not refitted or len(state["solutions"]) > 1:
        fitted = kinds.make(request, _Solver(state, []))
    return fitted, fitted.notes, [checks.refit_note(fitted, state, reasons)]


class _Solver:
    """Takes up the stored solutions in turn. `reasons` say why one of them was not its problem's."""

    def __init__(self, state: dict[str, Any], solutions: Sequence[dict[str, Any]]) -> None:
        self.state, self.solutions = state, iter(solutions)
        self.reasons: list[str] = []

    def __call__(self, problem: Problem) -> FittedModel:
        if (solution := next(self.solutions, None)) is not None:
            keys = _keys(problem.table)
            if self.state["format_version"] == 1:
                format_1.require_same_file(problem, self.state)
                keys = [checks.parameter_name(key) for key in keys]
            if not (reasons := checks.changed_parameters(keys, solution)):
                return _resumed(problem, keys, solution)
            self.reasons = self.reasons or reasons
        if self.state["seed"] is not None:
            problem = replace(problem, plan=replace(problem.plan, seed=self.state["seed"]))
        return fit_problem(problem)


def _resumed(problem: Problem, keys: Sequence[Any], solution: dict[str, Any]) -> FittedModel:
    theta = np.array([solution["estimates"][key] for key in keys])
    asymptotics = analyse(problem, Stored(theta, solution["converged"], solution["iterations"]))
    return FittedModel(problem, asymptotics, _draws(solution))


def _draws(solution: dict[str, Any]) -> Draws | None:
    draws = solution["draws"]
    return Draws(**{name: rich(value) for name, value in draws.items()}) if draws else None
