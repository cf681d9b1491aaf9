"""Alpha, omega and the average variance extracted, for the unweighted sum of each factor's items.

Omega is the variance that the factor gives the sum, over the sum's variance. For ordinal items both are those
of the sum of the categories' ranks: Green and Yang (2009), (21).
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd
from scipy.special import ndtr

from pysemrobust.core.arrays import Floats, Ints, blocks, outer
from pysemrobust.errors import DataWarning, ModelError, ModelWarning, Note, OptionError, issue, listed
from pysemrobust.estimation.losses.base import GroupState
from pysemrobust.fitted import FittedModel
from pysemrobust.inference.estimates import Estimates
from pysemrobust.inference.quantities import Quantities, Range
from pysemrobust.model.implied import Implied
from pysemrobust.model.structure import THRESHOLD
from pysemrobust.postfit.levels.frames import index_by_level
from pysemrobust.postfit.scales.items import (
    Scale,
    by_group,
    common_covariance,
    loading_pattern,
    scales_of,
)
from pysemrobust.problem.results import TOTAL_RELIABILITY
from pysemrobust.sample.descriptive import pairwise_covariance
from pysemrobust.sample.group import in_group
from pysemrobust.sample.ordinal.normal import bivariate_cdf


def reliability(
    fitted: FittedModel, level: float, interval: str | None, *, total: bool, obs_var: bool, ord_scale: bool
) -> pd.DataFrame:
    if total:
        fitted.for_member(TOTAL_RELIABILITY)
    if fitted.plan.two_level and fitted.plan.ordinal:
        raise OptionError("reliability() is not available for a two-level model with ordinal items.")
    fitted.require_solution("reliabilities")
    estimates, frames, notes = fitted.estimates, [], []
    for g, point in enumerate(estimates.points):
        scales = scales_of(point.shape.model)
        if not scales:
            raise ModelError(
                f"reliability() needs a factor with two or more items{in_group(point.target.label)}."
            )
        if total:
            items = np.unique(np.concatenate([scale.items for scale in scales]))
            scales.append(Scale("total", _factors_of(point, items), items))
        sums, names = [_Sum(scale, point, obs_var, ord_scale) for scale in scales], [s.name for s in scales]

        found = estimates.of_sample(partial(_omegas, sums, g))
        inferred = estimates.columns(found, level, interval)
        alpha, ave, omega_total = estimates.averaged(partial(_others, sums, g)).T
        columns = {
            "alpha": alpha,
            "omega": found.values,
            "ave": ave,
            "omega_lower": inferred["ci_lower"],
            "omega_upper": inferred["ci_upper"],
            "omega_se": inferred["se"],
            "omega_total": omega_total,
        }
        frames.append(pd.DataFrame(columns, index=pd.Index(names, name="factor")))
        notes += [note for each in sums for note in each.notes()]
    issue(notes)
    return index_by_level(by_group(frames)) if fitted.plan.two_level else by_group(frames)


def _omegas(sums: list["_Sum"], group: int, estimates: Estimates) -> Quantities:
    own = [replace(each, point=estimates.points[group]) for each in sums]
    names = [f"omega of {each.scale.name}" for each in own]
    return estimates.of_group(
        group, names, lambda implied: np.column_stack([each.omega(implied) for each in own]), Range.SHARE
    )


def _others(sums: list["_Sum"], group: int, estimates: Estimates) -> Floats:
    """The coefficients that have no interval, of one data set where several are pooled."""
    own = [replace(each, point=estimates.points[group]) for each in sums]
    return np.array([[each.alpha, each.ave, each.omega_total] for each in own])


def _factors_of(point: GroupState, items: Ints) -> Ints:
    """The factors on which any of the items load."""
    return np.flatnonzero(loading_pattern(point.shape.model)[items].any(axis=0))


@dataclass(frozen=True, eq=False)
class _Sum:
    """The sum of a scale's items in one group. What takes an `Implied` takes a stack of them."""

    scale: Scale
    point: GroupState
    obs_var: bool
    ord_scale: bool

    @cached_property
    def ordinal(self) -> Ints:
        """The places of the ordinal items among the scale's."""
        ordinal = self.point.shape.model.ordinal
        return np.flatnonzero([] if ordinal is None else ordinal.thresholds[self.scale.items])

    @property
    def ranked(self) -> bool:
        """Whether the sum is of the categories' ranks, not of the responses behind them."""
        return self.ord_scale and len(self.ordinal) > 0

    @property
    def mixed(self) -> bool:
        return self.ranked and len(self.ordinal) < len(self.scale.items)

    @cached_property
    def fitted(self) -> Implied:
        return Implied(self.point.shape.model, self.point.values[None])

    def _own(self, cov: Floats) -> Floats:
        return cov[..., self.scale.items[:, None], self.scale.items]

    def _units(self, cov: Floats) -> Floats:
        """What divides the items' covariances, so that an ordinal item's response has unit variance."""
        sd = np.ones(cov.shape[:-1])
        sd[..., self.ordinal] = np.sqrt(cov[..., self.ordinal, self.ordinal])
        return outer(sd, sd)

    def _common(self, implied: Implied, factors: Ints) -> Floats:
        return common_covariance(implied, self.scale.items, factors) / self._units(self._own(implied.all_cov))

    def _implied(self, implied: Implied) -> Floats:
        cov = self._own(implied.all_cov)
        return cov / self._units(cov)

    @cached_property
    def cov(self) -> Floats:
        """The items' covariances: the sample's, or the fitted ones."""
        cov = self._own(self.point.target.cov if self.obs_var else self.point.implied.all_cov)
        return cov / self._units(cov)

    def _variance(self, implied: Implied, cov: Floats) -> Floats:
        """The variance of the sum, or its part, that covariances of the items or their responses make."""
        if self.mixed:
            return np.full(len(cov), np.nan)
        if not self.ranked:
            return np.asarray(cov.sum(axis=(1, 2)))
        owner = self.point.shape.model.cells.row[self.thresholds]
        return rank_variance(
            self._cuts(implied) + self.offsets, np.searchsorted(self.scale.items, owner), cov
        )

    @cached_property
    def thresholds(self) -> Ints:
        """The cells of the items' thresholds."""
        cells = self.point.shape.model.cells
        return np.flatnonzero((cells.kind == THRESHOLD) & np.isin(cells.row, self.scale.items))

    def _cuts(self, implied: Implied) -> Floats:
        """The thresholds of the standardised responses."""
        owner = implied.model.cells.row[self.thresholds]
        centred = implied.values[:, self.thresholds] - implied.all_mean[:, owner]
        return centred / np.sqrt(implied.all_cov[:, owner, owner])

    @cached_property
    def offsets(self) -> Floats:
        """What moves the fitted thresholds to the sample's, where there are covariates.

        Thresholds are fitted at covariates of zero. Far from there, any misfit of the slopes displaces them.
        """
        sample, cells = self.point.target, self.point.shape.model.cells[self.thresholds]
        p = len(sample.thresholds)
        if p == len(sample.names):
            return np.zeros(len(cells))
        own = np.array([sample.thresholds[j][rank] for j, rank in zip(cells.row, cells.column, strict=True)])
        centred = own - sample.regressions[cells.row, p:] @ sample.mean[p:]
        offsets: Floats = centred / np.sqrt(sample.cov.diagonal()[cells.row]) - self._cuts(self.fitted)[0]
        return offsets

    @cached_property
    def variance(self) -> float:
        return float(self._variance(self.fitted, self.cov[None])[0])

    @cached_property
    def misfit(self) -> float:
        """The sum's variance over its fitted one. The interval takes this ratio as given."""
        return self.variance / float(self._variance(self.fitted, self._implied(self.fitted))[0])

    def omega(self, implied: Implied) -> Floats:
        common = self._variance(implied, self._common(implied, self.scale.factors))
        return common / (self.misfit * self._variance(implied, self._implied(implied)))

    @property
    def omega_total(self) -> float:
        """The share of the sum's variance that all its items' factors make."""
        common = self._common(self.fitted, _factors_of(self.point, self.scale.items))
        return float(self._variance(self.fitted, common)[0]) / self.variance

    @property
    def ave(self) -> float:
        if not self.scale.simple:
            return np.nan
        return float(self._common(self.fitted, self.scale.factors)[0].trace() / self.cov.trace())

    @property
    def alpha(self) -> float:
        if self.mixed:
            return np.nan
        cov, sample, count = self.cov, self.point.target, len(self.scale.items)
        if self.ranked:
            if not sample.has_rows:  # thresholds do not give the answers' own covariances
                return np.nan
            cov = pairwise_covariance(sample.rows[:, :][self.scale.items], sample.weights)
        return float(count / (count - 1) * (1 - cov.trace() / cov.sum()))

    def notes(self) -> list[Note]:
        name, sample = self.scale.name, self.point.target
        if self.mixed:
            text = (
                f"{name!r} has both ordinal and continuous items, whose sum has no alpha or omega. "
                "ord_scale=False gives those of the responses behind the ordinal ones."
            )
            return [Note(text, ModelWarning)]
        loadings = self._common(self.fitted, self.scale.factors)[0].sum(axis=1)
        against = self.scale.items[(loadings < 0) & (self.cov.sum(axis=1) < self.cov.diagonal())]
        if not len(against):
            return []
        text = (
            f"In the sum for {name!r}{in_group(sample.label)}, some items run against the others, which "
            f"lowers alpha and omega: {listed([sample.names[j] for j in against])}. If they are worded in "
            "reverse, reverse their scores and fit again."
        )
        return [Note(text, DataWarning)]


def rank_variance(cuts: Floats, owner: Ints, cor: Floats) -> Floats:
    """Σ Φ₂(a, b; ρ) − Φ(a)Φ(b) over all pairs of `cuts`, where ρ is their owners'. All are stacks."""
    first, second = np.triu_indices(len(owner))
    twice = np.where(first == second, 1.0, 2.0)
    # Most steps of a numerical derivative leave a scale as it is.
    keys = np.ascontiguousarray(np.hstack([cuts, cor.reshape(len(cor), -1)]))
    _, distinct, back = np.unique(
        keys.view(f"V{keys[0].nbytes}")[:, 0], return_index=True, return_inverse=True
    )
    found = np.empty(len(distinct))
    for part in blocks(len(distinct), len(first), least=1):
        own = distinct[part, None]
        a, b = (cuts[own, side].astype(np.float64) for side in (first, second))
        rho = cor[own, owner[first], owner[second]]
        perfect = rho > 1 - 1e-12
        joint = np.where(perfect, ndtr(np.minimum(a, b)), bivariate_cdf(a, b, np.where(perfect, 0.0, rho)))
        found[part] = (np.where(np.abs(rho) > 1 + 1e-9, np.nan, joint) - ndtr(a) * ndtr(b)) @ twice
    return found[back]
