"""Structural after measurement, against lavaan 0.7-2, refits and a known population."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pysemrobust as psr
from pysemrobust.api.fit import fitted_of
from pysemrobust.cli import main
from pysemrobust.resampling.refits import Refitter
from pysemrobust.sample.observed import SampleMoments
from tests.samples import EXAMPLES, ITEMS, THREE, TWO, by_name, data, quiet

RECORDED = json.loads((Path(__file__).parent / "lavaan.json").read_text())
PATHS, PRODUCT = RECORDED["unit"]["model"], RECORDED["product"]["model"]


def sam(model, frame, **options):
    return quiet(model, frame, "sam", **options)


def estimates(fit, column="est"):
    return by_name(fit.parameter_estimates(), column)


#: Where lavaan's errors are not those of the estimator, or are so only for some rows; see docs/sam.md.
OTHER_ERRORS = ("unit", "product", "square", "stacked", "robust")


@pytest.mark.parametrize("name", RECORDED)
def test_lavaans_results(name):
    case = RECORDED[name]
    fit = sam(case["model"], data(case["data"]), **dict(case["options"]))
    for column in ("est",) if name in OTHER_ERRORS else ("est", "se"):
        found, expected = estimates(fit, column), pd.Series(case[column]).sort_index()
        assert list(found.index) == list(expected.index)
        # With products lavaan shows a zero for the intercept, and for the square's model other moments.
        kept = {
            "product": ~found.index.str.startswith("speed~1"),
            "square": found.index.str.match(r"\w+=?~[a-z]"),
        }
        rows = kept.get(name, slice(None))
        if name.startswith("product_"):
            rows = ~found.index.str.match(r"(speed|ageyr|x1|c)~1")
        assert_allclose(found[rows], expected[rows], rtol=5e-4, atol=2e-5, err_msg=column)
    if name != "square":
        names = [each for each in ("chisq", "df", "cfi", "srmr", "aic") if each in case["measures"]]
        assert_allclose(
            fit.fit_measures(names), [case["measures"][each] for each in names], rtol=1e-4, atol=1e-7
        )


@pytest.mark.parametrize("name", ["stacked", "robust"])
def test_robust_errors_of_paths_are_within_a_percent_of_lavaans(name):
    case = RECORDED[name]
    found = estimates(sam(case["model"], data(), **case["options"]), "se")
    for row in ("speed~textual@1", "textual~visual@1", "speed~~speed@1"):
        assert found[row] == pytest.approx(case["se"][row], rel=0.01)


def test_the_global_scaled_test_is_yuan_and_chans():
    case = RECORDED["global"]
    found = sam(case["model"], data(), sam_method="global").fit_measures("chisq.scaled").item()
    assert found == pytest.approx(case["measures"]["chisq.scaled"], rel=1e-3)


HIGHER = THREE + "g =~ visual + textual + speed;"
SATURATED = THREE + "speed ~ visual + textual + ageyr; textual ~ visual + ageyr"


@pytest.mark.parametrize(
    ("model", "name", "options"),
    [
        (PRODUCT + " + ageyr + visual:visual + textual:ageyr", "holzinger.csv", {}),
        (SATURATED, "missing", {"missing": "fiml"}),
        (SATURATED, "holzinger.csv", {"std_lv": True, "mm_list": ["visual+speed", "textual"]}),
        (SATURATED, "holzinger.csv", {"group": "school", "group_equal": "loadings"}),
        (PATHS, "holzinger.csv", {"sam_method": "global"}),
        (HIGHER + "ageyr ~ g + g:g", "holzinger.csv", {}),
    ],
)
def test_a_cases_influence_is_the_derivative_of_both_steps_by_its_weight(model, name, options):
    whole = fitted_of(sam(model, data(name), estimator="MLR", **options)).asymptotics
    first, *others = whole.observed.groups
    weights = np.ones(first.count)
    weights[7] += 0.01
    moved = whole.refit(SampleMoments((first.reweighted(weights, first.count), *others)))
    change = (moved.state.theta - whole.state.theta) / 0.01
    se = np.sqrt((whole.influence**2).sum(axis=1))
    assert_allclose(change / se, whole.influence[:, 7] / se, atol=2e-3)


def population(rng, cases, product=0.0):
    visual = rng.normal(size=cases)
    textual = 0.5 * visual + rng.normal(size=cases)
    speed = 0.4 * textual + product * visual * textual + rng.normal(size=cases)
    scores = np.repeat([visual, textual, speed], 3, axis=0).T * np.tile([1, 0.8, 0.7], 3)
    return pd.DataFrame(scores + 0.7 * rng.normal(size=scores.shape), columns=ITEMS)


def test_a_product_is_recovered_without_attenuation():
    fit = sam(PRODUCT, population(np.random.default_rng(1), 20_000, 0.3))
    assert estimates(fit)["speed~visual:textual@1"] == pytest.approx(0.3, abs=0.025)


@pytest.mark.parametrize("options", [{}, {"std_lv": True}])
def test_under_normality_the_two_step_errors_are_the_sandwichs(options):
    frame = population(np.random.default_rng(2), 20_000)
    normal, robust = (
        estimates(sam(PATHS, frame, sam_method="global", se=se, **options), "se")
        for se in ("twostep", "twostep.robust")
    )
    assert_allclose(normal, robust, rtol=0.05, atol=1e-9)


def test_clusters_of_copies_add_no_information():
    frame = data()
    once, twice = sam(PRODUCT, frame, cluster="id"), sam(PRODUCT, pd.concat([frame, frame]), cluster="id")
    assert_allclose(estimates(twice, "se"), estimates(once, "se"), rtol=1e-5, atol=1e-9)


def test_units_change_no_test():
    frame = data()
    first, second = sam(PRODUCT, frame), sam(PRODUCT, frame.assign(x1=100 * frame.x1 + 7, x5=frame.x5 / 50))
    paths = [fit.parameter_estimates().query("op == '~'").z for fit in (first, second)]
    assert_allclose(*paths, rtol=1e-5)


def test_the_jackknife_repeats_both_steps():
    frame = data().assign(part=lambda own: own.index % 5)
    fit = sam(PRODUCT, frame, cluster="part", se="jackknife")
    without = np.array([estimates(sam(PRODUCT, frame[frame.part != part], se="none")) for part in range(5)])
    expected = np.sqrt(0.8 * ((without - estimates(fit).to_numpy()) ** 2).sum(axis=0))
    assert_allclose(estimates(fit, "se"), expected, rtol=1e-4, atol=1e-7)


@pytest.mark.filterwarnings("ignore::pysemrobust.SemWarning")
@pytest.mark.parametrize(
    "options", [{}, {"se": "bootstrap", "bootstrap": 6}, {"small_sample": True, "cluster": "agemo"}]
)
def test_reports_and_pickles(options):
    fit = sam(PRODUCT + "; textual ~ visual", data(), **options)
    assert "Structural after measurement" in fit.summary(fit_measures=True, standardized=True, rsquare=True)
    assert "psr.sam(" in fit.to_html() and "visual:textual" in fit.to_json()
    assert "in two steps (local" in psr.table(fit).markdown
    pd.testing.assert_frame_equal(
        pickle.loads(pickle.dumps(fit)).parameter_estimates(), fit.parameter_estimates()
    )


def test_moments_give_the_estimates_of_their_rows():
    frame = data()[ITEMS]
    given = sam(PATHS, None, sample_cov=frame.cov(), sample_nobs=len(frame))
    assert_allclose(estimates(given, "se"), estimates(sam(PATHS, frame), "se"), rtol=1e-6)
    assert any("takes no account of the first step" in note for note in given.warnings)


def test_a_wald_test_of_one_path_is_its_z_test():
    fit = sam(THREE + "speed ~ visual + textual + b*visual:textual", data())
    assert fit.wald("b == 0")["stat"] == pytest.approx(
        fit.parameter_estimates().query("label == 'b'").z.item() ** 2
    )


@pytest.mark.filterwarnings("ignore:The model has the product")
def test_simple_slopes_and_effects_use_both_steps_uncertainty():
    paths = "speed ~ a*visual + c*textual + b*visual:textual; textual ~ d*visual; high := a + 2*b; via := c*d"
    fit = sam(THREE + paths, data())
    slope, expected = fit.simple_slopes("speed", "visual", "textual", at=[2]), fit.parameter_estimates()
    assert_allclose(slope[["est", "se"]], expected.query("lhs == 'high'")[["est", "se"]], rtol=1e-6)
    found = fit.effects().query("lhs == 'speed' and rhs == 'visual' and effect == 'indirect'")
    assert_allclose(found[["est", "se"]], expected.query("lhs == 'via'")[["est", "se"]], rtol=1e-6)


def test_the_command_line(tmp_path, capsys):
    (model := tmp_path / "model.lav").write_text(PATHS)
    flags = ["--call", "sam", "--sam-method", "global", "--mm-list", "visual+speed,textual"]
    assert main(["fit", str(model), str(EXAMPLES / "holzinger.csv"), *flags]) == 0
    assert "Block of visual, speed" in capsys.readouterr().out


def test_what_takes_a_fit_for_one_step_is_refused():
    fit = sam(PATHS, data())
    for action in (
        fit.modification_indices,
        fit.score_test,
        fit.influence,
        fit.robustness,
        lambda: fit.residuals("standardized"),
        lambda: psr.compare(fit, quiet(THREE, data())),
    ):
        with pytest.raises(psr.OptionError, match="a fit from sam"):
            action()


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ("x1 ~ x2", {}, "no factors"),
        (HIGHER + "speed ~ ageyr", {}, "Use sam_method='global'"),
        (HIGHER + "speed + g ~ ageyr", {"sam_method": "global"}, "would be biased"),
        (TWO + "x1 + x2 ~ ageyr", {"sam_method": "global"}, "would be biased"),
        (TWO + "x1 ~ textual", {"sam_method": "global"}, "would be biased"),
        (TWO + "x1 ~ ageyr; x1 ~~ v*x1; x2 ~~ v*x2", {"sam_method": "global"}, "would be biased"),
        (TWO + "x9 ~ x1; visual ~ x9", {"sam_method": "global"}, "would be biased"),
        (TWO + "x9 ~ x1; x1 ~~ x4", {}, "Use sam_method='global'"),
        (TWO + "x1 ~~ ageyr", {}, "takes an indicator into the structural model"),
        ("c <~ x1 + x2; f =~ x4 + x5 + x6; f ~ c", {}, "does not fit composites"),
        (TWO, {"sam_method": "global", "local_options": {"M.method": "ULS"}}, "does not go with"),
        (TWO, {"sam_method": "fsr", "local_options": {"M.method": "ULS"}}, "Bartlett's scores"),
        (TWO, {"sam_method": "fsr", "se": "twostep.robust"}, "all the measurement error"),
        (TWO, {"local_options": {"alpha.correction": 301}}, "less than the number of cases"),
        (TWO, {"mm_args": {"estimator": "ULS"}}, "takes only bounds"),
        (HIGHER + "g ~ ageyr", {"mm_list": ["visual"]}, "names the indicator"),
        (TWO + "x1 ~ ageyr", {}, "takes an indicator into the structural model"),
        ("f =~ x1 + a*x2 + x3; x4 ~ a*f", {}, "different steps"),
        (TWO + "g =~ x7 + x8", {"std_lv": True}, "block of g has more parameters"),
        (TWO + "x1 ~~ x4", {"mm_list": ["visual", "textual"]}, "Put them in one block"),
        (TWO, {"mm_list": ["visual"]}, "each factor once"),
        (TWO + "x9 ~ visual + visual:ageyr", {}, "no variable of the structural model"),
        (PRODUCT, {"sam_method": "global"}, "need sam_method='local'"),
        (PRODUCT, {"missing": "fiml"}, "need complete rows"),
        (TWO, {"group": "school", "group_w_free": True}, "do not go with sam"),
        (TWO, {"estimator": "MLF"}, "First-order information"),
        (TWO, {"se": "standard"}, "no account of the first step"),
        (TWO, {"test": "bollen.stine"}, "does not go with sam"),
        (TWO, {"mimic": "Mplus"}, "does not go with sam"),
    ],
)
def test_refusals(model, options, message):
    with pytest.raises(psr.SemError, match=message):
        sam(model, data(), **options)


@pytest.mark.parametrize(
    ("model", "options"), [(PRODUCT, {}), (TWO, {"sam_method": "local"}), (TWO, {"se": "twostep"})]
)
def test_sem_points_to_sam(model, options):
    with pytest.raises(psr.SemError, match=r"sam\(\)"):
        psr.sem(model, data(), **options)


def test_the_order_of_the_blocks_changes_no_error():
    orders = (["visual", "textual", "speed"], ["speed", "visual", "textual"])
    assert_allclose(*(estimates(sam(PRODUCT, data(), mm_list=order), "se") for order in orders), atol=1e-8)


def test_under_normality_a_products_default_errors_are_the_sandwichs():
    frame = population(np.random.default_rng(3), 20_000, 0.3)
    default, stacked = (
        sam(PRODUCT, frame, **options).parameter_estimates().query("op in ('~', '~1', '=~')").se
        for options in ({}, {"se": "local"})
    )
    assert_allclose(default, stacked, rtol=0.05, atol=1e-9)
    assert not np.allclose(default, stacked, rtol=1e-4)


def test_two_indicators_alone_get_equal_loadings():
    with pytest.warns(psr.ModelWarning, match="both loadings are fixed at 1"):
        fit = psr.sam(RECORDED["pair"]["model"].replace("1*x8", "x8"), data())
    assert_allclose(estimates(fit), pd.Series(RECORDED["pair"]["est"]).sort_index(), atol=2e-5)
    assert estimates(sam(TWO + "g =~ x7 + x8", data(), mm_list=["visual+g", "textual"]), "se")["g=~x8@1"] > 0


@pytest.mark.parametrize("method", ["local", "global"])
def test_a_failed_step_gives_a_failed_fit(method):
    model = PATHS + "; visual =~ ageyr"  # with three indicators, a block starts at its solution
    with pytest.warns(psr.ConvergenceWarning, match="block of visual has no solution"):
        fit = psr.sam(model, data(), sam_method=method, max_iterations=1)
    assert not fit.converged and "did NOT converge" in fit.summary()
    assert fit.parameter_estimates().query("op == '~'").se.isna().all()
    assert fitted_of(fit).asymptotics.df == sam(model, data(), sam_method=method).fit_measures("df").item()
    assert pickle.loads(pickle.dumps(fit)).warnings == fit.warnings
    with pytest.raises(psr.EstimationError, match="block of visual"):
        fit.fit_measures()


def test_opening_a_pickle_draws_nothing(monkeypatch):
    fit = sam(PATHS, data(), se="bootstrap", bootstrap=4)
    stored = pickle.dumps(fit)
    monkeypatch.setattr(Refitter, "run", lambda *_: pytest.fail("drawn again"))
    assert_allclose(pickle.loads(stored).vcov(), fit.vcov())


@pytest.mark.parametrize("options", [{}, {"cluster": "agemo"}, {"group": "school", "cluster": "agemo"}])
def test_the_flips_are_those_of_one_step_where_the_first_estimates_nothing_that_matters(options):
    """A factor that is its one indicator leaves a path model."""
    frame, paths = data(), "; x4 ~ f; x7 ~ x4; x9 ~ x7"
    one = quiet("f =~ x1" + paths, frame, "sem", test="sign.flip", **options).tests().loc["sign.flip"]
    two = sam("f =~ x1" + paths, frame, test="sign.flip", **options).tests().loc["sign.flip"]
    assert_allclose(two.iloc[:3].astype(float), one.iloc[:3].astype(float), rtol=0.01)


def test_small_sample_reports_the_flips():
    fit = sam(PATHS, data(), small_sample=True, cluster="agemo")
    assert fit.fit_measures("pvalue.scaled").item() == fit.tests().pvalue["sign.flip"]
    assert "Fit is tested by sign flips" in " ".join(fit.summary().split())


def test_replicate_weights_repeat_both_steps():
    frame = data().assign(part=lambda own: own.index % 5)
    frame = frame.assign(**{f"rw{j}": (frame.part != j) * 1.25 for j in range(5)})
    given = sam(PRODUCT, frame, replicate_weights="rw*", replicate_type="JK1")
    without = np.array([estimates(sam(PRODUCT, frame[frame.part != part], se="none")) for part in range(5)])
    expected = np.sqrt(0.8 * ((without - estimates(given).to_numpy()) ** 2).sum(axis=0))
    assert_allclose(estimates(given, "se"), expected, rtol=1e-4, atol=1e-7)


@pytest.mark.parametrize("method", ["local", "global"])
def test_sampling_a_quarter_of_the_clusters_takes_a_quarter_off_the_variances(method):
    frame, options = data().assign(months=48), {"cluster": "agemo", "sam_method": method}
    finite, plain = sam(PATHS, frame, fpc="months", **options), sam(PATHS, frame, **options)
    assert_allclose(finite.vcov(), 0.75 * plain.vcov(), atol=1e-9)
    assert set(finite.parameter_estimates().query("op == '~'").df) == {11}
