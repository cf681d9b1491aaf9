"""One fit under many weightings of its rows. This is what workers run."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from pysemrobust.core.arrays import Bools, Floats
from pysemrobust.core.parallel import run_tasks
from pysemrobust.errors import DataError, EstimationError
from pysemrobust.estimation.estimate import proper, settle_weights
from pysemrobust.estimation.losses.base import Loss
from pysemrobust.estimation.losses.criteria import opening_losses
from pysemrobust.estimation.losses.squares import LeastSquares
from pysemrobust.estimation.objective import Objective
from pysemrobust.estimation.optimizer import minimise
from pysemrobust.estimation.rotation.rotated import Rotated
from pysemrobust.inference.asymptotics import Asymptotics
from pysemrobust.resampling.bollen_stine import require_saturated, transformed
from pysemrobust.resampling.schemes import Scheme, Weightings
from pysemrobust.resampling.stacked import Stack
from pysemrobust.sample.group import in_group
from pysemrobust.sample.observed import SampleMoments

#: The most weights or moments that one task holds.
_TASK_CELLS = 8_000_000
#: The most draws in one task, fitted as a stack or one by one.
_STACK_TASK, _PLAIN_TASK = 125, 10


@dataclass(frozen=True, eq=False)
class Batch:
    """One row for each draw. `faults` says why a draw failed, by its row; its numbers mean nothing."""

    theta: Floats
    cells: Floats  # all the groups' cell values, side by side
    statistics: Floats
    proper: Bools
    faults: dict[int, str] = field(default_factory=dict)

    def solved(self) -> "Batch":
        """The draws that gave a solution, with the faults of the others."""
        kept = np.delete(np.arange(len(self.theta)), list(self.faults))
        return Batch(
            self.theta[kept], self.cells[kept], self.statistics[kept], self.proper[kept], self.faults
        )


class Refitter:
    """Fits numbered draws of the data or, with `null`, of the data transformed to fit the model.

    It keeps of the fit only what a draw needs.
    """

    def __init__(self, asymptotics: Asymptotics, scheme: Scheme, *, null: bool = False) -> None:
        self.rotation = None
        if isinstance(solution := asymptotics.solution, Rotated):
            self.rotation = None if null else solution.rotation
            asymptotics = Asymptotics(
                asymptotics.plan, asymptotics.observed, solution.form.constraints, solution.unrotated
            )
        self.plan, self.structure, self.constraints = (
            asymptotics.plan,
            asymptotics.structure,
            asymptotics.constraints,
        )
        self.scheme, self.null, self.design = scheme, null, asymptotics.observed.sampling
        self.start, self.moments = asymptotics.state.theta, asymptotics.moments
        groups = (transformed(point) if null else point.target for point in asymptotics.points)
        self.groups = [replace(group, positions=group.positions[:0]) for group in groups]
        #: The sample's own weights, where a draw has too few units in a stratum to make new ones.
        self.held = [
            loss.held
            for loss in asymptotics.state.objective.losses
            if isinstance(loss, LeastSquares) and self.plan.weighs_by_gamma and not scheme.repeats_design
        ]
        self.refit = asymptotics.refit
        self.stack = None if self.refit else Stack.of(asymptotics, tested=null)

    def __sizeof__(self) -> int:
        """Dask sends an argument that it finds large once, not with every task."""
        return 10_000 + sum(8 * group.count * len(group.names) for group in self.groups)

    def run(self, numbers: Sequence[int], description: str) -> Batch:
        """Fit these draws. A task's size depends on the problem alone, so workers cannot change a result."""
        cells = sum(group.count + 8 * group.cov.size for group in self.groups)
        size = min(max(_TASK_CELLS // cells, 1), _PLAIN_TASK if self.stack is None else _STACK_TASK)
        starts = range(0, len(numbers), size)
        tasks = [numbers[start : start + size] for start in starts]
        batches = run_tasks(
            self,
            tasks,
            n_jobs=self.plan.n_jobs,
            progress=self.plan.progress,
            description=description,
            sizes=[len(task) for task in tasks],
        )
        faults = {
            start + row: why
            for start, batch in zip(starts, batches, strict=True)
            for row, why in batch.faults.items()
        }
        columns = zip(
            *((each.theta, each.cells, each.statistics, each.proper) for each in batches), strict=True
        )
        theta, values, statistics, admissible = map(np.concatenate, columns)
        return Batch(theta, values, statistics, admissible, faults)

    def __call__(self, numbers: Sequence[int]) -> Batch:
        return self.fit(self.scheme.weightings(self.groups, numbers))

    def fit(self, drawn: Weightings) -> Batch:
        """As a stack if possible, and with the general optimiser whatever that leaves."""
        count, cells = len(drawn.counts), sum(len(model.cells) for model in self.structure.groups)
        blanks = [np.full(shape, np.nan) for shape in ((count, len(self.start)), (count, cells), count)]
        batch, left = (
            Batch(blanks[0], blanks[1], blanks[2], np.zeros(count, dtype=bool)),
            np.ones(count, dtype=bool),
        )
        with np.errstate(all="ignore"):
            if self.stack is not None and (found := self.stack.solve(self.groups, drawn)) is not None:
                batch, left = Batch(found.theta, found.cells, found.statistics, found.proper), ~found.settled
            for row in np.flatnonzero(left).tolist():
                self._fill(batch, row, drawn)
            if self.rotation is not None:
                theta, values, rotated = self.rotation.of_draws(batch.theta, batch.cells)
                faults = dict.fromkeys(np.flatnonzero(~rotated).tolist(), "The rotation failed.")
                batch = replace(batch, theta=theta, cells=values, faults=faults | batch.faults)
        return batch

    def _fill(self, batch: Batch, row: int, drawn: Weightings) -> None:
        try:
            asymptotics = self._analyse(self._sample(drawn, row))
        except (DataError, EstimationError) as error:
            batch.faults[row] = str(error).split(". ")[0].rstrip(".") + "."
            return
        batch.theta[row], batch.statistics[row] = asymptotics.state.theta, asymptotics.minimum
        batch.cells[row] = np.concatenate([point.values for point in asymptotics.points])
        batch.proper[row] = proper(asymptotics.points)

    def _sample(self, drawn: Weightings, row: int) -> SampleMoments:
        groups = []
        for group, weights, count in zip(self.groups, drawn.weights, drawn.counts[row].tolist(), strict=True):
            if not weights[row].any() or count < 2:
                raise DataError(f"There are no rows{in_group(group.label)}.")
            groups.append(group.reweighted(weights[row], round(count)))
            if self.null:
                require_saturated(groups[-1])
        if self.held or not self.plan.weighs_by_gamma or drawn.copies is None:
            return SampleMoments(tuple(groups))
        return SampleMoments(tuple(groups), self.design.drawn(drawn.copies[row].astype(np.intp)))

    def _losses(self, sample: SampleMoments) -> Sequence[Loss]:
        if not self.held:
            return opening_losses(self.plan, sample)
        return [held(group) for group, held in zip(sample.groups, self.held, strict=True)]

    def _analyse(self, sample: SampleMoments) -> Asymptotics:
        if self.refit is not None:
            return self.refit(sample)
        plan, constraints = self.plan, self.constraints
        start = Objective(self.structure, self._losses(sample), plan.counts(sample.sizes)[0]).at(self.start)
        if start is None:
            raise EstimationError("The fit function is undefined at the estimates.")
        solution = minimise(start, constraints, plan.max_iterations)
        if not (self.held and plan.dls_fitted):
            solution = settle_weights(solution, plan, sample, constraints)
        if not solution.converged:
            raise EstimationError("The optimiser did not converge.")
        asymptotics = Asymptotics(plan, sample, constraints, solution)
        if asymptotics.moments != self.moments and not plan.fiml:
            raise EstimationError("The weight matrix has another rank than the sample's.")
        if asymptotics.moments != self.moments and self.null:
            raise EstimationError("Two variables are never observed together.")
        if asymptotics.expected.inverse is None:
            raise EstimationError("The model is not identified.")
        return asymptotics
