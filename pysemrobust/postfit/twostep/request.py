"""From a call of `sam` to its fit."""

from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np

from lavaan_syntax import Model
from pysemrobust.core.arrays import Floats, unit_scale
from pysemrobust.errors import EstimationError
from pysemrobust.fitted import FittedModel
from pysemrobust.model.levels import side_by_side
from pysemrobust.options.checks import FitOptions
from pysemrobust.options.plan import SCALED_TESTS, Plan
from pysemrobust.options.two_steps import OWN_OPTIONS, Method, resolve_method
from pysemrobust.postfit.twostep.failed import FailedSteps
from pysemrobust.postfit.twostep.inference import TwoSteps
from pysemrobust.postfit.twostep.model import TwoStepModel
from pysemrobust.postfit.twostep.parts.pairs import with_equal_pairs
from pysemrobust.postfit.twostep.parts.split import Split
from pysemrobust.postfit.twostep.products import as_factors, as_products, latent_products
from pysemrobust.postfit.twostep.refusals import OWN_ERRORS, TESTS, refuse_problem, refuse_request
from pysemrobust.postfit.twostep.selection import under_normality
from pysemrobust.postfit.twostep.steps import Steps
from pysemrobust.problem import Problem, prepare
from pysemrobust.resampling.bootstrap import Draws, bootstrap

_SANDWICHES = ("local", "twostep.robust")
_REFITTED = ("bootstrap", "jackknife", "replicate", "none")
#: Estimates this close, as a share of their natural scale, differ only by another machine's rounding.
_SAME = 1e-5


class Earlier(NamedTuple):
    """The estimates and the draws that a pickle holds. It has the warnings too, so none is looked for."""

    theta: Floats
    draws: Draws | None

    def holds_for(self, whole: TwoSteps) -> bool:
        theta = whole.state.theta
        if self.theta.shape != theta.shape or bool(whole.plan.bootstrap) != (self.draws is not None):
            return False
        return bool((np.abs(theta - self.theta) <= _SAME * unit_scale(whole.state.scoring)).all())


def fit_in_two_steps(
    model: Model, data: object, options: FitOptions, earlier: Earlier | None = None
) -> FittedModel:
    products = latent_products(model)
    refuse_request(model, data, options, products=bool(products))
    inner: dict[str, Any] = {name: value for name, value in options.items() if name not in OWN_OPTIONS}
    if inner.get("se") in OWN_ERRORS and (own := OWN_ERRORS[inner.pop("se")]):
        moments = options.get("estimator", "ml") == "ml" and "missing" not in options and own == "robust"
        moments = moments and not model.has_levels
        inner["se"] = "robust.sem" if moments else own
    if products:
        inner["meanstructure"] = True
    problem = prepare("sem", as_factors(model, products), data, cast(FitOptions, inner))
    method = resolve_method(options, ordinal=problem.plan.ordinal)
    refuse_problem(problem, method, products=bool(products))
    asked = [str(block).split("+") for block in options.get("mm_list") or ()]
    shown = as_products(problem.table, products) if products else problem.table
    table, notes = with_equal_pairs(side_by_side(shown), asked)
    split = Split(problem, table, asked, method)
    pairs = zip(shown, split.whole.table, strict=True)
    rows = tuple(row._replace(lhs=own.lhs, rhs=own.rhs) for own, row in pairs)
    table = replace(shown, rows=rows, free_count=split.whole.table.free_count)
    problem = replace(problem, call="sam", model=model, options=options, table=table)
    plan = _plan(problem, options, method, split)
    problem = replace(problem, structure=split.whole.structure, constraints=split.whole.constraints)
    return _fitted(
        replace(problem, plan=plan, notes=(*problem.notes, *notes)), Steps(split, plan, method), earlier
    )


def _fitted(problem: Problem, steps: Steps, earlier: Earlier | None) -> FittedModel:
    sample = problem.sample
    if steps.plan.se in _SANDWICHES and not sample.groups[0].has_rows:
        sample = under_normality(sample)
    try:
        whole = TwoSteps(steps, sample)
    except EstimationError as error:
        return FailedSteps.of(problem, steps, str(error))
    if earlier is not None and earlier.holds_for(whole):
        return TwoStepModel(problem, whole, earlier.draws)
    draws = bootstrap(whole) if steps.plan.bootstrap else None
    if draws is not None:
        # If a later release must draw again for a pickle, it makes the same draws.
        problem = replace(problem, options=problem.options | {"seed": draws.seed})
    fitted = TwoStepModel(problem, whole, draws)
    return fitted.with_notes(fitted.diagnose())


def _plan(problem: Problem, options: FitOptions, method: Method, split: Split) -> Plan:
    plan, rows = problem.plan, problem.sample.groups[0].has_rows
    se = plan.se if plan.se in _REFITTED else _errors(problem, options.get("se", "twostep"), method, split)
    tests = tuple(test for test in plan.tests if test in TESTS)
    wanted = "sign.flip" in tests or ("test" not in options and (rows or se in _SANDWICHES))
    if wanted and set(tests).isdisjoint(SCALED_TESTS):
        # Under an inefficient weight a mean correction rejects too often, however large the sample is.
        tests = ("standard", "satorra.bentler" if plan.efficient else "scaled.shifted", *tests[1:])
    return replace(plan, se=se, tests=tests, reference="standard", normal_diagonal=not rows)


def _errors(problem: Problem, asked: str, method: Method, split: Split) -> str:
    """lavaan's default where it holds, and otherwise the sandwich of the steps that are taken."""
    plan = problem.plan
    if asked in ("twostep.robust", "twostep.huber.white"):
        return "twostep.robust"
    sandwich = "local" if method.local else "twostep.robust"
    fewer_indicators = method.local and bool(split.crossing.names)
    # The whole model's information describes only a second step that is about as efficient as a global one.
    if not method.corrected or method.weight == "uls" or split.conditional or fewer_indicators:
        return sandwich
    if plan.ordinal:
        return sandwich if asked == "local" or split.released else "twostep.robust"
    # Where the first step holds a variance, its error is far from independent of the products' moments.
    dependent = any(split.variances) and any(":" in name for name in problem.table.variables().latent)
    efficient = plan.weight in ("ml", "gls") and method.mapping != "uls"
    return "twostep" if efficient and not plan.middle and not dependent else sandwich
