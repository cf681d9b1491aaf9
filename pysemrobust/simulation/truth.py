"""The true values of the parameters of a model that is fitted to a population's samples."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from lavaan_syntax import ParameterTable, Row
from pysemrobust.simulation.population import Population


@dataclass(frozen=True, eq=False)
class Targets:
    """What an analysis estimates: the free and defined parameters, at `positions` of its reported rows.

    A row is lhs, op, rhs, group, level, label and the true value. `names` are all that `truth=` may use.
    """

    positions: list[int]
    rows: list[tuple[str, str, str, int, int, str, float]]
    names: set[str]
    contradictions: list[str]


def targets(
    table: ParameterTable,
    reported: Sequence[Row],
    labels: Sequence[str],
    population: Population,
    given: Mapping[str, float],
) -> Targets:
    values = _true_values(table, labels, population, given)
    true = {(*row[:4], row.level): value for row, value in zip(table, values, strict=True)}
    kept = {at: row for at, row in enumerate(reported) if row.free or row.op == ":="}
    return Targets(
        list(kept),
        [(*row[:4], row.level, row.label, true[*row[:4], row.level]) for row in kept.values()],
        {name for row in table if row.group or row.op == ":=" for name in _row_names(row)},
        _contradictions(table, values),
    )


def _row_names(row: Row) -> list[str]:
    """What `truth=` may call a row, most exact first: "f=~y2.g2", its label, and "f=~y2" for any group."""
    if not row.group:
        return [row.lhs]
    plain = [row.lhs + row.op + row.rhs, *([row.rhs + row.op + row.lhs] * (row.op == "~~"))]
    upper = ".l2" if row.level == 2 else ""
    exact = [f"{name}.g{row.group}{upper}" for name in plain]
    return [*exact, *([row.label] if row.label else []), *(name + upper for name in plain)]


def _true_values(
    table: ParameterTable, labels: Sequence[str], population: Population, given: Mapping[str, float]
) -> list[float]:
    """A value for each row of `table`, whose groups have `labels`; NaN where there is no single one.

    A group that is not one of the population's (as when groups are pooled) has the values they all share.
    """
    numbers = {label: [number] for number, label in enumerate(population.group_labels, 1)}
    sources = [numbers.get(label, range(1, max(len(numbers), 1) + 1)) for label in labels]
    cuts = Counter((row.lhs, row.group) for row in table if row.op == "|")
    values: list[float] = []
    by_label: dict[str, list[float]] = {}
    for row in table:
        value = next((given[name] for name in _row_names(row) if name in given), None)
        if row.group:
            if value is None:
                found = cuts[row.lhs, row.group]
                value = _shared([_value(row, found, population, group) for group in sources[row.group - 1]])
            for label in (row.label, row.plabel):
                by_label.setdefault(label, []).append(value)
        elif value is None and row.op == ":=" and row.expression:
            value = row.expression.evaluate({name: _shared(by_label[name]) for name in row.expression.names})
        values.append(math.nan if value is None else value)
    return values


def _value(row: Row, thresholds: int, population: Population, group: int) -> float:
    """A sample that lacks a category numbers its `thresholds` otherwise, so they have no true value."""
    if row.op == "|" and not math.isnan(population.true_value(row.lhs, "|", f"t{thresholds + 1}", group)):
        return math.nan
    if row.op == "%":  # a study's groups have sizes that are set, not drawn
        return math.nan
    if bool(row.level) != population.model.has_levels:  # a level's parameter is not that of the whole
        return math.nan
    return population.true_value(row.lhs, row.op, row.rhs, group, row.level or 1)


def _contradictions(table: ParameterTable, values: Sequence[float]) -> list[str]:
    """The rows that the analysis fixes away from their true values, which may change the others' scale."""
    ordinal = {name for group in range(1, table.groups + 1) for name in table.variables(group).ordinal}
    found = []
    for row, value in zip(table, values, strict=True):
        # The table holds both an ordinal variable's scale and its variance at 1, but only one is fixed.
        nominal = row.op in ("~~", "~*~") and row.lhs == row.rhs and row.lhs in ordinal
        if row.value is None or row.free or nominal or math.isnan(value) or _close(row.value, value):
            continue
        where = f" in group {row.group}" * (table.groups > 1)
        if row.level:
            where += f" of level {row.level}"
        found.append(f"'{row.lhs}{row.op}{row.rhs}'{where} at {row.value:g} (truly {value:g})")
    return found


def _close(first: float, second: float) -> bool:
    return math.isclose(first, second, rel_tol=1e-9, abs_tol=1e-12)


def _shared(values: Sequence[float]) -> float:
    known = [value for value in values if not math.isnan(value)]
    return known[0] if known and all(_close(value, known[0]) for value in known) else math.nan
