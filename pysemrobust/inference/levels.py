"""What a two-level fit measures and warns of in its own way."""

import numpy as np

from pysemrobust.core.arrays import Floats, outer
from pysemrobust.errors import listed
from pysemrobust.estimation.losses.base import GroupState
from pysemrobust.estimation.losses.levels import TwoLevelState
from pysemrobust.inference.asymptotics import Asymptotics
from pysemrobust.sample.group import in_group
from pysemrobust.sample.levels.layout import level_of, plain_name


def level_states(asymptotics: Asymptotics) -> list[TwoLevelState]:
    return [point for point in asymptotics.points if isinstance(point, TwoLevelState)]


def level_measures(asymptotics: Asymptotics) -> dict[str, float]:
    """As in lavaan, `srmr` is the sum of the levels', and `fmin` keeps the saturated model's deviance."""
    points, shares = level_states(asymptotics), asymptotics.state.objective.shares
    within, between = shares @ np.array([_root_mean_squares(point) for point in points])
    return {
        "fmin": float(shares @ [point.deviance for point in points]) / 2,
        "srmr": within + between,
        "srmr_within": within,
        "srmr_between": between,
    }


def _root_mean_squares(point: TwoLevelState) -> list[float]:
    """Of each level's residual correlations, with the diagonal's zeros counted as lavaan counts them."""
    levels, found = point.target.levels, []
    for part, space in zip(levels.parts, levels.spaces, strict=True):
        observed, implied = point.target.cov[part, part], point.implied.cov[part, part]
        residuals = _correlations(observed) - _correlations(implied)
        found.append(float(np.sqrt((space.vector(residuals) ** 2).mean())))
    return found


def _correlations(cov: Floats) -> Floats:
    sd = np.sqrt(cov.diagonal())
    return cov / outer(sd, sd)


def negative_between(point: GroupState) -> list[str]:
    """A warning of negative variances at level 2, which have a cause and a mend of their own."""
    pairs = zip(point.shape.model.names, point.implied.sources.diagonal().tolist(), strict=True)
    negative = {plain_name(name): value for name, value in pairs if value < 0 and level_of(name) == 2}
    if not negative:
        return []
    first, found = next(iter(negative)), [f"{name}~~{name} = {value:.3g}" for name, value in negative.items()]
    return [
        f"A variance at level 2 is negative{in_group(point.target.label)}: {listed(found)}. That is common "
        "where the true one is near zero, as little is left to vary between clusters. If it is within two "
        f"standard errors of zero, fix it with '{first} ~~ 0*{first}' at level 2, or bound it with "
        "lower(0). Otherwise revise the model of level 2."
    ]
