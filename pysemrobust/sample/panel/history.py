"""A panel's rows, linked by subject."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from pysemrobust.core.arrays import Floats, Ints
from pysemrobust.sample.observed import SampleMoments
from pysemrobust.sample.rows.dataset import Dataset


@dataclass(frozen=True, eq=False)
class History:
    """Each sequence has an element for each wave, in the order of time.

    `values` are (variables, rows), with NaN for a missing one. `subjects` and `units` number each row's
    subject and independent unit from 0.
    """

    names: Sequence[str]
    values: Sequence[Floats]
    subjects: Sequence[Ints]
    units: Sequence[Ints]
    weights: Sequence[Floats]

    @classmethod
    def of(cls, data: Dataset, sample: SampleMoments) -> Self:
        """The rows that a fit uses, in the order of its groups."""
        groups, codes = sample.groups, data.keys["subject"].codes
        values = [data.values[:, group.positions] for group in groups]
        for own, group in zip(values, groups, strict=True):
            own[[name not in group.names for name in data.names]] = np.nan
        subjects = [codes[group.positions] for group in groups]
        units = sample.sampling.units if "cluster" in data.keys else subjects
        weights = [np.ones(group.count) if group.weights is None else group.weights for group in groups]
        return cls(data.names, values, subjects, units, weights)

    @classmethod
    def of_frame(cls, frame: pd.DataFrame, subjects: Ints, waves: Ints) -> Self:
        """Numeric columns of independent subjects, with each row's subject and wave numbered from 0."""
        values = frame.to_numpy(dtype=float, na_value=np.nan).T
        values = np.where(np.isfinite(values), values, np.nan)
        rows = [np.flatnonzero(waves == wave) for wave in range(waves.max() + 1)]
        who = [subjects[own] for own in rows]
        return cls(
            [str(name) for name in frame],
            [values[:, own] for own in rows],
            who,
            who,
            [np.ones(len(own)) for own in rows],
        )

    @cached_property
    def rows(self) -> Ints:
        """(waves, subjects): the subject's row in the wave, or −1."""
        rows = np.full((len(self.subjects), max(own.max() for own in self.subjects) + 1), -1, dtype=np.intp)
        for wave, own in zip(rows, self.subjects, strict=True):
            wave[own] = np.arange(len(own))
        return rows

    def standardised(self, wave: int) -> Floats:
        """A wave's values as z scores, with 0 for a missing value and for a constant."""
        values = self.values[wave]
        seen = ~np.isnan(values)
        weights = seen * self.weights[wave]
        totals = weights.sum(axis=1, keepdims=True)
        weights /= np.where(totals > 0, totals, 1.0)
        values = np.where(seen, values, 0.0)
        mean = (weights * values).sum(axis=1, keepdims=True)
        values = np.where(seen, values - mean, 0.0)
        spread = np.sqrt((weights * values**2).sum(axis=1, keepdims=True))
        scores: Floats = values / np.where(spread > 1e-14 * np.abs(mean), spread, np.inf)
        return scores
