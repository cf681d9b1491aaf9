"""The HTML report, read back as a browser would."""

import re
import sys
from functools import cache
from html.parser import HTMLParser

import pandas as pd
import pytest

import pysemrobust as psr
from pysemrobust.api.fitting import fit_model
from pysemrobust.bridge.report import COLUMNS, CrossCheck
from pysemrobust.report.page import html as page
from tests.report.gallery import EXAMPLES, HOSTILE, MODELS, PUPILS, THREE, fitted

SOLVED = ["data", "tests", "measures", "diagram", "estimates", "residuals", "audit", "repeat"]


class Page(HTMLParser):
    """The tags, the text under each id, and the table rows of each section."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.text, self.rows, self.open = [], {}, {}, [("", "top")]
        self.feed(html)
        assert self.open == [("", "top")]

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))
        if tag != "meta":
            self.open.append((tag, dict(attrs).get("id", self.open[-1][1])))
        rows = self.rows.setdefault(self.open[-1][1], [])
        if tag == "tr":
            rows.append([])
        elif tag in ("td", "th"):
            rows[-1].append("")

    def handle_endtag(self, tag):
        assert self.open.pop()[0] == tag

    def handle_data(self, data):
        where = self.open[-1][1]
        self.text[where] = self.text.get(where, "") + data
        if any(tag in ("td", "th") for tag, _ in self.open):
            self.rows[where][-1][-1] += data

    @property
    def sections(self):
        return [attrs["id"] for tag, attrs in self.tags if tag == "section"]

    def row(self, section, start):
        return next(row for row in self.rows[section] if row[0].startswith(start))


@cache
def report(name):
    return Page(fitted(name).to_html())


@pytest.mark.parametrize(
    "name", ["three factors", "robust", "fiml", "ordinal", "survey", "panel", "moments", "hostile"]
)
def test_a_report_is_whole_and_self_contained(name):
    found = report(name)
    assert [section for section in found.sections if section != "warnings"] == SOLVED
    assert not {"script", "link", "img", "iframe", "object"} & {tag for tag, _ in found.tags}
    for _, attrs in found.tags:
        assert "src" not in attrs and not any(name.startswith("on") for name in attrs)
        assert attrs.get("href", "#data").removeprefix("#") in found.sections
    assert not re.search(r"\bnan\b|\bNone\b|url\(|@import", "".join(found.text.values()))


def test_the_numbers_are_lavaans():
    found = report("three factors")
    assert found.row("tests", "Test statistic")[1:] == ["80.872", "85.306"]
    assert found.row("measures", "Comparative Fit Index")[1:] == ["0.931"]
    assert found.row("estimates", "visual =~ x2") == [
        "visual =~ x2 Cubes",
        "0.554",
        "0.100",
        "5.554",
        "< 0.001",
        "[0.358, 0.749]",
        "0.424",
        "",
    ]
    assert found.row("estimates", "visual =~ x1")[1:3] == ["1.000", "fixed"]
    assert found.row("estimates", "x1 ~~ x1")[-1] == "0.596"
    assert found.row("audit", "visual =~ x2")[1:] == ["0.554", "0.100", "0.103", "1.036", "yes"]
    assert found.row("audit", "x1 ~~ x1")[-1] == "no (1)"
    assert found.row("residuals", "x7")[1:4] == ["-0.14", "-0.19", "-0.08"]


@pytest.mark.parametrize(
    ("name", "options", "test"),
    [
        ("fiml", {}, "yuan.bentler.mplus"),
        ("different groups", {}, "satorra.bentler"),
        ("feedback", {}, None),
        ("three factors", {"estimator": "WLS"}, None),
        ("three factors", {"estimator": "GLS"}, "satorra.bentler"),
        ("three factors", {"estimator": "ULS"}, "satorra.bentler"),
        ("three factors", {"estimator": "MLF"}, "satorra.bentler"),
        ("three factors", {"mimic": "EQS"}, "satorra.bentler"),
    ],
)
def test_the_added_robust_test_is_the_one_that_asking_gives(name, options, test):
    call, model, data, own = MODELS[name]()
    fit = fit_model(call, model, data, own | options)
    before, found = fit.tests(), Page(fit.to_html())
    assert ("added for comparison" in found.text["tests"]) == bool(test)
    if test:
        asked = fit_model(call, model, data, own | options | {"test": test}).tests()
        assert found.row("tests", "Test statistic")[1] == f"{asked.loc[test, 'stat']:.3f}"
    pd.testing.assert_frame_equal(fit.tests(), before)


def test_what_a_fit_cannot_give_is_explained():
    assert "needs the rows" in report("moments").text["tests"]
    assert "for continuous variables" in report("ordinal").text["audit"]
    found = Page(psr.cfa(THREE, PUPILS, se="none", test="none").to_html())
    assert "No test was asked for" in found.text["tests"]
    assert found.rows["estimates"][0] == ["", "Estimate", "Std.all", "R²"]


def test_each_group_has_the_residuals_of_its_own_variables():
    fit, found = fitted("different groups"), report("different groups")
    titles = {attrs["title"] for tag, attrs in found.tags if tag == "td" and "title" in attrs}
    table = fit.residuals("table").query("op == '~~' and se > 0")
    assert len(table) > 3
    for row in table.itertuples():
        numbers = f": {row.cor_bentler:z.3f}, z = {row.z:z.2f}"
        assert {f"{row.lhs} ~~ {row.rhs}{numbers}", f"{row.rhs} ~~ {row.lhs}{numbers}"} & titles
    heads = [row[1:] for row in found.rows["residuals"] if not row[0]]
    assert heads == [["x1", "x2", "x3", "x4", "mean"], ["x6", "x2", "x3", "mean"]]


@pytest.mark.parametrize("name", ["unidentified", "unconverged"])
def test_a_failed_fit_has_no_results(name):
    found = report(name)
    assert found.sections == ["warnings", "data", "diagram", "repeat"]
    assert "No solution" in found.text["top"] and "No solution" in found.text["diagram"]
    assert fitted(name).warnings[-1] in found.text["warnings"]


def test_an_improper_solution_says_so_first():
    assert "Improper solution" in report("improper").text["top"]
    assert "Improper" not in report("three factors").text["top"]


def test_names_and_labels_stay_text():
    found = report("hostile")
    for section in ("data", "tests", "estimates", "residuals", "audit", "model"):
        assert HOSTILE[0] in found.text[section]
    assert HOSTILE[0] in found.row("estimates", "node =~ größe")[0]
    assert not re.search("[\x00\x1b]", "".join(found.text.values()))


@pytest.mark.parametrize("name", ["panel", "survey", "moments", "ordinal"])
def test_the_printed_call_repeats_the_fit(name, monkeypatch):
    found, (_, _, data, options) = report(name), MODELS[name]()
    monkeypatch.chdir(EXAMPLES)
    names = {"model": found.text["model"], "data": data, "sample_cov": options.get("sample_cov")}
    exec(found.text["call"], names)
    pd.testing.assert_frame_equal(names["fit"].parameter_estimates(), fitted(name).parameter_estimates())
    assert f"pysemrobust {psr.__version__}" in found.text["repeat"]
    assert str(EXAMPLES) not in "".join(found.text.values())


def test_an_unseeded_bootstrap_can_be_repeated(monkeypatch):
    monkeypatch.chdir(EXAMPLES)
    fit = psr.sem("x4 ~ x1", PUPILS, se="bootstrap", bootstrap=20)
    names = {"model": "x4 ~ x1"}
    found = Page(fit.to_html())
    exec(found.text["call"], names)
    pd.testing.assert_frame_equal(names["fit"].vcov(), fit.vcov())
    assert "Raise bootstrap=" in found.text["estimates"]


def test_the_crosscheck_is_shown_if_given():
    table = pd.DataFrame([("estimate", HOSTILE[0], 1.0, 2.0, -1.0, 1e-4, "differs", "")], columns=COLUMNS)
    check = CrossCheck(False, "0.6-14", "Disagrees with lavaan.", table, ("<b>a note",))
    found = Page(fitted("mediation").to_html(crosscheck=check))
    assert all(text in found.text["crosscheck"] for text in (check.verdict, HOSTILE[0], "<b>a note"))
    with pytest.raises(psr.OptionError, match="crosscheck="):
        fitted("mediation").to_html(crosscheck=True)


def test_the_file_is_the_text_and_never_an_input(tmp_path):
    (model := tmp_path / "model.lav").write_text("x4 ~ x1")
    fit = psr.sem(model, PUPILS)
    assert fit.to_html(tmp_path / "a.html") == (tmp_path / "a.html").read_text("utf-8")
    with pytest.raises(psr.OptionError, match="is an input"):
        fit.to_html(model)
    with pytest.raises(psr.OptionError, match="name of a file"):
        fit.to_html(3)
    assert model.read_text() == "x4 ~ x1"


def test_without_jinja_the_mend_is_given(monkeypatch):
    page._template.cache_clear()
    monkeypatch.setitem(sys.modules, "jinja2", None)
    with pytest.raises(psr.SemError, match=r'pip install "\.\[report\]"'):
        fitted("mediation").to_html()


@pytest.mark.filterwarnings("ignore::pysemrobust.SemWarning")
def test_the_intervals_follow_their_options():
    fit = psr.sem("x4 ~ x1", PUPILS, se="bootstrap", bootstrap=30, seed=1)
    row = fit.parameter_estimates(level=0.8, boot_ci_type="basic").iloc[0]
    html = fit.to_html(level=0.8, boot_ci_type="basic")
    assert f"[{row.ci_lower:.3f}, {row.ci_upper:.3f}]" in html and "80% interval" in html and "basic" in html
