"""The text that an R script assigns to names, found without running it."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from pysemrobust.io.rcode.values import (
    CLOSING,
    OPENING,
    Text,
    Token,
    arguments_of,
    evaluate,
    expression,
    joined,
    split_call,
    string_value,
    tokenize,
)

_TEXT_FUNCTIONS = frozenset(
    ["paste", "paste0", "c", "sprintf", "glue", "str_glue", "str_c", "sub", "gsub", "if", "ifelse", "switch"]
)
_FITTERS = frozenset(["cfa", "sem", "growth", "lavaan"])
_CONTROL = frozenset(["if", "for", "while", "function"])


@dataclass(frozen=True)
class Assignment:
    """A name and its text, which is None if only running the script would tell."""

    name: str
    line: int
    text: Text | None
    ingredients: str
    """The strings that the value is made of, if it is text."""
    fitted: bool = False
    """Whether the script hands this value to lavaan as a model."""


def assignments(script: str) -> list[Assignment]:
    """Return, in order, the assignments to names, and the strings written straight into lavaan's calls."""
    tokens = list(tokenize(script))
    found: list[Assignment] = []
    known: dict[str, list[Text] | None] = {}
    latest: dict[str, int] = {}

    def record(name: str, value: Sequence[Token], offset: int, *, certain: bool) -> None:
        # Code that may run never or often cannot rely on a name's value, nor give it one.
        vector = evaluate(value, known if certain else {})
        if known.get(whole := re.split(r"[\[$]", name)[0]) and whole != name:
            name, vector = whole, None
        text = None if vector is None else joined(vector, Text("\n", (offset,)))
        ingredients = text.value if text else _ingredients(value, known)
        known[name], latest[name] = vector if certain else None, len(found)
        found.append(Assignment(name, script.count("\n", 0, offset) + 1, text, ingredients))

    for index, in_call, certain in _contexts(tokens):
        name, value = _assignment_at(tokens, index, in_call=in_call)
        if tokens[index].source == "in":
            known[tokens[index - 1].source] = None
        if not value:
            continue
        if not name:
            if (at := latest.get(_spelling(value))) is not None:
                found[at] = replace(found[at], fitted=True)
            continue
        if split_call(value)[0] in _FITTERS and len(value) > 1:
            known[name] = None
            continue
        record(name, value, tokens[index].offset, certain=certain)
        if split_call(value)[0] == "list":
            for place, (key, item) in enumerate(arguments_of(split_call(value)[1][1:-1]) or [], 1):
                record(
                    f"{name}${key}" if key else f"{name}[[{place}]]", item, item[0].offset, certain=certain
                )
    return found


def _contexts(tokens: Sequence[Token]) -> Iterator[tuple[int, bool, bool]]:
    """Yield each token's index, whether it is among arguments, and whether it runs exactly once."""
    openings: list[int] = []
    guard = None
    for index, token in enumerate(tokens):
        if token.source in OPENING:
            openings.append(index)
        elif token.source in CLOSING and openings:
            if tokens[openings.pop() - 1].source in _CONTROL:
                guard = index
        elif token.source in ("else", "repeat"):
            guard = index
        elif token.source in ("\n", ";") and guard is not None and not openings:
            guard = guard if all(part.source == "\n" for part in tokens[guard + 1 : index]) else None
        brackets = [tokens[at].source for at in openings]
        yield index, bool(brackets) and brackets[-1] != "{", guard is None and "{" not in brackets


def _assignment_at(tokens: Sequence[Token], index: int, *, in_call: bool) -> tuple[str, Sequence[Token]]:
    """Return the name and value that this token joins; a model passed to lavaan by name has no name."""
    sign = tokens[index].source
    if sign in ("<-", "<<-") or (sign == "=" and not in_call):
        return _target(tokens, index), expression(tokens, index + 1)
    if sign == "%<>%":  # magrittr's pipe that assigns: the name is part of its own new value.
        return _target(tokens, index), [tokens[index], *expression(tokens, index + 1)]
    if sign in ("->", "->>"):
        return _spelling(expression(tokens, index + 1)), tokens[_statement_start(tokens, index) : index]
    if sign == "(" and index and tokens[index - 1].source in _FITTERS:
        return _fitted_model(tokens, index)
    return "", ()


def _spelling(tokens: Sequence[Token]) -> str:
    return "".join(token.source for token in tokens)


def _target(tokens: Sequence[Token], end: int) -> str:
    """Return what is assigned to, as it is written: `m`, `models$one` or `models[["one"]]`."""
    depth = 0
    for start in range(end - 1, -1, -1):
        source = tokens[start].source
        depth += (source == "]") - (source == "[")
        if not depth and source not in ("[", "$") and (not start or tokens[start - 1].source != "$"):
            return _spelling(tokens[start:end]).strip("\"'")
    return ""


def _statement_start(tokens: Sequence[Token], end: int) -> int:
    depth = 0
    for index in range(end - 1, -1, -1):
        source = tokens[index].source
        depth += (source in CLOSING) - (source in OPENING)
        if depth < 0 or (depth == 0 and source in ("\n", ";")):
            return index + 1
    return 0


def _fitted_model(tokens: Sequence[Token], opening: int) -> tuple[str, Sequence[Token]]:
    """Return the model argument of a call. Text in `fit <- cfa('...', data)` goes by the name `fit`."""
    named = dict(reversed(arguments_of(expression(tokens, opening)[1:-1]) or []))
    value = named.get("model", named.get("", ()))
    if not value or not (value[0].kind == "string" or split_call(value)[0] in _TEXT_FUNCTIONS):
        return "", value
    before = opening - (4 if opening > 3 and tokens[opening - 2].source == "::" else 2)
    assigned = before > 0 and tokens[before].source in ("<-", "=")
    return _target(tokens, before) if assigned else tokens[opening - 1].source, value


def _ingredients(tokens: Sequence[Token], known: dict[str, list[Text] | None]) -> str:
    if tokens[0].kind != "string" and split_call(tokens)[0] not in _TEXT_FUNCTIONS:
        return ""
    parts = ([string_value(t)] if t.kind == "string" else known.get(t.source) or [] for t in tokens)
    return " x ".join(text.value for part in parts for text in part)
