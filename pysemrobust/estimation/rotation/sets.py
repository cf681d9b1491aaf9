"""The factors that turn together, and how a turn moves the parameters."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lavaan_syntax import ParameterTable
from pysemrobust.core.arrays import Bools, Floats, Ints, transposed
from pysemrobust.errors import ModelError, OptionError
from pysemrobust.estimation.rotation.rotator import Rotator
from pysemrobust.model.implied import Implied
from pysemrobust.model.structure import COVARIANCE, INTERCEPT, PATH, GroupModel, Structure
from pysemrobust.options.rotation import Grids, Rotation


class Block(NamedTuple):
    """An efa() block in one group: its variables' numbers, and the cells of its two matrices."""

    name: str
    group: int
    level: int
    factors: Ints
    items: Ints
    loadings: Ints  # items by factors
    covariances: Ints  # −1 where the table has none
    residuals: Ints  # the items' variances, likewise


@dataclass(frozen=True, eq=False)
class FactorSet:
    """Blocks with equal loadings, which one turn serves. It is found for the first, the `leader`."""

    blocks: tuple[Block, ...]
    rotator: Rotator

    @property
    def leader(self) -> Block:
        return self.blocks[0]

    @property
    def pooled(self) -> list[Block]:
        """The leader's block in every group that shares it."""
        leader = self.leader
        return [
            own for own in self.blocks if own.name == leader.name and np.array_equal(own.items, leader.items)
        ]

    def matrices(self, cells: Sequence[Floats]) -> tuple[Floats, Floats]:
        """The leader's loadings and its items' standard deviations, where its factors are uncorrelated.

        As in lavaan, an item's variance is what the block gives it plus its residual's, averaged over groups.
        """
        loadings = cells[self.leader.group][..., self.leader.loadings]
        return loadings, np.sqrt((loadings**2).sum(axis=-1) + mean_residuals(self.pooled, cells))


def mean_residuals(blocks: Sequence[Block], cells: Sequence[Floats]) -> Floats:
    residuals = [np.where(own.residuals < 0, 0.0, cells[own.group][..., own.residuals]) for own in blocks]
    mean: Floats = np.mean(residuals, axis=0)
    return mean


def factor_sets(
    table: ParameterTable, structure: Structure, rotation: Rotation, labels: Sequence[str]
) -> list[FactorSet]:
    """The model's sets, for groups with these labels."""
    joined: list[list[Block]] = []
    shared: list[set[int]] = []
    for block in (block for g, model in enumerate(structure.groups) for block in _blocks(table, model, g)):
        numbers = set(structure.groups[block.group].parameter[block.loadings].ravel().tolist())
        for blocks, known in zip(joined, shared, strict=True):
            if known & numbers and len(blocks[0].factors) == len(block.factors):
                blocks.append(block)
                known |= numbers
                break
        else:
            joined.append([block])
            shared.append(numbers)
    names = {blocks[0].name for blocks in joined}
    for owner, _ in (*rotation.target, *rotation.mask):
        if owner is not None and owner not in (*names, *range(len(labels))):
            raise OptionError(
                f"The target has a matrix for {_owner(owner)}, which the model does not rotate."
            )
    sets = []
    for blocks in joined:
        where = f" of {blocks[0].name!r}" if len(names) > 1 else ""
        if blocks[0].level:
            where += f" at level {blocks[0].level}"
        if len(labels) > 1 and len({block.group for block in blocks}) == 1:
            where += f" in group {labels[blocks[0].group]!r}"
        sets.append(FactorSet(tuple(blocks), Rotator(rotation, *_target(rotation, blocks[0]), where)))
    return sets


def _owner(owner: str | int) -> str:
    return f"the block {owner!r}" if isinstance(owner, str) else f"group {owner + 1}"


def _blocks(table: ParameterTable, model: GroupModel, group: int) -> list[Block]:
    cells, named = model.cells, dict[tuple[str, int], list[int]]()
    for cell in np.flatnonzero(model.loading).tolist():
        if (row := table[int(model.table_row[cell])]).efa and (row.free or row.value):
            named.setdefault((row.efa, row.level), []).append(cell)
    place = np.full((2, len(model.names), len(model.names)), -1)
    square = np.flatnonzero(cells.kind <= COVARIANCE)
    place[cells.kind[square], cells.row[square], cells.column[square]] = square
    blocks = []
    for (name, level), own in named.items():
        factors, items = (
            np.array(list(dict.fromkeys(each[own].tolist()))) for each in (cells.column, cells.row)
        )
        loadings = place[PATH][np.ix_(items, factors)]
        covariances = np.maximum(place[COVARIANCE], place[COVARIANCE].T)[np.ix_(factors, factors)]
        for i, j in np.argwhere((loadings < 0) | (model.parameter[loadings] < 0)) if len(factors) > 1 else ():
            raise ModelError(
                f"In the efa() block {name!r} every item loads freely on every factor, but "
                f"{model.names[factors[j]]}=~{model.names[items[i]]} is fixed or left out. To steer a "
                "loading towards zero, use rotation='target'."
            )
        blocks.append(
            Block(name, group, level, factors, items, loadings, covariances, place[COVARIANCE][items, items])
        )
    return blocks


def most_factors(items: int) -> int:
    """Ledermann's bound: the most factors that leave no negative degrees of freedom."""
    return max(count for count in range(items + 1) if (items - count) ** 2 >= items + count)


def _target(rotation: Rotation, block: Block) -> tuple[Floats, Floats]:
    """The target, and the weight of each of its entries. Without rotation it is a triangle of zeros."""
    shape = block.loadings.shape
    if not rotation.target or shape[1] == 1:
        return np.zeros(shape), np.triu(np.ones(shape), 1)

    def own(grids: Grids, name: str) -> Floats:
        matrix = next(
            (np.array(grid) for owner, grid in grids if owner in (None, block.name, block.group)), None
        )
        if matrix is None:
            raise OptionError(
                f"{name} has no matrix for the block {block.name!r} in group {block.group + 1}."
            )
        if matrix.shape != shape:
            raise OptionError(
                f"The block {block.name!r} has {shape[0]} items and {shape[1]} factors, but its {name} has "
                f"{matrix.shape[0]} rows and {matrix.shape[1]} columns."
            )
        return matrix

    wanted = own(rotation.target, "target")
    whole = rotation.method == "target.strict" or rotation.mask
    mask = 1.0 * (~np.isnan(wanted) if whole else wanted == 0)
    if rotation.mask:
        mask *= np.nan_to_num(own(rotation.mask, "target_mask"))
    return np.nan_to_num(wanted), mask


def turned_matrices(model: GroupModel, values: Floats, turns: Sequence[tuple[Block, Floats]]) -> Floats:
    """A, P and α as `GroupModel.slots` lays them out, once each block's factors η have become T'η."""
    size, stack = len(model.names), values.shape[:-1]
    forth, back = np.tile(np.eye(size), (2, *stack, 1, 1))
    for block, turn in turns:
        place = (..., block.factors[:, None], block.factors)
        forth[place], back[place] = transposed(turn), transposed(np.linalg.inv(turn))
    implied, intercepts = Implied(model, values), np.zeros((*stack, size, 1))
    own = model.cells.kind == INTERCEPT
    intercepts[..., model.cells.row[own], 0] = values[..., own]
    parts = forth @ implied.paths @ back, forth @ implied.sources @ transposed(forth), forth @ intercepts
    return np.concatenate([part.reshape(*stack, -1) for part in parts], axis=-1)


def turns_of_group(
    sets: Sequence[FactorSet], turns: Sequence[Floats], group: int
) -> list[tuple[Block, Floats]]:
    pairs = zip(sets, turns, strict=True)
    return [(block, turn) for each, turn in pairs for block in each.blocks if block.group == group]


def moving_cells(model: GroupModel, blocks: Sequence[Block]) -> Bools:
    """The free cells that a turn of these blocks changes."""
    factors, cells = [factor for block in blocks for factor in block.factors], model.cells
    touched = np.isin(cells.row, factors) | (np.isin(cells.column, factors) & (cells.kind <= COVARIANCE))
    return touched & (model.parameter >= 0)


def turn_theta(
    structure: Structure, sets: Sequence[FactorSet], turns: Sequence[Floats], theta: Floats
) -> Floats:
    """θ, or a stack, after a turn of each set."""
    moved = theta.copy()
    for g, model in enumerate(structure.groups):
        own = turns_of_group(sets, turns, g)
        cells = moving_cells(model, [block for block, _ in own])
        flat = turned_matrices(model, model.values(theta), own)
        moved[..., model.parameter[cells]] = flat[..., model.slots[0][cells]]
    return moved


def leader_covariances(structure: Structure, sets: Sequence[FactorSet]) -> Ints:
    """The positions in θ of the leaders' free covariances."""
    numbers = []
    for each in sets:
        cells = each.leader.covariances[np.tril_indices(len(each.leader.factors), -1)]
        numbers += structure.groups[each.leader.group].parameter[cells[cells >= 0]].tolist()
    return np.array([number for number in numbers if number >= 0], dtype=np.intp)
