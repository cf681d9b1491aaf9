"""The covariance matrix of the estimates, and of functions of them."""

from collections.abc import Sequence

import numpy as np

from pysemrobust.core.arrays import Floats
from pysemrobust.inference.asymptotics import Analysis
from pysemrobust.sample.observed import Target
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


def sandwich(analysis: Analysis, bread: Floats | None, middle: Floats) -> Floats:
    if bread is None:
        return np.full_like(middle, np.nan)
    return (
        analysis.structure.arrow.sandwich(bread, middle) if analysis.basis is None else bread @ middle @ bread
    )


def normal_theory(analysis: Analysis) -> Floats:
    """The covariance under normality and independence, from the expected information."""
    linear, plan = analysis.expected, analysis.plan
    if linear.inverse is not None and (
        plan.weight == "ml" or (plan.weight == "gls" and plan.mimic != "lisrel")
    ):
        return linear.inverse
    return sandwich(analysis, linear.inverse, linear.normal_middle(analysis.normal_gammas))


def distribution_free(analysis: Analysis) -> Floats:
    """The sandwich under the design: on the likelihood's scores if the plan uses those, else on Γ."""
    if analysis.plan.middle == "scores" or analysis.plan.fiml:
        bread = analysis.score_bread
        return sandwich(analysis, bread, analysis.score_middle())
    if analysis.plan.middle != "moments":
        return sandwich(analysis, analysis.expected.inverse, analysis.expected.middle(analysis.gamma))
    middle = analysis.chosen.middle(analysis.mplus_gamma(1))
    if analysis.plan.mimic == "mplus" and analysis.plan.weight == "ml" and analysis.structure.groups[0].means:
        middle = middle - analysis.chosen.normal_middle(
            [_means_excess(each) for each in analysis.observed.targets]
        )
    return sandwich(analysis, analysis.bread, middle)


def _means_excess(target: Target) -> tuple[Floats, Floats]:
    """As Υ and Ξ, what N/(N − 1) adds to the means' block of Γ, which Mplus leaves as it is under ML."""
    whole, fixed = target.space.normal_gamma(target.group.mean, target.biased_cov, target.fixed)
    excess = (whole - fixed)[:-1, :-1] / (target.group.count - 1)
    return bordered(excess, 0.0, 1.0), bordered(excess, 0.0, 0.0)


def planned(analysis: Analysis) -> Floats:
    """The matrix that the plan asks for."""
    plan, size = analysis.plan, analysis.structure.size
    if plan.se == "none" or analysis.bread is None:
        return np.full((size, size), np.nan)
    if plan.middle == "normal":
        return sandwich(analysis, analysis.bread, analysis.chosen.normal_middle(analysis.normal_gammas))
    return distribution_free(analysis) if plan.middle else analysis.bread
