"""The first stage: each column's own model, an ordered probit or a linear regression, by ML.

A margin shows each case to the second stage as two *coordinates*: the limits of its standardised
residual if the column is ordinal, and that residual and the log of its scale if it is continuous.
Its parameters are those of standardised data; `to_units` maps changes in them to the data's units.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from pysemrobust.errors import DataError
from pysemrobust.sample.ordinal.normal import FAR, Array, Index, interval_slopes, log_interval

ALL = slice(None)
_SINGULAR = 1e-11
_MAX_STEPS = 60


@dataclass(frozen=True)
class Cases:
    """What the columns share: the weights (n,), and standardised covariates (n, k)."""

    weights: Array
    x: Array
    centre: Array
    scale: Array


@dataclass(frozen=True)
class Margin(ABC):
    """A fitted column. Its parameters are thresholds or minus the intercept, slopes, then any variance."""

    name: str
    cases: Cases
    seen: NDArray[np.bool_]
    parameters: Array

    @abstractmethod
    def coordinates(self, rows: slice = ALL) -> Array:
        """Return the cases' coordinates (2, rows); those of a missing value are harmless."""

    @abstractmethod
    def chain(self, slopes: Array, rows: slice = ALL) -> Array:
        """Turn derivatives in the coordinates (2, rows) into derivatives in the parameters (rows, q)."""

    @abstractmethod
    def scores(self, rows: slice = ALL) -> Array:
        """Return the derivatives of each case's log likelihood (rows, q), 0 where it is missing."""

    @abstractmethod
    def residuals(self) -> Array:
        """Return each case's expected standardised residual, 0 where it is missing."""

    @abstractmethod
    def estimates(self) -> Array:
        """Return the parameters in the data's units."""

    def to_units(self) -> Array:
        """Return the Jacobian of `estimates` in the parameters."""
        return self._uncentre(len(self.parameters) - len(self.cases.scale))

    def _uncentre(self, levels: int) -> Array:
        slopes = slice(levels, levels + len(self.cases.scale))
        jacobian = np.eye(len(self.parameters))
        jacobian[:levels, slopes] = self.cases.centre / self.cases.scale
        jacobian[slopes, slopes] /= self.cases.scale
        return jacobian

    def influence(self, rows: slice) -> Array:
        """Return each case's influence on the parameters (rows, q)."""
        return self.scores(rows) @ self.inverse_information

    def _information(self) -> Array:
        scores = self.scores()
        return np.asarray((scores.T * self.cases.weights) @ scores / len(scores))

    @cached_property
    def inverse_information(self) -> Array:
        """The inverse of the scores' mean outer product."""
        information = self._information()
        if _is_singular(information):
            raise DataError(
                f"{self.name!r} varies too little for standard errors. Declare it ordered if it has "
                "two values, or drop a covariate that singles out a few of its cases."
            )
        return np.asarray(np.linalg.inv(information), dtype=float)


@dataclass(frozen=True)
class Probit(Margin):
    """An ordinal column: P(y ≤ c | x) = Φ(τ_c − x'β). A missing value has the code `categories`."""

    codes: Index
    categories: int

    @property
    def cuts(self) -> Array:
        """The thresholds, between infinite ends."""
        return np.concatenate([[-FAR], self.parameters[: self.categories - 1], [FAR]])

    def coordinates(self, rows: slice = ALL) -> Array:
        limits = self._limits().take(self.codes[rows], axis=1)
        shift = self.cases.x[rows] @ self.parameters[self.categories - 1 :]
        return np.where(np.abs(limits) < FAR, limits - shift, limits)

    def _limits(self) -> Array:
        cuts = self.cuts
        return np.array([[*cuts[:-1], -FAR], [*cuts[1:], FAR]])

    def chain(self, slopes: Array, rows: slice = ALL) -> Array:
        return self._chain(slopes, self.codes[rows], self.cases.x[rows])

    def _chain(self, slopes: Array, codes: Index, x: Array) -> Array:
        by_cut = np.zeros((len(codes), self.categories + 2))
        case = np.arange(len(codes))
        by_cut[case, codes], by_cut[case, codes + 1] = slopes
        return np.hstack([by_cut[:, 1 : self.categories], -slopes.sum(axis=0)[:, None] * x])

    @cached_property
    def category_scores(self) -> Array:
        """Without covariates, the scores of each code (K + 1, K − 1)."""
        codes = np.arange(self.categories + 1)
        return self._chain(np.array(interval_slopes(*self._limits())), codes, np.empty((len(codes), 0)))

    @cached_property
    def category_influence(self) -> Array:
        """Without covariates, the influence of each code on the thresholds (K + 1, K − 1)."""
        return self.category_scores @ self.inverse_information

    def influence(self, rows: slice) -> Array:
        if not self.cases.x.size:
            return self.category_influence.take(self.codes[rows], axis=0)
        return super().influence(rows)

    def _information(self) -> Array:
        if self.cases.x.size:
            return super()._information()
        shares = np.bincount(self.codes, self.cases.weights, self.categories + 1) / len(self.codes)
        return np.asarray((self.category_scores.T * shares) @ self.category_scores)

    def scores(self, rows: slice = ALL) -> Array:
        if not self.cases.x.size:
            return self.category_scores.take(self.codes[rows], axis=0)
        return self.chain(np.array(interval_slopes(*self.coordinates(rows))), rows)

    def residuals(self) -> Array:
        if not self.cases.x.size:
            return np.asarray(-self.category_scores.sum(axis=1)[self.codes])
        return np.asarray(-np.add(*interval_slopes(*self.coordinates())))

    def estimates(self) -> Array:
        return self.to_units() @ self.parameters


@dataclass(frozen=True)
class Linear(Margin):
    """A continuous column, y = centre + scale · (x'β + z), in units that give z mean 0 and variance 1."""

    z: Array
    centre: float
    scale: float

    def coordinates(self, rows: slice = ALL) -> Array:
        return np.array([self.z[rows], np.zeros_like(self.z[rows])])

    def chain(self, slopes: Array, rows: slice = ALL) -> Array:
        by_z, by_log_scale = slopes
        by_variance = (by_log_scale - by_z * self.z[rows]) / 2
        return np.column_stack([by_z, -by_z[:, None] * self.cases.x[rows], by_variance])

    def scores(self, rows: slice = ALL) -> Array:
        return self.chain(np.array([-self.z[rows], -1.0 * self.seen[rows]]), rows)

    def residuals(self) -> Array:
        return self.z

    def to_units(self) -> Array:
        jacobian = self._uncentre(1) * self.scale
        jacobian[-1] *= self.scale
        return jacobian

    def estimates(self) -> Array:
        estimates = self.to_units() @ self.parameters
        estimates[0] -= self.centre
        return estimates


def standardise(x: Array, weights: Array) -> Cases:
    """Centre and scale the covariates."""
    if not np.isfinite(x).all():
        raise DataError("The covariates have missing or infinite values. Drop those rows.")
    centre = weights @ x / weights.sum()
    scale = np.sqrt(weights @ (x - centre) ** 2 / weights.sum())
    # An infinite scale turns a constant covariate into zeros, which `fit_margin` refuses.
    scale[np.ptp(x[weights > 0], axis=0) == 0] = np.inf
    return Cases(weights, (x - centre) / scale, centre, scale)


def fit_margin(y: Array, categories: int, name: str, cases: Cases, start: Array | None = None) -> Margin:
    """Fit one column to the cases that have it. `categories` is 0 for a continuous column.

    A probit regression begins at any `start`.
    """
    seen = ~np.isnan(y)
    weights = cases.weights * seen
    present = y[weights > 0]
    if np.isinf(y).any():
        raise DataError(f"{name!r} has infinite values. Recode them as missing.")
    if not present.size or present.min() == present.max():
        raise DataError(f"{name!r} has fewer than two distinct values. Drop it from the model.")
    if cases.x.size:
        _check_covariates(cases.x, weights, name)
    if categories:
        return _fit_probit(np.where(seen, y, categories).astype(np.intp), categories, name, cases, start)
    return _fit_linear(np.where(seen, y, 0.0), seen, name, cases)


def _is_singular(gram: Array) -> bool:
    values = np.linalg.eigvalsh(gram)
    return not values[0] > _SINGULAR * values[-1]


def _check_covariates(x: Array, weights: Array, name: str) -> None:
    design = np.column_stack([np.ones(len(x)), x])
    gram = (design.T * weights) @ design
    if _is_singular(gram):
        involved = np.flatnonzero(np.abs(np.linalg.eigh(gram)[1][1:, 0]) > 1e-4) + 1
        raise DataError(
            f"Covariates are constant or collinear among the cases that have {name!r} "
            f"(number {', '.join(map(str, involved))}, in the model's order). Drop one."
        )


def _fit_linear(y: Array, seen: NDArray[np.bool_], name: str, cases: Cases) -> Linear:
    share = cases.weights * seen / (cases.weights @ seen)
    centre = float(share @ y)
    centred, root = y - centre, np.sqrt(share)
    design = np.column_stack([-np.ones(len(y)), cases.x])
    coefficients = np.linalg.lstsq(design * root[:, None], centred * root, rcond=None)[0]
    residuals = (centred - design @ coefficients) * seen
    variance = share @ residuals**2
    if variance <= _SINGULAR * (share @ centred**2):
        raise DataError(f"The covariates determine {name!r} exactly. Drop it or one of them.")
    scale = float(np.sqrt(variance))
    return Linear(name, cases, seen, np.append(coefficients / scale, 1.0), residuals / scale, centre, scale)


def _fit_probit(codes: Index, categories: int, name: str, cases: Cases, start: Array | None) -> Probit:
    totals = np.bincount(codes, cases.weights, categories)[:categories]
    if not totals.all():
        raise DataError(f"Category {totals.argmin() + 1} of {name!r} has no weight. Merge it with another.")
    if start is None or not cases.x.size:
        start = np.append(ndtri(totals.cumsum()[:-1] / totals.sum()), np.zeros(cases.x.shape[1]))
    probit = Probit(name, cases, codes < categories, start, codes, categories)
    return _maximise(probit) if cases.x.size else probit


def _maximise(probit: Probit) -> Probit:
    """Take Newton steps, halved where need be. The likelihood is concave: only separation defeats them."""
    weights = probit.cases.weights
    ones = np.ones_like(weights)
    by_lower, by_upper = probit.chain(np.array([ones, 0 * ones])), probit.chain(np.array([0 * ones, ones]))
    value = _log_likelihood(probit)
    for _ in range(_MAX_STEPS):
        lower, upper = probit.coordinates()
        at_lower, at_upper = interval_slopes(lower, upper)
        scores = at_lower[:, None] * by_lower + at_upper[:, None] * by_upper
        information = (
            (scores.T * weights) @ scores
            + (by_lower.T * (weights * lower * at_lower)) @ by_lower
            + (by_upper.T * (weights * upper * at_upper)) @ by_upper
        )
        if _is_singular(information):
            break
        step = np.linalg.solve(information, weights @ scores)
        if np.abs(step).max() < 1e-8:
            return replace(probit, parameters=probit.parameters + step)
        for halvings in range(_MAX_STEPS):
            trial = replace(probit, parameters=probit.parameters + step / 2.0**halvings)
            if (reached := _log_likelihood(trial)) >= value - 1e-12 * abs(value):
                probit, value = trial, reached
                break
    raise DataError(
        f"The probit regression of {probit.name!r} does not converge: the covariates separate its "
        "categories. Merge categories or drop a covariate."
    )


def _log_likelihood(probit: Probit) -> float:
    if (np.diff(probit.cuts) <= 0).any():
        return -np.inf
    return float(probit.cases.weights @ log_interval(*probit.coordinates()))
