"""Bad input to a two-level model, and what is not offered for one."""

import pytest

import pysemrobust as psr
from tests.sample.levels.common import COVARIATES, FACTORS, PUPILS, fit, recorded

ROW = PUPILS.reset_index()["index"]


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"w": PUPILS["m"]}, {}, "'w' is only at level 2 .* varies within cluster '3'"),
        ({"x": PUPILS["w"]}, {}, "'x' never varies within a cluster"),
        (
            {"y1": PUPILS["y1"] - PUPILS.groupby("school")["y1"].transform("mean")},
            {},
            "same mean in every cluster",
        ),
        ({"y3": PUPILS["y1"] + PUPILS["y2"]}, {}, "collinear"),
        ({"z": 2 * PUPILS["w"]}, {}, "collinear"),
        ({"w": 1}, {}, "'w' has no variance"),
        ({"school": ROW}, {}, "has one row"),
        ({"school": ROW % 4, "w": ROW % 4, "z": ROW % 2}, {}, "only 4 clusters"),
        ({"g": ROW % 2}, {"group": "g"}, "Cluster '3' of 'school' has more than one value of 'g'"),
        ({"h": ROW % 2}, {"strata": "h"}, "lies in one stratum"),
        ({"pw": 1 + ROW}, {"sampling_weights": "pw"}, "weights of clusters only"),
    ],
)
def test_data_that_do_not_suit_the_levels(changes, options, message):
    with pytest.raises(psr.DataError, match=message):
        fit(COVARIATES, PUPILS.assign(**changes), **options)


@pytest.mark.parametrize(
    "options",
    [
        {"estimator": "MLM"},
        {"estimator": "GLS"},
        {"se": "robust.sem"},
        {"test": "satorra.bentler"},
        {"test": "bollen.stine"},
        {"mimic": "Mplus"},
        {"missing": "two.stage"},
        {"meanstructure": False},
        {"auxiliary": ["m"]},
        {"subject": "g"},
        {"chunk_rows": 100},
    ],
)
def test_options_are_refused_by_name(options):
    with pytest.raises(psr.OptionError, match=f"{next(iter(options))}=.*two-level"):
        fit(FACTORS, **options)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: psr.sem(FACTORS, PUPILS), "needs cluster="),
        (lambda: psr.sem(FACTORS, sample_cov=PUPILS[["y1", "y2"]].cov(), sample_nobs=9), "needs the rows"),
        (lambda: fit(FACTORS + "level: 3\ny1 ~~ y1"), "third level"),
        (lambda: fit("level: 1\ny1 ~ rv('s')*x\nlevel: 2\ny1 ~ w"), r"rv\(\)"),
        (lambda: fit(FACTORS, PUPILS.round(), ordered=["y1"]), "ordinal variables, such as y1"),
        (lambda: fit("level: 1\ny1 ~ x\nlevel: 2\ny1 ~ school"), "cluster column"),
        (lambda: fit(FACTORS, [PUPILS, PUPILS]), "imputations"),
        (lambda: psr.invariance(FACTORS, PUPILS, cluster="school", group="g"), "not blocks"),
        (lambda: recorded("factors").gamma(), "two-level"),
        (lambda: recorded("factors").influence(), "two-level"),
        (lambda: recorded("factors").robustness(), "two-level"),
        (lambda: recorded("factors").inspect("gamma"), "two-level"),
        (lambda: recorded("factors").reliability(total=True), "two-level"),
        (lambda: recorded("factors").predict(PUPILS), "newdata="),
        (lambda: recorded("factors").predict(method="Bartlett"), "Bartlett"),
        (lambda: recorded("factors").fit_measures(level=3), "level= must be"),
        (lambda: psr.sem("y1 ~ x", PUPILS).fit_measures(level=1), "needs a two-level model"),
        (lambda: psr.sem("y1 ~ x", PUPILS).inspect("icc"), "need a two-level model"),
        (lambda: psr.simulate("level: 1\ny ~ 1*x\nlevel: 2\ny ~ 1*w", 50), "needs cluster_size="),
    ],
)
def test_what_is_not_offered_is_named(call, message):
    with pytest.raises(psr.SemError, match=message):
        call()


def test_a_negative_variance_at_level_2_comes_with_a_mend_that_works():
    model = "level: 1\ny1 ~ flat\nlevel: 2\ny1 ~~ y1\nflat ~~ flat"
    means = PUPILS.groupby("school")["flat"].transform("mean")
    data = PUPILS.assign(flat=PUPILS["flat"] - 0.15 * means)
    notes = " ".join(fit(model, data).warnings)
    assert "A variance at level 2 is negative: flat~~flat" in notes and "'flat ~~ 0*flat'" in notes
    assert "saturated covariance matrix of level 2 is singular" in notes
    assert fit(model.replace("~~ flat", "~~ 0*flat"), data).admissible
    assert not recorded("factors").warnings


def test_a_mean_fixed_at_level_2_is_warned_of_where_level_1_would_move_it():
    model, moved = "level: 1\ny1 ~ x\nlevel: 2\nz ~ y1", PUPILS.assign(x=PUPILS["x"] + 3)
    assert any("y1 is a fixed covariate at level 2" in note for note in fit(model, moved).warnings)
    assert not fit(model).warnings and not fit(model, moved, fixed_x=False).warnings
