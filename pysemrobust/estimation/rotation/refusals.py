"""Which models stay the same when their exploratory factors are turned."""

from collections.abc import Sequence

import numpy as np

from lavaan_syntax import ParameterTable
from pysemrobust.errors import ModelError, listed
from pysemrobust.estimation.rotation.sets import (
    FactorSet,
    leader_covariances,
    turn_theta,
    turned_matrices,
    turns_of_group,
)
from pysemrobust.model.constraints import Constraints
from pysemrobust.model.structure import COVARIANCE, INTERCEPT, GroupModel, Structure, parameter_names


def require_turnable(
    table: ParameterTable, structure: Structure, constraints: Constraints | None, sets: Sequence[FactorSet]
) -> None:
    """Refuse a model that rotation would change, as a random turn of random values shows."""
    sets = [each for each in sets if len(each.leader.factors) > 1]
    rng = np.random.default_rng(0)
    theta, turns = rng.uniform(0.1, 0.3, structure.size), []
    theta[leader_covariances(structure, sets)] = 0.0
    for each in sets:
        _require_unit_variances(structure.groups[each.leader.group], each)
        turn = rng.standard_normal(each.leader.covariances.shape)
        turns.append(
            np.linalg.qr(turn)[0] if each.rotator.rotation.orthogonal else turn / np.linalg.norm(turn, axis=0)
        )
    moved = turn_theta(structure, sets, turns, theta)
    for g, model in enumerate(structure.groups):
        wanted = turned_matrices(model, model.values(theta), turns_of_group(sets, turns, g))
        wrong = np.flatnonzero(np.abs(wanted - turned_matrices(model, model.values(moved), [])) > 1e-8)
        if len(wrong):
            names = list(dict.fromkeys(_slot_name(model, slot) for slot in wrong.tolist()))
            where = f" in group {g + 1}" if table.groups > 1 else ""
            raise ModelError(
                f"Rotation would change {listed(names, 4)}{where}, "
                "which the model fixes, leaves out or holds equal. The factors of an efa() block must be "
                "treated alike: a path or covariance is free for all of them or for none, an equality covers "
                "them all and their loadings too, and equal loadings need free variances in later blocks. "
                "For factors that are not to be rotated, leave efa() out and fix some loadings at 0."
            )
    if constraints is not None:
        bounded = np.isfinite(constraints.lower) | np.isfinite(constraints.upper)
        for model in structure.groups:  # a variance stays positive under any turn
            variances = model.parameter[model.cells.variances & (model.parameter >= 0)]
            bounded[variances] &= (constraints.lower[variances] > 0) | np.isfinite(
                constraints.upper[variances]
            )
        bounded[constraints.parameter[constraints.parameter >= 0]] = True
        if (held := bounded & (moved != theta)).any():
            names = [name for name, own in zip(parameter_names(table), held, strict=True) if own]
            raise ModelError(
                f"A constraint or bound holds {listed(names, 4)}, which rotation changes. Leave it out; "
                "rotation='target' steers loadings, and := tests a function of rotated parameters."
            )


def _require_unit_variances(model: GroupModel, each: FactorSet) -> None:
    cells, identity = each.leader.covariances, np.eye(len(each.leader.factors))
    free, values = (cells >= 0) & (model.parameter[cells] >= 0), np.where(cells < 0, 0.0, model.fixed[cells])
    sound = np.where(
        identity > 0, ~free & (values == 1), free | ((values == 0) & each.rotator.rotation.orthogonal)
    )
    for i, j in np.argwhere(~sound):
        left, right = (model.names[each.leader.factors[k]] for k in (i, j))
        raise ModelError(
            f"The rotation sets {left}~~{right}: factors of an efa() block have a variance of 1, and covary "
            "freely. Leave that line out. For uncorrelated factors use rotation_args={'orthogonal': True}."
        )


def _slot_name(model: GroupModel, slot: int) -> str:
    size, names = len(model.names), model.names
    kind, (row, column) = slot // size**2, divmod(slot % size**2, size)
    if kind == INTERCEPT:
        return f"{names[column]}~1"
    if kind == COVARIANCE:
        return f"{names[min(row, column)]}~~{names[max(row, column)]}"
    if model.loading[model.slots[0] == slot].any():
        return f"{names[column]}=~{names[row]}"
    return f"{names[row]}~{names[column]}"
