"""Both steps, for the sample or for any draw of it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pysemrobust.core.arrays import Floats
from pysemrobust.errors import EstimationError
from pysemrobust.estimation.objective import State
from pysemrobust.inference.asymptotics import Asymptotics
from pysemrobust.options.plan import Plan
from pysemrobust.options.two_steps import Method
from pysemrobust.postfit.twostep.latent import LatentMoments
from pysemrobust.postfit.twostep.parts.split import Part, Split
from pysemrobust.postfit.twostep.responses import fill_derived
from pysemrobust.postfit.twostep.selection import group_of, selected
from pysemrobust.postfit.twostep.single import Start, fit_step, objective
from pysemrobust.sample.group import GroupMoments
from pysemrobust.sample.moments.given import GivenMoments
from pysemrobust.sample.observed import SampleMoments


@dataclass(frozen=True, eq=False)
class Solved:
    """Each step's solution, and the whole model at their estimates.

    `latent` has the moments of each group and level, and is empty in a global fit.
    """

    blocks: Sequence[Asymptotics]
    second: Asymptotics
    latent: Sequence[LatentMoments]
    state: State


@dataclass(frozen=True, eq=False)
class Steps:
    """`starts` are those of each block and of the second step, if they are known from the sample."""

    split: Split
    plan: Plan
    method: Method
    starts: Sequence[Start] = ()

    @property
    def local(self) -> bool:
        return self.method.local

    def solve(self, sample: SampleMoments) -> Solved:
        split, plan, blocks, latent = self.split, self.plan, [], list[LatentMoments]()
        starts: Sequence[Start | None] = self.starts or [None] * (len(split.blocks) + 1)
        for part, start in zip(split.blocks, starts, strict=False):
            pairs = zip(sample.groups, part.structure.groups, strict=True)
            own = tuple(selected(group, model.names[: model.observed]) for group, model in pairs)
            blocks.append(fit_step(part, plan, SampleMoments(own, sample.design), start))
        firsts = [fit.state.theta for fit in blocks]
        theta = self._placed(firsts)
        if self.local:
            latent = [own for g, group in enumerate(sample.groups) for own in self.latent(group, g, firsts)]
            moments = SampleMoments(tuple(self._as_sample(own, g) for g, own in enumerate(latent)))
            second = fit_step(split.second, self._second_plan, moments, starts[-1])
        else:
            second = fit_step(self.rest(theta), self._second_plan, sample, starts[-1])
        theta[split.second.places[split.second.shared]] = second.state.theta[split.second.shared]
        if (state := objective(split.whole.structure, plan, sample).at(theta)) is None:
            raise EstimationError(
                "The two steps' estimates imply a covariance matrix that is not positive definite. "
                "Use sam_method='global', or sem()."
            )
        return Solved(blocks, second, latent, state)

    @property
    def _second_plan(self) -> Plan:
        """As in lavaan, least squares of continuous variables is that of the first step alone."""
        plan, weight = self.plan, self.method.weight
        if not self.local and (plan.ordinal or plan.weight == weight):
            return plan
        likelihood = "normal" if weight == "ml" else ""
        plan = replace(
            plan,
            weight=weight,
            likelihood=likelihood,
            information="expected",
            dls_fitted=False,
            dls_share=1.0,
        )
        if self.local:
            plan = replace(plan, missing="listwise", ordinal=False, two_level=False)
            return replace(plan, conditional=self.split.conditional)
        return replace(plan, middle="moments")

    def _placed(self, firsts: Sequence[Floats]) -> Floats:
        """The whole θ with each block's estimates, and zeros for the rest."""
        theta = np.zeros(self.split.whole.structure.size)
        for part, own in zip(self.split.blocks, firsts, strict=True):
            theta[part.places[part.shared]] = own[part.shared]
        return theta

    def latent(self, sample: GroupMoments, group: int, firsts: Sequence[Floats]) -> list[LatentMoments]:
        """The moments at each of a group's levels, given each block's estimates."""
        model, levels = self.split.whole.structure.groups[group], 2 if self.plan.two_level else 1
        values = model.values(self._placed(firsts))
        if model.ordinal is not None:
            for part, own in zip(self.split.blocks, firsts, strict=True):
                fill_derived(model, values, part.structure.groups[group], own)
        structural = self.split.second.structure.groups[group * levels : (group + 1) * levels]
        # Under ML throughout, the scores' corrected variances are the blocks' own already.
        exact = self.plan.weight == self.method.mapping == "ml"
        held = self.split.variances[group] if self.method.corrected and not exact else {}
        return [LatentMoments(model, values, own.names, sample, self.method, held) for own in structural]

    def rest(self, theta: Floats) -> Part:
        """The whole model with the first step's parameters fixed as in θ."""
        part = self.split.rest
        pairs = zip(part.structure.groups, self.split.whole.structure.groups, strict=True)
        groups = tuple(replace(own, fixed=whole.values(theta)) for own, whole in pairs)
        return replace(part, structure=replace(part.structure, groups=groups))

    def _as_sample(self, latent: LatentMoments, group: int) -> GivenMoments:
        variables = self.split.second.table.variables(group + 1)
        exogenous = np.flatnonzero([name in variables.exogenous for name in variables.observed])
        own = replace(group_of(latent.sample, variables.observed), space=latent.space, unbiased=False)
        return GivenMoments(
            **replace(own, covariates=exogenous).described(),
            count=latent.count,
            size=latent.size,
            mean=latent.mean,
            cov=latent.cov,
            rows=np.zeros((len(latent.cov), 0)),
        )
