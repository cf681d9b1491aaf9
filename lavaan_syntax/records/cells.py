"""The cells of lavaan's parameter table, however a data frame or a CSV file gives them."""

import math
from collections.abc import Mapping

from ..errors import ModelSyntaxError

Record = Mapping[str, object]


def text(row: Record, column: str) -> str:
    """A cell as text, empty if it is missing."""
    value = row.get(column)
    if isinstance(value, float):
        return "" if math.isnan(value) else repr(float(value)).removesuffix(".0")
    return "" if value is None or str(value) == "<NA>" else str(value).strip()


def number(row: Record, column: str) -> float | None:
    """A cell as a number, None if it is missing."""
    cell = text(row, column)
    try:
        return None if cell in ("", "NA") else float({"True": "1", "False": "0"}.get(cell, cell))
    except ValueError:
        raise ModelSyntaxError(f"the parameter table has {cell!r} for a number in '{column}'") from None


def fixed_value(row: Record) -> float | None:
    """The value at which a row that is not free is fixed."""
    values = (number(row, column) for column in ("ustart", "est", "start"))
    return next((value for value in values if value is not None), None)


def name_of(row: Record) -> str:
    return "".join(text(row, column) for column in ("lhs", "op", "rhs"))
