"""The catalogue and the random models, against real lavaan.

PYSEMROBUST_RANDOM_MODELS sets the number of random models.
"""

import os

import pytest

import pysemrobust as psr
from tests.samples import ITEMS, TWO, data, quiet
from validation.live.catalogue import PARTLY, SCALAR, WHOLE, frame
from validation.live.random_models import random_fit

pytestmark = [pytest.mark.r, pytest.mark.filterwarnings("ignore::pysemrobust.SemWarning")]


def fitted(call, model, rows, options):
    return quiet(model, frame(rows), call, **options)


def sections(check, status):
    return set(check.table.loc[check.table["status"] == status, "section"])


@pytest.mark.parametrize("name", WHOLE)
def test_lavaan_gives_the_same(name):
    fit = fitted(*WHOLE[name])
    check = psr.crosscheck(fit)
    assert check.ok, str(check)
    assert sections(check, "agrees") >= {"estimate", "standard error", "test", "fit measure"}
    status = check.table.set_index(["section", "quantity"])["status"]
    assert all(status["test", f"{test} stat"] == "agrees" for test in fit.tests().index)
    assert (status["estimate"] == "agrees").all()
    if name.startswith("groups"):
        assert "modification index" in sections(check, "agrees")


@pytest.mark.parametrize("name", PARTLY)
def test_what_lavaan_lacks_is_listed_and_the_rest_is_checked(name):
    arguments, word, compared = PARTLY[name]
    check = psr.crosscheck(fitted(*arguments))
    assert check.ok, str(check)
    assert sections(check, "agrees") >= compared
    assert ("standard error" in sections(check, "agrees")) == ("standard error" in compared)
    left = check.table[check.table["note"].str.contains(word)]
    assert len(left) and (left["status"] == "not compared").all() and left["lavaan"].isna().all()
    assert "not compared" in check.verdict


@pytest.mark.parametrize("estimator", ["ULSM", "WLSMV"])
@pytest.mark.parametrize("design", [{"sampling_weights": "weight"}, {"cluster": "room"}])
def test_least_squares_under_a_design(estimator, design):
    check = psr.crosscheck(quiet(TWO, frame("complete"), estimator=estimator, **design))
    assert check.ok, str(check)
    if check.lavaan_version.startswith("0.7"):
        assert "standard error" in sections(check, "agrees")


def test_lavaan_is_started_at_the_estimates_only_after_its_own_search_fails():
    panel = {"group": "year", "subject": "firm", "group_equal": "loadings"}
    hard = psr.crosscheck(quiet("g =~ d_emp + d_capital + d_wage", data("firms.dta"), **panel))
    easy = psr.crosscheck(quiet(TWO, data()))
    assert hard.ok and "started at this fit's estimates" in " ".join(hard.notes), str(hard)
    assert easy.ok and not easy.notes


@pytest.mark.parametrize("groups", [1, 2])
@pytest.mark.parametrize("estimator", ["ML", "DWLS"])
def test_sample_moments(groups, estimator):
    parts = [part[ITEMS[::-1]] for _, part in frame("complete").groupby("school")][:groups]
    moments = {
        "sample_cov": [part.cov() for part in parts],
        "sample_mean": [part.mean() for part in parts],
        "sample_nobs": [len(part) for part in parts],
    }
    check = psr.crosscheck(quiet(TWO, estimator=estimator, **moments))
    assert check.ok and "standard error" in sections(check, "agrees"), str(check)


@pytest.mark.parametrize(
    ("rows", "options", "method"),
    [
        ("complete", {}, "default"),
        ("complete", {"estimator": "MLR"}, "default"),
        ("complete", {"estimator": "MLM"}, "satorra.bentler.2010"),
        ("complete", {"estimator": "MLMV"}, "satorra.2000"),
        ("ordinal", {"ordered": True}, "default"),
    ],
)
def test_difference_tests(rows, options, method):
    wide = quiet(TWO, frame(rows), group="school", **options)
    narrow = quiet(TWO, frame(rows), **SCALAR | {"group_equal": ["loadings"]}, **options)
    check = psr.crosscheck(narrow, wide, method=method)
    assert check.ok, str(check)
    assert check.table.loc[check.table["section"] == "difference test", "status"].tolist() == ["agrees"] * 3


@pytest.mark.parametrize("seed", range(int(os.environ.get("PYSEMROBUST_RANDOM_MODELS", "8"))))
def test_random_models(seed):
    model, rows, options = random_fit(seed)
    check = psr.crosscheck(quiet(model, rows, **options))
    assert check.ok, f"{model}\n{options}\n{check}"
