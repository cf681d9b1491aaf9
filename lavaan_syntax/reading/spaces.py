"""Factors' names with spaces. Anywhere else, two names side by side are a forgotten '+'."""

import re
from collections.abc import Sequence

from ..limits import MAX_NAME
from ..tokens import NAME, Token
from .statements import Statement

_DEFINITION = re.compile(rf"(?m)(?:^|;)[ \t]*({NAME}(?:[ \t]+\w[\w.]*)+)[ \t]*[=<][ \t]*~")


def spaced_names(source: str) -> list[str]:
    """The names of several words that stand alone before `=~` or `<~`, with single spaces."""
    code = re.sub(r"[#!].*", "", source)
    names = dict.fromkeys(" ".join(match[1].split()) for match in _DEFINITION.finditer(code))
    return [name for name in names if len(name) <= MAX_NAME]


def with_joined_names(statement: Statement, names: Sequence[str]) -> Statement:
    """The statement with one token for each of these names."""
    if not names:
        return statement
    return statement._replace(left=_joined(statement.left, names), right=_joined(statement.right, names))


def _joined(tokens: list[Token], names: Sequence[str]) -> list[Token]:
    result: list[Token] = []
    words: list[Token] = []
    for token in [*tokens, ("end", "", 0)]:
        if token[0] == "name" or (words and token[0] == "number"):
            words.append(token)
            continue
        if len(words) > 1 and (name := " ".join(word[1] for word in words)) in names:
            words = [("name", name, words[0][2])]
        result += [*words, token]
        words = []
    return result[:-1]
