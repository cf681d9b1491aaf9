"""How much memory a job may ask for, and how its work arrays are reused."""

import os
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np

from pysemrobust.errors import OptionError

#: Jobs below this many bytes are never checked.
_SMALL = 50_000_000
_WORK_BYTES = 16 * 2**20


@cache
def reuse_work_arrays() -> None:
    """Free one large block, which is never touched and so costs nothing.

    glibc then keeps blocks up to that size for the next request. Otherwise it gives each work array back to
    the system, and the next one pays for its pages again: a third of the time of a fit of 60 variables.
    """
    np.empty(_WORK_BYTES, dtype=np.uint8)


def available_memory() -> int:
    """The bytes this process may use: the least of the machine's, the container's and its own limit."""
    limits = []
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(ValueError, OSError):
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
    if sys.platform != "win32":
        import resource

        limits += [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    return min((limit for limit in limits if limit > 0), default=8 * 2**30)


def require_matrix(rows: int, columns: int, job: str, mend: str, copies: int = 4) -> None:
    """Refuse a job that needs a matrix too large for memory, before any of it is computed.

    `copies` counts the matrix with its factor, its inverse and work space.
    """
    size = 8 * rows * columns
    if size > _SMALL and copies * size > (memory := available_memory()):
        raise OptionError(
            f"{job} needs a {rows:,} × {columns:,} matrix of {size / 1e9:.1f} GB, and about {copies} times "
            f"that to work in; {memory / 1e9:.1f} GB is available. {mend}"
        )
