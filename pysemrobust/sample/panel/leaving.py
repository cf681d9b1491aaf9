"""The test of attrition: do a wave's values predict who is absent from the next?

It is the score test of a logistic model of leaving, with an intercept for each wave and the same slopes in
all. The scores are summed within the design's units, so it assumes neither normality nor independent rows.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import betaincc

from pysemrobust.core.arrays import Floats, generalized_inverse
from pysemrobust.errors import AttritionWarning, Note
from pysemrobust.sample.panel.history import History

#: Every panel is tested unasked, so the level is strict: one false alarm in 200 at most.
LEVEL = 0.005
#: The most variables that a description names.
_NAMED = 3


@dataclass(frozen=True)
class AttritionTest:
    """`departures` of the `rows` before the last wave have no sequel in the next.

    `differences` are by how much those rows lie above the others of their wave, in standard deviations.
    """

    pvalue: float
    departures: int
    rows: int
    differences: Mapping[str, float]

    @property
    def selective(self) -> bool:
        return self.pvalue < LEVEL

    @property
    def p_text(self) -> str:
        return "p < 0.001" if self.pvalue < 0.001 else f"p = {self.pvalue:.3f}"

    @property
    def direction(self) -> str:
        """The widest differences, as in "lower on a (by 0.52 SD) and higher on b (by 0.31 SD)"."""
        widest = sorted(self.differences.items(), key=lambda pair: -abs(pair[1]))[:_NAMED]
        named = [(name, gap) for name, gap in widest if abs(gap) >= abs(widest[0][1]) / 2]
        sides = {
            side: ", ".join(f"{name} (by {abs(gap):.2f} SD)" for name, gap in named if (gap < 0) == below)
            for side, below in (("lower", True), ("higher", False))
        }
        return " and ".join(f"{side} on {names}" for side, names in sides.items() if names)

    @property
    def finding(self) -> str:
        if not self.selective:
            return f"The values observed show no selective attrition ({self.p_text})."
        return (
            f"There is selective attrition ({self.p_text}): subjects who are absent from the next wave "
            f"scored {self.direction} than those who stay."
        )

    def warning(self) -> Note:
        return Note(
            f"{self.finding} Later waves then stand for other people than the first, which biases means and "
            "changes. Fit with likelihood='full', or with attrition='weights'.",
            AttritionWarning,
        )

    def facts(self) -> list[tuple[str, str]]:
        facts = [
            ("Rows with none in the next wave", f"{self.departures} of {self.rows}"),
            ("Test of selective leaving", self.p_text),
        ]
        if self.selective:
            name, gap = max(self.differences.items(), key=lambda pair: abs(pair[1]))
            facts.append((f"Leavers less stayers on {name}", f"{gap:.2f} SD"))
        return facts


def attrition_test(history: History) -> AttritionTest | None:
    """The test, or None if no wave has both subjects who leave and subjects who stay.

    Its p value is twice the smaller of two: that of all the variables at once, and that of their first
    principal component, which has more power where many items measure the same or the units are few.
    """
    size, units = len(history.names), max(own.max() for own in history.units) + 1
    totals, products, variances = np.zeros((size, units)), np.zeros((size, size)), np.zeros(size)
    departures = rows = 0
    for wave, later in enumerate(history.rows[1:]):
        left, weights = later[history.subjects[wave]] < 0, history.weights[wave]
        counted = left[weights > 0]
        departures, rows = departures + int(counted.sum()), rows + len(counted)
        if counted.all() or not counted.any():
            continue
        scores, surprise = history.standardised(wave), left - np.average(left, weights=weights)
        for total, own in zip(totals, scores, strict=True):
            total += np.bincount(history.units[wave], own * weights * surprise, units)
        products += (scores * weights) @ scores.T
        variances += ~np.isnan(history.values[wave]) @ (weights * surprise**2)
    totals = totals[:, totals.any(axis=0)]
    if not totals.size:
        return None
    component = np.linalg.eigh(products)[1][:, -1:]
    pvalue = min(1.0, 2 * _hotelling(totals), 2 * _hotelling(component.T @ totals))
    differences = totals.sum(axis=1) / np.where(variances > 0, variances, np.inf)
    return AttritionTest(
        pvalue, departures, rows, dict(zip(history.names, differences.tolist(), strict=True))
    )


def _hotelling(totals: Floats) -> float:
    """The p value of Hotelling's test that (variables, units) have a mean of zero, in its beta form."""
    inverse, rank = generalized_inverse(totals @ totals.T)
    total, units = totals.sum(axis=1), totals.shape[1]
    if not 0 < rank < units:
        return 1.0
    return float(betaincc(rank / 2, (units - rank) / 2, np.clip(total @ inverse @ total / units, 0, 1)))
