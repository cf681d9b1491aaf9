import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from pysemrobust.api.panel import participation
from pysemrobust.errors import ModelError, OptionError
from pysemrobust.simulation.population import Population, simulate

N = 30_000
MODEL = """
f =~ 1*y1 + 0.8*y2 + -0.5*y3
f ~ 0.6*x + 2*1
x ~~ 4*x;  x ~ 1*1
y1 ~~ 0.5*y1 + 0.2*y2;  y3 ~ 3*1
"""
# By hand, for y1, y2, y3 and x: f has mean 2.6, variance 0.36·4 + 1 and covariance 2.4 with x.
LOADINGS = np.array([1, 0.8, -0.5])
MEAN = np.array([*(2.6 * LOADINGS + [0, 0, 3]), 1])
COVARIANCE = np.block(
    [
        [
            2.44 * np.outer(LOADINGS, LOADINGS) + [[0.5, 0.2, 0], [0.2, 1, 0], [0, 0, 1]],
            2.4 * LOADINGS[:, None],
        ],
        [2.4 * LOADINGS, 4],
    ]
)


def assert_mean(values, expected, clusters=None):
    """Within 4.5 standard errors."""
    values = pd.DataFrame(np.asarray(values, float))
    values = values if clusters is None else values.groupby(np.asarray(clusters)).mean()
    np.testing.assert_array_less(np.abs(values.mean() - expected), 4.5 * values.sem())


@pytest.mark.parametrize(
    "options",
    [
        {"n": N},
        {"n": N, "distribution": stats.chi2(1)},
        {"n": N, "distribution": {"y1": stats.t(9), "y2": stats.t(9), "x": stats.bernoulli(0.2)}},
        {"n": N, "heteroskedastic": {"y1": "f", "y2": "f", "y3": ("x", 0.5)}},
        {"n": N, "cluster_size": 4, "icc": {"x": 0.8, "f": 0.3}, "distribution": stats.expon()},
        {"n": N, "fixed_latent": "x", "heteroskedastic": {"f": "x"}},
        {"participation": {"110": N // 2, "011": N // 2}, "wave_correlation": 0.6},
    ],
)
def test_no_option_changes_the_implied_moments(options):
    data = simulate(MODEL, seed=1, **options)
    clusters = data.get("cluster", data.get("subject"))
    centred = data[["y1", "y2", "y3", "x"]].to_numpy() - MEAN
    assert_mean(centred, 0, clusters)
    assert_mean(
        (centred[:, :, None] * centred[:, None, :]).reshape(len(data), -1), COVARIANCE.ravel(), clusters
    )


def test_each_component_has_its_own_distribution():
    laws = {"f": stats.chi2(1), "y1": stats.uniform()}
    data = simulate("f =~ 1*y1 + 2*y2; f ~~ 2*f; f ~ 1*1", 5000, distribution=laws, seed=2, latent=True)
    assert stats.kstest(data.f, stats.chi2(1).cdf).pvalue > 0.001
    assert stats.kstest(data.y1 - data.f, stats.uniform(-(3**0.5), 12**0.5).cdf).pvalue > 0.001
    assert stats.kstest(data.y2 - 2 * data.f, stats.norm().cdf).pvalue > 0.001


def test_a_heteroskedastic_variance_follows_the_square_of_its_driver():
    data = simulate("y ~ 0*x; y ~~ 3*y; x ~ 1*1", N, heteroskedastic={"y": ("x", 0.75)}, seed=3)
    standard = data.y / np.sqrt(3 * (0.25 + 0.75 * data.x**2 / 2))
    assert stats.kstest(standard, stats.norm().cdf).pvalue > 0.001


def test_clusters_have_their_sizes_and_correlation():
    data = simulate("y ~ 0*x", [7, 5], cluster_size=[1, 3], icc=0.5)
    assert data.cluster.tolist() == [1, 2, 2, 2, 3, 4, 4, 5, 6, 6, 6, 7]
    data = simulate("y ~ 0*x", N, cluster_size=2, icc={"y": 0.8}, seed=4)[["y", "x"]].to_numpy()
    assert_mean(data[::2] * data[1::2], [0.8, 0])


def test_waves_overlap_and_correlate_as_asked():
    patterns = {"011": 7, "100": 9, "111": N // 3}
    matrix = np.array([[1, 0.7, 0.2], [0.7, 1, -0.1], [0.2, -0.1, 1]])
    data = simulate("y ~ 0*x", participation=patterns, wave_correlation={"x": matrix}, seed=5)
    table = participation(data, subject="subject", time="group")
    assert table["subjects"].to_dict() == patterns
    assert simulate("y ~ 0*x", participation=table["subjects"]).subject.equals(data.subject)
    wide = data.pivot(index="subject", columns="group").dropna()
    for first, second in [(1, 2), (1, 3), (2, 3)]:
        products = np.column_stack([wide[name, first] * wide[name, second] for name in "xy"])
        assert_mean(products, [matrix[first - 1, second - 1], 0])


def test_a_subject_keeps_its_cluster_and_a_perfectly_stable_value():
    data = simulate("y ~ 1*x", participation={"11": 6}, wave_correlation={"x": 1}, cluster_size=3, icc=0.5)
    first, second = (wave[["subject", "cluster", "x"]].to_numpy() for _, wave in data.groupby("group"))
    np.testing.assert_allclose(first, second)


def test_fixed_values_stay_the_same_and_have_exactly_the_models_moments():
    model = "f =~ 1*y; g =~ 1*z; y ~~ 1*y; f ~~ c(2, 3)*f + 0.5*g; f ~ c(5, 10)*1"
    options = {"n": [9, 20], "fixed_latent": ["f", "g"], "distribution": stats.chi2(3), "latent": True}
    first, second = (simulate(model, seed=seed, **options) for seed in (0, 1))
    assert first[["f", "g"]].equals(second[["f", "g"]])
    assert not first.y.equals(second.y)
    assert not first.f.equals(simulate(model, seed=0, fixed_seed=1, **options).f)
    groups = first.groupby("group")[["f", "g"]]
    np.testing.assert_allclose(groups.mean(), [[5, 0], [10, 0]], atol=1e-12)
    np.testing.assert_allclose(groups.cov(ddof=0), [[2, 0.5], [0.5, 1], [3, 0.5], [0.5, 1]])


def test_fixed_values_are_independent_of_a_sample_with_the_same_seed():
    data = simulate("y ~ 0*x", 2000, fixed_latent="x", fixed_seed=0, seed=0)
    assert_mean(data.x * data.y, 0)


def test_groups_differ_in_values_and_variables():
    data = simulate("group: a\n y ~ 2*x; y ~~ 0*y\n group: b\n z ~ 3*x; z ~~ 0*z", [3, 2])
    assert data.group.tolist() == list("aaabb")
    np.testing.assert_allclose(data.y / data.x, [2, 2, 2, np.nan, np.nan])
    np.testing.assert_allclose(data.z / data.x, [np.nan, np.nan, np.nan, 3, 3])
    assert simulate("y ~ c(1, 2, 3)*x", 2).group.tolist() == [1, 1, 2, 2, 3, 3]


def test_ordinal_variables_are_cut_from_a_response_of_variance_one_unless_it_is_written():
    population = Population(
        "f =~ 0.6*a + 0.6*b + 0.6*c; a | -1*t1 + 0.5*t2; b | 1*t1; b ~~ 3.64*b; c | 1*t1; c ~*~ 0.25*c", N
    )
    data = population.draw(6)
    assert sorted(data.a.unique()) == [1, 2, 3]
    below = np.column_stack([data.a <= 1, data.a <= 2, data.b <= 1, data.c <= 1])
    assert_mean(below, stats.norm.cdf([-1, 0.5, 1 / 2, 1 / 4]))
    assert population.true_value("b", "~*~", "b") == pytest.approx(0.5)
    assert population.fit_options == {"ordered": ["a", "b", "c"]}


def test_an_ordinal_response_has_variance_one_given_the_covariates():
    population = Population("f =~ 0.6*a + 0.6*b; f ~ 2*x; a | 0*t1", 9)
    assert population.true_value("a", "~~", "a") == pytest.approx(0.64)


def test_standardized_variances_and_a_feedback_loop():
    data = simulate("y ~ 0.5*z + 0.4*x; z ~ 0.2*y + 0.3*w; x ~~ 0.3*w", N, standardized=True, seed=7)
    assert_mean(data**2, 1)
    assert_mean((data.y - 0.5 * data.z - 0.4 * data.x) * data.x, 0)


def test_values_come_from_numbers_starts_and_labels():
    population = Population("f =~ y1 + b*y2 + start(0.7)*y2 + b*y3; y1 ~ 2*x; b > 0; d := 2*b", 5)
    values = [population.true_value("f", "=~", name) for name in ("y1", "y2", "y3", "x")]
    assert values == [1, 0.7, 0.7, 0]
    assert population.true_value("y2", "~", "f") == 0.7
    assert np.isnan(population.true_value("g", "=~", "y1"))


def test_a_seed_fixes_the_sample_and_a_population_pickles():
    population = Population(MODEL, 20, distribution=stats.chi2(2))
    assert population.draw(8).equals(pickle.loads(pickle.dumps(population)).draw(8))
    assert not population.draw().equals(population.draw())


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ("f =~ y1 + y2", "no value for 'f =~ y2'"),
        ("y ~ 1*x; y ~ 1", "no value for 'y ~ 1'"),
        ("y ~ 1*x; y | 0*t2", r"no value for 'y \| t1'"),
        ("y ~ 1*x; y ~~ -1*y", "y has a negative variance"),
        ("y ~~ 2*x", "covariances of y, x are too large"),
        ("f =~ 2*y + 1*z; y | 0*t1", "write 'y ~~ 1\\*y'"),
        ("y ~ 1*x; y | 1*t1 + 0*t2", "thresholds of y must rise"),
        ("y ~ 1*x; y | 0*t1; y ~~ 1*y; y ~*~ 2*y", "needs a positive value and an ordinal"),
        ("y ~ 2*z; z ~ 0.5*y", "feedback loop"),
        ("y ~ 1*x:z", "product 'x:z'"),
        ("y ~ b*x + start(1)*x; b == 2", "break its constraint 'b == 2'"),
        ("y ~ lower(2)*x + start(1)*x", "out of its bounds"),
        ("y ~ c(1, 2)*group", "column named 'group'"),
    ],
)
def test_a_model_that_is_no_population_is_refused(model, message):
    with pytest.raises(ModelError, match=message):
        Population(model, 10)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n": None}, "either n="),
        ({"participation": {"11": 5}}, "either n="),
        ({"n": 2.5}, "n= must be a whole number"),
        ({"n": []}, "n= must be a whole number"),
        ({"n": None, "participation": {"11": 5, "1": 5}}, "must map patterns"),
        ({"n": None, "participation": {"10": 5}}, "nobody in wave 2"),
        ({"distributon": None}, "Did you mean 'distribution'"),
        ({"distribution": "chisq"}, "scipy.stats distribution"),
        ({"distribution": stats.chi2}, "with its parameters"),
        ({"distribution": stats.t(2)}, "finite, positive variance"),
        ({"distribution": {"F": stats.t(5)}}, "Did you mean 'f'"),
        ({"distribution": {"y1": stats.t(5)}}, "y1 and y2 are joined by covariances, so distribution="),
        ({"icc": 0.5}, "Give cluster_size="),
        ({"cluster_size": 5}, "needs icc="),
        ({"cluster_size": 5, "icc": 2}, "from 0 to 1"),
        ({"wave_correlation": 0.5}, "needs a panel"),
        ({"n": None, "participation": {"111": 5}, "wave_correlation": -0.9}, "3 waves can all have"),
        ({"heteroskedastic": "x"}, "must map variables"),
        ({"heteroskedastic": {"f": "y3"}}, "depends on the heteroskedastic f"),
        ({"heteroskedastic": {"f": "w"}}, "lacks it"),
        ({"fixed_latent": "f"}, "f depends on others"),
        ({"fixed_latent": "x", "n": 1}, "too few distinct values of x"),
        ({"fixed_seed": 1}, "there are none"),
        ({"seed": -1}, "seed= must be"),
        ({"standardized": "yes"}, "True or False"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(OptionError, match=message):
        simulate(MODEL, **{"n": 10, **options})
