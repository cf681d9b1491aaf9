"""The means and covariances of the factors, and of their products, given the measurement model.

Bartlett's scores f = M(y − ν) are the factors plus errors whose covariance matrix is R = MΘM'. So
Var(f) − R is that of the factors. If the errors are normal, each product of factors has an unbiased estimate
in every case: the Hermite polynomial of the scores under R, such as f₁f₂ − R₁₂.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag, eigh

from pysemrobust.core.arrays import Bools, Floats, blocks, invert_regular, outer
from pysemrobust.errors import EstimationError
from pysemrobust.model.implied import Implied
from pysemrobust.model.structure import INTERCEPT, GroupModel
from pysemrobust.options.two_steps import Method
from pysemrobust.postfit.twostep.responses import Responses
from pysemrobust.sample.group import GroupMoments, in_group
from pysemrobust.sample.levels.layout import level_of
from pysemrobust.sample.moments.levels import TwoLevelMoments
from pysemrobust.sample.moments.ordinal import OrdinalMoments
from pysemrobust.sample.space import Space

#: With a D this many times the factors' variances, Θ + ΛDΛ' is definite even if Θ is not.
_SPREAD = 100.0


class LatentMoments:
    """The moments of `names` in one group and level, at the whole model's cell `values`.

    `count` and `size` are the level's cases, and their weight. Without products, the factors that are among
    `variances` are rescaled to have those, given any covariates of ordinal responses.
    """

    def __init__(
        self,
        model: GroupModel,
        values: Floats,
        names: Sequence[str],
        sample: GroupMoments,
        method: Method,
        variances: Mapping[str, float],
    ) -> None:
        self.sample, self.space, self._method = sample, Space(len(names), model.means), method
        p, level = model.observed, level_of(names[0])
        self.count, self.size = sample.count, sample.size
        if isinstance(sample, TwoLevelMoments) and level == 2:
            self.count, self.size = len(sample.clusters.sizes), float(sample.clusters.weights.sum())
        self._observed = Responses(model, values, sample) if isinstance(sample, OrdinalMoments) else sample
        plain = [name for name in names if ":" not in name or name in model.names[:p]]
        self._terms = [
            tuple(map(plain.index, [name] if name in plain else name.split(":"))) for name in names
        ]
        self._has_products = len(plain) < len(names)
        columns = [model.names.index(name) for name in plain]
        measured = np.isin(model.cells.row, np.setdiff1d(model.cells.row[model.loading], columns))
        implied = Implied(model, values * measured)
        # Under a higher-order factor, the lower ones' residuals are part of the error.
        loadings, residuals = implied.effects[:p, columns], implied.cov
        self._origin = sample.folded(Implied(model, values * measured * (model.cells.kind == INTERCEPT)).mean)
        own = np.flatnonzero([level_of(name) == level for name in model.names[:p]])
        self._mapping, square = np.zeros(loadings.T.shape), np.ix_(own, own)
        self._mapping[:, own] = self._scoring(
            loadings[own], residuals[square], self._observed.cov[square], np.isin(own, columns)
        )
        self._held = [j for j, name in enumerate(names) if name in variances and not self._has_products]
        if self._held:
            given = self._observed.given if isinstance(self._observed, Responses) else sample.cov
            scores = self._mapping[self._held]
            found = (scores @ (given - residuals) @ scores.T).diagonal()
            if (found <= 0).any():
                raise EstimationError(
                    "A factor's scores vary less than their errors. Use sam_method='global'."
                )
            self._variances = np.array([variances[names[j]] for j in self._held])
            self._mapping[self._held] *= np.sqrt(self._variances / found)[:, None]
        self.error: Floats = self._mapping @ residuals @ self._mapping.T

    def _scoring(self, loadings: Floats, residuals: Floats, cov: Floats, exact: Bools) -> Floats:
        """M, with MΛ = I. The `exact` variables are their own scores."""
        matrix = np.eye(len(cov))
        if self._method.mapping == "gls":
            matrix = cov * (exact[:, None] == exact)
        elif self._method.mapping == "ml":
            # Any Θ + ΛDΛ' gives the same M as Θ does.
            spread = _SPREAD * loadings / (loadings**2 / cov.diagonal()[:, None]).sum(axis=0)
            matrix = residuals + spread @ loadings.T
        weight = invert_regular(matrix)
        inverse = None if weight is None else invert_regular(loadings.T @ weight @ loadings)
        if weight is None or inverse is None:
            raise EstimationError(
                f"The indicators{in_group(self.sample.label)} give no scores that tell the factors apart. "
                "Use sam_method='global'."
            )
        mapping: Floats = inverse @ loadings.T @ weight
        return mapping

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
            mapping, observed = self._mapping, self._observed
            return mapping @ (observed.mean - self._origin), mapping @ observed.cov @ mapping.T - error
        raw = self.space.unvector(np.average(self._casewise(error), axis=1, weights=self.sample.weights))
        mean = raw[:-1, -1]
        return mean, raw[:-1, :-1] - outer(mean, mean)

    @cached_property
    def _solution(self) -> tuple[Floats, Floats, float, bool]:
        (mean, cov), naive = self._under(self.error), self._under(0 * self.error)[1]
        if invert_regular(naive) is None:
            raise EstimationError(f"The factors' scores{in_group(self.sample.label)} are collinear.")
        if self._method.name == "fsr":
            return self._under(0 * self.error)[0], naive, 0.0, False
        margin, largest = 1 / (self.count - 1), eigh(naive - cov, naive, eigvals_only=True)[-1]
        forced = self._method.definite and largest * (1 + margin) > 1
        share = max((1 / largest - margin if forced else 1.0) - self._method.alpha * margin, 0.0)
        if share * largest >= 1:
            raise EstimationError(
                f"Without their measurement error the factors{in_group(self.sample.label)} have impossible "
                "covariances. Leave lambda_correction on."
            )
        return mean, naive - share * (naive - cov), float(share), bool(forced)

    @property
    def mean(self) -> Floats:
        return self._solution[0]

    @property
    def cov(self) -> Floats:
        return self._solution[1]

    @property
    def share(self) -> float:
        """How much of the error is taken out."""
        return self._solution[2]

    @property
    def forced(self) -> bool:
        """Whether that is less than was asked for, since `cov` would not be positive definite."""
        return self._solution[3]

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
        space, mapping = self.sample.space, block_diag(self._mapping, np.ones((1, 1)))
        if isinstance(self._observed, Responses):
            u, v = self._observed.dyads(mapping)
        else:
            u, v = mapping[:, space.index[0]], mapping[:, space.index[1]] * space.halves
        row, column = self.space.index
        jacobian: Floats = u[row] * v[column] + v[row] * u[column]
        if self._held:
            stretch = np.zeros((len(mapping), jacobian.shape[1]))
            stretch[self._held] = (u * v)[self._held] / self._variances[:, None]
            if isinstance(self._observed, Responses):
                stretch[:, self._observed.slopes] = 0.0
            jacobian -= self.vector[:, None] * (stretch[row] + stretch[column])
        return jacobian
