"""The data of a fit, in the forms that lavaan takes: rows, moments, and matrices over the moments."""

from typing import cast

import numpy as np
import pandas as pd

from pysemrobust.bridge.r.values import Array, Column, Factor, Frame, Value
from pysemrobust.core.arrays import Bools, Floats, Ints
from pysemrobust.io.options import ReadOptions
from pysemrobust.io.source import open_source
from pysemrobust.problem import Problem
from pysemrobust.problem.loading import load
from pysemrobust.sample.given import given_groups
from pysemrobust.sample.group import GroupMoments
from pysemrobust.sample.levels.layout import plain_name
from pysemrobust.sample.moments.given import GivenMoments
from pysemrobust.sample.rows.dataset import Dataset, value_text


def dataset(problem: Problem) -> Dataset | None:
    """Every row, read again if the file was fitted in chunks. None for a fit of sample moments."""
    options = problem.options
    if problem.data is not None or "sample_cov" in options:
        return problem.data
    reading = {name: value for name, value in options.items() if name in ReadOptions.__annotations__}
    return load(open_source(problem.path, **cast(ReadOptions, reading)), problem.model.observed, (), options)


def _columns(data: Dataset) -> dict[str, Floats]:
    return dict(zip(data.names, data.take(np.arange(len(data.index)), data.names)[:, :], strict=True))


def group_numbers(problem: Problem, data: Dataset) -> Ints:
    """Each row's group, from 0 in the order fitted, or −1 if it is in none."""
    if (key := data.keys.get("group")) is None:
        return np.where(_in_population(problem, data), 0, -1)
    # The fit chose the groups and their order. Where two values share a label, it added the value.
    places = {group.label: g for g, group in enumerate(problem.sample.groups)}
    numbers = np.full(len(key.values) + 1, -1, dtype=np.intp)
    for code, value in enumerate(key.values):
        label = key.label(code)
        numbers[code] = places.get(f"{label} ({value!r})", places.get(label, -1))
    return np.where(_in_population(problem, data), numbers[key.codes], -1)


def _in_population(problem: Problem, data: Dataset) -> Bools:
    if (name := problem.plan.subpopulation) is None:
        return np.ones(len(data.index), dtype=bool)
    inside: Bools = data.design_numbers[name] == 1
    return inside


def fixed_covariates(problem: Problem, group: GroupMoments) -> Ints:
    return group.covariates if problem.switches["fixed_x"] else group.covariates[:0]


def ordinal_names(problem: Problem) -> tuple[str, ...]:
    return tuple(problem.switches.get("thresholds", ()))


def unobserved_pairs(problem: Problem) -> int:
    """The pairs of variables that no row has together, summed over the groups."""
    if problem.plan.two_level:
        return 0
    return sum(int((group.coverage == 0).sum()) // 2 for group in problem.sample.groups)


def waves(problem: Problem, data: Dataset) -> list[Value]:
    """Each wave's complete rows, with a number for each row's subject."""
    numbers, whole, found = group_numbers(problem, data), _columns(data), list[Value]()
    for g, group in enumerate(problem.sample.groups):
        used = (numbers == g) & ~np.isnan([whole[name] for name in group.names]).any(axis=0)
        values = Frame({name: whole[name][used] for name in group.names})
        found.append({"rows": values, "subjects": Array(data.keys["subject"].codes[used] + 1.0)})
    return found


def rows(problem: Problem, data: Dataset) -> tuple[Frame, Ints]:
    """The data frame, and the position of each of its rows in the data.

    It keeps incomplete rows, so that lavaan decides on them itself; but not one without a weight or a
    cluster, which the fit has dropped for its other gaps and lavaan would refuse.
    """
    groups, group = problem.sample.groups, group_numbers(problem, data)
    usable = _in_population(problem, data)
    if data.weights is not None:
        usable &= np.isfinite(data.weights) & (data.weights >= 0)
    if "cluster" in data.keys:
        usable &= data.keys["cluster"].codes >= 0
    kept, whole = np.flatnonzero(usable), _columns(data)
    columns: dict[str, Column] = {}
    names = [*(plain_name(name) for each in groups for name in each.names), *problem.plan.auxiliary]
    for name in dict.fromkeys(names):
        values, factors = whole[name], name.split(":")
        if name in ordinal_names(problem):
            used = np.concatenate([each.positions for each in groups if each.positions is not None])
            columns[name] = _factor(values[kept], values[used], data.levels.get(name))
        elif len(factors) == 1 or not set(factors) <= set(data.names):
            columns[name] = values[kept]
    if "group" in data.keys:
        labels = [*(each.label for each in groups), None]
        columns[data.keys["group"].name] = [labels[g] for g in group[kept].tolist()]
    if "cluster" in data.keys:
        columns.setdefault(data.keys["cluster"].name, data.keys["cluster"].codes[kept] + 1.0)
    if data.weights is not None:
        columns.setdefault(data.weights_name, data.weights[kept])
    return Frame(columns), kept


def _factor(values: Floats, used: Floats, levels: tuple[str, ...] | None) -> Factor:
    """The categories of the rows used, in their order. Any other occurs only in rows that are dropped."""
    found = np.unique(used[~np.isnan(used)])
    codes = np.where(np.isin(values, found), np.searchsorted(found, values) + 1.0, np.nan)
    labels = tuple(levels[int(value) - 1] if levels else value_text(value) for value in found)
    return Factor(codes, labels if len(set(labels)) == len(labels) else tuple(map(value_text, found)))


def given_moments(problem: Problem) -> dict[str, Value]:
    """The user's sample moments, for the model's variables."""
    groups, options = problem.sample.groups, problem.options
    covariances = [
        given.cov.iloc[place, place].to_numpy(dtype=float)
        for given, group in zip(given_groups(options, {}), groups, strict=True)
        for place in [[given.names.index(name) for name in group.names]]
    ]
    if options.get("std_ov"):  # lavaan standardises rows only
        covariances = [cov / np.sqrt(np.outer(cov.diagonal(), cov.diagonal())) for cov in covariances]
    if problem.plan.correlation:
        covariances = [group.cov for group in groups]
    found = _moments(problem, [group.mean for group in groups], covariances, [g.count for g in groups])
    own = [group for group in groups if isinstance(group, GivenMoments)]
    for name, matrices in (("NACOV", [g.gamma for g in own]), ("WLS.V", [g.weight for g in own])):
        if matrices[0] is not None:
            found[name] = per_group([cast(Floats, matrix) for matrix in matrices])
    return found


def _complete_rows(problem: Problem, data: Dataset) -> list[tuple[Floats, Floats]]:
    """Each group's complete rows as (variables, cases), with their normalised weights."""
    group, whole, found = group_numbers(problem, data), _columns(data), []
    for g, each in enumerate(problem.sample.groups):
        own = np.array([whole[name] for name in each.names])
        used = (group == g) & ~np.isnan(own).any(axis=0)
        own = own[:, used]
        if problem.options.get("std_ov"):
            scaled = np.ones(len(own), dtype=bool)
            scaled[fixed_covariates(problem, each)] = False
            own[scaled] = ((own.T - own.mean(axis=1)) / own.std(axis=1, ddof=1)).T[scaled]
        found.append((own, np.ones(used.sum()) if data.weights is None else data.weights[used]))
    within = problem.plan.weights_by_group
    overall = np.concatenate([weights for _, weights in found]).mean()
    return [(own, weights / (weights.mean() if within else overall)) for own, weights in found]


def sample_moments(problem: Problem, data: Dataset | None) -> tuple[list[Floats], list[Floats], list[float]]:
    """Each group's means, covariances with the fit's divisor, and N; computed afresh if there are rows."""
    groups = problem.sample.groups
    if data is None:
        return [each.mean for each in groups], [each.cov for each in groups], [each.size for each in groups]
    means, covariances, sizes = [], [], []
    for own, weights in _complete_rows(problem, data):
        sizes.append(float(weights.sum()))
        means.append(np.average(own, axis=1, weights=weights))
        cov = np.atleast_2d(np.cov(own, aweights=weights, ddof=0))
        covariances.append(cov / (1 - problem.plan.unbiased / len(weights)))
    return means, covariances, sizes


def stretched_rows(problem: Problem, data: Dataset) -> Frame:
    """Weighted rows, spread about their means so that the divisor N gives what N − 1 would have given.

    Moments will not do here: lavaan rounds their N, and a group's weights need not add up to a whole number.
    """
    frames, labels = [], []
    for group, (own, weights) in zip(problem.sample.groups, _complete_rows(problem, data), strict=True):
        mean = np.average(own, axis=1, weights=weights)
        stretched = mean + (own.T - mean) / np.sqrt(1 - 1 / len(weights))
        frames.append(
            pd.DataFrame(dict(zip(group.names, stretched.T, strict=True)) | {data.weights_name: weights})
        )
        labels += [group.label] * len(weights)
    whole = pd.concat(frames)
    columns: dict[str, Column] = {name: whole[name].to_numpy() for name in whole.columns}
    return Frame(columns | ({data.keys["group"].name: labels} if "group" in data.keys else {}))


def fitted_moments(problem: Problem, data: Dataset | None, *, less: int) -> dict[str, Value]:
    """`sample_moments` as lavaan's arguments, with each N reduced by `less`."""
    means, covariances, sizes = sample_moments(problem, data)
    return _moments(problem, means, covariances, [size - less for size in sizes])


def _moments(
    problem: Problem, means: list[Floats], covariances: list[Floats], sizes: list[float]
) -> dict[str, Value]:
    names = [group.names for group in problem.sample.groups]
    found = {
        "sample.cov": _one_or_list([Array(*pair) for pair in zip(covariances, names, strict=True)]),
        "sample.nobs": _one_or_list(list(sizes)),
    }
    if problem.table.meanstructure:
        found["sample.mean"] = _one_or_list([Array(*pair) for pair in zip(means, names, strict=True)])
    return found


def per_group(matrices: list[Floats]) -> Value:
    return _one_or_list([Array(matrix) for matrix in matrices])


def _one_or_list(values: list[Value]) -> Value:
    return values if len(values) > 1 else values[0]


def normal_gamma(cov: Floats, fixed: Ints, *, means: bool) -> Floats:
    """Γ under normality, given the covariates `fixed`: the means, then the covariances by columns."""
    column, row = np.triu_indices(len(cov))
    explained = cov[:, fixed] @ np.linalg.solve(cov[np.ix_(fixed, fixed)], cov[fixed])
    whole, given = (
        each[np.ix_(row, row)] * each[np.ix_(column, column)]
        + each[np.ix_(row, column)] * each[np.ix_(column, row)]
        for each in (cov, explained)
    )
    split = len(cov) * means
    gamma = np.zeros((split + len(row),) * 2)
    gamma[:split, :split] = (cov - explained)[:split, :split]
    gamma[split:, split:] = whole - given
    return gamma
