"""Waves are taken in the order of time, or with a warning."""

import random

import numpy as np
import pandas as pd
import pytest

import pysemrobust as psr
from pysemrobust.errors import DataWarning
from pysemrobust.sample.rows.waves import text_order

pytestmark = pytest.mark.filterwarnings("error", "ignore::pysemrobust.errors.SmallSampleWarning")


@pytest.mark.parametrize(
    "names",
    [
        "pre|post",
        "Pre-test|Mid|Post-test|Follow-up 1|follow_up 2",
        "before|after",
        "baseline|week 4|3 months|1 year",
        "w1|w2|w10",
        "wave-1|wave-2|wave-10",
        "-2|-1|0.5|10",
        "Q4 2019|Q1 2020|Q2 2020",
        "2019m9|2019m10|2020m1",
        "2019-12-31|2020-01-02",
        "12/31/2019|1/15/2020|10/1/2020",
        "31.12.2019|15.01.2020",
        "01/03/2019|01/02/2020",
        "30nov2019|01feb2020",
        "Nov-19|Feb-20|Sept-20",
        "March 2020|April 2020",
        "first wave|second wave|third wave|fourth wave",
    ],
)
def test_names_that_show_their_order(names):
    names = names.split("|")
    for shuffled in (names[::-1], random.Random(1).sample(names, len(names))):
        assert [shuffled[at] for at in text_order(shuffled)] == names


@pytest.mark.parametrize(
    "names",
    [
        "01/02/2020|02/01/2020",
        "spring|autumn",
        "post|week 4",
        "w1|w01",
        "w1.9|w1.10",
        "pre1|post1|pre2",
        "Nov 19|Dec 03",
        "a1 b2|a2 b1",
    ],
)
def test_names_that_do_not(names):
    assert text_order(names.split("|")) is None


def panel(waves):
    rng = np.random.default_rng(1)
    frame = pd.DataFrame({"id": np.tile(np.arange(30), len(waves)), "wave": waves.repeat(30)})
    frame["y"] = rng.normal(size=len(frame)) + 10 * np.repeat(np.arange(len(waves)), 30)
    return frame.sample(frac=1, random_state=2).reset_index(drop=True)


def means(data, **options):
    table = psr.sem("y ~ 1", data, group="wave", subject="id", **options).parameter_estimates()
    return table.query("op == '~1'")["est"].round(-1).tolist()


@pytest.mark.parametrize(
    "waves",
    [
        pd.Index(["pre", "post", "follow-up"]),
        pd.CategoricalIndex(["w1", "w2", "w10"]),
        pd.CategoricalIndex(["in", "out", "home"], ["in", "out", "home"]),
        pd.CategoricalIndex(["in", "out", "home"], ["in", "out", "home"], ordered=True),
    ],
)
def test_one_order_in_fits_chunks_and_patterns(tmp_path, waves):
    frame = panel(waves)
    frame.to_parquet(tmp_path / "a.parquet", row_group_size=40)
    assert means(frame) == means(tmp_path / "a.parquet", chunk_rows=25) == [0, 10, 20]
    assert psr.participation(frame, subject="id", time="wave").columns.tolist() == ["subjects", *waves]


def test_an_unknown_order_is_announced_until_it_is_given():
    frame = panel(pd.Index(["spring", "autumn"]))
    with pytest.warns(DataWarning, match="autumn, spring.*group_label="):
        assert means(frame) == [10, 0]
    assert means(frame, group_label=["spring", "autumn"]) == [0, 10]


def test_codes_that_go_against_their_labels():
    frame = panel(pd.Index([2, 1]))
    frame.attrs = {"value_labels": {"wave": {1: "post", 2: "pre"}}}
    with pytest.warns(DataWarning, match="post, pre"):
        means(frame)
    with pytest.warns(DataWarning, match="post, pre"):
        psr.differences(frame, "y", subject="id", time="wave")


def test_long_data_keep_the_order_in_which_waves_were_given():
    wide = pd.DataFrame({"a": [1.0], "b": [3.0], "c": [7.0]})
    long = psr.wide_to_long(wide, {"x": {"in": "a", "home": "c"}, "y": {"in": "a", "out": "b", "home": "c"}})
    assert long["wave"].tolist() == ["in", "out", "home"]
    assert psr.differences(long, "y", subject="subject", time="wave")["d_y"].tolist()[1:] == [2, 4]


@pytest.mark.parametrize(
    ("names", "changes"), [(["pre", "post", "follow-up"], [2, 4]), (["w9", "w10", "w12"], [2, np.nan])]
)
def test_changes_between_named_waves(names, changes):
    frame = pd.DataFrame({"id": 1, "wave": names, "y": [1, 3, 7]})
    np.testing.assert_array_equal(
        psr.differences(frame, "y", subject="id", time="wave")["d_y"], [np.nan, *changes]
    )
