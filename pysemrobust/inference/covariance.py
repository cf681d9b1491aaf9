"""The covariance matrix of the estimates, and of functions of them."""

from collections.abc import Sequence

import numpy as np

from pysemrobust.core.arrays import Floats
from pysemrobust.inference.asymptotics import Asymptotics
from pysemrobust.sample.observed import GroupMoments
from pysemrobust.sample.space import bordered


class Covariance:
    """One matrix for θ, and the delta method for functions of it. A Jacobian is (functions, θ)."""

    def __init__(self, matrix: Floats) -> None:
        self.matrix = matrix

    def joint(self, jacobian: Floats) -> Floats:
        return jacobian @ self.matrix @ jacobian.T

    def variances(self, jacobian: Floats) -> Floats:
        return quadratic_forms(jacobian, self.matrix)

    def sources(self, jacobian: Floats) -> list[str] | None:
        """Where each function's variance comes from, if that differs from one to the next."""
        return None

    def doubts(self, names: Sequence[str]) -> list[str]:
        """Warnings where the data speak against what the matrix assumes. `names` are those of θ."""
        return []


def quadratic_forms(jacobian: Floats, matrix: Floats) -> Floats:
    """The diagonal of J M J'. What cancels down to rounding, as under a constraint, is zero."""
    forms = ((jacobian @ matrix) * jacobian).sum(axis=1)
    return np.where(forms < 1e-13 * (jacobian**2 @ np.abs(matrix.diagonal())), 0.0, forms)


def sandwich(asymptotics: Asymptotics, bread: Floats | None, middle: Floats) -> Floats:
    if bread is None:
        return np.full_like(middle, np.nan)
    return (
        asymptotics.structure.arrow.sandwich(bread, middle)
        if asymptotics.basis is None
        else bread @ middle @ bread
    )


def normal_theory(asymptotics: Asymptotics) -> Floats:
    """The covariance under normality and independence, from the expected information."""
    linear, plan = asymptotics.expected, asymptotics.plan
    if linear.inverse is not None and (
        plan.weight == "ml" or (plan.weight == "gls" and plan.mimic != "lisrel")
    ):
        return linear.inverse
    return sandwich(asymptotics, linear.inverse, linear.normal_middle(asymptotics.normal_gammas))


def distribution_free(asymptotics: Asymptotics) -> Floats:
    """The sandwich under the design: on the likelihood's scores if the plan uses those, else on Γ."""
    if asymptotics.plan.middle == "scores" or asymptotics.plan.fiml:
        bread = asymptotics.score_bread
        return sandwich(asymptotics, bread, asymptotics.score_middle())
    if asymptotics.plan.middle != "moments":
        return sandwich(
            asymptotics, asymptotics.expected.inverse, asymptotics.expected.middle(asymptotics.gamma)
        )
    middle = asymptotics.chosen.middle(asymptotics.mplus_gamma(1))
    if (
        asymptotics.plan.mimic == "mplus"
        and asymptotics.plan.weight == "ml"
        and asymptotics.structure.groups[0].means
    ):
        middle = middle - asymptotics.chosen.normal_middle(
            [_means_excess(each) for each in asymptotics.observed.targets]
        )
    return sandwich(asymptotics, asymptotics.bread, middle)


def _means_excess(target: GroupMoments) -> tuple[Floats, Floats]:
    """As Υ and Ξ, what N/(N − 1) adds to the means' block of Γ, which Mplus leaves as it is under ML."""
    whole, fixed = target.space.normal_gamma(target.group.mean, target.biased_cov, target.fixed)
    excess = (whole - fixed)[:-1, :-1] / (target.group.count - 1)
    return bordered(excess, 0.0, 1.0), bordered(excess, 0.0, 0.0)


def planned(asymptotics: Asymptotics) -> Floats:
    """The matrix that the plan asks for."""
    plan, size = asymptotics.plan, asymptotics.structure.size
    if plan.se == "none" or asymptotics.bread is None:
        return np.full((size, size), np.nan)
    if plan.middle == "normal":
        return sandwich(
            asymptotics, asymptotics.bread, asymptotics.chosen.normal_middle(asymptotics.normal_gammas)
        )
    return distribution_free(asymptotics) if plan.middle else asymptotics.bread
