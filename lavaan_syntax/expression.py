"""Arithmetic on labelled parameters, with exact derivatives."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from .distributions import DISTRIBUTIONS
from .functions import BINARY, UNARY


class Step(NamedTuple):
    """A number, a name, or a function of the results of earlier steps."""

    op: str
    operands: tuple[int, ...] = ()
    number: float = 0.0
    name: str = ""


@dataclass(frozen=True, slots=True)
class Expression:
    """A flat list of steps, the last of which is the result. `names` are the labels that it reads.

    Being flat, an expression of any length is evaluated, compared and pickled without recursion.
    """

    steps: tuple[Step, ...] = field(repr=False)
    names: frozenset[str] = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "names", frozenset(s.name for s in self.steps if s.op == "name"))

    def evaluate(self, values: Mapping[str, float]) -> float:
        """The value: nan or inf where it is undefined.

        Args:
            values: A number for each of `names`.
        """
        return self._fitted(values)[-1]

    def gradient(self, values: Mapping[str, float]) -> tuple[float, dict[str, float]]:
        """The value, and the partial derivative for each name, by the chain rule in reverse.

        Args:
            values: A number for each of `names`.
        """
        results = self._fitted(values)
        partials = dict.fromkeys(sorted(self.names), math.nan if math.isnan(results[-1]) else 0.0)
        weights = [0.0] * (len(results) - 1) + [1.0]
        for index in reversed(range(len(results))):
            op, operands, _, name = self.steps[index]
            weight = weights[index]
            if not weight or op == "number":
                continue
            if op == "name":
                partials[name] += weight
            elif op == "ifelse":
                weights[operands[1 if results[operands[0]] else 2]] += weight
            elif op in DISTRIBUTIONS:
                slopes = DISTRIBUTIONS[op].partials([results[operand] for operand in operands])
                for operand, slope in zip(operands, slopes, strict=True):
                    weights[operand] += weight * slope
            elif len(operands) == 1:
                weights[operands[0]] += weight * UNARY[op][1](results[operands[0]])
            else:
                left, right = operands
                by_left, by_right = BINARY[op][1](results[left], results[right])
                weights[left] += weight * by_left
                weights[right] += weight * by_right
        return results[-1], partials

    def linear(self) -> tuple[float, dict[str, float]] | None:
        """The constant and the coefficients if the expression is written as an affine function, else None."""
        varies: list[bool] = []
        for op, operands, _, _ in self.steps:
            varying = [varies[operand] for operand in operands]
            affine = op in ("+", "-") or (op == "*" and not all(varying)) or (op == "/" and not varying[1])
            if any(varying) and not affine:
                return None
            varies.append(op == "name" or any(varying))
        return self.gradient(dict.fromkeys(self.names, 0.0))

    def _fitted(self, values: Mapping[str, float]) -> list[float]:
        results: list[float] = []
        for op, operands, number, name in self.steps:
            if not operands:
                results.append(float(values[name]) if op == "name" else number)
            elif op == "ifelse":
                test, yes, no = (results[operand] for operand in operands)
                results.append(test if math.isnan(test) else yes if test else no)
            elif op in DISTRIBUTIONS:
                results.append(DISTRIBUTIONS[op].value(*(results[operand] for operand in operands)))
            elif len(operands) == 1:
                results.append(UNARY[op][0](results[operands[0]]))
            else:
                results.append(BINARY[op][0](results[operands[0]], results[operands[1]]))
        return results
