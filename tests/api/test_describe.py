import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pysemrobust as psr
from tests.samples import EXAMPLES, ITEMS, TWO, data, quiet


def test_statistics_equal_pandas_and_scipys():
    rows = data("missing")
    found = psr.describe(rows, ITEMS, group="school")
    for label, own in rows.groupby("school")[ITEMS]:
        table = found.statistics.loc[label]
        want = own.agg(["count", "mean", "std", "min", "max"]).T
        np.testing.assert_allclose(table[["n", "mean", "sd", "min", "max"]], want)
        np.testing.assert_allclose(table["skewness"], stats.skew(own, nan_policy="omit"))
        np.testing.assert_allclose(table["kurtosis"], stats.kurtosis(own, nan_policy="omit"))
        np.testing.assert_allclose(found.correlations.loc[label], own.corr())
        assert sorted(found.patterns.loc[label].index) == sorted(own.isna().value_counts())
    listwise = psr.describe(rows, ITEMS, missing="listwise")
    np.testing.assert_allclose(listwise.correlations, rows[ITEMS].dropna().corr())


@pytest.mark.parametrize("count", [40, 301])
def test_mardias_measures_follow_their_definition(count):
    rows = data()[ITEMS].head(count)
    centred = (rows - rows.mean()).to_numpy()
    products = centred @ np.linalg.solve(rows.cov(ddof=0), centred.T)
    skewness, kurtosis = (products**3).mean(), (np.diag(products) ** 2).mean()
    found = psr.describe(rows * 1e4 + 1e6).mardia
    np.testing.assert_allclose(found["est"], [skewness, kurtosis])
    tails = (
        stats.chi2.sf(count * skewness / 6, 165),
        2 * stats.norm.sf(abs(kurtosis - 99) / (792 / count) ** 0.5),
    )
    np.testing.assert_allclose(found["pvalue"], tails)


def test_weights_act_as_repeated_rows():
    rows = data("missing").assign(w=np.arange(301) % 3)
    weighted = psr.describe(rows, ITEMS[:4], sampling_weights="w")
    repeated = psr.describe(rows.loc[rows.index.repeat(rows["w"])], ITEMS[:4])
    shape = ["mean", "min", "max", "skewness", "kurtosis"]
    np.testing.assert_allclose(weighted.statistics[shape], repeated.statistics[shape])
    np.testing.assert_allclose(weighted.correlations, repeated.correlations)
    np.testing.assert_allclose(weighted.mardia["est"], repeated.mardia["est"])
    assert weighted.mardia["pvalue"].isna().all()


def test_ordinal_correlations_are_those_of_a_fit():
    found = psr.describe(data("ordinal"), ITEMS[:6], ordered=True).correlations
    np.testing.assert_allclose(found, quiet(TWO, data("ordinal"), ordered=True).inspect("sampstat")["cov"])


def test_a_file_is_shown_with_its_labels():
    assert "x1: Visual perception" in str(
        pickle.loads(pickle.dumps(psr.describe(EXAMPLES / "holzinger.sav")))
    )


def test_text_and_constants_do_no_harm():
    found = psr.describe(pd.DataFrame({"<b>": [1.0, 2, 4], "same": 0.1, "name": list("abc")}))
    assert found.statistics.loc["same", "sd"] == 0 and np.isnan(found.correlations.loc["same", "<b>"])
    assert "no numbers: name" in str(found) and "<b>" not in found._repr_html_()


@pytest.mark.parametrize(
    ("options", "text"),
    [
        ({"variables": ["x1", "x11"]}, "no column 'x11'"),
        ({"variables": "school"}, "holds text"),
        ({"variables": "x1", "ordered": "x2"}, "not among"),
        ({"missing": "fiml"}, "pairwise, listwise"),
        ({"group": ["school"]}, "one column"),
        ({"cluster": "school"}, "Unknown option"),
    ],
)
def test_refusals(options, text):
    with pytest.raises(psr.SemError, match=text):
        psr.describe(data(), **options)
