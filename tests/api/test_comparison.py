import pickle
from contextlib import nullcontext

import numpy as np
import pytest

from pysemrobust import DataError, EstimationError, ModelError, OptionError, SemWarning
from pysemrobust.api.comparison import compare
from pysemrobust.api.invariance import invariance
from pysemrobust.io.source import Source
from pysemrobust.postfit.comparison.difference import METHODS, _Pair
from tests.postfit.recorded import EXAMPLES, RECORDED, TWO, fit, pupils, refit

WIDER = TWO + "; g =~ x1; x2 ~~ x5"
THREE = EXAMPLES / "holzinger.lav"
pytestmark = pytest.mark.filterwarnings("error::pysemrobust.SemWarning")


def last(*fits, **options):
    return compare(*fits, **options).iloc[-1]


@pytest.mark.parametrize("name", RECORDED["differences"])
def test_differences_equal_lavaans(name):
    case = RECORDED["differences"][name]
    narrow, wide = refit(case["narrow"]), refit(case["wide"])
    for method, (stat, df, pvalue) in case["lavaan"].items():
        with pytest.warns(SemWarning, match="improper") if name == "added" else nullcontext():
            row = last(narrow, wide, method=method)
        assert (row["chisq_diff"], row["df_diff"]) == (pytest.approx(stat, rel=1e-4), df)
        assert row["pvalue"] == pytest.approx(pvalue, rel=2e-3)
        assert row["method"] in (METHODS if method == "default" else [method])


def test_several_fits_are_sorted_and_named():
    fits = fit(), fit(WIDER), fit(TWO + "; g =~ x1")
    table = compare(*fits, names=["plain", "both", "one"])
    assert table["df"].to_dict() == {"both": 6, "one": 7, "plain": 8}
    assert table["method"].tolist() == ["", "standard", "standard"]
    np.testing.assert_allclose(table["chisq_diff"].iloc[1:], np.diff(table["chisq"]))
    assert table["aic"]["plain"] == fits[0].fit_measures()["aic"]
    assert compare(*fits).index.tolist() == ["fit 2", "fit 3", "fit 1"]


@pytest.mark.parametrize(
    ("data", "options", "test"),
    [
        ("complete", {"estimator": "MLM", "cluster": "class"}, "satorra.bentler"),
        ("complete", {"estimator": "MLMV", "cluster": "class"}, "scaled.shifted"),
        ("ordinal", {"ordered": True, "cluster": "class"}, "scaled.shifted"),
        ("complete", {"estimator": "MLM", "group": "sex", "subject": "pair"}, "satorra.bentler"),
    ],
)
def test_against_the_saturated_model_the_difference_is_the_scaled_test(data, options, test):
    data = pupils(data).assign(pair=lambda frame: frame.groupby("sex").cumcount())
    narrow = fit("f =~ x1 + x2 + x3 + x4", data, **options)
    wide = fit("x4 ~~ x3 + x2 + x1; x3 ~~ x2 + x1; x2 ~~ x1", data, **options)
    methods = ["default", "satorra.bentler.2010"] if test == "satorra.bentler" else ["default"]
    # Satorra's (2000) weight is that of the wide model, which under ML is not quite the narrow one's.
    tolerance = 0.2 if options.get("estimator") == "MLMV" else 1e-2 if "ordered" in options else 1e-6
    for method in methods:
        got = last(narrow, wide, method=method)["chisq_diff"]
        assert got == pytest.approx(narrow.tests()["stat"][test], rel=tolerance)


@pytest.mark.parametrize(
    ("data", "options"), [("complete", {"estimator": "MLM"}), ("ordinal", {"ordered": True})]
)
def test_the_order_of_variables_and_rows_and_the_scaling_of_factors_do_not_matter(data, options):
    options = options | {"cluster": "class"}
    wide, narrow = fit(WIDER, data, **options), fit(TWO, data, **options)
    other = fit("b =~ x6 + x4 + x5; a =~ x3 + x2 + x1", pupils(data).iloc[::-1], std_lv=True, **options)
    for method in METHODS[1:]:
        want = last(wide, narrow, method=method)["chisq_diff"]
        assert last(wide, other, method=method)["chisq_diff"] == pytest.approx(want, rel=1e-5)


def test_extreme_units_keep_satorras_statistic():
    data = pupils()
    want = last(fit(WIDER, estimator="MLMV"), fit(estimator="MLMV"))["chisq_diff"]
    data[["x1", "x5"]] *= [1e5, 1e-4]
    got = last(fit(WIDER, data, estimator="MLMV"), fit(TWO, data, estimator="MLMV"))["chisq_diff"]
    assert got == pytest.approx(want, rel=0.05)


@pytest.mark.parametrize("options", [{"estimator": "MLM"}, {"estimator": "MLR"}])
def test_a_negative_2001_statistic_points_to_the_2010_one(options):
    data = pupils().iloc[140:180]
    fits = fit("h =~ x1 + x2 + x3 + x4 + x5 + x6", data, **options), fit(TWO, data, **options)
    with pytest.warns(SemWarning, match="negative.*satorra.bentler.2010"):
        assert np.isnan(last(*fits)["pvalue"])
    assert last(*fits, method="satorra.bentler.2010")["chisq_diff"] > 0


def test_nesting_is_judged_by_the_moments():
    assert last(fit("h =~ x1 + x2 + x3 + x4 + x5 + x6"), fit())["note"] == ""
    with pytest.warns(SemWarning, match="do not seem to be nested|fits worse"):
        row = last(fit(TWO + "; x1 ~~ x4"), fit(TWO + "; x2 ~~ x5; x3 ~~ x6"))
    assert row["df_diff"] == 1 and "do not seem to be nested" in row["note"]
    with pytest.warns(SemWarning) as caught:
        compare(fit(TWO + "; x1 ~~ x4", "ordinal", ordered=True), fit(WIDER, "ordinal", ordered=True))
    assert "do not seem to be nested" in str(caught[0].message)
    for other, words in (("g ~ f", "are equivalent"), ("f ~~ 0*g; x1 ~~ x4", "are not nested")):
        with pytest.warns(SemWarning, match=f"same degrees of freedom and {words}"):
            assert np.isnan(last(fit(), fit(f"{TWO}; {other}"))["pvalue"])
    with pytest.warns(SemWarning, match="not identified where the other holds"):
        compare(fit("f =~ x1 + x2 + x3 + x4"), fit("x1 ~~ x1; x2 ~~ x2; x3 ~~ x3; x4 ~~ x4"))


def test_a_plain_difference_that_is_no_chi_square_says_so():
    with pytest.warns(SemWarning, match="not a chi-square"):
        row = last(*(fit(each, "ordinal", ordered=True) for each in (TWO, WIDER)), method="standard")
    assert np.isnan(row["pvalue"])
    with pytest.warns(SemWarning, match="sampling design"):
        compare(fit(cluster="class"), fit(WIDER, cluster="class"), method="standard")


@pytest.mark.parametrize(
    ("first", "second", "error", "words"),
    [
        ({}, {"model": TWO + " + x7"}, DataError, "only one has x7"),
        ({}, {"data": "incomplete"}, DataError, "different data: 301 and"),
        ({}, {"data": pupils().assign(x1=pupils()["x9"])}, DataError, "sample moments differ"),
        ({}, {"group": "sex"}, DataError, "different groups"),
        ({"cluster": "class"}, {"cluster": "agemo"}, DataError, "different sampling designs"),
        ({"estimator": "MLR"}, {"sampling_weights": "ageyr"}, DataError, "sampling_weights"),
        ({}, {"estimator": "MLM"}, OptionError, "same estimator"),
        ({}, {"estimator": "GLS"}, OptionError, "same estimator"),
        ({}, {"meanstructure": True}, OptionError, "mean structure"),
        ({}, {"model": WIDER, "max_iterations": 1}, EstimationError, "fit 2"),
    ],
)
def test_fits_that_differ_in_more_than_the_model_are_refused(first, second, error, words):
    with pytest.raises(error, match=words):
        compare(fit(**first), fit(**second))


def test_bad_arguments():
    one = fit()
    for fits, options in (
        ([one], {}),
        ([one, 3], {}),
        ([one, one], {"method": "sb"}),
        ([one, one], {"names": "ab"}),
    ):
        with pytest.raises(OptionError):
            compare(*fits, **options)


def test_invariance_reads_once_and_equals_the_steps(monkeypatch):
    reads, read = [], Source.read
    monkeypatch.setattr(Source, "read", lambda self, columns: reads.append(self.path) or read(self, columns))
    table = invariance(THREE, EXAMPLES / "holzinger.dta", group="school", estimator="MLM")
    assert sum(path is not None for path in reads) == 1
    assert table["df"].to_dict() == {"configural": 48, "metric": 54, "scalar": 60, "strict": 69}
    want = RECORDED["differences"]["mlm"]["lavaan"]["default"][0]
    assert table["chisq_diff"]["scalar"] == pytest.approx(want, rel=1e-4)
    metric, scalar = (
        table.fits[step].fit_measures(["cfi.robust", "rmsea.robust"]) for step in table.index[1:3]
    )
    np.testing.assert_allclose(table.loc["scalar", ["cfi_diff", "rmsea_diff"]].astype(float), scalar - metric)
    assert pickle.loads(pickle.dumps(table)).fits["strict"].group_labels == ("Pasteur", "Grant-White")


def test_partial_invariance_across_waves():
    data = pupils().assign(pair=lambda frame: frame.groupby("sex").cumcount())
    options = {"group": "sex", "subject": "pair", "group_partial": ["x3 ~ 1", "g =~ x5"]}
    table = invariance(TWO, data, method="satorra.2000", **options)
    assert table["df_diff"].tolist()[1:] == [3, 3, 6]
    fits = [
        fit(data=data, group_equal=equal, **options) for equal in (["loadings"], ["loadings", "intercepts"])
    ]
    assert table["pvalue"]["scalar"] == pytest.approx(last(*fits, method="satorra.2000")["pvalue"])


@pytest.mark.parametrize(
    ("data", "gains"),
    [
        ("ordinal", {"thresholds": 6, "metric": 4, "scalar": 4, "strict": 6}),
        ("three", {"metric": 4, "scalar": 4, "strict": 6}),
        ("binary", {"scalar": 2, "strict": 6}),
    ],
)
def test_the_ordinal_sequence_is_nested(data, gains):
    with (
        pytest.warns(SemWarning, match="no metric step|scale of the binary")
        if data == "binary"
        else nullcontext()
    ):
        table = invariance(TWO, pupils(data), group="sex", ordered=True)
    assert table["df_diff"].iloc[1:].to_dict() == gains
    assert not any(table["note"]) and table["pvalue"].iloc[1:].notna().all()
    assert table["cfi"]["scalar"] == table.fits["scalar"].fit_measures()["cfi.scaled"]


def test_steps_that_cannot_be_fitted_are_named():
    with pytest.warns(SemWarning, match="strict step needs parameterization"):
        table = invariance(TWO, pupils("three"), group="sex", ordered=True, parameterization="delta")
    assert table.index[-1] == "scalar"
    with pytest.warns(SemWarning, match="did not converge"):
        assert invariance(TWO, pupils(), group="sex", max_iterations=1)["pvalue"].isna().all()
    for options in ({}, {"group": "sex", "group_equal": "loadings"}, {"group": "sex", "group_label": [1]}):
        with pytest.raises(OptionError, match="group"):
            invariance(TWO, pupils(), **options)
    with pytest.raises(ModelError, match="factors"):
        invariance("x1 ~ x2", pupils(), group="sex")


def test_invariance_shows_each_steps_own_measures():
    table = invariance(THREE, pupils(), group="school", estimator="MLM")
    for name, step in table.fits.items():
        want = step.fit_measures(["chisq.scaled", "tli.robust", "srmr"]).tolist()
        assert table.loc[name, ["chisq_scaled", "tli", "srmr"]].tolist() == want


def test_an_improper_step_is_marked_in_the_table():
    with pytest.warns(SemWarning) as caught:
        table = invariance("f =~ x1 + x7 + x8", pupils(), group="school")
    improper = [
        name for name, step in table.fits.items() if any("negative" in text for text in step.warnings)
    ]
    assert improper and all("improper" in table.loc[name, "note"] for name in improper)
    assert any(each.category.__name__ == "ImproperSolutionWarning" for each in caught)


def test_a_scaling_factor_far_from_the_models_own_is_warned_of(monkeypatch):
    narrow, wide = (fit(model, estimator="MLM") for model in (TWO, TWO + "; x2 ~~ x5"))
    assert not last(narrow, wide)["note"]
    # Factors of 1 on 8 df and of 1.13 on 7 leave 0.09 for the difference.
    monkeypatch.setattr(_Pair, "_trace", lambda _, tests: {8: 8.0, 7: 7.91}[tests.df])
    with pytest.warns(SemWarning, match="factor of the difference is 0.09"):
        compare(narrow, wide)


def test_invariance_keeps_identifiers_apart_as_a_single_fit_does(tmp_path):
    frame = pupils().assign(wave=np.where(np.arange(len(pupils())) % 2, "1.1", "1.10"))
    frame.to_csv(tmp_path / "waves.csv", index=False)
    with pytest.warns(SemWarning, match="kept apart"):
        assert invariance(TWO, tmp_path / "waves.csv", group="wave")["df"].iloc[0] == 16
