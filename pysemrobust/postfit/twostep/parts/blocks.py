"""Which rows of a table belong to which measurement block, and which to the structural model."""

from collections.abc import Iterator, Sequence
from itertools import chain, combinations

from lavaan_syntax import ParameterTable, Row
from pysemrobust.errors import ModelError, OptionError, listed, suggest
from pysemrobust.model.structure import row_name
from pysemrobust.sample.levels.layout import at_level


class Blocks:
    """`members` are the factors of each measurement block.

    Factors share a block if `asked` says so, or if an indicator, a residual covariance or a constraint joins
    them. A factor that measures another counts as its indicator; `owners` are the factors above each one.
    An ordinal variable that is no indicator is one of the `outcomes`: its thresholds measure its response, as
    indicators do a factor. Two levels must be side by side.
    """

    def __init__(self, table: ParameterTable, asked: Sequence[Sequence[str]] | None) -> None:
        self.table, self.owners = table, dict[str, list[str]]()
        loadings = dict.fromkeys((row.lhs, row.rhs) for row in table if row.op == "=~")
        indicators = {rhs for _, rhs in loadings}
        self.factors = list(dict.fromkeys(lhs for lhs, _ in loadings if lhs not in indicators))
        for factor in self.factors:
            below = [factor]
            for name in below:
                below += [rhs for lhs, rhs in loadings if lhs == name and rhs not in below]
            for name in below[1:]:
                self.owners.setdefault(name, []).append(factor)
        ordinal = (row.lhs for row in table if row.op == "|" and row.lhs not in self.owners)
        self.outcomes = list(dict.fromkeys(ordinal))
        self._check()
        self.members = self._joined(self._chosen(asked) if asked else [])

    def of_row(self, row: Row) -> int | None:
        """The block of a parameter or a constraint; None for the structural model."""
        factors = self._measured(row)
        return next((b for b, block in enumerate(self.members) if factors and factors[0] in block), None)

    def _measured(self, row: Row) -> list[str]:
        """The factors whose measurement the row describes."""
        if not row.group:
            return [factor for each in self._named(row) for factor in self._measured(each)]
        if row.op == "~":
            return []
        if row.op in ("|", "~*~") and row.lhs in self.outcomes:
            return [row.lhs]
        return [*self.owners.get(row.lhs, ()), *self.owners.get(row.rhs, ())]

    def _named(self, constraint: Row) -> list[Row]:
        names = constraint.expression.names if constraint.expression else frozenset()
        return [row for row in self.table if row.group and not names.isdisjoint((row.label, row.plabel))]

    def _check(self) -> None:
        if not self.factors:
            raise ModelError("The model has no factors, so there is no first step. Use sem().")
        for row in self.table:
            if row.op == "=~" and row.rhs not in self.owners:
                raise ModelError(f"{row_name(row)} is in a circle of factors that measure each other.")
            sides = [name in self.owners for name in (row.lhs, row.rhs)]
            if row.op == "~~" and sides[0] != sides[1]:
                raise ModelError(
                    f"{row_name(row)} takes an indicator into the structural model, so the two steps cannot "
                    "be kept apart. Use sem()."
                )

    def ties(self) -> Iterator[list[Row]]:
        """The sets of rows that must be estimated in one step."""
        shared: dict[int, list[Row]] = {}
        for row in self.table:
            if row.free:
                shared.setdefault(row.free, []).append(row)
            elif row.op in ("==", "<", ">"):
                yield self._named(row)
            elif row.group and row.value:
                yield [row]
        yield from shared.values()

    def _links(self) -> Iterator[set[str]]:
        for rows in self.ties():
            measured = [self._measured(row) for row in rows]
            if any(measured) and not all(measured):
                raise ModelError(
                    f"A constraint joins {listed([row_name(row) for row in rows], 4)}, which are estimated "
                    "in different steps. Drop it, or use sem()."
                )
            yield {factor for own in measured for factor in own}

    def _joined(self, chosen: Sequence[Sequence[str]]) -> list[tuple[str, ...]]:
        order = list(dict.fromkeys([*chain(*chosen), *self.factors, *self.outcomes]))
        sets = [{name} for name in order]
        for link in filter(None, [*map(set, chosen), *self._links(), *self._across_levels()]):
            sets = [each for each in sets if not each & link] + [link.union(*(s for s in sets if s & link))]
        blocks = [tuple(name for name in order if name in each) for each in sets]
        return sorted(blocks, key=lambda block: order.index(block[0]))

    def _across_levels(self) -> Iterator[set[str]]:
        """The two parts of an indicator are estimated together."""
        for name, owners in self.owners.items():
            yield {*owners, *self.owners.get(at_level(name, 2), ())}

    def _chosen(self, asked: Sequence[Sequence[str]]) -> list[tuple[str, ...]]:
        asked = [[own for name in block for own in self._at_levels(name)] for block in asked]
        named = [name for block in asked for name in block]
        for name in named:
            if name in self.owners:
                raise OptionError(f"mm_list= names the indicator {name!r}. Name {self.owners[name][0]!r}.")
            if name not in self.factors:
                raise OptionError(
                    f"mm_list= names {name!r}, which is no factor.{suggest(name, self.factors)}"
                )
        if wrong := [factor for factor in self.factors if named.count(factor) != 1]:
            raise OptionError(f"mm_list= must name each factor once, and does not so name {listed(wrong)}.")
        for joined in self._joined([]):
            for pair in combinations([name for name in joined if name in self.factors], 2):
                if not any(set(pair) <= set(block) for block in asked):
                    raise OptionError(
                        f"mm_list= parts {listed(pair)}, but an indicator, a residual covariance or a "
                        "constraint joins them. Put them in one block."
                    )
        return [tuple(block) for block in asked]

    def _at_levels(self, name: str) -> list[str]:
        """A name in mm_list= stands for its factors at both levels."""
        return [own for own in (name, at_level(name, 2)) if own in self.factors] or [name]
