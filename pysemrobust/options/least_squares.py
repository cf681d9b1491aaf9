"""What correlation structures, DLS and ordinal moments without rows do not go with."""

from pysemrobust.errors import OptionError
from pysemrobust.options.checks import FitOptions
from pysemrobust.options.fit_tests import FIT_TESTS, Needs
from pysemrobust.options.plan import Plan

#: Options that take the variances for sample moments, or for free parameters.
_OF_COVARIANCES = ("std_ov", "ridge", "gamma_unbiased", "sample_cov_rescale", "optim_bounds", "normal")
#: Options that act on the way from rows to thresholds and correlations.
_OF_ORDINAL_ROWS = ("std_ov", "sample_cov_rescale", "zero_add", "zero_keep_margins", "allow_empty_cell")


def refuse_for_correlations(plan: Plan, options: FitOptions) -> None:
    if plan.ordinal:
        raise OptionError(
            "correlation= is for continuous variables. Ordinal ones are fitted by their correlations anyway."
        )
    if plan.weight not in ("gls", "wls"):
        raise OptionError(
            f"correlation= does not go with estimator={plan.estimator!r}. Use 'GLS', which assumes normality "
            "and which lavaan puts in the place of 'ML', or 'WLS'."
        )
    if options.get("bounds", False) not in (False, "none", "pos.lv.var"):
        raise OptionError(
            "Under correlation= the residual variances are no parameters, so bounds= cannot hold them. "
            "Set bounds='none' or 'pos.lv.var'."
        )
    tests = [
        name
        for name in plan.tests
        if name.startswith("lisrel") or Needs.SIMPLE_SAMPLE in FIT_TESTS[name].needs
    ]
    choices = {
        f"missing={plan.missing.replace('ml', 'fiml')!r}": plan.missing != "listwise",
        f"mimic={plan.mimic!r}": plan.mimic != "lavaan",
        "moments='augmented'": plan.augmented,
        f"se={plan.se!r}": plan.se in ("robust.sem.nt", "robust.latent"),
        f"test={min(tests, default='')!r}": tests,
        "nacov= under fixed_x=True": "nacov" in options and options.get("fixed_x"),
        **{f"{name}=": options.get(name) for name in _OF_COVARIANCES},
    }
    for choice, made in choices.items():
        if made:
            raise OptionError(f"correlation= does not go with {choice}. Leave one of them out.")


def refuse_for_dls(plan: Plan) -> None:
    if plan.weight != "dls":
        raise OptionError("estimator_args= holds the settings of estimator='DLS'.")
    if plan.dls_fitted and plan.information == "observed":
        raise OptionError(
            "information='observed' does not go with estimator='DLS', which minimises no one function. "
            "Leave it out, or set dls_GammaNT to 'sample'."
        )
    if plan.mimic != "lavaan":
        raise OptionError(f"estimator='DLS' is lavaan's own, so it does not go with mimic={plan.mimic!r}.")


def refuse_for_thresholds(plan: Plan, options: FitOptions) -> None:
    for name in _OF_ORDINAL_ROWS:
        if name in options:
            raise OptionError(f"{name}= does not go with sample_th=: those moments are fitted as they are.")
    if plan.weight == "dwls" and options.keys().isdisjoint(("nacov", "wls_v")):
        raise OptionError(f"estimator={plan.estimator!r} needs nacov= or wls_v= beside sample_th=.")
