"""The jackknife: each of the design's units left out in turn, within its stratum."""

from collections.abc import Callable, Sequence

import numpy as np

from pysemrobust.core.arrays import Floats, Ints
from pysemrobust.errors import OptionError, listed
from pysemrobust.inference.asymptotics import Asymptotics
from pysemrobust.options.plan import Plan
from pysemrobust.resampling.refits import Refitter
from pysemrobust.resampling.replicates import LinearSteps, ReplicateUncertainty
from pysemrobust.resampling.schemes import UnitScheme, Weightings
from pysemrobust.resampling.small_sample import SmallSampleUncertainty
from pysemrobust.sample.group import GroupMoments
from pysemrobust.sample.observed import SampleMoments

#: Up to this many units every one is refitted, whatever it costs.
_FEW_UNITS = 100
#: So are up to this many, if they can be fitted as a stack and units × parameters² is within `_STACK_WORK`.
_STACK_UNITS, _STACK_WORK = 1000, 2_500_000
#: Otherwise only this many are: those that pull the estimates most. For the rest a linear step is as good.
_INFLUENTIAL = 12


class Jackknife(UnitScheme):
    """Draw u lacks unit u. Under a design, the rest of its pool is raised to make up for it."""

    def __init__(self, sample: SampleMoments, plan: Plan, namer: Callable[[int], str]) -> None:
        """`namer` gives the words for a unit."""
        super().__init__(sample, plan)
        self.namer = namer
        if (self.sizes == 1).any() and plan.lonely_psu in ("adjust", "average"):
            raise OptionError(
                f"The jackknife cannot leave out a stratum's only cluster, as lonely_psu={plan.lonely_psu!r} "
                "would need. Merge the stratum with a similar one, or use lonely_psu='certainty'."
            )
        self.scales: Floats = (1 - 1 / self.sizes)[self.pools] * self.design.unsampled

    def weightings(self, groups: Sequence[GroupMoments], numbers: Sequence[int]) -> Weightings:
        copies = np.ones((len(numbers), len(self.pools)), dtype=np.uint8)
        copies[np.arange(len(numbers)), numbers] = 0
        if not self.declared:
            return self.of_copies(groups, copies, np.ones(1))
        raised = (self.sizes / np.maximum(self.sizes - 1, 1))[self.pools]
        return self.of_copies(groups, copies, np.where(self.pools == self.pools[numbers, None], raised, 1.0))

    def __getstate__(self) -> dict[str, object]:
        """Workers need no names."""
        return vars(self) | {"namer": None}

    def describe(self, numbers: Sequence[int]) -> str:
        return f"without {listed([self.namer(number) for number in numbers], 4)}"


def jackknife(asymptotics: Asymptotics, namer: Callable[[int], str]) -> ReplicateUncertainty:
    sample, plan = asymptotics.observed, asymptotics.plan
    scheme, steps = Jackknife(sample, plan, namer), LinearSteps(asymptotics)
    refitter = Refitter(asymptotics, scheme)
    chosen = _chosen(steps, np.flatnonzero(scheme.scales > 0), stacks=refitter.stack is not None)
    kind = SmallSampleUncertainty if plan.small_sample else ReplicateUncertainty
    scheme.name = f"Jackknife over {len(sample.live_units)} {scheme.name}"
    if len(chosen) < np.count_nonzero(scheme.scales):
        scheme.name += f"; {len(chosen)} refitted, the rest by a linear step"
    return kind(asymptotics, refitter, steps, chosen, scheme.scales[chosen], sample.freedom)


def _chosen(steps: LinearSteps, units: Ints, *, stacks: bool) -> Ints:
    cheap = stacks and len(units) <= _STACK_UNITS and len(units) * len(steps.bread) ** 2 <= _STACK_WORK
    if cheap or len(units) <= _FEW_UNITS:
        return units
    pulls = np.concatenate([lengths for _, _, lengths in steps])
    return np.sort(units[np.argsort(-pulls[units], kind="stable")[:_INFLUENTIAL]])
