"""Lines and options that do nothing, or not what was meant, are warned of; sound ones are not."""

import pytest

import pysemrobust as psr
from pysemrobust.errors import ModelWarning
from pysemrobust.io.model import load_model
from pysemrobust.options.checks import checked_options
from pysemrobust.problem import prepare
from tests.samples import TWO, data, quiet

ONE = "f =~ x2 + x3 + x5 + x6"  # of the ordinal items, x1 and x4 are binary
CURVE = "i =~ 1*x1 + 1*x2 + 1*x3; s =~ 0*x1 + 1*x2 + 2*x3"
METRIC = {"group": "school", "group_equal": ["loadings"]}
ITEMS = {"ordered": True, "group": "school"}
SCALAR = ["thresholds", "loadings", "intercepts"]


def notes(model, name="holzinger.csv", call="cfa", **options):
    found = prepare(call, load_model(model), data(name), checked_options(options)).notes
    return [note for note in found if getattr(note, "category", None) is ModelWarning]


@pytest.mark.parametrize(
    ("model", "options", "words"),
    [
        (ONE, METRIC | {"group_partial": ["x2 ~ 1"]}, "'x2~1': group_equal does not hold it equal"),
        ("f =~ 1*x1 + x2 + x3", METRIC | {"group_partial": ["f =~ x1"]}, "fixed in every group"),
        ("f =~ x1 + c(a, a)*x2 + x3", METRIC | {"group_partial": ["f =~ x2"]}, "its label holds it equal"),
        ("f =~ lower(0)*x1 + x2 + x3", {}, "bound on 'f=~x1' has no effect"),
        (CURVE + "; x4 ~ i + s", {"call": "growth"}, "intercept of x4"),
        (CURVE + "; i ~ x4", {"call": "growth", "fixed_x": False}, "intercept of x4"),
        (ONE, {"ordered": ["x2"]}, "x2 (25 values) is fitted as ordinal"),
        ("x9 =~ x1 + x2 + x3", {}, "x9 is the name of a factor and of a column"),
        ("good mood =~ x1 + x2 + x3; x4 ~ good mood", {}, "has a space"),
    ],
)
def test_continuous_data(model, options, words):
    (found,) = notes(model, **options)
    assert words in found


@pytest.mark.parametrize(
    ("model", "options", "words"),
    [
        (ONE, {"estimator": "WLSMV"}, "x2, x3, x5, x6 have few values"),
        (ONE, ITEMS | {"group_equal": [*SCALAR, "residuals"]}, "Use parameterization='theta'"),
        (ONE + "; x2 ~~ 0.5*x2", {"ordered": True}, "'x2 ~~ x2' is ignored"),
        (ONE + "; x2 ~~ NA*x2", {"ordered": True}, "'x2 ~~ x2' is ignored"),
        (ONE + "; x2 ~*~ 2*x2", {"ordered": True, "parameterization": "theta"}, "'x2 ~*~ x2' is ignored"),
        (TWO, ITEMS | {"group_equal": SCALAR}, "binary x1, x4"),
        (ONE, ITEMS | {"group_equal": ["loadings", "intercepts"]}, "lavaan leaves them free"),
    ],
)
def test_ordinal_items(model, options, words):
    (found,) = notes(model, "ordinal", **options)
    assert words in found


@pytest.mark.parametrize(
    ("model", "name", "options"),
    [
        (ONE, "holzinger.csv", METRIC | {"group_partial": ["f =~ x2"]}),
        (ONE, "holzinger.csv", {"estimator": "WLSMV"}),
        (CURVE + "; i ~ x4; x5 ~ s + 1", "holzinger.csv", {"call": "growth"}),
        (ONE, "ordinal", {"estimator": "WLSMV", "ordered": False}),
        (ONE + "; x2 ~*~ 2*x2", "ordinal", {"ordered": True}),
        (ONE, "ordinal", ITEMS | {"group_equal": SCALAR, "group_partial": ["x3 | t1", "x5 ~ 1"]}),
        (TWO, "ordinal", ITEMS | {"group_equal": [*SCALAR, "residuals"], "parameterization": "theta"}),
        (TWO + "x1 ~*~ 1*x1; x4 ~*~ 1*x4", "ordinal", ITEMS | {"group_equal": SCALAR}),
    ],
)
def test_sound_models_get_no_warning(model, name, options):
    assert not notes(model, name, **options)


def test_a_released_marker_gives_lavaans_fit():
    fit = psr.cfa(TWO, data(), group_partial=["visual =~ x1"], **METRIC)
    assert fit.fit_measures(["chisq", "df"]).tolist() == pytest.approx([34.3912, 19], abs=2e-3)


@pytest.mark.parametrize("options", [{}, {"parameterization": "theta"}])
def test_effect_coding_of_items_changes_no_fit(options):
    plain = psr.cfa(TWO, data("ordinal"), ordered=True)
    coded = psr.cfa(TWO, data("ordinal"), ordered=True, effect_coding=True, **options)
    names = ["chisq.scaled", "df"]
    assert coded.fit_measures(names).tolist() == pytest.approx(plain.fit_measures(names).tolist(), rel=1e-4)
    assert not coded.warnings


def test_an_ignored_label_holds_nothing_else():
    model, options = "f =~ x2 + x3 + x5 + x6; x2 ~~ a*x2; x6 ~~ a*x6", {"ordered": ["x2", "x3", "x5"]}
    labelled, plain = quiet(model, data("ordinal"), **options), quiet(ONE, data("ordinal"), **options)
    assert labelled.fit_measures("chisq").item() == pytest.approx(plain.fit_measures("chisq").item())
