"""Imputed data sets: taken from a list or a stack, checked against each other, and put together."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd

from lavaan_syntax import Model
from pysemrobust.errors import DataError, OptionError, listed, suggest
from pysemrobust.io.options import ReadOptions
from pysemrobust.io.source import open_source
from pysemrobust.options.checks import FitOptions
from pysemrobust.options.missing import TWO_STAGE
from pysemrobust.options.table import column_roles, named_columns
from pysemrobust.problem import Problem, prepare
from pysemrobust.problem.survey import with_replicates_named
from pysemrobust.sample.observed import SampleMoments
from pysemrobust.sample.rows.dataset import parts, value_text

#: What Rubin's rules and the pooled tests do not cover, each with the values meant; none means any value.
_UNPOOLED: Mapping[str, tuple[object, ...]] = {
    "se": ("bootstrap", "robust.latent"),
    "test": ("bollen.stine",),
    "missing": TWO_STAGE,
    "likelihood": ("full",),
    "auxiliary": (),
    "attrition": (),
    "chunk_rows": (),
    "sample_cov": (),
}


def are_imputed(data: object, options: FitOptions) -> bool:
    return "imputation" in options or isinstance(data, list | tuple)


def imputed_problems(call: str, model: Model, data: object, options: FitOptions) -> dict[str, Problem]:
    """Each set's problem, by the set's number or its value in the column `imputation`."""
    _refuse_options(call, model, options)
    own: dict[str, Any] = {name: value for name, value in options.items() if name != "imputation"}
    sets: Mapping[str, object]
    path = None
    if not isinstance(data, list | tuple):
        sets, path = _unstacked(model, data, options)
        own = {name: value for name, value in own.items() if name not in ReadOptions.__annotations__}
    elif "imputation" in options:
        raise OptionError("imputation= is for sets that are stacked in one table. Leave it out with a list.")
    else:
        sets = {str(number): each for number, each in enumerate(data, 1)}
    if len(sets) < 2:
        raise DataError(f"Pooling needs two or more imputed data sets, and the data have {len(sets)}.")
    problems: dict[str, Problem] = {}
    for name, rows in sets.items():
        problem, first = _prepared(name, call, model, rows, own), next(iter(problems.values()), None)
        if first and _labels(problem) != _labels(first) and set(_labels(problem)) == set(_labels(first)):
            problem = _prepared(name, call, model, rows, own | {"group_label": _labels(first)})
        if "imputation" in options:
            problem = replace(problem, options=problem.options | {"imputation": options["imputation"]})
        problems[name] = replace(problem, path=path)
    _require_alike(problems)
    return problems


def _prepared(name: str, call: str, model: Model, rows: object, options: dict[str, Any]) -> Problem:
    try:
        problem = prepare(call, model, rows, cast(FitOptions, options))
    except DataError as error:
        raise DataError(f"Imputation {name}: {error}") from None
    if problem.structure.group_sizes:
        raise OptionError("'group % w' and group_w_free=True do not go with imputed data sets. Use FIML.")
    if problem.data is None:
        raise DataError(f"Imputation {name} is too large for memory, and pooling needs all the rows at once.")
    return problem


def _refuse_options(call: str, model: Model, options: FitOptions) -> None:
    for name, values in _UNPOOLED.items():
        given = options.get(name)
        found = [f"{name}={v!r}" for v in values if v in (given if isinstance(given, tuple) else (given,))]
        if not values and given is not None and given is not False:
            found = [f"{name}="]
        if found:
            raise OptionError(f"{found[0]} does not go with imputed data sets. Leave it out.")
    if options.get("do_fit") is False:
        raise OptionError("do_fit=False does not go with imputed data sets. Give one of them.")
    if model.has_levels:
        raise OptionError("A two-level model cannot be pooled over imputations. Use missing='fiml'.")
    if any(term.modifiers.efa for term in model.terms):
        raise OptionError("A model with efa() blocks cannot be pooled over imputations. Use missing='fiml'.")
    if call not in ("cfa", "sem", "growth", "lavaan"):
        raise OptionError(f"{call}() does not pool imputed data sets.")


def _unstacked(
    model: Model, data: object, options: FitOptions
) -> tuple[dict[str, pd.DataFrame], Path | None]:
    column = str(options["imputation"])
    source = open_source(
        data, **cast(ReadOptions, {k: v for k, v in options.items() if k in ReadOptions.__annotations__})
    )
    if column not in source:
        raise DataError(
            f"imputation= names {column!r}, which is not a column.{suggest(column, source.names)}"
        )
    options = with_replicates_named(options, source.names)
    if column in model.observed or named_columns(options).count(column) > 1:
        raise OptionError(f"{column!r} numbers the imputations, so it can have no other part in the fit.")
    ordered, known = options.get("ordered"), set(source.names)
    wanted = [part for name in (*model.observed, *named_columns(options)) for part in parts(name, known)]
    wanted += [
        name for name in (*model.latent, *(ordered if isinstance(ordered, tuple) else ())) if name in known
    ]
    source.mark_identifiers(
        name for role, name in column_roles(options).items() if role != "sampling_weights"
    )
    frame = source.read(wanted)
    codes, values = pd.factorize(frame[column], sort=True)
    if lost := int((codes < 0).sum()):
        raise DataError(f"{lost} rows have no value of {column!r}. Give the original rows a 0, or drop them.")
    frame = frame.drop(columns=column)
    sets = {value_text(value): frame[codes == code] for code, value in enumerate(values)}
    original = sets.pop("0", None)
    if original is not None and sets and all(len(each) < len(original) for each in sets.values()):
        raise DataError(
            f"The original data ({column} = 0) have {len(original)} rows, and each imputed set has fewer. "
            "Each set must hold all the rows: in Stata, run `mi convert flong` before saving."
        )
    return sets, source.path


def _labels(problem: Problem) -> tuple[str, ...]:
    return tuple(group.label for group in problem.sample.groups)


def _require_alike(problems: Mapping[str, Problem]) -> None:
    aspects: dict[str, Callable[[Problem], Mapping[str, object]]] = {
        "groups": lambda problem: {"the groups": listed(_labels(problem))},
        "rows": _rows,
        "categories": _categories,
        "missing values": _gaps,
        "parameters": lambda problem: {"the number of parameters": problem.table.free_count},
    }
    for what, describe in aspects.items():
        found = {name: describe(problem) for name, problem in problems.items()}
        kinds = list(found.values())
        usual = max(kinds, key=kinds.count)
        if odd := [name for name, own in found.items() if own != usual]:
            own = found[odd[0]]
            key = next(key for key in {**usual, **own} if own.get(key) != usual.get(key))
            like = next(name for name in found if name not in odd)
            raise DataError(
                f"The imputed data sets differ in their {what}, so they cannot be pooled. See {named(odd)}: "
                f"{key} is {own.get(key, 'none')} in {odd[0]} and {usual.get(key, 'none')} in {like}. "
                + _MENDS.get(what, "")
            )


_MENDS = {
    "groups": "Each set needs the same groups.",
    "rows": "Each must hold the same cases, in the same groups and clusters. Leave out the original data.",
    "categories": "Merge a rare category with its neighbour in all the sets.",
    "missing values": "Leave out the incomplete original data.",
}


def named(sets: Sequence[str]) -> str:
    return f"imputation{'s' if len(sets) > 1 else ''} {listed(sets)}"


def _rows(problem: Problem) -> dict[str, object]:
    found: dict[str, object] = {
        "the number of usable rows" + (f" of {group.label!r}" if group.label else ""): group.count
        for group in problem.sample.groups
    }
    if (design := problem.sample.design) is not None:
        found["the number of sampling units"] = design.count
    return found


def _categories(problem: Problem) -> dict[str, object]:
    data, table = problem.data, problem.table
    assert data is not None
    used = np.concatenate([group.positions for group in problem.sample.groups])
    ordinal = {name for g in range(table.groups) for name in table.variables(g + 1).ordinal}
    found = dict(data.levels)
    for name in sorted(ordinal):
        values = np.unique(data.values[data.names.index(name), used])
        levels, values = data.levels.get(name), values[~np.isnan(values)]
        found[name] = tuple(levels[int(v) - 1] if levels else value_text(v) for v in values)
    return {f"the set of values of {name!r}": f"({', '.join(values)})" for name, values in found.items()}


def _gaps(problem: Problem) -> dict[str, object]:
    groups = problem.sample.groups
    return {"the number of missing values": sum(int(np.isnan(group.rows[:, :]).sum()) for group in groups)}


def stacked_sample(problems: Sequence[Problem]) -> SampleMoments:
    """The moments of all M sets' rows together, each with a weight of 1/M. They have no design."""
    groups = []
    for each in zip(*(problem.sample.groups for problem in problems), strict=True):
        rows = np.hstack([group.rows[:, :] for group in each])
        weights = np.concatenate([np.ones(g.count) if g.weights is None else g.weights for g in each])
        groups.append(each[0].of_rows(rows, weights / len(each), each[0].count))
    return SampleMoments(tuple(groups))
