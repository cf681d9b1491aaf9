"""A two-level table as one model of both levels' variables, with no path or covariance between the levels."""

from dataclasses import replace

from lavaan_syntax import ParameterTable, Row, Variables
from pysemrobust.sample.levels.layout import at_level


def side_by_side(table: ParameterTable) -> ParameterTable:
    """The table of one level in which the variables of level 2 have names of their own."""
    if table.levels == 1:
        return table
    rows = tuple(map(_renamed, table))
    variables = []
    for group in range(1, table.groups + 1):
        roles = zip(table.variables(group, 1), table.variables(group, 2), strict=True)
        variables.append(Variables(*((*low, *(at_level(name, 2) for name in high)) for low, high in roles)))
    return replace(table, rows=rows, _variables=tuple(variables))


def _renamed(row: Row) -> Row:
    rhs = row.rhs if row.op == "|" else at_level(row.rhs, row.level)
    return row._replace(lhs=at_level(row.lhs, row.level), rhs=rhs)
