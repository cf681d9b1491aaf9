"""The scaled likelihood ratio that complete, continuous data would have given.

The robust RMSEA and CFI of incomplete data (Zhang and Savalei, 2023) and of ordinal data (Savalei, 2021) are
made of it, so that they estimate what the usual ones do. Its factor is tr(V (I − ΔA) Γ (I − ΔA)')/df, with V
the normal-theory weight and A the fit's own projection.
"""

from dataclasses import replace

import numpy as np

from pysemrobust.core.arrays import Floats, invert_definite
from pysemrobust.estimation.losses.base import GroupState
from pysemrobust.estimation.losses.squares import OrdinalState
from pysemrobust.estimation.losses.weights import (
    BlockWeight,
    DenseWeight,
    DiagonalWeight,
    NormalWeight,
    Weight,
)
from pysemrobust.inference.asymptotics import Asymptotics
from pysemrobust.inference.linearisation import weighted_trace
from pysemrobust.inference.tests import FitTest, chi_square
from pysemrobust.sample.observed import SampleMoments


def complete_data_test(asymptotics: Asymptotics) -> FitTest:
    df, plan, observed = asymptotics.df, asymptotics.plan, asymptotics.observed
    if not df:
        return FitTest(asymptotics.minimum, 0)
    found = [each for point in asymptotics.points if (each := _discrepancy(point)) is not None]
    if not plan.fiml:
        own, gamma = asymptotics.expected, asymptotics.gamma
    else:
        if plan.information != "observed":
            observed = SampleMoments(
                [replace(each, information="observed") for each in observed.targets], observed.design
            )
        own = asymptotics.under([DenseWeight(target.saturated_information) for target in observed.targets])
        gamma = observed.gamma if plan.scaled_test else observed.information_gamma
    patterns = [target.group.patterns for target in observed.targets]
    covered = all(each is None or each.coverage.all() for each in patterns)
    if len(found) < len(asymptotics.points) or own.inverse is None or not covered:
        return FitTest(np.nan, df)
    weights = [weight for _, weight in found]
    normal, middle, crossed = asymptotics.under(weights), np.zeros_like(own.inverse), 0.0
    for part in gamma.parts:
        place, _ = own.columns(part)
        weighted, square = own.stacked(part, weighted=True), (place[:, None], place)
        spread = gamma.matrix(part, "The robust RMSEA", "Use fewer variables.") @ weighted
        middle[square] += weighted.T @ spread
        crossed += float(np.vdot(own.inverse[square], normal.stacked(part, weighted=True).T @ spread))
    fitted = float(np.vdot(normal.information, own.inverse @ middle @ own.inverse))
    trace = weighted_trace(weights, gamma) - 2 * crossed + fitted
    stat = float(observed.sizes @ [value for value, _ in found])
    return chi_square(stat * df / trace, df, trace / df) if trace > 0 else FitTest(np.nan, df)


def _discrepancy(point: GroupState) -> tuple[float, Weight] | None:
    """F_ML between the saturated and the fitted moments, and V; None if either is not positive definite."""
    group = point.target.group
    observed: Floats = group.cov if group.latent is None else group.latent.cov
    fitted = point.latent.cov if isinstance(point, OrdinalState) else point.implied.cov
    saturated, inverted = invert_definite(observed), invert_definite(fitted)
    if saturated is None or inverted is None:
        return None
    value = inverted[1] - saturated[1] + float(np.vdot(observed, inverted[0])) - len(observed)
    if isinstance(point, OrdinalState):
        matrix = point.latent.normal_weight(inverted[0])
        split = len(point.vector) - len(matrix)
        return value, BlockWeight(DiagonalWeight(np.zeros(split)), DenseWeight(matrix), split)
    shift = group.mean - point.implied.mean
    value, space = value + float(shift @ inverted[0] @ shift), point.target.space
    weight = NormalWeight.at(space, group.mean, saturated[0])
    if len(group.covariates) == len(point.target.fixed):
        return value, weight
    # As in lavaan, the covariates' own moments get no weight even where they are not fixed.
    counted = 1.0 * ~space.among(group.covariates)
    return value, DenseWeight(space.dense_weight(weight.matrix) * np.outer(counted, counted))
