"""The rows of a table that has the groups' log sizes as parameters."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lavaan_syntax import ParameterTable
from pysemrobust.core.arrays import Floats, Ints, indicators
from pysemrobust.inference.quantities import Quantities
from pysemrobust.inference.rows import Linearised, TableRows
from pysemrobust.model.constraints import Functions
from pysemrobust.model.structure import Structure


class SizedRows(TableRows):
    """Each size is a Poisson count, so its log has the variance 1/n, and is independent of θ.

    The table holds them fixed. Here they are free, and their errors reach each row through `apart`.
    """

    def __init__(
        self, table: ParameterTable, structure: Structure, covariates: Sequence[Ints], counts: Floats
    ) -> None:
        super().__init__(table, structure, covariates)
        self.places = np.flatnonzero([row.op == "%" for row in self.rows])
        rows, own = list(self.rows), [self.rows[place] for place in self.places]
        self._logs = np.array([row.value for row in own])
        self.errors = np.array([counts[row.group - 1] ** -0.5 for row in own])
        for number, place in enumerate(self.places, structure.size + 1):
            rows[place] = rows[place]._replace(free=number, value=None)
        self.rows = tuple(rows)

    def gather(self, values: Sequence[Floats]) -> Floats:
        gathered = super().gather(values)
        gathered[..., self.places] = self._logs
        return gathered

    def _apart(self, rows: Ints) -> Floats:
        slopes: Floats = indicators(rows, self.places) * self.errors
        return slopes

    def functions(self, functions: Functions, values: Floats) -> Linearised:
        slopes = functions.at(values[functions.inputs])[1]
        return super().functions(functions, values)._replace(apart=slopes @ self._apart(functions.inputs))

    def _quantities(self, values: Floats, jacobian: Any, kind: str | None) -> Quantities:
        apart = self._apart(np.arange(self.parameters))
        if len(self.defined):
            apart = np.vstack([apart, self.functions(self.defined, values).apart])
        return replace(super()._quantities(values, jacobian, kind), apart=apart)
