"""What a two-level fit measures and warns of in its own way."""

import numpy as np

from pysemrobust.core.arrays import Floats, outer
from pysemrobust.errors import listed
from pysemrobust.estimation.losses.base import GroupState
from pysemrobust.inference.asymptotics import Asymptotics
from pysemrobust.sample.group import in_group
from pysemrobust.sample.levels.layout import level_of, plain_name
from pysemrobust.sample.moments.levels import ClusterMoments


def level_moments(asymptotics: Asymptotics) -> list[ClusterMoments]:
    return [point.target for point in asymptotics.points if isinstance(point.target, ClusterMoments)]


def level_measures(asymptotics: Asymptotics) -> dict[str, float]:
    """As in lavaan, `srmr` is the sum of the levels', and ML's `fmin` keeps the saturated deviance."""
    points, shares = asymptotics.points, asymptotics.state.objective.shares
    within, between = shares @ np.array(list(map(_root_mean_squares, level_moments(asymptotics), points)))
    found = {"srmr": within + between, "srmr_within": within, "srmr_between": between}
    if likelihoods := asymptotics.likelihoods:
        found["fmin"] = float(shares @ [point.deviance for point in likelihoods]) / 2
    return found


def _root_mean_squares(target: ClusterMoments, point: GroupState) -> list[float]:
    """Of each level's residual correlations, with the diagonal's zeros counted as lavaan counts them."""
    found = []
    for part in target.levels.parts:
        own = np.flatnonzero(target.modelled[part]) + part.start
        observed, implied = (cov[np.ix_(own, own)] for cov in (target.response_cov, point.response_cov))
        residuals = _correlations(observed) - _correlations(implied)
        found.append(float(np.sqrt((residuals[np.triu_indices(len(own))] ** 2).mean())))
    return found


def _correlations(cov: Floats) -> Floats:
    with np.errstate(invalid="ignore", divide="ignore"):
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
