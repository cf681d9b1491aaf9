"""The table of a correlation structure, in which residual variances follow from variances of 1."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import count

import numpy as np

from lavaan_syntax import ParameterTable, Row
from pysemrobust.errors import ModelError, OptionError, suggest
from pysemrobust.model.structure import Structure, row_name
from pysemrobust.options.plan import Plan
from pysemrobust.problem.rewriting.numbering import renumbered
from pysemrobust.sample.group import GroupMoments


def correlation_table(table: ParameterTable, plan: Plan, groups: Sequence[GroupMoments]) -> ParameterTable:
    """The table without those variances among its free parameters, and with lavaan's scale factors of 1."""
    observed = [name for group in groups for name in group.names]
    for name in () if plan.correlation is True else plan.correlation or ():
        if name not in observed:
            raise OptionError(
                f"correlation= names {name!r}, which is no observed variable of the model."
                f"{suggest(name, observed)}"
            )
    units = [(g, group.names[j]) for g, group in enumerate(groups, 1) for j in group.units.tolist()]
    for fault in _faults(table, set(units), observed):
        raise ModelError(fault)
    rows = [
        row._replace(free=0, value=None, label="")
        if _is_variance(row) and (row.group, row.lhs) in units
        else row
        for row in table
    ]
    plabels = (f".p{number}." for number in count(len(rows) + 1))
    for group, name in units:
        last = max(j for j, row in enumerate(rows) if row.group == group and row.op not in ("~1", "%"))
        rows.insert(last + 1, Row(name, "~*~", name, group, value=1.0, plabel=next(plabels)))
    return renumbered(table, rows)[0]


def _is_variance(row: Row) -> bool:
    return row.op == "~~" and row.lhs == row.rhs


def _faults(table: ParameterTable, units: set[tuple[int, str]], observed: Sequence[str]) -> Iterator[str]:
    if products := [name for name in observed if ":" in name]:
        yield (
            f"correlation= does not go with the product {products[0]!r}, whose scale would depend on its "
            "parts' sample variances. Fit the covariances, and take the standardised solution."
        )
    if any(row.op in ("<~", "~*~") for row in table):
        yield "correlation= does not go with composites ('<~') or scale factors ('~*~')."
    uses = Counter(row.free for row in table)
    expressions = " ".join(f"{row.lhs} {row.rhs}" for row in table if not row.group)
    indicators = {(row.group, row.rhs) for row in table if row.op == "=~"}
    for row in table:
        if (row.group, row.lhs) not in units or row.exo:
            continue
        tied = (row.free and uses[row.free] > 1) or row.plabel in expressions
        bounded = np.isfinite([row.lower, row.upper]).any()
        if row.op == "~1" and (tied or bounded or not row.free or (row.label and row.label in expressions)):
            yield (
                f"Under correlation= the mean of {row.lhs!r} is 0 in every sample, so {row_name(row)} cannot "
                "be fixed, held equal or used in a constraint. Free it, or fit the covariances."
            )
        held = not row.free and (row.user or (row.group, row.lhs) in indicators)
        if _is_variance(row) and (tied or bounded or held or row.label):
            yield (
                f"Under correlation= {row_name(row)} follows from a variance of 1, so it cannot be fixed (as "
                "a sole indicator's is), bounded, labelled or held equal. Leave that out, or name only the "
                "other variables in correlation=."
            )


def with_unit_variances(structure: Structure, groups: Sequence[GroupMoments]) -> Structure:
    """The structure, with the cells marked that follow from a variance of 1."""
    models = []
    for model, group in zip(structure.groups, groups, strict=True):
        cells = model.cells.variances & np.isin(model.cells.row, group.units) & ~model.exogenous
        models.append(replace(model, units=np.flatnonzero(cells)))
    return replace(structure, groups=tuple(models))
