"""The full likelihood, against the same model written out for wide data."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pysemrobust as psr
from tests.sample.panel.panels import WAVES, model, panel, row
from tests.samples import quiet

FULL = WAVES | {"likelihood": "full"}
WIDE = (
    "".join(
        f"f{t} =~ a{t} + load*b{t} + k*c{t}; a{t} ~ 0*1; b{t} ~ j*1; c{t} ~ h*1; f{t} ~ m{t}*1; "
        for t in (0, 1)
    )
    + "a0 ~~ a1; b0 ~~ b1; c0 ~~ c1; f0 ~~ across*f1; change := m1 - m0; "
)
PATHS = "f0 ~ x + slope*z0; f1 ~ x + slope*z1; f0 ~~ z1; f1 ~~ z0; z0 ~~ z1 + x; z1 ~~ x"


def wide(frame):
    table = frame.pivot(index="id", columns="wave", values=["a", "b", "c", "z"])
    table.columns = [f"{name}{wave - 2020}" for name, wave in table.columns]
    return table.join(frame.groupby("id")[["x", "w", "school", "region"]].first())


def holed(frame):
    return frame.assign(b=frame["b"].mask(frame.index % 7 == 0), z=frame["z"].mask(frame.index % 11 == 0))


@pytest.fixture(scope="module")
def fit():
    return psr.cfa(model(), panel(), **FULL)


@pytest.mark.parametrize(
    ("more", "paths", "options"),
    [
        ("", "", {}),
        ("f ~ x + c(slope, slope)*z", PATHS, {}),
        ("", "", {"cluster": "school", "strata": "region", "sampling_weights": "w"}),
        ("", "", {"cluster": "school", "se": "jackknife"}),
    ],
    ids=["plain", "covariates", "survey", "jackknife"],
)
def test_it_is_the_wide_model(more, paths, options):
    frame = holed(panel(late=0.2))
    ours = quiet(model(2, more), frame, **FULL, **options)
    theirs = quiet(WIDE + paths, wide(frame), missing="fiml", estimator="MLR", **options)
    for label in ("load", "change"):
        assert_allclose(
            *(row(each, label)[["est", "se"]].astype(float) for each in (ours, theirs)), rtol=1e-5
        )
    names = ["df", "chisq", "chisq.scaled", "logl", "bic"]
    assert_allclose(ours.fit_measures(names), theirs.fit_measures(names), rtol=1e-5)
    standardized = [
        each.standardized_solution().set_index(["lhs", "rhs"]).sort_index() for each in (ours, theirs)
    ]
    assert_allclose(
        standardized[0].loc[("f[2020]", "f[2021]"), ["est_std", "se"]],
        standardized[1].loc[("f0", "f1"), ["est_std", "se"]],
        rtol=1e-5,
    )
    assert ours.r_squared()[2, "b"] == pytest.approx(theirs.r_squared()["b1"], rel=1e-5)


def test_the_table_has_the_usual_rows_and_then_those_across_waves(fit):
    names = ["lhs", "op", "rhs", "group", "label"]
    table, usual = (
        fit.parameter_estimates()[names],
        quiet(model(), panel(), **WAVES).parameter_estimates()[names],
    )
    across = (table["group"] == 0) & (table["op"] == "~~")
    pd.testing.assert_frame_equal(table[~across].reset_index(drop=True), usual)
    assert table.loc[across, "lhs"].tolist() == ["f[2020]", "a[2020]", "b[2020]", "c[2020]"]
    assert fit.wald("m1 == m0")["stat"] == pytest.approx(row(fit, "change")["z"] ** 2)


def test_every_report_shows_it_by_wave(fit):
    assert all(text in fit.summary() for text in ("Group 2 [2021]", "Covariances Across Waves", "Full"))
    assert "2021 (n =" in fit.diagram().svg and "f[2020]" not in fit.diagram().svg
    assert json.loads(fit.to_json())["estimation"]["likelihood"] == "full"
    assert "f[2020] ~~ f[2021]" in fit.to_html()
    assert fit.influence().index.name == "id"
    pd.testing.assert_frame_equal(
        pickle.loads(pickle.dumps(fit)).parameter_estimates(), fit.parameter_estimates()
    )


def test_invariance_is_tested_on_the_joint_likelihood(fit):
    steps = psr.invariance("f =~ a + b + c", panel(), group="wave", subject="id", likelihood="full")
    assert steps["df"].tolist() == [5, 7, 9, 12]
    assert steps.loc["scalar", "chisq"] == pytest.approx(fit.fit_measures()["chisq"], rel=1e-6)
    with pytest.raises(psr.OptionError, match="different ways"):
        psr.compare(fit, quiet(model(), panel(), **WAVES))


def test_modification_indices_are_those_of_the_wide_model_within_a_wave(fit):
    ours = fit.modification_indices().set_index(["lhs", "op", "rhs", "group"]).sort_index()
    theirs = quiet(WIDE, wide(panel()), missing="fiml", estimator="MLR").modification_indices()
    theirs = theirs.set_index(["lhs", "op", "rhs"]).sort_index()
    columns = ["mi", "epc", "sepc_all", "mi_robust"]
    assert_allclose(
        ours.loc[("a", "~~", "c", 2), columns], theirs.loc[("a1", "~~", "c1"), columns], rtol=1e-4
    )
    assert set(ours.index.get_level_values("rhs")) <= {"a", "b", "c", ""} and ours.index.is_unique


def test_a_higher_order_factor_and_a_sole_indicator_stay_identified():
    rng, frames = np.random.default_rng(1), []
    g = rng.normal(size=(400, 1))
    for wave in (1, 2):
        g = 0.7 * g + 0.7 * rng.normal(size=(400, 1))
        y = np.repeat(g + 0.6 * rng.normal(size=(400, 3)), 2, axis=1) + 0.5 * rng.normal(size=(400, 6))
        frames.append(
            pd.DataFrame(y, columns=list("abcdef")).assign(
                id=range(400), wave=wave, s=g[:, 0] + rng.normal(size=400)
            )
        )
    text = "p =~ a + b; q =~ c + d; r =~ e + f; g =~ p + q + r; h =~ s; s ~~ 0.3*s; h ~ g"
    assert quiet(text, pd.concat(frames), group="wave", subject="id", likelihood="full").identified


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"estimator": "MLM"}, "estimator='MLM'"),
        ({"ordered": True}, "ordered="),
        ({"fixed_latent": "f"}, "fixed_latent="),
        ({"test": "satorra.bentler"}, "satorra.bentler"),
        ({"attrition": "weights"}, "Choose one"),
        ({"std_ov": True}, "std_ov=True"),
        ({"auxiliary": "x"}, "auxiliary="),
        ({"subject": None}, "needs subject="),
        ({"sampling_weights": "changing"}, "differs between waves"),
    ],
)
def test_what_does_not_go_with_it_is_refused_by_name(options, words):
    frame = panel().eval("changing = w + wave - 2020")
    with pytest.raises(psr.SemError, match=words):
        quiet(model(), frame, **FULL | options)


def test_data_that_have_no_joint_likelihood_are_refused():
    with pytest.raises(psr.DataError, match="'age' in one wave follows exactly"):
        quiet(model(2, "f ~ age"), panel().eval("age = x + wave"), **FULL)
    with pytest.raises(psr.DataError, match="Waves '2020' and '2022' share 0 subjects"):
        quiet(model(3), panel(waves=3).query("wave != 2020 + 2 * (id % 2)"), **FULL)


@pytest.mark.parametrize("member", ["predict", "effects", "reliability", "htmt"])
def test_members_that_need_separate_waves_are_refused(fit, member):
    with pytest.raises(psr.OptionError, match=rf"{member}\(\) is not available with likelihood='full'"):
        getattr(fit, member)()
