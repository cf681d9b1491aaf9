"""Statements to a model."""

import re
from collections.abc import Iterator
from dataclasses import replace

from ..errors import ModelSyntaxError, error_at
from ..limits import MAX_ROWS
from ..model import NO_MODIFIERS, Block, Constraint, Model, Modifiers, Term, parameter_name
from ..tokens import Cursor, Token, clean
from .arithmetic import Arithmetic
from .modifiers import read_summand
from .spaces import spaced_names, with_joined_names
from .statements import Header, Statement, statements

CONSTRAINT_OPS = (":=", "==", "<", ">")

_Summand = tuple[str, Modifiers, int]


def parse(text: str) -> Model:
    """Read lavaan model syntax.

    Args:
        text: The model's formulas, one on a line or parted by ";".

    Returns:
        What the text says, before any default is applied.

    Raises:
        ModelSyntaxError: For any fault in the text, with its line and column.

    Examples:
        >>> from lavaan_syntax import parse
        >>> model = parse("f =~ y1 + y2 + y3; f ~ age")
        >>> model.latent, model.observed
        (('f',), ('y1', 'y2', 'y3', 'age'))
    """
    if not isinstance(text, str):
        raise TypeError(f"the model must be text, not {type(text).__name__}")
    source = clean(text)
    terms: dict[tuple[int, str], Term] = {}
    constraints: list[Constraint] = []
    blocks: list[Block] = []
    notes: dict[str, None] = {}
    written, spaced = 0, spaced_names(source)
    for name in spaced:
        notes[f"the factor's name '{name}' has a space, which lavaan deprecates; use '_' or '.'"] = None
    for statement in statements(source):
        if isinstance(statement, Header):
            blocks.append(Block(*statement))
        elif statement.op in CONSTRAINT_OPS:
            constraints.append(read_constraint(source, statement))
        elif statement.op == "|~":
            notes[
                "a line with '|~' is passed over: as in lavaan, ML and least squares use no instruments"
            ] = None
        else:
            if statement.right and statement.right[-1][0] == "+":
                line = source.count("\n", 0, statement.right[-1][2]) + 1
                notes[f"line {line} ends in '+' with nothing after it; check that no term was lost"] = None
            for term in _terms(source, with_joined_names(statement, spaced), len(blocks), notes):
                key = (term.block, parameter_name(term.lhs, term.op, term.rhs))
                terms[key] = _merged(terms[key], term, notes) if key in terms else term
                written += 1
                if written > MAX_ROWS:
                    raise error_at(source, term.offset, f"the model has more than {MAX_ROWS:,} parameters")
    if not terms:
        raise ModelSyntaxError("the model has no formula; write one such as 'f =~ x1 + x2 + x3' or 'y ~ x'")
    model = Model(tuple(terms.values()), tuple(constraints), tuple(blocks), tuple(notes), source)
    if blocks:
        _check_blocks(model)
    return model


def read_constraint(source: str, statement: Statement) -> Constraint:
    left, op, right, _ = statement
    arithmetic = Arithmetic(Cursor(source, left))
    if op != ":=":
        arithmetic.apply("-", arithmetic.whole(arithmetic.cursor), arithmetic.whole(Cursor(source, right)))
    elif len(left) == 1 and left[0][0] == "name":
        arithmetic.whole(Cursor(source, right))
    else:
        raise error_at(source, left[0][2], "the left of ':=' is one new name; for a constraint use '=='")
    # To R, a<-1 would be an assignment.
    lhs, rhs = ("".join(token[1] for token in side).replace("<-", "< -") for side in (left, right))
    return Constraint(lhs, op, rhs, arithmetic.expression(), left[0][2], tuple(arithmetic.offsets.items()))


def _summands(source: str, tokens: list[Token], notes: dict[str, None]) -> list[_Summand]:
    """Read a sum. As in lavaan, a spare '+' is passed over."""
    cursor, summands = Cursor(source, tokens), list[_Summand]()
    while True:
        while cursor.kind == "+":
            cursor.take()
        if cursor.kind == "end" and summands:
            return summands
        offset = cursor.offset
        summands.append((*read_summand(cursor, notes), offset))
        if cursor.kind not in ("+", "end"):
            raise cursor.unexpected("'+'")


def _terms(source: str, statement: Statement, block: int, notes: dict[str, None]) -> Iterator[Term]:
    lefts, rights = (_summands(source, side, notes) for side in (statement.left, statement.right))
    for lhs, left_modifiers, left_offset in lefts:
        if _is_number(lhs):
            raise error_at(source, left_offset, f"expected a variable on the left of '{statement.op}'")
        if left_modifiers is not NO_MODIFIERS and any(left_modifiers._replace(efa=())):
            raise error_at(source, left_offset, f"a modifier belongs on the right of '{statement.op}'")
        for rhs, modifiers, offset in rights:
            if modifiers.efa:
                raise error_at(source, offset, "efa() belongs on the left of '=~'")
            if left_modifiers.efa:
                modifiers = modifiers._replace(efa=left_modifiers.efa)
            term = Term(lhs, statement.op, rhs, modifiers, block, offset)
            if _is_number(rhs):
                term = _constant_term(source, term, notes)
            if fault := _fault(term):
                raise error_at(source, offset, fault)
            yield term


def _is_number(text: str) -> bool:
    return "0" <= text.removeprefix(".")[:1] <= "9"


def _constant_term(source: str, term: Term, notes: dict[str, None]) -> Term:
    """`y ~ 1` is an intercept, `y ~ 0` one fixed at zero, and `f =~ 0` a factor without indicators."""
    value = float(term.rhs.removesuffix("L"))
    if term.op == "~" and (value == 1 or (value == 0 and term.modifiers is not NO_MODIFIERS)):
        if value == 0 and not term.modifiers.fixed:
            note = f"as in lavaan, a modifier before the 0 leaves the intercept of '{term.lhs}' free"
            notes[f"{note}; to fix it write '{term.lhs} ~ 0*1'"] = None
        return Term(term.lhs, "~1", "", term.modifiers, term.block, term.offset)
    if value == 0 and term.op in ("~", "=~") and not term.modifiers.fixed:
        op, rhs = ("~1", "") if term.op == "~" else ("=~", term.lhs)
        return replace(term, op=op, rhs=rhs, modifiers=term.modifiers._replace(fixed=(0.0,)))
    variable = "1" if term.op == "~" else "x"
    mend = f"a value comes before its variable, as in '{term.rhs}*{variable}'"
    raise error_at(source, term.offset, f"'{term.rhs}' is not a variable; {mend}")


def _fault(term: Term) -> str:
    lhs, op, rhs = term.lhs, term.op, term.rhs
    if op == "|":
        return "" if re.fullmatch(r"t[1-9][0-9]{0,2}", rhs) else "thresholds are named t1, t2 and so on"
    if op == "%":
        return "" if (lhs, rhs) == ("group", "w") else "a group's log size is written 'group % w'"
    if op == "~*~":
        return "" if lhs == rhs else f"a scale factor has one variable: write '{lhs} ~*~ {lhs}'"
    if op in ("=~", "<~") and ":" in lhs:
        return f"a factor's name cannot hold ':'; rename '{lhs}'"
    if lhs != rhs or op == "~~" or (op == "=~" and term.modifiers.fixed == (0.0,)):
        return ""
    if op == "~":
        return f"'{lhs}' is regressed on itself; for its variance write '{lhs} ~~ {lhs}'"
    return f"'{lhs}' is its own indicator; give the factor another name"


def _merged(first: Term, second: Term, notes: dict[str, None]) -> Term:
    """A repeated parameter keeps its first place, and gathers modifiers. Of two alike, the later holds."""
    pairs = list(zip(first.modifiers, second.modifiers, strict=True))
    if any(old and new and old != new for old, new in pairs):
        name = first.lhs + first.op + first.rhs
        notes[f"'{name}' has conflicting modifiers; the last one is used"] = None
    offset = second.offset if any(second.modifiers) else first.offset
    return replace(first, modifiers=Modifiers(*(new or old for old, new in pairs)), offset=offset)


def _check_blocks(model: Model) -> None:
    if model.terms[0].block == 0:
        message = f"this formula is in no block; move it below a '{model.blocks[0].kind}:' line"
        raise model.error(model.terms[0].offset, message)
    if any(block.kind == "level" for block in model.blocks):
        return
    filled = {term.block for term in model.terms}
    seen: set[str] = set()
    for number, block in enumerate(model.blocks, 1):
        if number not in filled:
            raise model.error(block.offset, f"the block 'group: {block.label}' has no formula")
        if block.label in seen:
            raise model.error(block.offset, f"'group: {block.label}' comes twice; give each group one block")
        seen.add(block.label)
