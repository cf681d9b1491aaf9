"""The result of a fit."""

import os
from collections.abc import Callable, Mapping, Sequence
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any, Concatenate, NoReturn, ParamSpec, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from pysemrobust.api import storage
from pysemrobust.api.equivalents import advice
from pysemrobust.core.checks import truth
from pysemrobust.core.threads import blas_threads
from pysemrobust.errors import OptionError, suggest
from pysemrobust.fitted import FittedModel
from pysemrobust.postfit import estimates, measures
from pysemrobust.postfit.levels.frames import refuse_levels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from pysemrobust.bridge.crosscheck import CrossCheck
    from pysemrobust.postfit.audit.robustness import Robustness
    from pysemrobust.report.diagram import Diagram
    from pysemrobust.report.summary import Summary

PathLike: TypeAlias = str | os.PathLike[str]
P = ParamSpec("P")
T = TypeVar("T")


def _computes(method: Callable[Concatenate["Fit", P], T]) -> Callable[Concatenate["Fit", P], T]:
    """Run a method on as many BLAS threads as suit the model's size. What is undefined comes out as NaN."""

    code = method.__code__
    known = code.co_varnames[1 : code.co_argcount + code.co_kwonlyargcount]

    @wraps(method)
    def wrapped(self: "Fit", /, *args: P.args, **kwargs: P.kwargs) -> T:
        for name in kwargs.keys() - known:
            raise OptionError(f"{method.__name__}() has no option {name!r}.{suggest(name, known)}")
        if (fitted := self._fitted.for_member(method.__name__)) is not self._fitted:
            self = Fit(fitted)
        with blas_threads(len(self._fitted.problem.sample.groups[0].names)), np.errstate(all="ignore"):
            return method(self, *args, **kwargs)

    return wrapped


class Fit:
    """A fitted model, as `cfa`, `sem`, `growth` and `lavaan` return it.

    It is immutable and can be pickled. What is costly is computed when it is first asked for.
    """

    __slots__ = ("__weakref__", "_fitted")
    _fitted: FittedModel

    def __init__(self, fitted: FittedModel) -> None:
        object.__setattr__(self, "_fitted", fitted)

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError("A Fit cannot be changed.")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError("A Fit cannot be changed.")

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> NoReturn:
            raise AttributeError(f"A Fit has no attribute {name!r}.{advice(name, dir(Fit))}")

    def __reduce__(self) -> tuple[Any, ...]:
        return restore, (storage.stored(self._fitted),)

    def __repr__(self) -> str:
        fitted = self._fitted
        state = "no solution" if fitted.failure else f"{fitted.asymptotics.df} df"
        if not fitted.failure and not fitted.admissible:
            state += ", improper"
        return (
            f"<Fit: {fitted.plan.estimator}, {self.nobs} cases, {fitted.asymptotics.parameters} "
            f"parameters, {state}>"
        )

    @property
    def converged(self) -> bool:
        """Whether the optimiser reached a minimum."""
        return self._fitted.converged

    @property
    def identified(self) -> bool:
        """Whether it converged to a point where the data determine every parameter."""
        return not self._fitted.failure

    @property
    def admissible(self) -> bool:
        """Whether it is identified, with no negative variance and no impossible correlation."""
        return self._fitted.admissible

    @property
    def warnings(self) -> tuple[str, ...]:
        """What the fit warned of."""
        return tuple(map(str, self._fitted.notes))

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return sum(group.count for group in self._fitted.problem.sample.groups)

    @property
    def group_labels(self) -> tuple[str, ...]:
        """The groups' names, in the order in which the column `group` counts them; empty without groups."""
        return tuple(group.label for group in self._fitted.problem.sample.groups if group.label)

    @_computes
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

    @_computes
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

    @_computes
    def fit_measures(
        self,
        names: str | Sequence[str] | None = None,
        *,
        level: int | str | None = None,
        baseline_model: "Fit | None" = None,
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

    @_computes
    def tests(self) -> pd.DataFrame:
        """The tests of the whole model.

        Returns:
            A row for each by name, with `stat df pvalue scaling_factor shift`, and a `note` that says why a
            number is undefined or doubtful.
        """
        return measures.tests(self._fitted)

    @_computes
    def vcov(self) -> pd.DataFrame:
        """The covariance matrix of the free parameters, named by label or as "visual=~x2.g2"."""
        return estimates.vcov(self._fitted)

    @_computes
    def r_squared(self) -> "pd.Series[float]":
        """The share of each dependent variable's variance that the model explains."""
        return estimates.r_squared(self._fitted)

    @_computes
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

    @_computes
    def effects(
        self,
        outcome: str | Sequence[str] | None = None,
        cause: str | Sequence[str] | None = None,
        *,
        paths: bool = False,
        standardized: bool | str = False,
        given: Mapping[str, object] | None = None,
        level: float = 0.95,
        boot_ci_type: str | None = None,
    ) -> pd.DataFrame:
        """Direct, indirect and total effects, with errors and intervals by the fit's own method.

        Args:
            outcome: The variables that are affected; by default, all that are regressed on something.
            cause: The variables that affect them; by default, all the predictors.
            paths: Whether to add a "specific" effect for each route, with its mediators in `through`.
            standardized: True for "std.all", or "std.lv" or "std.nox".
            given: Values at which to hold moderators, by name, for conditional effects.
            level: The intervals' confidence level, between 0 and 1.
            boot_ci_type: After a bootstrap, "perc" (the default), "bca.simple", "norm" or "basic".

        Returns:
            Rows with `lhs rhs effect group est se z pvalue ci_lower ci_upper`; `lhs` is the outcome.

        Examples:
            >>> fit = psr.sem("examples/democracy.lav", "examples/democracy.csv")
            >>> fit.effects("dem65", "ind60").set_index("effect")["est"].round(2).to_dict()
            {'direct': 0.57, 'indirect': 1.24, 'total': 1.81}
        """
        from pysemrobust.postfit.effects.decomposition import effects

        return effects(
            self._fitted, outcome, cause, truth("paths", paths), standardized, given, level, boot_ci_type
        )

    @_computes
    def simple_slopes(
        self,
        outcome: str,
        focal: str,
        moderator: str,
        at: object = None,
        *,
        product: str | None = None,
        given: Mapping[str, object] | None = None,
        level: float = 0.95,
        boot_ci_type: str | None = None,
    ) -> pd.DataFrame:
        """The slope of one predictor at some values of another, with which it interacts.

        Args:
            outcome: The dependent variable.
            focal: The predictor whose slope is wanted.
            moderator: The variable on which that slope depends.
            at: The moderator's values. By default its mean and one SD either side; or its categories, if
                it is nominal or has two values.
            product: Your own column or factor for the product, if the data do not show which it is.
            given: Values for any further moderators, by name; by default, their means.
            level: The intervals' confidence level, between 0 and 1.
            boot_ci_type: After a bootstrap, "perc" (the default), "bca.simple", "norm" or "basic".

        Returns:
            A row for each value, with `lhs rhs moderator group at est se z pvalue ci_lower ci_upper`.

        Examples:
            >>> fit = psr.sem("x6 ~ x4 + x1 + x4:x1", "examples/holzinger.csv")
            >>> fit.simple_slopes("x6", "x4", "x1", at=[4, 6])["est"].round(2).tolist()
            [0.59, 0.66]
        """
        from pysemrobust.postfit.effects import moderation, slopes

        groups = moderation.moderations(self._fitted, outcome, focal, moderator, product, given)
        return slopes.simple_slopes(groups, at, level, boot_ci_type)

    @_computes
    def johnson_neyman(
        self,
        outcome: str,
        focal: str,
        moderator: str,
        *,
        product: str | None = None,
        given: Mapping[str, object] | None = None,
        level: float = 0.95,
        boot_ci_type: str | None = None,
    ) -> pd.DataFrame:
        """The ranges of a moderator in which the interval of `simple_slopes` excludes or includes zero.

        Args:
            outcome: The dependent variable.
            focal: The predictor whose slope is wanted.
            moderator: The variable on which that slope depends.
            product: Your own column or factor for the product, if the data do not show which it is.
            given: Values for any further moderators, by name; by default, their means.
            level: The intervals' confidence level, between 0 and 1.
            boot_ci_type: After a bootstrap, "perc" (the default), "bca.simple", "norm" or "basic".

        Returns:
            A row for each range from `lower` to `upper`: whether the `slope` is "negative", "positive" or
            "not significant" there, and the `share` of the cases in it.
        """
        from pysemrobust.postfit.effects import moderation, slopes

        groups = moderation.moderations(self._fitted, outcome, focal, moderator, product, given)
        return slopes.johnson_neyman(groups, level, boot_ci_type)

    @_computes
    def plot_slopes(
        self,
        outcome: str,
        focal: str,
        moderator: str,
        path: PathLike | None = None,
        *,
        kind: str = "lines",
        at: object = None,
        labels: bool | Mapping[str, str] = True,
        product: str | None = None,
        given: Mapping[str, object] | None = None,
        level: float = 0.95,
        boot_ci_type: str | None = None,
    ) -> "Figure":
        """Plot an interaction, with a panel for each group. It needs matplotlib.

        Args:
            outcome: The dependent variable.
            focal: The predictor whose slope is wanted.
            moderator: The variable on which that slope depends.
            path: A file to write it to as well: .svg, .png or .pdf.
            kind: "lines" for the outcome against the predictor, or "johnson.neyman" for the slope and its
                interval against the moderator.
            at: The moderator's values that get a line, as in `simple_slopes`.
            labels: True for the data file's variable labels, False for the names, or texts by name.
            product: Your own column or factor for the product, if the data do not show which it is.
            given: Values for any further moderators, by name; by default, their means.
            level: The intervals' confidence level, between 0 and 1.
            boot_ci_type: After a bootstrap, "perc" (the default), "bca.simple", "norm" or "basic".

        Returns:
            A matplotlib figure.
        """
        from pysemrobust.postfit.effects.moderation import moderations
        from pysemrobust.report.slopes import plot_slopes

        groups = moderations(self._fitted, outcome, focal, moderator, product, given)
        return plot_slopes(groups, path, kind, at, labels, level, boot_ci_type)

    @_computes
    def implied(self, *, latent: bool = False) -> pd.DataFrame:
        """The fitted moments.

        Args:
            latent: Whether to cover the latent variables too.

        Returns:
            The covariance matrix, with any means in a column "~1"; stacked by group if there are several.
        """
        from pysemrobust.postfit.residuals import implied

        return implied(self._fitted, truth("latent", latent))

    @_computes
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

    @_computes
    def gamma(self) -> pd.DataFrame:
        """Γ: N times the covariance matrix of the sample moments, under the design."""
        from pysemrobust.postfit.residuals import gamma

        return gamma(self._fitted)

    @_computes
    def influence(self) -> pd.DataFrame:
        """Each case's share of the scaling factor ("scaling") and its pull on each estimate, by the
        data's index.
        """
        from pysemrobust.postfit.influence import influence

        refuse_levels(self._fitted, "influence()", "se='jackknife' shows how much single clusters matter.")
        return influence(self._fitted)

    @_computes
    def robustness(self) -> "Robustness":
        """Whether to report the ordinary (normal-theory) results or the robust ones, and why."""
        from pysemrobust.postfit.audit.findings import audit

        refuse_levels(self._fitted, "robustness()", "Compare the errors of estimator='ML' and 'MLR'.")
        return audit(self._fitted)

    @_computes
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

    @_computes
    def score_test(self) -> pd.DataFrame:
        """Score tests for releasing each equality constraint, and all of them at once."""
        from pysemrobust.postfit.modification.indices import score_test

        return score_test(self._fitted)

    @_computes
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

    @_computes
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

    @_computes
    def htmt(self, *, htmt2: bool = True) -> pd.DataFrame:
        """The heterotrait-monotrait ratios of the items' absolute correlations, for discriminant validity.

        Args:
            htmt2: Whether the means of correlations are geometric, as in semTools, or else arithmetic.

        Returns:
            A matrix of the first-order factors; stacked by group if there are several.
        """
        from pysemrobust.postfit.scales.validity import htmt

        return htmt(self._fitted, htmt2=truth("htmt2", htmt2))

    @_computes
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

    @_computes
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

    @_computes
    def to_json(self, path: PathLike | None = None) -> str:
        """The results for programs.

        Args:
            path: A file to write them to as well.

        Returns:
            JSON text with a `format_version`.
        """
        from pysemrobust.report.export import to_json

        return to_json(self._fitted, path)

    @_computes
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

    @_computes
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


def restore(state: dict[str, Any]) -> Fit:
    """The fit that a pickle holds."""
    return Fit(storage.rebuilt(state))


# Pickles name it as the first release did, so that each release opens them or says why it cannot.
restore.__module__ = "pysemrobust.storage"


def fitted_of(fit: object) -> FittedModel:
    """The inside of a fit, for the package's own functions."""
    if not isinstance(fit, Fit):
        raise OptionError(f"Expected a fit from cfa, sem, growth or lavaan, not {type(fit).__name__}.")
    return fit._fitted
