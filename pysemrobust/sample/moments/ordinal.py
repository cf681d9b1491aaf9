"""The thresholds, slopes and correlations of the responses behind ordinal variables."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from pysemrobust.core.arrays import Floats, Ints, outer
from pysemrobust.errors import DataError, DataWarning, notes_of
from pysemrobust.sample.contributions import Contributions, Vectors
from pysemrobust.sample.group import Group, GroupMoments, check_moments, in_group, row_moments
from pysemrobust.sample.ordinal import LatentMoments, latent_moments
from pysemrobust.sample.ordinal.tables import USUAL_ZEROS, ZeroCells
from pysemrobust.sample.totals import Costly


@dataclass(frozen=True, eq=False, kw_only=True)
class OrdinalMoments(GroupMoments):
    """`categories` counts each response's values, and is 0 for a continuous one; the covariates follow.

    `mean` and `cov` are those of the latent responses and the covariates, given covariates of zero for the
    mean.
    """

    latent: LatentMoments
    categories: Ints
    zeros: ZeroCells = USUAL_ZEROS

    @classmethod
    def of(
        cls,
        group: Group,
        rows: Floats,
        weights: Floats | None,
        count: int,
        categories: Ints,
        zeros: ZeroCells = USUAL_ZEROS,
    ) -> Self:
        p = len(categories)
        given: Floats = np.zeros(0)
        spread: Floats = np.zeros((0, 0))
        if len(rows) > p:
            given, spread = row_moments(rows[p:], weights)
            check_moments(group.names[p:], given, spread, group.label)
            spread *= count / (count - group.unbiased)
        relative = None if weights is None else weights / weights.mean()
        cases = np.asarray(rows.T, dtype=float)
        try:
            latent = latent_moments(
                cases[:, :p],
                categories.tolist(),
                group.names[:p],
                cases[:, p:] if len(given) else None,
                relative,
                zeros,
                group.latent if isinstance(group, OrdinalMoments) else None,
            )
        except DataError as error:
            raise DataError(f"In group {group.label!r}: {error}" if group.label else str(error)) from None
        loads = np.vstack([latent.slopes, np.eye(len(given))])
        cov = loads @ spread @ loads.T
        cov[:p, :p] += latent.cov
        notes = [f"In group {group.label!r}: {note}" if group.label else note for note in latent.notes]
        notes += indefinite_notes(latent.cov, group.label)
        return cls(
            **group.described(),
            count=count,
            size=float(count if weights is None else weights.sum()),
            mean=np.concatenate([latent.mean, given]),
            cov=cov,
            rows=rows,
            weights=weights,
            notes=tuple(notes_of(DataWarning, notes)),
            latent=latent,
            categories=categories,
            zeros=zeros,
        )

    def reweighted(self, weights: Floats, count: int) -> Self:
        rows = self.rows[:, :]
        for j in np.flatnonzero(self.categories):
            codes = rows[j][~np.isnan(rows[j]) & (weights > 0)].astype(np.intp)
            if not np.bincount(codes, minlength=self.categories[j]).all():
                raise DataError(f"A category of {self.names[j]!r} is empty{in_group(self.label)}.")
        return self.of(self, rows, weights, count, self.categories, self.zeros)

    @cached_property
    def vector(self) -> Floats:
        return self.latent.vector

    @cached_property
    def moment_names(self) -> list[tuple[str, str, str]]:
        responses, covariates = self.names[: len(self.categories)], self.names[len(self.categories) :]
        counted = list(zip(responses, self.categories.tolist(), strict=True))
        found: list[tuple[str, str, str]] = []
        for name, count in counted:
            found += [(name, "|", f"t{rank}") for rank in range(1, count)] if count else [(name, "~1", "")]
        found += [(name, "~", covariate) for covariate in covariates for name in responses]
        found += [(name, "~~", name) for name, count in counted if not count]
        return found + [
            (name, "~~", other) for j, name in enumerate(responses) for other in responses[j + 1 :]
        ]

    @property
    def thresholds(self) -> tuple[Floats, ...]:
        return self.latent.thresholds

    @property
    def response_cov(self) -> Floats:
        return self.latent.cov

    @property
    def regressions(self) -> Floats:
        matrix = self.cov.copy()
        matrix[: len(self.categories)] = np.hstack([self.latent.cov, self.latent.slopes])
        return matrix

    @cached_property
    def contributions(self) -> Contributions:
        return _LatentContributions(self.latent, self.rows.shape[1], self.weights)


def indefinite_notes(cov: Floats, label: str) -> list[str]:
    scale = cov.diagonal() ** -0.5
    if np.linalg.eigvalsh(cov * outer(scale, scale))[0] > 0:
        return []
    return [
        f"The latent correlation matrix{in_group(label)} is not positive definite. "
        "Merge sparse categories, or drop one of two nearly identical items."
    ]


@dataclass(frozen=True, eq=False)
class _LatentContributions(Costly):
    latent: LatentMoments
    count: int
    weights: Floats | None

    @property
    def size(self) -> int:
        return len(self.latent.vector)

    @property
    def width(self) -> int:
        return self.size

    def block(self, rows: slice) -> Vectors:
        return Vectors(self.latent.contributions(rows).T)

    def squares(self, weights: Floats) -> Floats | None:
        return self.latent.squares(np.asarray(weights, dtype=float))
