import csv
import io
import json
import shutil

import numpy as np
import pandas as pd
import pytest

import pysemrobust as psr
from pysemrobust.api.fit import fitted_of
from pysemrobust.report.export import csv_text, estimates_csv
from tests.report.test_summary import EXAMPLES, MODEL, fitted

DATA = EXAMPLES / "holzinger.csv"


def strict(text):
    return json.loads(text, parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))


def test_json_holds_the_results_exactly():
    fit = fitted(MODEL, DATA, estimator="MLM", group="school")
    found = strict(fit.to_json())
    assert found["format_version"] == 1
    assert found["versions"]["pysemrobust"] == psr.__version__
    assert [group["rows_used"] for group in found["data"]["groups"]] == [156, 145]
    assert found["fit_measures"] == fit.fit_measures().to_dict()
    for key, table in {
        "parameter_estimates": fit.parameter_estimates(),
        "standardized_solution": fit.standardized_solution(),
        "tests": fit.tests().reset_index(),
        "r_squared": fit.r_squared().reset_index(),
    }.items():
        pd.testing.assert_frame_equal(pd.DataFrame(found[key]).astype(table.dtypes), table, check_exact=True)


def test_json_holds_what_it_takes_to_repeat_the_fit():
    fit = psr.cfa(MODEL, DATA, group="sex", group_label=np.array([2, 1]), group_equal="loadings", std_lv=True)
    found = strict(fit.to_json())
    again = getattr(psr, found["call"])(found["model"], EXAMPLES / found["data"]["file"], **found["options"])
    assert again.to_json() == fit.to_json()


def test_sample_moments_are_written_out():
    scores = pd.read_csv(DATA).filter(like="x").drop(columns="sex")
    fit = psr.cfa(MODEL, sample_cov=scores.cov(), sample_mean=scores.mean(), sample_nobs=np.int64(301))
    options = strict(fit.to_json())["options"]
    pd.testing.assert_frame_equal(pd.DataFrame(options["sample_cov"]), scores.cov())
    assert options["sample_mean"] == scores.mean().to_dict()


def test_a_fit_without_a_solution_is_marked_in_both_formats():
    fit = fitted(MODEL, DATA, max_iterations=1)
    found = strict(fit.to_json())
    assert not (found["converged"] or found["identified"] or found["admissible"])
    assert found["fit_measures"] is found["standardized_solution"] is found["tests"][0]["stat"] is None
    assert "did not converge" in found["warnings"][0]
    table = pd.read_csv(io.StringIO(estimates_csv(fitted_of(fit), fit.parameter_estimates())))
    assert set(table.warning) == {"not converged"}


def test_json_goes_to_a_file_but_never_over_an_input(tmp_path):
    inputs = [shutil.copy(source, tmp_path) for source in (MODEL, DATA)]
    fit = psr.cfa(*inputs)
    assert fit.to_json(tmp_path / "fit.json") == (tmp_path / "fit.json").read_text()
    for source in (MODEL, DATA):
        with pytest.raises(psr.OptionError, match="is an input"):
            fit.to_json(tmp_path / source.name)
        assert (tmp_path / source.name).read_bytes() == source.read_bytes()


@pytest.mark.parametrize("text", ["=1+1", "+a", "-a*b", "@SUM(A1)", " =1", "\t=1", "a;=1", 'a;"=1', "a\n=1"])
def test_no_text_in_a_csv_file_starts_a_formula(text):
    written = csv_text(pd.DataFrame({"op": ["=~"], "label": [text], "est": [-1.5]}))
    op, label, est = list(csv.reader(io.StringIO(written)))[1]
    assert (op, label.replace("'", ""), est) == ("=~", text, "-1.5")
    for delimiter in ",;\t":
        for row in csv.reader(io.StringIO(written.replace("=~", "op")), delimiter=delimiter):
            assert not [cell for cell in row if cell.lstrip().startswith(tuple("=+-@")) and cell != est]


def test_json_records_the_bootstrap_and_what_its_intervals_warn_of():
    fit = fitted("x1 ~ x2", DATA, se="bootstrap", bootstrap=20, seed=3)
    with pytest.warns(psr.SemWarning):
        found = strict(fit.to_json())
    assert (found["bootstrap"]["requested"], found["bootstrap"]["seed"]) == (20, 3)
    assert found["intervals"] == {"level": 0.95, "boot_ci_type": "perc"}
    assert any("beyond all the draws" in note for note in found["warnings"])
