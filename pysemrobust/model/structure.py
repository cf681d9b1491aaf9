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
from pysemrobust.errors import ModelError
from pysemrobust.model.composites import Composites
from pysemrobust.model.levels import side_by_side

PATH, COVARIANCE, INTERCEPT, THRESHOLD, SCALE = range(5)
_KINDS = {"=~": PATH, "~": PATH, "<~": PATH, "~~": COVARIANCE, "~1": INTERCEPT, "|": THRESHOLD, "~*~": SCALE}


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
    def _free_numbers(self) -> Ints:
        return self.parameter[self.free]

    @cached_property
    def _ties(self) -> tuple[Ints, Floats | None]:
        numbers = self._free_numbers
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
            own[self.free] = theta[self._free_numbers]
            return own
        values = np.empty((*theta.shape[:-1], len(self.parameter)))
        values[...] = self.fixed
        values[..., self.free] = theta[..., self._free_numbers]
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
        in_order = np.array_equal(first.parameter[first.free], np.arange(self.size))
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
    first = {row.free: row for row in reversed(table.rows)}
    return [row_name(first[number], table.groups) for number in range(1, table.free_count + 1)]


def build_structure(
    table: ParameterTable, observed: Sequence[Sequence[str]], ordinal: Sequence[Ordinal | None]
) -> Structure:
    """The cells of a table, with each group's observed variables in the order given."""
    kinds = tuple(None if kind is None else (tuple(kind.thresholds.tolist()), kind.delta) for kind in ordinal)
    return _structure(table, tuple(map(tuple, observed)), kinds)


@remembered
def _structure(
    table: ParameterTable,
    observed: tuple[tuple[str, ...], ...],
    kinds: tuple[tuple[tuple[int, ...], bool] | None, ...],
) -> Structure:
    ordinal = [kind and Ordinal(np.array(kind[0], dtype=np.intp), kind[1]) for kind in kinds]
    table = side_by_side(table)
    rows: list[list[tuple[int, Row]]] = [[] for _ in observed]
    for position, row in enumerate(table):
        if row.group and row.op != "%":
            rows[row.group - 1].append((position, row))
    groups = tuple(
        _build_group(own, (*names, *table.variables(g + 1).latent), len(names), table.meanstructure, kind)
        for g, (own, names, kind) in enumerate(zip(rows, observed, ordinal, strict=True))
    )
    return Structure(groups, table.free_count, group_sizes=sum(row.op == "%" for row in table))


def _build_group(
    rows: list[tuple[int, Row]], names: tuple[str, ...], observed: int, means: bool, ordinal: Ordinal | None
) -> GroupModel:
    number = {name: i for i, name in enumerate(names)}
    seen: dict[tuple[int, int, int], Row] = {}
    records = []
    for position, row in rows:
        if row.op == "=~" and row.lhs == row.rhs:
            continue
        cell = _cell(row, number)
        if seen.setdefault(cell, row) is not row:
            raise ModelError(f"{row_name(seen[cell])} and {row_name(row)} are the same parameter. Keep one.")
        records.append((*cell, row.free - 1, row.value or 0.0, row.exo, row.op == "=~", position))
    if ordinal is not None:
        records += _ordinal_defaults(ordinal, names, seen)
    columns = np.array(records, dtype=float).reshape(-1, 8).T
    kind, target, source, parameter, _, exogenous, loading, place = columns.astype(np.intp)
    cells = Cells(kind, target, source)
    composites = Composites.of(list(seen.values()), target, source)
    return GroupModel(
        names,
        observed,
        means,
        cells,
        parameter,
        columns[4],
        exogenous > 0,
        loading > 0,
        place,
        ordinal,
        composites,
    )


def _cell(row: Row, number: dict[str, int]) -> tuple[int, int, int]:
    kind, left = _KINDS[row.op], number[row.lhs]
    if kind == INTERCEPT:
        return kind, left, 0
    if kind == THRESHOLD:
        return kind, left, int(row.rhs[1:]) - 1
    right = number[row.rhs]
    if kind == COVARIANCE:
        return kind, max(left, right), min(left, right)
    return (kind, right, left) if row.op == "=~" else (kind, left, right)


def _ordinal_defaults(
    ordinal: Ordinal, names: tuple[str, ...], seen: dict[tuple[int, int, int], Row]
) -> list[tuple[int, int, int, int, float, bool, bool, int]]:
    """The variances and scale factors that every ordinal variable needs, where the table has none."""
    records = []
    for i in np.flatnonzero(ordinal.thresholds).tolist():
        ranks = sorted(rank for kind, owner, rank in seen if (kind, owner) == (THRESHOLD, i))
        if ranks != list(range(ordinal.thresholds[i])):
            raise ModelError(
                f"{names[i]!r} has {ordinal.thresholds[i] + 1} categories, so it needs the thresholds t1 to "
                f"t{ordinal.thresholds[i]}. Write them all with |, or set auto_th=True."
            )
        derived = seen.get((COVARIANCE if ordinal.delta else SCALE, i, i))
        if derived is not None and derived.free:
            raise ModelError(
                f"{row_name(derived)} follows from the other parameters and cannot be free. "
                f"Use parameterization={'theta' if ordinal.delta else 'delta'!r}."
            )
        records += [
            (kind, i, i, -1, 1.0, False, False, -1)
            for kind in (COVARIANCE, SCALE)
            if (kind, i, i) not in seen
        ]
    return records
