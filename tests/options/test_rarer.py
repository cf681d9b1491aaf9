"""The order of variables, the ridge, random starts, Monte Carlo intervals and conditional residuals.

Numbers written here are lavaan 0.7-2's, for the same call.
"""

import pickle

import numpy as np
import pytest

import pysemrobust as psr
from tests.options.recorded import RECORDED, frame, refit
from tests.samples import data, quiet

ONE = "f =~ x1 + x2 + x3 + x4"
MEDIATION = "x4 ~ a*x2; x7 ~ b*x4; ab := a*b; sum := a + b"


@pytest.mark.parametrize("name", ["order", "order_ordinal"])
def test_rows_come_in_lavaans_order(name):
    table, wanted = refit(name).parameter_estimates(), RECORDED[name]["rows"]
    rows = [f"{row.lhs}{row.op}{row.rhs}@{row.group}" for row in table.itertuples()]
    assert [row for row in rows if row in wanted] == wanted


def test_the_datas_order_survives_a_pickle_with_dummies_and_products():
    model = "x5 + x3 ~ x6 + school + x1 + x1:x6"
    fit = quiet(model, data(), ov_order="data", categorical="school", fixed_x=False)
    assert pickle.loads(pickle.dumps(fit)).parameter_estimates().equals(fit.parameter_estimates())


def test_a_ridge_is_added_to_a_rescaled_matrix():
    cov = data()[["x1", "x2", "x3", "x4"]].cov()
    fit = quiet(ONE, sample_cov=cov, sample_nobs=20, ridge=True, ridge_constant=0.5)
    wanted = [1, 0.563, 0.718, 0.530, 1.014, 1.569, 1.313, 1.568, 0.781]
    np.testing.assert_allclose(fit.parameter_estimates()["est"], wanted, atol=6e-4)
    assert "Ridge" in str(fit.summary())


def test_a_ridge_admits_singular_data_and_enters_every_draw():
    rows = data().assign(copy=lambda rows: rows["x2"])
    fit = quiet("x1 ~ x2 + copy", rows, ridge=True, ridge_constant=1, se="bootstrap", bootstrap=40, seed=1)
    cov = rows[["x1", "x2"]].cov(ddof=0).to_numpy()
    slopes = fit.parameter_estimates()[:2]
    np.testing.assert_allclose(slopes["est"], cov[0, 1] / (2 * cov[1, 1] + 1), rtol=1e-6)
    assert slopes["se"][0] == pytest.approx(slopes["se"][1]) and 0.01 < slopes["se"][0] < 0.04


def test_random_starts_leave_a_local_minimum():
    """One factor can follow either of two sets of items, and this start picks the worse."""
    rows = data().assign(**{name: data()[name].to_numpy()[::-1] for name in ("x7", "x8", "x9")})
    model = "f =~ start(0)*x4 + start(0)*x5 + start(0)*x6 + start(0.7)*x7 + start(0.7)*x8 + start(0.7)*x9"
    stuck, freed = (quiet(model, rows, std_lv=True, rstarts=n).tests()["stat"].iloc[0] for n in (0, 5))
    best = quiet("f =~ x4 + x5 + x6 + x7 + x8 + x9", rows).tests()["stat"].iloc[0]
    assert freed == pytest.approx(best) and stuck > best + 100


def test_monte_carlo_intervals_are_lavaans_within_their_noise():
    fit = pickle.loads(pickle.dumps(quiet(MEDIATION, data(), se_def="monte.carlo")))
    table, columns = fit.parameter_estimates(), ["se", "ci_lower", "ci_upper"]
    drawn = table["lhs"] == "ab"
    # From 200,000 draws. The delta method's limits are 0.0005 and 0.0487.
    assert table.loc[drawn, columns].iloc[0].tolist() == pytest.approx([0.01256, 0.00436, 0.05293], abs=6e-4)
    plain = quiet(MEDIATION, data()).parameter_estimates()
    np.testing.assert_allclose(table.loc[~drawn, columns], plain.loc[~drawn, columns])
    assert "Monte Carlo, 20000 draws" in str(fit.summary())


def test_monte_carlo_draws_follow_the_seed_and_not_the_units():
    def limit(rows, seed):
        fit = quiet(MEDIATION, rows, se_def="monte.carlo", monte_carlo={"R": 200, "seed": seed})
        return fit.parameter_estimates()["ci_upper"].iloc[-2]

    assert limit(data().assign(x7=data()["x7"] * 1e6), 1) == pytest.approx(1e6 * limit(data(), 1), rel=1e-5)
    assert limit(data(), 2) != pytest.approx(limit(data(), 1), rel=1e-3)


def test_conditional_residuals_are_lavaans():
    fit = quiet("f =~ x1 + x2 + x3; f ~ ageyr + sex; x1 ~ x4", data(), conditional_x=True, estimator="MLM")
    wanted = {  # x3's covariances, intercept and slopes
        "raw": [-0.016, -0.046, -0.046, -1.240, 0.057, -0.042, 0.185],
        "cor": [-0.005, -0.025, 0, -1.138, 0.055, -0.019, 0.198],
        "cor.bentler": [-0.014, -0.036, -0.039, -1.138, 0.055, -0.019, 0.198],
        "standardized": [-1.497, -2.673, -4.976, -2.677, 1.998, -0.870, 3.504],
    }
    for kind, values in wanted.items():
        table = fit.residuals(type=kind)
        assert list(table.index) == ["x1", "x2", "x3"]
        assert list(table.columns[3:]) == ["~1", "~ageyr", "~sex", "~x4"]
        np.testing.assert_allclose(table.loc["x3"], values, atol=6e-4)


def test_what_has_no_effect_is_warned_of():
    with pytest.warns(psr.ModelWarning, match="algorithm='pairwise' has no effect"):
        psr.cfa('efa("e")*' + ONE, data(), rotation_args={"algorithm": "pairwise"})
    fits = [quiet(model, data(), test="peba4") for model in (ONE, "f =~ x1 + a*x2 + a*x3 + x4")]
    with pytest.warns(psr.InferenceWarning, match="not tested by eigenvalues"):
        psr.compare(*fits)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ridge": True, "estimator": "MLR"}, "ridge=True"),
        ({"ridge": True, "missing": "fiml"}, "ridge=True"),
        ({"ridge": True, "ordered": True}, "ordinal"),
        ({"ridge_constant": 0.1}, "needs ridge=True"),
        ({"se_def": "monte.carlo", "se": "jackknife"}, "se='jackknife'"),
        ({"monte_carlo": {"R": 100}}, "needs se_def"),
        ({"se_def": "monte.carlo", "monte_carlo": {"R": 1}}, "2 or more"),
        ({"optim_bounds": {"lower": "ov.var"}, "bounds": "wide"}, "either"),
        ({"optim_bounds": {"lower": "ov.var", "lower_factor": [1, 2]}}, "one for each"),
        ({"optim_bounds": {"lowr": "ov.var"}}, "'lower'"),
        ({"rstarts": 2, "do_fit": False}, "rstarts="),
    ],
)
def test_what_cannot_be_honoured_is_refused(options, message):
    with pytest.raises(psr.OptionError, match=message):
        psr.cfa(ONE, frame("ordinal"), **options)


def test_a_pair_that_no_case_has_gets_no_conditional_residual():
    rows = data().assign(x2=data()["x2"][:150], x3=data()["x3"][150:])
    fit = quiet(ONE + "; f ~ sex", rows, conditional_x=True, missing="fiml")
    assert fit.residuals().isna().sum().to_dict() == {"x1": 0, "x2": 1, "x3": 1, "x4": 0, "~1": 0, "~sex": 0}
