"""Auxiliary variables and two-stage estimation: against lavaan 0.7-2, semTools, and models written out."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pysemrobust as psr
from tests.samples import TWO, by_name, data, quiet

RECORDED = json.loads((Path(__file__).parent / "lavaan.json").read_text())
ITEMS = [f"x{j}" for j in range(1, 7)]
CORRELATES = f"{TWO}x7 ~~ {' + '.join(ITEMS)}"
FIML = {"missing": "fiml", "auxiliary": "x7"}


@pytest.mark.parametrize("name", RECORDED)
def test_as_lavaan_and_semtools(name):
    case = RECORDED[name]
    fit = quiet(case["model"], data("missing"), **case["options"])
    table, rows, measures = fit.parameter_estimates(), pd.DataFrame(case["rows"]), dict(case["measures"])
    if case["options"]["missing"] == "fiml":
        del measures["srmr"], measures["npar"]  # lavaan's count the auxiliary variables
    if case["by"] == "semTools":
        del measures["cfi.robust"]  # it keeps lavaan's, whose baseline lacks the correlates
    if name == "auxiliary, covariates":  # lavaan frees the covariates' moments
        measures = {key: measures[key] for key in ("chisq", "df", "rmsea")}
        table, rows = (each.query("lhs not in ('ageyr', 'sex')") for each in (table, rows))
    for column in ("est", "se"):
        pd.testing.assert_series_equal(by_name(table, column), by_name(rows, column), rtol=1e-4, atol=2e-5)
    np.testing.assert_allclose(fit.fit_measures(list(measures)), list(measures.values()), rtol=1e-4)


@pytest.mark.parametrize(
    "options",
    [
        {"estimator": "MLR", "sampling_weights": "ageyr", "strata": "sex"},
        {"se": "bootstrap", "bootstrap": 5, "seed": 1},
        {"se": "jackknife", "cluster": "agemo"},
    ],
)
@pytest.mark.filterwarnings("ignore::pysemrobust.SemWarning")
def test_the_errors_are_those_of_the_saturated_correlates(options):
    fit = quiet(TWO, data("missing"), **FIML, **options)
    whole = quiet(CORRELATES, data("missing"), missing="fiml", **options)
    for method, column in (("parameter_estimates", "se"), ("standardized_solution", "ci_lower")):
        own, other = (by_name(getattr(each, method)(), column) for each in (fit, whole))
        np.testing.assert_allclose(own, other[own.index], rtol=1e-4, atol=1e-6)
    if "bootstrap" in options:
        np.testing.assert_allclose(
            fit.inspect("boot")["visual=~x2"], whole.inspect("boot")["visual=~x2"], rtol=1e-4
        )
    np.testing.assert_allclose(fit.tests()["stat"], whole.tests()["stat"], rtol=1e-5)


def test_the_results_show_the_model_alone():
    fit, whole = psr.cfa(TWO, data("missing"), **FIML), psr.cfa(CORRELATES, data("missing"), missing="fiml")
    for table in (fit.implied(), fit.predict(), fit.vcov(), fit.modification_indices(), fit.r_squared()):
        assert "x7" not in table.to_string()
    assert str(fit.summary()).count("x7") == 1
    residuals = whole.residuals("cor.bentler").loc[ITEMS]
    np.testing.assert_allclose(fit.residuals("cor.bentler"), residuals[[*ITEMS, "~1"]], atol=1e-6)
    values = np.append(residuals[ITEMS].to_numpy()[np.triu_indices(6)], residuals["~1"])
    np.testing.assert_allclose(
        fit.fit_measures(["srmr", "npar"]), [np.sqrt(np.mean(values**2)), 19], rtol=1e-5
    )
    own, other = (by_name(each.modification_indices(), "mi") for each in (fit, whole))
    np.testing.assert_allclose(own, other[own.index], rtol=1e-4, atol=1e-6)


def test_equal_intercepts_leave_the_auxiliary_means_free():
    steps = psr.invariance(TWO, data("missing"), group="school", **FIML)
    assert steps["df"].tolist() == [16, 20, 24, 30]
    np.testing.assert_allclose(steps["chisq_diff"][1:], steps["chisq"].diff()[1:])


@pytest.mark.parametrize("missing", ["fiml", "two.stage", "robust.two.stage"])
def test_units_and_order_do_not_matter_and_a_pickle_is_whole(missing):
    frame = data("missing")
    fit = psr.cfa(TWO, frame, missing=missing, auxiliary=["x7", "x9"])
    other = psr.cfa(TWO, frame.assign(x7=50 * frame["x7"] - 9)[::-1], missing=missing, auxiliary=["x9", "x7"])
    for each in (other, pickle.loads(pickle.dumps(fit))):
        pd.testing.assert_frame_equal(
            each.parameter_estimates(), fit.parameter_estimates(), rtol=1e-4, atol=1e-6
        )
        pd.testing.assert_series_equal(
            each.fit_measures(["chisq", "cfi"]), fit.fit_measures(["chisq", "cfi"])
        )


def test_on_complete_data_robust_two_stages_are_mlm_under_any_design():
    design = {"cluster": "agemo", "sampling_weights": "ageyr", "meanstructure": True}
    model = TWO + "visual ~ sex"
    fit = quiet(model, data(), missing="robust.two.stage", auxiliary="x7", **design)
    expected = quiet(model, data(), estimator="MLM", h1_information="unstructured", **design)
    pd.testing.assert_frame_equal(
        fit.parameter_estimates(), expected.parameter_estimates(), rtol=1e-4, atol=1e-7
    )
    np.testing.assert_allclose(fit.tests()["stat"], expected.tests()["stat"], rtol=1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"auxiliary": "x7"}, "auxiliary= needs"),
        ({"missing": "fiml", "auxiliary": "x1"}, "'x1', which is in the model"),
        ({"missing": "fiml", "auxiliary": "x77"}, "not a column"),
        ({"missing": "fiml", "auxiliary": "apart"}, "Never observed together: x1 and apart"),
        ({"missing": "two.stage", "cluster": "agemo"}, "cluster=. Use missing='robust.two.stage'"),
        ({"missing": "two.stage", "estimator": "MLM"}, "Use missing='robust.two.stage'"),
        ({"missing": "robust.two.stage", "se": "standard"}, "se='standard' does not go"),
        ({"missing": "robust.two.stage", "test": "bollen.stine"}, "test='bollen.stine' does not go"),
        ({"missing": "robust.two.stage", "small_sample": True}, "small_sample=True does not go"),
    ],
)
def test_refusals(options, message):
    frame = data("missing")
    with pytest.raises(psr.SemError, match=message):
        psr.cfa(TWO, frame.assign(apart=frame["x8"].where(frame["x1"].isna())), **options)


@pytest.mark.parametrize("missing", ["fiml", "two.stage"])
@pytest.mark.parametrize("member", ["influence", "robustness"])
def test_what_is_not_defined_is_refused_by_name(missing, member):
    with pytest.raises(psr.OptionError, match=rf"{member}\(\) is not available"):
        getattr(psr.cfa(TWO, data("missing"), missing=missing, auxiliary="x7"), member)()
