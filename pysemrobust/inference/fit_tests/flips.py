"""The sign-flip test, which needs no refit and no inverse of Γ.

Let the rows of D be the units' total contributions to the moments, centred at σ(θ̂) and not at s, and let
K = DUD'. The residual statistic is 1'K1. If the model holds, the rows have mean zero, and the statistic is
referred to w'Kw for random signs w. No signs are drawn: with few units all are listed, and with more the
distribution is had from its cumulants.

The fit is drawn towards a large unit, which shrinks that unit's own K_ii as leverage shrinks a residual.
Plain flips then reject 8 to 11% of true models with few clusters or heavy tails. So the flips' mean, tr K, is
raised in proportion to the units' shares K_ii / tr K.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, ndtr

from pysemrobust.core.arrays import Floats, Ints
from pysemrobust.core.blocks import Matrix, submatrix
from pysemrobust.core.limits import require_matrix
from pysemrobust.errors import EstimationError
from pysemrobust.inference.asymptotics import Asymptotics
from pysemrobust.inference.linearisation import Linearisation
from pysemrobust.sample.contributions import Vectors
from pysemrobust.sample.design import Design
from pysemrobust.sample.gamma import Gamma

#: Up to this many units all the signs are listed; and up to the next, K is formed.
_LISTED, _FORMED = 16, 600
#: How much of that leverage is given back. In simulations 1/2 left sizes up to 7.5%, and 1 as low as 2.5%.
_LEVERAGE = 0.75


class Flips(NamedTuple):
    """The statistic, its mean under the flips, and the share of them that reach it."""

    stat: float
    mean: float
    pvalue: float


@dataclass(frozen=True, eq=False)
class Misfits:
    """A model's linearisation, with the units' contributions centred at its fitted moments."""

    linear: Linearisation
    gamma: Gamma
    inverse: Matrix

    @classmethod
    def of(cls, asymptotics: Asymptotics) -> "Misfits":
        sources, geometries = zip(*(point.misfits() for point in asymptotics.points), strict=True)
        sample = asymptotics.observed
        linear = Linearisation(asymptotics.structure, geometries, sample.sizes, asymptotics.wide_basis)
        if linear.inverse is None:
            raise EstimationError("The information matrix is singular.")
        return cls(
            linear,
            Gamma(sources, sample.sizes, sample.design and sample.design.uncorrected()),
            linear.inverse,
        )

    def scores(self) -> Floats:
        """(θ, units)."""
        require_matrix(
            len(self.inverse), self.gamma.design.count, "The sign-flip test", "Use estimator='MLM'."
        )
        return np.hstack(list(self.linear.score_totals(self.gamma)))

    def total_score(self) -> Floats:
        """Their sum, which strata would centre away."""
        return self._uncentred()[1]

    def statistic(self) -> float:
        means, score = self._uncentred()
        whole = sum(
            mean @ each.weight.weigh(mean) for mean, each in zip(means, self.linear.geometries, strict=True)
        )
        return float(whole - score @ (self.inverse @ score))

    def _uncentred(self) -> tuple[list[Floats], Floats]:
        """Each group's total contribution, and the total score."""
        spread, linear, totals = self.gamma.spread, self.linear, []
        score = np.zeros(linear.structure.size)
        for g, source in enumerate(spread.contributions):
            weights = np.ones(source.count) if source.weights is None else source.weights
            totals.append(
                sum(cases.total(weights[rows]) for rows, cases in spread.cases(g, 1)) * spread.scales[g]
            )
            score[linear.structure.columns[g]] += linear.scores(g, Vectors(totals[-1][:, None]))[:, 0]
        return totals, score

    def products(self) -> Floats:
        """DVD', over all the units."""
        spread, design = self.gamma.spread, self.gamma.design
        products = np.zeros((design.count,) * 2)
        for g, geometry in enumerate(self.linear.geometries):
            own, units = spread.only(g), design.live_units(g, None)
            if design.casewise:
                rows = slice(0, len(units))
                cases, factors = own.contributions[0].block(rows), np.ones(len(units)) * own.factors(0, rows)
                products[units[:, None], units] += (
                    geometry.weight.inner(cases, cases) * factors * factors[:, None]
                )
                continue
            totals = Vectors(np.hstack(list(own.moment_totals())))
            units = np.arange(design.count) if totals.values.shape[1] == design.count else units
            products[units[:, None], units] += geometry.weight.inner(totals, totals)
        return products

    def own_products(self) -> Floats:
        """The diagonal of K."""
        spread, design, found = self.gamma.spread, self.gamma.design, np.zeros(self.gamma.design.count)
        for g, geometry in enumerate(self.linear.geometries):
            own, weight = spread.only(g), geometry.weight
            if design.casewise:
                norms = [weight.norms(cases) * own.factors(0, rows) ** 2 for rows, cases in own.cases(0, 1)]
            else:
                norms = [weight.norms(Vectors(totals)) for totals in own.moment_totals()]
            found[slice(None) if sum(map(len, norms)) == len(found) else design.live_units(g, None)] += (
                np.concatenate(norms)
            )
        fitted = [
            np.einsum("qn,qn->n", each, self.inverse @ each) for each in self.linear.score_totals(self.gamma)
        ]
        found -= np.concatenate(fitted)
        return found


def sign_flips(asymptotics: Asymptotics) -> Flips:
    misfits = Misfits.of(asymptotics)
    design, stat = misfits.gamma.design, misfits.statistic()
    if design.count <= _FORMED:
        scores = misfits.scores()
        return _referred(stat, misfits.products() - scores.T @ (misfits.inverse @ scores), design)
    return _by_traces(stat, misfits.own_products(), misfits.linear.second_trace(misfits.gamma), design)


def difference_flips(narrow: Asymptotics, wide: Asymptotics) -> Flips:
    """The same for the score test of a narrow model, where `wide` is taken at the narrow one's solution.

    K is then the difference of the two models' projections, which needs only their scores.
    """
    pair = [Misfits.of(each) for each in (wide, narrow)]
    scores, totals = [each.scores() for each in pair], [each.total_score() for each in pair]
    stat = float(totals[0] @ (pair[0].inverse @ totals[0]) - totals[1] @ (pair[1].inverse @ totals[1]))
    left, right = np.vstack(scores), np.vstack([pair[0].inverse @ scores[0], -(pair[1].inverse @ scores[1])])
    return product_flips(stat, left, right, pair[0].gamma.design)


def product_flips(stat: float, left: Floats, right: Floats, design: Design) -> Flips:
    """The test for a K that is at hand as left' right, with a column of each for every unit."""
    if design.count <= _FORMED:
        return _referred(stat, left.T @ right, design)
    product = left @ right.T
    return _by_traces(stat, np.einsum("qn,qn->n", left, right), float(np.vdot(product, product.T)), design)


def _partners(design: Design) -> Ints | None:
    """For each unit, the others in its stratum; None without strata."""
    if design.strata_count is None:
        return None
    partners: Ints = np.maximum(np.bincount(design.pools) - 1, 1)[design.pools]
    return partners


def _shrinkage(own: Floats) -> float:
    return _LEVERAGE * float(own @ own / own.sum())


def _referred(stat: float, products: Floats, design: Design) -> Flips:
    own = products.diagonal().copy()
    if (partners := _partners(design)) is not None:
        # Centring within a stratum has set its units against one another. That is no part of their spread.
        products = products + (design.pools[:, None] == design.pools) * (own + own[:, None]) / (2 * partners)
    live = np.flatnonzero(np.abs(own) > 1e-12 * np.abs(own).max())
    mean, crossed = float(own.sum()), submatrix(products, live)
    np.fill_diagonal(crossed, 0.0)
    if len(live) <= _LISTED and design.strata_count is None:
        signs = 1.0 - 2 * (np.arange(2 ** (len(live) - 1))[:, None] >> np.arange(len(live)) & 1)
        flipped = np.einsum("ij,ij->i", signs @ crossed, signs)
        return Flips(stat, mean, float(np.mean(flipped >= flipped[0] - _shrinkage(own))))
    third = 8 * float(np.vdot(crossed @ crossed, crossed))
    return Flips(
        stat, mean, _tail(stat - mean - _shrinkage(own), 2 * float(np.vdot(crossed, crossed)), third)
    )


def _by_traces(stat: float, own: Floats, second: float, design: Design) -> Flips:
    """With so many units, the skewness is taken to be that of a chi-square with this mean and variance."""
    partners, mean = _partners(design), float(own.sum())
    variance = 2 * (
        second - float(own**2 @ np.broadcast_to(1.0 if partners is None else 1 + 1 / partners, len(own)))
    )
    return Flips(stat, mean, _tail(stat - mean - _shrinkage(own), variance, 2 * variance**2 / mean))


def _tail(excess: float, variance: float, third: float) -> float:
    """P(X > excess), for the shifted and scaled chi-square X of mean zero with these cumulants."""
    if not variance > 0:
        raise EstimationError("There are too few units for sign flips.")
    if third <= 1e-6 * variance**1.5:
        return float(ndtr(-excess / variance**0.5))
    df = 8 * variance**3 / third**2
    return float(chdtrc(df, max(df + excess * (2 * df / variance) ** 0.5, 0.0)))
