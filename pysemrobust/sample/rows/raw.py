"""From the rows of the data to each group's moments."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from pysemrobust.core.arrays import Floats, Ints, outer
from pysemrobust.errors import DataError, listed
from pysemrobust.options.plan import Plan
from pysemrobust.sample.contributions import Rows
from pysemrobust.sample.ordinal import latent_moments
from pysemrobust.sample.patterns import Patterns
from pysemrobust.sample.rows.dataset import Dataset, value_text
from pysemrobust.sample.sample import GroupSample, check_moments, in_group, row_moments


def usable_rows(data: Dataset, rows: Ints, names: Sequence[str], required: Sequence[str], label: str) -> Ints:
    """Those of `rows` that have all the `required` variables, and at least one of `names`."""
    if data.incomplete.isdisjoint(names):
        return rows
    lost, blank, absent = (
        np.zeros(len(rows), dtype=bool),
        np.full(len(rows), data.incomplete >= set(names)),
        {},
    )
    for name in (name for name in names if name in data.incomplete):
        gaps = data.absent(name)[rows]
        absent[name] = np.count_nonzero(gaps)
        blank &= gaps
        if name in required:
            lost |= gaps
    lost |= blank
    if empty := [repr(name) for name, count in absent.items() if count == len(rows)]:
        mend = "Give each group its own variables in 'group:' blocks." if label else "Drop it from the model."
        raise DataError(f"{listed(empty)} has no values{in_group(label)}. {mend}")
    if lost.all():
        worst = sorted(absent, key=lambda name: -absent[name])
        raise DataError(
            f"No row{in_group(label)} is complete; most values are missing in {listed(worst, 3)}. "
            "Use missing='fiml' (or 'pairwise' for ordinal data), or drop those variables."
        )
    return rows[~lost]


def ordinal_categories(data: Dataset, rows: Sequence[Ints], names: Sequence[str]) -> dict[str, Floats]:
    """The values that each ordinal variable takes in the rows used."""
    used, found = np.concatenate(rows), {}
    for name in names:
        values = np.unique(data.values[data.names.index(name)][used])
        found[name] = values = values[~np.isnan(values)]
        if len(values) < 2:
            raise DataError(f"{name!r} has only one category. Drop it from the model.")
        if len(values) > 50:
            raise DataError(
                f"{name!r} has {len(values)} values, too many to be ordinal. Leave it out of ordered=."
            )
    return found


def coded(
    rows: Floats, names: Sequence[str], categories: Mapping[str, Floats], data: Dataset, label: str
) -> Floats:
    """The rows with each ordinal variable's categories numbered from 0. Every category must occur."""
    rows = rows.copy()
    for values, name in zip(rows, names, strict=True):
        if name in categories:
            seen = ~np.isnan(values)
            values[seen] = codes = np.searchsorted(categories[name], values[seen])
            if not (counts := np.bincount(codes, minlength=len(categories[name]))).all():
                value = categories[name][counts.argmin()]
                text = data.levels[name][int(value) - 1] if name in data.levels else value_text(value)
                raise DataError(
                    f"Category {text!r} of {name!r} is empty{in_group(label)}. "
                    "Merge it with a neighbouring category in all groups."
                )
    return rows


def empty_group(label: str, names: Sequence[str], covariates: Ints, categories: Ints | None) -> GroupSample:
    """A group's description, for `summarise` to fill in."""
    nothing = np.empty(0)
    return GroupSample(label, tuple(names), covariates, 0, 0.0, nothing, nothing, categories=categories)


def summarise(
    group: GroupSample, rows: Rows, weights: Floats | None, plan: Plan
) -> tuple[GroupSample, list[str]]:
    """The group with the moments of these rows, and notes on them."""
    p, count = rows.shape
    size = float(count if weights is None else weights.sum())
    if count <= p:
        raise DataError(
            f"There {'is only 1 usable row' if count == 1 else f'are only {count} usable rows'}"
            f"{in_group(group.label)}, and {p} variables need at least {p + 1}. "
            + (
                "Merge the group with another, or leave it out of group_label=."
                if group.label
                else "Use fewer."
            )
        )
    group = replace(group, rows=rows, weights=weights, count=count, size=size)
    if group.categories is not None:
        return _ordinal(group, rows[:, :], group.categories, plan.unbiased)
    if plan.fiml:
        return _incomplete(group, rows[:, :])
    mean, cov = row_moments(rows, weights)
    check_moments(group.names, mean, cov, group.label)
    return replace(group, mean=mean, cov=cov * (count / (count - 1)) if plan.unbiased else cov), []


def _incomplete(group: GroupSample, rows: Floats) -> tuple[GroupSample, list[str]]:
    names, where = group.names, in_group(group.label)
    patterns = Patterns(rows, group.weights)
    if not (seen := patterns.coverage.diagonal()).all():
        raise DataError(f"{names[seen.argmin()]!r} has no values{where} in the rows used.")
    check_moments(names, np.nanmean(rows, axis=1), np.diag(np.nanvar(rows, axis=1)), group.label)
    mean, cov, converged = patterns.saturated()
    check_moments(names, mean, cov, group.label)
    notes = []
    if not converged:
        notes.append(
            f"The saturated model{where} did not converge, so the tests and fit measures are unreliable. "
            "Drop the variables with the least coverage."
        )
    pairs = [f"{names[i]} and {names[j]}" for i, j in np.argwhere(np.triu(patterns.coverage == 0))]
    if pairs:
        notes.append(
            f"Never observed together{where}: {listed(pairs, 4)}. The data say nothing of such a "
            "covariance, so it gives no degree of freedom (lavaan counts one)."
        )
    return replace(group, mean=mean, cov=cov, patterns=patterns), notes


def _ordinal(
    group: GroupSample, rows: Floats, categories: Ints, unbiased: bool
) -> tuple[GroupSample, list[str]]:
    p = len(categories)
    given: Floats = np.zeros(0)
    spread: Floats = np.zeros((0, 0))
    if len(rows) > p:
        given, spread = row_moments(rows[p:], group.weights)
        check_moments(group.names[p:], given, spread, group.label)
        spread *= group.count / (group.count - unbiased)
    weights = None if group.weights is None else group.weights / group.weights.mean()
    cases = np.asarray(rows.T, dtype=float)
    try:
        latent = latent_moments(
            cases[:, :p], categories.tolist(), group.names[:p], cases[:, p:] if len(given) else None, weights
        )
    except DataError as error:
        raise DataError(f"In group {group.label!r}: {error}" if group.label else str(error)) from None
    loads = np.vstack([latent.slopes, np.eye(len(given))])
    cov = loads @ spread @ loads.T
    cov[:p, :p] += latent.cov
    notes = [f"In group {group.label!r}: {note}" if group.label else note for note in latent.notes]
    scale = latent.cov.diagonal() ** -0.5
    if np.linalg.eigvalsh(latent.cov * outer(scale, scale))[0] <= 0:
        notes.append(
            f"The latent correlation matrix{in_group(group.label)} is not positive definite. "
            "Merge sparse categories, or drop one of two nearly identical items."
        )
    return replace(group, mean=np.concatenate([latent.mean, given]), cov=cov, latent=latent), notes
