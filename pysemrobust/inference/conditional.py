"""Continuous responses given their covariates: `conditional_x=True`.

The likelihood is that of fixed covariates, and so are the estimates. But the moments are the regressions'
intercepts, slopes and residual covariances, which changes Γ and the residuals wherever the model misfits.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pysemrobust.core.arrays import Floats, outer
from pysemrobust.core.limits import require_matrix
from pysemrobust.estimation.losses.base import GroupState
from pysemrobust.sample.contributions import Contributions, Products, RowProducts
from pysemrobust.sample.group import GroupMoments
from pysemrobust.sample.space import bordered


@dataclass(frozen=True, eq=False)
class _AtFittedSlopes(RowProducts):
    """The products of cases that keep their residuals, and lie about the model's regressions."""

    fitted: Floats | None = None

    def block(self, rows: slice) -> Products:
        own = super().block(rows)
        assert own.predicted is not None and self.fitted is not None
        predicted = self.fitted @ own.z
        return Products(self.space, own.z - own.predicted + predicted, predicted, self.centre)


def conditional_contributions(point: GroupState) -> Contributions:
    """The cases' contributions to the regressions' moments, mapped to joint moments at the model's slopes."""
    own = point.target.contributions
    if not isinstance(own, RowProducts) or own.prediction is None:
        return own
    fitted = point.target.prediction(point.implied.mean, point.implied.cov)
    return _AtFittedSlopes(own.space, own.rows, own.weights, own.origin, own.centre, own.prediction, fitted)


def regression_moments(group: GroupMoments, mean: Floats, cov: Floats) -> Floats:
    """A square whose responses' rows hold their residual covariances, slopes and intercept. The rest is 0."""
    rows = np.hstack(group.given_covariates(mean, cov))
    return np.pad(rows, ((0, len(group.fixed) + 1), (0, 0)))


def regression_jacobian(point: GroupState) -> Floats | None:
    """The derivatives of `regression_moments` by the joint moments, at the fitted ones.

    Both are laid out as the joint moments are. A change dS of those makes one of T dS T'.
    """
    space, x, fitted = point.target.space, point.target.fixed, point.implied
    if not len(x):
        return None
    require_matrix(space.size, space.size, "The residuals' errors", "Use type='cor'.")
    precision, turn = np.linalg.inv(fitted.cov[np.ix_(x, x)]), np.eye(space.variables + 1)
    turn[: x[0], x] = -fitted.cov[: x[0], x] @ precision
    turn[np.ix_(x, x)], turn[-1, x] = precision, -precision @ fitted.mean[x]
    return space.image(turn)


def conditional_measures(points: Sequence[GroupState], df: int) -> dict[str, float]:
    """The measures that are made of residuals, averaged over the groups."""
    each = [_of_group(point) for point in points]
    sizes = [point.target.size for point in points]
    found = {name: float(np.average([own[name] for own in each], weights=sizes)) for name in each[0]}
    gfi, moments = found["gfi"], sum(int(point.target.kept.sum()) for point in points)
    return found | {
        "srmr": found["srmr_bentler"],
        "agfi": 1 - moments / df * (1 - gfi) if df else 1.0,
        "pgfi": df / moments * gfi,
    }


def _of_group(point: GroupState) -> dict[str, float]:
    group, x = point.target, point.target.fixed
    (observed, own), (implied, fitted) = (
        group.given_covariates(at.mean, at.cov) for at in (group, point.implied)
    )
    sd, fitted_sd = np.sqrt(observed.diagonal()), np.sqrt(implied.diagonal())
    raw, gaps, lower = observed - implied, own - fitted, np.tril_indices(len(sd))
    bentler = raw / outer(sd, sd)
    bollen = observed / outer(sd, sd) - implied / outer(fitted_sd, fitted_sd)
    standard = gaps / sd[:, None] * np.append(np.sqrt(group.cov.diagonal()[x]), 1.0)
    sums = {
        "rmr": (raw[lower], gaps),
        "srmr_bentler": (bentler[lower], standard),
        "crmr": (bollen[np.tril_indices(len(sd), -1)], standard),
        "srmr_mplus": (
            (bollen + np.diag(bentler.diagonal()))[lower],
            own[:, -1] / sd - fitted[:, -1] / fitted_sd,
        ),
    }
    found = {}
    for name, (second, first) in sums.items():
        found[name] = float(np.sqrt(np.mean(np.append(second, first) ** 2)))
        found[f"{name}_nomean"] = float(np.sqrt(second @ second / max(len(second), 1)))
    precision, mean = np.linalg.inv(implied), group.mean[x]
    products = bordered(group.cov[np.ix_(x, x)] + outer(mean, mean), mean, 1.0)
    left, whole = (
        np.vdot(precision @ cov, cov @ precision) / 2 + np.vdot(precision @ slopes, slopes @ products)
        for cov, slopes in ((raw, gaps), (observed, own))
    )
    return found | {"gfi": float(1 - left / whole)}
