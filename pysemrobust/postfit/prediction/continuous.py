"""Regression and Bartlett scores of continuous variables, with their error variances."""

from collections.abc import Iterator

import numpy as np

from pysemrobust.core.arrays import Bools, Floats, Ints, blocks, outer
from pysemrobust.errors import EstimationError
from pysemrobust.estimation.losses.base import GroupState
from pysemrobust.model.structure import PATH
from pysemrobust.sample.group import in_group
from pysemrobust.sample.patterns import Completion, Patterns


def continuous_scores(point: GroupState, rows: Floats, *, bartlett: bool, se: bool) -> tuple[Floats, Floats]:
    """The scores as (factors, cases) and, if `se`, the variances of their differences from the factors.

    With gaps at their conditional means, Σ⁻¹y is that of the observed values.
    """
    implied, means, p = point.implied, _means(point), len(rows)
    patterns = Patterns(rows, None)
    completion = patterns.at(means[:p], implied.cov)
    if completion is None:
        raise EstimationError(
            f"The fitted covariance matrix{in_group(point.target.label)} is not positive definite, "
            "so it gives no factor scores."
        )
    pull, crossed = completion.precision @ completion.filled, implied.all_cov[:p, p:]
    scores = np.full((len(means) - p, rows.shape[1]), np.nan)
    explained = np.full((len(patterns.gaps), len(scores)), np.nan)
    if bartlett:
        for loadings, factors in _layers(point):
            own, share = _bartlett(loadings, crossed[:, factors], completion, pull)
            scores[factors], explained[:, factors] = own, share
    else:
        scores = crossed.T @ pull
        for part, precisions in _precisions(completion) if se else ():
            explained[part] = (crossed * (precisions @ crossed)).sum(axis=1)
    scores[:, patterns.absent.all(axis=0)] = np.nan
    total = implied.all_cov.diagonal()[p:]
    variances = np.where(np.abs(total - explained) < 1e-12 * total, 0.0, total - explained)
    return scores + means[p:, None], np.where(np.isnan(scores), np.nan, variances[patterns.pattern].T)


def _means(point: GroupState) -> Floats:
    """Every variable's mean. Without a mean structure, the factors' intercepts are zero."""
    implied, p = point.implied, point.shape.model.observed
    if implied.model.means:
        return implied.all_mean
    return implied.effects[:, :p] @ np.linalg.solve(implied.effects[:p, :p], point.target.mean)


def _precisions(completion: Completion) -> Iterator[tuple[slice, Floats]]:
    for part in blocks(len(completion.patterns.gaps), len(completion.precision) ** 2, least=1):
        yield part, completion.precisions(np.arange(part.start, part.stop))


def measured(point: GroupState) -> Bools:
    """The factors from which a path leads straight to an observed variable."""
    p = point.shape.model.observed
    found: Bools = np.asarray(point.implied.paths[:p, p:].any(axis=0))
    return found


def without_bartlett(point: GroupState) -> Bools:
    """The factors that have no indicators, nor any factors with indicators below them."""
    lacking = np.ones(len(measured(point)), dtype=bool)
    for _, factors in _layers(point):
        lacking[factors] = False
    return lacking


def _layers(point: GroupState) -> Iterator[tuple[Floats, Ints]]:
    """For each order of factors: Λ, and those factors, which have its first columns.

    The first Λ has the paths to the observed variables, from the factors and then from each other; an
    observed variable that nothing explains stands for itself. In each later one, factors of a higher order
    replace those that load on them, whose disturbances then count as error.
    """
    model, paths = point.shape.model, point.implied.paths
    p, cells = model.observed, model.cells
    exogenous = ~np.isin(np.arange(p), cells.row[cells.kind == PATH]) & ~paths[:p].any(axis=1)
    loadings = np.hstack([paths[:p, :p] + np.diag(exogenous), paths[:p, p:]])
    upper = cells[model.loading & (cells.row >= p)]
    higher = np.zeros_like(paths)
    higher[upper.row, upper.column] = paths[upper.row, upper.column]
    done = np.append(np.ones(p, dtype=bool), measured(point))
    new = np.flatnonzero(done[p:]) + p
    while len(new):
        others = np.setdiff1d(np.flatnonzero(loadings.any(axis=0)), new)
        yield loadings[:, np.append(new, others)], new - p
        new = np.flatnonzero(~done & higher[done].any(axis=0) & ~higher[~done].any(axis=0))
        below, done[new] = higher[:, new].any(axis=1), True
        # What else leads to a replaced factor, such as a covariate, reaches its indicators in its place.
        through = loadings[:, below] @ np.linalg.inv(np.eye(below.sum()) - paths[np.ix_(below, below)])
        loadings += through @ paths[below]
        loadings[:, below] = 0.0


def _bartlett(
    loadings: Floats, crossed: Floats, completion: Completion, pull: Floats
) -> tuple[Floats, Floats]:
    """The first of (Λ'Σ⁻¹Λ)⁻¹Λ'Σ⁻¹y for each case; and for each pattern, twice a score's covariance with its
    factor less its variance. NaN for a factor that its observed indicators do not determine.
    """
    patterns, size, wanted = completion.patterns, loadings.shape[1], crossed.shape[1]
    solvers, explained = np.empty((len(patterns.gaps), wanted, size)), np.empty((len(patterns.gaps), wanted))
    for part, precisions in _precisions(completion):
        weighted = loadings.T @ precisions
        information = weighted @ loadings
        diagonal = information.diagonal(axis1=1, axis2=2)
        scale = np.where(diagonal > 0, diagonal, 1.0) ** -0.5
        values, vectors = np.linalg.eigh(information * outer(scale, scale))
        kept = (values > 1e-10)[:, None, :]
        root = scale[:, :, None] * vectors * kept / np.sqrt(values.clip(min=1e-10))[:, None, :]
        solvers[part] = root[:, :wanted] @ root.swapaxes(1, 2)
        solvers[part][(vectors**2 * ~kept).sum(axis=2)[:, :wanted] > 1e-8] = np.nan
        own = 2 * solvers[part] @ weighted @ crossed - solvers[part, :, :wanted]
        explained[part] = own.diagonal(axis1=1, axis2=2)
    totals, scores = loadings.T @ pull, np.empty((wanted, pull.shape[1]))
    for part in blocks(pull.shape[1], size**2, least=1):
        scores[:, part] = np.einsum("nij,jn->in", solvers[patterns.pattern[part]], totals[:, part])
    return scores, explained
