"""The composites of a table: what is refused, and how their indicators' covariances are had."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import cast

from lavaan_syntax import Model, ParameterTable, parse
from lavaan_syntax.model import Modifiers, Term
from pysemrobust.errors import ModelError, OptionError
from pysemrobust.model.composites import is_open
from pysemrobust.model.levels import side_by_side
from pysemrobust.model.structure import row_name
from pysemrobust.options.checks import FitOptions
from pysemrobust.options.plan import Plan
from pysemrobust.problem.rewriting.numbering import renumbered


def as_regressions(model: Model, options: FitOptions) -> tuple[Model, FitOptions]:
    """Under composites=False, the model that `<~` meant up to lavaan 0.6-19; and the other options.

    Each name on its left is a factor that those on its right explain without a residual.
    """
    rest = cast(FitOptions, {name: value for name, value in options.items() if name != "composites"})
    if options.get("composites", True):
        return model, rest
    formed = dict.fromkeys((term.block, term.lhs) for term in model.terms if term.op == "<~")
    if not formed:
        raise OptionError("composites=False needs a model with '<~', such as 'c <~ x1 + x2'.")
    terms = [replace(term, op="~") if term.op == "<~" else term for term in model.terms]
    zero = Modifiers(fixed=(0.0,))
    for block, name in formed:
        own = [term for term in terms if (term.block, term.lhs) == (block, name)]
        if not any(term.op == "=~" for term in own):
            terms.append(Term(name, "=~", name, zero, block))
        if not any(term.op == "~~" and term.rhs == name for term in own):
            terms.append(Term(name, "~~", name, zero, block))
    again = parse(str(replace(model, terms=tuple(terms))))
    return replace(again, notes=model.notes, from_table=model.from_table), rest


def composite_table(table: ParameterTable, plan: Plan, options: FitOptions) -> ParameterTable:
    """The table, with the covariances among each composite's indicators free where they must be.

    Sandwiches and scaled tests count the sampling error of every moment, so none can be taken as known.
    """
    asked = options.get("composites_cov")
    if not any(row.op == "<~" for row in table):
        if asked:
            raise OptionError("composites_cov= needs a model with a composite, such as 'c <~ x1 + x2'.")
        return table
    if plan.ordinal:
        raise ModelError("Composites cannot be fitted with ordinal data. Set ordered=False.")
    if plan.se == "robust.latent":
        raise OptionError("se='robust.latent' does not go with composites. Use se='robust'.")
    if plan.two_level and plan.weight != "ml":
        raise OptionError(f"Composites at two levels need ML, not estimator={plan.estimator!r}.")
    table = _without_idle_labels(table)
    flat = side_by_side(table)
    for group in range(1, table.groups + 1):
        for fault in _faults(flat, group):
            raise ModelError(fault)
    if asked == "fixed" and plan.two_level:
        raise OptionError("composites_cov='fixed' does not go with two levels, whose moments are estimates.")
    robust = bool(plan.middle) or not {"standard", "bollen.stine"}.issuperset(plan.tests)
    if asked == "fixed" and robust:
        raise OptionError(
            "composites_cov='fixed' does not go with robust standard errors or tests, which would take no "
            "account of the fixed moments. Use composites_cov='free'."
        )
    if asked != "free" and not robust and not plan.two_level:
        return table
    composites = {(row.group, row.level, row.lhs) for row in table if row.op == "<~"}
    rows = [
        row._replace(free=-place)
        if is_open(row) and (row.group, row.level, row.lhs) not in composites
        else row
        for place, row in enumerate(table, 1)
    ]
    return renumbered(table, rows)[0]


def _without_idle_labels(table: ParameterTable) -> ParameterTable:
    """A label on a row that is no parameter does no harm, unless something else names it."""
    uses = Counter(row.label for row in table)
    uses.update(name for row in table if row.expression for name in row.expression.names)
    rows = (row._replace(label="") if is_open(row) and uses[row.label] == 1 else row for row in table)
    return replace(table, rows=tuple(rows))


def _faults(table: ParameterTable, group: int) -> Iterator[str]:
    rows = [row for row in table if row.group == group]
    weights = [row for row in rows if row.op == "<~"]
    owner: dict[str, str] = {}
    for row in weights:
        if owner.setdefault(row.rhs, row.lhs) != row.lhs:
            yield f"{row.rhs!r} is part of both {owner[row.rhs]!r} and {row.lhs!r}. Keep it in one composite."
    for row in rows:
        target = row.rhs if row.op == "=~" else row.lhs
        if row.op in ("=~", "~") and target in owner:
            yield (
                f"{row_name(row)} explains {target!r}, which is part of the composite {owner[target]!r}. "
                "Regress the composite instead."
            )
        if row.op == "~" and owner.get(row.rhs) == row.lhs:
            yield f"{row_name(row)} regresses a composite on its own part. Drop it: '<~' gives the weight."
        own = row.lhs in owner.values() and (row.op == "~1" or (row.op == "~~" and row.lhs == row.rhs))
        if (own and not is_open(row)) or (is_open(row) and row.label and row.label != row.plabel):
            yield (
                f"{row_name(row)} follows from a composite's weights and indicators, so it cannot be fixed, "
                "freed or labelled. Drop that line; a fixed weight sets a composite's scale."
            )
    constrained = any(row.op == "==" for row in table)
    elsewhere = {row.free for row in table if row.group != group or row.op != "<~"}
    for name in dict.fromkeys(owner.values()):
        own_weights = [row for row in weights if row.lhs == name]
        loose = {row.free for row in own_weights if row.free} - elsewhere
        if constrained or not loose:
            continue
        if all(row.free in loose or row.value == 0 for row in own_weights):
            marker = f"{name} <~ 1*{own_weights[0].rhs}"
            yield f"The composite {name!r} has no scale. Fix a weight, as in {marker!r}."
        links = (row for row in rows if row.op in ("=~", "~", "~~") and row.lhs != row.rhs)
        if not any(name in (row.lhs, row.rhs) and (row.free or row.value) for row in links):
            yield (
                f"Nothing identifies the weights of the composite {name!r}: it is related to no other "
                "variable. Give it a regression or a covariance, or fix all its weights."
            )
