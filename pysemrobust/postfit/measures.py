"""The tests and the fit measures of a fitted model, as tables."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from pysemrobust.core.memo import MODELS_KEPT
from pysemrobust.errors import InferenceWarning, Note, OptionError, issue, suggest
from pysemrobust.fitted import FittedModel
from pysemrobust.inference.measures.catalogue import with_placeholders
from pysemrobust.options.fit_tests import second_order
from pysemrobust.postfit.comparison.baseline import against


def fit_measures(
    fitted: FittedModel, names: str | Sequence[str] | None = None, baseline: FittedModel | None = None
) -> "pd.Series[float]":
    """As lavaan gives them, with a warning for each of its placeholders."""
    shifted = second_order(fitted.plan.scaled_test) == "shift"
    measures, notes = with_placeholders(
        fitted.measures if baseline is None else against(fitted, baseline), shifted=shifted
    )
    if names is not None and not (isinstance(names, str) and names.lower() == "all"):
        wanted = [str(name).lower() for name in ([names] if isinstance(names, str) else names)]
        for name in wanted:
            if name not in measures:
                raise OptionError(f"This fit has no measure {name!r}.{suggest(name, measures)}")
        measures = {name: measures[name] for name in wanted}
    issue(Note(note, InferenceWarning) for name, note in notes.items() if name in measures)
    return pd.Series(
        np.fromiter(measures.values(), float), index=_index(tuple(measures)).copy(deep=True), copy=False
    )


@lru_cache(MODELS_KEPT)
def _index(names: tuple[str, ...]) -> "pd.Index[str]":
    return pd.Index(list(names))


def tests(fitted: FittedModel) -> pd.DataFrame:
    names = fitted.plan.tests
    found = [fitted.test(name) for name in names]
    numbers = ("stat", "df", "pvalue", "scaling_factor", "shift")
    columns: dict[str, Any] = {name: [float(getattr(test, name)) for test in found] for name in numbers}
    return pd.DataFrame(columns | {"note": [test.note for test in found]}, index=pd.Index(names, name="test"))
