"""The moments of the latent responses behind ordinal and continuous columns (Muthén, 1984)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from pysemrobust.errors import DataError
from pysemrobust.sample.ordinal.margins import ALL, Linear, Margin, fit_margin, standardise
from pysemrobust.sample.ordinal.normal import Array, Index
from pysemrobust.sample.ordinal.pairs import BOUND, PEARSON_BOUND, Batch, CaseBatch, case_batches
from pysemrobust.sample.ordinal.tables import USUAL_ZEROS, TableBatch, ZeroCells, table_batches

#: The largest |ρ| from which a search starts.
_WIDEST_START = 0.95


@dataclass(frozen=True, eq=False)
class LatentMoments:
    """One group's estimates, for p columns and k covariates.

    `thresholds` is empty for a continuous column, and `mean` (p,) is 0 for an ordinal one. `slopes` is
    (p, k). `cov` (p, p) is the residual covariance, with 1 on the diagonal for an ordinal column.

    `vector` is in lavaan's order: each column's thresholds, or minus its mean; the slopes, covariate by
    covariate; the continuous columns' variances; the covariances below the diagonal, column by column.
    """

    thresholds: tuple[Array, ...]
    mean: Array
    slopes: Array
    cov: Array
    notes: tuple[str, ...]
    vector: Array
    _margins: Sequence[Margin] = field(repr=False)
    _batches: Sequence[TableBatch | CaseBatch] = field(repr=False)
    _corrections: Array = field(repr=False)

    def contributions(self, rows: slice = ALL) -> Array:
        """Return C (rows, m), each case's influence on `vector`, not multiplied by its weight w.

        Γ = (wC)'(wC) / n. The rows of wC sum to zero, except for a correlation that has a note.
        """
        on_margins = [margin.influence(rows) for margin in self._margins]
        result = np.empty((len(self.vector), len(on_margins[0])))
        if not result.size:
            return result.T
        for margin, places, influence in zip(self._margins, _places(self._margins), on_margins, strict=True):
            result[places] = margin.to_units() @ influence.T
        scale = np.sqrt(np.diag(self.cov))
        continuous = np.array([isinstance(margin, Linear) for margin in self._margins])
        for batch in self._batches:
            if isinstance(batch, TableBatch):
                batch.look_up(rows, result, self._pair_places(batch))
                continue
            influence = batch.influence(rows, on_margins)
            first, second = batch.first, batch.second
            # A covariance is ρσ₁σ₂, so it moves with the variances too.
            for pair in np.flatnonzero(continuous[first] | continuous[second]):
                for column in (first[pair], second[pair]):
                    if continuous[column]:
                        influence[pair] += batch.rho[pair] / 2 * on_margins[column][:, -1]
                influence[pair] *= scale[first[pair]] * scale[second[pair]]
            result[self._pair_places(batch)] = influence
        return result.T

    def squares(self, weights: Array) -> Array | None:
        """Return `weights` times the squared contributions (m,), or None unless every pair has a table."""
        batches = [batch for batch in self._batches if isinstance(batch, TableBatch)]
        if not batches or len(batches) < len(self._batches):
            return None
        items, result = batches[0].items, np.empty(len(self.vector))
        tables = items.tabulate(weights)
        for j, places in enumerate(_places(self._margins)):
            totals = tables.diagonal()[items.offsets[j] : items.offsets[j] + items.sizes[j] + 1]
            result[places] = totals @ items.probits[j].category_influence ** 2
        for batch in batches:
            result[self._pair_places(batch)] = batch.squares(tables)
        return result

    def _pair_places(self, batch: Batch) -> Index:
        p, low, high = (
            len(self.mean),
            np.minimum(batch.first, batch.second),
            np.maximum(batch.first, batch.second),
        )
        return np.asarray(len(self.vector) - (p - low) * (p - low - 1) // 2 + high - low - 1)


def latent_moments(
    y: Array,
    categories: Sequence[int] | Index,
    names: Sequence[str],
    x: Array | None = None,
    weights: Array | None = None,
    zeros: ZeroCells = USUAL_ZEROS,
    like: LatentMoments | None = None,
) -> LatentMoments:
    """Fit each column by ML, then each pair's correlation given those fits.

    `y` is (n, p), with NaN for a missing value, which is left out pair by pair. Column j holds the codes
    0 to `categories[j]` − 1, or is continuous if that is 0. `x` (n, k) holds complete covariates, on which
    every column is regressed. `weights` are sampling weights with a mean of about 1. The searches start
    from what was found for `like`, which is of the same columns under other weights.
    """
    n = len(y)
    weights = np.ones(n) if weights is None else np.asarray(weights, dtype=float)
    cases = standardise(np.empty((n, 0)) if x is None else np.asarray(x, dtype=float), weights)
    columns = np.ascontiguousarray(y.T, dtype=float)
    starts = [margin.parameters for margin in like._margins] if like else [None] * len(columns)
    margins = [
        fit_margin(column, int(size), name, cases, own)
        for column, size, name, own in zip(columns, categories, names, starts, strict=True)
    ]
    rough = _rough_correlations(margins)
    # A rough correlation follows a change of weights closely, and its error hardly changes.
    start = np.clip(rough + like._corrections, -_WIDEST_START, _WIDEST_START) if like else rough
    batches: list[TableBatch | CaseBatch] = [
        *table_batches(margins, start, zeros),
        *case_batches(margins, start),
    ]
    correlation = np.eye(len(margins))
    for batch in batches:
        correlation[batch.first, batch.second] = correlation[batch.second, batch.first] = batch.rho
    _refuse_duplicates(correlation, margins)
    return _assemble(margins, batches, correlation, rough)


def _rough_correlations(margins: Sequence[Margin]) -> Array:
    """Return starting values: the expected residuals' covariances, corrected for coarse categories."""
    root = np.sqrt(margins[0].cases.weights)
    seen = np.array([margin.seen * root for margin in margins])
    overlap = seen @ seen.T
    if not overlap.all():
        first, second = (margins[j].name for j in np.argwhere(overlap == 0)[0])
        raise DataError(f"{first!r} and {second!r} are never observed together. Drop one from the model.")
    residuals = np.array([margin.residuals() * root for margin in margins])
    moments = residuals @ residuals.T / overlap
    return np.asarray(
        np.clip(moments / np.outer(np.diag(moments), np.diag(moments)), -_WIDEST_START, _WIDEST_START)
    )


def _refuse_duplicates(correlation: Array, margins: Sequence[Margin]) -> None:
    for i, j in np.argwhere(np.abs(np.triu(correlation, 1)) >= PEARSON_BOUND):
        if isinstance(margins[i], Linear):
            raise DataError(
                f"{margins[i].name!r} and {margins[j].name!r} are perfectly correlated. Drop one."
            )


def _places(margins: Sequence[Margin]) -> Iterator[Index]:
    """Yield the positions in the vector of each margin's parameters."""
    p, k = len(margins), len(margins[0].cases.scale)
    variances = [int(isinstance(margin, Linear)) for margin in margins]
    levels = [len(margin.parameters) - k - extra for margin, extra in zip(margins, variances, strict=True)]
    level, slope, variance = 0, sum(levels), sum(levels) + p * k
    for own_levels, own_variances in zip(levels, variances, strict=True):
        yield np.array([
            *range(level, level + own_levels),
            *range(slope, slope + p * k, p),
            *range(variance, variance + own_variances),
        ])  # fmt: skip
        level, slope, variance = level + own_levels, slope + 1, variance + own_variances


def _assemble(
    margins: Sequence[Margin], batches: Sequence[TableBatch | CaseBatch], correlation: Array, rough: Array
) -> LatentMoments:
    p, k = len(margins), len(margins[0].cases.scale)
    mean, slopes, scale, thresholds = np.zeros(p), np.empty((p, k)), np.ones(p), []
    univariate = np.empty(sum(len(margin.parameters) for margin in margins))
    for j, (margin, places) in enumerate(zip(margins, _places(margins), strict=True)):
        univariate[places] = estimates = margin.estimates()
        if isinstance(margin, Linear):
            mean[j], slopes[j], scale[j] = -estimates[0], estimates[1:-1], margin.scale
            thresholds.append(np.empty(0))
        else:
            levels, slopes[j] = np.split(estimates, [len(estimates) - k])
            thresholds.append(levels)
    cov = correlation * np.outer(scale, scale)
    vector = np.concatenate([univariate, cov[np.triu_indices(p, 1)]])
    notes = tuple(note for batch in batches for note in _notes(batch))
    return LatentMoments(
        tuple(thresholds), mean, slopes, cov, notes, vector, margins, batches, correlation - rough
    )


def _notes(batch: Batch) -> Iterator[str]:
    def named(pair: np.intp) -> str:
        i, j = sorted((batch.first[pair], batch.second[pair]))
        return f"{batch.margins[i].name!r} and {batch.margins[j].name!r}"

    for pair in np.flatnonzero(np.abs(batch.rho) >= BOUND):
        yield (
            f"The correlation of {named(pair)} is {batch.rho[pair]:.3f}, at the boundary, so its "
            "standard error is unreliable. Merge sparse categories, or drop one of the two."
        )
    if isinstance(batch, TableBatch) and batch.counts.shape[:2] == (2, 2):
        amount = "half a case" if batch.zeros.small == 0.5 else f"{batch.zeros.small:g} of a case"
        done = f"Up to {amount} was moved into it" if batch.zeros.keep_margins else f"It was given {amount}"
        for pair in batch.filled():
            yield f"The 2×2 table of {named(pair)} has an empty cell. {done}."
