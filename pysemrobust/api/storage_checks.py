"""Whether a fit that was rebuilt from a pickle is the fit that was stored.

Other data, parameters or estimates are refused, since the stored solution would not be theirs. Other standard
errors, tests or settings at the same solution are warned of: a later release may have corrected them.
"""

import hashlib
import warnings
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import asdict
from typing import Any

import numpy as np

from pysemrobust._version import __version__
from pysemrobust.errors import DataError, InferenceWarning, Note, SemError, listed
from pysemrobust.estimation.optimizer import minimise
from pysemrobust.fitted import FittedModel
from pysemrobust.options.plan import Plan
from pysemrobust.postfit.estimates import parameter_estimates

#: The fields of a plan that bear on no figure, once the solution is found.
_IDLE = ("notes", "n_jobs", "progress", "max_iterations")
#: Above the rounding of another machine or of an iterated moment, and below what a report shows.
_RELATIVE, _ABSOLUTE = 1e-4, 1e-6
#: The figures that show a solution to be that of the same problem.
_ESSENTIAL = ("estimate", "minimum")


def settings(plan: Plan) -> dict[str, Any]:
    return {name: value for name, value in asdict(plan).items() if name not in _IDLE}


def figures(fitted: FittedModel) -> dict[tuple[Any, ...], float]:
    """The numbers that a reader would quote, each by its kind, its name and whatever else tells it apart."""
    found: dict[tuple[Any, ...], float] = {}
    # What a fit cannot give is left out, and its warnings are for whoever asks for the tables.
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        with suppress(SemError):
            for row in parameter_estimates(fitted).to_dict("records"):
                name = f"of {row['lhs']} {row['op']} {row['rhs']}".strip(), row["group"], row.get("level")
                found["estimate", *name], found["standard error", *name] = row["est"], row["se"]
        with suppress(SemError):
            found["minimum", "of the fit function"] = fitted.test("standard").stat
            for test in fitted.plan.tests:
                found["statistic", test], found["p-value", test] = (
                    fitted.test(test).stat,
                    fitted.test(test).pvalue,
                )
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
        raise _changed_file(state)


def _changed_file(state: Mapping[str, Any]) -> DataError:
    return DataError(f"{state['data']} has changed since this fit was made. Fit the model again.")


def refusal(plan: Plan, state: Mapping[str, Any], what: str) -> SemError:
    """The error for a fit of which `what` came out otherwise."""
    changes = _changed_settings(plan, state)
    # The file may have changed before its digest was taken, and format 1 has none.
    if isinstance(state["data"], str) and not changes:
        return _changed_file(state)
    cause = f" It resolves the options otherwise: {listed(changes)}." if changes else ""
    return SemError(
        f"pysemrobust {__version__} would change {what}, so this stored fit cannot be opened.{cause} Fit the "
        f"model again, or open it with the release that stored it ({state.get('release', 'the first')})."
    )


def verify(fitted: FittedModel, state: Mapping[str, Any]) -> list[Note]:
    """A note on what has changed, if anything has. A fit whose solution no longer holds is refused."""
    if state["format_version"] == 1:
        if not (_same_moments(fitted, state["samples"]) and _at_minimum(fitted)):
            raise refusal(fitted.plan, state, "its sample moments or its estimates")
        return []
    then, now = state["figures"], figures(fitted)
    moved = [key for key in then if key in now and not _same(then[key], now[key])]
    changes = _changed_settings(fitted.plan, state)
    of_file = isinstance(state["data"], str) and state["release"] == __version__ and not changes
    if any(key[0] in _ESSENTIAL or of_file for key in moved):
        raise refusal(fitted.plan, state, "its estimates or its chi-square")
    changes += [f"the {key[0]} {key[1]} was {then[key]:.5g} and is {now[key]:.5g}" for key in moved]
    if not changes:
        return []
    text = (
        f"This fit was stored by pysemrobust {state['release']}. Its estimates hold in {__version__}, but "
        f"other results have changed: {listed(changes, 6)}. Check whatever you have reported from it."
    )
    return [Note(text, InferenceWarning)]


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


def _same_moments(fitted: FittedModel, then: list[float]) -> bool:
    """Format 1 holds these sums, which miss a change of sign."""

    def sums() -> Iterator[float]:
        for group in fitted.problem.sample.groups:
            yield from (group.size, np.abs(group.mean).sum() + 1, *np.abs(group.cov).sum(axis=0))

    now = list(sums())
    # Moments of rows in chunks are in closed form. Others may be iterated, to a tolerance.
    tolerance = 1e-9 if fitted.problem.data is None else _RELATIVE
    return len(then) == len(now) and np.allclose(then, now, rtol=tolerance, atol=0, equal_nan=True)


def _at_minimum(fitted: FittedModel) -> bool:
    """Whether a few more steps leave the fit function where it is."""
    if not fitted.converged:
        return True
    state = fitted.asymptotics.state
    further = minimise(state, fitted.problem.constraints, 3).state
    return abs(further.value - state.value) <= 1e-8 * max(state.objective.unit, abs(state.value))
