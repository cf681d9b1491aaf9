"""Which steps there are, the data that they share, and their fit indices."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd

from lavaan_syntax import Model
from pysemrobust.api.fit import Fit, fitted_of
from pysemrobust.errors import (
    ModelError,
    OptionError,
)
from pysemrobust.fitted import FittedModel
from pysemrobust.io.options import ReadOptions
from pysemrobust.io.source import open_source
from pysemrobust.options.checks import FitOptions
from pysemrobust.options.table import column_roles, named_columns
from pysemrobust.problem.loading import chunk_rows
from pysemrobust.problem.survey import with_replicates_named
from pysemrobust.sample.rows.dataset import parts


def require_sequence(model: Model, options: Mapping[str, object], *, waves: bool) -> None:
    mend = "Fit each step with cfa(), and test them with compare()."
    if "group_equal" in options:
        raise OptionError(f"invariance() sets group_equal= itself. For another sequence: {mend}")
    if options.get("test") == ("none",):
        raise OptionError("invariance() needs the tests, so it does not go with test='none'.")
    if waves and options.get("effect_coding"):
        raise OptionError("waves= does not go with effect_coding=. Use marker items, or std_lv=True.")
    if not waves and "group" not in options and "sample_cov" not in options:
        raise OptionError(
            "invariance() needs group=, the column that holds the groups or waves; or, for wide data, waves=."
        )
    if not model.latent:
        raise ModelError(f"invariance() needs a model with factors. {mend}")
    if model.blocks or model.from_table:
        raise ModelError(
            f"invariance() needs one model for all groups, not blocks or a parameter table. {mend}"
        )


def read_once(model: Model, path: object, options: dict[str, Any]) -> tuple[object, Path | None]:
    """The columns that the fits use, and their file. The options for reading it are taken out of `options`.

    A file that is too large for memory stays a file.
    """
    reading = {name: options[name] for name in ReadOptions.__annotations__ if name in options}
    source = open_source(path, **cast(ReadOptions, reading))
    options.update(with_replicates_named(cast(FitOptions, options), source.names))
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


def sequence_of(
    configural: FittedModel, items: Collection[str] | None = None
) -> tuple[dict[str, tuple[str, ...]], list[str]]:
    """What each step after the first holds equal, and notes on any that are left out.

    `items` are the variables whose parameters are held equal; by default, all.

    For ordinal indicators this is the sequence of Wu and Estabrook (2016). Two equal thresholds only set an
    item's origin and scale, and a binary item's scale is set only once its intercept is equal too.
    """
    ordinal, problem = configural.problem.structure.groups[0].ordinal, configural.problem
    counts = np.zeros(0) if ordinal is None else ordinal.thresholds
    if items is not None:
        counts = counts[[name in items for name in problem.sample.groups[0].names[: len(counts)]]]
        ordinal = ordinal if counts.any() else None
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


def with_indices(table: pd.DataFrame, fits: Mapping[str, Fit]) -> pd.DataFrame:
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
