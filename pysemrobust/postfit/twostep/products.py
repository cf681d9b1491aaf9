"""Products and squares of factors, as latent variables that nothing measures."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import combinations

from lavaan_syntax import Model, ParameterTable, Row, Variables
from lavaan_syntax.model import Term
from pysemrobust.errors import ModelError
from pysemrobust.problem.rewriting.numbering import renumbered


def latent_products(model: Model) -> dict[str, str]:
    """Each product with a factor, and a name for it that the parameter table takes for a factor's."""
    found: dict[str, str] = {}
    indicators = {term.rhs for term in model.terms if term.op == "=~"}
    for term in model.terms:
        for name in (term.lhs, term.rhs):
            parts = name.split(":")
            if len(parts) == 1 or set(parts).isdisjoint(model.latent):
                continue
            if len(parts) > 2:
                raise ModelError(f"{name!r} has {len(parts)} parts. A product with a factor may have two.")
            if term.op == "=~" or (term.op == "~" and name == term.lhs):
                raise ModelError(f"{name!r} follows from its parts, so it can only be a predictor.")
            for part in parts:
                if part in indicators or part not in (*model.latent, *model.observed):
                    raise ModelError(
                        f"{part!r} in {name!r} is no variable of the structural model. Make it a predictor "
                        "too, and no indicator."
                    )
            if name not in found and ":".join(parts[::-1]) in found:
                raise ModelError(f"The product {name!r} is written in both orders. Keep to one.")
            found[name] = "×".join(parts)
    return found


def as_factors(model: Model, products: Mapping[str, str]) -> Model:
    """The model with a factor in each product's place."""
    terms = [
        replace(term, lhs=products.get(term.lhs, term.lhs), rhs=products.get(term.rhs, term.rhs))
        for term in model.terms
    ]
    stand_ins = set(products.values())
    used = {(term.block, name): None for term in terms for name in (term.lhs, term.rhs) if name in stand_ins}
    terms += [Term(name, "=~", name, block=block) for block, name in used]
    return replace(model, terms=tuple(sorted(terms, key=lambda term: term.block)))


def as_products(table: ParameterTable, products: Mapping[str, str]) -> ParameterTable:
    """The table of such a model under the user's names, with each product's moments free."""
    names = {stand_in: name for name, stand_in in products.items()}
    variables = [table.variables(g + 1) for g in range(table.groups)]
    rows = [row for row in table if not (row.op == "=~" and row.lhs in names)]
    for group, own in enumerate(variables, 1):
        explained = {row.lhs for row in rows if row.op == "~" and row.group == group}
        explained |= {row.rhs for row in rows if row.op == "=~" and row.group == group}
        written = [j for j, row in enumerate(rows) if row.op == "~~" and row.group == group]
        taken = {frozenset((rows[j].lhs, rows[j].rhs)) for j in written}
        pairs = combinations([name for name in own.latent if name not in explained], 2)
        added = [pair for pair in pairs if names.keys() & set(pair) and frozenset(pair) not in taken]
        end = max(written, default=-1) + 1
        rows[end:end] = [Row(lhs, "~~", rhs, group) for lhs, rhs in added]
    for j, row in enumerate(rows):
        moment = row.op in ("~1", "~~") and (row.lhs in names or row.rhs in names) and not row.user
        lhs, rhs = (names.get(name, name) for name in (row.lhs, row.rhs))
        rows[j] = row._replace(lhs=lhs, rhs=rhs, free=-1 - j if moment else row.free)
    renamed = [own._replace(latent=tuple(names.get(name, name) for name in own.latent)) for own in variables]
    return renumbered(over(table, renamed), rows)[0]


def over(table: ParameterTable, variables: list[Variables]) -> ParameterTable:
    """The table with other variables in each group."""
    return ParameterTable(
        table.rows, table.groups, table.free_count, table.meanstructure, table.notes, tuple(variables)
    )
