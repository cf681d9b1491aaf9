"""A row of the table in the making."""

import math

from ..model import Model, Term, parameter_name


class Draft:
    """A row in the making. `kind` is the value of `group_equal` that covers it, and `tie` what it equals.

    A `derived` row follows from the others, so that nothing can fix it or hold it equal. `binary` marks the
    intercept of a binary item that effect coding leaves at zero.
    """

    __slots__ = (
        *("binary", "derived", "efa", "exo", "free", "group", "kind", "label", "level", "lhs", "lower"),
        *("op", "plabel", "rhs", "start", "term", "tie", "upper", "value"),
    )

    def __init__(self, lhs: str, op: str, rhs: str, group: int, level: int, term: Term | None = None) -> None:
        self.lhs = lhs
        self.op = op
        self.rhs = rhs
        self.group = group
        self.level = level
        self.term = term
        self.efa = str(term.modifiers.efa[0]) if term and term.modifiers.efa else ""
        self.free = True
        self.exo = self.derived = self.binary = False
        self.value: float | None = None
        self.start: float | None = None
        self.lower = -math.inf
        self.upper = math.inf
        self.label = self.plabel = self.kind = self.tie = ""

    @property
    def name(self) -> str:
        return parameter_name(self.lhs.replace(" ", ""), self.op, self.rhs.replace(" ", ""))

    def fix(self, value: float | None) -> None:
        self.free, self.value = False, value

    def release(self) -> None:
        self.free, self.value = True, None


def modify(model: Model, row: Draft, term: Term) -> None:
    """Apply what is written before the variable."""
    fixed, start, lower, upper, label = (
        vector[row.group - 1 if len(vector) > 1 else 0] if vector else "" for vector in term.modifiers[:5]
    )
    if isinstance(start, float):
        row.start = start
        if not row.free:
            row.fix(start)  # as in lavaan, the start of a marker is its value
    if fixed is None:
        row.release()
    elif isinstance(fixed, float):
        row.fix(fixed)
    if isinstance(lower, float):
        row.lower = lower
    if isinstance(upper, float):
        row.upper = upper
    if isinstance(label, str):
        row.label = label
    if row.lower > row.upper or row.lower == math.inf or row.upper == -math.inf:
        raise model.error(term.offset, f"no value lies between lower({row.lower:g}) and upper({row.upper:g})")
