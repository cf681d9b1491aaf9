"""The cells' derivatives as dyads c (u v' + v u') of the basis that `implied` describes."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pysemrobust.core.arrays import Floats, Ints, outer
from pysemrobust.model.structure import INTERCEPT, PATH, Cells

#: From so many matrices on, elements are gathered faster with the stack as the last axis.
_LONG_STACK = 8


@dataclass(frozen=True, eq=False)
class Dyads:
    """For each cell, the positions of u and v among the `used` columns of the basis, and its factor c.

    With a `chain`, results are those of sums of the dyads, one for each of its columns.
    """

    used: Ints
    u: Ints
    v: Ints
    c: Floats
    cells: Cells
    chain: Floats | None = None

    @classmethod
    def of(cls, cells: Cells, variables: int) -> "Dyads":
        v = np.where(cells.kind >= INTERCEPT, 2 * variables, cells.column + variables * (cells.kind == PATH))
        present = np.zeros(2 * variables + 1, dtype=bool)
        present[cells.row] = present[v] = True
        position = present.cumsum() - 1
        c = np.where(cells.variances, 0.5, 1.0) * (cells.kind <= INTERCEPT)
        return cls(np.flatnonzero(present), position[cells.row], position[v], c, cells)

    def __len__(self) -> int:
        return len(self.c) if self.chain is None else self.chain.shape[1]

    def __getitem__(self, part: slice) -> "Dyads":
        if self.chain is None:
            return replace(self, u=self.u[part], v=self.v[part], c=self.c[part])
        return replace(self, chain=self.chain[:, part])

    def summed(self, values: Floats) -> Floats:
        """Results for the cells, from those for the dyads along the last axis."""
        return values if self.chain is None else values @ self.chain

    @cached_property
    def _square(self) -> Floats:
        return outer(self.c, self.c)

    @cached_property
    def _flat_places(self) -> Ints:
        return self.u * len(self.used) + self.v

    def pick(self, gram: Floats) -> Floats:
        """c u'Xv for each cell, from the Gram matrix of the basis under X."""
        picked = gram.take(self._flat_places) if gram.ndim == 2 else gram[..., self.u, self.v]
        return self.summed(picked * self.c)

    def pair(self, left: Floats, right: Floats) -> Floats:
        """c_j c_k (u_j'X u_k · v_j'Y v_k + u_j'X v_k · v_j'Y u_k), from the Gram matrices under X and Y.

        With X = Y = W this is ½ tr(W dM_j W dM_k), the information.
        """
        u, v, stacked = self.u, self.v, left.ndim == 3 and len(left) >= _LONG_STACK
        rows, columns = (0, 1) if stacked else (-2, -1)
        if stacked:
            left, right = (np.ascontiguousarray(each.transpose(1, 2, 0)) for each in (left, right))
        first, second = left.take(u, axis=rows), right.take(v, axis=rows)
        product: Floats = first.take(u, axis=columns)
        product *= second.take(v, axis=columns)
        crossed = first.take(v, axis=columns)
        crossed *= second.take(u, axis=columns)
        product += crossed
        if stacked:
            product = product.transpose(2, 0, 1)
        product *= self._square
        return product if self.chain is None else self.chain.T @ product @ self.chain
