import io
import json
import os
import random
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pysemrobust as psr
from pysemrobust.cli import commands, flags, main
from pysemrobust.options.table import OPTIONS
from pysemrobust.postfit import estimates

ROOT = Path(__file__).parents[2]
FILES = ["holzinger.lav", "holzinger.csv"]
FIT = ["fit", *FILES]
SCORES = [f"x{j}" for j in range(1, 10)]

pytestmark = pytest.mark.filterwarnings("default::pysemrobust.SemWarning")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    for name in FILES:
        shutil.copy(ROOT / "examples" / name, tmp_path)
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def run(capsys):
    return lambda *arguments: (main(arguments), *capsys.readouterr())


def as_json(run, *arguments):
    status, out, err = run(*arguments, "--format", "json")
    assert status == 0, err
    return json.loads(out)


def process(*arguments, python=(), stdout=subprocess.PIPE, **environment):
    return subprocess.run(
        [sys.executable, *python, "-m", "pysemrobust", *arguments],
        stdout=stdout,
        stderr=subprocess.PIPE,
        env=os.environ | {"PYTHONPATH": str(ROOT), "PYTHONUNBUFFERED": ""} | environment,
    )


def test_every_option_has_its_flag_and_every_choice_is_in_the_help_and_every_flag_in_the_docs(run):
    for command in ("fit", "crosscheck"):
        words = {word.rstrip(".,") for word in run(command, "--help")[1].split()}
        assert set(map(flags.spelling, psr.FitOptions.__annotations__)) <= words
        assert {"--help", "--no-std-lv", "WLSMV", "satorra.bentler", "fiml", "lv.variances"} <= words
    page = (ROOT / "docs" / "command-line.md").read_text(encoding="utf-8")
    own = flags.MODEL + flags.OUTPUT + flags.REPORT + flags.RESULTS
    own += flags.COMPARISON + flags.INVARIANCE + flags.DESCRIPTION
    assert [flag.name for flag in own if flags.spelling(flag.name) not in page] == []


def test_text_is_the_summary_with_fit_measures(run):
    fit = psr.sem(*FILES, estimator="MLM")
    assert run(*FIT, "--estimator", "MLM") == (0, fit.summary(fit_measures=True) + "\n", "")
    out = run(*FIT, "--estimator=mlm", "--no-fit-measures", "--standardized", "--rsquare", "--level", ".9")[1]
    assert out == fit.summary(standardized=True, rsquare=True, ci=True, level=0.9) + "\n"


def test_flags_become_options(run):
    given = "--call cfa --group school --group-equal loadings,intercepts --std-lv --no-fixed-x --test sb"
    given += " --group-partial visual=~x2 --group-partial x7~1 --group-label Grant-White,Pasteur"
    fit = psr.cfa(
        *FILES,
        group="school",
        group_equal=["loadings", "intercepts"],
        group_partial=["visual=~x2", "x7~1"],
        group_label=["Grant-White", "Pasteur"],
        std_lv=True,
        fixed_x=False,
        test="satorra.bentler",
    )
    assert as_json(run, *FIT, *given.split()) == json.loads(fit.to_json())


def test_flags_may_come_before_and_between_the_files(run):
    expected = run(*FIT, "--std-lv", "--estimator", "MLM")
    assert run("fit", "--std-lv", FILES[0], "--estimator", "MLM", FILES[1]) == expected
    assert run("fit", "--std-lv", "--estimator=MLM", "--", *FILES) == expected


@pytest.mark.parametrize(
    ("given", "message"), [([], "Commands:"), (["fit"], "MODEL"), (["fti"], "Did you mean 'fit'")]
)
def test_an_incomplete_command_is_status_2(run, given, message):
    status, out, err = run(*given)
    assert (status, out) == (2, "")
    assert message in err


def test_ordered_takes_a_list_or_all(run):
    pd.read_csv(FILES[1])[SCORES].apply(pd.qcut, q=3, labels=False).to_csv("items.csv", index=False)
    for value, ordinal in (("all", {"x1", "x2", "x3"}), ("x1, x3", {"x1", "x3"}), ("none", set())):
        rows = as_json(run, "fit", "f =~ x1 + x2 + x3", "items.csv", "--ordered", value)
        assert {row["lhs"] for row in rows["parameter_estimates"] if row["op"] == "|"} == ordinal


def test_missing_codes_for_all_columns_or_by_column(run):
    data = pd.read_csv(FILES[1])
    data.loc[:4, "x1"] = data.loc[5:6, "x2"] = -99
    data.to_csv(FILES[1], index=False)
    assert as_json(run, *FIT, "--na-values", "-99,-98")["data"]["rows_dropped"] == 7
    assert as_json(run, *FIT, "--na-values", "x1=-99")["data"]["rows_dropped"] == 5
    status, out, err = run(*FIT, "--na-values", "-99")
    assert status == 0
    assert err.startswith("Warning: 7 of 301 rows")
    assert "--missing fiml" in err
    assert "missing='" not in out


def test_moments_in_place_of_the_data(run):
    given = ["fit", FILES[0], "--sample-nobs", "156,145"]
    for school, rows in pd.read_csv(FILES[1]).groupby("school", sort=False):
        rows[SCORES].cov().to_csv(f"{school}.csv")
        given += ["--sample-cov", f"{school}.csv", "--sample-mean", ",".join(map(str, rows[SCORES].mean()))]
    raw = psr.sem(*FILES, group="school", group_equal="intercepts")
    found = as_json(run, *given, "--group-equal", "intercepts")
    assert found["tests"][0]["stat"] == pytest.approx(raw.tests().stat["standard"])


def test_fourth_moments_from_a_file(run):
    raw = psr.sem(*FILES, estimator="MLM")
    pd.read_csv(FILES[1])[SCORES].cov().to_csv("cov.csv")
    np.savetxt("gamma.txt", raw.gamma())
    given = "--sample-cov cov.csv --sample-nobs 301 --nacov gamma.txt --estimator MLM"
    found = as_json(run, "fit", FILES[0], *given.split())
    assert found["tests"][1]["stat"] == pytest.approx(raw.tests().stat["satorra.bentler"])


def test_a_model_is_picked_from_an_r_script(run):
    Path("study.R").write_text("one <- 'f =~ x1 + x2 + x3'\ntwo <- 'g =~ x4 + x5 + x6'\n")
    status, _, err = run("fit", "study.R", FILES[1])
    assert status == 2
    assert "--name" in err
    assert as_json(run, "fit", "study.R", FILES[1], "--name", "two")["parameter_estimates"][0]["lhs"] == "g"


def test_csv_is_the_table_of_estimates(run):
    out = run(*FIT, "--format", "csv", "--standardized", "--level", "0.9")[1]
    fit = psr.sem(*FILES)
    errors = fit.standardized_solution(level=0.9)[["se", "z", "pvalue", "ci_lower", "ci_upper"]]
    expected = fit.parameter_estimates(standardized=True, level=0.9).join(errors.add_prefix("std_all_"))
    pd.testing.assert_frame_equal(
        pd.read_csv(io.StringIO(out)).drop(columns="label"), expected.drop(columns="label")
    )


def test_the_audit_and_the_modification_indices(run):
    more = ["--robustness", "--modification-indices"]
    out, found = run(*FIT, *more)[1], as_json(run, *FIT, *more)
    assert "The ordinary chi-square can be used" in out
    assert out.split("Modification Indices:")[1].splitlines()[2].split()[:4] == [
        "visual",
        "=~",
        "x9",
        "36.411",
    ]
    assert found["robustness"]["test_guaranteed"] is True
    assert found["modification_indices"][0]["mi"] == pytest.approx(36.411, abs=1e-3)


def test_results_go_to_files(run):
    assert run(*FIT, "--output", "fit.txt", "--html", "fit.html", "--diagram", "fit.svg") == (0, "", "")
    assert Path("fit.txt").read_text() == run(*FIT)[1]
    assert "85.306" in Path("fit.html").read_text(encoding="utf-8")
    assert "visual" in Path("fit.svg").read_text(encoding="utf-8")


def test_the_report_has_the_intervals_that_were_asked_for(run):
    given = "--se bootstrap --bootstrap 8 --seed 1 --level 0.8 --boot-ci-type norm --html fit.html"
    assert run(*FIT, *given.split())[0] == 0
    fit = psr.sem(*FILES, se="bootstrap", bootstrap=8, seed=1)
    page = Path("fit.html").read_text(encoding="utf-8")
    assert "80%" in page
    assert all(
        f"{end:.3f}" in page for end in fit.parameter_estimates(level=0.8, boot_ci_type="norm").ci_upper
    )


def test_the_outputs_ending_sets_the_format_unless_one_is_given(run):
    run(*FIT, "--output", "fit.JSON")
    assert json.loads(Path("fit.JSON").read_text())["converged"]
    run(*FIT, "--output", "fit.json", "--format", "csv")
    assert Path("fit.json").read_text().startswith("lhs,op,rhs")


def test_lavaans_calls_as_commands_point_to_the_flag(run):
    status, _, err = run("cfa", *FILES)
    assert status == 2
    assert "fit MODEL DATA --call cfa" in err


@pytest.mark.parametrize("kind", ["text", "json"])
@pytest.mark.parametrize(
    ("given", "warning"),
    [
        ([*FIT, "--max-iterations", "1"], "did not converge"),
        ([*FIT, "--no-auto-fix-first"], "not identified"),
    ],
)
def test_no_solution_is_status_1(run, given, warning, kind):
    status, out, err = run(*given, "--robustness", "--modification-indices", "--format", kind)
    assert status == 1
    assert warning in out
    assert warning in err


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("--estimater MLM", "--estimator"),
        ("--std.lv", "--std-lv"),
        ("--estimator MLX", "--estimator MLX is not available"),
        ("--group-equal loadings", "--group-equal needs two or more groups. Name their column in --group."),
        ("--group ,", "','"),
        ("--group-label ,", "--group-label takes one or more values"),
        ("--seed x", "Error: Invalid value for '--seed'"),
        ("--call efa", "--call efa is not available"),
        ("--level 95", "--level must be between 0 and 1"),
        ("--level 0.9 --no-ci", "--level does not go with --no-ci"),
        ("--boot-ci-type bc", "--boot-ci-type needs a fit with --se bootstrap"),
        ("--se boot --bootstrap 100000000 --boot-ci-type prec", "Did you mean 'perc'"),
        ("--se boot --bootstrap 100000000 --wald a==b", "'a'"),
        ("--residual-type corr", "Did you mean 'cor'"),
        ("--only wald", "needs the constraints"),
        ("--only residuals --effects", "--effects does not go with --only residuals"),
        ("--effects --scores s.csv", "no regressions"),
        ("--scores s.dta", "would hold CSV"),
        ("--scores holzinger.csv", "is an input"),
        ("--scores-method Bartlett", "needs --scores"),
        ("--format csv --robustness", "For --robustness, use json"),
        ("--format json --no-rsquare", "Leave out --no-rsquare"),
        ("--na-values -9,x1=3", "not both"),
        ("--model-encoding none", "--model-encoding none is unknown"),
        ("--sample-cov holzinger.csv", "either the data file"),
        ("--output holzinger.csv", "is an input"),
        ("--html ./holzinger.lav", "is an input"),
        ("--output a.html --html a.html", "also the file of --output"),
        ("--output absent/a.txt", "there is no folder"),
        ("--output .", "is a folder"),
        ("--diagram a.jpg --group nobody", "must end in .svg"),
        ("--output t.PDF", "cannot be written as .pdf"),
        ("--output t.xls", "cannot be written as .xls"),
        ("--output t.docx --format csv", "would hold csv"),
        ("--estim MLM", "No such option: --estim."),
        ("--group", "--group needs a value"),
        ("--std-lv=yes", "--std-lv"),
        ("more.csv", "more.csv"),
        ("--output=", "needs the name of a file"),
        ("--output a.txt --html a.html --cluster nobody", "nobody"),
    ],
)
def test_bad_input_is_status_2_and_leaves_the_files_as_they_were(run, given, message):
    status, out, err = run(*FIT, *given.split())
    assert (status, out) == (2, "")
    assert message in err
    assert sorted(os.listdir()) == sorted(FILES)
    assert all(Path(name).read_bytes() == (ROOT / "examples" / name).read_bytes() for name in FILES)


@pytest.mark.parametrize(
    ("message", "spelled"),
    [
        ("Use se='robust', or group_label=.", "Use --se robust, or --group-label."),
        ("fixed_x=True needs std_ov=False, ordered=False", "--fixed-x needs --no-std-ov, --ordered none"),
        ("set na_values=[-99], n_jobs=-1", "set --na-values -99, --n-jobs -1"),
        ("set delimiter=';'", "set --delimiter ';'"),
        ("test=~x1, se==0, 'group=1', my_se=2", "test=~x1, se==0, 'group=1', my_se=2"),
    ],
)
def test_messages_spell_options_as_flags(message, spelled):
    assert flags.respell(message) == spelled


def test_a_syntax_error_quotes_the_model_as_written(run):
    status, _, err = run("fit", "f =~ x1 + x2\ntest= x3", FILES[1])
    assert status == 2
    assert "test= x3" in err


def test_random_flags_give_a_result_or_a_refusal(run):
    chance = random.Random(5)
    words = ["", "x1", "school", "all", "-1", "0", "3", "1e400", "é", ",", '"', "a\nb", "loadings", FILES[1]]
    every = [*OPTIONS.values(), *flags.MODEL, *flags.RESULTS[1:]]
    for _ in range(60):
        given = ["--format", chance.choice(["text", "json", "csv"])]
        for flag in chance.sample(every, 2):
            if flag.kind == "switch":
                given.append(flags.spelling(chance.choice(["", "no_"]) + flag.name))
            elif "boot" not in (value := chance.choice(list(flag.choices or words))):
                given += [flags.spelling(flag.name), value.replace("bollen.stine", "none")]
        status, out, err = run("fit", "f =~ x1 + x2 + x3 + x4", FILES[1], *given)
        assert status in ((0, 1) if out else (2,)), (given, err)


@pytest.mark.parametrize(
    ("fault", "status", "message"),
    [
        (KeyboardInterrupt, 130, "Interrupted"),
        (MemoryError, 2, "not enough memory"),
        (KeyError, 3, "KeyError"),
    ],
)
def test_no_failure_ends_in_a_traceback(run, monkeypatch, fault, status, message):
    def fail(*arguments):
        raise fault

    monkeypatch.delenv("PYSEMROBUST_TRACEBACK", raising=False)
    monkeypatch.setattr(commands, "fit_model", fail)
    found, out, err = run(*FIT)
    assert (found, out) == (status, "")
    assert message in err
    assert len(err.splitlines()) == 1


def test_a_console_that_is_not_utf8(monkeypatch):
    pd.read_csv(FILES[1]).rename(columns={"x1": "é視"}).to_csv("named.csv", index=False)
    for kind, expected in (("text", b"\xe9\\u8996"), ("csv", "é視".encode()), ("json", b"\\u00e9\\u8996")):
        console = io.TextIOWrapper(io.BytesIO(), encoding="cp1252")
        monkeypatch.setattr(sys, "stdout", console)
        assert main(["fit", "f =~ é視 + x2 + x3", "named.csv", "--format", kind]) == 0
        assert expected in console.buffer.getvalue()


@pytest.mark.skipif(os.name == "nt", reason="Windows reports a closed pipe otherwise")
def test_a_closed_pipe_ends_quietly():
    reader, writer = os.pipe()
    os.close(reader)
    done = process(*FIT, stdout=writer)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")


def test_help_imports_nothing_numerical(run):
    done = process("fit", "--help", python=["-X", "importtime"])
    assert b"--group-equal" in done.stdout
    imported = {line.split("|")[-1].strip() for line in done.stderr.decode().splitlines()}
    assert "argparse" in imported
    assert imported.isdisjoint({"numpy", "pandas", "scipy", "rich.console"})
    assert run("--version") == (0, f"pysemrobust {psr.__version__}\n", "")


@pytest.mark.r
def test_crosscheck_agrees_and_can_disagree(run, monkeypatch):
    given = ["crosscheck", *FILES, "--estimator", "MLM"]
    status, out, _ = run(*given, "--html", "check.html")
    assert status == 0
    assert out.startswith("Agrees with lavaan")
    assert "Agrees with lavaan" in Path("check.html").read_text(encoding="utf-8")
    honest = estimates.parameter_estimates
    monkeypatch.setattr(
        estimates, "parameter_estimates", lambda *args, **more: honest(*args, **more).eval("se = se * 1.01")
    )
    status, out, _ = run(*given, "--format", "json")
    assert status == 1
    assert json.loads(out)["crosscheck"]["ok"] is False


@pytest.mark.parametrize(
    ("given", "warning"),
    [
        ("--se None --level 0.9 --ci", "--level has no effect with --se none"),
        ("--se none --ci --format csv", "--ci has no effect"),
        ("--se none --level 0.9 --format json --html a.html", "--level has no effect"),
        ("--test none --fit-measures", "--fit-measures has no effect"),
        ("--html page.php", "will hold a web page"),
    ],
)
def test_what_has_no_effect_is_warned_of(run, given, warning):
    status, out, err = run(*FIT, *given.split())
    assert (status, "visual" in out) == (0, True)
    assert warning in err


def test_documents_follow_their_ending(run):
    table = psr.table(psr.sem(*FILES), standardized=True)
    for name, start in {
        "t.md": table.markdown,
        "t.tex": table.latex,
        "t.html": "<!DOC",
        "t.v2": "pysem",
    }.items():
        assert run(*FIT, "--standardized", "--output", name) == (0, "", "")
        assert Path(name).read_text(encoding="utf-8").lower().startswith(start.lower())
    status, out, _ = run(*FIT, "--output", "t.docx", "--reliability")
    assert (status, out.split()[0]) == (0, "Reliability:")
    assert b"85.31" in zipfile.ZipFile("t.docx").read("word/document.xml")
    assert run(*FIT, "--max-iterations", "1", "--output", "t.xlsx")[0] == 1
    assert not Path("t.xlsx").exists()


def test_a_growth_curves_table_has_its_means(run):
    files = [str(ROOT / "examples" / f"growth.{ending}") for ending in ("lav", "csv")]
    assert run("fit", *files, "--call", "growth", "--output", "t.md")[0] == 0
    assert "| 0.61\\*" in Path("t.md").read_text(encoding="utf-8")


def test_the_tables_beside_the_estimates(run):
    model = "f =~ x1 + a*x2 + b*x3; x4 ~ f; x5 ~ x4 + f"
    given = ["fit", model, FILES[1], "--estimator", "MLM"]
    more = [
        "--wald",
        "a == b",
        "--wald",
        "a == 1; b == 1",
        "--effects",
        "--reliability",
        "--residual-type",
        "cor",
    ]
    fit, found = psr.sem(model, FILES[1], estimator="MLM"), as_json(run, *given, *more)
    assert [row["stat"] for row in found["wald"]] == [fit.wald(more[k])["stat"] for k in (1, 3)]
    assert [row["est"] for row in found["effects"]] == fit.effects().est.tolist()
    assert found["reliability"][0]["omega"] == fit.reliability().omega["f"]
    assert [row["x1"] for row in found["residuals"]] == fit.residuals("cor").x1.tolist()
    text = run(*given, *more)[1]
    assert all(f"\n{title}:" in text for title in ("Wald Tests", "Effects", "Reliability", "Residuals (cor)"))
    assert "-0.000" not in run(*FILES, "--only", "residuals")[1]
    assert run(*given, "--only", "effects", "--standardized", "--output", "e.xlsx")[0] == 0
    assert pd.read_excel("e.xlsx", header=1, engine="openpyxl").est.dropna().tolist() == pytest.approx(
        fit.effects(standardized=True).est.tolist()
    )


def test_scores_keep_the_rows_of_the_data(run):
    pd.read_csv(FILES[1]).assign(x1=lambda rows: rows.x1.mask(rows.index == 1)).to_csv(FILES[1], index=False)
    assert run(*FIT, "--group", "sex", "--scores", "s.csv", "--scores-method", "Bartlett")[0] == 0
    with pytest.warns(psr.DroppedRowsWarning):
        expected = psr.sem(*FILES, group="sex").predict(method="Bartlett")
    found = pd.read_csv("s.csv", index_col="row")
    assert found.index.tolist() == list(range(1, 302))
    np.testing.assert_allclose(found[expected.columns], expected)


def test_compare(run):
    freer = Path(FILES[0]).read_text() + "visual =~ x9"
    Path("freer.lav").write_text(freer)
    fits = [psr.sem(model, FILES[1], estimator="MLM") for model in (FILES[0], freer)]
    expected = psr.compare(*fits, method="satorra.2000")
    given = ["compare", FILES[0], "freer.lav", FILES[1], "--estimator", "MLM", "--method", "satorra.2000"]
    found = as_json(run, *given)
    assert [row["model"] for row in found["comparison"]] == list(found["fits"]) == ["freer", "holzinger"]
    assert found["comparison"][1]["chisq_diff"] == expected.chisq_diff.iloc[1]
    assert f"{expected.chisq_diff.iloc[1]:.3f}" in run(*given)[1]
    assert "is an input" in run(*given, "--output", "freer.lav")[2]
    assert run(*given, "--max-iterations", "1")[:2] == (1, "")
    assert "two or more models" in run("compare", *FILES)[2]
    Path("study.R").write_text(f"one <- '{freer}'\ntwo <- '{Path(FILES[0]).read_text()}'\n")
    assert "\ntwo,24," in run("compare", "study.R", FILES[1], "--name", "one,two", "--format", "csv")[1]


def test_invariance(run):
    given, steps = ["invariance", *FILES, "--group", "school"], psr.invariance(*FILES, group="school")
    found = pd.read_csv(io.StringIO(run(*given, "--format", "csv")[1]), index_col="step")
    np.testing.assert_allclose(found[["chisq", "pvalue", "cfi"]], steps[["chisq", "pvalue", "cfi"]])
    assert run(*given, "--output", "t.md") == (0, "", "")
    assert Path("t.md").read_text(encoding="utf-8") == psr.table(steps).markdown
    assert "scalar" in run(*given)[1]


def test_invariance_over_waves(run):
    model, file = (
        "d60 =~ y1 + y2 + y3 + y4; d65 =~ y5 + y6 + y7 + y8",
        str(ROOT / "examples" / "democracy.csv"),
    )
    steps = psr.invariance(model, file, waves={"democracy": ["d60", "d65"]}, long_partial="y7~1")
    given = ["invariance", model, file, "--waves", "democracy=d60,d65", "--long-partial", "y7~1"]
    assert [row["chisq"] for row in as_json(run, *given)["invariance"]] == steps.chisq.tolist()
    assert run(*given, "--syntax", "scalar")[1].strip() == steps.syntax("scalar").strip()
    assert "once for each construct" in run(*given, "--waves", "democracy=d60")[2]


def test_describe(run):
    given = ["describe", FILES[1], "--variables", "x1,x2,x3", "--group", "school"]
    expected = psr.describe(FILES[1], ["x1", "x2", "x3"], group="school")
    assert run(*given) == (0, f"{expected}\n", "")
    assert [row["sd"] for row in as_json(run, *given)["statistics"]] == expected.statistics.sd.tolist()
    found = pd.read_csv(io.StringIO(run(*given, "--only", "correlations", "--format", "csv")[1]))
    np.testing.assert_allclose(found[["x1", "x2", "x3"]], expected.correlations)
    run(*given, "--output", "t.md")
    assert "2. x2 | 156 | 5.98 | 1.23 |" in Path("t.md").read_text(encoding="utf-8").replace("\\", "")
