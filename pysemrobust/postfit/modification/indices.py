"""Modification indices, and score tests for releasing equality constraints."""

from dataclasses import replace
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from pysemrobust.core.arrays import Floats, Ints
from pysemrobust.core.checks import truth
from pysemrobust.errors import OptionError
from pysemrobust.estimation.losses.base import GroupState
from pysemrobust.fitted import FittedModel
from pysemrobust.inference.linearisation import Linearisation
from pysemrobust.inference.rows import scaled_variables, standardizing_factors
from pysemrobust.model.implied import Implied
from pysemrobust.model.structure import PATH, Cells
from pysemrobust.postfit.levels.frames import with_level
from pysemrobust.postfit.modification.candidates import candidates
from pysemrobust.postfit.modification.release import score_test
from pysemrobust.postfit.modification.scores import cell_variances, is_robust, plain_linear, robust_linear

__all__ = ["modification_indices", "score_test"]


def modification_indices(
    fitted: FittedModel, sort: bool, minimum_value: float, maximum_number: int | None
) -> pd.DataFrame:
    """A row for each fixed or absent parameter that would be identified if it were freed."""
    sort = truth("sort", sort)
    if not isinstance(minimum_value, Real) or np.isnan(float(minimum_value)):
        raise OptionError(f"minimum_value= must be a number, not {minimum_value!r}.")
    if maximum_number is not None and not (isinstance(maximum_number, Integral) and int(maximum_number) >= 0):
        raise OptionError(f"maximum_number= must be a whole number, 0 or more, not {maximum_number!r}.")
    fitted.require_solution("modification indices")
    asymptotics = fitted.asymptotics
    plain, robust = plain_linear(fitted), robust_linear(asymptotics) if is_robust(asymptotics) else None
    table = pd.concat([_of_group(fitted, g, plain, robust) for g in range(len(asymptotics.points))])
    table = fitted.reported.within_groups(table)
    table = table[table["mi"] >= minimum_value].sort_values("section", kind="stable").drop(columns="section")
    if sort:
        table = table.sort_values("mi", ascending=False, kind="stable")
    return table.iloc[:maximum_number].reset_index(drop=True)


def _of_group(
    fitted: FittedModel, g: int, plain: Linearisation, robust: Linearisation | None
) -> pd.DataFrame:
    asymptotics, point = fitted.asymptotics, fitted.asymptotics.points[g]
    found = candidates(fitted.problem.solved.table, point.shape.model, g + 1)
    score = -asymptotics.fit_counts[g] * point.gradient_by(found.cells) if len(found.cells) else np.empty(0)
    change = score / cell_variances(asymptotics, plain, g, found.cells, robust=False)
    columns: dict[str, Any] = {"group": g + 1, "mi": score * change, "epc": change}
    factors = _standardizers(point, found.cells, fitted.problem.solved.sample.groups[g].covariates)
    columns |= {f"sepc_{kind}": change * factor for kind, factor in factors.items()}
    if robust is not None:
        stat = score**2 / cell_variances(asymptotics, robust, g, found.cells, robust=True)
        columns |= {"mi_robust": stat, "pvalue_robust": chdtrc(1, stat)}
    table = pd.DataFrame(found.names, columns=["lhs", "op", "rhs"]).assign(**columns, section=found.section)
    return with_level(table).sort_values("level", kind="stable") if fitted.plan.two_level else table


def _standardizers(point: GroupState, cells: Cells, covariates: Ints) -> dict[str, Floats]:
    """What standardises each cell. A covariate that a new path leads to is no longer one."""
    model = point.shape.model
    values = np.append(
        np.zeros(len(cells)), point.values
    )  # of a cell that stands twice, the last value holds
    implied = Implied(replace(model, cells=cells + model.cells), values)
    factors = {
        kind: standardizing_factors(implied, scaled_variables(model, covariates, f"std.{kind}"))[: len(cells)]
        for kind in ("lv", "all", "nox")
    }
    explained = (cells.kind == PATH) & np.isin(cells.row, covariates)
    factors["nox"][explained] /= np.sqrt(implied.all_cov.diagonal()[cells.row[explained]])
    return factors
