"""Factors of two indicators, which a block of their own does not identify."""

from collections.abc import Sequence

from lavaan_syntax import ParameterTable, Row
from pysemrobust.errors import ModelWarning, Note
from pysemrobust.postfit.twostep.parts.blocks import Blocks
from pysemrobust.problem.rewriting.numbering import renumbered


def with_equal_pairs(
    table: ParameterTable, asked: Sequence[Sequence[str]]
) -> tuple[ParameterTable, list[Note]]:
    """The table with each such factor's free loading fixed at its marker's, and a warning for each."""
    rows, notes = list(table), []
    constrained = {
        name
        for row in table
        if row.op in ("==", "<", ">") and row.expression
        for name in row.expression.names
    }
    for factor, *others in Blocks(table, asked).members:
        loadings = [row for row in table if row[:2] == (factor, "=~")]
        named = any(not constrained.isdisjoint((row.label, row.plabel)) for row in loadings)
        if others or named or not loadings or (marker := _marker(loadings)) is None:
            continue
        rows = [row._replace(free=0, value=marker.value) if row in loadings else row for row in rows]
        text = (
            f"{factor!r} has two indicators and a measurement block of its own, so both loadings are "
            f"fixed at {marker.value:g}. That assumes that they measure it in the same units. If they do "
            "not, join it to a related factor in mm_list=."
        )
        notes.append(Note(text, ModelWarning))
    return (renumbered(table, rows)[0] if notes else table), notes


def _marker(loadings: Sequence[Row]) -> Row | None:
    """The fixed one of two loadings, if it is the same in all groups and the other is free in all."""
    fixed, free = ([row for row in loadings if bool(row.free) == state] for state in (False, True))
    one_each = len({(row.rhs, row.value) for row in fixed}) == len({row.rhs for row in free}) == 1
    return fixed[0] if one_each and fixed[0].value and fixed[0].rhs != free[0].rhs else None
