"""Starting values that follow the units and the signs of the data, with intercepts from a linear fit."""

from collections.abc import Collection, Sequence

import numpy as np

from pysemrobust.core.arrays import (
    Floats,
    generalized_inverse,
    indicators,
    outer,
    unit_scale,
)
from pysemrobust.core.blocks import BlockPattern, rescaled
from pysemrobust.core.factors import factorise
from pysemrobust.estimation.composites import starting_weights
from pysemrobust.estimation.guess import Guess
from pysemrobust.model.implied import Implied
from pysemrobust.model.structure import (
    COVARIANCE,
    INTERCEPT,
    PATH,
    THRESHOLD,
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
            guess, last = Guess(model, _rescaled(model, cov), by_marker), cov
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
        numbers = model.free_numbers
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
        theta[model.free_numbers] = values
    return theta
