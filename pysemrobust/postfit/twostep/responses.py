"""The moments of the responses behind ordinal variables, in the units and origins of their blocks."""

import numpy as np

from pysemrobust.core.arrays import Floats, outer
from pysemrobust.model.ordinal import LatentImplied, LatentLayout
from pysemrobust.model.structure import GroupModel
from pysemrobust.sample.moments.ordinal import OrdinalMoments


def _layout(model: GroupModel) -> LatentLayout:
    assert model.ordinal is not None
    return LatentLayout(model, model.ordinal)


def fill_derived(whole: GroupModel, values: Floats, block: GroupModel, theta: Floats) -> None:
    """Put a block's scale factors and residual variances, at its θ, among the whole model's cell values."""
    layout, own = _layout(whole), _layout(block)
    found = LatentImplied(own, block.values(theta)).values
    places = np.searchsorted(layout.ordered, [whole.names.index(block.names[j]) for j in own.ordered])
    values[layout.scale_cells[places]] = found[own.scale_cells]
    values[layout.variance_cells[places]] = found[own.variance_cells]


class Responses:
    """`mean` and `cov` are those of the responses and the covariates together; `given` is `cov` given these.

    A response's mean is the average gap between the model's thresholds and the sample's.
    """

    def __init__(self, model: GroupModel, values: Floats, sample: OrdinalMoments) -> None:
        self._layout, self._sample = (layout := _layout(model)), sample
        self._sd = sd = np.ones(model.observed)
        sd[layout.ordered] = 1 / values[layout.scale_cells]
        gaps = -sample.vector[: len(layout.owner)] * sd[layout.owner]
        gaps[layout.places(model.cells[layout.threshold_cells])] += values[layout.threshold_cells]
        p, given = layout.responses, sample.mean[layout.covariates]
        at_zero = np.bincount(layout.owner, gaps) / np.bincount(layout.owner)
        self.mean: Floats = np.concatenate([at_zero + sd[:p] * (sample.latent.slopes @ given), given])
        self.cov: Floats = sample.cov * outer(sd, sd)
        self.given: Floats = np.pad(sample.response_cov, (0, len(given))) * outer(sd, sd)
        #: Where the slopes stand among the sample's moments.
        self.slopes = slice(len(layout.owner), len(sample.vector) - len(layout.row))

    def dyads(self, mapping: Floats) -> tuple[Floats, Floats]:
        """Columns u and v, such that each of the sample's moments moves the mapped ones by uv' + vu'.

        `mapping` acts on the variables and a constant.
        """
        layout, sample, scaled = self._layout, self._sample, mapping * np.append(self._sd, 1.0)
        owner, p, x = layout.owner, layout.responses, layout.covariates
        with_covariates = scaled @ np.vstack([sample.cov[:, x], sample.mean[x]])
        left = [
            -scaled[:, owner] / np.bincount(owner)[owner],
            np.tile(scaled[:, :p], len(x)),
            scaled[:, layout.row],
        ]
        right = [
            np.tile(scaled[:, -1:], len(owner)),
            np.repeat(with_covariates, p, axis=1),
            scaled[:, layout.column] * np.where(layout.row == layout.column, 0.5, 1.0),
        ]
        return np.hstack(left), np.hstack(right)
