"""The parameter table as cells of three matrices.

All of a group's variables, observed first, obey v = α + A v + e with Var(e) = P. A row of the table is one
cell of A, P or α; for ordinal variables it may also be a threshold or a scale factor.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lavaan_syntax import ParameterTable, Row
from pysemrobust.core.arrays import Bools, Floats, Ints, indicators
from pysemrobust.core.blocks import BlockPattern, Matrix
from pysemrobust.core.memo import remembered
from pysemrobust.model.composites import Composites

PATH, COVARIANCE, INTERCEPT, THRESHOLD, SCALE = range(5)


@dataclass(frozen=True, eq=False)
class Cells:
    """Places in the matrices. A path leads from `column` to `row`; a threshold's `column` is its rank."""

    kind: Ints
    row: Ints
    column: Ints

    def __len__(self) -> int:
        return len(self.kind)

    def __getitem__(self, chosen: Ints | Bools) -> "Cells":
        return Cells(self.kind[chosen], self.row[chosen], self.column[chosen])

    def __add__(self, other: "Cells") -> "Cells":
        return Cells(
            np.concatenate([self.kind, other.kind]),
            np.concatenate([self.row, other.row]),
            np.concatenate([self.column, other.column]),
        )

    @classmethod
    def of(cls, kind: int, row: Ints, column: Ints) -> "Cells":
        return cls(np.full(len(row), kind), row, column)

    @property
    def variances(self) -> Bools:
        diagonal: Bools = (self.kind == COVARIANCE) & (self.row == self.column)
        return diagonal

    def slots(self, t: int) -> tuple[Ints, Ints]:
        """Each cell's place and mirror image in the flat array of A, P and α, with one spare at the end."""
        kind, row, column = self.kind, self.row, self.column
        place = np.where(kind == INTERCEPT, 2 * t * t + row, (kind * t + row) * t + column)
        place[kind > INTERCEPT] = 2 * t * t + t
        return place, np.where(kind == COVARIANCE, (t + column) * t + row, place)


@dataclass(frozen=True, eq=False)
class Ordinal:
    """How a group's ordinal variables are modelled.

    `thresholds` counts those of each response (0 if it is continuous). The observed variables after the
    responses are covariates, on which the moments are conditional.
    """

    thresholds: Ints
    delta: bool


@dataclass(frozen=True, eq=False)
class GroupModel:
    """One group's cells. Each array has one element for each cell."""

    names: tuple[str, ...]
    observed: int
    means: bool
    cells: Cells
    parameter: Ints  # the position in θ, or −1 if the cell is fixed
    fixed: Floats
    exogenous: Bools  # fixed at the sample's value
    loading: Bools  # a path written with =~
    table_row: Ints  # −1 for a cell that the table leaves out
    ordinal: Ordinal | None = None
    composites: Composites | None = None
    units: Ints | None = None  # the residual variances that give their variables a variance of 1

    @cached_property
    def free(self) -> Ints:
        return np.flatnonzero(self.parameter >= 0)

    @cached_property
    def free_cells(self) -> Cells:
        return self.cells[self.free]

    @cached_property
    def free_numbers(self) -> Ints:
        """Each free cell's position in θ."""
        return self.parameter[self.free]

    @cached_property
    def _ties(self) -> tuple[Ints, Floats | None]:
        numbers = self.free_numbers
        if len(set(numbers.tolist())) == len(numbers):
            return numbers, None
        distinct = np.unique(numbers)
        return distinct, indicators(distinct, numbers)

    @property
    def parameters(self) -> Ints:
        """The positions in θ that this group uses, each once."""
        return self._ties[0]

    def fold(self, values: Floats) -> Floats:
        """Turn rows for the free cells into rows for `parameters`, summing those that are tied."""
        ties = self._ties[1]
        return values if ties is None else ties @ values

    def fold_square(self, matrix: Floats) -> Floats:
        ties = self._ties[1]
        return matrix if ties is None else ties @ matrix @ ties.T

    def values(self, theta: Floats) -> Floats:
        """Every cell's value, for one θ or a stack."""
        if theta.ndim == 1:
            own = self.fixed.copy()
            own[self.free] = theta[self.free_numbers]
            return own
        values = np.empty((*theta.shape[:-1], len(self.parameter)))
        values[...] = self.fixed
        values[..., self.free] = theta[..., self.free_numbers]
        return values

    @cached_property
    def slots(self) -> tuple[Ints, Ints]:
        return self.cells.slots(len(self.names))

    @cached_property
    def doublings(self) -> int | None:
        """How often A must be squared before its power is zero, or None if the paths have a loop."""
        t = len(self.names)
        paths = self.cells.kind == PATH
        reach = np.zeros((t, t), dtype=np.float32)
        reach[self.cells.row[paths], self.cells.column[paths]] = 1
        for count in range(t.bit_length() + 1):
            if not reach.any():
                return count
            reach = np.minimum(reach @ reach, 1)
        return None

    @cached_property
    def markers(self) -> list[int]:
        """The loadings that alone set the scale of a factor which has free ones too."""
        t, column = len(self.names), self.cells.column
        fixed = self.loading & (self.parameter < 0) & (self.fixed != 0)
        loose = np.bincount(column[self.loading & (self.parameter >= 0)], minlength=t)
        alone = (np.bincount(column[fixed], minlength=t) == 1) & (loose > 0)
        return [cell for cell in np.flatnonzero(fixed).tolist() if alone[column[cell]]]

    @cached_property
    def _upstream(self) -> Bools:
        """The composites, and the variables from which paths lead to one."""
        assert self.composites is not None
        paths = self.cells[self.cells.kind == PATH]
        upstream = np.isin(np.arange(len(self.names)), self.composites.variables)
        while not upstream[causes := paths.column[upstream[paths.row]]].all():
            upstream[causes] = True
        return upstream

    def shape_composites(self, cells: Cells) -> Bools:
        """Which of some cells a composite's moments depend on: its own, its parts' and its causes'."""
        shaping: Bools = self._upstream[cells.row] & (
            (cells.kind != COVARIANCE) | self._upstream[cells.column]
        )
        return shaping

    def alike(self, other: "GroupModel") -> bool:
        """Whether two groups of continuous variables differ only in which elements of θ they use."""

        def form(model: GroupModel) -> list[bytes]:
            arrays = (*vars(model.cells).values(), model.free, model.fixed, model.loading)
            return [each.tobytes() for each in arrays]

        plain = not (self.ordinal or self.composites or other.ordinal or other.composites)
        return plain and self.names == other.names and form(self) == form(other)

    def with_sample(self, mean: Floats, cov: Floats) -> "GroupModel":
        """This model with the moments of its fixed covariates taken from a sample, or a stack of them."""
        sampled = self.exogenous.nonzero()[0]
        if self.composites is not None:
            sampled = np.append(sampled, self.composites.held)
        if not len(sampled):
            return self
        cells = self.cells[sampled]
        fixed = np.empty((*mean.shape[:-1], len(self.parameter)))
        fixed[...] = self.fixed
        fixed[..., sampled] = np.where(
            cells.kind == INTERCEPT, mean[..., cells.row], cov[..., cells.row, cells.column]
        )
        return replace(self, fixed=fixed)


@dataclass(frozen=True, eq=False)
class Structure:
    """All the groups, over one vector θ of `size` free parameters. Constraints join the sets `links`.

    `group_sizes` counts the rows `group % w`, which are parameters of the table but have no cell.
    """

    groups: tuple[GroupModel, ...]
    size: int
    links: tuple[Ints, ...] = ()
    group_sizes: int = 0

    @property
    def columns(self) -> list[Ints]:
        return [group.parameters for group in self.groups]

    @cached_property
    def pattern(self) -> BlockPattern:
        """The pattern of what `sum_matrices` gives."""
        return BlockPattern.of(self.columns, self.size, self.links)

    @cached_property
    def _is_one_group(self) -> bool:
        """Whether θ is just one group's free cells, in their order."""
        first, *others = self.groups
        in_order = np.array_equal(first.free_numbers, np.arange(self.size))
        return in_order and not others and not self.pattern.blocked

    @property
    def has_composites(self) -> bool:
        return any(group.composites for group in self.groups)

    def split_cells(self, cells: Floats) -> list[Floats]:
        """Each group's part of a stack of all the groups' cell values."""
        return np.split(cells, np.cumsum([len(group.cells) for group in self.groups])[:-1], axis=-1)

    def sum_vectors(self, vectors: Sequence[Floats], weights: Floats) -> Floats:
        """The weighted sum over θ of the groups' vectors over their free cells."""
        if self._is_one_group:
            return vectors[0] * float(weights[0])
        total = np.zeros(self.size)
        for group, vector, weight in zip(self.groups, vectors, weights, strict=True):
            total[group.parameters] += weight * group.fold(vector)
        return total

    def sum_matrices(self, matrices: Iterable[Floats], weights: Floats) -> Matrix:
        """The weighted sum over θ of the groups' matrices over their free cells."""
        if self._is_one_group:
            return next(iter(matrices)) * float(weights[0])
        terms = zip(self.groups, matrices, weights.tolist(), strict=True)
        return self.pattern.total(
            (group.parameters, weight * group.fold_square(own)) for group, own, weight in terms
        )


def row_name(row: Row, groups: int = 1) -> str:
    """A row as users write it, with any later group and level: "visual=~x2.g2", "fb=~y2.l2"."""
    group = f".g{row.group}" if groups > 1 and row.group > 1 else ""
    return f"{row.lhs}{row.op}{row.rhs}{group}" + (".l2" if row.level == 2 else "")


def parameter_names(table: ParameterTable) -> list[str]:
    """A name for each element of θ: that of its first row."""
    return list(_parameter_names(table))


@remembered
def _parameter_names(table: ParameterTable) -> tuple[str, ...]:
    first = {row.free: row for row in reversed(table.rows)}
    return tuple(row_name(first[number], table.groups) for number in range(1, table.free_count + 1))
