"""Nested models side by side, and the usual sequence of them for measurement invariance."""

import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any, Unpack, cast

import numpy as np
import pandas as pd

from lavaan_syntax import Model
from pysemrobust.api.fit import Fit, fitted_of
from pysemrobust.api.fitting import ModelLike, existing_files, fit_model
from pysemrobust.core.checks import choice
from pysemrobust.core.threads import blas_threads
from pysemrobust.errors import ModelError, OptionError, SemWarning
from pysemrobust.fitted import FittedModel
from pysemrobust.inference.measures import likelihoods
from pysemrobust.io.model import load_model
from pysemrobust.io.options import ReadOptions
from pysemrobust.io.source import open_source
from pysemrobust.options.checks import FitOptions, checked_options
from pysemrobust.postfit.comparison.difference import METHODS, default_method, difference
from pysemrobust.postfit.comparison.nesting import require_comparable
from pysemrobust.problem.loading import chunk_rows
from pysemrobust.sample.rows.dataset import parts


def compare(*fits: Fit, method: str = "default", names: Sequence[str] | None = None) -> pd.DataFrame:
    """Test nested fits of the same data: a row for each, by rising df, tested against the row above.

    `method` is "standard" (the likelihood ratio), "satorra.bentler.2001", "satorra.bentler.2010" or
    "satorra.2000"; the default is lavaan's for the estimator. `names` label the fits, in the order given.
    """
    method = _method(method)
    if len(fits) < 2:
        raise OptionError("compare() needs two or more fits, each as an argument: compare(first, second).")
    labels = [f"fit {number}" for number in range(1, len(fits) + 1)] if names is None else names
    if isinstance(labels, str) or not isinstance(labels, Iterable) or len(set(map(str, labels))) != len(fits):
        raise OptionError(f"names= must be a list of {len(fits)} different names, one for each fit.")
    found = dict(zip(map(str, labels), map(fitted_of, fits), strict=True))
    for name, fitted in found.items():
        fitted.require_solution(f"comparison ({name})")
    table = _tested(dict(sorted(found.items(), key=lambda item: item[1].asymptotics.df)), method)
    _warn(f"{name}: {note}" for name, note in table["note"].items() if note)
    return table


def _method(method: object) -> str:
    return choice("method", method, ("default", *METHODS))


def _warn(notes: Iterable[str]) -> None:
    for note in dict.fromkeys(notes):
        warnings.warn(note, SemWarning, stacklevel=3)


def _tested(found: Mapping[str, FittedModel], method: str) -> pd.DataFrame:
    """Each fit against the one before it. A fit without a solution has no numbers, and nor has its test."""
    first = next(iter(found.values()))
    method = default_method(first) if method == "default" else method
    untested = {"chisq_diff": np.nan, "df_diff": np.nan, "pvalue": np.nan, "method": ""}
    with blas_threads(len(first.problem.sample.groups[0].names)):
        for (name, fitted), (other, following) in pairwise(found.items()):
            require_comparable(fitted, following, f"{name!r} and {other!r}")
        rows = [_own(fitted) | untested | {"note": fitted.failure} for fitted in found.values()]
        for row, (wide, narrow) in zip(rows[1:], pairwise(found.values()), strict=True):
            if wide.failure and not narrow.failure:
                row["note"] = "There is no test, as the model before this one has no solution."
            elif not narrow.failure:
                test = difference(narrow, wide, method)
                row.update(
                    chisq_diff=test.stat, df_diff=test.df, pvalue=test.pvalue, note=" ".join(test.notes)
                )
                row["method"] = method if test.df else ""
    return pd.DataFrame(rows, index=pd.Index(list(found), name="model"))


def _own(fitted: FittedModel) -> dict[str, Any]:
    row: dict[str, Any] = {"df": fitted.asymptotics.df}
    if fitted.plan.weight == "ml":
        criteria = {} if fitted.failure else likelihoods(fitted.asymptotics)
        row |= {name: criteria.get(name, np.nan) for name in ("aic", "bic")}
    return row | {"chisq": fitted.test(fitted.plan.reference).stat}


class Invariance(pd.DataFrame):
    """The table of `invariance`. `fits` holds each step's fit, by the step's name."""

    _metadata = ["fits"]  # noqa: RUF012
    fits: Mapping[str, Fit]


def invariance(
    model: ModelLike, data: Any = None, *, method: str = "default", **options: Unpack[FitOptions]
) -> Invariance:
    """Fit the configural, metric, scalar and strict models across groups or waves, and test each step.

    The options are those of `cfa`; `group_partial` names the parameters that stay free at every step.
    Ordinal indicators have their thresholds held equal first, in the theta parameterisation. `method` is as
    in `compare`.
    """
    method, parsed, given = _method(method), load_model(model), dict(checked_options(options))
    _require_sequence(parsed, given)
    path, inputs = None, existing_files([model, data, given.get("sample_cov")])
    if isinstance(data, str | os.PathLike):
        data, path = _read_once(parsed, data, given)

    def step(equal: tuple[str, ...]) -> Fit:
        fit = fit_model("cfa", parsed, data, given | {"group_equal": equal})
        fitted_of(fit).problem = replace(fitted_of(fit).problem, path=path, inputs=inputs)
        return fit

    fits = {"configural": step(())}
    if len(fitted_of(fits["configural"]).asymptotics.points) < 2:
        raise OptionError("invariance() needs two or more groups. Name their column in group=.")
    if fitted_of(fits["configural"]).plan.ordinal and "parameterization" not in given:
        given["parameterization"] = "theta"
        fits["configural"] = step(())
    steps, notes = _steps(fitted_of(fits["configural"]))
    fits |= {name: step(equal) for name, equal in steps.items()}
    table = Invariance(
        _with_indices(_tested({name: fitted_of(fit) for name, fit in fits.items()}, method), fits)
    )
    table.fits = fits
    shared = [
        note for note in fits["configural"].warnings if all(note in fit.warnings for fit in fits.values())
    ]
    own = [(name, note) for name, fit in fits.items() for note in (*fit.warnings, table["note"][name])]
    _warn([*shared, *notes, *(f"{name}: {note}" for name, note in own if note and note not in shared)])
    return table


def _require_sequence(model: Model, options: Mapping[str, object]) -> None:
    mend = "Fit each step with cfa(), and test them with compare()."
    if "group_equal" in options:
        raise OptionError(f"invariance() sets group_equal= itself. For another sequence: {mend}")
    if options.get("test") == ("none",):
        raise OptionError("invariance() needs the tests, so it does not go with test='none'.")
    if "group" not in options and "sample_cov" not in options:
        raise OptionError("invariance() needs group=, the column that holds the groups or waves.")
    if not model.latent:
        raise ModelError(f"invariance() needs a model with factors. {mend}")
    if model.blocks or model.from_table:
        raise ModelError(
            f"invariance() needs one model for all groups, not blocks or a parameter table. {mend}"
        )


def _read_once(model: Model, path: object, options: dict[str, Any]) -> tuple[object, Path | None]:
    """The columns that the fits use, and their file. The options for reading it are taken out of `options`.

    A file that is too large for memory stays a file.
    """
    reading = {name: options[name] for name in ReadOptions.__annotations__ if name in options}
    source = open_source(path, **cast(ReadOptions, reading))
    known, ordered = set(source.names), options.get("ordered")
    columns = [part for name in model.observed for part in parts(name, known)]
    columns += [
        options[role]
        for role in ("group", "cluster", "strata", "subject", "sampling_weights")
        if role in options
    ]
    if chunk_rows(source, len(columns), bool(ordered), cast(FitOptions, options)):
        return path, source.path
    for name in reading:
        del options[name]
    # The fit checks these names against the columns too.
    columns += [
        name for name in (*model.latent, *(ordered if isinstance(ordered, tuple) else ())) if name in known
    ]
    return source.read(columns), source.path


def _steps(configural: FittedModel) -> tuple[dict[str, tuple[str, ...]], list[str]]:
    """What each step after the first holds equal, and notes on any that are left out.

    For ordinal indicators this is the sequence of Wu and Estabrook (2016). Two equal thresholds only set an
    item's origin and scale, and a binary item's scale is set only once its intercept is equal too.
    """
    ordinal, problem = configural.problem.structure.groups[0].ordinal, configural.problem
    counts = np.zeros(0) if ordinal is None else ordinal.thresholds
    order = ("thresholds", "loadings", "intercepts", "residuals")[ordinal is None :]
    names = ("thresholds", "metric", "scalar", "strict")[ordinal is None :]
    steps, notes = {name: order[: rank + 1] for rank, name in enumerate(names)}, []
    if not (counts > 2).any():
        steps.pop("thresholds", None)
    if (counts == 1).any():
        del steps["metric"]
        notes.append(
            "With binary items, loadings and intercepts are tested together: there is no metric step."
        )
    if ordinal is not None and ordinal.delta:
        del steps["strict"]
        notes.append("The strict step needs parameterization='theta', and is left out.")
    if not problem.table.meanstructure:
        del steps["scalar"], steps["strict"]
        notes.append(
            "The scalar and strict steps need the means (sample_mean=, meanstructure=True), and are left out."
        )
    return steps, notes


def _with_indices(table: pd.DataFrame, fits: Mapping[str, Fit]) -> pd.DataFrame:
    """The table with the CFI, the RMSEA and their changes: robust ones if the estimator is robust."""
    solved = {name: fit.fit_measures() for name, fit in fits.items() if fit.identified}
    measures = pd.DataFrame(solved).T.reindex(table.index)
    plan = fitted_of(fits["configural"]).plan
    # The robust indices of ordinal data see only the correlations, and would miss unequal thresholds.
    kinds = ("robust", "scaled")[plan.ordinal :] if plan.scaled_test else ()
    for kind in kinds:
        found = measures.reindex(index=list(solved), columns=[f"cfi.{kind}", f"rmsea.{kind}"])
        if found.notna().all(axis=None):
            break
    else:
        kind = "standard"
    suffix = "" if kind == "standard" else f".{kind}"
    indices = measures.reindex(columns=[f"cfi{suffix}", f"rmsea{suffix}"]).set_axis(["cfi", "rmsea"], axis=1)
    numbers, words = table.drop(columns=["method", "note"]), table[["method", "note"]]
    return pd.concat(
        [numbers, indices, indices.diff().add_suffix("_diff").assign(indices=kind), words], axis=1
    )
