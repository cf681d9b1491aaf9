"""Product indicators, for the interaction of two factors."""

import os
from collections.abc import Sequence
from itertools import product
from typing import Any, Literal, Unpack

import numpy as np
import pandas as pd

from pysemrobust.core.checks import choice, truth
from pysemrobust.errors import DataError, OptionError, issue
from pysemrobust.io.missing_codes import suspected_codes
from pysemrobust.io.options import ReadOptions
from pysemrobust.io.source import open_source
from pysemrobust.sample.rows.dataset import take_dataset


def product_indicators(
    data: Any,
    first: str | Sequence[str],
    second: str | Sequence[str],
    *,
    match: bool = True,
    centering: Literal["double", "mean", "residual", "none"] = "double",
    names: Sequence[str] | None = None,
    **options: Unpack[ReadOptions],
) -> pd.DataFrame:
    """Add the products of two factors' indicators to the data, as semTools' `indProd` does.

    Args:
        data: A data frame or a data file.
        first: The indicators of one factor, or one observed variable.
        second: Those of the other.
        match: Whether the first is multiplied by the first, the second by the second, and so on. With
            False, each is multiplied by each.
        centering: "mean" centres the indicators, and "double" their products too. "residual" takes from
            each product its regression on all the indicators. "none" only multiplies.
        names: The new columns' names. By default that of x1 and x4 is "x1.x4".
        **options: How to read the file, as for `read_data`.

    Returns:
        A copy of the data with the new columns. A product is missing where one of its parts is; with
        "residual", where any indicator is.

    Examples:
        >>> made = psr.product_indicators("examples/holzinger.csv", ["x1", "x2"], ["x4", "x5"])
        >>> made.columns[-2:].tolist()
        ['x1.x4', 'x2.x5']
    """
    how = choice("centering", centering, ("double", "mean", "residual", "none"))
    left, right = _names("first", first), _names("second", second)
    if truth("match", match) and len(left) != len(right):
        raise OptionError(
            f"{len(left)} indicators cannot be matched with {len(right)}. Choose as many of each, or set "
            "match=False for all the products."
        )
    pairs = list(zip(left, right, strict=True) if match else product(left, right))
    added = [f"{a}.{b}" for a, b in pairs] if names is None else _names("names", names)
    if len(set(added)) != len(added) or len(added) != len(pairs):
        raise OptionError(f"The {len(pairs)} products need as many different names.")
    source = open_source(data, **options)
    for name in (name for name in added if name in source):
        raise DataError(f"The data already have a column {name!r}. Give the products other names=.")
    used = list(dict.fromkeys(left + right))
    taken = take_dataset(source.read(used), used, {}, False)
    issue([*taken.notes, *suspected_codes(taken.values.T, used, taken.value_labels, levels=taken.levels)])
    parts = pd.DataFrame(taken.values.T, columns=used)
    if how != "none":
        parts -= parts.mean()
    products = pd.DataFrame({name: parts[a] * parts[b] for name, (a, b) in zip(added, pairs, strict=True)})
    if how == "double":
        products -= products.mean()
    elif how == "residual":
        design, complete = parts.assign(**{"": 1.0}).to_numpy(), parts.notna().all(axis=1).to_numpy()
        products -= design @ np.linalg.lstsq(design[complete], products.to_numpy()[complete])[0]
    whole = source.read(source.names).copy()
    for name in added:
        whole[name] = products[name].to_numpy()
    return whole


def _names(role: str, given: object) -> list[str]:
    names = [given] if isinstance(given, str | os.PathLike) or not np.iterable(given) else list(given)
    if not names or not all(isinstance(name, str) for name in names):
        raise OptionError(f"{role}= takes the names of columns, not {given!r}.")
    return [str(name) for name in names]
