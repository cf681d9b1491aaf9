"""The three shapes of table: parameters by fits, fits by measures, and the steps of a comparison."""

from collections.abc import Mapping, Sequence

import pandas as pd

from pysemrobust.errors import OptionError
from pysemrobust.fitted import FittedModel
from pysemrobust.report.columns import STARS_NOTE
from pysemrobust.report.table import notes, parameters
from pysemrobust.report.table.fit import fit_cells, step_lines
from pysemrobust.report.table.grid import DASH, Cell, Grid, Line, made
from pysemrobust.report.table.parameters import Columns, Style

_OF_RESIDUALS = ("covariances", "variances")


def parameter_table(
    fits: Mapping[str, FittedModel],
    parts: Sequence[str],
    style: Style,
    names: Mapping[str, str],
    measures: Sequence[str],
    title: str,
) -> Grid:
    """The fits side by side. With "fit" among the `parts`, their measures are at the foot."""
    columns = {name: Columns(fitted, style, parts) for name, fitted in fits.items()}
    kinds = [part for part in parts if part != "fit"]
    body = parameters.body(list(columns.values()), kinds, names)
    if not body:
        raise OptionError(f"The model has no {' or '.join(kinds)} to show. Choose others with show=.")
    cells = [cell for line in body for cell in line.cells]
    tellers = [notes.estimation, lambda fitted: notes.errors(fitted, style)]
    if "fit" in parts:
        tellers.append(notes.tests)
        spans, found = [each.span for each in columns.values()], _measured(fits, style.digits, measures)
        body.append(Line("Model fit"))
        for heading, own in found.items():
            body.append(
                Line(heading, [cell._replace(span=span) for cell, span in zip(own, spans, strict=True)], 1)
            )
    said = [notes.scale(style), *notes.of_each(fits, *tellers)]
    if any(
        kind in kinds and _has_residuals(fitted, kind) for kind in _OF_RESIDUALS for fitted in fits.values()
    ):
        said.append("Variances and covariances of dependent variables are those of their residuals.")
    if any(line.label == parameters.PARTS["defined"][1] for line in body) and any(
        len(each.groups) > 1 for each in columns.values()
    ):
        said.append("Defined parameters belong to no one group, and stand in the first group's columns.")
    if Cell(DASH) in cells:
        said.append("A dash marks a value that the model fixes.")
    if style.stars and any(each.inferred for each in columns.values()):
        said.append(STARS_NOTE)
    return made(title, parameters.header(columns), body, said)


def _has_residuals(fitted: FittedModel, part: str) -> bool:
    rows = fitted.reported.rows
    dependent = {row.rhs if row.op == "=~" else row.lhs for row in rows if row.op in ("=~", "~")}
    own = [row for row in rows if row.op == "~~" and (row.lhs == row.rhs) == (part == "variances")]
    return any(row.lhs in dependent or row.rhs in dependent for row in own)


def fit_table(fits: Mapping[str, FittedModel], digits: int, measures: Sequence[str], title: str) -> Grid:
    found = _measured(fits, digits, measures)
    body = [Line(name, [own[j] for own in found.values()]) for j, name in enumerate(fits)]
    said = notes.of_each(fits, notes.estimation, notes.tests)
    return made(title, [Line("Model", [*map(Cell, found)])], body, said)


def _measured(fits: Mapping[str, FittedModel], digits: int, measures: Sequence[str]) -> dict[str, list[Cell]]:
    """For each heading, a cell for each fit."""
    each = [fit_cells(fitted, digits, measures) if fitted.plan.tests else {} for fitted in fits.values()]
    return {heading: [cells.get(heading, Cell()) for cells in each] for own in each for heading in own}


def step_table(steps: pd.DataFrame, fits: Mapping[str, FittedModel], digits: int, title: str) -> Grid:
    """`fits` are those of the steps, if the comparison kept them."""
    if "chisq_scaled" in steps and steps["chisq_scaled"].isna().all():
        steps = steps.drop(columns="chisq_scaled")
    # An adjusted test has degrees of freedom of its own.
    if scaled := [each.test(name) for each in fits.values() if (name := each.plan.leading_test)]:
        steps = steps.assign(
            chisq_scaled=[test.stat for test in scaled], df_scaled=[test.df for test in scaled]
        )
    header, body = step_lines(steps, digits)
    return made(title, [header], body, [*notes.of_each(fits, notes.estimation), *notes.of_steps(steps)])
