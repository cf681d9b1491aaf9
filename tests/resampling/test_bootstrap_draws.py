"""What a draw is: which units it takes, and that its fit is that of the resampled data."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pysemrobust.api.fit import fitted_of
from pysemrobust.errors import OptionError
from pysemrobust.resampling import refits
from tests.samples import ITEMS, THREE

from .drawing import TWO, fit_draws, fitted, fitter_of, pupils, reported

MIMIC = f"{TWO}; textual ~ c*visual + x9; visual ~ d*x9 + ageyr; indirect := c*d"
LOOP = "x1 ~ x4 + x2 + x3; x4 ~ x1 + x5 + x6; x1 ~~ x4"
SIX = {"ordered": ITEMS[:6]}


def waves(kind="plain"):
    """The pupils as a panel of two waves that overlap in part."""
    data = pupils(kind)
    return data.assign(wave=data.index % 2, person=data.index // 2 + 30 * (data.index % 2))


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (THREE, {}),
        (MIMIC, {"meanstructure": True, "sampling_weights": "w"}),
        (LOOP, {"fixed_x": False}),
        (THREE, {"group": "school", "group_equal": ["loadings", "intercepts"], "mimic": "LISREL"}),
        (THREE, {"moments": "augmented", "effect_coding": True}),
        (f"{TWO}; a == b - 0.1; x1 ~~ v*x1; v > 0.45", {"cluster": "room"}),
    ],
)
def test_the_stack_agrees_with_the_optimiser(model, options, monkeypatch):
    fitter = fitter_of(fitted(model, pupils(), **options))
    left, fill = [], refits.Refitter._fill
    monkeypatch.setattr(refits.Refitter, "_fill", lambda *given: (left.append(given[2]), fill(*given)))
    stacked = fit_draws(fitter, range(24))
    assert len(left) < (18 if ">" in model else 3)
    fitter.stack = None
    general = fit_draws(fitter, range(24))
    assert stacked.faults == general.faults == {}
    assert_allclose(stacked.cells, general.cells, rtol=1e-5, atol=1e-6)
    assert_allclose(stacked.statistics, general.statistics, rtol=1e-9, atol=1e-9)
    assert_array_equal(stacked.proper, general.proper)


@pytest.mark.parametrize(
    "options", [{}, {"group": "school", "group_equal": "loadings", "sampling_weights": "w"}]
)
def test_the_stack_of_incomplete_rows_agrees_with_the_optimiser(options, monkeypatch):
    fitter = fitter_of(fitted(MIMIC, pupils("holes"), missing="fiml", **options))
    left, fill = [], refits.Refitter._fill
    monkeypatch.setattr(refits.Refitter, "_fill", lambda *given: (left.append(given[2]), fill(*given)))
    stacked = fit_draws(fitter, range(12))
    assert len(left) < 3
    fitter.stack = None
    assert_allclose(stacked.cells, fit_draws(fitter, range(12)).cells, rtol=1e-5, atol=1e-6)


def test_in_a_small_sample_the_stack_loses_no_draw_and_finds_the_same_improper_ones():
    fitter = fitter_of(fitted(TWO, pupils()[200:260]))
    stacked = fit_draws(fitter, range(60))
    fitter.stack = None
    general = fit_draws(fitter, range(60))
    solved = [row for row in range(60) if row not in general.faults]
    assert stacked.faults.keys() <= general.faults.keys()
    assert 0 < general.proper[solved].sum() < len(solved)
    assert_array_equal(stacked.proper[solved], general.proper[solved])
    assert_allclose(stacked.statistics[solved], general.statistics[solved], rtol=1e-8)


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("plain", {"cluster": "room", "sampling_weights": "w"}),
        ("plain", {"cluster": "room", "group": "sex", "sampling_weights": "w"}),
        ("plain", {"group": "sex", "sampling_weights": "w", "sampling_weights_normalization": "group"}),
        ("plain", {"group": "wave", "subject": "person"}),
        ("plain", {"group": "wave", "subject": "person", "estimator": "WLS"}),
        ("plain", {"cluster": "room", "estimator": "WLSMV"}),
        ("plain", {"estimator": "ULS", "mimic": "LISREL", "meanstructure": True}),
        ("plain", {"estimator": "WLS", "moments": "augmented"}),
        ("holes", {"cluster": "room", "missing": "fiml", "sampling_weights": "w"}),
        ("coarse", {"cluster": "room", "sampling_weights": "w", **SIX}),
    ],
)
def test_a_draw_is_the_fit_of_the_resampled_data(kind, options):
    data = waves(kind)
    fit = fitted(TWO, data, **options)
    fitter = fitter_of(fit)
    counts = fitter.scheme.counts([0])
    times = np.zeros(len(data), dtype=int)
    for group, units in zip(fitted_of(fit).problem.sample.groups, fitter.scheme.design.units, strict=True):
        times[group.positions] = counts[0, units]
    drawn = data.loc[data.index.repeat(times)]
    copy = drawn.groupby(level=0).cumcount().to_numpy()
    drawn = drawn.assign(room=drawn["room"] * 100 + copy, person=drawn["person"] * 100 + copy)
    labels = {"group_label": fit.group_labels} if "group" in options else {}
    expected = fitted(TWO, drawn, **options, **labels).parameter_estimates()["est"]
    # Least squares counts N − 1 cases in each group, and a draw of subjects stretches N a little.
    tolerance = 1e-3 if {"subject", "estimator"} <= options.keys() else 1e-6
    assert_allclose(reported(fit, fit_draws(fitter, counts))[0], expected, rtol=tolerance, atol=tolerance)


def test_rows_are_drawn_within_groups():
    scheme = fitter_of(fitted(TWO, pupils(), group="school"), seed=3).scheme
    counts = scheme.counts(range(400)).astype(int)
    assert scheme.name == "rows within groups"
    assert_array_equal(
        [counts[:, units].sum(axis=1) for units in scheme.design.units], [[156] * 400, [145] * 400]
    )
    assert np.abs(counts.mean(axis=0) - 1).max() < 0.2


@pytest.mark.parametrize(
    ("scheme", "options"),
    [
        ("clusters", {"cluster": "area"}),
        ("clusters", {"cluster": "area", "group": "sex"}),
        ("clusters within groups", {"cluster": "class", "group": "sex"}),
        ("rows within strata", {"strata": "pair", "lonely_psu": "remove"}),
        ("clusters within strata", {"cluster": "room", "strata": "pair", "lonely_psu": "certainty"}),
        ("clusters within strata", {"cluster": "room", "strata": "uneven", "lonely_psu": "adjust"}),
        ("subjects", {"group": "wave", "subject": "person"}),
    ],
)
def test_a_means_variance_is_the_sandwichs(scheme, options):
    data = waves().assign(**{"class": lambda d: d["sex"] * 100 + d["area"] // 2})
    data["uneven"] = np.where(data["room"] < 20, data["room"], 20 + data["room"] // 2)
    data = data[:299]  # so that every cluster has about as many rows, and a mean is nearly a total
    model = "x1 ~ c(a, b)*1; x1 ~~ x1; gap := a - b" if "group" in options else "x1 ~ gap*1; x1 ~~ x1"
    booted = fitted(model, data, se="bootstrap", bootstrap=1500, seed=1, **options)
    tables = (fit.parameter_estimates() for fit in (booted, fitted(model, data, se="robust.sem", **options)))
    found, expected = (table.loc[table["label"] == "gap", "se"].item() for table in tables)
    assert fitted_of(booted).draws.scheme == scheme
    assert found == pytest.approx(expected, rel=0.05)


def test_strata_of_two_keep_the_samples_weight_matrix():
    options = {"cluster": "room", "strata": "pair", **SIX}
    data = pupils("coarse")[:299]
    fit = fitted(TWO, data, **options)
    fitter = fitter_of(fit)
    whole = fit_draws(fitter, np.ones((1, len(fitter.scheme.members)), dtype=int))
    assert_allclose(whole.theta[0], fitted_of(fit).asymptotics.state.theta, atol=1e-7)
    assert not fit_draws(fitter, range(3)).faults
    with pytest.raises(OptionError, match="three or more units in each stratum"):
        fitted(TWO, pupils()[:299], estimator="DWLS", test="bollen.stine", cluster="room", strata="pair")


def test_larger_strata_make_a_weight_matrix_for_each_draw():
    data = pupils()[:299]
    options = {"cluster": "room", "strata": "area", "estimator": "WLSMV"}
    fit = fitted(TWO, data, **options)
    fitter = fitter_of(fit)
    counts = fitter.scheme.counts([0])
    copies = [
        data[data["room"] == room].assign(room=i) for i, room in enumerate(np.repeat(range(50), counts[0]))
    ]
    expected = fitted(TWO, pd.concat(copies), **options).parameter_estimates()["est"]
    assert_allclose(reported(fit, fit_draws(fitter, counts))[0], expected, atol=1e-6)


def test_an_averaged_lonely_cluster_is_refused():
    with pytest.raises(OptionError, match="lonely_psu='average'"):
        fitted(TWO, pupils(), se="bootstrap", cluster="room", strata="pair", lonely_psu="average")


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("plain", {"group": "school", "group_equal": ["loadings", "intercepts"], "likelihood": "wishart"}),
        ("plain", {"estimator": "GLS", "sampling_weights": "w"}),
        ("plain", {"estimator": "WLS", "moments": "augmented"}),
        ("holes", {"missing": "fiml", "group": "school", "group_equal": ["loadings", "intercepts"]}),
    ],
)
def test_the_model_holds_exactly_in_the_transformed_data(kind, options):
    fit = fitted(MIMIC, pupils(kind), **options)
    whole = fit_draws(fitter_of(fit, null=True), np.ones((1, 301), dtype=int))
    assert fitted_of(fit).asymptotics.minimum > 10
    assert whole.statistics[0] < 1e-8
    assert_allclose(whole.theta[0], fitted_of(fit).asymptotics.state.theta, atol=1e-5)
