"""The check of `start=`, which turns each of its forms into plain values."""

import math
from numbers import Real
from typing import Any

from pysemrobust.core.option import require

_WANTED = "'simple', a fit, a table with the columns lhs, op, rhs and est, or a number for each parameter"


def starting_values(name: str, value: Any) -> object:
    """None, "simple", a tuple of numbers, or a tuple of (lhs, op, rhs, group, level, value)."""
    if isinstance(value, str):
        require(name, value, value.lower() in ("simple", "default"), _WANTED)
        return "simple" if value.lower() == "simple" else None
    if hasattr(value, "parameter_estimates"):
        value = value.parameter_estimates()
    if hasattr(value, "columns"):
        column = next((each for each in ("est", "start", "ustart") if each in value), None)
        require(name, value, column and all(each in value for each in ("lhs", "op", "rhs")), _WANTED)
        value = [
            (
                row["lhs"],
                row["op"],
                "" if row["op"] == "~1" else row["rhs"],
                row.get("group", 1),
                row.get("level", 0),
                float(row[column]),
            )
            for row in value.to_dict("records")
            if _is_number(row[column])
        ]
    require(name, value, hasattr(value, "__iter__") and not isinstance(value, dict | bytes), _WANTED)
    items = tuple(value)
    if items and all(map(_is_number, items)):
        return tuple(map(float, items))
    rows = all(isinstance(item, tuple) and len(item) == 6 and _is_number(item[5]) for item in items)
    require(name, value, items and rows, _WANTED)
    return items


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and math.isfinite(value)
