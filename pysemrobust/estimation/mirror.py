"""A start on the other side of infinity.

Where a factor's variance grows without bound while its free loadings shrink to zero, the fit function may go
on falling beyond that limit, where both have the other sign. No search gets there by steps. A minimum found
there is improper, and is reported as such.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from pysemrobust.core.arrays import Floats, Ints
from pysemrobust.estimation.objective import State
from pysemrobust.estimation.optimizer import Solution
from pysemrobust.model.structure import COVARIANCE, GroupModel

#: A search has run away if a factor gives an indicator this many times its whole variance.
RUNAWAY = 10
#: Each turn costs a whole search.
MOST_TURNS = 5


#: A factor's name and its free loadings. Groups with equal loadings have the same key, and turn together.
Key = tuple[str, frozenset[int]]


def mirrored_starts(tried: Sequence[Solution]) -> Iterator[State | None]:
    """Starts that each turn one factor, while that lowers the fit function and no search has converged.

    `tried` grows by the search from each.
    """
    lowest = math.inf
    for _ in range(MOST_TURNS):
        if not tried or any(solution.converged for solution in tried):
            return
        best = min((solution.state for solution in tried), key=lambda state: state.value)
        if best.value >= lowest or (theta := mirrored(best)) is None:
            return
        lowest = best.value
        yield best.objective.at(theta)


def mirrored(state: State) -> Floats | None:
    """θ with the worst runaway's variance of the other sign and a modest size; None if there is no runaway.

    The indicator that ran away keeps its variance and its covariances with the others.
    """
    runaways = _runaways(state)
    if not runaways:
        return None
    theta, worst = state.theta.copy(), max(runaways, key=lambda key: runaways[key])
    for point in state.points:
        model, values = point.shape.model, point.values.copy()
        cells = model.cells
        variances = (cells.kind == COVARIANCE) & (cells.row == cells.column)
        for factor, key, loadings in _factors(model):
            if key != worst:
                continue
            share, name = runaways[key]
            strong = np.array([model.names[row] == name for row in cells.row[loadings]])
            if (model.parameter[loadings[strong]] < 0).all():  # the marker: the others change instead
                values[loadings[model.parameter[loadings] >= 0]] *= -share
                ratio = -1 / share
            else:
                values[loadings[strong]] /= -share
                ratio = -share
            values[variances & (cells.row == factor)] *= ratio
            for cell in loadings:
                lost = point.values[cell] ** 2 - values[cell] ** 2 * ratio
                values[variances & (cells.row == cells.row[cell])] += (
                    lost * point.implied.all_cov[factor, factor]
                )
        theta[model.free_numbers] = values[model.free]
    return theta


def _factors(model: GroupModel) -> Iterator[tuple[int, Key, Ints]]:
    """Each factor's number and key, and the cells of its loadings."""
    for factor in np.unique(model.cells.column[model.loading]).tolist():
        loadings = np.flatnonzero(model.loading & (model.cells.column == factor))
        yield factor, (model.names[factor], frozenset(model.parameter[loadings].tolist())), loadings


def _runaways(state: State) -> dict[Key, tuple[float, str]]:
    """For each runaway factor, the largest multiple of an indicator's variance that it gives, and which."""
    found: dict[Key, tuple[float, str]] = {}
    for point in state.points:
        model, variance = point.shape.model, point.implied.all_cov.diagonal()
        for factor, key, loadings in _factors(model):
            rows = model.cells.row[loadings]
            shares = np.abs(point.values[loadings] ** 2 * variance[factor] / variance[rows])
            strongest = float(shares.max()), model.names[rows[shares.argmax()]]
            if strongest[0] > RUNAWAY:
                found[key] = max(strongest, found.get(key, strongest))
    return found
