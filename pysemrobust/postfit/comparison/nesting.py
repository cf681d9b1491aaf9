"""Whether two fits can be compared at all, and whether one model lies inside the other."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from lavaan_syntax import Row
from pysemrobust.core.arrays import Floats, Ints, blocks, outer
from pysemrobust.errors import DataError, ModelError, OptionError, listed
from pysemrobust.estimation.estimate import Starts, solve
from pysemrobust.estimation.losses.base import GroupState
from pysemrobust.estimation.losses.criteria import precision_of
from pysemrobust.estimation.losses.squares import LeastSquares
from pysemrobust.estimation.losses.weights import NormalWeight
from pysemrobust.estimation.objective import Objective
from pysemrobust.estimation.optimizer import Solution, minimise
from pysemrobust.fitted import FittedModel
from pysemrobust.postfit.residuals import moment_names
from pysemrobust.sample.observed import GroupMoments
from pysemrobust.sample.sample import GroupSample, Sample, in_group

#: A fit function below this is a perfect fit: residuals of about 1e-5 standard deviations.
_PERFECT = 1e-10
#: What must be the same in two plans, with the option that sets it.
_SETTINGS = {
    "ordinal": "ordered",
    "weight": "estimator",
    "scaled_test": "estimator or test",
    "reference": "test",
    "fiml": "missing",
    "augmented": "moments",
    "mimic": "mimic",
    "likelihood": "likelihood",
}


def require_comparable(first: FittedModel, second: FittedModel, pair: str) -> None:
    """Refuse two fits unless they differ in the model alone. `pair` names them."""
    one, other = first.problem.sample, second.problem.sample
    if [group.label for group in one.groups] != [group.label for group in other.groups]:
        raise DataError(f"{pair} have different groups. Give both the same group= and group_label=.")
    for left, right in zip(one.groups, other.groups, strict=True):
        _require_same_rows(left, right, pair)
    if (one.design is None) != (other.design is None) or not _same(_design_marks(one), _design_marks(other)):
        raise DataError(
            f"{pair} have different sampling designs or data. "
            "Give both the same rows, cluster=, strata=, subject= and lonely_psu=."
        )
    settings = dict(_SETTINGS)
    if first.plan.scaled_test:
        settings |= {"information": "information", "h1_information": "h1_information"}
    if first.plan.weight == "dwls":
        settings["normal_diagonal"] = "estimator or se"
    for name, option in settings.items():
        if getattr(first.plan, name) != getattr(second.plan, name):
            raise OptionError(f"{pair} were estimated in different ways. Give both the same {option}.")
    if first.problem.table.meanstructure != second.problem.table.meanstructure:
        raise OptionError(f"Of {pair}, only one has a mean structure. Give both meanstructure=True.")
    for mine, theirs in zip(first.asymptotics.points, second.asymptotics.points, strict=True):
        _require_same_moments(mine, theirs, pair)


def _require_same_rows(left: GroupSample, right: GroupSample, pair: str) -> None:
    where = in_group(left.label)
    if lone := sorted(set(left.names) ^ set(right.names)):
        raise DataError(
            f"{pair} have different variables{where}: only one has {listed(lone)}. "
            "Keep them in both models, and fix their paths at zero in one."
        )
    if left.count != right.count:
        raise DataError(f"{pair} are of different data: {left.count} and {right.count} rows{where}.")


def _require_same_moments(mine: GroupState, theirs: GroupState, pair: str) -> None:
    left, right = mine.target.group, theirs.target.group
    if sorted(_keys(mine)) != sorted(_keys(theirs)):
        raise DataError(f"{pair} fit different moments. Give both the same ordinal variables and covariates.")
    order, sd = variable_order(theirs, mine), np.sqrt(left.cov.diagonal())
    gaps = [
        (left.mean - right.mean[order]) / sd,
        (left.cov - right.cov[np.ix_(order, order)]) / outer(sd, sd),
    ]
    place = moment_order(theirs, mine)
    if left.latent is not None:
        gaps.append((mine.target.vector - theirs.target.vector[place]) / (1 + np.abs(mine.target.vector)))
    if max(np.abs(gap).max() for gap in gaps) > 1e-6 or not np.isclose(left.size, right.size, rtol=1e-9):
        raise DataError(
            f"{pair} are of different data: their sample moments differ{in_group(left.label)}. "
            "Give both the same rows, sampling_weights= and std_ov=."
        )
    for option, own, other in (("nacov", left.gamma, right.gamma), ("wls_v", left.weight, right.weight)):
        if (own is not None or other is not None) and (
            own is None or other is None or not _same(own, other[np.ix_(place, place)])
        ):
            raise DataError(f"{pair} have different matrices in {option}=. Give both the same.")


def _same(left: Floats, right: Floats) -> bool:
    return left.shape == right.shape and np.allclose(left, right, rtol=1e-6, atol=1e-6 * np.abs(left).max())


def _design_marks(sample: Sample) -> Floats:
    """Numbers that tell designs apart, whatever the order of the rows, the units and the variables."""
    if (design := sample.design) is None:
        return np.zeros(1)
    totals = np.zeros(design.count)
    for group, units in zip(sample.groups, design.units, strict=True):
        assert group.rows is not None
        for part in blocks(group.count, len(group.names)):
            scores = (group.rows[:, part] - group.mean[:, None]) / np.sqrt(group.cov.diagonal())[:, None]
            totals += np.bincount(units[part], np.nansum(scores, axis=0), design.count)
    strata = np.zeros(0) if design.strata is None else np.bincount(design.strata, totals)
    return np.concatenate([np.sort(totals), np.sort(strata), np.sort(design.factors)])


def _keys(point: GroupState) -> list[tuple[str, ...]]:
    return [_key(*name) for name in zip(*moment_names(point), strict=True)]


def _key(lhs: str, op: str, rhs: str) -> tuple[str, str, str]:
    """One name for a parameter or a moment, however it was written."""
    if op == "=~":
        return rhs, "~", lhs
    return (rhs, op, lhs) if op == "~~" and rhs < lhs else (lhs, op, rhs)


def variable_order(source: GroupState, like: GroupState) -> Ints:
    """Where `source` has each of the observed variables of `like`."""
    place = {name: j for j, name in enumerate(source.target.group.names)}
    return np.array([place[name] for name in like.target.group.names])


def moment_order(source: GroupState, like: GroupState) -> Ints:
    """Where `source` has each of the moments of `like`."""
    place = {key: j for j, key in enumerate(_keys(source))}
    return np.array([place[key] for key in _keys(like)])


def embedding(narrow: FittedModel, wide: FittedModel) -> Floats | None:
    """The θ at which the wide model has the narrow one's fitted moments, or None if there is none.

    This is Bentler and Satorra's (2010) check of nesting: the wide model is fitted to those moments.
    """
    pairs = zip(narrow.asymptotics.points, wide.asymptotics.points, strict=True)
    losses = [_fitted_as_sample(source, like) for source, like in pairs]
    objective = Objective(wide.problem.structure, losses, wide.asymptotics.fit_counts)
    for solution in _searches(objective, narrow, wide):
        constraints, state = wide.problem.constraints, solution.state
        feasible = constraints is None or constraints.violation(constraints.at(state.theta)[0]).max() < 1e-7
        if feasible and state.value < _PERFECT * objective.unit:
            return state.theta
    return None


def _searches(objective: Objective, narrow: FittedModel, wide: FittedModel) -> Iterator[Solution]:
    """From the narrow model's estimates, taken by name; from the wide one's; and from scratch."""
    table, constraints, limit = wide.problem.table, wide.problem.constraints, 250

    def name(row: Row) -> tuple[object, ...]:
        return row.group, *_key(row.lhs, row.op, row.rhs)

    values = narrow.reported.gather([point.values for point in narrow.asymptotics.points])
    known = dict(zip(map(name, narrow.reported.rows), values.tolist(), strict=False))
    named = np.zeros(table.free_count)
    for row in table:
        if row.free:
            named[row.free - 1] = known.get(name(row), 0.0)
    for theta in (named, wide.asymptotics.state.theta):
        with np.errstate(all="ignore"):
            start = objective.at(
                theta if constraints is None else theta.clip(constraints.lower, constraints.upper)
            )
        if start is not None:
            yield minimise(start, constraints, limit)
    try:
        yield solve(Starts(objective, constraints, table), limit)
    except ModelError:
        return


@dataclass(frozen=True, eq=False)
class _Given(GroupMoments):
    """A target whose moments are given outright."""

    moments: Floats = field(kw_only=True)

    @cached_property
    def vector(self) -> Floats:
        return self.moments


def _fitted_as_sample(source: GroupState, like: GroupState) -> LeastSquares:
    """Least squares for the moments that `source` implies, laid out as those of `like`."""
    target, group, rank = like.target, like.target.group, len(like.vector)
    if group.latent is not None:
        moments = source.vector[moment_order(source, like)]
        return LeastSquares(
            _Given(group, target.space, target.fixed, target.unbiased, moments=moments), like.weight, rank
        )
    order = variable_order(source, like)
    mean = source.implied.mean[order] if target.space.means else group.mean
    fitted = replace(group, mean=mean, cov=source.implied.cov[np.ix_(order, order)], patterns=None)
    space = replace(target.space, origin=None)
    weight = NormalWeight.at(space, group.mean, precision_of(group.cov))
    return LeastSquares(GroupMoments(fitted, space, target.fixed, target.unbiased), weight, rank)
