"""The identified form: uncorrelated factors, with a triangle of zeros in the loadings of chosen items."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import qr

from pysemrobust.core.arrays import Floats, Ints, generalized_inverse, outer
from pysemrobust.estimation.rotation.sets import Block, FactorSet, leader_covariances, moving_cells
from pysemrobust.model.constraints import Constraints
from pysemrobust.model.structure import Structure
from pysemrobust.sample.group import GroupMoments

#: No start gives an item less than this share of its variance as its own, or a factor less than this root.
_LEAST_SHARE = 0.05
#: Rounds of the fixed-point iteration for uniquenesses. Each is far cheaper than a step of the optimiser.
_ROUNDS = 8


def triangular(standard: Floats) -> tuple[Floats, Ints]:
    """The turn that makes a triangle of the most distinct items' loadings, and those items in order."""
    turn, _, order = qr(standard.T, pivoting=True)
    return np.asarray(turn, dtype=float), order[: standard.shape[1]].astype(np.intp)


@dataclass(frozen=True, eq=False)
class Form:
    """The table's model `whole`, with the parameters that identify its sets at zero.

    `anchors` are the items of each set's triangle.
    """

    whole: Structure
    whole_constraints: Constraints | None
    sets: Sequence[FactorSet]
    anchors: Sequence[Ints]

    @cached_property
    def zeros(self) -> Ints:
        found = [leader_covariances(self.whole, self.sets)]
        for each, anchors in zip(self.sets, self.anchors, strict=True):
            cells = each.leader.loadings[anchors][np.triu_indices(len(anchors), 1)]
            found.append(self.whole.groups[each.leader.group].parameter[cells])
        return np.concatenate(found)

    @cached_property
    def kept(self) -> Ints:
        return np.delete(np.arange(self.whole.size), self.zeros)

    @cached_property
    def number(self) -> Ints:
        """Each parameter's position in the form's θ, or −1. A last entry keeps −1 at −1."""
        number = np.full(self.whole.size + 1, -1)
        number[self.kept] = np.arange(len(self.kept))
        return number

    @cached_property
    def constraints(self) -> Constraints | None:
        if (whole := self.whole_constraints) is None:
            return None
        lower, upper = whole.lower[self.kept], whole.upper[self.kept]
        return replace(whole, parameter=self.number[whole.parameter], lower=lower, upper=upper)

    @cached_property
    def structure(self) -> Structure:
        groups = tuple(
            replace(
                model,
                parameter=self.number[model.parameter],
                fixed=np.where(model.parameter >= 0, 0.0, model.fixed),
            )
            for model in self.whole.groups
        )
        return Structure(groups, len(self.kept), self.constraints.links if self.constraints else ())

    def expanded(self, theta: Floats) -> Floats:
        """The form's θ, or a stack, as the table's."""
        whole = np.zeros((*theta.shape[:-1], self.whole.size))
        whole[..., self.kept] = theta
        return whole


def first_guess(
    structure: Structure, sets: Sequence[FactorSet], samples: Sequence[GroupMoments], attempt: int
) -> tuple[list[Ints], dict[int, float]]:
    """Each set's anchors, and starting values by position in θ. Attempts after the first are random."""
    anchors, values = list[Ints](), dict[int, float]()
    for each in sets:
        shape = each.leader.loadings.shape
        blocks = [block for block in each.blocks if block.loadings.shape == shape]
        model = structure.groups[each.leader.group]
        # Factors as items have no sample moments, and one factor needs no more than the usual start.
        if shape[1] == 1 or any(
            block.items.max() >= structure.groups[block.group].observed for block in blocks
        ):
            anchors.append(np.roll(np.arange(shape[0]), attempt)[: shape[1]])
            continue
        covs = [samples[block.group].cov[np.ix_(block.items, block.items)] for block in blocks]
        cov = np.average(covs, axis=0, weights=[samples[block.group].size for block in blocks])
        sd = np.sqrt(cov.diagonal())
        standard, unique = _factored(cov / outer(sd, sd), shape[1], attempt)
        turn, own = triangular(standard)
        anchors.append(own)
        if model.ordinal is not None and not model.ordinal.delta:
            sd = np.where(model.ordinal.thresholds[each.leader.items] > 0, unique**-0.5, sd)
        for block in blocks:
            values |= _block_start(structure, block, sd[:, None] * standard @ turn, sd**2 * unique)
    return anchors, values


def _block_start(
    structure: Structure, block: Block, loadings: Floats, residuals: Floats
) -> Iterator[tuple[int, float]]:
    """The factors start with no tie to anything but their items."""
    model = structure.groups[block.group]
    cells, values = model.cells, np.full(len(model.cells), np.nan)
    moving = moving_cells(model, [block])
    values[moving] = cells.variances[moving]
    values[block.loadings] = loadings
    by_variable = np.full(len(model.names), np.nan)
    by_variable[block.items] = residuals
    own = cells.variances & ~moving
    values[own] = by_variable[cells.row[own]]
    known = ~np.isnan(values) & (model.parameter >= 0)
    return zip(model.parameter[known].tolist(), values[known].tolist(), strict=True)


def _factored(correlation: Floats, factors: int, attempt: int) -> tuple[Floats, Floats]:
    """Loadings and uniquenesses near the likelihood's, from Jöreskog's (1967) start."""
    items = len(correlation)
    unique = (1 - factors / (2 * items)) / np.abs(generalized_inverse(correlation)[0].diagonal()).clip(min=1)
    if attempt:
        unique *= np.random.default_rng(attempt).uniform(0.1, 1.4, items)
    for _ in range(_ROUNDS):
        root = np.sqrt(unique.clip(min=_LEAST_SHARE))
        values, vectors = np.linalg.eigh(correlation / outer(root, root))
        loadings = (
            root[:, None] * vectors[:, -factors:] * np.sqrt((values[-factors:] - 1).clip(min=_LEAST_SHARE))
        )
        unique = 1 - (loadings**2).sum(axis=1)
    return loadings, unique.clip(min=_LEAST_SHARE)
