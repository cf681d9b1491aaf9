"""Nested models side by side, and the usual sequence of them for measurement invariance."""

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Unpack, cast

import numpy as np
import pandas as pd

from lavaan_syntax import Model
from lavaan_syntax.tabulation.ties import canonical
from pysemrobust.api.fit import Fit, fitted_of
from pysemrobust.api.fitting import ModelLike, existing_files, fit_model
from pysemrobust.core.checks import choice
from pysemrobust.errors import (
    ModelError,
    ModelWarning,
    Note,
    OptionError,
    SemWarning,
    issue,
    notes_of,
)
from pysemrobust.fitted import FittedModel
from pysemrobust.io.model import load_model
from pysemrobust.io.options import ReadOptions
from pysemrobust.io.source import open_source
from pysemrobust.options.checks import FitOptions, checked_options
from pysemrobust.options.docstrings import explains_options
from pysemrobust.options.table import column_roles, named_columns
from pysemrobust.postfit.comparison.difference import METHODS
from pysemrobust.postfit.comparison.table import tested_in_turn
from pysemrobust.problem.loading import chunk_rows
from pysemrobust.sample.rows.dataset import parts

#: The operator of the parameters that each step adds to those held equal.
_OPERATORS = {"thresholds": "|", "loadings": "=~", "intercepts": "~1", "residuals": "~~"}


def compare(*fits: Fit, method: str = "default", names: Sequence[str] | None = None) -> pd.DataFrame:
    """Test nested fits of the same data: a row for each, by rising df, tested against the row above.

    Args:
        fits: Two or more fits of the same variables and rows by the same estimator, in any order.
        method: "standard" (the likelihood ratio), "satorra.bentler.2001", "satorra.bentler.2010" or
            "satorra.2000". The default is lavaan's for the estimator.
        names: A label for each fit, in the order given. By default "fit 1", "fit 2" and so on.

    Returns:
        A table with each fit's `df`, unscaled `chisq` and, under ML, `aic` and `bic`; the test's
        `chisq_diff`, `df_diff`, `pvalue` and `method`; and a `note` where the test is undefined or not to be
        trusted, which is also given as a warning.

    Raises:
        SemError: If a fit has no solution, or the fits differ in their data or their estimator.

    Examples:
        >>> model, data = "examples/holzinger.lav", "examples/holzinger.csv"
        >>> table = psr.compare(psr.cfa(model, data), psr.cfa(model, data, orthogonal=True))
        >>> table["chisq_diff"].round(2).tolist()
        [nan, 68.22]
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
    table, notes = tested_in_turn(
        dict(sorted(found.items(), key=lambda item: item[1].asymptotics.df)), method
    )
    issue(_named(name, note) for name, own in notes.items() for note in own)
    return table


def _method(method: object) -> str:
    return choice("method", method, ("default", *METHODS))


def _named(name: str, note: str) -> Note:
    return Note(f"{name}: {note}", note.category if isinstance(note, Note) else SemWarning)


class Invariance(pd.DataFrame):
    """The table of `invariance`: a data frame with a row for each step.

    It has the columns of `compare`; `cfi`, `rmsea` and their changes from the step before, `cfi_diff` and
    `rmsea_diff`; `indices`, which says whether those and `tli` are "standard", "robust" or "scaled";
    `chisq_scaled`, the step's own scaled statistic (NaN if the estimator has none); `tli`; and `srmr`.

    Attributes:
        fits: Each step's fit, by the step's name.
    """

    _metadata = ["fits"]  # noqa: RUF012
    fits: Mapping[str, Fit]


@explains_options
def invariance(
    model: ModelLike, data: Any = None, *, method: str = "default", **options: Unpack[FitOptions]
) -> Invariance:
    """Fit the configural, metric, scalar and strict models across groups or waves, and test each step.

    Ordinal indicators have their thresholds held equal first, in the theta parameterisation. The options are
    those of `cfa`, with `group` and without `group_equal`. `group_partial` names the parameters that stay
    free at every step.

    Args:
        model: One measurement model for all groups: lavaan syntax, a file of it, or a parsed model.
        data: A data frame or a file. `sample_cov`, `sample_mean` and `sample_nobs` can stand in for it.
        method: The difference test, as in `compare`.

    Returns:
        An `Invariance` table, in which each step is tested against the one before it. Its `fits` holds the
        steps' fits. A step without a solution, or with an improper one, says so in `note`.

    Examples:
        >>> steps = psr.invariance("examples/holzinger.lav", "examples/holzinger.csv", group="school")
        >>> steps["pvalue"].round(3).to_dict()
        {'configural': nan, 'metric': 0.224, 'scalar': 0.0, 'strict': 0.043}
    """
    method, parsed, given = _method(method), load_model(model), dict(checked_options(options))
    _require_sequence(parsed, given)
    path, inputs = None, existing_files([model, data, given.get("sample_cov")])
    if isinstance(data, str | os.PathLike):
        data, path = _read_once(parsed, data, given)

    def step(equal: tuple[str, ...], *, last: bool = False) -> Fit:
        # The first step checks every name in group_partial, and the last warns of those that do nothing.
        own = {} if last or not equal else _partial_within(given, equal)
        return fit_model("cfa", parsed, data, given | own | {"group_equal": equal}, path, inputs)

    fits = {"configural": step(())}
    if fitted_of(fits["configural"]).problem.table.groups < 2:
        raise OptionError("invariance() needs two or more groups. Name their column in group=.")
    if fitted_of(fits["configural"]).plan.ordinal and "parameterization" not in given:
        given["parameterization"] = "theta"
        fits["configural"] = step(())
    steps, notes = _steps(fitted_of(fits["configural"]))
    fits |= {name: step(equal, last=name == list(steps)[-1]) for name, equal in steps.items()}
    fitted = {name: fitted_of(fit) for name, fit in fits.items()}
    tests, test_notes = tested_in_turn(fitted, method)
    table = Invariance(_with_indices(tests, fits))
    table.fits = fits
    shared = [note for note in fitted["configural"].notes if all(note in f.notes for f in fitted.values())]
    own = [(name, note) for name, each in fitted.items() for note in (*each.notes, *test_notes[name])]
    issue(
        [*shared, *notes_of(ModelWarning, notes), *(_named(*pair) for pair in own if pair[1] not in shared)]
    )
    return table


def _partial_within(options: Mapping[str, Any], equal: Sequence[str]) -> dict[str, tuple[str, ...]]:
    """The part of `group_partial` that bears on a step."""
    if "group_partial" not in options:
        return {}
    operators = [_OPERATORS[kind] for kind in equal]
    names = [name for name in options["group_partial"] if any(op in canonical(name) for op in operators)]
    return {"group_partial": tuple(names)}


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
    columns += named_columns(cast(FitOptions, options))
    if chunk_rows(source, len(columns), bool(ordered), cast(FitOptions, options)):
        return path, source.path
    for name in reading:
        del options[name]
    # The fit checks these names against the columns too.
    columns += [
        name for name in (*model.latent, *(ordered if isinstance(ordered, tuple) else ())) if name in known
    ]
    roles = column_roles(options)
    source.mark_identifiers(column for role, column in roles.items() if role != "sampling_weights")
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
    """The table with the fit indices, robust if the estimator is, and the changes of two of them."""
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
    changes = indices.diff().add_suffix("_diff").assign(indices=kind)
    more = measures.reindex(columns=["chisq.scaled", f"tli{suffix}", "srmr"])
    more = more.set_axis(["chisq_scaled", "tli", "srmr"], axis=1)
    return pd.concat([numbers, indices, changes, words, more], axis=1)
