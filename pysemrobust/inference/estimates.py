"""What tables and reports read: rows, their values, and the uncertainty of those."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pysemrobust.core.arrays import Floats, blocks
from pysemrobust.core.blocks import is_sparse
from pysemrobust.core.checks import confidence_level
from pysemrobust.estimation.losses.base import GroupState
from pysemrobust.inference.quantities import Curve, Quantities, Range
from pysemrobust.inference.rows import TableRows
from pysemrobust.inference.uncertainty import Uncertainty
from pysemrobust.model.implied import Implied

#: The step of a central difference, as a share of a parameter's natural scale.
_STEP = 1e-5


@dataclass(frozen=True, eq=False)
class Estimates:
    """A jackknife, a rotation, a pooling or a second step each make their own, and no table needs to know.

    `points` are the groups at the estimates. `scales` is a natural size of a change in each element of θ,
    and zero for one that the constraints leave no freedom.
    """

    table: TableRows
    points: Sequence[GroupState]
    uncertainty: Uncertainty
    scales: Floats

    def quantities(self, kind: str | None = None) -> Quantities:
        """The table's rows, as estimated or under a kind of standardisation."""
        found = (
            self.table.estimated(self.points) if kind is None else self.table.standardized(self.points, kind)
        )
        if self.scales.all():
            return found
        jacobian = found.jacobian * (self.scales > 0)
        return replace(found, jacobian=jacobian.tocsr() if is_sparse(jacobian) else jacobian)

    def of_group(
        self,
        group: int,
        names: Sequence[str],
        function: Callable[[Implied], Floats],
        within: Range = Range.ANY,
    ) -> Quantities:
        """Any smooth function of one group's matrices, which takes a stack and gives (stack, quantities).

        Those that have no range of their own are taken as curved, as products are.
        """
        point, model = self.points[group], self.table.structure.groups[group]
        slopes = model.fold(point.derived_jacobian().T)

        def of_stack(cells: Floats) -> Floats:
            parts = blocks(len(cells), len(model.names) ** 2, least=1)
            return np.vstack([function(Implied(model, cells[part])) for part in parts])

        steps, jacobian = _STEP * self.scales[model.parameters], np.zeros((len(names), len(self.scales)))
        if len(steps):
            change = of_stack(point.values + steps[:, None] * slopes) - of_stack(
                point.values - steps[:, None] * slopes
            )
            jacobian[:, model.parameters] = change.T / np.where(steps > 0, 2 * steps, np.inf)
        curve = None
        if within is Range.ANY:
            moved = np.zeros((len(steps), len(self.scales)))
            moved[np.arange(len(steps)), model.parameters] = steps > 0
            curve = Curve(
                np.arange(len(names)), 0 * steps, moved, lambda moves: of_stack(point.values + moves @ slopes)
            )
        return Quantities(
            names,
            of_stack(point.values[None])[0],
            np.nan_to_num(jacobian),
            lambda cells: of_stack(cells[group]),
            np.zeros(len(names), dtype=bool),
            np.full(len(names), within),
            curve,
        )

    def of_sample(self, function: Callable[["Estimates"], Quantities]) -> Quantities:
        """Quantities that read the sample's moments too. Each imputed data set gives its own."""
        return function(self)

    def averaged(self, function: Callable[["Estimates"], Floats]) -> Floats:
        """A function's value, with no errors. Of imputed data sets it is the mean of each one's."""
        return function(self)

    def columns(self, found: Quantities, level: float = 0.95, interval: str | None = None) -> dict[str, Any]:
        """The standard errors, tests and intervals of some quantities, by the fit's own method."""
        return self.uncertainty.infer(found, confidence_level(level), interval)
