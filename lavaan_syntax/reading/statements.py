"""Lines of tokens to statements: continuation lines are joined, and block headers picked out."""

from collections.abc import Iterator
from typing import NamedTuple

from ..errors import ModelSyntaxError, error_at
from ..tokens import Token, token_lines

_JOINS = frozenset({*"+-*/^,?:&", "%%", "%/%", "condition"})
_WANTS_MORE = _JOINS | {"(", "operator"}
_CONTINUES = _JOINS | {")"}
#: lavaan fits `block:` and `class:` as it does `group:`.
_HEADERS = {"group": "group", "level": "level", "block": "group", "class": "group"}
_MPLUS = {"by": "=~", "on": "~", "with": "~~"}


class Header(NamedTuple):
    """A `group:` or `level:` line."""

    kind: str
    label: str
    offset: int


class Statement(NamedTuple):
    left: list[Token]
    op: str
    right: list[Token]
    offset: int


def statements(source: str) -> Iterator[Header | Statement]:
    """A line with an operator starts a statement; the others continue one, or lead up to the next."""
    tokens: list[Token] = []
    complete = in_blocks = False  # complete: `tokens` has its operator
    for line in _with_comparisons(token_lines(source)):
        has_operator = "operator" in [token[0] for token in line]
        open_ended = bool(tokens) and tokens[-1][0] in _WANTS_MORE
        if not has_operator and _is_header(line, open_ended, in_blocks):
            if tokens:
                yield _split(source, tokens)
            yield _header(source, line)
            tokens, complete, in_blocks = [], False, True
            continue
        joined = open_ended or line[0][0] in _CONTINUES or line[0][0] == "operator"
        if tokens and (not joined or (complete and has_operator)):
            yield _split(source, tokens)
            tokens, complete = [], False
        tokens += line
        complete = complete or has_operator
    if tokens:
        yield _split(source, tokens)


def _with_comparisons(lines: list[list[Token]]) -> Iterator[list[Token]]:
    """Within the parentheses of `ifelse`, `<`, `>`, `==` and `|` make a condition and start no statement."""
    depth, previous = 0, ""
    for line in lines:
        for index, (kind, text, offset) in enumerate(line):
            if kind == "(" and (depth or previous == "ifelse"):
                depth += 1
            elif depth and kind == ")":
                depth -= 1
            elif depth and text in ("<", ">", "==", "|"):
                line[index] = ("condition", text, offset)
            elif kind == "operator":
                depth = 0  # a parenthesis was left open
            previous = text
        yield line


def _is_header(line: list[Token], open_ended: bool, in_blocks: bool) -> bool:
    if len(line) < 2 or line[1][0] != ":" or line[0][1].lower() not in _HEADERS:
        return False
    # After a trailing '+', `group:age` is a product of two variables.
    product = len(line) > 2 and line[2][0] == "name"
    spaced = product and line[2][2] > line[1][2] + 1
    return not (open_ended and product) or (in_blocks and spaced)


def _header(source: str, line: list[Token]) -> Header:
    kind, rest = line[0][1].lower(), line[2:]
    label = source[rest[0][2] : rest[-1][2] + len(rest[-1][1])] if rest else ""
    if len(rest) == 1 and rest[0][0] == "string":
        label = label[1:-1]
    if not label or ('"' in label and "'" in label):
        raise error_at(source, line[1][2], f"'{kind}:' needs a number or a name, as in '{kind}: 1'")
    return Header(_HEADERS[kind], label, line[0][2])


def _split(source: str, tokens: list[Token]) -> Statement:
    kinds = [token[0] for token in tokens]
    if "operator" not in kinds:
        raise _no_operator(source, tokens)
    index = kinds.index("operator")
    _, op, offset = tokens[index]
    left, right = tokens[:index], tokens[index + 1 :]
    if not left or not right:
        side = "after" if left else "before"
        raise error_at(source, offset, f"nothing comes {side} '{op}'; complete the formula or remove it")
    if right[0][0] == "=":
        mend = "=~" if op == "~" else op
        raise error_at(source, offset, f"'{op}=' is not an operator; did you mean '{mend}'?")
    return Statement(left, op, right, offset)


def _no_operator(source: str, tokens: list[Token]) -> ModelSyntaxError:
    for index, (kind, text, offset) in enumerate(tokens):
        if kind == "=":
            mend = "'=~'" if source.startswith("=-", offset) else "'=~' (a factor), '~', ':=' or '=='"
            return error_at(source, offset, f"'=' is not an operator; did you mean {mend}?")
        if index and text.lower() in _MPLUS and tokens[index - 1][0] == "name":
            mend = f"write '{_MPLUS[text.lower()]}', and join the names with '+'"
            return error_at(source, offset, f"'{text}' is Mplus syntax; {mend}")
    mend = "if it continues the line above, join them with '+'; if it is a comment, start it with '#'"
    return error_at(source, tokens[0][2], f"this line has no operator such as '=~', '~' or '~~'; {mend}")
