"""The cross-check can fail, and where it excuses lavaan there is evidence."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import pysemrobust as psr
from pysemrobust.bridge import explanations
from pysemrobust.bridge.r.session import r_session
from pysemrobust.inference.measures import catalogue, complete
from pysemrobust.postfit import estimates, measures
from pysemrobust.postfit.modification import indices
from pysemrobust.postfit.prediction import scores
from tests.bridge.test_limits import uncut_and_cut
from tests.samples import THREE, TWO, quiet
from validation.live.catalogue import OUTCOME, SCALAR, frame

pytestmark = [pytest.mark.r, pytest.mark.filterwarnings("ignore::pysemrobust.SemWarning")]


SOURCES = {
    "parameter_estimates": estimates,
    "standardized_solution": estimates,
    "tests": measures,
    "fit_measures": measures,
    "modification_indices": indices,
    "predict": scores,
}


def bend(monkeypatch, function, change):
    """Make one table of every fit come out changed."""
    honest = getattr(SOURCES[function], function)

    def bent(*arguments, **options):
        result = honest(*arguments, **options).copy()
        change(result)
        return result

    monkeypatch.setattr(SOURCES[function], function, bent)


def differing(check):
    rows = check.table[check.table["status"] == "differs"]
    return list(zip(rows["section"], rows["quantity"], strict=True))


def scale(row, column, factor):
    def change(table):
        table.loc[row, column] *= factor

    return change


@pytest.mark.parametrize(
    ("method", "change", "caught"),
    [
        ("parameter_estimates", scale(1, "se", 1.01), ("standard error", "visual =~ x2")),
        ("parameter_estimates", scale(1, "se", np.nan), ("standard error", "visual =~ x2")),
        ("parameter_estimates", scale(4, "est", 1.001), ("estimate", "textual =~ x5")),
        (
            "parameter_estimates",
            lambda table: table.replace({"x6": "x9"}, inplace=True),
            ("estimate", "x6 ~~ x6"),
        ),
        ("standardized_solution", scale(1, "se", 0.99), ("standardized standard error", "visual =~ x2")),
        (
            "tests",
            scale("satorra.bentler", "scaling_factor", 1.001),
            ("test", "satorra.bentler scaling_factor"),
        ),
        ("tests", scale("standard", "df", 9 / 8), ("test", "standard df")),
        ("fit_measures", lambda found: found.update({"aic": found["aic"] + 0.01}), ("fit measure", "aic")),
        ("modification_indices", scale(1, "mi", 1.01), ("modification index", "visual =~ x5")),
        ("predict", scale(17, "visual", 1.05), ("factor score", "visual (regression)")),
    ],
)
def test_one_bent_number_is_caught(monkeypatch, method, change, caught):
    fit = quiet(TWO, frame("complete"), estimator="MLM")
    bend(monkeypatch, method, change)
    check = psr.crosscheck(fit)
    assert not check.ok and check.verdict.startswith("Disagrees")
    assert caught in differing(check) and caught[1] in str(check)


@pytest.mark.parametrize(
    ("rows", "unit", "options"),
    [
        ("complete", 0.05, {"estimator": "MLR"}),
        ("complete", 20, {"estimator": "ULS", **SCALAR}),
        ("missing", 1, {"missing": "fiml"}),
        ("ordinal", 1, {"ordered": True}),
    ],
)
def test_every_standard_error_bent_by_one_percent_is_caught(monkeypatch, rows, unit, options):
    data = frame(rows).copy()
    data[["x1", "x2", "x3", "x4", "x5", "x6"]] *= unit
    fit = quiet(TWO, data, **options)
    free = int((fit.parameter_estimates()["se"] > 0).sum())
    bend(monkeypatch, "parameter_estimates", scale(slice(None), "se", 1.01))
    assert [section for section, _ in differing(psr.crosscheck(fit))] == ["standard error"] * free


def test_a_check_that_compares_no_estimate_is_not_ok():
    check = psr.crosscheck(quiet(TWO, frame("complete"), estimator="GLS", moments="augmented"))
    assert not check.ok and check.verdict.startswith("Not checked") and not differing(check)
    assert "df" in set(check.table.loc[check.table["status"] == "agrees", "quantity"])


def test_a_fit_without_a_solution_is_not_ok():
    check = psr.crosscheck(quiet(TWO, frame("complete"), max_iterations=1))
    assert not check.ok and check.table.empty and "lavaan converged" in str(check)


def test_lavaans_robust_cfi_of_ordinal_data_changes_when_a_group_is_repeated():
    found = []
    for copies in (1, 2):
        data = pd.concat([frame("ordinal").assign(copy=str(number)) for number in range(copies)])
        check = psr.crosscheck(quiet(TWO, data, ordered=True, group="copy"))
        found.append(check.table.set_index("quantity").loc["cfi.robust"])
    once, twice = found
    assert twice["pysemrobust"] == pytest.approx(once["lavaan"], abs=1e-5)
    assert twice["lavaan"] < once["lavaan"] - 5e-4
    assert (once["status"], twice["status"]) == ("agrees", "explained")


def in_r(source, *arguments):
    with r_session():
        from rpy2.robjects import r

        return np.array(r(source)(*arguments))


def test_the_gamma_of_the_oldest_lavaan_is_the_same_with_and_without_weights():
    with warnings.catch_warnings(action="ignore"):
        fits = [
            quiet(TWO, frame("complete"), estimator="WLS", **w) for w in ({}, {"sampling_weights": "weight"})
        ]
        plain, weighted = (
            in_r("function(fit) lavaan::lavInspect(fit, 'gamma')", f.to_lavaan()) for f in fits
        )
    assert np.array_equal(plain, weighted) == (psr.crosscheck(fits[0]).lavaan_version == "0.6-14")
    assert not np.allclose(fits[0].gamma(), fits[1].gamma(), rtol=0.05)


def test_lavaans_modification_index_at_an_improper_solution_exceeds_the_chi_square():
    fit = quiet(THREE, frame("complete"), estimator="WLS", **SCALAR)
    check = psr.crosscheck(fit)
    rows = check.table[check.table["section"] == "modification index"]
    assert check.ok and not fit.admissible, str(check)
    assert rows["pysemrobust"].max() < fit.fit_measures()["chisq"]
    if "improper solution" in str(check):
        theirs = in_r("function(fit) max(lavaan::modindices(fit)$mi, na.rm = TRUE)", fit.to_lavaan())
        assert theirs[0] > fit.fit_measures()["chisq"]
    else:
        assert "agrees" in set(rows["status"])


def test_lavaans_gamma_under_fiml_was_too_small_before_seven():
    """With half of an unrelated variable missing, the variance of its mean doubles."""
    data = frame("complete").assign(x2=np.random.default_rng(0).normal(size=301))
    data.loc[::2, "x2"] = np.nan
    fit = quiet("f =~ x4 + x5 + x6 + x2", data, missing="fiml", estimator="MLR")
    theirs = in_r("function(fit) lavaan::lavInspect(fit, 'gamma')['x2~1', 'x2~1']", fit.to_lavaan())
    assert fit.gamma().loc["x2~1", "x2~1"] == pytest.approx(2 * data["x2"].var(), rel=0.05)
    if psr.crosscheck(fit).lavaan_version.startswith("0.6"):
        assert theirs[0] < data["x2"].var()
    else:
        assert theirs[0] == pytest.approx(fit.gamma().loc["x2~1", "x2~1"], rel=0.02)


def test_lavaans_likelihood_under_std_ov_changes_with_a_covariates_origin():
    model, found = "x4 ~ ageyr\nx5 ~ x4", []
    for shift in (0, 5):
        data = frame("complete").assign(ageyr=frame("complete")["ageyr"] + shift)
        fit = quiet(model, data, std_ov=True, meanstructure=True)
        theirs = in_r("function(fit) lavaan::fitMeasures(fit, 'logl')", fit.to_lavaan())
        found.append((fit.fit_measures()["logl"], theirs[0]))
    assert found[0][0] == pytest.approx(found[1][0])
    assert abs(found[0][1] - found[1][1]) > 1000 and psr.crosscheck(fit).ok


@pytest.mark.parametrize(
    ("model", "rows", "options", "function", "change", "quantity"),
    [
        (OUTCOME, "complete", {}, "predict", scale(17, "f", 1.05), "f (regression)"),
        (TWO, "complete", {"subject": "pupil", **SCALAR}, "parameter_estimates", scale(1, "se", 1.01), "x2"),
    ],
)
def test_a_correction_excuses_nothing_else(monkeypatch, model, rows, options, function, change, quantity):
    fit = quiet(model, frame(rows), **options)
    assert psr.crosscheck(fit).ok
    bend(monkeypatch, function, change)
    assert any(quantity in name for _, name in differing(psr.crosscheck(fit)))


def test_a_known_difference_in_a_measure_does_not_excuse_a_wrong_one(monkeypatch):
    fit = quiet(TWO, frame("ordinal"), ordered=True, group="school")
    honest = complete.complete_data_test
    for module in (catalogue, explanations):
        monkeypatch.setattr(module, "complete_data_test", lambda *each: replace(honest(*each), stat=40.0))
    assert {"cfi.robust", "rmsea.robust"} <= {name for _, name in differing(psr.crosscheck(fit))}


def test_with_equal_thresholds_lavaans_robust_rmsea_is_not_that_of_the_uncut_variables():
    continuous, ordinal = uncut_and_cut()
    chisq, rmsea = in_r(
        "function(fit) lavaan::fitMeasures(fit, c('chisq', 'rmsea.robust'))", ordinal.to_lavaan()
    )
    assert chisq == pytest.approx(ordinal.fit_measures()["chisq"], rel=1e-3)
    assert np.isnan(rmsea) or rmsea > 1.3 * continuous.fit_measures()["rmsea"]  # 0.6-14 gives none


def test_a_pair_never_observed_together_is_explained():
    data = frame("complete").copy()
    data.loc[::2, "x1"], data.loc[1::2, "x6"] = np.nan, np.nan
    check = psr.crosscheck(quiet(TWO, data, missing="fiml"))
    rows = check.table.set_index("quantity")
    assert check.ok and rows.loc["chisq", "status"] == "agrees"
    assert rows.loc["df", ["pysemrobust", "lavaan", "status"]].tolist() == [7, 8, "explained"]


def test_a_known_difference_of_one_case_does_not_excuse_a_bent_error(monkeypatch):
    fit = quiet(TWO, frame("complete"), estimator="GLS", information="observed")
    check = psr.crosscheck(fit)
    assert check.ok and "explained" in set(check.table["status"]), str(check)
    bend(monkeypatch, "parameter_estimates", scale(1, "se", 1.01))
    assert len(differing(psr.crosscheck(fit))) == 1
