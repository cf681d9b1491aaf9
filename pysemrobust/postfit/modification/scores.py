"""Score statistics for directions that a fitted model holds fixed.

With g the gradient and E the information, a direction c is first cleared of what the free parameters θ can
do: c − a'θ, for a = E_θθ⁻¹E_θc. The plain statistic is the square of g along it, over E along it. The robust
one has the sandwich's middle B in place of E, and is a chi-square under any distribution, weight and design:
the generalised score test of Satorra (1989) and Boos (1992).
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pysemrobust.core.arrays import Floats, Ints, blocks, outer
from pysemrobust.core.blocks import dense
from pysemrobust.errors import EstimationError
from pysemrobust.estimation.losses.geometry import Geometry, NormalGeometry
from pysemrobust.estimation.losses.weights import DenseWeight, InformationWeight, NormalWeight
from pysemrobust.fitted import FittedModel
from pysemrobust.inference.asymptotics import Asymptotics
from pysemrobust.inference.linearisation import Linearisation
from pysemrobust.model.implied import Tangent
from pysemrobust.model.structure import Cells
from pysemrobust.sample.contributions import Cases
from pysemrobust.sample.information import PatternInformation
from pysemrobust.sample.moments.incomplete import IncompleteMoments
from pysemrobust.sample.moments.levels import TwoLevelMoments

#: A direction is not identified if less than this share of its information is left once it is cleared.
ROUNDING = 1e-11
#: The numbers that one block of candidates may hold, as a multiple of a block of rows.
_ROOM = 20


def is_robust(asymptotics: Asymptotics) -> bool:
    """Whether the fit does not rely on its minimum being a chi-square, and there is a Γ to do without it."""
    plan = asymptotics.plan
    wanted = plan.middle or plan.scaled_test or plan.bootstrap or not plan.efficient
    return bool(wanted) and asymptotics.observed.has_gamma


def plain_linear(fitted: FittedModel) -> Linearisation:
    """The expected information. As in lavaan, it counts N even where the fit function counts N − 1."""
    asymptotics = fitted.asymptotics
    counts = asymptotics.counts if asymptotics.plan.conventions.one_less else asymptotics.observed.sizes
    if asymptotics.plan.h1_information == "unstructured":
        weights = list(asymptotics.saturated_weights)
        for g, group in enumerate(asymptotics.observed.groups):
            if isinstance(group, IncompleteMoments):
                weights[g] = InformationWeight(
                    PatternInformation(group.completion, group.kept, observed=False)
                )
            elif isinstance(group, TwoLevelMoments):
                weights[g] = DenseWeight(group.saturated.density.information(observed=False))
        return asymptotics.under(weights, counts)
    if np.array_equal(counts, asymptotics.counts):
        return asymptotics.expected
    return asymptotics.linear(asymptotics.expected.geometries, counts)


def robust_linear(asymptotics: Asymptotics) -> Linearisation:
    """The model under the weight that goes with Γ. Scores need their observed information."""
    if asymptotics.plan.by_scores:
        return asymptotics.under(asymptotics.saturated_weights)
    if np.array_equal(asymptotics.fit_counts, asymptotics.counts):
        return asymptotics.expected
    return asymptotics.linear(asymptotics.expected.geometries, asymptotics.fit_counts)


def inverse_of(linear: Linearisation) -> Floats:
    if linear.inverse is None:
        raise EstimationError("The information matrix is singular, so there are no score tests.")
    return dense(linear.inverse)


def cell_variances(
    asymptotics: Asymptotics, linear: Linearisation, group: int, cells: Cells, *, robust: bool
) -> Floats:
    """E, or B if `robust`, along each cleared cell of a group; NaN where freeing it is not identified.

    The cells are taken in blocks, and no matrix of cells by cells is formed.
    """
    point, model, own = asymptotics.points[group], linear.structure.groups[group], linear.geometries[group]
    width = linear.structure.size + (0 if isinstance(own, NormalGeometry) else len(own.jacobian))
    fixed = point.target.fixed if asymptotics.plan.weight == "ml" and not robust else np.empty(0, np.intp)
    if asymptotics.plan.two_level:  # here lavaan counts the covariates' information too
        fixed = fixed[:0]
    variances = np.empty(len(cells))
    for block in blocks(len(cells), width // _ROOM):
        added = point.under(own.weight, cells[np.arange(block.start, block.stop)])
        alone, cross = _information(own, added, fixed)
        alone, cross = alone * linear.counts[group], model.fold(cross) * linear.counts[group]
        shares = inverse_of(linear)[:, model.parameters] @ cross
        left = alone - 2 * _dots(shares[model.parameters], cross) + _dots(shares, linear.information @ shares)
        least = ROUNDING * (alone + linear.information.diagonal() @ shares**2)
        found = _middle(asymptotics, linear, group, added, shares) if robust else left
        variances[block] = np.where((left > least) & (found > ROUNDING * left), found, np.nan)
    return variances


def _dots(left: Floats, right: Floats) -> Floats:
    dots: Floats = np.einsum("ij,ij->j", left, right)
    return dots


def _information(own: Geometry, added: Geometry, fixed: Ints) -> tuple[Floats, Floats]:
    """Each added cell's own information, and that with the free cells: (free, added).

    As in lavaan's ML, the moments of `fixed` covariates carry none. That matters only for a path to one.
    """
    weight, free, new = own.weight, own.slope, added.slope
    if (
        not (isinstance(weight, NormalWeight) and isinstance(free, Tangent) and isinstance(new, Tangent))
        or free.dyads.chain is not None
    ):
        jacobian = added.jacobian * ~own.space.among(fixed)[:, None] if len(fixed) else added.jacobian
        if isinstance(new, Tangent) and (chain := new.dyads.chain) is not None:
            # The effects of a weight cancel, but for rounding, if its composite is related to nothing.
            terms = replace(new, dyads=replace(new.dyads, chain=None)).jacobian(added.space)
            least = ROUNDING * np.abs(terms) @ np.abs(chain)
            jacobian = jacobian * (np.abs(added.jacobian) > least).any(axis=0)
        return _dots(jacobian, weight.weigh(jacobian)), own.weighted.T @ jacobian
    u, v, c = new.dyads.u, new.dyads.v, new.dyads.c

    def alone(left: Floats, right: Floats) -> Floats:
        gram = left.T @ weight.matrix @ right
        found: Floats = (gram[u, u] * gram[v, v] + gram[u, v] * gram[v, u]) * c**2
        return found

    def cross(basis: Floats) -> Floats:
        gram = free.basis.T @ weight.matrix @ basis
        first, second = gram[free.dyads.u], gram[free.dyads.v]
        found: Floats = (first[:, u] * second[:, v] + first[:, v] * second[:, u]) * outer(free.dyads.c, c)
        return found

    whole = new.basis
    if not len(fixed):
        return alone(whole, whole), cross(whole)
    held = whole * np.isin(np.arange(len(whole)), [*fixed, own.space.variables])[:, None]
    return alone(whole, whole) - 2 * alone(whole, held) + alone(held, held), cross(whole) - cross(held)


def _middle(
    asymptotics: Asymptotics, linear: Linearisation, group: int, added: Geometry, shares: Floats
) -> Floats:
    """B_cc − 2a'B_θc + a'B_θθ a, in one pass over the groups that are correlated with this one."""
    gamma = asymptotics.observed.gamma if asymptotics.gamma.corrected else asymptotics.gamma
    part: Sequence[int] = next(part for part in gamma.parts if group in part)
    place, columns = linear.columns(part)
    size, count = len(place), shares.shape[1]
    columns[part.index(group)] = np.append(columns[part.index(group)], size + np.arange(count))

    def scores(g: int, cases: Cases) -> Floats:
        free = linear.scores(part[g], cases)
        return (
            np.vstack([free, added.scores(cases) * linear.counts[group] ** 0.5]) if part[g] == group else free
        )

    alone, cross = np.zeros(count), np.zeros((size, count))
    for totals in gamma.of(part).totals(scores, columns, size + count):
        alone += _dots(totals[size:].T, totals[size:].T)
        cross += totals[:size] @ totals[size:].T
    return alone - 2 * _dots(shares[place], cross) + _dots(shares, linear.middle(gamma) @ shares)
