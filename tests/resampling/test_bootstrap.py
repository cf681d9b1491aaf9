"""The bootstrap as users see it."""

import pickle
import tracemalloc

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

import pysemrobust as psr
from pysemrobust.api.fit import fitted_of
from pysemrobust.resampling import refits
from tests.samples import ITEMS

from .drawing import TWO, fitted, fitter_of, pupils

MEDIATION = "x4 ~ b*x1 + x9 + ageyr; x1 ~ a*x9; ab := a*b; same := a; two := 1 + 1"


def booted(model=TWO, data=None, **options):
    options = {"se": "bootstrap", "bootstrap": 200, "seed": 1, **options}
    return fitted(model, pupils() if data is None else data, **options)


def draws_of(fit):
    return fitted_of(fit).draws


def test_a_seed_repeats_the_draws_and_one_is_recorded_if_none_is_given():
    first, other = booted(seed=None, bootstrap=20), booted(seed=None, bootstrap=20)
    again = booted(seed=draws_of(first).seed, bootstrap=20)
    assert_array_equal(draws_of(first).theta, draws_of(again).theta)
    assert not np.array_equal(draws_of(first).theta, draws_of(other).theta)


def test_more_draws_add_to_the_first():
    assert_allclose(draws_of(booted()).theta[:30], draws_of(booted(bootstrap=30)).theta, atol=1e-7)


def both_routes(**options):
    fits = [
        booted(bootstrap=300, test="bollen.stine", cluster="room", **options),
        booted(data=pupils("coarse"), ordered=ITEMS[:6], bootstrap=12, **options),
    ]
    return [draws_of(fits[0]).statistics.tobytes(), *(draws_of(fit).cells.tobytes() for fit in fits)]


def test_workers_give_the_same_bits():
    assert both_routes(n_jobs=2) == both_routes(n_jobs=1)


def test_a_dask_cluster_gives_the_same_bits():
    distributed = pytest.importorskip("distributed")
    settings = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with (
        distributed.LocalCluster(processes=True, **settings) as cluster,
        distributed.Client(cluster) as client,
    ):
        with joblib.parallel_config(backend="dask"):
            found = both_routes()
        assert any(client.run(lambda: "pysemrobust.resampling.refits" in __import__("sys").modules).values())
    assert found == both_routes()


def test_a_task_carries_little_more_than_the_rows():
    data = pd.concat([pupils("holes")] * 20)
    assert len(pickle.dumps(fitter_of(fitted(TWO, data, missing="fiml")))) < 1.7 * 8 * 6 * len(data)


def test_memory_does_not_grow_with_the_draws(monkeypatch):
    monkeypatch.setattr(refits, "_TASK_CELLS", 200_000)
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(50_000, 2)), columns=["x", "y"])
    tracemalloc.start()
    try:
        booted("y ~ x", data, bootstrap=200)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < len(data) * 200


def test_progress_counts_the_draws(capsys):
    booted(progress=True)
    assert "200/200" in capsys.readouterr().err


def test_a_pickle_keeps_the_draws():
    fit = booted(seed=None, test="bollen.stine")
    again = pickle.loads(pickle.dumps(fit))
    assert_frame_equal(again.standardized_solution(), fit.standardized_solution())
    assert_frame_equal(again.tests(), fit.tests())


def test_defined_and_fixed_rows():
    fit = booted(MEDIATION)
    table, theta = (
        fit.parameter_estimates(),
        dict(zip(fitted_of(fit).names, draws_of(fit).theta.T, strict=True)),
    )
    rows, columns = table.set_index("label"), ["est", "se", "ci_lower", "ci_upper"]
    product = np.sort(theta["x1~x9"] * theta["x4~x1"])
    assert rows.loc["ab", "se"] == pytest.approx(product.std())
    assert product[4] < rows.loc["ab", "ci_lower"] < product[5]
    assert rows.loc["same", columns].tolist() == pytest.approx(rows.loc["a", columns].tolist())
    assert rows.loc["two", columns].tolist() == [2, 0, 2, 2]
    assert rows.loc["a", "se"] ** 2 == pytest.approx(fit.vcov().loc["a", "a"])
    assert (table.loc[table["lhs"].isin(["x9", "ageyr"]), "se"] == 0).all()


@pytest.mark.parametrize("rule", ["a - b == 0", "a * b == 0.5"])
def test_what_the_constraints_fix_has_no_standard_error(rule):
    model = f"{TWO}; x1 ~~ c*x4; c == 0; {rule}; fixed := {rule.split('==')[0]}; free := a + b"
    fit = booted(model, bootstrap=40)
    table = fit.parameter_estimates().set_index("label")
    assert table.loc[["c", "fixed"], "se"].tolist() == [0, 0]
    assert table.loc["free", "se"] > 0
    assert fit.standardized_solution().set_index("label").loc["c", "se"] == 0


def test_a_standardised_slope_is_each_draws_correlation():
    data = pupils()
    fit = booted("x1 ~ x9", data)
    counts = fitter_of(fit).scheme.counts(range(200))
    covs = np.array([np.cov(data["x1"], data["x9"], fweights=own) for own in counts])
    correlations = covs[:, 0, 1] / np.sqrt(covs[:, 0, 0] * covs[:, 1, 1])
    assert fit.standardized_solution()["se"][0] == pytest.approx(correlations.std(), rel=1e-6)
    assert fit.standardized_solution("std.nox")["se"][0] == pytest.approx(
        (covs[:, 0, 1] / covs[:, 1, 1] / np.sqrt(covs[:, 0, 0] * 300 / 301)).std(), rel=1e-6
    )


def test_rows_without_a_standard_error_are_the_same_as_by_the_delta_method():
    model, options = (
        f"{TWO}; textual ~ x9 + ageyr; a == 0.6",
        {"ordered": ITEMS[:6], "data": pupils("coarse")},
    )
    fits = booted(model, bootstrap=6, **options), fitted(model, **options)
    for kind in (None, "std.all", "std.lv"):
        found, expected = (
            fit.standardized_solution(kind, level=0.5) if kind else fit.parameter_estimates(level=0.5)
            for fit in fits
        )
        assert_array_equal(found["se"] > 0, expected["se"] > 1e-9)


@pytest.mark.parametrize("how", ["perc", "bca.simple", "norm", "basic"])
def test_the_units_of_the_data_do_not_matter(how):
    options = {"test": "bollen.stine", "bootstrap": 100, "meanstructure": True}
    plain, scaled = booted(**options), booted(data=pupils().eval("x1 = x1 * 1e6\nx5 = x5 * 1e-5"), **options)
    tables = [fit.standardized_solution(level=0.8, boot_ci_type=how) for fit in (plain, scaled)]
    assert_frame_equal(*tables, rtol=1e-4)
    assert_allclose(draws_of(plain).statistics, draws_of(scaled).statistics, rtol=1e-7)


def test_the_test_leaves_the_standard_errors_alone():
    both, only = booted(test="bollen.stine"), booted(test="bollen.stine", se="standard")
    assert_frame_equal(both.parameter_estimates(), booted().parameter_estimates())
    assert_frame_equal(only.parameter_estimates(), fitted(TWO, pupils()).parameter_estimates())
    test = both.tests().loc["bollen.stine"]
    assert test["stat"] == both.fit_measures()["chisq"]
    assert test["pvalue"] == (draws_of(only).statistics >= test["stat"]).mean()


def test_a_saturated_model_has_no_test():
    test = booted("x1 ~ x2", test="bollen.stine", se="standard").tests().loc["bollen.stine"]
    assert np.isnan(test["pvalue"])
    assert "no degrees of freedom" in test["note"]


def test_a_draw_that_empties_a_category_fails():
    data = pupils("coarse")
    data.loc[7, "x2"] = 3
    fit = booted(data=data, ordered=ITEMS[:6], bootstrap=20)
    absent = int((fitter_of(fit).scheme.counts(range(20))[:, 7] == 0).sum())
    assert draws_of(fit).failed == absent > 0
    assert f"{absent} of 20 bootstrap draws failed" in " ".join(fit.warnings)
    assert "A category of 'x2' is empty" in " ".join(fit.warnings)


def test_a_draw_in_which_a_covariate_is_constant_fails():
    data = pupils().assign(rare=lambda d: 0.3 + 0.1 * (d.index == 7))
    fit = booted("x1 ~ x2 + rare", data)
    assert draws_of(fit).failed == (fitter_of(fit).scheme.counts(range(200))[:, 7] == 0).sum()
    assert "'rare' has no variance" in " ".join(fit.warnings)


def test_when_most_draws_fail_there_is_a_reason_and_no_number():
    data = pupils().assign(**{f"rare{j}": lambda d, j=j: 1.0 * (d.index == j) for j in range(3)})
    with pytest.warns(psr.SemWarning, match="draws failed, so there are no standard errors"):
        fit = psr.sem(
            "x1 ~ a*x2 + rare0 + rare1 + rare2; b := 2*a", data, se="bootstrap", bootstrap=50, seed=1
        )
    for table in (fit.parameter_estimates(), fit.standardized_solution()):
        assert table.loc[table["label"] != "", ["se", "pvalue", "ci_lower", "ci_upper"]].isna().all().all()
    assert fit.vcov().isna().all().all()


def test_a_test_whose_draws_fail_has_a_reason_and_no_p_value():
    fit = booted(estimator="WLS", cluster="pair", test="bollen.stine", se="none", bootstrap=10)
    test = fit.tests().loc["bollen.stine"]
    assert np.isnan(test["pvalue"])
    assert "rank" in test["note"]


def test_inadmissible_draws_are_counted_and_kept():
    fit = booted(data=pupils()[200:260], bootstrap=60)
    draws, names = draws_of(fit), fitted_of(fit).names
    variances = [j for j, name in enumerate(names) if len(set(name.split("~~"))) == 1 and "~~" in name]
    assert draws.inadmissible >= (draws.theta[:, variances] < 0).any(axis=1).sum() > 0
    assert len(draws.theta) == 60 - draws.failed
    assert f"{draws.inadmissible} of 60 bootstrap draws have a negative variance" in " ".join(fit.warnings)


def test_a_definition_that_some_draws_lack_is_named():
    fit = booted("x1 ~ a*x2; root := sqrt(a - 0.25); narrow := sqrt(1e-6 - (a - 0.29480)^2)")
    with pytest.warns(psr.SemWarning) as caught:
        table = fit.parameter_estimates().set_index("label")
    texts = [str(each.message) for each in caught]
    assert any("root" in text and "some of the draws" in text for text in texts)
    assert any("narrow" in text and "most of the draws" in text for text in texts)
    assert table.loc["root", "se"] > 0
    assert np.isnan(table.loc["narrow", "se"])
    assert {each.filename for each in caught} == {__file__}


def test_limits_beyond_the_draws_are_warned_of():
    with pytest.warns(psr.SemWarning, match="beyond all the draws"):
        booted(bootstrap=20).parameter_estimates()
