"""The uncertainty of two steps.

A unit's influence on the first step's estimates is its score times the bread. Its influence on the second's
is the same, plus what it does through the first. The sandwich is the cross-product of the stacked influences.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lavaan_syntax import Row
from pysemrobust.core.arrays import Floats, unit_scale
from pysemrobust.core.blocks import Matrix, dense
from pysemrobust.core.limits import require_matrix
from pysemrobust.errors import EstimationError
from pysemrobust.estimation.objective import Objective
from pysemrobust.estimation.optimizer import Solution, minimise
from pysemrobust.inference.asymptotics import Asymptotics
from pysemrobust.inference.linearisation import Linearisation
from pysemrobust.model.structure import INTERCEPT, PATH
from pysemrobust.postfit.twostep.parts.split import Part
from pysemrobust.postfit.twostep.selection import selected
from pysemrobust.postfit.twostep.single import Start
from pysemrobust.postfit.twostep.steps import Steps
from pysemrobust.postfit.twostep.units import KnownScores, own_influence, projected
from pysemrobust.sample.contributions import KnownCases
from pysemrobust.sample.design import Design
from pysemrobust.sample.gamma import Gamma
from pysemrobust.sample.observed import SampleMoments

#: The step of a central difference, as a share of a parameter's natural scale.
_STEP = 1e-5


class TwoSteps(Asymptotics):
    """The whole model at the estimates of two steps. Its `df` are those of the test that is reported."""

    def __init__(self, steps: Steps, sample: SampleMoments) -> None:
        self.steps, self.solved = steps, (solved := steps.solve(sample))
        fits, theta = [*solved.blocks, solved.second], solved.state.theta
        iterations = sum(each.solution.iterations for each in fits)
        solution = Solution(solved.state, True, iterations, np.zeros(0, dtype=bool), np.zeros(0), 0 * theta)
        super().__init__(steps.plan, sample, None, solution)
        self.second_part = steps.split.second
        self._parts = list(zip([*steps.split.blocks, self.second_part], fits, strict=True))
        self._resumed = replace(steps, starts=[Start.of(each) for each in fits])
        self.refit = _Refit(self._resumed)

    def under_design(self, design: Design | None) -> "TwoSteps":
        if design is self.observed.design:
            return self
        return TwoSteps(self._resumed, SampleMoments(self.observed.groups, design))

    @property
    def parameters(self) -> int:
        equalities = sum(fit.structure.size - fit.parameters for _, fit in self._parts)
        return self.structure.size - equalities - len(self.steps.split.released)

    @property
    def df(self) -> int:
        return self.solved.second.df if self.steps.local else self.moments - self.parameters

    @cached_property
    def expected(self) -> Linearisation:
        """The whole model need not be identified, so the steps' own inverses stand in for its inverse."""
        linear = self.linear([point.geometry for point in self.points])
        linear.inverse = self._side_by_side([(part, fit.expected.inverse) for part, fit in self._parts])
        return linear

    def _side_by_side(self, matrices: "list[tuple[Part, Matrix | None]]") -> Floats:
        whole = np.zeros((self.structure.size,) * 2)
        for part, matrix in matrices:
            own, place = part.shared, part.places[part.shared]
            whole[np.ix_(place, place)] = np.nan if matrix is None else dense(matrix)[np.ix_(own, own)]
        return whole

    def _rest(self, held: Floats | None = None) -> Asymptotics:
        """A global second step by the whole model's fit function, at these estimates."""
        part, goal = self.steps.rest(self.state.theta), self.state.objective
        state = Objective(part.structure, goal.losses, goal.shares).at(self.state.theta[part.places])
        assert state is not None
        solution = minimise(state, part.constraints, 0)
        if not self.steps.local:
            solution = replace(solution, active=self.solved.second.solution.active)
        return Asymptotics(self.plan, self.observed, part.constraints, replace(solution, held=held))

    @cached_property
    def _first_bread(self) -> Floats:
        return self._side_by_side([(part, fit.bread) for part, fit in self._parts[:-1]])

    def _through_first(self, rest: Asymptotics) -> Floats:
        """The derivative of θ by the first step's estimates, if `rest` is the second step."""
        part, goal = self.steps.split.rest, rest.state.objective
        state = Objective(self.structure, goal.losses, goal.shares).at(self.state.theta)
        assert state is not None
        if rest.plan.information == "observed":
            matrices = state.hessians
        else:
            matrices = [point.geometry.information for point in state.points]
        information = dense(self.structure.sum_matrices(matrices, rest.counts))
        slopes = np.eye(len(information)) - self._side_by_side([(part, rest.bread)]) @ information
        slopes[:, part.places] = 0.0
        return slopes

    @cached_property
    def normal_covariance(self) -> Floats:
        """Rosseel and Loh's two-step formula, which takes the blocks' estimates as independent."""
        part = self.steps.split.rest
        held = [self._whole_moment_slope(row)[part.places] for row in self.steps.split.released]
        rest = self._rest(np.array(held) if held else None)
        second, through = self._side_by_side([(part, rest.bread)]), self._through_first(rest)
        covariance: Floats = second + through @ self._first_bread @ through.T
        return covariance

    @cached_property
    def product_covariance(self) -> Floats:
        """The casewise Γ of the factors' moments, plus the first step's normal part, taken as independent.

        The factors' means keep their stacked influence, since the first step's intercepts cancel theirs.
        """
        means = np.concatenate([own.plain_means for own in self.solved.latent])[:, None]
        pairs = zip(self.steps.split.blocks, self._latent_slopes, strict=True)
        by_first = np.sum([self._placed(part, own.T) for part, own in pairs], axis=0).T
        direct, slopes = (
            self._placed(self.second_part, projected(self.solved.second.expected, each))
            for each in (
                np.where(means, self.totals, self._direct),
                np.where(means, 0.0, by_first),
            )
        )
        through = np.eye(len(slopes)) + slopes
        covariance: Floats = direct @ direct.T + through @ self._first_bread @ through.T
        return covariance

    def _whole_moment_slope(self, anchor: Row) -> Floats:
        """The derivative by θ of the factor's whole variance or mean, which the anchor holds constant."""
        model, implied = self.structure.groups[anchor.group - 1], self.points[anchor.group - 1].implied
        cells, factor = model.free_cells, model.names.index(anchor.lhs)
        if anchor.op == "~~":
            own = implied.variance_jacobian(cells)[factor]
        else:
            carried = np.where(cells.kind == PATH, implied.all_mean[cells.column], cells.kind == INTERCEPT)
            own = implied.effects[factor, cells.row] * carried
        slope = np.zeros(self.structure.size)
        slope[model.parameters] = model.fold(own)
        return slope

    @cached_property
    def _on_blocks(self) -> list[Floats]:
        """Each unit's influence on each block's estimates: (its parameters, units)."""
        require_matrix(
            self.structure.size + self.moments, self.observed.sampling.count, "sam()", "Use sem()."
        )
        return [own_influence(fit) for fit in self.solved.blocks]

    @cached_property
    def _first(self) -> Floats:
        """The same as (θ, units)."""
        pairs = zip(self.steps.split.blocks, self._on_blocks, strict=True)
        first: Floats = np.sum([self._placed(part, own) for part, own in pairs], axis=0)
        return first

    def _placed(self, part: Part, influence: Floats) -> Floats:
        whole = np.zeros((self.structure.size, influence.shape[1]))
        whole[part.places[part.shared]] = influence[part.shared]
        return whole

    @cached_property
    def global_influence(self) -> Floats:
        """Each unit's influence on θ, if the second step is global: (θ, units)."""
        rest = self._rest() if self.steps.local else self.solved.second
        direct = self._placed(self.steps.split.rest, own_influence(rest))
        influence: Floats = self._through_first(rest) @ self._first + direct
        return influence

    @cached_property
    def influence(self) -> Floats:
        """The same for this fit's own second step."""
        if not self.steps.local:
            return self.global_influence
        return self._first + self._placed(
            self.second_part, projected(self.solved.second.expected, self.totals)
        )

    @cached_property
    def totals(self) -> Floats:
        """Each unit's influence on √n times the moments that the second step fits: (moments, units)."""
        if not self.steps.local:
            return np.hstack(list(self.observed.gamma.spread.moment_totals()))
        totals: Floats = self._direct + np.hstack(self._latent_slopes) @ np.vstack(self._on_blocks)
        return totals

    @cached_property
    def _direct(self) -> Floats:
        """The same while the measurement model is held."""
        sample, sources, firsts = self.observed, [], [fit.state.theta for fit in self.solved.blocks]
        for g, group in enumerate(sample.groups):
            levels = self.steps.latent(selected(group, group.names), g, firsts)
            values = [own.contributions() * np.sqrt(own.size / group.size) for own in levels]
            sources.append(KnownCases(np.vstack(values), group.weights))
        return np.hstack(list(Gamma(sources, sample.sizes, sample.design).spread.moment_totals()))

    @cached_property
    def _latent_slopes(self) -> list[Floats]:
        """The derivatives of √n times the factors' moments by each block's estimates."""
        return [
            np.vstack([self._slopes_in(g, b) for g in range(len(self.observed.groups))])
            for b in range(len(self.solved.blocks))
        ]

    def _slopes_in(self, g: int, block: int) -> Floats:
        group, fit = self.observed.groups[g], self.solved.blocks[block]

        def moments(move: Floats) -> Floats:
            firsts = [own.state.theta + move if own is fit else own.state.theta for own in self.solved.blocks]
            levels = self.steps.latent(group, g, firsts)
            return np.concatenate([own.vector * np.sqrt(own.size / group.size) for own in levels])

        moves = _STEP * np.diag(unit_scale(fit.state.scoring))
        slopes = np.zeros((len(moments(0 * moves[0])), len(moves)))
        for j in fit.structure.groups[g].parameters.tolist():
            slopes[:, j] = (moments(moves[j]) - moments(-moves[j])) / (2 * moves[j, j])
        scaled: Floats = slopes * np.sqrt(self.counts[g])
        return scaled

    def influences(self) -> tuple[Linearisation, Gamma, Matrix]:
        variances = (self.influence**2).sum(axis=1)
        variances[variances == 0] = 1.0
        return KnownScores(self.influence / variances[:, None]), self.observed.gamma, np.diag(variances)


@dataclass(frozen=True, eq=False)
class _Refit:
    steps: Steps

    def __call__(self, sample: SampleMoments) -> TwoSteps:
        try:
            return TwoSteps(self.steps, sample)
        except np.linalg.LinAlgError as error:
            raise EstimationError("The factors' scores are collinear.") from error
