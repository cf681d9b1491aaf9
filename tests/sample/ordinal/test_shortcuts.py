"""Each shortcut of ordinal fits against the plain matrix that it stands for."""

import numpy as np
import pandas as pd
import pytest

import pysemrobust as ps
from pysemrobust.core import limits
from pysemrobust.estimation.losses.latent import LatentNormalWeight
from pysemrobust.estimation.losses.weights import NormalWeight
from pysemrobust.model.split import SplitJacobian
from pysemrobust.sample import gamma
from pysemrobust.sample.ordinal import latent_moments
from pysemrobust.sample.space import Space
from pysemrobust.sample.totals import sum_of_squares

CATEGORIES, NAMES = [2, 5, 3, 5, 2, 4], list("abcdef")


def items(count, categories=CATEGORIES, seed=0):
    rng = np.random.default_rng(seed)
    y = rng.normal(size=(count, 1)) + rng.normal(size=(count, len(categories)))
    return np.column_stack(
        [
            np.digitize(own, np.linspace(-2, 2, size + 1)[1:-1])
            for own, size in zip(y.T, categories, strict=True)
        ]
    ).astype(float)


@pytest.mark.parametrize("weighted", [False, True])
def test_squares_from_tables_are_those_of_the_cases(weighted):
    rng, y = np.random.default_rng(1), items(1300)
    y[rng.random(y.shape) < 0.1] = np.nan
    weights = rng.poisson(1, len(y)) * 1.0 if weighted else np.ones(len(y))
    moments = latent_moments(y, CATEGORIES, NAMES, weights=weights)
    for factors in (0.3 * weights, weights**2, rng.random(len(y))):
        np.testing.assert_allclose(
            moments.squares(factors), factors @ moments.contributions() ** 2, rtol=1e-11
        )


def test_a_continuous_column_has_no_tables():
    assert latent_moments(items(200), [*CATEGORIES[:-1], 0], NAMES).squares(np.ones(200)) is None


@pytest.mark.parametrize("covariates", [0, 1])
def test_a_start_from_other_weights_changes_nothing(covariates):
    rng, y = np.random.default_rng(2), items(200)
    x, weights = rng.normal(size=(200, covariates)), rng.poisson(1, 200) * 1.0
    warm = latent_moments(y, CATEGORIES, NAMES, x, weights, like=latent_moments(y, CATEGORIES, NAMES, x))
    np.testing.assert_allclose(
        warm.vector, latent_moments(y, CATEGORIES, NAMES, x, weights).vector, atol=1e-12
    )


@pytest.mark.parametrize("continuous", [[], [0], [1, 4]])
def test_the_normal_weight_is_part_of_a_kronecker_product(continuous):
    rng, (low, high) = np.random.default_rng(3), np.triu_indices(5, 1)
    row, column = (np.array([*continuous, *side]) for side in (high, low))
    precision, spread = (np.cov(rng.normal(size=(size, 30))) for size in (5, 3 + len(row)))
    duplication = np.zeros((5, 5, len(spread)))
    duplication[row, column, 3 + np.arange(len(row))] = duplication[column, row, 3 + np.arange(len(row))] = 1
    expected = duplication.reshape(25, -1).T @ np.kron(precision, precision) @ duplication.reshape(25, -1) / 2
    weight = LatentNormalWeight(NormalWeight(Space(5, means=False), precision), row, column)
    np.testing.assert_allclose(weight.weigh(np.eye(len(spread))), expected, atol=1e-14)
    assert weight.trace(spread) == pytest.approx(np.trace(expected @ spread), rel=1e-12)


@pytest.mark.parametrize("share", [0.02, 1.0])
def test_long_products_with_a_split_jacobian(share):
    rng = np.random.default_rng(4)
    block, vectors = rng.normal(size=(500, 60)) * (rng.random((500, 60)) < share), rng.normal(size=(500, 400))
    split = SplitJacobian(np.arange(90) % 3 == 1, rng.permutation(30), rng.normal(size=30), block)
    np.testing.assert_allclose(split.pull(vectors), split.dense().T @ vectors, atol=1e-11)
    np.testing.assert_allclose(split.inner(split), split.dense().T @ split.dense(), atol=1e-11)


@pytest.mark.parametrize("order", "CF")
def test_a_sum_of_squares_is_whole_and_symmetric(order):
    rng = np.random.default_rng(5)
    first, second = (np.array(rng.normal(size=(700, count)), order=order) for count in (5, 1))
    found = sum_of_squares([(first, 2.0), (second, np.array([3.0])), (first[:, :0], 1.0)], 700)
    np.testing.assert_allclose(found, 4 * first @ first.T + 9 * second @ second.T, atol=1e-12)


@pytest.mark.parametrize("options", [{}, {"cluster": "unit"}, {"cluster": "unit", "group": "half"}])
@pytest.mark.filterwarnings("ignore:The design has 20", "ignore:With only 20")
def test_a_gamma_too_large_to_hold_gives_the_same(monkeypatch, options):
    data = pd.DataFrame(items(300), columns=NAMES).assign(unit=np.arange(300) // 15, half=np.arange(300) % 2)

    def results():
        fit = ps.cfa("g =~ a + b + c + d + e + f", data, ordered=NAMES, **options)
        return np.concatenate([fit.parameter_estimates()["se"], list(dict(fit.fit_measures()).values())])

    held = results()
    monkeypatch.setattr(gamma, "_HELD", 0)
    monkeypatch.setattr("pysemrobust.inference.measures.complete.FEW_MOMENTS", 0)
    np.testing.assert_allclose(results(), held, rtol=1e-9, atol=1e-12)


def test_a_second_order_test_without_room_is_refused_before_the_search(monkeypatch):
    monkeypatch.setattr(gamma, "_HELD", 0)
    monkeypatch.setattr("pysemrobust.inference.measures.complete.FEW_MOMENTS", 0)
    monkeypatch.setattr(limits, "_SMALL", 0)
    monkeypatch.setattr(limits, "available_memory", lambda: 250_000)
    names = [f"y{j}" for j in range(16)]
    model, data = "g =~ " + " + ".join(names), pd.DataFrame(items(400, [2] * 16), columns=names)
    with pytest.raises(ps.OptionError, match=r"136 × 136 matrix.*WLSM"):
        ps.cfa(model, data, ordered=True)
    assert ps.cfa(model, data, ordered=True, estimator="WLSM").fit_measures()["chisq.scaled"] > 0
