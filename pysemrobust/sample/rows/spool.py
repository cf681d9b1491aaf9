"""Data too large for memory: the model's variables go to a temporary file, and are read back in blocks."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from pysemrobust.core.arrays import Bools, Ints, blocks
from pysemrobust.errors import DataError
from pysemrobust.sample.contributions import Rows
from pysemrobust.sample.group import row_moments
from pysemrobust.sample.rows.dataset import Dataset, Key, take_dataset
from pysemrobust.sample.spool import Spool


@dataclass(frozen=True, eq=False)
class SpooledDataset(Dataset):
    """`values` has only the first rows, and each chunk's extremes and labelled values.

    All the rows are in `spool`.
    """

    spool: Spool = field(kw_only=True)
    gaps: Mapping[str, Sequence[tuple[int, int, Any]]] = field(kw_only=True)  # start, rows, packed bits

    def absent(self, name: str) -> Bools:
        absent = np.zeros(self.spool.count, dtype=bool)
        for start, count, bits in self.gaps[name]:
            absent[start : start + count] = np.unpackbits(bits, count=count)
        return absent

    def take(self, rows: Ints, names: Sequence[str], *, standardise: Sequence[bool] = ()) -> Rows:
        taken = self.spool.select(rows, [self.names.index(name) for name in names])
        if not any(standardise) or len(rows) < 2:
            return taken
        mean, cov = row_moments(taken, None)
        sd = np.sqrt(cov.diagonal() * len(rows) / (len(rows) - 1))
        mean, sd = np.where(standardise, mean, 0.0), np.where(standardise, sd, 1.0)
        scaled = Spool(len(names))
        for part in blocks(len(rows), len(names)):
            scaled.write(
                part.start, (taken[:, part].T - mean) / np.where(sd > 1e-14 * np.abs(mean), sd, np.inf)
            )
        return scaled


def spool_dataset(chunks: Iterable[pd.DataFrame], names: Sequence[str], roles: Mapping[str, str]) -> Dataset:
    """Take a data set from its chunks, of which only the design's columns stay in memory."""
    spool, shown, weights = Spool(len(names)), [], []
    gaps: dict[str, list[tuple[int, int, Any]]] = {}
    codes: dict[str, list[Ints]] = {}
    known: dict[str, dict[Any, int]] = {}
    categories: dict[str, dict[Any, None]] = {}
    for chunk in chunks:
        part = take_dataset(chunk, names, roles, False)
        for name in part.levels:
            raise DataError(
                f"{name!r} is categorical, which a file in chunks cannot have. Store it as numbers."
            )
        for name in part.incomplete:
            gaps.setdefault(name, []).append((spool.count, len(chunk), np.packbits(part.absent(name))))
        for role, key in part.keys.items():
            seen = known.setdefault(role, {})
            number = [seen.setdefault(value, len(seen)) for value in key.values.tolist()]
            codes.setdefault(role, []).append(np.array([*number, -1], dtype=np.int32)[key.codes])
            if isinstance(key.values, pd.CategoricalIndex):
                categories.setdefault(role, {}).update(dict.fromkeys(key.values.categories))
        weights += [] if part.weights is None else [part.weights]
        shown += [] if spool.count else [part.values[:, :5000].copy()]
        shown.append(
            np.column_stack([np.fmin.reduce(part.values, axis=1), np.fmax.reduce(part.values, axis=1)])
        )
        for name, values in zip(names, part.values, strict=True):
            if labels := part.value_labels.get(name):
                distinct, first = np.unique(values, return_index=True)
                shown.append(part.values[:, first[pd.Index(distinct).isin(list(labels))]])
        spool.write(spool.count, part.values.T)
    if not spool.count:
        raise DataError("The data have no rows.")
    keys = {}
    for role, key in part.keys.items():
        found = pd.Index(list(known.pop(role)))
        if isinstance(key.values.dtype, pd.CategoricalDtype):
            found = found.astype(pd.CategoricalDtype(list(categories[role]), key.values.dtype.ordered))
        keys[role] = Key(key.name, np.concatenate(codes.pop(role)), found, key.value_labels)
    return SpooledDataset(
        tuple(names),
        np.hstack(shown),
        pd.RangeIndex(spool.count),
        frozenset(gaps),
        keys=keys,
        weights=np.concatenate(weights) if weights else None,
        variable_labels=part.variable_labels,
        weights_name=part.weights_name,
        value_labels=part.value_labels,
        measurement_levels=part.measurement_levels,
        weighted_by=part.weighted_by,
        spool=spool,
        gaps=gaps,
    )
