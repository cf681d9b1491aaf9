"""The heterotrait-monotrait ratio of Henseler et al. (2015), and its geometric form: Roemer et al. (2021)."""

from itertools import combinations

import numpy as np
import pandas as pd

from pysemrobust.core.arrays import Floats, outer
from pysemrobust.errors import ModelError
from pysemrobust.estimation.losses.base import GroupState
from pysemrobust.fitted import FittedModel
from pysemrobust.postfit.scales.items import by_group, scales_of
from pysemrobust.sample.group import in_group


def htmt(fitted: FittedModel, *, htmt2: bool) -> pd.DataFrame:
    return by_group([_of_group(point, htmt2) for point in fitted.estimates.points])


def _of_group(point: GroupState, geometric: bool) -> pd.DataFrame:
    """It is NaN for two factors that share an item, whose correlation with itself would count."""
    scales, cov = [scale for scale in scales_of(point.shape.model) if scale.direct], point.target.cov
    if len(scales) < 2:
        raise ModelError(
            f"htmt() needs two factors with two or more items each{in_group(point.target.label)}."
        )
    sizes = np.abs(cov) / np.sqrt(outer(cov.diagonal(), cov.diagonal()))

    def mean(values: Floats) -> float:
        return float(np.exp(np.log(values).mean()) if geometric else values.mean())

    within = [mean(sizes[np.ix_(s.items, s.items)][np.triu_indices(len(s.items), 1)]) for s in scales]
    ratios = np.eye(len(scales))
    for (i, first), (j, second) in combinations(enumerate(scales), 2):
        shared = np.isin(first.items, second.items).any()
        between = np.nan if shared else mean(sizes[np.ix_(first.items, second.items)])
        ratios[i, j] = ratios[j, i] = between / np.sqrt(within[i] * within[j])
    names = [scale.name for scale in scales]
    return pd.DataFrame(ratios, index=pd.Index(names, name="factor"), columns=names)
