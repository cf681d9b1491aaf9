"""Matrices by blocks, against the same ones as arrays; and whole fits by blocks, against dense ones."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from pysemrobust.api.fit import fitted_of
from pysemrobust.core import blocks, factors
from tests.samples import quiet

MODEL = "f =~ y1 + y2 + y3 + y4; g =~ y5 + y6 + y7"
EQUAL = {"group_equal": ["loadings", "intercepts"]}


def bordered(seed):
    rng, shared = np.random.default_rng(seed), np.array([3, 50, 211])
    own = np.split(rng.permutation(np.setdiff1d(np.arange(240), shared)), [20, 70, 71, 150])
    columns = [np.append(each, shared) for each in own]
    pieces = [(place, np.cov(rng.normal(size=(len(place), 300)))) for place in columns]
    return blocks.BlockPattern.of(columns, 240).total(pieces), blocks.BlockPattern(240).total(pieces)


def test_the_algebra_is_that_of_arrays():
    (one, left), (other, right) = bordered(1), bordered(1)
    other, right = (
        blocks.rescaled(other, np.linspace(1, 2, 240), 0.5),
        blocks.rescaled(right, np.linspace(1, 2, 240), 0.5),
    )
    assert isinstance(one, blocks.Bordered)
    inverse, expected = factors.restricted_inverse(one), np.linalg.inv(left)
    sandwich, whole = inverse @ other @ inverse, expected @ right @ expected
    assert_allclose(blocks.dense(sandwich), whole, atol=1e-10)
    assert_allclose(sandwich.diagonal(), whole.diagonal())
    assert_allclose(blocks.dense(sandwich - one), whole - left, atol=1e-10)
    assert_allclose(factors.factorise(one).solve(right[:, :2]), expected @ right[:, :2], atol=1e-10)
    assert blocks.trace_product(inverse @ other, inverse @ other) == pytest.approx(np.trace(whole @ right))
    rows = np.random.default_rng(2).normal(size=(9, 240)) * (np.arange(240) % 7 == 3)
    assert_allclose(blocks.quadratic_forms(sparse.csr_array(rows), sandwich), np.diag(rows @ whole @ rows.T))


def data(groups, rows=60):
    rng = np.random.default_rng(groups)
    factor = rng.chisquare(6, (groups * rows, 2)) / 3 @ [[1, 0.4], [0, 1]]
    values = factor[:, [0, 0, 0, 0, 1, 1, 1]] + 0.6 * rng.normal(size=(groups * rows, 7))
    each = np.arange(groups * rows)
    frame = pd.DataFrame(values, columns=[f"y{j}" for j in range(1, 8)])
    return frame.assign(site=each % groups, room=each // groups // 4, own=each % (12 * groups))


@pytest.mark.parametrize(
    ("extra", "options"),
    [
        ("", {"estimator": "MLMV", **EQUAL}),
        ("", {"estimator": "MLR"}),
        ("", {"estimator": "MLM", "cluster": "room", **EQUAL}),
        ("", {"estimator": "ULSM", "cluster": "own", **EQUAL}),
        ("", {"estimator": "MLM", "effect_coding": True}),
        ("; y1 ~~ lower(0.37)*y1; y5 ~~ upper(0.4)*y5", {"estimator": "MLM", **EQUAL}),
        ("; f ~~ c(u, v" + ", NA" * 14 + ")*g; u * v == 0.2; d := u - v", {"estimator": "MLR", **EQUAL}),
    ],
)
def test_a_fit_by_blocks_is_the_dense_one(extra, options, monkeypatch):
    def results(model):
        fit = quiet(model, data(16), group="site", **options)
        tables = fit.parameter_estimates()[["est", "se"]], fit.standardized_solution()[["est_std", "se"]]
        return fitted_of(fit).problem.structure.pattern.blocked, *tables, fit.fit_measures(), fit.vcov()

    blocked, *found = results(MODEL + extra)
    monkeypatch.setattr(blocks, "_FEW", 10**6)
    was_blocked, *expected = results(MODEL + extra + "\n# a text whose pattern is not yet kept")
    assert blocked and not was_blocked
    for mine, theirs in zip(found, expected, strict=True):
        assert_allclose(mine, theirs, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize(
    ("model", "options", "named"),
    [(MODEL + "; f =~ NA*y1", {}, "f=~y1"), (MODEL + "; f =~ NA*y1", EQUAL, "f=~y1")],
)
def test_what_is_not_identified_is_named(model, options, named):
    fit = quiet(model, data(16), group="site", **options)
    assert not fit.identified
    assert "not identified" in fit.warnings[-1] and named in fit.warnings[-1] and "y6" not in fit.warnings[-1]


def test_no_matrix_of_parameters_by_parameters_is_formed():
    frame = data(150, 30)
    tracemalloc.start()
    fit = quiet(MODEL + "; y1 ~~ lower(0.3)*y1", frame, group="site", estimator="MLM", **EQUAL)
    fit.parameter_estimates(), fit.standardized_solution(), fit.fit_measures()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * fit.fit_measures()["npar"] ** 2
