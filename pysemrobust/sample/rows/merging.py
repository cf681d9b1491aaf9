"""Categories that some group lacks, merged with their neighbours: `allow_empty_cell=True`."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pysemrobust.core.arrays import Ints
from pysemrobust.errors import DataError
from pysemrobust.sample.rows.dataset import Dataset, value_text
from pysemrobust.sample.rows.raw import ordinal_categories


def without_empty_categories(data: Dataset, rows: Sequence[Ints], names: Sequence[str]) -> Dataset:
    """The data with only the categories that occur among each group's `rows`, and a note on each other."""
    values, notes = data.values.copy(), list(data.notes)
    for name, categories in ordinal_categories(data, rows, names).items():
        column = values[data.names.index(name)]
        shared = categories[np.all([np.isin(categories, column[own]) for own in rows], axis=0)]
        if len(shared) < 2:
            raise DataError(f"The groups share fewer than two categories of {name!r}. Drop it.")
        for lost in np.setdiff1d(categories, shared):
            column[column == lost] = into = shared[np.searchsorted(shared[:-1], lost)]
            levels = data.levels.get(name)
            old, new = (levels[int(each) - 1] if levels else value_text(each) for each in (lost, into))
            notes.append(
                f"Category {old!r} of {name!r} is empty in a group, so in all it is merged with {new!r}."
            )
    return replace(data, values=values, notes=tuple(notes))
