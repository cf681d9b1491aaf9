"""The tables of estimates, as estimated and standardised, with standard errors and intervals."""

import re
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from lavaan_syntax import Row, parse_constraints
from pysemrobust.core.arrays import Floats, generalized_inverse, unit_scale
from pysemrobust.core.blocks import quadratic_forms
from pysemrobust.core.checks import choice
from pysemrobust.core.memo import remembered
from pysemrobust.errors import EstimationError, OptionError, own_syntax_errors
from pysemrobust.fitted import FittedModel
from pysemrobust.inference.estimates import Estimates
from pysemrobust.inference.quantities import Quantities
from pysemrobust.inference.rows import STANDARDIZATIONS
from pysemrobust.inference.sizes import SizedRows
from pysemrobust.model.constraints import Functions
from pysemrobust.model.structure import PATH, GroupModel
from pysemrobust.sample.levels.layout import level_of, plain_name


def row_columns(rows: Sequence[Row]) -> dict[str, Any]:
    """The columns that name some rows."""
    levels = np.array([row.level for row in rows], dtype=np.int64)
    return {
        "lhs": [row.lhs for row in rows],
        "op": [row.op for row in rows],
        "rhs": [row.rhs for row in rows],
        "group": np.array([row.group for row in rows], dtype=np.int64),
        **({"level": levels} if levels.any() else {}),
        "label": [row.label for row in rows],
    }


@remembered
def _layout(rows: tuple[Row, ...], others: tuple[str, ...]) -> tuple[list[Any], "pd.Index[str]"]:
    """The naming columns and all the headings, in the types that pandas takes long to find for text."""
    frame = pd.DataFrame(row_columns(rows))
    arrays = [own.to_numpy() if isinstance(own.dtype, np.dtype) else own.array for _, own in frame.items()]
    return arrays, pd.Index([*frame.columns, *others])


def _frame(rows: tuple[Row, ...], columns: dict[str, Any]) -> pd.DataFrame:
    naming, headings = _layout(rows, tuple(columns))
    arrays = [*(each.copy() for each in naming), *columns.values()]
    index, headings = pd.RangeIndex(len(rows)), headings.copy(deep=True)
    internals = getattr(pd.api, "internals", None)  # from pandas 3, and three times as fast
    if internals is None or not all(
        isinstance(each, np.ndarray) and each.dtype.kind == "f" for each in columns.values()
    ):
        return pd.DataFrame(dict(enumerate(arrays)), index=index, copy=False).set_axis(headings, axis=1)
    placed = [
        (own[None] if isinstance(own, np.ndarray) else own, np.array([j])) for j, own in enumerate(arrays)
    ]
    frame: pd.DataFrame = internals.create_dataframe_from_blocks(placed, index, headings)
    return frame


def parameter_estimates(
    fitted: FittedModel, level: float = 0.95, boot_ci_type: str | None = None, standardized: bool = False
) -> pd.DataFrame:
    estimates = fitted.estimates
    found = estimates.quantities()
    columns = {"est": found.values} | _inferred(fitted, found, level, boot_ci_type)
    for kind in ("std.lv", "std.all", "std.nox") if standardized else ():
        columns[kind.replace(".", "_")] = estimates.averaged(partial(_standardized, kind=kind))
    return _frame(estimates.table.rows, columns)


def _standardized(estimates: Estimates, kind: str) -> Floats:
    values: Floats = estimates.table.of_cells([point.values[None] for point in estimates.points], kind)[0]
    return values


def standardized_solution(
    fitted: FittedModel, kind: str = "std.all", level: float = 0.95, boot_ci_type: str | None = None
) -> pd.DataFrame:
    found = fitted.estimates.quantities(choice("type", kind, STANDARDIZATIONS))
    columns = {"est_std": found.values} | _inferred(fitted, found, level, boot_ci_type)
    return _frame(fitted.estimates.table.rows, columns)


def _inferred(fitted: FittedModel, found: Quantities, level: float, interval: str | None) -> dict[str, Any]:
    """Without a solution there are no draws, and so no kinds of interval to tell apart."""
    return fitted.estimates.columns(
        found, level, None if fitted.failure and fitted.plan.se == "bootstrap" else interval
    )


def parameter_labels(fitted: FittedModel) -> list[str]:
    """Each element of θ under the user's label if it has one, else under the name of its first row."""
    rows = reversed(fitted.problem.table.rows)
    labels = {row.free: row.label for row in rows if row.label and not re.fullmatch(r"\.p\d+\.", row.label)}
    return [labels.get(number, name) for number, name in enumerate(fitted.names, 1)]


def vcov(fitted: FittedModel) -> pd.DataFrame:
    labels, matrix, rows = (
        parameter_labels(fitted),
        fitted.estimates.uncertainty.array.copy(),
        fitted.reported,
    )
    if isinstance(rows, SizedRows):
        labels += [rows.rows[place].label or rows.names[place] for place in rows.places]
        undefined = fitted.failure or fitted.plan.se == "none"
        matrix = block_diag(matrix, np.diag(rows.errors**2)) * (np.nan if undefined else 1.0)
    return pd.DataFrame(matrix, index=labels, columns=labels)


def _explained(model: GroupModel) -> list[int]:
    """The variables that a path leads to. A composite's weights only define it."""
    paths = model.cells.kind == PATH
    if model.composites:
        paths[model.composites.weights] = False
    return sorted(set(model.cells.row[paths].tolist()), key=lambda j: (level_of(model.names[j]), j))


def r_squared(fitted: FittedModel) -> "pd.Series[float]":
    """1 − residual variance / variance, for each variable that a path leads to."""
    models = [point.shape.model for point in fitted.estimates.points]
    places = [(g, j) for g, own in enumerate(models) for j in _explained(own)]
    keys = [fitted.estimates.table.place(g + 1, models[g].names[j]) for g, j in places]

    def shares(estimates: Estimates) -> Floats:
        implied = [point.implied for point in estimates.points]
        pairs = ((implied[g].sources[j, j], implied[g].all_cov[j, j]) for g, j in places)
        return np.array([1 - left / whole if left >= 0 and whole > 0 else np.nan for left, whole in pairs])

    values = fitted.estimates.averaged(shares)
    shown = {"group": fitted.problem.table.groups > 1, "level": fitted.plan.two_level, "variable": True}
    frame = pd.DataFrame([(g, level_of(name), plain_name(name)) for g, name in keys], columns=list(shown))
    return frame.assign(r2=values).set_index([name for name in shown if shown[name]])["r2"]


def wald(fitted: FittedModel, constraints: str | Sequence[str]) -> "pd.Series[float]":
    """The Wald test of equalities written in model syntax."""
    fitted.require_solution("Wald test")
    lines = [constraints] if isinstance(constraints, str) else constraints
    if not isinstance(lines, Sequence) or not all(isinstance(line, str) for line in lines):
        raise OptionError("wald() takes constraints as text, such as 'a == b'.")
    with own_syntax_errors():
        rows = parse_constraints("\n".join(lines), fitted.problem.table)
    for row in rows:
        if row.op != "==":
            raise OptionError(f"wald() tests equalities, and '{row.lhs} {row.op} {row.rhs}' is not one.")
    asymptotics, reported = fitted.asymptotics, fitted.reported
    values = reported.gather([point.values for point in asymptotics.points])
    found = reported.functions(Functions(rows, fitted.problem.table), values)
    cov, information = fitted.estimates.uncertainty.tested(found.jacobian), asymptotics.expected.inverse
    assert information is not None
    apart = found.apart @ found.apart.T
    cov = cov + apart
    if not (np.isfinite(cov).all() and np.isfinite(found.values).all()):
        raise EstimationError(
            "The Wald test needs standard errors, and constraints that are defined at the estimates."
        )
    reach = found.jacobian**2 @ unit_scale(asymptotics.expected.information) ** 2
    for row, free in zip(
        rows, quadratic_forms(found.jacobian, information) + apart.diagonal() > 1e-16 * reach, strict=True
    ):
        if not free:
            raise EstimationError(f"The model already fixes '{row.lhs} - {row.rhs}', so it cannot be tested.")
    model_based = found.jacobian @ information @ found.jacobian.T + apart
    spanning, df = generalized_inverse(model_based)
    scale = unit_scale(model_based)
    if np.abs(scale * (model_based @ spanning @ found.values - found.values)).max() > 1e-5 * (
        1 + np.abs(scale * found.values).max()
    ):
        raise EstimationError("The constraints contradict one another, or those of the model.")
    inverse, rank = generalized_inverse(cov)
    if rank < df:
        raise EstimationError(f"The design has too few independent units to test {df} constraints at once.")
    stat = float(found.values @ inverse @ found.values)
    return pd.Series(fitted.estimates.uncertainty.wald(stat, df, found.jacobian), name="wald")
