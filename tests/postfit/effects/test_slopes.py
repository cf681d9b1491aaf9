"""Simple slopes, their bounds and plots, and product indicators."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import ndtri

import pysemrobust as psr
from tests.postfit.effects.test_decomposition import RECORDED, pupils
from tests.samples import data, quiet

MODEL = "x6 ~ a*x4 + x1 + b*x4:x1; low := a + 4*b; high := a + 6*b"
WHO = ("x6", "x4", "x1")
NUMBERS = ["est", "se", "pvalue", "ci_lower", "ci_upper"]
FIRST, SECOND = ["x1", "x2", "x3"], ["x7", "x8", "x9"]
METHODS = [{}, {"se": "bootstrap", "bootstrap": 99, "seed": 1}, {"small_sample": True}]


@pytest.mark.parametrize(
    "case, options",
    [
        ("", METHODS[1]),
        ("", METHODS[2]),
        ("", {"estimator": "MLR"}),
        ("fiml", {"missing": "fiml.x"}),
        ("ordinal", {"ordered": "x6"}),
    ],
)
def test_they_are_the_definitions(case, options):
    fit = quiet(MODEL, pupils(case), **options)
    assert_allclose(
        fit.simple_slopes(*WHO, at=[4, 6])[NUMBERS], fit.parameter_estimates()[NUMBERS][-2:], rtol=1e-6
    )


def test_default_values():
    frame = data()
    found = psr.sem("x6 ~ x4 + x1 + x1:x4", frame, group="school").simple_slopes(*WHO)
    own = frame.groupby("school", sort=False).x1
    assert_allclose(found["at"], (own.mean().to_numpy()[:, None] + np.outer(own.std(), [-1, 0, 1])).ravel())
    assert psr.sem("x6 ~ x4 + sex + x4:sex", frame).simple_slopes("x6", "x4", "sex")["at"].tolist() == [1, 2]


@pytest.mark.parametrize("options", [{}, {"std_ov": True}])
def test_a_users_product_however_it_was_centred(options):
    frame = data()
    expected = psr.sem(MODEL, frame).simple_slopes(*WHO)
    for made in (frame.x4 * frame.x1, 3 * (frame.x4 - 2) * (frame.x1 - frame.x1.mean()) + 1):
        fit = quiet("x6 ~ x4 + x1 + own + x2", frame.assign(own=made, x2=frame.x2), fixed_x=False, **options)
        plain = psr.sem("x6 ~ x4 + x1 + x4:x1 + x2", frame).simple_slopes(*WHO)
        assert_allclose(fit.simple_slopes(*WHO).z, plain.z, rtol=1e-5)
        assert fit.simple_slopes(*WHO, product="own").equals(fit.simple_slopes(*WHO))
    assert_allclose(
        psr.sem("x6 ~ x4 + x1 + own", frame.assign(own=made)).simple_slopes(*WHO)[NUMBERS],
        expected[NUMBERS],
        rtol=1e-5,
    )


def test_further_moderators_and_squares():
    fit = psr.sem("x6 ~ a*x4 + x1 + x2 + b*x4:x1 + c*x4:x2 + d*x4:x4; s := a + 4*b + 5*c + 2*3*d", data())
    expected = fit.parameter_estimates()[NUMBERS][-1:]
    assert_allclose(fit.simple_slopes(*WHO, at=4, given={"x2": 5, "x4": 3})[NUMBERS], expected, rtol=1e-6)
    assert_allclose(
        fit.simple_slopes("x6", "x4", "x4", 3, given={"x2": 5, "x1": 4})[NUMBERS], expected, rtol=1e-6
    )
    assert fit.simple_slopes(*WHO).given[0] == "x4 = 3.061, x2 = 6.088"


@pytest.mark.parametrize("kind", RECORDED["products"])
def test_semtools_products(kind):
    if kind == "residual":
        made = psr.product_indicators(data(), FIRST, SECOND, centering=kind)
    else:
        options = {"match": False} if kind == "all" else {"centering": kind}
        made = psr.product_indicators(pupils("fiml"), ["x1", "x2"], ["x4", "x5"], **options)
    theirs = pd.DataFrame(RECORDED["products"][kind], dtype=float)
    pd.testing.assert_frame_equal(made.iloc[:4, data().shape[1] :], theirs, rtol=1e-6)


def test_semtools_latent_slopes_on_any_scale():
    made, recorded = psr.product_indicators(data(), FIRST, SECOND), RECORDED["slopes"]
    fit = quiet(recorded["model"], made)
    found = fit.simple_slopes("g", "f", "h", at=[-1, 0, 1])
    assert_allclose(found[["est", "se"]], pd.DataFrame(recorded["rows"]), rtol=1e-3)
    rescaled = quiet(
        recorded["model"].replace("fh =~ x1.x7", "fh =~ 5*x1.x7").replace("h =~ x7", "h =~ 2*x7"), made
    )
    assert_allclose(
        rescaled.simple_slopes("g", "f", "h").est, fit.simple_slopes("g", "f", "h").est, rtol=1e-4
    )


def test_bounds_are_the_roots_of_the_quadratic():
    fit = psr.sem(MODEL, data())
    (a, b), cov = fit.parameter_estimates().set_index("label").est[["a", "b"]], fit.vcov()
    critical = ndtri(0.975) ** 2
    roots = np.roots(
        [b * b - critical * cov.b.b, 2 * (a * b - critical * cov.a.b), a * a - critical * cov.a.a]
    )
    found = fit.johnson_neyman(*WHO)
    assert_allclose(found.upper[:-1], np.sort(roots), rtol=1e-6)
    assert found.slope.tolist() == ["not significant", "positive", "not significant"]
    assert found.share.tolist() == [0, 1, 0]


@pytest.mark.parametrize("options", METHODS[1:])
def test_bounds_are_where_the_fits_own_interval_ends_at_zero(options):
    fit = quiet(MODEL, data().head(100), **options)
    bounds = fit.johnson_neyman(*WHO, level=0.9).upper[:-1]
    limits = fit.simple_slopes(*WHO, at=bounds, level=0.9)[["ci_lower", "ci_upper"]]
    assert_allclose(limits.abs().min(axis=1), 0, atol=1e-6)


def test_the_plots_show_the_regression(tmp_path):
    fit = psr.sem("x6 ~ x4 + x1 + x4:x1", data(), meanstructure=True)
    est = fit.parameter_estimates().query("lhs == 'x6'").set_index("rhs").est
    figure = fit.plot_slopes(*WHO, tmp_path / "p.svg", at=4, labels={"x4": r"$\oops$"})
    x, y = figure.axes[0].lines[0].get_data()
    assert_allclose(y, est[""] + est["x1"] * 4 + (est["x4"] + 4 * est["x4:x1"]) * x, rtol=1e-6)
    assert (tmp_path / "p.svg").read_text().startswith("<?xml")
    z, slope = fit.plot_slopes(*WHO, kind="johnson.neyman").axes[0].lines[1].get_data()
    assert_allclose(slope, est["x4"] + est["x4:x1"] * z)


def test_refusals():
    fit = psr.sem("x6 ~ x4 + x1 + x2", data())
    with pytest.raises(psr.ModelError, match="not regressed on a product"):
        fit.simple_slopes(*WHO)
    with pytest.warns(psr.ModelWarning, match="do not show 'x2' to be the product"):
        fit.simple_slopes(*WHO, product="x2")
    with pytest.raises(psr.OptionError, match="std_ov"):
        quiet(MODEL, data(), std_ov=True, fixed_x=False).simple_slopes(*WHO)
    with pytest.raises(psr.OptionError, match="no further moderator"):
        psr.sem(MODEL, data()).simple_slopes(*WHO, given={"x6": 1})
    with pytest.raises(psr.EstimationError, match="need standard errors"):
        psr.sem(MODEL, data(), se="none").johnson_neyman(*WHO)
    with pytest.raises(psr.OptionError, match="cannot be matched"):
        psr.product_indicators(data(), FIRST, "x4")


def test_an_interaction_across_levels():
    frame = data().assign(w=lambda rows: rows.groupby("agemo").x9.transform("mean"))
    model = "level: 1\n x6 ~ a*x4 + b*x4:w\nlevel: 2\n x6 ~ w\nlow := a + 4*b; high := a + 6*b"
    fit = quiet(model, frame, cluster="agemo")
    found = fit.simple_slopes("x6", "x4", "w", at=[4, 6])
    assert_allclose(found[NUMBERS], fit.parameter_estimates()[NUMBERS][-2:], rtol=1e-5)
    assert_allclose(fit.simple_slopes("x6", "x4", "w")["at"][1], frame.w.unique().mean(), rtol=1e-5)


def test_a_covariance_matrix_has_no_mean_to_offer():
    frame = data().assign(own=lambda rows: rows.x4 * rows.x1)[[*WHO, "own"]]
    fit = psr.sem("x6 ~ x4 + x1 + own", sample_cov=frame.cov(), sample_nobs=301)
    expected = psr.sem(MODEL, frame)
    assert_allclose(fit.simple_slopes(*WHO, 4, product="own").z, expected.simple_slopes(*WHO, 4).z, rtol=1e-5)
    assert_allclose(
        fit.johnson_neyman(*WHO, product="own").upper, expected.johnson_neyman(*WHO).upper, rtol=1e-4
    )
    with pytest.raises(psr.OptionError, match="mean of 'x1' is not known"):
        fit.simple_slopes(*WHO, product="own")


def test_imputed_data_sets():
    rng = np.random.default_rng(1)
    sets = [data().assign(x1=lambda rows: rows.x1 + rng.normal(0, 0.3, 301)) for _ in range(3)]
    fit = quiet(MODEL, sets)
    columns = [*NUMBERS, "df"]
    assert_allclose(
        fit.simple_slopes(*WHO, [4, 6])[columns], fit.parameter_estimates()[columns][-2:], rtol=1e-5
    )
    limits = fit.simple_slopes(*WHO, fit.johnson_neyman(*WHO).upper[:-1])[["ci_lower", "ci_upper"]]
    assert_allclose(limits.abs().min(axis=1), 0, atol=1e-6)
    each = [quiet(MODEL, own).effects("x6", "x4", given={"x1": 4}, standardized=True).est for own in sets]
    assert_allclose(fit.effects("x6", "x4", given={"x1": 4}, standardized=True).est, np.mean(each, axis=0))


def test_an_ordinal_fits_moderator_has_its_own_mean_and_not_its_intercept():
    frame = pupils("ordinal").assign(own=lambda rows: (rows.x4 - 3) * (rows.x1 - 5))
    fit = quiet("x6 ~ x4 + x1 + own; x1 ~ x4 + own", frame, ordered="x6")
    found = fit.simple_slopes(*WHO)
    assert_allclose(found["at"], frame.x1.mean() + frame.x1.std() * np.array([-1, 0, 1]), rtol=2e-3)
    est = fit.parameter_estimates().query("lhs == 'x6' and op == '~'").set_index("rhs").est
    assert_allclose(found.est, est["x4"] + est["own"] * (found["at"] - 5))
