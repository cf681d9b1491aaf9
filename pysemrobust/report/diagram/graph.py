"""What a diagram says: the variables and parameters of each group, before any has a place."""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

from lavaan_syntax import Row
from pysemrobust.fitted import FittedModel

Kind = Literal["loading", "regression", "covariance", "variance", "mean"]
#: The covariances of more fixed covariates than this would hide the model.
_MOST_COVARIATES = 4


class Node(NamedTuple):
    name: str
    latent: bool
    ordinal: bool


class Link(NamedTuple):
    """A parameter. A variance or a mean has its variable at both ends."""

    kind: Kind
    tail: str
    head: str

    @property
    def directed(self) -> bool:
        return self.kind in ("loading", "regression")


class Graph(NamedTuple):
    """All that a layout depends on, so that groups with one model share one layout."""

    nodes: tuple[Node, ...]
    links: tuple[Link, ...]


class Value(NamedTuple):
    text: str
    fixed: bool
    improper: bool


@dataclass(frozen=True)
class Panel:
    """One group, with a value for each link."""

    title: str
    graph: Graph
    values: tuple[Value, ...]


@dataclass(frozen=True)
class Content:
    panels: tuple[Panel, ...]
    alert: str
    caption: str


def content_of(fitted: FittedModel, standardized: bool) -> Content:
    table, reported, points = fitted.problem.table, fitted.reported, fitted.asymptotics.points
    rows = reported.rows[: reported.parameters]
    if fitted.failure:
        numbers = [math.nan if row.free or row.value is None else row.value for row in rows]
    elif standardized:
        numbers = reported.standardized(points, "std.all").values[: len(rows)].tolist()
    else:
        numbers = reported.gather([point.values for point in points]).tolist()
    panels = []
    for g, sample in enumerate(fitted.problem.sample.groups, 1):
        variables = table.variables(g)
        nodes = [Node(name, True, False) for name in variables.latent]
        nodes += [Node(name, False, name in variables.ordinal) for name in variables.observed]
        own = [(row, number) for row, number in zip(rows, numbers, strict=True) if row.group == g]
        estimated = {row.lhs for row, _ in own if row.op == "=~" and row.free}
        drawn = {
            link: _value(row, link, number, bool(fitted.failure))
            for row, number in own
            if (link := _link(row)) and _shown(row, number, estimated, len(variables.exogenous))
        }
        title = f"{sample.label} (n = {sample.count})" if table.groups > 1 else ""
        panels.append(Panel(title, Graph(tuple(nodes), tuple(drawn)), tuple(drawn.values())))
    return Content(tuple(panels), _alert(fitted), _caption(fitted, standardized, panels))


def _link(row: Row) -> Link | None:
    match row.op:
        case "=~":
            return Link("loading", row.lhs, row.rhs)
        case "~":
            return Link("regression", row.rhs, row.lhs)
        case "~~":
            return Link("variance" if row.lhs == row.rhs else "covariance", row.lhs, row.rhs)
        case "~1":
            return Link("mean", row.lhs, row.lhs)
    return None


def _shown(row: Row, number: float, estimated: set[str], covariates: int) -> bool:
    """No arrow means zero, except among a growth factor's loadings, where zero is a time."""
    if row.exo:
        return row.op == "~~" and row.lhs != row.rhs and covariates <= _MOST_COVARIATES
    absent = not row.free and (number == 0 or (row.value == 0 and math.isnan(number)))
    return not absent or (row.op == "=~" and row.lhs not in estimated)


def _value(row: Row, link: Link, number: float, failed: bool) -> Value:
    if not math.isfinite(number):
        return Value("" if failed else "NA", not row.free, not failed)
    if not row.free and number == row.value and len(exact := f"{number:g}") <= 5:
        text = exact
    elif 0 < abs(number) < 0.005:
        text = f"{number:.3f}" if abs(number) >= 0.0005 else f"{number:.0e}" if abs(number) > 1e-9 else "0.00"
    else:
        text = (
            f"{number:.2f}"
            if abs(number) < 100
            else f"{number:.0f}"
            if abs(number) < 1e6
            else f"{number:.1e}"
        )
    return Value(text.replace("-", "−"), not row.free, link.kind == "variance" and number < 0)


def _alert(fitted: FittedModel) -> str:
    if fitted.failure:
        cause = "the model is not identified" if fitted.converged else "the fit did not converge"
        return f"No solution: {cause}. Only its structure is drawn."
    return (
        "" if fitted.admissible else "Improper solution: read the fit's warnings before using these numbers."
    )


def _caption(fitted: FittedModel, standardized: bool, panels: list[Panel]) -> str:
    table = fitted.problem.table
    fixed = "were fixed before standardising" if standardized and not fitted.failure else "are fixed"
    sentences = {
        "Standardised estimates." if standardized else "Unstandardised estimates.": not fitted.failure,
        f"Dashed paths {fixed}.": any(value.fixed for panel in panels for value in panel.values),
        "A shaded box is an ordinal variable's latent response; thresholds are not drawn.": any(
            node.ordinal for panel in panels for node in panel.graph.nodes
        ),
        "Covariances of covariates are not drawn.": any(
            row.exo and len(table.variables(row.group).exogenous) > _MOST_COVARIATES for row in table
        ),
    }
    return " ".join(sentence for sentence, applies in sentences.items() if applies)
