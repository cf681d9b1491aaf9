"""Factor scores. Each row is scored from the variables that it has."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from pysemrobust.core.arrays import Floats, Ints
from pysemrobust.core.checks import choice
from pysemrobust.errors import InferenceWarning, ModelError, Note, issue, listed
from pysemrobust.estimation.losses.base import GroupState
from pysemrobust.fitted import FittedModel
from pysemrobust.postfit.prediction.continuous import continuous_scores, measured, without_bartlett
from pysemrobust.postfit.prediction.ordinal import OrdinalScorer
from pysemrobust.postfit.prediction.rows import Scoring

_METHODS = {"regression": "regression", "ebm": "regression", "bartlett": "bartlett", "ml": "bartlett"}
Scorer = Callable[[Floats], tuple[Floats, Floats]]


def predict(fitted: FittedModel, newdata: object, method: str, se: bool = False) -> pd.DataFrame:
    """A column for each factor, and a row for each row of the data. NaN where there is nothing to go by."""
    bartlett = choice("method", method, _METHODS) == "bartlett"
    problem, points = fitted.problem, fitted.estimates.points
    groups = range(1, len(points) + 1)
    factors = list(dict.fromkeys(name for g in groups for name in problem.table.variables(g).latent))
    if not factors:
        raise ModelError("The model has no factors, so there are no factor scores.")
    errors = [f"{name}_se" for name in factors] if se else []
    if taken := [name for name in errors if name in factors]:
        raise ModelError(f"se=True names its columns as the factor {listed(taken)} is named. Rename that.")
    fitted.require_solution("factor scores")
    scoring = Scoring(problem, newdata)
    found = np.full((len(scoring.data.index), len(factors) + len(errors)), np.nan)
    notes: list[Note] = []
    unbounded = 0
    for g, point in enumerate(points):
        scored, scorer = _scorer(point, bartlett, se, notes)
        columns = np.array([factors.index(point.shape.model.names[j]) for j in scored], dtype=np.intp)
        for positions, rows in scoring.blocks(g) if len(scored) else ():
            scores, variances = scorer(rows)
            found[positions[:, None], columns] = scores.T
            if se:
                found[positions[:, None], columns + len(factors)] = np.sqrt(variances.T)
            unbounded += int((np.isnan(scores).any(axis=0) & ~np.isnan(rows).all(axis=0)).sum())
    if unbounded and bartlett and fitted.plan.ordinal:
        text = (
            f"{unbounded} rows lack a finite maximum-likelihood score, as where a factor's items are all in "
            "the lowest or all in the highest category. Those scores are NaN; method='EBM' gives them all."
        )
        notes.append(Note(text, InferenceWarning))
    issue(notes)
    return pd.DataFrame(found, index=scoring.data.index.copy(), columns=factors + errors, copy=False)


def _scorer(point: GroupState, bartlett: bool, se: bool, notes: list[Note]) -> tuple[Ints, Scorer]:
    """The factors that a group's scorer scores, by their places in the model."""
    model = point.shape.model
    factors = np.arange(model.observed, len(model.names))
    lacking = np.zeros(len(factors), dtype=bool)
    if bartlett:
        lacking = without_bartlett(point) if model.ordinal is None else ~measured(point)
    if lacking.any():
        names = listed([model.names[j] for j in factors[lacking]])
        kind = "Bartlett" if model.ordinal is None else "Maximum-likelihood"
        text = f"{kind} scores are undefined for {names}, for want of observed indicators."
        notes.append(Note(f"{text} Use method='regression'."))
    if model.ordinal is None:
        return factors, partial(continuous_scores, point, bartlett=bartlett, se=se)
    scorer = OrdinalScorer(point, factors[~lacking], prior=not bartlett)
    if not lacking.all():
        notes += scorer.notes()
    return scorer.factors, scorer.scores
