"""The losses that a plan asks for: which moments, under which weight."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pysemrobust.core.arrays import Bools, Floats, generalized_inverse
from pysemrobust.core.limits import require_matrix
from pysemrobust.estimation.losses.base import Loss, precision_of
from pysemrobust.estimation.losses.incomplete import IncompleteLikelihood
from pysemrobust.estimation.losses.level_squares import for_levels
from pysemrobust.estimation.losses.levels import TwoLevelLikelihood
from pysemrobust.estimation.losses.likelihood import Likelihood
from pysemrobust.estimation.losses.squares import LeastSquares
from pysemrobust.estimation.losses.weights import (
    BlockWeight,
    DenseWeight,
    DiagonalWeight,
    NormalWeight,
    Weight,
)
from pysemrobust.model.structure import Structure
from pysemrobust.options.fit_tests import second_order
from pysemrobust.options.plan import Plan
from pysemrobust.sample.gamma import Gamma
from pysemrobust.sample.group import GroupMoments
from pysemrobust.sample.moments.incomplete import IncompleteMoments
from pysemrobust.sample.moments.levels import TwoLevelMoments
from pysemrobust.sample.observed import SampleMoments
from pysemrobust.sample.space import Space

#: The likelihood of each kind of moments that has one of its own.
_LIKELIHOODS: dict[type[GroupMoments], type[Likelihood]] = {
    IncompleteMoments: IncompleteLikelihood,
    TwoLevelMoments: TwoLevelLikelihood,
}


def require_memory(plan: Plan, sample: SampleMoments, structure: Structure) -> None:
    """Refuse, before any work, what will need a matrix that is too large."""
    for group, model in zip(sample.groups, structure.groups, strict=True):
        _require_memory(plan, len(group.vector), len(model.free))
    if plan.ordinal and plan.scaled_test and second_order(plan.scaled_test):
        sample.gamma.require_second_order("The robust fit of ordinal data", "estimator='WLSM' needs none.")


def _require_memory(plan: Plan, moments: int, parameters: int) -> None:
    if plan.correlation:
        require_matrix(moments, moments, "A correlation structure", "ML of covariances needs no such matrix.")
    if plan.weight == "wls" or plan.dls_share < 1:
        mend = f"estimator={'WLSM' if plan.ordinal else 'MLM'!r} needs no such matrix."
        require_matrix(moments, moments, plan.weight.upper(), mend)
    if plan.fiml and plan.information == "first.order":
        require_matrix(moments, moments, "FIML with first-order information", "estimator='MLR' needs none.")
    if {"browne.residual.adf", "lisrel.c2.nnt"} & set(plan.tests):
        require_matrix(
            moments, moments, "The distribution-free residual test", "test='satorra.bentler' needs none."
        )
    if plan.weight not in ("ml", "gls"):
        require_matrix(moments, parameters, plan.weight.upper(), "estimator='MLM' needs no such matrix.")


def reweighted(plan: Plan, observed: SampleMoments) -> bool:
    """Whether the weight depends on the fitted Σ, as some of the LISREL note's (42) to (46) and (20) do."""
    if not plan.conventions.fitted_gamma or plan.weight in ("ml", "gls"):
        return False
    central_means = observed.groups[0].space.means and not plan.augmented
    return central_means or (plan.weight == "dwls" and plan.normal_diagonal)


def opening_losses(plan: Plan, observed: SampleMoments) -> tuple[Loss, ...]:
    """The losses of the first search. DLS with a weight at the fitted moments goes on from ML's solution."""
    if plan.dls_fitted:
        return tuple(Likelihood(target) for target in observed.groups)
    return build_losses(plan, observed)


def build_losses(
    plan: Plan, observed: SampleMoments, fitted: Sequence[tuple[Floats, Floats]] | None = None
) -> tuple[Loss, ...]:
    """Each group's loss. `fitted` holds the means and covariances for a weight that takes them."""
    if plan.weight == "ml":
        return tuple(_LIKELIHOODS.get(type(target), Likelihood)(target) for target in observed.groups)
    moments = fitted or [(target.mean, target.cov) for target in observed.groups]
    return tuple(for_levels(_least_squares(plan, observed, g, *at)) for g, at in enumerate(moments))


def _least_squares(plan: Plan, observed: SampleMoments, g: int, mean: Floats, cov: Floats) -> LeastSquares:
    target = observed.groups[g]
    space, kept = target.space, target.kept
    rank = int(kept.sum())
    if plan.weight == "gls" or (plan.weight == "dls" and plan.dls_share == 1):
        return LeastSquares(target, normal_weight(target, mean, cov), rank)
    if plan.weight == "dls":
        mixed = (1 - plan.dls_share) * _gamma(plan, observed).matrix([g])
        return LeastSquares(target, *_inverse(mixed + plan.dls_share * target.normal_gamma(mean, cov), kept))
    if (given := target.own_weight) is not None:
        if plan.weight == "dwls":
            diagonal = given.diagonal() * kept
            return LeastSquares(target, DiagonalWeight(diagonal), int(np.count_nonzero(diagonal)))
        return LeastSquares(target, DenseWeight(given), generalized_inverse(given[np.ix_(kept, kept)])[1])
    conventions = plan.conventions
    split = space.variables if conventions.independent_means and space.means and not plan.augmented else 0
    weight: Weight
    if plan.weight == "wls":
        weight, rank = _inverse(_gamma(plan, observed).matrix([g])[split:, split:], kept[split:])
        rank += int(kept[:split].sum())
    elif plan.weight == "uls":
        weight = DiagonalWeight(
            (2 * space.halves if conventions.doubled_covariances else np.ones(len(kept)))[split:]
        )
    else:
        normal: Floats = np.zeros(len(kept))
        if not plan.ordinal:
            normal = normal_variances(space, space.normal_gamma(mean, cov, target.fixed))
        variances = normal if plan.normal_diagonal else _gamma(plan, observed).diagonal(g)
        varies = kept & (variances > 1e-12 * normal)
        weight = DiagonalWeight((varies / np.where(varies, variances, 1.0))[split:])
        rank = int(varies.sum())
    if split:
        weight = BlockWeight(DenseWeight(precision_of(cov)), weight, split)
    return LeastSquares(target, weight, rank)


def normal_weight(target: GroupMoments, mean: Floats, cov: Floats) -> Weight:
    """The inverse of the normal-theory Γ at these moments."""
    precision = precision_of(cov)
    if len(target.units):
        return _inverse(target.normal_gamma(mean, cov), target.kept)[0]
    return NormalWeight.at(target.space, mean, precision)


def _inverse(gamma: Floats, kept: Bools) -> tuple[DenseWeight, int]:
    """The weight that inverts the block of the `kept` moments, and its rank."""
    matrix, chosen = np.zeros(gamma.shape), np.ix_(kept, kept)
    matrix[chosen], rank = generalized_inverse(gamma[chosen])
    return DenseWeight(matrix), rank


def _gamma(plan: Plan, observed: SampleMoments) -> Gamma:
    return observed.unbiased_gamma if plan.gamma_unbiased else observed.gamma


def normal_variances(space: Space, pair: tuple[Floats, Floats]) -> Floats:
    """The diagonal of the normal-theory Γ, given as Υ and Ξ."""
    row, column = space.index
    whole, fixed = (matrix[row, row] * matrix[column, column] + matrix[row, column] ** 2 for matrix in pair)
    variances: Floats = whole - fixed
    return variances


def about_zero(target: GroupMoments) -> GroupMoments:
    """The target with any augmented moments taken about zero, as users know them."""
    origin = target.space.origin
    return target if origin is None else replace(target, space=replace(target.space, origin=0 * origin))
