"""Tables over both levels' variables, as users see them: by level, and under their own names."""

import pandas as pd

from pysemrobust.sample.levels.layout import level_of, plain_name


def with_level(table: pd.DataFrame) -> pd.DataFrame:
    """A table with `lhs`, `rhs` and `group`, with a column `level` after those."""
    levels = table["lhs"].map(level_of).astype("int64")
    table = table.assign(lhs=table["lhs"].map(plain_name), rhs=table["rhs"].map(plain_name))
    table.insert(list(table.columns).index("group") + 1, "level", levels)
    return table


def index_by_level(table: pd.DataFrame) -> pd.DataFrame:
    """A table whose index ends in names, with `level` before those."""
    *first, last = map(str, table.index.names)
    flat = table.reset_index()
    flat = flat.assign(level=flat[last].map(level_of), **{last: flat[last].map(plain_name)})
    return flat.set_index([*first, "level", last])


def by_level(matrix: pd.DataFrame) -> pd.DataFrame:
    """A matrix of variables, and perhaps "~1", as each level's block, one below the other."""
    parts = []
    for level in (1, 2):
        own = [name for name in matrix.index if level_of(name) == level]
        part = matrix.loc[own, own + [name for name in matrix.columns if name not in matrix.index]]
        parts.append(part.rename(index=plain_name, columns=plain_name))
    stacked = pd.concat(parts, keys=(1, 2), names=["level", "variable"])
    return stacked[sorted(stacked.columns, key=lambda name: name == "~1")]
