"""Direct, indirect and total effects (Bollen, 1987).

With the paths in A, the direct effects are A, the total effects (I − A)⁻¹ − I, and the rest is indirect.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice, pairwise
from math import prod
from typing import NamedTuple

import numpy as np
import pandas as pd

from pysemrobust.core.arrays import Bools, Floats
from pysemrobust.errors import InferenceWarning, ModelError, ModelWarning, Note, OptionError, issue, listed
from pysemrobust.fitted import FittedModel
from pysemrobust.inference.rows import scaled_variables
from pysemrobust.model.implied import Implied
from pysemrobust.model.structure import PATH, GroupModel
from pysemrobust.postfit.effects import arguments
from pysemrobust.postfit.effects.arguments import standardization
from pysemrobust.sample.levels.layout import level_of, plain_name

_KINDS = ("direct", "indirect", "total")
#: The routes through a chain of k mediators number 2^k. No table of more than this is read.
_MOST_ROUTES = 5000


class _Effect(NamedTuple):
    """`route` holds the variables of a specific effect, from cause to outcome."""

    outcome: int
    cause: int
    kind: str
    route: tuple[int, ...] = ()


def present_paths(model: GroupModel) -> Bools:
    """The cells that are paths, but for those fixed at zero."""
    present: Bools = (model.cells.kind == PATH) & ((model.parameter >= 0) | (model.fixed != 0))
    return present


@dataclass(frozen=True, eq=False)
class _Paths:
    """One group's paths, while the variables in `held` stay at their values."""

    model: GroupModel
    held: Mapping[str, float]

    @cached_property
    def _folded(self) -> Floats:
        """F, for which the paths are A F: a product of x with what is held adds to the paths from x."""
        names = self.model.names
        folded = np.eye(len(names))
        for j, name in enumerate(names):
            parts = name.split(":")
            moving = [part for part in parts if part not in self.held]
            if len(moving) < len(parts):
                folded[j, j] = 0.0
                if (rest := ":".join(moving)) in names:
                    folded[j, names.index(rest)] = prod(self.held.get(part, 1.0) for part in parts)
        return folded

    def matrix(self, implied: Implied) -> Floats:
        """The paths as they are written, which lead from a composite's indicators to it."""
        paths, cells = np.zeros_like(implied.paths), self.model.cells
        own = cells.kind == PATH
        paths[..., cells.row[own], cells.column[own]] = implied.values[..., own]
        matrix: Floats = (paths @ self._folded) * self._folded.diagonal()[:, None] if self.held else paths
        return matrix

    @cached_property
    def edges(self) -> Bools:
        cells = self.model.cells[present_paths(self.model)]
        edges = np.zeros(self._folded.shape)
        edges[cells.row, cells.column] = 1.0
        found: Bools = (edges @ np.abs(self._folded)) * self._folded.diagonal()[:, None] > 0
        return found

    @cached_property
    def reach(self) -> Bools:
        """Whether any route leads from a column to a row."""
        reach = self.edges.copy()
        for j in range(len(reach)):
            reach |= reach[:, j, None] & reach[j]
        return reach

    def routes(self, route: tuple[int, ...], outcome: int) -> Iterator[tuple[int, ...]]:
        """The ways on from `route` to the outcome through mediators, none of which is passed twice."""
        for step in np.flatnonzero(self.edges[:, route[-1]]).tolist():
            if step == outcome:
                if len(route) > 1:
                    yield (*route, step)
            elif step not in route and self.reach[outcome, step]:
                yield from self.routes((*route, step), outcome)

    def listed(self, outcomes: list[str] | None, causes: list[str] | None, specific: bool) -> list[_Effect]:
        """By default the outcomes and causes are those of the regressions, so indicators are left out."""
        names, regressions = self.model.names, present_paths(self.model) & ~self.model.loading
        if self.model.composites is not None:
            regressions[self.model.composites.weights] = False
        cells = self.model.cells[regressions]
        found: list[_Effect] = []
        for i in _positions(names, outcomes, cells.row.tolist()):
            for j in _positions(names, causes, cells.column.tolist()):
                if self.reach[i, j]:
                    found += [_Effect(i, j, kind) for kind in _KINDS]
                    routes = sorted(islice(self.routes((j,), i), _MOST_ROUTES), key=len) if specific else []
                    found += [_Effect(i, j, "specific", route) for route in routes]
                if specific and len(found) > _MOST_ROUTES:
                    raise OptionError("There are too many paths to list. Name an outcome and a cause.")
        return found

    def values(self, implied: Implied, effects: Sequence[_Effect], scaled: Bools | None) -> Floats:
        """(stack, effects), with the variables in `scaled` standardised."""
        direct, identity = self.matrix(implied), np.eye(len(self.edges))
        altered = self.held or self.model.composites is not None
        inverse = np.linalg.inv(identity - direct) if altered else implied.effects
        # Where no route exists the effect is zero, and not the rounding of an inverse.
        indirect = direct @ np.where(self.reach, inverse - identity, 0.0)
        rows, columns = [each.outcome for each in effects], [each.cause for each in effects]
        values = np.where([each.kind != "indirect" for each in effects], direct[:, rows, columns], 0.0)
        values += np.where([each.kind != "direct" for each in effects], indirect[:, rows, columns], 0.0)
        for k, each in enumerate(effects):
            if each.route:
                values[:, k] = np.prod([direct[:, i, j] for j, i in pairwise(each.route)], axis=0)
        if scaled is None:
            return values
        variance = implied.all_cov.diagonal(axis1=-2, axis2=-1)
        sd = np.where(scaled, np.sqrt(np.where(variance > 0, variance, np.nan)), 1.0)
        standardised: Floats = values * sd[:, columns] / sd[:, rows]
        return standardised


def _positions(names: Sequence[str], chosen: list[str] | None, default: list[int]) -> list[int]:
    if chosen is not None:
        default = [j for name in chosen for j, each in enumerate(names) if plain_name(each) == name]
    return list(dict.fromkeys(default))


def effects(
    fitted: FittedModel,
    outcome: object,
    cause: object,
    paths: bool,
    standardized: object,
    given: object,
    level: float,
    boot_ci_type: str | None,
) -> pd.DataFrame:
    fitted.require_solution("effects")
    kind = standardization(standardized) or None
    outcomes = arguments.variables(fitted, "outcome", outcome)
    causes = arguments.variables(fitted, "cause", cause)
    held = arguments.held_values(fitted, "given", given)
    if held and fitted.problem.options.get("std_ov"):
        raise OptionError(
            "given= does not go with std_ov=True, which rescales a product apart from its parts."
        )
    if held and fitted.plan.two_level:
        raise OptionError("given= does not go with two levels. Use simple_slopes(), or write := definitions.")
    estimates, frames, notes = fitted.estimates, [], list[Note]()
    for g, model in enumerate(estimates.table.structure.groups):
        own = _Paths(model, held)
        if not (rows := own.listed(outcomes, causes, paths)):
            continue
        scaled = None if kind is None else scaled_variables(model, estimates.table.covariates[g], kind)
        frames.append(_frame(fitted, g, own, rows, scaled, level, boot_ci_type))
        notes += _cautions(own, estimates.points[g].implied, rows)
    if not frames:
        if outcomes is None and causes is None:
            raise ModelError("The model has no regressions (~), so it has no effects to take apart.")
        raise OptionError(
            f"No path leads from {listed(causes or ['a predictor'])} to "
            f"{listed(outcomes or ['an outcome'])}. The outcome is named first."
        )
    issue(notes)
    frame = pd.concat(frames, ignore_index=True)
    frame = frame if fitted.plan.two_level else frame.drop(columns="level")
    return frame if paths else frame.drop(columns="through")


def _frame(
    fitted: FittedModel,
    g: int,
    own: _Paths,
    rows: Sequence[_Effect],
    scaled: Bools | None,
    level: float,
    interval: str | None,
) -> pd.DataFrame:
    names = [plain_name(name) for name in own.model.names]
    described = [f"the {row.kind} effect of {names[row.cause]} on {names[row.outcome]}" for row in rows]
    found = fitted.estimates.of_group(g, described, lambda implied: own.values(implied, rows, scaled))
    if (curve := found.curve) is not None:
        # A single path is no product, and keeps the interval that it has as a parameter.
        mediated = own.edges @ own.reach
        bent = np.flatnonzero([row.kind != "direct" and mediated[row.outcome, row.cause] for row in rows])
        products = replace(curve, rows=bent, function=lambda moves: curve.function(moves)[:, bent])
        found = replace(found, curve=products)
    columns = {
        "lhs": [names[row.outcome] for row in rows],
        "rhs": [names[row.cause] for row in rows],
        "effect": [row.kind for row in rows],
        "through": [" > ".join(names[j] for j in row.route[1:-1]) for row in rows],
        "group": g + 1,
        "level": [level_of(own.model.names[row.outcome]) for row in rows],
        "est": found.values,
    }
    return pd.DataFrame(columns | fitted.estimates.columns(found, level, interval))


def _cautions(own: _Paths, implied: Implied, rows: Sequence[_Effect]) -> Iterator[Note]:
    names, causes = [*map(plain_name, own.model.names)], [row.cause for row in rows]
    if own.reach.diagonal().any():
        index = np.abs(np.linalg.eigvals(own.matrix(implied))).max()
        if index >= 1:
            yield Note(
                f"The feedback loop does not settle: its stability index is {index:.3g}, and must be below "
                "1. The indirect and total effects through it have no meaning.",
                InferenceWarning,
            )
        if any(row.route for row in rows):
            yield Note(
                "The specific effects pass no variable twice, so with a feedback loop they need not add up "
                "to the indirect effect.",
                ModelWarning,
            )
    moved = {names[j] for j in (*causes, *np.flatnonzero(own.reach[:, causes].any(axis=1)))}
    products = [
        name
        for j, name in enumerate(names)
        if ":" in name and own.edges[:, j].any() and moved.intersection(name.split(":"))
    ]
    if products:
        yield Note(
            f"The model has the product {listed(products)}, so the effects of each of its parts are those "
            f"where the other is 0. Choose the value with given={{{products[0].split(':')[-1]!r}: ...}}.",
            ModelWarning,
        )
