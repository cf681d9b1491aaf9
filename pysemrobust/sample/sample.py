"""What is known of each group: its moments and, if there are any, its rows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pysemrobust.core.arrays import Floats, Ints, blocks, invert_regular, null_members
from pysemrobust.errors import DataError, listed
from pysemrobust.sample.contributions import Rows
from pysemrobust.sample.design import Design
from pysemrobust.sample.ordinal import LatentMoments
from pysemrobust.sample.patterns import Patterns


@dataclass(frozen=True, eq=False)
class GroupSample:
    """One group. `cov` has the divisor that the fit uses, and `size` is the sum of the weights.

    With ordinal variables, `latent` holds the fitted moments and `categories` each response's values;
    `mean` and `cov` are then those of the latent responses and the covariates, given covariates of zero
    for the mean.
    """

    label: str
    names: tuple[str, ...]
    covariates: Ints
    count: int
    size: float
    mean: Floats
    cov: Floats
    rows: Rows | None = None
    weights: Floats | None = None
    positions: Ints | None = None  # of the rows in the data
    patterns: Patterns | None = None
    latent: LatentMoments | None = None
    categories: Ints | None = None
    gamma: Floats | None = None  # the user's
    weight: Floats | None = None  # the user's
    dropped: int = 0


@dataclass(frozen=True, eq=False)
class Sample:
    groups: tuple[GroupSample, ...]
    design: Design | None = None
    notes: tuple[str, ...] = ()

    @property
    def sizes(self) -> Floats:
        return np.array([group.size for group in self.groups])


def row_moments(rows: Rows, weights: Floats | None) -> tuple[Floats, Floats]:
    """The mean, and the covariance with divisor N, in one pass about the first rows' mean."""
    p, count = rows.shape
    origin = rows[:, slice(0, min(count, 4096))].mean(axis=1)
    first, second = np.zeros(p), np.zeros((p, p))
    for part in blocks(count, p):
        block = rows[:, part] - origin[:, None]
        weighted = block if weights is None else block * weights[part]
        first += weighted.sum(axis=1)
        second += weighted @ block.T
    size = count if weights is None else weights.sum()
    first /= size
    return origin + first, (second + second.T) / (2 * size) - np.outer(first, first)


def in_group(label: str) -> str:
    """ " in group 'x'" for a message, or "" if there is only one group."""
    return f" in group {label!r}" if label else ""


def check_moments(names: Sequence[str], mean: Floats, cov: Floats, label: str) -> None:
    """Refuse a variable without variance or in extreme units, and collinear variables."""
    variance, where = cov.diagonal(), in_group(label)
    if (flat := variance <= (1e-14 * mean) ** 2).any():
        raise DataError(f"{names[int(flat.argmax())]!r} has no variance{where}. Drop it from the model.")
    if (extreme := ~((variance > 1e-60) & (variance < 1e60))).any():
        name, value = names[int(extreme.argmax())], variance[extreme.argmax()]
        raise DataError(f"{name!r} has a variance of {value:.3g}{where}, too extreme to use. Rescale it.")
    if invert_regular(cov) is None:
        raise DataError(
            f"The covariance matrix{where} is not positive definite: "
            f"{listed([names[j] for j in null_members(cov)])} are collinear. Drop one of them."
        )
