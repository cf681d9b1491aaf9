"""Two levels by least squares, against refits and lavaan 0.7-2 (validation/record_level_squares.R)."""

import json
import pickle
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pysemrobust as psr
from tests.sample.levels.common import COVARIATES, FACTORS, PUPILS, fit
from tests.sample.levels.test_lavaan import beside

RATINGS = pd.read_csv(Path(__file__).with_name("ratings.csv"))
LAVAAN = json.loads(Path(__file__).with_name("squares.json").read_text())
ITEMS = LAVAAN["ordinal"]["model"]
PAIR = "level: 1\n o1 ~~ o2\n level: 2\n o1 ~~ o2"
PATHS = "level: 1\n o1 ~ x\n y2 ~ o1\n level: 2\n o1 ~ w\n y2 ~ o1"
FEW = RATINGS[RATINGS["school"] <= 60]


@cache
def recorded(name):
    options = {key.replace(".", "_"): value for key, value in LAVAAN[name]["options"].items()}
    return fit(LAVAAN[name]["model"], RATINGS if options["ordered"] else PUPILS, **options)


def ordinal(model, data=RATINGS, **options):
    items = [name for name in ("o1", "o2", "o3", "o4") if name in model]
    return fit(model, data, **{"estimator": "WLSMV", "ordered": items} | options)


def columns(found, *names):
    return found.parameter_estimates()[list(names or ("est", "se"))].to_numpy()


@pytest.mark.parametrize("name", LAVAAN)
def test_lavaans_estimates_and_measures(name):
    found, theirs = recorded(name), LAVAAN[name]
    ours = found.parameter_estimates().assign(std=found.standardized_solution()["est_std"])
    both = beside(ours, theirs["estimates"])
    # With half the clusters a variance between them is larger, and lavaan's fixed nodes are further off.
    close = 5e-3 if name.endswith("groups") else 5e-4
    np.testing.assert_allclose(both[["est", "std"]], both[["est_r", "std_r"]], atol=close)
    if name == "continuous_covariates":  # see the next test
        both = both.query("op != '~1'")
    np.testing.assert_allclose(both["se"], both["se_r"], rtol=close)
    apart = {"conditional": ("fmin",)}.get(name, ())
    if name in ("continuous_covariates", "continuous_fixed"):  # lavaan has a CFI of 1 and an RMSEA above 0
        apart = ("cfi.robust", "tli.robust", "nnfi.robust", "rni.robust")
    measures = found.fit_measures()
    for measure, value in theirs["measures"].items():
        if not measure.startswith(("gfi", *apart)):
            assert measures[measure] == pytest.approx(value, abs=close, rel=close), measure


def test_the_mean_of_a_covariate_has_the_clusters_sandwich_where_lavaan_has_more():
    totals = (PUPILS["x"] - PUPILS["x"].mean()).groupby(PUPILS["school"]).sum()
    table = recorded("continuous_covariates").parameter_estimates().query("lhs == 'x' and op == '~1'")
    assert table["se"].item() == pytest.approx(np.linalg.norm(totals) / len(PUPILS), rel=2e-3)


def test_a_covariates_origin_moves_just_the_intercepts_of_level_2():
    """lavaan leaves them, and so misses the items' means."""
    fits = [fit(COVARIATES, PUPILS.assign(x=PUPILS["x"] + shift), estimator="WLSMV") for shift in (0, 5)]
    first, moved = (
        each.parameter_estimates().set_index(["level", "lhs", "op", "rhs"])["est"] for each in fits
    )
    effect = first[1, "fw", "=~", "y2"] * first[1, "fw", "~", "x"]
    assert moved[2, "y2", "~1", ""] == pytest.approx(first[2, "y2", "~1", ""] - 5 * effect)
    np.testing.assert_allclose(*(each.tests()["stat"] for each in fits), rtol=1e-6)


def test_the_jacobian_of_ordinal_moments():
    model = (
        "group: a\n" + PATHS + "\ngroup: b\nlevel: 1\n f =~ o1 + o3 + flat\n f ~ x\n level: 2\n o1 + o3 ~ w"
    )
    state = ordinal(model, FEW, group="g")._fitted.asymptotics.state
    for point, loss in zip(state.points, state.objective.losses, strict=True):
        cells, values = point.shape.model.cells, point.values + 0.1
        moved = np.flatnonzero(~point.shape.model.exogenous)
        steps = 1e-6 * np.eye(len(values))[moved]
        slopes = [
            loss.at(point.shape, values + h).vector - loss.at(point.shape, values - h).vector for h in steps
        ]
        np.testing.assert_allclose(
            loss.at(point.shape, values).slope(cells[moved]), np.transpose(slopes) / 2e-6, atol=1e-6
        )


def test_the_baseline_leaves_out_just_the_covariances():
    for name in ("ordinal", "mixed_covariates"):
        found = recorded(name)
        table = found.residuals("table").query("op == '~~' and lhs != rhs")
        z, measures = table["observed"] * table["normalized"] / table["residual"], found.fit_measures()
        assert measures["baseline.df"] == len(table)
        assert measures["baseline.chisq"] == pytest.approx(z @ z, rel=2e-3)


@pytest.mark.parametrize(("name", "line"), [("ordinal", "o1 ~~ o3"), ("continuous", "y1 ~~ y4")])
def test_an_index_is_the_fall_of_the_chi_square_and_compare_takes_both_fits(name, line):
    narrow, model = recorded(name), LAVAAN[name]["model"] + line
    wide = ordinal(model) if name == "ordinal" else fit(model, estimator="WLSMV")
    lhs, _, rhs = line.split()
    row = narrow.modification_indices().set_index(["level", "lhs", "rhs"]).loc[2, lhs, rhs]
    freed = wide.parameter_estimates().set_index(["level", "lhs", "op", "rhs"]).loc[2, lhs, "~~", rhs]
    fall = narrow.fit_measures()["chisq"] - wide.fit_measures()["chisq"]
    assert (row["mi"], row["epc"]) == pytest.approx((fall, freed["est"]), rel=0.1)
    assert psr.compare(narrow, wide)["pvalue"].iloc[1] == pytest.approx(row["pvalue_robust"], abs=0.03)


def test_a_level_alone_is_the_model_with_the_other_level_written_out():
    saturated = "o1 ~~ o2 + o3 + o4\no2 ~~ o3 + o4\no3 ~~ o4"
    for level, factor in ((1, "fb"), (2, "fw")):
        written = ordinal(ITEMS.replace(f"{factor} =~ o1 + o2 + o3 + o4", saturated)).fit_measures()
        alone = recorded("ordinal").fit_measures(level=level)
        for name in ("chisq.scaled", "df"):
            assert alone[name] == pytest.approx(written[name], rel=1e-5)
    parts = [recorded("mixed_covariates").fit_measures(level=level)["df"] for level in (1, 2)]
    assert sum(parts) == recorded("mixed_covariates").fit_measures()["df"]


@pytest.mark.filterwarnings("ignore::pysemrobust.errors.ImproperSolutionWarning")
def test_equal_thresholds_free_the_later_groups_units_and_means():
    model = ITEMS.replace(" + o2", "")
    free = ordinal(model, group="g")
    held = ordinal(model, group="g", group_equal=["thresholds", "loadings", "intercepts"])
    later = held.parameter_estimates().query("group == 2 and se > 0")
    assert {("o1", "~~", 1), ("fb", "~1", 2)} <= set(
        zip(later["lhs"], later["op"], later["level"], strict=True)
    )
    assert psr.compare(free, held)["df"].iloc[1] == 4 + 7 - 3 - 1


def test_effect_coding_is_of_the_loadings_alone():
    found = ordinal(ITEMS.replace(" + o2", ""), effect_coding=True)
    assert found.fit_measures()["df"] == 0
    np.testing.assert_allclose(
        found.parameter_estimates().query("op == '=~'").groupby("level")["est"].mean(), 1
    )


def test_units_origins_and_orders_do_not_matter():
    other = FEW.assign(x=FEW["x"] * 100 + 50, y2=FEW["y2"] / 30 + 9, w=FEW["w"] * 7 - 3)
    turned = "level: 1\n y2 ~ o1\n o1 ~ x\n level: 2\n y2 ~ o1\n o1 ~ w"
    fits = ordinal(PATHS, FEW), ordinal(turned, other.sample(frac=1, random_state=1))
    tables = [
        each.standardized_solution().query("op == '~'").sort_values(["level", "lhs"])[["est_std", "se"]]
        for each in fits
    ]
    np.testing.assert_allclose(*tables, atol=1e-5)
    np.testing.assert_allclose(*(each.tests()["stat"] for each in fits), rtol=1e-4)


def test_a_weight_of_two_is_the_cluster_twice():
    odd = FEW["school"] % 2
    twice = pd.concat([FEW, FEW[odd == 1].assign(school=lambda rows: -rows["school"])])
    options = {"estimator": "ULSMV"}
    weighted = ordinal(PATHS, FEW.assign(wt=1 + odd), sampling_weights="wt", **options)
    np.testing.assert_allclose(
        columns(weighted, "est"), columns(ordinal(PATHS, twice, **options), "est"), atol=1e-4
    )


def test_observed_information_is_the_jackknife_where_the_clusters_are_not_normal():
    """Level 2 lacks y3, in which the clusters do differ."""
    model, data = "level: 1\n o2 ~~ y3\n level: 2\n o2 ~~ o2", FEW.copy()
    data["y3"] += 2 * np.sin(data["school"])
    with pytest.warns(psr.DataWarning, match="differ more in y3.*information='observed'"):
        plain = psr.sem(model, data, cluster="school", ordered=["o2"], estimator="WLSMV")
    observed, refitted = ordinal(model, data, information="observed"), ordinal(model, data, se="jackknife")
    np.testing.assert_allclose(columns(observed, "se"), columns(refitted, "se"), rtol=0.15)
    errors = [
        each.parameter_estimates().query("op == '~1' and se > 0")["se"].item() for each in (plain, refitted)
    ]
    assert errors[0] < errors[1] / 2


@pytest.mark.filterwarnings("ignore:.*beyond all the draws")
def test_designs_resampling_and_pickles():
    plain = ordinal(PAIR, FEW)
    strata = ordinal(
        PAIR, FEW.assign(part=FEW.groupby("school")["o1"].transform("mean") > 0.8), strata="part"
    )
    cuts = [
        each.parameter_estimates().query("lhs == 'o1' and op == '|' and se > 0")["se"]
        for each in (plain, strata)
    ]
    assert (cuts[1] < 0.9 * cuts[0]).all()
    drawn = ordinal(PAIR, FEW, se="bootstrap", bootstrap=4, seed=1)
    np.testing.assert_allclose(columns(pickle.loads(pickle.dumps(drawn))), columns(drawn))
    small = fit(FACTORS, PUPILS[PUPILS["school"] <= 30], estimator="WLSMV", small_sample=True)
    assert "sign.flip" in str(small.tests()) and small.parameter_estimates()["df"].max() < 30


def test_reports_and_inspect_show_the_levels():
    found = recorded("mixed_covariates")
    for text in (found.summary(fit_measures=True), found.to_json(), found.to_html()):
        assert "o1" in str(text) and "(level 2)" not in str(text)
    table, sample = (
        found.residuals("table").set_index(["level", "lhs", "op", "rhs"]),
        found.inspect("sampstat"),
    )
    assert sample["between"]["res.slopes"].loc["o1", "w"] == table.loc[(2, "o1", "~", "w"), "observed"]
    assert sample["between"]["res.th"]["o1|t2"] == table.loc[(2, "o1", "|", "t2"), "observed"]
    variance = sample["between"]["res.cov"].loc["o1", "o1"]
    assert found.inspect("icc")["o1"] == pytest.approx(variance / (1 + variance))
    assert found.inspect("est")["between"]["tau"].shape == (2, 1)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"o2": np.arange(len(FEW)) % 2}, "o2 has no variance between clusters"),
        ({"o2": (FEW["y2"] > 0.6) & (FEW["o1"] == 2), "o1": FEW["o1"] == 2}, "within clusters of o1 and o2"),
        (
            {"o2": np.where(np.arange(len(FEW)) % 7, FEW["o1"], 2 - FEW["o1"])},
            "between clusters of o1 and o2",
        ),
    ],
)
def test_a_boundary_has_a_warning(change, words):
    with pytest.warns(psr.SemWarning) as caught:
        psr.sem(PAIR, FEW.assign(**change), cluster="school", ordered=True, estimator="WLSMV")
    assert any(words in str(each.message) for each in caught)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: fit(PAIR, FEW, ordered=True), "estimator='WLSMV'"),
        (lambda: ordinal(PAIR, FEW, missing="pairwise"), "missing='pairwise'.*by least squares"),
        (lambda: ordinal(PAIR, FEW, parameterization="delta"), "parameterization='delta'"),
        (lambda: ordinal(PAIR, FEW, test="yuan.bentler"), "test='yuan.bentler'"),
        (lambda: ordinal(PAIR + "\n o1 ~~ w", FEW), "'w' cannot be a response of level 2 alone"),
        (lambda: ordinal(PATHS.replace("~ w", "~ x"), FEW), "'x' is at both"),
        (lambda: ordinal(PATHS, FEW.assign(x=FEW["o1"])), "'o1' alone cannot be estimated"),
        (lambda: fit(COVARIATES, estimator="WLSMV", conditional_x=True), "conditional_x=True"),
        (lambda: fit(FACTORS, estimator="DWLS", se="standard"), "se='standard'"),
        (lambda: recorded("continuous").residuals("se", se="standard"), "robust residual errors only"),
        (lambda: recorded("ordinal").predict(), r"predict\(\)"),
        (lambda: recorded("ordinal").reliability(), r"reliability\(\)"),
    ],
)
def test_refusals(call, words):
    with pytest.raises(psr.SemError, match=words):
        call()


def test_ordinal_draws_keep_the_samples_weight_where_strata_have_two_clusters():
    items = ["y1", "y2"]
    school = PUPILS["school"].factorize()[0]
    data = PUPILS.assign(**{name: 1 * (PUPILS[name] > 0) for name in items}, pair=school // 2)
    model = "level: 1\n y1 ~~ y2\n level: 2\n y1 ~~ y2"
    options = {"ordered": items, "estimator": "WLSMV", "strata": "pair", "information": "observed"}
    sandwich, jackknife = (
        fit(model, data, **options, **more).parameter_estimates().query("op == '~~' and se > 0")["se"]
        for more in ({}, {"se": "jackknife"})
    )
    assert jackknife.tolist() == pytest.approx(sandwich.tolist(), rel=0.1)
