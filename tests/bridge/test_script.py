"""The exported script, run by Rscript."""

import os
import subprocess

import numpy as np
import pandas as pd
import pytest

import pysemrobust as psr
from tests.bridge.awkward import GROUP, MODEL, awkward
from tests.samples import ITEMS, TWO, by_name, data, quiet

DRIVER = """
for (name in commandArgs(TRUE)) {
  source(name)
  write.csv(parameterEstimates(fit), paste0(name, ".csv"), fileEncoding = "UTF-8")
}
"""


def rscript(*arguments):
    environment = os.environ | {"LC_ALL": "C"}
    done = subprocess.run(["Rscript", *arguments], capture_output=True, text=True, env=environment)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.r
def test_sourced_scripts_give_the_same_estimates_and_standard_errors(tmp_path):
    parts = [part[ITEMS] for _, part in data().groupby("school")]
    fits = [
        quiet(MODEL, awkward(), group=GROUP, estimator="MLR", missing="fiml"),
        quiet(MODEL, awkward(ordinal=True), group=GROUP, group_equal=["thresholds"]),
        quiet(TWO, data(), estimator="ULS"),
        quiet(
            TWO,
            sample_cov=[part.cov() for part in parts],
            sample_mean=[part.mean() for part in parts],
            sample_nobs=[len(part) for part in parts],
        ),
    ]
    scripts = [fit.to_r(tmp_path / f"fit {number}.R")[0] for number, fit in enumerate(fits)]
    (tmp_path / "driver.R").write_text(DRIVER)
    rscript(tmp_path / "driver.R", *scripts)
    for fit, script in zip(fits, scripts, strict=True):
        theirs = pd.read_csv(f"{script}.csv").fillna({"rhs": ""})
        theirs = theirs if "group" in theirs else theirs.assign(group=1)
        for column in ("est", "se"):
            ours = by_name(fit.parameter_estimates(), column)
            assert np.allclose(ours, by_name(theirs, column)[ours.index], rtol=2e-3, atol=2e-3), script


@pytest.mark.r
def test_rscript_finds_the_data_from_another_folder(tmp_path):
    (tmp_path / "a folder").mkdir()
    fit = quiet(TWO, data(), estimator="MLM")
    script, _ = fit.to_r(tmp_path / "a folder" / "fit.R")
    assert f"{fit.fit_measures()['chisq.scaled']:.3f}" in rscript(script)


def test_the_files_are_plain_and_the_numbers_exact(tmp_path):
    rows = awkward()
    script, table = quiet(MODEL, rows, group=GROUP).to_r(tmp_path / "fit.R")
    assert script.read_bytes().isascii() and table.read_bytes().isascii()
    assert [float(line.split(",")[0]) for line in table.read_text().splitlines()[1:]] == rows["é1"].tolist()


def test_the_script_says_what_it_leaves_out(tmp_path):
    script, _ = quiet(TWO, data(), strata="school").to_r(tmp_path / "fit.R")
    assert "# Left out: lavaan has no strata." in script.read_text() and 'se = "none"' in script.read_text()


def test_moments_need_no_second_file(tmp_path):
    assert len(quiet(TWO, sample_cov=data()[ITEMS].cov(), sample_nobs=301).to_r(tmp_path / "fit.R")) == 1


def test_no_input_is_overwritten_and_nothing_is_half_written(tmp_path):
    (model := tmp_path / "model.R").write_text(text := f"model <- '{TWO}'")
    fit = quiet(model, data())
    with pytest.raises(psr.OptionError, match="is an input"):
        fit.to_r(model)
    with pytest.raises(psr.OptionError, match=r"analysis\.R"):
        fit.to_r(tmp_path / "fit.csv")
    assert model.read_text() == text and list(tmp_path.iterdir()) == [model]
