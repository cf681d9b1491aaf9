"""Score tests for releasing equality constraints.

Rows that labels or `group_equal` tie share one element of θ. So the tests work with a parameter for each free
cell, where a tie is a constraint like any other: that a later row equals the first.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from pysemrobust.core.arrays import Floats, Ints, invert_regular, outer, unit_scale
from pysemrobust.errors import EstimationError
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


def score_test(fitted: FittedModel) -> pd.DataFrame:
    """A row for each equality released alone, and a last row, "total", for all of them at once."""
    fitted.require_solution("score tests")
    asymptotics = fitted.asymptotics
    structure, owner = _untied(asymptotics.structure)
    names, jacobian = _constraints(fitted, owner)
    if not names:
        raise EstimationError("The model has no equality constraints to release. Use modification_indices().")
    gradients = [point.gradient_by(None) for point in asymptotics.points]
    score = -structure.sum_vectors(gradients, asymptotics.fit_counts)
    plain = _Release(plain_linear(fitted), structure, owner, jacobian, len(names))
    stat, df = plain.tests(score, plain.whole.information)
    change = np.append(
        score @ plain.directions / np.where(plain.alone, plain.cleared.diagonal(), np.nan), np.nan
    )
    columns = {"stat": stat, "df": df, "pvalue": chdtrc(df, stat), "epc": change}
    if is_robust(asymptotics):
        robust = _Release(robust_linear(asymptotics), structure, owner, jacobian, len(names))
        stat, df = robust.tests(score, robust.whole.middle(asymptotics.gamma))
        columns |= {"stat_robust": stat, "pvalue_robust": chdtrc(df, stat)}
    return pd.DataFrame(columns, index=pd.Index([*names, "total"], name="constraint"))


def _untied(structure: Structure) -> tuple[Structure, Ints]:
    """The structure with a parameter for each free cell, and the element of θ that each of those is."""
    groups, size = [], 0
    for model in structure.groups:
        parameter = model.parameter.copy()
        parameter[model.free] = size + np.arange(len(model.free))
        groups.append(replace(model, parameter=parameter))
        size += len(model.free)
    return Structure(tuple(groups), size), np.concatenate([m.parameter[m.free] for m in structure.groups])


def _constraints(fitted: FittedModel, owner: Ints) -> tuple[list[str], Floats]:
    """The equalities' names, and the Jacobian by the free cells of those and then the active inequalities."""
    asymptotics, table, constraints = fitted.asymptotics, fitted.problem.table, fitted.asymptotics.constraints
    rows = np.concatenate([model.table_row[model.free] for model in asymptotics.structure.groups])
    first = np.unique(owner, return_index=True)[1]
    later = np.flatnonzero(first[owner] != np.arange(len(owner)))
    jacobian = np.zeros((len(later), len(owner)))
    jacobian[np.arange(len(later)), first[owner[later]]] = 1.0
    jacobian[np.arange(len(later)), later] = -1.0
    each = [row_name(table[row], table.groups) for row in rows.tolist()]
    names = [f"{each[first[owner[j]]]} == {each[j]}" for j in later]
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
        self, linear: Linearisation, untied: Structure, owner: Ints, jacobian: Floats, count: int
    ) -> None:
        self.whole = Linearisation(untied, linear.geometries, linear.counts, None)
        information = self.whole.information
        scale = unit_scale(information)
        length = np.linalg.norm(jacobian * scale, axis=1, keepdims=True)
        length[length == 0] = 1.0
        rows = jacobian * scale / length
        moves = np.linalg.pinv(rows, rcond=1e-9)[:, :count]
        separate = (rows[:count] * moves.T).sum(axis=1) > 1 - 1e-6
        moves = scale[:, None] * moves / length[:count, 0]
        self.directions = moves - inverse_of(linear)[np.ix_(owner, owner)] @ (information @ moves)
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
