"""The sign-flip test, against K = DUD' written out and signs that are drawn or listed."""

import itertools

import numpy as np
import pytest

import pysemrobust as psr
from pysemrobust.inference.fit_tests import flips
from tests.resampling.drawing import fitted, pupils

ITEMS = ["x1", "x2", "x3", "x4", "x5"]
MODEL = "f =~ x1 + x2 + x3; g =~ x4 + x5"
LOW = np.tril_indices(5)


def moments(theta):
    loadings = np.array([[1, 0], [theta[0], 0], [theta[1], 0], [0, 1], [0, theta[2]]])
    return loadings @ np.array([[theta[8], theta[10]], [theta[10], theta[9]]]) @ loadings.T + np.diag(
        theta[3:8]
    )


def products(fit, data, units, moments=moments, theta=None):
    theta = fit.parameter_estimates().query("se > 0")["est"].to_numpy() if theta is None else theta
    sigma, rows = moments(theta), (data[ITEMS] - data[ITEMS].mean()).to_numpy()
    slopes = np.array(
        [(moments(theta + step) - moments(theta - step))[LOW] / 2e-6 for step in 1e-6 * np.eye(len(theta))]
    ).T
    i, j = LOW
    weight = np.linalg.inv(sigma[i][:, i] * sigma[j][:, j] + sigma[i][:, j] * sigma[j][:, i])
    u = weight - weight @ slopes @ np.linalg.solve(slopes.T @ weight @ slopes, slopes.T @ weight)
    totals = (units.to_numpy() == units.unique()[:, None]) @ (rows[:, i] * rows[:, j] - sigma[LOW])
    return totals @ u @ totals.T / len(data)


def reached(k):
    """The statistic, less what leverage has taken from the diagonal."""
    return k.sum() - 0.75 * (k.diagonal() ** 2).sum() / k.trace()


def test_with_few_clusters_every_sign_is_listed():
    data = pupils()
    fit = fitted(MODEL, data, cluster="area", test="sign.flip", meanstructure=False)
    k, found = products(fit, data, data["area"]), fit.tests().loc["sign.flip"]
    flipped = np.array([signs @ k @ signs for signs in map(np.array, itertools.product([1, -1], repeat=11))])
    assert found["stat"] * found["scaling_factor"] == pytest.approx(k.sum(), rel=1e-6)
    assert found["scaling_factor"] == pytest.approx(k.trace() / 4, rel=1e-6)
    assert found["pvalue"] == pytest.approx(np.mean(flipped >= reached(k)))


@pytest.mark.parametrize("formed", [600, 0])
def test_with_many_cases_the_cumulants_stand_for_drawn_signs(formed, monkeypatch):
    monkeypatch.setattr(flips, "_FORMED", formed)
    data = pupils()[:200]
    fit = fitted(MODEL, data, test="sign.flip")
    k, signs = products(fit, data, data["id"]), np.random.default_rng(0).choice([-1.0, 1.0], (20_000, 200))
    drawn = np.mean(((signs @ k) * signs).sum(axis=1) >= reached(k))
    assert 0.01 < drawn < 0.9
    assert fit.fit_measures()["pvalue.scaled"] == pytest.approx(drawn, rel=0.1)


def test_incomplete_rows_that_lack_nothing_give_the_same_test():
    found = [
        fitted(MODEL, pupils(), test="sign.flip", cluster="pair", **own).tests().loc["sign.flip"]
        for own in ({}, {"missing": "fiml"})
    ]
    assert found[0]["pvalue"] == pytest.approx(found[1]["pvalue"], rel=1e-6)


def test_a_difference_is_tested_at_the_narrow_solution():
    data = pupils()
    narrow, wide = (
        fitted(text, data, cluster="area", small_sample=True, meanstructure=False)
        for text in (MODEL, MODEL + "; x2 ~~ x3")
    )
    theta = narrow.parameter_estimates().query("se > 0")["est"].to_numpy()

    def widened(theta):
        extra = np.zeros((5, 5))
        extra[1, 2] = extra[2, 1] = theta[-1]
        return moments(theta[:-1]) + extra

    k = products(narrow, data, data["area"]) - products(
        narrow, data, data["area"], widened, np.append(theta, 0)
    )
    flipped = np.array([signs @ k @ signs for signs in map(np.array, itertools.product([1, -1], repeat=11))])
    found = psr.compare(narrow, wide).iloc[-1]
    assert found["method"] == "sign.flip"
    assert found["pvalue"] == pytest.approx(np.mean(flipped >= reached(k)))
