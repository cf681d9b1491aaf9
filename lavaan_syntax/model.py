"""A parsed model, and its text."""

import math
import re
from dataclasses import dataclass, field
from itertools import groupby
from typing import NamedTuple

from .errors import ModelSyntaxError, error_at
from .expression import Expression
from .tokens import NAME

# A number, a label, or None for NA. The empty label leaves that group's parameter as it is.
Element = float | str | None
Vector = tuple[Element, ...]

MISSING = ("NA", "NA_real_", "NA_integer_", "NA_character_")


class Modifiers(NamedTuple):
    """What is written before a variable. Each is empty, or has one element, or has one for each group."""

    fixed: Vector = ()
    start: Vector = ()
    lower: Vector = ()
    upper: Vector = ()
    label: Vector = ()
    rv: Vector = ()
    prior: Vector = ()
    efa: Vector = ()


NO_MODIFIERS = Modifiers()


@dataclass(frozen=True, slots=True)
class Term:
    """One parameter of the text. `block` counts the headers above it."""

    lhs: str
    op: str
    rhs: str
    modifiers: Modifiers = NO_MODIFIERS
    block: int = 0
    offset: int = field(default=0, compare=False, repr=False)


@dataclass(frozen=True, slots=True)
class Constraint:
    """A `:=`, `==`, `<` or `>` line. The expression is a definition's right side, or else lhs minus rhs."""

    lhs: str
    op: str
    rhs: str
    expression: Expression = field(repr=False)
    offset: int = field(default=0, compare=False, repr=False)
    name_offsets: tuple[tuple[str, int], ...] = field(default=(), compare=False, repr=False)


@dataclass(frozen=True, slots=True)
class Block:
    """A `group:` or `level:` header."""

    kind: str
    label: str
    offset: int = field(default=0, compare=False, repr=False)


@dataclass(frozen=True, slots=True)
class Model:
    """What a model's text says, before any default is applied. Layout and comments do not affect equality.

    `str(model)` is a text that parses to an equal model.

    Attributes:
        terms: The parameters that the text writes.
        constraints: Its `:=`, `==`, `<` and `>` lines.
        blocks: Its `group:` and `level:` headers.
        notes: What is legal in it, but probably not meant.
        source: The text, with plain characters for typeset ones.
        from_table: Whether it states every parameter, so that no call's defaults apply.
    """

    terms: tuple[Term, ...]
    constraints: tuple[Constraint, ...] = ()
    blocks: tuple[Block, ...] = ()
    notes: tuple[str, ...] = field(default=(), compare=False, repr=False)
    source: str = field(default="", compare=False, repr=False)
    from_table: bool = field(default=False, compare=False, repr=False)

    @property
    def latent(self) -> tuple[str, ...]:
        """The factors and composites of any block."""
        return tuple(dict.fromkeys(term.lhs for term in self.terms if term.op in ("=~", "<~")))

    @property
    def observed(self) -> tuple[str, ...]:
        """The observed variables of any block, by first appearance. A product appears as "x:z"."""
        latent = {(term.block, term.lhs) for term in self.terms if term.op in ("=~", "<~")}
        names: dict[str, None] = {}
        for term in (term for term in self.terms if term.op != "%"):
            for name in (term.lhs,) if term.op in ("~1", "|") else (term.lhs, term.rhs):
                if (term.block, name) not in latent:
                    names[name] = None
        return tuple(names)

    @property
    def thresholded(self) -> tuple[str, ...]:
        """The variables on the left of `|`."""
        return tuple(dict.fromkeys(term.lhs for term in self.terms if term.op == "|"))

    @property
    def has_intercepts(self) -> bool:
        """Whether the text writes an intercept or a mean."""
        return any(term.op == "~1" for term in self.terms)

    @property
    def block_labels(self) -> tuple[str, ...]:
        """The labels of the `group:` blocks."""
        return tuple(block.label for block in self.blocks if block.kind == "group")

    @property
    def has_levels(self) -> bool:
        """Whether the model has `level:` blocks."""
        return any(block.kind == "level" for block in self.blocks)

    @property
    def unsupported(self) -> tuple[str, ...]:
        """The features used that parse, but have no table and cannot be fitted: `rv()` and `prior()`."""
        return tuple(self.unsupported_offsets())

    def unsupported_offsets(self) -> dict[str, int]:
        """Where in `source` each unsupported feature first appears."""
        found: dict[str, int] = {}
        for term in self.terms:
            if term.modifiers is not NO_MODIFIERS:
                for name in ("rv", "prior"):
                    if getattr(term.modifiers, name):
                        found.setdefault(f"{name}()", term.offset)
        return found

    def error(self, offset: int, message: str) -> ModelSyntaxError:
        """The error for a place in `source`.

        Args:
            offset: The index of the character at fault.
            message: What is wrong, and its mend.
        """
        return error_at(self.source, offset, message)

    def __str__(self) -> str:
        sections = [[], *([f"{block.kind}: {_block_label(block.label)}"] for block in self.blocks)]
        runs = groupby(self.terms, lambda term: (term.block, term.lhs, term.op, term.modifiers.efa))
        for (block, lhs, op, efa), terms in runs:
            left = f"efa({_vector(efa, quoted=True)})*{lhs}" if efa else lhs
            sections[block].append(f"{left} {op.removesuffix('1')} {' + '.join(map(_term, terms))}")
        sections.append([f"{line.lhs} {line.op} {line.rhs}" for line in self.constraints])
        return "\n".join(line for section in sections for line in section)


def parameter_name(lhs: str, op: str, rhs: str) -> str:
    """A parameter's name, the same for both ways of writing a covariance."""
    return rhs + op + lhs if op == "~~" and rhs < lhs else lhs + op + rhs


def _quote(text: str) -> str:
    return f"'{text}'" if '"' in text else f'"{text}"'


def _block_label(label: str) -> str:
    return label if re.fullmatch(r"[A-Za-z0-9_.]+", label) else _quote(label)


def _element(element: Element, quoted: bool) -> str:
    if element is None:
        return "NA"
    if isinstance(element, str):
        bare = not quoted and element not in MISSING and re.fullmatch(NAME, element)
        return element if bare else _quote(element)
    return repr(element).replace("inf", "Inf") if math.isinf(element) else repr(element).removesuffix(".0")


def _vector(vector: Vector, quoted: bool = False) -> str:
    text = ", ".join(_element(element, quoted) for element in vector)
    return text if len(vector) == 1 else f"c({text})"


def _term(term: Term) -> str:
    parts = [
        _vector(vector) if name in ("fixed", "label") else f"{name}({_vector(vector, quoted=True)})"
        for name, vector in zip(Modifiers._fields, term.modifiers, strict=True)
        if vector and name != "efa"
    ]
    return "*".join([*parts, term.rhs or "1"])
