"""What a diagram says: the variables and parameters of each group, before any has a place."""

import math
import textwrap
import warnings
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from lavaan_syntax import Row
from pysemrobust.errors import OptionError, SemWarning, listed
from pysemrobust.fitted import FittedModel
from pysemrobust.postfit.estimates import parameter_estimates, standardized_solution
from pysemrobust.report.columns import STARS_NOTE, Section, section_of
from pysemrobust.report.diagram.values import Style, value_text

Kind = Literal["loading", "regression", "covariance", "variance", "mean"]
#: The covariances of more fixed covariates than this would hide the model.
_MOST_COVARIATES = 4
#: A label is wrapped at about this many letters.
_LINE = 14


class Node(NamedTuple):
    name: str
    latent: bool
    ordinal: bool
    label: str | None = None

    @property
    def lines(self) -> list[str]:
        if self.label is None or self.label == self.name:
            return [self.name]
        width = max(_LINE, len(self.label) // 3)
        parts = (textwrap.wrap(part, width, break_long_words=False) for part in self.label.splitlines())
        return [line for part in parts for line in part] or [""]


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


def content_of(fitted: FittedModel, style: Style, names: Mapping[str, str]) -> Content:
    """A panel for each group and level. `names` are the texts that stand for variables."""
    table, sections = fitted.problem.table, defaultdict(list)
    for row, record in zip(fitted.reported.rows, _records(fitted, style), strict=True):
        if row.group and (link := _link(row)):
            if fitted.failure:
                record["est"] = math.nan if row.free or row.value is None else row.value
            sections[section_of(record)].append((link, row, record))
    hidden, panels = _hidden([link for own in sections.values() for link, _, _ in own], fitted, style), []
    left_out = {"mean": not style.intercepts, "variance": not style.residuals}
    for section in sorted(sections, key=Section.order):
        own, variables = sections[section], table.variables(section.group)
        present = {name for link, _, _ in own for name in (link.tail, link.head)} - set(hidden)
        nodes = [
            Node(name, name in variables.latent, name in variables.ordinal, names.get(name))
            for name in (*variables.latent, *variables.observed)
            if name in present
        ]
        if not nodes:
            raise OptionError("With these variables hidden there is nothing to draw.")
        estimated = {row.lhs for _, row, _ in own if row.op == "=~" and row.free}
        covariates = len(present.intersection(variables.exogenous))
        drawn = {
            link: _value(row, record, style, bool(fitted.failure))
            for link, row, record in own
            if present.issuperset(link[1:]) and not left_out.get(link.kind)
            if _shown(row, record["est"], estimated, covariates)
        }
        sample = fitted.problem.sample.groups[section.group - 1]
        titles = f"{sample.label} (n = {sample.count})" if table.groups > 1 else "", section.level_title
        graph = Graph(tuple(nodes), tuple(drawn))
        panels.append(Panel(", ".join(filter(None, titles)), graph, tuple(drawn.values())))
    return Content(tuple(panels), _alert(fitted), _caption(fitted, style, panels, hidden, names))


def _records(fitted: FittedModel, style: Style) -> list[dict[Any, Any]]:
    with warnings.catch_warnings():
        if not style.inferred:  # These warnings are of errors and intervals.
            warnings.simplefilter("ignore", SemWarning)
        if style.standardized and not fitted.failure:
            frame = standardized_solution(fitted, "std.all", style.level, style.boot_ci_type)
        else:
            frame = parameter_estimates(fitted, style.level, style.boot_ci_type)
    return frame.rename(columns={"est_std": "est"}).to_dict("records")


def _hidden(links: Sequence[Link], fitted: FittedModel, style: Style) -> dict[str, str]:
    """The variables that are not drawn, each with its role. A covariate is observed and only a cause."""
    latent, caused = fitted.problem.model.latent, {link.head for link in links if link.directed}
    causes = dict.fromkeys(link.tail for link in links if link.kind == "regression")
    covariates = [name for name in causes if name not in caused and name not in latent]
    kept = covariates if style.covariates is True else style.covariates or ()
    for name in (name for name in kept if name not in covariates):
        raise OptionError(
            f"covariates= names {name!r}, but the covariates are: {listed(covariates) or 'none'}."
        )
    hidden = {name: "covariate" for name in covariates if name not in kept}
    if not style.indicators:
        structural = {name for link in links if link.kind == "regression" for name in link[1:]} | set(latent)
        hidden |= {
            link.head: "indicator" for link in links if link.kind == "loading" and link.head not in structural
        }
    return hidden


def _link(row: Row) -> Link | None:
    match row.op:
        case "=~":
            return Link("loading", row.lhs, row.rhs)
        case "~" | "<~":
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


def _value(row: Row, record: Mapping[Any, Any], style: Style, failed: bool) -> Value:
    if not math.isfinite(record["est"]):
        return Value("" if failed else "NA", not row.free, not failed)
    negative = row.op == "~~" and row.lhs == row.rhs and record["est"] < 0
    return Value(value_text(row, record, style), not row.free, negative)


def _alert(fitted: FittedModel) -> str:
    if fitted.failure:
        cause = "the model is not identified" if fitted.converged else "the fit did not converge"
        return f"No solution: {cause}. Only its structure is drawn."
    return (
        "" if fitted.admissible else "Improper solution: read the fit's warnings before using these numbers."
    )


def _caption(
    fitted: FittedModel,
    style: Style,
    panels: list[Panel],
    hidden: Mapping[str, str],
    names: Mapping[str, str],
) -> str:
    table, solved = fitted.problem.table, not fitted.failure
    fixed = "were fixed before standardising" if style.standardized and solved else "are fixed"
    covariates = [names.get(name, name) for name, role in hidden.items() if role == "covariate"]
    parts = {
        "indicators": "indicator" in hidden.values(),
        "means and intercepts": not style.intercepts and table.meanstructure,
        "variances": not style.residuals,
        f"the covariates {listed(covariates)}": bool(covariates),
    }
    omitted = [part for part, applies in parts.items() if applies]
    sentences = {
        "Standardised estimates." if style.standardized else "Unstandardised estimates.": solved,
        "Standard errors are in parentheses.": style.se and solved,
        f"{100 * style.level:g}% confidence intervals are in brackets.": style.ci and solved,
        f"Dashed paths {fixed}.": any(value.fixed for panel in panels for value in panel.values),
        "A shaded box is an ordinal variable's latent response; thresholds are not drawn.": any(
            node.ordinal for panel in panels for node in panel.graph.nodes
        ),
        "Covariances of covariates are not drawn.": any(
            row.exo and len(set(table.variables(row.group).exogenous) - set(hidden)) > _MOST_COVARIATES
            for row in table
        ),
        f"Not drawn: {'; '.join(omitted)}.": bool(omitted),
        # The spaces within each level do not break.
        STARS_NOTE.replace(" ", "\xa0").replace(",\xa0", ", "): style.stars and solved,
    }
    return " ".join(sentence for sentence, applies in sentences.items() if applies)
