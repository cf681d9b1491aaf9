"""The thresholds in `sample_th`."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from pysemrobust.core.arrays import Floats
from pysemrobust.errors import DataError, suggest
from pysemrobust.sample.given.groups import Given
from pysemrobust.sample.given.matrices import finite_numbers
from pysemrobust.sample.group import in_group

_LABEL = re.compile(r"\s*(.+?)\s*\|\s*t([1-9]\d*)\s*")


def thresholds_of(given: Given) -> dict[str, Floats]:
    """Each ordinal variable's thresholds; none if the group has no `sample_th`."""
    if given.thresholds is None:
        return {}
    what = f"sample_th={in_group(given.label)}"
    unlabelled = DataError(
        f"{what} must be a dict or a series with labels such as 'x1|t1', each once, as inspect('th') has."
    )
    if not isinstance(given.thresholds, Mapping | pd.Series) or not len(given.thresholds):
        raise unlabelled
    ranked: dict[str, dict[int, object]] = {}
    for label, value in given.thresholds.items():
        if not (match := _LABEL.fullmatch(str(label))) or int(match[2]) in ranked.get(match[1], ()):
            raise unlabelled
        ranked.setdefault(match[1], {})[int(match[2])] = value
    found = {}
    for name, own in ranked.items():
        if name not in given.names:
            raise DataError(f"{what} names {name!r}, which sample_cov= lacks.{suggest(name, given.names)}")
        found[name] = cuts = finite_numbers([own[rank] for rank in sorted(own)], what)
        if max(own) != len(own) or cuts.ndim != 1 or (np.diff(cuts) <= 0).any():
            raise DataError(
                f"In {what}, the thresholds of {name!r} must rise from t1 on, with none left out."
            )
    return found
