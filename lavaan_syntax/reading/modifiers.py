"""One summand of a formula: its modifiers, then its variable."""

import math

from ..errors import suggestion
from ..limits import MAX_PRODUCT, MAX_VECTOR
from ..model import MISSING, NO_MODIFIERS, Modifiers, Vector
from ..tokens import Cursor
from .arithmetic import FUNCTIONS, Arithmetic

_NUMERIC = ("start", "lower", "upper")
_NAMED = {name: name for name in Modifiers._fields} | {"equal": "label"}
_CALLS = frozenset({*_NAMED, "c", "rep", *FUNCTIONS})
_MULTIPLIED = (
    "two numbers before a variable, as in 2*3*x, are multiplied, but lavaan from 0.6-21 keeps only the last; "
    "write (2*3)*x to get one model in both"
)
_PI = "'pi' before a variable is a label here, but the number in lavaan 0.7; rename it, or write (1*pi)*x"


def read_summand(cursor: Cursor, notes: dict[str, None]) -> tuple[str, Modifiers]:
    """Read `modifier*...*variable`. The variable may be a product `x:z`, or a number such as `1`."""
    found: dict[str, Vector] = {}
    while not _at_variable(cursor):
        offset = cursor.offset
        kind, vector = _modifier(cursor)
        if cursor.skip("?"):
            kind = "start"
        elif cursor.kind in ("+", "end"):
            raise cursor.error("a modifier comes before its variable, as in '0.5*x'", offset)
        elif not cursor.skip("*"):
            raise cursor.unexpected("'*'")
        for name, part in _sorted_by_kind(cursor, kind, vector, offset).items():
            if name == "fixed" and name in found:
                notes[_MULTIPLIED] = None
            if name == "label" and "pi" in part:
                notes[_PI] = None
            found[name] = _combined(cursor, name, found[name], part, offset) if name in found else part
    if cursor.text in MISSING:
        raise cursor.error("NA is a modifier, and comes before its variable, as in 'NA*x'")
    parts = [cursor.take()]
    while cursor.skip(":"):
        if cursor.kind != "name":
            raise cursor.unexpected("a variable")
        if len(parts) == MAX_PRODUCT:
            raise cursor.error(f"a product has at most {MAX_PRODUCT} variables")
        parts.append(cursor.take())
    return ":".join(parts), Modifiers(**found) if found else NO_MODIFIERS


def _at_variable(cursor: Cursor) -> bool:
    if cursor.kind == "name":
        return cursor.peek() not in ("*", "?", "(", "/", "^")
    if cursor.kind == "number":
        return cursor.peek() in ("+", "end")
    if cursor.kind in ("string", "(", "-", "+"):
        return False
    raise cursor.unexpected("a variable")


def _modifier(cursor: Cursor) -> tuple[str, Vector]:
    """The modifier's kind ("" if its elements decide that) and its elements."""
    if cursor.kind == "name" and cursor.peek() == "(":
        name = cursor.text
        if name not in _CALLS:
            raise cursor.error(f"unknown modifier '{name}()'{suggestion(name, _CALLS)}")
        if name in _NAMED:
            cursor.take()
            return _NAMED[name], _arguments(cursor)
    if cursor.kind == "-" and cursor.peek() == "name" and cursor.peek(2) in ("+", "end"):
        raise cursor.unexpected("a variable")
    return "", _elements(cursor, enclosed=False)


def _arguments(cursor: Cursor) -> Vector:
    opened = cursor.open()
    elements = list(_elements(cursor, enclosed=True))
    while cursor.skip(","):
        elements += _elements(cursor, enclosed=True)
        if len(elements) > MAX_VECTOR:
            raise cursor.error(f"a modifier has at most {MAX_VECTOR:,} elements")
    cursor.close(opened)
    return tuple(elements)


def _elements(cursor: Cursor, enclosed: bool) -> Vector:
    """A label, NA, a computed number, or a vector of those."""
    if cursor.kind == "string":
        return (cursor.take()[1:-1],)
    if cursor.kind == "name":
        if cursor.text in ("c", "rep") and cursor.peek() == "(":
            return _arguments(cursor) if cursor.take() == "c" else _repeated(cursor)
        ends = (",", ")") if enclosed else ("*", "?")
        if cursor.peek() in ends:
            name = cursor.take()
            return (None if name in MISSING else name,)
    if cursor.kind == "(" and _encloses_label(cursor):
        return _arguments(cursor)
    arithmetic, offset = Arithmetic(cursor), cursor.offset
    if enclosed:
        arithmetic.sum()
    else:
        arithmetic.quotient()
    value = arithmetic.constant()
    if math.isnan(value):
        raise cursor.error("this value is undefined", offset)
    return (value,)


def _encloses_label(cursor: Cursor) -> bool:
    """Whether the next parenthesis holds a label or a vector, not arithmetic."""
    kind, text, _ = cursor.tokens[cursor.index + 1]
    after = cursor.peek(2)
    return kind == "string" or (kind == "name" and after == ")") or (text == "c" and after == "(")


def _repeated(cursor: Cursor) -> Vector:
    offset = cursor.offset
    *elements, times = _arguments(cursor)
    if not (isinstance(times, float) and times.is_integer() and 1 <= times * len(elements) <= MAX_VECTOR):
        raise cursor.error("rep() takes a value and the number of groups, as in rep(0, 3)", offset)
    return tuple(elements) * int(times)


def _sorted_by_kind(cursor: Cursor, kind: str, vector: Vector, offset: int) -> dict[str, Vector]:
    """Check the elements. Of a bare vector, the names are labels and the rest are fixed values."""
    if kind in _NUMERIC:
        vector = tuple(math.inf if element == "Inf" else element for element in vector)
        if any(isinstance(element, str) for element in vector):
            raise cursor.error(f"{kind}() takes numbers", offset)
    if kind not in ("lower", "upper") and (math.inf in vector or -math.inf in vector):
        raise cursor.error("this value is infinite", offset)
    if kind in _NUMERIC:
        return {kind: vector}
    labels = tuple(element if isinstance(element, str) else "" for element in vector)
    values = tuple("" if isinstance(element, str) else element for element in vector)
    if kind in ("", "fixed"):
        parts: dict[str, Vector] = {"fixed": values, "label": labels}
    elif any(isinstance(element, float) for element in vector):
        raise cursor.error(f'{kind}() takes text, as in {kind}("a")', offset)
    else:
        parts = {kind: labels}
    return {name: part for name, part in parts.items() if part.count("") < len(part)}


def _combined(cursor: Cursor, kind: str, first: Vector, second: Vector, offset: int) -> Vector:
    """In `2*3*x` the numbers multiply. No other modifier can come twice in one summand."""
    if kind == "fixed" and 1 in (len(first), len(second)):
        pairs = [(x, y) for x in first for y in second]
        products = [x * y for x, y in pairs if isinstance(x, float) and isinstance(y, float)]
        if len(products) == len(pairs) and all(map(math.isfinite, products)):
            return tuple(products)
    mend = "for a product of variables write 'x:z'" if kind == "label" else "keep one"
    raise cursor.error(f"this term has a second '{kind}' modifier; {mend}", offset)
