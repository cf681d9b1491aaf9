"""A fit in two steps."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pysemrobust.core.arrays import unit_scale
from pysemrobust.errors import ImproperSolutionWarning, InferenceWarning, OptionError, listed, notes_of
from pysemrobust.estimation.optimizer import minimise
from pysemrobust.estimation.rotation.rotated import rotation_facts, rotation_notes
from pysemrobust.estimation.solving import solve_baseline
from pysemrobust.fitted import FittedModel
from pysemrobust.inference import diagnosis
from pysemrobust.inference.asymptotics import Asymptotics
from pysemrobust.inference.fit_tests.statistics import FitTests
from pysemrobust.inference.sample_size import small_sample_words
from pysemrobust.inference.uncertainty import Facts, Uncertainty
from pysemrobust.model.structure import parameter_names
from pysemrobust.options.two_steps import Method
from pysemrobust.postfit.twostep.inference import TwoSteps
from pysemrobust.postfit.twostep.products import latent_products
from pysemrobust.postfit.twostep.tests import StackedTests
from pysemrobust.sample.group import in_group

#: The measures of a likelihood of the data, which that of the factors' moments is not.
_OF_LIKELIHOOD = ("logl", "unrestricted.logl", "aic", "bic", "bic2")
_METHODS = {
    "local": "Local",
    "global": "Global",
    "fsr": "Uncorrected factor-score",
    "cfsr": "Corrected factor-score",
}
_ERRORS = {
    "twostep": "Two-step, under normality (Rosseel and Loh)",
    "twostep.robust": "Sandwich of both steps' scores, through the whole model's information",
    "local": "Sandwich of both steps' scores",
}
_WITH_PRODUCTS = "Casewise covariances of the factors' moments, plus the first step's under normality"
_BASELINE_STEPS = 250
#: A variance within this share of its natural scale of zero is on its bound.
_ROUNDING = 1e-10
_REFITS = "Both steps are repeated in each draw"


@dataclass(frozen=True, eq=False)
class TwoStepModel(FittedModel):
    """Each of its steps has a solution; see `failed` for the rest."""

    asymptotics: TwoSteps

    @cached_property
    def failure(self) -> str:
        return ""

    def for_member(self, name: str) -> FittedModel:
        if name == "predict" and latent_products(self.problem.model):
            raise OptionError("predict() does not go with products of factors. Score a cfa() of the factors.")
        return super().for_member(name)

    @cached_property
    def uncertainty(self) -> Uncertainty:
        whole, plan = self.asymptotics, self.plan
        if plan.se == "twostep":
            products = latent_products(self.problem.model)
            return Uncertainty(whole.product_covariance if products else whole.normal_covariance)
        if plan.se not in _ERRORS:
            return super().uncertainty
        influence = whole.influence if plan.se == "local" else whole.global_influence
        by_t = plan.fpc or plan.replication
        return Uncertainty(influence @ influence.T, self.problem.sample.freedom if by_t else None)

    @cached_property
    def tests(self) -> FitTests:
        whole = self.asymptotics
        return StackedTests(whole.solved.second if whole.steps.local else whole, whole)

    @cached_property
    def baseline(self) -> FitTests | None:
        tested = self.tests.asymptotics
        problem = replace(self.problem, plan=tested.plan, sample=tested.observed)
        if (solution := solve_baseline(problem, tested.state.objective)) is None:
            return None
        if tested.plan.conditional:  # the start has the slopes only of covariates that are fixed
            solution = minimise(solution.state, None, _BASELINE_STEPS)
        return StackedTests(Asymptotics(tested.plan, tested.observed, None, solution), self.asymptotics)

    @cached_property
    def measures(self) -> Mapping[str, float]:
        found = super().measures
        if self.asymptotics.steps.local:
            return {name: value for name, value in found.items() if name not in _OF_LIKELIHOOD}
        if self.plan.fiml or self.plan.ordinal:  # their robust indices are those of a fit in one step
            return {name: value for name, value in found.items() if "robust" not in name}
        return found

    def diagnose(self) -> Sequence[str]:
        whole, plan = self.asymptotics, self.plan
        improper = diagnosis.improprieties(whole)
        for own in whole.solved.latent:
            if own.forced:
                improper.append(
                    f"Without their measurement error the factors{in_group(own.sample.label)} would have "
                    f"impossible covariances, so only {own.share:.0%} of it was taken out. The structural "
                    "estimates are unsteady. Merge factors that are not distinct, or drop a product."
                )
        doubts, rotations = diagnosis.singular_weights(whole.solved.second), []
        for part, fit in zip(whole.steps.split.blocks, whole.solved.blocks, strict=True):
            doubts += diagnosis.singular_weights(fit)
            rotations += rotation_notes(fit.solution)
            theta = fit.state.theta / unit_scale(fit.state.scoring)
            lower = {row.free - 1 for row in part.table if row.free and row.lower == 0 and row.op == "~~"}
            if zero := [self.names[part.places[j]] for j in sorted(lower) if theta[j] <= _ROUNDING]:
                improper.append(
                    f"{listed(zero)} would be negative, and is held at zero. Standard errors take that as "
                    "known. Revise the factor, or join it to another in mm_list=."
                )
        doubts += diagnosis.cautions(whole.solved.second, parameter_names(whole.second_part.table))
        if whole.observed.design is not None and whole.observed.freedom < whole.parameters:
            doubts.append(
                f"The design has {whole.observed.freedom} degrees of freedom for {whole.parameters} "
                "parameters. The estimates' covariance matrix is singular, and a sandwich's standard errors "
                "tend to be too small."
            )
        if plan.se in _ERRORS and np.isnan(self.uncertainty.array).any():
            doubts.append("A step's information is not positive definite. Try information='expected'.")
        if plan.tests == ("standard",) and whole.df:
            doubts.append(
                "The test of fit takes no account of the first step, and rejects too often. The scaled test "
                "does; it needs the rows of the data, and test= left out."
            )
        if plan.se in ("jackknife", "replicate"):
            doubts += self.uncertainty.doubts(self.names)
        if self.draws is not None:
            doubts += self.draws.messages
        return (
            *self.problem.notes,
            *rotations,
            *notes_of(ImproperSolutionWarning, improper),
            *notes_of(InferenceWarning, dict.fromkeys(doubts)),
        )

    @property
    def methods(self) -> list[tuple[str, Facts]]:
        whole, plan = self.asymptotics, self.plan
        facts, rotations = _method_facts(whole.steps.method), []
        for part, fit in zip(whole.steps.split.blocks, whole.solved.blocks, strict=True):
            rotations += [fact for _, own in rotation_facts(fit.solution) for fact in own]
            if factors := ", ".join(part.table.variables().latent):
                statistic = "Unscaled chi-square" if plan.efficient else "Unscaled statistic"
                facts.append((f"Block of {factors}", f"{statistic} {fit.minimum:.3f} on {fit.df} df"))
        if plan.se == "twostep" and latent_products(self.problem.model):
            facts.append(("Errors of the two steps", _WITH_PRODUCTS))
        elif plan.se in ("local", "twostep.robust") and not whole.observed.groups[0].has_rows:
            facts.append(("Errors of the two steps", f"{_ERRORS[plan.se]}, under normality"))
        elif plan.se != "none":
            facts.append(("Errors of the two steps", _ERRORS.get(plan.se, _REFITS)))
        if plan.tests:
            tested = "The structural model alone" if whole.steps.local else "The whole model"
            facts.append(("Tests and fit measures", tested))
        inference = self.uncertainty.facts()
        if plan.small_sample:
            inference = [*inference, ("For a methods section", small_sample_words(whole))]
        rotation = list(dict.fromkeys(rotations))
        titled = [("Rotation", rotation), ("Structural after measurement", facts), ("Inference", inference)]
        return [(title, own) for title, own in titled if own]


def _method_facts(method: Method) -> list[tuple[str, str]]:
    facts = [("Method", _METHODS[method.name])]
    if method.local and method.mapping != "ml":
        facts.append(("Mapping of indicators to factors", method.mapping.upper()))
    if method.alpha:
        facts.append(("Alpha correction", str(method.alpha)))
    if not method.definite:
        facts.append(("Lambda correction", "no"))
    if method.weight != "ml":
        facts.append(("Estimator of the second step", method.weight.upper()))
    return facts
