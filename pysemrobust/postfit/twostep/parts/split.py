"""The tables of the measurement blocks, and of the second step."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, product

import numpy as np

from lavaan_syntax import ParameterTable, Row, Variables
from pysemrobust.core.arrays import Ints
from pysemrobust.errors import ModelError
from pysemrobust.model.building import build_structure
from pysemrobust.model.constraints import Constraints, build_constraints
from pysemrobust.model.structure import GroupModel, Ordinal, Structure
from pysemrobust.options.two_steps import Method
from pysemrobust.postfit.twostep.parts.anchors import anchors, moved
from pysemrobust.postfit.twostep.parts.blocks import Blocks
from pysemrobust.postfit.twostep.parts.crossing import Crossing
from pysemrobust.postfit.twostep.products import over
from pysemrobust.problem import Problem
from pysemrobust.problem.rewriting.numbering import renumbered
from pysemrobust.sample.levels.layout import level_of, plain_name

STRUCTURAL = "The structural model"


@dataclass(frozen=True, eq=False)
class Part:
    """A model of its own. `places` has each parameter's position in the whole θ, or a negative number."""

    title: str
    table: ParameterTable
    structure: Structure
    constraints: Constraints | None
    places: Ints

    @classmethod
    def of(
        cls, title: str, table: ParameterTable, rows: Sequence[Row], like: Sequence[GroupModel] | None
    ) -> "Part":
        """These rows over the table's variables, which are continuous or of the kinds that `like` has."""
        table, numbers = renumbered(table, rows)
        observed = [table.variables(g + 1).observed for g in range(table.groups)]
        kinds = [like and _ordinal(like[g], names) for g, names in enumerate(observed)]
        structure = build_structure(table, observed, [kind or None for kind in kinds])
        if (constraints := build_constraints(table)) is not None:
            structure = replace(structure, links=constraints.links)
        return cls(title, table, structure, constraints, np.array(numbers, dtype=np.intp) - 1)

    @property
    def shared(self) -> Ints:
        """Its parameters that the whole model has too."""
        return np.flatnonzero(self.places >= 0)

    @property
    def exploratory(self) -> bool:
        return any(row.efa and row.free for row in self.table)


def _ordinal(model: GroupModel, names: Sequence[str]) -> Ordinal | None:
    if model.ordinal is None:
        return None
    responses = [name in names for name in model.names[: len(model.ordinal.thresholds)]]
    return replace(model.ordinal, thresholds=model.ordinal.thresholds[responses])


class Split:
    """The `whole` model, its measurement `blocks`, and the second step in its two forms.

    `structural` is a path model of the factors, with each level as a group. `rest` is the whole model with
    the blocks' parameters fixed. `released` are the anchors that the whole model shows as free.
    """

    def __init__(
        self, problem: Problem, table: ParameterTable, asked: Sequence[Sequence[str]], method: Method
    ) -> None:
        """`table` is the problem's, with its products, and with any levels side by side."""
        self._like, self._levels, self._bounded = (
            problem.structure.groups,
            problem.table.levels,
            method.bounded,
        )
        first, self._blocks, self._new = self._like[0], Blocks(table, asked), len(table)
        #: Ordinal responses, in the blocks too, are given these covariates.
        self._given = first.names[len(first.ordinal.thresholds) : first.observed] if first.ordinal else ()
        #: Whether the covariates reach the factors by the written paths alone.
        self.conditional = bool(self._given) or problem.plan.conditional
        self._delta = first.ordinal is not None and first.ordinal.delta
        self.crossing = Crossing(self._blocks)
        self.crossing.require_sound(self._given, local=method.local)
        self._anchors = set(anchors(self._blocks, delta=self._delta))
        shown, again = set(moved(table, self._anchors, self._given)), {row[:4] for row in self.crossing.own}
        #: Whether a variable whose mean is an anchor has a predictor whose mean is not zero.
        self.moves_means, self.outcomes = any(key[1] == "~1" for key in shown), self._blocks.outcomes
        if self._levels > 1 and not method.local and self.moves_means:
            # The indicators' means cannot tell the two levels' apart, so their intercepts give way instead.
            shown = {key for key in shown if key[1] != "~1"}
            again |= {row[:4] for row in table if row.op == "~1"}
        rows = [row._replace(free=-n) if row[:4] in shown else row for n, row in enumerate(table, 1)]
        self._table = table = renumbered(table, rows)[0]
        self._rows = [(row, self._blocks.of_row(row)) for row in table if row.op != ":="]
        self._variables = [
            table.variables(g + 1)._replace(observed=model.names[: model.observed])
            for g, model in enumerate(self._like)
        ]
        #: In each group, the factors' variances that the first step holds in place of a loading.
        held = [row for row in self._blocks.table if row[:4] in self._anchors and row.op == "~~"]
        self.variances = [
            {row.lhs: row.value for row in held if row.group == g + 1 and row.value}
            for g in range(table.groups)
        ]
        self.released = [row for row in table if row[:4] in shown]
        self.whole = Part.of("The model", over(table, self._variables), table.rows, self._like)
        self.blocks = [self._block(b) for b in range(len(self._blocks.members))]
        rest = [
            row if block is None or (row[:4] in again and not method.local) else row._replace(free=0)
            for row, block in self._rows
            if row.group or block is None
        ]
        self.rest = Part.of(STRUCTURAL, self.whole.table, rest, self._like)
        self.second = self._structural() if method.local else self.rest
        if not self.rest.structure.size:
            raise ModelError("The model leaves nothing to estimate in a second step. Use cfa().")

    def _freed(self, row: Row) -> Row:
        """The row as a parameter that the whole model lacks."""
        self._new += 1
        return row._replace(free=-self._new, exo=False)

    def _block(self, number: int) -> Part:
        """Its factors covary freely. As in lavaan, no residual variance may be negative."""
        factors, owners = self._blocks.members[number], self._blocks.owners
        # A covariance between two blocks is a fixed zero.
        rows = [
            row._replace(lower=max(row.lower, 0.0))
            if self._bounded and row.free and row.lhs == row.rhs
            else row
            for row, block in self._rows
            if block == number and (row.op != "~~" or owners[row.rhs][0] in factors)
        ]
        variables = []
        for group, whole in enumerate(self._variables, 1):
            members = {*factors, *(row.rhs for row in rows if row.op == "=~" and row.group == group)}
            # An indicator's part at the other level is in the block, even if it measures nothing.
            columns = {plain_name(name) for name in whole.observed if name in members}
            observed = tuple(name for name in whole.observed if plain_name(name) in columns)
            latent = tuple(name for name in whole.latent if name in members)
            rows += self._unrestricted([name for name in (*latent, *observed) if name not in owners], group)
            variables.append(Variables((*observed, *self._given), latent, self._given, ()))
        rows += [row for row in self._table if row.lhs in self._given and row.exo]
        title = f"The measurement block of {', '.join(factors)}"
        return Part.of(title, over(self._table, variables), rows, self._like)

    def _unrestricted(self, names: Sequence[str], group: int) -> Iterator[Row]:
        """The moments of a block's factors, free but for the anchors."""
        original = {row[:4]: row for row in self._blocks.table if row.group == group}
        added = [Row(name, "~~", name, group) for name in names if not self._is_derived(name)]
        added += [Row(name, "~1", "", group) for name in names if self._table.meanstructure]
        added += [Row(name, "~", covariate, group) for name, covariate in product(names, self._given)]
        yield from (original[row[:4]] if row[:4] in self._anchors else self._freed(row) for row in added)
        loads = {name: {key[2] for key in original if key[:2] == (name, "=~")} for name in names}
        for one, other in combinations(names, 2):
            written = original.get((one, "~~", other, group)) or original.get((other, "~~", one, group))
            # Factors that share indicators, as in a bifactor model, may need their fixed covariance.
            if written is not None and not written.free and loads[one] & loads[other]:
                yield written
            elif level_of(one) == level_of(other):
                yield self._freed(Row(one, "~~", other, group))

    def _is_derived(self, name: str) -> bool:
        """Whether its variance follows from a scale factor."""
        return self._delta and name in self._blocks.outcomes

    def _structural(self) -> Part:
        """The covariates' moments are free; as in lavaan, so are their covariances with the factors."""
        rows, owners, crossing = [], self._blocks.owners, self.crossing.names
        for row, block in self._rows:
            if block is None:
                derived = row.op == "~~" and row.lhs == row.rhs and self._is_derived(row.lhs)
                loose = not row.free and (row.exo or derived or row[:4] in self._anchors)
                rows.append(self._freed(row) if loose else row)
            elif row.op == "=~" and row.rhs in crossing:
                rows.append(self._freed(Row(row.rhs, "~", row.lhs, row.group)))
            elif row.op in ("~~", "~1") and row.lhs in crossing and row.rhs in (row.lhs, ""):
                rows.append(self._freed(Row(*row[:4])))
        variables = []
        for group, whole in enumerate(self._variables, 1):
            own = [row for row in rows if row.group == group]
            explained = {row.lhs for row in own if row.op == "~"} | owners.keys()
            written = {frozenset((row.lhs, row.rhs)) for row in own if row.op == "~~"}
            rows += [
                self._freed(Row(factor, "~~", name, group))
                for factor, name in product(whole.latent, () if self.conditional else whole.exogenous)
                if factor not in explained
                and frozenset((factor, name)) not in written
                and level_of(factor) == level_of(name)
            ]
            kept = [
                name for name in (*whole.latent, *whole.observed) if name not in owners or name in crossing
            ]
            for level in range(1, self._levels + 1):
                names = tuple(name for name in kept if level_of(name) == level)
                exogenous = whole.exogenous if self.conditional else [n for n in names if n not in explained]
                variables.append(Variables(names, (), tuple(exogenous), ()))
        rows = [
            row._replace(group=(row.group - 1) * self._levels + level_of(row.lhs)) if row.group else row
            for row in rows
        ]
        return Part.of(STRUCTURAL, replace(over(self._table, variables), groups=len(variables)), rows, None)
