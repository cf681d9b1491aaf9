"""The plan of a two-level model, and what it does not go with."""

from dataclasses import replace
from typing import cast

from pysemrobust.errors import OptionError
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
    *("bounds", "constraints", "do_fit", "start", "composites", "composites_cov"),
}
_VALUES: dict[str, tuple[object, ...]] = {
    "estimator": ("ml", "mlr", "mlf"),
    "se": ("standard", "robust", "robust.huber.white", "first.order", "jackknife", "bootstrap", "none"),
    "likelihood": ("normal",),
    "moments": ("central",),
    "mimic": ("lavaan",),
    "missing": ("listwise", "ml", "ml.x"),
    "meanstructure": (True,),
    "conditional_x": (False,),
}
_TESTS = ("standard", *YUAN_TESTS, "sign.flip", "none")


def refuse_for_levels(options: FitOptions) -> None:
    """Raise for the first option that a two-level model cannot honour."""
    if "sample_cov" in options:
        raise OptionError("A two-level model needs the rows of the data and cluster=, not sample_cov=.")
    if "cluster" not in options:
        raise OptionError("A model with 'level:' blocks needs cluster=, the column that names the clusters.")
    for name, value in options.items():
        if name not in _TAKEN:
            raise OptionError(f"{name}= does not go with a two-level model.")
        if name in _VALUES and value not in _VALUES[name]:
            choices = ", ".join(map(repr, _VALUES[name]))
            raise OptionError(f"{name}={value!r} does not go with a two-level model, which takes {choices}.")
    for test in options.get("test", ()):
        if test not in _TESTS:
            raise OptionError(
                f"test={test!r} does not go with a two-level model. Use estimator='MLR' or small_sample=True."
            )


def two_level_plan(options: FitOptions) -> Plan:
    """The clusters are the cases, so cluster= is no design. The information is by default the observed."""
    cases = cast(FitOptions, {name: value for name, value in options.items() if name != "cluster"})
    # The errors and tests are chosen as those of incomplete rows are: from the likelihood's scores.
    plan = resolve(cases | {"missing": "ml"}, raw=True, ordinal=False, moments=0)
    plan = replace(plan, missing=options.get("missing", "listwise"))
    refuse_conflicts(plan, cases, raw=True)
    return replace(plan, cluster=options["cluster"], two_level=True)
