"""H = ∂θ_wide/∂θ_narrow: how a narrow model lies in a wide one."""

import numpy as np

from pysemrobust.core.arrays import Floats, invert_regular, outer
from pysemrobust.core.blocks import dense
from pysemrobust.errors import EstimationError
from pysemrobust.estimation.estimate import free_directions
from pysemrobust.estimation.losses.base import GroupState
from pysemrobust.inference.asymptotics import Asymptotics
from pysemrobust.model.implied import Tangent
from pysemrobust.postfit.comparison.nesting import moment_order, variable_order


def directions(asymptotics: Asymptotics) -> Floats:
    """A basis of the directions that the equalities leave."""
    basis = free_directions(asymptotics.solution, asymptotics.constraints, active=False)
    return np.eye(asymptotics.structure.size) if basis is None else dense(basis)


def inclusion(narrow: Asymptotics, wide: Asymptotics) -> Floats:
    """H, from the regression of the narrow model's Δ on the wide one's.

    It is unweighted, as in lavaan, unless the variables' units are so unequal that it would lose its digits.
    """
    basis = directions(wide)
    for standardise in (False, True):
        gram = basis.T @ _inner(wide, wide, standardise) @ basis
        inverse = invert_regular(gram)
        if inverse is not None and (standardise or (inverse.diagonal() * gram.diagonal()).max() < 1e8):
            return basis @ inverse @ basis.T @ _inner(wide, narrow, standardise) @ directions(narrow)
    raise EstimationError(
        "The model with more parameters is too nearly unidentified for a scaled difference."
    )


def _inner(left: Asymptotics, right: Asymptotics, standardise: bool) -> Floats:
    """Δ_left'Δ_right over the two θ."""
    total = np.zeros((left.structure.size, right.structure.size))
    for mine, theirs in zip(left.points, right.points, strict=True):
        one, other = mine.shape.model, theirs.shape.model
        inner = _group_inner(mine, theirs, standardise)
        total[one.parameters[:, None], other.parameters] += other.fold(one.fold(inner).T).T
    return total


def _group_inner(mine: GroupState, theirs: GroupState, standardise: bool) -> Floats:
    left, right = mine.slope(), theirs.slope()
    if not (isinstance(left, Tangent) and isinstance(right, Tangent)):
        assert not isinstance(left, Tangent) and not isinstance(right, Tangent)
        right = right[moment_order(theirs, mine)]
        return left.T @ (mine.weight.weigh(right) if standardise else right)
    p, extra = mine.target.space.variables, np.arange(mine.target.space.means, dtype=np.intp)
    units = np.append(mine.target.cov.diagonal() ** (-0.5 * standardise), 1.0 + extra)[:, None]
    bases = left.basis * units, right.basis[np.append(variable_order(theirs, mine), p + extra)] * units
    gram, (one, other) = bases[0].T @ bases[1], (left.dyads, right.dyads)
    first, second = gram[one.u], gram[one.v]
    # The dyads give half the trace, which counts each variance by half.
    variances = [basis[:, d.u] * basis[:, d.v] for basis, d in zip(bases, (one, other), strict=True)]
    inner = first[:, other.u] * second[:, other.v] + first[:, other.v] * second[:, other.u]
    whole: Floats = (inner + 2 * variances[0].T @ variances[1]) * outer(one.c, other.c)
    return one.summed(other.summed(whole).T).T
