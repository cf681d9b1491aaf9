"""Maximum likelihood for a stack of samples at once, from a start near all their solutions.

A sample close to the whole one takes secant steps from the full fit's Hessian, which need gradients alone.
The others take Newton's, with step halving and nothing more. A solution must pass the optimiser's own test of
convergence, under its own information; any sample that does not is left to the optimiser.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pysemrobust.core.arrays import Bools, Floats, Ints, blocks, cholesky, solve_each, transposed
from pysemrobust.core.blocks import dense
from pysemrobust.core.factors import restricted_inverse
from pysemrobust.estimation.estimate import eased
from pysemrobust.estimation.losses.base import GroupDerivatives
from pysemrobust.estimation.losses.likelihood import Likelihood, LikelihoodState
from pysemrobust.estimation.optimizer import TOLERANCE
from pysemrobust.inference.asymptotics import Asymptotics
from pysemrobust.model.constraints import Constraints
from pysemrobust.model.structure import GroupModel, Structure
from pysemrobust.options.plan import Plan
from pysemrobust.resampling.schemes import Weightings
from pysemrobust.resampling.secant import Secants
from pysemrobust.sample.group import GroupMoments

_ROUNDS = 30
#: A step may seem to raise the fit function by this much.
_ROUNDING = 1e-11
#: After a Newton step of this squared length, the next is expected to be below the tolerance.
_LAST_STEP = 1e-9
#: While the last step was longer than this, scoring gains as much as Newton's method, and costs less.
_FAR = 0.05
#: Secant steps go on while each one's squared length is less than this share of the last but one's.
_SECANT_PROGRESS = 0.3
#: After a first one longer than this, Newton's method is the quicker way on from steps this short.
_SECANT_REACH, _HANDOVER = 0.02, 1e-4
#: They end when the next is expected to be this far below the tolerance, since their progress is uneven.
_SECANT_MARGIN = 30
#: With more moments of incomplete rows than this, a stack's steps cost more than the optimiser's.
_FEW_MOMENTS = 700


class Solutions(NamedTuple):
    """One row for each sample. Only those that are `settled`, converged and identified, mean anything."""

    theta: Floats
    cells: Floats
    statistics: Floats
    settled: Bools
    proper: Bools


@dataclass(frozen=True, eq=False)
class Stack:
    """What a stack's search takes from the fit. It moves from `start` along the columns of `basis`.

    `lost` is the information on its moments that each group lacks of complete rows'. It is taken to be the
    same in every draw, which slows the search a little and does not move its end. `inverse` is that of the
    full fit's Hessian, if it is positive definite.
    """

    plan: Plan
    structure: Structure
    constraints: Constraints | None
    losses: Sequence[type[Likelihood]]
    start: Floats
    basis: Floats | None
    lost: Sequence[Floats] | None
    inverse: Floats | None

    @classmethod
    def of(cls, asymptotics: Asymptotics, *, tested: bool) -> "Stack | None":
        """None unless the fit is by ML under linear constraints, and if `tested`, of complete rows."""
        plan, constraints, state = asymptotics.plan, asymptotics.constraints, asymptotics.state
        losses = [type(loss) for loss in state.objective.losses if isinstance(loss, Likelihood)]
        if not losses or (constraints and not constraints.linear) or (tested and plan.fiml):
            return None
        if asymptotics.structure.pattern.blocked or asymptotics.structure.has_composites or plan.two_level:
            return None
        lost = None
        if plan.fiml:
            if any(point.central.size > _FEW_MOMENTS for point in asymptotics.likelihoods):
                return None
            lost = [_lost_information(point) for point in asymptotics.likelihoods]
        basis = None if asymptotics.wide_basis is None else dense(asymptotics.wide_basis)
        structure, counts = asymptotics.structure, asymptotics.fit_counts
        hessian = structure.sum_matrices(state.hessians, counts / counts.sum())
        inverse = restricted_inverse(hessian, asymptotics.wide_basis)
        inverse = None if inverse is None else dense(inverse)
        return cls(plan, structure, constraints, losses, state.theta, basis, lost, inverse)

    def solve(self, groups: Sequence[GroupMoments], drawn: Weightings) -> Solutions | None:
        """None if these moments cannot be stacked."""
        triples = zip(groups, drawn.weights, drawn.counts.T, strict=True)
        stacks = [own for group, *weighting in triples if (own := group.stacked(*weighting)) is not None]
        if len(stacks) < len(groups):
            return None
        weights, multipliers, _ = self.plan.counts(drawn.sizes)
        shares, models = weights / weights.sum(axis=1, keepdims=True), self.structure.groups
        width = sum(3 * len(own.names) ** 2 for own in models)
        if self.lost is not None:
            width += sum(group.count * len(group.names) for group in groups) // 4
        each = np.arange(len(shares))
        found = [
            _Search(self, [own.draws(each[part]) for own in stacks], shares[part]).run(multipliers[part])
            for part in blocks(len(shares), width, least=1)
        ]
        whole = Solutions(*(np.concatenate(parts) for parts in zip(*found, strict=True)))
        if (constraints := self.constraints) is not None:
            values, jacobian = (part[constraints.equalities :] for part in constraints.at(self.start))
            whole.settled[(values + (whole.theta - self.start) @ jacobian.T < 0).any(axis=1)] = False
        return whole


def _lost_information(point: LikelihoodState) -> Floats:
    identity = np.eye(point.central.size)
    return LikelihoodState.observed_weight(point).weigh(identity) - point.observed_weight().weigh(identity)


class _States:
    """All the groups at a stack of θ."""

    def __init__(self, stack: Stack, points: Sequence[LikelihoodState], shares: Floats) -> None:
        self.stack, self.points, self.shares = stack, points, shares
        self.value = (np.column_stack([point.deviance for point in points]) * shares).sum(axis=1) / 2
        self.gradient = np.zeros((len(shares), stack.structure.size))
        for model, point, share in zip(stack.structure.groups, points, shares.T, strict=True):
            self.gradient[:, model.parameters] += share[:, None] * model.fold(point.gradient_by(None).T).T

    def steps(self, chosen: Ints, *, newton: bool) -> tuple[Floats, Floats]:
        """The steps of some of the stack, and their squared lengths: NaN where the matrix is of no use."""
        width = max(self.stack.structure.size, *(len(point.shape.dyads) for point in self.points)) ** 2
        found = [self._steps(chosen[part], newton) for part in blocks(len(chosen), width, least=1)]
        moves, lengths = map(np.concatenate, zip(*found, strict=True))
        return moves, lengths

    def _steps(self, chosen: Ints, newton: bool) -> tuple[Floats, Floats]:
        gradient, basis, lost = self.gradient[chosen], self.stack.basis, self.stack.lost
        matrix = np.zeros((*gradient.shape, gradient.shape[1]))
        for g, (point, share) in enumerate(zip(self.points, self.shares[chosen].T, strict=True)):
            own = point.complete_hessian(chosen) if newton else point.complete_information(chosen)
            if newton and lost is not None:
                tangent = point.tangent()
                slopes = replace(tangent, basis=tangent.basis[chosen]).jacobian(point.central)
                own -= transposed(slopes) @ (lost[g] @ slopes)
            matrix[_block(point.shape.model)] += share[:, None, None] * point.shape.model.fold_square(own)
        if basis is not None:
            matrix, gradient = basis.T @ matrix @ basis, gradient @ basis
        move, determinant = solve_each(matrix, -gradient)
        lengths = np.where(np.isnan(determinant), np.nan, -(gradient * move).sum(axis=1))
        return move if basis is None else move @ basis.T, lengths


def _block(model: GroupModel) -> tuple[slice, Ints | slice, Ints | slice]:
    """A group's place in a stack of matrices over θ: by slices if possible, which are far quicker."""
    place = model.parameters
    if len(place) and (np.diff(place) == 1).all():
        run = slice(place[0], place[-1] + 1)
        return slice(None), run, run
    return slice(None), place[:, None], place


class _Search:
    def __init__(self, stack: Stack, groups: Sequence[GroupMoments], shares: Floats) -> None:
        self.stack, self.groups, self.shares = stack, groups, shares
        self.shapes = [GroupDerivatives(model) for model in stack.structure.groups]
        self.theta = np.tile(stack.start, (len(shares), 1))
        self.lengths = np.full(len(shares), np.inf)  # of each one's last step
        self.cells = [
            shape.model.with_sample(own.mean, own.cov).values(self.theta)
            for shape, own in zip(self.shapes, groups, strict=True)
        ]

    def _at(self, chosen: Ints, *, unmoved: bool = False) -> _States:
        """While all are `unmoved` from the start, complete rows can share one model's matrices."""
        theta, points = self.theta[chosen], []
        for loss, shape, cells, group in zip(
            self.stack.losses, self.shapes, self.cells, self.groups, strict=True
        ):
            values, free = cells[chosen], shape.model.free
            values[:, free] = theta[:, shape.model.parameter[free]]
            if unmoved and self.stack.lost is None and not shape.model.exogenous.any():
                values = values[0]
            point = loss(group if len(chosen) == len(cells) else group.draws(chosen)).at(shape, values)
            assert point is not None
            points.append(point)
        return _States(self.stack, points, self.shares[chosen])

    def run(self, multipliers: Floats) -> Solutions:
        everyone = np.arange(len(self.theta))
        rounds = min(self.stack.plan.max_iterations, _ROUNDS)
        self._descend(self._approach(everyone, rounds), rounds)
        states = self._at(everyone)
        settled = (states.steps(everyone, newton=False)[1] < TOLERANCE) & np.isfinite(states.value)
        for group in self.groups:
            settled &= np.isfinite(solve_each(group.cov, group.mean)[1] + group.mean.sum(axis=1))
        statistics = np.full(len(everyone), np.nan)
        if self.stack.lost is None:
            values = np.column_stack([point.value for point in states.points])
            statistics = (multipliers * values).sum(axis=1).clip(min=0)
        cells = np.hstack([point.values for point in states.points])
        proper = [
            [cholesky(own) is not None for own in eased(point.implied.sources)] for point in states.points
        ]
        return Solutions(self.theta, cells, statistics, settled, np.all(proper, axis=0))

    def _approach(self, active: Ints, rounds: int) -> Ints:
        """Take secant steps while they pay. Returns the samples that need Newton's."""
        if self.stack.inverse is None:
            return active
        secants, states = Secants(self.stack.inverse), self._at(active, unmoved=True)
        values, gradients = states.value, states.gradient
        unsettled = np.ones(len(active), dtype=bool)
        last = older = np.full(len(active), 1 / _SECANT_PROGRESS)
        least = np.where(secants.steps(gradients)[1] > _SECANT_REACH, _HANDOVER, 0.0)
        for _ in range(rounds):
            moves, lengths = secants.steps(gradients)
            quick = lengths < _SECANT_PROGRESS * older
            self.theta[active[quick]] += moves[quick]
            expected = lengths * np.maximum(lengths / last, last / older)
            done = quick & (_SECANT_MARGIN * expected < TOLERANCE)
            unsettled[active[done]] = False
            near = quick & (lengths < least[active])
            self.lengths[active[near]] = lengths[near]
            if not len(going := np.flatnonzero(quick & ~done & ~near)):
                break
            states = self._at(active[going])
            gained = states.value <= values[going] + _ROUNDING
            self.theta[active[going[~gained]]] -= moves[going[~gained]]
            going, values, reached = going[gained], states.value[gained], states.gradient[gained]
            if len(going) < len(active):
                secants.keep(going)
            secants.learn(moves[going], reached - gradients[going])
            active, gradients, older, last = active[going], reached, last[going], lengths[going]
        return np.flatnonzero(unsettled)

    def _descend(self, active: Ints, rounds: int) -> None:
        best, lengths = np.full(len(self.theta), np.inf), self.lengths
        moves = np.zeros_like(self.theta)
        for _ in range(rounds):
            if not len(active):
                return
            states = self._at(active)
            gained = states.value <= best[active] + _ROUNDING
            back = active[~gained]
            moves[back] /= 2
            self.theta[back] -= moves[back]
            near = np.flatnonzero(gained & (lengths[active] < _FAR))
            scored = gained.copy()
            if len(near):
                moves[active[near]], lengths[active[near]] = states.steps(near, newton=True)
                scored[near] = np.isnan(lengths[active[near]])
            if scored.any():
                rest = np.flatnonzero(scored)
                moves[active[rest]], lengths[active[rest]] = states.steps(rest, newton=False)
            ahead = active[gained]
            best[ahead] = states.value[gained]
            self.theta[ahead] += moves[ahead]
            enough = np.where(scored | (self.stack.lost is not None), TOLERANCE, _LAST_STEP)
            active = active[np.isfinite(best[active]) & (lengths[active] > enough)]
