"""What pickles of the first release need: they hold no plan or figures, and their waves were sorted."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd

from pysemrobust.api.kinds import Request
from pysemrobust.errors import DataError, DataWarning, Note, listed
from pysemrobust.estimation.optimizer import minimise
from pysemrobust.fitted import FittedModel
from pysemrobust.io.options import ReadOptions
from pysemrobust.io.source import open_source
from pysemrobust.problem import Problem
from pysemrobust.sample.rows.dataset import Key, take_dataset, value_text
from pysemrobust.sample.rows.waves import text_order, wave_order

#: Moments of rows in chunks are in closed form. Others may be iterated, to a tolerance.
_CLOSED_FORM, _ITERATED = 1e-9, 1e-4
#: A constraint that is missed by more than this was not one when the fit was made.
_VIOLATED = 1e-5
_CHUNK_ROWS = 100_000


def with_solutions(state: dict[str, Any]) -> dict[str, Any]:
    """The state with its one solution where later formats have it."""
    solution = {name: state[name] for name in ("estimates", "converged", "iterations", "draws")}
    return state | {"solutions": [solution], "seed": state["draws"] and state["draws"]["seed"]}


def with_its_waves(request: Request) -> tuple[Request, list[str]]:
    """The request with a panel's waves in the order that they were fitted in, and any doubt of that order."""
    options, blocks = request.options, request.model.block_labels
    if "subject" not in options or "group_label" in options:
        return request, []
    key = _waves(request)
    order = list(range(len(key.values)))
    names = {name for code in order for name in (key.label(code), value_text(key.values[code]))}
    if len(blocks) == len(order) and names.issuperset(blocks):
        return request, []
    with suppress(TypeError):
        order = key.values.argsort().tolist()
    if order != wave_order(key.values, key.value_labels, key.name, "")[0]:
        request = replace(request, options=options | {"group_label": tuple(key.values[order])})
    labels = [key.label(code) for code in order]
    if (shown := text_order(labels)) is None or shown == sorted(shown):
        return request, []
    text = (
        f"This fit has the waves of {key.name!r} in the order {listed(labels, 12)}, though their names "
        f"suggest {listed([labels[at] for at in shown], 12)}. It opens as it was stored, but a wrong "
        "order reverses changes. Fit the model again, with the order in group_label=."
    )
    return request, [Note(text, DataWarning)]


def _waves(request: Request) -> Key:
    column = str(request.options["group"])
    frame = request.data
    if not isinstance(frame, pd.DataFrame):
        reading = {k: v for k, v in request.options.items() if k in ReadOptions.__annotations__}
        source = open_source(frame, **cast(ReadOptions, reading))
        source.mark_identifiers([column])
        frame = pd.concat(chunk.drop_duplicates() for chunk in source.chunks([column], _CHUNK_ROWS))
    return take_dataset(frame, [], {"group": column}, False).keys["group"]


def changed_file(state: Mapping[str, Any]) -> DataError:
    return DataError(f"{state['data']} has changed since this fit was made. Fit the model again.")


def require_same_file(problem: Problem, state: Mapping[str, Any]) -> None:
    if isinstance(state["data"], str) and not _same_moments(problem, state["samples"]):
        raise changed_file(state)


def reasons_to_refit(fitted: FittedModel, state: Mapping[str, Any]) -> list[str]:
    """Why the stored estimates are not the solution of this fit's problem, if they are not."""
    if not _same_moments(fitted.problem, state["samples"]):
        return ["its sample moments are now computed otherwise"]
    if not fitted.converged:
        return []
    constraints, at = fitted.problem.constraints, fitted.asymptotics.state
    theta = np.array([state["estimates"][name] for name in fitted.names])
    if constraints and np.max(constraints.violation(constraints.values(theta)), initial=0) > _VIOLATED:
        return ["its constraints are now others"]
    further = minimise(at, constraints, 3).state
    if abs(further.value - at.value) <= 1e-8 * max(at.objective.unit, abs(at.value)):
        return []
    if isinstance(state["data"], str):  # The sums of the moments miss a change of sign in the file.
        raise changed_file(state)
    return ["its stored estimates are not the minimum of the model as it is now read"]


def _same_moments(problem: Problem, then: list[float]) -> bool:
    def sums() -> Iterator[float]:
        for group in problem.sample.groups:
            yield from (group.size, np.abs(group.mean).sum() + 1, *np.abs(group.cov).sum(axis=0))

    now, tolerance = list(sums()), _CLOSED_FORM if problem.data is None else _ITERATED
    return len(then) == len(now) and np.allclose(then, now, rtol=tolerance, atol=0, equal_nan=True)
