"""What lavaan is given. None of this needs R."""

import numpy as np
import pandas as pd
import pytest

from lavaan_syntax import CALL_DEFAULTS, parameter_table, parse
from pysemrobust.api.fit import fitted_of
from pysemrobust.bridge.errors import LavaanError
from pysemrobust.bridge.releases import release_of, untested
from pysemrobust.bridge.report import COLUMNS, CrossCheck
from pysemrobust.bridge.translation import options as translated
from pysemrobust.bridge.translation import syntax
from pysemrobust.bridge.translation.inputs import normal_gamma
from pysemrobust.bridge.translation.translate import translate
from pysemrobust.options.table import OPTIONS
from tests.samples import ITEMS, TWO, data, quiet


def arguments(release, rows="holzinger.csv", **options):
    results = fitted_of(quiet(TWO, data(rows), **options))
    return translate(results, results.problem.data, release_of(release), draws=False).arguments


def test_lavaan_gets_the_users_options_and_no_estimates():
    found = arguments("0.6-14", estimator="mlm", std_lv=True, max_iterations=99)
    assert found.pop("model") == TWO.strip() and list(found.pop("data").columns) == [
        f"x{j}" for j in range(1, 7)
    ]
    assert found == {"estimator": "MLM", "std.lv": True}


def test_seven_is_told_to_do_as_six_did():
    found = arguments("0.7-2", estimator="DWLS", sampling_weights="ageyr")
    assert found["bad.marker.crit"] == 0 and found["ordered"] is False
    assert found["sampling.weights.normalization"] == "total"
    assert arguments("0.7-2", "ordinal", ordered=True)["ordered"] == tuple(ITEMS[:6])
    assert "bad.marker.crit" not in arguments("0.6-21")


@pytest.mark.parametrize(
    ("version", "treated"),
    [("0.6-12", "0.6-14"), ("0.6-19", "0.6-14"), ("0.7-1", "0.7-2"), ("1.0-1", "0.7-2")],
)
def test_an_unknown_release_is_tried_with_a_note(version, treated):
    assert release_of(version).name == treated and not untested(treated)
    assert f"treated as {treated}" in untested(version)[0]


def test_every_option_has_its_way_to_lavaan():
    listed = [*translated.PASSED, *translated.TRANSLATED, *translated.IDLE, *translated.REFUSED]
    assert sorted(listed) == sorted(OPTIONS), "List it in bridge/translation/options.py."


def test_an_option_without_a_translation_is_refused_by_name(monkeypatch):
    monkeypatch.setattr(translated, "TRANSLATED", translated.TRANSLATED - {"std_lv"})
    with pytest.raises(LavaanError, match="std_lv="):
        arguments("0.7-2", std_lv=True)


def test_an_empty_first_wave_shifts_no_label():
    firms, model = data("firms.dta"), "g =~ d_emp + d_capital + d_wage"
    fitted = fitted_of(quiet(model, firms, group="year", subject="firm", missing="fiml", max_iterations=1))
    call = translate(fitted, fitted.problem.data, release_of("0.7-2"), draws=True)
    years = [None if year == 1976 else f"{year:.0f}" for year in firms["year"]]
    assert call.arguments["data"].columns["year"] == years


def test_only_the_old_release_is_given_a_normal_gamma():
    assert arguments("0.6-14", estimator="ULS")["NACOV"].values.shape == (21, 21)
    assert "NACOV" not in arguments("0.6-21", estimator="ULS")


def test_normal_gamma_is_that_of_normal_data_with_fixed_covariates():
    rng, count = np.random.default_rng(0), 50
    x = rng.normal(size=count)
    x = (x - x.mean()) / x.std()
    y = 0.8 * x + rng.normal(size=(40000, count))
    centred = y - y.mean(axis=1, keepdims=True)
    moments = np.cov([y.mean(axis=1), (centred**2).mean(axis=1), centred @ x / count]) * count
    gamma = normal_gamma(np.array([[1.64, 0.8], [0.8, 1]]), np.array([1]), means=True)
    assert gamma[np.ix_([0, 2, 3], [0, 2, 3])] == pytest.approx(moments, rel=0.04, abs=0.03)
    assert gamma[[1, 4]] == pytest.approx(0)


def test_a_label_never_reaches_lavaan_as_code():
    label = "a; g =~ stop('x')*y3;"
    text = syntax.model_text(parse(f'f =~ y1 + "{label}"*y2 + "{label}"*y3 + equal("f=~y1")*y4'))
    assert "stop" not in text and '"f=~y1"' in text
    second, third = parameter_table(parse(text))[1:3]
    assert second.free == third.free > 0


@pytest.mark.parametrize(
    ("model", "groups", "options"),
    [
        ("f =~ y1 + a*y2 + y3\nf ~ x\nd := 2*a + .p3.\na > 0", 1, {}),
        ("f =~ y1 + c(a, NA)*y2 + y3", 2, {"meanstructure": True, "group_equal": ["loadings", "intercepts"]}),
        (
            "f =~ y1 + y2 + y3",
            2,
            {"meanstructure": True, "group_equal": ["thresholds"], "thresholds": {"y1": 2}},
        ),
    ],
)
def test_a_table_written_out_is_the_same_table(model, groups, options):
    def content(table):
        rows = {(r.lhs, r.op, r.rhs, r.group): (bool(r.free), r.value) for r in table if r.group}
        return rows, table.free_count - sum(row.op == "==" for row in table)

    table = parameter_table(parse(model), groups, **options)
    kept = {name: value for name, value in options.items() if name != "group_equal"}
    again = parameter_table(parse(syntax.full_text(table)), groups, **CALL_DEFAULTS["lavaan"], **kept)
    assert content(again) == content(table)


def test_the_report_opens_with_the_verdict_and_escapes_names():
    rows = [
        ("estimate", "f =~ y [<b>]", 1.0, 1.5, -0.5, 0.1, "differs", ""),
        ("standard error", "f =~ y [<b>]", 1.0, np.nan, np.nan, np.nan, "not compared", "No <i>."),
    ]
    check = CrossCheck(False, "0.6-14", "Disagrees.", pd.DataFrame(rows, columns=COLUMNS), ("R warned: <u>",))
    assert str(check).startswith("Disagrees.\n") and "No <i>." in str(check) and not check
    html = check._repr_html_()
    assert "&lt;b&gt;" in html and not any(tag in html for tag in ("<b>", "<i>", "<u>"))


@pytest.mark.parametrize("written_out", [False, True])
def test_two_levels_are_written_for_each_group(written_out):
    model = parse("level: within\nf =~ y1 + c(a, b)*y2 + y3\nlevel: between\ny1 ~~ y2 + y3")
    table = parameter_table(model, 2, meanstructure=True)
    text = syntax.full_text(table) if written_out else syntax.model_text(model, 2)
    assert [block.label for block in parse(text).blocks] == ["1", "1", "2", "2", "1", "2"]
    again = parameter_table(parse(text), 2, meanstructure=True)
    assert {(*row[:4], row.level, bool(row.free)) for row in again} == {
        (*row[:4], row.level, bool(row.free)) for row in table
    }
    assert [(row.label, row.group) for row in again if row.label in ("a", "b")] == [("a", 1), ("b", 2)]


def test_a_release_that_is_too_old_is_told_which_is_needed():
    with pytest.raises(LavaanError, match=r"eigenvalue .* needs lavaan 0\.7-2"):
        arguments("0.6-21", test="peba4")
    assert arguments("0.7-2", test="peba4")["test"] == ("standard", "peba4")


def test_auxiliary_parameters_are_written_out_apart():
    text = arguments("0.7-2", "missing", missing="fiml", auxiliary=["x7", "x9"])["model"]
    table = parameter_table(parse(text), 1, **CALL_DEFAULTS["lavaan"], meanstructure=True)
    assert table.free_count == 19 + 2 * 6 + 3 + 2
