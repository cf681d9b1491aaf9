"""The model fitted again to resampled data, a batch of draws at a time. This is what workers run."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from pysemrobust.core.arrays import Bools, Floats, Ints
from pysemrobust.errors import DataError, EstimationError
from pysemrobust.estimation.estimate import free_directions, proper, settle_weights
from pysemrobust.estimation.losses.base import Loss
from pysemrobust.estimation.losses.criteria import build_losses, observe
from pysemrobust.estimation.losses.squares import LeastSquares
from pysemrobust.estimation.objective import Objective
from pysemrobust.estimation.optimizer import minimise
from pysemrobust.estimation.stacked import Moments, minimise_stack
from pysemrobust.inference.asymptotics import Asymptotics
from pysemrobust.options.plan import Plan
from pysemrobust.resampling.bollen_stine import is_saturated, transformation, transformed_rows
from pysemrobust.resampling.schemes import Resampler
from pysemrobust.sample.observed import SampleMoments
from pysemrobust.sample.rows import raw
from pysemrobust.sample.sample import GroupSample, Sample, check_moments, in_group

#: The most counts or moments that one task holds.
_TASK_CELLS = 20_000_000


@dataclass(frozen=True, eq=False)
class Batch:
    """One row for each draw. `faults` says why a draw failed, by its row; its numbers mean nothing."""

    theta: Floats
    cells: Floats
    statistics: Floats
    proper: Bools
    faults: dict[int, str] = field(default_factory=dict)


def needs_gamma(plan: Plan) -> bool:
    """Whether the weight is made of fourth moments."""
    return plan.weight == "wls" or (plan.weight == "dwls" and not plan.normal_diagonal)


def refitter(asymptotics: Asymptotics, resampler: Resampler, seed: int, *, null: bool) -> "Refitter":
    """What fits draws of the data or, with `null`, of the data transformed to fit the model."""
    plan = asymptotics.plan
    by_rows = plan.fiml or plan.ordinal or needs_gamma(plan)
    return (_ByRows if by_rows else _ByMoments)(asymptotics, resampler, seed, null)


class Refitter(ABC):
    """Called with the numbers of some draws. It keeps of the fit only what a draw needs."""

    def __init__(self, asymptotics: Asymptotics, resampler: Resampler, seed: int, null: bool) -> None:
        self.plan, self.structure, self.constraints = (
            asymptotics.plan,
            asymptotics.structure,
            asymptotics.constraints,
        )
        self.resampler, self.seed, self.null = resampler, seed, null
        self.start, self.moments = asymptotics.state.theta, asymptotics.moments
        self.groups = [
            replace(target.group, positions=None, patterns=None, latent=None)
            for target in asymptotics.observed.targets
        ]

    def __sizeof__(self) -> int:
        """Dask sends an argument that it finds large once, not with every task."""
        return 10_000 + sum(8 * group.count * len(group.names) for group in self.groups)

    def __call__(self, numbers: range) -> Batch:
        with np.errstate(all="ignore"):
            return self.fit(self.resampler.counts(self.seed, numbers))

    @property
    @abstractmethod
    def task_size(self) -> int:
        """The draws in one task. It depends on the problem alone, so that workers cannot change a result."""

    @abstractmethod
    def fit(self, counts: Ints) -> Batch:
        """Fit the draws in which each unit occurs as often as `counts` says: (draws, units)."""

    def _losses(self, sample: Sample) -> tuple[SampleMoments, Sequence[Loss]]:
        observed = observe(self.plan, sample, self.structure)
        return observed, build_losses(self.plan, observed)

    def _blank(self, draws: int) -> Batch:
        cells = sum(len(model.cells) for model in self.structure.groups)
        numbers = (np.full(shape, np.nan) for shape in ((draws, len(self.start)), (draws, cells), draws))
        return Batch(next(numbers), next(numbers), next(numbers), np.zeros(draws, dtype=bool))

    def _fill(self, batch: Batch, row: int, sample: Callable[[], Sample]) -> None:
        """Fit one draw with the general optimiser."""
        try:
            asymptotics = self._analyse(sample())
        except (DataError, EstimationError) as error:
            batch.faults[row] = str(error).split(". ")[0].rstrip(".") + "."
            return
        batch.theta[row], batch.statistics[row] = asymptotics.state.theta, asymptotics.minimum
        batch.cells[row] = np.concatenate([point.values for point in asymptotics.points])
        batch.proper[row] = proper(asymptotics.points)

    def _analyse(self, sample: Sample) -> Asymptotics:
        plan, constraints = self.plan, self.constraints
        observed, losses = self._losses(sample)
        start = Objective(self.structure, losses, plan.counts(observed.sizes)[0]).at(self.start)
        if start is None:
            raise EstimationError("The fit function is undefined at the estimates.")
        solution = minimise(start, constraints, plan.max_iterations)
        solution = settle_weights(solution, plan, observed, constraints)
        if not solution.converged:
            raise EstimationError("The optimiser did not converge.")
        asymptotics = Asymptotics(plan, observed, constraints, solution)
        if asymptotics.moments != self.moments and not plan.fiml:
            raise EstimationError("The weight matrix has another rank than the sample's.")
        if asymptotics.moments != self.moments and self.null:
            raise EstimationError("Two variables are never observed together.")
        if asymptotics.expected.inverse is None:
            raise EstimationError("The model is not identified.")
        return asymptotics


class _ByMoments(Refitter):
    """For fits that need only means and covariances. ML under linear constraints takes many draws at once."""

    def __init__(self, asymptotics: Asymptotics, resampler: Resampler, seed: int, null: bool) -> None:
        super().__init__(asymptotics, resampler, seed, null)
        self.transformations = [transformation(point) for point in asymptotics.points] if null else []
        self.stacks = self.plan.weight == "ml" and (self.constraints is None or self.constraints.linear)
        self.basis = free_directions(asymptotics.solution, self.constraints, active=False)

    @property
    def task_size(self) -> int:
        cells = len(self.resampler.members) + sum(8 * group.cov.size for group in self.groups)
        return min(max(_TASK_CELLS // cells, 1), 125 if self.stacks else 25)

    def fit(self, counts: Ints) -> Batch:
        moments, sizes = self.resampler.moments(self.groups, counts, unbiased=self.plan.unbiased)
        if self.null:
            moments = [each.of_moments(own) for each, own in zip(self.transformations, moments, strict=True)]
        batch, settled = self._blank(len(counts)), np.zeros(len(counts), dtype=bool)
        if self.stacks:
            batch, settled = self._stacked(moments, sizes)
        for row in np.flatnonzero(~settled).tolist():
            self._fill(batch, row, partial(self._sample, moments, sizes, row))
        return batch

    def _stacked(self, moments: Sequence[Moments], sizes: Floats) -> tuple[Batch, Bools]:
        weights, multipliers, _ = self.plan.counts(sizes)
        shares = weights / weights.sum(axis=1, keepdims=True)
        found = minimise_stack(
            self.structure, moments, shares, self.start, self.basis, self.plan.max_iterations
        )
        settled = found.settled
        if (constraints := self.constraints) is not None:
            values, jacobian = (part[constraints.equalities :] for part in constraints.at(self.start))
            settled = settled & (values + (found.theta - self.start) @ jacobian.T >= 0).all(axis=1)
        statistics = (multipliers * found.values).sum(axis=1).clip(min=0)
        return Batch(found.theta, found.cells, statistics, found.proper), settled

    def _sample(self, moments: Sequence[Moments], sizes: Floats, row: int) -> Sample:
        groups = []
        for group, own, size in zip(self.groups, moments, sizes[row].tolist(), strict=True):
            if not size:
                raise DataError(f"There are no rows{in_group(group.label)}.")
            check_moments(group.names, own.mean[row], own.cov[row], group.label)
            groups.append(
                replace(group, size=size, mean=own.mean[row], cov=own.cov[row], rows=None, weights=None)
            )
        return Sample(tuple(groups))


class _ByRows(Refitter):
    """For incomplete and ordinal data, and for weights made of fourth moments."""

    def __init__(self, asymptotics: Asymptotics, resampler: Resampler, seed: int, null: bool) -> None:
        super().__init__(asymptotics, resampler, seed, null)
        if null:
            pairs = zip(self.groups, asymptotics.points, strict=True)
            self.groups = [replace(group, rows=transformed_rows(point)) for group, point in pairs]
        #: The sample's own weights, where a draw has too few units in a stratum to make new ones.
        self.held = [
            (loss.target.space, loss.weight, loss.rank)
            for loss in asymptotics.state.objective.losses
            if isinstance(loss, LeastSquares) and needs_gamma(self.plan) and not resampler.repeats_design
        ]

    @property
    def task_size(self) -> int:
        return min(max(_TASK_CELLS // len(self.resampler.members), 1), 10)

    def fit(self, counts: Ints) -> Batch:
        batch = self._blank(len(counts))
        for row, own in enumerate(counts):
            self._fill(batch, row, partial(self._sample, own))
        return batch

    def _sample(self, counts: Ints) -> Sample:
        positions, weights, copies = self.resampler.rows(self.groups, counts)
        groups = []
        for group, own, weight in zip(self.groups, positions, weights, strict=True):
            assert group.rows is not None
            rows = group.rows[:, :].take(own, axis=1)
            if not len(own) or (weight is not None and not weight.any()):
                raise DataError(f"There are no rows{in_group(group.label)}.")
            _require_categories(group, rows if weight is None else rows[:, weight > 0])
            drawn = raw.summarise(group, rows, weight, self.plan)[0]
            if self.null and drawn.patterns and not is_saturated(drawn.patterns, drawn.mean, drawn.cov):
                raise EstimationError("The saturated model did not converge.")
            groups.append(drawn)
        if self.held or not needs_gamma(self.plan):
            return Sample(tuple(groups))
        return Sample(
            tuple(groups), self.resampler.design_of(counts, copies, [each.label for each in groups])
        )

    def _losses(self, sample: Sample) -> tuple[SampleMoments, Sequence[Loss]]:
        if not self.held:
            return super()._losses(sample)
        losses = [
            LeastSquares(replace(target, space=space), weight, rank)
            for target, (space, weight, rank) in zip(
                observe(self.plan, sample, self.structure).targets, self.held, strict=True
            )
        ]
        return SampleMoments([loss.target for loss in losses], None), losses


def _require_categories(group: GroupSample, rows: Floats) -> None:
    if group.categories is None:
        return
    for j in np.flatnonzero(group.categories):
        codes = rows[j][~np.isnan(rows[j])].astype(np.intp)
        if not np.bincount(codes, minlength=group.categories[j]).all():
            raise DataError(f"A category of {group.names[j]!r} is empty{in_group(group.label)}.")
