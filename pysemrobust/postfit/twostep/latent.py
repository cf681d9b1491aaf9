"""The means and covariances of the factors, and of their products, given the measurement model.

Bartlett's scores f = M(y − ν) are the factors plus errors whose covariance matrix is R = MΘM'. So
Var(f) − R is that of the factors. If the errors are normal, each product of factors has an unbiased estimate
in every case: the Hermite polynomial of the scores under R, such as f₁f₂ − R₁₂.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.linalg import eigh

from pysemrobust.core.arrays import Bools, Floats, blocks, invert_regular, outer
from pysemrobust.errors import EstimationError
from pysemrobust.model.implied import Implied
from pysemrobust.model.structure import INTERCEPT, GroupModel
from pysemrobust.sample.group import GroupMoments, in_group
from pysemrobust.sample.space import Space


class LatentMoments:
    """One group's moments of `names`, at the whole model's cell `values`."""

    def __init__(self, model: GroupModel, values: Floats, names: Sequence[str], sample: GroupMoments) -> None:
        self.sample, self.space = sample, Space(len(names), model.means)
        p = model.observed
        plain = [name for name in names if ":" not in name or name in model.names[:p]]
        self._terms = [
            tuple(map(plain.index, [name] if name in plain else name.split(":"))) for name in names
        ]
        self._has_products = len(plain) < len(names)
        measured = np.isin(model.cells.row, model.cells.row[model.loading])
        implied, columns = Implied(model, values * measured), [model.names.index(name) for name in plain]
        # Under a higher-order factor, the lower ones' residuals are part of the error.
        loadings, residuals = implied.effects[:p, columns], implied.cov
        self._origin = Implied(model, values * measured * (model.cells.kind == INTERCEPT)).mean
        # Any Θ + ΛDΛ' gives the same M as Θ does, and has an inverse even if a residual variance is zero.
        spread = loadings / (loadings**2 / sample.cov.diagonal()[:, None]).sum(axis=0)
        weight = invert_regular(residuals + spread @ loadings.T)
        inverse = None if weight is None else invert_regular(loadings.T @ weight @ loadings)
        if weight is None or inverse is None:
            raise EstimationError(
                f"The indicators{in_group(sample.label)} give no scores that tell the factors apart. "
                "Use sam_method='global'."
            )
        self._mapping = inverse @ loadings.T @ weight
        self.error: Floats = self._mapping @ residuals @ self._mapping.T

    @cached_property
    def _scores(self) -> Floats:
        scores: Floats = self._mapping @ (self.sample.rows[:, :] - self._origin[:, None])
        return scores

    def _hermite(self, factors: tuple[int, ...], error: Floats) -> Floats:
        if not factors:
            return np.ones(self._scores.shape[1])
        first, rest = factors[0], factors[1:]
        found: Floats = self._scores[first] * self._hermite(rest, error)
        for j, other in enumerate(rest):
            if error[first, other]:
                found -= error[first, other] * self._hermite(rest[:j] + rest[j + 1 :], error)
        return found

    def _casewise(self, error: Floats) -> Floats:
        """Each case's estimates of the means and of the second moments about zero: (moments, cases)."""
        terms = [*self._terms, ()]
        return np.array(
            [self._hermite(terms[i] + terms[j], error) for i, j in zip(*self.space.index, strict=True)]
        )

    def _under(self, error: Floats) -> tuple[Floats, Floats]:
        if not self._has_products:
            mapping = self._mapping
            return mapping @ (self.sample.mean - self._origin), mapping @ self.sample.cov @ mapping.T - error
        raw = self.space.unvector(np.average(self._casewise(error), axis=1, weights=self.sample.weights))
        mean = raw[:-1, -1]
        return mean, raw[:-1, :-1] - outer(mean, mean)

    @cached_property
    def _solution(self) -> tuple[Floats, Floats, float]:
        (mean, cov), naive = self._under(self.error), self._under(0 * self.error)[1]
        if invert_regular(naive) is None:
            raise EstimationError(f"The factors' scores{in_group(self.sample.label)} are collinear.")
        margin, largest = 1 / (self.sample.count - 1), eigh(naive - cov, naive, eigvals_only=True)[-1]
        share = 1 / largest - margin if largest * (1 + margin) > 1 else 1.0
        return mean, naive - share * (naive - cov), float(share)

    @property
    def mean(self) -> Floats:
        return self._solution[0]

    @property
    def cov(self) -> Floats:
        return self._solution[1]

    @property
    def share(self) -> float:
        """How much of the error is taken out: less than 1 where `cov` would not be positive definite."""
        return self._solution[2]

    @property
    def vector(self) -> Floats:
        return self.space.vector(self.space.matrix(self.mean, self.cov))

    @property
    def plain_means(self) -> Bools:
        """Which elements of `vector` are the means of variables that are no products."""
        found = np.zeros(self.space.size, dtype=bool)
        found[: len(self._terms)] = [self.space.means and len(term) == 1 for term in self._terms]
        return found

    def contributions(self) -> Floats:
        """Each case's influence on `vector` while the measurement model is held: (moments, cases)."""
        (row, column), k = self.space.index, self.space.variables
        if self._has_products:
            values = self.share * self._casewise(self.error) + (1 - self.share) * self._casewise(
                0 * self.error
            )
            values -= np.average(values, axis=1, weights=self.sample.weights)[:, None]
            row, column = row[k:], column[k:]
            values[k:] -= values[row] * self.mean[column, None] + values[column] * self.mean[row, None]
            return values
        source, jacobian = self.sample.contributions, self._of_scores
        parts = blocks(source.count, source.size)
        return np.hstack([jacobian @ source.block(part).dense() for part in parts])

    @cached_property
    def _of_scores(self) -> Floats:
        """The derivative of the scores' moments by the sample's."""
        space, k = self.sample.space, len(self.error)
        mapping = np.zeros((k + 1, space.variables + 1))
        mapping[:-1, :-1], mapping[-1, -1] = self._mapping, 1.0
        (row, column), (i, j) = Space(k, space.means).index, space.index
        left, right = mapping[row], mapping[column]
        jacobian: Floats = (left[:, i] * right[:, j] + left[:, j] * right[:, i]) * space.halves
        return jacobian
