"""The clusters' likelihood and its derivatives, against each cluster's whole covariance matrix."""

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.optimize import minimize

from pysemrobust.problem.levels import gathered
from pysemrobust.sample.levels.complete import CompleteClusters
from pysemrobust.sample.levels.incomplete import IncompleteClusters
from pysemrobust.sample.levels.layout import Levels
from pysemrobust.sample.levels.saturated import rough_moments, saturate

#: x is at level 1 alone, z and w at level 2 alone, and the levels order a and b differently.
LEVELS = Levels(("a", "x", "b"), ("z", "b", "a", "w"))
SIZES = np.array([1, 4, 2, 4, 3, 1, 6, 2, 5])
STARTS = SIZES.cumsum() - SIZES


def sample(incomplete):
    rng = np.random.default_rng(3)
    rows, upper = rng.normal(1, 1, (3, SIZES.sum())), rng.normal(2, 1, (2, len(SIZES)))
    if incomplete:
        rows[rng.random(rows.shape) < 0.3] = np.nan
        rows[0, 1:5] = rows[:, 5] = upper[0, 3] = upper[:, 6] = np.nan
    weights = rng.uniform(0.5, 2, len(SIZES))
    return np.vstack([rows, upper.repeat(SIZES, axis=1)]), weights


def moments():
    rng = np.random.default_rng(4)
    within, between = rng.normal(size=(3, 8)), rng.normal(size=(4, 8))
    return rng.normal(size=7), block_diag(within @ within.T / 8, between @ between.T / 20)


def cluster(values, j, vector):
    """One cluster's observed values, with the mean and covariance that a vector of moments gives them."""
    matrix, rows = LEVELS.space.unvector(vector), values[:, STARTS[j] : STARTS[j] + SIZES[j]]
    items = [(name, i, rows[k, i]) for i in range(SIZES[j]) for k, name in enumerate(LEVELS.within)]
    items += [("z", None, rows[3, 0]), ("w", None, rows[4, 0])]
    items = [item for item in items if not np.isnan(item[2])]
    lower = np.array([[name == each for each in LEVELS.within] for name, _, _ in items], dtype=float)
    upper = np.array([[name == each for each in LEVELS.between] for name, _, _ in items], dtype=float)
    same_row = np.array([[i == k for _, k, _ in items] for _, i, _ in items])
    cov = lower @ matrix[:3, :3] @ lower.T * same_row + upper @ matrix[3:7, 3:7] @ upper.T
    return np.array([value for _, _, value in items]), lower @ matrix[7, :3] + upper @ matrix[7, 3:7], cov


def log_likelihood(values, j, vector):
    y, mean, cov = cluster(values, j, vector)
    return -(np.linalg.slogdet(cov)[1] + (y - mean) @ np.linalg.solve(cov, y - mean)) / 2


@pytest.mark.parametrize("kind", ["complete", "complete as incomplete", "incomplete"])
def test_the_likelihood_and_its_derivatives_are_those_of_the_definition(kind):
    values, weights = sample(kind == "incomplete")
    clusters = gathered(LEVELS, values, STARTS, weights)
    assert isinstance(clusters, CompleteClusters) == (kind != "incomplete")
    if kind == "complete as incomplete":
        clusters = IncompleteClusters(LEVELS, SIZES, clusters.means, clusters.deviations, weights)
    space, total, each = LEVELS.space, weights @ SIZES, range(len(SIZES))
    vector, density = space.vector(space.matrix(*moments())), clusters.at(*moments())
    expected, observed, scores = np.zeros((space.size,) * 2), np.zeros((space.size,) * 2), []
    for j in each:
        y, mean, cov = cluster(values, j, vector)
        inverse = np.linalg.inv(cov)
        means, covs = map(
            np.array, zip(*(cluster(values, j, unit)[1:] for unit in np.eye(space.size)), strict=True)
        )
        traces = np.einsum("aij,bji->ab", inverse @ covs, inverse @ covs) / 2
        moved = means + covs @ inverse @ (y - mean)
        expected += weights[j] * (traces + means @ inverse @ means.T)
        observed += weights[j] * (moved @ inverse @ moved.T - traces)
        steps = 1e-6 * np.eye(space.size)
        scores.append(
            [log_likelihood(values, j, vector + h) - log_likelihood(values, j, vector - h) for h in steps]
        )
    scores = np.array(scores).T / 2e-6
    whole = weights @ [log_likelihood(values, j, vector) for j in each]
    assert density.deviance == pytest.approx(-2 * whole / total, rel=1e-12)
    np.testing.assert_allclose(density.scores(slice(0, 9)), scores, atol=1e-6)
    np.testing.assert_allclose(density.scores(slice(2, 7)), scores[:, 2:7], atol=1e-6)
    np.testing.assert_allclose(
        space.vector(density.slope) * space.halves, -scores @ weights / total, atol=1e-6
    )
    np.testing.assert_allclose(density.information(observed=False), expected / total, atol=1e-10)
    np.testing.assert_allclose(density.information(observed=True), observed / total, atol=1e-9)
    step = 1e-6 * np.random.default_rng(0).normal(size=space.size) * LEVELS.existing
    ends = [space.unvector(vector + sign * step) for sign in (1, -1)]
    up, down = (space.vector(clusters.at(end[7, :7], end[:7, :7]).slope) * space.halves for end in ends)
    np.testing.assert_allclose((up - down) / 2, observed @ step / total, atol=1e-10)


@pytest.mark.parametrize("incomplete", [False, True])
@pytest.mark.parametrize(("variance", "defined"), [(-0.1, True), (-0.3, False)])
def test_a_negative_variance_is_in_the_domain_while_every_cluster_has_a_density(
    incomplete, variance, defined
):
    values, weights = sample(incomplete)
    cov = np.diag([1, 1, 1, 1, variance, variance, 1])
    vector = LEVELS.space.vector(LEVELS.space.matrix(np.zeros(7), cov))
    assert all(np.linalg.eigvalsh(cluster(values, j, vector)[2])[0] > 0 for j in range(9)) == defined
    assert (gathered(LEVELS, values, STARTS, weights).at(np.zeros(7), cov) is not None) == defined


@pytest.mark.parametrize("seed", range(3))
def test_a_singular_saturated_model_is_the_best_covariance_matrix(seed):
    rng, levels = np.random.default_rng(seed), Levels(("a", "b", "c"), ("a", "b", "c"))
    sizes = rng.integers(1, 9, 12)
    values = rng.normal(size=(3, sizes.sum())) + 0.5 * rng.normal(size=12).repeat(sizes)
    clusters = gathered(levels, values, sizes.cumsum() - sizes, np.ones(12))
    found = saturate(clusters, levels.existing, *rough_moments(clusters))

    def deviance(x):
        within, between = np.zeros((2, 3, 3))
        within[np.tril_indices(3)], between[np.tril_indices(3)] = x[3:9], x[9:]
        return clusters.at(
            np.append(np.zeros(3), x[:3]), block_diag(within @ within.T, between @ between.T)
        ).deviance

    root = np.eye(3)[np.tril_indices(3)]
    best = minimize(deviance, np.concatenate([np.zeros(3), root, 0.3 * root]))
    assert found.converged and found.singular
    assert best.fun - 1e-7 < found.density.deviance < best.fun + 1e-12
