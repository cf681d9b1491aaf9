"""The covariance matrix of the estimates: the inverse of the information, or a sandwich."""

import numpy as np

from pysemrobust.core.arrays import Floats
from pysemrobust.core.blocks import Matrix
from pysemrobust.inference.asymptotics import Asymptotics
from pysemrobust.sample.group import GroupMoments
from pysemrobust.sample.space import bordered


def undefined(asymptotics: Asymptotics) -> Matrix:
    """A matrix of NaN."""
    return asymptotics.state.scoring * np.nan


def sandwich(asymptotics: Asymptotics, bread: "Matrix | None", middle: Matrix) -> Matrix:
    return undefined(asymptotics) if bread is None else bread @ middle @ bread


def normal_theory(asymptotics: Asymptotics) -> Matrix:
    """The covariance under normality and independence, from the expected information."""
    linear, plan = asymptotics.expected, asymptotics.plan
    if linear.inverse is not None and (
        plan.weight == "ml" or (plan.weight == "gls" and not plan.conventions.fitted_gamma)
    ):
        return linear.inverse
    return sandwich(asymptotics, linear.inverse, linear.normal_middle(asymptotics.normal_gammas))


def distribution_free(asymptotics: Asymptotics) -> Matrix:
    """The sandwich under the design: on the likelihood's scores if the plan uses those, else on Γ."""
    if asymptotics.plan.middle == "scores" or asymptotics.plan.by_scores:
        bread = asymptotics.score_bread
        return sandwich(asymptotics, bread, asymptotics.score_middle())
    if asymptotics.plan.middle != "moments":
        return sandwich(
            asymptotics, asymptotics.expected.inverse, asymptotics.expected.middle(asymptotics.gamma)
        )
    middle = asymptotics.chosen.middle(asymptotics.rescaled_gamma(1))
    if (
        asymptotics.plan.conventions.rescaled_gamma
        and asymptotics.plan.weight == "ml"
        and asymptotics.structure.groups[0].means
    ):
        middle = middle - asymptotics.chosen.normal_middle(
            [_means_excess(each) for each in asymptotics.observed.groups]
        )
    return sandwich(asymptotics, asymptotics.bread, middle)


def _means_excess(target: GroupMoments) -> tuple[Floats, Floats]:
    """As Υ and Ξ, what N/(N − 1) adds to the means' block of Γ, which Mplus leaves as it is under ML."""
    whole, fixed = target.space.normal_gamma(target.mean, target.biased_cov, target.fixed)
    excess = (whole - fixed)[:-1, :-1] / (target.count - 1)
    return bordered(excess, 0.0, 1.0), bordered(excess, 0.0, 0.0)


def planned(asymptotics: Asymptotics) -> Matrix:
    """The matrix that the plan asks for."""
    plan = asymptotics.plan
    if plan.se == "none" or asymptotics.bread is None:
        return undefined(asymptotics)
    if plan.middle == "normal":
        return sandwich(
            asymptotics, asymptotics.bread, asymptotics.chosen.normal_middle(asymptotics.normal_gammas)
        )
    return distribution_free(asymptotics) if plan.middle else asymptotics.bread
