"""Replicate weights, finite populations and subpopulations, against R's survey."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pysemrobust as psr

from .drawing import TWO, fitted, pupils

RECORD = json.loads(Path(__file__).with_name("survey_replicates.json").read_text())
SCHOOLS = pd.DataFrame({name: RECORD["data"][name] for name in RECORD["data"] if name != "_row"})
MODEL = "api00 ~ a*ell + b*meals; ab := a*b"


def replicated(kind="JK1"):
    ratios = np.array(RECORD["designs"][kind]["ratios"])
    return SCHOOLS.assign(**{f"rw{r + 1}": SCHOOLS["pw"] * own for r, own in enumerate(ratios.T)})


def fit_of(data, **options):
    return fitted(MODEL, data, sampling_weights="pw", **options)


def slopes(fit):
    return fit.parameter_estimates().query("op == '~'")


@pytest.mark.parametrize("kind", ["JK1", "JK2", "JKn", "BRR", "Fay", "bootstrap", "successive-difference"])
def test_replicate_weights_give_surveys_errors(kind):
    rho, expected = {"replicate_rho": 0.3} if kind == "Fay" else {}, RECORD["designs"][kind]
    fit = fit_of(replicated(kind), replicate_weights="rw*", replicate_type=kind, **rho)
    found = slopes(fit)
    assert_allclose(found[["est", "se"]].T, [expected["est"], expected["se"]], rtol=1e-6)
    assert (found["df"] == expected["df"]).all()
    assert_allclose(found["ci_upper"] - found["est"], stats.t.ppf(0.975, expected["df"]) * found["se"])
    if "product" in expected:
        assert fit.parameter_estimates()["se"].iloc[-1] == pytest.approx(expected["product"], rel=1e-6)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("fpc strata", {"strata": "stype", "fpc": "fpc"}),
        ("fpc clusters", {"cluster": "half", "fpc": "zones"}),
        ("fpc clusters", {"cluster": "half", "fpc": "share", "estimator": "MLM"}),
        ("fpc jackknife", {"strata": "stype", "fpc": "fpc", "se": "jackknife"}),
        ("subpopulation strata", {"cluster": "half", "strata": "pair", "subpopulation": "awarded"}),
        ("subpopulation clusters", {"cluster": "half", "subpopulation": "awarded"}),
        ("JK1", {"cluster": "half", "se": "jackknife"}),
        ("JKn", {"cluster": "half", "strata": "pair", "se": "jackknife"}),
    ],
)
def test_designs_give_surveys_errors(name, options):
    fit, expected = fit_of(SCHOOLS.assign(share=20 / 300), **options), RECORD["designs"][name]
    assert_allclose(slopes(fit)[["est", "se"]].T, [expected["est"], expected["se"]], rtol=1e-6)
    if "subpopulation" in options:
        assert fit.nobs == SCHOOLS["awarded"].sum()
    else:
        assert (slopes(fit)["df"] == expected["df"]).all()


@pytest.mark.parametrize(
    "pattern", ["rw1-rw20", r"^rw\d+$", ["rw?", "rw??"], [f"rw{r}" for r in range(1, 21)]]
)
def test_patterns_name_the_columns(pattern):
    fit = fit_of(replicated(), replicate_weights=pattern, replicate_type="jk1")
    assert_allclose(slopes(pickle.loads(pickle.dumps(fit)))["se"], RECORD["designs"]["JK1"]["se"], rtol=1e-6)


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("plain", {"estimator": "MLMV"}),
        ("plain", {"estimator": "ULSM", "group": "sex"}),
        ("holes", {"missing": "fiml"}),
        ("coarse", {"ordered": True}),
    ],
)
def test_every_estimator_has_the_errors_of_the_hidden_clusters(kind, options):
    data = pupils(kind).assign(zone=lambda d: d.index % 20)
    data = data.assign(**{f"r{z}": data["w"] * (data["zone"] != z) * 20 / 19 for z in range(20)})
    test = {} if "missing" in options or "estimator" in options else {"estimator": "ULSMV"}
    options = options | test | {"sampling_weights": "w", "meanstructure": True}
    fit = fitted(TWO, data, replicate_weights=r"^r\d", replicate_type="JK1", **options)
    known = fitted(TWO, data, cluster="zone", se="jackknife", **options)
    assert_allclose(fit.parameter_estimates()["se"], known.parameter_estimates()["se"], rtol=1e-3, atol=1e-8)
    assert 0 < fit.fit_measures()["pvalue.scaled"] < 1


def test_gamma_is_the_spread_of_the_replicates_moments():
    data, names = replicated("BRR"), ["api00", "ell", "meals"]
    fit = fit_of(data, replicate_weights="rw*", replicate_type="BRR", fixed_x=False)
    centred = (data[names] - np.average(data[names], axis=0, weights=data["pw"])).to_numpy()
    products = np.column_stack(
        [centred[:, i] * centred[:, j] for i, j in zip(*np.triu_indices(3), strict=True)]
    )
    moments = np.array(
        [np.average(products, axis=0, weights=own) for _, own in data.filter(like="rw").items()]
    )
    moments -= np.average(products, axis=0, weights=data["pw"])
    assert_allclose(fit.gamma(), len(data) * moments.T @ moments / len(moments), rtol=1e-8)


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        ({"rw3": lambda d: d["rw3"].where(d.index != 5)}, {}, "'rw3' is missing"),
        ({"rw3": lambda d: d["rw3"] - 50}, {}, "'rw3' is negative"),
        ({"rw3": 30.0}, {}, "'rw3' is the same in every row"),
        ({"pw": lambda d: d["pw"] * 40}, {}, "must be full weights"),
        ({}, {"replicate_weights": "w*"}, "matches no column"),
        ({}, {"replicate_type": None}, "needs replicate_type="),
        ({}, {"replicate_type": "Fay"}, "replicate_rho="),
        ({}, {"cluster": "half"}, "does not go with cluster="),
        ({}, {"small_sample": True}, "hides the clusters"),
        ({"rw3": lambda d: d["rw3"] * (1 + d.index / 900)}, {"replicate_type": "JKn"}, "replicate_scales="),
    ],
)
def test_bad_replicates_are_refused(change, options, words):
    with pytest.raises(psr.SemError, match=words):
        fit_of(
            replicated().assign(**change), **{"replicate_weights": "rw*", "replicate_type": "JK1"} | options
        )


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"fpc": "api00"}, "differs from the rest of its stratum"),
        ({"fpc": "few"}, "less than the number of units"),
        ({"fpc": "zones", "se": "bootstrap"}, "no account of fpc="),
        ({"subpopulation": "pair"}, "column of 1"),
    ],
)
def test_bad_populations_are_refused(options, words):
    with pytest.raises(psr.SemError, match=words):
        fit_of(SCHOOLS.assign(few=7), **options)
