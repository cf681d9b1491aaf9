"""The defaults and the refusals of two-stage estimation and of auxiliary variables."""

from typing import Any, cast

from pysemrobust.errors import OptionError
from pysemrobust.options.checks import FitOptions
from pysemrobust.options.fit_tests import FIT_TESTS, Needs

TWO_STAGE = ("two.stage", "robust.two.stage")
#: The standard errors that take no account of the first stage, or need the likelihood of the rows.
_ONE_STAGE_ERRORS = (
    "standard",
    "robust.sem.nt",
    "robust.huber.white",
    "robust.cluster",
    "robust.latent",
    "first.order",
)
_DESIGN = ("cluster", "strata", "sampling_weights", "subject", "fpc", "replicate_weights", "subpopulation")
_OF_COMPLETE_ROWS = Needs.ROWS | Needs.CONTINUOUS | Needs.NORMAL_WEIGHT | Needs.SIMPLE_SAMPLE
#: The estimators whose names promise errors that hold without normality.
_ROBUST_ESTIMATORS = ("mlm", "mlmv", "mlmvs", "ulsm", "ulsmv", "ulsmvs", "wlsm", "wlsmv", "wlsmvs")
#: What is defined for complete rows only, with the values that do no harm.
_COMPLETE_ONLY: dict[str, tuple[object, ...]] = {
    "likelihood": ("normal", "partial"),
    "moments": ("central",),
    "mimic": ("lavaan",),
    "information": ("expected", "observed"),
    "conditional_x": (False,),
    "scaled_test": ("standard",),
    "standard_test": ("standard",),
    "gamma_unbiased": (False,),
    "small_sample": (False,),
    "normal": ((),),
    "fixed_latent": ((),),
}


def with_two_stages(options: FitOptions, *, ordinal: bool) -> FitOptions:
    """The options with the sandwich and the scaled test that two stages need (Savalei and Bentler, 2009)."""
    if (missing := options.get("missing")) not in TWO_STAGE:
        return options
    _refuse_two_stage(options, f"missing={missing!r}", ordinal=ordinal)
    estimator, asked = options.get("estimator", "ml"), tuple(options.get("test", ()))
    added: dict[str, Any] = {}
    if options.get("se", "robust") == "robust" and ("se" in options or "replicate_weights" not in options):
        added["se"] = "robust.sem"
    scaled = any(FIT_TESTS[name].scaled for name in asked)
    if not (scaled or "none" in asked or estimator in _ROBUST_ESTIMATORS):
        added["test"] = ("satorra.bentler", *asked)
    if estimator.startswith("ml"):
        added["h1_information"] = options.get("h1_information", "unstructured")
    return cast(FitOptions, {**options, **added})


def _refuse_two_stage(options: FitOptions, missing: str, *, ordinal: bool) -> None:
    if ordinal:
        raise OptionError(f"{missing} needs continuous variables. Use missing='pairwise'.")
    estimator = options.get("estimator", "ml")
    found = [f"estimator={estimator.upper()!r}"] if estimator in ("mlr", "mlf") else []
    found += [f"se={options['se']!r}"] if options.get("se") in _ONE_STAGE_ERRORS else []
    for name in options.get("test", ()):
        if FIT_TESTS[name].needs & _OF_COMPLETE_ROWS or name.startswith("lisrel"):
            found.append(f"test={name!r}")
    found += [
        f"{name}={options.get(name)!r}"
        for name, harmless in _COMPLETE_ONLY.items()
        if name in options and options.get(name) not in harmless
    ]
    if found:
        raise OptionError(f"{found[0]} does not go with {missing}. Leave it out, or use missing='fiml'.")
    found = [f"{name}=" for name in _DESIGN if name in options]
    found += [f"estimator={estimator.upper()!r}"] if estimator in _ROBUST_ESTIMATORS else []
    found += ["se='jackknife'"] if options.get("se") == "jackknife" else []
    if found and options["missing"] == "two.stage":
        raise OptionError(
            f"{missing} assumes normal, independent cases, so it does not go with {found[0]}. "
            "Use missing='robust.two.stage'."
        )


def refuse_auxiliary(options: FitOptions, missing: str) -> None:
    """`missing` is the treatment that the options come to."""
    if not options.get("auxiliary"):
        return
    if missing not in ("ml", "ml.x", *TWO_STAGE):
        raise OptionError(
            "auxiliary= needs the rows of continuous variables, with missing='fiml', 'two.stage' or "
            "'robust.two.stage'. For ordinal items, use the auxiliary variables to impute, and give the sets."
        )
    for name in ("conditional_x", "attrition"):
        if options.get(name):
            raise OptionError(f"auxiliary= does not go with {name}=.")
    if options.get("likelihood") in ("wishart", "full"):
        raise OptionError(f"auxiliary= does not go with likelihood={options['likelihood']!r}.")
