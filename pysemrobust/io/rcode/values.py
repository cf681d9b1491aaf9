"""R's tokens, and the strings that literals, c, paste and paste0 make of them."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

from pysemrobust.errors import ModelError

_TOKEN = re.compile(
    r"""(?P<skip>[^\S\n]+|\#[^\n]*)
    |(?P<raw>[rR](?P<quote>["'])(?P<dashes>-*)
        (?:\(.*?\)(?P=dashes)(?P=quote)|\[.*?\](?P=dashes)(?P=quote)|\{.*?\}(?P=dashes)(?P=quote)))
    |(?P<string>"[^"\\]*(?:\\.[^"\\]*)*"|'[^'\\]*(?:\\.[^'\\]*)*')
    |(?P<name>[\w.]+|`[^`\n]+`)
    |(?P<sign><<-|->>|<-|->|[=!<>]=|:::?|%[^%\n]*%|\|>|.)""",
    re.VERBOSE | re.DOTALL,
)
_CHARACTER = re.compile(
    r"\\(?:x[0-9a-fA-F]{1,2}|[uU]\{[0-9a-fA-F]{1,6}\}|u[0-9a-fA-F]{1,4}|U[0-9a-fA-F]{1,8}|[0-7]{1,3}|.)|.",
    re.DOTALL,
)
_ESCAPES = dict(zip("ntrabfv", "\n\t\r\a\b\f\v", strict=True))
OPENING, CLOSING = ("(", "[", "{"), (")", "]", "}")


@dataclass(frozen=True)
class Text:
    """A string, with the offset in the script of each of its characters."""

    value: str
    offsets: tuple[int, ...]


@dataclass(frozen=True)
class Token:
    """A piece of R code; a line end is a sign."""

    kind: Literal["string", "name", "sign"]
    source: str
    offset: int


def tokenize(script: str) -> Iterator[Token]:
    """Yield the tokens of R code, without its spaces and comments."""
    for match in _TOKEN.finditer(script):
        if match["raw"] or match["string"]:
            yield Token("string", match[0], match.start())
        elif match["name"]:
            yield Token("name", match[0].strip("`"), match.start())
        elif match[0] in "\"'":
            line = script.count("\n", 0, match.start()) + 1
            raise ModelError(f"The quote on line {line} of the R code is never closed.")
        elif match["sign"]:
            yield Token("sign", match[0], match.start())


def string_value(token: Token) -> Text:
    """Return what a string literal spells."""
    if token.source[0] in "rR":
        margin = len(token.source) - len(token.source[2:].lstrip("-")) + 1
        value, start = token.source[margin : 1 - margin], token.offset + margin
        return Text(value, tuple(range(start, start + len(value))))
    matches = list(_CHARACTER.finditer(token.source, 1, len(token.source) - 1))
    return Text("".join(_unescape(m[0]) for m in matches), tuple(token.offset + m.start() for m in matches))


def _unescape(source: str) -> str:
    if len(source) > 2 or source[1:] in tuple("01234567"):
        octal = source[1].isdigit()
        return chr(min(int(source[1:], 8) if octal else int(source[2:].strip("{}"), 16), 0x10FFFF))
    return _ESCAPES.get(source[1:], source[-1])


def expression(tokens: Sequence[Token], start: int) -> list[Token]:
    """Return the tokens, without line ends, from `start` to the end of that statement or argument."""
    taken: list[Token] = []
    depth = 0
    for index in range(start, len(tokens)):
        token = tokens[index]
        depth += (token.source in OPENING) - (token.source in CLOSING)
        complete = bool(taken) and (taken[-1].kind != "sign" or taken[-1].source in CLOSING)
        if depth < 0 or (depth == 0 and (token.source in (",", ";") or (token.source == "\n" and complete))):
            break
        if token.source != "\n":
            taken.append(token)
    return taken


def arguments_of(tokens: Sequence[Token]) -> list[tuple[str, Sequence[Token]]] | None:
    """Split what stands between a call's parentheses into (name, value); None if they are no pair."""
    arguments: list[tuple[str, Sequence[Token]]] = []
    start = 0
    while start < len(tokens):
        value = expression(tokens, start)
        start += len(value) + 1
        if not value or (start <= len(tokens) and tokens[start - 1].source != ","):
            return None
        named = len(value) > 2 and value[1].source == "="
        arguments.append((value[0].source, value[2:]) if named else ("", value))
    return arguments


def split_call(tokens: Sequence[Token]) -> tuple[str, Sequence[Token]]:
    """Return the first name of an expression, without its package, and what follows it."""
    if len(tokens) > 2 and tokens[1].source == "::":
        tokens = tokens[2:]
    return tokens[0].source, tokens[1:]


def evaluate(
    tokens: Sequence[Token], known: dict[str, list[Text] | None], depth: int = 0
) -> list[Text] | None:
    """Return the character vector that literals, known names, c, paste and paste0 make; else None."""
    tokens = [token for token in tokens if token.source != "\n"]
    if not tokens or depth > 50:
        return None
    if len(tokens) == 1 and tokens[0].kind == "string":
        return [string_value(tokens[0])]
    if len(tokens) == 1 or (len(tokens) == 3 and tokens[1].source == "$"):
        return known.get("".join(token.source for token in tokens))
    function, rest = ("c", tokens) if tokens[0].source == "(" else split_call(tokens)
    if function not in ("c", "paste", "paste0") or len(rest) < 3:
        return None
    arguments = arguments_of(rest[1:-1]) if (rest[0].source, rest[-1].source) == ("(", ")") else None
    vectors: list[list[Text]] = []
    settings = {"sep": Text(" ", (tokens[0].offset,)) if function == "paste" else Text("", ())}
    for name, value in arguments or []:
        vector = evaluate(value, known, depth + 1)
        if not vector:
            return None
        if (function, name) in (("paste", "sep"), ("paste", "collapse"), ("paste0", "collapse")):
            settings[name] = vector[0]
        else:
            vectors.append(vector)
    if not vectors or sum(len(text.value) for vector in vectors for text in vector) > 5_000_000:
        return None
    if function == "c":
        return [text for vector in vectors for text in vector]
    pasted = [
        joined([vector[index % len(vector)] for vector in vectors], settings["sep"])
        for index in range(max(map(len, vectors)))
    ]
    return [joined(pasted, settings["collapse"])] if "collapse" in settings else pasted


def joined(texts: Sequence[Text], separator: Text) -> Text:
    """Return the texts with `separator` between them."""
    parts = [part for text in texts for part in (separator, text)][1:]
    return Text("".join(part.value for part in parts), tuple(at for part in parts for at in part.offsets))
