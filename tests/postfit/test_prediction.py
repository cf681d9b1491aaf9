import pickle

import numpy as np
import pandas as pd
import pytest

from pysemrobust import DataError, ModelError, OptionError
from tests.postfit.recorded import EXAMPLES, RECORDED, TWO, fit, pupils, refit

SIX = [f"x{j}" for j in range(1, 7)]


@pytest.mark.parametrize("name", RECORDED["scores"])
def test_scores_equal_lavaans(name):
    case = RECORDED["scores"][name]
    fitted = refit(case)
    for method, columns in case["lavaan"].items():
        want = pd.DataFrame(columns)
        got = fitted.predict(method=method)
        if (name, method) == ("second_order", "Bartlett"):  # lavaan 0.6 gives zeros; test_scales has 0.7's
            got, want = got.drop(columns="s"), want.drop(columns="s")
        pd.testing.assert_frame_equal(got.head(len(want)), want, atol=5e-5)


def test_each_row_is_scored_from_what_it_has():
    data = pupils("incomplete").set_axis([f"p{j // 2}" for j in range(301)])
    data.iloc[0, data.columns.get_indexer(SIX[:3])] = np.nan
    data.iloc[1, data.columns.get_indexer([*SIX, "x7", "sex"])] = np.nan
    fitted = fit(TWO + "; g ~ x7; x7 ~ sex; x1 ~~ g", data, meanstructure=True)
    scores, implied = fitted.predict(), fitted.implied(latent=True)
    assert fitted.nobs < 200 and scores.index.equals(data.index) and scores.iloc[1].isna().all()
    for position in [0, *range(2, 24)]:
        row = data.iloc[position][[*SIX, "x7", "sex"]].dropna().astype(float)
        pull = np.linalg.solve(implied.loc[row.index, row.index], row - implied["~1"][row.index])
        want = implied["~1"][["f", "g"]] + implied.loc[["f", "g"], row.index] @ pull
        np.testing.assert_allclose(scores.iloc[position], want, atol=1e-9)


def test_bartlett_scores_recover_factors_measured_without_error():
    fitted = fit(TWO + "; g =~ x1", meanstructure=True)
    implied, factors = fitted.implied(latent=True), ["f", "g"]
    loadings = np.linalg.solve(implied.loc[factors, factors], implied.loc[factors, SIX])
    true = np.random.default_rng(1).normal(size=(4, 2))
    rows = pd.DataFrame(true @ loadings + implied["~1"][SIX].to_numpy(), columns=SIX)
    rows.loc[1, ["x2", "x4"]] = rows.loc[2, SIX[:3]] = rows.loc[3, SIX[1:]] = np.nan
    true[2, 0] = true[3] = np.nan
    np.testing.assert_allclose(fitted.predict(rows, method="bartlett"), true, atol=1e-9)


@pytest.mark.parametrize("options", [{}, {"std_ov": True}, {"group": "school", "std_ov": True}])
def test_new_rows_get_the_scores_of_the_fitted_ones(options, tmp_path):
    data = pupils()
    data["age"] = pd.cut(data["ageyr"], [0, 12, 13, 20], labels=["young", "middle", "old"])
    fitted = fit(TWO + "; g ~ age + x7 + x7:age", data, **options)
    new = data[data["age"] == "old"].iloc[::-5]
    want = fitted.predict().loc[new.index]
    pd.testing.assert_frame_equal(fitted.predict(new), want)
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(fitted)).predict().loc[new.index], want)
    new.to_csv(tmp_path / "new.csv", index=False)
    np.testing.assert_allclose(fitted.predict(tmp_path / "new.csv"), want)
    assert fitted.predict(new.iloc[:0]).shape == (0, 2)
    with pytest.raises(DataError, match="'age' is 'ancient'"):
        fitted.predict(new.assign(age="ancient"))


def test_groups_are_matched_by_value_or_label():
    fitted = fit(data=EXAMPLES / "holzinger.dta", group="school", group_equal=["loadings", "intercepts"])
    want = fitted.predict()
    for new in (EXAMPLES / "holzinger.sav", pupils()):
        np.testing.assert_allclose(fitted.predict(new), want, atol=1e-5)
    with pytest.raises(DataError, match="Did you mean 'Pasteur'"):
        fitted.predict(pupils().assign(school="Pastuer"))
    with pytest.raises(DataError, match="need a column 'school'"):
        fitted.predict(pupils()[SIX])
    some = fit(group="third", group_label=["c", "a"])
    for new in (None, pupils()):
        assert some.predict(new)["f"].isna().tolist() == (pupils()["third"] == "b").tolist()


def test_chunked_files_missing_codes_and_sample_moments():
    want, data = fit(std_ov=True, group="sex").predict(), pupils()[SIX]
    chunked = fit(data=EXAMPLES / "holzinger.csv", chunk_rows=70, std_ov=True, group="sex")
    np.testing.assert_allclose(chunked.predict(), want, atol=1e-7)
    coded = fit(na_values={"x1": -9, "grade": -9})
    pd.testing.assert_frame_equal(coded.predict(data.assign(x1=-9)), coded.predict(data.assign(x1=np.nan)))
    moments = {"sample_cov": data.cov(), "sample_nobs": 301}
    np.testing.assert_allclose(
        fit(data=None, sample_mean=data.mean(), **moments).predict(data), fit().predict(), atol=1e-6
    )
    for new, mend in ((None, "newdata"), (data, "sample_mean")):
        with pytest.raises(OptionError, match=mend):
            fit(data=None, **moments).predict(new)


def test_refusals():
    with pytest.raises(ModelError, match="no factors"):
        fit("x1 ~ x2").predict()
    with pytest.raises(OptionError, match="bartlett"):
        fit().predict(method="Bartlet")
    with pytest.raises(DataError, match="no column 'x3'"):
        fit().predict(pupils().drop(columns="x3"))
