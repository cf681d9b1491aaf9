"""Samples that are given as moments, not as rows."""

import os
import re
from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass
from numbers import Real
from typing import Any, cast

import numpy as np
import pandas as pd

from pysemrobust.core.arrays import Floats, Ints, outer, unit_scale
from pysemrobust.errors import DataError, OptionError, suggest
from pysemrobust.io.matrix import Moments, read_moments
from pysemrobust.io.options import ReadOptions
from pysemrobust.options.checks import FitOptions
from pysemrobust.sample.group import Group, check_moments, in_group
from pysemrobust.sample.moments.given import GivenMoments
from pysemrobust.sample.rows.dataset import value_text
from pysemrobust.sample.space import Space


@dataclass(frozen=True, eq=False)
class Given:
    """One group's moments, as the user gave them."""

    label: str
    cov: pd.DataFrame
    mean: Any
    size: int
    nacov: Any
    wls_v: Any

    @property
    def names(self) -> list[str]:
        return [str(name) for name in self.cov.columns]


def given_groups(options: FitOptions, reading: ReadOptions, blocks: Sequence[str] = ()) -> list[Given]:
    """Each group's `sample_cov`, `sample_mean`, `sample_nobs`, `nacov` and `wls_v`.

    Groups that have names are picked by `group_label`, and put in the order of the model's `blocks`.
    """
    cov = options["sample_cov"]
    many = isinstance(cov, Mapping | list | tuple)
    matrices = list(cov.values()) if isinstance(cov, Mapping) else list(cov) if many else [cov]
    count = len(matrices)
    if not count:
        raise OptionError("sample_cov= is empty. Give one matrix for each group.")
    if reading and not any(isinstance(matrix, str | os.PathLike) for matrix in matrices):
        raise OptionError(f"{next(iter(reading))}= applies to a file, and sample_cov= is not one.")
    default = list(cov) if isinstance(cov, Mapping) else [f"Group {g + 1}" for g in range(count)]
    labels = [value_text(label) for label in default] if count > 1 else [""]
    wanted = [value_text(label) for label in options.get("group_label") or ()]
    if wanted and not (isinstance(cov, Mapping) and set(wanted) <= set(labels)):
        if isinstance(cov, Mapping) and set(wanted) & set(labels):
            raise OptionError(f"group_label= must name groups of sample_cov=, which has {', '.join(labels)}.")
        labels = wanted
    if len(set(labels)) != count or len(labels) != count:
        raise OptionError(f"group_label= must have {count} different labels, one for each sample_cov=.")

    def each(name: str) -> list[Any]:
        value = options.get(name)
        if value is None or not many:
            return [value] * count
        if isinstance(value, Mapping) or (
            isinstance(value, pd.Series) and not isinstance(value.index, pd.RangeIndex)
        ):
            named = {value_text(key): item for key, item in value.items()}
            if set(named) != set(labels):
                raise OptionError(f"{name}= must be a list, or have the groups' names: {', '.join(labels)}.")
            return [named[label] for label in labels]
        if not isinstance(value, list | tuple | np.ndarray | pd.Series) or len(value) != count:
            raise OptionError(f"{name}= must be a list with one element for each of the {count} groups.")
        return list(value)

    columns = zip(labels, matrices, *map(each, ("sample_mean", "sample_nobs", "nacov", "wls_v")), strict=True)
    groups = [_given(label, _read(matrix, reading), *rest) for label, matrix, *rest in columns]
    for option, name in (("sample_mean", "mean"), ("nacov", "nacov"), ("wls_v", "wls_v")):
        found = {getattr(group, name) is not None for group in groups}
        if len(found) > 1 or (option in options and found == {False}):
            raise DataError(f"Some groups have no {option}=. Give it for all of them, or leave it out.")
    order = wanted or (blocks if sorted(blocks) == sorted(labels) else labels)
    return [groups[labels.index(label)] for label in dict.fromkeys(order)]


def as_options(groups: Sequence[Given]) -> FitOptions:
    """Copies of the groups' moments as options, which no later change to a file or a frame can reach."""
    found: dict[str, Any] = {}
    attributes = {
        "sample_cov": "cov",
        "sample_mean": "mean",
        "sample_nobs": "size",
        "nacov": "nacov",
        "wls_v": "wls_v",
    }
    for option, attribute in attributes.items():
        values = [deepcopy(getattr(group, attribute)) for group in groups]
        if values[0] is not None:
            found[option] = values if groups[0].label else values[0]
    if groups[0].label:
        found["group_label"] = tuple(group.label for group in groups)
    return cast(FitOptions, found)


def _read(matrix: object, reading: ReadOptions) -> Moments:
    if isinstance(matrix, str | os.PathLike):
        return read_moments(matrix, **reading)
    if isinstance(matrix, Moments):
        return matrix
    if not isinstance(matrix, pd.DataFrame):
        raise DataError(
            "sample_cov= needs the variables' names: give a file, or "
            "pandas.DataFrame(matrix, index=names, columns=names)."
        )
    return Moments(matrix)


def _given(label: str, moments: Moments, *others: Any) -> Given:
    mean, size, nacov, wls_v = others
    size = moments.nobs if size is None else size
    if size is None:
        raise OptionError("sample_cov= needs sample_nobs=, the number of cases.")
    if isinstance(size, list | tuple) and len(size) == 1:
        size = size[0]
    if not isinstance(size, Real) or not float(size).is_integer() or not 2 <= float(size) < 1e15:
        raise OptionError(f"sample_nobs= must be the number of cases, 2 or more, not {size!r}.")
    cov = moments.cov
    if cov.shape[0] != cov.shape[1] or not cov.columns.is_unique:
        raise DataError(f"sample_cov={in_group(label)} must be square, with each variable once.")
    if set(cov.index) == set(cov.columns):
        cov = cov.loc[cov.columns]
    elif not isinstance(cov.index, pd.RangeIndex):
        raise DataError(f"The rows and the columns of sample_cov={in_group(label)} have different names.")
    return Given(label, cov, moments.mean if mean is None else mean, int(float(size)), nacov, wls_v)


def given_sample(
    given: Given, group: Group, *, rescale: bool, standardise: bool, ridge: float = 0.0
) -> GivenMoments:
    """The moments of a group's variables. With `rescale`, the divisor N − 1 becomes N."""
    names, means = group.names, group.space.means
    known, where = given.names, in_group(given.label)
    for name in names:
        if name not in known:
            raise DataError(f"There is no variable {name!r} in sample_cov={where}.{suggest(name, known)}")
    if given.size <= len(names):
        raise DataError(
            f"sample_nobs={where} is {given.size}, and {len(names)} variables need more cases than that."
        )
    place = np.array([known.index(name) for name in names])
    cov = _symmetric(_numbers(given.cov.iloc[place, place], f"sample_cov={where}"), f"sample_cov={where}")
    mean = _means(given, names, place) if means else np.zeros(len(names))
    raised = ridge * np.eye(len(names))
    check_moments(names, mean, cov + raised, given.label)
    if standardise:
        mean, cov = 0 * mean, cov * outer(unit_scale(cov), unit_scale(cov))
    if rescale:
        cov = cov * ((given.size - 1) / given.size)
    gamma, weight = (
        None if matrix is None else _over_moments(matrix, f"{option}={where}", place, known, means)
        for option, matrix in (("nacov", given.nacov), ("wls_v", given.wls_v))
    )
    return GivenMoments(
        **group.described(),
        count=given.size,
        size=given.size,
        mean=mean,
        cov=cov + raised,
        rows=np.empty((len(names), 0)),
        gamma=gamma,
        weight=weight,
    )


def _numbers(values: object, what: str) -> Floats:
    try:
        numbers = np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise DataError(f"{what} must hold numbers only.") from None
    if not np.isfinite(numbers).all():
        raise DataError(f"{what} has missing or infinite values.")
    return numbers


def _symmetric(matrix: Floats, what: str) -> Floats:
    scale = unit_scale(matrix)
    if np.abs((matrix - matrix.T) * outer(scale, scale)).max() > 1e-6:
        raise DataError(f"{what} is not symmetric. Give the whole matrix, not one triangle.")
    return (matrix + matrix.T) / 2


def _means(given: Given, names: Sequence[str], place: Ints) -> Floats:
    what, mean = f"sample_mean={in_group(given.label)}", given.mean
    if mean is None:
        raise OptionError("The model has a mean structure, so it needs sample_mean= beside sample_cov=.")
    if isinstance(mean, Mapping) or (
        isinstance(mean, pd.Series) and not isinstance(mean.index, pd.RangeIndex)
    ):
        named = {str(name): value for name, value in mean.items()}
        for name in names:
            if name not in named:
                raise DataError(f"There is no variable {name!r} in {what}.{suggest(name, named)}")
        return _numbers([named[name] for name in names], what)
    numbers = _numbers(mean, what)
    if numbers.shape != (len(given.cov),):
        raise DataError(f"{what} must have one value for each of the {len(given.cov)} variables.")
    return numbers[place]


def _by_labels(frame: pd.DataFrame, what: str, names: Sequence[str], space: Space) -> Floats:
    """The block for these variables of a matrix that is labelled as `Fit.gamma` and lavaan label it."""
    if len(frame) != len(frame.columns) or not (
        isinstance(frame.index, pd.RangeIndex) or frame.index.equals(frame.columns)
    ):
        raise DataError(f"{what} must be square, with the same labels on its rows and columns.")
    found = {
        frozenset(re.sub(r"\s|\.g\d+$", "", str(label)).split("~~")): j
        for j, label in enumerate(frame.columns)
    }
    chosen = []
    for row, column in zip(*(index.tolist() for index in space.index), strict=True):
        parts = [f"{names[row]}~1"] if column == len(names) else [names[column], names[row]]
        if frozenset(parts) not in found or len(found) < len(frame):
            raise DataError(f"{what} must have the label {'~~'.join(parts)!r}, and each label only once.")
        chosen.append(found[frozenset(parts)])
    return _numbers(frame.iloc[chosen, chosen], what)


def _over_moments(values: object, what: str, place: Ints, known: Sequence[str], means: bool) -> Floats:
    """A matrix over the moments of sample_cov's variables, in its order, as one over the model's."""
    own = Space(len(place), means)
    if isinstance(values, pd.DataFrame) and any("~" in str(name) for name in values.columns):
        values = _by_labels(values, what, [known[j] for j in sorted(place.tolist())], own)
    matrix = _numbers(values, what)
    layouts = [(Space(len(known), means), place), (own, place.argsort().argsort())]
    if not means:
        layouts += [(Space(space.variables, True), order) for space, order in layouts if "nacov" in what]
    for space, order in layouts if "nacov" in what else layouts[1:]:
        if matrix.shape == (space.size, space.size):
            numbered = space.unvector(np.arange(space.size, dtype=float)).astype(np.intp)
            order = np.append(order, space.variables)
            chosen = numbered[order[own.index[0]], order[own.index[1]]]
            matrix = _symmetric(matrix[np.ix_(chosen, chosen)], what)
            scale = unit_scale(matrix)
            if np.linalg.eigvalsh(matrix * outer(scale, scale))[0] < -1e-6:
                raise DataError(f"{what} is not positive semi-definite.")
            return matrix
    raise DataError(
        f"{what} must be {own.size} × {own.size}: {'the means, then ' * means}the covariances by columns "
        "of the lower triangle, with the variables in the order of sample_cov=."
    )
