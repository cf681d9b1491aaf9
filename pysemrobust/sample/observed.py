"""All the groups' moments, under a design."""

from dataclasses import dataclass

import numpy as np

from pysemrobust.core.arrays import Floats, Ints
from pysemrobust.core.memo import cached_property
from pysemrobust.sample.design import Design, Independent
from pysemrobust.sample.gamma import Gamma
from pysemrobust.sample.group import GroupMoments
from pysemrobust.sample.moments.unbiased import UnbiasedGamma


@dataclass(frozen=True, eq=False)
class SampleMoments:
    """A model and its baseline share one. `design` is None unless the user has named one."""

    groups: tuple[GroupMoments, ...]
    design: Design | None = None

    @cached_property
    def sizes(self) -> Floats:
        return np.array([group.size for group in self.groups])

    @cached_property
    def sampling(self) -> Design:
        """The design, which by default is that of independent cases."""
        return self.design or Independent([group.rows.shape[1] for group in self.groups])

    @cached_property
    def gamma(self) -> Gamma:
        return Gamma([group.contributions for group in self.groups], self.sizes, self.design)

    @cached_property
    def live_units(self) -> Ints:
        """The design's units that have a row with any weight."""
        live = [self.sampling.live_units(g, group.weights) for g, group in enumerate(self.groups)]
        return np.unique(np.concatenate(live))

    @property
    def freedom(self) -> int:
        """The degrees of freedom of a variance under the design: those units less their pools."""
        design, live = self.sampling, self.live_units
        return max(min(design.freedom, len(live) - len(np.unique(design.pools[live]))), 1)

    @cached_property
    def unbiased_gamma(self) -> Gamma:
        return UnbiasedGamma(self.groups, self.sizes)

    @property
    def has_gamma(self) -> bool:
        return all(group.has_gamma for group in self.groups)
