"""A parameter table as model text that `cfa` reads alike here and in lavaan, and that a person can edit."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

from lavaan_syntax import Model, ParameterTable, Row
from lavaan_syntax.model import Modifiers, Term
from lavaan_syntax.tokens import NAME
from pysemrobust.bridge.translation.syntax import ROW_NUMBER
from pysemrobust.errors import ModelError
from pysemrobust.problem import Problem

#: The options whose whole effect the text spells out.
SPELT_OUT = frozenset(
    "group_equal group_partial std_lv effect_coding marker_int_zero orthogonal orthogonal_x orthogonal_y "  # noqa: SIM905
    "int_ov_free int_lv_free auto_fix_first auto_fix_single".split()
)
#: The headings in their order, each with the stem of its parameters' labels.
_SECTIONS = {
    "Loadings": "lambda",
    "Regressions": "beta",
    "Thresholds": "tau",
    "Intercepts": "nu",
    "Residual variances": "theta",
    "Scale factors": "delta",
    "Residual covariances": "theta",
    "Factor means": "alpha",
    "Factor variances and covariances": "psi",
}
_OF_OPERATOR = {"=~": "Loadings", "~": "Regressions", "|": "Thresholds", "~*~": "Scale factors"}


def require_writable(problem: Problem, what: str) -> None:
    if any(row.efa or row.op == "<~" for row in problem.table):
        raise ModelError(f"{what} is not available for a model with efa() blocks or composites.")
    if problem.options.get("categorical"):
        raise ModelError(f"{what} does not go with categorical=. Put the dummy variables in the data.")


def model_text(problem: Problem, rows: Sequence[Row]) -> str:
    """A line for each of `rows`, the problem's or a variant. Equal ones share a number in `free`."""
    table, delta = problem.table, problem.switches.get("parameterization", "delta") == "delta"
    ordinal, derived = table.variables().ordinal, "~~" if delta else "~*~"
    parameters: dict[tuple[str, str, str], list[Row]] = {}
    for row in rows:
        if (
            row.group
            and not row.exo
            and not (row.op == derived and row.lhs == row.rhs and row.lhs in ordinal)
        ):
            parameters.setdefault(row[:3], []).append(row)
    constraints = [f"{row.lhs} {row.op} {row.rhs}" for row in rows if not row.group]
    labels, equalities = _labels(table, list(parameters.values()), ROW_NUMBER.findall(" ".join(constraints)))
    markers = {lhs: (lhs, op, rhs) for lhs, op, rhs in reversed(parameters) if op == "=~"}.values()
    sections: dict[str, list[str]] = {title: [] for title in _SECTIONS}
    for key, own in parameters.items():
        usually_fixed = key in markers or (key[0] in ordinal and key[2] in ("", key[0]))
        line = str(Model(tuple(_terms(own, labels, usually_fixed))))
        sections[_section(table, own[0])].append(line)
    named = [ROW_NUMBER.sub(lambda found: labels[found[0]], line) for line in constraints]
    sections["Constraints and definitions"] = [*equalities, *named]
    return "\n\n".join("\n".join([f"# {title}", *lines]) for title, lines in sections.items() if lines) + "\n"


def _section(table: ParameterTable, row: Row) -> str:
    latent = row.lhs in table.variables().latent
    if row.op == "~1":
        return "Factor means" if latent else "Intercepts"
    if row.op != "~~":
        return _OF_OPERATOR[row.op]
    if latent:
        return "Factor variances and covariances"
    return "Residual variances" if row.lhs == row.rhs else "Residual covariances"


def _labels(
    table: ParameterTable, parameters: Sequence[Sequence[Row]], mentioned: Sequence[str]
) -> tuple[dict[str, str], list[str]]:
    """The labels that are needed, by `plabel`; and a line for each equality between the user's labels.

    If a parameter has a label in one group, it has one in all.
    """
    rows = [row for own in parameters for row in own]
    given = {
        row.plabel: row.label
        for row in rows
        if re.fullmatch(NAME, row.label) and not ROW_NUMBER.fullmatch(row.label)
    }
    sizes = Counter(row.free for row in rows if row.free)
    shared = {row.free: given[row.plabel] for row in reversed(rows) if row.free and row.plabel in given}
    taken, labels, equalities = {*given.values(), *(row.lhs for row in table if row.op == ":=")}, {}, []
    for own in parameters:
        if not any(sizes[row.free] > 1 or row.plabel in given or row.plabel in mentioned for row in own):
            continue
        for row in own:
            label = (
                given.get(row.plabel)
                or shared.get(row.free)
                or _new_label(table, row, sizes[row.free], taken)
            )
            if row.free and shared.setdefault(row.free, label) != label:
                equalities.append(f"{shared[row.free]} == {label}")
            labels[row.plabel] = label
    return labels, list(dict.fromkeys(equalities))


def _new_label(table: ParameterTable, row: Row, sharing: int, taken: set[str]) -> str:
    """Such as lambda.visual.x2 or nu.x2, with the group's number where one group has it to itself."""
    names = dict.fromkeys(name.replace(":", ".") for name in (row.lhs, row.rhs) if name)
    group = [f"g{row.group}"] if sharing < 2 and table.groups > 1 else []
    label = ".".join([_SECTIONS[_section(table, row)], *names, *group])
    while label in taken:
        label += "_"
    taken.add(label)
    return label


def _terms(rows: Sequence[Row], labels: dict[str, str], usually_fixed: bool) -> Iterator[Term]:
    """One parameter in all groups. Each modifier has its own term, since lavaan 0.6 keeps one of a chain."""
    lhs, op, rhs = rows[0][:3]
    vectors: dict[str, tuple[Any, ...]] = {}
    if usually_fixed or not all(row.free for row in rows):
        vectors["fixed"] = tuple(None if row.free else row.value or 0.0 for row in rows)
    if rows[0].plabel in labels:
        vectors["label"] = tuple(labels[row.plabel] for row in rows)
    for name in ("start", "lower", "upper"):
        values = tuple(getattr(row, name) for row in rows)
        if any(row.free for row in rows) and any(v is not None and math.isfinite(v) for v in values):
            vectors[name] = tuple(v if v is not None and math.isfinite(v) else None for v in values)
    if op == "=~" and lhs == rhs:
        yield Term(lhs, op, "0")
    elif not vectors:
        yield Term(lhs, op, rhs)
    else:
        yield from (Term(lhs, op, rhs, Modifiers(**{name: values})) for name, values in vectors.items())
