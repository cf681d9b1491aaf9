"""Two steps with ordinal items, least squares, rotations, two levels and indicators in regressions."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pysemrobust as psr
from pysemrobust.api.fit import fitted_of
from pysemrobust.cli import main
from pysemrobust.postfit.twostep.single import Start
from pysemrobust.sample.observed import SampleMoments
from tests.samples import EXAMPLES, ITEMS, TWO, by_name, data, quiet

HERE = Path(__file__).parent
RECORDED = json.loads((HERE / "lavaan_kinds.json").read_text())
PATHS, WIDE, LEVELS = (RECORDED[name]["model"] for name in ("ordinal", "gls", "levels"))
EXPLORATORY = RECORDED["exploratory"]["model"]


def frame(name):
    return pd.read_csv(HERE.parents[1] / "sample/levels/pupils.csv") if name == "pupils" else data(name)


def sam(model, rows, **options):
    return quiet(model, rows, "sam", **options)


def estimates(fit, column="est"):
    table = fit.parameter_estimates()
    if "level" in table:
        table["group"] = table["group"].astype(str) + np.where(table["level"] == 2, ".l2", "")
    return by_name(table, column)


#: The rows that lavaan shows otherwise; see docs/differences.md.
ITEM_VARIANCES = r"x\d~~"
OTHER_ROWS = {"conditional": "textual~1", "levels": "fb~1", "predictor": "x1~~"}
OTHER_ROWS |= dict.fromkeys(("ordinal_covariate", "ordinal_groups", "outcome_covariate"), ITEM_VARIANCES)
#: Where lavaan's errors are those of the estimator, but for N in place of N − 1.
SAME_ERRORS = (
    *("ordinal_default", "ordinal_global", "theta_global", "gls", "gls_global", "exploratory"),
    *("exploratory_global", "levels_global", "predictor_global", "direct_global", "lower_global", "cfsr"),
    "gls_scores",
)


@pytest.mark.parametrize("name", RECORDED)
def test_lavaans_results(name):
    case = RECORDED[name]
    fit = sam(case["model"], frame(case["data"]), **dict(case["options"]))
    for column, tolerance in [("est", 1e-3), ("se", 2.5e-3)][: 1 + (name in SAME_ERRORS)]:
        found, expected = estimates(fit, column), pd.Series(case[column]).sort_index()
        assert list(found.index) == list(expected.index)
        rows = ~found.index.str.match(OTHER_ROWS.get(name, "$"))
        assert_allclose(found[rows], expected[rows], rtol=tolerance, atol=3e-5, err_msg=column)
    # lavaan counts the two parameters that the rotation sets, and tests DWLS under another weight.
    assert fit.fit_measures("df").item() == case["measures"]["df"] + 2 * (name == "exploratory_global")
    if name != "dwls_global":
        assert fit.fit_measures("chisq").item() == pytest.approx(case["measures"]["chisq"], 1e-3, 1e-6)


def test_the_baseline_is_given_the_covariates_too():
    case = RECORDED["ordinal_covariate"]
    found = sam(case["model"], data("ordinal"), **case["options"]).fit_measures("cfi").item()
    assert found == pytest.approx(case["measures"]["cfi"], rel=1e-3)


def test_the_global_scaled_test_of_ordinal_items_is_yuan_and_chans():
    fit = sam(PATHS, data("ordinal"), ordered=True, sam_method="global", estimator="WLSM")
    expected = RECORDED["ordinal_global"]["measures"]["chisq.scaled"]
    assert fit.fit_measures("chisq.scaled").item() == pytest.approx(expected, rel=5e-3)


def population(cases, seed=1):
    """Three factors of four items, a covariate that is off centre, and an outcome."""
    rng = np.random.default_rng(seed)
    age = 2.0 + (rng.random(cases) < 0.4)
    f = 0.5 * age + rng.normal(size=cases)
    g = 0.5 * f - 0.4 * age + rng.normal(size=cases)
    items = np.repeat([f - 1.2, g + 0.36], 4, axis=0).T * np.tile([1, 0.8, 0.6, 0.9], 2)
    rows = pd.DataFrame(items + rng.normal(size=items.shape), columns=ITEMS[:8])
    return rows.assign(x9=0.6 * g + rng.normal(size=cases), age=age, half=np.arange(cases) % 2)


def cut(rows, names):
    return rows.assign(**{name: np.digitize(rows[name], [-0.7, 0.6]) for name in names})


TRUE = "f =~ x1 + x2 + x3 + x4; g =~ x5 + x6 + x7 + x8; f ~ age; g ~ f + age; x9 ~ g"
ORDERED = ["x1", "x2", "x3", "x5", "x6", "x9"]
SCALAR = {"group": "half", "group_equal": ["loadings", "thresholds", "intercepts"]}


@pytest.mark.parametrize(
    ("model", "ordered", "options"),
    [
        (TRUE, ORDERED, {"std_lv": True}),
        (TRUE, ORDERED, {"parameterization": "theta", **SCALAR}),
        (TRUE, ORDERED, {"sam_method": "global"}),
        (TRUE, False, {"estimator": "ULS", "std_lv": True}),
        (TRUE, False, {"estimator": "WLSMV", "sam_method": "global"}),
        (TRUE, False, {"sam_method": "fsr"}),
        (TRUE + " + x2", False, {}),
    ],
)
def test_cases_influence_is_the_derivative_of_both_steps_by_their_weight(model, ordered, options):
    """Least squares takes its weight as known, which holds for a true model in a large sample."""
    rows = cut(population(4000), ordered or ())
    whole = fitted_of(sam(model, rows, ordered=ordered, **options)).asymptotics
    first, *others = whole.observed.groups
    moves = 0.01 * np.random.default_rng(0).choice([-1, 1], first.count)
    moved = whole.refit(SampleMoments((first.reweighted(1 + moves, first.count), *others)))
    se = 0.01 * np.sqrt((whole.influence**2).sum(axis=1))
    expected = whole.influence[:, : first.count] @ moves
    assert_allclose((moved.state.theta - whole.state.theta) / se, expected / se, atol=0.25)


def test_a_clusters_influence_is_the_derivative_of_both_steps_at_two_levels():
    model = LEVELS.replace("m ~ fw", "m ~ fw + x").replace("z ~ fb", "z ~ fb + m")
    whole = fitted_of(sam(model, frame("pupils"), cluster="school", estimator="MLR")).asymptotics
    group = whole.observed.groups[0]
    weights = 1 + 0.01 * (np.arange(70) == 9)
    moved = whole.refit(SampleMoments((group.reweighted(weights, group.count),)))
    se = np.sqrt((whole.influence**2).sum(axis=1))
    assert_allclose(
        (moved.state.theta - whole.state.theta) / 0.01 / se, whole.influence[:, 9] / se, atol=5e-3
    )


def test_a_draw_is_rotated_as_the_sample_is():
    rows = data().assign(part=lambda own: own.index % 3)
    options = {"rotation": "oblimin", "meanstructure": True}
    fit = sam(EXPLORATORY, rows, cluster="part", se="jackknife", **options)
    without = [estimates(sam(EXPLORATORY, rows[rows.part != j], se="none", **options)) for j in range(3)]
    expected = np.sqrt(2 / 3 * ((np.array(without) - estimates(fit).to_numpy()) ** 2).sum(axis=0))
    assert_allclose(estimates(fit, "se"), expected, rtol=1e-3, atol=1e-6)
    assert (
        "rotation: oblimin" in psr.table(fit).markdown.lower() and "steps (local" in psr.table(fit).markdown
    )


def test_a_failed_rotation_keeps_the_degrees_of_freedom():
    failed = sam(EXPLORATORY, data(), sam_method="global", max_iterations=1)
    assert not failed.converged
    assert fitted_of(failed).asymptotics.df == quiet(EXPLORATORY, data(), "sem").fit_measures("df").item()


def test_a_draw_without_the_design_keeps_the_samples_weights():
    whole = fitted_of(sam(WIDE, data("ordinal"), ordered=True, cluster="agemo")).asymptotics
    assert all(Start.of(fit).weights for fit in whole.solved.blocks)
    assert_allclose(
        whole.refit(SampleMoments(whole.observed.groups)).state.theta, whole.state.theta, atol=1e-6
    )


@pytest.mark.parametrize("method", ["local", "global"])
def test_ordinal_items_recover_the_population_and_its_groups_means(method):
    rows = population(3000)
    rows.loc[rows.half == 1, ITEMS[4:]] += 0.5 * np.array([1, 0.8, 0.6, 0.9, 0.6])
    options = {"ordered": ITEMS[:8], "parameterization": "theta", "sam_method": method, **SCALAR}
    fit = sam(TRUE, cut(rows, ITEMS[:8]), **options)
    truth = pd.Series({"f~age@1": 0.5, "g~f@2": 0.5, "g~age@2": -0.4, "g~1@2": 0.5, "f~1@2": 0.0})
    assert (abs(estimates(fit) - truth) / estimates(fit, "se")).max() < 3
    assert fit.fit_measures("pvalue.scaled").item() > 0.01


@pytest.mark.parametrize("method", ["local", "global"])
def test_a_covariates_origin_changes_no_path_at_two_levels(method):
    rows, model = frame("pupils"), LEVELS.replace("y2 + y3 + y4", "a*y2 + b*y3 + c*y4")
    fits = [
        sam(model, own, cluster="school", sam_method=method, fixed_x=False)
        for own in (rows, rows.assign(x=rows.x + 5))
    ]
    assert_allclose(*(fit.parameter_estimates().query("op == '~'")[["est", "se"]] for fit in fits), rtol=1e-3)


def test_two_levels_in_groups_have_reports_and_flips():
    fit = sam(LEVELS, frame("pupils"), cluster="school", group="g", test=["sign.flip"])
    tests = fit.tests()
    assert tests.stat["sign.flip"] == pytest.approx(tests.stat["satorra.bentler"], rel=0.5)
    assert "Block of fw, fb (level 2)" in sam(LEVELS, frame("pupils"), cluster="school", group="g").summary()


def test_moments_give_least_squares_the_errors_of_normal_rows():
    rows = population(20_000)[ITEMS]
    model = "f =~ x1 + x2 + x3 + x4; g =~ x5 + x6 + x7 + x8; g ~ f; x9 ~ g"
    moments = {"sample_cov": rows.cov(), "sample_mean": rows.mean(), "sample_nobs": len(rows)}
    given, own = (
        sam(model, None, estimator="ULS", **moments),
        sam(model, rows, estimator="ULS", meanstructure=True),
    )
    assert_allclose(estimates(given, "se"), estimates(own, "se"), rtol=0.04, atol=1e-9)


def test_the_whole_alpha_correction_leaves_the_scores_as_they_are():
    corrected = sam(PATHS, data(), local_options={"alpha.correction": 300})
    assert_allclose(estimates(corrected), estimates(sam(PATHS, data(), sam_method="fsr")), atol=1e-7)


def test_bounds_and_the_lambda_correction_can_be_turned_off():
    heywood, rows = "f =~ x4 + x7 + x1; x9 ~ f", data()
    rows = rows.assign(x7=rows.x4 + rows.x1 + 0.3 * rows.x8)
    assert estimates(sam(heywood, rows))["x7~~x7@1"] == pytest.approx(0, abs=1e-12)
    assert any("held at zero" in note for note in sam(heywood, rows).warnings)
    assert estimates(sam(heywood, rows, mm_args={"bounds": "none"}))["x7~~x7@1"] < 0
    twins = data().assign(x9=lambda own: own.x1 + own.x2 + own.x3 + 0.1 * own.x7)
    assert any("only" in note for note in sam(TWO + "x9 ~ visual + textual", twins).warnings)
    failed = sam(TWO + "x9 ~ visual + textual", twins, local_options={"lambda_correction": False})
    assert not failed.converged and any("Leave lambda_correction on" in note for note in failed.warnings)


@pytest.mark.parametrize(
    ("model", "name", "options", "message"),
    [
        (PATHS + " + visual:visual", "ordinal", {"ordered": True}, "do not go with ordinal"),
        (LEVELS, "pupils", {"cluster": "school", "estimator": "ULS"}, "by maximum likelihood"),
        (LEVELS + "\n z ~ fb:fb", "pupils", {"cluster": "school"}, "two-level"),
        (
            "level: 1\nf =~ y1 + y2 + y3\nm ~ f\nlevel: 2\nm ~ w",
            "pupils",
            {"cluster": "school"},
            "level 1 alone",
        ),
        (TWO + "x1 ~ ageyr", "ordinal", {"ordered": ITEMS[:6], "sam_method": "global"}, "would be biased"),
    ],
)
def test_refusals(model, name, options, message):
    with pytest.raises(psr.SemError, match=message):
        sam(model, frame(name), **options)


def test_the_command_line(tmp_path, capsys):
    (model := tmp_path / "model.lav").write_text(PATHS)
    flags = ["--call", "sam", "--estimator", "ULS", "--local-options", "m_method=GLS"]
    assert main(["fit", str(model), str(EXAMPLES / "holzinger.csv"), *flags]) == 0
    assert "Mapping of indicators to factors" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("settings", "lavaans"),
    [
        ({"dls_a": 0.5}, [0.6566, 0.5339, 42.822]),
        ({"dls_a": 0.5, "dls_GammaNT": "sample"}, [0.6586, 0.5329, 42.675]),
    ],
)
def test_dls_has_lavaans_estimates_and_the_jackknifes_errors(settings, lavaans):
    model = "visual =~ x1 + x2 + x3 + x9; textual =~ x4 + x5 + x6; x7 + x8 ~ textual; textual ~ visual"
    fit, refitted = (
        sam(model, data(), estimator="DLS", estimator_args=settings, **more)
        for more in ({}, {"se": "jackknife"})
    )
    found = fit.parameter_estimates().iloc[[1, 9]]
    assert [*found["est"], fit.fit_measures("chisq").item()] == pytest.approx(lavaans, rel=3e-4)
    assert_allclose(found["se"], refitted.parameter_estimates()["se"].iloc[[1, 9]], rtol=0.04)
