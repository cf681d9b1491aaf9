"""A group's parameters in lavaan's LISREL matrices.

y = ν + Λη + ε with Var(ε) = Θ, and η = α + Bη + Γx + ζ with Var(ζ) = Ψ. An observed variable that takes part
in a regression has a stand-in among the η, on which it loads 1 without error.
"""

from typing import Any

import numpy as np
import pandas as pd

from pysemrobust.core.arrays import Bools, Floats, Ints
from pysemrobust.model.structure import COVARIANCE, INTERCEPT, PATH, SCALE, THRESHOLD
from pysemrobust.postfit.estimates import parameter_estimates, standardized_solution
from pysemrobust.postfit.inspection.parameters import free_numbers
from pysemrobust.postfit.inspection.view import GroupView

Matrices = dict[str, pd.DataFrame]


def estimated(view: GroupView) -> Matrices:
    return _arranged(view, view.point.values, stand_in=1)


def standardized(view: GroupView, kind: str) -> Matrices:
    values = _by_cell(view, view.fitted.estimates.quantities(kind).values)
    if kind == "std.lv":
        values = np.where(view.model.cells.kind == SCALE, view.point.values, values)
    return _arranged(view, values, stand_in=1)


def errors(view: GroupView) -> Matrices:
    return _arranged(view, _by_cell(view, parameter_estimates(view.fitted)["se"].to_numpy()))


def standardized_errors(view: GroupView) -> Matrices:
    return _arranged(view, _by_cell(view, standardized_solution(view.fitted)["se"].to_numpy()))


def free(view: GroupView) -> Matrices:
    return _arranged(view, _by_cell(view, free_numbers(view.fitted)))


def table_rows(view: GroupView) -> Matrices:
    return _arranged(view, view.model.table_row + 1)


def _by_cell(view: GroupView, rows: Any) -> Any:
    place = view.model.table_row
    return np.where(place >= 0, rows[place], 0)


def _structural(view: GroupView) -> Bools:
    """The η: the factors, the variables in a regression, and those whose residuals covary with these."""
    model, cells = view.model, view.model.cells
    chosen = np.arange(len(model.names)) >= model.observed
    paths, pairs = cells.kind == PATH, cells[cells.kind == COVARIANCE]
    if model.composites:
        paths[model.composites.weights] = False
    chosen[cells.column[paths]] = chosen[cells.row[paths & ~model.loading]] = True
    while (mixed := chosen[pairs.row] != chosen[pairs.column]).any():
        chosen[pairs.row[mixed]] = chosen[pairs.column[mixed]] = True
    chosen[view.covariates] = False
    return chosen


def _arranged(view: GroupView, values: Floats | Ints, stand_in: int = 0) -> Matrices:
    """The cells' values in their matrices. `stand_in` is what a stand-in's loading shows."""
    model, cells, structural = view.model, view.model.cells, _structural(view)
    names = np.array(model.names, dtype=object)
    everyone = np.arange(len(names))
    y, x, one = everyone[view.responses], everyone[view.covariates], np.zeros(1, dtype=np.intp)
    eta = np.concatenate([everyone[view.factors], y[structural[y]]])
    inner = structural[cells.row]

    def matrix(kind: int, rows: Any, columns: Any, among: Any = True, title: str = "") -> pd.DataFrame:
        whole, chosen = np.zeros((len(names), len(names)), dtype=values.dtype), (cells.kind == kind) & among
        whole[cells.row[chosen], 0 if title else cells.column[chosen]] = values[chosen]
        if kind == COVARIANCE:
            whole[cells.column[chosen], cells.row[chosen]] = values[chosen]
        heads = [title] if title else list(names[columns])
        return pd.DataFrame(whole[np.ix_(rows, columns)], index=list(names[rows]), columns=heads)

    found = {
        "lambda": matrix(PATH, y, eta, ~inner) + stand_in * (y[:, None] == eta),
        "theta": matrix(COVARIANCE, y, y, ~inner),
        "psi": matrix(COVARIANCE, eta, eta),
    }
    if model.composites:
        weights = np.isin(np.arange(len(cells)), model.composites.weights)
        found = {"lambda": found["lambda"], "wmat": matrix(PATH, eta, y, weights).T} | found
    if (inner & (cells.kind == PATH) & structural[cells.column * (cells.kind == PATH)]).any():
        found["beta"] = matrix(PATH, eta, eta)
    if model.means:
        found["nu"] = matrix(INTERCEPT, y, one, ~inner, "intercept")
        found["alpha"] = matrix(INTERCEPT, eta, one, title="intercept")
    if model.ordinal is not None:
        cuts = np.flatnonzero(cells.kind == THRESHOLD)
        cuts = cuts[np.lexsort((cells.column[cuts], cells.row[cuts]))]
        labels = [f"{names[cells.row[cut]]}|t{cells.column[cut] + 1}" for cut in cuts]
        found["tau"] = pd.DataFrame({"threshold": values[cuts]}, index=labels)
        found["delta"] = matrix(SCALE, y, one, title="scales")
        found["delta"].iloc[np.flatnonzero(model.ordinal.thresholds == 0), 0] = stand_in
    if view.conditional:
        found["gamma"] = matrix(PATH, eta, x)
        found["cov.x"] = matrix(COVARIANCE, x, x)
        found["mean.x"] = matrix(INTERCEPT, x, one, title="intercepts")
    return found
