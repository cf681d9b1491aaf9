"""The rows that only give a factor its scale or origin.

Such an anchor holds in the measurement block, where it fixes the factor's whole variance or mean. The
structural model takes that from the data, so a residual variance or an intercept in its place is free there.
"""

from collections.abc import Collection, Iterator

from lavaan_syntax import ParameterTable, Row
from pysemrobust.errors import ModelError
from pysemrobust.model.structure import row_name
from pysemrobust.postfit.twostep.parts.blocks import Blocks
from pysemrobust.sample.levels.layout import at_level

Key = tuple[str, str, str, int]


def anchors(blocks: Blocks, *, delta: bool) -> Iterator[Key]:
    """The fixed variances and means to which no loading, intercept or threshold gives a scale or an origin.

    A variable at two levels has its mean at level 2, so its intercept at level 1 is one too.
    """
    table = blocks.table
    rows, first = {row[:4]: row for row in table if row.group}, dict[int, Row]()
    for group in range(1, table.groups + 1):
        here, observed = [row for row in table if row.group == group], table.variables(group).observed
        split = [name for name in observed if at_level(name, 2) in observed]
        setters: dict[Key, list[Row]] = {
            (name, "~1", "", group): [] for name in split if name not in blocks.owners
        }
        for name in blocks.factors:
            items = [item for item in observed if name in blocks.owners.get(item, ()) and item not in split]
            setters[name, "~~", name, group] = [row for row in here if row[:2] == (name, "=~")]
            setters[name, "~1", "", group] = [row for item in items for row in _origin(here, item)]
        for name in blocks.outcomes:
            setters[name, "~1", "", group] = cuts = [row for row in here if row[:2] == (name, "|")]
            if not delta:
                setters[name, "~~", name, group] = cuts
        for key, own in setters.items():
            fixed = any(not row.free and (row.value or row.op != "=~") for row in own)
            tied = any(row.free in first and first[row.free] not in own for row in own)
            if key in rows and not (rows[key].free or rows[key].exo or fixed or tied):
                yield key
            first = {row.free: row for row in own if row.free} | first


def _origin(rows: list[Row], item: str) -> list[Row]:
    """An item's intercept, or its thresholds if they stand in for that."""
    intercept, thresholds = ([row for row in rows if row[:2] == (item, op)] for op in ("~1", "|"))
    return thresholds if thresholds and not any(row.free for row in intercept) else intercept


def moved(table: ParameterTable, anchored: Collection[Key], covariates: Collection[str]) -> Iterator[Key]:
    """The anchors whose value in the structural model is not that in their block, given the `covariates`."""
    own = [row for row in table if row.op == "~1" or (row.op == "~~" and row.lhs == row.rhs)]
    centred = {
        (row.group, row.lhs) for row in own if row[:4] in anchored and row[1] == "~1" and not row.value
    }
    for row in (row for row in own if row[:4] in anchored):
        causes = {(r.group, r.rhs) for r in table if (r.lhs, r.op, r.group) == (row.lhs, "~", row.group)}
        causes = {cause for cause in causes if cause[1] not in covariates}
        if not causes or (row.op == "~1" and causes <= centred):
            continue
        if any(r[:3] == row[:3] and not r.free and r[:4] not in anchored for r in own):
            raise ModelError(
                f"{row_name(row)} is fixed in all groups, but in two steps the first group's follows "
                "from the factor's scale and origin. Free it in the other groups, or use sem()."
            )
        yield row[:4]
