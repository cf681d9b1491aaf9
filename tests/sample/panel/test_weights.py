"""Weights by the inverse chance of staying, against their definition and the jackknife by hand."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.special import expit

import pysemrobust as psr
from tests.sample.panel.panels import STEP, WAVES, model, panel, row
from tests.samples import quiet

WEIGHTS = WAVES | {"attrition": "weights"}
MEANS = "a ~~ b + c; b ~~ c; a ~ c(m0, m1, m2)*1; change := m2 - m0"
BY_WAVE = {"group": "wave", "subject": "id", "attrition": "weights"}


def chances(predictors, outcome, weights):
    design = np.column_stack([np.ones(len(outcome)), predictors])

    def loss(at):
        logits = design @ at
        gradient = design.T @ (weights * (expit(logits) - outcome))
        return weights @ (np.logaddexp(0, logits) - outcome * logits), gradient

    return expit(design @ minimize(loss, np.zeros(design.shape[1]), jac=True, options={"gtol": 1e-9}).x)


def change_by_hand(waves, weights):
    """`waves` is (waves, subjects, items), NaN where a subject is absent; `weights` are the subjects'."""
    present, last, own, means = ~np.isnan(waves[:, :, 0]), waves[0].copy(), np.ones(len(weights)), []
    for wave, now in enumerate(present):
        if wave:
            stayed, away = present[wave - 1], ~present[wave - 1] & ~np.isnan(last[:, 0])
            share = np.average(now[away], weights=weights[away]) if away.any() else 0
            own = np.where(stayed, share + (1 - share) * own, np.where(away, share, 1))
            for among in (stayed, away) if share else (stayed,):
                own[among] /= chances(last[among], now[among], weights[among])
        last[now] = waves[wave, now]
        means.append(np.average(waves[wave, now, 0], weights=(own * weights)[now]))
    return means[2] - means[0]


@pytest.mark.parametrize("pattern", [{}, {"late": 0.2, "returns": 0.4}], ids=["monotone", "entry-and-return"])
def test_the_estimate_and_its_error_follow_from_the_definition(pattern):
    """The error is the infinitesimal jackknife's, by numerical derivatives through the logistic fits."""
    frame = panel(1500, 0.6, 3, **pattern)
    table = frame.pivot(index="id", columns="wave", values=["a", "b", "c"])
    waves = table.to_numpy().reshape(-1, 3, 3).transpose(2, 0, 1)
    weights, schools = frame.groupby("id")[["w", "school"]].first().to_numpy().T
    change = change_by_hand(waves, weights)
    pulls = [
        (change_by_hand(waves, weights * (1 + 1e-3 * (schools == k))) - change) / 1e-3 for k in range(30)
    ]
    found = row(quiet(MEANS, frame, **BY_WAVE, sampling_weights="w", cluster="school"), "change")
    assert found["est"] == pytest.approx(change, abs=1e-3)
    assert found["se"] == pytest.approx(np.sqrt(30 / 29 * np.sum(np.square(pulls))), rel=0.01)


def test_the_bias_goes_with_late_entry_and_return():
    frame = panel(20_000, 0.8, 3, late=0.2, returns=0.3)
    plain, mended = (row(quiet(model(3), frame, **options), "change") for options in (WAVES, WEIGHTS))
    assert abs(mended["est"] - 2 * STEP) < 2.5 * mended["se"] and plain["est"] - 2 * STEP > 10 * plain["se"]


@pytest.mark.parametrize("errors", [{"se": "jackknife"}, {"se": "bootstrap", "bootstrap": 600, "seed": 1}])
def test_resampling_estimates_the_weights_again(errors):
    frame = panel(300, 0.3, 3)
    frame["a"] = (
        frame["a"] / 4 + frame["x"]
    )  # so stable that estimated weights are far better than fixed ones
    sandwich, resampled = (row(quiet(MEANS, frame, **BY_WAVE, **each), "change") for each in ({}, errors))
    assert resampled["se"] == pytest.approx(sandwich["se"], rel=0.15)


def test_without_leavers_nothing_changes():
    frame = panel()
    frame = frame[frame.groupby("id")["wave"].transform("size") == 2]
    plain, weighted = (quiet(model(), frame, **options) for options in (WAVES, WEIGHTS))
    pd.testing.assert_frame_equal(plain.parameter_estimates(), weighted.parameter_estimates())
    pd.testing.assert_frame_equal(plain.tests(), weighted.tests())


@pytest.mark.parametrize("kind", [{}, {"missing": "fiml"}, {"ordered": True}, {"strata": "region"}])
def test_units_and_order_change_nothing_and_a_pickle_keeps_it(kind):
    frame = panel(400, 0.6, 3, late=0.1, returns=0.2)
    frame["b"] = frame["b"].mask(frame.index % 9 == 0)
    if "ordered" in kind:
        frame[["a", "b", "c"]] = frame[["a", "b", "c"]].clip(-1, 1).round()
    options = BY_WAVE | {"group_equal": "loadings"} | kind
    fit = quiet("f =~ a + load*b + c", frame, **options)
    other = quiet("f =~ a + c + load*b", frame.eval("c = 10 * c").sample(frac=1, random_state=1), **options)
    for each in (other, pickle.loads(pickle.dumps(fit))):
        assert_allclose(*(row(one, "load")[["est", "se"]].astype(float) for one in (fit, each)), rtol=1e-4)
    assert (
        row(fit, "load")["est"]
        != row(quiet("f =~ a + load*b + c", frame, **options | {"attrition": None}), "load")["est"]
    )


def test_extreme_weights_are_warned_of():
    with pytest.warns(psr.AttritionWarning, match="weights of wave '2023' are extreme"):
        psr.cfa(model(4), panel(1000, 2.0, 4), **WEIGHTS)


def test_a_lone_leaver_with_the_lowest_scores_does_no_harm():
    frame = panel(200, 0)
    frame = frame[frame.groupby("id")["wave"].transform("size") == 2]
    lowest = frame.loc[frame.query("wave == 2020")["a"].idxmin(), "id"]
    frame = frame.query(f"wave == 2020 or id != {lowest}")
    plain, weighted = (row(quiet(model(), frame, **options), "change") for options in (WAVES, WEIGHTS))
    assert abs(weighted["est"] - plain["est"]) < plain["se"] / 2


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"subject": None}, "needs subject="),
        ({"se": "robust.latent"}, "equal weights"),
        ({"group_label": [2020], "group_equal": None}, "two or more waves"),
    ],
)
def test_what_does_not_go_with_them_is_refused_by_name(options, words):
    with pytest.raises(psr.OptionError, match=words):
        quiet("f =~ a + b + c", panel(), **WEIGHTS | options)
