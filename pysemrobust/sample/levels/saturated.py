"""The means and covariances of both levels that maximise the likelihood, by Newton's method.

As in lavaan, the level-2 matrix is a covariance matrix: with unequal clusters the likelihood has no upper
bound beyond those. With few clusters the maximum is often a singular one. So a step that would leave them is
taken in a triangular root of that matrix, where such a maximum is an ordinary point.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pysemrobust.core.arrays import Bools, Floats, cholesky, invert_regular, outer, unit_scale
from pysemrobust.errors import DataError
from pysemrobust.sample.levels.clusters import Clusters, Density

#: The search ends after a step that was to gain less than this, per row.
_GAIN = 1e-13
#: Below this gain, the observed information takes over from the expected one.
_NEAR = 1e-2
_STEPS, _HALVINGS = 200, 40
#: An eigenvalue of the level-2 matrix is zero below this, in units of the cluster means' variances.
_ZERO = 1e-8
#: A slope in those units that is too steep to be rounding.
_STEEP = 1e-6

#: Gives the vector of moments at a share of a step.
Path = Callable[[float], Floats]


class Saturated(NamedTuple):
    mean: Floats
    cov: Floats
    density: Density
    converged: bool
    singular: bool  # whether the level-2 matrix is


def mean_variances(clusters: Clusters, cov: Floats) -> Floats:
    """The variance of an average cluster's mean, for each variable of level 2."""
    levels, (lower, upper) = clusters.levels, clusters.levels.parts
    noise = cov.diagonal()[lower] @ levels.summing[lower, upper] * clusters.weights.sum() / clusters.total
    variances: Floats = cov.diagonal()[upper] + noise
    return variances


def rough_moments(clusters: Clusters) -> tuple[Floats, Floats]:
    """Estimates from the analysis of variance, shrunk to a regular matrix."""
    levels, (lower, upper), weights = clusters.levels, clusters.levels.parts, clusters.weights
    seen, row_weights = ~np.isnan(clusters.means), weights[clusters.owner]
    centre = np.nan_to_num(clusters.means) @ weights / (seen @ weights)
    gaps = np.nan_to_num(clusters.means - centre[:, None])
    # A variable of level 1 alone keeps there the variance of its cluster means.
    alone = ~levels.split[lower]
    rows = np.nan_to_num(clusters.deviations, copy=True)
    rows[alone] += gaps[lower][alone][:, clusters.owner]
    rows *= np.sqrt(row_weights)
    rows /= np.sqrt(~np.isnan(clusters.deviations) @ row_weights - (seen[lower] @ weights) * ~alone)[:, None]
    cov = np.zeros((len(levels.names),) * 2)
    cov[lower, lower] = rows @ rows.T
    means = (gaps * np.sqrt(weights / (seen @ weights)[:, None]))[levels.column[upper]]
    whole, link = means @ means.T, levels.summing[lower, upper]
    between = whole - link.T @ cov[lower, lower] @ link * (weights @ (1 / clusters.sizes) / weights.sum())
    scale = outer(unit_scale(whole), unit_scale(whole))
    values, vectors = np.linalg.eigh(between * scale)
    cov[upper, upper] = (vectors * values.clip(min=0.02)) @ vectors.T / scale
    return centre[levels.column] * ~levels.split, cov


def saturate(clusters: Clusters, free: Bools, mean: Floats, cov: Floats) -> Saturated:
    """The maximum over the `free` moments, from a start."""
    return _Search(clusters, free, mean, cov).run()


class _Search:
    def __init__(self, clusters: Clusters, free: Bools, mean: Floats, cov: Floats) -> None:
        self.clusters, self.levels, self.free = clusters, clusters.levels, free
        self.space, self.upper = self.levels.space, self.levels.parts[1]
        self.vector = self.space.vector(self.space.matrix(mean, cov))
        self.units = np.sqrt(mean_variances(clusters, cov))
        if (density := clusters.at(mean, cov)) is None:
            raise DataError("The variables of a level are collinear. Drop one of them.")
        self.density = density

    def moments(self, vector: Floats) -> tuple[Floats, Floats]:
        matrix = self.space.unvector(vector)
        return matrix[-1, :-1], matrix[:-1, :-1]

    def between(self, vector: Floats) -> Floats:
        """The level-2 matrix, free of units."""
        return self.levels.spaces[1].unvector(vector[self.levels.covariances[1]]) / outer(
            self.units, self.units
        )

    def run(self) -> Saturated:
        gain, converged = np.inf, False
        for _ in range(_STEPS):
            gradient = self.space.vector(self.density.slope) * self.space.halves
            information = self.density.information(observed=gain < _NEAR)
            path, gain = self._straight(gradient, information) or self._by_root(gradient, information)
            moved = self._follow(path, 1e-14 * (10 + abs(self.density.deviance)))
            if gain < _GAIN and not self._leave_boundary():
                converged = True
            if converged or not moved:
                break
        singular = bool(np.linalg.eigvalsh(self.between(self.vector))[0] < _ZERO)
        return Saturated(*self.moments(self.vector), self.density, converged, singular)

    def _straight(self, gradient: Floats, information: Floats) -> tuple[Path, float] | None:
        """Newton's step in the moments themselves, if it ends at a covariance matrix."""
        if (inverse := invert_regular(information[np.ix_(self.free, self.free)])) is None:
            return None
        start, step = self.vector, np.zeros(len(gradient))
        step[self.free] = -inverse @ gradient[self.free]
        if cholesky(self.between(start + step)) is None:
            return None
        return (lambda share: start + share * step), float(-gradient @ step)

    def _by_root(self, gradient: Floats, information: Floats) -> tuple[Path, float]:
        """The step in L, for Σ_B = QLL'Q' with Q its principal axes. Any negative curvature is reversed."""
        start, place, space = self.vector, self.levels.covariances[1], self.levels.spaces[1]
        values, axes = np.linalg.eigh(self.between(start))
        roots, axes = np.sqrt(values[::-1].clip(min=0)), self.units[:, None] * axes[:, ::-1]
        (row, column), others = space.index, np.setdiff1d(np.flatnonzero(self.free), place)
        count = len(others)
        jacobian = np.zeros((len(start), count + space.size))
        jacobian[others, np.arange(count)] = unit_scale(information)[others]
        jacobian[place, count:] = space.kronecker(axes, axes) * roots[column]
        hessian = jacobian.T @ information @ jacobian
        bending = axes.T @ self.density.slope[self.upper, self.upper] @ axes
        hessian[count:, count:] += bending[np.ix_(row, row)] * (column[:, None] == column)
        curvatures, directions = np.linalg.eigh(hessian)
        pull = jacobian.T @ gradient
        step = -directions @ (directions.T @ pull / np.abs(curvatures).clip(min=1e-10))

        def path(share: float) -> Floats:
            vector: Floats = start + share * (jacobian @ step)
            root = np.diag(roots)
            root[row, column] += share * step[count:]
            vector[place] = space.vector(axes @ root @ root.T @ axes.T)
            return vector

        return path, float(-pull @ step)

    def _leave_boundary(self) -> bool:
        """A root that is zero has no gradient, even where more variance would fit better. Add some there."""
        slope = self.density.slope[self.upper, self.upper] * outer(self.units, self.units)
        values, vectors = np.linalg.eigh(slope)
        if values[0] > -_STEEP:
            return False
        start, step, axis = self.vector, np.zeros(len(self.vector)), self.units * vectors[:, 0]
        step[self.levels.covariances[1]] = self.levels.spaces[1].vector(outer(axis, axis))
        return self._follow(lambda share: start + share * step, -_GAIN)

    def _follow(self, path: Path, slack: float) -> bool:
        """Go as far along a path as lowers the deviance, give or take `slack`."""
        for halvings in range(_HALVINGS):
            vector = path(0.5**halvings)
            density = self.clusters.at(*self.moments(vector))
            if density is not None and density.deviance <= self.density.deviance + slack:
                self.vector, self.density = vector, density
                return True
        return False
