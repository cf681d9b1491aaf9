"""Which parts of a fit's results are wanted. The flags are checked before the fit, which may take long."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pysemrobust.cli.console import warn
from pysemrobust.cli.flags import RESULTS, spelling
from pysemrobust.core.checks import choice
from pysemrobust.errors import OptionError
from pysemrobust.options.table import OPTIONS
from pysemrobust.resampling.bootstrap import INTERVALS

#: The parts that are tables of their own, in the order in which they are shown.
LISTINGS = ("wald", "effects", "reliability", "residuals", "modification_indices")
_SWITCHES = tuple(flag.name for flag in RESULTS if flag.kind == "switch")
#: What each format holds unless a switch says otherwise.
_USUAL = {
    "text": {"fit_measures"},
    "table": {"fit_measures"},
    "report": set(),
    "json": {"fit_measures", "standardized", "rsquare", "ci"},
    "csv": {"ci"},
}
_RESIDUALS = ("raw", "cor", "cor.bollen", "cor.bentler", "standardized", "normalized")


@dataclass(frozen=True)
class Parts:
    """`on` are the parts that are given, and `only` the one that is given alone."""

    on: frozenset[str]
    only: str | None
    level: float
    boot_ci_type: str | None
    standardized: bool  # as typed, for what has no room for both
    residual_type: str
    wald: tuple[str, ...]
    scores_method: str

    def __contains__(self, name: str) -> bool:
        return name in self.on


def checked_parts(kind: str, given: Mapping[str, Any]) -> Parts:
    level = given.get("level", 0.95)
    if not 0 < level < 1:
        raise OptionError(f"--level must be between 0 and 1, such as 0.95, not {level:g}.")
    on = {name for name in (*_SWITCHES, "wald") if given.get(name, name in _USUAL[kind])}
    for name, part in {"level": "ci", "boot_ci_type": "ci", "residual_type": "residuals"}.items():
        if name in given:
            if given.get(part) is False:
                raise OptionError(f"{spelling(name)} does not go with {spelling(f'no_{part}')}.")
            on.add(part)
    if "scores_method" in given and "scores" not in given:
        raise OptionError("--scores-method needs --scores, the file to write the scores to.")
    if (only := _only(given)) is not None:
        on.add(only)
    else:
        _refuse_unfit(kind, on)
    interval = _interval(given)
    if idle := _idle(given):
        on -= idle - _USUAL[kind]
    return Parts(
        frozenset(on),
        only,
        0.95 if "ci" not in on else level,
        interval,
        given.get("standardized", False),
        choice("residual_type", given.get("residual_type", "raw"), _RESIDUALS),
        tuple(given.get("wald", ())),
        choice(
            "scores_method", given.get("scores_method", "regression"), ("regression", "bartlett", "ebm", "ml")
        ),
    )


def _only(given: Mapping[str, Any]) -> str | None:
    if "only" not in given:
        return None
    only = choice("only", given["only"], [name.replace("_", ".") for name in LISTINGS]).replace(".", "_")
    if only == "wald" and "wald" not in given:
        raise OptionError("--only wald needs the constraints, as in --wald 'a == b'.")
    parts = {name: name for name in (*LISTINGS, "robustness", "fit_measures", "rsquare")}
    for name, part in (parts | {"residual_type": "residuals"}).items():
        if given.get(name) and part != only:
            raise OptionError(f"{spelling(name)} does not go with --only {given['only']}.")
    return only


def _refuse_unfit(kind: str, on: set[str]) -> None:
    for name in (*_SWITCHES, "wald"):
        if kind == "csv" and name in on and name not in ("ci", "standardized"):
            alone = f", or --only {name.replace('_', '-')}" if name in LISTINGS else ""
            raise OptionError(
                f"--format csv holds only the estimates. For {spelling(name)}, use json{alone}."
            )
        if kind == "json" and name in _USUAL[kind] - on:
            raise OptionError(f"--format json is always whole. Leave out {spelling(f'no_{name}')}.")


def errors_of(given: Mapping[str, Any]) -> object:
    """What --se names, in its one spelling."""
    word = given.get("se", "default")
    return None if word.strip().lower() == "default" else OPTIONS["se"].checked(word)


def _interval(given: Mapping[str, Any]) -> str | None:
    if "boot_ci_type" not in given:
        return None
    if errors_of(given) not in ("bootstrap", "none"):
        raise OptionError("boot_ci_type= needs a fit with se='bootstrap'.")
    choice("boot_ci_type", given["boot_ci_type"], INTERVALS)
    return None if errors_of(given) == "none" else str(given["boot_ci_type"])


def _idle(given: Mapping[str, Any]) -> set[str]:
    """Warn of the parts that were asked for and that the fit cannot have, and return them."""
    idle = set()
    for name in ("ci", "level", "boot_ci_type"):
        if given.get(name) and errors_of(given) == "none":
            warn(f"{spelling(name)} has no effect with --se none: intervals need standard errors.")
            idle.add("ci")
    if given.get("fit_measures") and [test.strip().lower() for test in given.get("test", ())] == ["none"]:
        warn("--fit-measures has no effect with --test none: the measures need a test.")
        idle.add("fit_measures")
    return idle
