"""The jackknife and its intervals, against leaving out the units by hand."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pysemrobust as psr
from pysemrobust.resampling import jackknife
from tests.samples import THREE

from .drawing import TWO, fitted, pupils

PATHS = "x4 ~ a*x1; x6 ~ b*x4 + x1; ab := a*b; gap := a - b"


def by_hand(model, data, units, column="est", **options):
    """Each row's deviations, times the root of (n − 1)/n."""

    def values(rows):
        fit = fitted(model, rows, se="none", **options)
        return (fit.parameter_estimates() if column == "est" else fit.standardized_solution())[column]

    left = np.array([values(data[units != unit]) - values(data) for unit in units.unique()])
    return left * np.sqrt(1 - 1 / len(left))


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("plain", {}),
        ("plain", {"estimator": "GLS"}),
        ("holes", {"missing": "fiml"}),
        ("coarse", {"ordered": True, "estimator": "ULS"}),
    ],
)
def test_errors_are_those_of_refits_without_each_cluster(kind, options):
    data = pupils(kind).assign(zone=lambda d: d.index % 8)
    fit = fitted(TWO + "; ab := a*b", data, cluster="zone", se="jackknife", **options)
    expected = np.linalg.norm(
        by_hand(TWO + "; ab := a*b", data, data["zone"], meanstructure=True, **options), axis=0
    )
    found = fit.parameter_estimates()
    free = found["se"] > 0
    assert free.sum() >= 18
    assert_allclose(found["se"][free], expected[free], rtol=1e-5)
    assert (found["df"][free] == 7).all()


def test_small_sample_intervals_follow_from_the_deviations():
    data = pupils()[:40]
    fit, deviations = fitted(PATHS, data, small_sample=True), by_hand(PATHS, data, data["id"])
    table = fit.parameter_estimates(level=0.9).assign(se_hand=np.linalg.norm(deviations, axis=0))
    with np.errstate(all="ignore"):
        squares, fourths = (deviations**2).sum(axis=0), (deviations**4).sum(axis=0)
        table["df_hand"] = np.minimum(2 * squares**2 / (fourths - squares**2 / 40) * 39 / 40, 39)
    table = table[table["se"] > 0].set_index(["lhs", "op", "rhs"])
    assert_allclose(table[["se", "df"]], table[["se_hand", "df_hand"]], rtol=1e-5)
    half = stats.t.ppf(0.95, table["df"]) * table["se"]
    for key in [("x4", "~", "x1"), ("gap", ":=", "a-b")]:
        assert table["ci_upper"][key] == pytest.approx(table["est"][key] + half[key])
    variance = table.loc["x4", "~~", "x4"]
    assert variance["ci_lower"] == pytest.approx(
        variance["est"] * np.exp(-half["x4", "~~", "x4"] / variance["est"])
    )
    product, slopes = table.loc["ab", ":=", "a*b"], fit.vcov().loc[["a", "b"], ["a", "b"]]
    draws = np.random.default_rng(0).multivariate_normal(table["est"].iloc[:2], slopes, 400_000).prod(axis=1)
    tail = stats.norm.cdf(stats.t.ppf(0.05, product["df"]))
    assert_allclose(
        product[["ci_lower", "ci_upper"]].astype(float),
        np.quantile(draws, [tail, 1 - tail]),
        atol=0.04 * product["se"],
    )
    edge = fit.parameter_estimates(level=1 - product["pvalue"]).query("lhs == 'ab'")
    assert edge["ci_lower"].item() == pytest.approx(0, abs=1e-6)
    assert fit.wald("a == 0")["pvalue"] == pytest.approx(table["pvalue"].iloc[0], rel=1e-6)
    standard = np.linalg.norm(by_hand(PATHS, data, data["id"], "est_std"), axis=0)
    assert_allclose(fit.standardized_solution()["se"][:3], standard[:3], rtol=1e-5)


def test_with_many_units_linear_steps_are_nearly_the_refits(monkeypatch):
    data = pd.concat([pupils()] * 3)
    exact = fitted(THREE, data, se="jackknife").parameter_estimates()["se"]
    monkeypatch.setattr(jackknife, "_STACK_UNITS", 0)
    fit = fitted(THREE, data, se="jackknife")
    assert_allclose(fit.parameter_estimates()["se"], exact, rtol=0.02)
    assert "12 refitted" in fit.summary()


@pytest.mark.parametrize(
    "options", [{}, {"cluster": "room", "strata": "area", "lonely_psu": "certainty"}, {"group": "sex"}]
)
def test_nothing_depends_on_the_order_of_the_rows_or_on_the_units(options):
    data, model = pupils(), THREE + "; speed ~ c(a, a)*visual + c(b, b)*textual; ab := a*b"
    model = model if "group" in options else model.replace("c(a, a)", "a").replace("c(b, b)", "b")
    other = data.sample(frac=1, random_state=1).assign(x2=lambda d: d["x2"] * 100, x7=lambda d: d["x7"] / 7)
    labels = {"group_label": [1, 2]} if "group" in options else {}
    fits = [fitted(model, rows, small_sample=True, **options, **labels) for rows in (data, other)]
    tables = [fit.standardized_solution()[["se", "df", "pvalue", "ci_lower", "ci_upper"]] for fit in fits]
    assert_allclose(*tables, rtol=1e-4, atol=1e-7)
    assert fits[0].fit_measures()["pvalue.scaled"] == pytest.approx(
        fits[1].fit_measures()["pvalue.scaled"], rel=1e-5
    )


def test_a_cluster_that_the_fit_cannot_do_without_is_named():
    data = pupils().assign(rare=lambda d: 1.0 * (d["area"] == 3))
    fit = fitted("x1 ~ rare + x2", data, cluster="area", small_sample=True)
    assert any("fails without area 3" in note and "'rare' has no variance" in note for note in fit.warnings)


def test_the_reports_say_what_was_used():
    fit = fitted(TWO, pupils(), cluster="pair", small_sample=True)
    assert "delete-one jackknife over 26 clusters" in " ".join(fit.summary().split())
    assert "jackknife over 26 clusters" in fit.to_html()
    assert "jackknife over 26 clusters" in json.dumps(json.loads(fit.to_json())["methods"])
    assert fit.fit_measures()["pvalue.scaled"] == fit.tests().loc["sign.flip", "pvalue"]
    pd.testing.assert_frame_equal(
        pickle.loads(pickle.dumps(fit)).parameter_estimates(), fit.parameter_estimates()
    )


def test_a_plain_fit_warns_where_it_cannot_be_trusted():
    def advice(model, data, **options):
        return [note for note in fitted(model, data, **options).warnings if "small_sample" in note]

    wide = pd.DataFrame(
        np.random.default_rng(0).normal(size=(150, 1)) + np.random.default_rng(1).normal(size=(150, 25))
    )
    wide = wide.add_prefix("y")
    assert "only 26 clusters" in advice(TWO, pupils(), cluster="pair")[0]
    assert "only 50 cases" in advice(PATHS, pupils()[:50])[0]
    assert "25 variables" in advice("f =~ " + " + ".join(wide), wide)[0]
    assert not advice(THREE, pupils(), estimator="MLM") + advice(THREE, pupils(), group="school")
    assert not advice(TWO, pupils(), cluster="pair", small_sample=True)
    with pytest.warns(psr.SmallSampleWarning, match="only 4 degrees of freedom"):
        psr.sem(PATHS, pupils().assign(zone=lambda d: d.index % 5), cluster="zone", small_sample=True)
