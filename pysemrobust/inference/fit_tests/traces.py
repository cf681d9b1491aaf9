"""Estimates of tr(UΓ) and tr((UΓ)²) that stay unbiased with many variables: Hayakawa (2019)."""

import numpy as np

from pysemrobust.errors import EstimationError
from pysemrobust.inference.linearisation import Linearisation
from pysemrobust.sample.gamma import Gamma


def corrected_traces(linear: Linearisation, gamma: Gamma) -> tuple[float, float]:
    """For one group of independent cases, from their Gram matrix under U, as in Himeno and Yamada (2014)."""
    n = gamma.units([0])
    if linear.inverse is None or n < 4:
        raise EstimationError("It needs four cases or more, and a regular information matrix.")
    place = linear.columns([0])[0]
    diagonal = []
    for _, cases in gamma.spread.cases(0, linear.structure.size):
        own = linear.scores(0, cases)
        scores = np.zeros((linear.structure.size, own.shape[1]))
        scores[place] = own
        diagonal.append(
            linear.geometries[0].weight.norms(cases) - (scores * (linear.inverse @ scores)).sum(0)
        )
    norms = np.concatenate(diagonal)
    trace, squares = float(norms.sum()), n**2 * linear.second_trace(gamma)
    second = (n - 1) * (n - 2) * squares - n * (n - 1) * float(norms @ norms) + trace**2
    return trace / (n - 1), second / (n * (n - 1) * (n - 2) * (n - 3))
