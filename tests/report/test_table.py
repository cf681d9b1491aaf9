"""A manuscript's table holds the fit's numbers, and the user's text as text, in every format."""

import pickle
import re
import shutil
import subprocess
import sys
import zipfile
from html.parser import HTMLParser

import pytest

import pysemrobust as psr
from tests.report.gallery import fitted
from tests.samples import THREE, TWO, data, quiet

HOSTILE = ["=1+1", r"\input{x} $a_b^c$ 50% #~ [x]*", "<script>a & b</script> | `c` ![i](http://x.y)"]


@pytest.fixture(scope="module")
def plain():
    return psr.cfa(THREE, data("holzinger.dta"))


@pytest.fixture(scope="module")
def hostile(plain):
    return psr.table(*[plain] * 3, names=HOSTILE, labels={"x1": "@a\x00\nb"}, title=HOSTILE[2])


def rows(table):
    """The cells' texts by their row's label. A label that recurs has its last row."""
    return {line.label: [cell.text + cell.stars for cell in line.cells] for line in table._grid.body}


class Cells(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.texts = set(), []
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)

    def handle_data(self, data):
        self.texts.append(data)


def test_the_numbers_are_lavaans_rounded(plain):
    found = rows(table := psr.table(plain, ci=True, pvalues=True, measures="aic"))
    assert found["Cubes"] == ["0.55***", "0.10", "[0.36, 0.75]", "< .001"]
    assert found["Visual perception"] == ["1.00", "—", "—", ""]
    fit = [found[name][0] for name in ("χ²", "df", "CFI", "TLI", "RMSEA", "RMSEA 90% CI", "SRMR", "AIC")]
    assert fit == ["85.31", "24", ".931", ".896", ".092", "[.071, .114]", ".065", "7517.49"]
    assert "N = 301. Estimated by ML." in table._grid.note
    found = rows(psr.table(plain, standardized=True, labels=False, digits=3, show=["covariances", "r2"]))
    assert found["visual ↔ textual"] == [".459***", ".064"] and found["x1"] == [".596", ""]


def test_a_robust_fit_quotes_the_scaled_test_and_the_robust_indices():
    fit = fitted("robust")
    chisq, cfi = fit.fit_measures(["chisq.scaled", "cfi.robust"])
    table = psr.table(fit, names=["robust"], show="fit")
    assert rows(table)["robust"][:4] == [f"{chisq:.2f}", "24", "< .001", f"{cfi:.3f}"[1:]]
    assert "scaled (satorra.bentler)" in table._grid.note and "RMSEA are robust" in table._grid.note


def test_fits_and_groups_are_side_by_side_with_gaps():
    one = psr.sem("x4 ~ x1; x5 ~ x1; x4 ~~ x5", data())
    two = psr.sem("x5 ~ x1 + c(a, b)*x2; x4 ~ x1; x5 ~~ x4; d := a - b", data(), group="school")
    table = psr.table(one, two, se=False, stars=False)
    assert table._grid.flat_header() == [
        "Model 1: Estimate",
        "Model 2: Pasteur: Estimate",
        "Grant-White: Estimate",
    ]
    slopes = two.parameter_estimates().query("rhs == 'x2' and op == '~'")["est"]
    assert rows(table)["x2 → x5"] == ["", *(f"{est:.2f}".replace("-", "−") for est in slopes)]
    assert [all(cells) for label, cells in rows(table).items() if "↔" in label] == [True]
    assert [bool(cell) for cell in rows(table)["d"]] == [False, True, False]


def test_a_small_estimate_is_not_rounded_to_nothing():
    fit = psr.sem("x4 ~ x1", data().assign(x1=lambda frame: 1000 * frame["x1"]))
    assert rows(psr.table(fit))["x1 → x4"] == ["0.00037***", "0.00005"]


def test_the_steps_of_invariance():
    steps = psr.invariance(THREE, data(), group="school")
    table = psr.table(steps)
    found = dict(zip(table._grid.flat_header(), rows(table)["Metric"], strict=True))
    assert [found[name] for name in ("χ²", "df", "Δχ²", "Δdf", "p", "ΔCFI")] == [
        "124.04",
        "54",
        "8.19",
        "6",
        ".224",
        "−.002",
    ]
    assert psr.table(steps, show="loadings")._grid.columns == 4 * 2 * 2
    compared = psr.compare(steps.fits["metric"], steps.fits["configural"])
    assert "8.19" in rows(psr.table(compared, names=["free", "equal"]))["equal"]
    with pytest.raises(psr.OptionError, match="standardized= does not apply"):
        psr.table(steps, standardized=True)


def test_robust_steps_show_the_scaled_statistic_with_its_own_df():
    steps = psr.invariance(TWO, data(), group="school", estimator="MLMVS")
    chisq, df = steps.fits["metric"].fit_measures(["chisq.scaled", "df.scaled"])
    table = psr.table(steps)
    assert rows(table)["Metric"][:2] == [f"{chisq:.2f}", f"{df:.2f}"]
    assert "χ² is scaled; Δχ² is the scaled difference" in table._grid.note


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("fiml", "Missing data: FIML"),
        ("survey", "clusters (dnum), weights (pw)"),
        ("panel", "subjects (firm)"),
        ("ordinal", "WLSMV"),
        ("moments", "N = "),
        ("different groups", "N = 301"),
        ("improper", "IMPROPER"),
    ],
)
def test_each_kind_of_fit_is_described(name, said):
    show = [
        "loadings",
        "paths",
        "covariances",
        "variances",
        "intercepts",
        "thresholds",
        "defined",
        "r2",
        "fit",
    ]
    assert said in psr.table(fitted(name), show=show, standardized=True)._grid.note


@pytest.mark.filterwarnings("ignore::pysemrobust.SemWarning")
def test_intervals_after_a_bootstrap_are_the_bootstraps():
    fit = psr.sem("x4 ~ x1", data(), se="bootstrap", bootstrap=30, seed=1)
    row = fit.parameter_estimates(level=0.8, boot_ci_type="basic").iloc[0]
    table = psr.table(fit, ci=True, level=0.8, boot_ci_type="basic", digits=4)
    assert rows(table)["x1 → x4"][2] == f"[{row.ci_lower:.4f}, {row.ci_upper:.4f}]"
    assert "30 bootstrap draws" in table._grid.note and "basic" in table._grid.note


def test_a_bootstrap_p_value_claims_no_more_than_its_draws_show():
    fit = quiet(THREE, data(), test="bollen.stine", bootstrap=20, seed=1)
    assert rows(psr.table(fit))["p (Bollen–Stine)"] == ["< .050"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"names": ["a", "b"]}, "1 different names"),
        ({"show": "loading"}, "Did you mean 'loadings'"),
        ({"show": "paths"}, "has no paths"),
        ({"show": "fit", "ci": True}, "ci= does not apply"),
        ({"show": "loadings", "measures": "aic"}, "needs 'fit'"),
        ({"measures": "aicc"}, "Did you mean 'aic'"),
        ({"standardized": "no"}, "standardized= must be True or False, or one of"),
        ({"stars": "no"}, "True or False"),
        ({"digits": -1}, "whole number"),
        ({"level": 0.9}, "Add ci=True"),
        ({"ci": True, "boot_ci_type": "perc"}, "se='bootstrap'"),
    ],
)
def test_bad_options_are_refused(plain, options, message):
    with pytest.raises(psr.OptionError, match=message):
        psr.table(plain, **options)


def test_what_has_no_table_is_refused(plain, tmp_path):
    with pytest.raises(psr.EstimationError, match="gives no table"):
        psr.table(plain, fitted("unconverged"))
    for given in ((), ([plain],), (data(),)):
        with pytest.raises(psr.OptionError):
            psr.table(*given)
    with pytest.raises(psr.OptionError, match="must end in"):
        psr.table(plain).save(tmp_path / "t.pdf")
    assert rows(psr.table(quiet(TWO, data(), se="none", test="none")))["x2"] == ["0.56"]


def test_it_prints_and_pickles(hostile):
    assert "0.55***" in str(hostile) and "\x00" not in str(hostile)
    assert pickle.loads(pickle.dumps(hostile))._repr_html_() == hostile.html


def test_html_keeps_text_as_text(hostile, tmp_path):
    hostile.save(path := tmp_path / "t.html")
    page = Cells(path.read_text(encoding="utf-8"))
    assert set(HOSTILE) <= set(page.texts) and "script" not in page.tags


def test_markdown_keeps_text_as_text(hostile):
    page = Cells(pytest.importorskip("markdown_it").MarkdownIt().enable("table").render(hostile.markdown))
    assert {f"{name}: Estimate" for name in HOSTILE} | {"0.55***"} <= set(page.texts)
    assert page.tags == {"p", "strong", "em", "table", "thead", "tbody", "tr", "th", "td"}


def test_latex_keeps_text_as_text(hostile):
    assert r"\textbackslash{}input\{x\} \$a\_b\textasciicircum{}c\$ 50\% \#" in hostile.latex
    assert hostile.latex.isascii()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_latex_compiles_short_and_long(hostile, plain, tmp_path):
    long = psr.table(plain, show=["loadings", "variances", "r2", "fit"], title="Long")
    assert "longtable" in long.latex
    preamble = r"\documentclass{article}\usepackage{booktabs,graphicx,longtable}\begin{document}"
    (tmp_path / "t.tex").write_text(f"{preamble}\n{hostile.latex}{long.latex}\\end{{document}}")
    subprocess.run(
        ["pdflatex", "-halt-on-error", "-draftmode", "t.tex"], cwd=tmp_path, check=True, capture_output=True
    )


def test_word_has_a_real_table(hostile, tmp_path):
    docx = pytest.importorskip("docx")
    hostile.save(path := tmp_path / "t.docx")
    document = docx.Document(str(path))
    cells = [[cell.text for cell in row.cells] for row in document.tables[0].rows]
    assert cells[0][1::2] == HOSTILE and ["Cubes", *["0.55***", "0.10"] * 3] in cells
    assert document.paragraphs[0].text == HOSTILE[2] and document.paragraphs[1].text.startswith("Note.")


def test_excel_has_numbers_and_no_formula(hostile, plain, tmp_path):
    openpyxl = pytest.importorskip("openpyxl")
    hostile.save(path := tmp_path / "t.xlsx")
    sheet = openpyxl.load_workbook(path).active
    assert [cell.value for cell in sheet[2]][1::2] == HOSTILE
    cubes = next(row for row in sheet if row[0].value == "Cubes")
    assert cubes[1].value == pytest.approx(plain.parameter_estimates()["est"][1])
    assert cubes[1].number_format == '0.00"***"'
    with zipfile.ZipFile(path) as archive:
        assert not re.search(b"<f[ >]", archive.read("xl/worksheets/sheet1.xml"))


@pytest.mark.parametrize(("module", "suffix"), [("docx", "docx"), ("openpyxl", "xlsx")])
def test_a_missing_package_is_named(hostile, module, suffix, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(psr.SemError, match=r'pip install "\.\[tables\]"'):
        hostile.save(tmp_path / f"t.{suffix}")
