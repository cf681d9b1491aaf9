"""Starting values for the weights of composites."""

import numpy as np
from scipy.linalg import eigh

from pysemrobust.core.arrays import Floats, generalized_inverse
from pysemrobust.model.composites import Composites
from pysemrobust.model.structure import GroupModel


def starting_weights(model: GroupModel, composites: Composites, cov: Floats) -> Floats:
    """The weights of the sums that the other observed variables predict best, on the scale of the fixed ones.

    `cov`, over all the variables, gets the composites' rows and columns.
    """
    values = model.fixed.copy()
    for composite, block in zip(composites.variables, composites.indicators, strict=True):
        cells = composites.weights[model.cells.row[composites.weights] == composite]
        free, others = model.parameter[cells] >= 0, np.setdiff1d(np.arange(model.observed), block)
        own, across = cov[np.ix_(block, block)], cov[np.ix_(block, others)]
        if free.any():
            predicted = across @ generalized_inverse(cov[np.ix_(others, others)])[0] @ across.T
            best, given = eigh(predicted, own)[1][:, -1], values[cells] * ~free
            marker = int(np.abs(given).argmax())
            least = 0.01 / np.sqrt(own[marker, marker])
            best *= (given[marker] or 1.0) / np.copysign(max(abs(best[marker]), least), best[marker])
            values[cells] = np.where(free, best, given)
        weights = values[cells]
        cov[composite] = cov[:, composite] = weights @ cov[block]
        cov[composite, composite] = weights @ own @ weights
    return values[composites.weights]
