"""Vectors and matrices over the free parameters.

As in lavaan, each free row of the table counts as a parameter, even where several are held equal.
"""

from collections.abc import Sequence
from copy import deepcopy
from typing import Any

import numpy as np
import pandas as pd

from pysemrobust.core.arrays import Floats, Ints
from pysemrobust.core.blocks import dense
from pysemrobust.core.limits import require_matrix
from pysemrobust.errors import EstimationError, OptionError
from pysemrobust.fitted import FittedModel
from pysemrobust.model.structure import row_name
from pysemrobust.postfit.estimates import parameter_estimates
from pysemrobust.postfit.inspection.view import GroupView, square, vector


def free_rows(fitted: FittedModel) -> Ints:
    return np.flatnonzero(fitted.estimates.table.numbers >= 0)


def free_numbers(fitted: FittedModel) -> Ints:
    """For each row of the table, its number from 1 among the free ones, or 0."""
    free = np.array([row.free > 0 for row in fitted.estimates.table.rows])
    numbers: Ints = free.cumsum() * free
    return numbers


def _labels(fitted: FittedModel, rows: Ints) -> list[str]:
    table = fitted.estimates.table
    return [table.rows[j].label or row_name(table.rows[j], table.table.groups) for j in rows.tolist()]


def covariance(fitted: FittedModel, kind: str | None, *, free: bool, defined: bool) -> pd.DataFrame:
    """Of the free parameters, the defined ones or both; as estimated, or under a kind of standardisation."""
    estimates = fitted.estimates
    rows = free_rows(fitted) if free else np.zeros(0, dtype=np.intp)
    if defined:
        rows = np.append(rows, np.arange(estimates.table.parameters, len(estimates.table.rows)))
    require_matrix(len(rows), len(rows), "The covariance matrix", "Use parameter_estimates().")
    jacobian = dense(estimates.quantities(kind).jacobian[rows])
    return square(estimates.uncertainty.joint(jacobian), _labels(fitted, rows))


def draws(fitted: FittedModel) -> pd.DataFrame:
    """A row for each draw of the bootstrap that gave a solution."""
    if fitted.plan.se != "bootstrap" or fitted.draws is None or fitted.draws.cells is None:
        raise OptionError("The bootstrap's draws need a fit with se='bootstrap'.")
    rows, cells = free_rows(fitted), fitted.asymptotics.structure.split_cells(fitted.draws.cells)
    return pd.DataFrame(fitted.estimates.quantities().of_cells(cells)[:, rows], columns=_labels(fitted, rows))


def _places(fitted: FittedModel, group: int) -> Ints:
    """Where a group's free cells stand among the free rows."""
    model = fitted.asymptotics.structure.groups[group]
    places: Ints = free_numbers(fitted)[model.table_row[model.free]] - 1
    return places


def _shares(fitted: FittedModel) -> Floats:
    """The groups' weights in lavaan's fit function: (N_g − 1)/N under least squares."""
    counts, sizes = fitted.asymptotics.fit_counts, fitted.problem.sample.sizes
    shares: Floats = counts / (counts if fitted.plan.weight == "ml" else sizes).sum()
    return shares


def _of_groups(fitted: FittedModel, matrices: Sequence[Floats], shares: Floats) -> pd.DataFrame:
    """The groups' matrices over their free cells, each weighted by its share of the cases."""
    labels = _labels(fitted, free_rows(fitted))
    require_matrix(len(labels), len(labels), "The information", "Fit fewer groups.")
    whole = np.zeros((len(labels), len(labels)))
    for g, matrix in enumerate(matrices):
        whole[np.ix_(_places(fitted, g), _places(fitted, g))] = matrix * shares[g]
    return square(whole, labels)


def information(fitted: FittedModel, kind: str | None = None) -> pd.DataFrame:
    """The information of one case: "expected", "observed", or by default the kind that the fit uses."""
    asymptotics, kind = fitted.asymptotics, kind or fitted.plan.information
    if kind == "observed":
        return _of_groups(fitted, asymptotics.state.hessians, _shares(fitted))
    if kind != "expected":
        raise OptionError("inspect() has 'information.expected' and 'information.observed', not first-order.")
    linear = asymptotics.chosen if fitted.plan.information == "expected" else asymptotics.expected
    shares = asymptotics.counts / asymptotics.counts.sum()
    return _of_groups(fitted, [geometry.information for geometry in linear.geometries], shares)


def inverted_information(fitted: FittedModel) -> pd.DataFrame:
    """The inverse, under the model's constraints, of the information of one case."""
    asymptotics, rows = fitted.asymptotics, free_rows(fitted)
    if asymptotics.bread is None:
        raise EstimationError("The information matrix is singular.")
    numbers = fitted.estimates.table.numbers[rows]
    inverse = dense(asymptotics.bread)[np.ix_(numbers, numbers)] * asymptotics.counts.sum()
    return square(inverse, _labels(fitted, rows))


def gradient(fitted: FittedModel) -> "pd.Series[float]":
    labels, shares = _labels(fitted, free_rows(fitted)), _shares(fitted)
    whole = np.zeros(len(labels))
    for g, point in enumerate(fitted.asymptotics.points):
        whole[_places(fitted, g)] = point.gradient_by(None) * shares[g]
    return vector(whole, labels)


def jacobian(view: GroupView) -> pd.DataFrame:
    """Δ: the derivatives of a group's fitted moments."""
    labels = _labels(view.fitted, free_rows(view.fitted))
    moments = ["".join(name) for name in view.sample.moment_names]
    require_matrix(len(moments), len(labels), "Δ", "Use fewer variables.")
    whole = np.zeros((len(moments), len(labels)))
    whole[:, _places(view.fitted, view.number)] = view.point.geometry.jacobian
    return pd.DataFrame(whole, index=moments, columns=labels)


def parameter_table(fitted: FittedModel) -> pd.DataFrame:
    """The rows of `parameter_estimates` with what the table says of each."""
    rows, table = fitted.estimates.table.rows, parameter_estimates(fitted)
    table = table.assign(
        id=np.arange(1, len(rows) + 1),
        user=[int(row.user) for row in rows],
        free=free_numbers(fitted),
        ustart=np.array([row.start if row.free else row.value for row in rows], dtype=float),
        exo=[int(row.exo) for row in rows],
        plabel=[row.plabel for row in rows],
    )
    order = "id lhs op rhs user group level free ustart exo label plabel est se"
    return table[[name for name in order.split() if name in table]]


def options(fitted: FittedModel) -> dict[str, Any]:
    """The options that were given, with what the defaults of the main ones came to."""
    problem, plan = fitted.problem, fitted.plan
    resolved = ("estimator", "missing", "likelihood", "mimic", "se", "information", "h1_information")
    return (
        deepcopy({**problem.switches, **problem.options})
        | {name: getattr(plan, name) for name in resolved}
        | {"test": plan.tests, "meanstructure": problem.table.meanstructure}
    )
