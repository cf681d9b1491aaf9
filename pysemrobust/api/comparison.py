"""Nested models side by side."""

from collections.abc import Iterable, Sequence

import pandas as pd

from pysemrobust.api.fit import Fit, fitted_of
from pysemrobust.core.checks import choice, truth
from pysemrobust.errors import (
    Note,
    OptionError,
    SemWarning,
    issue,
)
from pysemrobust.postfit.comparison.difference import METHODS, unshifted
from pysemrobust.postfit.comparison.table import tested_in_turn


def compare(
    *fits: Fit, method: str = "default", names: Sequence[str] | None = None, scaled_shifted: bool = True
) -> pd.DataFrame:
    """Test nested fits of the same data: a row for each, by rising df, tested against the row above.

    Args:
        fits: Two or more fits of the same variables and rows by the same estimator, in any order.
        method: "standard" (the likelihood ratio), "satorra.bentler.2001", "satorra.bentler.2010" or
            "satorra.2000". The default is lavaan's for the estimator.
        names: A label for each fit, in the order given. By default "fit 1", "fit 2" and so on.
        scaled_shifted: If false, Satorra's (2000) test is scaled by its mean alone; or, of fits whose own
            tests match the variance too, as WLSMV's does, it takes Satterthwaite's degrees of freedom.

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
    method = difference_method(method)
    if len(fits) < 2:
        raise OptionError("compare() needs two or more fits, each as an argument: compare(first, second).")
    labels = [f"fit {number}" for number in range(1, len(fits) + 1)] if names is None else names
    if isinstance(labels, str) or not isinstance(labels, Iterable) or len(set(map(str, labels))) != len(fits):
        raise OptionError(f"names= must be a list of {len(fits)} different names, one for each fit.")
    found = dict(zip(map(str, labels), map(fitted_of, fits), strict=True))
    for name, fitted in found.items():
        fitted.require_solution(f"comparison ({name})")
    if not truth("scaled_shifted", scaled_shifted):
        method = unshifted(method, next(iter(found.values())))
    table, notes = tested_in_turn(
        dict(sorted(found.items(), key=lambda item: item[1].asymptotics.df)), method
    )
    issue(named_note(name, note) for name, own in notes.items() for note in own)
    return table


def difference_method(method: object) -> str:
    return choice("method", method, ("default", *METHODS))


def named_note(name: str, note: str) -> Note:
    return Note(f"{name}: {note}", note.category if isinstance(note, Note) else SemWarning)
