"""A problem with its solution, and everything that follows from it, each computed when first needed."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, Self

import numpy as np

from pysemrobust.core.arrays import unit_scale
from pysemrobust.core.factors import row_lengths
from pysemrobust.core.memo import cached_property
from pysemrobust.errors import (
    ConvergenceWarning,
    EstimationError,
    ImproperSolutionWarning,
    InferenceWarning,
    Note,
    notes_of,
)
from pysemrobust.estimation.estimate import proper
from pysemrobust.estimation.rotation.rotated import rotation_facts, rotation_notes
from pysemrobust.estimation.solving import Stored, require_df, solve_baseline, solve_problem
from pysemrobust.inference import diagnosis
from pysemrobust.inference.asymptotics import Asymptotics
from pysemrobust.inference.covariance import planned, undefined
from pysemrobust.inference.estimates import Estimates
from pysemrobust.inference.fit_tests.statistics import FitTest, FitTests
from pysemrobust.inference.matching import unmatched_factors
from pysemrobust.inference.measures.catalogue import fit_measures
from pysemrobust.inference.monte_carlo import MonteCarloUncertainty
from pysemrobust.inference.rows import TableRows
from pysemrobust.inference.sample_size import small_sample_advice, small_sample_words
from pysemrobust.inference.sizes import SizedRows
from pysemrobust.inference.theory.components import Projection, check_declarations
from pysemrobust.inference.theory.theorem import TheoremUncertainty
from pysemrobust.inference.uncertainty import Facts, Uncertainty
from pysemrobust.inference.waves import WaveRows
from pysemrobust.model.structure import parameter_names
from pysemrobust.options.plan import Plan
from pysemrobust.problem import Problem
from pysemrobust.problem.results import Special, kinds_of, require_result
from pysemrobust.problem.survey import unit_name
from pysemrobust.resampling.bootstrap import BootstrapUncertainty, Draws, bootstrap
from pysemrobust.resampling.jackknife import jackknife
from pysemrobust.resampling.replicates import from_replicate_weights

#: A parameter that keeps less than this share of its freedom under the constraints has none.
_PINNED = 1e-10


def analyse(problem: Problem, stored: Stored | None = None) -> Asymptotics:
    """Solve a problem, or take up its stored solution."""
    problem = problem.solved
    plan = problem.plan
    if plan.fixed_latent or plan.normal:
        check_declarations(plan, problem.structure)
    asymptotics = Asymptotics(plan, problem.sample, problem.constraints, solve_problem(problem, stored))
    require_df(asymptotics.moments, asymptotics.parameters)
    return asymptotics


def fit_problem(problem: Problem) -> "FittedModel":
    """Solve a problem, make the draws that its plan asks for, and see what there is to warn of."""
    fitted = FittedModel(problem, analyse(problem))
    if problem.plan.bootstrap and not fitted.failure:
        fitted = replace(fitted, draws=bootstrap(fitted.asymptotics))
    return fitted.with_notes(fitted.diagnose())


@dataclass(frozen=True, eq=False)
class FittedModel:
    """It never changes. `notes` are its warnings."""

    problem: Problem
    asymptotics: Asymptotics
    draws: Draws | None = None
    notes: Sequence[str] = ()
    #: What the tests' p-values are taken from.
    reference_law: ClassVar[str] = "Chi-square"

    @property
    def plan(self) -> Plan:
        return self.problem.plan

    @property
    def converged(self) -> bool:
        return self.asymptotics.solution.converged

    @cached_property
    def failure(self) -> str:
        """Why there are no standard errors or tests, or ""."""
        return diagnosis.failure(self.asymptotics, self.names)

    @cached_property
    def admissible(self) -> bool:
        return not self.failure and proper(self.asymptotics.points)

    def keeping(self, **changes: object) -> Self:
        """A copy with other fields or cached results, which keeps the rest of what has been computed."""
        other = copy(self)
        vars(other).update(changes)
        return other

    def with_notes(self, notes: Sequence[str]) -> Self:
        return self.keeping(notes=tuple(notes))

    def diagnose(self) -> Sequence[str]:
        """What there is to warn of."""
        asymptotics = self.asymptotics
        notes = [*self.problem.notes, *notes_of(InferenceWarning, diagnosis.singular_weights(asymptotics))]
        notes += rotation_notes(asymptotics.solution)
        if self.failure:
            return (*notes, Note(self.failure, ConvergenceWarning))
        if not self.admissible:
            notes += notes_of(ImproperSolutionWarning, diagnosis.improprieties(asymptotics))
        if len(asymptotics.points) > 1 and any(row.efa for row in self.problem.table):
            values = self.reported.estimated(asymptotics.points).values
            labels = [group.label for group in self.problem.sample.groups]
            notes += unmatched_factors(self.reported.rows, values, labels)
        doubts = diagnosis.cautions(asymptotics, self.names) + diagnosis.collapsed_scaling(self.tests)
        if self.plan.se in ("robust.latent", "jackknife", "replicate"):
            doubts += self.uncertainty.doubts(self.names)
        if self.draws is not None:
            doubts += self.draws.messages
        return (*notes, *notes_of(InferenceWarning, doubts), *small_sample_advice(asymptotics))

    @property
    def methods(self) -> list[tuple[str, Facts]]:
        """Titled facts on any method beyond the plan's names, which every report shows as they are."""
        facts = [] if self.failure else self.uncertainty.facts()
        if self.plan.small_sample and not self.failure:
            facts = [*facts, ("For a methods section", small_sample_words(self.asymptotics))]
        attrition = [
            *(self.problem.attrition.facts() if self.problem.attrition else ()),
            *self.problem.remedy,
        ]
        rotation = rotation_facts(self.asymptotics.solution)
        ridge = [("Added to each sample variance", f"{self.plan.ridge:g}")] if self.plan.ridge else []
        titled = (("Ridge", ridge), ("Attrition", attrition), ("Inference", facts))
        return rotation + [(title, own) for title, own in titled if own]

    @property
    def kinds(self) -> list[Special]:
        return kinds_of(self.problem)

    def for_member(self, name: str) -> "FittedModel":
        """What a result is taken from. It is refused unless `problem.results` lists it for these `kinds`."""
        require_result(name, self.kinds)
        return self

    def require_solution(self, what: str) -> None:
        if self.failure:
            raise EstimationError(f"This fit gives no {what}. {self.failure}")

    @cached_property
    def names(self) -> list[str]:
        return parameter_names(self.problem.table)

    @cached_property
    def reported(self) -> TableRows:
        covariates = [group.covariates for group in self.asymptotics.observed.groups]
        if (joint := self.problem.joint) is not None:
            return WaveRows(self.problem.table, joint.table, self.asymptotics.structure, covariates)
        if (structure := self.asymptotics.structure).group_sizes:
            return SizedRows(self.problem.table, structure, covariates, self.asymptotics.counts)
        return TableRows(self.problem.table, self.asymptotics.structure, covariates)

    @cached_property
    def estimates(self) -> Estimates:
        asymptotics = self.asymptotics
        scales = unit_scale(asymptotics.state.scoring)
        if asymptotics.basis is not None and not self.failure:
            scales = np.where(row_lengths(asymptotics.basis) < _PINNED * scales, 0.0, scales)
        return Estimates(self.reported, asymptotics.points, self.uncertainty, scales)

    @cached_property
    def projection(self) -> Projection:
        return Projection(self.asymptotics, correlated=self.problem.sample.sampling.spans_groups)

    @cached_property
    def uncertainty(self) -> Uncertainty:
        if self.failure:
            return Uncertainty(undefined(self.asymptotics))
        if self.plan.se == "bootstrap" and self.draws is not None:
            return BootstrapUncertainty(self.draws, self.asymptotics.structure)
        if self.plan.se == "robust.latent":
            return TheoremUncertainty(self.projection)
        if self.plan.se == "jackknife":
            return jackknife(self.asymptotics, partial(unit_name, self.problem))
        if self.plan.se == "replicate":
            return from_replicate_weights(self.asymptotics)
        if self.plan.monte_carlo:
            return MonteCarloUncertainty(planned(self.asymptotics), *self.plan.monte_carlo)
        by_t = self.plan.fpc or self.plan.replication
        return Uncertainty(planned(self.asymptotics), self.problem.sample.freedom if by_t else None)

    @cached_property
    def tests(self) -> FitTests:
        return FitTests(self.asymptotics)

    def test(self, name: str) -> FitTest:
        if self.failure:
            return FitTest(np.nan, self.asymptotics.df, note=self.failure)
        if name == "bollen.stine" and self.draws is not None:
            return self.draws.bollen_stine(self.tests["standard"])
        return self.tests[name]

    @cached_property
    def baseline(self) -> FitTests | None:
        """The tests of the independence model, or None if it could not be fitted."""
        problem = self.problem.solved
        solution = solve_baseline(problem, self.asymptotics.state.objective)
        if solution is None:
            return None
        return FitTests(Asymptotics(problem.plan, problem.sample, None, solution, self.asymptotics))

    @cached_property
    def measures(self) -> Mapping[str, float]:
        """The fit measures by their formulas, without lavaan's placeholders."""
        self.require_solution("fit measures")
        if not self.plan.tests:
            raise EstimationError("There are no fit measures with test='none'.")
        with np.errstate(all="ignore"):
            return self._measured()

    def _measured(self) -> Mapping[str, float]:
        return fit_measures(self.tests, self.baseline)
