"""Whether a fit that was rebuilt from a pickle is the fit that was stored.

With other parameters or estimates it is fitted again, since the stored solution would not be theirs. Other
standard errors, tests or settings at the same solution are warned of: a release may have corrected them.
"""

import hashlib
import warnings
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict
from typing import Any

import numpy as np

from pysemrobust._version import __version__
from pysemrobust.api.storage.format_1 import changed_file, reasons_to_refit
from pysemrobust.errors import InferenceWarning, Note, SemError, listed
from pysemrobust.fitted import FittedModel
from pysemrobust.options.plan import Plan
from pysemrobust.postfit.estimates import parameter_estimates

#: The fields of a plan that bear on no figure, once the solution is found.
_IDLE = ("notes", "n_jobs", "progress", "max_iterations", "seed")
#: Above the rounding of another machine or of an iterated moment, and below what a report shows.
_RELATIVE, _ABSOLUTE = 1e-4, 1e-6
#: The figures that show a solution to be that of the same problem.
_ESSENTIAL = ("estimate", "minimum")
#: The costly kinds of figure, each with the member of a fit that holds it once it has been asked for.
_COSTLY = {"standard error": "estimates", "statistic": "measures", "measure": "measures"}

Figures = dict[tuple[Any, ...], float]


def settings(plan: Plan) -> dict[str, Any]:
    return {name: value for name, value in asdict(plan).items() if name not in _IDLE}


def computed(fitted: FittedModel) -> set[str]:
    """The costly kinds of figure that a reader may have seen. Storing a fit computes no others.

    Only a file can change under a fit, and then they all help to show it.
    """
    of_file = fitted.problem.data is None and "sample_cov" not in fitted.problem.options
    return {kind for kind, member in _COSTLY.items() if of_file or member in vars(fitted)}


def figures(fitted: FittedModel, costly: Collection[str]) -> Figures:
    """The numbers that a reader would quote, each by its kind, its name and whatever else tells it apart."""
    found: Figures = {}
    # What a fit cannot give is left out, and its warnings are for whoever asks for the tables.
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        rows = fitted.reported
        values = rows.gather([point.values for point in fitted.asymptotics.points])
        for row, value in zip(rows.rows, values, strict=False):
            found["estimate", f"of {row.lhs} {row.op} {row.rhs}".strip(), row.group, row.level] = value
        found["minimum", "of the fit function"] = fitted.asymptotics.minimum
        with suppress(SemError):
            for each in parameter_estimates(fitted).to_dict("records") if "standard error" in costly else ():
                name = (
                    f"of {each['lhs']} {each['op']} {each['rhs']}".strip(),
                    each["group"],
                    each.get("level"),
                )
                found["value", *name], found["standard error", *name] = each["est"], each["se"]
        with suppress(SemError):
            for test in fitted.plan.tests if "statistic" in costly else ():
                result = fitted.test(test)
                found["statistic", test], found["p-value", test] = result.stat, result.pvalue
            if "measure" in costly:
                found |= {("measure", name): value for name, value in fitted.measures.items()}
    return {key: float(value) for key, value in found.items()}


def digest(path: str) -> str | None:
    """Text that changes with any byte of a file; None if it cannot be read."""
    try:
        with open(path, "rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()
    except OSError:
        return None


def require_same_file(state: Mapping[str, Any]) -> None:
    """A missing file is left for its reader to report."""
    if state.get("digest") and digest(state["data"]) not in (None, state["digest"]):
        raise changed_file(state)


def parameter_name(key: Any) -> str:
    """A stored parameter as users write it, and as format 1 names it."""
    if isinstance(key, str):
        return key
    lhs, op, rhs, group, _ = key
    return f"{lhs}{op}{rhs}" + (f".g{group}" if group > 1 else "")


def changed_parameters(keys: Sequence[Any], solution: Mapping[str, Any]) -> list[str]:
    """Why a stored solution is not one for the free parameters `keys`, if it is not."""
    then = solution["estimates"]
    if shared := [name for name, count in Counter(keys).items() if count > 1]:
        return [f"two parameters were stored under the name {shared[0]}, so the estimate of one was lost"]
    lists = {"now free": set(keys) - set(then), "no longer free": set(then) - set(keys)}
    reasons = [f"{how}: {listed(sorted(map(parameter_name, own)), 6)}" for how, own in lists.items() if own]
    # The columns of the draws are in the stored order.
    if not reasons and solution["draws"] is not None and list(keys) != list(then):
        return ["its parameters are now in another order than its draws"]
    return reasons


def verify(fitted: FittedModel, state: Mapping[str, Any]) -> tuple[list[str], list[Note]]:
    """Reasons why the stored solution no longer holds; or else a note on anything that has changed."""
    if state["format_version"] == 1:
        return reasons_to_refit(fitted, state), []
    moved, changes = _moved(fitted, state), _changed_settings(fitted.plan, state)
    # The file may have changed before its digest was taken.
    if moved and isinstance(state["data"], str) and state["release"] == __version__ and not changes:
        raise changed_file(state)
    if any(key[0] in _ESSENTIAL for key in moved):
        return ["its stored estimates do not give its stored figures"], []
    changes += moved.values()
    if not changes:
        return [], []
    text = (
        f"This fit was stored by pysemrobust {state['release']}. Its estimates hold in {__version__}, but "
        f"other results have changed: {listed(changes, 6)}. Check whatever you have reported from it."
    )
    return [], [Note(text, InferenceWarning)]


def refit_note(fitted: FittedModel, state: Mapping[str, Any], reasons: Sequence[str]) -> Note:
    """What has changed in a fit that was made again from its stored data."""
    if state["format_version"] == 1:
        then, names = state["estimates"], Counter(fitted.names)
        moved = [
            f"the estimate of {name} was {then[name]:.5g} and is {now:.5g}"
            for name, now in zip(fitted.names, fitted.asymptotics.state.theta.tolist(), strict=True)
            if names[name] == 1 and name in then and not _same(then[name], now)
        ]
    else:
        moved = list(_moved(fitted, state).values())
    outcome = f"As a result {listed(moved, 4)}." if moved else "The estimates that both have are the same."
    text = (
        f"This fit was stored by an earlier release, and pysemrobust {__version__} has fitted it again from "
        f"its stored data ({'; '.join([*reasons, *_changed_settings(fitted.plan, state)])}). {outcome} "
        "Check whatever you have reported from it."
    )
    return Note(text, InferenceWarning)


def _moved(fitted: FittedModel, state: Mapping[str, Any]) -> dict[tuple[Any, ...], str]:
    then = state["figures"]
    now = figures(fitted, {key[0] for key in then})
    return {
        key: f"the {key[0]} {key[1]} was {then[key]:.5g} and is {now[key]:.5g}"
        for key in then
        if key in now and not _same(then[key], now[key])
    }


def _changed_settings(plan: Plan, state: Mapping[str, Any]) -> list[str]:
    """A field that only one of the two plans has is left to show in the figures."""
    then, now = state.get("plan", {}), settings(plan)
    return [
        f"{name} was {then[name]!r} and is {now[name]!r}"
        for name in then
        if name in now and not _same(then[name], now[name])
    ]


def _same(then: Any, now: Any) -> bool:
    if isinstance(then, tuple | list) and isinstance(now, tuple | list):
        return len(then) == len(now) and all(map(_same, then, now))
    if isinstance(then, float) and isinstance(now, float):
        return bool(np.isclose(then, now, rtol=_RELATIVE, atol=_ABSOLUTE, equal_nan=True))
    return bool(then == now)
