"""Each item by itself, then each pair's covariances given those fits, and each cluster's pull on them all.

As in Muthén (1984) and in lavaan, the scores' cross-products stand for the derivatives of the estimating
equations. That holds only if the items' own models do. The `observed` derivatives need no such assumption.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np

from pysemrobust.core.arrays import Floats, Ints, cholesky, invert_regular
from pysemrobust.errors import DataError, listed
from pysemrobust.sample.levels.ordinal.integrals import Integrals
from pysemrobust.sample.levels.ordinal.items import Item
from pysemrobust.sample.levels.ordinal.search import Point, Search
from pysemrobust.sample.ordinal.pairs import BOUND

#: A search starts at no larger a correlation, and at no smaller a variance between clusters.
_WIDEST_START, _LEAST_START = 0.9, 0.01
#: A variance between clusters of so many times that within them is on its way to infinity.
_LARGEST = 400.0
#: Squared scores are too large for an item's model if they exceed the information by so many of their
#: standard errors, and by this factor. The estimate's error is then too small by the same factor.
_EXCESS_ERRORS, _EXCESS = 3.0, 1.3


class Stage(NamedTuple):
    """An item's parameters, or a pair's covariances. `influence` is (those, clusters)."""

    estimates: Floats
    influence: Floats
    settled: bool
    at_bound: tuple[bool, ...]
    understated: bool  # whether the influence is evidently too small


@dataclass(frozen=True, eq=False)
class Stages:
    """`pairs` are by the items' positions, in rising order."""

    items: Sequence[Item]
    observed: bool
    singles: Sequence[Stage]
    pairs: dict[tuple[int, int], Stage]

    @classmethod
    def of(
        cls, items: Sequence[Item], owner: Ints, weights: Floats, observed: bool, like: "Stages | None" = None
    ) -> "Stages":
        """The searches start from what was found for `like`, which is the same under other weights."""
        parts = [_parts(item, owner) for item in items]
        singles, pairs = [], {}
        for j, item in enumerate(items):
            search, start = _single(Integrals([item], owner), weights, parts[j])
            singles.append(_maximum(search, like.singles[j].estimates if like else start, [], observed))
            if singles[j].estimates[-1] == search.upper[-1]:
                raise DataError(f"{item.name!r} hardly ever varies within a cluster. Drop it from the model.")
        for pair in combinations(range(len(items)), 2):
            # By name, so that the nodes do not depend on the order of the model's variables.
            j, k = sorted(pair, key=lambda each: (items[each].cuts > 0, items[each].name))
            earlier = singles[j], singles[k]
            search, start = _pair(
                Integrals([items[j], items[k]], owner), weights, earlier, (parts[j], parts[k])
            )
            pairs[pair] = _maximum(search, like.pairs[pair].estimates if like else start, earlier, observed)
        return cls(items, observed, singles, pairs)

    def doubts(self, where: str) -> Iterator[str]:
        names = [item.name for item in self.items]
        singles = dict(zip(names, self.singles, strict=True))
        pairs = {f"{names[j]} and {names[k]}": stage for (j, k), stage in self.pairs.items()}
        if flat := [name for name, stage in singles.items() if any(stage.at_bound)]:
            yield (
                f"{listed(flat)} has no variance between clusters{where}: they differ no more than chance "
                "would have it. Its covariances at level 2 are taken as zero, and the errors and the test "
                "are unreliable. Keep it in the block of level 1 only."
            )
        if found := [name for name, stage in singles.items() if stage.understated]:
            yield (
                f"The clusters differ more in {listed(found)}{where} than a normal model allows, as with "
                "heavy tails, slopes that vary, or a variable that level 2 lacks. Some standard errors "
                "are then too small, as lavaan's are. Use information='observed'."
            )
        if found := [name for name, stage in pairs.items() if stage.at_bound[0]]:
            yield (
                f"The correlation within clusters of {listed(found, 4)} is at or near ±1{where}, so its "
                "standard error is unreliable. Merge sparse categories, or drop one of the two."
            )
        if found := [name for name, stage in pairs.items() if any(stage.at_bound[1:])]:
            yield (
                f"The correlation between clusters of {listed(found, 4)} is at ±1{where}. That is common "
                "with few or small clusters, or little variance between them. It is held there, so the "
                "errors of level 2 and the test are approximate."
            )
        if found := [name for name, stage in (singles | pairs).items() if not stage.settled]:
            yield (
                f"The integrals of {listed(found, 4)}{where} were still changing at the most nodes, as most "
                "clusters lie wholly in one category. The estimates may be slightly off. Drop the items that "
                "hardly vary within clusters."
            )


class _Parts(NamedTuple):
    """An item's rough residuals: the rows' about their cluster's mean, and those means."""

    rows: Floats
    means: Floats


def _parts(item: Item, owner: Ints) -> _Parts:
    residuals = item.rough[2]
    means = np.bincount(owner, residuals) / np.bincount(owner)
    return _Parts(residuals - means[owner], means)


def _rough(first: _Parts, second: _Parts, sizes: Ints) -> tuple[float, float]:
    """The covariances within and between clusters, by the analysis of variance."""
    within = float(first.rows @ second.rows / (sizes.sum() - len(sizes)))
    return within, float((sizes @ (first.means * second.means) - len(sizes) * within) / sizes.sum())


def _single(integrals: Integrals, weights: Floats, parts: _Parts) -> tuple[Search, Floats]:
    """The search for an item's parameters, and its start."""
    item = integrals.items[0]
    (cuts, slopes, residuals), (within, between) = item.rough, _rough(parts, parts, integrals.sizes)
    between = max(between, _LEAST_START * within)
    if not item.split:
        within = float(residuals.var())
    if not within > 1e-12:
        raise DataError(f"The covariates predict {item.name!r} perfectly. Drop one of them.")
    if item.cuts:
        start = np.concatenate([cuts, slopes, [between / np.sqrt(within)]]) / np.sqrt(within)
    else:
        start = np.concatenate([cuts, slopes, [within, between]])
    lower, upper = np.full(item.size, -np.inf), np.full(item.size, np.inf)
    if item.split:
        lower[-1] = 0.0
        upper[-1] = _LARGEST if item.cuts else np.inf
    return Search(integrals, weights, lower, upper, item.is_proper), start[: item.size]


def _pair(
    integrals: Integrals, weights: Floats, singles: Sequence[Stage], parts: Sequence[_Parts]
) -> tuple[Search, Floats]:
    """The same for a pair's covariances."""
    count = 2 if integrals.split.all() else 1
    variances = [
        (item.within(own.estimates), item.between(own.estimates))
        for item, own in zip(integrals.items, singles, strict=True)
    ]
    scale = np.sqrt(np.prod(variances, axis=0))[:count]
    bound = scale * np.array([BOUND, 1.0])[:count]
    first, second, both = (
        np.array(_rough(parts[j], parts[k], integrals.sizes)) for j, k in ((0, 0), (1, 1), (0, 1))
    )
    correlations = both / np.sqrt(first.clip(min=_LEAST_START) * second.clip(min=_LEAST_START))
    start = scale * correlations.clip(-_WIDEST_START, _WIDEST_START)[:count]
    return Search(integrals, weights, -bound, bound), start


def _maximum(search: Search, start: Floats, earlier: Sequence[Stage], observed: bool) -> Stage:
    """Of the parameters that follow those of some `earlier` stages."""
    start, weights, moving = start.clip(search.lower, search.upper), search.weights, search.moving
    found, settled = search.run(np.concatenate([*(stage.estimates for stage in earlier), start]))
    # A correlation creeps towards ±1 if a cell is empty, and a slope to infinity if it predicts perfectly.
    if (creeping := not search.is_maximum(found)) and not earlier:
        raise _failure(search)
    # At a bound the scores do not sum to zero.
    scores = found.scores - (found.scores @ weights / weights.sum())[:, None]
    own, estimates = scores[moving], found.theta[moving]
    derivatives = (own * weights) @ scores.T
    if observed and (search.lower < search.upper).all():
        curvature = search.curvature(found)
        if cholesky(curvature[:, moving]) is not None:  # as it need not be at a bound
            derivatives = curvature
    if (inverse := invert_regular(derivatives[:, moving])) is None:
        raise _failure(search)
    if earlier:
        own = own - derivatives[:, : moving.start] @ np.vstack([stage.influence for stage in earlier])
    at_bound = (estimates == search.lower) != (estimates == search.upper)
    at_bound[0] |= creeping
    understated = not (observed or earlier or at_bound.any()) and _has_excess(search, found)
    return Stage(estimates, inverse @ own, settled, tuple(at_bound.tolist()), understated)


def _has_excess(search: Search, found: Point) -> bool:
    """White's (1982) comparison of the two kinds of information, on the diagonal."""
    squares, weights = found.scores**2, search.weights
    totals, information = squares @ weights, search.curvature(found).diagonal()
    errors = np.sqrt((squares - totals[:, None] / weights.sum()) ** 2 @ weights**2)
    return bool(((totals - information > _EXCESS_ERRORS * errors) & (totals > _EXCESS * information)).any())


def _failure(search: Search) -> DataError:
    names = " and ".join(repr(item.name) for item in search.integrals.items)
    return DataError(
        f"The two-level model of {names} alone cannot be estimated. There are too few clusters or too sparse "
        "categories, or a variable is predicted perfectly. Merge categories, or drop it."
    )
