"""The scores of one and two items against numerical derivatives of the likelihood from its definition."""

import numpy as np
import pytest
from scipy.special import logsumexp, ndtr, owens_t
from scipy.stats import norm

from pysemrobust.sample.levels.ordinal import integrals as module
from pysemrobust.sample.levels.ordinal.integrals import Integrals
from pysemrobust.sample.levels.ordinal.items import Item
from pysemrobust.sample.levels.ordinal.stages import Stages

CUTS = np.array([-0.4, 0.7])


def drawn(sizes, variance, cuts=(2, 1), covariates=0, split=(True, True), seed=1):
    """Two items, each row's cluster, and the true θ."""
    rng, owner = np.random.default_rng(seed), np.repeat(np.arange(len(sizes)), sizes)
    design = rng.normal(size=(covariates, len(owner)))
    lower = rng.multivariate_normal([0, 0], [[1, 0.4], [0.4, 1]], len(owner)).T
    upper = rng.multivariate_normal([0, 0], [[1, 0.7], [0.7, 1]], len(sizes)).T * variance**0.5
    items, theta = [], []
    for j, (count, both) in enumerate(zip(cuts, split, strict=True)):
        response = lower[j] + both * upper[j, owner] + 0.5 * design.sum(axis=0)
        values = 1.0 * np.digitize(response, CUTS[:count]) if count else response
        items.append(Item("ab"[j], values, count, design, both))
        theta += [*(CUTS[:count] if count else [0.1]), *[0.5] * covariates]
        theta += [1.2] * (not count) + [variance] * both
    return items, owner, np.array([*theta, 0.4, *[0.7 * variance] * all(split)])


def orthant(h, k, rho):
    """Owen (1956)."""
    wedges = sum(owens_t(a, (b - rho * a) / (a * np.sqrt(1 - rho**2))) for a, b in ((h, k), (k, h)))
    return (ndtr(h) + ndtr(k) - (h * k < 0)) / 2 - wedges


def dense(items, owner, theta, points):
    """Each cluster's log likelihood, by the rectangle rule."""
    *own, joint = np.split(theta, np.cumsum([item.size for item in items]))
    sd = np.sqrt([1.0 if item.cuts else t[-1 - item.split] for item, t in zip(items, own, strict=True)])
    a, b = (t[-1] * item.split for item, t in zip(items, own, strict=True))
    rho, shared = joint[0] / sd.prod(), joint[1] / a**0.5 if len(joint) > 1 else 0.0
    z = np.array(np.meshgrid(*[np.linspace(-6.5, 6.5, points)] * 2)).reshape(2, -1)
    intercepts = a**0.5 * z[0], shared * z[0] + (b - shared**2) ** 0.5 * z[1]
    rows, kind = np.unique([*(i.values for i in items), *items[0].design], axis=1, return_inverse=True)
    limits = []
    for j, (item, t) in enumerate(zip(items, own, strict=True)):
        mean = (t[item.slopes] @ rows[2:])[:, None] + intercepts[j]
        if item.cuts:
            edges, codes = np.r_[-60, t[: item.cuts], 60], rows[j].astype(int)
            limits.append((edges[codes, None] - mean, edges[codes + 1, None] - mean))
        else:
            limits.append((rows[j, :, None] - t[0] - mean) / sd[j])
    first, second, spread = *limits, np.sqrt(1 - rho**2)
    if items[0].cuts:
        p = sum((-1) ** (i + k) * orthant(first[i], second[k], rho) for i in (0, 1) for k in (0, 1))
    elif items[1].cuts:
        p = norm.pdf(first) / sd[0] * np.diff(ndtr((np.array(second) - rho * first) / spread), axis=0)[0]
    else:
        p = norm.pdf(first) * norm.pdf(second, rho * first, spread) / sd.prod()
    counts = np.zeros((owner.max() + 1, len(p)))
    np.add.at(counts, (owner, kind.ravel()), 1)
    return logsumexp(counts @ np.log(np.maximum(p, 1e-300)) - (z**2).sum(axis=0) / 2, axis=1)


def dense_scores(items, owner, theta, points, last=0):
    steps = 1e-5 * np.eye(len(theta))[-last:]
    return (
        np.array(
            [dense(items, owner, theta + h, points) - dense(items, owner, theta - h, points) for h in steps]
        )
        / 2e-5
    )


@pytest.mark.parametrize(
    "kind",
    [
        {},
        {"covariates": 1},
        {"cuts": (0, 2), "covariates": 2},
        {"cuts": (0, 0), "covariates": 1},
        {"cuts": (0, 1), "split": (False, True)},
        {"split": (True, False)},
        {"split": (False, False)},
    ],
)
def test_scores_of_every_kind_of_pair(kind):
    items, owner, theta = drawn([1, 2, 5], 0.4, **kind)
    found, _ = Integrals(items, owner).scores(theta, 17)
    np.testing.assert_allclose(found, dense_scores(items, owner, theta, 33), atol=2e-6)


def test_one_item_is_a_pair_of_independent_ones():
    for kind in ({}, {"cuts": (0, 2), "covariates": 1}):
        items, owner, theta = drawn([1, 4, 30], 0.8, **kind)
        theta[-2:] = 0.0
        parts = zip(items, np.split(theta[:-2], [items[0].size]), strict=True)
        alone = np.vstack([Integrals([item], owner).scores(own, 41)[0] for item, own in parts])
        np.testing.assert_allclose(alone, Integrals(items, owner).scores(theta, 27)[0][:-2], atol=1e-5)


@pytest.mark.parametrize(("sizes", "variance"), [([300, 40, 1], 0.3), ([40, 25, 10, 3], 4.0)])
def test_both_rules_with_large_clusters_and_a_high_intraclass_correlation(sizes, variance, monkeypatch):
    items, owner, theta = drawn(sizes, variance)
    expected = dense_scores(items, owner, theta, 111, last=2)
    found, rough = Integrals(items, owner).scores(theta, 99)
    assert not rough
    np.testing.assert_allclose(found[-2:], expected, atol=1e-5)
    monkeypatch.setattr(module, "_LARGEST_GRID", 0)
    np.testing.assert_allclose(Integrals(items, owner).scores(theta, 41)[0], found, atol=1e-3)


def test_the_search_takes_as_many_nodes_as_it_needs(monkeypatch):
    """Most of these clusters lie wholly in one category, so that their posteriors are far from normal."""
    items, owner, _ = drawn([10] * 30, 3.0, cuts=(1, 1))
    exact = Stages.of(items, owner, np.ones(30), False)
    monkeypatch.setattr(module, "_LARGEST_GRID", 0)
    found = Stages.of(items, owner, np.ones(30), False)
    for ours, theirs in zip(
        (*found.singles, found.pairs[0, 1]), (*exact.singles, exact.pairs[0, 1]), strict=True
    ):
        errors = np.linalg.norm(theirs.influence, axis=1)
        assert (np.abs(ours.estimates - theirs.estimates) < 0.003 * errors).all()
        np.testing.assert_allclose(np.linalg.norm(ours.influence, axis=1), errors, rtol=0.005)


def test_a_row_far_from_a_high_correlation_is_not_left_to_the_grid():
    items, owner, theta = drawn([6, 6], 0.05, cuts=(2, 2))
    items[0].values[0], items[1].values[0], theta[-2] = 0, 2, 0.995
    assert Integrals(items, owner).scores(theta, 7)[1]
