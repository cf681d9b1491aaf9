"""Browne's distribution-free residual test where Γ is singular, or joins the groups."""

from collections.abc import Sequence

import numpy as np

from pysemrobust.core.arrays import invert_regular
from pysemrobust.core.factors import restricted_inverse
from pysemrobust.errors import EstimationError
from pysemrobust.estimation.losses.weights import DiagonalWeight
from pysemrobust.inference.asymptotics import Asymptotics
from pysemrobust.sample.gamma import Gamma


def whole_residual_test(asymptotics: Asymptotics, gamma: Gamma, job: Sequence[str]) -> float:
    """Γ + JMJ' has the same Δc'ΓΔc for any M, and is regular exactly if that is. So Δc is not needed."""
    groups = list(range(len(asymptotics.points)))
    kept = np.concatenate([target.kept for target in asymptotics.observed.groups])
    matrix = gamma.matrix(groups, *job)[np.ix_(kept, kept)]
    sizes = [gamma.diagonal(g) for g in groups]
    linear = asymptotics.for_residuals([DiagonalWeight(1 / np.where(s > 0, s, np.inf)) for s in sizes])
    jacobian = linear.stacked(groups, weighted=False)[kept]
    if len(groups) == 1:
        jacobian = jacobian[:, linear.columns(groups)[0].argsort()]
    weight = (
        None if linear.inverse is None else invert_regular(matrix + jacobian @ linear.inverse @ jacobian.T)
    )
    inverse = (
        None if weight is None else restricted_inverse(jacobian.T @ weight @ jacobian, asymptotics.wide_basis)
    )
    if weight is None or inverse is None:
        raise EstimationError("The covariance matrix of the residuals is singular: there are too few units.")
    roots = np.sqrt(asymptotics.test_counts)
    residual = np.concatenate(
        [root * point.residual for root, point in zip(roots, asymptotics.points, strict=True)]
    )
    pull = jacobian.T @ weight @ residual[kept]
    return float(residual[kept] @ weight @ residual[kept] - pull @ (inverse @ pull))
