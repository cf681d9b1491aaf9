"""Moments that the user gives, without the rows."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pysemrobust.core.arrays import Floats
from pysemrobust.errors import OptionError
from pysemrobust.sample.contributions import Contributions, StoredVectors
from pysemrobust.sample.group import GroupMoments
from pysemrobust.sample.moments.ordinal import OrdinalMoments


@dataclass(frozen=True, eq=False, kw_only=True)
class GivenMoments(GroupMoments):
    """`gamma` and `weight` are the user's matrices over the moments, if there are any."""

    gamma: Floats | None = None
    weight: Floats | None = None

    @property
    def has_gamma(self) -> bool:
        return self.gamma is not None

    @property
    def own_weight(self) -> Floats | None:
        return self.weight

    @cached_property
    def contributions(self) -> Contributions:
        """Those of Γ given the fixed covariates. One that is so already stays as it is."""
        if self.gamma is None:
            raise OptionError("This needs fourth moments. Give the data, or nacov= beside sample_cov=.")
        if not len(self.fixed):
            return StoredVectors(self.gamma, self.size)
        left = np.eye(len(self.gamma)) - self.space.image(self.prediction(self.mean, self.cov))
        return StoredVectors(left @ self.gamma @ left.T, self.size)


@dataclass(frozen=True, eq=False, kw_only=True)
class GivenOrdinalMoments(GivenMoments, OrdinalMoments):
    """Thresholds, slopes and latent correlations."""
