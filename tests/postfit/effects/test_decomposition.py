"""Effects, against lavaan's and against the same ones written with labels."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pysemrobust as psr
from tests.samples import THREE, data, quiet

RECORDED = json.loads((Path(__file__).parent / "recorded.json").read_text())
LABELLED = """x4 ~ a*x1 + x2; x5 ~ b*x4 + c*x1; x6 ~ d*x5 + e*x4 + f*x1
direct := f; indirect := a*e + c*d + a*b*d; total := f + indirect; s1 := a*e; s2 := c*d; s3 := a*b*d"""
COLUMNS = ["se", "pvalue", "ci_lower", "ci_upper"]
OPTIONS = {
    "latent": {"estimator": "MLR"},
    "groups": {"group": "school"},
    "fiml": {"missing": "fiml"},
    "ordinal": {"ordered": ["x5", "x6"], "parameterization": "theta"},
}


def pupils(case):
    frame = data()
    if case == "fiml":
        frame.loc[::7, "x4"] = np.nan
    if case == "ordinal":
        frame = frame.assign(x5=np.digitize(frame.x5, [3.5, 5]), x6=np.digitize(frame.x6, [1.5, 2.5]))
    return frame


@pytest.mark.parametrize("case", RECORDED["effects"])
def test_lavaans_effects(case):
    recorded = RECORDED["effects"][case]
    ours = quiet(recorded["model"], pupils(case), **OPTIONS.get(case, {})).effects()
    theirs = pd.DataFrame({"group": 1} | recorded["rows"])
    both = theirs[theirs.lhs.isin(ours.lhs)].merge(ours, "left", ["lhs", "rhs", "effect", "group"])
    assert len(both) >= len(ours) / 3
    assert_allclose(both[["est_y", "se_y"]], both[["est_x", "se_x"]], rtol=1e-3, atol=1e-5)


@pytest.mark.parametrize("standardized", [False, "std.all", "std.nox"])
@pytest.mark.parametrize(
    "case, options",
    [
        ("", {"estimator": "MLM", "fixed_x": False}),
        ("", {"se": "bootstrap", "bootstrap": 60, "seed": 1}),
        ("", {"se": "jackknife"}),
        ("ordinal", {"ordered": ["x5", "x6"]}),
    ],
)
def test_they_are_the_definitions(case, options, standardized):
    fit = quiet(LABELLED, pupils(case), **options)
    table = fit.standardized_solution(standardized) if standardized else fit.parameter_estimates()
    defined = table.rename(columns={"est_std": "est"}).query("op == ':='")
    found = fit.effects("x6", "x1", paths=True, standardized=standardized)
    assert found.through.tolist() == ["", "", "", "x4", "x5", "x4 > x5"]
    assert_allclose(found[["est", *COLUMNS]], defined[["est", *COLUMNS]], rtol=1e-5, atol=1e-9)


def test_a_small_sample_interval_is_that_of_the_product():
    fit = quiet(LABELLED, data().head(50), small_sample=True)
    found, defined = (
        fit.effects("x6", "x1").iloc[1],
        fit.parameter_estimates().set_index("lhs").loc["indirect"],
    )
    columns = ["se", "df", "ci_lower", "ci_upper"]
    assert_allclose(found[columns].astype(float), defined[columns].astype(float), rtol=1e-3, atol=0.005)
    direct = fit.effects("x6", "x5")[columns].iloc[[0, 2]]
    assert_allclose(direct, fit.parameter_estimates().query("label == 'd'")[columns].iloc[[0, 0]], rtol=1e-6)


def test_absent_paths_and_indicators():
    fit = psr.sem(THREE + "textual ~ visual; speed ~ textual + 0*visual", data())
    found = fit.effects().set_index(["lhs", "rhs", "effect"])
    assert len(found) == 9
    assert found.loc["speed", "visual", "direct"][["est", "se"]].tolist() == [0, 0]
    assert found.loc["textual", "visual", "indirect"][["est", "se"]].tolist() == [0, 0]
    loading = fit.parameter_estimates().query("op == '=~' and rhs == 'x9'").est.item()
    assert_allclose(fit.effects("x9", "visual").est[2], loading * found.est["speed", "visual", "total"])
    assert pickle.loads(pickle.dumps(fit)).effects().equals(fit.effects())


def test_conditional_indirect_effects():
    fit = psr.sem("x4 ~ a*x1 + x2 + w*x1:x2; x6 ~ b*x4 + c*x1; i := (a + 5*w)*b; t := i + c", data())
    found = fit.effects("x6", "x1", given={"x2": 5})
    assert_allclose(found[["est", "se"]][1:], fit.parameter_estimates()[["est", "se"]][-2:], rtol=1e-6)
    with pytest.warns(psr.ModelWarning, match="where the other is 0"):
        fit.effects()


def test_a_loop_that_does_not_settle():
    fit = quiet("x4 ~ 2*x5 + x1; x5 ~ 0.8*x4 + x2", data())
    with pytest.warns(psr.InferenceWarning, match="stability index is 1.26"):
        fit.effects()


def test_refusals():
    fit = psr.sem(LABELLED, data())
    for arguments, text in [
        ({"outcome": "x1", "cause": "x6"}, "No path leads from x6 to x1"),
        ({"outcome": "X6"}, "Did you mean 'x6'"),
        ({"standardized": "all"}, "std.all"),
        ({"given": 3}, "a value for each"),
        ({"given": {"x2": "high"}}, "finite numbers"),
        ({"boot_ci_type": "perc"}, "bootstrap"),
    ]:
        with pytest.raises(psr.OptionError, match=text):
            fit.effects(**arguments)
    with pytest.raises(psr.ModelError, match="no regressions"):
        psr.cfa(THREE, data()).effects()


def test_two_levels():
    model = "level: 1\n x4 ~ a*x1; x5 ~ b*x4\nlevel: 2\n x4 ~ c*x1; x5 ~ d*x4\nlow := a*b; high := c*d"
    fit = quiet(model, data(), cluster="agemo")
    found = fit.effects("x5", "x1").query("effect == 'indirect'")
    assert (found.level.tolist(), found.rhs.tolist()) == ([1, 2], ["x1", "x1"])
    assert_allclose(found[["est", "se"]], fit.parameter_estimates()[["est", "se"]][-2:], rtol=1e-5)


def test_a_composites_indicators_act_through_their_weights():
    fit = quiet("c <~ 1*x1 + w*x2 + x3; x4 ~ a*c; x5 ~ b*x4 + d*c; t := w*(a*b + d)", data())
    assert set(fit.effects().rhs) == {"c", "x4"}
    assert_allclose(
        fit.effects("x5", "x2")[["est", "se"]][-1:], fit.parameter_estimates()[["est", "se"]][-1:], rtol=1e-6
    )
