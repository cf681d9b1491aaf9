"""Contributions that each take a system of equations to find, and so are found once and kept."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pysemrobust.core.arrays import blocks
from pysemrobust.core.parallel import progress_bar
from pysemrobust.sample.contributions import Derived, Rows, Vectors
from pysemrobust.sample.spool import Spool

#: The most numbers of one group that stay in memory (128 MB). More go to a temporary file.
_HELD = 16_000_000
#: The cases that are solved between two steps of the progress bar.
_STEP = 64


@dataclass(frozen=True, eq=False)
class Solved(Derived):
    progress: bool | None

    @cached_property
    def _values(self) -> Rows:
        values = np.empty((self.size, self.count)) if self.size * self.count <= _HELD else Spool(self.size)
        with progress_bar(self.progress, "Cases' influences", self.count) as advance:
            for rows in blocks(self.count, self.size, least=_STEP):
                found = self.source.block(rows).dense()
                if isinstance(values, Spool):
                    values.write(rows.start, found.T)
                else:
                    values[:, rows] = found
                advance(found.shape[1])
        return values

    def block(self, rows: slice) -> Vectors:
        return Vectors(self._values[:, rows].copy())
