"""A group's sample moments and fitted moments, in lavaan's layout."""

from typing import Any

import numpy as np
import pandas as pd

from pysemrobust.core.arrays import Floats
from pysemrobust.core.limits import require_matrix
from pysemrobust.errors import OptionError
from pysemrobust.postfit.inspection.view import GroupView, correlations, square, vector
from pysemrobust.postfit.levels.inspection import given_covariates
from pysemrobust.sample.moments.ordinal_levels import OrdinalLevelMoments

Statistics = dict[str, Any]


def sample_statistics(view: GroupView) -> Statistics:
    sample = view.sample
    return _statistics(view, sample.response_cov, sample.mean, sample.vector)


def standardized_statistics(view: GroupView) -> Statistics:
    """The sample statistics of the variables over their standard deviations."""
    if isinstance(view.sample, OrdinalLevelMoments):
        raise OptionError("inspect('sampstat.std') is not available for two levels of ordinal items.")
    found = sample_statistics(view)
    sd = np.sqrt(view.sample.response_cov.diagonal())
    of_x = np.sqrt(view.sample.cov.diagonal()[view.covariates])
    units = {"mean": sd, "res.int": sd, "mean.x": of_x, "res.slopes": sd[:, None] / of_x}
    return {
        name: correlations(values) if "cov" in name else values / units.get(name, 1.0)
        for name, values in found.items()
    }


def implied_statistics(view: GroupView) -> Statistics:
    point = view.point
    return _statistics(view, point.response_cov, point.implied.mean, point.vector)


def residual_statistics(view: GroupView) -> Statistics:
    point = view.point
    implied = _statistics(view, point.response_cov, view.sample.folded(point.implied.mean), point.vector)
    return {name: values - implied[name] for name, values in sample_statistics(view).items()}


def _statistics(view: GroupView, cov: Floats, mean: Floats, moments: Floats) -> Statistics:
    """Ordinal data have their means, thresholds and slopes in the vector of `moments`."""
    sample, names = view.sample, view.model.names[view.responses]
    found: Statistics = {"cov": square(cov, names)}
    if view.model.ordinal is None:
        if view.model.means:
            found["mean"] = vector(mean, names)
        return found
    named, operators = by_moment(view, moments), np.array([op for _, op, _ in sample.moment_names])
    found["mean"] = vector(np.array([0.0 - named.get(f"{name}~1", 0.0) for name in names]), names)
    found["th"] = named[operators == "|"]
    if isinstance(sample, OrdinalLevelMoments) and sample.given.any():
        return given_covariates(sample, moments, found)
    if not view.conditional:
        return found
    x = view.covariates
    slopes = moments[operators == "~"].reshape(-1, len(names)).T
    return {
        "res.cov": found["cov"],
        "res.int": found["mean"],
        "res.th": found["th"],
        "res.slopes": pd.DataFrame(slopes, index=list(names), columns=list(sample.names[x])),
        "cov.x": square(sample.cov[x, x], sample.names[x]),
        "mean.x": vector(sample.mean[x], sample.names[x]),
    }


def implied_part(view: GroupView, *names: str) -> Any:
    """The first of these parts of the fitted moments that there is, or an empty vector."""
    found = implied_statistics(view)
    return next((found[name] for name in names if name in found), vector(np.zeros(0), []))


def moment_labels(view: GroupView) -> list[str]:
    return ["".join(name) for name in view.sample.moment_names]


def by_moment(view: GroupView, values: Floats) -> "pd.Series[float]":
    return vector(values, moment_labels(view))


def weight(view: GroupView) -> pd.DataFrame:
    labels = moment_labels(view)
    require_matrix(len(labels), len(labels), "The weight matrix", "Use fewer variables.")
    kept = view.sample.kept
    return square(view.point.weight.weigh(np.diag(1.0 * kept)) * kept[:, None], labels)


def gamma(view: GroupView) -> pd.DataFrame:
    if not view.sample.has_gamma:
        raise OptionError("Γ needs the rows of the data, not sample_cov= alone.")
    matrix = view.fitted.asymptotics.gamma.matrix([view.number], "Γ", "Use fewer variables.")
    return square(matrix, moment_labels(view))


def covariances(view: GroupView, *parts: slice) -> pd.DataFrame:
    """The fitted covariances of some variables, in the model's own units and not given the covariates."""
    chosen = np.r_[parts]
    return square(view.point.implied.all_cov[np.ix_(chosen, chosen)], [view.model.names[j] for j in chosen])


def residual_covariances(view: GroupView) -> pd.DataFrame:
    """Θ, with the variances and covariances that Ψ holds for the observed variables."""
    y = view.responses
    return square(view.point.implied.sources[y, y], view.model.names[y])


def variances(view: GroupView) -> "pd.Series[float]":
    return vector(view.point.implied.all_cov.diagonal()[view.responses], view.model.names[view.responses])


def factor_means(view: GroupView) -> "pd.Series[float]":
    return vector(view.point.implied.all_mean[view.factors], view.model.names[view.factors])


def score_reliability(view: GroupView) -> "pd.Series[float]":
    """The squared correlation of each factor with its regression score."""
    if view.model.ordinal is not None:
        raise OptionError("Scores of ordinal items have no one reliability. Use predict(se=True).")
    implied = view.point.implied
    crossed = implied.all_cov[: view.model.observed, view.factors]
    explained = (crossed * np.linalg.solve(implied.cov, crossed)).sum(axis=0)
    return vector(explained / implied.all_cov.diagonal()[view.factors], view.model.names[view.factors])
