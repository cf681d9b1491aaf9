"""Factor scores at both levels, and intraclass correlations."""

from dataclasses import fields

import numpy as np
import pandas as pd

from pysemrobust.core.arrays import Floats
from pysemrobust.errors import EstimationError, ModelError, OptionError
from pysemrobust.fitted import FittedModel
from pysemrobust.inference.levels import level_moments
from pysemrobust.model.implied import Implied
from pysemrobust.postfit.levels.alone import chosen_level
from pysemrobust.sample.levels.clusters import Clusters
from pysemrobust.sample.levels.incomplete import IncompleteClusters
from pysemrobust.sample.levels.layout import at_level


def level_scores(fitted: FittedModel, newdata: object, method: str, level: object) -> pd.DataFrame:
    """The factors' means given all of a cluster's values: by row at level 1, by cluster at level 2."""
    number = chosen_level(fitted, 1 if level is None else level)
    if fitted.plan.ordinal:
        raise OptionError("predict() is not available for a two-level model with ordinal items.")
    if newdata is not None:
        raise OptionError("A two-level model scores its own rows and clusters only. Leave newdata= out.")
    if str(method).lower() not in ("regression", "ebm"):
        raise OptionError(f"method={method!r} does not cover two-level models. Use method='regression'.")
    table, data = fitted.problem.table, fitted.problem.data
    latent = [table.variables(g + 1, number).latent for g in range(table.groups)]
    if not (factors := list(dict.fromkeys(name for own in latent for name in own))):
        raise ModelError(f"The model has no factors at level {number}, so there are no factor scores.")
    fitted.require_solution("factor scores")
    assert data is not None
    key = data.keys["cluster"]
    index = data.index.copy() if number == 1 else key.values.rename(key.name)
    scores = np.full((len(index), len(factors)), np.nan)
    asymptotics = fitted.asymptotics
    for target, point, own in zip(level_moments(asymptotics), asymptotics.points, latent, strict=True):
        places = target.positions if number == 1 else key.codes[target.case_positions]
        columns = np.array([factors.index(name) for name in own], dtype=np.intp)
        scores[places[:, None], columns] = _scores(target.clusters, point.implied, own, number)
    return pd.DataFrame(scores, index=index, columns=factors, copy=False)


def _scores(clusters: Clusters, implied: Implied, factors: tuple[str, ...], level: int) -> Floats:
    general = IncompleteClusters(*(getattr(clusters, field.name) for field in fields(clusters)))
    density = general.at(implied.mean, implied.cov)
    if density is None:
        raise EstimationError("The fitted covariance matrix of a cluster is not positive definite.")
    rows = [implied.model.names.index(at_level(name, level)) for name in factors]
    pulls = density.row_pulls if level == 1 else density.pulls
    scores: Floats = (
        implied.all_mean[rows] + pulls @ implied.all_cov[rows, clusters.levels.parts[level - 1]].T
    )
    return scores


def intraclass_correlations(fitted: FittedModel) -> "list[pd.Series[float]]":
    """For each group, the share of level 2 in each level-1 variable's variance under the saturated model."""
    if not fitted.plan.two_level:
        raise OptionError("Intraclass correlations need a two-level model, with 'level:' blocks.")
    found = []
    for target in level_moments(fitted.asymptotics):
        levels, variances = target.levels, target.response_cov.diagonal()
        lower = levels.parts[0]
        shares = 1 - variances[lower] / (levels.summing @ variances)[lower]
        found.append(pd.Series(shares, index=list(levels.within), name="icc"))
    return found
