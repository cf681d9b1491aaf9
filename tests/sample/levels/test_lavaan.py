"""Two-level fits against lavaan 0.7-2, and against refits where lavaan is wrong."""

import numpy as np
import pandas as pd
import pytest

from tests.sample.levels.common import FACTORS, GAPS, LAVAAN, PUPILS, fit, recorded


def beside(ours, theirs):
    ours = ours.assign(block=2 * ours["group"] - 2 + ours["level"])
    return pd.DataFrame(theirs).merge(ours, "outer", on=["lhs", "op", "rhs", "block"], suffixes=("_r", ""))


def assert_measures(ours, theirs):
    for name, value in theirs.items():
        # After its EM algorithm alone, lavaan gives the log likelihood as fmin.
        if not name.startswith("gfi") and not (name == "fmin" and value < 0):
            # lavaan's saturated model stops short of its maximum.
            assert ours[name] == pytest.approx(value, abs=2e-3, rel=2e-4), name


@pytest.mark.parametrize("name", LAVAAN)
def test_estimates_and_measures(name):
    both = beside(recorded(name).parameter_estimates(), LAVAAN[name]["estimates"])
    np.testing.assert_allclose(both["est"], both["est_r"], atol=2e-4)
    np.testing.assert_allclose(both["se"], both["se_r"], rtol=1e-3)
    assert_measures(recorded(name).fit_measures(), LAVAAN[name]["measures"])


@pytest.mark.parametrize("name", ["factors", "covariates", "random_x", "split", "within_only", "listwise"])
def test_modification_indices(name):
    both = beside(recorded(name).modification_indices(), LAVAAN[name]["indices"])
    np.testing.assert_allclose(both["mi"], both["mi_r"], atol=2e-3, rtol=2e-3)


@pytest.mark.parametrize(("model", "options"), [(GAPS, {"missing": "fiml"}), (FACTORS, {"group": "g"})])
def test_an_index_is_the_fall_of_the_chi_square_where_lavaan_has_less(model, options):
    """lavaan's is too small with groups, and with missing values."""
    narrow, pair = fit(model, **options), ("u1", "u3") if model is GAPS else ("y1", "y3")
    modifier = "NA" if model is GAPS else "c(0, NA)"
    wide = fit(model.replace("level: 2", f"{pair[0]} ~~ {modifier}*{pair[1]}\nlevel: 2"), **options)
    indices = narrow.modification_indices().query("level == 1 and lhs == @pair[0] and rhs == @pair[1]")
    fall = narrow.fit_measures()["chisq"] - wide.fit_measures()["chisq"]
    assert indices["mi"].iloc[-1] == pytest.approx(fall, rel=0.05)


def test_robust_errors_do_not_depend_on_the_origin_of_a_covariate():
    """lavaan's do. They are ours where the covariates of level 1 have a mean of zero."""
    moved = fit(LAVAAN["covariates"]["model"], PUPILS.assign(x=PUPILS["x"] + 3), estimator="MLR")
    slopes = [
        each.parameter_estimates().query("op != '~1'")["se"] for each in (moved, recorded("covariates"))
    ]
    np.testing.assert_allclose(*slopes, rtol=1e-5)
    pd.testing.assert_frame_equal(moved.tests(), recorded("covariates").tests(), rtol=1e-5)


@pytest.mark.parametrize("name", ["factors", "covariates", "gaps"])
def test_scores_intraclass_correlations_and_each_level_alone(name):
    found, theirs = recorded(name), LAVAAN[name]
    np.testing.assert_allclose(found.inspect("icc"), theirs["icc"], atol=1e-3)
    for level, word in ((1, "within"), (2, "between")):
        np.testing.assert_allclose(found.predict(level=level)[:12], theirs[word], atol=1e-3)
        if name != "factors":  # There lavaan holds the saturated level at the unrestricted estimates.
            assert_measures(found.fit_measures(level=word), theirs["alone"][level - 1])


def test_a_level_alone_is_the_model_with_the_other_level_written_out():
    saturated = "y1 ~~ y2 + y3 + y4\ny2 ~~ y3 + y4\ny3 ~~ y4"
    for level, factor in ((1, "fb"), (2, "fw")):
        written = fit(FACTORS.replace(f"{factor} =~ y1 + y2 + y3 + y4", saturated), estimator="MLR")
        names = ["chisq", "df", "chisq.scaled", "rmsea", "aic"]
        alone = recorded("factors").fit_measures(names, level=level)
        np.testing.assert_allclose(alone, written.fit_measures(names), rtol=1e-6)
        assert alone["chisq"] <= LAVAAN["factors"]["alone"][level - 1]["chisq"] + 1e-3


def test_reliability_is_that_of_semtools_at_each_level():
    found = recorded("covariates").reliability()
    assert found.index.tolist() == [(1, "fw"), (2, "fb")]
    np.testing.assert_allclose(found["omega"], LAVAAN["covariates"]["omega"], atol=1e-3)
    assert (found["omega_lower"] < found["omega"]).all() and (found["omega"] < found["omega_upper"]).all()
