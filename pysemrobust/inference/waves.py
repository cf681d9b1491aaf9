"""The rows of a panel's joint model, by wave."""

from collections.abc import Sequence

from lavaan_syntax import ParameterTable
from pysemrobust.core.arrays import Ints
from pysemrobust.inference.rows import TableRows
from pysemrobust.model.structure import Structure


class WaveRows(TableRows):
    """The values are those of the `joint` table, and the names those of `table`, which has the same rows."""

    def __init__(
        self, table: ParameterTable, joint: ParameterTable, structure: Structure, covariates: Sequence[Ints]
    ) -> None:
        super().__init__(joint, structure, covariates)
        self.table, self.rows = table, (*table[: self.parameters], *self.defined.rows)
        self._places = {
            wide: (row.group, name)
            for row, other in zip(table, joint, strict=True)
            for name, wide in ((row.lhs, other.lhs), (row.rhs, other.rhs))
            if row.group
        }

    def place(self, group: int, name: str) -> tuple[int, str]:
        return self._places[name]
