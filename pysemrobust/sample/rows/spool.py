"""Data too large for memory: the model's variables go to a temporary file, and are read back in blocks."""

import tempfile
import weakref
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from threading import Lock
from typing import Any

import numpy as np
import pandas as pd

from pysemrobust.core.arrays import Bools, Floats, Ints, blocks, run_starts
from pysemrobust.errors import DataError
from pysemrobust.sample.contributions import Rows
from pysemrobust.sample.rows.dataset import Dataset, Key, take_dataset
from pysemrobust.sample.sample import row_moments

#: The numbers that are held at once while rows are put in another order.
_BUCKET_CELLS = 2_000_000


class Spool:
    """Rows of `width` numbers on disk, which are indexed as (variables, cases)."""

    def __init__(self, width: int) -> None:
        self.width, self.count = width, 0
        self._file, self._lock = tempfile.TemporaryFile(buffering=0), Lock()  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    @property
    def shape(self) -> tuple[int, int]:
        return self.width, self.count

    def write(self, start: int, cases: Floats) -> None:
        """Store (cases, variables) from row `start` on."""
        data = np.ascontiguousarray(cases, dtype=float).ravel().view(np.uint8).data
        try:
            with self._lock:
                self._file.seek(8 * self.width * start)
                while data:
                    data = data[self._file.write(data) :]
        except OSError as error:
            raise DataError(
                f"Cannot write the rows to {tempfile.gettempdir()}: {error.strerror}. "
                "Set TMPDIR to a folder with more room."
            ) from None
        self.count = max(self.count, start + len(cases))

    def __getitem__(self, key: tuple[slice, slice], /) -> Floats:
        start, stop, _ = key[1].indices(self.count)
        with self._lock:
            self._file.seek(8 * self.width * start)
            cases = np.fromfile(self._file, count=(stop - start) * self.width)
        return cases.reshape(-1, self.width).T[key[0]]

    def select(self, rows: Ints, variables: Sequence[int]) -> "Spool":
        """Some variables of some rows, in the order given, by passes over the file that are all
        sequential.
        """
        if (np.diff(rows) > 0).all():
            if len(rows) == self.count and list(variables) == list(range(self.width)):
                return self
            taken = Spool(len(variables))
            self._scan(rows, variables, lambda found, cases: taken.write(found.start, cases))
            return taken
        order = np.argsort(rows)
        size = max(_BUCKET_CELLS // len(variables), 1)
        buckets, filled = Spool(len(variables) + 1), np.arange(0, len(rows), size)

        def scatter(found: slice, cases: Floats) -> None:
            ranked = np.argsort(order[found])
            places = order[found][ranked]
            starts = run_starts(places // size)
            pieces = np.split(np.column_stack([places, cases[ranked]]), starts[1:])
            for bucket, piece in zip(places[starts] // size, pieces, strict=True):
                buckets.write(int(filled[bucket]), piece)
                filled[bucket] += len(piece)

        self._scan(rows[order], variables, scatter)
        taken = Spool(len(variables))
        for start in range(0, len(rows), size):
            block = buckets[:, start : start + size].T
            taken.write(start, block[np.argsort(block[:, 0]), 1:])
        return taken

    def _scan(self, rows: Ints, variables: Sequence[int], use: Callable[[slice, Floats], None]) -> None:
        for part in blocks(self.count, self.width // 8):
            first, last = np.searchsorted(rows, [part.start, part.stop]).tolist()
            if first < last:
                use(slice(first, last), self[:, part].T[rows[first:last] - part.start][:, list(variables)])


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
