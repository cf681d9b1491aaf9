"""Where the kinds of fit meet: a result or a refusal, and the same numbers where nothing has changed."""

import pickle
import random
from contextlib import suppress
from itertools import combinations

import numpy as np
import pandas as pd
import pytest

import pysemrobust as psr
from pysemrobust.postfit.inspection.entries import ENTRIES
from pysemrobust.problem import results
from tests.api.kinds import KINDS, population

pytestmark = pytest.mark.filterwarnings("ignore::pysemrobust.errors.SemWarning")
MEMBERS = [name for name in dir(psr.Fit) if name[0] != "_" and callable(getattr(psr.Fit, name))]
#: These need R or arguments, or are slow and made of the others.
APART = "to_lavaan to_r wald simple_slopes johnson_neyman plot_slopes to_html diagram to_json".split()  # noqa: SIM905
SLOW = ("many groups", "composite", "chunks", "ordinal", "levels", "levels by squares", "ordinal levels")
PAIRS = [
    pair
    for pair in combinations([name for name in KINDS if name not in ("plain", *SLOW)], 2)
    if not KINDS[pair[0]].clashes(KINDS[pair[1]])
]


def numbers(fit):
    """What depends on neither the order of the rows nor the variables' units."""
    table = fit.standardized_solution()
    return np.r_[table["est_std"], table["se"], fit.tests()["stat"]]


def assert_same(first, second):
    np.testing.assert_allclose(numbers(first), numbers(second), rtol=1e-3, atol=1e-4)


def test_every_result_is_in_the_table_of_kinds():
    entries = {results.entry(entry.names[0]) for entry in ENTRIES.values()}
    calls = {results.RESIDUAL_ERRORS, results.TOTAL_RELIABILITY, results.OWN_BASELINE}
    assert set(results.HAD_BY) == {*MEMBERS, "compare", "crosscheck", *entries, *calls}


@pytest.mark.parametrize("kind", results.Special)
def test_a_result_that_is_not_listed_is_refused(kind):
    with pytest.raises(psr.OptionError, match=r"novel\(\) is not available"):
        results.require_result("novel", [kind])


@pytest.mark.parametrize(
    "names",
    [(name,) for name in KINDS if name != "many groups"] + random.Random(1).sample(PAIRS, 16),
    ids="+".join,
)
def test_a_result_or_a_refusal(names):
    kind = sum((KINDS[name] for name in names[1:]), KINDS[names[0]])
    try:
        fit = kind.fit()
    except psr.SemError:
        assert len(names) > 1
        return
    for name in set(MEMBERS) - set(APART):
        with suppress(psr.SemError):
            assert getattr(fit, name)() is not None
    with suppress(psr.SemError):
        assert "Note." in psr.table(fit).markdown
    again = pickle.loads(pickle.dumps(fit))
    assert repr(again) == repr(fit)
    pd.testing.assert_frame_equal(again.parameter_estimates(), fit.parameter_estimates(), atol=1e-6)


@pytest.mark.parametrize(
    "name",
    ["fpc", "replicates", "weighted panel", "sam", "auxiliary", "two stages", "imputed", "small sample"],
)
def test_row_order_and_units_do_not_matter(name):
    data = population()
    other = data.assign(z=data["z"] * 1000, x2=data["x2"] * 100, aux=data["aux"] / 50)
    assert_same(KINDS[name].fit(), KINDS[name].fit(other.sample(frac=1, random_state=1)))


def repeated(model, data, **options):
    return psr.sem(model, [data, data], **options)


@pytest.mark.parametrize("name", ["design", "fpc", "replicates", "small sample"])
def test_one_imputation_repeated_is_the_plain_fit(name):
    model = KINDS[name].model().replace("x2 + x3", "b*x2 + c*x3").replace("x5", "d*x5")
    plain, pooled = KINDS[name].fit(model=model), KINDS[name].fit(model=model, call=repeated)
    tables = [fit.parameter_estimates()[["est", "se"]] for fit in (plain, pooled)]
    pd.testing.assert_frame_equal(*tables, atol=1e-7)
    assert pooled.fit_measures()["pvalue.scaled"] == pytest.approx(plain.fit_measures()["pvalue.scaled"])
    first, second = (fit.wald("a == 0; b == 1; c == 1; d == 1") for fit in (plain, pooled))
    assert second["f"] == pytest.approx(first.get("f", first["stat"] / 4))


def test_pooled_sets_keep_the_small_sample_intervals_and_differences():
    kind = KINDS["small sample"]
    plain, pooled = (
        [kind.fit(model=kind.model(narrow), call=call) for narrow in (False, True)]
        for call in (None, repeated)
    )
    assert psr.compare(*pooled)["pvalue"].iloc[1] == pytest.approx(psr.compare(*plain)["pvalue"].iloc[1])
    variances = pooled[0].parameter_estimates().query("op == '~~' and se > 0")
    np.testing.assert_allclose(variances["ci_lower"] * variances["ci_upper"], variances["est"] ** 2)


def test_what_changes_nothing():
    data, clustered = population(), KINDS["plain"].given(cluster="cl", information="observed")
    fit = clustered.fit()
    assert_same(fit, clustered.fit(data.assign(wt=3.0), sampling_weights="wt"))
    assert_same(fit, clustered.fit(data.assign(inside=True), subpopulation="inside"))
    assert_same(fit, clustered.fit(missing="fiml"))


def test_jk1_replicate_weights_are_the_cluster_jackknife():
    errors = [
        kind.fit(sampling_weights="wt", meanstructure=True).parameter_estimates()["se"]
        for kind in (KINDS["replicates"], KINDS["jackknife"])
    ]
    np.testing.assert_allclose(*errors, rtol=5e-3)


def test_the_jackknife_is_the_sandwich_in_a_large_sample():
    data = population(6000, 300)
    errors = [
        KINDS["plain"].fit(data, cluster="cl", **more).parameter_estimates()["se"]
        for more in ({}, {"se": "jackknife"})
    ]
    np.testing.assert_allclose(*errors, rtol=0.02)


def test_small_sample_reaches_what_follows_a_fit():
    kind = KINDS["small sample"]
    fit, usual = kind.fit(), kind.fit(small_sample=False)
    assert fit.effects()["df"].max() == pytest.approx(23)
    widths = [each.reliability().eval("omega_upper - omega_lower") for each in (fit, usual)]
    assert (widths[0] > 1.05 * widths[1]).all()
    text = psr.table(fit).markdown
    assert "t on Satterthwaite's degrees of freedom" in text and "its p is from sign flips" in text
    steps = kind.fit(call=psr.invariance, group="g")
    assert set(steps["method"]) == {"", "sign.flip"}
    assert f"| Metric | {steps['chisq_scaled']['metric']:.2f} |" in psr.table(steps).markdown


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("fpc", "24 clusters (cl), a finite population (size)"),
        ("replicates", "t on 23 degrees of freedom"),
        ("subpopulation", "A subpopulation (inside) is fitted"),
        ("joint panel", "joint likelihood of the waves"),
        ("weighted panel", "chance of staying"),
        ("efa", "Rotation: geomin, oblique"),
        ("imputed", "pooled by D4"),
        ("eigenvalues", "p (peba4)"),
        ("saturated", "its fit is not tested"),
    ],
)
def test_a_table_says_what_was_done(name, words):
    assert words in psr.table(KINDS[name].fit()).markdown


def test_exploratory_factors_that_swap_between_groups_are_named():
    data, kind = population(), KINDS["efa"] + KINDS["groups"]
    swapped = kind.fit(data.assign(x2=data["x2"] * 100, x6=data["x6"] / 50))
    assert any("'f' in group '1' is much like 'h' in group '0'" in text for text in swapped.warnings)
    assert not any("much like" in text for text in kind.fit().warnings)


def test_a_refusal_names_the_options_that_were_given():
    with pytest.raises(psr.OptionError, match=r"likelihood='full'.*conditional_x=True"):
        (KINDS["joint panel"] + KINDS["conditional"]).fit()
