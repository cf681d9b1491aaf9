"""Data as users have it, and a message that names the cause and the mend where it cannot be used."""

import numpy as np
import pandas as pd
import pytest

import pysemrobust as psr
from tests.samples import EXAMPLES, ITEMS, THREE, TWO, data, quiet


def chisq(fit):
    return fit.tests()["stat"].iloc[-1]


def changed(**columns):
    return data().assign(**columns)


BAD_DATA = [
    (data().rename(columns={"x1": "X1"}), {}, "no column 'x1'.*Did you mean 'X1'"),
    (pd.concat([data(), data()[["x2"]]], axis=1), {}, "2 columns .* named 'x2'"),
    (
        changed(x2=lambda d: d["x2"].astype(object).mask(d.index == 4, "n/a")),
        {},
        "'x2'.*'n/a' in row 5.*na_values",
    ),
    (changed(x2=lambda d: d["x2"].mask(d.index == 7, np.inf)), {}, "'x2' is infinite in row 8"),
    (changed(x3=0.1), {}, "'x3' has no variance"),
    (changed(x3=lambda d: d["x3"] * 1e80), {}, "'x3' has a variance .* Rescale"),
    (changed(x3=lambda d: d["x1"] - d["x5"]), {}, "x1, x3, x5 are collinear"),
    (changed(x3=lambda d: pd.Categorical(d["agemo"])), {}, "'x3' has 12 unordered categories"),
    (changed(x3=pd.Timestamp("2020-01-01")), {}, "'x3' holds datetime"),
    (changed(x3=np.nan), {}, "'x3' has no values"),
    (
        changed(x1=lambda d: d["x1"].where(d["sex"] == 1), x2=lambda d: d["x2"].where(d["sex"] == 2)),
        {},
        "No row is",
    ),
    (data().head(0), {}, "no rows"),
    (data().head(160), {"group": "school"}, "only 4 usable rows in group 'Grant-White'"),
    (data(), {"group": "id"}, "Did you mean cluster="),
    (data(), {"group": "school", "group_label": ["pasteur"]}, "Did you mean 'Pasteur'"),
    (data(), {"cluster": "grade"}, "'grade' is missing in row 301"),
    (data(), {"sampling_weights": "grade"}, "'grade' is missing in row 301"),
    (changed(w=-1.0), {"sampling_weights": "w"}, "'w' is negative in row 1"),
    (data(), {"cluster": "school", "strata": "school"}, "Stratum 'Pasteur', .* one cluster.*lonely_psu"),
    (data(), {"group": "school", "subject": "agemo"}, "Subject .* of 'agemo' appears .* in wave"),
    (
        data("ordinal").query("x2 != 1 or sex == 1"),
        {"ordered": True, "group": "sex"},
        "'1' of 'x2' is empty in group '2'",
    ),
]


@pytest.mark.parametrize(("frame", "options", "message"), BAD_DATA, ids=[case[2] for case in BAD_DATA])
def test_bad_data_is_named(frame, options, message):
    with pytest.raises(psr.SemError, match=message):
        psr.cfa(TWO, frame, **options)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ("f =~ x1 + x2", "-1 degrees of freedom"),
        ("efa('a')*f + efa('a')*g =~ x1 + x2 + x3", "too many factors"),
        ("f =~ x1 + prior('dnorm(0,1)')*x2 + x3", r"prior\(\)"),
        ("f =~ x1 + rv('s')*x2 + x3", r"rv\(\)"),
        ("f =~ x1 + (x2", "line 1"),
    ],
)
def test_a_model_that_cannot_be_fitted_is_refused(model, message):
    with pytest.raises(psr.ModelError, match=message):
        psr.sem(model, data())


@pytest.mark.parametrize("dtype", ["Float64", "float64[pyarrow]", "object", "string"])
def test_any_dtype_gives_the_same_fit(dtype):
    frame = data("missing")
    assert chisq(quiet(TWO, frame.astype(dict.fromkeys(ITEMS, dtype)))) == pytest.approx(
        chisq(quiet(TWO, frame))
    )


def test_dropped_rows_and_suspect_codes_are_reported():
    frame = changed(x1=lambda d: d["x1"].mask(d.index < 3, -99), x2=lambda d: d["x2"].mask(d.index > 295))
    first, second = quiet(TWO, frame).warnings[:2]
    assert "-99" in first and "na_values" in first
    assert second.startswith("5 of 301 rows")
    assert quiet(TWO, frame, na_values=-99).nobs == 293


@pytest.mark.parametrize("file", ["holzinger.dta", "holzinger.sav"])
def test_value_labels_name_the_groups(file):
    fit = psr.cfa(EXAMPLES / "holzinger.lav", EXAMPLES / file, group="school")
    assert fit.group_labels == ("Pasteur", "Grant-White")
    assert chisq(fit) == pytest.approx(chisq(psr.cfa(THREE, data(), group="school")))


def test_a_label_matches_a_group_stored_as_a_float():
    fit = quiet(TWO, data(), group="grade", group_label=["8", 7])
    assert fit.group_labels == ("8", "7") and fit.nobs == 300
    assert "1 of 301 rows have no value of 'grade'" in fit.warnings[0]


def test_blocks_follow_their_labels_whatever_the_row_order():
    model = "group: 1\nf =~ x1 + x2 + x3\ngroup: 2\nf =~ x4 + x5 + x6 + x1"
    forward, backward = (
        quiet(model, frame, group="sex") for frame in (data(), data().sort_values("sex")[::-1])
    )
    assert chisq(forward) == pytest.approx(chisq(backward))
    assert not forward.warnings and "by their labels" in backward.warnings[0]


def test_ordered_categoricals_are_ordinal():
    frame = data("ordinal")
    named = {
        item: pd.Categorical.from_codes(frame[item], list("zyxw")[: frame[item].max() + 1], True)
        for item in ITEMS
    }
    assert chisq(quiet(TWO, frame.assign(**named))) == pytest.approx(chisq(quiet(TWO, frame, ordered=True)))


def test_sample_moments_give_the_fit_of_the_rows():
    parts = {name: part[ITEMS[::-1]] for name, part in data().groupby("school", sort=False)}
    options = {"group_equal": ["loadings", "intercepts"]}
    moments = psr.cfa(
        TWO,
        sample_cov={name: part.cov() for name, part in parts.items()},
        sample_mean=[part.mean().to_numpy() for part in parts.values()],
        sample_nobs=[len(part) for part in parts.values()],
        **options,
    )
    rows = psr.cfa(TWO, data(), group="school", **options)
    assert moments.group_labels == rows.group_labels
    pd.testing.assert_frame_equal(moments.parameter_estimates(), rows.parameter_estimates(), atol=1e-7)


def test_a_pair_never_observed_together_is_named_and_gives_no_df():
    frame = changed(x1=lambda d: d["x1"].where(d["sex"] == 1), x6=lambda d: d["x6"].where(d["sex"] == 2))
    with pytest.warns(psr.SemWarning, match="Never observed together: x1 and x6"):
        fit = psr.cfa(TWO, frame, missing="fiml", estimator="MLR")
    assert fit.tests()["df"].tolist() == [7, 7]
    assert fit.tests()["stat"].notna().all()


def test_a_wave_without_values_is_left_out_by_name():
    options = {"group": "year", "subject": "firm", "group_equal": ["loadings", "intercepts"]}
    whole = quiet(EXAMPLES / "firms.lav", EXAMPLES / "firms.dta", **options)
    assert whole.warnings[0].startswith("Wave 1976 has no values")
    assert chisq(whole) == pytest.approx(
        chisq(quiet(EXAMPLES / "firms.lav", data("firms.dta").dropna(), **options))
    )


def test_named_sample_moments_are_matched_by_name():
    frame = data().head(200)
    model = "group: Grant-White\nf =~ x1 + x2 + x3 + x4\ngroup: Pasteur\nf =~ x3 + x4 + x5 + x6"
    covs = {name: part[ITEMS].cov() for name, part in frame.groupby("school", sort=False)}
    given = {"sample_cov": covs, "sample_nobs": frame.groupby("school").size()}
    assert chisq(psr.cfa(model, **given)) == pytest.approx(chisq(quiet(model, frame, group="school")))
    only = psr.cfa(TWO, group_label=["Grant-White"], **given)
    assert only.nobs == 44 and only.group_labels == ("Grant-White",)


@pytest.mark.parametrize("means", [False, True])
def test_a_labelled_gamma_of_all_moments_gives_the_fit_of_the_rows_with_fixed_covariates(means):
    model, frame = "t =~ x4 + x5 + x6\nt ~ x1 + x2 + x3", data()
    gamma = psr.cfa(THREE, frame, meanstructure=True).gamma().iloc[::-1, ::-1]
    given = {"sample_cov": frame[ITEMS].cov(), "sample_nobs": 301, "nacov": gamma}
    moments = psr.sem(model, estimator="MLM", sample_mean=frame[ITEMS].mean() if means else None, **given)
    rows = psr.sem(model, frame, estimator="MLM", meanstructure=means)
    pd.testing.assert_frame_equal(moments.tests(), rows.tests())
    pd.testing.assert_frame_equal(moments.parameter_estimates(), rows.parameter_estimates(), atol=1e-7)


@pytest.mark.parametrize(
    ("model", "options", "warning"),
    [
        (TWO.strip() + " +", {}, "Line 2 ends in '\\+'"),
        ("x1 ~ x2*x3", {}, "For an interaction write x2 . x3 . x2:x3"),
        (TWO, {"group": "sex", "group_partial": "x1~1"}, "no effect without group_equal"),
        (TWO, {"group": "sex", "int_ov_free": False, "group_equal": "thresholds"}, "without ordinal"),
        (TWO, {"sampling_weights": "agemo"}, "rows have a weight of zero"),
        (TWO, {"strata": "sex", "test": "standard"}, "tests and fit measures .* no account of strata="),
    ],
)
def test_what_could_mislead_gets_a_warning(model, options, warning):
    with pytest.warns(psr.SemWarning, match=warning):
        psr.cfa(model, data(), **options)


def test_a_group_needs_clusters_of_its_own():
    def clustered(count):
        return changed(
            unit=np.where(data()["school"] == "Pasteur", np.arange(301), 1000 + np.arange(301) % count), one=1
        )

    with pytest.raises(psr.DataError, match="in group 'Grant-White' lies in one cluster"):
        psr.cfa(TWO, clustered(1), cluster="unit", strata="one", group="school")
    with pytest.warns(
        psr.SemWarning, match="2 independent units in group 'Grant-White' for its 19 parameters"
    ):
        psr.cfa(TWO, clustered(2), cluster="unit", group="school", estimator="MLM")


def test_dropped_rows_stay_in_their_strata():
    schools, model = data("schools_stratified.dta"), "api00 ~ 1\napi00 ~~ api00"
    poor, design = schools["meals"] > 60, {"strata": "stype", "sampling_weights": "pw"}
    by_weight = quiet(model, schools.assign(pw=schools["pw"] * poor), **design)
    by_dropping = quiet(model, schools.assign(api00=schools["api00"].where(poor)), **design)
    pd.testing.assert_frame_equal(by_weight.vcov(), by_dropping.vcov())


def test_means_that_an_option_brings_in_and_fixes_at_zero_get_a_warning():
    with pytest.warns(psr.SemWarning, match="Add int_ov_free=True"):
        psr.lavaan("x1 ~~ x1 + x2\nx2 ~~ x2", data(), group="sex")


def test_a_given_weight_beside_a_given_gamma_gets_the_sandwich():
    given = {"sample_cov": data()[ITEMS[:6]].cov(), "sample_nobs": 301, "nacov": psr.cfa(TWO, data()).gamma()}
    own, uls = (
        psr.cfa(TWO, estimator="WLS", wls_v=np.eye(21), **given),
        psr.cfa(TWO, estimator="ULSM", **given),
    )
    pd.testing.assert_frame_equal(own.vcov(), uls.vcov())
    assert chisq(own) == pytest.approx(chisq(uls))


def test_the_audit_guarantees_nothing_of_correlations():
    assert not psr.cfa(TWO, data(), std_ov=True).robustness().test_guaranteed
    assert not psr.cfa(TWO, sample_cov=data()[ITEMS].corr(), sample_nobs=301).robustness().test_guaranteed
