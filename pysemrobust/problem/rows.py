"""The problem of raw data: which rows, in which groups, and which variables are ordinal."""

from collections.abc import Mapping, Sequence
from functools import reduce
from itertools import compress
from typing import Any

import numpy as np

from lavaan_syntax import CALL_DEFAULTS, Model, ParameterTable, Variables
from pysemrobust.core.arrays import Floats, Ints
from pysemrobust.errors import (
    DataError,
    DataWarning,
    DroppedRowsWarning,
    ModelError,
    Note,
    OptionError,
    listed,
    notes_of,
    suggest,
)
from pysemrobust.io.names import spelt_as
from pysemrobust.io.source import Source
from pysemrobust.options.checks import FitOptions
from pysemrobust.options.conflicts import checked_plan
from pysemrobust.options.plan import Plan, missing_treatment
from pysemrobust.problem import nominal, survey
from pysemrobust.problem.assembly import Problem, assemble, fixed_covariates, positions_of
from pysemrobust.problem.coding import coding_notes
from pysemrobust.problem.levels import plan_for_levels, row_roles, two_level_sample
from pysemrobust.problem.loading import load
from pysemrobust.problem.missing import auxiliary_names, first_stage, stacking_notes
from pysemrobust.problem.tables import (
    column_notes,
    covariate_positions,
    group_variables,
    table_switches,
    tabulate,
    variable_order,
)
from pysemrobust.sample.group import Group, in_group
from pysemrobust.sample.observed import SampleMoments
from pysemrobust.sample.rows import grouping, raw
from pysemrobust.sample.rows.dataset import Dataset
from pysemrobust.sample.rows.merging import without_empty_categories
from pysemrobust.sample.space import Space


def from_rows(call: str, model: Model, source: Source, options: FitOptions) -> Problem:
    options = survey.with_replicates_named(options, source.names)
    model, source, categories_of = nominal.with_dummies(model, source, options)
    declared = _declared_ordinal(model, source, options)
    auxiliary = auxiliary_names(model, source, options)
    data = load(source, (*model.observed, *auxiliary), declared, options)
    data = nominal.keeping(data, categories_of)
    labels, rows, notes = _groups(model, data, options)
    candidates = list(data.ranked.difference(auxiliary))
    if options.get("ordered") is not False:
        candidates += model.observed if declared is True else declared or ()
    notes += [*column_notes(model, source.names), *stacking_notes(source)]
    ordinal = _ordinal_responses(call, model, len(labels), options, candidates, data, notes)
    missing = missing_treatment(options, raw=True, ordinal=bool(ordinal))
    needed = bool(ordinal) or missing not in ("listwise", "pairwise") or options.get("moments") == "augmented"
    means = "group" in options or options.get("mimic") == "mplus" or "cluster" in options
    switches = table_switches(
        call, model, options, len(labels), means=means, needed=needed, ordinal=bool(ordinal)
    ) | variable_order(options, source.names)
    table = tabulate(model, len(labels), switches)
    moments = sum(len(each.observed) * (len(each.observed) + 3) // 2 for each in group_variables(table))
    asked = options
    if missing in ("ml", "ml.x") and options.get("likelihood") == "wishart" and not data.incomplete:
        asked = options | {"missing": "listwise"}  # With no value missing, FIML is ML with means.
    if model.has_levels:
        plan = plan_for_levels(model, data, options, ordinal)
    else:
        plan = checked_plan(asked, ordinal=bool(ordinal), moments=moments)
    if plan.subpopulation:
        rows = survey.within_subpopulation(data, rows, labels, plan.subpopulation)
    kept = [
        raw.usable_rows(data, own, (*each.observed, *auxiliary), _required(each, missing, switches), label)
        for own, each, label in zip(rows, row_roles(table), labels, strict=True)
    ]
    nominal.require_categories(data, kept, labels, model)
    if options.get("allow_empty_cell"):
        if type(data) is not Dataset:
            raise OptionError("allow_empty_cell=True does not go with a file that is read in chunks.")
        data = without_empty_categories(data, kept, ordinal)
    categories = raw.ordinal_categories(data, kept, ordinal) if ordinal else {}
    if categories:
        switches["thresholds"] = {name: len(values) - 1 for name, values in categories.items()}
        table = tabulate(model, len(labels), switches)
    dropped = [len(own) - len(used) for own, used in zip(rows, kept, strict=True)]
    if sum(dropped):
        notes.append(Note(_dropped_note(sum(dropped), sum(map(len, rows)), plan), DroppedRowsWarning))
    sample = _sample(data, kept, dropped, labels, table, plan, options, categories, switches)
    notes = [*data.notes, *coding_notes(data, model, kept, ordinal), *notes]
    weights = [group.weights for group in sample.groups if group.weights is not None]
    if unweighted := sum(int((own == 0).sum()) for own in weights):
        notes.append(
            f"{unweighted} rows have a weight of zero. They keep their place in the design, and as in "
            "lavaan they count in N, on which the unscaled chi-square, the RMSEA and the information "
            "criteria depend. For a subpopulation, keep the weights and use subpopulation=."
        )
    return assemble(
        call,
        model,
        options,
        switches,
        plan,
        table,
        sample,
        data,
        source.path,
        notes_of(DataWarning, notes),
    )


def _declared_ordinal(model: Model, source: Source, options: FitOptions) -> bool | tuple[str, ...]:
    ordered = options.get("ordered")
    if ordered is True:
        return True
    if ordered is False and model.thresholded:
        raise OptionError(f"ordered=False does not go with the thresholds of {model.thresholded[0]!r}.")
    named = [spelt_as(name, model.observed) for name in ordered or ()]
    for name in named:
        if name not in source:
            raise DataError(f"ordered= names {name!r}, which is not a column.{suggest(name, source.names)}")
    return (*(name for name in named if name in model.observed), *model.thresholded)


def _groups(model: Model, data: Dataset, options: FitOptions) -> tuple[list[str], list[Ints], list[str]]:
    """Each group's label and rows, and notes."""
    if (key := data.keys.get("group")) is None:
        if "group_label" in options:
            raise OptionError("group_label= needs group=, the column that holds the groups.")
        return [""], [np.arange(len(data.index))], []
    if key.name in model.observed:
        raise ModelError(f"{key.name!r} is the group column, so it cannot be a variable of the model too.")
    wanted, waves = options.get("group_label"), "subject" in options
    order, notes = grouping.choose_groups(key, wanted, model.block_labels, waves=waves)
    rows = grouping.split_rows(key, order)
    if waves and wanted is None and data.incomplete == set(data.names):
        # A panel of changes has nothing in its first wave.
        blank = reduce(np.logical_and, map(data.absent, data.names))
        filled = [not blank[own].all() for own in rows]
        if any(filled) and (
            empty := [key.label(code) for code, full in zip(order, filled, strict=True) if not full]
        ):
            note = f"Wave {listed(empty)} has no values of the model's variables, and was left out."
            notes.append(Note(note, DroppedRowsWarning))
            order, rows = list(compress(order, filled)), list(compress(rows, filled))
    labels = grouping.group_labels(key, order)
    if len(order) > 50 and min(map(len, rows)) <= 2:
        raise DataError(
            f"{key.name!r} has {len(order)} groups, some of only one or two rows. Did you mean cluster=?"
        )
    if lost := int((key.codes < 0).sum()):
        note = f"{lost} of {len(key.codes)} rows have no value of {key.name!r} and were dropped."
        notes.append(Note(note, DroppedRowsWarning))
    return labels, rows, notes


def _ordinal_responses(
    call: str,
    model: Model,
    groups: int,
    options: FitOptions,
    candidates: Sequence[str],
    data: Dataset,
    notes: list[str],
) -> list[str]:
    """The candidates that are fitted as ordinal: an exogenous covariate never is."""
    if not candidates:
        return []
    covariates = set(candidates)
    if options.get("ordered") is not False:
        variables = group_variables(tabulate(model, groups, dict(CALL_DEFAULTS[call])))
        covariates = {name for each in variables for name in each.exogenous}
    ranked = [
        name for name in data.names if name in covariates and name in data.levels and name in candidates
    ]
    if ranked:
        notes.append(f"The ordered categories of {listed(ranked)} are used as the numbers 1, 2, ...")
    named = options.get("ordered")
    if isinstance(named, tuple) and (plain := [n for n in named if n in covariates and n not in ranked]):
        notes.append(f"ordered= names the exogenous {listed(plain)}, which is used as a number.")
    return [name for name in data.names if name in candidates and name not in covariates]


def _required(variables: Variables, missing: str, switches: Mapping[str, Any]) -> Sequence[str]:
    """The variables without which a row is dropped."""
    if missing == "listwise":
        return variables.observed
    return variables.exogenous if switches["fixed_x"] and missing != "ml.x" else ()


def _dropped_note(dropped: int, total: int, plan: Plan) -> str:
    if plan.missing == "listwise":
        mend = f"missing={'pairwise' if plan.ordinal else 'fiml'!r} would keep them."
        if plan.two_level and plan.weight != "ml":
            mend = "Least squares at two levels needs complete rows."
        return f"{dropped} of {total} rows have missing values and were dropped. {mend}"
    mend = " missing='fiml.x' keeps rows with missing covariates." if plan.missing == "ml" else ""
    return f"{dropped} of {total} rows are empty or lack a fixed covariate, and were dropped.{mend}"


def _sample(
    data: Dataset,
    rows: list[Ints],
    dropped: list[int],
    labels: list[str],
    table: ParameterTable,
    plan: Plan,
    options: FitOptions,
    categories: Mapping[str, Floats],
    switches: Mapping[str, Any],
) -> SampleMoments:
    if plan.two_level:
        return two_level_sample(data, rows, dropped, labels, table, plan, categories)
    design, rows = survey.build_design(data, rows, labels, plan)
    weights: Sequence[Floats | None] = [None] * len(rows)
    if plan.sampling_weights is not None:
        how = "group" if plan.weights_by_group else "total"
        weights = grouping.normalised_weights(data, rows, plan.sampling_weights, how)
    for g, label in enumerate(labels):
        if design is not None and len(design.live_units(g, weights[g])) < 2:
            raise DataError(
                f"All the weight{in_group(label)} lies in one cluster, from which no variance can be "
                "estimated."
            )
    if plan.replication is not None:
        design = survey.replicated_design(data, rows, labels, plan.replication)
    groups, fixed = [], fixed_covariates(table)
    for g, variables in enumerate(group_variables(table)):
        own, label = rows[g], labels[g]
        given = variables.exogenous if switches["conditional_x"] else ()
        responses = [name for name in variables.observed if name not in given]
        names = [*responses, *given]
        kept = categories or (variables.exogenous if switches["fixed_x"] else ())
        scaled = tuple(options.get("std_ov", False) and name not in kept for name in names)
        values, counts = data.take(own, names, standardise=scaled), None
        if categories:
            values = raw.coded(values[:, :], names, categories, data, label)
            counts = np.array([len(categories.get(name, ())) for name in responses])
        space, held = Space(len(names), table.meanstructure), positions_of(fixed[g], names)
        if categories:
            space, held = Space(len(responses), means=False), held[:0]
        group = Group(
            label,
            tuple(names),
            covariate_positions(names, variables),
            held,
            space,
            plan.unbiased,
            own,
            dropped[g],
        )
        if plan.two_stage or plan.auxiliary:
            groups.append(first_stage(group, values[:, :], data, weights[g], plan))
        else:
            groups.append(raw.summarise(group, values, weights[g], counts, plan))
    return SampleMoments(tuple(groups), design)
