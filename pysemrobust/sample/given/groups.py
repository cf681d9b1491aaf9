"""The options that give moments, sorted into groups."""

import os
from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass
from numbers import Real
from typing import Any, cast

import numpy as np
import pandas as pd

from pysemrobust.errors import DataError, OptionError
from pysemrobust.io.matrix import Moments, read_moments
from pysemrobust.io.options import ReadOptions
from pysemrobust.options.checks import FitOptions
from pysemrobust.sample.given.slopes import ATTRIBUTES, with_covariates
from pysemrobust.sample.group import in_group
from pysemrobust.sample.rows.dataset import value_text

#: The options that go beside `sample_cov`, with the fields of `Given` that hold them, in their order.
_BESIDE = {
    "sample_mean": "mean",
    "sample_nobs": "size",
    "nacov": "nacov",
    "wls_v": "wls_v",
    "sample_th": "thresholds",
}


@dataclass(frozen=True, eq=False)
class Given:
    """One group's moments, as the user gave them."""

    label: str
    cov: pd.DataFrame
    mean: Any
    size: int
    nacov: Any
    wls_v: Any
    thresholds: Any

    @property
    def names(self) -> list[str]:
        return [str(name) for name in self.cov.columns]


def given_groups(options: FitOptions, reading: ReadOptions, blocks: Sequence[str] = ()) -> list[Given]:
    """Each group's `sample_cov`, `sample_mean`, `sample_nobs`, `nacov`, `wls_v` and `sample_th`.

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

    columns = zip(labels, matrices, *map(each, _BESIDE), strict=True)
    groups = [_given(label, _read(matrix, reading), *rest) for label, matrix, *rest in columns]
    for option, name in _BESIDE.items():
        found = {getattr(group, name) is not None for group in groups}
        if len(found) > 1 or (option in options and found == {False}):
            raise DataError(f"Some groups have no {option}=. Give it for all of them, or leave it out.")
    order = wanted or (blocks if sorted(blocks) == sorted(labels) else labels)
    return [groups[labels.index(label)] for label in dict.fromkeys(order)]


def as_options(groups: Sequence[Given]) -> FitOptions:
    """Copies of the groups' moments as options, which no later change to a file or a frame can reach."""
    found: dict[str, Any] = {}
    for option, attribute in ({"sample_cov": "cov"} | _BESIDE).items():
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
    mean, size, *rest = others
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
    mean = moments.mean if mean is None else mean
    if not moments.cov.attrs.keys().isdisjoint(ATTRIBUTES):
        if rest[-1] is None:
            raise OptionError("The slopes in sample_cov.attrs are for ordinal moments, and need sample_th=.")
        cov, mean = with_covariates(cov, moments.cov.attrs, mean)
    return Given(label, cov, mean, int(float(size)), *rest)
