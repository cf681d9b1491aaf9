"""Levels, exploratory blocks, composites and origins, against the tables that lavaan 0.7-2 made."""

import json
import math
import pickle
from pathlib import Path

import pytest

from lavaan_syntax import ModelSyntaxError, model_from_rows, parameter_table, parse

from .recorded import block, is_tie, lavaan_states, our_states, records, tabulate, without_starts

HERE = Path(__file__).parent
CASES = json.loads((HERE / "lavaan_feature_tables.json").read_text())["cases"]
PLAIN = "level: 1\nf =~ y1 + y2 + y3 + y4\nlevel: 2\nf =~ y1 + y2 + y3"


def _expected(case):
    """lavaan's rows, with the differences that docs/syntax.md lists."""
    states, given = lavaan_states(case), dict(case["options"])
    rows = [row for row in records(case) if row["block"]]
    if "efa" in case["model"] and "loadings" in given.get("group.equal", ()):
        states["g", "y1", "=~", 2] = states["g", "y1", "=~", 1]  # equal there too, as both are 0 unrotated
    if "<~" in case["model"] and given.get("effect.coding"):
        states["c", "x1", "<~", 1] = 1
    # A row that is tied to a fixed one is fixed.
    fixed = {row["plabel"]: row["ustart"] for row in rows if not row["free"]}
    for row in rows:
        if row["label"] in fixed:
            states[row["lhs"], row["rhs"], row["op"], row["block"]] = fixed[row["label"]]
    return states


def _distinct_lines(table):
    """lavaan leaves out a later group's effect coding where equalities make it the first group's."""
    number, lines = {row.plabel: row.free for row in table}, {}
    for row in table:
        if not row.group:
            lines.setdefault(row if row.user else frozenset(map(number.get, row.expression.names)), row[:3])
    return list(lines.values())


@pytest.mark.parametrize("case", CASES)
def test_the_table_is_lavaans(case):
    table, theirs = tabulate(parse(case["model"]), case), records(case)
    assert without_starts(our_states(table)) == without_starts(_expected(case))
    assert [(*row[:3], block(table, row), row.plabel, row.efa) for row in table if row.group] == [
        (*(row[column] for column in ("lhs", "op", "rhs", "block", "plabel")), row.get("efa", ""))
        for row in theirs
        if row["block"]
    ]
    free = {row.plabel for row in table if row.free}
    lines = [row for row in theirs if not row["block"] and not is_tie(row)]
    assert _distinct_lines(table) == [
        (row["lhs"], row["op"], row["rhs"])
        for row in lines
        if row["user"] == 1 or not free.isdisjoint([row["lhs"], *row["rhs"].split("-")])
    ]
    assert not any(row.level for row in table if not row.group)


@pytest.mark.parametrize("case", [c for c in CASES if any(w in c["model"] for w in ("level:", "efa", "<~"))])
def test_lavaans_table_is_read_back(case):
    rows = records(case)
    if "level:" in case["model"]:
        rows = [row | {"group": (row["block"] + 1) // 2, "level": 2 - row["block"] % 2} for row in rows]
    table = parameter_table(model_from_rows(rows), case["groups"])
    assert without_starts(our_states(table)) == without_starts(lavaan_states(case))


def test_one_text_stands_for_every_group():
    (case,) = (case for case in CASES if case["model"].endswith("f ~ NA*1"))
    table = parameter_table(parse(PLAIN), 2, group_equal=["loadings", "intercepts"])
    assert without_starts(our_states(table)) == without_starts(lavaan_states(case))


def test_variables_by_level():
    table = parameter_table(parse("level: a\ny ~ x + z\nlevel: b\ny ~ w; z ~ w"))
    assert table.levels == 2 and table.meanstructure
    assert [table.variables(1, level).exogenous for level in (1, 2, 0)] == [("x", "z"), ("w",), ("x", "w")]
    assert table.variables().observed == ("y", "x", "z", "w")
    with pytest.raises(ValueError, match="level must be"):
        parameter_table(parse("y ~ x")).variables(1, 2)


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        ("level: 1\ny ~ x", 1, "two 'level:' blocks"),
        ("level: 1\ny ~ x\nlevel: 2", 3, "no formula"),
        ("level: 1\ny ~ x\nlevel: 1\ny ~ w", 3, "comes twice"),
        ("level: 1\ny ~ x\nlevel: 2\ny ~ w\nlevel: 3\ny ~ v", 5, "third level"),
        ("level: between\ny ~ w\nlevel: within\ny ~ x", 1, "put 'level: within' first"),
        ("level: 1\ngroup: a\ny ~ x", 1, "inside 'group:' blocks"),
        ("group: a\ny ~ x\nlevel: 2\ny ~ w", 2, "at no level"),
        ('efa("a")*f =~ x + y\nf =~ z', 2, "one efa.. block"),
        ('efa("a")*y ~ x', 1, "left of '=~'"),
        ("f =~ x + y\nc <~ f + z", 2, "made of observed variables"),
        ("c <~ x + y\nc =~ z", 2, "is a composite"),
        ("y ~ a*x\nd := ifelse(a > 0, 1)", 2, "a condition and two values"),
        ("y ~ a*x\nd := ifelse(a > 0, 1, 2\nz ~ x", 2, "never closed"),
        ("good mood =~ x + y\nz ~ good day", 2, "write a column 'good day' as good.day"),
    ],
)
def test_faults_are_named(text, line, words):
    with pytest.raises(ModelSyntaxError, match=words) as caught:
        parameter_table(parse(text))
    assert caught.value.line == line


def test_a_derived_variance_is_no_label_for_an_expression():
    model = parse("f =~ u + y + z; u ~~ a*u; d := 2*a")
    with pytest.raises(ModelSyntaxError, match="use parameterization='theta'"):
        parameter_table(model, thresholds={"u": 2})
    assert parameter_table(model, thresholds={"u": 2}, parameterization="theta")[-1].label == "d"


def test_a_marker_that_is_a_factor_has_a_zero_intercept_too():
    table = parameter_table(parse("f =~ a + b; g =~ c + d; h =~ f + g"), marker_int_zero=True)
    assert [row.lhs for row in table if row.op == "~1" and row.free] == ["b", "d", "g", "h"]


@pytest.mark.parametrize(
    ("text", "value", "slopes"),
    [
        ("ifelse(a > 0, a*b, sqrt(b))", -6, [-3, 2]),
        ("ifelse(a <= 1, 0,\n ifelse(b < -2, a^2, b))", 4, [4, 0]),
        ("ifelse(a >= 2 | a < 0 & b == 0, a, b)", 2, [1, 0]),
        ("ifelse((a >= 2 | a < 0) & b == 0, a, b)", -3, [0, 1]),
        ("(a > b)*b", -3, [0, 1]),
        ("ifelse(sqrt(b) > 0, a, b)", math.nan, [math.nan] * 2),
    ],
)
def test_conditions(text, value, slopes):
    model = parse(f"y ~ a*x + b*z\nd := {text}\na > b")
    found, partials = parameter_table(model)[-2].expression.gradient({"a": 2, "b": -3})
    assert [found, *partials.values()] == pytest.approx([value, *slopes], nan_ok=True)
    assert parse(str(model)) == model and "<-" not in str(model)


def test_released_pickles_open():
    model, table, error = pickle.loads((HERE / "released.pickle").read_bytes())
    assert model == parse("f =~ y1 + a*y2 + y3; d := 2*a") and table == parameter_table(model, groups=2)
    assert table.levels == 1 and (table[0].efa, table[0].level) == ("", 0) and error.column == 3
