"""Parameter tables against those that lavaan 0.6-14 made."""

import pytest

from lavaan_syntax import parameter_table, parse

from .recorded import CASES, is_tie, lavaan_states, options, our_states, records, tabulate, without_starts


def _differs_by_design(case):
    """The cases in which we follow lavaan 0.7-2, or that docs/syntax.md lists and the tests below state."""
    given = options(case)
    equal = given.get("group_equal", ())
    return (
        ("thresholds" in equal and "intercepts" not in equal)
        or ("means" in equal and given.get("effect_coding"))
        or ("u1 ~~ u1" in case["model"] and given.get("parameterization") == "delta")
    )


@pytest.mark.parametrize("case", [case for case in CASES if not _differs_by_design(case)])
def test_the_table_is_lavaans(case):
    model = parse(case["model"])
    table, theirs = tabulate(model, case), records(case)
    assert without_starts(our_states(table)) == without_starts(lavaan_states(case))
    assert sorted(row[:3] for row in table if not row.group) == sorted(
        (row["lhs"], row["op"], row["rhs"]) for row in theirs if not row["block"] and not is_tie(row)
    )
    last = 1 if model.blocks else table.groups  # lavaan turns later blocks' covariances by the first block
    assert [(*row[:3], row.label, row.plabel) for row in table if 0 < row.group <= last] == [
        tuple(row[column] for column in ("lhs", "op", "rhs", "label", "plabel"))
        for row in theirs
        if 0 < row["block"] <= last
    ]
    assert [list(table.variables(g + 1).observed) for g in range(last)] == case["observed"][:last]


@pytest.mark.parametrize(("parameterization", "scale"), [("delta", "~*~"), ("theta", "~~")])
def test_equal_thresholds_free_later_intercepts_and_scales(parameterization, scale):
    table = parameter_table(
        parse("f =~ u + b + y"),
        groups=2,
        thresholds={"u": 2, "b": 1},
        group_equal=["thresholds", "loadings"],
        parameterization=parameterization,
    )
    free = {(row.lhs, row.op, row.group): row.free for row in table}
    assert not any(free[name, op, 1] for name in "ub" for op in ("~1", "~*~", "~~"))
    assert free["u", "~1", 2] and free["b", "~1", 2] and free["u", scale, 2]
    assert not free["b", scale, 2] and not free["f", "~1", 2]
    assert free["u", "|", 1] == free["u", "|", 2]
    assert free["y", "~1", 1] != free["y", "~1", 2]


def test_equal_means_hold_under_effect_coding():
    table = parameter_table(parse("f =~ a + b + c"), groups=2, effect_coding=True, group_equal=["means"])
    first, second = (row.free for row in table if row[:2] == ("f", "~1"))
    assert first == second > 0


def test_a_vector_may_mix_labels_values_and_na():
    table = parameter_table(parse("f =~ c(a, NA)*y1 + c(b, 0.5)*y2"), groups=2)
    assert [(bool(row.free), row.value, row.label) for row in table if row.op == "=~"] == [
        *[(False, 1, "a"), (True, None, "b")],
        *[(True, None, ""), (False, 0.5, "")],
    ]


@pytest.mark.parametrize(
    ("text", "given", "note"),
    [
        ("y ~ a*x", {"groups": 2}, "equal in all groups"),
        ("y ~ x*z + x", {}, "both a label and a variable"),
        ("y ~ 1*x + 2*x", {}, "conflicting modifiers"),
        ("y ~ 1*a*x + 2*a*z", {}, "fixed at different values"),
        ("group: 1\nf =~ a + b\ngroup: 2\nf =~ a + b", {"groups": 2, "group_equal": "intercepts"}, "NA*1"),
    ],
)
def test_likely_mistakes_get_a_note(text, given, note):
    (found,) = parameter_table(parse(text), **given).notes
    assert note in found


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"std_iv": True}, "did you mean 'std_lv'"),
        ({"std_lv": "yes"}, "True or False"),
        ({"group_equal": ["loading"]}, "did you mean 'loadings'"),
        ({"group_partial": ["f =~ y9"]}, "no parameter"),
        ({"std_lv": True, "effect_coding": True}, "choose one"),
        ({"conditional_x": True, "fixed_x": False}, "needs fixed_x"),
        ({"thresholds": {"y1": 0}}, "from 1 to 999"),
        ({"thresholds": {"y1": 1}, "auto_th": False}, "lacks the threshold 'y1 . t1'"),
        ({"groups": 0}, "positive whole number"),
    ],
)
def test_bad_options_are_refused_by_name(given, message):
    with pytest.raises(ValueError, match=message):
        parameter_table(parse("f =~ y1 + y2"), **given)
