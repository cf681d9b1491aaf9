"""A first guess at one group's loadings, paths and covariances.

Each factor is given a principal axis of its indicators, which extends the sample's covariance matrix to the
latent variables. Regressions on that matrix give the paths and the residual variances.
"""

import math
from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from pysemrobust.core.arrays import (
    Bools,
    Floats,
    Ints,
    cholesky,
    outer,
    solve_factored,
)
from pysemrobust.core.memo import remembered
from pysemrobust.model.structure import (
    COVARIANCE,
    PATH,
    SCALE,
    THRESHOLD,
    Cells,
    GroupModel,
)
from pysemrobust.sample.group import GroupMoments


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


class Guess:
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


def _triad(correlation: Floats) -> Floats | None:
    """The loadings that give three correlations exactly, if each is of a usual size."""
    (_, first, second), (_, _, third), _ = correlation.tolist()
    if first * second * third <= 0:
        return None
    lead = math.sqrt(first * second / third)
    loadings = [lead, first / lead, second / lead]
    return np.array(loadings) if all(0.1 < each * each < 0.9 for each in loadings) else None


def _principal_axis(correlation: Floats) -> Floats:
    """Standardised loadings of one factor."""
    if len(correlation) == 1:
        return np.array([0.8])
    if len(correlation) == 3 and (exact := _triad(correlation)) is not None:
        return exact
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
