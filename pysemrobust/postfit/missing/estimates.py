"""Rubin's rules for any function of the parameters: it is estimated in each set, and then pooled."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from pysemrobust.core.arrays import Floats, generalized_inverse
from pysemrobust.inference.estimates import Estimates
from pysemrobust.inference.quantities import Quantities
from pysemrobust.inference.uncertainty import Uncertainty, refuse_interval, symmetric
from pysemrobust.postfit.missing import rules
from pysemrobust.resampling.small_sample import SmallSampleUncertainty, shaped


@dataclass(frozen=True, eq=False, kw_only=True)
class _Pooled(Quantities):
    """The values are the means of those in `each` set."""

    each: Sequence[Quantities]


@dataclass(frozen=True, eq=False, kw_only=True)
class PooledEstimates(Estimates):
    """`points` are at the mean of the `sets`' parameters."""

    sets: Sequence[Estimates]

    def quantities(self, *given: Any, **named: Any) -> Quantities:
        return self._pooled(
            super().quantities(*given, **named), [s.quantities(*given, **named) for s in self.sets]
        )

    def of_group(self, *given: Any, **named: Any) -> Quantities:
        return self._pooled(
            super().of_group(*given, **named), [s.of_group(*given, **named) for s in self.sets]
        )

    def of_sample(self, function: Callable[[Estimates], Quantities]) -> Quantities:
        at_mean = Estimates(self.table, self.points, self.uncertainty, self.scales)
        return self._pooled(function(at_mean), [function(own) for own in self.sets])

    def averaged(self, function: Callable[[Estimates], Floats]) -> Floats:
        return _mean([function(own) for own in self.sets])

    @staticmethod
    def _pooled(at_mean: Quantities, each: Sequence[Quantities]) -> Quantities:
        same: dict[str, Any] = {field.name: getattr(at_mean, field.name) for field in fields(Quantities)}
        same["values"] = _mean([own.values for own in each])
        return _Pooled(**same, each=each)


def _mean(values: Sequence[Floats]) -> Floats:
    """Exact for a value that is the same in all."""
    mean: Floats = values[0] + np.mean(np.subtract(values, values[0]), axis=0)
    return mean


class PooledUncertainty(Uncertainty):
    """T = W + (1 + 1/M) B of the sets' `thetas`. `complete` is the df without missing values."""

    def __init__(self, sets: Sequence[Estimates], thetas: Floats, complete: float) -> None:
        self._sets, self._thetas, self._complete = sets, thetas, complete
        self._inflation = 1 + 1 / len(sets)

    @cached_property
    def matrix(self) -> Floats:  # type: ignore[override]
        within = sum(own.uncertainty.array for own in self._sets) / len(self._sets)
        return within + self._between(self._thetas)

    def _between(self, values: Floats) -> Floats:
        centred = values - values.mean(axis=0)
        between: Floats = self._inflation * centred.T @ centred / (len(values) - 1)
        return between

    def _in_each(self, found: Quantities) -> tuple[Floats, Sequence[Quantities]]:
        """The sets' values, and what gives their errors. Quantities made elsewhere have one Jacobian."""
        if isinstance(found, _Pooled):
            values = [own.values for own in found.each]
            if np.array_equal(_mean(values), found.values, equal_nan=True):
                return np.array(values), found.each
        groups = zip(*(own.points for own in self._sets), strict=True)
        cells = [np.array([point.values for point in points]) for points in groups]
        return found.of_cells(cells), [found] * len(self._sets)

    def infer(self, found: Quantities, level: float, interval: str | None = None) -> dict[str, Any]:
        refuse_interval(interval)
        values, each = self._in_each(found)
        columns = [own.uncertainty.infer(mine, level) for own, mine in zip(self._sets, each, strict=True)]
        within = np.mean([own["se"] ** 2 for own in columns], axis=0)
        between = np.where(within == 0, 0.0, self._inflation * values.var(axis=0, ddof=1))
        total = found.cleared(within + between)
        share = between / np.where(total > 0, total, np.nan)
        complete = np.mean([own.get("df", self._complete) for own in columns], axis=0)
        df = rules.barnard_rubin(share, len(values), np.where(np.isinf(complete), self._complete, complete))
        pooled = symmetric(found.values, np.sqrt(total), level, df)
        if isinstance(self._sets[0].uncertainty, SmallSampleUncertainty):
            pooled = shaped(found, pooled, level, self.joint)
        return pooled | {"fmi": rules.missing_information(share, pooled["df"])}

    def _within(self, jacobian: Floats) -> tuple[Floats, float]:
        """W of some functions, and their mean relative increase in variance."""
        within = np.mean([own.uncertainty.joint(jacobian) for own in self._sets], axis=0)
        if not np.isfinite(within).all():
            return within, np.nan
        inverse, rank = generalized_inverse(within)
        return within, float(np.vdot(inverse, self._between(self._thetas @ jacobian.T))) / max(rank, 1)

    def tested(self, jacobian: Floats) -> Floats:
        """D1 takes B to be proportional to W, as a few sets cannot tell more of it."""
        within, increase = self._within(jacobian)
        return (1 + increase) * within

    def wald(self, stat: float, df: int, jacobian: Floats) -> dict[str, float]:
        increase = self._within(jacobian)[1]
        complete, shrinkage = self._complete, 1.0
        if self._sets[0].uncertainty.df is not None:  # Each set's own test is Hotelling's.
            each = [own.uncertainty.wald(1.0, df, jacobian) for own in self._sets]
            complete, shrinkage = (float(np.mean([own[name] for own in each])) for name in ("df2", "f"))
            shrinkage *= df
        df2 = rules.d1_df(increase, df, len(self._sets), complete)
        test = rules.Pooled(stat * shrinkage, df, df2, increase)
        return {"stat": stat, "df": float(df), "pvalue": test.pvalue, "f": test.stat / df, "df2": df2}
