"""Γ and regression errors against R's survey, as validation/record_survey.R recorded it."""

import json
from pathlib import Path

import numpy as np
import pytest

import pysemrobust as psr

HERE = Path(__file__).parent
RECORDED = json.loads((HERE / "survey.json").read_text())
REGRESSION = "api00 ~ a*1 + b*meals + c*ell"


def schools(name):
    """With the strata "zone", three of which have one district each."""
    data = psr.read_data(HERE.parents[1] / "examples" / f"{name}.dta")
    rank = data.dnum.rank(method="dense")
    return data.assign(zone=np.where(rank <= 3, rank + 2, rank % 3))


@pytest.fixture(params=RECORDED["cases"])
def case(request):
    """A recorded design, its data, and our variances over survey's: under weights alone we omit N/(N − 1)."""
    case = RECORDED["cases"][request.param]
    data = schools(case["file"])
    return case, data, 1 - 1 / len(data) if list(case["options"]) == ["sampling_weights"] else 1


def assert_same_covariance(found, expected):
    sd = np.sqrt(np.diag(expected))
    np.testing.assert_allclose(found / np.outer(sd, sd), expected / np.outer(sd, sd), rtol=0, atol=1e-9)


def test_gamma(case):
    case, data, factor = case
    fit = psr.sem(REGRESSION, data, fixed_x=False, estimator="MLM", **case["options"])
    gamma = fit.gamma().loc[case["moments"], case["moments"]].to_numpy()
    assert_same_covariance(gamma / len(data), factor * np.array(case["covariance"]))


@pytest.mark.parametrize("fixed_x", [True, False])
@pytest.mark.parametrize("estimator", ["ML", "MLM"])
def test_regression(case, estimator, fixed_x):
    case, data, factor = case
    fit = psr.sem(REGRESSION, data, estimator=estimator, fixed_x=fixed_x, **case["options"])
    table = fit.parameter_estimates().set_index("label").loc[["a", "b", "c"]]
    np.testing.assert_allclose(table.est, case["est"], rtol=1e-7)
    np.testing.assert_allclose(table.se, np.sqrt(factor) * np.array(case["se"]), rtol=1e-7)


@pytest.mark.parametrize(("name", "options"), [("clusters", {}), ("strata", {"strata": "zone"})])
@pytest.mark.parametrize("estimator", ["ML", "MLM"])
def test_groups_are_domains(estimator, name, options):
    data = schools("schools_two_stage").sort_values("stype")
    fit = psr.sem(
        "api00 ~ c(e, h, m)*1; api00 ~~ api00",
        data.assign(zone=data.dnum % 3),
        estimator=estimator,
        group="stype",
        cluster="dnum",
        sampling_weights="pw",
        **options,
    )
    labels, expected = ["e", "h", "m"], RECORDED["domains"][name]
    np.testing.assert_allclose(fit.parameter_estimates().set_index("label").est[labels], expected["est"])
    assert_same_covariance(fit.vcov().loc[labels, labels].to_numpy(), np.array(expected["covariance"]))


def test_a_lone_cluster_is_refused_by_name():
    with pytest.raises(psr.SemError, match=r"'3'.*'4'.*'5'.*lonely_psu"):
        psr.sem(REGRESSION, schools("schools_two_stage"), cluster="dnum", strata="zone")


@pytest.mark.parametrize("weight", [-1.0, np.nan])
def test_a_bad_weight_is_refused_by_name(weight):
    data = schools("schools_stratified")
    data.loc[17, "pw"] = weight
    with pytest.raises(psr.SemError, match="pw"):
        psr.sem(REGRESSION, data, strata="stype", sampling_weights="pw")
