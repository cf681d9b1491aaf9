"""One variable's own model: a probit or linear regression with a normal intercept for each cluster."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from pysemrobust.core.arrays import Floats, Ints
from pysemrobust.sample.ordinal.normal import FAR


@dataclass(frozen=True, eq=False)
class Item:
    """`values` are codes from 0 to `cuts`, or numbers if that is 0. `design` is (covariates, rows).

    The parameters are the thresholds or the mean; the slopes; the variance within clusters, which for an
    ordinal item is 1 and left out; and, if the item is `split`, the variance between them.
    """

    name: str
    values: Floats
    cuts: int
    design: Floats
    split: bool

    @cached_property
    def codes(self) -> Ints:
        return self.values.astype(np.intp)

    @property
    def slopes(self) -> slice:
        first = max(self.cuts, 1)
        return slice(first, first + len(self.design))

    @property
    def size(self) -> int:
        return int(self.slopes.stop + (not self.cuts) + self.split)

    @property
    def moves(self) -> Floats:
        """Which of the two `coordinates` a cluster's intercept moves."""
        return np.array([1.0, 1.0 if self.cuts else 0.0])

    def within(self, theta: Floats) -> float:
        return 1.0 if self.cuts else float(theta[self.slopes.stop])

    def between(self, theta: Floats) -> float:
        return float(theta[-1]) if self.split else 0.0

    def edges(self, theta: Floats) -> Floats:
        """The limits of the categories. The outer ones stay beyond `FAR` whatever is taken from them."""
        return np.concatenate([[-2 * FAR], theta[: self.cuts], [2 * FAR]])

    def coordinates(self, theta: Floats, rows: Ints) -> Floats:
        """(2, rows): the limits of an ordinal item's residual, or a continuous one's z and −1."""
        predicted = theta[self.slopes] @ self.design[:, rows]
        if self.cuts:
            limits: Floats = self.edges(theta)[[self.codes[rows], self.codes[rows] + 1]] - predicted
            return limits
        z = (self.values[rows] - theta[0] - predicted) / np.sqrt(self.within(theta))
        return np.array([z, np.full_like(z, -1.0)])

    def is_proper(self, theta: Floats) -> bool:
        return self.within(theta) > 0 and bool((np.diff(theta[: self.cuts]) > 0).all())

    @cached_property
    def rough(self) -> tuple[Floats, Floats, Floats]:
        """Thresholds or the mean, slopes and residuals, by least squares on the values or normal scores."""
        values, cuts = self.values, np.zeros(1)
        if self.cuts:
            shares = np.bincount(self.codes) / len(values)
            cuts = ndtri(shares.cumsum()[:-1])
            density = np.pad(np.exp(-(cuts**2) / 2), 1)
            values = (-np.diff(density) / shares)[self.codes]
            values = values / values.std()
        slopes = np.linalg.lstsq(self.design.T, values, rcond=None)[0]
        return cuts, slopes, values - slopes @ self.design
