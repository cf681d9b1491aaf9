"""What every fit function F of one group offers.

A loss knows only the sample. At a model's values it gives a point, whose gradient, information and Hessian
are those of F/2 by the group's free cells.
"""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from pysemrobust.core.arrays import Floats, invert_definite
from pysemrobust.core.memo import cached_property
from pysemrobust.errors import EstimationError
from pysemrobust.estimation.losses.geometry import Geometry, geometry
from pysemrobust.estimation.losses.weights import NormalWeight, Weight
from pysemrobust.model.dyads import Dyads
from pysemrobust.model.implied import Implied, Tangent
from pysemrobust.model.ordinal import LatentLayout
from pysemrobust.model.structure import Cells, GroupModel
from pysemrobust.sample.contributions import Contributions, Shifted
from pysemrobust.sample.group import GroupMoments


class GroupDerivatives:
    """A group's model, with what its derivatives need that does not depend on θ."""

    def __init__(self, model: GroupModel) -> None:
        self.model = model
        self.dyads = Dyads.of(model.free_cells, len(model.names))
        self.layout = None if model.ordinal is None else LatentLayout(model, model.ordinal)


class GroupState(ABC):
    """A group at given values. `values` has every cell's, and `implied` the matrices that they make."""

    value: float
    values: Floats
    implied: Implied
    #: The search turns to Newton's method once a step's squared length is more than this share of the
    #: last one's, after so many steps of scoring. The dearer the Hessian, the later.
    slow_progress: ClassVar[float] = 0.01
    scoring_steps: ClassVar[int] = 1
    most_hessians: ClassVar[float] = np.inf
    #: It turns to it at once after a step this short, where a Hessian costs little more than the information.
    newtons_reach: ClassVar[float] = 0.0

    def __init__(self, target: GroupMoments, shape: GroupDerivatives) -> None:
        self.target, self.shape = target, shape

    @property
    @abstractmethod
    def weight(self) -> Weight:
        """The V whose Δ'VΔ is the expected information."""

    @abstractmethod
    def gradient_by(self, cells: Cells | None) -> Floats:
        """The gradient by any cells; None stands for the free ones."""

    @abstractmethod
    def hessian(self) -> Floats | None:
        """The Hessian, or None if it has no closed form."""

    @property
    def scoring(self) -> Floats:
        """A positive semi-definite stand-in for the Hessian."""
        return self.geometry.information

    @cached_property
    def vector(self) -> Floats:
        """σ(θ)."""
        space = self.target.space
        return space.vector(space.matrix(self.target.folded(self.implied.mean), self.implied.cov))

    @property
    def response_cov(self) -> Floats:
        """The covariance matrix that stands in `vector`."""
        return self.implied.cov

    @cached_property
    def residual(self) -> Floats:
        return self.target.vector - self.vector

    @cached_property
    def _free_tangent(self) -> Tangent:
        return self.implied.tangent(self.shape.dyads)

    def tangent(self, cells: Cells | None = None) -> Tangent:
        """The derivatives of the means and covariances."""
        if cells is None:
            return self._free_tangent
        return self.implied.tangent(Dyads.of(cells, len(self.shape.model.names)))

    def slope(self, cells: Cells | None = None) -> Tangent | Floats:
        """The derivatives of σ."""
        return self.tangent(cells).into(self.target.space)

    def under(self, weight: Weight, cells: Cells | None = None) -> Geometry:
        return geometry(weight, self.slope(cells), self.target.space)

    @cached_property
    def geometry(self) -> Geometry:
        return self.under(self.weight)

    def misfits(self) -> tuple[Contributions, Geometry]:
        """The cases' contributions centred at σ(θ), not at s, and the geometry to test them under."""
        return Shifted(self.target.contributions, self.residual), self.geometry

    def derived_jacobian(self) -> Floats:
        """The derivative of every cell's value by the free cells: (cells, free cells)."""
        return self.implied.value_jacobian()


class Loss(ABC):
    """A fit function for one group's moments."""

    target: GroupMoments
    #: Whether the sample's own variances and means are the independence model's estimates.
    independence_is_direct: ClassVar[bool] = False

    @abstractmethod
    def at(self, shape: GroupDerivatives, values: Floats) -> GroupState | None:
        """The state, or None if the values are outside the fit function's domain."""

    @property
    @abstractmethod
    def rank(self) -> int:
        """The number of moments that it sees."""

    @property
    @abstractmethod
    def rounding(self) -> float:
        """About how much rounding alone can change F, beyond its own last digits."""

    @property
    def unit(self) -> float:
        """What F would grow by if its least weighted variance were off by its own size: 1 but for ULS."""
        return 1.0

    @cached_property
    def saturated_weight(self) -> Weight:
        """The information of the saturated model, at its own estimates."""
        return NormalWeight.at(self.target.space, self.target.mean, precision_of(self.target.cov))


def precision_of(cov: Floats) -> Floats:
    inverted = invert_definite(cov)
    if inverted is None:
        raise EstimationError("The fitted covariance matrix is not positive definite, so it gives no weight.")
    return inverted[0]
