"""The members of a `Fit` that write it out, for people, for programs and for R."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pysemrobust.bridge.crosscheck import CrossCheck
    from pysemrobust.report.diagram import Diagram
    from pysemrobust.report.summary import Summary

from pysemrobust.api.members.base import Holder, PathLike, computes


class Reports(Holder):
    __slots__ = ()

    @computes
    def summary(
        self,
        *,
        fit_measures: bool = False,
        standardized: bool = False,
        rsquare: bool = False,
        ci: bool = False,
        level: float = 0.95,
        boot_ci_type: str | None = None,
    ) -> "Summary":
        """The results, laid out as lavaan's are.

        Args:
            fit_measures: Whether to add the baseline model, CFI, TLI, RMSEA, SRMR and the information
                criteria.
            standardized: Whether to add the columns Std.lv and Std.all.
            rsquare: Whether to add R² for each dependent variable.
            ci: Whether to add confidence intervals.
            level: The intervals' confidence level, between 0 and 1.
            boot_ci_type: After a bootstrap, "perc" (the default), "bca.simple" (bias-corrected), "norm" or
                "basic".

        Returns:
            Text, which a notebook shows as tables.

        Examples:
            >>> import pysemrobust as psr
            >>> fit = psr.cfa("examples/holzinger.lav", "examples/holzinger.dta")
            >>> "Comparative Fit Index (CFI)" in fit.summary(fit_measures=True)
            True
        """
        from pysemrobust.report.summary import summary

        return summary(
            self._fitted,
            fit_measures=fit_measures,
            standardized=standardized,
            rsquare=rsquare,
            ci=ci,
            level=level,
            boot_ci_type=boot_ci_type,
        )

    @computes
    def to_json(self, path: PathLike | None = None) -> str:
        """The results for programs.

        Args:
            path: A file to write them to as well.

        Returns:
            JSON text with a `format_version`.
        """
        from pysemrobust.report.export import to_json

        return to_json(self._fitted, path)

    @computes
    def diagram(
        self,
        path: PathLike | None = None,
        *,
        standardized: bool = False,
        layout: Sequence[Sequence[str | None]] | None = None,
        labels: bool | Mapping[str, str] = False,
        stars: bool = False,
        se: bool = False,
        ci: bool = False,
        level: float = 0.95,
        boot_ci_type: str | None = None,
        covariates: bool | Sequence[str] = True,
        indicators: bool = True,
        intercepts: bool = True,
        residuals: bool = True,
    ) -> "Diagram":
        """The path diagram, with a panel for each group.

        Args:
            path: A file to write it to as well: .svg, .png, .pdf or .dot.
            standardized: Whether the values are those of "std.all".
            layout: Rows of variables' names, with None for a gap. By default the places are chosen.
            labels: True for the data file's variable labels, or texts by variable's name.
            stars: Whether to mark p < .05, .01 and .001 with stars.
            se: Whether to put each standard error under its estimate.
            ci: Whether to put each confidence interval under its estimate.
            level: The intervals' confidence level, between 0 and 1.
            boot_ci_type: After a bootstrap, "perc" (the default), "bca.simple", "norm" or "basic".
            covariates: Whether to draw the observed variables that are only causes; or a list of those to
                draw.
            indicators: Whether to draw the factors' indicators.
            intercepts: Whether to draw means and intercepts.
            residuals: Whether to draw the loops of variances and residual variances.

        Returns:
            A diagram, which a notebook shows as a picture.

        Examples:
            >>> import pysemrobust as psr
            >>> fit = psr.cfa("examples/holzinger.lav", "examples/holzinger.dta")
            >>> ">visual</text>" in fit.diagram(standardized=True).svg
            True
        """
        from pysemrobust.report.diagram import diagram

        return diagram(
            self._fitted,
            path,
            standardized=standardized,
            layout=layout,
            labels=labels,
            stars=stars,
            se=se,
            ci=ci,
            level=level,
            boot_ci_type=boot_ci_type,
            covariates=covariates,
            indicators=indicators,
            intercepts=intercepts,
            residuals=residuals,
        )

    @computes
    def to_html(
        self,
        path: PathLike | None = None,
        *,
        crosscheck: "CrossCheck | None" = None,
        level: float = 0.95,
        boot_ci_type: str | None = None,
    ) -> str:
        """One self-contained report. It needs Jinja2.

        Args:
            path: A file to write it to as well.
            crosscheck: What `crosscheck(fit)` returned, to be shown in the report.
            level: The intervals' confidence level, between 0 and 1.
            boot_ci_type: After a bootstrap, "perc" (the default), "bca.simple" (bias-corrected), "norm" or
                "basic".

        Returns:
            The page's text.
        """
        from pysemrobust.report.page.html import to_html

        return to_html(self._fitted, path, crosscheck=crosscheck, level=level, boot_ci_type=boot_ci_type)

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    def to_lavaan(self) -> Any:
        """The same model fitted by lavaan, as a live rpy2 object for semTools or semPlot. It needs R."""
        from pysemrobust.bridge.refit import to_lavaan

        return to_lavaan(self._fitted.for_member("to_lavaan"))

    def to_r(self, path: PathLike) -> tuple[Path, ...]:
        """Write an R script that repeats the fit in lavaan, with its data beside it. It needs no R.

        Args:
            path: The script's file.

        Returns:
            The files that were written.
        """
        from pysemrobust.bridge.script import to_r

        return to_r(self._fitted.for_member("to_r"), path)
