"""Functions of θ, in the forms that each way of inference needs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np

from pysemrobust.core.arrays import Bools, Floats, Ints


class Range(IntEnum):
    """What values a quantity can take. A small-sample interval is made on a scale that suits them."""

    ANY = 0
    POSITIVE = 1  # a variance
    SHARE = 2  # from 0 to 1
    CORRELATION = 3


@dataclass(frozen=True, eq=False)
class Curve:
    """Some `rows` that are curved functions, such as products, of inputs that are nearly linear in θ."""

    rows: Ints
    inputs: Floats
    jacobian: Floats  # of the inputs
    function: Callable[[Floats], Floats]  # from (draws, inputs) to (draws, rows)


@dataclass(frozen=True, eq=False)
class Quantities:
    """Values, and their Jacobian by θ, which is sparse where there are many groups.

    `of_cells` gives the values (draws, quantities) from a stack of each group's cell values. `given` marks
    those with no standard error by any method. A variance below `rounding` is that of a constant.
    `apart` has the slopes by any further sources of error, which are independent and of variance 1.
    """

    names: Sequence[str]
    values: Floats
    jacobian: Any
    of_cells: Callable[[Sequence[Floats]], Floats]
    given: Bools
    ranges: Ints
    curve: Curve | None = None
    rounding: float = 0.0
    apart: Floats | None = None

    def cleared(self, variances: Floats) -> Floats:
        """Their variances, with zero for a constant and NaN where the value is undefined."""
        if self.apart is not None:
            variances = variances + (self.apart**2).sum(axis=1)
        variances = np.where(self.given | (variances < self.rounding), 0.0, variances)
        return np.where(np.isfinite(self.values), variances, np.nan)
