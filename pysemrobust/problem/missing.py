"""Incomplete rows beyond plain FIML: a first stage of moments, and auxiliary variables."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lavaan_syntax import Model, ParameterTable, Row
from pysemrobust.core.arrays import Floats
from pysemrobust.errors import DataError, DataWarning, ModelError, Note, OptionError, listed, suggest
from pysemrobust.io.source import Source
from pysemrobust.model.building import build_structure
from pysemrobust.model.constraints import build_constraints
from pysemrobust.options.checks import FitOptions
from pysemrobust.options.plan import Plan
from pysemrobust.problem.assembly import Problem
from pysemrobust.sample.group import Group, GroupMoments, in_group
from pysemrobust.sample.moments.incomplete import IncompleteMoments
from pysemrobust.sample.moments.two_stage import TwoStageMoments, widened
from pysemrobust.sample.rows.dataset import Dataset
from pysemrobust.sample.rows.raw import require_rows

#: The column in which Stata, SPSS, SAS and mice number the imputed sets that they stack.
_IMPUTATION_COLUMNS = ("_mi_m", "Imputation_", "_Imputation_", ".imp")


def auxiliary_names(model: Model, source: Source, options: FitOptions) -> tuple[str, ...]:
    names = tuple(dict.fromkeys(options.get("auxiliary") or ()))
    for name in names:
        if name in model.observed or name in model.latent:
            raise OptionError(f"auxiliary= names {name!r}, which is in the model. Leave it out of one.")
        if name == options.get("group"):
            raise OptionError(f"auxiliary= names {name!r}, which is the group column. Leave it out.")
        if not all(part in source for part in name.split(":")) and name not in source:
            raise DataError(f"auxiliary= names {name!r}, which is not a column.{suggest(name, source.names)}")
    return names


def stacking_notes(source: Source) -> list[Note]:
    """A warning where the rows seem to be several imputed sets, which would be taken for one large sample."""
    return [
        Note(
            f"The column {name!r} suggests that the data are imputed sets, stacked. They are fitted as one "
            f"sample, which makes the standard errors too small. Set imputation={name!r} to pool them.",
            DataWarning,
        )
        for name in _IMPUTATION_COLUMNS
        if name in source.names and source.read([name])[name].nunique() > 1
    ]


def first_stage(
    group: Group, values: Floats, data: Dataset, weights: Floats | None, plan: Plan
) -> GroupMoments:
    """The group's moments from the saturated model of its `values` and the auxiliary variables."""
    whole = widened(group, plan.auxiliary)
    rows = np.vstack([values, data.take(group.positions, plan.auxiliary)[:, :]]) if plan.auxiliary else values
    require_rows(whole, rows)
    kind = plan.information if plan.fiml else "observed"
    first = IncompleteMoments.of(whole, rows, weights, kind, plan.progress)
    # FIML can do without a covariance of the model's own, but a second stage would fit its arbitrary value.
    apart = np.triu(first.coverage == 0)
    apart[:, : len(group.names) if plan.fiml else 0] = False
    if apart.any():
        pairs = [f"{whole.names[i]} and {whole.names[j]}" for i, j in np.argwhere(apart)]
        mend = "Leave such a variable out of auxiliary=." if plan.fiml else "Use missing='fiml'."
        raise DataError(
            f"Never observed together{in_group(group.label)}: {listed(pairs, 4)}. "
            f"{'auxiliary=' if plan.fiml else f'missing={plan.missing!r}'} needs every covariance. {mend}"
        )
    return TwoStageMoments.of(group, first, normal=plan.missing == "two.stage")


def with_correlates(problem: Problem) -> Problem:
    """The problem of the model and its auxiliary variables, whose parameters follow the model's in θ.

    Each is regressed on all the model's variables. That is Graham's (2003) saturated correlates model in
    other parameters, which leave fixed covariates as they are.
    """
    table = problem.table
    if table.levels > 1 or any(row.efa or row.op == "<~" for row in table):
        raise ModelError("auxiliary= does not go with levels, exploratory blocks or composites under FIML.")
    groups = tuple(each.first for each in problem.sample.groups if isinstance(each, TwoStageMoments))
    table = _widened_table(table, groups, problem.plan.auxiliary)
    structure = build_structure(table, [group.names for group in groups], [None] * len(groups))
    if (constraints := build_constraints(table)) is not None:
        structure = replace(structure, links=constraints.links)
    sample = replace(problem.sample, groups=groups)
    return replace(problem, table=table, structure=structure, constraints=constraints, sample=sample)


def _widened_table(
    table: ParameterTable, groups: Sequence[GroupMoments], auxiliary: tuple[str, ...]
) -> ParameterTable:
    added: list[Row] = []
    for g, group in enumerate(groups, 1):
        for lhs, op, rhs, start in _correlates(group, len(auxiliary)):
            added.append(Row(lhs, op, rhs, g, free=table.free_count + len(added) + 1, start=start))
    own = sum(1 for row in table if row.group)
    variables = (table.variables(g + 1) for g in range(table.groups))
    return replace(
        table,
        rows=(*table[:own], *added, *table[own:]),
        free_count=table.free_count + len(added),
        _variables=tuple(each._replace(observed=(*each.observed, *auxiliary)) for each in variables),
    )


def _correlates(group: GroupMoments, count: int) -> list[tuple[str, str, str, float]]:
    """The parameters of the last `count` variables given the others, with their saturated values."""
    p, names, cov = len(group.names) - count, group.names, group.cov
    slopes = np.linalg.solve(cov[:p, :p], cov[:p, p:]).T
    left, intercepts = cov[p:, p:] - slopes @ cov[:p, p:], group.mean[p:] - slopes @ group.mean[:p]
    found = []
    for i, name in enumerate(names[p:]):
        found += [(name, "~", names[j], float(slopes[i, j])) for j in range(p)]
        found += [(name, "~~", names[p + j], float(left[i, j])) for j in range(i + 1)]
        found.append((name, "~1", "", float(intercepts[i])))
    return found
