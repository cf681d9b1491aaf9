"""lavaan 0.7's goodness-of-fit index, which estimates the population's from the RLS statistic."""

from collections.abc import Mapping

import numpy as np

from pysemrobust.inference.asymptotics import Asymptotics
from pysemrobust.inference.measures import indices


def with_population_gfi(
    measures: Mapping[str, float], asymptotics: Asymptotics, rls: float | None
) -> dict[str, float]:
    """The measures under lavaan 0.7's names, where LISREL's indices are `gfi_lisrel` and `agfi_lisrel`.

    `gfi` is then p / (p + 2F), for p variables and the discrepancy F = df × RMSEA² of one group. Without
    the statistic `rls` there is none.
    """
    found = dict(measures)
    found["gfi_lisrel"], found["agfi_lisrel"] = found.pop("gfi"), found.pop("agfi")
    if rls is None:
        return found
    df, groups = asymptotics.df, asymptotics.observed.groups
    variables = float(np.mean([len(group.names) for group in groups]))
    rmsea = indices.rmsea(rls, df, float(asymptotics.test_counts.sum()))
    for name, source in (("", ""), (".ci.lower", ".ci.upper"), (".ci.upper", ".ci.lower")):
        found[f"gfi{name}"] = variables / (variables + 2 * df * rmsea[f"rmsea{source}"] ** 2)
    return found | {"gfi.ci.level": indices.LEVEL}
