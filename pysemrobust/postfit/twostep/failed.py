"""What stands for a fit in two steps when one of them has no solution."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pysemrobust.errors import ConvergenceWarning, Note
from pysemrobust.estimation.estimate import Starts, solve
from pysemrobust.estimation.rotation.form import Form
from pysemrobust.estimation.rotation.sets import factor_sets
from pysemrobust.fitted import FittedModel
from pysemrobust.inference.asymptotics import Asymptotics
from pysemrobust.postfit.twostep.parts.split import Part
from pysemrobust.postfit.twostep.single import objective
from pysemrobust.postfit.twostep.steps import Steps
from pysemrobust.problem import Problem
from pysemrobust.sample.observed import SampleMoments
from pysemrobust.sample.space import Space


@dataclass(frozen=True, eq=False)
class FailedSteps(FittedModel):
    """The whole model at its starting values. `fault` names the step, and says what to do."""

    fault: str = ""

    @classmethod
    def of(cls, problem: Problem, steps: Steps, fault: str) -> FittedModel:
        fitted = cls(problem, _Unsolved(steps, problem.sample), fault=fault)
        return fitted.with_notes(fitted.diagnose())

    @cached_property
    def failure(self) -> str:
        return f"{self.fault} The values shown are starting values."

    def diagnose(self) -> Sequence[str]:
        return (*self.problem.notes, Note(self.failure, ConvergenceWarning))


class _Unsolved(Asymptotics):
    """Its `df` are those of the test that a solution would have had."""

    def __init__(self, steps: Steps, sample: SampleMoments) -> None:
        whole, self._steps = steps.split.whole, steps
        starts = Starts(objective(whole.structure, steps.plan, sample), whole.constraints, whole.table)
        super().__init__(steps.plan, sample, None, replace(solve(starts, 0), converged=False))

    @property
    def parameters(self) -> int:
        split, labels = self._steps.split, [group.label for group in self.observed.groups]
        count = _free(split.whole) - len(split.released)
        for part in (part for part in split.blocks if part.exploratory):
            sets = factor_sets(part.table, part.structure, self.plan.rotation, labels)
            count -= len(
                Form(part.structure, None, sets, [np.arange(len(s.leader.factors)) for s in sets]).zeros
            )
        return count

    @property
    def df(self) -> int:
        if not self._steps.local:
            return self.moments - self.parameters
        part = self._steps.split.second
        return sum(Space(each.observed, each.means).size for each in part.structure.groups) - _free(part)


def _free(part: Part) -> int:
    return part.structure.size - (part.constraints.equalities if part.constraints else 0)
