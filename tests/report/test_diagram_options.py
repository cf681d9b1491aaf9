"""Layouts, labels, stars, errors and what is hidden."""

import io
import warnings
from xml.etree import ElementTree

import numpy as np
import pytest

import pysemrobust as psr
from pysemrobust.report.diagram.geometry import Boxes
from tests.report.gallery import cross_lagged, fitted
from tests.samples import TWO, data, quiet

TRIANGLE = [[None, "x4", None], ["x1", None, "x6"]]


@pytest.fixture(scope="module")
def mediation():
    return psr.sem("x4 ~ x1; x6 ~ x4 + x1", data("holzinger.dta"))


def texts(diagram):
    return [each.text for each in ElementTree.fromstring(diagram.svg).findall(".//{*}text")]


def centres(diagram):
    return {name: shape.centre for name, shape in diagram._sheet.tiles[0].layout.shapes.items()}


def assert_clear(diagram):
    """No variable or value touches another, and no arrow passes through a variable."""
    layout = diagram._sheet.tiles[0].layout
    boxes = [*layout.shapes.values(), *(mark.value for mark in layout.marks.values())]
    for box in boxes:
        assert np.count_nonzero(Boxes(boxes).depths(np.array([box.centre]), box.half)) == 1
    for link, mark in layout.marks.items():
        others = Boxes(shape for name, shape in layout.shapes.items() if name not in link[1:])
        assert not others.depths(mark.curve.trace(), 0).any()


@pytest.mark.parametrize("layout", [TRIANGLE, np.array([["", "x4", ""], ["x1", "", "x6"]])])
def test_variables_stand_where_the_layout_says(mediation, layout):
    at = centres(diagram := mediation.diagram(layout=layout, labels=True, ci=True))
    assert at["x1"].imag == at["x6"].imag > at["x4"].imag
    assert at["x1"].real < at["x4"].real == pytest.approx((at["x1"].real + at["x6"].real) / 2)
    assert_clear(diagram)


@pytest.mark.parametrize("turned", [False, True])
def test_indicators_may_be_on_any_side(turned):
    grid = np.array([["x1", "x2", "x3"], ["", "visual", ""], ["", "textual", ""], ["x4", "x5", "x6"]])
    assert_clear(psr.cfa(TWO, data()).diagram(layout=grid.T if turned else grid, se=True))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"layout": "tree"}, "list of rows"),
        ({"layout": [["x1", "x4"]]}, "no place for x6"),
        ({"layout": [["x1", "x4", "x66"]]}, "Did you mean 'x6'"),
        ({"layout": [["x1", "x4", "x6", "x1"]]}, "twice"),
        ({"labels": {"x44": "a"}}, "Did you mean 'x4'"),
        ({"labels": ["a"]}, "labels= must be"),
        ({"covariates": ["x4"]}, "the covariates are: x1"),
        ({"level": 0.9}, "Add ci=True"),
        ({"ci": True, "boot_ci_type": "perc"}, "needs a fit with se='bootstrap'"),
    ],
)
def test_bad_options_are_refused(mediation, options, message):
    with pytest.raises(psr.OptionError, match=message):
        mediation.diagram(**options)


def test_stars_need_standard_errors():
    with pytest.raises(psr.OptionError, match="se='none'"):
        quiet("x4 ~ x1", data(), se="none").diagram(stars=True)


def test_labels_are_the_files_or_the_users_and_stay_text(mediation):
    assert {"Word meaning", "Paragraph", "comprehension"} <= set(texts(mediation.diagram(labels=True)))
    diagram = mediation.diagram(labels={"x1": '<b>"\\N&'})
    assert {'<b>"\\N&', "x4", "x6"} <= set(texts(diagram))
    assert r'label="&lt;b&gt;\"\\N&amp;"' in diagram.dot
    with pytest.warns(psr.ModelWarning, match="not in the model: other"):
        mediation.diagram(labels={"x1": "a", "other": "b"})


@pytest.mark.parametrize("standardized", [False, True])
def test_stars_errors_and_intervals_are_those_of_the_tables(mediation, standardized):
    table = (mediation.standardized_solution if standardized else mediation.parameter_estimates)(level=0.9)
    shown = texts(mediation.diagram(standardized=standardized, stars=True, se=True, ci=True, level=0.9))
    paths = table.rename(columns={"est_std": "est"}).query("op == '~'")
    for row, stars in zip(paths.itertuples(), ["***", "***", "*"], strict=True):
        at = shown.index(f"{row.est:.2f}{stars}")
        assert shown[at + 1 : at + 3] == [f"({row.se:.2f})", f"[{row.ci_lower:.2f}, {row.ci_upper:.2f}]"]


def test_what_is_hidden_is_gone_and_the_caption_says_so():
    fit = quiet(TWO + "textual ~ visual + sex + ageyr", data(), meanstructure=True)
    diagram = fit.diagram(covariates=["sex"], indicators=False, intercepts=False, residuals=False)
    graph = diagram._sheet.tiles[0].panel.graph
    assert {node.name for node in graph.nodes} == {"visual", "textual", "sex"}
    assert [link.kind for link in graph.links] == ["regression"] * 2
    assert "indicators; means and intercepts; variances; the covariates ageyr." in " ".join(texts(diagram))
    assert {"sex", "ageyr"}.isdisjoint(centres(fit.diagram(covariates=False)))


def test_a_fit_without_a_solution_has_no_stars():
    assert "*" not in fitted("unconverged").diagram(stars=True, se=True, standardized=True).svg


@pytest.mark.parametrize(
    ("waves", "options"), [(3, {}), (5, {"stars": True, "se": True, "intercepts": False})]
)
def test_a_cross_lagged_model_runs_from_left_to_right(waves, options):
    at = centres(diagram := cross_lagged(waves=waves).diagram(**options))
    for t in range(1, waves + 1):
        column = [at[f"{name}{t}"] for name in ("x", "wx", "wy", "y")]
        assert len({point.real for point in column}) == 1
        assert (np.diff([point.imag for point in (at["RIx"], *column, at["RIy"])]) > 0).all()
        assert t == 1 or at[f"x{t}"].real > at[f"x{t - 1}"].real
    assert_clear(diagram)


def test_a_cross_lagged_model_keeps_its_rows_without_its_indicators():
    at = centres(diagram := cross_lagged().diagram(indicators=False))
    assert [len({at[f"w{name}{t}"].imag for t in range(1, 5)}) for name in "xy"] == [1, 1]
    assert_clear(diagram)


def test_a_fixed_loop_has_short_dashes_in_a_png():
    pytest.importorskip("pygraphviz")
    image, ndimage = pytest.importorskip("PIL.Image"), pytest.importorskip("scipy.ndimage")
    fit, pieces = psr.cfa("f =~ x1 + x2 + x3", data(), std_lv=True), []
    with warnings.catch_warnings(action="ignore"):  # of a computer without fonts
        png = fit.diagram().png
    dark = np.asarray(image.open(io.BytesIO(png)).convert("L")) < 160
    labelled, _ = ndimage.label(dark, np.ones((3, 3)))
    # The loop is above the factor, whose outline is the first large piece from the top.
    for rows, columns in ndimage.find_objects(labelled):
        if columns.stop - columns.start > 100:
            break
        pieces.append(rows)
    assert len(pieces) >= 6
