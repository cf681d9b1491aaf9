"""What holds of any two-level fit, the designs, and what follows the fit."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest

import pysemrobust as psr
from tests.sample.levels.common import COVARIATES, FACTORS, GAPS, PUPILS, fit, recorded

FEW = PUPILS[PUPILS["school"] <= 24]
PATHS = "level: 1\ny1 ~ a*y2\nlevel: 2\ny1 ~ b*y2\nboth := a*b"


def test_one_variable_in_equal_clusters_has_the_estimates_of_the_analysis_of_variance():
    data = PUPILS.groupby("school").filter(lambda own: len(own) >= 5).groupby("school").head(5)
    schools = data.groupby("school")["y1"]
    within = schools.var().mean()
    found = fit("level: 1\ny1 ~~ y1\nlevel: 2\ny1 ~~ y1", data).parameter_estimates()["est"]
    wanted = [within, 0, schools.mean().var(ddof=0) - within / 5, data["y1"].mean()]
    np.testing.assert_allclose(found, wanted, rtol=1e-7)


@pytest.mark.parametrize("name", ["covariates", "gaps"])
def test_units_origins_and_the_order_of_rows_change_no_test(name):
    moved = PUPILS.assign(school=-PUPILS["school"], x=PUPILS["x"] / 1000 + 2, w=PUPILS["w"] + 20)
    moved[["y2", "u2"]] = moved[["y2", "u2"]] * 1e4 + 1e6
    options = {"missing": "fiml"} if name == "gaps" else {}
    found = fit(
        GAPS if options else COVARIATES, moved.sample(frac=1, random_state=1), estimator="MLR", **options
    )
    pd.testing.assert_frame_equal(found.tests(), recorded(name).tests(), rtol=1e-5)
    scores, usual = found.predict().sort_index()["fw"], recorded(name).predict()["fw"]
    assert np.ptp(scores - usual) < 1e-4


def test_a_cluster_with_weight_two_counts_twice():
    twice = PUPILS["school"] % 3 == 0
    weighted = fit(COVARIATES, PUPILS.assign(pw=1 + twice), sampling_weights="pw")
    repeated = fit(COVARIATES, pd.concat([PUPILS, PUPILS[twice].assign(school=lambda own: -own["school"])]))
    np.testing.assert_allclose(
        weighted.parameter_estimates()["est"], repeated.parameter_estimates()["est"], atol=1e-6
    )


def test_designs_over_the_clusters_scale_the_sandwich():
    data, robust = PUPILS.assign(one=3, schools=140), recorded("factors").vcov()
    np.testing.assert_allclose(fit(FACTORS, data, sampling_weights="one").vcov(), robust, atol=1e-8)
    np.testing.assert_allclose(fit(FACTORS, data, strata="one").vcov(), robust * 70 / 69, atol=1e-8)
    np.testing.assert_allclose(fit(FACTORS, data, fpc="schools").vcov(), robust * 35 / 69, atol=1e-8)


def test_strata_take_their_means_out_of_the_clusters_scores():
    data = PUPILS.groupby("school").filter(lambda own: len(own) >= 5).groupby("school").head(5)
    means = data.groupby("school")[["y1", "z"]].mean()
    strata = means.groupby(means["z"] > 1)["y1"]
    found = fit("level: 1\ny1 ~~ y1\nlevel: 2\ny1 ~~ y1", data.assign(h=data["z"] > 1), strata="h")
    wanted = np.sqrt(strata.var() @ strata.size()) / len(means)
    assert found.parameter_estimates()["se"].iloc[-1] == pytest.approx(wanted, rel=1e-6)


def test_the_jackknife_leaves_out_whole_clusters():
    whole = fit(PATHS, FEW, se="jackknife").parameter_estimates().set_index("label").loc[["a", "b"]]
    parts = [fit(PATHS, FEW[FEW["school"] != j]).parameter_estimates() for j in range(1, 25)]
    moves = np.array([each.set_index("label").loc[["a", "b"], "est"] - whole["est"] for each in parts])
    np.testing.assert_allclose(whole["se"], np.sqrt((moves**2).sum(axis=0) * 23 / 24), rtol=1e-4)


def test_the_bootstrap_draws_whole_clusters():
    drawn, robust = fit(PATHS, se="bootstrap", bootstrap=40, seed=1), fit(PATHS, estimator="MLR")
    np.testing.assert_allclose(np.diag(drawn.vcov()) ** 0.5, np.diag(robust.vcov()) ** 0.5, rtol=0.35)


def test_few_clusters_get_advice_and_then_t_intervals_and_sign_flips():
    assert any("only 24 clusters" in note for note in fit(FACTORS, FEW).warnings)
    small = fit(FACTORS.replace("y2 + y3 + y4", "a*y2 + b*y3 + c*y4"), FEW, small_sample=True)
    assert 1 < small.parameter_estimates()["df"].max() <= 23
    assert small.fit_measures()["pvalue.scaled"] == small.tests().loc["sign.flip", "pvalue"]
    assert "24 clusters" in small.summary()


def test_scores_are_the_factors_means_given_a_whole_cluster():
    data = PUPILS.assign(x=PUPILS["x"] + 3)
    found = fit(COVARIATES, data)
    rows, implied = data[data["school"] == 5], found.implied(latent=True)
    within, between, n = implied.loc[1], implied.loc[2], len(rows)
    low, high = ["y1", "y2", "y3", "x"], ["y1", "y2", "y3", "z", "w"]
    lower = np.eye(4 * n + 2, 4 * n)
    upper = np.vstack([np.tile(np.diag([1, 1, 1, 0, 0])[:4], (n, 1)), np.eye(5)[3:]])
    cov = lower @ np.kron(np.eye(n), within.loc[low, low]) @ lower.T
    cov += upper @ between.loc[high, high].to_numpy() @ upper.T
    values = np.append(rows[low], rows[["z", "w"]].iloc[0])
    pull = np.linalg.solve(
        cov, values - lower @ np.tile(within.loc[low, "~1"], n) - upper @ between.loc[high, "~1"]
    )
    own = within.loc["fw", "~1"] + pull[:-2].reshape(n, 4) @ within.loc["fw", low]
    np.testing.assert_allclose(found.predict().loc[rows.index, "fw"], own)
    wanted = between.loc["fb", "~1"] + between.loc["fb", high] @ upper.T @ pull
    assert found.predict(level=2).loc[5, "fb"] == pytest.approx(wanted)


def test_residuals_are_by_level_and_a_mean_counts_once():
    found = fit("level: 1\ny1 ~ x\nlevel: 2\ny1 ~ w", PUPILS.assign(x=PUPILS["x"] + 3))
    table = found.residuals("table")
    assert table["level"].tolist() == [1] * 4 + [2] * 5
    np.testing.assert_allclose(table[["residual", "se"]], 0, atol=1e-6)
    assert found.inspect("resid")["within"]["mean"].abs().max() < 1e-6


def test_a_standardised_residual_of_one_degree_of_freedom_is_the_root_of_the_chi_square():
    text = "level: 1\ny1 ~ 0.5*x\ny2 ~ 0.4*y1\nlevel: 2\ny1 ~ 0.5*w\ny2 ~ 0.3*y1 + 0.05*w"
    data = psr.simulate(text, 20_000, cluster_size=[3, 9], seed=2)
    found = fit("level: 1\ny1 ~ x\ny2 ~ y1 + x\nlevel: 2\ny1 ~ w\ny2 ~ y1", data, cluster="cluster")
    assert found.fit_measures()["df"] == 1
    assert found.residuals("standardized").loc[(2, "y2"), "w"] ** 2 == pytest.approx(
        found.fit_measures()["chisq"], rel=0.03
    )


@pytest.mark.parametrize(
    "method", ["standard", "satorra.bentler.2001", "satorra.bentler.2010", "satorra.2000"]
)
def test_loadings_equal_across_levels_are_nested(method):
    wide, narrow = recorded("covariates"), fit(COVARIATES.replace("y2 + y3", "a*y2 + b*y3"), estimator="MLR")
    row = psr.compare(wide, narrow, method=method).iloc[-1]
    plain = 2 * (wide.fit_measures()["logl"] - narrow.fit_measures()["logl"])
    assert row["df_diff"] == 2 and row["chisq_diff"] == pytest.approx(
        plain, rel=1e-6 if method == "standard" else 0.4
    )


def test_a_constraint_across_levels_is_let_go_when_a_level_is_fitted_alone():
    tied = fit(FACTORS.replace("y2 + y3", "a*y2 + b*y3", 1).replace("+ y2", "+ c*y2") + "a == c\nb == 1")
    assert [tied.fit_measures("df", level=level).item() for level in (1, 2, None)] == [3, 2, 6]


def test_the_reports_show_both_levels():
    found = recorded("groups")
    summary, document = str(found.summary(fit_measures=True, rsquare=True)), json.loads(found.to_json())
    for words in ("Level 2 [between]", "SRMR between", "Other Saturated", "Intraclass Correlations"):
        assert words in summary
    assert document["levels"]["icc"][1] == pytest.approx(found.inspect("icc")[1].to_dict())
    assert document["levels"]["fit_measures"]["between"]["chisq"] == found.fit_measures(level=2)["chisq"]
    assert "Group 2: b, level 2" in found.to_html() and "SRMR within" in str(psr.table(found))
    estimate = found.parameter_estimates().query("group == 2 and level == 2 and rhs == 'y3'")["est"].iloc[0]
    assert found.inspect("est")[1]["between"]["lambda"].loc["y3", "fb"] == estimate
    assert found.r_squared().index.names == ["group", "level", "variable"]


@pytest.mark.parametrize("name", ["groups", "gaps"])
def test_a_pickle_gives_the_same_fit(name):
    found = recorded(name)
    pd.testing.assert_frame_equal(
        pickle.loads(pickle.dumps(found)).parameter_estimates(), found.parameter_estimates()
    )


def test_a_population_of_two_levels_is_recovered():
    text = "level: 1\ny ~ 0.5*x\nlevel: 2\ny ~ -0.3*x + 0.4*w\ny ~~ 0.2*y\ny ~ 2*1"
    population = psr.Population(text, 6000, cluster_size=[2, 4, 9])
    data = population.draw(1)
    assert list(data) == ["cluster", "y", "x", "w"] and (data.groupby("cluster")["w"].nunique() == 1).all()
    study = psr.monte_carlo(population, "level: 1\ny ~ x\nlevel: 2\ny ~ x + w", replications=4, seed=1)
    assert study.parameters["true"].tolist() == [0.5, 1, -0.3, 0.4, 0.2, 2]
    assert study.parameters["bias"].abs().max() < 0.04 and "y~x.l2" in str(study)


def test_fiml_drops_the_rows_that_lack_a_fixed_covariate_of_either_level():
    model = "level: 1\ny2 ~ u1\nlevel: 2\nu1 ~ w\ny2 ~ u1"
    assert fit(model, missing="fiml").nobs == PUPILS["u1"].count()
    assert fit(model, missing="fiml.x").nobs == len(PUPILS)
