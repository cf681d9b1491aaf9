"""categorical= gives the fit of dummies made by hand."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pysemrobust as psr
from tests.samples import data, quiet

TRACKS = np.array(["arts", "natural science", "trade"])
CODES = np.arange(301) % 3
MODEL = "f =~ x1 + x2 + x3; f ~ {} + ageyr"
DUMMIES = ["track.natural.science", "track.trade"]


def pupils(kind="holzinger.csv"):
    return data(kind).assign(track=TRACKS[CODES], d1=1.0 * (CODES == 1), d2=1.0 * (CODES == 2))


@pytest.mark.parametrize(
    "kind, options",
    [
        ("holzinger.csv", {"group": "school", "group_equal": "regressions"}),
        ("holzinger.csv", {"cluster": "agemo", "sampling_weights": "ageyr"}),
        ("missing", {"missing": "fiml.x"}),
        ("ordinal", {"ordered": True}),
    ],
)
def test_as_dummies_by_hand(kind, options):
    frame = pupils(kind)
    frame.loc[5, ["track", "d1", "d2"]] = np.nan
    fit = quiet(MODEL.format("track"), frame, categorical="track", **options)
    by_hand = quiet(MODEL.format("d1 + d2"), frame, **options)
    for each in (fit, pickle.loads(pickle.dumps(fit))):
        assert_allclose(
            each.parameter_estimates()[["est", "se"]], by_hand.parameter_estimates()[["est", "se"]]
        )
    if kind != "ordinal":
        new = frame[frame.track == "trade"].head(5)
        assert_allclose(fit.predict(new.drop(columns=["d1", "d2"])), by_hand.predict(new))


def test_names_and_the_reference(tmp_path):
    def predictors(frame):
        fit = pickle.loads(pickle.dumps(psr.sem("x1 ~ track", frame, categorical=["track"])))
        return fit.parameter_estimates().query("op == '~'").rhs.tolist()

    assert predictors(pupils()) == DUMMIES
    turned = pd.Categorical(TRACKS[CODES], ["unused", "trade", "arts", "natural science"])
    assert predictors(pupils().assign(track=turned)) == ["track.arts", "track.natural.science"]
    numbers = pupils()[["x1"]].assign(track=10 * CODES)
    assert predictors(numbers) == ["track.10", "track.20"]
    numbers.to_stata(tmp_path / "p.dta", value_labels={"track": dict(zip([0, 10, 20], TRACKS, strict=True))})
    assert predictors(tmp_path / "p.dta") == DUMMIES
    assert predictors(pupils().assign(track=np.array(["A+", "A-", "B"])[CODES])) == ["track.2.A", "track.3.B"]


def test_an_interaction_gives_each_categorys_slope():
    frame = pupils()
    fit = pickle.loads(pickle.dumps(psr.sem("x6 ~ x4 + track + x4:track", frame, categorical="track")))
    found = fit.simple_slopes("x6", "x4", "track")
    assert found["at"].tolist() == TRACKS.tolist()
    assert_allclose(
        found.est, [np.polyfit(own.x4, own.x6, 1)[0] for _, own in frame.groupby("track")], rtol=1e-5
    )
    assert_allclose(fit.effects("x6", "x4", given={"track": "trade"}).est[0], found.est[2])


def test_dummies_take_labels():
    fit = psr.sem(f"x1 ~ track + b*{DUMMIES[1]}; x2 ~ track", pupils(), categorical="track")
    assert fit.parameter_estimates().query("label == 'b'").rhs.tolist() == DUMMIES[1:]
    assert len(fit.effects(cause="track")) == 12


@pytest.mark.parametrize(
    "model, options, text",
    [
        ("track ~ x1", {}, "for covariates"),
        ("f =~ x1 + x2 + track", {}, "for covariates"),
        ("x1 ~ b*track", {}, "a label each"),
        ("x1 ~ x2", {}, "not in the model"),
        ("x1 ~ track.arts", {}, "neither a column nor a dummy"),
        ("x1 ~ track", {"ordered": "track"}, "both"),
        ("x1 ~ track", {"group": "d1"}, "no usable rows in group"),
        ("gappy ~ track", {}, "'arts' of 'track' has no usable rows"),
    ],
)
def test_refusals(model, options, text):
    with pytest.raises(psr.SemError, match=text):
        psr.sem(model, pupils().assign(gappy=data().x1.where(CODES > 0)), categorical="track", **options)


def test_new_rows_of_an_unknown_category():
    fit = psr.sem(MODEL.format("track"), pupils(), categorical="track")
    with pytest.raises(psr.DataError, match="'law' is none of the categories"):
        fit.predict(pupils().assign(track="law"))
