"""Correlation structures where lavaan fails or has nothing. tests/options/test_recorded.py has its fits."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import least_squares

import pysemrobust as psr
from pysemrobust.api.fit import fitted_of
from pysemrobust.cli import main
from tests.samples import EXAMPLES, TWO, data, quiet

CHAIN = "x1 ~ x2 + x3; x4 ~ x1 + x2; x5 ~ x4"
ORDER = ["x2", "x3", "x1", "x4", "x5"]
PAIRS = np.triu_indices(5, 1)
SIX = [f"x{j}" for j in range(1, 7)]


def chain_correlations(theta):
    """By the tracing rules, each variable from those before it."""
    a, b, c, d, e, r = theta
    matrix = np.eye(5)
    matrix[0, 1] = matrix[1, 0] = r
    for j, slopes in enumerate([[a, b], [d, 0, c], [0, 0, 0, e]], 2):
        matrix[j, :j] = matrix[:j, j] = slopes @ matrix[:j, :j]
    return matrix[PAIRS]


def slopes(function, at):
    return np.array([(function(at + h) - function(at - h)) / 2e-6 for h in 1e-6 * np.eye(len(at))]).T


def correlation_gamma(rows, *, normal):
    """The delta method by differences, from the Γ of all the elements of the covariance matrix."""
    z = rows - rows.mean(axis=0)
    cov = z.T @ z / len(z)
    if normal:
        gamma = (np.einsum("ik,jl->ijkl", cov, cov) + np.einsum("il,jk->ijkl", cov, cov)).reshape(25, 25)
    else:
        gamma = np.cov(np.einsum("ni,nj->ijn", z, z).reshape(25, -1), bias=True)

    def correlations(flat):
        sd = np.sqrt(flat[::6])
        return (flat.reshape(5, 5) / np.outer(sd, sd))[PAIRS]

    jacobian = slopes(correlations, cov.ravel())
    return jacobian @ gamma @ jacobian.T


def numbers(fit):
    return np.r_[fit.parameter_estimates()[["est", "se"]].to_numpy().ravel(), fit.tests()["stat"]]


@pytest.mark.parametrize("estimator", ["GLS", "WLS"])
def test_a_chain_of_paths_equals_the_dense_version(estimator):
    rows = data()[ORDER].to_numpy()
    gamma, observed = correlation_gamma(rows, normal=estimator == "GLS"), np.corrcoef(rows.T)[PAIRS]
    root = np.linalg.cholesky(np.linalg.inv(gamma)).T
    found = least_squares(
        lambda t: root @ (observed - chain_correlations(t)), np.zeros(6), ftol=1e-15, xtol=1e-15, gtol=1e-15
    )
    delta = slopes(chain_correlations, found.x)
    cov = np.linalg.inv(delta.T @ root.T @ root @ delta) / 300

    fit = psr.sem(CHAIN, data(), correlation=True, estimator=estimator)
    table = fit.parameter_estimates().query("se > 0")
    np.testing.assert_allclose(table["est"], found.x, atol=1e-6)
    np.testing.assert_allclose(table["se"], np.sqrt(cov.diagonal()), rtol=1e-5)
    assert fit.tests().loc["standard", ["stat", "df"]].tolist() == pytest.approx([600 * found.cost, 4])
    np.testing.assert_allclose(np.diag(fit.implied()), 1)
    errors = fit.residuals(type="se").loc[ORDER, ORDER].to_numpy()
    np.testing.assert_allclose(
        errors[PAIRS] ** 2, (gamma / 300 - delta @ cov @ delta.T).diagonal(), atol=1e-9
    )
    assert not errors.diagonal().any()


def test_the_hessian_has_the_bending_of_the_unit_variances():
    state = fitted_of(psr.sem(CHAIN, data(), correlation=["x1", "x2", "x4"])).asymptotics.state
    away = state.objective.at(state.theta + 0.05)
    np.testing.assert_allclose(
        away.gradient, slopes(lambda t: np.array(away.objective.at(t).value), away.theta), atol=1e-7
    )
    np.testing.assert_allclose(
        away.hessian, slopes(lambda t: away.objective.at(t).gradient, away.theta), atol=1e-6
    )


def test_a_residual_variance_has_the_error_of_one_less_a_square():
    fit = psr.sem("x1 ~ x4", data(), correlation=True)
    slope, variance = fit.standardized_solution().iloc[:2].itertuples()
    assert variance.se == pytest.approx(2 * slope.est_std * slope.se)


def test_with_fixed_covariates_the_test_and_the_errors_hold():
    """lavaan has 2 df here, and finds no solution."""
    rng, found = np.random.default_rng(1), []
    x2, x3 = rng.exponential(size=(2, 500))
    for errors in rng.normal(size=(200, 3, 500)):
        x1 = 0.8 * x2 + 0.4 * x3 + errors[0]
        x4 = 0.5 * x1 + 0.3 * x2 + errors[1]
        rows = pd.DataFrame({"x1": x1, "x2": x2, "x3": x3, "x4": x4, "x5": x4 + errors[2]})
        fit = quiet(CHAIN, rows, correlation=True, fixed_x=True)
        found.append([*fit.parameter_estimates().loc[0, ["est", "se"]], *fit.tests().iloc[0][["stat", "df"]]])
    est, se, stat, df = np.array(found).T
    assert set(df) == {4}
    assert stat.mean() == pytest.approx(4, abs=0.5)
    assert se.mean() == pytest.approx(est.std(), rel=0.12)


def test_the_sandwich_of_a_design_is_close_to_the_jackknife():
    rows = data().assign(room=np.arange(301) % 100, weight=1 + np.arange(301) % 3)
    design = {"correlation": True, "cluster": "room", "sampling_weights": "weight"}
    errors = [
        quiet("x1 ~ x2 + x3; x4 ~ x1 + x2 + x3", rows, se=se, **design).parameter_estimates()["se"]
        for se in ("robust", "jackknife")
    ]
    np.testing.assert_allclose(*errors, rtol=0.05, atol=1e-12)


def test_units_and_origins_do_not_matter():
    rows = data()
    moved = rows.assign(x1=rows["x1"] * 1000 + 5, x5=rows["x5"] / 70)
    one, other = (
        quiet(TWO, each, correlation=["x1", "x5"], estimator="WLS", group="school") for each in (rows, moved)
    )
    np.testing.assert_allclose(numbers(one), numbers(other), atol=1e-6)
    np.testing.assert_allclose(one.predict(), other.predict(moved), atol=1e-6)


@pytest.mark.parametrize("matrix", ["cov", "corr"])
def test_a_matrix_gives_the_fit_of_its_rows(matrix):
    given = {"sample_cov": getattr(data()[SIX[::-1]], matrix)(), "sample_nobs": 301, "correlation": True}
    np.testing.assert_allclose(
        numbers(psr.cfa(TWO, **given)), numbers(psr.cfa(TWO, data(), correlation=True)), atol=1e-7
    )
    rows = quiet(TWO, data(), correlation=True, estimator="WLS")
    labels = [f"{min(a, b)}~~{max(a, b)}" for j, a in enumerate(SIX[::-1]) for b in SIX[::-1][j + 1 :]]
    for extra in (
        {"nacov": rows.gamma()},
        {"nacov": rows.gamma().loc[labels, labels].to_numpy()},
        {"wls_v": rows.inspect("wls.v")},
    ):
        np.testing.assert_allclose(
            numbers(psr.cfa(TWO, estimator="WLS", **given, **extra)), numbers(rows), atol=1e-7
        )
    with pytest.raises(psr.DataError, match="that of correlations"):
        psr.cfa(TWO, estimator="WLS", nacov=psr.cfa(TWO, data()).gamma(), **given)


@pytest.mark.parametrize(
    ("lines", "options", "message"),
    [
        ("", {"estimator": "ML"}, "estimator='ML'. Use 'GLS'"),
        ("", {"correlation": ["x11"]}, "no observed variable"),
        ("", {"missing": "two.stage"}, "missing='two.stage'"),
        ("", {"bounds": "pos.var"}, "bounds="),
        ("", {"test": "peba4_ug"}, "test='peba4_ug'"),
        ("", {"group": "school", "group_equal": "intercepts"}, "the mean of 'x1' is 0"),
        ("", {"group": "school", "group_equal": "residuals"}, "x1~~x1 follows"),
        ("x1 ~~ 0.5*x1", {}, "x1~~x1 follows"),
        ("x1 ~~ v*x1", {}, "x1~~x1 follows"),
        ("sole =~ x7", {}, "x7~~x7 follows"),
        ("visual ~ x7 + x8 + x7:x8", {}, "the product 'x7:x8'"),
    ],
)
def test_refusals(lines, options, message):
    with pytest.raises(psr.SemError, match=message):
        psr.sem(TWO + lines, data(), **{"correlation": True} | options)


def test_correlations_are_not_compared_with_covariances():
    given = {"sample_cov": data()[SIX].corr(), "sample_nobs": 301, "estimator": "GLS"}
    with pytest.raises(psr.OptionError, match="the same correlation="):
        psr.compare(psr.cfa(TWO, **given), psr.cfa(TWO, correlation=True, orthogonal=True, **given))


def test_the_command_line(capsys):
    assert (
        main(
            ["fit", str(EXAMPLES / "holzinger.lav"), str(EXAMPLES / "holzinger.csv"), "--correlation", "all"]
        )
        == 0
    )
    printed = capsys.readouterr().out
    assert "Correlations" in printed
    assert "90.152" in printed
