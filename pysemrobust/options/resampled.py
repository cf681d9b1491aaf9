"""The options whose errors come from refits that need no seed: the jackknife, and replicate weights."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import cast

import numpy as np

from pysemrobust.errors import OptionError
from pysemrobust.options.checks import FitOptions


@dataclass(frozen=True)
class Replication:
    """A survey's replicate weights. `scales` is empty unless the user gave them."""

    columns: tuple[str, ...]
    kind: str
    rho: float
    scales: tuple[float, ...]


def refitted_errors(options: FitOptions) -> str:
    """The kind of standard errors, if it is one of these two; else ""."""
    se = options.get("se")
    if options.get("small_sample"):
        if se not in (None, "jackknife"):
            raise OptionError(f"small_sample=True takes its errors from the jackknife, not from se={se!r}.")
        if "none" in options.get("test", ()):
            raise OptionError("small_sample=True brings its own test. Use se='jackknife' with test='none'.")
        se = "jackknife"
    if "replicate_weights" in options:
        if se in ("jackknife", "bootstrap") or {"sign.flip", "bollen.stine"} & set(options.get("test", ())):
            raise OptionError(
                "replicate_weights= hides the clusters that small_sample=True, the jackknife, the bootstrap "
                "and sign flips need. It gives t intervals of its own."
            )
        se = se or "replicate"
    elif se == "replicate":
        raise OptionError("se='replicate' needs replicate_weights=.")
    if se in ("jackknife", "replicate") and options.get("estimator") == "mlf":
        raise OptionError(
            f"estimator='MLF' has first-order errors, not those of se={se!r}. Use 'ML' or 'MLR'."
        )
    return se if se in ("jackknife", "replicate") else ""


def replication(options: FitOptions) -> Replication | None:
    kind, rho, scales = (options.get(f"replicate_{name}") for name in ("type", "rho", "scales"))
    if "replicate_weights" not in options:
        for name in options.keys() & {"replicate_type", "replicate_rho", "replicate_scales"}:
            raise OptionError(f"{name}= needs replicate_weights=.")
        return None
    for name in options.keys() & {"cluster", "strata", "fpc", "subject"}:
        raise OptionError(f"replicate_weights= stands for the whole design, so it does not go with {name}=.")
    if kind is None:
        raise OptionError(
            "replicate_weights= needs replicate_type=, which the survey's documentation gives: JK1, JK2, "
            "JKn, BRR, Fay, bootstrap or successive-difference."
        )
    if (kind == "fay") != (rho is not None):
        raise OptionError("replicate_type='Fay' and replicate_rho=, such as 0.5, go together.")
    if rho is not None and not (isinstance(rho, Real) and 0 <= float(rho) < 1):
        raise OptionError(f"replicate_rho= must be at least 0 and below 1, not {rho!r}.")
    if scales is not None and kind != "jkn":
        raise OptionError("replicate_scales= goes with replicate_type='JKn'; the other types have their own.")
    columns = tuple(cast(Sequence[str], options["replicate_weights"]))
    return Replication(
        columns, str(kind), float(rho or 0), () if scales is None else _scales(scales, len(columns))
    )


def _scales(given: object, count: int) -> tuple[float, ...]:
    try:
        scales = np.broadcast_to(np.asarray(given, dtype=float), count)
    except (TypeError, ValueError):
        scales = np.zeros(1)
    if not (np.isfinite(scales) & (scales > 0)).all():
        raise OptionError(
            f"replicate_scales= must be one positive number, or {count}: one for each replicate."
        )
    return tuple(scales.tolist())
