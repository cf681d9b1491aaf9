"""lavaan's parameter table, as records, back to a model."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

from ..errors import ModelSyntaxError
from ..expression import Expression
from ..model import Block, Constraint, Model, Modifiers, Term, Vector
from ..options import Settings
from ..reading.parser import CONSTRAINT_OPS, parse
from ..tabulation.defaults import added_rows
from ..tabulation.sections import written_sections
from ..tokens import NAME
from .cells import Record, fixed_value, name_of, number, text
from .labels import PLABEL, is_tie, no_such_row, relabel

_PARAMETER_OPS = ("=~", "~", "~~", "~1", "|", "~*~", "<~", "%")
_ORDER_OP = "da"  # only records the order of the data's columns


def model_from_rows(rows: Iterable[Mapping[str, object]]) -> Model:
    """The model that states every row of a table from lavaan's `parTable()` or `lavaanify()`.

    It has the same table under the defaults of every call, and so has its text under `sem`. The moments
    of exogenous covariates are left to `fixed_x`. That can move rows, so a plabel becomes a label: `p2`.

    Args:
        rows: A mapping for each row, with at least "lhs", "op", "rhs" and "free".

    Returns:
        The model, marked as `from_table`.

    Raises:
        ModelSyntaxError: If a row is incomplete or at odds with another.

    Examples:
        >>> from lavaan_syntax import model_from_rows
        >>> model_from_rows([{"lhs": "y", "op": "~", "rhs": "x", "free": 1}]).observed
        ('y', 'x')
    """
    records = list(rows)
    weights = [row for row in records if isinstance(row, Mapping) and text(row, "op") == "<~"]
    formed = {text(row, side) for row in weights for side in ("lhs", "rhs")}
    for place, record in enumerate(records, 1):
        if fault := _fault(record, formed):
            raise ModelSyntaxError(f"row {place} of the parameter table {fault}", place)
    parameters = [r for r in records if text(r, "op") in _PARAMETER_OPS and not _is_left_open(r, formed)]
    if not parameters:
        raise ModelSyntaxError("the parameter table has no parameter")
    lines = [row for row in records if text(row, "op") in CONSTRAINT_OPS]
    labels = relabel(parameters, lines)
    blocks, numbers = _blocks(parameters)
    terms = tuple(map(_term, parameters, labels.of_rows, numbers))
    constraints = tuple(_constraint(line, labels.renamed) for line in lines if not is_tie(line))
    model = parse(str(Model(terms, constraints, blocks)))
    notes = dict.fromkeys([*model.notes, *labels.notes, *_value_notes(parameters, model)])
    if zeros := tuple(_absent(model)):
        model = parse(str(replace(model, terms=model.terms + zeros)))
    return replace(model, notes=tuple(notes), from_table=True)


def _fault(row: Record, formed: set[str]) -> str:
    if not isinstance(row, Mapping):
        return "is not a mapping from column names to values"
    for column in ("lhs", "op", "rhs", "free"):
        if column not in row:
            return f"has no column '{column}'; give the result of lavaan's parTable()"
    op, lhs, rhs = (text(row, column) for column in ("op", "lhs", "rhs"))
    if op in CONSTRAINT_OPS:
        barred = "" if "ifelse(" in lhs + rhs else "|<>"
        return "" if re.fullmatch(rf"[^\n\r;#!~{barred}]+", lhs + rhs) else "is not one constraint"
    if op not in _PARAMETER_OPS or (op == "%" and lhs != "group"):
        return "" if op == _ORDER_OP else f"has the unknown operator {op!r}"
    for name in (lhs,) if op == "~1" else (lhs, rhs):
        if not re.fullmatch(rf"{NAME}(?:(?::{NAME})*|(?: +\w+)+)", name):
            return f"has {name!r} for a variable; a name has only letters, digits, '.' and '_'"
    for column in ("label", "group", "block", "level", "efa", "rv", "prior"):
        if not text(row, column).isprintable() or '"' in text(row, column):
            return f"has a quotation mark or a control character in '{column}'"
    free, value = number(row, "free"), fixed_value(row)
    if free is None:
        return "has no value in 'free'; give 0 to fix the parameter"
    if not (free or _is_left_open(row, formed) or (value is not None and math.isfinite(value))):
        return "is fixed, but has no value in 'ustart'"
    return ""


def _is_left_open(row: Record, formed: set[str]) -> bool:
    """Whether the fit gives the row its value: a covariate's moment, or one of those `formed` by `<~`."""
    if text(row, "op") not in ("~~", "~1") or number(row, "free"):
        return False
    return bool(number(row, "exo")) or (text(row, "lhs") in formed and number(row, "ustart") is None)


def _value_notes(parameters: Sequence[Record], model: Model) -> Iterator[str]:
    """Of a fixed row that was edited after a fit, lavaan reads `est` and passes over `ustart`."""
    ordinal = set(model.thresholded)  # their variances and scale factors follow from other parameters
    for row in parameters:
        given, estimate, lhs = number(row, "ustart"), number(row, "est"), text(row, "lhs")
        if number(row, "free") or given is None or estimate is None:
            continue
        if not (math.isclose(given, estimate, abs_tol=1e-9) or (lhs in ordinal and lhs == text(row, "rhs"))):
            yield f"'{name_of(row)}' is fixed at ustart, {given:g}; lavaan would use est, {estimate:g}"


def _absent(model: Model) -> Iterator[Term]:
    """The rows that `sem` would add and the table leaves out, as zeros."""
    settings = Settings(meanstructure=model.has_intercepts)
    for _, _, terms, roles, _, _ in written_sections(model, {}):
        exogenous = set(roles.variables.exogenous)
        for lhs, op, rhs in added_rows(terms, roles, settings):
            response_scale = lhs == rhs and lhs in roles.thresholds
            if not (
                op == "|" or response_scale or lhs in exogenous or roles.follows_from_composite(lhs, op, rhs)
            ):
                yield Term(lhs, op, rhs, Modifiers(fixed=(0.0,)), terms[0].block)


def _blocks(parameters: Sequence[Record]) -> tuple[tuple[Block, ...], list[int]]:
    """The headers, and each row's block. A table of one group and one level needs none."""
    places = [
        (text(row, "group") or ("1" if "level" in row else text(row, "block")), text(row, "level"))
        for row in parameters
    ]
    # The blocks are in the order of their numbers, whatever the groups are called.
    ranks = {
        place: number(row, "block") or (float(place[0]) if place[0].isdecimal() else 0)
        for place, row in zip(places, parameters, strict=True)
    }
    grouped, nested = (len({place[side] for place in ranks}) > 1 for side in (0, 1))
    blocks: list[Block] = []
    numbers, previous = {}, None
    for group, level in sorted(ranks, key=ranks.__getitem__):
        if grouped and group != previous:
            # lavaan numbers the groups as they appear in the data, so "2" is no value of the group column.
            blocks.append(Block("group", f"block{group}" if group.isdecimal() else group))
        if nested:
            blocks.append(Block("level", level))
        numbers[group, level], previous = len(blocks), group
    return tuple(blocks), [numbers[place] for place in places]


def _term(row: Record, label: str, block: int) -> Term:
    fixed = not number(row, "free")
    found: dict[str, Vector] = {"fixed": (fixed_value(row) if fixed else None,)}
    if label:
        found["label"] = (label,)
    for name, column in () if fixed else (("start", "ustart"), ("lower", "lower"), ("upper", "upper")):
        value = number(row, column)
        if value is not None and math.isfinite(value):
            found[name] = (value,)
    found |= {name: (text(row, name),) for name in ("efa", "rv", "prior") if text(row, name)}
    op = text(row, "op")
    return Term(text(row, "lhs"), op, "" if op == "~1" else text(row, "rhs"), Modifiers(**found), block)


def _constraint(line: Record, renamed: Mapping[str, str]) -> Constraint:
    def rename(match: re.Match[str]) -> str:
        if PLABEL.fullmatch(match[0]) and match[0] not in renamed:
            raise no_such_row(match[0])
        return renamed.get(match[0], match[0])

    lhs, rhs = (re.sub(rf"(?<![\w.]){NAME}(?![\w.(])", rename, text(line, side)) for side in ("lhs", "rhs"))
    return Constraint(lhs, text(line, "op"), rhs, Expression(()))  # only its text is used
