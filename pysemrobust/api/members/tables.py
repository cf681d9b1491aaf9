"""The members of a `Fit` that give its estimates and tests."""

from collections.abc import Sequence

import pandas as pd

from pysemrobust.api.members.base import Holder, computes, fitted_of
from pysemrobust.core.checks import truth
from pysemrobust.errors import OptionError
from pysemrobust.postfit import estimates, measures


class Tables(Holder):
    __slots__ = ()

    @computes
    def parameter_estimates(
        self, *, level: float = 0.95, standardized: bool = False, boot_ci_type: str | None = None
    ) -> pd.DataFrame:
        """Each parameter and definition, with its standard error, z test and interval.

        Args:
            level: The intervals' confidence level, between 0 and 1.
            standardized: Whether to add the columns `std_lv`, `std_all` and `std_nox`.
            boot_ci_type: After a bootstrap, "perc" (the default), "bca.simple" (bias-corrected), "norm" or
                "basic".

        Returns:
            A row for each, with `lhs op rhs group label est se z pvalue ci_lower ci_upper`.

        Examples:
            >>> import pysemrobust as psr
            >>> fit = psr.cfa("examples/holzinger.lav", "examples/holzinger.dta")
            >>> fit.parameter_estimates().loc[1, ["lhs", "op", "rhs"]].tolist()
            ['visual', '=~', 'x2']
            >>> fit.parameter_estimates()["est"].head(3).round(2).tolist()
            [1.0, 0.55, 0.73]
        """
        return estimates.parameter_estimates(
            self._fitted, level, boot_ci_type, truth("standardized", standardized)
        )

    @computes
    def standardized_solution(
        self, type: str = "std.all", *, level: float = 0.95, boot_ci_type: str | None = None
    ) -> pd.DataFrame:
        """The rows of `parameter_estimates` standardised, with standard errors of their own.

        Args:
            type: Which variables are standardised: "std.all", the latent ones ("std.lv"), or all but the
                covariates ("std.nox").
            level: The intervals' confidence level, between 0 and 1.
            boot_ci_type: After a bootstrap, "perc" (the default), "bca.simple" (bias-corrected), "norm" or
                "basic".

        Returns:
            The same columns, with `est_std` for `est`.

        Examples:
            >>> import pysemrobust as psr
            >>> fit = psr.cfa("examples/holzinger.lav", "examples/holzinger.dta")
            >>> fit.standardized_solution()["est_std"].head(3).round(2).tolist()
            [0.77, 0.42, 0.58]
        """
        return estimates.standardized_solution(self._fitted, type, level, boot_ci_type)

    @computes
    def fit_measures(
        self,
        names: str | Sequence[str] | None = None,
        *,
        level: int | str | None = None,
        baseline_model: Holder | None = None,
    ) -> "pd.Series[float]":
        """The fit measures, under lavaan's names.

        Args:
            names: One name or several, such as "cfi" or "rmsea.robust"; by default, all that the fit has.
            level: In a two-level model, 1 or 2 for the fit of that level alone, with the other saturated.
            baseline_model: A fit of the same data, in the place of the independence model in the CFI and TLI.

        Returns:
            The values by name.

        Examples:
            >>> import pysemrobust as psr
            >>> fit = psr.cfa("examples/holzinger.lav", "examples/holzinger.dta")
            >>> fit.fit_measures(["chisq", "df", "cfi"]).round(3).tolist()
            [85.306, 24.0, 0.931]
        """
        from pysemrobust.postfit.levels.alone import level_alone

        if level is not None and baseline_model is not None:
            raise OptionError("baseline_model= does not go with level=.")
        return measures.fit_measures(
            self._fitted if level is None else level_alone(self._fitted, level),
            names,
            None if baseline_model is None else fitted_of(baseline_model),
        )

    @computes
    def tests(self) -> pd.DataFrame:
        """The tests of the whole model.

        Returns:
            A row for each by name, with `stat df pvalue scaling_factor shift`, and a `note` that says why a
            number is undefined or doubtful.
        """
        return measures.tests(self._fitted)

    @computes
    def vcov(self) -> pd.DataFrame:
        """The covariance matrix of the free parameters, named by label or as "visual=~x2.g2"."""
        return estimates.vcov(self._fitted)

    @computes
    def r_squared(self) -> "pd.Series[float]":
        """The share of each dependent variable's variance that the model explains."""
        return estimates.r_squared(self._fitted)

    @computes
    def wald(self, constraints: str | Sequence[str]) -> "pd.Series[float]":
        """Test equalities among labelled parameters, with the fit's own covariance matrix.

        Args:
            constraints: Model syntax such as "a == b; c == 0", or a list of such lines.

        Returns:
            `stat`, `df` and `pvalue`.

        Examples:
            >>> import pysemrobust as psr
            >>> model = "visual =~ x1 + a*x2 + b*x3"
            >>> int(psr.cfa(model, "examples/holzinger.dta").wald("a == b")["df"])
            1
        """
        return estimates.wald(self._fitted, constraints)
