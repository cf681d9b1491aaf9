"""A fit's results for programs: JSON, and tables as CSV."""

import json
import math
import os
import platform
import re
from collections.abc import Mapping, Sequence
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np
import pandas as pd
import scipy

from pysemrobust._version import __version__
from pysemrobust.fitted import FittedModel
from pysemrobust.io.output import write_atomically
from pysemrobust.postfit.estimates import parameter_estimates, r_squared, standardized_solution
from pysemrobust.postfit.measures import tests
from pysemrobust.report.cautions import noted_warnings
from pysemrobust.report.facts import data_facts
from pysemrobust.report.levels import level_document

#: Raised when a key is removed or changes its meaning, but not when one is added.
FORMAT_VERSION = 1

# A spreadsheet may start a cell at a semicolon, a tab or a line break too, whatever the quotes say.
_FORMULA = re.compile(r"""(^|[;\t\r\n])(?=[\s"]*[=+\-@＝＋－＠])""")


def to_json(fitted: FittedModel, path: str | os.PathLike[str] | None = None) -> str:
    text = json_text(document(fitted))
    if path is not None:
        write_atomically(path, text, inputs=fitted.problem.inputs)
    return text


def document(fitted: FittedModel, *, level: float = 0.95, boot_ci_type: str | None = None) -> dict[str, Any]:
    """The keys of the JSON format, with values for `json_text`. What the fit cannot give is None."""
    problem, plan, solved = fitted.problem, fitted.plan, not fitted.failure
    with noted_warnings() as cautions:
        estimates = parameter_estimates(fitted, level, boot_ci_type)
        standardized = standardized_solution(fitted, "std.all", level, boot_ci_type) if solved else None
    return {
        "format_version": FORMAT_VERSION,
        "versions": {
            "pysemrobust": __version__,
            "python": platform.python_version(),
            **{module.__name__: module.__version__ for module in (np, scipy, pd)},
        },
        "call": problem.call,
        "model": problem.model.source or str(problem.model),
        "options": problem.options,
        "converged": fitted.converged,
        "identified": solved,
        "admissible": fitted.admissible,
        "warnings": [*map(str, fitted.notes), *cautions],
        "estimation": _estimation(fitted),
        "data": data_facts(problem),
        "bootstrap": _bootstrap(fitted),
        "methods": {title: dict(facts) for title, facts in fitted.methods},
        "tests": records(tests(fitted).reset_index()),
        "fit_measures": fitted.measures if solved and plan.tests else None,
        "intervals": {
            "level": level,
            "boot_ci_type": (boot_ci_type or "perc") if plan.se == "bootstrap" else None,
        },
        "parameter_estimates": records(estimates),
        "standardized_solution": None if standardized is None else records(standardized),
        "r_squared": _r_squared(fitted) if solved else None,
        **(level_document(fitted) if solved else {}),
    }


def _estimation(fitted: FittedModel) -> dict[str, object]:
    plan = fitted.plan
    return {
        "estimator": plan.estimator,
        "se": plan.se,
        "information": plan.information,
        "likelihood": plan.likelihood or None,
        "missing": plan.missing,
        "parameters": fitted.asymptotics.npar,
        "df": fitted.asymptotics.df,
        "iterations": fitted.asymptotics.solution.iterations,
    }


def _bootstrap(fitted: FittedModel) -> dict[str, object] | None:
    names = ("requested", "failed", "inadmissible", "seed", "scheme")
    return None if fitted.draws is None else {name: getattr(fitted.draws, name) for name in names}


def _r_squared(fitted: FittedModel) -> list[dict[Any, Any]]:
    frame = r_squared(fitted).reset_index()
    return records(frame if "group" in frame else frame.assign(group=1)[["group", *frame]])


def records(frame: pd.DataFrame) -> list[dict[Any, Any]]:
    return frame.to_dict("records")


def json_text(value: object) -> str:
    """Strict JSON, in ASCII: what is undefined or infinite is null."""
    return json.dumps(_plain(value), indent=2, allow_nan=False) + "\n"


def _plain(value: Any) -> object:
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or value is pd.NA:
        return None
    if isinstance(value, str | int):
        return value
    if isinstance(value, pd.DataFrame):
        return {str(name): _plain(column) for name, column in value.items()}
    if isinstance(value, Mapping | pd.Series):
        return {str(key): _plain(item) for key, item in value.items()}
    if is_dataclass(value):
        return {field.name: _plain(getattr(value, field.name)) for field in fields(value)}
    if isinstance(value, set | frozenset):
        value = sorted(value, key=str)
    if isinstance(value, Sequence | pd.Index):
        return [_plain(item) for item in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else str(value)


def estimates_csv(fitted: FittedModel, estimates: pd.DataFrame) -> str:
    """A table of the fit's rows. A CSV file has no place for a warning, so a column marks a bad solution."""
    if not fitted.admissible:
        fault = "not identified" if fitted.converged else "not converged"
        estimates = estimates.assign(warning=fault if fitted.failure else "improper")
    return csv_text(estimates)


def csv_text(frame: pd.DataFrame) -> str:
    """The table, with an apostrophe before any text that a spreadsheet would take for a formula.

    `op` is left as it is, so that programs can match "=~": it holds only the syntax's own operators.
    """
    guarded = {
        name: [_FORMULA.sub(r"\1'", cell) if isinstance(cell, str) else cell for cell in column]
        for name, column in frame.items()
        if name != "op" and column.dtype.kind not in "fiub"
    }
    return frame.assign(**{str(name): cells for name, cells in guarded.items()}).to_csv(
        index=False, lineterminator="\n"
    )
