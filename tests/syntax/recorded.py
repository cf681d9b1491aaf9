"""The tables that validation/record_tables.R recorded, and a form in which to compare them."""

import json
import math
import os
from pathlib import Path

from lavaan_syntax import CALL_DEFAULTS, parameter_table

_PATH = Path(os.environ.get("LAVAAN_TABLES") or Path(__file__).with_name("lavaan_tables.json"))
CASES = json.loads(_PATH.read_text())["cases"]
THRESHOLDS = {f"u{i}": 2 for i in range(1, 7)} | {
    f"{kind}{i}": count for kind, count in (("b", 1), ("k", 3), ("v", 4)) for i in range(1, 4)
}


def records(case):
    columns = case["table"]
    return [dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)]


def options(case):
    """The options as given, with what lavaan decides from the data."""
    given = {name.replace(".", "_"): value for name, value in dict(case["options"]).items()}
    decided = {name: case[name] for name in ("meanstructure", "fixed_x", "conditional_x")}
    return CALL_DEFAULTS[case["call"]] | given | decided | {"thresholds": THRESHOLDS}


def tabulate(model, case):
    return parameter_table(model, case["groups"], **options(case))


def _key(lhs, op, rhs, group):
    return (*sorted((lhs, rhs)), op, group) if op == "~~" else (lhs, rhs, op, group)


def _states(rows):
    """Each row is fixed at a value, fixed at the sample's, or free and equal to a set of rows."""
    equal = {}
    for key, free, *_ in rows:
        equal.setdefault(free, []).append(key)
    return {
        key: ("free", min(equal[free]), start, lower, upper) if free else "sample" if exo else value
        for key, free, value, start, lower, upper, exo in rows
    }


def block(table, row):
    """lavaan's number for a row's group and level."""
    return (row.group - 1) * table.levels + max(row.level, 1)


def our_states(table):
    rows = [row for row in table if row.group]
    return _states(
        [(_key(*r[:3], block(table, r)), r.free, r.value, r.start, r.lower, r.upper, r.exo) for r in rows]
    )


def lavaan_states(case):
    rows = [row for row in records(case) if row["block"]]
    free = {row["plabel"]: row["free"] for row in rows}
    for line in records(case):
        if is_tie(line):
            old, new = free[line["rhs"]], free[line["lhs"]]
            free = {name: new if number == old else number for name, number in free.items()}
    return _states(
        [
            (
                _key(row["lhs"], row["op"], row["rhs"], row["block"]),
                *(free[row["plabel"]], row["ustart"], row["ustart"]),
                -math.inf if row.get("lower") is None else row["lower"],
                math.inf if row.get("upper") is None else row["upper"],
                row["exo"] and row["op"] != "~",
            )
            for row in rows
        ]
    )


def is_tie(line):
    return line["op"] == "==" and line["user"] == 2 and line["rhs"].startswith(".p")


def without_starts(states):
    """lavaan leaves a start of 0 or 1 on a row that a default frees."""
    return {
        key: (*s[:2], *s[3:]) if isinstance(s, tuple) and s[2] in (None, 0, 1) else s
        for key, s in states.items()
    }
