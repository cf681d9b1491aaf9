"""`estimator_args=`, `optim_bounds=`, `monte_carlo=` and `ridge_constant=`: the settings of other methods."""

import math
from collections.abc import Collection, Mapping
from numbers import Real
from typing import Any

from pysemrobust.core.option import is_whole, names, require
from pysemrobust.errors import OptionError, suggest

BOUNDED_KINDS = ("ov.var", "lv.var", "loadings", "covariances")
_SIDES = ("lower", "upper")
_FLOORS = ("min_reliability_marker", "min_var_lv_endo")


def _settings(name: str, value: Any, known: Collection[str]) -> dict[str, Any]:
    require(name, value, isinstance(value, Mapping), "a dict")
    found = {str(key).lower().replace(".", "_").replace("-", "_"): each for key, each in value.items()}
    for key in found:
        if key not in known:
            raise OptionError(f"{name}= has no {key!r}.{suggest(key, list(known))}")
    return {key: each for key, each in found.items() if each is not None}


def _is_number(value: Any, least: float, below: float = math.inf) -> bool:
    return isinstance(value, Real) and least <= float(value) < below


def monte_carlo_settings(name: str, value: Any) -> dict[str, int]:
    """The number of draws as "r", and the "seed"."""
    found = _settings(name, value, ("r", "seed"))
    for key, each in found.items():
        least = 2 if key == "r" else 0
        require(f"{name}: {key}", each, is_whole(each, least), f"a whole number, {least} or more")
    return {key: int(each) for key, each in found.items()}


def dls_settings(name: str, value: Any) -> dict[str, Any]:
    """The share "dls_a" of the normal-theory Γ, and as "dls_gammant" where that is taken."""
    from pysemrobust.core.checks import choice

    found = _settings(name, value, ("dls_a", "dls_gammant"))
    share = found.get("dls_a", 1.0)
    require("dls_a", share, _is_number(share, 0) and share <= 1, "a number from 0 to 1")
    source = choice("dls_GammaNT", found.get("dls_gammant", "model"), ("model", "sample"))
    return {"dls_a": float(share), "dls_gammant": source}


def monte_carlo_draws(options: Mapping[str, Any]) -> tuple[int, int] | None:
    """Their number and seed. Without a seed they are still the same each time, as every table draws anew."""
    if options.get("se_def") != "monte.carlo":
        return None
    own = options.get("monte_carlo", {})
    return own.get("r", 20_000), own.get("seed", options.get("seed", 0))


def refuse_settings(options: Mapping[str, Any], *, imputed: bool) -> None:
    """Raise where one of these options lacks its companion, or meets one that it cannot go with."""
    drawn = options.get("se_def") == "monte.carlo"
    if "monte_carlo" in options and not drawn:
        raise OptionError("monte_carlo= needs se_def='monte.carlo'.")
    if drawn and (imputed or options.get("auxiliary")):
        raise OptionError("se_def='monte.carlo' does not go with imputed data or auxiliary=.")
    if "ridge_constant" in options and not (options.get("ridge") and options["ridge_constant"] > 0):
        raise OptionError("ridge_constant= needs ridge=True, and must be above 0.")
    if "optim_bounds" in options and "bounds" in options:
        raise OptionError("Give either bounds= or optim_bounds=.")


def bound_settings(name: str, value: Any) -> dict[str, Any]:
    """Each side's kinds of parameter with as many factors, and the two floors."""
    from pysemrobust.core.checks import choice

    found = _settings(name, value, (*_SIDES, *(f"{side}_factor" for side in _SIDES), *_FLOORS))
    for side in _SIDES:
        # The command line joins several values with "+".
        words = [word for each in names(side, found.get(side, ())) for word in each.split("+")]
        found[side] = tuple(choice(side, word, BOUNDED_KINDS) for word in words)
        given = found.get(key := f"{side}_factor", 1.0)
        factors = list(given) if isinstance(given, Collection) else [given for _ in words]
        valid = len(factors) == len(words) and all(_is_number(each, 1) for each in factors)
        require(key, given, valid, f"a number of 1 or more, or one for each kind in {side}")
        found[key] = tuple(map(float, factors))
    require(name, value, found["lower"] or found["upper"], "a dict with 'lower' or 'upper'")
    for key, below in zip(_FLOORS, (1, math.inf), strict=True):
        given = found.get(key, 0.0)
        require(key, given, _is_number(given, 0, below), f"a number from 0 to below {below}")
        found[key] = float(given)
    return found


def bounds_hold(options: Mapping[str, Any]) -> bool:
    """Whether errors take a parameter on its bound as fixed. lavaan's do not, if it has both bounds."""
    if own := options.get("optim_bounds"):
        return set(own["lower"]).isdisjoint(own["upper"])
    return options.get("bounds") not in (True, "standard", "wide")
