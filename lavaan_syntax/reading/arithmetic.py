"""Tokens to expressions, with R's precedence."""

import math
from functools import partial, reduce

from ..distributions import DISTRIBUTIONS
from ..errors import suggestion
from ..expression import Expression, Step
from ..functions import UNARY
from ..tokens import Cursor

CONSTANTS = {"pi": math.pi, "Inf": math.inf}
_FOLDS = {"sum": "+", "mean": "+", "prod": "*", "min": "min", "max": "max", "pmin": "min", "pmax": "max"}
_SPREADS = ("var", "sd")
_LOCATION_SCALE = ("pnorm", "dnorm", "qnorm", "plogis", "qlogis")
FUNCTIONS = frozenset({*UNARY, *_FOLDS, *_SPREADS, *DISTRIBUTIONS, "ifelse", "atan2"})


class Arithmetic:
    """Builds one expression. Each reading method appends steps and returns the index of its result."""

    def __init__(self, cursor: Cursor) -> None:
        self.cursor = cursor
        self.steps: list[Step] = []
        self.offsets: dict[str, int] = {}  # where each name first appears

    def expression(self) -> Expression:
        return Expression(tuple(self.steps))

    def constant(self) -> float:
        """The value of what was read, which must hold no label."""
        for name, offset in self.offsets.items():
            if name not in CONSTANTS:
                mend = "label the parameter, and constrain it with '=='"
                raise self.cursor.error(f"a modifier cannot compute with '{name}'; {mend}", offset)
        return self.expression().evaluate(CONSTANTS)

    def whole(self, cursor: Cursor) -> int:
        """Read everything that is left in `cursor`."""
        self.cursor = cursor
        result = self.sum()
        if cursor.kind != "end":
            raise cursor.unexpected("one of + - * / ^")
        return result

    def apply(self, op: str, *operands: int) -> int:
        return self._add(Step(op, operands))

    def sum(self) -> int:
        result = self._product(("*", "/"))
        while self.cursor.kind in ("+", "-"):
            result = self.apply(self.cursor.take(), result, self._product(("*", "/")))
        return result

    def quotient(self) -> int:
        """Read up to the next `*`, which in a formula ends a modifier."""
        return self._product(("/",))

    def _condition(self, signs: str = "|&") -> int:
        """Comparisons joined by `&` and `|`, which binds less tightly; or else a plain sum."""
        if not signs:
            return self._comparison()
        result = self._condition(signs[1:])
        while self.cursor.text == signs[0]:
            result = self.apply(self.cursor.take(), result, self._condition(signs[1:]))
        return result

    def _comparison(self) -> int:
        cursor, left = self.cursor, self.sum()
        if cursor.text not in ("<", ">", "=="):
            return left
        sign = cursor.take()
        if sign != "==" and cursor.skip("="):
            sign += "="
        return self.apply(sign, left, self.sum())

    def _add(self, step: Step) -> int:
        self.steps.append(step)
        return len(self.steps) - 1

    def _number(self, value: float) -> int:
        return self._add(Step("number", number=value))

    def _product(self, signs: tuple[str, ...]) -> int:
        result = self._remainder()
        while self.cursor.kind in signs:
            result = self.apply(self.cursor.take(), result, self._remainder())
        return result

    def _remainder(self) -> int:
        result = self._signed_power()
        while self.cursor.kind in ("%%", "%/%"):
            result = self.apply(self.cursor.take(), result, self._signed_power())
        return result

    def _signed_power(self) -> int:
        cursor, negative = self.cursor, False
        while cursor.kind in ("+", "-"):
            negative ^= cursor.take() == "-"
        result = self._atom()
        if cursor.skip("^"):
            cursor.descend()
            result = self.apply("^", result, self._signed_power())
            cursor.ascend()
        return self.apply("-", self._number(0.0), result) if negative else result

    def _atom(self) -> int:
        cursor = self.cursor
        if cursor.kind == "number":
            return self._number(float(cursor.take().removesuffix("L")))
        if cursor.kind == "(":
            opened = cursor.open()
            result = self._condition()
            cursor.close(opened)
            return result
        if cursor.kind != "name":
            raise cursor.unexpected("a number or a label")
        if cursor.peek() == "(":
            return self._call()
        self.offsets.setdefault(cursor.text, cursor.offset)
        return self._add(Step("name", name=cursor.take()))

    def _call(self) -> int:
        cursor = self.cursor
        offset, name = cursor.offset, cursor.take()
        if name not in FUNCTIONS:
            raise cursor.error(f"unknown function '{name}'{suggestion(name, FUNCTIONS)}", offset)
        arguments = self._arguments(vectors=name in (*_FOLDS, *_SPREADS) and name not in ("pmin", "pmax"))
        if name in ("mean", *_SPREADS) and len(arguments) > 1:
            raise cursor.error(
                f"R's {name}() averages its first argument only; write {name}(c(a, b))", offset
            )
        first, *rest = (result for argument in arguments for result in argument)
        if name == "ifelse":
            if len(rest) != 2:
                raise cursor.error("ifelse() takes a condition and two values: ifelse(a > 0, a, 0)", offset)
            return self.apply(name, first, *rest)
        if name in DISTRIBUTIONS:
            if len(rest) != len(shapes := DISTRIBUTIONS[name].family.shapes):
                raise cursor.error(f"write {name}(x, {', '.join(shapes)}), with no other argument", offset)
            return self.apply(name, first, *rest)
        if name == "atan2":
            if len(rest) != 1:
                raise cursor.error("write atan2(y, x), with no other argument", offset)
            return self.apply(name, first, *rest)
        if name in _FOLDS:
            return self._folded(name, [first, *rest])
        if name in _SPREADS:
            variance = self._variance([first, *rest])
            return variance if name == "var" else self.apply("sqrt", variance)
        if not rest:
            return self.apply(name, first)
        if name == "log" and len(rest) == 1:
            return self.apply("/", self.apply("log", first), self.apply("log", rest[0]))
        if name == "round" and len(rest) == 1:
            unit = self.apply("^", self._number(10.0), rest[0])
            return self.apply("/", self.apply(name, self.apply("*", first, unit)), unit)
        if name in _LOCATION_SCALE and len(rest) <= 2:
            return self._shifted(name, first, rest[0], rest[1] if rest[1:] else self._number(1.0))
        raise cursor.error(f"too many arguments for {name}()", offset)

    def _folded(self, name: str, operands: list[int]) -> int:
        result = reduce(partial(self.apply, _FOLDS[name]), operands)
        return self.apply("/", result, self._number(float(len(operands)))) if name == "mean" else result

    def _variance(self, operands: list[int]) -> int:
        mean = self._folded("mean", operands)
        gaps = [self.apply("-", operand, mean) for operand in operands]
        squares = self._folded("sum", [self.apply("*", gap, gap) for gap in gaps])
        return self.apply("/", squares, self._number(len(operands) - 1.0))

    def _shifted(self, name: str, x: int, location: int, scale: int) -> int:
        if name.startswith("q"):
            return self.apply("+", location, self.apply("*", scale, self.apply(name, x)))
        result = self.apply(name, self.apply("/", self.apply("-", x, location), scale))
        return self.apply("/", result, scale) if name == "dnorm" else result

    def _arguments(self, vectors: bool) -> list[list[int]]:
        cursor, arguments = self.cursor, list[list[int]]()
        opened = cursor.open()
        while not arguments or cursor.skip(","):
            if cursor.kind == "name" and cursor.peek() == "=":
                raise cursor.error(f"give arguments by position, without '{cursor.text} ='")
            if vectors and cursor.text == "c" and cursor.peek() == "(":
                cursor.take()
                arguments.append([result for part in self._arguments(vectors) for result in part])
            else:
                arguments.append([self._condition()])
        cursor.close(opened)
        return arguments
