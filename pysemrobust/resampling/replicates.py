"""Standard errors from refits that need no seed: the jackknife, and a survey's replicate weights.

The variance is the sum of the replicates' scaled squared deviations from the full estimate. A replicate that
is not refitted, or whose refit fails, takes one Newton step from the full estimate, which is its share of the
sandwich.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from pysemrobust.core.arrays import Floats, Ints, blocks
from pysemrobust.core.limits import require_matrix
from pysemrobust.errors import listed
from pysemrobust.inference.asymptotics import Asymptotics
from pysemrobust.inference.quantities import Quantities
from pysemrobust.inference.uncertainty import Facts, Uncertainty, refuse_interval, symmetric
from pysemrobust.resampling.refits import Refitter
from pysemrobust.resampling.schemes import Scheme, Weightings, normalised
from pysemrobust.sample.group import GroupMoments
from pysemrobust.sample.replicated import Replicated

#: Linear steps of up to this many numbers are kept, and not computed again.
_KEPT_CELLS = 4_000_000


class LinearSteps:
    """Each total's Newton step from the full estimate, scaled as its share of the sandwich."""

    def __init__(self, asymptotics: Asymptotics) -> None:
        self.linear, self.gamma, bread = asymptotics.influences()
        self.bread, self.count = bread, self.gamma.design.count
        self._kept = list(self._computed()) if self.count * len(bread) <= _KEPT_CELLS else None

    def _computed(self) -> Iterator[tuple[slice, Floats, Floats]]:
        start = 0
        for totals in self.linear.score_totals(self.gamma):
            steps = self.bread @ totals
            yield slice(start, start := start + totals.shape[1]), steps, np.einsum("qn,qn->n", steps, totals)

    def __iter__(self) -> Iterator[tuple[slice, Floats, Floats]]:
        """In blocks: the totals' numbers, their steps (θ, totals), and the steps' squared lengths."""
        return self._computed() if self._kept is None else iter(self._kept)


class ReplicateUncertainty(Uncertainty):
    """`scales` multiply the squared deviations of the replicates `chosen`, which are refitted."""

    def __init__(
        self,
        asymptotics: Asymptotics,
        refitter: Refitter,
        steps: LinearSteps,
        chosen: Ints,
        scales: Floats,
        df: float,
    ) -> None:
        self.steps, self.df, self.scheme = steps, df, refitter.scheme
        batch = refitter.run(chosen.tolist(), "Replicates").solved()
        self.faults = {int(chosen[row]): why for row, why in batch.faults.items()}
        self.refitted, self._roots = (
            np.delete(each, list(batch.faults)) for each in (chosen, np.sqrt(scales))
        )
        self._moves = (batch.theta - asymptotics.state.theta).T * self._roots
        self._cells = asymptotics.structure.split_cells(batch.cells)

    def deviations(self, jacobian: Any, exact: Floats | None = None) -> Iterator[tuple[Ints, Floats]]:
        """In blocks: some replicates' numbers, and the scaled deviations (functions, replicates).

        `exact` stands for those of the refitted ones, wherever it is defined.
        """
        linear = jacobian @ self._moves
        yield self.refitted, linear if exact is None else np.where(np.isfinite(exact), exact, linear)
        if len(self.refitted) < self.steps.count:
            for part, steps, _ in self.steps:
                numbers = np.arange(part.start, part.stop)
                rest = np.flatnonzero(~np.isin(numbers, self.refitted))
                for some in blocks(len(rest), jacobian.shape[0], least=32):
                    yield numbers[rest[some]], jacobian @ steps[:, rest[some]]

    def of(self, found: Quantities) -> Iterator[tuple[Ints, Floats]]:
        """The same for quantities, each computed in every refit."""
        if not len(self.refitted):
            return self.deviations(found.jacobian)
        exact = (found.of_cells(self._cells) - found.values).T * self._roots
        # What the Jacobian shows to be constant varies by the optimiser's rounding alone.
        linear = np.abs(found.jacobian @ self._moves).max(axis=1)
        exact[linear <= 1e-7 * (abs(found.jacobian) @ np.abs(self._moves).max(axis=1))] = 0.0
        return self.deviations(found.jacobian, exact)

    @cached_property
    def matrix(self) -> Floats:  # type: ignore[override]
        size = len(self._moves)
        require_matrix(size, size, "vcov()", "Fit fewer groups at a time.")
        return self.joint(np.eye(size))

    def joint(self, jacobian: Floats) -> Floats:
        return sum((own @ own.T for _, own in self.deviations(jacobian)), np.zeros((len(jacobian),) * 2))

    def variances(self, jacobian: Any) -> Floats:
        return _sum_of_squares(self.deviations(jacobian))

    def infer(self, found: Quantities, level: float, interval: str | None = None) -> dict[str, Any]:
        refuse_interval(interval)
        return symmetric(
            found.values, np.sqrt(found.cleared(_sum_of_squares(self.of(found)))), level, self.df
        )

    def doubts(self, names: Sequence[str]) -> list[str]:
        if not self.faults:
            return []
        reason = Counter(self.faults.values()).most_common(1)[0][0]
        return [
            f"The fit fails {self.scheme.describe(list(self.faults))}: {reason} One linear step stands in "
            "for each such refit, so the errors of whatever rests on those rows may be too small. Simplify "
            "that part of the model, or merge sparse categories."
        ]

    def facts(self) -> Facts:
        return [
            ("Replicates", self.scheme.name),
            ("Intervals and tests of parameters", f"t on {self.df:g} df"),
        ]


def _sum_of_squares(deviations: Iterator[tuple[Ints, Floats]]) -> Floats:
    squares: Floats = np.sum([np.einsum("fn,fn->f", own, own) for _, own in deviations], axis=0)
    return squares


class GivenWeights(Scheme):
    """A survey's own replicates."""

    def __init__(self, design: Replicated, columns: Sequence[str], kind: str, by_group: bool) -> None:
        self.design, self.columns, self.by_group = design, columns, by_group
        self.name = f"{len(columns)} sets of weights ({_KINDS.get(kind, kind)})"

    def describe(self, numbers: Sequence[int]) -> str:
        return f"under the replicate weights {listed([self.columns[number] for number in numbers], 4)}"

    def weightings(self, groups: Sequence[GroupMoments], numbers: Sequence[int]) -> Weightings:
        weights = [
            ratios[numbers] * (1.0 if group.weights is None else group.weights)
            for ratios, group in zip(self.design.ratios, groups, strict=True)
        ]
        counts = np.tile([float(group.count) for group in groups], (len(numbers), 1))
        return Weightings(normalised(weights, counts, by_group=self.by_group), counts)


_KINDS = {
    "jk1": "JK1",
    "jk2": "JK2",
    "jkn": "JKn",
    "brr": "BRR",
    "fay": "Fay",
    "successive.difference": "SDR",
}


def from_replicate_weights(asymptotics: Asymptotics) -> ReplicateUncertainty:
    design, asked = asymptotics.observed.design, asymptotics.plan.replication
    assert isinstance(design, Replicated) and asked is not None
    refitter = Refitter(
        asymptotics, GivenWeights(design, asked.columns, asked.kind, asymptotics.plan.weights_by_group)
    )
    return ReplicateUncertainty(
        asymptotics,
        refitter,
        LinearSteps(asymptotics),
        np.arange(design.count),
        design.scales,
        design.freedom,
    )
