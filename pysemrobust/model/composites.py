"""Composites, as Schamberger, Schuberth, Henseler and Rosseel define them.

A composite c = w'x passes on all that its indicators share with other variables, while their own covariance
matrix T and means ν are unrestricted. That is a factor model whose cells follow from w, T and ν:

    loadings  λ = Tw / w'Tw        residual covariances  T − λλ' w'Tw        intercepts  ν − λ w'ν

and c has the residual variance and the intercept that give it the variance w'Tw and the mean w'ν.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from lavaan_syntax import Row
from pysemrobust.core.arrays import Ints, outer, transposed


def is_open(row: Row) -> bool:
    """Whether the table leaves the row's value to a composite or to its indicators' sample."""
    return row.op in ("~~", "~1") and row.value is None and not (row.free or row.exo)


class Matrices(NamedTuple):
    """A, P and α, of one model or a stack. They are complex where a derivative is being taken."""

    paths: Any
    sources: Any
    intercepts: Any


@dataclass(frozen=True, eq=False)
class Composites:
    """One group's composites: their positions among the variables, and the cells that belong to them."""

    variables: Ints
    indicators: tuple[Ints, ...]
    weights: Ints
    held: Ints  # the cells of T that take the sample's values
    derived: Ints  # the composites' own variances and intercepts

    @classmethod
    def of(cls, rows: Sequence[Row], targets: Ints, sources: Ints) -> "Composites | None":
        """Those of a group's rows, whose cells lead from `sources` to `targets`."""
        weights = np.flatnonzero([row.op == "<~" for row in rows])
        if not len(weights):
            return None
        variables, left_open = np.unique(targets[weights]), np.array([is_open(row) for row in rows])
        indicators = tuple(sources[weights[targets[weights] == each]] for each in variables)
        own = np.isin(targets[: len(rows)], variables)
        return cls(
            variables, indicators, weights, np.flatnonzero(left_open & ~own), np.flatnonzero(left_open & own)
        )

    def bars(self, op: str, target: int, source: int) -> bool:
        """Whether a new loading or regression would explain a composite's part, or act as its weight."""
        pairs = zip(self.variables, self.indicators, strict=True)
        return any(
            target in block or (target == own and source in block) or (op == "=~" and source == own)
            for own, block in pairs
        )

    def as_factors(self, written: Matrices) -> Matrices:
        """The factor model that the table's matrices stand for."""
        paths, sources, intercepts = (matrix.copy() for matrix in written)
        own, variances, means = self.variables, [], []
        for composite, block in zip(own, self.indicators, strict=True):
            weights, square = written.paths[..., composite, block], (..., block[:, None], block)
            shared = (written.sources[square] @ weights[..., None])[..., 0]
            variances.append((shared * weights).sum(axis=-1))
            means.append((written.intercepts[..., block] * weights).sum(axis=-1))
            loadings = shared / variances[-1][..., None]
            paths[..., composite, block], paths[..., block, composite] = 0.0, loadings
            sources[square] -= outer(loadings, shared)
            intercepts[..., block] -= loadings * means[-1][..., None]
        sources[..., own, own] = intercepts[..., own] = 0.0
        try:
            effects = np.linalg.inv(np.eye(paths.shape[-1]) - paths)[..., own, :]
            explained = (effects @ sources @ transposed(effects)).diagonal(axis1=-2, axis2=-1)
            left = (np.stack(variances, axis=-1) - explained)[..., None]
            sources[..., own, own] = np.linalg.solve(effects[..., own] ** 2, left)[..., 0]
            left = np.stack(means, axis=-1)[..., None] - effects @ intercepts[..., None]
            intercepts[..., own] = np.linalg.solve(effects[..., own], left)[..., 0]
        except np.linalg.LinAlgError:
            sources[...] = np.nan
        return Matrices(paths, sources, intercepts)
