"""The members of a `Fit` that judge and score its factors."""

from typing import Any

import pandas as pd

from pysemrobust.api.members.base import Holder, computes
from pysemrobust.core.checks import truth
from pysemrobust.errors import OptionError


class Scales(Holder):
    __slots__ = ()

    @computes
    def reliability(
        self,
        *,
        total: bool = False,
        obs_var: bool = True,
        ord_scale: bool = True,
        level: float = 0.95,
        boot_ci_type: str | None = None,
    ) -> pd.DataFrame:
        """The reliability of the sum of each factor's items, as semTools' `compRelSEM` and `AVE` define it.

        Args:
            total: Whether to add a row "total", for the sum of all the items.
            obs_var: Whether the items' variances and covariances are the sample's, or else the fitted ones.
            ord_scale: Whether ordinal items are summed as ranks, or else as the responses behind them.
            level: The confidence level of omega's interval, between 0 and 1.
            boot_ci_type: After a bootstrap, "perc" (the default), "bca.simple", "norm" or "basic".

        Returns:
            A row for each factor with two items or more, by group if there are several, with `alpha omega ave
            omega_lower omega_upper omega_se omega_total`. `omega` counts the row's factor alone, and
            `omega_total` all the factors of its items.

        Examples:
            >>> import pysemrobust as psr
            >>> fit = psr.cfa("examples/holzinger.lav", "examples/holzinger.dta")
            >>> fit.reliability()["omega"].round(2).to_dict()
            {'visual': 0.61, 'textual': 0.89, 'speed': 0.69}
        """
        from pysemrobust.postfit.scales.reliability import reliability

        return reliability(
            self._fitted,
            level,
            boot_ci_type,
            total=truth("total", total),
            obs_var=truth("obs_var", obs_var),
            ord_scale=truth("ord_scale", ord_scale),
        )

    @computes
    def htmt(self, *, htmt2: bool = True) -> pd.DataFrame:
        """The heterotrait-monotrait ratios of the items' absolute correlations, for discriminant validity.

        Args:
            htmt2: Whether the means of correlations are geometric, as in semTools, or else arithmetic.

        Returns:
            A matrix of the first-order factors; stacked by group if there are several.
        """
        from pysemrobust.postfit.scales.validity import htmt

        return htmt(self._fitted, htmt2=truth("htmt2", htmt2))

    @computes
    def predict(
        self,
        newdata: Any = None,
        *,
        method: str = "regression",
        level: int | str | None = None,
        se: bool = False,
    ) -> pd.DataFrame:
        """Factor scores.

        Args:
            newdata: A data frame or file of other cases to score; by default, the fit's own.
            method: "regression" or "Bartlett". With ordinal items they are "EBM", the posterior's mode, and
                "ML".
            level: In a two-level model, 1 (the default) for the rows' factors, or 2 for the clusters'.
            se: Whether to add each score's standard error, in columns such as `visual_se`.

        Returns:
            A column for each factor, under the data's own index.

        Examples:
            >>> import pysemrobust as psr
            >>> fit = psr.cfa("examples/holzinger.lav", "examples/holzinger.dta")
            >>> fit.predict().iloc[0].round(2).to_dict()
            {'visual': -0.82, 'textual': -0.14, 'speed': 0.06}
        """
        from pysemrobust.postfit.levels.scores import level_scores
        from pysemrobust.postfit.prediction.scores import predict

        if self._fitted.plan.two_level or level is not None:
            if truth("se", se):
                raise OptionError("se=True is not available for the scores of a two-level model.")
            return level_scores(self._fitted, newdata, method, level)
        return predict(self._fitted, newdata, method, truth("se", se))
