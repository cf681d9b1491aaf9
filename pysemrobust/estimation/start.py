"""Starting values that follow the units and the signs of the data.

Each factor is given a principal axis of its indicators, which extends the sample's covariance matrix to the
latent variables. Regressions on that matrix give the paths and the residual variances, and a linear fit the
intercepts.
"""

import math
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from pysemrobust.core.arrays import (
    Bools,
    Floats,
    Ints,
    cholesky,
    generalized_inverse,
    indicators,
    outer,
    solve_factored,
    unit_scale,
)
from pysemrobust.core.blocks import BlockPattern, rescaled
from pysemrobust.core.factors import factorise
from pysemrobust.core.memo import remembered
from pysemrobust.estimation.composites import starting_weights
from pysemrobust.model.implied import Implied
from pysemrobust.model.structure import (
    COVARIANCE,
    INTERCEPT,
    PATH,
    SCALE,
    THRESHOLD,
    Cells,
    GroupModel,
    Structure,
)
from pysemrobust.sample.group import GroupMoments


def starting_values(
    structure: Structure,
    samples: Sequence[GroupMoments],
    *,
    averaged: Collection[str] = (),
    plain: bool = False,
    by_marker: bool = False,
) -> Floats:
    """θ to start from, but for the intercepts.

    The loadings of the factors in `averaged` have a mean of 1. `plain` starts
    without covariances and regressions.
    `by_marker` takes each factor to be nearly its first indicator.
    """
    covs = [sample.cov for sample in samples]
    if _share_loadings(structure):
        covs = [np.average(covs, axis=0, weights=[sample.size for sample in samples])] * len(samples)
    total, count = np.zeros(structure.size), np.zeros(structure.size)
    guess, last = None, None
    for model, sample, cov in zip(structure.groups, samples, covs, strict=True):
        if guess is None or cov is not last or not model.alike(guess.model):
            guess, last = _Guess(model, _rescaled(model, cov), by_marker), cov
            guess.factors(averaged)
            if model.composites:
                weights = starting_weights(model, model.composites, guess.cov)
                guess.values[model.composites.weights] = 0
            guess.regressions(plain)
            guess.covariances(plain)
            if model.composites:
                guess.values[model.composites.weights] = weights
        if sample.thresholds:
            guess.thresholds(sample)
        numbers = model.parameter[model.free]
        total += np.bincount(numbers, guess.values[model.free], structure.size)
        count += np.bincount(numbers, minlength=structure.size)
    return total / np.maximum(count, 1)


def _share_loadings(structure: Structure) -> bool:
    first, *others = structure.groups
    if not others or any(model.names != first.names for model in others):
        return False
    return bool(np.isin(first.parameter[first.loading & (first.parameter >= 0)], others[0].parameter).any())


def _rescaled(model: GroupModel, cov: Floats) -> Floats:
    """In the theta parameterisation a residual variance is 1, so a response has a variance of about 2."""
    if model.ordinal is None or model.ordinal.delta:
        return cov
    scale = np.ones(len(cov))
    scale[np.flatnonzero(model.ordinal.thresholds)] = np.sqrt(2)
    return cov * outer(scale, scale)


class _Factor(NamedTuple):
    """A factor's place among the variables, and its loadings: their cells, rows, freedom and fixed values."""

    variable: int
    cells: Ints
    rows: Ints
    free: Bools
    given: Floats
    sharing: Floats | None  # the root of the number of factors on each indicator, if any has several


class _Outline:
    """What a guess takes from the model alone. `factors` are in order, the lowest first."""

    def __init__(self, model: GroupModel) -> None:
        cells, t = model.cells, len(model.names)
        self.free = model.parameter >= 0
        self.values = np.where(self.free, 1.0 * (cells.kind == SCALE), model.fixed)
        self.fixed_variance = np.full(t, np.nan)
        held = cells.variances & ~self.free
        self.fixed_variance[cells.row[held]] = self.values[held]
        if model.ordinal is not None:
            self.fixed_variance[np.flatnonzero(model.ordinal.thresholds)] = np.nan
        loads = model.loading & (self.free | (self.values != 0))
        sharing = np.bincount(cells.row[loads], minlength=t)
        self.factors: list[_Factor] = []
        self.overlapping = np.zeros(t, dtype=bool)
        for variable, own in _lowest_first(cells, loads):
            rows = cells.row[own]
            shared = np.sqrt(sharing[rows]) if sharing[rows].max() > 1 else None
            self.factors.append(_Factor(variable, own, rows, self.free[own], self.values[own], shared))
            self.overlapping[variable] = sharing[rows].min() > 1
        self.paths = np.flatnonzero(cells.kind == PATH)
        self.variances = np.flatnonzero(cells.variances & self.free)
        self.covariances = np.flatnonzero((cells.kind == COVARIANCE) & self.free & ~cells.variances)
        self.regressions = (cells.kind == PATH) & self.free & ~model.loading
        if model.composites:
            self.regressions[model.composites.weights] = False


_outline = remembered(_Outline)


def _lowest_first(cells: Cells, loads: Bools) -> Iterator[tuple[int, Ints]]:
    """Each factor with the cells of its loadings, after the factors that measure it."""
    owned: dict[int, list[int]] = {}
    for cell, factor in zip(np.flatnonzero(loads).tolist(), cells.column[loads].tolist(), strict=True):
        owned.setdefault(factor, []).append(cell)
    rows = cells.row.tolist()
    while owned:
        ready = [factor for factor, own in owned.items() if not any(rows[cell] in owned for cell in own)]
        for factor in ready or list(owned):
            yield factor, np.array(owned.pop(factor))


class _Guess:
    """One group's cell values, and the covariance matrix of all its variables that they are drawn from."""

    def __init__(self, model: GroupModel, cov: Floats, by_marker: bool) -> None:
        self.model, self.cells, self.outline, self.by_marker = model, model.cells, _outline(model), by_marker
        self.values = self.outline.values.copy()
        self.cov = np.eye(len(model.names))
        self.cov[: model.observed, : model.observed] = cov

    def factors(self, averaged: Collection[str]) -> None:
        for factor in self.outline.factors:
            self._factor(factor, self.model.names[factor.variable] in averaged)

    def _factor(self, factor: _Factor, averaged: bool) -> None:
        variable, cells, rows, free, given, sharing = factor
        fixed_variance, block = self.outline.fixed_variance, self.cov.take(rows, axis=0)
        among = block.take(rows, axis=1)
        sd = np.sqrt(among.diagonal())
        standard = _principal_axis(among / outer(sd, sd))
        if self.by_marker:
            first = int(free.argmin())
            standard = (among[first] / (sd[first] * sd * 0.9)).clip(-0.9, 0.9)
        if len(rows) == 1 and fixed_variance[rows[0]] >= 0:
            standard[0] = np.sqrt(max(1 - fixed_variance[rows[0]] / sd[0] ** 2, 0.1))
        if sharing is not None:
            standard /= sharing
        loadings = standard * sd
        if not all(free.tolist()):
            marker = given / sd
            scale = float(standard @ marker) / float(marker @ marker)
            scale = math.copysign(max(abs(scale), 0.01 / max(map(abs, marker.tolist()))), scale)
        elif averaged:
            scale = np.copysign(max(abs(loadings.mean()), 0.01 * np.abs(loadings).mean()), loadings.mean())
        else:
            variance = fixed_variance[variable]
            scale = np.copysign(np.sqrt(variance) if variance > 0 else 1.0, loadings[0])
        self.values[cells] = given + free * loadings / scale
        if variable >= self.model.observed:
            weights = standard / (sd * np.maximum(1 - standard * standard, 0.05))
            across = weights @ block * (scale / (weights @ loadings))
            across[rows], across[variable] = loadings * scale, scale**2
            self.cov[variable] = self.cov[:, variable] = across

    def regressions(self, plain: bool) -> None:
        cells, wanted = self.cells, self.outline.regressions
        for target in () if plain else sorted(set(cells.row[wanted].tolist())):
            into = (cells.kind == PATH) & (cells.row == target)
            own, others = into & wanted, into & ~wanted
            sources = cells.column[own]
            right = (
                self.cov[sources, target]
                - self.cov[np.ix_(sources, cells.column[others])] @ self.values[others]
            )
            left = self.cov[np.ix_(sources, sources)]
            latent = sources >= self.model.observed
            if (factor := cholesky(left + np.diag(0.1 * left.diagonal() * latent))) is not None:
                self.values[own] = solve_factored(factor, right) * (
                    0.5 if self.model.doublings is None else 1
                )

    def covariances(self, plain: bool) -> None:
        cells, t, paths = self.cells, len(self.cov), self.outline.paths
        effects = np.zeros((t, t))
        effects[cells.row[paths], cells.column[paths]] = self.values[paths]
        variance = self.cov.diagonal()
        explained = ((effects @ self.cov) * effects).sum(axis=1)
        left = np.maximum(variance - explained, (0.5 if plain else 0.1) * variance)
        self.values[self.outline.variances] = left[cells.row[self.outline.variances]]
        if plain:
            return
        source = ~effects.any(axis=1) & ~self.outline.overlapping
        pairs = self.outline.covariances
        pairs = pairs[source[cells.row[pairs]] & source[cells.column[pairs]]]
        row, column = cells.row[pairs], cells.column[pairs]
        bound = np.sqrt(variance[row] * variance[column]) * np.where(row < self.model.observed, 1.0, 0.85)
        self.values[pairs] = np.maximum(np.minimum(self.cov[row, column], bound), -bound)

    def thresholds(self, sample: GroupMoments) -> None:
        stretch = np.sqrt(self.cov.diagonal()[: len(sample.cov)] / sample.cov.diagonal())
        for cell in np.flatnonzero((self.cells.kind == THRESHOLD) & self.outline.free):
            row = self.cells.row[cell]
            self.values[cell] = sample.thresholds[row][self.cells.column[cell]] * stretch[row]


def _principal_axis(correlation: Floats) -> Floats:
    """Standardised loadings of one factor."""
    if len(correlation) == 1:
        return np.array([0.8])
    reduced = correlation.copy()
    diagonal = reduced.reshape(-1)[:: len(reduced) + 1]
    diagonal[:] = 0.0
    communality = np.abs(reduced).max(axis=1)
    for _ in range(2):
        diagonal[:] = communality
        values, vectors, _ = lapack.dsyev(reduced)
        loadings: Floats = vectors[:, -1] * math.sqrt(max(values[-1], 0.01))
        communality = np.minimum(loadings * loadings, 0.9)
    bounded: Floats = np.copysign(np.sqrt(np.maximum(communality, 1e-4)), loadings)
    return bounded


def with_intercepts(
    structure: Structure, samples: Sequence[GroupMoments], theta: Floats
) -> tuple[Floats, list[Floats]]:
    """θ with the intercepts that best give the sample means, and by how much each group's are then missed.

    Given the paths, the means are linear in the intercepts. The weight is S⁻¹, as in the likelihood of a
    model that leaves the covariances free.
    """
    is_intercept = [(model.cells.kind == INTERCEPT) & (model.parameter >= 0) for model in structure.groups]
    numbers = [model.parameter[own] for model, own in zip(structure.groups, is_intercept, strict=True)]
    unknown, theta = np.unique(np.concatenate(numbers)), theta.copy()
    theta[unknown] = 0.0
    pieces, right, systems = [], np.zeros(len(unknown)), []
    for model, sample, own, number in zip(structure.groups, samples, is_intercept, numbers, strict=True):
        values, p, cov = model.values(theta), model.observed, sample.cov
        if sample.thresholds:
            values, p = np.where(model.exogenous, 0.0, values), len(sample.thresholds)
            cov = np.diag(cov.diagonal()[:p])
        implied, place = Implied(model, values), np.searchsorted(unknown, number)
        design = sample.folded(implied.intercept_jacobian(model.cells[own])[:p])
        gap = sample.folded((sample.mean - implied.mean)[:p])
        weighted = design.T @ generalized_inverse(cov)[0] * sample.size
        distinct = np.unique(place)
        ties = indicators(distinct, place)
        pieces.append((distinct, ties @ weighted @ design @ ties.T))
        np.add.at(right, place, weighted @ gap)
        systems.append((design, gap, number))
    left = BlockPattern.of([place for place, _ in pieces], len(unknown)).total(pieces)
    scale = unit_scale(left)
    if (factor := factorise(rescaled(left, scale, 1e-11))) is not None:
        for _ in range(3):
            theta[unknown] += scale * factor.solve(scale * (right - left @ theta[unknown]))
    return theta, [gap - design @ theta[number] for design, gap, number in systems]


def independence_start(structure: Structure, samples: Sequence[GroupMoments]) -> Floats:
    """The sample's own moments, which for ML, ULS and DWLS are the independence model's estimates."""
    theta = np.zeros(structure.size)
    for model, sample in zip(structure.groups, samples, strict=True):
        cells = model.free_cells
        columns = np.where(cells.kind <= COVARIANCE, cells.column, 0)
        mean, matrix = sample.mean, sample.regressions
        if model.ordinal is None and (cells.kind == PATH).any():
            mean, matrix, responses = mean.copy(), matrix.copy(), sample.responses
            residual, coefficients = sample.given_covariates(sample.mean, sample.cov)
            mean[responses], matrix[responses, responses] = coefficients[:, -1], residual.diagonal()
            matrix[np.ix_(responses, sample.fixed)] = coefficients[:, :-1]
        values = np.where(cells.kind == INTERCEPT, mean[cells.row], matrix[cells.row, columns])
        for cell in np.flatnonzero(cells.kind == THRESHOLD):
            values[cell] = sample.thresholds[cells.row[cell]][cells.column[cell]]
        theta[model.parameter[model.free]] = values
    return theta
