"""From a call of `sam` to its fit: the options that two steps can take, and those that they cannot."""

from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np

from lavaan_syntax import Model
from pysemrobust.core.arrays import Floats, unit_scale
from pysemrobust.errors import EstimationError, ModelError, OptionError
from pysemrobust.fitted import FittedModel
from pysemrobust.io.options import ReadOptions
from pysemrobust.options.checks import FitOptions
from pysemrobust.options.plan import SCALED_TESTS, Plan
from pysemrobust.options.table import SECTIONS
from pysemrobust.postfit.twostep.failed import FailedSteps
from pysemrobust.postfit.twostep.inference import TwoSteps
from pysemrobust.postfit.twostep.model import TwoStepModel
from pysemrobust.postfit.twostep.pairs import with_equal_pairs
from pysemrobust.postfit.twostep.products import as_factors, as_products, latent_products
from pysemrobust.postfit.twostep.steps import Steps
from pysemrobust.postfit.twostep.tables import Split
from pysemrobust.problem import Problem, prepare
from pysemrobust.resampling.bootstrap import Draws, bootstrap

#: The errors of two steps, and the `se` that gives each step its own.
_OWN_ERRORS = {"twostep": None, "twostep.robust": "robust", "local": "robust"}
_OWN_ERRORS["twostep.huber.white"] = "robust.huber.white"
_REFITTED = ("bootstrap", "jackknife", "replicate", "none")
_TESTS = ("standard", "satorra.bentler", "scaled.shifted", "mean.var.adjusted", "sign.flip", "none")
#: Estimates this close, as a share of their natural scale, differ only by another machine's rounding.
_SAME = 1e-5
_OWN_OPTIONS = ("sam_method", "mm_list")
#: Beside the options of the model and of reading files, those that two steps take.
_TAKEN = frozenset(
    """estimator se test information missing ordered std_ov max_iterations group group_label cluster strata
    sampling_weights sampling_weights_normalization lonely_psu fpc subpopulation replicate_weights
    replicate_type replicate_rho small_sample bootstrap seed n_jobs progress sample_cov sample_mean
    sample_nobs sample_cov_rescale""".split()  # noqa: SIM905
)


class Earlier(NamedTuple):
    """The estimates and the draws that a pickle holds. It has the warnings too, so none is looked for."""

    theta: Floats
    draws: Draws | None

    def holds_for(self, whole: TwoSteps) -> bool:
        theta = whole.state.theta
        if self.theta.shape != theta.shape or bool(whole.plan.bootstrap) != (self.draws is not None):
            return False
        return bool((np.abs(theta - self.theta) <= _SAME * unit_scale(whole.state.scoring)).all())


def refuse_outside(model: Model, options: FitOptions) -> None:
    """Any other call has one step."""
    for name in model.observed:
        if not set(name.split(":")).isdisjoint(model.latent) and ":" in name:
            raise ModelError(
                f"{name!r} is a product with a factor, which needs two steps. Fit the model with sam(), "
                "or on the command line with --call sam."
            )
    for name in _OWN_OPTIONS:
        if name in options:
            raise OptionError(f"{name}= is an option of sam(), which fits in two steps.")
    if options.get("se") in _OWN_ERRORS:
        raise OptionError(f"se={options['se']!r} is an option of sam(), which fits in two steps.")


def fit_in_two_steps(
    model: Model, data: object, options: FitOptions, earlier: Earlier | None = None
) -> FittedModel:
    local, products = options.get("sam_method", "local") == "local", latent_products(model)
    _refuse_request(model, data, options, local=local, products=bool(products))
    inner: dict[str, Any] = {name: value for name, value in options.items() if name not in _OWN_OPTIONS}
    if inner.get("se") in _OWN_ERRORS and (own := _OWN_ERRORS[inner.pop("se")]):
        moments = options.get("estimator", "ml") == "ml" and "missing" not in options and own == "robust"
        inner["se"] = "robust.sem" if moments else own
    if products:
        inner["meanstructure"] = True
    problem = prepare("sem", as_factors(model, products), data, cast(FitOptions, inner))
    _refuse_problem(problem, products=bool(products))
    asked = [str(block).split("+") for block in options.get("mm_list") or ()]
    table, notes = with_equal_pairs(as_products(problem.table, products), asked)
    split = Split(table, asked)
    # Where the first step holds a variance, its error is far from independent of the factors' moments.
    plan = _plan(problem, options, local=local, stacked=bool(products) and split.holds_variance)
    problem = replace(problem, call="sam", model=model, options=options, plan=plan, table=split.whole.table)
    problem = replace(problem, structure=split.whole.structure, constraints=split.whole.constraints)
    return _fitted(replace(problem, notes=(*problem.notes, *notes)), Steps(split, plan, local), earlier)


def _fitted(problem: Problem, steps: Steps, earlier: Earlier | None) -> FittedModel:
    try:
        whole = TwoSteps(steps, problem.sample)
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


def _refuse_request(model: Model, data: object, options: FitOptions, *, local: bool, products: bool) -> None:
    if any(term.op == "<~" or term.modifiers.efa for term in model.terms) or any(
        block.kind == "level" for block in model.blocks
    ):
        raise ModelError("sam() does not fit composites, exploratory blocks or two levels. Use sem().")
    if isinstance(data, list | tuple):
        raise OptionError("sam() does not pool imputed data sets. Use missing='fiml', or sem().")
    taken = {*_TAKEN, *_OWN_OPTIONS, *SECTIONS["The model"], *ReadOptions.__annotations__}
    for name in options:
        if name not in taken or (name == "conditional_x" and options["conditional_x"]):
            raise OptionError(f"{name}= does not go with sam(). Leave it out, or use sem().")
    se = options.get("se", "twostep")
    if se in ("standard", "first.order", "robust.sem.nt", "robust.latent"):
        raise OptionError(f"se={se!r} would take no account of the first step of sam(). Use se='twostep'.")
    for test in options.get("test", ()):
        if test not in _TESTS:
            raise OptionError(
                f"test={test!r} does not go with sam(). Use 'satorra.bentler' or 'scaled.shifted'."
            )
    if se == "local" and not local:
        raise OptionError("se='local' needs sam_method='local'. Use se='twostep.robust'.")
    if products and (not local or se in ("twostep.robust", "twostep.huber.white")):
        raise OptionError("Products of factors need sam_method='local', and se='local' or resampled errors.")
    if products and options.get("meanstructure") is False:
        raise OptionError("Products of factors need means, so meanstructure=False does not go with them.")


def _refuse_problem(problem: Problem, *, products: bool) -> None:
    plan, rows = problem.plan, problem.sample.groups[0].has_rows
    if plan.ordinal:
        raise OptionError("sam() does not fit ordinal variables. Set ordered=False, or use sem().")
    if plan.weight != "ml" or plan.information == "first.order":
        raise OptionError("sam() fits by maximum likelihood: use estimator='ML', 'MLM', 'MLMV' or 'MLR'.")
    if plan.missing not in ("listwise", "ml", "ml.x") or getattr(plan, "two_stage", False):
        raise OptionError("sam() takes missing='listwise' or missing='fiml'.")
    if rows and problem.data is None:
        raise OptionError("sam() needs all the rows in memory, and this file is too large. Use sem().")
    if products and (plan.fiml or not rows):
        raise OptionError("Products of factors need complete rows, not missing='fiml' or sample_cov=.")


def _plan(problem: Problem, options: FitOptions, *, local: bool, stacked: bool) -> Plan:
    plan, asked = problem.plan, options.get("se", "twostep")
    se = plan.se
    if se not in _REFITTED:
        se = "twostep"
        if plan.middle or stacked:
            se = (
                "local"
                if local and asked not in ("twostep.robust", "twostep.huber.white")
                else "twostep.robust"
            )
    tests = tuple(test for test in plan.tests if test in _TESTS)
    wanted = "sign.flip" in tests or ("test" not in options and problem.sample.groups[0].has_rows)
    if wanted and set(tests).isdisjoint(SCALED_TESTS):
        tests = ("standard", "satorra.bentler", *tests[1:])
    return replace(plan, se=se, tests=tests)
