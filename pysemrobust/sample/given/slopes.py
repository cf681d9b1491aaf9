"""Ordinal moments given covariates, whose parts come as lavaan's do: as attributes of `sample_cov`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pysemrobust.errors import DataError
from pysemrobust.sample.given.matrices import finite_numbers

ATTRIBUTES = ("res.slopes", "cov.x", "mean.x")


def with_covariates(cov: pd.DataFrame, attributes: Mapping[Any, Any], mean: Any) -> tuple[pd.DataFrame, Any]:
    """One matrix of responses and covariates, and the former's intercepts with the latter's means."""
    responses = list(cov.columns)
    try:
        covariates = list(attributes["res.slopes"].columns)
        slopes = attributes["res.slopes"].loc[responses]
        spread = attributes["cov.x"].loc[covariates, covariates]
        means = {name: attributes["mean.x"][name] for name in covariates}
    except (AttributeError, IndexError, KeyError, TypeError):
        raise DataError(
            "sample_cov.attrs must have 'res.slopes', 'cov.x' and 'mean.x', as inspect('sampstat') has."
        ) from None
    if not set(covariates).isdisjoint(responses):
        raise DataError("With 'res.slopes' in its attrs, sample_cov= must be of the responses alone.")
    if mean is not None and not isinstance(mean, Mapping | pd.Series):
        raise DataError("With 'res.slopes' in sample_cov.attrs, sample_mean= needs the variables' names.")
    loads = np.vstack([finite_numbers(slopes, "'res.slopes'"), np.eye(len(covariates))])
    whole = loads @ finite_numbers(spread, "'cov.x'") @ loads.T
    whole[: len(responses), : len(responses)] += finite_numbers(cov, "sample_cov=")
    names = [*responses, *covariates]
    return pd.DataFrame(whole, index=names, columns=names), ({} if mean is None else dict(mean)) | means
