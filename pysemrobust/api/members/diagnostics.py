"""The members of a `Fit` that look inside it, and at where it misfits."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from pysemrobust.core.checks import truth

if TYPE_CHECKING:
    from pysemrobust.postfit.audit.robustness import Robustness

from pysemrobust.api.members.base import Holder, computes


class Diagnostics(Holder):
    __slots__ = ()

    @computes
    def implied(self, *, latent: bool = False) -> pd.DataFrame:
        """The fitted moments.

        Args:
            latent: Whether to cover the latent variables too.

        Returns:
            The covariance matrix, with any means in a column "~1"; stacked by group if there are several.
        """
        from pysemrobust.postfit.residuals import implied

        return implied(self._fitted, truth("latent", latent))

    @computes
    def residuals(self, type: str = "raw", *, se: str | None = None) -> pd.DataFrame:
        """Sample less fitted moments.

        Args:
            type: "raw", "cor" (as "cor.bollen"), "cor.bentler", "se", "standardized" or "normalized"; or
                "table", for all of these.
            se: The errors behind the last four: "standard" or "robust". By default, as the fit's.

        Returns:
            A matrix laid out as `implied` is; for "table", a row for each moment.

        Examples:
            >>> import pysemrobust as psr
            >>> fit = psr.cfa("examples/holzinger.lav", "examples/holzinger.dta")
            >>> float(fit.residuals("cor").loc["x9", "x1"].round(2))
            0.15
        """
        from pysemrobust.postfit.residuals import residuals

        return residuals(self._fitted, type, se)

    @computes
    def gamma(self) -> pd.DataFrame:
        """Γ: N times the covariance matrix of the sample moments, under the design."""
        from pysemrobust.postfit.residuals import gamma

        return gamma(self._fitted)

    @computes
    def influence(self) -> pd.DataFrame:
        """Each case's share of the scaling factor ("scaling") and its pull on each estimate, by the
        data's index.
        """
        from pysemrobust.postfit.influence import influence

        return influence(self._fitted)

    @computes
    def robustness(self) -> "Robustness":
        """Whether to report the ordinary (normal-theory) results or the robust ones, and why."""
        from pysemrobust.postfit.audit.findings import audit

        return audit(self._fitted)

    @computes
    def modification_indices(
        self, *, sort: bool = False, minimum_value: float = 0.0, maximum_number: int | None = None
    ) -> pd.DataFrame:
        """For each parameter that could be freed, the fall in the chi-square and the change to expect.

        Args:
            sort: Whether the largest index comes first.
            minimum_value: The least index that is listed.
            maximum_number: The most rows that are listed; by default, all.

        Returns:
            A row for each, with its index `mi` and the expected change `epc`, raw and standardised.

        Examples:
            >>> import pysemrobust as psr
            >>> fit = psr.cfa("examples/holzinger.lav", "examples/holzinger.dta")
            >>> fit.modification_indices(sort=True).iloc[0][["lhs", "op", "rhs"]].tolist()
            ['visual', '=~', 'x9']
        """
        from pysemrobust.postfit.modification.indices import modification_indices

        return modification_indices(self._fitted, truth("sort", sort), minimum_value, maximum_number)

    @computes
    def score_test(self) -> pd.DataFrame:
        """Score tests for releasing each equality constraint, and all of them at once."""
        from pysemrobust.postfit.modification.indices import score_test

        return score_test(self._fitted)

    @computes
    def inspect(self, what: str = "free") -> Any:
        """What lavaan's `lavInspect` gives under a name.

        Args:
            what: Such as "est", "std", "se" or "free" (the LISREL matrices), "sampstat", "implied", "cor.lv",
                "rsquare", "coverage", "patterns", "vcov" or "coef.boot". An unknown name lists them all.

        Returns:
            A data frame for a matrix, a series for a vector, a dictionary for several of them; and a list of
            these, by group, where there are groups.

        Examples:
            >>> import pysemrobust as psr
            >>> fit = psr.cfa("examples/holzinger.lav", "examples/holzinger.dta")
            >>> float(fit.inspect("std")["lambda"].loc["x1", "visual"].round(2))
            0.77
        """
        from pysemrobust.postfit.inspection.entries import inspect

        return inspect(self._fitted, what)
