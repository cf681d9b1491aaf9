"""The difference test of two fits that are pooled over the same imputed data sets."""

import numpy as np

from pysemrobust.errors import DataError
from pysemrobust.fitted import FittedModel
from pysemrobust.postfit.comparison.difference import Difference, difference
from pysemrobust.postfit.comparison.nesting import require_comparable
from pysemrobust.postfit.missing import rules
from pysemrobust.postfit.missing.pooled import PooledModel, pool
from pysemrobust.problem.imputations import named

#: The methods whose statistic is the difference of the minima over a factor.
_PROPORTIONAL = ("standard", "satorra.bentler.2001", "satorra.bentler.2010")


def require_alike(first: FittedModel, second: FittedModel, pair: str) -> None:
    """`require_comparable`, of each imputed data set if there are any."""
    if not (isinstance(first, PooledModel) or isinstance(second, PooledModel)):
        return require_comparable(first, second, pair)
    if not (isinstance(first, PooledModel) and isinstance(second, PooledModel)):
        raise DataError(f"Of {pair}, only one is pooled over imputed data sets. Give both the same sets.")
    if len(first.sets) != len(second.sets):
        raise DataError(
            f"{pair} have {len(first.sets)} and {len(second.sets)} imputed data sets. Give both the same."
        )
    for one, other in zip(first.sets.values(), second.sets.values(), strict=True):
        require_comparable(one, other, pair)
    return None


def any_difference(narrow: FittedModel, wide: FittedModel, method: str) -> tuple[Difference, str]:
    """The test of two comparable fits, and the name of its method with that of any pooling."""
    if not (isinstance(narrow, PooledModel) and isinstance(wide, PooledModel)):
        return difference(narrow, wide, method), method
    every = zip(narrow.sets, narrow.sets.values(), wide.sets.values(), strict=True)
    pairs = {name: (one, other) for name, one, other in every if not (one.failure or other.failure)}
    notes = []
    if len(pairs) < max(len(narrow.used), len(wide.used)):
        left = named([name for name in narrow.sets if name not in pairs])
        notes.append(f"The test leaves out {left}, where a model has no solution.")
        if len(pairs) < 2:
            return Difference(
                np.nan, narrow.asymptotics.df - wide.asymptotics.df, np.nan, tuple(notes)
            ), method
        narrow, wide = (pool({name: pair[side] for name, pair in pairs.items()}) for side in (0, 1))
    each = {name: difference(*pair, method) for name, pair in pairs.items()}
    df, stats = next(iter(each.values())).df, np.array([own.stat for own in each.values()])
    if noted := [name for name, own in each.items() if own.notes]:
        where = "" if len(noted) == len(each) else f"In {named(noted)}: "
        notes.append(where + " ".join(each[noted[0]].notes))
    if any(np.isnan(own.pvalue) for own in each.values()):
        return Difference(np.nan, df, np.nan, tuple(notes)), method
    stacked = narrow.tests.stacked, wide.tests.stacked
    if stacked[0] is None or stacked[1] is None or method not in _PROPORTIONAL or not stats.all():
        equivalents = [rules.as_chi_square(own.stat, df, own.pvalue) for own in each.values()]
        pooled, rule = rules.d2(np.array(equivalents), df), "D2"
    else:
        gaps = np.array(
            [one.asymptotics.minimum - other.asymptotics.minimum for one, other in pairs.values()]
        )
        factor = float(np.mean(gaps / stats))
        pooled, rule = rules.d4(gaps / factor, (stacked[0] - stacked[1]) / factor, df), "D4"
    return Difference(pooled.stat, df, pooled.pvalue, tuple(notes)), f"{method}, {rule}"
