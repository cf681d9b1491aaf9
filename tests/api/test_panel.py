from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pysemrobust.api.panel import differences, participation, wide_to_long
from pysemrobust.errors import DataError, OptionError

FIRMS = Path(__file__).parents[2] / "examples" / "firms.dta"
KEYS = {"subject": "id", "time": "year"}


@pytest.fixture
def panel():
    """An unbalanced panel with gaps, in no order, under a repeating index."""
    rng = np.random.default_rng(1)
    rows = pd.MultiIndex.from_product([list("abcdefghijkl"), range(2000, 2007)], names=["id", "year"])
    frame = rows.to_frame(index=False).assign(x=rng.uniform(1, 9, len(rows)), y=rng.normal(size=len(rows)))
    frame = frame.sample(frac=0.6, random_state=2)
    return frame.set_axis(np.arange(len(frame)) // 2)


@pytest.mark.parametrize(("log", "step"), [(False, 1), (True, 1), (False, 2)])
def test_differences_agree_with_a_look_up_of_each_row(panel, log, step):
    before = panel.copy()
    value = {(row.id, row.year): np.log(row.x) if log else row.x for row in panel.itertuples()}
    expected = [value[who, year] - value.get((who, year - step), np.nan) for who, year in value]
    result = differences(panel, "x", log=log, step=step, **KEYS)
    np.testing.assert_allclose(result["dlog_x" if log else "d_x"], expected)
    pd.testing.assert_frame_equal(result[list(panel)], before)
    pd.testing.assert_frame_equal(panel, before)


def test_log_differences_of_a_stata_file_agree_with_those_made_in_r():
    firms = differences(FIRMS, ["emp", "wage"], subject="firm", time="year", log=True)
    np.testing.assert_allclose(100 * firms[["dlog_emp", "dlog_wage"]], firms[["d_emp", "d_wage"]], atol=1e-9)
    assert "emp" in firms.attrs["variable_labels"]


@pytest.mark.parametrize(
    ("times", "step"),
    [
        ([0.1, 0.2, 0.3, 0.5], 0.1),
        (pd.PeriodIndex(["2000Q3", "2000Q4", "2001Q1", "2001Q3"], freq="Q"), 1),
        (np.array([1, 2, 3, 5], dtype="uint8"), 1),
    ],
)
def test_kinds_of_time(times, step):
    frame = pd.DataFrame({"id": 1, "year": times, "x": np.array([9, 7, 8, 1], dtype="uint8")})
    np.testing.assert_array_equal(differences(frame, "x", step=step, **KEYS)["d_x"], [np.nan, -2, 1, np.nan])


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda f: pd.concat([f, f[:1]]), {}, r"More than one row has id \w and year 200\d"),
        (lambda f: f.assign(year=f.year.where(f.year > 2000)), {}, "year is missing in row"),
        (lambda f: f.assign(year=2 * f.year), {}, "spacing as step="),
        (lambda f: f.assign(year=pd.to_datetime(f.year.astype(str), format="%Y")), {}, "to_period"),
        (lambda f: f.assign(x=f.y), {"log": True}, r"x is -[\d.]+ in row \d+, which has no logarithm"),
        (lambda f: f.assign(x="high"), {}, "x is not numeric"),
        (lambda f: f.assign(d_x=0), {}, "'d_x' already"),
        (lambda f: f.set_index("id"), {}, "reset_index"),
        (lambda f: f.rename(columns={"year": "Year"}), {}, "Did you mean 'Year'"),
    ],
)
def test_differences_refuse_bad_data(panel, change, options, message):
    with pytest.raises(DataError, match=message):
        differences(change(panel), "x", **KEYS, **options)


@pytest.mark.parametrize("step", [0, -1, np.inf, "1", True])
def test_a_bad_step_is_refused(panel, step):
    with pytest.raises(OptionError, match="step="):
        differences(panel, "x", step=step, **KEYS)


@pytest.mark.parametrize("separator", ["", "_", "."])
def test_wide_to_long_undoes_a_pivot(panel, separator):
    wide = panel.pivot(index="id", columns="year", values=["x", "y"]).iloc[:, ::-1]
    wide.columns = [f"{name}{separator}{year}" for name, year in wide.columns]
    long = wide_to_long(wide.reset_index(), ["x", "y"], **KEYS)
    pd.testing.assert_frame_equal(long, panel.sort_values(["year", "id"], ignore_index=True))


def test_wide_to_long_with_named_columns_and_waves_that_differ():
    wide = pd.DataFrame({"sex": [1, 2], "pre": [1.0, np.nan], "post": [3.0, 4.0], "extra": [5.0, 6.0]})
    wide.attrs["value_labels"] = {"sex": {1: "male"}, "pre": {1: "low"}, "post": {1: "low"}}
    long = wide_to_long(wide, {"x": {"before": "pre", "after": "post"}, "z": {"after": "extra"}})
    expected = {"subject": [1, 1, 2], "wave": ["before", "after", "after"], "sex": [1, 1, 2]}
    pd.testing.assert_frame_equal(long, pd.DataFrame(expected).assign(x=[1.0, 3, 4], z=[np.nan, 5, 6]))
    assert long.attrs["value_labels"] == {"sex": {1: "male"}, "x": {1: "low"}}
    assert wide_to_long(wide, {"x": ["pre", "post"]})["wave"].tolist() == [1, 2, 2]


@pytest.mark.parametrize(
    ("columns", "variables", "options", "message"),
    [
        ("x11 x12", ["x", "x1"], {}, "'x11' fits two stems"),
        ("x1_1 x1_2 x10", ["x1"], {}, "not named alike: x1_1, x1_2, x10"),
        ("x1 x01", ["x"], {}, "not named alike"),
        ("x1 x2", ["y"], {}, "No column is named 'y'"),
        ("x x1 x2", ["x"], {}, "two columns named 'x'"),
        ("wave x1 x2", ["x"], {}, "two columns named 'wave'"),
        ("x1 x2", {"x": ["x1", "x3"]}, {}, "no column 'x3'"),
        ("id x1", ["x"], {"subject": "ID"}, "Did you mean 'id'"),
        ("id x1", ["x"], {"subject": "id"}, "More than one row has id 1"),
    ],
)
def test_wide_to_long_refuses_what_it_would_have_to_guess(columns, variables, options, message):
    with pytest.raises(DataError, match=message):
        wide_to_long(pd.DataFrame(1, index=range(2), columns=columns.split()), variables, **options)


def test_participation_gives_papadopoulos_and_amemiyas_table_4():
    counts = {"0001": 2, "0010": 1, "0011": 2, "0101": 4, "0110": 1, "0111": 3}
    counts |= dict.fromkeys(["1010", "1011", "1101", "1110", "1111"], 1)
    rows = [
        (f"{pattern}/{bank}", 2000.0 + wave)
        for pattern, count in counts.items()
        for bank in range(count)
        for wave in range(4)
        if pattern[wave] == "1"
    ]
    table = participation(pd.DataFrame(rows, columns=["id", "year"]).sample(frac=1, random_state=0), **KEYS)
    assert list(table["subjects"].items()) == list(counts.items())
    assert table.sum().to_dict() == {"subjects": 18, 2000: 5, 2001: 11, 2002: 11, 2003: 14}
    assert table.loc["0101"].tolist() == [4, 0, 4, 0, 4]


def test_participation_counts_only_complete_rows_of_the_variables():
    frame = pd.DataFrame({"id": [1, 1, 2, 2], "year": [1, 2, 1, 2], "x": [0, 0, np.nan, 0]})
    assert participation(frame, **KEYS)["subjects"].to_dict() == {"11": 2}
    assert participation(frame, variables="x", **KEYS)["subjects"].to_dict() == {"01": 1, "11": 1}
    with pytest.raises(DataError, match="No row has all of x"):
        participation(frame.assign(x=np.nan), variables="x", **KEYS)
