"""What is kept of a model between fits must never show in a result."""

import numpy as np
import pandas as pd
from pandas.testing import assert_frame_equal, assert_series_equal

import pysemrobust as psr
from pysemrobust.core.memo import remembered

MODEL = "f =~ a + b + c + d\nf ~ x"


def sample(seed):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(120, 1)) + rng.normal(size=(120, 5))
    return pd.DataFrame(values, columns=list("abcdx"))


def test_a_result_is_kept_for_the_same_object_and_equal_arguments_alone():
    calls, first = [], [1]
    record = remembered(lambda held, flag: calls.append(flag))
    for held, flag in ((first, 1), (first, 1), ([1], 1), (first, True), (first, 2)):
        record(held, flag)
    assert calls == [1, 1, True, 2]


def test_tables_are_the_same_without_the_constructor_of_pandas_3(monkeypatch):
    fit = psr.sem(MODEL, sample(1))
    expected = fit.parameter_estimates()
    monkeypatch.delattr(pd.api, "internals", raising=False)
    assert_frame_equal(fit.parameter_estimates(), expected, check_exact=True)


def test_an_earlier_fit_and_changes_to_its_tables_leave_no_trace():
    fresh = psr.sem(MODEL + "\n# never parsed before", sample(2), estimator="MLM")
    for options in ({"std_lv": True}, {"meanstructure": True}, {}):
        earlier = psr.sem(MODEL, sample(1), estimator="MLM", **options)
        estimates, measures = earlier.parameter_estimates(), earlier.fit_measures()
        estimates.loc[0, ["lhs", "group"]] = "changed", 9
        estimates.columns.name = measures.index.name = "changed"
    later = psr.sem(MODEL, sample(2), estimator="MLM")
    assert_frame_equal(later.parameter_estimates(), fresh.parameter_estimates(), check_exact=True)
    assert_series_equal(later.fit_measures(), fresh.fit_measures(), check_exact=True)
    assert later.parameter_estimates().columns.name is later.fit_measures().index.name is None
