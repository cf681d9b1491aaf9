"""lavaan's parameter table as a model."""

import math
import random
from contextlib import suppress

import pytest

from lavaan_syntax import CALL_DEFAULTS, ModelSyntaxError, model_from_rows, parameter_table, parse

from .recorded import CASES, lavaan_states, our_states, records

SHARED = "f =~ a*y1 + b*y2 + y3; g =~ y4 + a*y5 + b*y6"


def _rows(text=SHARED):
    return records(next(case for case in CASES if case["model"] == text))


def _row(rows, name):
    return next(row for row in rows if row["lhs"] + row["op"] + row["rhs"] == name)


def _loadings(rows):
    return {row.rhs: row for row in parameter_table(model_from_rows(rows)) if row.op == "=~"}


@pytest.mark.parametrize("case", CASES)
def test_the_same_table_comes_back_under_every_call(case):
    model = model_from_rows(records(case))
    table = parameter_table(model, case["groups"])
    ours, theirs = our_states(table), lavaan_states(case)
    assert {key: ours[key] for key in theirs} == theirs
    assert all(ours[key] == 0 for key in ours.keys() - theirs.keys())
    assert not model.notes
    for call in ("growth", "lavaan"):
        switches = CALL_DEFAULTS[call] | {"meanstructure": False}
        assert parameter_table(model, case["groups"], **switches).rows == table.rows
    # Under delta, a text cannot free the variance of an ordinal variable.
    assert parameter_table(parse(str(model)), case["groups"], parameterization="theta").rows == table.rows


def test_constraints_follow_their_parameters():
    table = parameter_table(model_from_rows(_rows("f =~ y1 + y2 + y3 + y4; .p2. == .p3.; .p4. == 2*.p2.")))
    values = {row.label: int(row.rhs[1]) for row in table if row.op == "=~" and row.label}
    assert [row.expression.evaluate(values) for row in table if row.op == "=="] == [2 - 3, 4 - 2 * 2]


def test_group_numbers_are_not_taken_for_values_of_the_group_column():
    rows = [{"lhs": "y", "op": "~", "rhs": "x", "free": group, "group": group} for group in (2, 1)]
    assert model_from_rows(rows).block_labels == ("block1", "block2")


def test_means_added_to_a_table_are_saturated():
    table = parameter_table(model_from_rows(_rows()), **CALL_DEFAULTS["growth"])
    assert {row.lhs for row in table if row.op == "~1" and row.free} == set(table.variables().observed)


def test_deleting_a_tie_releases_it():
    rows = _rows()
    assert _loadings(rows)["y2"].free == _loadings(rows)["y6"].free
    rows = [row for row in rows if row["op"] != "=="]
    assert _loadings(rows)["y2"].free != _loadings(rows)["y6"].free
    assert "label 'b'" in model_from_rows(rows).notes[0]


def test_free_may_be_a_flag():
    rows = [row | {"free": row["free"] > 0, "label": ""} for row in _rows() if row["op"] != "=="]
    assert parameter_table(model_from_rows(rows)).free_count == sum(row["free"] for row in rows)


def test_a_row_fixed_after_a_fit_takes_its_ustart():
    rows = _rows()
    _row(rows, "f=~y3").update(free=0, ustart=0.5, est=0.9)
    assert _loadings(rows)["y3"].value == 0.5
    assert "lavaan would use est, 0.9" in model_from_rows(rows).notes[0]


def test_cells_may_be_text_or_floats():
    rows = _rows()
    as_text = [{k: "NA" if v is None else str(v) for k, v in row.items()} for row in rows]
    as_floats = [
        {k: math.nan if v in (None, "") else v if isinstance(v, str) else float(v) for k, v in row.items()}
        for row in rows
    ]
    assert model_from_rows(as_text) == model_from_rows(as_floats) == model_from_rows(rows)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"op": "%"}, "row 3 .* unknown operator"),
        ({"rhs": "y3\nf ~ x"}, "for a variable"),
        ({"label": 'a"*y9 + "b'}, "quotation mark"),
        ({"free": 0}, "no value in 'ustart'"),
        ({"free": None}, "no value in 'free'"),
        ({"free": "yes"}, "for a number in 'free'"),
        ({"op": "==", "lhs": ".p1.", "rhs": ".p99."}, ".p99., which is none"),
    ],
)
def test_a_bad_row_is_named(change, message):
    rows = _rows()
    rows[2] |= change
    with pytest.raises(ModelSyntaxError, match=message):
        model_from_rows(rows)


def test_what_is_ambiguous_is_refused():
    with pytest.raises(ModelSyntaxError, match="no column 'free'"):
        model_from_rows([{"lhs": "y", "op": "~", "rhs": "x", "est": 0.3}])
    with pytest.raises(ModelSyntaxError, match="same number in 'free'"):
        model_from_rows([{"lhs": "y", "op": "~", "rhs": rhs, "free": 2} for rhs in "xz"])
    with pytest.raises(ValueError, match="std_lv cannot change"):
        parameter_table(model_from_rows(_rows()), std_lv=True)
    with pytest.raises(ValueError, match="has 1 group"):
        parameter_table(model_from_rows(_rows()), groups=2)


def test_damaged_tables_give_a_model_or_a_syntax_error():
    rng = random.Random(5)
    junk = [None, "", "NA", math.inf, math.nan, -1, 0, 1, 2.5, "a b", "'", ".p2.", "~", "==", ":=", "f", "²"]
    accepted = 0
    for _ in range(200):
        rows = records(rng.choice(CASES))
        for row in rng.sample(rows, 2):
            row[rng.choice(list(row))] = rng.choice(junk)
        with suppress(ModelSyntaxError):
            model = model_from_rows(rows)
            accepted += bool(parameter_table(model, len(model.blocks) or 1))
    assert 20 < accepted < 200
