"""The rows that a group was fitted to: their values, their gaps and their clusters."""

from typing import Any

import numpy as np
import pandas as pd

from pysemrobust.core.arrays import Floats, Ints
from pysemrobust.errors import OptionError
from pysemrobust.postfit.inspection.view import GroupView
from pysemrobust.sample.descriptive import coverage_of, missing_patterns
from pysemrobust.sample.patterns import Patterns
from pysemrobust.sample.rows.dataset import Dataset


def _dataset(view: GroupView) -> Dataset:
    if (data := view.fitted.problem.data) is None:
        raise OptionError("This needs the rows of the data in memory, not sample_cov= or chunks.")
    return data


def _positions(view: GroupView) -> Ints:
    """Those of the rows used, in the data's order."""
    _dataset(view)
    return np.sort(view.sample.positions)


def case_numbers(view: GroupView) -> Ints:
    return _positions(view) + 1


def values(view: GroupView) -> pd.DataFrame:
    """Under the data's own index, with ordinal variables as the ranks of their categories, from 1."""
    sample, index = view.sample, _dataset(view).index[_positions(view)]
    rows = sample.rows[:, :][:, sample.positions.argsort()]
    if view.model.ordinal is not None:
        rows[np.flatnonzero(view.model.ordinal.thresholds)] += 1
    return pd.DataFrame(rows.T, index=index, columns=list(sample.names))


def empty_cases(view: GroupView) -> Ints:
    """The numbers of the group's rows that have no value at all."""
    data = _dataset(view)
    empty = np.logical_and.reduce([data.absent(name) for name in view.sample.names])
    if (key := data.keys.get("group")) is not None:
        empty &= key.codes == key.codes[view.sample.positions[0]]
    return np.flatnonzero(empty) + 1


def patterns(view: GroupView) -> pd.DataFrame:
    """1 for a value and 0 for a gap, the commonest pattern first. The index has their numbers of rows."""
    sample = view.sample
    if view.fitted.plan.missing == "listwise":
        return missing_patterns(np.zeros((len(sample.names), 1)), sample.names).rename(
            index={1: sample.count}
        )
    return missing_patterns(sample.rows[:, :], sample.names)


def coverage(view: GroupView) -> pd.DataFrame:
    return coverage_of(patterns(view).iloc[:, view.responses])


def cluster_labels(view: GroupView) -> "pd.Series[Any]":
    """Each row's cluster."""
    data, positions = _dataset(view), _positions(view)
    if (key := data.keys.get("cluster")) is None:
        raise OptionError("This needs a fit with cluster=.")
    return pd.Series(key.values[key.codes[positions]], index=data.index[positions], name=key.name)


def cluster_numbers(view: GroupView) -> Ints:
    """Each row's cluster, numbered from 1 as they first appear."""
    return np.asarray(pd.factorize(cluster_labels(view))[0] + 1, dtype=np.intp)


def cluster_sizes(view: GroupView) -> Ints:
    return np.bincount(cluster_numbers(view))[1:]


def average_cluster_size(view: GroupView) -> float:
    sizes = cluster_sizes(view).astype(float)
    return float((sizes.sum() ** 2 - sizes @ sizes) / (sizes.sum() * (len(sizes) - 1)))


def log_likelihoods(view: GroupView) -> "pd.Series[float]":
    """Each row's normal log likelihood, given any fixed covariates, times its weight."""
    if view.fitted.plan.weight != "ml" or view.fitted.plan.ordinal:
        raise OptionError("The cases' log likelihoods need a fit by maximum likelihood.")
    frame, sample, implied = values(view), view.sample, view.point.implied
    deviations = frame.to_numpy().T - (implied.mean if view.model.means else sample.mean)[:, None]
    found = _log_densities(deviations, implied.cov)
    if len(fixed := sample.fixed):
        found -= _log_densities(deviations[fixed], implied.cov[np.ix_(fixed, fixed)])
    if sample.weights is not None:
        found *= sample.weights[sample.positions.argsort()]
    return pd.Series(found, index=frame.index, name="loglik")


def _log_densities(deviations: Floats, cov: Floats) -> Floats:
    found, gaps = np.zeros(deviations.shape[1]), Patterns(deviations, None)
    ends = np.bincount(gaps.pattern).cumsum()[:-1]
    for absent, rows in zip(gaps.gaps, np.split(gaps.order, ends), strict=True):
        own, block = deviations[np.ix_(~absent, rows)], cov[np.ix_(~absent, ~absent)]
        distances = (own * np.linalg.solve(block, own)).sum(axis=0)
        found[rows] = -(distances + np.linalg.slogdet(2 * np.pi * block)[1]) / 2
    return found
