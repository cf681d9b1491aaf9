"""The plan of a two-level model, and what it does not go with."""

from dataclasses import replace
from typing import cast

from pysemrobust.errors import ModelError, OptionError
from pysemrobust.io.options import ReadOptions
from pysemrobust.options.checks import FitOptions, ModelOptions
from pysemrobust.options.conflicts import refuse_conflicts
from pysemrobust.options.plan import YUAN_TESTS, Plan, resolve

#: Every other option is refused, so that none is ever ignored.
_TAKEN = {
    *ModelOptions.__annotations__,
    *ReadOptions.__annotations__,
    *("estimator", "se", "test", "information", "h1_information", "likelihood", "moments", "mimic"),
    *("missing", "ordered", "std_ov", "max_iterations", "group", "group_label", "cluster", "strata"),
    *("sampling_weights", "sampling_weights_normalization", "lonely_psu", "small_sample"),
    *("bootstrap", "seed", "n_jobs", "progress", "categorical", "fpc"),
    *("rotation", "rotation_args", "rotation_se"),
    *("bounds", "constraints", "do_fit", "start", "composites", "composites_cov", "allow_empty_cell"),
}
_SQUARES = ("wlsmv", "wlsm", "wlsmvs", "dwls", "wls", "ulsmv", "ulsm", "ulsmvs", "uls")
_VALUES: dict[str, tuple[object, ...]] = {
    "estimator": ("ml", "mlr", "mlf", *_SQUARES),
    "likelihood": ("normal",),
    "moments": ("central",),
    "mimic": ("lavaan",),
    "meanstructure": (True,),
    "parameterization": ("theta",),
}
_EITHER_SE = ("standard", "robust", "jackknife", "bootstrap", "none")
_BY_LIKELIHOOD: dict[str, tuple[object, ...]] = {
    "se": (*_EITHER_SE, "robust.huber.white", "first.order"),
    "missing": ("listwise", "ml", "ml.x"),
    "test": ("standard", *YUAN_TESTS, "sign.flip", "none"),
}
_BY_SQUARES: dict[str, tuple[object, ...]] = {
    "se": (*_EITHER_SE, "robust.sem"),
    "missing": ("listwise",),
    "test": ("standard", "satorra.bentler", "scaled.shifted", "mean.var.adjusted", "sign.flip", "none"),
}


def refuse_for_levels(options: FitOptions) -> None:
    """Raise for the first option that a two-level model cannot honour."""
    if "sample_cov" in options:
        raise OptionError("A two-level model needs the rows of the data and cluster=, not sample_cov=.")
    if "cluster" not in options:
        raise OptionError("A model with 'level:' blocks needs cluster=, the column that names the clusters.")
    squares = options.get("estimator") in _SQUARES
    own, how = (_BY_SQUARES, " by least squares") if squares else (_BY_LIKELIHOOD, " by ML")
    for name, given in options.items():
        if name not in _TAKEN:
            raise OptionError(f"{name}= does not go with a two-level model.")
        choices = (_VALUES | own).get(name)
        for value in options["test"] if name == "test" else [given]:
            if choices and value not in choices:
                raise OptionError(
                    f"{name}={value!r} does not go with a two-level model{how if name in own else ''}, "
                    f"which takes {', '.join(map(repr, choices))}."
                )


def two_level_plan(options: FitOptions, ordinal: str | None) -> Plan:
    """The clusters are the cases, so cluster= is no design. `ordinal` lists any such variables."""
    cases = cast(FitOptions, {name: value for name, value in options.items() if name != "cluster"})
    if options.get("estimator") in _SQUARES:
        # As for ordinal items of one level, no normal theory gives Γ.
        plan = replace(resolve(cases, raw=True, ordinal=True, moments=0), ordinal=bool(ordinal))
        if plan.middle == "normal":
            raise OptionError(f"se='standard' is not valid for {plan.estimator} at two levels. Use 'robust'.")
        if options.get("conditional_x") and not ordinal:
            raise OptionError(
                "conditional_x=True does not go with least squares at two levels unless a variable is "
                "ordinal. Use fixed_x=True."
            )
    elif ordinal:
        raise ModelError(
            f"A two-level model with ordinal variables, such as {ordinal}, is fitted by least squares: set "
            "estimator='WLSMV'. Or set ordered=False to treat the codes as numbers."
        )
    else:
        # The errors and tests are chosen as those of incomplete rows are: from the likelihood's scores.
        plan = resolve(cases | {"missing": "ml"}, raw=True, ordinal=False, moments=0)
        plan = replace(plan, missing=options.get("missing", "listwise"))
    refuse_conflicts(plan, cases, raw=True)
    return replace(plan, cluster=options["cluster"], two_level=True, conditional=False)
