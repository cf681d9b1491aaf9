"""Factor scores where some variables are ordinal: the mode of each row's posterior, or of its likelihood.

Given a row's continuous variables, the factors are η = m + Lz with z standard normal, and the ordinal
variables' responses are a + Bz + e. With the e independent, the log posterior is concave in z. Newton's
method finds its mode for all rows at once, and its curvature there gives the standard errors.
"""

from dataclasses import dataclass

import numpy as np

from pysemrobust.core.arrays import Bools, Floats, Ints, blocks, generalized_inverse, outer
from pysemrobust.errors import EstimationError, InferenceWarning, Note, listed
from pysemrobust.estimation.losses.base import GroupState
from pysemrobust.model.structure import THRESHOLD
from pysemrobust.sample.group import in_group
from pysemrobust.sample.ordinal.normal import FAR, log_density, log_interval
from pysemrobust.sample.patterns import Patterns

#: Less than this share of a variance is rounding.
_ROUNDING = 1e-9
#: The weight that maximum likelihood leaves the prior, so that a search for an infinite score ends.
_FAINT_PRIOR = 1e-10
#: A score whose error variance is so many times its factor's variance is held by that prior alone.
_UNBOUNDED = 1e6
_STEPS, _HALVINGS = 100, 30


@dataclass(frozen=True, eq=False)
class _Given:
    """The factors and the ordinal responses, given some of the continuous variables."""

    slopes: Floats  # of every variable on those that are given
    root: Floats  # L
    loadings: Floats  # B
    residual: Floats  # the covariance matrix of e


class OrdinalScorer:
    """Scores one group's `factors`. Without a `prior` the scores are those of maximum likelihood."""

    def __init__(self, point: GroupState, factors: Ints, *, prior: bool) -> None:
        model = point.shape.model
        assert model.ordinal is not None
        self.point, self.factors, self.prior = point, factors, prior
        self.mean, self.cov = point.implied.all_mean, point.implied.all_cov
        counts = model.ordinal.thresholds
        self.ordinal, self.responses = np.flatnonzero(counts), len(counts)
        self.continuous = np.setdiff1d(np.arange(model.observed), self.ordinal)
        cuts = np.full((len(counts), counts.max() + 2), np.inf)
        cuts[:, 0], cells = -np.inf, model.cells.kind == THRESHOLD
        cuts[model.cells.row[cells], model.cells.column[cells] + 1] = point.values[cells]
        self.cuts = cuts[self.ordinal]
        if (disordered := np.asarray((self.cuts[:, 1:] < self.cuts[:, :-1]).any(axis=1))).any():
            raise self._refusal(f"the thresholds of {self._named(disordered)} are out of order")

    def _named(self, chosen: Bools) -> str:
        return listed([self.point.shape.model.names[j] for j in self.ordinal[chosen]])

    def _refusal(self, reason: str) -> EstimationError:
        return EstimationError(
            f"This fit gives no factor scores{in_group(self.point.target.label)}: {reason}."
        )

    def _given(self, known: Ints) -> _Given:
        slopes = self.cov[:, known] @ generalized_inverse(self.cov[np.ix_(known, known)])[0]
        left = self.cov - slopes @ self.cov[known]
        variances = np.abs(self.cov.diagonal()[self.factors])
        unit = np.sqrt(np.where(variances > 0, variances, 1.0))
        values, vectors = np.linalg.eigh(left[np.ix_(self.factors, self.factors)] / outer(unit, unit))
        if values[0] < -_ROUNDING:
            raise self._refusal(
                "the solution is improper, with a negative variance or an impossible correlation"
            )
        vectors, sd = vectors[:, values > _ROUNDING], np.sqrt(values[values > _ROUNDING])
        loadings = left[np.ix_(self.ordinal, self.factors)] / unit @ vectors / sd
        residual = left[np.ix_(self.ordinal, self.ordinal)] - loadings @ loadings.T
        if (exact := residual.diagonal() <= _ROUNDING * self.cov.diagonal()[self.ordinal]).any():
            raise self._refusal(f"the residual variance of {self._named(exact)} is not positive")
        return _Given(slopes, unit[:, None] * vectors * sd, loadings, residual)

    def notes(self) -> list[Note]:
        residual = self._given(self.continuous).residual
        sd = np.sqrt(residual.diagonal())
        if not (tied := (np.abs(residual) > 1e-6 * outer(sd, sd)).sum(axis=1) > 1).any():
            return []
        text = (
            f"Factor scores take ordinal variables as independent given the factors, and {self._named(tied)} "
            "are not. Their scores are approximate, and the standard errors may be too small."
        )
        return [Note(text, InferenceWarning)]

    def scores(self, rows: Floats) -> tuple[Floats, Floats]:
        """The scores and their error variances, as (factors, cases). Categories are numbered from 0."""
        keys = np.ascontiguousarray(rows.T)
        _, first, back = np.unique(
            keys.view(f"V{keys[0].nbytes}")[:, 0], return_index=True, return_inverse=True
        )
        rows = rows[:, first]
        found = np.full((2, len(self.factors), len(first)), np.nan)
        gaps = Patterns(np.vstack([rows[self.continuous], np.zeros(len(first))]), None)
        for absent, cases in zip(
            gaps.gaps, np.split(gaps.order, np.bincount(gaps.pattern).cumsum()[:-1]), strict=True
        ):
            known = self.continuous[~absent[:-1]]
            for part in blocks(len(cases), len(self.factors) ** 2 + len(self.ordinal)):
                found[:, :, cases[part]] = self._of_pattern(rows[:, cases[part]], known)
        found[:, :, np.isnan(rows).all(axis=0)] = np.nan
        return found[0][:, back], found[1][:, back]

    def _of_pattern(self, rows: Floats, known: Ints) -> tuple[Floats, Floats]:
        given = self._given(known)
        expected = self.mean[:, None] + given.slopes @ (rows[known] - self.mean[known, None])
        codes, sd = rows[self.ordinal].T, np.sqrt(given.residual.diagonal())
        item, rank = np.arange(len(sd)), np.nan_to_num(codes).astype(np.intp)
        lower, upper = (
            np.where(np.isnan(codes), far, (self.cuts[item, edge] - expected[self.ordinal].T) / sd).clip(
                -FAR, FAR
            )
            for edge, far in ((rank, -FAR), (rank + 1, FAR))
        )
        precision, pull = np.eye(given.root.shape[1]), np.zeros((len(codes), given.root.shape[1]))
        if not self.prior:  # Divide by the factors' density given the covariates alone.
            x = known[known >= self.responses]
            before = self._given(x)
            centre = self.mean[self.factors, None] + before.slopes[self.factors] @ (
                rows[x] - self.mean[x, None]
            )
            removed = (1 - _FAINT_PRIOR) * given.root.T @ generalized_inverse(before.root @ before.root.T)[0]
            precision, pull = (
                precision - removed @ given.root,
                (removed @ (expected[self.factors] - centre)).T,
            )
        mode, curvature = _modes(lower, upper, given.loadings / sd[:, None], precision, pull)
        scores = expected[self.factors] + given.root @ mode.T
        variances = ((given.root @ np.linalg.inv(curvature)) * given.root).sum(axis=2).T
        unbounded = variances > _UNBOUNDED * self.cov.diagonal()[self.factors, None] + _ROUNDING
        return np.where(unbounded, np.nan, scores), np.where(unbounded, np.nan, variances)


def _modes(
    lower: Floats, upper: Floats, loadings: Floats, precision: Floats, pull: Floats
) -> tuple[Floats, Floats]:
    """For each case, the z that maximises Σ log P(lower < Bz + e < upper) − z'Qz/2 + pull'z; and the
    negative Hessian there.
    """
    count, size = pull.shape
    squares = outer(loadings, loadings).reshape(len(loadings), size * size)

    def at(z: Floats, cases: Ints) -> tuple[Floats, Floats, Floats]:
        shift = z @ loadings.T
        low, high = lower[cases] - shift, upper[cases] - shift
        logs = log_interval(low, high)
        below, above = np.exp(log_density(low) - logs), np.exp(log_density(high) - logs)
        bend = (below - above) ** 2 + high * above - low * below
        return (
            logs.sum(axis=1) + ((pull[cases] - z @ precision / 2) * z).sum(axis=1),
            (below - above) @ loadings + pull[cases] - z @ precision,
            (bend @ squares).reshape(len(z), size, size) + precision,
        )

    mode, moving = np.zeros((count, size)), np.arange(count)
    value, gradient, curvature = at(mode, moving)
    for _ in range(_STEPS):
        step = np.linalg.solve(curvature[moving], gradient[moving, :, None])[..., 0]
        # A step that gains less than rounding does is that of a score which only the faint prior bounds.
        far = (np.abs(step) > 1e-8).any(axis=1) & ((step * gradient[moving]).sum(axis=1) > 1e-18)
        moving, step = moving[far], step[far]
        if not len(moving):
            break
        trying = moving
        for _ in range(_HALVINGS):
            new = at(mode[trying] + step, trying)
            better = new[0] >= value[trying] - 1e-12 * (1 + np.abs(value[trying]))
            mode[trying[better]] += step[better]
            for kept, own in zip((value, gradient, curvature), new, strict=True):
                kept[trying[better]] = own[better]
            trying, step = trying[~better], step[~better] / 2
            if not len(trying):
                break
    mode[moving] = np.nan
    return mode, curvature
