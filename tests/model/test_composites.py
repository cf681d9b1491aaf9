"""Composites, against lavaan 0.7-2, canonical correlation and the regression that one can stand for."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pysemrobust as psr
from pysemrobust.api.fit import fitted_of
from tests.sample.levels import common as levels
from tests.samples import by_name, data, quiet

RECORDED = json.loads((Path(__file__).parent / "lavaan_composites.json").read_text())
CAUSE, CHAIN = RECORDED["scores"]["model"], RECORDED["chain"]["model"]


@pytest.mark.parametrize("name", RECORDED)
def test_lavaans_results(name):
    case = RECORDED[name]
    fit = quiet(case["model"], data(case["data"]), **dict(case["options"]))
    raw, standard = fit.parameter_estimates(), fit.standardized_solution()
    for key, table, column in (
        ("est", raw, "est"),
        ("se", raw, "se"),
        ("std", standard, "est_std"),
        ("std_se", standard, "se"),
    ):
        found, expected = by_name(table, column), pd.Series(case[key]).sort_index()
        assert list(found.index) == list(expected.index)
        assert_allclose(found, expected, rtol=5e-4, atol=2e-5, err_msg=key)
    assert_allclose(fit.fit_measures(list(case["measures"])), list(case["measures"].values()), rtol=1e-4)


def test_two_composites_have_the_first_canonical_correlation():
    frame = data()
    left, right = (
        np.linalg.qr(part - part.mean())[0] for part in (frame[["x1", "x2", "x3"]], frame[["x7", "x8"]])
    )
    fit = psr.cfa("c <~ x1 + x2 + x3; k <~ x7 + x8", frame)
    found = by_name(fit.standardized_solution(), "est_std")["c~~k@1"]
    assert abs(found) == pytest.approx(np.linalg.svd(left.T @ right)[1][0], abs=1e-7)


@pytest.mark.filterwarnings("ignore:.*beyond all the draws")
@pytest.mark.parametrize(
    "options",
    [
        {"estimator": "MLM"},
        {"estimator": "MLR", "missing": "fiml"},
        {"cluster": "agemo"},
        {"se": "jackknife", "cluster": "agemo"},
        {"se": "bootstrap", "bootstrap": 12, "seed": 1},
    ],
)
def test_a_composite_with_one_outcome_is_a_regression(options):
    frame = data("missing" if "missing" in options else "holzinger.csv")
    factor = "f =~ x4 + x5 + x6; "
    formed = quiet(factor + "c <~ x1 + v*x2 + x3; f ~ b*c; d := b*v", frame, **options)
    plain = quiet(factor + "f ~ x1 + b*x2 + x3; d := b", frame, fixed_x=False, **options)
    for column in ("est", "se"):
        found, expected = (by_name(fit.parameter_estimates(), column)["d:="] for fit in (formed, plain))
        assert found == pytest.approx(expected, rel=1e-5)
    assert_allclose(formed.tests()[["stat", "df"]], plain.tests()[["stat", "df"]], rtol=1e-5)


def test_units_and_origins_change_nothing():
    frame = data()
    moved = frame.assign(x2=1000 * frame.x2 + 5000, x7=-frame.x7 / 100)
    first, second = (quiet(CHAIN, each, meanstructure=True) for each in (frame, moved))
    assert second.fit_measures()["chisq"] == pytest.approx(first.fit_measures()["chisq"], rel=1e-8)


def test_a_composite_has_the_mean_of_its_sum():
    frame = data()
    fit = quiet(CHAIN, frame, meanstructure=True)
    weights = fit.parameter_estimates().query("op == '<~' and lhs == 'k'")
    expected = frame[weights.rhs].mean() @ weights.est.to_numpy()
    assert fit.implied(latent=True).loc["k", "~1"] == pytest.approx(expected)


def test_groups_without_constraints_add_their_degrees_of_freedom():
    one, two = (quiet(CAUSE, data(), group=group).fit_measures()["df"] for group in (None, "school"))
    assert two == 2 * one


def test_scores_are_the_weighted_sums_and_only_outcomes_have_r_squared():
    fit, frame = quiet(CAUSE, data(), meanstructure=True), data()
    weights = fit.parameter_estimates().query("op == '<~'")
    assert_allclose(fit.predict()["c"], frame[weights.rhs] @ weights.est.to_numpy(), atol=1e-9)
    outcomes = quiet("c <~ x1 + x2 + x3; f =~ x4 + x5 + x6; f + x9 ~ c", frame)
    assert_allclose(outcomes.predict(method="Bartlett")["c"], outcomes.predict()["c"], atol=1e-8)
    assert {"c", "x1"}.isdisjoint(fit.r_squared().index)


def test_a_modification_index_is_near_the_fall_in_the_chi_square():
    model = CAUSE + "; f ~~ 0*g"
    fit, freed = quiet(model, data()), quiet(CAUSE, data())
    indices = fit.modification_indices()
    fall = fit.fit_measures()["chisq"] - freed.fit_measures()["chisq"]
    assert indices.query("lhs == 'f' and op == '~~' and rhs == 'g'").mi.item() == pytest.approx(fall, rel=0.1)
    assert indices.query("op == '=~' and (lhs == 'c' or rhs == 'x1')").empty


def test_inspect_has_the_weights_in_a_matrix_of_their_own():
    fit = quiet(CHAIN, data())
    found, expected = fit.inspect("est"), RECORDED["chain"]["est"]
    assert list(found) == ["lambda", "wmat", "theta", "psi", "beta"]
    assert list(found["psi"]) == ["c", "f", "k", "x9", "ageyr"]
    assert found["wmat"].loc["x8", "k"] == pytest.approx(expected["k<~x8@1"], rel=1e-4)
    assert found["theta"].loc["x1", "x2"] == pytest.approx(expected["x1~~x2@1"], rel=1e-4)


def test_reports_and_pickles():
    fit = quiet(CHAIN, data())
    assert "Composites:" in fit.summary() and "Weights of composites" in fit.to_html()
    assert "x2 → c" in psr.table(fit).markdown
    pd.testing.assert_frame_equal(
        pickle.loads(pickle.dumps(fit)).parameter_estimates(), fit.parameter_estimates()
    )


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ("c <~ x1 + x2 + x3", {}, "Nothing identifies the weights of the composite 'c'"),
        ("c <~ NA*x1 + x2; x4 ~ c", {}, "has no scale"),
        ("c <~ x1 + x2; k <~ x2 + x3", {}, "part of both"),
        ("c <~ x1 + x2; x4 ~ c; x1 ~ x5", {}, "Regress the composite instead"),
        ("c <~ x1 + x2; x4 ~ c; c ~~ 1*c", {}, "cannot be fixed"),
        (CAUSE, {"estimator": "MLM", "composites_cov": "fixed"}, "Use composites_cov='free'"),
        ("x1 ~ x2", {"composites_cov": "free"}, "needs a model with a composite"),
        ("c <~ x1 + x2; sex ~ c", {"ordered": "sex"}, "ordinal"),
    ],
)
def test_refusals(model, options, message):
    with pytest.raises(psr.SemError, match=message):
        quiet(model, data(), **options)


def test_an_idle_label_on_a_composites_variance_is_no_fault():
    plain, labelled = (quiet(f"c <~ x1 + x2; x4 + x5 ~ c; {line}", data()) for line in ("", "c ~~ v*c"))
    assert labelled.fit_measures()["chisq"] == pytest.approx(plain.fit_measures()["chisq"])
    with pytest.raises(psr.ModelError, match="cannot be fixed"):
        quiet("c <~ x1 + x2; x4 + x5 ~ c; c ~~ v*c; sd := sqrt(v)", data())


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        ("c <~ 1*x4 + x5 + x6; x1 + x2 ~ c", [7, 1.20438, 2]),
        ("c <~ x4 + x5 + x6; c =~ x1 + x2 + x3", [8, 95.92011, 7]),
    ],
)
def test_without_composites_the_model_is_that_of_lavaan_06(model, expected):
    fit = quiet(model, data(), composites=False)
    assert fit.fit_measures(["npar", "chisq", "df"]).tolist() == pytest.approx(expected, abs=1e-5)
    assert pickle.loads(pickle.dumps(fit)).fit_measures()["chisq"] == pytest.approx(expected[1], abs=1e-5)


@pytest.mark.parametrize("level", [1, 2])
def test_at_two_levels_a_composite_with_one_outcome_is_a_regression(level):
    def fitted(lines):
        own = ["f =~ y1 + y2 + y3 + y4"] * 2
        own[level - 1] = lines
        return levels.fit("level: 1\n{}\nlevel: 2\n{}".format(*own), estimator="MLR", fixed_x=False)

    composite, regression = fitted("c <~ y1 + y2; g =~ y3 + y4; g ~ c"), fitted("g =~ y3 + y4; g ~ y1 + y2")
    names = ["df", "chisq", "chisq.scaled"]
    for which in (None, level):
        found, wanted = (fit.fit_measures(names, level=which).tolist() for fit in (composite, regression))
        assert found == pytest.approx(wanted, rel=1e-5)
    paths = [fit.parameter_estimates().query("op == '~'").iloc[0] for fit in (composite, regression)]
    assert paths[0][["est", "se"]].tolist() == pytest.approx(paths[1][["est", "se"]].tolist(), rel=1e-4)


@pytest.mark.parametrize("options", [{}, {"estimator": "GLS"}, {"missing": "fiml", "composites_cov": "free"}])
def test_the_hessian_is_the_derivative_of_the_gradient(options):
    model = "f =~ x7 + x8 + x9; c <~ x1 + x2; k <~ x4 + x5; c ~ f; k ~ c + ageyr; x3 + x6 ~ k + x1; c ~~ x6"
    state = fitted_of(quiet(model, data(), meanstructure=True, **options)).asymptotics.state
    at, moves = state.objective.at, 1e-6 * np.eye(len(state.theta))
    slopes = [(at(state.theta + move).gradient - at(state.theta - move).gradient) / 2e-6 for move in moves]
    own = state.points[0].shape.model
    assert not own.shape_composites(own.free_cells).all()
    assert_allclose(state.hessian, slopes, rtol=1e-4, atol=1e-5)


def test_a_weight_that_changes_nothing_has_no_modification_index():
    fit = quiet("c <~ 1*x1 + 1*x2 + 1*x3; x4 ~~ x5", data())
    found = fit.modification_indices()
    assert len(found) and "<~" not in set(found["op"])
