"""A result cannot be changed, survives pickling, and is the same from a file read in chunks."""

import inspect
import pickle
import pickletools

import numpy as np
import pandas as pd
import pytest

import pysemrobust as psr
from pysemrobust.problem import loading
from pysemrobust.sample import spool
from tests.report.gallery import fitted
from tests.samples import EXAMPLES, ITEMS, TWO, data, quiet


def assert_same(first, second):
    assert first.warnings == second.warnings and first.group_labels == second.group_labels
    pd.testing.assert_frame_equal(first.parameter_estimates(), second.parameter_estimates(), atol=1e-7)
    pd.testing.assert_series_equal(first.fit_measures(), second.fit_measures(), atol=1e-7)


def test_a_fit_is_beyond_reach_of_its_user_and_of_the_data():
    frame = data()
    fit = psr.cfa(TWO, frame, estimator="MLM")
    with pytest.raises(AttributeError):
        fit.converged = False
    frame.loc[:100, "x1"] = 0.0
    for table in (fit.parameter_estimates(), fit.vcov(), fit.implied()):
        table.iloc[:, -1] = 7.0
    assert_same(fit, psr.cfa(TWO, data(), estimator="MLM"))


@pytest.mark.parametrize(
    ("source", "options"),
    [
        (
            "holzinger.dta",
            {"group": "school", "estimator": "MLR", "cluster": "agemo", "sampling_weights": "ageyr"},
        ),
        ("holzinger.csv", {"se": "bootstrap", "bootstrap": 30}),
        (
            "holzinger.csv",
            {"mimic": "LISREL", "estimator": "ULS", "group": "grade", "group_equal": "intercepts"},
        ),
        ("missing", {"missing": "fiml"}),
        ("ordinal", {"ordered": True}),
    ],
)
def test_pickling(source, options):
    fit = quiet(TWO + "visual ~~ a*textual\na > 0.45\nd := a^2", data(source), **options)
    stored = pickle.dumps(fit)
    assert_same(fit, pickle.loads(stored))
    ours = {
        name
        for _, name, _ in pickletools.genops(stored)
        if str(name).startswith(("pysem", "lavaan_", "pandas"))
    }
    assert ours == {"pysemrobust.storage"}


@pytest.mark.parametrize("suffix", [".csv", ".dta", ".sav", ".parquet"])
@pytest.mark.parametrize(
    "options",
    [
        {"estimator": "MLR"},
        {"estimator": "MLMV", "group": "grade", "std_ov": True},
        {"cluster": "agemo", "strata": "sex", "sampling_weights": "ageyr", "group": "sex"},
    ],
    ids=str,
)
def test_chunks_give_the_same_result(suffix, options, tmp_path, monkeypatch):
    import pyreadstat

    monkeypatch.setattr(spool, "_BUCKET_CELLS", 200)
    path, frame = tmp_path / f"data{suffix}", data("missing").drop(columns="school")
    writers = {".csv": pd.DataFrame.to_csv, ".dta": pyreadstat.write_dta, ".sav": pyreadstat.write_sav}
    writers.get(suffix, pd.DataFrame.to_parquet)(frame, str(path))
    assert_same(quiet(TWO, path, **options), quiet(TWO, path, chunk_rows=70, **options))


def test_a_file_too_large_for_memory_is_read_in_chunks_with_progress(tmp_path, monkeypatch, capsys):
    frame = pd.concat([data()[ITEMS[:6]]] * 200)
    frame.to_parquet(path := tmp_path / "large.parquet", index=False)
    monkeypatch.setattr(loading, "available_memory", lambda: 10**7)
    fit = psr.cfa(TWO, path, estimator="MLM", progress=True)
    assert "Reading rows" in capsys.readouterr().err
    assert_same(fit, psr.cfa(TWO, frame, estimator="MLM"))
    with pytest.raises(psr.DataError, match="too large for memory, and FIML"):
        psr.cfa(TWO, path, missing="fiml")


def test_influence_is_what_leaving_a_case_out_does():
    frame = data().set_index("id")
    fit = psr.cfa(TWO, frame, estimator="MLR")
    influence, full = fit.influence(), fit.parameter_estimates().query("se > 0")["est"].to_numpy()
    assert influence["scaling"].sum() == pytest.approx(fit.fit_measures("chisq.scaling.factor").item())
    for case in frame.index[[3, 150, 290]]:
        change = full - psr.cfa(TWO, frame.drop(case)).parameter_estimates().query("se > 0")["est"].to_numpy()
        np.testing.assert_allclose(
            influence.loc[case, fit.vcov().columns], change, atol=0.05 * np.abs(change).max()
        )


def test_lavaans_placeholders_come_with_the_real_figure():
    with pytest.warns(psr.SemWarning, match="scaling factor of the yuan.bentler.mplus test is 0.122"):
        model = "g =~ d_emp + d_capital + d_output + d_wage"
        fit = psr.sem(model, psr.read_data(EXAMPLES / "firms.dta").dropna(), cluster="firm")
    with pytest.warns(psr.SemWarning, match=r"placeholder here. Its formula gives 0\.405"):
        assert fit.fit_measures("rmsea.ci.upper.scaled").item() == 0


def test_the_robust_cfi_of_ordinal_data_does_not_change_with_identical_groups():
    frame = data("ordinal")
    twice = pd.concat([frame.assign(copy=1), frame.assign(copy=2)])
    one, two = quiet(TWO, frame, ordered=True), quiet(TWO, twice, ordered=True, group="copy")
    assert two.fit_measures("cfi.robust").item() == pytest.approx(one.fit_measures("cfi.robust").item())


def test_theorem_1_warns_where_a_declared_normal_error_is_far_from_it():
    options = {"group": "year", "subject": "firm", "group_label": [1979, 1980, 1981], "se": "robust.latent"}
    model, options = (
        "g =~ d_emp + d_capital + d_output + d_wage",
        options | {"group_equal": ["loadings", "intercepts"]},
    )
    warned = quiet(model, data("firms.dta"), normal=["d_emp"], **options).warnings
    assert any("Theorem 1 and the sandwich differ" in note and "d_emp~~d_emp" in note for note in warned)


@pytest.mark.parametrize(
    ("method", "switch"),
    [
        (name, each.name)
        for name, member in inspect.getmembers(psr.Fit, inspect.isfunction)
        for each in inspect.signature(member).parameters.values()
        if isinstance(each.default, bool)
    ],
)
def test_a_switch_is_true_or_false(method, switch):
    fit, arguments = fitted("mediation"), ()
    if method == "plot_slopes":
        fit, arguments = quiet("x6 ~ x4 + x1 + x4:x1", data()), ("x6", "x4", "x1")
    with pytest.raises(psr.OptionError, match=f"{switch}= must be True or False"):
        getattr(fit, method)(*arguments, **{switch: "no"})


@pytest.mark.parametrize("name", [name for name in dir(psr.Fit) if not name.startswith("_")])
def test_each_member_explains_its_parameters(name):
    member = getattr(psr.Fit, name)
    parameters = list(inspect.signature(member).parameters)[1:] if callable(member) else []
    assert member.__doc__ and [each for each in parameters if f" {each}: " not in member.__doc__] == []
