"""The model as text that every release of lavaan reads alike.

lavaan evaluates parts of a model as R code. So it gets only what was parsed here and written out again.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import replace

from lavaan_syntax import Model, ParameterTable, Row
from lavaan_syntax.model import NO_MODIFIERS, Block, Element, Modifiers, Term
from lavaan_syntax.tokens import NAME

#: A label, or a parameter's name as in equal("f=~y"). It has nothing to end a string or to make a call with.
_PLAIN = re.compile(rf"\s*(?:{NAME}(?:\s*(?:=~|~\*~|~~|~|\||:|\+)\s*(?:{NAME}|1(?:\.g\d+)?))*)?\s*")
ROW_NUMBER = re.compile(r"(?<![\w.])\.p\d+\.(?![\w.])")


def is_plain(label: str) -> bool:
    return _PLAIN.fullmatch(label) is not None


def model_text(model: Model) -> str:
    """The model as written, with one modifier to a term, numbered blocks, and plain labels."""
    aliases: dict[str, str] = {}

    def plain(label: Element) -> Element:
        if not isinstance(label, str) or is_plain(label):
            return label
        return aliases.setdefault(label, f"label..{len(aliases) + 1}")

    terms = [
        single
        for term in model.terms
        for single in _unchained(term, term.modifiers._replace(label=tuple(map(plain, term.modifiers.label))))
    ]
    blocks = tuple(Block(block.kind, str(number)) for number, block in enumerate(model.blocks, 1))
    return str(replace(model, terms=tuple(terms), blocks=blocks))


def _unchained(term: Term, modifiers: Modifiers) -> Iterator[Term]:
    """`NA*a*y` as `NA*y + a*y`: lavaan 0.6-14 keeps only one modifier of a chain."""
    given = [(name, vector) for name, vector in modifiers._asdict().items() if vector]
    if not given:
        yield term
    for name, vector in given:
        yield replace(term, modifiers=NO_MODIFIERS._replace(**{name: vector}))


def full_text(table: ParameterTable) -> str:
    """A model that states every parameter of the table, for lavaan() with none of its defaults.

    Bounds become inequalities.
    """
    rows = [row for row in table if row.group and not row.exo]
    labels = {row.plabel: _label(row) for row in rows}
    first: dict[int, str] = {}
    terms: list[Term] = []
    lines = []
    for row in rows:
        label = labels[row.plabel]
        if row.free and first.setdefault(row.free, label) != label:
            lines.append(f"{first[row.free]} == {label}")
        bounds = ((">", row.lower), ("<", row.upper)) if row.free else ()
        lines += [f"{label} {sign} {bound!r}" for sign, bound in bounds if math.isfinite(bound)]
        modifiers = Modifiers(
            fixed=(None if row.free else row.value or 0.0,),
            start=(row.start,) if row.free and row.start is not None else (),
            label=(label,),
        )
        block = row.group if table.groups > 1 else 0
        terms += _unchained(Term(row.lhs, row.op, row.rhs, block=block), modifiers)
    for row in table:
        if not row.group:
            line = f"{row.lhs} {row.op} {row.rhs}"
            lines.append(ROW_NUMBER.sub(lambda found: labels[found[0]], line))
    blocks = tuple(Block("group", str(g + 1)) for g in range(table.groups)) if table.groups > 1 else ()
    return "\n".join([str(Model(tuple(terms), blocks=blocks)), *dict.fromkeys(lines)])


def _label(row: Row) -> str:
    """The row's own label, or one made of its number."""
    own = re.fullmatch(NAME, row.label) and not ROW_NUMBER.fullmatch(row.label)
    return row.label if own else f"p.{row.plabel[1:]}"
