"""Each unit's influence on a single fit, and totals that are at hand in the forms that Γ takes."""

from collections.abc import Iterator

import numpy as np

from pysemrobust.core.arrays import Floats, Ints
from pysemrobust.core.blocks import dense
from pysemrobust.inference.asymptotics import Asymptotics
from pysemrobust.inference.linearisation import Linearisation
from pysemrobust.sample.gamma import Gamma


class KnownScores(Linearisation):
    """Totals of scores that are at hand."""

    def __init__(self, totals: Floats) -> None:
        self._totals = totals

    def score_totals(self, gamma: Gamma) -> Iterator[Floats]:
        yield self._totals


def own_influence(fit: Asymptotics) -> Floats:
    """Each unit's influence on a fit of the rows: (θ, units)."""
    by_scores = fit.plan.middle == "scores" or fit.plan.by_scores
    linear, gamma = fit.casewise() if by_scores else (fit.expected, fit.observed.gamma)
    totals = np.hstack(list(linear.score_totals(gamma)))
    return totals * np.nan if fit.bread is None else fit.bread @ totals


def stacked_jacobian(linear: Linearisation, *, weighted: bool) -> tuple[Floats, Ints]:
    """The derivative of all the groups' moments, and its columns' places in θ."""
    groups = range(len(linear.geometries))
    return linear.stacked(groups, weighted=weighted), linear.columns(groups)[0]


def projected(linear: Linearisation, totals: Floats) -> Floats:
    """The influence on an ordinary fit's θ, from that on its moments."""
    weighted, place = stacked_jacobian(linear, weighted=True)
    assert linear.inverse is not None
    influence: Floats = dense(linear.inverse)[:, place] @ (weighted.T @ totals)
    return influence
