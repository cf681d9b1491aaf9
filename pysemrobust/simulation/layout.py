"""Who is observed: the subjects, the groups or waves that each is in, and their clusters."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from pysemrobust.core.arrays import Ints
from pysemrobust.errors import OptionError
from pysemrobust.simulation.checks import whole_number, whole_numbers


@dataclass(frozen=True, eq=False)
class Layout:
    """The data's rows, group after group. Subjects, groups and clusters are counted from 0."""

    sizes: tuple[int, ...]
    group: Ints
    subject: Ints
    cluster: Ints | None
    panel: bool

    @property
    def slices(self) -> list[slice]:
        ends = np.cumsum(self.sizes).tolist()
        return [slice(end - size, end) for size, end in zip(self.sizes, ends, strict=True)]


def make_layout(n: object, participation: object, cluster_size: object, groups: int) -> Layout:
    """`groups` is the number that a single `n` is repeated for."""
    if (n is None) == (participation is None):
        raise OptionError("Give either n=, the size of each group, or participation=, for a panel.")
    if participation is None:
        sizes = whole_numbers("n", n)
        sizes *= groups if len(sizes) == 1 else 1
        subject, runs = np.arange(sum(sizes)), sizes
        group = np.repeat(np.arange(len(sizes)), sizes)
    else:
        present = _attendance(participation)
        group, subject = np.nonzero(present.T)
        sizes, runs = present.sum(axis=0).tolist(), [len(present)]
    cluster = None if cluster_size is None else _clusters(runs, cluster_size)[subject]
    return Layout(tuple(sizes), group, subject, cluster, panel=participation is not None)


def _attendance(participation: Any) -> Ints:
    """A row of 0s and 1s for each subject."""
    pairs = list(participation.items()) if hasattr(participation, "items") else []
    patterns = [pattern for pattern, _ in pairs]
    readable = all(isinstance(pattern, str) and re.fullmatch("0*1[01]*", pattern) for pattern in patterns)
    if not readable or len(set(map(len, patterns))) != 1:
        raise OptionError(
            "participation= must map patterns, with a 1 or a 0 for each wave, to numbers of subjects, "
            "as in {'11': 300, '10': 100, '01': 100}."
        )
    counts = [whole_number("participation", count, least=0) for _, count in pairs]
    present = np.repeat([list(map(int, pattern)) for pattern in patterns], counts, axis=0)
    if not (filled := present.any(axis=0)).all():
        raise OptionError(f"participation= has nobody in wave {filled.argmin() + 1}.")
    return present


def _clusters(runs: list[int], cluster_size: object) -> Ints:
    """Cut each run of subjects into clusters, taking the sizes in turn. A run's last may be smaller."""
    sizes, codes, first = whole_numbers("cluster_size", cluster_size), [], 0
    for run in runs:
        ends = np.cumsum(np.tile(sizes, -(-run // sum(sizes))))
        codes.append(first + np.searchsorted(ends, np.arange(run), side="right"))
        first = int(codes[-1][-1]) + 1
    return np.concatenate(codes)
