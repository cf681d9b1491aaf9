"""Missing codes, nominal codes and a file's own weight get a warning, whose mend works."""

import pickle

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import pysemrobust as psr
from pysemrobust.errors import DataWarning
from pysemrobust.io.missing_codes import suspected_codes

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*were dropped", "ignore:With only")


@pytest.fixture
def frame():
    rng = np.random.default_rng(1)
    return pd.DataFrame({"y": rng.normal(size=120), "x": rng.integers(1, 6, 120).astype(float)})


@pytest.mark.parametrize(
    ("code", "label"),
    [
        (8, "Don't know"),
        (6, "DON’T KNOW"),
        (0, "IAP"),
        (-1, "keine Angabe"),
        (6, "Not sure"),
        (9, "en osaa sanoa"),
    ],
)
def test_a_labelled_code(code, label):
    (note,) = suspected_codes(np.array([[1.0, 2, 3, 4, 5, code]]).T, ["q"], {"q": {code: label}})
    assert repr(label) in note
    assert f"na_values={{'q': [{code}]}}" in note


@pytest.mark.parametrize(
    "labels",
    [{3: "Not sure"}, {8: "Don't know"}, {1: "trifft nicht zu"}, {1: "Never skipped"}, {7: "Strongly agree"}],
)
def test_answers_and_unused_codes_are_not_suspected(labels):
    assert suspected_codes(np.arange(1.0, 8)[:, None], ["q"], {"q": labels}) == []


@pytest.mark.parametrize("options", [{}, {"chunk_rows": 50}])
def test_a_labelled_code_in_a_fit(tmp_path, frame, options):
    frame.loc[[70, 71], "x"] = [8, 9]
    labels = {"x": {8: "Don't know", 9: "Refused"}}
    pyreadstat.write_sav(frame, path := str(tmp_path / "a.sav"), variable_value_labels=labels)
    with pytest.warns(DataWarning, match=r"Don't know.*Refused.*na_values=\{'x': \[8, 9\]\}"):
        psr.sem("y ~ x", path, **options)
    psr.sem("y ~ x", path, na_values={"x": [8, 9]}, **options)


def test_a_category_that_is_no_answer(frame):
    frame["x"] = pd.Categorical.from_codes(frame["x"].astype(int) - 1, [*"abcd", "Refused"], ordered=True)
    with pytest.warns(DataWarning, match=r"na_values=\{'x': \['Refused'\]\}"):
        psr.sem("x ~ y", frame)
    psr.sem("x ~ y", frame, na_values={"x": ["Refused"]})


@pytest.mark.parametrize(
    ("role", "code", "kind"),
    [("cluster", -99, int), ("cluster", -99, str), ("group", 99, int), ("sampling_weights", 999, float)],
)
def test_a_code_in_the_design(frame, role, code, kind):
    frame["key"] = np.arange(120) % (2 if role == "group" else 60) + 1
    psr.sem("y ~ x", frame.astype({"key": kind}), **{role: "key"})
    frame.loc[:20, "key"] = code
    with pytest.warns(DataWarning, match=f"{code}.* key"):
        psr.sem("y ~ x", frame.astype({"key": kind}), **{role: "key"})


def test_a_code_is_seen_before_it_is_subtracted(frame):
    frame = frame.assign(id=np.arange(120) // 2, t=np.arange(120) % 2)
    frame.loc[3, "x"] = -99
    with pytest.warns(DataWarning, match="-99"):
        psr.differences(frame, "x", subject="id", time="t")
    assert psr.differences(frame, "x", subject="id", time="t", na_values=-99)["d_x"].count() == 59


TRADES = dict(enumerate(["arts", "science", "trade", "law", "farming"], 1))
DEGREES = dict(enumerate(["never", "rarely", "at times", "often", "daily"], 1))


@pytest.mark.parametrize(
    ("level", "labels", "warned"),
    [
        ("nominal", TRADES, True),
        ("nominal", {}, True),
        (None, TRADES, True),
        (None, DEGREES, False),
        ("ordinal", TRADES, False),
    ],
)
def test_a_nominal_covariate(frame, level, labels, warned):
    frame.attrs = {"value_labels": {"x": labels}, "measurement_levels": {"x": level}}
    if warned:
        with pytest.warns(DataWarning, match=r"categorical=\['x'\]"):
            psr.sem("y ~ x", frame)
        frame["x"] = frame["x"].clip(upper=2)
    psr.sem("y ~ x", frame)


def test_a_weight_that_the_file_sets(frame):
    frame["w"] = 1 + np.arange(120) % 3
    frame.attrs = {"weighted_by": "w"}
    with pytest.warns(DataWarning, match="WEIGHT BY w.*sampling_weights='w'"):
        psr.sem("y ~ x", frame)
    psr.sem("y ~ x", frame, sampling_weights="w")


def test_ordered_takes_either_spelling_of_a_name(frame):
    right = psr.sem("x ~ y", frame, ordered=["x"]).parameter_estimates()["est"]
    for name in ("Q 1", "Q.1"):
        fit = psr.sem("Q.1 ~ y", frame.rename(columns={"x": "Q 1"}), ordered=[name])
        np.testing.assert_allclose(pickle.loads(pickle.dumps(fit)).parameter_estimates()["est"], right)
