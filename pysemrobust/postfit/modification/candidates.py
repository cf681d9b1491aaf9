"""The parameters that a model leaves out or fixes, and that a modification index is given for."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations, product

import numpy as np

from lavaan_syntax import ParameterTable
from pysemrobust.core.arrays import Bools, Ints
from pysemrobust.model.levels import side_by_side
from pysemrobust.model.structure import COVARIANCE, PATH, SCALE, Cells, GroupModel
from pysemrobust.sample.levels.layout import level_of


@dataclass(frozen=True, eq=False)
class Candidates:
    """One group's candidates, with their names as lhs, op and rhs.

    `section` orders them among the groups as lavaan does: 0 for a fixed row of the table, then loadings,
    covariances of observed variables, covariances of factors, and regressions.
    """

    cells: Cells
    names: list[tuple[str, str, str]]
    section: Ints


def candidates(table: ParameterTable, model: GroupModel, group: int) -> Candidates:
    """The candidates of a group, counted from 1."""
    listed = (model.parameter < 0) & (model.table_row >= 0) & ~_derived(model)
    # Of two levels, lavaan lists the covariates' own moments too.
    fixed = np.flatnonzero(
        listed if table.levels > 1 and model.ordinal is None else listed & ~model.exogenous
    )
    table = side_by_side(table)
    names = [table[position][:3] for position in model.table_row[fixed].tolist()]
    number = {name: j for j, name in enumerate(model.names)}
    taken = set(
        zip(*(part.tolist() for part in (model.cells.kind, model.cells.row, model.cells.column)), strict=True)
    )
    records = []
    for section, lhs, op, rhs in _absent(table, model, group):
        left, right = number[lhs], number[rhs]
        if op == "~~":
            cell = (COVARIANCE, max(left, right), min(left, right))
        else:
            cell = (PATH, left, right) if op == "~" else (PATH, right, left)
        barred = op != "~~" and model.composites and model.composites.bars(op, *cell[1:])
        if cell not in taken and not barred and level_of(lhs) == level_of(rhs):
            taken.add(cell)
            names.append((lhs, op, rhs))
            records.append((section, *cell))
    sections, kind, row, column = np.array(records, dtype=np.intp).reshape(-1, 4).T
    return Candidates(model.cells[fixed] + Cells(kind, row, column), names, np.append(0 * fixed, sections))


def _derived(model: GroupModel) -> Bools:
    """The cells of ordinal or standardised variables or of composites that follow from the others."""
    if model.units is not None:
        return np.isin(
            np.arange(len(model.cells)), [*model.units, *np.flatnonzero(model.cells.kind == SCALE)]
        )
    if model.composites:
        return np.isin(np.arange(len(model.cells)), [*model.composites.derived, *model.composites.held])
    if model.ordinal is None:
        return np.zeros(len(model.cells), dtype=bool)
    kind = model.cells.variances if model.ordinal.delta else model.cells.kind == SCALE
    derived: Bools = kind & np.isin(model.cells.row, np.flatnonzero(model.ordinal.thresholds))
    return derived


def _absent(table: ParameterTable, model: GroupModel, group: int) -> Iterator[tuple[int, str, str, str]]:
    """Every loading, covariance and regression that suits the variables' roles."""
    variables = table.variables(group)
    rows = [row for row in table if row.group == group]
    paths = [row for row in rows if row.op == "~"]
    structural = dict.fromkeys([row.lhs for row in paths] + [row.rhs for row in paths])
    indicators = {row.rhs for row in rows if row.op == "=~"}
    given = {model.names[j] for j in model.cells.row[model.exogenous].tolist()}
    if model.ordinal is None and any(row.level for row in rows):
        given = set()
    responses = [name for name in variables.observed if name not in variables.exogenous]
    for factor, name in product(variables.latent, responses):
        if name not in structural or (name in indicators and factor not in structural):
            yield 1, factor, "=~", name
    yield from ((2, lhs, "~~", rhs) for lhs, rhs in combinations(responses, 2))
    yield from ((3, lhs, "~~", rhs) for lhs, rhs in combinations(variables.latent, 2))
    for lhs, rhs in product(structural, structural):
        # The moments of ordinal data are conditional on the covariates, so nothing can explain one.
        if lhs != rhs and not (lhs in given and (rhs in given or model.ordinal is not None)):
            yield 4, lhs, "~", rhs
