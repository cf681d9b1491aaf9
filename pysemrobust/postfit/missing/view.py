"""The model at estimates that were found elsewhere."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NoReturn

from pysemrobust.core.arrays import Floats
from pysemrobust.errors import Note, OptionError
from pysemrobust.estimation.losses.criteria import build_losses
from pysemrobust.estimation.objective import Objective
from pysemrobust.estimation.optimizer import Solution
from pysemrobust.inference.asymptotics import Asymptotics
from pysemrobust.problem import Problem
from pysemrobust.sample.observed import SampleMoments


def objective_of(problem: Problem, sample: SampleMoments) -> Objective:
    plan = problem.plan
    return Objective(problem.structure, build_losses(plan, sample), plan.counts(sample.sizes)[0])


@dataclass(frozen=True, eq=False, kw_only=True)
class _Moments(SampleMoments):
    refusal: str

    @property
    def gamma(self) -> NoReturn:
        raise OptionError(self.refusal)


class View(Asymptotics):
    """It gives the matrices and the residuals. Whatever would take errors or tests from it is refused.

    `solution` is that of a fit that the estimates come from, and `kind` ends the sentence of a refusal.
    """

    def __init__(
        self, problem: Problem, objective: Objective, theta: Floats, solution: Solution, kind: str
    ) -> None:
        refusal = f"Γ and the residuals' standard errors are not available {kind}. Use type='cor'."
        if (state := objective.at(theta)) is None:
            raise OptionError(f"The estimates imply no positive definite covariance matrix {kind}.")
        self._sample = _Moments(problem.sample.groups, problem.sample.design, refusal=refusal)
        solution = replace(solution, state=state, last_step=solution.last_step[: len(theta)])
        super().__init__(problem.plan, self._sample, problem.constraints, solution)

    def _refused(self) -> NoReturn:
        raise OptionError(self._sample.refusal)

    gamma = normal_gammas = saturated_weights = bread = chosen = property(_refused)


def with_jackknife_advised(notes: Sequence[str]) -> list[str]:
    """The notes of a fit that cannot take small_sample=True, with the part of it that it can."""
    mend = "se='jackknife' mends the intervals; this kind of fit has no small-sample test."
    return [
        Note(note.replace("Use small_sample=True.", mend), note.category) if isinstance(note, Note) else note
        for note in notes
    ]
