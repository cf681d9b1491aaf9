"""The four ways to fit a model. They differ only in what they add to its text, as lavaan's do."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeAlias, Unpack

import pandas as pd

from lavaan_syntax import Model
from pysemrobust.api.fit import Fit, fitted_of
from pysemrobust.api.kinds import Request, make
from pysemrobust.core.limits import reuse_work_arrays
from pysemrobust.core.threads import blas_threads
from pysemrobust.errors import issue
from pysemrobust.io.model import load_model
from pysemrobust.options.checks import FitOptions, checked_options
from pysemrobust.options.docstrings import explains_options

ModelLike: TypeAlias = str | os.PathLike[str] | Model | pd.DataFrame


@explains_options
def cfa(model: ModelLike, data: Any = None, **options: Unpack[FitOptions]) -> Fit:
    """Fit a confirmatory factor model.

    Args:
        model: lavaan syntax, a file of it, a parsed model or a parameter table.
        data: A data frame or a data file; None if `sample_cov` and `sample_nobs` stand in for it.
        **options: lavaan's in snake case, and a few more. Words may be in any letter case.

    Returns:
        The fit. Its `converged`, `identified` and `admissible` say whether to trust it.

    Examples:
        >>> fit = psr.cfa("examples/holzinger.lav", "examples/holzinger.dta", estimator="MLM")
        >>> print(f"{fit.fit_measures()['chisq.scaled']:.3f}")
        80.872
    """
    return _warned(fit_model("cfa", model, data, options))


@explains_options
def sem(model: ModelLike, data: Any = None, **options: Unpack[FitOptions]) -> Fit:
    """Fit a structural equation model. The defaults are those of `cfa`.

    Args:
        model: lavaan syntax, a file of it, a parsed model or a parameter table.
        data: A data frame or a data file; None if `sample_cov` and `sample_nobs` stand in for it.
        **options: lavaan's in snake case, and a few more. Words may be in any letter case.

    Returns:
        The fit. Its `converged`, `identified` and `admissible` say whether to trust it.

    Examples:
        >>> fit = psr.sem("examples/democracy.lav", "examples/democracy.csv")
        >>> print(f"{fit.fit_measures()['chisq']:.3f}")
        38.125
    """
    return _warned(fit_model("sem", model, data, options))


@explains_options
def growth(model: ModelLike, data: Any = None, **options: Unpack[FitOptions]) -> Fit:
    """Fit a growth curve: as `sem`, with the observed intercepts fixed at zero and the latent means free.

    Args:
        model: lavaan syntax, a file of it, a parsed model or a parameter table.
        data: A data frame or a data file; None if `sample_cov` and `sample_nobs` stand in for it.
        **options: lavaan's in snake case, and a few more. Words may be in any letter case.

    Returns:
        The fit. Its `converged`, `identified` and `admissible` say whether to trust it.

    Examples:
        >>> fit = psr.growth("examples/growth.lav", "examples/growth.csv")
        >>> fit.converged
        True
    """
    return _warned(fit_model("growth", model, data, options))


@explains_options
def lavaan(model: ModelLike, data: Any = None, **options: Unpack[FitOptions]) -> Fit:
    """Fit the model just as it is written: no variance, covariance or marker is added unless asked for.

    Args:
        model: lavaan syntax, a file of it, a parsed model or a parameter table.
        data: A data frame or a data file; None if `sample_cov` and `sample_nobs` stand in for it.
        **options: lavaan's in snake case, and a few more. Words may be in any letter case.

    Returns:
        The fit. Its `converged`, `identified` and `admissible` say whether to trust it.

    Examples:
        >>> fit = psr.lavaan("f =~ 1*x1 + x2 + x3 + x4", "examples/holzinger.csv", auto_var=True)
        >>> int(fit.fit_measures()["df"])
        2
    """
    return _warned(fit_model("lavaan", model, data, options))


def fit_model(
    call: str,
    model: ModelLike,
    data: Any,
    options: Mapping[str, object],
    path: Path | None = None,
    inputs: tuple[Path, ...] = (),
) -> Fit:
    """Fit as one of the four functions does, keeping the warnings in the result without issuing them.

    A caller that has read the files itself gives the `path` of the data, and all the `inputs`.
    """
    checked, parsed = checked_options(options), load_model(model)
    inputs = inputs or existing_files([model, data, checked.get("sample_cov")])
    reuse_work_arrays()
    with blas_threads(len(parsed.observed)):
        return Fit(make(Request(call, parsed, data, checked, path, inputs)))


def existing_files(given: Iterable[object]) -> tuple[Path, ...]:
    """The existing files among some arguments, which may be lists or mappings of them."""
    found: list[Path] = []
    for each in given:
        if isinstance(each, Mapping | list | tuple):
            found += existing_files(each.values() if isinstance(each, Mapping) else each)
        elif isinstance(each, str | os.PathLike) and os.path.isfile(path := os.path.expanduser(each)):
            found.append(Path(path).absolute())
    return tuple(found)


def _warned(fit: Fit) -> Fit:
    issue(fitted_of(fit).notes)
    return fit
