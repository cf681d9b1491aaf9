"""From the covariance of θ to the standard errors, tests and intervals of any function of it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import chdtrc, fdtrc, ndtr, ndtri, stdtr, stdtrit

from pysemrobust.core.arrays import Floats
from pysemrobust.core.blocks import Matrix, dense, quadratic_forms
from pysemrobust.errors import EstimationError, OptionError
from pysemrobust.inference.quantities import Quantities

#: Labelled facts on a method, for the reports.
Facts = list[tuple[str, str]]


class Uncertainty:
    """One matrix for θ, the delta method, and the normal distribution. A Jacobian is (functions, θ).

    The bootstrap, the jackknife and pooled imputations each have a subclass.
    """

    #: The degrees of freedom of t, where that takes the normal distribution's place.
    df: float | None = None

    def __init__(self, matrix: Matrix, df: float | None = None) -> None:
        self.matrix, self.df = matrix, df

    def joint(self, jacobian: Floats) -> Floats:
        """The covariance matrix of a few functions."""
        return jacobian @ (self.matrix @ jacobian.T)

    def variances(self, jacobian: Any) -> Floats:
        return quadratic_forms(jacobian, self.matrix)

    def infer(self, found: Quantities, level: float, interval: str | None = None) -> dict[str, Any]:
        """The columns se, z, pvalue, ci_lower and ci_upper, and any that the method adds."""
        refuse_interval(interval)
        return symmetric(found.values, np.sqrt(found.cleared(self.variances(found.jacobian))), level, self.df)

    def tested(self, jacobian: Floats) -> Floats:
        """The covariance matrix in Wald's quadratic form."""
        return self.joint(jacobian)

    def wald(self, stat: float, df: int, jacobian: Floats) -> dict[str, float]:
        """The test of `df` independent constraints with this Jacobian, from Wald's quadratic form."""
        if self.df is not None:
            return hotelling(stat, df, self.df)
        return {"stat": stat, "df": float(df), "pvalue": float(chdtrc(df, stat))}

    def doubts(self, names: Sequence[str]) -> list[str]:
        """Warnings where the data speak against what the method assumes. `names` are those of θ."""
        return []

    def facts(self) -> Facts:
        """What was done, beyond what the name in `se` says."""
        return []

    @property
    def array(self) -> Floats:
        return dense(self.matrix)


def hotelling(stat: float, df: int, freedom: float) -> dict[str, float]:
    """Wald's form as Hotelling's T², where its covariance matrix has `freedom` degrees of freedom."""
    left = freedom - df + 1
    if left <= 0:
        raise EstimationError(f"The design has too few independent units to test {df} constraints at once.")
    ratio = stat * left / (freedom * df)
    return {"stat": stat, "df": float(df), "pvalue": float(fdtrc(df, left, ratio)), "f": ratio, "df2": left}


def refuse_interval(interval: str | None) -> None:
    if interval is not None:
        raise OptionError("boot_ci_type= needs a fit with se='bootstrap'.")


def symmetric(values: Floats, se: Floats, level: float, df: Floats | float | None = None) -> dict[str, Any]:
    """Tests and intervals from the normal distribution, or from t on `df` degrees of freedom."""
    z = values / np.where(se > 0, se, np.nan)
    if df is None:
        half, columns = ndtri((1 + level) / 2) * se, {"se": se, "z": z, "pvalue": 2 * ndtr(-np.abs(z))}
    else:
        df = np.where(se > 0, df, np.nan)
        half = np.where(se > 0, stdtrit(df, (1 + level) / 2), 1.0) * se
        columns = {"se": se, "z": z, "df": df, "pvalue": 2 * stdtr(df, -np.abs(z))}
    return columns | {"ci_lower": values - half, "ci_upper": values + half}
