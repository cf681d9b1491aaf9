"""A solution of the identified form, turned into one of the whole table.

The table's θ has more elements than the model has freedom. The rotation's conditions take up the rest: their
Jacobian is the solution's `held`, and what it sends to zero is the range of the Jacobian of the rotation as a
map. So inference treats a rotation as it does any equality constraints.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pysemrobust.core.arrays import Bools, Floats, indicators
from pysemrobust.errors import ConvergenceWarning, EstimationError, Note
from pysemrobust.estimation.objective import Objective, State
from pysemrobust.estimation.optimizer import Solution
from pysemrobust.estimation.rotation.form import Form
from pysemrobust.estimation.rotation.rotator import Minimum
from pysemrobust.estimation.rotation.sets import FactorSet, leader_covariances, mean_residuals, turn_theta
from pysemrobust.options.rotation import CONSTANTS


@dataclass(frozen=True, eq=False)
class RotationMap:
    """From the form's θ to the table's, in the sample and near it. There is a minimum for each set."""

    form: Form
    minima: Sequence[Minimum]

    def _turned(self, theta: Floats, turns: Sequence[Floats]) -> Floats:
        form = self.form
        moved = turn_theta(form.whole, form.sets, turns, form.expanded(theta))
        if form.sets[0].rotator.rotation.orthogonal:
            moved[..., leader_covariances(form.whole, form.sets)] = 0.0
        return moved

    def of_sample(self, theta: Floats) -> Floats:
        return self._turned(theta, [minimum.turn for minimum in self.minima])

    def of_draws(self, theta: Floats, cells: Floats) -> tuple[Floats, Floats, Bools]:
        """The θ and cell values of draws, rotated and aligned with the sample's, and which could be."""
        whole, cells = self.form.whole, cells.copy()
        parts, turns, found = whole.split_cells(cells), [], np.ones(len(theta), dtype=bool)
        for each, minimum in zip(self.form.sets, self.minima, strict=True):
            loadings, sd = each.matrices(parts)
            sound = np.isfinite(sd).all(axis=1) & (np.abs(loadings).max(axis=2) > 0).all(axis=1)
            loadings[~sound], sd[~sound] = minimum.loadings, minimum.sd
            turn, converged = minimum.follow(loadings, sd)
            turns.append(turn)
            found &= sound & converged
        moved = self._turned(theta, turns)
        for model, part in zip(whole.groups, parts, strict=True):
            part[:, model.free] = moved[:, model.free_numbers]
        return moved, cells, found


@dataclass(frozen=True, eq=False, kw_only=True)
class Rotated(Solution):
    """`unrotated` solves the form. `rotation` is None if that gave nothing to rotate."""

    form: Form
    unrotated: Solution
    rotation: RotationMap | None


def rotated(form: Form, solution: Solution, *, sound: bool, stored: Floats | None = None) -> Rotated:
    """Rotate a `sound` solution of the form; any other is only laid out as the table is.

    A `stored` θ that differs by rounding alone is kept to the last digit.
    """
    objective, rotation, theta = solution.state.objective, None, form.expanded(solution.state.theta)
    if sound:
        cells = [point.values for point in solution.state.points]
        rotation = RotationMap(form, [each.rotator.best(*each.matrices(cells)) for each in form.sets])
        theta = rotation.of_sample(solution.state.theta)
    if stored is not None and (not sound or np.allclose(theta, stored, rtol=1e-7, atol=1e-9)):
        theta = stored
    state = Objective(form.whole, objective.losses, objective.shares).at(theta)
    if state is None:
        raise EstimationError("The rotation failed: its factors are too nearly the same. Ask for fewer.")
    held = indicators(form.zeros, np.arange(len(theta)))
    if rotation is not None:
        held = np.vstack([_conditions(state, *pair) for pair in zip(form.sets, rotation.minima, strict=True)])
    if form.whole.pattern.blocked:  # the conditions join parameters, as constraints do
        linked = replace(form.whole, links=(*form.whole.links, *map(np.flatnonzero, held)))
        state = State(Objective(linked, objective.losses, objective.shares), theta, state.points)
    return Rotated(
        state,
        solution.converged,
        solution.iterations,
        solution.active,
        solution.multipliers,
        form.expanded(solution.last_step),
        held if len(held) else None,
        form=form,
        unrotated=solution,
        rotation=rotation,
    )


def _conditions(state: State, each: FactorSet, minimum: Minimum) -> Floats:
    """The Jacobian by θ of one set's conditions."""
    if len(each.leader.factors) == 1:
        return np.zeros((0, len(state.theta)))
    pooled = each.pooled if each.rotator.rotation.exact_slopes else [each.leader]
    residuals = mean_residuals(pooled, [point.values for point in state.points])
    by_loading, by_cov, by_residual = minimum.slopes(residuals)
    rows = np.zeros((len(by_cov), len(state.theta)))
    for block in pooled:
        point = state.points[block.group]
        model = point.shape.model
        by_cell = by_residual @ indicators(block.residuals, np.arange(len(model.cells))) / len(pooled)
        if block is each.leader:
            pairs = np.tril(block.covariances >= 0, -1)
            by_cell[:, block.loadings] += by_loading
            by_cell[:, block.covariances[pairs]] += by_cov[:, pairs]
        rows[:, model.parameters] += model.fold((by_cell @ point.derived_jacobian()).T).T
    return rows


def as_fitted(solution: Solution) -> Solution:
    """The solution that the optimiser found: that of the identified form, if there is one."""
    return solution.unrotated if isinstance(solution, Rotated) else solution


def rotation_notes(solution: Solution) -> list[Note]:
    """What there is to warn of in a solution's rotation, if it has one."""
    if not isinstance(solution, Rotated):
        return []
    if solution.rotation is not None:
        return [note for minimum in solution.rotation.minima for note in minimum.notes]
    text = (
        "The exploratory factors are not rotated, as there is no solution to rotate. The usual cause is more "
        "factors than the data hold: ask for fewer."
    )
    return [Note(text, ConvergenceWarning)]


def rotation_facts(solution: Solution) -> list[tuple[str, list[tuple[str, str]]]]:
    """The titled facts on a solution's rotation, if it has one."""
    if not isinstance(solution, Rotated) or solution.rotation is None:
        return []
    minima = [minimum for minimum in solution.rotation.minima if len(minimum.found) > 1]
    if not minima:
        return []
    rotation = minima[0].rotator.rotation
    facts = [("Method", f"{rotation.method}, {'orthogonal' if rotation.orthogonal else 'oblique'}")]
    if rotation.method in CONSTANTS:
        facts.append((CONSTANTS[rotation.method][0].replace("_", " ").capitalize(), f"{rotation.constant:g}"))
    facts += [
        ("Standardised metric", "yes" if rotation.std_ov else "no"),
        ("Row weights", rotation.row_weights),
    ]
    for minimum in minima:
        facts += [
            (f"Criterion{minimum.rotator.where}", f"{minimum.value:.4f}"),
            (f"Starts that reached it{minimum.rotator.where}", "{} of {}".format(*minimum.reached)),
        ]
    return [("Rotation", facts)]
