"""Factor scores. Each row is scored from the variables that it has."""

import warnings

import numpy as np
import pandas as pd

from pysemrobust.core.arrays import Floats, blocks, outer
from pysemrobust.core.checks import choice
from pysemrobust.errors import EstimationError, ModelError, SemWarning, listed
from pysemrobust.estimation.losses.base import GroupState
from pysemrobust.fitted import FittedModel
from pysemrobust.model.structure import PATH
from pysemrobust.postfit.prediction.rows import Scoring
from pysemrobust.sample.patterns import Completion, Patterns
from pysemrobust.sample.sample import in_group

_METHODS = {"regression": "regression", "ebm": "regression", "bartlett": "bartlett", "ml": "bartlett"}


def predict(fitted: FittedModel, newdata: object, method: str) -> pd.DataFrame:
    """A column for each factor, and a row for each row of the data. NaN where there is nothing to go by."""
    method = choice("method", method, _METHODS)
    problem, points = fitted.problem, fitted.asymptotics.points
    groups = range(1, len(points) + 1)
    if fitted.plan.ordinal:
        ordinal = list(dict.fromkeys(name for g in groups for name in problem.table.variables(g).ordinal))
        raise ModelError(
            f"Factor scores need continuous indicators, and these are ordinal: {listed(ordinal)}. "
            "Fit with ordered=False, or use lavPredict on to_lavaan()."
        )
    factors = list(dict.fromkeys(name for g in groups for name in problem.table.variables(g).latent))
    if not factors:
        raise ModelError("The model has no factors, so there are no factor scores.")
    fitted.require_solution("factor scores")
    if method == "bartlett" and (
        lacking := list(dict.fromkeys(n for each in points for n in _unmeasured(each)))
    ):
        note = f"Bartlett scores are undefined for {listed(lacking)}, for want of observed indicators."
        warnings.warn(f"{note} Use method='regression'.", SemWarning, stacklevel=4)
    scoring = Scoring(problem, newdata)
    scores = np.full((len(scoring.data.index), len(factors)), np.nan)
    for g, point in enumerate(points):
        model = point.shape.model
        columns = [factors.index(name) for name in model.names[model.observed :]]
        for positions, rows in scoring.blocks(g):
            scores[positions[:, None], columns] = _scores(point, rows, method).T
    return pd.DataFrame(scores, index=scoring.data.index.copy(), columns=factors, copy=False)


def _scores(point: GroupState, rows: Floats, method: str) -> Floats:
    """(factors, cases). With gaps at their conditional means, Σ⁻¹y is that of the observed values."""
    implied, means, p = point.implied, _means(point), len(rows)
    patterns = Patterns(rows, None)
    completion = patterns.at(means[:p], implied.cov)
    if completion is None:
        raise EstimationError(
            f"The fitted covariance matrix{in_group(point.target.label)} is not positive definite, "
            "so it gives no factor scores."
        )
    pull = completion.precision @ completion.filled
    if method == "regression":
        scores: Floats = implied.all_cov[p:, :p] @ pull
    else:
        scores = _bartlett(_loadings(point), completion, pull)[: len(means) - p]
    scores[:, patterns.absent.all(axis=0)] = np.nan
    return scores + means[p:, None]


def _means(point: GroupState) -> Floats:
    """Every variable's mean. Without a mean structure, the factors' intercepts are zero."""
    implied, p = point.implied, point.shape.model.observed
    if implied.model.means:
        return implied.all_mean
    return implied.effects[:, :p] @ np.linalg.solve(implied.effects[:p, :p], point.target.mean)


def _loadings(point: GroupState) -> Floats:
    """Λ: the paths to the observed variables from the factors, and then from each other.

    An observed variable that nothing explains stands for itself.
    """
    paths, p = point.implied.paths, point.shape.model.observed
    cells = point.shape.model.cells
    exogenous = ~np.isin(np.arange(p), cells.row[cells.kind == PATH])
    observed = paths[:p, :p] + np.diag(exogenous)
    return np.hstack([paths[:p, p:], observed[:, observed.any(axis=0)]])


def _unmeasured(point: GroupState) -> list[str]:
    model = point.shape.model
    measured = np.count_nonzero(_loadings(point), axis=0)
    return [name for name, found in zip(model.names[model.observed :], measured, strict=False) if not found]


def _bartlett(loadings: Floats, completion: Completion, pull: Floats) -> Floats:
    """(Λ'Σ⁻¹Λ)⁻¹Λ'Σ⁻¹y for each pattern; NaN for a factor that its observed indicators do not determine."""
    patterns, size = completion.patterns, loadings.shape[1]
    solvers = np.empty((len(patterns.gaps), size, size))
    for part in blocks(len(solvers), len(loadings) ** 2, least=1):
        information = loadings.T @ completion.precisions(np.arange(part.start, part.stop)) @ loadings
        diagonal = information.diagonal(axis1=1, axis2=2)
        scale = np.where(diagonal > 0, diagonal, 1.0) ** -0.5
        values, vectors = np.linalg.eigh(information * outer(scale, scale))
        kept = (values > 1e-10)[:, None, :]
        root = scale[:, :, None] * vectors * kept / np.sqrt(values.clip(min=1e-10))[:, None, :]
        solvers[part] = root @ root.swapaxes(1, 2)
        solvers[part][(vectors**2 * ~kept).sum(axis=2) > 1e-8] = np.nan
    totals, scores = loadings.T @ pull, np.empty((size, pull.shape[1]))
    for part in blocks(pull.shape[1], size**2, least=1):
        scores[:, part] = np.einsum("nij,jn->in", solvers[patterns.pattern[part]], totals[:, part])
    return scores
