"""Survey files as they are published: subpopulations, finite populations and replicate weights."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from fnmatch import fnmatchcase

import numpy as np
import pandas as pd

from pysemrobust.core.arrays import Bools, Floats, Ints
from pysemrobust.errors import DataError, OptionError, listed, suggest
from pysemrobust.options.checks import FitOptions
from pysemrobust.options.plan import Plan
from pysemrobust.options.resampled import Replication
from pysemrobust.problem.assembly import Problem
from pysemrobust.sample.design import Design, Stratified
from pysemrobust.sample.group import in_group
from pysemrobust.sample.replicated import Replicated
from pysemrobust.sample.rows import grouping
from pysemrobust.sample.rows.dataset import Dataset, Key, row_text

#: Full replicate weights sum to about what the weights do. Beyond this ratio they are something else.
_APART = 1.5


def with_replicates_named(options: FitOptions, columns: Sequence[str]) -> FitOptions:
    """The options with a pattern in `replicate_weights` replaced by the columns that it matches."""
    given = options.get("replicate_weights")
    if given is None:
        return options
    others = [name for name in columns if name != options.get("sampling_weights")]
    names = [name for each in given for name in ([each] if each in columns else _matching(each, others))]
    if options.get("sampling_weights") in names:
        raise OptionError("replicate_weights= names the sampling weights too. Leave them out of it.")
    if len(set(names)) < 2:
        raise OptionError("replicate_weights= must name two or more columns.")
    return options | {"replicate_weights": tuple(dict.fromkeys(names))}


def _matching(pattern: str, columns: Sequence[str]) -> list[str]:
    """By a shell's wildcards, by a range such as w1-w80, or by a regular expression."""
    found = [name for name in columns if fnmatchcase(name, pattern)]
    first, _, last = pattern.partition("-")
    if not found and first in columns and last in columns:
        found = list(columns[columns.index(first) : columns.index(last) + 1])
    if not found and re.search(r"[][\\^$+*?(|]", pattern):
        with suppress(re.error):
            found = [name for name in columns if (match := re.search(pattern, name)) and match[0]]
    if not found:
        raise DataError(
            f"replicate_weights= names {pattern!r}, which matches no column.{suggest(pattern, columns)}"
        )
    return found


def within_subpopulation(data: Dataset, rows: Sequence[Ints], labels: Sequence[str], name: str) -> list[Ints]:
    """Each group's rows in which the column is 1."""
    marks = data.design_numbers[name]
    if (odd := ~np.isin(marks, (0, 1))).any():
        value = "missing" if np.isnan(marks[odd.argmax()]) else f"{marks[odd.argmax()]:g}"
        raise DataError(
            f"subpopulation= needs a column of 1 (in it) and 0 (not), and {name!r} is {value} in "
            f"{row_text(data.index, int(odd.argmax()))}. Recode it."
        )
    inside = [own[marks[own] == 1] for own in rows]
    for own, label in zip(inside, labels, strict=True):
        if not len(own):
            raise DataError(f"No row{in_group(label)} is in the subpopulation {name!r}.")
    return inside


def build_design(
    data: Dataset, rows: Sequence[Ints], labels: Sequence[str], plan: Plan
) -> tuple[Design | None, list[Ints]]:
    """The design of the units, and each group's rows in the order of its units."""
    if "strata" not in data.keys and (plan.fpc or (plan.subpopulation and plan.cluster)):
        # As one stratum, the sample keeps count of the units that have no row in the fit.
        whole = Key("the sample", np.zeros(len(data.index), dtype=np.intp), pd.Index(["all"]), {})
        data = replace(data, keys={**data.keys, "strata": whole})
    design, ordered = grouping.build_design(data, rows, labels, plan.lonely_psu)
    if plan.fpc and isinstance(design, Stratified):
        design = design.finite(_fractions(data, ordered, design, plan.fpc))
    return design, ordered


def _fractions(data: Dataset, rows: Sequence[Ints], design: Stratified, name: str) -> Floats:
    used, strata = np.concatenate(rows), design.strata[np.concatenate(design.units)]
    values, sampled = data.design_numbers[name][used], np.bincount(design.strata)

    def refuse(bad: Bools, fault: str) -> None:
        if bad.any():
            raise DataError(
                f"The fpc column {name!r} {fault} in {row_text(data.index, int(used[bad.argmax()]))}. It "
                "must hold the number of units in the stratum's population, or the share that was sampled."
            )

    refuse(~(values > 0), "is missing or not positive")
    own = np.empty(len(sampled))
    own[strata] = values
    refuse(~np.isclose(own[strata], values, rtol=1e-6), "differs from the rest of its stratum")
    if values.max() <= 1:
        return own
    refuse(values < sampled[strata], "is less than the number of units sampled")
    return sampled / own


def replicated_design(
    data: Dataset, rows: Sequence[Ints], labels: Sequence[str], asked: Replication
) -> Replicated:
    used, ends = np.concatenate(rows), np.cumsum([len(own) for own in rows])[:-1]
    own = np.ones(len(used)) if data.weights is None else data.weights[used]
    weights = np.array([data.design_numbers[name][used] for name in asked.columns])
    _check_replicates(data, used, own, weights, asked.columns)
    ratios = weights / np.where(own > 0, own, np.inf)
    growth = []
    for label, part, whole in zip(labels, np.split(weights, ends, axis=1), np.split(own, ends), strict=True):
        growth.append(part.sum(axis=1) / whole.sum())
        if not growth[-1].all():
            raise DataError(
                f"The replicate {asked.columns[growth[-1].argmin()]!r} has no weight{in_group(label)}."
            )
    sizes = np.linalg.eigvalsh(weights @ weights.T)
    rank = int(np.count_nonzero(sizes > 1e-12 * sizes[-1]))
    if rank < 2:
        raise DataError("The replicate weights are all alike, so they say nothing of the variance.")
    return Replicated(tuple(np.split(ratios, ends, axis=1)), tuple(growth), _scales(asked, data), rank)


def _check_replicates(data: Dataset, used: Ints, own: Floats, weights: Floats, names: Sequence[str]) -> None:
    for name, column in zip(names, weights, strict=True):
        for bad, fault in (
            (~np.isfinite(column), "missing or infinite"),
            (column < 0, "negative"),
            ((column > 0) & (own == 0), "positive, though the sampling weight is zero,"),
        ):
            if bad.any():
                where = row_text(data.index, int(used[bad.argmax()]))
                raise DataError(
                    f"The replicate weight {name!r} is {fault} in {where}. Correct it, or drop the row."
                )
    # Over all the file's rows: within a subpopulation a replicate may well change nothing.
    if constant := [
        repr(name)
        for name in names
        if np.nanmin(data.design_numbers[name]) == np.nanmax(data.design_numbers[name])
    ]:
        raise DataError(
            f"The replicate weight {listed(constant, 4)} is the same in every row, so it is no replicate."
        )
    if not 1 / _APART < (ratio := float(weights.sum(axis=1).mean() / own.sum())) < _APART:
        if data.weights is None:
            raise DataError(
                "replicate_weights= needs sampling_weights=, the column of the full sample's weights."
            )
        raise DataError(
            f"The replicate weights sum to {ratio:.3g} times the sampling weights. They must be full "
            f"weights: if they are multipliers, multiply each by {data.weights_name!r}."
        )


def _scales(asked: Replication, data: Dataset) -> Floats:
    """What multiplies each replicate's squared deviation from the full estimate."""
    count = len(asked.columns)
    if asked.kind == "jkn":
        return np.array(asked.scales or [_jackknife_scale(data, name) for name in asked.columns])
    scale = {
        "jk1": (count - 1) / count,
        "jk2": 1.0,
        "brr": 1 / count,
        "fay": 1 / (count * (1 - asked.rho) ** 2),
        "bootstrap": 1 / (count - 1),
        "successive.difference": 4 / count,
    }
    return np.full(count, scale[asked.kind])


def _jackknife_scale(data: Dataset, name: str) -> float:
    """(n − 1)/n, where the rest of a stratum of n units has been raised by n/(n − 1)."""
    with np.errstate(all="ignore"):
        ratios = data.design_numbers[name] / (1.0 if data.weights is None else data.weights)
    raised = ratios[np.isfinite(ratios) & (ratios > 0) & ~np.isclose(ratios, 1, rtol=1e-5)]
    if not len(raised) or raised.min() < 1 or np.ptp(raised) > 1e-4:
        raise DataError(
            f"The size of the stratum cannot be read off the replicate weight {name!r}, as happens after "
            "calibration. Give the survey's own multipliers in replicate_scales=."
        )
    return float(1 / np.median(raised))


def unit_name(problem: Problem, unit: int) -> str:
    """A unit of the design as the user knows it: by its cluster, its subject or its row."""
    sample, data = problem.sample, problem.data
    for group, units in zip(sample.groups, sample.sampling.units, strict=True):
        if data is not None and len(units) == len(group.case_positions) and unit in units:
            row = int(group.case_positions[np.searchsorted(units, unit)])
            key = data.keys.get("cluster") or data.keys.get("subject")
            return (
                row_text(data.index, row) if key is None else f"{key.name} {key.label(int(key.codes[row]))}"
            )
    return f"unit {unit + 1}"
