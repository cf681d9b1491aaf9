"""Text to tokens, and a cursor over them."""

import re
import unicodedata

from .errors import ModelSyntaxError, error_at
from .limits import MAX_CHARACTERS, MAX_NAME, MAX_NESTING

# Kind, text and offset. The kinds are name, number, string, operator and end; a sign is its own kind.
Token = tuple[str, str, int]

# Python's \w lacks the combining marks: accents, and those of Hebrew, Arabic, Indic scripts, Thai and kana.
_MARKS = r"\u0300-\u036f\u0591-\u05bd\u064b-\u065f\u0900-\u0eff\u1dc0-\u1dff\u3099\u309a"
NAME = rf"(?:[^\W\d]|\.(?![0-9]))[\w.{_MARKS}]*"

_TOKEN = re.compile(
    rf"""[^\S\n]*(?:
      (?P<name>{NAME})
    | (?P<operator>=[ \t]*[~=] | ~[ \t]*\*[ \t]*~ | [~<][ \t]*~ | \|~ | :[ \t]*= | [~|<>])
    | (?P<number>(?:[0-9]+\.?[0-9]* | \.[0-9]+)(?:[eE][+-]?[0-9]+)?L?)
    | (?P<end>(?:[\#!][^\n]*)?\n | ;)
    | (?P<string>"[^"\n]*" | '[^'\n]*')
    | (?P<sign>\*\* | %/?% | \S))""",
    re.VERBOSE,
)

# Normalising takes time quadratic in a run of combining marks, so it is done in pieces.
_COMPOSABLE = re.compile(rf"[ -~]?[^\x00-\x7f]{{1,{MAX_NAME}}}")

_LOOK_ALIKES = {
    "~": "\u02dc\u223c\u2053\u301c\u223d",
    "-": "\u2010\u2011\u2012\u2013\u2014\u2212",
    "*": "\u2217\u204e\u00d7\u22c6",
    "^": "\u02c6",
    "|": "\u2223\u2502",
    ":=": "\u2254",
    '"': "\u201c\u201d\u201e\u201f\u2033",
    "'": "\u2018\u2019\u201a\u201b\u2032",
    "\n": "\u0085\u2028\u2029",
    "": "\ufeff\u200b\u200c\u200d\u200e\u200f\u2060\u00ad",
}
_PLAIN = (
    {ord(char): plain for plain, chars in _LOOK_ALIKES.items() for char in chars}
    | {code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}  # full-width forms
    | dict(enumerate(("ff", "fi", "fl", "ffi", "ffl", "st", "st"), 0xFB00))  # ligatures
)


def clean(text: str) -> str:
    """The text with plain line ends, and plain characters for those that typesetting substitutes."""
    if len(text) > MAX_CHARACTERS:
        raise ModelSyntaxError(f"the model is longer than {MAX_CHARACTERS:,} characters")
    text = text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    if text.isascii():
        return text
    text = text.removeprefix("\u00ef\u00bb\u00bf")  # a byte order mark read as Latin-1
    text = _COMPOSABLE.sub(lambda run: unicodedata.normalize("NFC", run[0]), text.translate(_PLAIN))
    return re.sub(r"(?<=[\s=\u0303])\u0303", "~", text)


def token_lines(source: str) -> list[list[Token]]:
    """The tokens of each line that has any. A semicolon ends a line too."""
    lines: list[list[Token]] = []
    line: list[Token] = []
    for match in _TOKEN.finditer(source + "\n"):
        kind = match.lastgroup or ""
        if kind == "end":
            if line:
                lines.append(line)
                line = []
            continue
        text = match[kind]
        if len(text) > MAX_NAME:
            raise error_at(source, match.start(kind), f"this {kind} is longer than {MAX_NAME} characters")
        if text == "%" and line and line[-1][1] == "group":
            kind = "operator"
        if kind == "sign":
            line.append(("^" if text == "**" else text, text, match.start(kind)))
        else:
            line.append((kind, "".join(text.split()) if kind == "operator" else text, match.start(kind)))
    return lines


_MENDS = {
    ",": "join terms with '+', and write decimals with a point",
    "-": "a name cannot hold '-'; write a negative value as '+ -0.5*x'",
    "$": "give the column's name alone",
    "@": "fix a value as in '1*x'",
    "=": "the operators are =~ ~ ~~ | ~*~ <~ := == < >",
    ")": "it has no '('",
    '"': "the quotation is not closed on this line",
    "'": "the quotation is not closed on this line",
    "`": "a name has only letters, digits, '.' and '_'; write a column `Q 1` as Q.1",
    "operator": "start each formula on a new line, or after ';'",
}


class Cursor:
    """Reads one side of a statement from left to right. `kind`, `text` and `offset` are the next token's."""

    __slots__ = ("_depth", "index", "kind", "offset", "source", "text", "tokens")

    def __init__(self, source: str, tokens: list[Token]) -> None:
        _, last, offset = tokens[-1]
        self.source = source
        self.tokens = [*tokens, ("end", "", offset + len(last))]
        self.index = self._depth = 0
        self.kind, self.text, self.offset = tokens[0]

    def take(self) -> str:
        """Pass the next token, and return its text."""
        text = self.text
        if self.kind != "end":
            self.index += 1
            self.kind, self.text, self.offset = self.tokens[self.index]
        return text

    def skip(self, kind: str) -> bool:
        """Pass the next token if it is of this kind."""
        if self.kind != kind:
            return False
        self.take()
        return True

    def peek(self, ahead: int = 1) -> str:
        """The kind of a later token."""
        index = self.index + ahead
        return self.tokens[index][0] if index < len(self.tokens) else "end"

    def descend(self) -> None:
        self._depth += 1
        if self._depth > MAX_NESTING:
            raise self.error(f"nested more than {MAX_NESTING} deep; name the inner parts with ':='")

    def ascend(self) -> None:
        self._depth -= 1

    def open(self) -> int:
        """Pass an opening parenthesis, and return its offset for `close`."""
        offset = self.offset
        self.descend()
        self.take()
        return offset

    def close(self, opened: int) -> None:
        if self.kind == "end":
            raise self.error("this '(' is never closed; add ')'", opened)
        if not self.skip(")"):
            raise self.unexpected("')'")
        self.ascend()

    def error(self, message: str, offset: int | None = None) -> ModelSyntaxError:
        return error_at(self.source, self.offset if offset is None else offset, message)

    def unexpected(self, wanted: str) -> ModelSyntaxError:
        """The error for the next token, with the likely mend."""
        if self.kind == "end":
            return self.error(f"expected {wanted} after '{self.tokens[self.index - 1][1]}'")
        kind, text, offset = self.tokens[self.index - 1]
        if kind == "number" and self.kind == "name" and offset + len(text) == self.offset:
            return self.error(f"a name cannot start with a digit; for a value write '{text}*{self.text}'")
        mend = _MENDS.get(self.kind)
        if kind == "name" and self.kind in ("name", "number"):
            mend = f"join two terms with '+', or write a column '{text} {self.text}' as {text}.{self.text}"
        return self.error(f"expected {wanted}, not {self.text!r}" + (f": {mend}" if mend else ""))
