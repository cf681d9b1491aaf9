"""From the rows of a parameter table to the cells of a structure."""

from collections.abc import Sequence

import numpy as np

from lavaan_syntax import ParameterTable, Row
from pysemrobust.core.memo import remembered
from pysemrobust.errors import ModelError
from pysemrobust.model.composites import Composites
from pysemrobust.model.levels import side_by_side
from pysemrobust.model.structure import (
    COVARIANCE,
    INTERCEPT,
    PATH,
    SCALE,
    THRESHOLD,
    Cells,
    GroupModel,
    Ordinal,
    Structure,
    row_name,
)

_KINDS = {"=~": PATH, "~": PATH, "<~": PATH, "~~": COVARIANCE, "~1": INTERCEPT, "|": THRESHOLD, "~*~": SCALE}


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
