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


def model_text(model: Model, groups: int = 1) -> str:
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
    if not model.has_levels:
        return str(replace(model, terms=tuple(terms), blocks=_headers(len(model.blocks), 1)))
    if groups > 1 and not model.block_labels:  # lavaan wants each group's levels written
        terms = [
            replace(
                term, block=_block(group, term.block, groups, 2), modifiers=_of_group(term.modifiers, group)
            )
            for group in range(1, groups + 1)
            for term in terms
        ]
    elif groups == 1 and model.block_labels:
        terms = [replace(term, block=term.block - 1) for term in terms]
    return str(replace(model, terms=tuple(terms), blocks=_headers(groups, 2)))


def _headers(groups: int, levels: int) -> tuple[Block, ...]:
    inner = [Block("level", "1"), Block("level", "2")] if levels > 1 else []
    if groups == 1 and inner:
        return tuple(inner)
    return tuple(block for g in range(groups) for block in (Block("group", str(g + 1)), *inner))


def _block(group: int, level: int, groups: int, levels: int) -> int:
    """The number of the header above a group's level."""
    if groups == 1:
        return level
    return group if levels == 1 else (group - 1) * (levels + 1) + 1 + level


def _of_group(modifiers: Modifiers, group: int) -> Modifiers:
    own = (vector[group - 1 : group] if len(vector) > 1 else vector for vector in modifiers)
    return Modifiers(*(() if vector == ("",) else vector for vector in own))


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
    # A row that no text made, such as an auxiliary variable's, has no number of its own.
    numbered = (row._replace(plabel=row.plabel or f".q{place}.") for place, row in enumerate(table, 1))
    rows = [row for row in numbered if row.group and not row.exo]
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
            fixed=(None if row.free or row.op == "%" else row.value or 0.0,),
            start=(row.start,) if row.free and row.start is not None else (),
            label=(label,),
        )
        block = _block(row.group, row.level, table.groups, table.levels)
        terms += _unchained(Term(row.lhs, row.op, row.rhs, block=block), modifiers)
    for row in table:
        if not row.group:
            line = f"{row.lhs} {row.op} {row.rhs}"
            lines.append(ROW_NUMBER.sub(lambda found: labels[found[0]], line))
    blocks = _headers(table.groups, table.levels) if table.groups * table.levels > 1 else ()
    return "\n".join([str(Model(tuple(terms), blocks=blocks)), *dict.fromkeys(lines)])


def _label(row: Row) -> str:
    """The row's own label, or one made of its number."""
    own = re.fullmatch(NAME, row.label) and not ROW_NUMBER.fullmatch(row.label)
    return row.label if own else f"p.{row.plabel[1:]}"
