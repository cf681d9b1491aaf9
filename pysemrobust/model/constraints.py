"""Constraints, bounds and defined parameters, as functions of θ with exact derivatives."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lavaan_syntax import Expression, ParameterTable, Row
from pysemrobust.core.arrays import Floats, Ints, indicators
from pysemrobust.errors import ModelError
from pysemrobust.model.structure import row_name


class Functions:
    """The expressions of some rows, as functions of the values of all the table's rows."""

    def __init__(self, rows: Sequence[Row], table: ParameterTable) -> None:
        self.rows = tuple(rows)
        self.expressions: list[Expression] = [row.expression for row in rows if row.expression is not None]
        wanted = {name for expression in self.expressions for name in expression.names}
        self.position: dict[str, int] = {}
        for position, row in enumerate(table if wanted else ()):
            for name in (row.label, row.plabel):
                if row.group and name in wanted:
                    self.position.setdefault(name, position)
        #: The table rows that the functions depend on.
        self.inputs: Ints = np.array(list(self.position.values()), dtype=np.intp)

    def __len__(self) -> int:
        return len(self.expressions)

    def at(self, inputs: Floats) -> tuple[Floats, Floats]:
        """The values, and their Jacobian by the inputs, at the values of the `inputs` rows."""
        known = dict(zip(self.position, inputs.tolist(), strict=True))
        column = {name: j for j, name in enumerate(known)}
        values, jacobian = np.empty(len(self)), np.zeros((len(self), len(known)))
        for i, expression in enumerate(self.expressions):
            values[i], partials = expression.gradient(known)
            for name, partial in partials.items():
                jacobian[i, column[name]] = partial
        return values, jacobian

    def of_stack(self, inputs: Floats) -> Floats:
        """The values (draws, functions) at many values of the inputs."""
        known = [dict(zip(self.position, own, strict=True)) for own in inputs.tolist()] if len(self) else []
        return (
            np.array([[each.evaluate(own) for own in known] for each in self.expressions])
            .reshape(len(self), len(inputs))
            .T
        )


@dataclass(frozen=True, eq=False)
class Constraints:
    """c(θ) = 0 for the first `equalities` rows and c(θ) ≥ 0 for the rest; the bounds come last."""

    functions: Functions
    equalities: int
    parameter: Ints  # of each input of the functions, or −1
    fixed: Floats
    lower: Floats
    upper: Floats

    @cached_property
    def bounds(self) -> tuple[Ints, Floats]:
        """Each bound's parameter, and its sign: 1 for a lower bound and −1 for an upper one."""
        low, high = np.flatnonzero(np.isfinite(self.lower)), np.flatnonzero(np.isfinite(self.upper))
        return np.concatenate([low, high]), np.repeat([1.0, -1.0], [len(low), len(high)])

    @cached_property
    def _signs(self) -> Floats:
        return np.array([-1.0 if row.op == "<" else 1.0 for row in self.functions.rows])

    @property
    def links(self) -> tuple[Ints, ...]:
        """The sets of parameters that the constraints join. Curved ones are taken as one."""
        if not self.linear:
            return (self._inputs,)
        number = dict(zip(self.functions.position, self.parameter.tolist(), strict=True))
        sets = ({number[name] for name in each.names} - {-1} for each in self.functions.expressions)
        return tuple(np.array(sorted(each), dtype=np.intp) for each in sets)

    @cached_property
    def _inputs(self) -> Ints:
        return np.unique(self.parameter[self.parameter >= 0])

    @cached_property
    def linear(self) -> bool:
        return all(expression.linear() is not None for expression in self.functions.expressions)

    def written(self, theta: Floats) -> tuple[Floats, Floats]:
        """The part of c(θ) that is not bounds, and its Jacobian."""
        free = self.parameter >= 0
        values, slopes = self.functions.at(np.where(free, np.append(theta, 0.0)[self.parameter], self.fixed))
        jacobian = np.zeros((len(theta), len(values)))
        np.add.at(jacobian, self.parameter[free], slopes.T[free] * self._signs)
        return self._signs * values, jacobian.T

    def margins(self, theta: Floats) -> Floats:
        """The rest of c(θ): how far θ is inside each bound."""
        place, sign = self.bounds
        return np.where(sign > 0, (theta - self.lower)[place], (self.upper - theta)[place])

    def values(self, theta: Floats) -> Floats:
        return np.concatenate([self.written(theta)[0], self.margins(theta)])

    def at(self, theta: Floats) -> tuple[Floats, Floats]:
        """c(θ) and its Jacobian."""
        (values, jacobian), (place, sign) = self.written(theta), self.bounds
        bounds = sign[:, None] * indicators(place, np.arange(len(theta)))
        return np.concatenate([values, self.margins(theta)]), np.vstack([jacobian, bounds])

    def violation(self, values: Floats) -> Floats:
        return np.concatenate([np.abs(values[: self.equalities]), (-values[self.equalities :]).clip(min=0)])

    def curvature(self, theta: Floats, multipliers: Floats, steps: Floats) -> tuple[Ints, Floats]:
        """Some parameters, and the Hessian of multipliers'c(θ) by them, from differences of the Jacobian.

        It only guides the search.
        """
        place, own = self._inputs[: 0 if self.linear else None], multipliers[: len(self.functions)]
        hessian = np.zeros((len(place), len(place)))
        for row, j in zip(hessian, place, strict=True):
            step = steps[j] * (np.arange(len(theta)) == j)
            row[:] = (own @ (self.written(theta + step)[1] - self.written(theta - step)[1]))[place] / (
                2 * steps[j]
            )
        return place, np.nan_to_num(hessian + hessian.T) / 2

    def describe(self, parameters: Sequence[str]) -> list[str]:
        """Each constraint as text."""
        return [
            *(f"{row.lhs} {row.op} {row.rhs}" for row in self.functions.rows),
            *(
                f"{parameters[j]} > {self.lower[j]:g}" if sign > 0 else f"{parameters[j]} < {self.upper[j]:g}"
                for j, sign in zip(*self.bounds, strict=True)
            ),
        ]


def build_constraints(table: ParameterTable) -> Constraints | None:
    """The table's constraints and bounds, or None if it has neither."""
    equalities = [row for row in table if row.op == "=="]
    rows = equalities + [row for row in table if row.op in ("<", ">")]
    bounded = [row for row in table if row.free and (row.lower > -np.inf or row.upper < np.inf)]
    if not rows and not bounded:
        return None
    lower, upper = np.full(table.free_count, -np.inf), np.full(table.free_count, np.inf)
    for row in bounded:
        j = row.free - 1
        lower[j], upper[j] = max(lower[j], row.lower), min(upper[j], row.upper)
        if lower[j] > upper[j]:
            raise ModelError(f"The lower bound of {row_name(row)} is above its upper bound.")
    functions = Functions(rows, table)
    inputs = [table[position] for position in functions.inputs.tolist()]
    for row in inputs:
        if row.exo:
            raise ModelError(f"A constraint uses {row_name(row)}, which fixed_x fixes. Set fixed_x=False.")
    parameter = np.array([row.free - 1 for row in inputs], dtype=np.intp)
    fixed = np.array([0.0 if row.free else row.value or 0.0 for row in inputs])
    return Constraints(functions, len(equalities), parameter, fixed, lower, upper)
