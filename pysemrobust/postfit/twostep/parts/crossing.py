"""Indicators that stand in regressions, which their blocks leave out."""

from collections.abc import Collection, Iterable, Sequence

from lavaan_syntax import Row
from pysemrobust.errors import ModelError
from pysemrobust.model.structure import row_name
from pysemrobust.postfit.twostep.parts.blocks import Blocks


class Crossing:
    """`names` are those indicators. `own` are their residual variances and intercepts that nothing ties."""

    def __init__(self, blocks: Blocks) -> None:
        self._blocks, self._table = blocks, blocks.table
        paths = [row for row in self._table if row.op == "~"]
        self._paths = [row for row in paths if row.lhs in blocks.owners or row.rhs in blocks.owners]
        sides = (name for row in self._paths for name in (row.lhs, row.rhs) if name in blocks.owners)
        self.names = list(dict.fromkeys(sides))
        self._moments = [
            row
            for row in self._table
            if row.lhs in self.names and (row.op == "~1" or row[1:3] == ("~~", row.lhs))
        ]
        ties = [row for rows in blocks.ties() for row in rows] if self.names else []
        self.own = [row for row in self._moments if row.free and ties.count(row) == 1]
        self.own = [row for row in self.own if sum(other.free == row.free for other in ties) == 1]

    def require_sound(self, covariates: Collection[str], *, local: bool) -> None:
        """Refuse a regression without which a block is wrong. The blocks are given the `covariates`."""
        for row in self._paths:
            sound = row.rhs not in self.names or not self._feeds_back(row.rhs)
            if not sound or (row.lhs in self.names and not self._joins_residual(row, covariates)):
                raise ModelError(
                    f"{row_name(row)} takes an indicator into the structural model, and its measurement "
                    "block would be biased without that path. Use sem()."
                )
            if local and (row.lhs in self.names or not self._stands_alone(row.rhs)):
                raise ModelError(
                    f"{row_name(row)} takes an indicator into the structural model in a way that the "
                    "factors' moments cannot show. Use sam_method='global', or sem()."
                )

    def _block(self, indicator: str) -> tuple[Sequence[str], list[str]]:
        """The factors and the indicators of its block."""
        owners = self._blocks.owners
        factors = next(block for block in self._blocks.members if owners[indicator][0] in block)
        return factors, [name for name in owners if owners[name][0] in factors]

    def _sources(self, names: Iterable[str]) -> set[str]:
        """These variables, and all that affect them."""
        arrows = {(row.rhs, row.lhs) for row in self._table if row.op == "~"}
        arrows |= {(row.lhs, row.rhs) for row in self._table if row.op == "=~"}
        found = set(names)
        while more := {cause for cause, effect in arrows if effect in found} - found:
            found |= more
        return found

    def _partners(self, names: Collection[str]) -> set[str]:
        """These variables, and those whose residuals covary with theirs."""
        rows = (row for row in self._table if row.op == "~~" and row.value != 0)
        return {name for row in rows if row.lhs in names or row.rhs in names for name in (row.lhs, row.rhs)}

    def _feeds_back(self, indicator: str) -> bool:
        return indicator in self._sources(self._block(indicator)[0])

    def _joins_residual(self, path: Row, covariates: Collection[str]) -> bool:
        """Whether the predictor is independent of the block, so that it just adds to a free residual."""
        factors, indicators = self._block(path.lhs)
        others = [row.rhs for row in self._paths if row.lhs in indicators and row.lhs != path.lhs]
        block = self._sources([*factors, *others, *covariates]) | set(indicators)
        free = all(row in self.own for row in self._moments if row.lhs == path.lhs)
        return free and block.isdisjoint(self._partners(self._sources([path.rhs])))

    def _stands_alone(self, indicator: str) -> bool:
        """Whether its residual is independent of the errors in the scores that the other indicators give."""
        above = {row.lhs for row in self._table if row[1:3] == ("=~", indicator)}
        return above <= set(self._blocks.factors) and self._partners([indicator]) <= {indicator}
