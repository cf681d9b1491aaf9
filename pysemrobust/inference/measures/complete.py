"""The scaled likelihood ratio that complete, continuous data would have given.

The robust RMSEA and CFI of incomplete data (Zhang and Savalei, 2023) and of ordinal data (Savalei, 2021) are
made of it, so that they estimate what the usual ones do. Its factor is tr(V (I − ΔA) Γ (I − ΔA)')/df, with V
the normal-theory weight and A the fit's own projection.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pysemrobust.core.arrays import Bools, Floats, invert_definite
from pysemrobust.core.blocks import submatrix, trace_product
from pysemrobust.estimation.losses.base import GroupState
from pysemrobust.estimation.losses.latent import latent_normal_weight
from pysemrobust.estimation.losses.squares import OrdinalState
from pysemrobust.estimation.losses.weights import InformationWeight, MaskedWeight, NormalWeight, Weight
from pysemrobust.inference.asymptotics import Asymptotics
from pysemrobust.inference.fit_tests.statistics import FitTest, chi_square
from pysemrobust.inference.linearisation import Linearisation, weighted_trace
from pysemrobust.sample.contributions import Cases, Vectors
from pysemrobust.sample.gamma import Gamma
from pysemrobust.sample.group import GroupMoments
from pysemrobust.sample.information import FEW_MOMENTS, PatternInformation
from pysemrobust.sample.moments.incomplete import IncompleteMoments
from pysemrobust.sample.observed import SampleMoments


def complete_data_test(asymptotics: Asymptotics, gamma: Gamma | None = None) -> FitTest:
    """`gamma` stands in for that of ordinal data."""
    df, sample = asymptotics.df, asymptotics.observed
    if not df:
        return FitTest(asymptotics.minimum, 0)
    found = [each for point in asymptotics.points if (each := _discrepancy(point)) is not None]
    if len(found) < len(asymptotics.points) or not all(group.coverage.all() for group in sample.groups):
        return FitTest(np.nan, df)
    normal = asymptotics.under([weight for _, weight in found])
    if asymptotics.plan.fiml:
        trace = _incomplete_trace(asymptotics, normal)
    else:
        trace = _trace(asymptotics.expected, normal, gamma or asymptotics.gamma)
    stat = float(sample.sizes @ [value for value, _ in found])
    return chi_square(stat * df / trace, df, trace / df) if trace > 0 else FitTest(np.nan, df)


def _incomplete_trace(asymptotics: Asymptotics, normal: Linearisation) -> float:
    """Under the observed information, whose inverse is Γ unless the test is scaled."""
    sample = asymptotics.observed
    groups = [group for group in sample.groups if isinstance(group, IncompleteMoments)]
    if asymptotics.plan.information != "observed":
        groups = [replace(group, information="observed") for group in groups]
        sample = SampleMoments(tuple(groups), sample.design)
    own = asymptotics.under([InformationWeight(group.saturated_information) for group in groups])
    if asymptotics.plan.scaled_test:
        return _trace(own, normal, sample.gamma)
    if own.inverse is None:
        return np.nan
    whole = 0.0
    for group, geometry in zip(groups, normal.geometries, strict=True):
        information = group.saturated_information
        if isinstance(information, PatternInformation) and not information.small:
            whole += information.inverse_trace(_counted(group))
        else:
            whole += geometry.weight.trace(information.inverse)
    return whole - trace_product(own.inverse, normal.information)


def _trace(own: Linearisation, normal: Linearisation, gamma: Gamma) -> float:
    if own.inverse is None:
        return np.nan
    middles, crossed = [], 0.0
    for part in gamma.parts:
        middle, cross = _middles(own, normal, gamma, part)
        middles.append(middle)
        crossed += float(np.vdot(submatrix(own.inverse, own.columns(part)[0]), cross))
    fitted = trace_product(normal.information, own.inverse @ own.summed(gamma, middles) @ own.inverse)
    return weighted_trace([each.weight for each in normal.geometries], gamma) - 2 * crossed + fitted


def _middles(
    own: Linearisation, normal: Linearisation, gamma: Gamma, part: Sequence[int]
) -> tuple[Floats, Floats]:
    """The fit's own scores' cross-products with themselves, and with those under the normal weight."""
    if gamma.is_held(part) or gamma.moments(part) <= FEW_MOMENTS:
        spread = own.spread(gamma, part)
        return own.pull(part, spread), normal.pull(part, spread)
    place, columns = own.columns(part)
    size = len(place)

    def scores(g: int, cases: Cases) -> Floats:
        vectors = Vectors(cases.dense())
        return np.vstack([own.scores(part[g], vectors), normal.scores(part[g], vectors)])

    both = gamma.of(part).cross_product(scores, [np.append(each, size + each) for each in columns], 2 * size)
    return both[:size, :size], both[size:, :size]


def _counted(group: GroupMoments) -> Bools:
    """As in lavaan, the covariates' own moments get no weight even where they are not fixed."""
    return ~group.space.among(group.covariates)


def _discrepancy(point: GroupState) -> tuple[float, Weight] | None:
    """F_ML between the saturated and the fitted moments, and V; None if either is not positive definite."""
    group = point.target
    observed, fitted = group.response_cov, point.response_cov
    saturated, inverted = invert_definite(observed), invert_definite(fitted)
    if saturated is None or inverted is None:
        return None
    value = inverted[1] - saturated[1] + float(np.vdot(observed, inverted[0])) - len(observed)
    if isinstance(point, OrdinalState):
        return value, latent_normal_weight(point.latent.layout, inverted[0], len(point.vector))
    shift = group.mean - point.implied.mean
    value, space = value + float(shift @ inverted[0] @ shift), point.target.space
    weight = NormalWeight.at(space, group.mean, saturated[0])
    if len(group.covariates) == len(point.target.fixed):
        return value, weight
    return value, MaskedWeight(weight, _counted(group))
