"""The waves, weighted by the inverse chance of staying."""

from dataclasses import replace

import numpy as np

from pysemrobust.core.arrays import Floats
from pysemrobust.errors import AttritionWarning, Note
from pysemrobust.problem.assembly import Problem
from pysemrobust.sample.observed import SampleMoments
from pysemrobust.sample.panel.design import EstimatedWeights
from pysemrobust.sample.panel.history import History
from pysemrobust.sample.panel.staying import staying_weights

#: Weights are extreme if they leave a wave less than this share of its effective size (Kish's).
_LEAST_EFFICIENCY = 0.5


def weighted(problem: Problem, history: History) -> Problem:
    """Each wave keeps its total weight, so that it counts for no more than its rows."""
    found, sample = staying_weights(history), problem.sample
    groups, slopes, spreads = [], [], []
    for group, given, own, slope in zip(
        sample.groups, history.weights, found.weights, found.slopes, strict=True
    ):
        own = own / np.average(own, weights=given)
        groups.append(group.reweighted(given * own, group.count))
        slopes.append(
            slope - np.average(slope, axis=1, weights=given * own)[:, None] if len(slope) else slope
        )
        spreads.append((_efficiency(own, given), float(own[given > 0].max()), group.label))
    design = EstimatedWeights(sample.sampling, slopes, found.influences, tuple(range(len(groups))))
    efficiency, largest, label = min(spreads)
    facts = (
        ("Weights", "Inverse chance of staying"),
        ("Largest weight, over its wave's mean", f"{max(spread[1] for spread in spreads):.1f}"),
        ("Least effective share of a wave's rows", f"{efficiency:.0%}"),
    )
    notes = problem.notes
    if efficiency < _LEAST_EFFICIENCY:
        text = (
            f"The attrition weights of wave {label!r} are extreme: the largest is {largest:.0f} times their "
            f"mean, and the wave is worth only {efficiency:.0%} of its rows. A few subjects stand for many "
            "who left, so estimates are unsteady and intervals too short. Prefer likelihood='full', or leave "
            "the last waves out of group_label=."
        )
        notes = (*notes, Note(text, AttritionWarning))
    return replace(problem, sample=SampleMoments(tuple(groups), design), notes=notes, remedy=facts)


def _efficiency(weights: Floats, sampling: Floats) -> float:
    """Of weights that have a mean of 1."""
    return float(1 / np.average(weights**2, weights=sampling))
