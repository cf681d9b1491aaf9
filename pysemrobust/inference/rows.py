"""The rows of the parameter table as functions of θ: as estimated, and standardised."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lavaan_syntax import ParameterTable, Row
from pysemrobust.core.arrays import Bools, Floats, Ints, indicators
from pysemrobust.estimation.losses.base import GroupState
from pysemrobust.model.constraints import Functions
from pysemrobust.model.implied import Implied
from pysemrobust.model.structure import COVARIANCE, PATH, SCALE, GroupModel, Structure

STANDARDIZATIONS = ("std.all", "std.lv", "std.nox")


@dataclass(frozen=True, eq=False)
class Quantities:
    """The values of the reported rows, and their Jacobian by θ."""

    values: Floats
    jacobian: Floats


class TableRows:
    """The parameters and the definitions of a table, which come first and last in `rows`."""

    def __init__(self, table: ParameterTable, structure: Structure, covariates: Sequence[Ints]) -> None:
        self.table, self.structure, self.covariates = table, structure, covariates
        self.parameters = sum(1 for row in table if row.group)
        self.defined = Functions([row for row in table if row.op == ":="], table)
        self.rows: tuple[Row, ...] = (*table[: self.parameters], *self.defined.rows)

    @cached_property
    def numbers(self) -> Ints:
        """Each parameter row's position in θ, or −1."""
        return np.array([row.free - 1 for row in self.rows[: self.parameters]], dtype=np.intp)

    def gather(self, values: Sequence[Floats]) -> Floats:
        """The parameter rows' values from each group's cell values, for one θ or a stack."""
        gathered = np.zeros((*values[0].shape[:-1], self.parameters))
        for model, own in zip(self.structure.groups, values, strict=True):
            listed = model.table_row >= 0
            gathered[..., model.table_row[listed]] = own[..., listed]
        return gathered

    def selection(self, rows: Ints) -> Floats:
        """The Jacobian of some parameter rows as estimated."""
        return indicators(self.numbers[rows], np.arange(self.structure.size))

    def functions(self, functions: Functions, values: Floats) -> Quantities:
        """Expressions in the labels, at the parameter rows' `values`."""
        fitted, jacobian = functions.at(values[functions.inputs])
        return Quantities(fitted, jacobian @ self.selection(functions.inputs))

    def estimated(self, points: Sequence[GroupState]) -> Quantities:
        values = self.gather([point.values for point in points])
        return self._with_defined(values, self.selection(np.arange(self.parameters)))

    def standardized(self, points: Sequence[GroupState], kind: str) -> Quantities:
        values, jacobian = [], np.zeros((self.parameters, self.structure.size))
        for point, model, covariates in zip(points, self.structure.groups, self.covariates, strict=True):
            scaled = scaled_variables(model, covariates, kind)
            factors = standardizing_factors(point.implied, scaled)
            values.append(np.where(model.cells.kind == SCALE, 1.0, point.values * factors))
            slopes = _standardized_jacobian(point, scaled, factors)
            listed = model.table_row >= 0
            jacobian[model.table_row[listed, None], model.parameters] = model.fold(slopes[listed].T).T
        return self._with_defined(self.gather(values), jacobian)

    def _with_defined(self, values: Floats, jacobian: Floats) -> Quantities:
        inputs = self.defined.inputs
        defined, slopes = self.defined.at(values[inputs])
        return Quantities(np.concatenate([values, defined]), np.vstack([jacobian, slopes @ jacobian[inputs]]))


def scaled_variables(model: GroupModel, covariates: Ints, kind: str) -> Bools:
    """The variables that a kind of standardisation gives unit variance."""
    scaled = np.ones(len(model.names), dtype=bool)
    if kind == "std.lv":
        scaled[: model.observed] = False
    elif kind == "std.nox":
        scaled[covariates] = False
    return scaled


def _powers(model: GroupModel) -> tuple[Floats, Bools]:
    """For each cell, the power of its column's standard deviation, and whether it becomes a correlation."""
    kind = model.cells.kind
    return (kind == PATH) - 1.0 * (kind == COVARIANCE), (kind == COVARIANCE) & ~model.cells.variances


def standardizing_factors(implied: Implied, scaled: Bools) -> Floats:
    """What multiplies each cell, for one θ or a stack. A residual covariance becomes a correlation."""
    cells = implied.model.cells
    power, correlation = _powers(implied.model)
    column = np.where(power == 0, 0, cells.column)
    with np.errstate(all="ignore"):
        variance = implied.all_cov.diagonal(axis1=-2, axis2=-1)
        sd = np.where(scaled, np.sqrt(np.where(variance > 0, variance, np.nan)), 1.0)
        own = np.abs(implied.sources.diagonal(axis1=-2, axis2=-1))
        own = np.where(scaled, np.where(own > 0, np.sqrt(own), sd), 1.0)
        factors = sd[..., column] ** power / sd[..., cells.row]
        return np.where(correlation, 1 / (own[..., cells.row] * own[..., column]), factors)


def _standardized_jacobian(point: GroupState, scaled: Bools, factors: Floats) -> Floats:
    """(cells, free cells), through the derivatives of the log standard deviations."""
    implied, cells = point.implied, point.shape.model.cells
    power, correlation = _powers(implied.model)
    column, direct = np.where(power == 0, 0, cells.column), point.derived_jacobian()
    with np.errstate(all="ignore"):
        growth = implied.variance_jacobian(cells) @ direct / (2 * implied.all_cov.diagonal()[:, None])
        growth[~scaled] = 0.0
        own, held = growth.copy(), cells.variances & (point.values != 0) & scaled[cells.row]
        own[cells.row[held]] = direct[held] / (2 * point.values[held, None])
        change = np.where(
            correlation[:, None],
            -own[cells.row] - own[column],
            power[:, None] * growth[column] - growth[cells.row],
        )
        jacobian: Floats = factors[:, None] * (direct + point.values[:, None] * change)
    # The variance of a variable that nothing explains is 1 whatever θ is.
    constant = cells.variances & scaled[cells.row] & ~implied.paths[cells.row].any(axis=1)
    jacobian[constant | (cells.kind == SCALE)] = 0.0
    return jacobian
