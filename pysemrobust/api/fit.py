"""The result of a fit."""

import os
from collections.abc import Callable, Sequence
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any, Concatenate, NoReturn, ParamSpec, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from pysemrobust.api import storage
from pysemrobust.core.checks import truth
from pysemrobust.core.threads import blas_threads
from pysemrobust.errors import OptionError, suggest
from pysemrobust.fitted import FittedModel
from pysemrobust.postfit import estimates, measures

if TYPE_CHECKING:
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

        `standardized` adds the columns `std_lv`, `std_all` and `std_nox`. After a bootstrap, `boot_ci_type`
        is "perc" (the default), "bca.simple" (bias-corrected), "norm" or "basic".
        """
        return estimates.parameter_estimates(
            self._fitted, level, boot_ci_type, truth("standardized", standardized)
        )

    @_computes
    def standardized_solution(
        self, type: str = "std.all", *, level: float = 0.95, boot_ci_type: str | None = None
    ) -> pd.DataFrame:
        """The same rows standardised: all variables, the latent ones ("std.lv"), or all but covariates
        ("std.nox").
        """
        return estimates.standardized_solution(self._fitted, type, level, boot_ci_type)

    @_computes
    def fit_measures(self, names: str | Sequence[str] | None = None) -> "pd.Series[float]":
        """All the fit measures, or those in `names`, under lavaan's names."""
        return measures.fit_measures(self._fitted, names)

    @_computes
    def tests(self) -> pd.DataFrame:
        """The tests of the whole model, by name. `note` says why a number is undefined, or doubtful."""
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
        """Test equalities such as "a == b; c == 0" with the fit's own covariance matrix: stat, df, pvalue."""
        return estimates.wald(self._fitted, constraints)

    @_computes
    def implied(self, *, latent: bool = False) -> pd.DataFrame:
        """The fitted covariance matrix, with the means in a column "~1"; stacked by group if there are
        several.

        With `latent`, it covers the latent variables too.
        """
        from pysemrobust.postfit.residuals import implied

        return implied(self._fitted, truth("latent", latent))

    @_computes
    def residuals(self, type: str = "raw", *, se: str | None = None) -> pd.DataFrame:
        """Sample less fitted moments, laid out as `implied` is.

        `type` is "raw", "cor" (as "cor.bollen"), "cor.bentler", "se", "standardized" or "normalized"; "table"
        gives a row for each moment with all of these. `se` is "standard" or "robust"; by default, as the
        fit's.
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

        return influence(self._fitted)

    @_computes
    def robustness(self) -> "Robustness":
        """Which normal-theory results hold under non-normality and correlated samples, and why."""
        from pysemrobust.postfit.audit.robustness import audit

        return audit(self._fitted)

    @_computes
    def modification_indices(
        self, *, sort: bool = False, minimum_value: float = 0.0, maximum_number: int | None = None
    ) -> pd.DataFrame:
        """For each parameter that could be freed, the fall in the chi-square and the change to expect."""
        from pysemrobust.postfit.modification.indices import modification_indices

        return modification_indices(self._fitted, truth("sort", sort), minimum_value, maximum_number)

    @_computes
    def score_test(self) -> pd.DataFrame:
        """Score tests for releasing each equality constraint, and all of them at once."""
        from pysemrobust.postfit.modification.indices import score_test

        return score_test(self._fitted)

    @_computes
    def predict(self, newdata: Any = None, *, method: str = "regression") -> pd.DataFrame:
        """Factor scores by the "regression" or "Bartlett" method, under the data's own index."""
        from pysemrobust.postfit.prediction.scores import predict

        return predict(self._fitted, newdata, method)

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
        """The results as text, laid out as lavaan's are."""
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
        """The results as JSON with a `format_version`, also written to `path` if one is given."""
        from pysemrobust.report.export import to_json

        return to_json(self._fitted, path)

    @_computes
    def diagram(self, path: PathLike | None = None, *, standardized: bool = False) -> "Diagram":
        """The path diagram, also written to `path` (.svg, .png, .pdf or .dot) if one is given."""
        from pysemrobust.report.diagram import diagram

        return diagram(self._fitted, path, standardized=standardized)

    @_computes
    def to_html(
        self,
        path: PathLike | None = None,
        *,
        crosscheck: "CrossCheck | None" = None,
        level: float = 0.95,
        boot_ci_type: str | None = None,
    ) -> str:
        """One self-contained report, also written to `path` if one is given."""
        from pysemrobust.report.page.html import to_html

        return to_html(self._fitted, path, crosscheck=crosscheck, level=level, boot_ci_type=boot_ci_type)

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    def to_lavaan(self) -> Any:
        """The same model fitted by lavaan, as a live rpy2 object for semTools or semPlot. It needs R."""
        from pysemrobust.bridge.refit import to_lavaan

        return to_lavaan(self._fitted)

    def to_r(self, path: PathLike) -> tuple[Path, ...]:
        """Write an R script that repeats the fit in lavaan, with its data beside it. It needs no R."""
        from pysemrobust.bridge.script import to_r

        return to_r(self._fitted, path)


def restore(state: dict[str, Any]) -> Fit:
    """The fit that a pickle holds."""
    return Fit(storage.rebuilt(state))


# Pickles name it as the first release did, so that each release opens them or says why it cannot.
restore.__module__ = "pysemrobust.storage"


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
