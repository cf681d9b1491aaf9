"""The thresholds, slopes and correlations that a model of ordinal variables implies.

Each ordinal variable cuts a normal response. The moments are those of the responses, given the covariates,
scaled to unit variance. In the theta parameterisation the scale factors follow from the variances; in the
delta parameterisation the residual variances follow from the scale factors.
"""

from functools import cached_property

import numpy as np

from pysemrobust.core.arrays import Floats, Ints, outer
from pysemrobust.model.implied import Dyads, Implied
from pysemrobust.model.structure import PATH, SCALE, THRESHOLD, Cells, GroupModel, Ordinal
from pysemrobust.sample.space import Space


class LatentLayout:
    """Where each kind of moment stands in the vector, and which cells give it.

    The vector holds, for each response, its thresholds or minus its mean; the slopes, by covariate; the
    variances of continuous responses; and the covariances, by column of the lower triangle.
    """

    def __init__(self, model: GroupModel, ordinal: Ordinal) -> None:
        self.model, self.delta = model, ordinal.delta
        self.responses = p = len(ordinal.thresholds)
        self.covariates = np.arange(p, model.observed)
        self.ordered = np.flatnonzero(ordinal.thresholds)
        width = np.maximum(ordinal.thresholds, 1)
        self.first = width.cumsum() - width
        self.owner = np.repeat(np.arange(p), width)
        continuous, (low, high) = np.flatnonzero(ordinal.thresholds == 0), np.triu_indices(p, 1)
        self.row, self.column = np.concatenate([continuous, high]), np.concatenate([continuous, low])
        cells = model.cells
        self.threshold_cells = np.flatnonzero(cells.kind == THRESHOLD)
        self.scale_cells = self._of_ordered(np.flatnonzero(cells.kind == SCALE))
        self.variance_cells = self._of_ordered(np.flatnonzero(cells.variances))
        self.given = model.exogenous & (cells.row >= p)

    def _of_ordered(self, chosen: Ints) -> Ints:
        cell = np.zeros(len(self.model.names), dtype=np.intp)
        cell[self.model.cells.row[chosen]] = chosen
        return cell[self.ordered]

    def places(self, thresholds: Cells) -> Ints:
        places: Ints = self.first[thresholds.row] + thresholds.column
        return places


class LatentImplied:
    """A group of ordinal variables at given cell values. `values` has the derived cells filled in."""

    def __init__(self, layout: LatentLayout, values: Floats) -> None:
        self.layout, self.values = layout, values.copy()
        ordered = layout.ordered
        if layout.delta:
            self.values[layout.variance_cells] = 0.0
            partial = self._conditional()
            self._gain = np.linalg.inv(partial.effects[np.ix_(ordered, ordered)] ** 2)
            left = values[layout.scale_cells] ** -2.0 - partial.all_cov.diagonal()[ordered]
            self.values[layout.variance_cells] = self._gain @ left
        self.conditional = self._conditional()
        self.scale = np.ones(layout.responses)
        self.scale[ordered] = self.conditional.all_cov.diagonal()[ordered] ** -0.5
        if not layout.delta:
            self.values[layout.scale_cells] = self.scale[ordered]

    def _conditional(self) -> Implied:
        return Implied(self.layout.model, np.where(self.layout.given, 0.0, self.values))

    @cached_property
    def cov(self) -> Floats:
        p = self.layout.responses
        return self.conditional.all_cov[:p, :p] * outer(self.scale, self.scale)

    @cached_property
    def vector(self) -> Floats:
        layout, implied = self.layout, self.conditional
        cuts = -implied.all_mean[layout.owner]
        cuts[layout.places(layout.model.cells[layout.threshold_cells])] += self.values[layout.threshold_cells]
        slopes = implied.effects[: layout.responses, layout.covariates].T * self.scale
        return np.concatenate(
            [cuts * self.scale[layout.owner], slopes.ravel(), self.cov[layout.row, layout.column]]
        )

    def derived_jacobian(self, cells: Cells) -> Floats:
        """The derivative of the ordinal variables' residual variances by each cell: (ordinal, cells)."""
        layout = self.layout
        if not layout.delta:
            return np.zeros((len(layout.ordered), len(cells)))
        own = (cells.kind == SCALE) & (cells.row == layout.ordered[:, None])
        total = own * (-2 * self.values[layout.scale_cells, None] ** -3.0)
        jacobian: Floats = self._gain @ (total - self.conditional.variance_jacobian(cells)[layout.ordered])
        return jacobian

    def jacobian(self, cells: Cells) -> Floats:
        """Δ: (moments, cells)."""
        if not self.layout.delta:
            return self._direct_jacobian(cells)
        whole = self._direct_jacobian(cells + self.layout.model.cells[self.layout.variance_cells])
        return whole[:, : len(cells)] + whole[:, len(cells) :] @ self.derived_jacobian(cells)

    def _direct_jacobian(self, cells: Cells) -> Floats:
        """Δ with the residual variances held as they are."""
        layout, implied, scale = self.layout, self.conditional, self.scale
        p, row, column = layout.responses, layout.row, layout.column
        tangent = implied.tangent(Dyads.of(cells, len(layout.model.names)))
        u, v = tangent.basis[:, tangent.dyads.u] * tangent.dyads.c, tangent.basis[:, tangent.dyads.v]
        stretch = np.zeros((p, len(cells)))
        stretch[layout.ordered] = -(u * v)[layout.ordered] * scale[layout.ordered, None] ** 2
        cuts = -u[layout.owner] * v[-1]
        thresholds = np.flatnonzero(cells.kind == THRESHOLD)
        cuts[layout.places(cells[thresholds]), thresholds] = 1.0
        paths = cells.kind == PATH
        reach = implied.effects[np.ix_(cells.column * paths, layout.covariates)].T * paths
        u, v = u[:p] * scale[:, None], v[:p] * scale[:, None]
        slopes = (reach[:, None, :] * u).reshape(-1, len(cells))
        direct = np.vstack(
            [cuts * scale[layout.owner, None], slopes, u[row] * v[column] + v[row] * u[column]]
        )
        scaling = np.vstack(
            [
                stretch[layout.owner],
                np.tile(stretch, (len(layout.covariates), 1)),
                stretch[row] + stretch[column],
            ]
        )
        jacobian: Floats = direct + self.vector[:, None] * scaling
        return jacobian

    def normal_weight(self, precision: Floats) -> Floats:
        """The normal-theory weight of the variances and covariances, the last moments of the vector."""
        layout = self.layout
        space = Space(layout.responses, means=False)
        place = space.unvector(np.arange(space.size, dtype=float))[layout.row, layout.column].astype(np.intp)
        weight: Floats = space.dense_weight(precision)[np.ix_(place, place)]
        return weight
