"""A problem with its solution, and everything that follows from it, each computed when first needed."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from lavaan_syntax import ParameterTable
from pysemrobust.core.arrays import Floats
from pysemrobust.errors import EstimationError, ModelError
from pysemrobust.estimation.estimate import Starts, proper, settle_weights, solve
from pysemrobust.estimation.losses.criteria import build_losses, observe
from pysemrobust.estimation.objective import Objective
from pysemrobust.estimation.optimizer import Solution, minimise
from pysemrobust.estimation.start import independence_start
from pysemrobust.inference import diagnosis
from pysemrobust.inference.asymptotics import Asymptotics
from pysemrobust.inference.covariance import Covariance, planned
from pysemrobust.inference.measures import fit_measures
from pysemrobust.inference.rows import TableRows
from pysemrobust.inference.tests import FitTest, FitTests
from pysemrobust.model.baseline import independence
from pysemrobust.model.structure import row_name
from pysemrobust.problem import Problem

if TYPE_CHECKING:
    from pysemrobust.inference.components import Projection
    from pysemrobust.resampling.bootstrap import Draws


class Stored(NamedTuple):
    """A solution that was found before."""

    theta: Floats
    converged: bool
    iterations: int


def analyse(problem: Problem, stored: Stored | None = None) -> Asymptotics:
    """Solve a problem, or take up its stored solution."""
    plan, constraints = problem.plan, problem.constraints
    if plan.fixed_latent or plan.normal:
        from pysemrobust.inference.components import check_declarations

        check_declarations(plan, problem.structure)
    observed = observe(plan, problem.sample, problem.structure)
    losses = build_losses(plan, observed)
    objective = Objective(problem.structure, losses, plan.counts(observed.sizes)[0])
    _require_df(objective.moments, problem.structure.size - (constraints.equalities if constraints else 0))
    start = stored and objective.at(stored.theta)
    if stored is None or start is None:
        coding = problem.switches.get("effect_coding")
        averaged = problem.model.latent if coding is True or "loadings" in (coding or ()) else ()
        solution = solve(Starts(objective, constraints, problem.table, averaged), plan.max_iterations)
    else:
        solution = replace(minimise(start, constraints, 0), converged=stored.converged)
    solution = settle_weights(solution, plan, observed, constraints)
    if stored is not None:
        solution = replace(solution, iterations=stored.iterations)
    asymptotics = Asymptotics(plan, observed, constraints, solution)
    _require_df(objective.moments, asymptotics.parameters)
    return asymptotics


def _require_df(moments: int, parameters: int) -> None:
    if parameters > moments:
        raise ModelError(
            f"The model has {parameters} free parameters and the data give {moments} moments, so it has "
            f"{moments - parameters} degrees of freedom and is not identified. Fix or constrain at least "
            f"{parameters - moments}, or add indicators."
        )


def parameter_names(table: ParameterTable) -> list[str]:
    """A name for each element of θ: that of its first row."""
    first = {row.free: row for row in reversed(table.rows)}
    return [row_name(first[number], table.groups) for number in range(1, table.free_count + 1)]


class FittedModel:
    def __init__(self, problem: Problem, asymptotics: Asymptotics) -> None:
        self.problem, self.asymptotics, self.plan = problem, asymptotics, problem.plan
        self.tests = FitTests(asymptotics)
        #: Why there are no standard errors or tests, or "".
        self.failure = diagnosis.failure(asymptotics, self.names)
        self.admissible = not self.failure and proper(asymptotics.points)
        self.draws: Draws | None = None
        notes = [*problem.notes, *diagnosis.singular_weights(asymptotics)]
        if self.failure:
            notes.append(self.failure)
        else:
            notes += [] if self.admissible else diagnosis.improprieties(asymptotics)
            notes += diagnosis.cautions(asymptotics, self.names) + diagnosis.collapsed_scaling(self.tests)
        self.notes = notes
        if self.plan.se == "robust.latent" and not self.failure:
            notes += self.covariance.doubts(self.names)

    @property
    def converged(self) -> bool:
        return self.asymptotics.solution.converged

    def require_solution(self, what: str) -> None:
        if self.failure:
            raise EstimationError(f"This fit gives no {what}. {self.failure}")

    @cached_property
    def names(self) -> list[str]:
        return parameter_names(self.problem.table)

    @cached_property
    def reported(self) -> TableRows:
        covariates = [group.covariates for group in self.problem.sample.groups]
        return TableRows(self.problem.table, self.asymptotics.structure, covariates)

    @cached_property
    def projection(self) -> "Projection":
        from pysemrobust.inference.components import Projection

        design = self.asymptotics.observed.design
        return Projection(self.asymptotics, correlated=design is not None and design.spans_groups)

    @cached_property
    def covariance(self) -> Covariance:
        if self.failure:
            return Covariance(np.full((self.asymptotics.structure.size,) * 2, np.nan))
        if self.plan.se == "bootstrap" and self.draws is not None:
            return Covariance(self.draws.covariance())
        if self.plan.se == "robust.latent":
            from pysemrobust.inference.theorem import TheoremCovariance

            return TheoremCovariance(self.projection)
        return Covariance(planned(self.asymptotics))

    def test(self, name: str) -> FitTest:
        if self.failure:
            return FitTest(np.nan, self.asymptotics.df, note=self.failure)
        if name == "bollen.stine" and self.draws is not None:
            return self.draws.bollen_stine(self.tests["standard"])
        return self.tests[name]

    @cached_property
    def baseline(self) -> FitTests | None:
        """The tests of the independence model, or None if it could not be fitted."""
        asymptotics, samples = self.asymptotics, self.problem.sample.groups
        # EQS and LISREL leave covariates uncorrelated too, unless they are fixed.
        free = self.plan.mimic in ("lavaan", "mplus") or self.problem.switches["fixed_x"]
        structure = independence(
            asymptotics.structure, [group.covariates[: None if free else 0] for group in samples]
        )
        objective = Objective(structure, asymptotics.state.objective.losses, asymptotics.fit_counts)
        start = objective.at(independence_start(structure, samples))
        if start is None:
            return None
        if self.plan.weight == "ml" and not self.plan.fiml:
            solution = Solution(start, True, 0, np.zeros(0, dtype=bool), np.zeros(0), 0 * start.theta)
        else:
            solution = minimise(start, None, 250)
            solution = settle_weights(solution, self.plan, asymptotics.observed, None)
        return (
            FitTests(Asymptotics(self.plan, asymptotics.observed, None, solution, asymptotics))
            if solution.converged
            else None
        )

    @cached_property
    def measures(self) -> Mapping[str, float]:
        """The fit measures by their formulas, without lavaan's placeholders."""
        self.require_solution("fit measures")
        if not self.plan.tests:
            raise EstimationError("There are no fit measures with test='none'.")
        with np.errstate(all="ignore"):
            return fit_measures(self.tests, self.baseline)
