"""Definitions and constraints, resolved against a table's labels."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter

from ..errors import ModelSyntaxError, error_at, suggestion
from ..expression import Expression, Step
from ..limits import MAX_STEPS
from ..model import Constraint
from ..reading.arithmetic import CONSTANTS
from ..reading.parser import CONSTRAINT_OPS, read_constraint
from ..reading.statements import Header, statements
from ..table import ParameterTable, Row
from ..tokens import clean


def parse_constraints(text: str, table: ParameterTable) -> tuple[Row, ...]:
    """The `==`, `<` and `>` lines of `text` as rows, in terms of the table's labels.

    Args:
        text: Constraints. They may use the table's definitions, and add their own with `:=`.
        table: The table whose labels and plabels they name.

    Returns:
        A row for each constraint, whose `expression` is the left side minus the right.

    Raises:
        ModelSyntaxError: If the text has a formula, an unknown label or no constraint.

    Examples:
        >>> from lavaan_syntax import parameter_table, parse, parse_constraints
        >>> (row,) = parse_constraints("a == 2*b", parameter_table(parse("y ~ a*x + b*z")))
        >>> row.expression.evaluate({"a": 5, "b": 1})
        3.0
    """
    source, lines = clean(text), []
    for statement in statements(source):
        if isinstance(statement, Header) or statement.op not in CONSTRAINT_OPS:
            raise error_at(source, statement.offset, "expected a constraint, such as 'a == b'")
        lines.append(read_constraint(source, statement))
    rows = tuple(row for row in constraint_rows(source, lines, table) if row.op != ":=")
    if not rows:
        raise ModelSyntaxError("the text has no constraint; write one such as 'a == b'")
    return rows


def constraint_rows(source: str, lines: Sequence[Constraint], rows: Sequence[Row]) -> list[Row]:
    """A row for each line, with defined names written out in terms of the labels of `rows`."""
    labels = {name for row in rows if row.group for name in (row.label, row.plabel) if name}
    definitions = {row.lhs: row.expression for row in rows if row.op == ":=" and row.expression}
    new = _new_definitions(source, lines, labels | definitions.keys())
    definitions |= {name: line.expression for name, line in new.items()}
    _check_names(source, lines, labels | definitions.keys())
    needs = {name: sorted(found.names & definitions.keys()) for name, found in definitions.items()}
    try:
        rank = {name: index for index, name in enumerate(TopologicalSorter(needs).static_order())}
    except CycleError as error:
        cycle = error.args[1][::-1]
        message = f"'{cycle[0]}' is defined in terms of itself ({' -> '.join(cycle[:10])})"
        raise error_at(source, new[cycle[0]].offset, message) from None
    result, size = [], 0
    for line in lines:
        used = sorted(_reachable(line.expression.names, needs), key=rank.__getitem__)
        expression = _inlined(line.expression, {name: definitions[name] for name in used}, labels)
        size += len(expression.steps) + len(used)
        if size > MAX_STEPS:
            raise error_at(source, line.offset, f"the definitions take more than {MAX_STEPS:,} operations")
        if line.op != ":=" and not expression.names:
            raise error_at(source, line.offset, "this constraint involves no parameter; use a label in it")
        label = line.lhs if line.op == ":=" else ""
        result.append(Row(line.lhs, line.op, line.rhs, 0, label=label, user=True, expression=expression))
    return result


def _new_definitions(source: str, lines: Sequence[Constraint], taken: set[str]) -> dict[str, Constraint]:
    found: dict[str, Constraint] = {}
    for line in lines:
        if line.op == ":=":
            if line.lhs in taken or line.lhs in found:
                mend = "choose another name, or constrain it with '=='"
                raise error_at(source, line.offset, f"'{line.lhs}' is already a label; {mend}")
            found[line.lhs] = line
    return found


def _check_names(source: str, lines: Sequence[Constraint], known: set[str]) -> None:
    for line in lines:
        for name, offset in line.name_offsets:
            if name not in known and name not in CONSTANTS:
                alike = sorted(label for label in known if label.startswith(".p") == name.startswith(".p"))
                mend = suggestion(name, alike) or f"; label a parameter as in 'y ~ {name}*x'"
                raise error_at(source, offset, f"unknown label '{name}'{mend}")


def _reachable(names: Iterable[str], needs: Mapping[str, list[str]]) -> set[str]:
    found, pending = set(), [name for name in names if name in needs]
    while pending:
        name = pending.pop()
        if name not in found:
            found.add(name)
            pending += needs[name]
    return found


def _inlined(main: Expression, definitions: Mapping[str, Expression], labels: Collection[str]) -> Expression:
    """One list of steps that computes each definition once, in the order given, and then `main`."""
    steps: list[Step] = []
    results: dict[str, int] = {}
    for name, expression in [*definitions.items(), ("", main)]:
        moved: list[int] = []
        for step in expression.steps:
            if step.name in results:
                moved.append(results[step.name])
                continue
            if step.operands:
                step = Step(step.op, tuple(moved[operand] for operand in step.operands))
            elif step.op == "name" and step.name not in labels:
                step = Step("number", number=CONSTANTS[step.name])
            moved.append(len(steps))
            steps.append(step)
        results[name] = moved[-1]
    return Expression(tuple(steps[: results[""] + 1]))
