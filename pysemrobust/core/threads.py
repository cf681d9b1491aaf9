"""One BLAS thread for small problems, where more threads only get in each other's way."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from threading import Lock
from typing import Any

from threadpoolctl import ThreadpoolController

#: From this many observed variables on, the user's BLAS threads are left as they are.
LARGE_PROBLEM = 600


@cache
def _pools() -> list[Any]:
    """The BLAS libraries of numpy and scipy. Finding them takes longer than a small fit."""
    import scipy.linalg  # noqa: F401

    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


class _Limit:
    """Counts the callers inside, so that the last one out restores what the first one found."""

    def __init__(self) -> None:
        self._lock = Lock()
        self._inside = 0
        self._found: list[tuple[Any, int]] = []

    def enter(self) -> None:
        with self._lock:
            if not self._inside:
                found = [(pool, pool.get_num_threads()) for pool in _pools()]
                self._found = [(pool, threads) for pool, threads in found if threads != 1]
                for pool, _ in self._found:
                    pool.set_num_threads(1)
            self._inside += 1

    def leave(self) -> None:
        with self._lock:
            self._inside -= 1
            if not self._inside:
                for pool, threads in self._found:
                    pool.set_num_threads(threads)


_LIMIT = _Limit()


@contextmanager
def blas_threads(variables: int = 0) -> Iterator[None]:
    """Run the block on one BLAS thread, unless the problem has many variables."""
    if variables >= LARGE_PROBLEM:
        yield
        return
    _LIMIT.enter()
    try:
        yield
    finally:
        _LIMIT.leave()
