"""The options and models that two steps cannot take."""

from lavaan_syntax import Model
from pysemrobust.errors import ModelError, OptionError
from pysemrobust.io.options import ReadOptions
from pysemrobust.options.checks import FitOptions
from pysemrobust.options.table import SECTIONS
from pysemrobust.options.two_steps import OWN_OPTIONS, Method, resolve_method
from pysemrobust.problem import Problem

#: The errors of two steps, and the `se` that gives each step its own.
OWN_ERRORS = {"twostep": None, "twostep.robust": "robust", "local": "robust"}
OWN_ERRORS["twostep.huber.white"] = "robust.huber.white"
TESTS = ("standard", "satorra.bentler", "scaled.shifted", "mean.var.adjusted", "sign.flip", "none")
#: Beside the options of the model and of reading files, those that two steps take.
_TAKEN = frozenset(
    """estimator se test information missing ordered std_ov max_iterations group group_label cluster strata
    sampling_weights sampling_weights_normalization lonely_psu fpc subpopulation replicate_weights
    replicate_type replicate_rho small_sample bootstrap seed n_jobs progress sample_cov sample_mean
    sample_nobs sample_cov_rescale rotation rotation_args rotation_se zero_add zero_keep_margins
    allow_empty_cell categorical estimator_args""".split()  # noqa: SIM905
)


def refuse_outside(model: Model, options: FitOptions) -> None:
    """Any other call has one step."""
    for name in model.observed:
        if not set(name.split(":")).isdisjoint(model.latent) and ":" in name:
            raise ModelError(
                f"{name!r} is a product with a factor, which needs two steps. Fit the model with sam(), "
                "or on the command line with --call sam."
            )
    for name in OWN_OPTIONS:
        if name in options:
            raise OptionError(f"{name}= is an option of sam(), which fits in two steps.")
    if options.get("se") in OWN_ERRORS:
        raise OptionError(f"se={options['se']!r} is an option of sam(), which fits in two steps.")


def refuse_request(model: Model, data: object, options: FitOptions, *, products: bool) -> None:
    local = options.get("sam_method") != "global"
    if any(term.op == "<~" for term in model.terms):
        raise ModelError("sam() does not fit composites. Use sem().")
    if products and model.has_levels:
        raise ModelError("Products of factors do not go with a two-level model.")
    if isinstance(data, list | tuple):
        raise OptionError("sam() does not pool imputed data sets. Use missing='fiml', or sem().")
    taken = {*_TAKEN, *OWN_OPTIONS, *SECTIONS["The model"], *ReadOptions.__annotations__}
    for name in options:
        if name not in taken:
            raise OptionError(f"{name}= does not go with sam(). Leave it out, or use sem().")
    se = options.get("se", "twostep")
    if se in ("standard", "first.order", "robust.sem.nt", "robust.latent"):
        raise OptionError(f"se={se!r} would take no account of the first step of sam(). Use se='twostep'.")
    for test in options.get("test", ()):
        if test not in TESTS:
            raise OptionError(
                f"test={test!r} does not go with sam(). Use 'satorra.bentler' or 'scaled.shifted'."
            )
    if se == "local" and not local:
        raise OptionError("se='local' needs sam_method='local'. Use se='twostep.robust'.")
    if (
        se in ("twostep.robust", "twostep.huber.white")
        and not resolve_method(options, ordinal=False).corrected
    ):
        raise OptionError(f"se={se!r} holds only if all the measurement error is taken out. Use se='local'.")
    if products and (not local or se in ("twostep.robust", "twostep.huber.white")):
        raise OptionError("Products of factors need sam_method='local', and se='local' or resampled errors.")
    if products and options.get("meanstructure") is False:
        raise OptionError("Products of factors need means, so meanstructure=False does not go with them.")


def refuse_problem(problem: Problem, method: Method, *, products: bool) -> None:
    plan, rows = problem.plan, problem.sample.groups[0].has_rows
    if plan.information == "first.order":
        raise OptionError("First-order information does not go with sam(). Use estimator='ML' or 'MLR'.")
    if problem.structure.group_sizes:
        raise OptionError("Free group sizes (group_w_free=True, or 'group % w') do not go with sam().")
    if plan.two_level and plan.weight != "ml":
        raise OptionError("sam() fits two levels by maximum likelihood of continuous data only. Use sem().")
    if not (plan.missing == "listwise" or plan.fiml or (plan.ordinal and plan.missing == "pairwise")):
        raise OptionError("sam() takes missing='listwise' or 'fiml', and for ordinal variables 'pairwise'.")
    if method.weight != "ml" and not method.local and (plan.ordinal or plan.by_scores):
        raise OptionError(
            "struc_args= does not go with a global fit of ordinal, incomplete or two-level data."
        )
    if method.alpha >= (cases := min(group.count for group in problem.sample.groups)):
        raise OptionError(f"alpha_correction must be less than the number of cases, {cases}.")
    if products and (plan.ordinal or plan.conditional):
        raise OptionError("Products of factors do not go with ordinal variables or conditional_x=True.")
    if rows and problem.data is None:
        raise OptionError("sam() needs all the rows in memory, and this file is too large. Use sem().")
    if products and (plan.fiml or not rows):
        raise OptionError("Products of factors need complete rows, not missing='fiml' or sample_cov=.")
