"""The rows of a panel's joint model, by wave."""

from collections.abc import Sequence

import pandas as pd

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
        #: For each joint name its own name, and its waves: several for a covariate that never changes.
        self._names: dict[str, str] = {}
        self._waves: dict[str, set[int]] = {"": set(range(1, table.groups + 1))}
        for row, wide in zip(table, joint, strict=True):
            for name, joint_name in ((row.lhs, wide.lhs), (row.rhs, wide.rhs)) if row.group else ():
                self._names[joint_name] = name
                self._waves.setdefault(joint_name, set()).add(row.group)

    def place(self, group: int, name: str) -> tuple[int, str]:
        return min(self._waves[name]), self._names[name]

    def within_groups(self, frame: pd.DataFrame) -> pd.DataFrame:
        pairs = zip(frame["lhs"], frame["rhs"], strict=True)
        waves = [min(self._waves[lhs] & self._waves[rhs], default=0) for lhs, rhs in pairs]
        named = frame.assign(
            lhs=frame["lhs"].map(self._names), rhs=frame["rhs"].map(self._names), group=waves
        )
        return named[named["group"] > 0].sort_values("group", kind="stable")
