import pickle

import numpy as np
import pandas as pd
import pytest

import pysemrobust as psr
from pysemrobust.postfit.inspection.entries import ENTRIES
from tests.postfit.inspected import RECORD, fit_of, frame, numbers
from tests.samples import ITEMS, TWO, quiet


def agree(ours, theirs):
    if isinstance(ours, list):
        for own, other in zip(ours, theirs.values(), strict=True):
            agree(own, other)
    elif isinstance(ours, dict):
        assert list(ours) == list(theirs)
        for name in ours:
            agree(ours[name], theirs[name])
    else:
        np.testing.assert_allclose(np.atleast_1d(ours), numbers(theirs["values"]), atol=3e-4, rtol=1e-3)
        if isinstance(ours, pd.DataFrame):
            assert (list(ours.index), list(ours.columns)) == (theirs["rows"], theirs["columns"])


@pytest.mark.parametrize("name", [name for name, case in RECORD.items() if case["inspect"]])
def test_entries_equal_lavaans(name):
    for what, theirs in RECORD[name]["inspect"].items():
        ours = fit_of(name).inspect(what)
        agree(np.array(ours) if what in ("nobs", "norig") else ours, theirs)


@pytest.mark.parametrize("name", ["groups", "mixed"])
def test_every_entry_gives_or_refuses(name):
    refused = []
    for what in {entry.names[0] for entry in ENTRIES.values()}:
        try:
            fit_of(name).inspect(what)
        except psr.OptionError:
            refused.append(what)
    others = {"groups": {"beta", "tau", "mm.delta", "mm.gamma"}}.get(name)
    others = others or {"fs.reliability", "fs.determinacy", "loglik.casewise"}
    assert {what for what in refused if "cluster" not in what} == {"coef.boot", "icc", *others}


def test_the_matrices_give_the_fitted_moments():
    fit = fit_of("mimic")
    est = fit.inspect("est")
    reach = est["lambda"].to_numpy() @ np.linalg.inv(np.eye(len(est["beta"])) - est["beta"])
    np.testing.assert_allclose(
        reach @ est["psi"].to_numpy() @ reach.T + est["theta"], fit.inspect("cov.ov"), atol=1e-10
    )
    np.testing.assert_allclose(
        (est["nu"] + reach @ est["alpha"].to_numpy())["intercept"], fit.inspect("mean.ov")
    )


def test_free_numbers_index_the_covariance_matrix():
    fit = fit_of("groups")
    errors = np.append(0, np.sqrt(np.diag(fit.inspect("vcov"))))
    for free, se in zip(fit.inspect("free"), fit.inspect("se"), strict=True):
        for name in free:
            np.testing.assert_allclose(errors[free[name].to_numpy()], se[name])


def test_information_and_jacobian_agree():
    fit = fit_of("plain")
    delta, information = fit.inspect("delta").to_numpy(), fit.inspect("information")
    np.testing.assert_allclose(delta.T @ fit.inspect("wls.v").to_numpy() @ delta, information, atol=1e-12)
    np.testing.assert_allclose(np.linalg.inv(information) / 301, fit.inspect("vcov"), atol=1e-12)


@pytest.mark.parametrize("name", ["mimic", "fiml", "design"])
def test_casewise_likelihoods_sum_to_the_whole(name):
    assert fit_of(name).inspect("loglik.casewise").sum() == pytest.approx(fit_of(name).fit_measures()["logl"])


def test_rows_keep_the_order_of_the_data():
    rows = frame("incomplete").sample(frac=1, random_state=1)
    fit, used = quiet(TWO, rows, cluster="room"), rows.dropna(subset=ITEMS[:6])
    pd.testing.assert_frame_equal(fit.inspect("data"), used[ITEMS[:6]])
    assert rows.index[fit.inspect("case.idx") - 1].equals(used.index)
    assert list(fit.inspect("cluster.size")) == list(used.groupby("room", sort=False).size())
    assert fit_of("fiml").inspect("patterns").index.to_numpy().sum() == 301


def test_draws_give_the_errors_after_pickling():
    fit = pickle.loads(pickle.dumps(quiet(TWO, frame("complete"), se="bootstrap", bootstrap=30, seed=1)))
    draws = fit.inspect("coef.boot")
    assert len(draws) > 25
    np.testing.assert_allclose(draws.var(ddof=0), np.diag(fit.inspect("vcov")))


def test_results_are_copies():
    fit = fit_of("plain")
    before = fit.inspect("SampStat")["cov"].to_numpy().copy()
    changed = fit.inspect("sampstat")["cov"]
    changed.iloc[0, 0] = 99.0
    np.testing.assert_array_equal(fit.inspect("sampstat")["cov"], before)


@pytest.mark.parametrize(
    ("what", "text"), [("UGamma", "lacks lavaan's"), ("cor.lb", "'cor.lv'"), (3, "one name")]
)
def test_refusals(what, text):
    with pytest.raises(psr.OptionError, match=text):
        fit_of("plain").inspect(what)
