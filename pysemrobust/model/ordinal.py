"""The thresholds, slopes and correlations that a model of ordinal variables implies.

Each ordinal variable cuts a normal response. The moments are those of the responses, given the covariates,
scaled to unit variance. In the theta parameterisation the scale factors follow from the variances; in the
delta parameterisation the residual variances follow from the scale factors.
"""

from functools import cached_property

import numpy as np

from pysemrobust.core.arrays import Floats, Ints, blocks, outer
from pysemrobust.model.dyads import Dyads
from pysemrobust.model.implied import Implied
from pysemrobust.model.split import SplitJacobian
from pysemrobust.model.structure import PATH, SCALE, THRESHOLD, Cells, GroupModel, Ordinal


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

    def jacobian(self, cells: Cells) -> SplitJacobian:
        """Δ: (moments, cells). A threshold moves one moment alone."""
        layout, single = self.layout, cells.kind == THRESHOLD
        thresholds, others = cells[single], cells[~single]
        block, stretch = self._direct_jacobian(others)
        if layout.delta:
            block += self._through_residuals(others)
            stretch[:] = 0.0
            scales = others.kind == SCALE
            own = others.row[scales] == layout.ordered[:, None]
            stretch[np.ix_(layout.ordered, scales)] = own / self.values[layout.scale_cells, None]
        if stretch.any():
            slopes = np.tile(stretch, (len(layout.covariates), 1))
            scaling = np.vstack([stretch[layout.owner], slopes, stretch[layout.row] + stretch[layout.column]])
            block += self.vector[:, None] * scaling
        return SplitJacobian(single, layout.places(thresholds), self.scale[thresholds.row], block)

    def _through_residuals(self, cells: Cells) -> Floats | float:
        """What cells do by way of the residual variances of ordinal variables that affect other responses."""
        layout = self.layout
        effects = self.conditional.effects[: layout.responses, layout.ordered]
        causes = (effects * (np.arange(layout.responses)[:, None] != layout.ordered)).any(axis=0)
        if not causes.any():
            return 0.0
        direct, _ = self._direct_jacobian(layout.model.cells[layout.variance_cells[causes]])
        through: Floats = direct @ self.derived_jacobian(cells)[causes]
        return through

    def _direct_jacobian(self, cells: Cells) -> tuple[Floats, Floats]:
        """With the residual variances held: Δ at the present scale factors, and the slopes of their logs."""
        layout, implied, scale = self.layout, self.conditional, self.scale
        p, row, column = layout.responses, layout.row, layout.column
        tangent = implied.tangent(Dyads.of(cells, len(layout.model.names)))
        u, v = tangent.basis.take(tangent.dyads.u, axis=1), tangent.basis.take(tangent.dyads.v, axis=1)
        means, u, v = v[-1], u[:p] * tangent.dyads.c * scale[:, None], v[:p] * scale[:, None]
        stretch = np.zeros((p, len(cells)))
        stretch[layout.ordered] = -(u * v)[layout.ordered]
        paths = cells.kind == PATH
        reach = implied.effects[np.ix_(cells.column * paths, layout.covariates)].T * paths
        direct = np.empty((len(self.vector), len(cells)))
        cuts, slopes, covariances = np.split(direct, [len(layout.owner), len(direct) - len(row)])
        cuts[:] = -u[layout.owner] * means
        slopes[:] = (reach[:, None, :] * u).reshape(slopes.shape)
        for part in blocks(len(row), 4 * len(cells), least=1):
            np.multiply(u[row[part]], v[column[part]], out=covariances[part])
            covariances[part] += v[row[part]] * u[column[part]]
        return direct, stretch
