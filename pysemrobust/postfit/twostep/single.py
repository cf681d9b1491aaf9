"""The fit of one step, to the sample or to a draw of it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pysemrobust.core.arrays import Floats, Ints
from pysemrobust.errors import EstimationError, ModelError, OptionError
from pysemrobust.estimation.estimate import Starts, settle_weights, solve
from pysemrobust.estimation.losses.base import Loss
from pysemrobust.estimation.losses.criteria import opening_losses
from pysemrobust.estimation.losses.squares import LeastSquares
from pysemrobust.estimation.objective import Objective
from pysemrobust.estimation.optimizer import Solution, minimise
from pysemrobust.estimation.rotation.rotated import Rotated, RotationMap, as_fitted
from pysemrobust.estimation.rotation.solving import Posed, solve_exploratory
from pysemrobust.inference.asymptotics import Asymptotics
from pysemrobust.inference.diagnosis import failure
from pysemrobust.model.structure import Structure, parameter_names
from pysemrobust.options.plan import Plan
from pysemrobust.postfit.twostep.parts.split import STRUCTURAL, Part
from pysemrobust.sample.group import GroupMoments
from pysemrobust.sample.observed import SampleMoments


@dataclass(frozen=True, eq=False)
class Start:
    """What a draw needs of a step's fit to the sample. With a `rotation`, `theta` is that before it.

    `weights` are those of least squares under a design, for a draw that cannot repeat the design.
    """

    theta: Floats
    weights: Sequence[Callable[[GroupMoments], LeastSquares]]
    rotation: RotationMap | None
    held: Floats | None
    links: tuple[Ints, ...]

    @classmethod
    def of(cls, fit: Asymptotics) -> "Start":
        solution, designed = fit.solution, fit.plan.weighs_by_gamma and fit.observed.design is not None
        losses = fit.state.objective.losses if designed else ()
        weights = [loss.held for loss in losses if isinstance(loss, LeastSquares)]
        rotation = solution.rotation if isinstance(solution, Rotated) else None
        return cls(as_fitted(solution).state.theta, weights, rotation, solution.held, fit.structure.links)

    def weighs(self, draw: SampleMoments) -> bool:
        """Whether a draw takes these weights in place of its own."""
        return bool(self.weights) and draw.design is None


def objective(
    structure: Structure, plan: Plan, sample: SampleMoments, start: Start | None = None
) -> Objective:
    losses: Sequence[Loss]
    if start is not None and start.weighs(sample):
        losses = [own(group) for group, own in zip(sample.groups, start.weights, strict=True)]
    else:
        losses = opening_losses(plan, sample)
    return Objective(structure, losses, plan.counts(sample.sizes)[0])


def fit_step(part: Part, plan: Plan, sample: SampleMoments, start: Start | None) -> Asymptotics:
    goal, constraints = objective(part.structure, plan, sample, start), part.constraints

    if plan.dls_fitted and part.exploratory:
        raise OptionError("In sam(), efa() blocks by DLS need estimator_args={'dls_GammaNT': 'sample'}.")

    def require_df(moments: int, parameters: int) -> None:
        if parameters > moments:
            mend = "Join it to a related factor's in mm_list=, or fix its loadings."
            mend = "Fix or constrain some." if part.title == STRUCTURAL else mend
            raise ModelError(
                f"{part.title} has more parameters than moments, so it is not identified. {mend}"
            )

    solution: Solution
    if start is not None and start.rotation is not None:
        solution = _followed(goal, start, start.rotation, plan)
    elif part.exploratory:
        solution = solve_exploratory(Posed(plan, sample, part.table, constraints), goal, (), None, require_df)
    elif start is not None and (state := goal.at(start.theta)) is not None:
        solution = minimise(state, constraints, plan.max_iterations)
    else:
        require_df(goal.moments, part.structure.size - (constraints.equalities if constraints else 0))
        solution = solve(Starts(goal, constraints, part.table), plan.max_iterations)
    if plan.dls_fitted and not (start and start.weighs(sample)):
        solution = settle_weights(solution, plan, sample, constraints)
    found = Asymptotics(plan, sample, constraints, solution)
    if fault := failure(found, parameter_names(part.table)):
        raise EstimationError(f"{part.title} has no solution. {fault}")
    return found


def _followed(goal: Objective, start: Start, rotation: RotationMap, plan: Plan) -> Solution:
    """A draw's solution, rotated and aligned with the sample's."""
    form = rotation.form
    if (state := Objective(form.structure, goal.losses, goal.shares).at(start.theta)) is not None:
        solution = minimise(state, form.constraints, plan.max_iterations)
        cells = np.concatenate([point.values for point in solution.state.points])
        theta, _, found = rotation.of_draws(solution.state.theta[None], cells[None])
        turned = Objective(replace(goal.structure, links=start.links), goal.losses, goal.shares).at(theta[0])
        if found[0] and turned is not None:
            return replace(
                solution, state=turned, last_step=form.expanded(solution.last_step), held=start.held
            )
    raise EstimationError("The rotation failed.")
