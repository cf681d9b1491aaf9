import pickle
import re
import warnings
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pysemrobust as psr
from pysemrobust.api.fit import fitted_of
from pysemrobust.report.facts import facts
from pysemrobust.report.layout import number, width

EXAMPLES = Path(__file__).parents[2] / "examples"
MODEL = EXAMPLES / "holzinger.lav"
TWO = "visual =~ x1 + a*x2 + x3; textual =~ x4 + x5 + x6; visual ~ textual; d := a*2; a > 0"


@pytest.fixture
def data():
    return pd.read_csv(EXAMPLES / "holzinger.csv")


def fitted(model, data, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", psr.SemWarning)
        return psr.sem(model, data, **options)


def cells(text, *path):
    """What follows the last label of `path` on its line, each label being sought after the one before."""
    place = 0
    for label in path:
        place = text.index(label, place) + len(label)
    return text[place:].split("\n", 1)[0].split()


def stated(fit):
    return {label: value for _, lines in facts(fitted_of(fit)) for label, value in lines}


def test_the_figures_are_those_of_lavaans_summary_with_the_robust_ones_first(data):
    """The expected figures were printed by lavaan 0.6-14."""
    fit = fitted(TWO, data, estimator="MLR", group="school", missing="ml", group_equal="loadings")
    text = fit.summary(fit_measures=True, standardized=True, rsquare=True)
    assert cells(text, "Model Test User Model:\n") == ["Scaled", "Standard"]
    assert cells(text, "Test statistic") == ["39.322", "38.947"]
    assert cells(text, "for each group", "Pasteur") == ["31.001", "30.706"]
    assert cells(text, "Baseline Model", "Test statistic") == ["630.620", "671.440"]
    assert cells(text, "versus Baseline Model:\n") == ["Robust", "Scaled", "Standard"]
    assert cells(text, "(CFI)") == ["0.972", "0.968", "0.970"]
    assert cells(text, "interval - upper") == ["0.115", "0.117", "0.116"]
    assert cells(text, "(AIC)") == ["5036.961"]
    assert cells(text, "Standard errors") == ["Robust", "(robust.huber.white)"]
    assert cells(text, "Group 1 [Pasteur]", "x1") == ["1.000", "0.872", "0.752"]
    assert cells(text, "Group 2", "x2") == ["(a)", "0.637", "0.157", "4.067", "0.000", "0.528", "0.483"]
    assert cells(text, "Variances", ".visual") == ["0.587", "0.160", "3.682", "0.000", "0.773", "0.773"]
    assert cells(text, "Group 2", "R-Square", "visual") == ["0.293"]
    assert cells(text, "Defined Parameters", " d ") == ["1.274", "0.313", "4.067", "0.000", "1.111", "0.893"]
    assert cells(text, "Constraints", "a > 0") == ["0.637"]


def test_an_ordinal_fit_shows_its_shift_thresholds_and_intervals(data):
    for name in ("x1", "x2", "x3", "x4"):
        data[name] = pd.cut(data[name], 3, labels=False)
    text = fitted("f =~ x1 + x2 + x3 + x4", data, ordered=True).summary(ci=True)
    assert cells(text, "Test statistic") == ["7.503", "5.024"]
    assert cells(text, "Shift parameter") == ["0.074"]
    assert cells(text, "Thresholds", "x1|t2") == ["0.844", "0.083", "10.224", "0.000", "0.682", "1.006"]
    assert "Standard: Under this weight the minimum is not a chi-square." in text


@pytest.mark.parametrize("estimator", ["MLM", "MLMV", "MLMVS", "WLSMV"])
def test_the_groups_parts_add_up_to_the_statistic(data, estimator):
    text = fitted(MODEL, data, group="school", estimator=estimator).summary()
    parts = [cells(text, "for each group", name) for name in ("Pasteur", "Grant-White")]
    whole = np.array(cells(text, "Test statistic"), dtype=float)
    assert np.array(parts, dtype=float).sum(axis=0) == pytest.approx(whole, abs=0.0016)


def test_only_what_was_asked_for_is_shown(data):
    text = fitted("x1 ~ x2 + x3", data).summary()
    assert not re.search("CFI|Std.all|R-Square|ci.lower|Warning|Scaled|Covariances", text)
    with pytest.raises(psr.OptionError, match="standardized= must be True or False"):
        fitted("x1 ~ x2", data).summary(standardized="std.all")
    bare = fitted(MODEL, data, se="none", test="none").summary(fit_measures=True, ci=True)
    assert "no fit measures with test='none'" in bare
    assert not re.search("Std.Err|ci.lower|Test statistic", bare)


@pytest.mark.parametrize(
    ("model", "options", "headline"),
    [(MODEL, {"max_iterations": 1}, "did NOT converge"), ("f =~ NA*x1 + x2 + x3 + x4", {}, "NOT IDENTIFIED")],
)
def test_a_fit_without_a_solution_does_not_look_like_a_result(data, model, options, headline):
    data.loc[0, "x1"] = np.nan
    fit = fitted(model, data, **options)
    text = fit.summary(fit_measures=True, standardized=True, rsquare=True, ci=True)
    assert headline in text.splitlines()[0]
    assert text.index("Warnings") < text.index(fit.warnings[-1][:30]) < text.index("were dropped")
    assert not re.search("normally|Estimate |Std.Err|P-value|R-Square", text)
    assert 'role="alert"' in fit._repr_html_()


def test_an_improper_solution_says_so_above_everything_and_above_its_estimates(data):
    text = fitted("f =~ x1 + x2 + x3 + x4; x1 ~~ v*x1; v == -0.1", data).summary()
    assert "IMPROPER" in text.splitlines()[0]
    assert text.index("A variance is negative") < text.index("Estimator")
    assert "Parameter Estimates (IMPROPER SOLUTION)" in text


def test_an_undefined_test_gives_its_reason(data):
    text = fitted(MODEL, data, cluster="agemo", test="browne.residual.adf").summary()
    assert cells(text, "(browne.residual.adf)", "Test statistic") == ["NA"]
    assert "It needs more independent units than its 24 df" in text
    assert "no degrees of freedom" in fitted("f =~ x1 + x2 + x3", data).summary()


def test_extreme_units_keep_their_digits(data):
    scaled = data.assign(x2=data.x2 * 1e6, x5=data.x5 * 1e-5, x9=data.x9 + 1e7)
    fit = fitted(MODEL, scaled, meanstructure=True)
    text, table = fit.summary(), fit.parameter_estimates().set_index(["lhs", "op", "rhs"])
    for key, path in {
        ("visual", "=~", "x2"): ("Latent Variables", "x2"),
        ("textual", "=~", "x5"): ("Latent Variables", "x5"),
        ("x2", "~~", "x2"): ("Variances", "x2"),
        ("x5", "~~", "x5"): ("Variances", "x5"),
    }.items():
        shown = [float(cell) for cell in cells(text, *path)[:2]]
        assert shown == pytest.approx([table.est[key], table.se[key]], rel=0.005, abs=0)
    assert cells(text, "Intercepts", "x9")[0] == "10000005.374"


def test_a_number_is_shown_to_within_its_error_or_to_three_digits():
    rng = np.random.default_rng(1)
    for error, z in zip(10 ** rng.uniform(-14, 14, 2000), rng.normal(0, 10, 2000), strict=True):
        assert abs(float(number(error * z, error)) - error * z) <= error * max(0.5, 0.005 * abs(z))
        assert float(number(error, error)) > 0
        assert len(number(error * z, error)) <= 14
    assert number(2e-4, 0.1) == "0.000"


def test_long_and_wide_names_keep_the_columns_in_line(data):
    names = {"x1": "視覚能力の得点です", "x2": "a_rather_long_name_for_a_test", "x3": "n" * 90}
    text = fitted(f"f =~ {' + '.join(names.values())} + b*x4", data.rename(columns=names)).summary()
    lines = text[text.index("Variances:") :].splitlines()[1:]
    assert all(name in text for name in names.values())
    assert len({width(line) for line in lines if names["x3"] not in line}) == 1
    assert width(lines[0]) < 80
    assert width("視覚") == 4


def test_labels_stay_text_in_a_terminal_and_in_html(data):
    label = "<script>alert(1)</script>\x1b[2J"
    text = fitted(MODEL, data.replace({"school": {"Pasteur": label}}), group="school").summary()
    tags, words, parser = set(), [], HTMLParser()
    parser.handle_starttag, parser.handle_data = lambda tag, _: tags.add(tag), words.append
    parser.feed(text._repr_html_())
    assert tags == {"div", "h4", "table", "thead", "tbody", "tr", "th", "td"}
    assert "Group 1 [<script>alert(1)</script>\\x1b[2J]" in words
    assert cells(text, "Test statistic")[0] in words
    assert "\x1b" not in text


def test_a_summary_is_a_string_that_shows_as_itself(data):
    text = fitted(MODEL, data).summary()
    assert isinstance(text, str)
    assert repr(text) == str(text) == text
    assert pickle.loads(pickle.dumps(text))._repr_html_() == text._repr_html_()


def test_each_standard_error_names_its_source(data):
    fit = fitted(MODEL, data, fixed_latent=["visual", "textual", "speed"])
    text, table = fit.summary(), fit.parameter_estimates().set_index(["lhs", "op", "rhs"])
    assert cells(text, "Latent Variables", "x2")[-1] == table.se_source["visual", "=~", "x2"]
    assert cells(text, "Variances", "visual")[-1] == table.se_source["visual", "~~", "visual"]
    assert "Source theorem.fixed:" in text


@pytest.mark.parametrize("design", [{}, {"cluster": "sector"}])
def test_the_waves_sizes_and_overlap(design):
    firms = psr.read_data(EXAMPLES / "firms.dta")
    years = [1977, 1980, 1983]
    fit = fitted("d_emp ~ d_output", firms, group="year", subject="firm", group_label=years, **design)
    seen = {year: set(firms.dropna().query(f"year == {year}").firm) for year in years}
    found = stated(fit)
    assert found["Observations in 1977"] == f"{len(seen[1977])} ({138 - len(seen[1977])} dropped)"
    assert found["Rows in none of the groups"] == str((~firms.year.isin(years)).sum())
    assert found["Number of subjects [firm]"] == "140"
    assert found["Subjects in both 1977 and 1980"] == str(len(seen[1977] & seen[1980]))
    assert found["Subjects in every wave"] == str(len(set.intersection(*seen.values())))
    assert cells(fit.summary(), "both 1977 and 1983") == [str(len(seen[1977] & seen[1983]))]


def test_missing_patterns_coverage_and_pairs_never_observed_together(data):
    data.loc[:99, "x1"] = data.loc[100:, "x9"] = data.loc[:9, "x5"] = np.nan
    found = stated(fitted(MODEL, data, missing="fiml"))
    assert found["Number of missing patterns"] == "3"
    assert found["Complete rows"] == "0"
    assert found["Lowest coverage"] == "0.000 (x1, x9)"
    assert found["Never observed together"] == "x1 and x9"
    found = stated(fitted("f =~ x1 + x2 + x4 + x5", data, missing="fiml"))
    assert found["Lowest coverage"].startswith(f"{201 / 301:.3f} (x1, ")


def test_the_survey_design():
    path = EXAMPLES / "schools_stratified.dta"
    found = stated(fitted("api00 ~ ell", path, strata="stype", cluster="dnum", sampling_weights="pw"))
    assert found["Number of strata [stype]"] == "3"
    assert found["Number of clusters [dnum]"] == str(psr.read_data(path).groupby(["stype", "dnum"]).ngroups)
    assert found["Sampling weights"] == "pw"


def test_the_bootstraps_draws(data):
    fit = fitted(MODEL, data[:50], se="bootstrap", test="bollen.stine", bootstrap=20, seed=3)
    with pytest.warns(psr.SemWarning, match="beyond all the draws"):
        text, draws = fit.summary(ci=True, level=0.9), fit._fitted.draws
    assert "beyond all the draws" in " ".join(text.split())
    assert draws.inadmissible
    assert cells(text, "Draws requested") == ["20"]
    assert cells(text, "Draws that failed") == [str(draws.failed)]
    assert cells(text, "Inadmissible draws") == [str(draws.inadmissible)]
    assert cells(text, "P-value (Bootstrap)") == [f"{fit.tests().pvalue['bollen.stine']:.3f}"]
    assert cells(text, "Confidence intervals") == ["90%", "(perc)"]
