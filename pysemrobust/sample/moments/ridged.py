"""Complete rows with a constant added to each variance: `ridge=True`."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from pysemrobust.core.arrays import Floats
from pysemrobust.sample.contributions import RowProducts, Rows
from pysemrobust.sample.group import Group, check_moments, row_moments
from pysemrobust.sample.moments.complete import CompleteMoments


@dataclass(frozen=True, eq=False, kw_only=True)
class RidgedMoments(CompleteMoments):
    """A constant has no sampling variance, so Γ stays that of the rows."""

    ridge: float

    @classmethod
    def raised(cls, group: Group, rows: Rows, weights: Floats | None, count: int, ridge: float) -> Self:
        mean, cov = row_moments(rows, weights)
        if group.unbiased:
            cov *= count / (count - 1)
        cov += ridge * np.eye(len(mean))
        check_moments(group.names, mean, cov, group.label)
        size = float(count if weights is None else weights.sum())
        own = group.described()
        return cls(**own, count=count, size=size, mean=mean, cov=cov, rows=rows, weights=weights, ridge=ridge)

    def reweighted(self, weights: Floats, count: int) -> Self:
        return self.raised(self, self.rows, weights, count, self.ridge)

    def stacked(self, weights: Floats, counts: Floats) -> Self:
        plain = super().stacked(weights, counts)
        return replace(plain, cov=plain.cov + self.ridge * np.eye(len(self.mean)))

    @cached_property
    def contributions(self) -> RowProducts:
        plain = replace(self, cov=self.cov - self.ridge * np.eye(len(self.mean)))
        return self.products(self.mean, plain.biased_cov)
