"""Standard errors by Theorem 1 of Papadopoulos and Amemiya (2005), and by the sandwich where it is silent.

Their (5), (7) and (8) are V = V_NT + K (C − C_NT) K', where C is the covariance of a component's sample
moments: zero if it is fixed, and C_NT plus its cumulants over n if it is random.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pysemrobust.core.arrays import Bools, Floats, blocks, generalized_inverse, outer, unit_scale
from pysemrobust.core.blocks import dense, quadratic_forms
from pysemrobust.errors import listed
from pysemrobust.estimation.losses.base import precision_of
from pysemrobust.inference.covariance import distribution_free, normal_theory
from pysemrobust.inference.quantities import Quantities
from pysemrobust.inference.theory.components import NEGLIGIBLE, Component, Projection
from pysemrobust.inference.uncertainty import Uncertainty
from pysemrobust.sample.space import Space

_APART = 2


class TheoremUncertainty(Uncertainty):
    """Each function of θ gets the theorem's variance if the theorem covers it, and the sandwich's if not."""

    def __init__(self, projection: Projection) -> None:
        self.projection, asymptotics = projection, projection.asymptotics
        self.normal, self.sandwich = dense(normal_theory(asymptotics)), dense(distribution_free(asymptotics))
        self.fixed = projection.marks(fixed=True)
        self.skewed = projection.marks(fixed=False, means=False, normal=False)
        fixed = projection.spreads(self.fixed)
        self.theorem = self.normal - fixed @ fixed.T
        self._separate(fixed, projection.spreads(~self.fixed))
        self.silent = self.skewed.copy()
        for j in np.flatnonzero(self.skewed):
            if (excess := self._excess(projection.directions[j].component)) is not None:
                self.theorem = self.theorem + excess
                self.silent[j] = False
        every = projection.spreads(self.fixed | self.skewed | projection.waves.any(axis=1))
        #: What is left if no component's sample moments vary. No variance can be less.
        self.least = self.normal - every @ every.T
        super().__init__(self._pairwise(np.eye(len(self.normal))))

    def _separate(self, fixed: Floats, random: Floats) -> None:
        """Split a function into a part that depends only on the fixed components, and a part that does not.

        The sandwich takes fixed variables as sampled. So only the second part gets its correction.
        """
        self.rest, self.mixed = np.eye(len(fixed)), self.sandwich
        self._fixed_spread, self._random_spread = fixed, random
        if fixed.size:
            scale = unit_scale(self.normal)
            inverse = np.linalg.pinv(np.hstack([fixed, random]) * scale[:, None], rcond=1e-7) * scale
            self.rest = self.rest - fixed @ inverse[: fixed.shape[1]]
            self.mixed = self.theorem + self.rest @ (self.sandwich - self.normal) @ self.rest.T

    def _excess(self, component: Component) -> Floats | None:
        """K (C − C_NT) K' of a random component, or None if its cumulants cannot be had."""
        asymptotics = self.projection.asymptotics
        weights = self._score_weights(component) if component.exogenous else None
        if weights is None:
            return None
        group = asymptotics.points[component.group].target
        space = Space(len(weights), means=False)
        row, column = space.index
        cov = weights @ asymptotics.points[component.group].target.biased_cov @ weights.T
        third, fourth = np.zeros((len(weights), space.size)), np.zeros((space.size, space.size))
        for part in blocks(group.count, len(group.mean) + space.size):
            scores = weights @ (group.rows[:, part] - group.mean[:, None])
            products = scores[row] * scores[column] - space.vector(cov)[:, None]
            third += scores @ products.T / group.count
            fourth += products @ products.T / group.count
        own = {
            each.means: each.response for each in self.projection.directions if each.component is component
        }
        excess = own[False] @ (fourth - space.kronecker(cov, cov)) @ own[False].T
        if True in own:
            crossed = own[True] @ third @ own[False].T
            excess += crossed + crossed.T
        return excess / float(asymptotics.counts[component.group])

    def _score_weights(self, component: Component) -> Floats | None:
        """B such that B z is the component plus normal noise alone, which leaves its cumulants as they
        are.
        """
        implied = self.projection.asymptotics.points[component.group].implied
        others = [
            each.members
            for each in self.projection.components[component.group]
            if each is not component and not each.normal
        ]
        loadings = implied.effects[: len(implied.cov), np.concatenate([component.members, *others])]
        pulled = loadings.T @ precision_of(implied.cov)
        gram, size = pulled @ loadings, len(component.members)
        weights: Floats = generalized_inverse(gram)[0][:size] @ pulled
        scale = unit_scale(gram)
        error = (weights @ loadings - np.eye(size, len(gram))) * outer(1 / scale[:size], scale)
        return weights if np.abs(error).max() < 1e-6 else None

    def _loads(self, jacobian: Floats) -> Bools:
        return self.projection.shares(jacobian, quadratic_forms(jacobian, self.normal)) > NEGLIGIBLE

    def _covered(self, loads: Bools) -> Bools:
        """Whether the theorem gives the variance of each function that loads so."""
        covered: Bools = ~(loads & self.silent).any(axis=1) & (
            (loads @ self.projection.waves).sum(axis=1) < 2
        )
        return covered

    def _separable(self, jacobian: Floats) -> Bools:
        rest = jacobian @ self.rest
        left = ((rest @ self._fixed_spread) ** 2).sum(axis=1)
        left += (((jacobian - rest) @ self._random_spread) ** 2).sum(axis=1)
        separable: Bools = left <= NEGLIGIBLE * quadratic_forms(jacobian, self.normal)
        return separable

    def infer(self, found: Quantities, level: float, interval: str | None = None) -> dict[str, Any]:
        columns = super().infer(found, level, interval)
        return columns | {"se_source": self._sources(dense(found.jacobian) * (columns["se"] > 0)[:, None])}

    def variances(self, jacobian: Any) -> Floats:
        jacobian = dense(jacobian)
        loads = self._loads(jacobian)
        plain, least = quadratic_forms(jacobian, self.sandwich), quadratic_forms(jacobian, self.least)
        mixed = np.maximum(quadratic_forms(jacobian, self.mixed), least)
        other = np.where((loads & self.fixed).any(axis=1) & self._separable(jacobian), mixed, plain)
        return np.where(
            self._covered(loads), np.maximum(quadratic_forms(jacobian, self.theorem), least), other
        )

    def joint(self, jacobian: Floats) -> Floats:
        if self._covered(np.atleast_2d(self._loads(jacobian).any(axis=0))).all():
            return jacobian @ self.theorem @ jacobian.T
        return jacobian @ (self.mixed if self._separable(jacobian).all() else self.sandwich) @ jacobian.T

    def _pairwise(self, jacobian: Floats) -> Floats:
        """The variances, with the theorem's correlations where it covers the pair and the sandwich's
        elsewhere.
        """
        loads = self._loads(jacobian)
        waves = (loads @ self.projection.waves).astype(int)
        count, covered = waves.sum(axis=1), self._covered(loads)
        both = covered & covered[:, None] & (count + count[:, None] - waves @ waves.T < 2)
        other = self.mixed if self._separable(jacobian).all() else self.sandwich
        theorem, other = (each * outer(unit_scale(each), unit_scale(each)) for each in (self.theorem, other))
        correlation, sd = np.where(both, theorem, other).clip(-1, 1), np.sqrt(self.variances(jacobian))
        np.fill_diagonal(correlation, 1.0)
        matrix: Floats = correlation * outer(sd, sd)
        return matrix

    def doubts(self, names: Sequence[str]) -> list[str]:
        """Both variances estimate the same thing, unless the estimate depends on a fixed variable."""
        random = ~(self._loads(np.eye(len(names))) & self.fixed).any(axis=1)
        own, other = self.matrix.diagonal(), self.sandwich.diagonal()
        apart = np.flatnonzero(random & (np.maximum(own, other) > _APART**2 * np.minimum(own, other)))
        if not len(apart):
            return []
        return [
            f"Theorem 1 and the sandwich differ more than {_APART}-fold in the standard error of "
            f"{listed([names[j] for j in apart.tolist()], 4)}. The sample may be too small, the "
            "components not independent, or normal= untrue. See robustness()."
        ]

    def _sources(self, jacobian: Floats) -> list[str]:
        loads = self._loads(jacobian)
        conditions = [
            ~self._covered(loads),
            (loads & self.skewed).any(axis=1),
            (loads & self.fixed).any(axis=1),
        ]
        names = np.select(conditions, ["sandwich", "theorem.random", "theorem.fixed"], "normal.theory")
        return [str(name) for name in np.where(jacobian.any(axis=1), names, "")]
