"""Both steps, for the sample or for any draw of it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pysemrobust.core.arrays import Floats, Ints
from pysemrobust.errors import EstimationError, ModelError
from pysemrobust.estimation.estimate import Starts, solve
from pysemrobust.estimation.losses.criteria import build_losses
from pysemrobust.estimation.objective import Objective, State
from pysemrobust.estimation.optimizer import minimise
from pysemrobust.inference.asymptotics import Asymptotics
from pysemrobust.inference.diagnosis import failure
from pysemrobust.model.structure import Structure, parameter_names
from pysemrobust.options.plan import Plan
from pysemrobust.postfit.twostep.latent import LatentMoments
from pysemrobust.postfit.twostep.tables import Part, Split
from pysemrobust.sample.group import Group, GroupMoments
from pysemrobust.sample.moments.given import GivenMoments
from pysemrobust.sample.moments.incomplete import IncompleteMoments
from pysemrobust.sample.observed import SampleMoments
from pysemrobust.sample.space import Space

_NONE = np.zeros(0, dtype=np.intp)


def selected(sample: GroupMoments, names: Sequence[str]) -> GroupMoments:
    """The moments of some variables in the same rows, with no covariate fixed."""
    own = np.array([sample.names.index(name) for name in names])
    group, rows = _group(sample, names, _NONE), sample.rows[:, :][own]
    if isinstance(sample, IncompleteMoments):
        return IncompleteMoments.of(group, rows, sample.weights, sample.information)
    return replace(
        sample, **group.described(), mean=sample.mean[own], cov=sample.cov[np.ix_(own, own)], rows=rows
    )


def _group(like: GroupMoments, names: Sequence[str], covariates: Ints) -> Group:
    space = Space(len(names), like.space.means)
    return Group(like.label, tuple(names), covariates, _NONE, space, False, like.positions, like.dropped)


@dataclass(frozen=True, eq=False)
class Solved:
    """Each step's solution, and the whole model at their estimates. `latent` is empty in a global fit."""

    blocks: Sequence[Asymptotics]
    second: Asymptotics
    latent: Sequence[LatentMoments]
    state: State


@dataclass(frozen=True, eq=False)
class Steps:
    """`starts` are the estimates of each block and of the second step, if they are known from the sample."""

    split: Split
    plan: Plan
    local: bool
    starts: Sequence[Floats] = ()

    def solve(self, sample: SampleMoments) -> Solved:
        split, plan = self.split, self.plan
        starts: Sequence[Floats | None] = self.starts or [None] * (len(split.blocks) + 1)
        theta, blocks, latent = np.zeros(split.whole.structure.size), [], []
        for part, start in zip(split.blocks, starts, strict=False):
            pairs = zip(sample.groups, part.structure.groups, strict=True)
            own = tuple(selected(group, model.names[: model.observed]) for group, model in pairs)
            blocks.append(_fit(part, part.structure, plan, SampleMoments(own, sample.design), start))
            theta[part.places[part.shared]] = blocks[-1].state.theta[part.shared]
        if self.local:
            part = split.structural
            latent = [self.latent(group, g, theta) for g, group in enumerate(sample.groups)]
            moments = SampleMoments(tuple(self._as_sample(own, g) for g, own in enumerate(latent)))
            complete = replace(plan, missing="listwise", information="expected")
            second = _fit(part, part.structure, complete, moments, starts[-1])
        else:
            part = split.rest
            second = _fit(part, self.rest(theta), plan, sample, starts[-1])
        theta[part.places[part.shared]] = second.state.theta[part.shared]
        if (state := objective(split.whole.structure, plan, sample).at(theta)) is None:
            raise EstimationError(
                "The two steps' estimates imply a covariance matrix that is not positive definite. "
                "Use sam_method='global', or sem()."
            )
        return Solved(blocks, second, latent, state)

    def latent(self, sample: GroupMoments, group: int, theta: Floats) -> LatentMoments:
        model, names = (
            self.split.whole.structure.groups[group],
            self.split.structural.structure.groups[group].names,
        )
        return LatentMoments(model, model.values(theta), names, sample)

    def rest(self, theta: Floats) -> Structure:
        """The whole model with the first step's parameters fixed as in θ."""
        structure = self.split.rest.structure
        pairs = zip(structure.groups, self.split.whole.structure.groups, strict=True)
        return replace(
            structure, groups=tuple(replace(own, fixed=whole.values(theta)) for own, whole in pairs)
        )

    def _as_sample(self, latent: LatentMoments, group: int) -> GivenMoments:
        variables, like = self.split.structural.table.variables(group + 1), latent.sample
        exogenous = np.flatnonzero([name in variables.exogenous for name in variables.observed])
        return GivenMoments(
            **_group(like, variables.observed, exogenous).described(),
            count=like.count,
            size=like.size,
            mean=latent.mean,
            cov=latent.cov,
            rows=np.zeros((len(latent.cov), 0)),
        )


def objective(structure: Structure, plan: Plan, sample: SampleMoments) -> Objective:
    return Objective(structure, build_losses(plan, sample), plan.counts(sample.sizes)[0])


def _fit(
    part: Part, structure: Structure, plan: Plan, sample: SampleMoments, start: Floats | None
) -> Asymptotics:
    goal, constraints = objective(structure, plan, sample), part.constraints
    if structure.size - (constraints.equalities if constraints else 0) > goal.moments:
        mend = "Fix or constrain some."
        if structure.groups[0].loading.any() and part.title != "The structural model":
            mend = "Join it to a related factor's in mm_list=, or fix its loadings."
        raise ModelError(f"{part.title} has more parameters than moments, so it is not identified. {mend}")
    state = None if start is None else goal.at(start)
    if state is None:
        solution = solve(Starts(goal, constraints, part.table), plan.max_iterations)
    else:
        solution = minimise(state, constraints, plan.max_iterations)
    found = Asymptotics(plan, sample, constraints, solution)
    if fault := failure(found, parameter_names(part.table)):
        raise EstimationError(f"{part.title} has no solution. {fault}")
    return found
