"""A model's table, split into those of its steps.

A row that only gives a factor its scale or origin is an anchor. It holds in the measurement block, where it
fixes the factor's whole variance or mean. The structural model takes that from the data, so a residual
variance or an intercept in the anchor's place is free there.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, product

import numpy as np

from lavaan_syntax import ParameterTable, Row, Variables
from pysemrobust.core.arrays import Ints
from pysemrobust.errors import ModelError
from pysemrobust.model.constraints import Constraints, build_constraints
from pysemrobust.model.structure import Structure, build_structure, row_name
from pysemrobust.postfit.twostep.blocks import Blocks
from pysemrobust.postfit.twostep.products import over
from pysemrobust.problem.numbering import renumbered


@dataclass(frozen=True, eq=False)
class Part:
    """A model of its own. `places` has each parameter's position in the whole θ, or a negative number."""

    title: str
    table: ParameterTable
    structure: Structure
    constraints: Constraints | None
    places: Ints

    @classmethod
    def of(cls, title: str, whole: ParameterTable, rows: Sequence[Row], variables: list[Variables]) -> "Part":
        table, numbers = renumbered(over(whole, variables), rows)
        structure = build_structure(table, [each.observed for each in variables], [None] * table.groups)
        if (constraints := build_constraints(table)) is not None:
            structure = replace(structure, links=constraints.links)
        return cls(title, table, structure, constraints, np.array(numbers, dtype=np.intp) - 1)

    @property
    def shared(self) -> Ints:
        """Its parameters that the whole model has too."""
        return np.flatnonzero(self.places >= 0)


class Split:
    """The `whole` model, its measurement `blocks`, and the second step in its two forms.

    `structural` is a path model of the factors, and `rest` is the whole model with the blocks' parameters
    fixed. `released` are the anchors that the whole model shows as free.
    """

    def __init__(self, table: ParameterTable, asked: Sequence[Sequence[str]] | None) -> None:
        self._blocks, self._new = Blocks(table, asked), len(table)
        self._anchors = set(_anchors(table, self._blocks))
        shown = set(self._shown(table))
        rows = [row._replace(free=-n) if row[:4] in shown else row for n, row in enumerate(table, 1)]
        self._table = table = renumbered(table, rows)[0]
        self._rows = [(row, self._blocks.of_row(row)) for row in table if row.op != ":="]
        self._variables = [table.variables(g + 1) for g in range(table.groups)]
        #: Whether the first step holds a factor's variance at a value, in place of a loading.
        self.holds_variance = any(key[1] == "~~" for key in self._anchors)
        self.released = [row for row in table if row[:4] in shown]
        self.whole = Part.of("The model", table, table.rows, self._variables)
        self.blocks = [self._block(b) for b in range(len(self._blocks.members))]
        self.structural = self._structural()
        rest = [
            row if block is None else row._replace(free=0)
            for row, block in self._rows
            if row.group or block is None
        ]
        self.rest = Part.of("The structural model", table, rest, self._variables)
        if not self.rest.structure.size:
            raise ModelError("The model leaves nothing to estimate in a second step. Use cfa().")

    def _shown(self, table: ParameterTable) -> Iterator[tuple[object, ...]]:
        """The anchors whose value in the structural model is not that in their block."""
        own = [row for row in table if row.op == "~1" or (row.op == "~~" and row.lhs == row.rhs)]
        centred = {
            (row.group, row.lhs)
            for row in own
            if row[:4] in self._anchors and row[1] == "~1" and not row.value
        }
        for row in (row for row in own if row[:4] in self._anchors):
            causes = {(r.group, r.rhs) for r in table if (r.lhs, r.op, r.group) == (row.lhs, "~", row.group)}
            if not causes or (row.op == "~1" and causes <= centred):
                continue
            if any(r[:3] == row[:3] and not r.free and r[:4] not in self._anchors for r in own):
                raise ModelError(
                    f"{row_name(row)} is fixed in all groups, but in two steps the first group's follows "
                    "from the factor's scale and origin. Free it in the other groups, or use sem()."
                )
            yield row[:4]

    def _freed(self, row: Row) -> Row:
        """The row as a parameter that the whole model lacks."""
        self._new += 1
        return row._replace(free=-self._new, exo=False)

    def _block(self, number: int) -> Part:
        """Its factors covary freely. As in lavaan, no residual variance may be negative."""
        factors, original = self._blocks.members[number], {row[:4]: row for row in self._blocks.table}
        rows = [
            row._replace(lower=max(row.lower, 0.0)) if row.free and row.lhs == row.rhs else row
            for row, block in self._rows
            if block == number and (row.op != "~~" or self._within(row, factors))
        ]
        variables = []
        for group, whole in enumerate(self._variables, 1):
            own = [name for name in whole.latent if name in factors]
            loads = {
                name: {r.rhs for r in rows if r[:2] == (name, "=~") and r.group == group} for name in own
            }
            added = [Row(name, "~~", name, group) for name in own]
            added += [Row(name, "~1", "", group) for name in own if self._table.meanstructure]
            rows += [original[row[:4]] if row[:4] in self._anchors else self._freed(row) for row in added]
            for one, other in combinations(own, 2):
                written = original.get((one, "~~", other, group)) or original.get((other, "~~", one, group))
                # Factors that share indicators, as in a bifactor model, may need their fixed covariance.
                held = written is not None and not written.free and loads[one] & loads[other]
                rows.append(written if written and held else self._freed(Row(one, "~~", other, group)))
            members = {*own, *(row.rhs for row in rows if row.op == "=~" and row.group == group)}
            observed, latent = (
                tuple(name for name in names if name in members) for names in (whole.observed, whole.latent)
            )
            variables.append(Variables(observed, latent, (), ()))
        return Part.of(f"The measurement block of {', '.join(factors)}", self._table, rows, variables)

    def _within(self, row: Row, factors: Sequence[str]) -> bool:
        """A covariance between two blocks is a fixed zero."""
        return self._blocks.owners[row.rhs][0] in factors

    def _structural(self) -> Part:
        """The covariates' moments are free; as in lavaan, so are their covariances with the factors."""
        rows = [
            self._freed(row) if not row.free and (row.exo or row[:4] in self._anchors) else row
            for row, block in self._rows
            if block is None
        ]
        variables = []
        for group, whole in enumerate(self._variables, 1):
            own = [row for row in rows if row.group == group]
            explained = {row.lhs for row in own if row.op == "~"} | self._blocks.owners.keys()
            written = {frozenset((row.lhs, row.rhs)) for row in own if row.op == "~~"}
            rows += [
                self._freed(Row(factor, "~~", name, group))
                for factor, name in product(whole.latent, whole.exogenous)
                if factor not in explained and frozenset((factor, name)) not in written
            ]
            names = tuple(
                name for name in (*whole.latent, *whole.observed) if name not in self._blocks.owners
            )
            variables.append(Variables(names, (), tuple(n for n in names if n not in explained), ()))
        return Part.of("The structural model", self._table, rows, variables)


def _anchors(table: ParameterTable, blocks: Blocks) -> Iterator[tuple[object, ...]]:
    """The fixed variances and means of factors that no loading or intercept gives a scale or an origin."""
    rows = {row[:4]: row for row in table if row.group}
    factors: dict[tuple[str, int], list[Row]] = {}
    for row in table:
        if row.op == "=~" and row.lhs in blocks.factors:
            factors.setdefault((row.lhs, row.group), []).append(row)
    first: dict[int, Row] = {}
    for (name, group), loadings in factors.items():
        items = [item for item in table.variables(group).observed if name in blocks.owners.get(item, ())]
        intercepts = [rows[key] for item in items if (key := (item, "~1", "", group)) in rows]
        for key, own in (((name, "~~", name, group), loadings), ((name, "~1", "", group), intercepts)):
            fixed = any(not row.free and (row.value or row.op == "~1") for row in own)
            tied = any(row.free in first and first[row.free] not in own for row in own)
            if key in rows and not (rows[key].free or fixed or tied):
                yield key
            first = {row.free: row for row in own if row.free} | first
