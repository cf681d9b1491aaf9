"""The sample of a two-level model: its clusters, and whether the variables suit their levels."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from lavaan_syntax import Model, ParameterTable, Variables
from pysemrobust.core.arrays import Floats, Ints, run_starts
from pysemrobust.core.limits import require_matrix
from pysemrobust.errors import DataError, ModelError, ModelWarning, Note, listed
from pysemrobust.model.levels import side_by_side
from pysemrobust.options.checks import FitOptions
from pysemrobust.options.levels import two_level_plan
from pysemrobust.options.plan import Plan
from pysemrobust.problem.assembly import fixed_covariates, positions_of
from pysemrobust.problem.survey import build_design
from pysemrobust.problem.tables import covariate_positions
from pysemrobust.sample.design import Clustered, Independent
from pysemrobust.sample.group import Group, GroupMoments, in_group
from pysemrobust.sample.levels.clusters import Clusters
from pysemrobust.sample.levels.complete import CompleteClusters
from pysemrobust.sample.levels.incomplete import IncompleteClusters
from pysemrobust.sample.levels.layout import Levels, at_level
from pysemrobust.sample.moments.levels import TwoLevelMoments
from pysemrobust.sample.moments.ordinal_levels import OrdinalLevelMoments
from pysemrobust.sample.observed import SampleMoments
from pysemrobust.sample.rows import grouping, raw
from pysemrobust.sample.rows.dataset import Dataset

#: Values of one cluster that differ by less than this share of the variable's range differ by rounding.
_SAME = 1e-9
#: Cluster means that vary by less than this share of the rows' range were centred, and then rounded.
_CENTRED = 1e-4
#: A mean of less than this many standard deviations moves no other mean noticeably.
_OFF_CENTRE = 0.02
#: The matrices over all the moments that a fit holds at once.
_MATRICES = 12


def plan_for_levels(model: Model, data: Dataset, options: FitOptions, ordinal: Sequence[str]) -> Plan:
    """The plan, unless a two-level model cannot be fitted to these data."""
    plan = two_level_plan(options, listed(ordinal, 3) if ordinal else None)
    if type(data) is not Dataset:
        raise DataError("The file is too large for memory, and a two-level model needs all its rows at once.")
    if (name := data.keys["cluster"].name) in model.observed:
        raise ModelError(f"{name!r} is the cluster column, so it cannot be a variable of the model too.")
    return plan


def row_roles(table: ParameterTable) -> list[Variables]:
    """Each group's variables. As in lavaan, a covariate of either level is one that a row must have."""
    roles = []
    for group in range(1, table.groups + 1):
        given = [
            name for level in range(table.levels) for name in table.variables(group, level + 1).exogenous
        ]
        roles.append(table.variables(group)._replace(exogenous=tuple(dict.fromkeys(given))))
    return roles


def two_level_sample(
    data: Dataset,
    rows: Sequence[Ints],
    dropped: Sequence[int],
    labels: Sequence[str],
    table: ParameterTable,
    plan: Plan,
    categories: Mapping[str, Floats],
) -> SampleMoments:
    """Each group's moments, under a design whose cases are the clusters."""
    design, rows = build_design(data, rows, labels, plan)
    assert isinstance(design, Clustered)
    _require_nested(data, np.concatenate(rows))
    weights: Sequence[Floats] = [np.ones(len(own)) for own in rows]
    if plan.sampling_weights is not None:
        how = "group" if plan.weights_by_group else "total"
        weights = grouping.normalised_weights(data, rows, plan.sampling_weights, how)
    flat = side_by_side(table)
    groups: list[GroupMoments] = []
    starts = [run_starts(units) for units in design.units]
    for g, (own, fixed) in enumerate(zip(rows, fixed_covariates(flat), strict=True)):
        levels = Levels(*(table.variables(g + 1, level).observed for level in (1, 2)))
        names, space = levels.names, levels.space
        require_matrix(space.size, space.size, "A two-level model", "Use fewer variables.", _MATRICES)
        covariates, held = covariate_positions(names, flat.variables(g + 1)), positions_of(fixed, names)
        group = Group(labels[g], names, covariates, held, space, False, own, dropped[g])
        kept = categories or (table.variables(g + 1).exogenous if fixed else ())
        scaled = [plan.std_ov and name not in kept for name in levels.columns]
        values = data.take(own, levels.columns, standardise=scaled)[:, :]
        if categories:
            _require_ordinal_roles(levels, fixed)
            values = raw.coded(values, levels.columns, categories, data, labels[g])
        _require_levels(levels, values, starts[g], data, group)
        clusters = gathered(levels, values, starts[g], weights[g][starts[g]])
        _require_enough(clusters, labels[g])
        if categories:
            cuts = {name: len(found) - 1 for name, found in categories.items()}
            observed = plan.information == "observed"
            groups.append(
                OrdinalLevelMoments.of(
                    group, clusters, values, cuts, weighted=plan.weighted, observed=observed
                )
            )
        else:
            information = plan.information if plan.weight == "ml" else "expected"
            moments = TwoLevelMoments.of(group, clusters, information, weighted=plan.weighted)
            groups.append(replace(moments, notes=(*moments.notes, *_misplaced_means(moments))))
    if design.strata_count is None:
        return SampleMoments(tuple(groups), Independent([len(own) for own in starts]))
    units = tuple(own[first] for own, first in zip(design.units, starts, strict=True))
    return SampleMoments(tuple(groups), replace(design, units=units))


def gathered(levels: Levels, values: Floats, starts: Ints, weights: Floats) -> Clusters:
    """The clusters of some rows (columns, rows), which start at `starts`."""
    sizes, first = np.diff(starts, append=values.shape[1]), len(levels.within)
    means, deviations = np.empty((len(values), len(starts))), np.empty((first, values.shape[1]))
    for j, own in enumerate(values):
        with np.errstate(invalid="ignore"):
            means[j] = np.add.reduceat(np.nan_to_num(own), starts) / np.add.reduceat(
                1.0 - np.isnan(own), starts
            )
        if j < first:
            deviations[j] = own - np.repeat(means[j], sizes)
    kind = IncompleteClusters if np.isnan(deviations).any() or np.isnan(means).any() else CompleteClusters
    return kind(levels, sizes, means, deviations, weights)


def _misplaced_means(moments: TwoLevelMoments) -> list[Note]:
    """A fixed covariate of level 2 has its whole mean there, and so none to take from paths at level 1."""
    levels, lower = moments.levels, moments.levels.parts[0]
    given = [int(levels.column[j]) for j in moments.fixed if j >= lower.stop]
    explained = [levels.within[j] for j in given if j < lower.stop and j not in moments.fixed]
    off_centre = np.abs(moments.mean[lower]) > _OFF_CENTRE * np.sqrt(moments.cov.diagonal()[lower])
    if not explained or not off_centre.any():
        return []
    text = (
        f"{listed(explained)} is a fixed covariate at level 2 but not at level 1{in_group(moments.label)}. "
        "As in lavaan, its level-2 mean is held at the sample's, which distorts the estimates if a variable "
        f"whose mean is not zero, such as {levels.within[int(off_centre.argmax())]}, predicts it at level 1. "
        "Use fixed_x=False."
    )
    return [Note(text, ModelWarning)]


def _require_ordinal_roles(levels: Levels, fixed: set[str]) -> None:
    """Beside ordinal items, level 2 alone has only covariates, and a fixed covariate has one level."""
    for name in levels.between:
        given = at_level(name, 2) in fixed
        if name not in levels.within and not given:
            mend = "Use it as a covariate there, with fixed_x=True, or set ordered=False."
            raise ModelError(f"With ordinal items, {name!r} cannot be a response of level 2 alone. {mend}")
        if name in levels.within and (given or name in fixed):
            raise ModelError(
                f"With ordinal items a fixed covariate belongs to one level, and {name!r} is at both. Use "
                "its cluster means at level 2 and the deviations from them at level 1, or set fixed_x=False."
            )


def _require_nested(data: Dataset, rows: Ints) -> None:
    """A cluster has one group, one stratum and one weight."""
    key = data.keys["cluster"]
    owner = key.codes[rows]
    columns: list[tuple[str, Ints | Floats, str]] = [
        (
            other.name,
            other.codes,
            f"A cluster lies in one {kind}: if these are different clusters, number them apart.",
        )
        for role, kind in (("group", "group"), ("strata", "stratum"))
        if (other := data.keys.get(role)) is not None
    ]
    if data.weights is not None:
        mend = "A two-level model takes weights of clusters only, the same in all of a cluster's rows."
        columns.append((data.weights_name, np.nan_to_num(data.weights), mend))
    for name, column, mend in columns:
        values = column[rows]
        home = np.empty(len(key.values), dtype=values.dtype)
        home[owner] = values
        if (moved := home[owner] != values).any():
            label = key.label(int(owner[moved.argmax()]))
            raise DataError(f"Cluster {label!r} of {key.name!r} has more than one value of {name!r}. {mend}")


def _require_levels(levels: Levels, values: Floats, starts: Ints, data: Dataset, group: Group) -> None:
    """Each variable varies at the levels where the model has it, and one of level 2 alone nowhere else."""
    key, where = data.keys["cluster"], in_group(group.label)
    if len(starts) == values.shape[1]:
        raise DataError(
            f"Every cluster of {key.name!r}{where} has one row, so the levels cannot be told apart. "
            "Name the column of the clusters, not that of the cases, in cluster=."
        )
    for name, own in zip(levels.columns, values, strict=True):
        highest, lowest = np.fmax.reduceat(own, starts), np.fmin.reduceat(own, starts)
        whole = np.fmax.reduce(highest) - np.fmin.reduce(lowest)
        if not whole > 0:
            raise DataError(f"{name!r} has no variance{where}. Drop it from the model.")
        varies = highest - lowest > _SAME * whole
        if name in levels.within and not varies.any():
            raise DataError(
                f"{name!r} never varies within a cluster of {key.name!r}{where}, so it has no part at "
                "level 1. Keep it in the block of level 2 only."
            )
        if name not in levels.within and varies.any():
            label = key.label(int(key.codes[group.positions[starts[varies.argmax()]]]))
            raise DataError(
                f"{name!r} is only at level 2 of the model, but varies within cluster {label!r} of "
                f"{key.name!r}. Correct the data, use its cluster means, or add '{name} ~~ {name}' "
                "to level 1."
            )


def _require_enough(clusters: Clusters, label: str) -> None:
    levels, live, where = clusters.levels, clusters.weights > 0, in_group(label)
    count, rows = int(live.sum()), int(clusters.sizes[live].sum())
    if count <= len(levels.between):
        raise DataError(
            f"There are only {count} clusters{where}, and the {len(levels.between)} variables of level 2 "
            f"need at least {len(levels.between) + 1}. Use fewer there, or fit one level with cluster=."
        )
    if rows - count < levels.split.sum():
        raise DataError(
            f"{rows} rows in {count} clusters{where} are too few to split {levels.split.sum()} variables "
            "between the levels. Use fewer, or fit one level with cluster=."
        )
    for j in np.flatnonzero(levels.split).tolist():
        means, largest = clusters.means[j], np.fmax.reduce(np.abs(clusters.deviations[j]))
        if np.fmax.reduce(means) - np.fmin.reduce(means) < _CENTRED * largest:
            raise DataError(
                f"{levels.within[j]!r} has the same mean in every cluster{where}, as if centred there, so it "
                "has no part at level 2. Keep it in the block of level 1 only."
            )
