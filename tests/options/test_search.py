"""Starting values, bounds, a baseline of one's own and the other options that have no recorded fit."""

import pickle

import numpy as np
import pytest

import pysemrobust as psr
from tests.options.recorded import frame
from tests.samples import THREE, TWO, by_name, data, quiet

MIMIC = TWO + "textual ~ visual + ageyr; visual ~ sex"


def estimates(fit):
    return by_name(fit.parameter_estimates(), "est")


def test_without_fitting_the_estimates_are_the_start():
    fit = psr.cfa(TWO, data())
    for start in (fit, fit.parameter_estimates()):
        with pytest.warns(psr.ConvergenceWarning, match="do_fit=False"):
            still = psr.cfa(TWO, data()[:100], start=start, do_fit=False)
        np.testing.assert_allclose(estimates(pickle.loads(pickle.dumps(still))), estimates(fit))
    assert not still.converged
    with pytest.raises(psr.EstimationError, match="do_fit=False"):
        still.fit_measures()


def test_the_texts_own_start_overrides_the_option():
    model = "f =~ x1 + start(2)*x2 + x3"
    simple, given = (quiet(model, data(), start=start, do_fit=False) for start in ("simple", range(1, 7)))
    assert simple.parameter_estimates()["est"].tolist() == [1, 2, 0.7, 1, 1, 1, 1]
    assert given.parameter_estimates()["est"].tolist() == [1, 2, 2, 3, 4, 5, 6]


def test_bounds_mend_a_negative_variance_and_yield_to_the_text():
    model, name = "f =~ x1 + x2 + x3; g =~ x7 + x8 + x9", "x3~~x3@1"
    found = [
        estimates(quiet(model + more, frame("few"), bounds=bounds))[name]
        for more, bounds in (("", "pos.lv.var"), ("", "pos.ov.var"), ("; x3 ~~ lower(0.1)*x3", True))
    ]
    assert found[0] < 0
    assert found[1:] == pytest.approx([0, 0.1], abs=1e-9)


def test_a_baseline_of_ones_own():
    fit = psr.cfa(TWO, data(), estimator="MLM")
    flat = psr.lavaan(";".join(f"x{j} ~~ v*x{j}" for j in range(1, 7)), data(), estimator="MLM")
    found = fit.fit_measures(["baseline.chisq", "cfi", "tli.scaled", "cfi.robust"], baseline_model=flat)
    assert found.tolist() == pytest.approx([678.01345, 0.9751353, 0.9380843, 0.9760246])  # lavaan 0.7-2
    with pytest.warns(psr.InferenceWarning, match="no more degrees of freedom"):
        flat.fit_measures("cfi", baseline_model=fit)
    with pytest.raises(psr.SemError, match="baseline_model="):
        fit.fit_measures(baseline_model=psr.cfa(TWO, data()))


@pytest.mark.parametrize(
    ("estimator", "lavaans"), [("MLM", [63.98294, 3]), ("MLMV", [61.31650, 2.874977]), ("MLR", [51.84128, 3])]
)
def test_the_unshifted_difference(estimator, lavaans):
    fits = [psr.cfa(THREE, data(), estimator=estimator, orthogonal=apart) for apart in (False, True)]
    table = psr.compare(*fits, method="satorra.2000", scaled_shifted=False)
    assert table[["chisq_diff", "df_diff"]].iloc[1].tolist() == pytest.approx(lavaans)
    with pytest.raises(psr.OptionError, match="scaled_shifted=False"):
        psr.compare(*fits, method="standard", scaled_shifted=False)


def test_where_the_slopes_are_free_conditioning_changes_only_the_baseline():
    model = "x1 + x2 + x3 ~ ageyr + sex; x1 ~~ 0*x2"
    joint, given = (
        psr.sem(model, data(), estimator="MLMV", cluster="agemo", conditional_x=on) for on in (False, True)
    )
    np.testing.assert_allclose(*(by_name(fit.parameter_estimates(), "se") for fit in (joint, given)), 1e-6)
    np.testing.assert_allclose(joint.tests()["stat"], given.tests()["stat"], 1e-6)
    assert [fit.fit_measures("baseline.df").item() for fit in (joint, given)] == [9, 3]


@pytest.mark.parametrize("coding", ["loadings", True])
@pytest.mark.parametrize("parameterization", ["delta", "theta"])
def test_effect_coding_of_binary_items_only_rescales(coding, parameterization):
    options = {"ordered": True, "parameterization": parameterization}
    marked, coded = (psr.cfa(TWO, frame("binary"), effect_coding=each, **options) for each in (False, coding))
    np.testing.assert_allclose(coded.tests()["stat"], marked.tests()["stat"], 1e-5)
    assert estimates(coded)[[f"visual=~x{j}@1" for j in (1, 2, 3)]].mean() == pytest.approx(1)


@pytest.mark.parametrize(("lost", "into"), [(3, 2), (1, 2), (0, 1)])
def test_an_empty_category_is_merged_in_all_groups(lost, into):
    rows, options = frame("ordinal"), {"ordered": True, "group": "school"}
    gap = rows.assign(x1=rows["x1"].mask((rows["x1"] == lost) & (rows["school"] == "Pasteur"), into))
    with pytest.raises(psr.DataError, match="allow_empty_cell"):
        psr.cfa(TWO, gap, **options)
    fit = quiet(TWO, gap, allow_empty_cell=True, **options)
    assert any(f"Category '{lost}' of 'x1'" in note for note in fit.warnings)
    merged = quiet(TWO, rows.replace({"x1": {lost: into}}), **options)
    np.testing.assert_allclose(estimates(pickle.loads(pickle.dumps(fit))), estimates(merged))
    np.testing.assert_allclose(fit.predict(), merged.predict())


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"start": [1.0, 2.0]}, "start= has 2 values"),
        ({"start": "best"}, "start= must be"),
        ({"constraints": "x1 ~~ x2"}, "constraints= takes only"),
        ({"bounds": "wide", "ordered": True}, "does not cover ordinal"),
        (
            {"conditional_x": True, "estimator": "GLS", "fixed_x": True},
            "conditional_x=True .* estimator='GLS'",
        ),
        ({"conditional_x": True, "fixed_x": False}, "needs fixed_x=True"),
        ({"observed_information": "h1"}, "needs ML with information='observed'"),
        ({"zero_add": 0.3}, "applies to ordinal"),
        ({"zero_add": -1, "ordered": True}, "from 0 to 1"),
    ],
)
def test_what_cannot_be_honoured_is_refused(options, words):
    with pytest.raises(psr.OptionError, match=words):
        psr.sem(MIMIC, frame("ordinal"), **options)
