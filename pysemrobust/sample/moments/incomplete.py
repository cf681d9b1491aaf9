"""The means and covariances that maximise the normal likelihood of incomplete rows."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from pysemrobust.core.arrays import Bools, Floats, Ints
from pysemrobust.errors import DataError, InferenceWarning, listed, notes_of
from pysemrobust.sample.contributions import Contributions, LikelihoodScores
from pysemrobust.sample.design import Independent
from pysemrobust.sample.group import Group, GroupMoments, check_moments, in_group, stacked_moments
from pysemrobust.sample.information import GivenInformation, Information, PatternInformation
from pysemrobust.sample.moments.solved import Solved
from pysemrobust.sample.patterns import Completion, Patterns
from pysemrobust.sample.totals import CaseTotals


@dataclass(frozen=True, eq=False, kw_only=True)
class IncompleteMoments(GroupMoments):
    """`information` is the kind that the saturated model's is: "observed", "expected" or "first.order"."""

    patterns: Patterns
    information: str = "observed"
    #: Whether long work shows a bar, as the option has it.
    progress: bool | None = False

    @classmethod
    def of(
        cls,
        group: Group,
        rows: Floats,
        weights: Floats | None,
        information: str,
        progress: bool | None = False,
    ) -> Self:
        found = cls._of(group, Patterns(rows, weights), weights, rows.shape[1], information, None)
        return replace(found, progress=progress)

    def reweighted(self, weights: Floats, count: int) -> Self:
        start = (self.mean, self.cov)
        return self._of(self, self.patterns.weighted(weights), weights, count, self.information, start)

    def of_rows(self, rows: Floats, weights: Floats, count: int) -> Self:
        start = (self.mean, self.cov)
        return self._of(self, Patterns(rows, weights), weights, count, self.information, start)

    @classmethod
    def _of(
        cls,
        group: Group,
        patterns: Patterns,
        weights: Floats | None,
        count: int,
        information: str,
        start: tuple[Floats, Floats] | None,
    ) -> Self:
        names, where, coverage = group.names, in_group(group.label), patterns.coverage
        if not (seen := coverage.diagonal()).all():
            raise DataError(f"{names[seen.argmin()]!r} has no values{where} in the rows used.")
        rows = patterns.rows if weights is None else patterns.rows[:, weights > 0]
        check_moments(names, np.nanmean(rows, axis=1), np.diag(np.nanvar(rows, axis=1)), group.label)
        mean, cov, converged = patterns.saturated(start)
        check_moments(names, mean, cov, group.label)
        notes = []
        if not converged:
            notes.append(
                f"The saturated model{where} did not converge, so the tests and fit measures are unreliable. "
                "Drop the variables with the least coverage."
            )
        pairs = [f"{names[i]} and {names[j]}" for i, j in np.argwhere(np.triu(coverage == 0))]
        if pairs:
            notes.append(
                f"Never observed together{where}: {listed(pairs, 4)}. The data say nothing of such a "
                "covariance, so it gives no degree of freedom (lavaan counts one)."
            )
        return cls(
            **group.described(),
            count=count,
            size=float(count if weights is None else weights.sum()),
            mean=mean,
            cov=cov,
            rows=patterns.rows,
            weights=weights,
            notes=tuple(notes_of(InferenceWarning, notes)),
            patterns=patterns,
            information=information,
        )

    def stacked(self, weights: Floats, counts: Floats) -> Self | None:
        """Of the saturated model, only the fixed covariates' moments are had, so these must be complete.

        A weighting that loses a variable or a pair gets a NaN mean, and is left for closer study.
        """
        patterns, fixed = self.patterns.weighted(weights), self.fixed
        if patterns.absent[fixed].any():
            return None
        mean, cov = np.tile(self.mean, (len(weights), 1)), np.tile(self.cov, (len(weights), 1, 1))
        mean[:, fixed], cov[:, fixed[:, None], fixed] = stacked_moments(
            patterns.rows[fixed], self.mean[fixed], weights
        )
        mean[((patterns.coverage > 0) != (self.coverage > 0)).any(axis=(1, 2))] = np.nan
        return replace(self, mean=mean, cov=cov, weights=weights, patterns=patterns)

    def draws(self, chosen: Ints) -> Self:
        assert self.weights is not None
        weights = self.weights[chosen]
        return replace(
            self,
            mean=self.mean[chosen],
            cov=self.cov[chosen],
            weights=weights,
            patterns=self.patterns.weighted(weights),
        )

    @cached_property
    def coverage(self) -> Floats:
        return self.patterns.coverage

    @cached_property
    def kept(self) -> Bools:
        seen = self.space.vector(self.space.matrix(np.ones(len(self.mean)), self.coverage)) > 0
        kept: Bools = seen & ~self.space.among(self.fixed)
        return kept

    @property
    def available_vector(self) -> Floats:
        """Under weights lavaan takes the saturated model's, which heed them."""
        if self.weights is not None:
            return self.vector
        return self.space.vector(self.space.matrix(*self.patterns.pairwise()))

    @cached_property
    def completion(self) -> Completion:
        """The rows under the saturated model."""
        completion = self.patterns.at(self.mean, self.cov)
        assert completion is not None
        return completion

    @cached_property
    def saturated_information(self) -> Information:
        if self.information != "first.order":
            return PatternInformation(self.completion, self.kept, observed=self.information == "observed")
        scores = LikelihoodScores(self.completion, self.weights)
        totals = CaseTotals((scores,), np.array([self.size**-0.5]), Independent([scores.count]))
        return GivenInformation(totals.gamma(), self.kept)

    @cached_property
    def contributions(self) -> Contributions:
        return self.once(LikelihoodScores(self.completion, self.weights, self.saturated_information.solve))

    def once(self, source: Contributions) -> Contributions:
        """Contributions that the saturated information solves for, kept if that is slow."""
        return source if self.saturated_information.small else Solved(source, self.progress)
