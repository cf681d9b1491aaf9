"""Score tests for releasing equality constraints.

Rows that labels or `group_equal` tie share one element of θ. So the tests work with a parameter for each free
cell, where a tie is a constraint like any other: that a later row equals the first. An ordinal item's
intercept or variance is held equal by fixing it in every group, so there the later groups' cells are added.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from lavaan_syntax.tabulation.ties import canonical
from pysemrobust.core.arrays import Floats, Ints, invert_regular, outer, unit_scale
from pysemrobust.core.blocks import dense
from pysemrobust.errors import EstimationError
from pysemrobust.estimation.losses.base import GroupState
from pysemrobust.fitted import FittedModel
from pysemrobust.inference.linearisation import Linearisation
from pysemrobust.model.structure import Structure, row_name
from pysemrobust.postfit.modification.scores import (
    ROUNDING,
    inverse_of,
    is_robust,
    plain_linear,
    robust_linear,
)
from pysemrobust.problem.tables import equal_kinds


def score_test(fitted: FittedModel) -> pd.DataFrame:
    """A row for each equality released alone, and a last row, "total", for all of them at once."""
    fitted.require_solution("score tests")
    asymptotics = fitted.asymptotics
    structure, owner = _untied(asymptotics.structure, _fixed_as_equal(fitted))
    names, jacobian = _constraints(fitted, structure, owner)
    if not names:
        raise EstimationError("The model has no equality constraints to release. Use modification_indices().")
    gradients = [
        point.gradient_by(model.free_cells)
        for point, model in zip(asymptotics.points, structure.groups, strict=True)
    ]
    score = -structure.sum_vectors(gradients, asymptotics.fit_counts)
    plain = _Release(plain_linear(fitted), asymptotics.points, structure, owner, jacobian, len(names))
    stat, df = plain.tests(score, dense(plain.whole.information))
    change = np.append(
        score @ plain.directions / np.where(plain.alone, plain.cleared.diagonal(), np.nan), np.nan
    )
    columns = {"stat": stat, "df": df, "pvalue": chdtrc(df, stat), "epc": change}
    if is_robust(asymptotics):
        robust = _Release(
            robust_linear(asymptotics), asymptotics.points, structure, owner, jacobian, len(names)
        )
        stat, df = robust.tests(score, dense(robust.whole.middle(asymptotics.gamma)))
        columns |= {"stat_robust": stat, "pvalue_robust": chdtrc(df, stat)}
    return pd.DataFrame(columns, index=pd.Index([*names, "total"], name="constraint"))


def _fixed_as_equal(fitted: FittedModel) -> list[int]:
    """The later groups' rows of ordinal items that `group_equal` holds at the first group's fixed value."""
    table, switches = fitted.problem.table, fitted.problem.switches
    equal, theta = equal_kinds(switches), switches.get("parameterization") == "theta"
    held = set()
    for name in table.variables().ordinal:
        if "intercepts" in equal:
            held.add((name, "~1", ""))
        if "residuals" in equal and theta:
            held.add((name, "~~", name))
    values = {row[:3]: row.value for row in table if row.group == 1 and row[:3] in held and not row.free}
    partial = {canonical(name) for name in switches.get("group_partial") or ()}
    return [
        position
        for position, row in enumerate(table)
        if row.group > 1
        and row[:3] in values
        and not (row.free or row.user or row_name(row) in partial)
        and row.value == values[row[:3]]
    ]


def _untied(structure: Structure, added: Sequence[int]) -> tuple[Structure, Ints]:
    """The structure with a parameter for each free cell and for each of the table's `added` rows.

    With it comes the element of θ that each of those is, or −1 for an added one.
    """
    groups, owners, size = [], [], 0
    for model in structure.groups:
        cells = np.flatnonzero((model.parameter >= 0) | np.isin(model.table_row, added))
        parameter = model.parameter.copy()
        parameter[cells] = size + np.arange(len(cells))
        groups.append(replace(model, parameter=parameter))
        owners.append(model.parameter[cells])
        size += len(cells)
    return Structure(tuple(groups), size), np.concatenate(owners)


def _constraints(fitted: FittedModel, untied: Structure, owner: Ints) -> tuple[list[str], Floats]:
    """The equalities' names, and the Jacobian by the free cells of those and then the active inequalities."""
    asymptotics, table, constraints = fitted.asymptotics, fitted.problem.table, fitted.asymptotics.constraints
    rows = np.concatenate([model.table_row[model.free] for model in untied.groups])
    free = np.flatnonzero(owner >= 0)
    first = free[np.unique(owner[free], return_index=True)[1]]
    later = np.setdiff1d(np.arange(len(owner)), first)
    jacobian, names = np.zeros((len(later), len(owner))), []
    for line, cell in zip(jacobian, later.tolist(), strict=True):
        row = table[int(rows[cell])]
        line[cell], other = -1.0, row._replace(group=1)
        if owner[cell] >= 0:
            line[first[owner[cell]]], other = 1.0, table[int(rows[first[owner[cell]]])]
        names.append(f"{row_name(other, table.groups)} == {row_name(row, table.groups)}")
    if constraints is None:
        return names, jacobian
    functions, count = constraints.functions, constraints.equalities
    values = fitted.reported.gather([point.values for point in asymptotics.points])
    written = functions.at(values[functions.inputs])[1][:count] @ (functions.inputs[:, None] == rows)
    active = constraints.at(asymptotics.state.theta)[1][count:][asymptotics.solution.active[count:]]
    held = np.zeros((len(active), len(owner)))
    held[:, first] = active
    names += constraints.describe(fitted.names)[:count]
    return names, np.nan_to_num(np.vstack([jacobian, written, held]), posinf=0, neginf=0)


class _Release:
    """For each of the first `count` constraints, the direction that raises it by one and keeps the others.

    A constraint can be tested `alone` unless the others imply it, or it only identifies the model.
    """

    def __init__(
        self,
        linear: Linearisation,
        points: Sequence[GroupState],
        untied: Structure,
        owner: Ints,
        jacobian: Floats,
        count: int,
    ) -> None:
        geometries = [
            own
            if len(model.free) == len(point.shape.model.free)
            else point.under(own.weight, model.free_cells)
            for point, own, model in zip(points, linear.geometries, untied.groups, strict=True)
        ]
        self.whole = Linearisation(untied, geometries, linear.counts, None)
        information = dense(self.whole.information)
        scale = unit_scale(information)
        length = np.linalg.norm(jacobian * scale, axis=1, keepdims=True)
        length[length == 0] = 1.0
        rows = jacobian * scale / length
        moves = np.linalg.pinv(rows, rcond=1e-9)[:, :count]
        separate = (rows[:count] * moves.T).sum(axis=1) > 1 - 1e-6
        moves = scale[:, None] * moves / length[:count, 0]
        inverse = np.pad(inverse_of(linear), (0, 1))  # the zeros are for the added cells, whose owner is −1
        self.directions = moves - inverse[np.ix_(owner, owner)] @ (information @ moves)
        self.cleared = self.directions.T @ information @ self.directions
        reach = information.diagonal() @ (moves**2 + self.directions**2)
        self.alone = separate & (self.cleared.diagonal() > ROUNDING * reach)
        units = np.where(reach > 0, reach, 1.0) ** -0.5
        values, vectors = np.linalg.eigh(self.cleared * outer(units, units))
        self._span = units[:, None] * vectors[:, values > 10 * ROUNDING]

    def tests(self, score: Floats, variance: Floats) -> tuple[Floats, Ints]:
        """The statistics and their df, the total last, if the score has this covariance matrix."""
        along, spread = score @ self.directions, self.directions.T @ variance @ self.directions
        usable = self.alone & (spread.diagonal() > ROUNDING * self.cleared.diagonal())
        inverse, joint = invert_regular(self._span.T @ spread @ self._span), along @ self._span
        total = np.nan if inverse is None or not len(joint) else joint @ inverse @ joint
        stat = np.append(along**2 / np.where(usable, spread.diagonal(), np.nan), total)
        return stat, np.append(self.alone, len(joint))
