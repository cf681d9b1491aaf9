"""Weights by the inverse chance of staying in a panel (Robins, Rotnitzky and Zhao, 1995).

Each wave has two logistic models of being present, on the values last observed: one for those who were in
the wave before, with chance p, and one for those who had entered and were not, with chance r. If a share λ of
the latter returns, then a subject's weight is

    1 on entry        λ / r on return        (λ + (1 − λ) × the weight before) / p on staying

Without returns that is the inverse of the cumulative chance. With them, it mixes two sets of weights that
are each valid: those who return stand for a share λ of the absent, and those who never left for the rest.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from pysemrobust.core.arrays import Bools, Floats, Ints
from pysemrobust.core.limits import require_matrix
from pysemrobust.sample.panel.history import History

#: The precision of a normal prior on each standardised slope, with a standard deviation of 2.5. It is next
#: to nothing beside the data, but keeps the slopes finite where a few leavers can be told from all the rest.
_PRIOR = 2.5**-2
_STEPS, _HALVINGS, _SETTLED = 100, 30, 1e-10
#: What is added to correlations' diagonal before a missing value is predicted, as they may be collinear.
_RIDGE = 1e-3


@dataclass(frozen=True, eq=False)
class StayingWeights:
    """For each wave, its rows' `weights`, and two arrays of (logistic coefficients, rows).

    `slopes` are the derivatives of the log weights. `influences` are the moves of the coefficients that are
    due to what the subject did after that row.
    """

    weights: list[Floats]
    slopes: list[Floats]
    influences: list[Floats]


def staying_weights(history: History) -> StayingWeights:
    sizes, rows = [len(own) for own in history.subjects], history.rows
    starts = np.cumsum([0, *sizes])
    predictors = np.hstack([_predictors(history, wave) for wave in range(len(sizes))])
    coefficients = 2 * (len(sizes) - 1) * len(predictors)
    require_matrix(coefficients, int(starts[-1]), "attrition='weights'", "Fit fewer waves in group_label=.")
    sampling, weights = np.concatenate(history.weights), np.ones(starts[-1])
    slopes = influences = np.zeros((0, starts[-1]))
    last = rows[0].copy()  # each subject's latest row, among those of all waves
    for wave in range(1, len(sizes)):
        present, now = rows[wave] >= 0, starts[wave] + rows[wave]
        stayed, away = rows[wave - 1] >= 0, (rows[wave - 1] < 0) & (last >= 0)
        share = _share(present[away], sampling[last[away]])
        for among, carried in ((stayed, 1 - share), (away, 0.0)):
            before, came = last[among], present[among]
            source, target = before[came], now[among][came]
            if not sampling[source].any():
                continue
            weights[target] = share + carried * weights[source]
            slopes[:, target] = slopes[:, source] * (carried * weights[source] / weights[target])
            if not sampling[before[~came]].any():
                continue
            chance, influence = _logistic(predictors[:, before], came, sampling[before])
            weights[target] /= chance[came]
            slopes = _extended(slopes, target, predictors[:, source] * (chance[came] - 1))
            influences = _extended(influences, before, influence)
        last[present] = now[present]
    return StayingWeights(*(np.split(each, starts[1:-1], axis=-1) for each in (weights, slopes, influences)))


def _share(chosen: Bools, weights: Floats) -> float:
    return float(weights[chosen].sum() / weights.sum()) if weights.any() else 0.0


def _extended(matrix: Floats, columns: Ints, values: Floats) -> Floats:
    """The matrix with more rows, which are zero but for these columns."""
    added = np.zeros((len(values), matrix.shape[1]))
    added[:, columns] = values
    return np.vstack([matrix, added])


def _predictors(history: History, wave: int) -> Floats:
    """A constant and the z scores, with a missing one predicted from the rest of its row."""
    scores, absent = history.standardised(wave), np.isnan(history.values[wave])
    absent[absent.all(axis=1)] = False
    if absent.any():
        weights = history.weights[wave]
        precision = np.linalg.inv(
            (scores * weights) @ scores.T / weights.sum() + _RIDGE * np.eye(len(scores))
        )
        for row in np.flatnonzero(absent.any(axis=0)).tolist():
            gaps = absent[:, row]
            scores[gaps, row] = -np.linalg.solve(
                precision[np.ix_(gaps, gaps)], precision[gaps] @ scores[:, row]
            )
    return np.vstack([np.ones(scores.shape[1]), scores])


def _logistic(predictors: Floats, outcome: Bools, weights: Floats) -> tuple[Floats, Floats]:
    """Each case's chance, and its influence on the coefficients: (coefficients, cases)."""
    weights, prior = weights / weights[weights > 0].mean(), np.full(len(predictors), _PRIOR)
    prior[0] = 0.0

    def loss(at: Floats) -> float:
        logits = at @ predictors
        return float(weights @ (np.logaddexp(0, logits) - outcome * logits) + prior @ at**2 / 2)

    coefficients = np.zeros(len(predictors))
    for _ in range(_STEPS):
        chance = expit(coefficients @ predictors)
        scores = predictors * (weights * (outcome - chance))
        inverse = np.linalg.inv(
            (predictors * (weights * chance * (1 - chance))) @ predictors.T + np.diag(prior)
        )
        step, before = inverse @ (scores.sum(axis=1) - prior * coefficients), loss(coefficients)
        if np.abs(step).max() < _SETTLED:
            break
        for _ in range(_HALVINGS):
            if loss(coefficients + step) <= before * (1 + _SETTLED):
                break
            step /= 2
        coefficients += step
    return chance, inverse @ (scores - np.outer(scores.sum(axis=1), weights / weights.sum()))
