"""Whether two fits can be compared at all, and whether one model lies inside the other."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lavaan_syntax import Row
from pysemrobust.core.arrays import Floats, Ints, blocks, outer
from pysemrobust.errors import DataError, ModelError, OptionError, listed
from pysemrobust.estimation.estimate import Starts, solve
from pysemrobust.estimation.losses.base import GroupState, precision_of
from pysemrobust.estimation.losses.level_squares import OrdinalLevelSquares
from pysemrobust.estimation.losses.squares import LeastSquares
from pysemrobust.estimation.losses.weights import NormalWeight
from pysemrobust.estimation.objective import Objective
from pysemrobust.estimation.optimizer import Solution, minimise
from pysemrobust.fitted import FittedModel
from pysemrobust.sample.group import GroupMoments, in_group
from pysemrobust.sample.moments.given import GivenMoments
from pysemrobust.sample.moments.levels import TwoLevelMoments
from pysemrobust.sample.moments.ordinal import OrdinalMoments
from pysemrobust.sample.moments.ordinal_levels import OrdinalLevelMoments
from pysemrobust.sample.observed import SampleMoments

#: A fit function below this is a perfect fit: residuals of about 1e-5 standard deviations.
_PERFECT = 1e-10
#: What must be the same in two plans, with the option that sets it.
_SETTINGS = {
    "ordinal": "ordered",
    "weight": "estimator",
    "dls_share": "estimator_args",
    "dls_fitted": "estimator_args",
    "scaled_test": "estimator or test",
    "reference": "test",
    "scaled_statistic": "scaled_test",
    "gamma_unbiased": "gamma_unbiased",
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
    if (first.problem.joint is None) != (second.problem.joint is None):
        raise OptionError(f"{pair} were estimated in different ways. Give both the same likelihood.")
    for left, right in zip(one.groups, other.groups, strict=True):
        _require_same_rows(left, right, pair)
    if (one.design is None) != (other.design is None) or not _same(_design_marks(one), _design_marks(other)):
        raise DataError(
            f"{pair} have different sampling designs or data. "
            "Give both the same rows, cluster=, strata=, subject=, attrition= and lonely_psu=."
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


def _require_same_rows(left: GroupMoments, right: GroupMoments, pair: str) -> None:
    where = in_group(left.label)
    if lone := sorted(set(left.names) ^ set(right.names)):
        raise DataError(
            f"{pair} have different variables{where}: only one has {listed(lone)}. "
            "Keep them in both models, and fix their paths at zero in one."
        )
    if left.count != right.count:
        raise DataError(f"{pair} are of different data: {left.count} and {right.count} rows{where}.")


def _require_same_moments(mine: GroupState, theirs: GroupState, pair: str) -> None:
    left, right = mine.target, theirs.target
    if sorted(_keys(mine)) != sorted(_keys(theirs)):
        raise DataError(f"{pair} fit different moments. Give both the same ordinal variables and covariates.")
    if {left.names[j] for j in left.units} != {right.names[j] for j in right.units}:
        raise OptionError(f"{pair} fit different moments. Give both the same correlation=.")
    order, sd = variable_order(theirs, mine), np.sqrt(left.for_start().cov.diagonal())
    gaps = [
        (left.mean - right.mean[order]) / sd,
        (left.cov - right.cov[np.ix_(order, order)]) / outer(sd, sd),
    ]
    place = moment_order(theirs, mine)
    if left.thresholds:
        gaps.append((mine.target.vector - theirs.target.vector[place]) / (1 + np.abs(mine.target.vector)))
    if max(np.abs(gap).max() for gap in gaps) > 1e-6 or not np.isclose(left.size, right.size, rtol=1e-9):
        raise DataError(
            f"{pair} are of different data: their sample moments differ{in_group(left.label)}. "
            "Give both the same rows, sampling_weights= and std_ov=."
        )
    if not (isinstance(left, GivenMoments) and isinstance(right, GivenMoments)):
        return
    for option, own, other in (("nacov", left.gamma, right.gamma), ("wls_v", left.weight, right.weight)):
        if (own is not None or other is not None) and (
            own is None or other is None or not _same(own, other[np.ix_(place, place)])
        ):
            raise DataError(f"{pair} have different matrices in {option}=. Give both the same.")


def _same(left: Floats, right: Floats) -> bool:
    return left.shape == right.shape and np.allclose(left, right, rtol=1e-6, atol=1e-6 * np.abs(left).max())


def _design_marks(sample: SampleMoments) -> Floats:
    """Numbers that tell designs apart, whatever the order of the rows, the units and the variables."""
    if (design := sample.design) is None:
        return np.zeros(1)
    totals = np.zeros(len(design.pools))
    for group, units in zip(sample.groups, design.units, strict=True):
        sd = np.sqrt(group.for_start().cov.diagonal())
        for part in blocks(len(units), len(group.names)):
            scores = (group.rows[:, part] - group.mean[:, None]) / sd[:, None]
            totals += np.bincount(units[part], np.nansum(scores, axis=0), len(totals))
    factors = np.concatenate(
        [np.ones(len(own)) * design.factors(g, slice(None)) for g, own in enumerate(design.units)]
    )
    return np.concatenate([np.sort(totals), np.sort(np.bincount(design.pools, totals)), np.sort(factors)])


def _keys(point: GroupState) -> list[tuple[str, ...]]:
    return [_key(*name) for name in point.target.moment_names]


def _key(lhs: str, op: str, rhs: str) -> tuple[str, str, str]:
    """One name for a parameter or a moment, however it was written."""
    if op == "=~":
        return rhs, "~", lhs
    return (rhs, op, lhs) if op == "~~" and rhs < lhs else (lhs, op, rhs)


def variable_order(source: GroupState, like: GroupState) -> Ints:
    """Where `source` has each of the observed variables of `like`."""
    place = {name: j for j, name in enumerate(source.target.names)}
    return np.array([place[name] for name in like.target.names])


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
        feasible = constraints is None or constraints.violation(constraints.values(state.theta)).max() < 1e-7
        if feasible and state.value < _PERFECT * objective.unit:
            return state.theta
    return None


def _searches(objective: Objective, narrow: FittedModel, wide: FittedModel) -> Iterator[Solution]:
    """From the narrow model's estimates, taken by name; from the wide one's; and from scratch."""
    table, constraints, limit = wide.problem.table, wide.problem.constraints, 250

    def name(row: Row) -> tuple[object, ...]:
        return row.group, row.level, *_key(row.lhs, row.op, row.rhs)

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
        yield solve(Starts(objective, constraints, wide.problem.solved.table), limit)
    except ModelError:
        return


def _fitted_as_sample(source: GroupState, like: GroupState) -> LeastSquares:
    """Least squares for the moments that `source` implies, laid out as those of `like`."""
    group, rank = like.target, len(like.vector)
    if isinstance(group, OrdinalLevelMoments):
        fitted_moments = replace(group, estimates=source.vector[moment_order(source, like)])
        return OrdinalLevelSquares(fitted_moments, like.weight, rank)
    if isinstance(group, OrdinalMoments):
        latent = replace(group.latent, vector=source.vector[moment_order(source, like)].astype(float))
        return LeastSquares(replace(group, latent=latent), like.weight, rank)
    order, space = variable_order(source, like), replace(group.space, origin=None)
    mean = source.implied.mean[order] if space.means else group.mean
    fitted = replace(group, space=space, mean=mean, cov=source.implied.cov[np.ix_(order, order)])
    if isinstance(group, TwoLevelMoments):  # this weight does not ask at which level a mean is
        return LeastSquares(replace(fitted, mean=group.folded(mean)), like.weight, rank)
    return LeastSquares(fitted, NormalWeight.at(space, group.mean, precision_of(group.cov)), rank)
