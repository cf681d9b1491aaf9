"""The means and covariances of complete rows."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pysemrobust.core.arrays import Floats
from pysemrobust.core.memo import cached_property
from pysemrobust.sample.contributions import RowProducts, Rows
from pysemrobust.sample.group import Group, GroupMoments, check_moments, row_moments, stacked_moments


@dataclass(frozen=True, eq=False, kw_only=True)
class CompleteMoments(GroupMoments):
    @classmethod
    def of(cls, group: Group, rows: Rows, weights: Floats | None, count: int) -> Self:
        mean, cov = row_moments(rows, weights)
        check_moments(group.names, mean, cov, group.label)
        if group.unbiased:
            cov *= count / (count - 1)
        size = float(count if weights is None else weights.sum())
        return cls(
            **group.described(), count=count, size=size, mean=mean, cov=cov, rows=rows, weights=weights
        )

    def reweighted(self, weights: Floats, count: int) -> Self:
        return self.of(self, self.rows, weights, count)

    def stacked(self, weights: Floats, counts: Floats) -> Self:
        mean, cov = stacked_moments(self.rows, self.mean, weights)
        if self.unbiased:
            cov *= (counts / np.maximum(counts - 1, 1))[:, None, None]
        return replace(self, mean=mean, cov=cov)

    @cached_property
    def contributions(self) -> RowProducts:
        return self.products(self.mean, self.biased_cov)

    def products(self, mean: Floats, cov: Floats) -> RowProducts:
        """The rows' products, given the fixed covariates, less what they would be under these moments."""
        space = self.space
        origin = mean if space.origin is None else space.origin
        whole, explained = space.normal_gamma(mean, cov, self.fixed)
        if not len(self.fixed):
            return RowProducts(space, self.rows, self.weights, origin, whole)
        return RowProducts(
            space, self.rows, self.weights, origin, whole - explained, self.prediction(mean, cov)
        )
