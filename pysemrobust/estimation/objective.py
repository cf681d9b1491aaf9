"""The groups' losses as one function of θ."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pysemrobust.core.arrays import Bools, Floats, unit_scale
from pysemrobust.core.blocks import Matrix
from pysemrobust.core.factors import restricted_inverse
from pysemrobust.core.memo import cached_property, remembered
from pysemrobust.estimation.losses.base import GroupDerivatives, GroupState, Loss
from pysemrobust.model.structure import Structure


class Objective:
    """Σ share_g F_g / 2. Fixed covariates take their moments from the losses' samples."""

    def __init__(self, structure: Structure, losses: Sequence[Loss], counts: Floats) -> None:
        samples = [loss.target for loss in losses]
        groups = [m.with_sample(s.mean, s.cov) for m, s in zip(structure.groups, samples, strict=True)]
        self.structure = (
            structure if tuple(groups) == structure.groups else replace(structure, groups=tuple(groups))
        )
        self.shapes = _shapes(self.structure)
        self.losses, self.shares = tuple(losses), counts / counts.sum()

    def at(self, theta: Floats) -> "State | None":
        """The state at θ, or None outside the domain."""
        points = []
        for loss, shape in zip(self.losses, self.shapes, strict=True):
            point = loss.at(shape, shape.model.values(theta))
            if point is None or not math.isfinite(point.value):
                return None
            points.append(point)
        return State(self, theta, points)

    @cached_property
    def moments(self) -> int:
        """The number of moments that give a degree of freedom."""
        held = sum(len(model.composites.held) for model in self.structure.groups if model.composites)
        return sum(loss.rank for loss in self.losses) - held

    @cached_property
    def unit(self) -> float:
        """What F would grow by if its least weighted variance were off by its own size.

        Only ULS has units.
        """
        return min(loss.unit for loss in self.losses)

    @cached_property
    def rounding(self) -> float:
        """About how much rounding alone can change the value, beyond its own last digits."""
        return max(loss.rounding for loss in self.losses)


@remembered
def _shapes(structure: Structure) -> tuple[GroupDerivatives, ...]:
    return tuple(GroupDerivatives(model) for model in structure.groups)


class State:
    """The objective at one θ, with its derivatives."""

    def __init__(self, objective: Objective, theta: Floats, points: Sequence[GroupState]) -> None:
        self.objective, self.theta, self.points = objective, theta, tuple(points)
        self.values = np.array([point.value for point in points])
        self.value = float(self.values @ objective.shares) / 2

    @cached_property
    def gradient(self) -> Floats:
        gradients = [point.gradient_by(None) for point in self.points]
        return self.objective.structure.sum_vectors(gradients, self.objective.shares)

    @cached_property
    def scoring(self) -> Matrix:
        matrices = [point.scoring for point in self.points]
        return self.objective.structure.sum_matrices(matrices, self.objective.shares)

    @cached_property
    def scoring_inverse(self) -> "Matrix | None":
        return restricted_inverse(self.scoring)

    @cached_property
    def hessians(self) -> list[Floats]:
        """Each group's, by its free cells."""
        return [_hessian(*pair) for pair in zip(self.objective.losses, self.points, strict=True)]

    @cached_property
    def hessian(self) -> Matrix:
        return self.objective.structure.sum_matrices(self.hessians, self.objective.shares)


def _hessian(loss: Loss, point: GroupState) -> Floats:
    """The closed form, where there is one. It lacks the bending of a composite's loadings."""
    model, exact = point.shape.model, point.hessian()
    if exact is None:
        return _by_differences(loss, point, point.scoring, np.ones(len(model.free), dtype=bool))
    if model.composites:
        return _by_differences(loss, point, exact, model.shape_composites(model.free_cells))
    return exact


def _by_differences(loss: Loss, point: GroupState, known: Floats, wanted: Bools) -> Floats:
    """A Hessian whose `wanted` rows and columns are central differences of the exact gradient."""
    hessian, steps = known.copy(), 1e-5 * unit_scale(point.scoring)
    for j in np.flatnonzero(wanted).tolist():
        move = steps[j] * (np.arange(len(point.values)) == point.shape.model.free[j])
        up, down = (loss.at(point.shape, point.values + sign * move) for sign in (1, -1))
        if up is not None and down is not None:
            hessian[j] = (up.gradient_by(None) - down.gradient_by(None)) / (2 * steps[j])
    hessian[np.ix_(~wanted, wanted)] = hessian[np.ix_(wanted, ~wanted)].T
    return (hessian + hessian.T) / 2
