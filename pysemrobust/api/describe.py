"""A paper's first table: the sample's statistics, before any model."""

from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np
import pandas as pd

from pysemrobust.core.arrays import Floats, Ints
from pysemrobust.core.checks import choice
from pysemrobust.core.threads import blas_threads
from pysemrobust.errors import (
    DataError,
    DataWarning,
    DroppedRowsWarning,
    Note,
    OptionError,
    issue,
    listed,
    notes_of,
)
from pysemrobust.io.missing_codes import suspected_codes
from pysemrobust.io.options import ReadOptions
from pysemrobust.io.source import Source, open_source
from pysemrobust.report.description import Description
from pysemrobust.sample import descriptive
from pysemrobust.sample.group import in_group
from pysemrobust.sample.rows import grouping, raw
from pysemrobust.sample.rows.dataset import Dataset, take_dataset


def describe(
    data: Any,
    variables: str | Sequence[str] | None = None,
    *,
    group: str | None = None,
    sampling_weights: str | None = None,
    ordered: bool | str | Sequence[str] | None = None,
    missing: str = "pairwise",
    **options: Unpack[ReadOptions],
) -> Description:
    """Describe a sample: means, SDs, skewness, kurtosis, correlations, missing patterns and Mardia's tests.

    Args:
        data: A data frame or a data file.
        variables: The columns to describe. By default, all that hold numbers or ordered categories.
        group: A column whose groups are described one by one.
        sampling_weights: A column of weights.
        ordered: The variables whose correlations are polychoric or polyserial: True for all, False for none.
            Ordered categorical columns are so by default.
        missing: "pairwise" takes each statistic from the rows that have its variables, and "listwise" takes
            all from the complete rows.
        **options: How to read a file, as in `read_data`.

    Returns:
        The tables, which print as text and show in a notebook.

    Examples:
        >>> found = psr.describe("examples/holzinger.dta", ["x1", "x2", "x3"])
        >>> found.statistics.loc["x1", ["mean", "sd"]].round(2).tolist()
        [4.94, 1.17]
    """
    listwise = choice("missing", missing, ("pairwise", "listwise")) == "listwise"
    roles = {"group": group, "sampling_weights": sampling_weights}
    for role, column in roles.items():
        if not isinstance(column, str | None):
            raise OptionError(f"{role}= must be the name of one column, not {column!r}.")
    declared = ordered if isinstance(ordered, bool) else () if ordered is None else _names("ordered", ordered)
    given = {role: column for role, column in roles.items() if column is not None}
    rows, skipped = _read(open_source(data, **options), variables, given, declared)
    ordinal = [
        name
        for name in rows.names
        if declared is True or (declared is not False and name in (*declared, *rows.ranked))
    ]
    labels, members, notes = _groups(rows)
    notes += [*rows.notes, *suspected_codes(rows.values.T, rows.names, rows.value_labels, levels=rows.levels)]
    if rows.weighted_by and sampling_weights is None:
        notes.append(
            f"The data were saved with WEIGHT BY {rows.weighted_by}, which only sampling_weights= applies."
        )
    pairs = zip(members, labels, strict=True)
    used = (
        [raw.usable_rows(rows, own, rows.names, rows.names, label) for own, label in pairs]
        if listwise
        else members
    )
    raw.ordinal_categories(rows, used, ordinal)
    weights: Sequence[Floats | None] = [None] * len(used)
    if sampling_weights is not None:
        weights = grouping.normalised_weights(rows, used, sampling_weights, "group")
    with blas_threads(len(rows.names)), np.errstate(all="ignore"):
        tables = [
            _tables(rows, *each, ordinal, notes) for each in zip(members, used, weights, labels, strict=True)
        ]
    statistics, correlations, coverage, patterns, mardia = (
        own[0] if group is None else pd.concat(own, keys=labels, names=["group"])
        for own in zip(*tables, strict=True)
    )
    issue(notes_of(DataWarning, notes))
    return Description(
        statistics,
        correlations,
        coverage,
        patterns,
        mardia,
        tuple(filter(None, labels)),
        {name: text for name, text in rows.variable_labels.items() if name in rows.names and text != name},
        _methods(rows, ordinal, skipped, listwise),
        tuple(map(str, dict.fromkeys(notes))),
    )


def _names(option: str, value: object) -> tuple[str, ...]:
    names = [value] if isinstance(value, str) else value
    if not isinstance(names, Sequence | pd.Index | np.ndarray) or not all(isinstance(n, str) for n in names):
        raise OptionError(f"{option}= must be a column's name or a list of them, not {value!r}.")
    return tuple(dict.fromkeys(map(str, names)))


def _read(
    source: Source, variables: object, roles: dict[str, str], ordered: bool | tuple[str, ...]
) -> tuple[Dataset, list[str]]:
    """The variables, and the columns that were left out because they hold no numbers."""
    names = [name for name in source.names if name not in roles.values()]
    if variables is not None:
        names = list(_names("variables", variables))
    named = () if isinstance(ordered, bool) else ordered
    if strangers := [name for name in named if name not in names]:
        raise OptionError(f"ordered= names {listed(strangers)}, which is not among the variables.")
    source.mark_identifiers([roles["group"]] if "group" in roles else [])
    frame = source.read([*names, *roles.values()])
    source.refuse_matrix(len(frame))
    skipped = [] if variables is not None else [n for n in names if n not in named and not _numeric(frame[n])]
    names = [name for name in names if name not in skipped]
    if not len(frame) or not names:
        raise DataError(f"There are no {'columns of numbers' if len(frame) else 'rows'} to describe.")
    return take_dataset(frame, names, roles, ordered), skipped


def _numeric(column: "pd.Series[Any]") -> bool:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return bool(column.dtype.ordered)
    return column.infer_objects().dtype.kind in "fiub" and bool(column.notna().any())


def _groups(data: Dataset) -> tuple[list[str], list[Ints], list[str]]:
    if (key := data.keys.get("group")) is None:
        return [""], [np.arange(len(data.index))], []
    order, notes = grouping.choose_groups(key, None, (), waves=False)
    if lost := int((key.codes < 0).sum()):
        note = f"{lost} of {len(key.codes)} rows have no value of {key.name!r} and were dropped."
        notes.append(Note(note, DroppedRowsWarning))
    return grouping.group_labels(key, order), grouping.split_rows(key, order), notes


def _tables(
    data: Dataset,
    members: Ints,
    used: Ints,
    weights: Floats | None,
    label: str,
    ordinal: list[str],
    notes: list[str],
) -> tuple[pd.DataFrame, ...]:
    """One group's. The missing values are those of all its `members`, whichever rows are `used`."""
    names, rows = list(data.names), data.values[:, used]
    statistics = descriptive.univariate(rows, weights, names)
    statistics["missing"] = np.isnan(data.values[:, members]).sum(axis=1)
    cor, doubts = descriptive.latent_correlation(rows, weights, np.isin(names, ordinal), names)
    notes += [f"{doubt.removesuffix('.')}{in_group(label)}." for doubt in doubts]
    patterns = descriptive.missing_patterns(data.values[:, members], names)
    correlations = pd.DataFrame(cor, index=statistics.index, columns=names)
    return (
        statistics,
        correlations,
        descriptive.coverage_of(patterns),
        patterns,
        descriptive.mardia(rows, weights),
    )


def _methods(
    data: Dataset, ordinal: Sequence[str], skipped: Sequence[str], listwise: bool
) -> tuple[str, ...]:
    methods = [
        "Kurt is the excess over a normal variable's 3. Mardia's measures are NA where the complete rows are "
        "too few or collinear."
    ]
    if data.incomplete and listwise:
        methods.append("The statistics are of the complete rows.")
    elif data.incomplete:
        methods.append("Each statistic is of the rows that have its variables.")
    if ordinal:
        methods.append(f"Correlations with {listed(ordinal)} are polychoric or polyserial.")
    if data.levels:
        methods.append(f"The categories of {listed(list(data.levels))} count as 1, 2, ...")
    if data.weights is not None:
        methods.append(
            f"The statistics are weighted by {data.weights_name}, and the counts are not. Mardia's tests "
            "do not hold with weights."
        )
    if skipped:
        methods.append(f"Left out, since they hold no numbers: {listed(skipped)}.")
    return tuple(methods)
