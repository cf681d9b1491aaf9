"""One group of a fit, as the entries of `inspect` see it, and the labelled forms that they return."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pysemrobust.core.arrays import Floats, outer
from pysemrobust.estimation.losses.base import GroupState
from pysemrobust.fitted import FittedModel
from pysemrobust.model.structure import GroupModel
from pysemrobust.sample.group import GroupMoments


@dataclass(frozen=True, eq=False)
class GroupView:
    """`number` counts the groups from 0."""

    fitted: FittedModel
    number: int

    @property
    def point(self) -> GroupState:
        return self.fitted.estimates.points[self.number]

    @property
    def model(self) -> GroupModel:
        return self.point.shape.model

    @property
    def sample(self) -> GroupMoments:
        return self.point.target

    @property
    def responses(self) -> slice:
        """The observed variables, but for any covariates on which the moments are conditional."""
        return slice(0, self.sample.space.variables)

    @property
    def covariates(self) -> slice:
        return slice(self.sample.space.variables, self.model.observed)

    @property
    def conditional(self) -> bool:
        return self.sample.space.variables < self.model.observed

    @property
    def factors(self) -> slice:
        return slice(self.model.observed, len(self.model.names))


def square(matrix: Floats, names: Sequence[str]) -> pd.DataFrame:
    return pd.DataFrame(matrix, index=list(names), columns=list(names), copy=True)


def vector(values: Floats, names: Sequence[str]) -> "pd.Series[float]":
    return pd.Series(values, index=list(names), dtype=float, copy=True)


def correlations(cov: pd.DataFrame) -> pd.DataFrame:
    """A variable without variance is uncorrelated with the others; one with a negative variance is NaN."""
    variances = np.diag(cov)
    sd = np.sqrt(np.where(variances == 0, 1.0, variances))
    matrix = cov.to_numpy() / outer(sd, sd)
    np.fill_diagonal(matrix, np.where(np.isnan(sd), np.nan, 1.0))
    return square(matrix, list(cov.index))
