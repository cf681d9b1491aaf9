"""A parameter table with other rows."""

from collections.abc import Iterable
from dataclasses import replace

from lavaan_syntax import ParameterTable, Row


def renumbered(table: ParameterTable, rows: Iterable[Row]) -> tuple[ParameterTable, list[int]]:
    """The table of these rows, their free numbers counted from 1 again, and the number that each one had.

    Any number but 0 marks a free row, so a negative one can stand for a parameter that is new.
    """
    numbers: dict[int, int] = {}
    found = tuple(
        row._replace(free=numbers.setdefault(row.free, len(numbers) + 1), value=None) if row.free else row
        for row in rows
    )
    return replace(table, rows=found, free_count=len(numbers)), list(numbers)
