"""A row for each of several nested fits, tested against the row before."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from pysemrobust.core.threads import blas_threads
from pysemrobust.errors import (
    ConvergenceWarning,
    ImproperSolutionWarning,
    InferenceWarning,
    Note,
    notes_of,
)
from pysemrobust.fitted import FittedModel
from pysemrobust.inference.measures.catalogue import likelihoods
from pysemrobust.postfit.comparison.difference import default_method
from pysemrobust.postfit.comparison.pooled import any_difference, require_alike

_IMPROPER = (
    "The solution is improper (a negative variance or an impossible correlation), so the tests with this "
    "model are not to be trusted."
)
_IMPROPER_BEFORE = "The model before this one has an improper solution, so the test is not to be trusted."


def tested_in_turn(
    found: Mapping[str, FittedModel], method: str
) -> tuple[pd.DataFrame, dict[str, list[Note]]]:
    """Each fit against the one before it, and notes. A fit without a solution has no numbers and no test."""
    found = {name: fitted.for_member("compare") for name, fitted in found.items()}
    first = next(iter(found.values()))
    method = default_method(first) if method == "default" else method
    untested = {"chisq_diff": np.nan, "df_diff": np.nan, "pvalue": np.nan, "method": ""}
    with blas_threads(len(first.problem.sample.groups[0].names)):
        for (name, fitted), (other, following) in pairwise(found.items()):
            require_alike(fitted, following, f"{name!r} and {other!r}")
        rows = {name: _own(fitted) | untested for name, fitted in found.items()}
        notes = {name: _solution_notes(fitted) for name, fitted in found.items()}
        for (_, wide), (name, narrow) in pairwise(found.items()):
            if narrow.failure:
                continue
            if wide.failure:
                text = "There is no test, as the model before this one has no solution."
                notes[name].append(Note(text, InferenceWarning))
                continue
            test, how = any_difference(narrow, wide, method)
            rows[name].update(chisq_diff=test.stat, df_diff=test.df, pvalue=test.pvalue)
            rows[name]["method"] = how if test.df else ""
            notes[name] += notes_of(InferenceWarning, test.notes)
            if narrow.admissible and not wide.admissible:
                notes[name].append(Note(_IMPROPER_BEFORE, ImproperSolutionWarning))
    table = pd.DataFrame(list(rows.values()), index=pd.Index(list(found), name="model"))
    return table.assign(note=[" ".join(own) for own in notes.values()]), notes


def _solution_notes(fitted: FittedModel) -> list[Note]:
    if fitted.failure:
        return notes_of(ConvergenceWarning, [fitted.failure])
    return [] if fitted.admissible else [Note(_IMPROPER, ImproperSolutionWarning)]


def _own(fitted: FittedModel) -> dict[str, Any]:
    row: dict[str, Any] = {"df": fitted.asymptotics.df}
    if fitted.plan.weight == "ml":
        criteria = {} if fitted.failure else likelihoods(fitted.asymptotics)
        row |= {name: criteria.get(name, np.nan) for name in ("aic", "bic")}
    return row | {"chisq": fitted.test(fitted.plan.reference).stat}
