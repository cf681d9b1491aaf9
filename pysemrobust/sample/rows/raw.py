"""From the rows of the data to each group's moments."""

from collections.abc import Mapping, Sequence

import numpy as np

from pysemrobust.core.arrays import Floats, Ints
from pysemrobust.errors import DataError, listed
from pysemrobust.options.plan import Plan
from pysemrobust.sample.contributions import Rows
from pysemrobust.sample.group import Group, GroupMoments, in_group
from pysemrobust.sample.moments.complete import CompleteMoments
from pysemrobust.sample.moments.correlations import RowCorrelations
from pysemrobust.sample.moments.incomplete import IncompleteMoments
from pysemrobust.sample.moments.ordinal import OrdinalMoments
from pysemrobust.sample.moments.ridged import RidgedMoments
from pysemrobust.sample.ordinal.tables import ZeroCells
from pysemrobust.sample.rows.dataset import Dataset, value_text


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
                    "Merge it with a neighbouring category in all groups, as allow_empty_cell=True does."
                )
    return rows


def require_rows(group: Group, rows: Rows) -> None:
    p, count = rows.shape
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


def summarise(
    group: Group, rows: Rows, weights: Floats | None, categories: Ints | None, plan: Plan
) -> GroupMoments:
    """The moments of these rows, of the kind that the plan fits. `categories` are those of ordinal data."""
    require_rows(group, rows)
    count = rows.shape[1]
    if categories is not None:
        zeros = ZeroCells(*plan.zero_add, plan.zero_keep_margins)
        return OrdinalMoments.of(group, rows[:, :], weights, count, categories, zeros)
    if plan.fiml:
        return IncompleteMoments.of(group, rows[:, :], weights, plan.information, plan.progress)
    if plan.correlation:
        return RowCorrelations.of(group, rows, weights, count, plan.standardised(group.names))
    if plan.ridge:
        return RidgedMoments.raised(group, rows, weights, count, plan.ridge)
    moments = CompleteMoments.of(group, rows, weights, count)
    return moments.augmented(centred=plan.efficient) if plan.augmented else moments
