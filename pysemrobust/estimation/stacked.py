"""Maximum likelihood for a stack of samples at once, from a start near all their solutions.

This is Newton's method with step halving and nothing more, so it is quick where it works. A solution must
pass the optimiser's own test of convergence; any sample that does not is left to the optimiser.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from pysemrobust.core.arrays import Bools, Floats, Ints, blocks, outer, transposed
from pysemrobust.estimation.losses.base import GroupDerivatives
from pysemrobust.estimation.optimizer import TOLERANCE
from pysemrobust.model.implied import Implied
from pysemrobust.model.structure import GroupModel, Structure
from pysemrobust.sample.space import bordered

_ROUNDS = 30
#: After a Newton step of this squared length, the next is expected to be below the tolerance.
_LAST_STEP = 1e-9
#: While the last step was longer than this, scoring gains as much as Newton's method, and costs less.
_FAR = 0.05
#: A matrix with a smaller squared pivot, relative to its diagonal, is for the optimiser to judge.
_LEAST_PIVOT = 1e-7


@dataclass(frozen=True, eq=False)
class Moments:
    """One group's means (samples, p) and covariances (samples, p, p)."""

    mean: Floats
    cov: Floats

    def __getitem__(self, chosen: Ints | slice) -> "Moments":
        return Moments(self.mean[chosen], self.cov[chosen])


@dataclass(frozen=True, eq=False)
class Solutions:
    """One row for each sample. Only those that are `settled`, converged and identified, mean anything."""

    theta: Floats
    cells: Floats  # all the groups' cell values, side by side
    values: Floats  # each group's F
    settled: Bools
    proper: Bools


def minimise_stack(
    structure: Structure,
    moments: Sequence[Moments],
    shares: Floats,
    start: Floats,
    basis: Floats | None,
    limit: int,
) -> Solutions:
    """Fit each sample from `start`, along the columns of `basis`. `shares` is (samples, groups)."""
    shapes = [GroupDerivatives(model) for model in structure.groups]
    width = max(
        structure.size**2, sum(len(model.free) ** 2 + len(model.names) ** 2 for model in structure.groups)
    )
    with np.errstate(all="ignore"):
        found = [
            _Search(shapes, [own[part] for own in moments], shares[part], start, basis).run(limit)
            for part in blocks(len(shares), width, least=1)
        ]
    return Solutions(*(np.concatenate(parts) for parts in zip(*found, strict=True)))


def _solve_each(matrices: Floats, right: Floats) -> tuple[Floats, Floats]:
    """Solve each symmetric system. The log determinant is NaN unless it is safely positive definite."""
    solutions, factors = np.empty(right.shape), np.empty(matrices.shape)
    failed = np.zeros(len(matrices), dtype=bool)
    for i, (matrix, own) in enumerate(zip(matrices, right, strict=True) if matrices.size else ()):
        factors[i], solutions[i], failed[i] = lapack.dposv(matrix, own)
    pivots = factors.diagonal(axis1=1, axis2=2) ** 2
    safe = ~failed & (pivots > _LEAST_PIVOT * matrices.diagonal(axis1=1, axis2=2)).all(axis=1)
    return solutions, np.where(safe, np.log(pivots).sum(axis=1), np.nan)


def _log_determinants(matrices: Floats) -> Floats:
    return _solve_each(matrices, np.zeros(matrices.shape[:2]))[1]


class _Points:
    """One group at a stack of cell values: `LikelihoodState`, with a NaN deviance outside the domain."""

    def __init__(self, shape: GroupDerivatives, values: Floats, moments: Moments) -> None:
        self.model, self.dyads = shape.model, shape.dyads
        self.implied = implied = Implied(shape.model, values)
        weight, determinant = _solve_each(
            implied.cov, np.broadcast_to(np.eye(shape.model.observed), implied.cov.shape)
        )
        second, first = moments.cov, moments.mean - implied.mean
        if shape.model.means:
            second = second + outer(first, first)
        self.deviance = determinant + np.einsum("nij,nij->n", second, weight)
        if shape.model.means:
            weight, second = bordered(weight, 0.0, 1.0), bordered(second, first, 1.0)
        self.tangent = implied.tangent(shape.dyads)
        pulls = weight @ self.tangent.basis
        self.gram = transposed(pulls) @ self.tangent.basis
        self.slope = self.gram - transposed(pulls) @ (second @ pulls)

    @property
    def gradient(self) -> Floats:
        return self.model.fold(self.dyads.pick(self.slope).T).T

    @cached_property
    def _reach(self) -> Floats:
        return self.tangent.reach(augmented=self.model.means)

    def matrix(self, chosen: Ints, *, newton: bool) -> Floats:
        """The Hessian or the information of some of the stack."""
        gram = self.gram[chosen]
        if not newton:
            return self.model.fold_square(self.dyads.pair(gram, gram))
        slope, halved = self.slope[chosen], gram / 2
        half = self.dyads.pair(slope, self._reach[chosen] - halved)
        half += self.dyads.pair(halved, gram - slope)
        return self.model.fold_square(half + transposed(half))

    def proper(self) -> Bools:
        """As `estimate.proper`."""
        sources = self.implied.sources.copy()
        variances = np.einsum("nii->ni", sources)
        variances += np.where(variances == 0, 1e-200, 1e-8 * variances)
        return np.array([not lapack.dpotrf(matrix, lower=1)[1] for matrix in sources], dtype=bool)


class _States:
    """All the groups at a stack of θ."""

    def __init__(self, points: Sequence[_Points], shares: Floats, size: int, basis: Floats | None) -> None:
        self.points, self.shares, self.basis = points, shares, basis
        self.deviances = np.column_stack([point.deviance for point in points])
        self.value = (self.deviances * shares).sum(axis=1) / 2
        self.gradient = np.zeros((len(shares), size))
        for point, share in zip(points, shares.T, strict=True):
            self.gradient[:, point.model.parameters] += share[:, None] * point.gradient

    def steps(self, chosen: Ints, *, newton: bool) -> tuple[Floats, Floats]:
        """The steps of some of the stack, and their squared lengths: NaN where the matrix is of no use."""
        gradient, basis = self.gradient[chosen], self.basis
        matrix = np.zeros((*gradient.shape, gradient.shape[1]))
        for point, share in zip(self.points, self.shares[chosen].T, strict=True):
            matrix[_block(point.model)] += share[:, None, None] * point.matrix(chosen, newton=newton)
        if basis is not None:
            matrix, gradient = basis.T @ matrix @ basis, gradient @ basis
        move, determinant = _solve_each(matrix, -gradient)
        lengths = np.where(np.isnan(determinant), np.nan, -(gradient * move).sum(axis=1))
        return move if basis is None else move @ basis.T, lengths


def _block(model: GroupModel) -> tuple[slice, Ints | slice, Ints | slice]:
    """A group's place in a stack of matrices over θ: by slices if possible, which are far quicker."""
    place = model.parameters
    if len(place) and (np.diff(place) == 1).all():
        run = slice(place[0], place[-1] + 1)
        return slice(None), run, run
    return slice(None), place[:, None], place


class _Search:
    def __init__(
        self,
        shapes: Sequence[GroupDerivatives],
        moments: Sequence[Moments],
        shares: Floats,
        start: Floats,
        basis: Floats | None,
    ) -> None:
        self.shapes, self.moments, self.shares, self.basis = shapes, moments, shares, basis
        self.theta = np.tile(start, (len(shares), 1))
        self.cells = [
            shape.model.with_sample(own.mean, own.cov).values(self.theta)
            for shape, own in zip(shapes, moments, strict=True)
        ]

    def _at(self, chosen: Ints) -> _States:
        theta, points = self.theta[chosen], []
        for shape, cells, moments in zip(self.shapes, self.cells, self.moments, strict=True):
            values, free = cells[chosen], shape.model.free
            values[:, free] = theta[:, shape.model.parameter[free]]
            points.append(_Points(shape, values, moments[chosen]))
        return _States(points, self.shares[chosen], theta.shape[1], self.basis)

    def run(self, limit: int) -> tuple[Floats, Floats, Floats, Bools, Bools]:
        """The fields of `Solutions`."""
        everyone = np.arange(len(self.theta))
        self._descend(everyone, min(limit, _ROUNDS))
        states = self._at(everyone)
        saturated = [_log_determinants(own.cov) + own.cov.shape[-1] for own in self.moments]
        values = states.deviances - np.column_stack(saturated)
        settled = (states.steps(everyone, newton=False)[1] < TOLERANCE) & np.isfinite(values).all(axis=1)
        cells = np.hstack([point.implied.values for point in states.points])
        return self.theta, cells, values, settled, np.all([point.proper() for point in states.points], axis=0)

    def _descend(self, active: Ints, rounds: int) -> None:
        best, lengths = np.full(len(active), np.inf), np.full(len(active), np.inf)
        moves = np.zeros_like(self.theta)
        for _ in range(rounds):
            if not len(active):
                return
            states = self._at(active)
            gained = states.value <= best[active] + 1e-11
            back = active[~gained]
            moves[back] /= 2
            self.theta[back] -= moves[back]
            near = np.flatnonzero(gained & (lengths[active] < _FAR))
            scored = gained.copy()
            if len(near):
                moves[active[near]], lengths[active[near]] = states.steps(near, newton=True)
                scored[near] = np.isnan(lengths[active[near]])
            if scored.any():
                rest = np.flatnonzero(scored)
                moves[active[rest]], lengths[active[rest]] = states.steps(rest, newton=False)
            ahead = active[gained]
            best[ahead] = states.value[gained]
            self.theta[ahead] += moves[ahead]
            enough = np.where(scored, TOLERANCE, _LAST_STEP)
            active = active[np.isfinite(best[active]) & (lengths[active] > enough)]
