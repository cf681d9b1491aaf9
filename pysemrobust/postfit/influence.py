"""Each case's contribution to the scaling correction, Satorra (1991), (33), and to each estimate."""

import numpy as np
import pandas as pd

from pysemrobust.core.arrays import Floats
from pysemrobust.core.limits import require_matrix
from pysemrobust.errors import EstimationError, OptionError
from pysemrobust.estimation.losses.weights import Weight
from pysemrobust.fitted import FittedModel
from pysemrobust.inference.linearisation import Linearisation
from pysemrobust.postfit.estimates import parameter_labels
from pysemrobust.sample.design import Independent
from pysemrobust.sample.gamma import Gamma

_MEND = "Fit a part of the data."


def influence(fitted: FittedModel) -> pd.DataFrame:
    """The column "scaling" sums to the scaling factor. The others are about θ̂ less θ̂ without the case."""
    fitted.require_solution("influence")
    asymptotics, plan, data = fitted.asymptotics, fitted.plan, fitted.problem.solved.data
    if data is None:
        raise OptionError("influence() needs the rows of the data in memory, not sample_cov= or chunks.")
    if plan.replication is not None:
        raise OptionError("influence() needs each case's cluster, which replicate_weights= hides.")
    groups, size = asymptotics.observed.groups, asymptotics.structure.size
    require_matrix(sum(group.count for group in groups), size, "influence()", _MEND)
    gamma = asymptotics.observed.gamma
    if plan.fiml or plan.scaled_test == "yuan.bentler.mplus":
        (linear, scored), weights = asymptotics.casewise(), asymptotics.saturated_weights
        inverse = asymptotics.score_bread
        pulling, bread = linear, inverse
    else:
        linear, scored, pulling, bread = (
            fitted.tests.linear,
            gamma,
            asymptotics.expected,
            asymptotics.expected.inverse,
        )
        weights, inverse = [each.weight for each in linear.geometries], linear.inverse
    if inverse is None or bread is None:
        raise EstimationError("There is no influence: the information matrix is singular.")
    totals = _score_totals(linear, scored)
    shares, pulls = [], []
    for g, group in enumerate(groups):
        place, everyone = asymptotics.structure.groups[g].parameters, slice(0, group.count)
        scores = _scores(linear, scored, g)
        weighted = scores * scored.spread.factors(g, everyone)
        if totals is None:
            partner = inverse[place[:, None], place] @ weighted
        else:
            partner = (inverse[place] @ totals)[:, scored.design.units[g]]
        shares.append(_own_shares(weights[g], gamma, g) - (weighted * partner).sum(axis=0))
        scores = scores if pulling is linear else _scores(pulling, scored, g)
        own = (1.0 if group.weights is None else group.weights) * scored.spread.scales[g]
        pulls.append((bread[:, place] @ (scores * own)).T)
    reported, effects = fitted.reported, np.vstack(pulls)
    defined = reported.functions(
        reported.defined, reported.gather([point.values for point in asymptotics.points])
    )
    scaling = np.concatenate(shares) / (asymptotics.df or np.nan)
    positions = np.concatenate([group.positions for group in groups])
    order = positions.argsort()
    table = np.column_stack([scaling, effects, effects @ defined.jacobian.T])[order]
    columns = ["scaling", *parameter_labels(fitted), *(f"{row.lhs}:=" for row in reported.defined.rows)]
    return pd.DataFrame(table, index=data.index[positions[order]], columns=columns)


def _scores(linear: Linearisation, gamma: Gamma, group: int) -> Floats:
    width = len(linear.structure.groups[group].free)
    return np.hstack([linear.scores(group, cases) for _, cases in gamma.spread.cases(group, width)])


def _score_totals(linear: Linearisation, gamma: Gamma) -> Floats | None:
    if isinstance(gamma.design, Independent):
        return None
    return np.hstack(list(linear.score_totals(gamma)))


def _own_shares(weight: Weight, gamma: Gamma, group: int) -> Floats:
    """d'Vt for each case's contribution d and the total t of its unit."""
    spread, size = gamma.spread.only(group), gamma.moments([group])
    if spread.design.casewise:
        return np.concatenate(
            [weight.norms(cases) * spread.factors(0, rows) ** 2 for rows, cases in spread.cases(0, 1)]
        )
    require_matrix(size, spread.design.count, "influence()", _MEND)
    totals = weight.weigh(np.hstack(list(spread.moment_totals())))
    return np.concatenate(
        [
            (cases.dense() * totals[:, spread.design.units[0][rows]]).sum(axis=0) * spread.factors(0, rows)
            for rows, cases in spread.cases(0, size)
        ]
    )
