"""The uncertainty of two steps.

A unit's influence on the first step's estimates is its score times the bread. Its influence on the second's
is the same, plus what it does through the first. The sandwich is the cross-product of the stacked influences.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lavaan_syntax import Row
from pysemrobust.core.arrays import Floats, generalized_inverse, unit_scale
from pysemrobust.core.blocks import Matrix, dense
from pysemrobust.core.limits import require_matrix
from pysemrobust.errors import EstimationError
from pysemrobust.estimation.optimizer import Solution, minimise
from pysemrobust.inference.asymptotics import Asymptotics
from pysemrobust.inference.linearisation import Linearisation
from pysemrobust.model.structure import INTERCEPT, PATH
from pysemrobust.postfit.twostep.steps import Steps, objective, selected
from pysemrobust.postfit.twostep.tables import Part
from pysemrobust.postfit.twostep.units import KnownCases, KnownScores, own_influence, projected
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
        self.second_part = steps.split.structural if steps.local else steps.split.rest
        self._parts = list(zip([*steps.split.blocks, self.second_part], fits, strict=True))
        self._resumed = replace(steps, starts=[each.state.theta for each in fits])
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

    @cached_property
    def _rest(self) -> Asymptotics:
        """The second step as a global fit has it, at these estimates."""
        if not self.steps.local:
            return self.solved.second
        part, theta = self.steps.split.rest, self.state.theta
        state = objective(self.steps.rest(theta), self.plan, self.observed).at(theta[part.places])
        assert state is not None
        return Asymptotics(self.plan, self.observed, part.constraints, minimise(state, part.constraints, 0))

    @cached_property
    def _first_bread(self) -> Floats:
        return self._side_by_side([(part, fit.bread) for part, fit in self._parts[:-1]])

    @cached_property
    def _second_bread(self) -> Floats:
        return self._side_by_side([(self.steps.split.rest, self._rest.bread)])

    def _through_first(self, second: Floats) -> Floats:
        """The derivative of θ by the first step's estimates, given the second step's inverse information."""
        information = self.expected.information
        if self.plan.information == "observed":
            information = self.structure.sum_matrices(self.state.hessians, self.counts)
        slopes = np.eye(len(second)) - second @ dense(information)
        slopes[:, self.steps.split.rest.places] = 0.0
        return slopes

    @cached_property
    def normal_covariance(self) -> Floats:
        """Rosseel and Loh's two-step formula, which takes the blocks' estimates as independent."""
        first, second = self._first_bread, self._second_bread
        if released := self.steps.split.released:
            slopes = np.array([self._whole_moment_slope(row) for row in released])
            held = slopes @ second
            second = second - held.T @ generalized_inverse(held @ slopes.T)[0] @ held
        through = self._through_first(second)
        covariance: Floats = second + through @ first @ through.T
        return covariance

    @cached_property
    def product_covariance(self) -> Floats:
        """The casewise Γ of the factors' moments, plus the first step's normal part, taken as independent.

        The factors' means keep their stacked influence, since the first step's intercepts cancel theirs.
        """
        means = np.concatenate([own.plain_means for own in self.solved.latent])[:, None]
        direct, slopes = (
            self._placed(self.second_part, projected(self.solved.second.expected, each))
            for each in (
                np.where(means, self.totals, self._direct),
                np.where(means, 0.0, self._latent_slopes),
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
    def _first(self) -> Floats:
        """Each unit's influence on the first step's estimates: (θ, units)."""
        require_matrix(
            self.structure.size + self.moments, self.observed.sampling.count, "sam()", "Use sem()."
        )
        first: Floats = np.sum(
            [self._placed(part, own_influence(fit)) for part, fit in self._parts[:-1]], axis=0
        )
        return first

    def _placed(self, part: Part, influence: Floats) -> Floats:
        whole = np.zeros((self.structure.size, influence.shape[1]))
        whole[part.places[part.shared]] = influence[part.shared]
        return whole

    @cached_property
    def global_influence(self) -> Floats:
        """Each unit's influence on θ, if the second step is global: (θ, units)."""
        direct = self._placed(self.steps.split.rest, own_influence(self._rest))
        influence: Floats = self._through_first(self._second_bread) @ self._first + direct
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
        totals: Floats = self._direct + self._latent_slopes @ self._first
        return totals

    @cached_property
    def _direct(self) -> Floats:
        """The same while the measurement model is held."""
        sample, sources = self.observed, []
        for g, group in enumerate(sample.groups):
            latent = self.steps.latent(selected(group, group.names), g, self.state.theta)
            sources.append(KnownCases(latent.contributions(), group.weights))
        return np.hstack(list(Gamma(sources, sample.sizes, sample.design).spread.moment_totals()))

    @cached_property
    def _latent_slopes(self) -> Floats:
        """The derivative of √n times the factors' moments by θ."""
        first = np.concatenate([part.places[part.shared] for part in self.steps.split.blocks])
        theta, moves, slopes = self.state.theta, _STEP * np.diag(unit_scale(self.state.scoring)), []
        for g, (group, model) in enumerate(zip(self.observed.groups, self.structure.groups, strict=True)):
            slopes.append(np.zeros((self.solved.latent[g].space.size, len(theta))))
            for j in np.intersect1d(first, model.parameters).tolist():
                up, down = (self.steps.latent(group, g, theta + sign * moves[j]).vector for sign in (1, -1))
                slopes[-1][:, j] = (up - down) / (2 * moves[j, j]) * np.sqrt(group.size)
        return np.vstack(slopes)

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
