"""The data transformed so that the fitted model holds in them exactly, as Bollen and Stine's test needs."""

from dataclasses import replace

import numpy as np

from pysemrobust.core.arrays import Floats, blocks, invert_regular, outer, transposed
from pysemrobust.errors import EstimationError
from pysemrobust.estimation.losses.base import GroupState
from pysemrobust.sample.group import GroupMoments, in_group
from pysemrobust.sample.moments.incomplete import IncompleteMoments
from pysemrobust.sample.patterns import Patterns

_ROUNDS = 50
#: How far a standardised moment of the transformed rows may stay from the model's.
_GAP = 1e-7


def transformed(point: GroupState) -> GroupMoments:
    """A group's rows, changed so that the saturated model's estimates are the fitted moments.

    Incomplete rows are transformed pattern by pattern, from the saturated estimates' block to the model's.
    Doing that once leaves a little misfit, so it is repeated until none is left.
    """
    group = point.target
    if not isinstance(group, IncompleteMoments):
        mean, cov = _fitted(point)
        rows = _carrier(group.cov, cov) @ (group.rows[:, :] - group.mean[:, None]) + mean[:, None]
        return replace(group, rows=rows, mean=mean, cov=cov)
    patterns, now, fitted = group.patterns, (group.mean, group.cov), _fitted(point)
    for _ in range(_ROUNDS):
        patterns = Patterns(_by_pattern(patterns, now, fitted), group.weights)
        if is_saturated(patterns, *fitted):
            return replace(group, rows=patterns.rows, patterns=patterns, mean=fitted[0], cov=fitted[1])
        now = patterns.saturated()[:2]
        if invert_regular(now[1]) is None:
            break
    raise EstimationError(
        f"The incomplete rows{in_group(group.label)} could not be transformed to fit the model. "
        "Use estimator='MLR', or drop the variables with the least coverage."
    )


def require_saturated(group: GroupMoments) -> None:
    """A draw's statistic is no better than its saturated model."""
    if isinstance(group, IncompleteMoments) and not is_saturated(group.patterns, group.mean, group.cov):
        raise EstimationError("The saturated model did not converge.")


def is_saturated(patterns: Patterns, mean: Floats, cov: Floats) -> bool:
    """Whether these moments maximise the likelihood of incomplete rows: whether EM would leave them alone."""
    completion, sd = patterns.at(mean, cov), np.sqrt(cov.diagonal())
    if completion is None:
        return False
    gaps = np.vstack([completion.first / sd, (completion.second - cov) / outer(sd, sd)])
    return bool(np.abs(gaps).max() < _GAP)


def _fitted(point: GroupState) -> tuple[Floats, Floats]:
    group, implied = point.target, point.implied
    if invert_regular(implied.cov) is None:
        raise EstimationError(
            f"The fitted covariance matrix{in_group(group.label)} is not positive definite, so no data can "
            "have it. Use estimator='ML'."
        )
    return implied.mean if implied.model.means else group.mean, implied.cov


def _carrier(source: Floats, target: Floats) -> Floats:
    """A = target^½ source^−½, for one pair or a stack. The roots are taken in standard units."""
    sd = np.sqrt(source.diagonal(axis1=-2, axis2=-1))
    scale = outer(sd, sd)
    return _power(target / scale, 0.5) @ _power(source / scale, -0.5) * outer(sd, 1 / sd)


def _power(matrix: Floats, power: float) -> Floats:
    values, vectors = np.linalg.eigh(matrix)
    result: Floats = vectors * values[..., None, :] ** power @ transposed(vectors)
    return result


def _by_pattern(patterns: Patterns, source: tuple[Floats, Floats], target: tuple[Floats, Floats]) -> Floats:
    """Each pattern's missing variables are set apart with unit variance, so all patterns have one size."""
    p, order = len(source[0]), np.argsort(patterns.pattern, kind="stable")
    rows = np.nan_to_num(patterns.rows - source[0][:, None])
    for part in blocks(len(order), p * p, least=16):
        cases = order[part]
        present, position = np.unique(patterns.pattern[cases], return_inverse=True)
        seen = ~patterns.gaps[present]
        both = seen[:, :, None] & seen[:, None, :]
        matrices = _carrier(*(np.where(both, cov, np.eye(p)) for _, cov in (source, target)))
        rows[:, cases] = np.einsum("nij,jn->in", matrices[position], rows[:, cases])
    return np.where(patterns.absent, np.nan, rows + target[0][:, None])
