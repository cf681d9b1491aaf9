"""Warnings on a model that can be fitted, but may not be the one that was meant."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from lavaan_syntax import Model, ParameterTable, Row
from pysemrobust.errors import ModelWarning, Note, listed, notes_of
from pysemrobust.options.checks import FitOptions
from pysemrobust.options.plan import Plan
from pysemrobust.problem.tables import equal_kinds, group_variables, idle_notes
from pysemrobust.sample.observed import SampleMoments
from pysemrobust.sample.rows.dataset import Dataset

#: The longest rating scales in common use have 11 points. lavaan too warns beyond 12.
_MOST_CATEGORIES = 12
#: So many rows show whether a variable has few values.
_ROWS_SEEN = 2000


def model_notes(
    call: str,
    model: Model,
    options: FitOptions,
    switches: Mapping[str, Any],
    plan: Plan,
    table: ParameterTable,
    sample: SampleMoments,
    data: Dataset | None,
) -> list[Note]:
    """Everything to be said of the model and its options before it is fitted."""
    texts = [*idle_notes(model, options, table), *map(_sentence, table.notes)]
    if call == "growth" and "int_ov_free" not in options:
        texts += _zero_intercepts(table)
    if plan.ordinal:
        texts += [*_many_categories(sample), *_ordinal_equalities(table, switches)]
    elif plan.weight in ("dwls", "uls", "wls") and data is not None and options.get("ordered") is not False:
        texts += _undeclared_items(plan, table, sample, data)
    return notes_of(ModelWarning, texts)


def _sentence(note: str) -> str:
    """The name of an option keeps its case."""
    return (note if note.startswith("group_") else note[0].upper() + note[1:]) + "."


def _names(rows: Iterable[Row]) -> list[str]:
    return list(dict.fromkeys(row.lhs for row in rows))


def _zero_intercepts(table: ParameterTable) -> Iterator[str]:
    """A growth factor's mean makes up for its indicators' intercepts. Nothing makes up for the others'."""
    indicators = {(row.group, row.rhs) for row in table if row.op == "=~"}
    continuous = {
        (group, name)
        for group, variables in enumerate(group_variables(table), 1)
        for name in variables.observed
        if name not in variables.ordinal
    }
    others = continuous - indicators
    fixed = (row for row in table if row.op == "~1" and not (row.free or row.user or row.exo))
    if names := _names(row for row in fixed if (row.group, row.lhs) in others):
        yield (
            f"As in lavaan, growth() fixes at zero the intercept of {listed(names)}, which is no indicator "
            f"of a factor. That distorts the other estimates unless it is truly zero. Add the line "
            f"'{' + '.join(names)} ~ 1' to free it, or '~ 0*1' to keep it."
        )


def _many_categories(sample: SampleMoments) -> Iterator[str]:
    group = sample.groups[0]
    counts = [len(own) + 1 for own in group.thresholds]
    pairs = zip(group.names, counts, strict=False)  # the covariates come last, and have no count
    if many := [f"{name} ({count} values)" for name, count in pairs if count > _MOST_CATEGORIES]:
        yield (
            f"{listed(many)} is fitted as ordinal, with a threshold between every two values. If it is "
            "continuous, name only the items in ordered=."
        )


def _undeclared_items(
    plan: Plan, table: ParameterTable, sample: SampleMoments, data: Dataset
) -> Iterator[str]:
    """The least squares estimators are mostly chosen for ordinal items, but do not declare them."""
    rows, variables = sample.groups[0].positions, table.variables()
    if rows is None:
        return
    names = [name for name in variables.observed if name not in variables.exogenous]
    rows = rows[:_ROWS_SEEN]
    items = [
        name
        for name, values in zip(names, data.take(rows, names)[:, :], strict=True)
        if len(np.unique(values[~np.isnan(values)])) <= min(_MOST_CATEGORIES, len(rows) // 2)
    ]
    if items:
        yield (
            f"estimator={plan.estimator!r} does not make variables ordinal: {listed(items)} have few values, "
            "and are fitted as continuous. Name them in ordered=, or set ordered=False if that is meant."
        )


def _ordinal_equalities(table: ParameterTable, switches: Mapping[str, Any]) -> Iterator[str]:
    equal, delta = equal_kinds(switches), switches.get("parameterization", "delta") == "delta"
    if "residuals" in equal and delta:
        yield (
            f"group_equal='residuals' does not hold those of the ordinal {listed(table.variables().ordinal)} "
            "equal: in the delta parameterisation they are no parameters. Use parameterization='theta'."
        )
    binary = {row.lhs for row in table if row.op == "|"} - {
        row.lhs for row in table if row[1:3] == ("|", "t2")
    }
    scales = (row for row in table if row.op in ("~*~", "~~") and row.lhs == row.rhs and row.lhs in binary)
    coded = {row.lhs for row in table if row.op == "|" and not (row.free or row.user)}  # by effect coding
    if names := _names(row for row in scales if row.free and not row.user and row.lhs not in coded):
        line = f"{names[0]} {'~*~' if delta else '~~'} 1*{names[0]}"
        yield (
            f"With equal thresholds and intercepts, the scale of the binary {listed(names)} is free in the "
            "later groups, as in semTools and Wu and Estabrook (2016). lavaan fixes it, and so has more "
            f"degrees of freedom. For lavaan's model, add a line such as '{line}' for each."
        )
