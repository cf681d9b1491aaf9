"""The parameter table."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple, overload

from .expression import Expression


class Row(NamedTuple):
    """A parameter, a definition or a constraint.

    `free` is 0 for a fixed parameter, else its number from 1, which rows that are held equal share.
    `value` is the fixed value: None if the row is free, or takes its value from the sample or, as a
    composite's variance and intercept do, from other rows.
    `exo` marks a moment of the exogenous covariates under `fixed_x`.
    `expression` is the right side of `:=`, and lhs minus rhs for `==`, `<` and `>`, whose `group` is 0.
    `start`, `lower`, `upper` and `label` are the modifiers; `plabel` names the row by its place, as ".p2.".
    `user` marks a row that the text writes. `efa` is the name of a loading's exploratory block.
    `level` is 1 within clusters and 2 between them; it is 0 in a single-level table, and where `group` is.
    """

    lhs: str
    op: str
    rhs: str
    group: int
    free: int = 0
    value: float | None = None
    start: float | None = None
    lower: float = -math.inf
    upper: float = math.inf
    label: str = ""
    plabel: str = ""
    user: bool = False
    exo: bool = False
    expression: Expression | None = None
    efa: str = ""
    level: int = 0


class Variables(NamedTuple):
    """The variables of one group and level, in lavaan's order.

    Attributes:
        observed: All the observed variables, with a product as "x:z".
        latent: The factors and composites.
        exogenous: The observed predictors that no other formula names. They are never counted as ordinal.
        ordinal: The observed variables that have thresholds.
    """

    observed: tuple[str, ...]
    latent: tuple[str, ...]
    exogenous: tuple[str, ...]
    ordinal: tuple[str, ...]


@dataclass(frozen=True, slots=True)
class ParameterTable(Sequence[Row]):
    """A sequence of `Row`: the parameters by group and level, then the definitions and constraints.

    Attributes:
        rows: The rows, in lavaan's order.
        groups: The number of groups.
        free_count: The number of free parameters, of which rows that are held equal make one.
        meanstructure: Whether the table has intercepts.
        notes: What is legal in the model, but probably not meant.
    """

    rows: tuple[Row, ...]
    groups: int
    free_count: int
    meanstructure: bool
    notes: tuple[str, ...]
    _variables: tuple[Variables, ...] = field(repr=False)

    def __setstate__(self, state: list[Any]) -> None:
        """The oldest pickle protocols restore a row as it was stored, without the fields added since."""
        rows = tuple(Row(*row) for row in state[0])
        for each, value in zip(fields(self), (rows, *state[1:]), strict=True):
            object.__setattr__(self, each.name, value)

    @property
    def levels(self) -> int:
        """The number of levels: 2 for a model with `level:` blocks, else 1."""
        return len(self._variables) // self.groups

    def variables(self, group: int = 1, level: int = 0) -> Variables:
        """The variables of a group at a level.

        Args:
            group: The group, counted from 1.
            level: 1 or 2 in a two-level table, where 0 gives those of either level. A variable is then
                exogenous if it is so wherever it appears.
        """
        if not 1 <= group <= self.groups:
            raise ValueError(f"group must be from 1 to {self.groups}, not {group}")
        if not 0 <= level <= self.levels:
            raise ValueError(f"level must be from 0 to {self.levels}, not {level}")
        own = self._variables[(group - 1) * self.levels : group * self.levels]
        if level or self.levels == 1:
            return own[level - 1]
        either = Variables(*(tuple(dict.fromkeys(low + high)) for low, high in zip(*own, strict=True)))
        modelled = {name for each in own for name in each.observed if name not in each.exogenous}
        return either._replace(exogenous=tuple(name for name in either.exogenous if name not in modelled))

    @overload
    def __getitem__(self, index: int) -> Row: ...
    @overload
    def __getitem__(self, index: slice) -> tuple[Row, ...]: ...
    def __getitem__(self, index: int | slice) -> Row | tuple[Row, ...]:
        return self.rows[index]

    def __len__(self) -> int:
        return len(self.rows)

    def __iter__(self) -> Iterator[Row]:
        return iter(self.rows)
