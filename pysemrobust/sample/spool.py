"""Rows of numbers in a temporary file."""

import tempfile
import weakref
from collections.abc import Callable, Sequence
from threading import Lock

import numpy as np

from pysemrobust.core.arrays import Floats, Ints, blocks, run_starts
from pysemrobust.errors import DataError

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
