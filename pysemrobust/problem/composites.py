"""The composites of a table: what is refused, and how their indicators' covariances are had."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lavaan_syntax import ParameterTable, Row
from pysemrobust.errors import ModelError, OptionError
from pysemrobust.model.composites import Composites
from pysemrobust.model.structure import GroupModel, Structure, row_name
from pysemrobust.options.checks import FitOptions
from pysemrobust.options.plan import Plan
from pysemrobust.problem.numbering import renumbered


def composite_table(table: ParameterTable, plan: Plan, options: FitOptions) -> ParameterTable:
    """The table, with the covariances among each composite's indicators free where they must be.

    Sandwiches and scaled tests count the sampling error of every moment, so none can be taken as known.
    """
    asked = options.get("composites_cov")
    if not any(row.op == "<~" for row in table):
        if asked:
            raise OptionError("composites_cov= needs a model with a composite, such as 'c <~ x1 + x2'.")
        return table
    if plan.ordinal:
        raise ModelError("Composites cannot be fitted with ordinal data. Set ordered=False.")
    if plan.se == "robust.latent":
        raise OptionError("se='robust.latent' does not go with composites. Use se='robust'.")
    for group in range(1, table.groups + 1):
        for fault in _faults(table, group):
            raise ModelError(fault)
    robust = bool(plan.middle) or not {"standard", "bollen.stine"}.issuperset(plan.tests)
    if asked == "fixed" and robust:
        raise OptionError(
            "composites_cov='fixed' does not go with robust standard errors or tests, which would take no "
            "account of the fixed moments. Use composites_cov='free'."
        )
    if asked != "free" and not robust:
        return table
    composites = {(row.group, row.lhs) for row in table if row.op == "<~"}
    rows = [
        row._replace(free=-place) if _is_open(row) and (row.group, row.lhs) not in composites else row
        for place, row in enumerate(table, 1)
    ]
    return renumbered(table, rows)[0]


def _is_open(row: Row) -> bool:
    """Whether the table leaves the row's value to a composite or to its indicators' sample."""
    return row.op in ("~~", "~1") and row.value is None and not (row.free or row.exo)


def _faults(table: ParameterTable, group: int) -> Iterator[str]:
    rows = [row for row in table if row.group == group]
    weights = [row for row in rows if row.op == "<~"]
    owner: dict[str, str] = {}
    for row in weights:
        if owner.setdefault(row.rhs, row.lhs) != row.lhs:
            yield f"{row.rhs!r} is part of both {owner[row.rhs]!r} and {row.lhs!r}. Keep it in one composite."
    for row in rows:
        target = row.rhs if row.op == "=~" else row.lhs
        if row.op in ("=~", "~") and target in owner:
            yield (
                f"{row_name(row)} explains {target!r}, which is part of the composite {owner[target]!r}. "
                "Regress the composite instead."
            )
        if row.op == "~" and owner.get(row.rhs) == row.lhs:
            yield f"{row_name(row)} regresses a composite on its own part. Drop it: '<~' gives the weight."
        own = row.lhs in owner.values() and (row.op == "~1" or (row.op == "~~" and row.lhs == row.rhs))
        if (own and not _is_open(row)) or (_is_open(row) and row.label and row.label != row.plabel):
            yield (
                f"{row_name(row)} follows from a composite's weights and indicators, so it cannot be fixed, "
                "freed or labelled. Drop that line; a fixed weight sets a composite's scale."
            )
    constrained = any(row.op == "==" for row in table)
    elsewhere = {row.free for row in table if row.group != group or row.op != "<~"}
    for name in dict.fromkeys(owner.values()):
        own_weights = [row for row in weights if row.lhs == name]
        loose = {row.free for row in own_weights if row.free} - elsewhere
        if constrained or not loose:
            continue
        if all(row.free in loose or row.value == 0 for row in own_weights):
            marker = f"{name} <~ 1*{own_weights[0].rhs}"
            yield f"The composite {name!r} has no scale. Fix a weight, as in {marker!r}."
        links = (row for row in rows if row.op in ("=~", "~", "~~") and row.lhs != row.rhs)
        if not any(name in (row.lhs, row.rhs) and (row.free or row.value) for row in links):
            yield (
                f"Nothing identifies the weights of the composite {name!r}: it is related to no other "
                "variable. Give it a regression or a covariance, or fix all its weights."
            )


def with_composites(structure: Structure, table: ParameterTable) -> Structure:
    """The structure, with each group's composites marked."""
    if not any(row.op == "<~" for row in table):
        return structure
    return replace(structure, groups=tuple(_marked(model, table) for model in structure.groups))


def _marked(model: GroupModel, table: ParameterTable) -> GroupModel:
    rows, cells = [table[position] for position in model.table_row.tolist()], model.cells
    weights = np.flatnonzero([row.op == "<~" for row in rows])
    if not len(weights):
        return model
    variables, left_open = np.unique(cells.row[weights]), np.array([_is_open(row) for row in rows])
    indicators = tuple(cells.column[weights[cells.row[weights] == each]] for each in variables)
    own = np.isin(cells.row, variables)
    held, derived = np.flatnonzero(left_open & ~own), np.flatnonzero(left_open & own)
    return replace(model, composites=Composites(variables, indicators, weights, held, derived))
