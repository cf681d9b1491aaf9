"""What `inspect` gives for two levels: a group's matrices and vectors, cut into those of each level."""

from typing import Any

import numpy as np
import pandas as pd

from pysemrobust.core.arrays import Floats
from pysemrobust.sample.levels.layout import level_of, plain_name
from pysemrobust.sample.moments.ordinal_levels import OrdinalLevelMoments

#: The entries, by their first names, that know no levels. The others are labelled by variables.
_WHOLE = (
    "icc rsquare case.idx nobs norig nclusters cluster.size cluster.sizes ncluster.size "
    "average.cluster.size cluster.id cluster.idx cluster.label"
)
_SINGLE_COLUMNS = (["intercept"], ["threshold"], ["scales"])
_LEVELS = {"within": 1, "between": 2}


def of_levels(name: str, value: Any) -> Any:
    """An entry as {"within": …, "between": …}, if it has such parts."""
    if name == "rsquare":
        levels = value.index.get_level_values("level")
        return {word: value[levels == level].droplevel("level") for word, level in _LEVELS.items()}
    if name in _WHOLE.split():
        return value
    return {word: _part(value, level) for word, level in _LEVELS.items()}


def given_covariates(sample: OrdinalLevelMoments, moments: Floats, found: dict[str, Any]) -> dict[str, Any]:
    """The statistics of all variables as those of the responses given the covariates, with the slopes."""
    names, x, y = list(sample.names), sample.given, sample.modelled
    slopes, pairs = np.zeros_like(sample.cov), sample.column >= 0
    slopes[sample.row[pairs], sample.column[pairs]] = moments[pairs]
    return {
        "res.cov": found["cov"].loc[y, y],
        "res.int": found["mean"][y],
        "res.th": found["th"],
        "res.slopes": pd.DataFrame(slopes, index=names, columns=names).loc[y, x],
        "cov.x": found["cov"].loc[x, x],
        "mean.x": pd.Series(sample.mean, index=names)[x],
    }


def _part(value: Any, level: int) -> Any:
    if isinstance(value, dict):
        return {name: _part(each, level) for name, each in value.items()}
    value = value.loc[[name for name in value.index if level_of(name) == level]].rename(index=plain_name)
    if isinstance(value, pd.DataFrame) and list(value.columns) not in _SINGLE_COLUMNS:
        value = value[[name for name in value.columns if level_of(name) == level]].rename(columns=plain_name)
    return value
