"""The rows of the parameter table as functions of θ: as estimated, and standardised."""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from lavaan_syntax import ParameterTable, Row
from pysemrobust.core.arrays import Bools, Floats, Ints, blocks, indicators
from pysemrobust.core.blocks import dense, is_sparse
from pysemrobust.core.memo import remembered
from pysemrobust.estimation.losses.base import GroupState
from pysemrobust.inference.quantities import Curve, Quantities, Range
from pysemrobust.model.constraints import Functions
from pysemrobust.model.implied import Implied
from pysemrobust.model.structure import COVARIANCE, PATH, SCALE, GroupModel, Structure, row_name

STANDARDIZATIONS = ("std.all", "std.lv", "std.nox")
#: A Jacobian of more numbers than this is sparse.
_SPARSE = 100_000


@remembered
def _listed(table: ParameterTable) -> tuple[int, Functions, tuple[Row, ...]]:
    parameters = sum(1 for row in table if row.group)
    defined = Functions([row for row in table if row.op == ":="], table)
    return parameters, defined, (*table[:parameters], *defined.rows)


@remembered
def _numbers(table: ParameterTable) -> Ints:
    """Each parameter row's position in θ, or −1."""
    return np.array([row.free - 1 for row in table if row.group], dtype=np.intp)


@remembered
def _names(rows: tuple[Row, ...], groups: int) -> tuple[str, ...]:
    return tuple(row_name(row, groups) for row in rows)


@remembered
def _given_and_ranges(rows: tuple[Row, ...], kind: str | None) -> tuple[Bools, Ints]:
    given = [bool(row.group) and (row.exo or (kind is None and not row.free)) for row in rows]
    return np.array(given), np.array([_range(row, kind) for row in rows])


class TableRows:
    """The parameters and the definitions of a table, which come first and last in `rows`."""

    def __init__(self, table: ParameterTable, structure: Structure, covariates: Sequence[Ints]) -> None:
        self.table, self.structure, self.covariates = table, structure, covariates
        self.parameters, self.defined, self.rows = _listed(table)
        self.numbers = _numbers(table)

    def gather(self, values: Sequence[Floats]) -> Floats:
        """The parameter rows' values from each group's cell values, for one θ or a stack."""
        gathered = np.zeros((*values[0].shape[:-1], self.parameters))
        for model, own in zip(self.structure.groups, values, strict=True):
            listed = model.table_row >= 0
            gathered[..., model.table_row[listed]] = own[..., listed]
        return gathered

    @cached_property
    def names(self) -> list[str]:
        return list(_names(self.rows, self.table.groups))

    def place(self, group: int, name: str) -> tuple[int, str]:
        """The group and the name under which the rows show a variable of the structure."""
        return group, name

    def within_groups(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Those of the structure's cells, by lhs, rhs and group, that the model's text could name."""
        return frame

    def selection(self, rows: Ints) -> Floats:
        """The Jacobian of some parameter rows as estimated."""
        return indicators(self.numbers[rows], np.arange(self.structure.size))

    def functions(self, functions: Functions, values: Floats) -> "Linearised":
        """Expressions in the labels, at the parameter rows' `values`."""
        found, jacobian = functions.at(values[functions.inputs])
        return Linearised(found, jacobian @ self.selection(functions.inputs), np.zeros((len(found), 0)))

    def estimated(self, points: Sequence[GroupState]) -> Quantities:
        shape = self.parameters, self.structure.size
        jacobian: Any
        if shape[0] * shape[1] < _SPARSE:
            jacobian = self.selection(np.arange(self.parameters))
        else:
            free = np.flatnonzero(self.numbers >= 0)
            jacobian = sparse.csr_array((np.ones(len(free)), (free, self.numbers[free])), shape)
        return self._quantities(self.gather([point.values for point in points]), jacobian, None)

    def standardized(self, points: Sequence[GroupState], kind: str) -> Quantities:
        pieces = []
        for point, model, covariates in zip(points, self.structure.groups, self.covariates, strict=True):
            scaled, listed = scaled_variables(model, covariates, kind), model.table_row >= 0
            slopes = _standardized_jacobian(point, scaled, standardizing_factors(point.implied, scaled))
            pieces.append((model.table_row[listed, None], model.parameters, model.fold(slopes[listed].T).T))
        shape = (self.parameters, self.structure.size)
        jacobian: Any
        if self.structure.pattern.blocked:
            flat = [[part.ravel() for part in np.broadcast_arrays(*piece)] for piece in pieces]
            rows, columns, entries = map(np.concatenate, zip(*flat, strict=True))
            jacobian = sparse.csr_array((np.nan_to_num(entries), (rows, columns)), shape)
            jacobian.eliminate_zeros()
        else:
            jacobian = np.zeros(shape)
            for rows, columns, entries in pieces:
                jacobian[rows, columns] = np.nan_to_num(entries)
        cells = [point.values[None] for point in points]
        return self._quantities(self._parameters_of(cells, kind)[0], jacobian, kind)

    def of_cells(self, cells: Sequence[Floats], kind: str | None = None) -> Floats:
        """All the rows (draws, rows) from a stack of each group's cell values, standardised by `kind`."""
        values = self._parameters_of(cells, kind)
        return np.hstack([values, self.defined.of_stack(values[:, self.defined.inputs])])

    def _parameters_of(self, cells: Sequence[Floats], kind: str | None) -> Floats:
        if kind is None:
            return self.gather(cells)
        found = []
        for model, covariates, own in zip(self.structure.groups, self.covariates, cells, strict=True):
            scaled, own = scaled_variables(model, covariates, kind), own.copy()
            for part in blocks(len(own), len(model.names) ** 2, least=1):
                own[part] *= standardizing_factors(Implied(model, own[part]), scaled)
            own[:, model.cells.kind == SCALE] = 1.0
            found.append(own)
        return self.gather(found)

    def _quantities(self, values: Floats, jacobian: Any, kind: str | None) -> Quantities:
        defined, curve = self.defined, None
        if len(defined):
            inputs, of_inputs = values[defined.inputs], dense(jacobian[defined.inputs])
            found, slopes = defined.at(inputs)
            slopes = slopes @ of_inputs if kind is None else np.nan_to_num(slopes @ of_inputs)
            stack = (
                sparse.vstack([jacobian, sparse.csr_array(slopes)], "csr") if is_sparse(jacobian) else None
            )
            values, jacobian = (
                np.append(values, found),
                np.vstack([jacobian, slopes]) if stack is None else stack,
            )
            if len(bent := np.flatnonzero([each.linear() is None for each in defined.expressions])):
                curve = Curve(
                    self.parameters + bent, inputs, of_inputs, lambda draws: defined.of_stack(draws)[:, bent]
                )
        given, ranges = _given_and_ranges(self.rows, kind)
        # A fully standardised value has no units, so a variance this small is rounding.
        rounding = 1e-22 if kind == "std.all" else 0.0
        return Quantities(
            self.names, values, jacobian, partial(self.of_cells, kind=kind), given, ranges, curve, rounding
        )


class Linearised(NamedTuple):
    """`apart` is as in `Quantities`."""

    values: Floats
    jacobian: Floats
    apart: Floats


def _range(row: Row, kind: str | None) -> Range:
    if row.op == "~~" and row.lhs == row.rhs:
        return Range.SHARE if kind == "std.all" else Range.POSITIVE
    return Range.CORRELATION if row.op == "~~" and kind == "std.all" else Range.ANY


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
        sd = np.where(scaled, np.sqrt(np.where(variance >= 0, variance, np.nan)), 1.0)
        own = np.abs(implied.sources.diagonal(axis1=-2, axis2=-1))
        own = np.where(scaled, np.where(own > 0, np.sqrt(own), sd), 1.0)
        factors = sd[..., column] ** power / sd[..., cells.row]
        factors[np.isinf(factors)] = np.nan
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
