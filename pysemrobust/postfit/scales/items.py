"""Which observed variables make each factor's scale."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pysemrobust.core.arrays import Bools, Floats, Ints
from pysemrobust.model.implied import Implied
from pysemrobust.model.structure import GroupModel


@dataclass(frozen=True, eq=False)
class Scale:
    """Some `items`, and the `factors` that their sum is meant to measure, by their places in the model.

    It is `direct` if the items load on the factor itself, and `simple` if also on no other.
    """

    name: str
    factors: Ints
    items: Ints
    direct: bool = False
    simple: bool = False


def loading_pattern(model: GroupModel) -> Bools:
    """(variables, variables): whether the row loads on the column. A loading fixed at zero is none."""
    pattern = np.zeros((len(model.names),) * 2, dtype=bool)
    cells = model.cells[model.loading & ((model.parameter >= 0) | (model.fixed != 0))]
    pattern[cells.row, cells.column] = True
    return pattern


def scales_of(model: GroupModel) -> list[Scale]:
    """The scale of each factor that has two items or more. A higher-order factor has those of its factors."""
    pattern, p = loading_pattern(model), model.observed
    reach = pattern.copy()
    for _ in model.names[p:]:
        reach[:, p:] |= reach[:, p:] @ pattern[p:, p:]
    scales = []
    for factor in range(p, len(model.names)):
        items, direct = np.flatnonzero(reach[:p, factor]), not pattern[p:, factor].any()
        if len(items) > 1:
            simple = direct and pattern[items].sum() == len(items)
            scales.append(Scale(model.names[factor], np.array([factor]), items, direct, bool(simple)))
    return scales


def common_covariance(implied: Implied, items: Ints, factors: Ints) -> Floats:
    """The part of the items' covariance matrix that comes from some factors by way of loadings."""
    model, p = implied.model, implied.model.observed
    paths = implied.paths[..., p:] * loading_pattern(model)[:, p:]
    loadings = paths[..., items, :]
    if paths[..., p:, :].any():
        paths[..., factors, :] = 0.0  # What reaches an item by way of a chosen factor is counted in that.
        loadings = loadings @ np.linalg.inv(np.eye(paths.shape[-1]) - paths[..., p:, :])
    loadings = loadings[..., factors - p]
    common: Floats = loadings @ implied.all_cov[..., factors[:, None], factors] @ loadings.swapaxes(-1, -2)
    return common


def by_group(frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """One group's table, or several stacked under their numbers."""
    if len(frames) == 1:
        return frames[0]
    return pd.concat(frames, keys=range(1, len(frames) + 1), names=["group", "factor"])
