"""The moments that a group's cells imply, and their derivatives.

With T = (I − A)⁻¹, all the variables have the covariance C = T P T' and the mean η = T α. Every derivative of
the bordered moment matrix is a dyad c (u v' + v u'), where u and v are columns of one small basis:

    path i ← j        u = T[:, i]   v = (C[:, j], η_j)
    covariance i, j   u = T[:, i]   v = T[:, j]          c = ½ if i = j
    intercept i       u = T[:, i]   v = (0, 1)

With composites the matrices are those of an equivalent factor model, and a cell's derivative is a sum of
such dyads. So it is in a correlation structure, where a cell also moves the residual variances.

So no Jacobian or Kronecker product is needed. Arrays may have leading axes, to take many θ at once.
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.linalg import matrix_balance

from pysemrobust.core.arrays import Floats, Ints, indicators, outer, transposed
from pysemrobust.core.memo import MODELS_KEPT
from pysemrobust.model.composites import Composites, Matrices
from pysemrobust.model.dyads import Dyads
from pysemrobust.model.structure import COVARIANCE, INTERCEPT, PATH, Cells, GroupModel
from pysemrobust.sample.space import Space

#: The imaginary step of a complex-step derivative, which loses no digits however small it is.
_IMAGINARY = 1e-100


class Implied:
    """A group's matrices at given cell values.

    With composites, `values` and `sources` are the table's, with what follows from the weights filled in;
    `paths` and `effects` lead from a composite to its indicators.
    """

    def __init__(self, model: GroupModel, values: Floats) -> None:
        self.model, self.values = model, values
        t = len(model.names)
        flat = np.zeros((*values.shape[:-1], 2 * t * t + t + 1))
        place, mirror = model.slots
        flat[..., place] = flat[..., mirror] = values
        self._flat, matrices = flat, _unpacked(flat, t)
        self.sources: Floats = matrices.sources
        if (composites := model.composites) is not None:
            matrices = composites.as_factors(matrices)
            self.values, own = values.copy(), composites.derived
            self.values[..., own] = flat[..., place[own]] = _entries(matrices, model.cells[own])
        self.paths: Floats = matrices.paths
        self.effects = _total_effects(self.paths, model.doublings if composites is None else None)
        if model.units is not None:
            self._fill_units(model.units)
        self.all_cov: Floats = self.effects @ matrices.sources @ transposed(self.effects)
        self.all_mean: Floats = matrices.intercepts  # without a mean structure, zeros
        if model.means:
            self.all_mean = (self.effects @ matrices.intercepts[..., None])[..., 0]

    def _fill_units(self, cells: Ints) -> None:
        """Set the residual variances that give their variables a variance of 1."""
        own = self.model.cells.row[cells]
        effects = self.effects[..., own, :]
        self.sources[..., own, own] = 0.0
        left = 1 - (effects @ self.sources * effects).sum(axis=-1, keepdims=True)
        try:
            self._gain: Floats = np.linalg.inv(effects[..., own] ** 2)
        except np.linalg.LinAlgError:
            self._gain = np.nan * effects[..., own]
        self.values = self.values.copy()
        self.values[..., cells] = self.sources[..., own, own] = (self._gain @ left)[..., 0]

    def _unit_slopes(self, units: Ints, cells: Cells) -> Floats:
        """The derivatives of those residual variances: (units, cells)."""
        return -self._gain @ self._variance_jacobian(cells)[self.model.cells.row[units]]

    def at_unit_variances(self, slope: Floats) -> Floats:
        """A fit function's slope G, plus the multipliers of the variances of 1, which bend the model too."""
        own, p = self.model.cells.row[self.model.units], self.model.observed
        effects, slope = self.effects[:p, own], slope.copy()
        slope[own, own] -= (slope[:p, :p] @ effects * effects).sum(axis=0) @ self._gain
        return slope

    @property
    def cov(self) -> Floats:
        return self.all_cov[..., : self.model.observed, : self.model.observed]

    @property
    def mean(self) -> Floats:
        return self.all_mean[..., : self.model.observed]

    def tangent(self, dyads: Dyads) -> "Tangent":
        t, p = len(self.model.names), self.model.observed
        if self.model.composites is not None or self.model.units is not None:
            cells, chain = self._chain(dyads.cells)
            dyads = replace(Dyads.of(cells, t), chain=chain)
        basis = np.zeros((*self.values.shape[:-1], p + self.model.means, 2 * t + 1))
        basis[..., :p, :t] = self.effects[..., :p, :]
        basis[..., :p, t:-1] = self.all_cov[..., :p, :]
        if self.model.means:
            basis[..., p, t:-1] = self.all_mean
            basis[..., p, -1] = 1.0
        return Tangent(self, dyads, basis.take(dyads.used, axis=-1))

    def variance_jacobian(self, cells: Cells) -> Floats:
        """The derivative of every variable's variance by each cell: (variables, cells)."""
        if self.model.composites is None and self.model.units is None:
            return self._variance_jacobian(cells)
        moved, chain = self._chain(cells)
        jacobian: Floats = self._variance_jacobian(moved) @ chain
        return jacobian

    def _variance_jacobian(self, cells: Cells) -> Floats:
        column = np.where(cells.kind <= COVARIANCE, cells.column, 0)
        partner = np.where(cells.kind == PATH, self.all_cov[:, column], self.effects[:, column])
        factor = np.where(cells.variances, 1.0, 2.0) * (cells.kind <= COVARIANCE)
        jacobian: Floats = self.effects[:, cells.row] * partner * factor
        return jacobian

    def intercept_jacobian(self, cells: Cells) -> Floats:
        """The derivative of every variable's mean by some intercepts: (variables, cells)."""
        if self.model.composites is None:
            return self.effects[:, cells.row]
        moved, chain = self._chain(cells)
        jacobian: Floats = (self.effects[:, moved.row] * (moved.kind == INTERCEPT)) @ chain
        return jacobian

    def value_jacobian(self) -> Floats:
        """The derivative of `values` by the free cells: (cells, free cells)."""
        model = self.model
        jacobian = indicators(np.arange(len(model.cells)), model.free)
        if (composites := model.composites) is not None:
            shaping = model.shape_composites(model.free_cells)
            slopes = self._slopes(composites, model.free_cells[shaping])
            jacobian[np.ix_(composites.derived, shaping)] = _entries(
                slopes, model.cells[composites.derived]
            ).T
        if model.units is not None:
            jacobian[model.units] = self._unit_slopes(model.units, model.free_cells)
        return jacobian

    def _slopes(self, composites: Composites, cells: Cells) -> Matrices:
        """The derivatives of the equivalent factor model's matrices, as a stack with one for each cell."""
        t = len(self.model.names)
        flat = np.tile(self._flat.astype(complex), (len(cells), 1))
        for place in cells.slots(t):
            flat.imag[np.arange(len(cells)), place] = _IMAGINARY
        return Matrices(*(each.imag / _IMAGINARY for each in composites.as_factors(_unpacked(flat, t))))

    def _chain(self, cells: Cells) -> tuple[Cells, Floats]:
        """The cells that these move, and the derivatives: (moved cells, cells)."""
        if (units := self.model.units) is not None:
            return cells + self.model.cells[units], np.vstack(
                [np.eye(len(cells)), self._unit_slopes(units, cells)]
            )
        assert self.model.composites is not None
        shaping = self.model.shape_composites(cells)
        slopes = self._slopes(self.model.composites, cells[shaping])
        paths, sources, intercepts = ((each != 0).any(axis=0) for each in slopes)
        moved = (
            Cells.of(PATH, *np.nonzero(paths))
            + Cells.of(COVARIANCE, *np.nonzero(np.tril(sources)))
            + Cells.of(INTERCEPT, *np.nonzero(intercepts[:, None] & self.model.means))
        )
        plain = np.flatnonzero(~shaping)  # each of these moves itself alone
        chain = np.vstack([np.zeros((len(moved), len(cells))), indicators(plain, np.arange(len(cells)))])
        chain[: len(moved), shaping] = _entries(slopes, moved).T
        return moved + cells[plain], chain


def _unpacked(flat: Any, t: int) -> Matrices:
    """Views of the flat array of `Cells.slots`."""
    shape = (*flat.shape[:-1], t, t)
    paths, sources = flat[..., : t * t], flat[..., t * t : 2 * t * t]
    return Matrices(paths.reshape(shape), sources.reshape(shape), flat[..., 2 * t * t : -1])


def _entries(matrices: Matrices, cells: Cells) -> Floats:
    row, column = cells.row, cells.column
    entries: Floats = np.select(
        [cells.kind == PATH, cells.kind == COVARIANCE],
        [matrices.paths[..., row, column], matrices.sources[..., row, column]],
        matrices.intercepts[..., row],
    )
    return entries


@lru_cache(MODELS_KEPT)
def _identity(order: int) -> Floats:
    return np.eye(order)


def _total_effects(paths: Floats, doublings: int | None) -> Floats:
    """(I − A)⁻¹. Without loops it is (I + A)(I + A²)(I + A⁴)…, which no choice of units can upset."""
    identity = _identity(paths.shape[-1])
    if doublings is None:
        return _invert_balanced(identity - paths)
    effects, power = identity + paths, paths
    for _ in range(doublings - 1):
        power = power @ power
        effects = effects + effects @ power
    return effects


def _invert_balanced(matrix: Floats) -> Floats:
    try:
        scale = matrix_balance(matrix.reshape(-1, *matrix.shape[-2:])[0], permute=False, separate=True)[1][0]
        ratio = outer(1 / scale, scale)
        inverse: Floats = np.linalg.inv(matrix * ratio) / ratio
    except (np.linalg.LinAlgError, ValueError):
        return np.full_like(matrix, np.nan)
    return inverse


@dataclass(frozen=True, eq=False)
class Tangent:
    """The derivatives of a group's moment matrix by some of its cells."""

    implied: Implied
    dyads: Dyads
    basis: Floats

    def into(self, space: Space) -> "Tangent":
        """The same for the moments of `space`: augmented moments add dμ μ' + μ dμ'."""
        if space.origin is None:
            return self
        basis = self.basis.copy()
        basis[:-1] += outer(self.implied.mean - space.origin, basis[-1])
        return replace(self, basis=basis)

    def gram(self, matrix: Floats) -> Floats:
        return transposed(self.basis) @ matrix @ self.basis

    def jacobian(self, space: Space) -> Floats:
        """Δ itself: (moments, cells)."""
        row, column = space.index
        u, v = self.basis[..., self.dyads.u] * self.dyads.c, self.basis[..., self.dyads.v]
        jacobian: Floats = u.take(row, axis=-2) * v.take(column, axis=-2)
        jacobian += v.take(row, axis=-2) * u.take(column, axis=-2)
        return self.dyads.summed(jacobian)

    def reach(self, *, augmented: bool) -> Floats:
        """The matrix R for which the curvature is pair(G, R) plus its transpose."""
        implied, used = self.implied, self.dyads.used
        t = len(implied.model.names)
        reach = np.zeros((*self.basis.shape[:-2], 2 * t + 1, 2 * t + 1))
        reach[..., t:-1, :t] = implied.effects
        reach[..., t:-1, t:-1] = 0.5 * implied.all_cov
        reach = reach.take(used, axis=-2).take(used, axis=-1)
        if augmented:
            reach += 0.5 * outer(self.basis[..., -1, :], self.basis[..., -1, :])
        return reach

    def curvature(self, slope: Floats, *, augmented: bool) -> Floats:
        """½ tr(G ∂²M/∂θ_j∂θ_k), the part of a Hessian that the model's own bending adds.

        `slope` is the Gram matrix under G, where a fit function changes by ½ tr(G dM). If `augmented`, M is
        the augmented moment matrix about the present mean.
        """
        half = self.dyads.pair(slope, self.reach(augmented=augmented))
        return half + transposed(half)
