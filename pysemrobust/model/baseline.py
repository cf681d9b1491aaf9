"""The independence model, against which the incremental fit measures are taken."""

import numpy as np

from pysemrobust.core.arrays import Ints
from pysemrobust.core.memo import remembered
from pysemrobust.model.structure import (
    COVARIANCE,
    INTERCEPT,
    PATH,
    SCALE,
    THRESHOLD,
    Cells,
    GroupModel,
    Ordinal,
    Structure,
)
from pysemrobust.sample.levels.layout import level_of, split_at_levels


def independence(structure: Structure, covariates: list[Ints], *, slopes: bool = False) -> Structure:
    """Free variances, means and thresholds, and no covariance but among each group's `covariates`.

    Moments that are conditional on the covariates keep their slopes free. A variable at two levels has a
    variance at each, and one mean.
    """
    return _independence(structure, tuple(tuple(own.tolist()) for own in covariates), slopes)


@remembered
def _independence(structure: Structure, covariates: tuple[tuple[int, ...], ...], slopes: bool) -> Structure:
    groups: list[GroupModel] = []
    size = 0
    for model, exogenous in zip(structure.groups, covariates, strict=True):
        groups.append(_group(model, np.array(exogenous, dtype=np.intp), size, slopes))
        size += len(groups[-1].free)
    return Structure(tuple(groups), size)


def _group(model: GroupModel, covariates: Ints, offset: int, slopes: bool) -> GroupModel:
    p = model.observed
    each = np.arange(p)
    level, split = np.array([level_of(name) for name in model.names[:p]]), split_at_levels(model.names[:p])
    levels = level[covariates]
    high, low = np.nonzero((covariates[:, None] > covariates) & (levels[:, None] == levels))
    cells = Cells.of(
        COVARIANCE, np.concatenate([each, covariates[high]]), np.concatenate([each, covariates[low]])
    )
    if model.means:
        own = each[~split]
        cells += Cells.of(INTERCEPT, own, 0 * own)
    if slopes:
        covariate = np.isin(each, covariates)
        cells += Cells.of(PATH, *np.nonzero(~covariate[:, None] & covariate & (level[:, None] == level)))
    ordered = np.zeros(p, dtype=bool)
    if model.ordinal is not None:
        responses = len(model.ordinal.thresholds)
        ordered[:responses] = model.ordinal.thresholds > 0
        target, source = np.nonzero((each[:, None] < responses) & (each >= responses))
        cells += Cells.of(PATH, target, source) + model.cells[model.cells.kind == THRESHOLD]
        cells += Cells.of(SCALE, each[ordered], each[ordered])
    given = np.zeros(p, dtype=bool)
    given[model.cells.row[model.exogenous]] = True
    exogenous = given[cells.row]
    free = ~ordered[cells.row] | (cells.kind == PATH) | (cells.variances & (level[cells.row] == 2))
    free = ~exogenous & (free | ((cells.kind == THRESHOLD) & ~split[cells.row]))
    if model.units is not None:
        free &= ~(cells.variances & np.isin(cells.row, model.cells.row[model.units]))
    return GroupModel(
        model.names[:p],
        p,
        model.means,
        cells,
        parameter=np.where(free, offset + free.cumsum() - 1, -1),
        fixed=1.0 - np.isin(cells.kind, (INTERCEPT, THRESHOLD)),
        exogenous=exogenous,
        loading=np.zeros(len(cells), dtype=bool),
        table_row=np.full(len(cells), -1),
        ordinal=model.ordinal and Ordinal(model.ordinal.thresholds, delta=False),
    )
