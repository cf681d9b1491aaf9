"""The user's numbers, checked, and their matrices over the moments in the model's order."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pysemrobust.core.arrays import Floats, outer, unit_scale
from pysemrobust.errors import DataError

#: A moment's name: the two variables of a covariance in either order, or a label such as "x~1" or "x|t1".
Key = frozenset[str]


def finite_numbers(values: object, what: str) -> Floats:
    try:
        numbers = np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise DataError(f"{what} must hold numbers only.") from None
    if not np.isfinite(numbers).all():
        raise DataError(f"{what} has missing or infinite values.")
    return numbers


def symmetric(matrix: Floats, what: str) -> Floats:
    scale = unit_scale(matrix)
    if np.abs((matrix - matrix.T) * outer(scale, scale)).max() > 1e-6:
        raise DataError(f"{what} is not symmetric. Give the whole matrix, not one triangle.")
    return (matrix + matrix.T) / 2


def continuous_keys(names: Sequence[str], *, means: bool, units: Collection[str] = ()) -> list[Key]:
    """The means, and then the lower triangle by columns, less the variances of the `units`."""
    keys = [Key([f"{name}~1"]) for name in names if means]
    for j, name in enumerate(names):
        keys += [Key([name, other]) for other in names[j:] if other != name or name not in units]
    return keys


def ordinal_keys(
    names: Sequence[str], thresholds: Mapping[str, Floats], covariates: Collection[str]
) -> list[Key]:
    """Each response's thresholds or mean, the slopes, the continuous variances, and then the covariances."""
    labels, given = [], [name for name in names if name in covariates]
    names = [name for name in names if name not in covariates]
    for name in names:
        ranks = range(1, len(thresholds.get(name, ())) + 1)
        labels += [f"{name}|t{rank}" for rank in ranks] or [f"{name}~1"]
    labels += [f"{name}~{covariate}" for covariate in given for name in names]
    labels += [name for name in names if name not in thresholds]
    return [Key([label]) for label in labels] + continuous_keys(names, means=False, units=names)


def labels_of(values: object) -> list[Key]:
    """The keys of a matrix that is labelled as `Fit.gamma` and lavaan label it; none for any other."""
    if not (isinstance(values, pd.DataFrame) and any("~" in str(name) for name in values.columns)):
        return []
    return [Key(re.sub(r"\s|\.g\d+$", "", str(label)).split("~~")) for label in values.columns]


def over_moments(
    values: Any, what: str, wanted: Sequence[Key], layouts: Sequence[Sequence[Key]], order: str
) -> Floats:
    """The block for the `wanted` moments.

    A matrix without labels has the first of the `layouts` that is of its size; `order` puts them in words.
    """
    if keys := labels_of(values):
        matrix = _by_labels(values, what, keys, wanted)
    else:
        matrix = finite_numbers(values, what)
        layout = next((each for each in layouts if matrix.shape == (len(each), len(each))), None)
        if layout is None:
            raise DataError(
                f"{what} must be {len(wanted)} × {len(wanted)}: {order} by columns of the lower triangle, "
                "with the variables in the order of sample_cov=."
            )
        place = {key: j for j, key in enumerate(layout)}
        chosen = [place[key] for key in wanted]
        matrix = matrix[np.ix_(chosen, chosen)]
    matrix = symmetric(matrix, what)
    scale = unit_scale(matrix)
    if np.linalg.eigvalsh(matrix * outer(scale, scale))[0] < -1e-6:
        raise DataError(f"{what} is not positive semi-definite.")
    return matrix


def _by_labels(frame: pd.DataFrame, what: str, keys: Sequence[Key], wanted: Sequence[Key]) -> Floats:
    if len(frame) != len(frame.columns) or not (
        isinstance(frame.index, pd.RangeIndex) or frame.index.equals(frame.columns)
    ):
        raise DataError(f"{what} must be square, with the same labels on its rows and columns.")
    place = {key: j for j, key in enumerate(keys)}
    for key in wanted:
        if key not in place or len(place) < len(frame):
            first, last = min(key), max(key)
            label = first if "~" in first or "|" in first else f"{first}~~{last}"
            raise DataError(f"{what} must have the label {label!r}, and each label only once.")
    chosen = [place[key] for key in wanted]
    return finite_numbers(frame.iloc[chosen, chosen], what)
