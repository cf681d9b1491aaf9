"""The moments that a group's cells imply, and their derivatives.

With T = (I − A)⁻¹, all the variables have the covariance C = T P T' and the mean η = T α. Every derivative of
the bordered moment matrix is a dyad c (u v' + v u'), where u and v are columns of one small basis:

    path i ← j        u = T[:, i]   v = (C[:, j], η_j)
    covariance i, j   u = T[:, i]   v = T[:, j]          c = ½ if i = j
    intercept i       u = T[:, i]   v = (0, 1)

So no Jacobian or Kronecker product is needed. Arrays may have leading axes, to take many θ at once.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import matrix_balance

from pysemrobust.core.arrays import Floats, Ints, outer, transposed
from pysemrobust.model.structure import COVARIANCE, INTERCEPT, PATH, Cells, GroupModel
from pysemrobust.sample.space import Space


class Implied:
    """A group's matrices at given cell values."""

    def __init__(self, model: GroupModel, values: Floats) -> None:
        self.model, self.values = model, values
        t, stack = len(model.names), values.shape[:-1]
        flat = np.zeros((*stack, 2 * t * t + t + 1))
        place, mirror = model.slots
        flat[..., place] = flat[..., mirror] = values
        self.paths = flat[..., : t * t].reshape(*stack, t, t)
        self.sources = flat[..., t * t : 2 * t * t].reshape(*stack, t, t)
        self.effects = _total_effects(self.paths, model.doublings)
        self.all_cov: Floats = self.effects @ self.sources @ transposed(self.effects)
        self.all_mean: Floats = (self.effects @ flat[..., 2 * t * t : -1, None])[..., 0]

    @property
    def cov(self) -> Floats:
        return self.all_cov[..., : self.model.observed, : self.model.observed]

    @property
    def mean(self) -> Floats:
        return self.all_mean[..., : self.model.observed]

    def tangent(self, dyads: "Dyads") -> "Tangent":
        t, p = len(self.model.names), self.model.observed
        basis = np.zeros((*self.values.shape[:-1], p + self.model.means, 2 * t + 1))
        basis[..., :p, :t] = self.effects[..., :p, :]
        basis[..., :p, t:-1] = self.all_cov[..., :p, :]
        if self.model.means:
            basis[..., p, t:-1] = self.all_mean
            basis[..., p, -1] = 1.0
        return Tangent(self, dyads, basis.take(dyads.used, axis=-1))

    def variance_jacobian(self, cells: Cells) -> Floats:
        """The derivative of every variable's variance by each cell: (variables, cells)."""
        column = np.where(cells.kind <= COVARIANCE, cells.column, 0)
        partner = np.where(cells.kind == PATH, self.all_cov[:, column], self.effects[:, column])
        factor = np.where(cells.variances, 1.0, 2.0) * (cells.kind <= COVARIANCE)
        jacobian: Floats = self.effects[:, cells.row] * partner * factor
        return jacobian


def _total_effects(paths: Floats, doublings: int | None) -> Floats:
    """(I − A)⁻¹. Without loops it is (I + A)(I + A²)(I + A⁴)…, which no choice of units can upset."""
    identity = np.eye(paths.shape[-1])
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
class Dyads:
    """For each cell, the positions of u and v among the `used` columns of the basis, and its factor c."""

    used: Ints
    u: Ints
    v: Ints
    c: Floats

    @classmethod
    def of(cls, cells: Cells, variables: int) -> "Dyads":
        v = np.where(cells.kind >= INTERCEPT, 2 * variables, cells.column + variables * (cells.kind == PATH))
        present = np.zeros(2 * variables + 1, dtype=bool)
        present[cells.row] = present[v] = True
        position = present.cumsum() - 1
        c = np.where(cells.variances, 0.5, 1.0) * (cells.kind <= INTERCEPT)
        return cls(np.flatnonzero(present), position[cells.row], position[v], c)

    @cached_property
    def _square(self) -> Floats:
        return outer(self.c, self.c)

    def pick(self, gram: Floats) -> Floats:
        """c u'Xv for each cell, from the Gram matrix of the basis under X."""
        picked: Floats = gram[..., self.u, self.v] * self.c
        return picked

    def pair(self, left: Floats, right: Floats) -> Floats:
        """c_j c_k (u_j'X u_k · v_j'Y v_k + u_j'X v_k · v_j'Y u_k), from the Gram matrices under X and Y.

        With X = Y = W this is ½ tr(W dM_j W dM_k), the information.
        """
        u, v = self.u, self.v
        first, second = left.take(u, axis=-2), right.take(v, axis=-2)
        product: Floats = first.take(u, axis=-1)
        product *= second.take(v, axis=-1)
        crossed = first.take(v, axis=-1)
        crossed *= second.take(u, axis=-1)
        product += crossed
        product *= self._square
        return product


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
        return jacobian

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
