"""What every kind of sample moments offers. The kinds are in `sample.moments`."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np

from pysemrobust.core.arrays import (
    Bools,
    Floats,
    Ints,
    blocks,
    generalized_inverse,
    invert_regular,
    null_members,
    outer,
)
from pysemrobust.core.memo import cached_property
from pysemrobust.errors import DataError, OptionError, listed
from pysemrobust.sample.contributions import Contributions, Rows
from pysemrobust.sample.space import Space


@dataclass(frozen=True, eq=False)
class Group:
    """What a group's moments are of. Those of the `fixed` covariates alone are taken as given."""

    label: str
    names: tuple[str, ...]
    covariates: Ints
    fixed: Ints
    space: Space
    unbiased: bool  # whether covariances have the divisor N − 1
    positions: Ints  # of the rows in the data
    dropped: int

    def described(self) -> dict[str, Any]:
        """These fields, to make moments with."""
        return {field.name: getattr(self, field.name) for field in fields(Group)}


@dataclass(frozen=True, eq=False, kw_only=True)
class GroupMoments(Group, ABC):
    """The vector s that is fitted in one group, and each case's contribution to it.

    `size` is the sum of the weights. `mean` and `cov` are the saturated model's, for all of `names`.
    """

    count: int
    size: float
    mean: Floats
    cov: Floats
    rows: Rows
    weights: Floats | None = None
    notes: tuple[str, ...] = ()

    @property
    @abstractmethod
    def contributions(self) -> Contributions:
        """The cases' influences on `vector`, whose cross-product is Γ."""

    def reweighted(self, weights: Floats, count: int) -> Self:
        """The moments of the same rows under other weights, which stand for `count` cases."""
        raise OptionError("Resampling needs the rows of the data, not sample_cov=.")

    def of_rows(self, rows: Floats, weights: Floats, count: int) -> Self:
        """The same kind of moments, of other rows."""
        return replace(self, rows=rows).reweighted(weights, count)

    def stacked(self, weights: Floats, counts: Floats) -> Self | None:
        """The same for a stack of weightings, as arrays with a leading axis; None if this kind cannot be."""
        return None

    def draws(self, chosen: Ints) -> Self:
        """Some of such a stack."""
        return replace(self, mean=self.mean[chosen], cov=self.cov[chosen])

    @cached_property
    def vector(self) -> Floats:
        return self.space.vector(self.space.matrix(self.mean, self.cov))

    @cached_property
    def kept(self) -> Bools:
        """The moments that give a degree of freedom."""
        return ~self.space.among(self.fixed) if len(self.fixed) else np.ones(len(self.vector), dtype=bool)

    @cached_property
    def moment_names(self) -> list[tuple[str, str, str]]:
        """The lhs, op and rhs of each moment."""
        names, (row, column) = self.names, self.space.index
        return [
            (names[i], "~1", "") if j == len(names) else (names[j], "~~", names[i])
            for i, j in zip(row.tolist(), column.tolist(), strict=True)
        ]

    @property
    def units(self) -> Ints:
        """The variables whose variance is 1 by construction, and so no moment."""
        return self.fixed[:0]

    def normal_gamma(self, mean: Floats, cov: Floats) -> Floats:
        """The matrix Γ of normal cases with these moments, given the fixed covariates."""
        whole, fixed = self.space.normal_gamma(mean, cov, self.fixed)
        return self.space.kronecker(whole, whole) - self.space.kronecker(fixed, fixed)

    @property
    def has_rows(self) -> bool:
        return self.rows.shape[1] > 0

    @property
    def has_gamma(self) -> bool:
        return self.has_rows

    @property
    def own_weight(self) -> Floats | None:
        """A weight matrix that came with the moments."""
        return None

    @property
    def coverage(self) -> Floats:
        """The share of the cases from which each variance and covariance is had."""
        return np.ones_like(self.cov)

    @property
    def available_vector(self) -> Floats:
        """The moments, each from the cases that have it."""
        return self.vector

    @property
    def thresholds(self) -> tuple[Floats, ...]:
        """Those of each response, if any response is ordinal."""
        return ()

    @property
    def response_cov(self) -> Floats:
        """The covariance matrix that stands in `vector`."""
        return self.cov

    @property
    def regressions(self) -> Floats:
        """`cov`, with slopes in the place of the covariances with any covariates that are given."""
        return self.cov

    @property
    def biased_cov(self) -> Floats:
        """The covariance matrix with divisor N."""
        return self.cov * (1 - 1 / self.count) if self.unbiased else self.cov

    def folded(self, means: Floats) -> Floats:
        """A model's means, or rows for them, laid out as `mean` is. Only two levels make a difference."""
        return means

    def for_start(self) -> Self:
        """The moments that starting values are drawn from."""
        return self

    def data_rows(self) -> tuple[Sequence[str], Floats]:
        """The variables' names, and their values in each row of the data."""
        return self.names, self.rows[:, :]

    @property
    def case_positions(self) -> Ints:
        """Where each case's first row is in the data."""
        return self.positions

    def augmented(self, *, centred: bool) -> Self:
        """As augmented moments, about zero or, if `centred`, about the mean.

        ML, GLS and WLS give the same result about any origin, and the mean keeps the digits.
        """
        return replace(self, space=replace(self.space, origin=self.mean if centred else 0 * self.mean))

    @property
    def responses(self) -> Ints:
        """The variables other than the fixed covariates."""
        return np.setdiff1d(np.arange(len(self.names)), self.fixed)

    def given_covariates(self, mean: Floats, cov: Floats) -> tuple[Floats, Floats]:
        """Under these moments, the responses' residual covariances, and their slopes and then intercepts."""
        y, x = self.responses, self.fixed
        slopes = self.prediction(mean, cov)[np.ix_(y, x)]
        residual = cov[np.ix_(y, y)] - slopes @ cov[np.ix_(x, y)]
        return residual, np.column_stack([slopes, mean[y] - slopes @ mean[x]])

    def prediction(self, mean: Floats, cov: Floats) -> Floats:
        """The matrix that maps a case to what the fixed covariates predict under these moments."""
        fixed, space, p = self.fixed, self.space, self.space.variables
        prediction = np.zeros((p + space.means,) * 2)
        prediction[:p, fixed] = cov[:, fixed] @ generalized_inverse(cov[np.ix_(fixed, fixed)])[0]
        prediction[fixed, :p] = np.eye(p)[fixed]
        if space.means:
            shift = 0 * mean if space.origin is None else mean - space.origin
            prediction[:, p] = np.append(shift - prediction[:p, :p] @ shift, 1.0)
        return prediction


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
    return origin + first, centred((second + second.T) / (2 * size), first)


def centred(second: Floats, first: Floats) -> Floats:
    """Covariances from moments about any point. A variable that weights leave constant gets zeros."""
    cov = second - outer(first, first)
    varies = ~(np.einsum("...ii->...i", cov) <= 1e-13 * np.einsum("...ii->...i", second))
    return np.where(outer(varies, varies), cov, 0.0)


def stacked_moments(rows: Rows, origin: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """`row_moments` under each of a stack of weightings, in one pass about `origin`."""
    p, space = len(origin), Space(len(origin), means=False)
    row, column = space.index
    first, second = np.zeros((len(weights), p)), np.zeros((len(weights), space.size))
    for part in blocks(rows.shape[1], space.size, least=128):
        z = rows[:, part] - origin[:, None]
        first += weights[:, part] @ z.T
        second += weights[:, part] @ (z[row] * z[column]).T
    total = weights.sum(axis=1, keepdims=True)
    total[total == 0] = 1.0
    return origin + first / total, centred(space.unvector(second / total), first / total)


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
