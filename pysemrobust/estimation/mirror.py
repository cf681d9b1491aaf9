"""A start on the other side of infinity.

Where a factor's variance grows without bound while its free loadings shrink to zero, the fit function may go
on falling beyond that limit, where both have the other sign. No search gets there by steps. A minimum found
there is improper, and is reported as such.
"""

import numpy as np

from pysemrobust.core.arrays import Floats
from pysemrobust.estimation.objective import State
from pysemrobust.model.structure import COVARIANCE

#: A search has run away if a factor gives an indicator this many times its whole variance.
RUNAWAY = 10


def mirrored(state: State) -> Floats | None:
    """θ with each runaway factor's variance negative and of a modest size; None if there is no such factor.

    The products of that variance with the free loadings stay as they were, and so do the indicators'
    variances.
    """
    factors = _runaways(state)
    if not factors:
        return None
    theta = state.theta.copy()
    for point in state.points:
        model, values = point.shape.model, point.values.copy()
        cells = model.cells
        variances = (cells.kind == COVARIANCE) & (cells.row == cells.column)
        for factor in (j for j, name in enumerate(model.names) if name in factors):
            ratio, variance = -factors[model.names[factor]], point.implied.all_cov[factor, factor]
            values[variances & (cells.row == factor)] /= ratio
            for cell in np.flatnonzero(model.loading & (cells.column == factor)):
                if model.parameter[cell] >= 0:
                    values[cell] *= ratio
                lost = variance * (point.values[cell] ** 2 - values[cell] ** 2 / ratio)
                values[variances & (cells.row == cells.row[cell])] += lost
        theta[model.parameter[model.free]] = values[model.free]
    return theta


def _runaways(state: State) -> dict[str, float]:
    """For each runaway factor, the largest multiple of its marker's variance that it accounts for."""
    found: dict[str, float] = {}
    for point in state.points:
        model, variance = point.shape.model, point.implied.all_cov.diagonal()
        for cell in np.flatnonzero(model.loading & (model.parameter < 0)):
            factor, marker = model.cells.column[cell], model.cells.row[cell]
            share = float(point.values[cell] ** 2 * variance[factor] / variance[marker])
            if share > max(RUNAWAY, found.get(model.names[factor], 0)):
                found[model.names[factor]] = share
    return found
