"""Starting values that follow the units and the signs of the data.

Each factor is given a principal axis of its indicators, which extends the sample's covariance matrix to the
latent variables. Regressions on that matrix give the paths and the residual variances, and a linear fit the
intercepts.
"""

import math
from collections.abc import Collection, Sequence

import numpy as np
from scipy.linalg import lapack

from pysemrobust.core.arrays import (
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
from pysemrobust.estimation.composites import starting_weights
from pysemrobust.model.implied import Implied
from pysemrobust.model.structure import COVARIANCE, INTERCEPT, PATH, SCALE, THRESHOLD, GroupModel, Structure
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
                guess.free[model.composites.weights] = guess.values[model.composites.weights] = 0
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


class _Guess:
    """One group's cell values, and the covariance matrix of all its variables that they are drawn from."""

    def __init__(self, model: GroupModel, cov: Floats, by_marker: bool) -> None:
        self.by_marker = by_marker
        self.model, self.cells, self.free = model, model.cells, model.parameter >= 0
        self.values = np.where(self.free, 1.0 * (model.cells.kind == SCALE), model.fixed)
        t, p = len(model.names), model.observed
        self.cov = np.eye(t)
        self.cov[:p, :p] = cov
        self.fixed_variance = np.full(t, np.nan)
        held = self.cells.variances & ~self.free
        self.fixed_variance[self.cells.row[held]] = self.values[held]
        if model.ordinal is not None:
            self.fixed_variance[np.flatnonzero(model.ordinal.thresholds)] = np.nan
        self.loads = model.loading & (self.free | (self.values != 0))
        self.sharing = np.bincount(self.cells.row[self.loads], minlength=t)
        self.overlapping = np.zeros(t, dtype=bool)

    def factors(self, averaged: Collection[str]) -> None:
        owned: dict[int, list[int]] = {}
        for cell, factor in zip(
            np.flatnonzero(self.loads).tolist(), self.cells.column[self.loads].tolist(), strict=True
        ):
            owned.setdefault(factor, []).append(cell)
        rows = self.cells.row.tolist()
        while owned:
            ready = [f for f, cells in owned.items() if not any(rows[cell] in owned for cell in cells)]
            for factor in ready or list(owned):
                cells = np.array(owned.pop(factor))
                self._factor(factor, cells, self.model.names[factor] in averaged)

    def _factor(self, factor: int, cells: Ints, averaged: bool) -> None:
        rows, free, given = self.cells.row[cells], self.free[cells], self.values[cells]
        block = self.cov[rows]
        among = block.take(rows, axis=1)
        sd = np.sqrt(among.diagonal())
        standard = _principal_axis(among / outer(sd, sd))
        if self.by_marker:
            first = int(free.argmin())
            standard = (block[first, rows] / (sd[first] * sd * 0.9)).clip(-0.9, 0.9)
        if len(rows) == 1 and self.fixed_variance[rows[0]] >= 0:
            standard[0] = np.sqrt(max(1 - self.fixed_variance[rows[0]] / sd[0] ** 2, 0.1))
        if shared := max(self.sharing[rows].tolist()) > 1:
            standard /= np.sqrt(self.sharing[rows])
        self.overlapping[factor] = shared and self.sharing[rows].min() > 1
        loadings = standard * sd
        if not free.all():
            marker = given * ~free / sd
            scale = standard @ marker / (marker @ marker)
            scale = math.copysign(max(abs(scale), 0.01 / max(map(abs, marker.tolist()))), scale)
        elif averaged:
            scale = np.copysign(max(abs(loadings.mean()), 0.01 * np.abs(loadings).mean()), loadings.mean())
        else:
            variance = self.fixed_variance[factor]
            scale = np.copysign(np.sqrt(variance) if variance > 0 else 1.0, loadings[0])
        self.values[cells] = np.where(free, loadings / scale, given)
        if factor >= self.model.observed:
            weights = standard / (sd * np.maximum(1 - standard**2, 0.05))
            across = weights @ block * (scale / (weights @ loadings))
            across[rows], across[factor] = loadings * scale, scale**2
            self.cov[factor] = self.cov[:, factor] = across

    def regressions(self, plain: bool) -> None:
        cells = self.cells
        paths = cells.kind == PATH
        wanted = paths & self.free & ~self.model.loading
        for target in () if plain else sorted(set(cells.row[wanted].tolist())):
            own, others = wanted & (cells.row == target), paths & ~wanted & (cells.row == target)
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
        cells, t = self.cells, len(self.cov)
        paths = cells.kind == PATH
        effects = np.zeros((t, t))
        effects[cells.row[paths], cells.column[paths]] = self.values[paths]
        variance = self.cov.diagonal()
        explained = ((effects @ self.cov) * effects).sum(axis=1)
        left = np.maximum(variance - explained, (0.5 if plain else 0.1) * variance)
        own = cells.variances & self.free
        self.values[own] = left[cells.row[own]]
        if plain:
            return
        source = ~effects.any(axis=1) & ~self.overlapping
        pairs = (cells.kind == COVARIANCE) & self.free & ~own & source[cells.row]
        pairs &= source[cells.column * pairs]
        row, column = cells.row[pairs], cells.column[pairs]
        bound = np.sqrt(variance[row] * variance[column]) * np.where(row < self.model.observed, 1.0, 0.85)
        self.values[pairs] = self.cov[row, column].clip(-bound, bound)

    def thresholds(self, sample: GroupMoments) -> None:
        stretch = np.sqrt(self.cov.diagonal()[: len(sample.cov)] / sample.cov.diagonal())
        for cell in np.flatnonzero((self.cells.kind == THRESHOLD) & self.free):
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
