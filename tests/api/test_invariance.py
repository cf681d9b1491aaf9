import json
import pickle
import subprocess

import numpy as np
import pytest

import pysemrobust as psr
from tests.api.invariant import CASES, EIGHT, NINE, THRICE, TWICE, rows_of, steps_of
from tests.samples import quiet

#: Of semTools 0.5-7: measEq.syntax(longFacNames=, long.equal=), with each step's equalities.
SEMTOOLS = {
    "waves": {15: 23.841, 18: 27.1351, 21: 33.1313, 25: 40.8023},
    "waves_theta": {15: 34.99282, 21: 41.83369, 25: 57.09269, 29: 75.45942, 35: 140.7031},
}


@pytest.mark.parametrize(
    ("name", "like", "count"),
    [
        ("waves", "waves", 4),
        ("waves_std", "waves", 4),
        ("waves_theta", "waves_theta", 5),
        ("waves_delta", "waves_theta", 4),
    ],
)
def test_steps_over_time_equal_semtools(name, like, count):
    np.testing.assert_allclose(
        steps_of(name)[["df", "chisq"]], list(SEMTOOLS[like].items())[:count], atol=1e-3
    )


@pytest.mark.parametrize(
    ("name", "df"),
    [("waves_partial", [15, 18, 21, 27]), ("waves_groups", [30, 40, 50, 65]), ("waves_binary", [15, 17, 23])],
)
def test_invariant_items_pass_every_step(name, df):
    steps = steps_of(name)
    assert steps["df"].tolist() == df
    assert (steps["pvalue"].iloc[1:] > 0.01).all()


def test_a_released_parameter_leaves_the_other_waves_equal():
    est = steps_of("waves_partial").fits["scalar"].inspect("est")
    loadings, intercepts = est["lambda"].sum(axis=1), est["nu"]["intercept"]
    assert loadings["x1"] == 1 != loadings["x4"] == loadings["x7"]
    assert intercepts["x2"] == intercepts["x8"] != intercepts["x5"]


@pytest.mark.parametrize("name", CASES)
def test_the_text_gives_the_same_fit(name):
    steps, (_, kind, needed, _) = steps_of(name), CASES[name]
    again = quiet(steps.syntax("scalar"), rows_of(kind), "cfa", **needed)
    np.testing.assert_allclose(
        again.fit_measures(["chisq", "df"]), steps.loc["scalar", ["chisq", "df"]].tolist()
    )


@pytest.mark.parametrize("name", ["labelled", "waves"])
def test_the_text_survives_pickling(name):
    assert pickle.loads(pickle.dumps(steps_of(name))).syntax("strict") == steps_of(name).syntax("strict")


@pytest.mark.r
def test_lavaan_reads_the_text_alike(tmp_path):
    jobs = []
    for name, (_, kind, needed, _) in CASES.items():
        rows_of(kind).to_csv(tmp_path / f"{kind}.csv", index=False)
        jobs.append({"text": steps_of(name).syntax("scalar"), "file": f"{kind}.csv", "options": needed})
    (tmp_path / "jobs.json").write_text(json.dumps(jobs))
    code = """for (job in jsonlite::read_json("jobs.json")) {
        given <- list(job$text, read.csv(job$file), se = "none", baseline = FALSE)
        test <- do.call("cfa", c(given, job$options))@test[[1]]
        cat(test$stat, test$df, "\n")
    }"""
    (tmp_path / "fit.R").write_text("library(lavaan)\n" + code)
    done = subprocess.run(["Rscript", "fit.R"], cwd=tmp_path, capture_output=True, text=True, check=True)
    ours = [steps_of(name).loc["scalar", ["chisq", "df"]].tolist() for name in CASES]
    np.testing.assert_allclose(np.loadtxt(done.stdout.splitlines()), ours, atol=5e-3)


@pytest.mark.parametrize(
    ("model", "options", "text"),
    [
        (EIGHT, {"waves": ["d60", "d65"]}, "each construct's factors"),
        (EIGHT, {"waves": {"d": ["d60", "d66"]}}, "no factor"),
        (EIGHT, {"waves": {"d": ["d60", "d60"]}}, "two waves"),
        (EIGHT + " + x1", {"waves": TWICE}, "d65 has 5"),
        (EIGHT, {"waves": TWICE, "long_partial": "x1 ~ 1"}, "cannot be left free"),
        (EIGHT, {"waves": TWICE, "effect_coding": True}, "effect_coding"),
        (EIGHT, {"group": "x1", "long_partial": "y1 ~ 1"}, "needs waves="),
    ],
)
def test_refusals(model, options, text):
    with pytest.raises(psr.SemError, match=text):
        psr.invariance(model, rows_of("democracy"), **options)


@pytest.mark.filterwarnings("ignore::pysemrobust.ImproperSolutionWarning")
def test_items_that_do_not_match_are_named():
    rows = rows_of("ordinal")
    with pytest.raises(psr.DataError, match=r"'x4' \(1, 2, 3, 4\)"):
        psr.invariance(NINE, rows.assign(x4=rows["x4"] + 1), waves=THRICE, ordered=True)
    named = rows_of("panel").set_axis(
        [f"{item}_{wave}" for wave in "123" for item in "pqr"] + ["school"], axis=1
    )
    with pytest.warns(psr.ModelWarning, match="another order"):
        psr.invariance("a =~ p_1 + q_1 + r_1; b =~ p_2 + r_2 + q_2", named, waves={"f": ["a", "b"]})
