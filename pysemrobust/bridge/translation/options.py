"""What becomes of each option on its way to lavaan. One that is not listed here is refused by name.

A new option goes in `PASSED` if lavaan takes it as it is, under its dotted name; in `TRANSLATED` once a step
of the translation deals with it, if only by `Call.lacks`; in `IDLE` if it cannot change a result that is
compared; and in `REFUSED`, with the reason, if lavaan cannot repeat such a fit at all.
"""

from collections.abc import Mapping
from typing import Any

from pysemrobust.bridge.errors import LavaanError
from pysemrobust.bridge.r.values import Value
from pysemrobust.io.options import ReadOptions
from pysemrobust.options.checks import ModelOptions
from pysemrobust.problem import Problem

PASSED = frozenset({"information", "h1_information", "likelihood"})
TRANSLATED = frozenset(
    {
        *ModelOptions.__annotations__,
        *("estimator", "se", "test", "moments", "mimic", "missing", "ordered", "std_ov", "bootstrap", "seed"),
        *("group", "group_label", "cluster", "strata", "subject", "lonely_psu", "fixed_latent"),
        *("sampling_weights", "sampling_weights_normalization"),
        *("sample_cov", "sample_mean", "sample_nobs", "sample_cov_rescale", "nacov", "wls_v"),
    }
)
IDLE = frozenset(
    {*ReadOptions.__annotations__, "chunk_rows", "max_iterations", "n_jobs", "progress", "normal"}
)
REFUSED: Mapping[str, str] = {}


def require_translatable(problem: Problem) -> None:
    if problem.plan.two_level:
        raise LavaanError("A two-level fit has no translation into lavaan's terms.")
    for name in problem.options:
        if name not in PASSED | TRANSLATED | IDLE:
            reason = REFUSED.get(name, "it has no translation into lavaan's terms")
            raise LavaanError(f"lavaan cannot repeat a fit with {name}=: {reason}.")


def dotted(options: Mapping[str, Any]) -> dict[str, Value]:
    return {name.replace("_", "."): value for name, value in options.items() if value != ()}


def as_given(problem: Problem, *names: str) -> dict[str, Value]:
    """Those of these options that the user gave. For the others lavaan applies its own defaults."""
    return dotted({name: value for name, value in problem.options.items() if name in names})
