"""Imputed data sets: against mitml, and against the papers' rules applied to each set's own fit."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from scipy import stats

import pysemrobust as psr
from pysemrobust.api.fit import fitted_of
from tests.samples import TWO, data, quiet

pytestmark = pytest.mark.filterwarnings("ignore::pysemrobust.SemWarning")

MITML = json.loads((Path(__file__).parent / "mitml.json").read_text())
REGRESSION = "x4 ~ x1 + b*x2 + c*x3"
MODEL = "visual =~ x1 + a*x2 + x3; textual =~ x4 + x5 + x6; textual ~ b*visual + ageyr; ab := a*b"
ITEMS = [f"x{j}" for j in range(1, 7)]


def imputed(rows=301, count=4):
    frame, i = data()[:rows], np.arange(rows)
    return [
        frame.assign(
            x2=np.where(i % 3 == 0, 6 + 1.5 * np.sin(i * m + m), frame["x2"]),
            x4=np.where(i % 4 == 1, 3 + 1.5 * np.cos(i * m), frame["x4"]),
            room=i % 60,
        )
        for m in range(1, count + 1)
    ]


def ranked():
    cuts = data()[ITEMS].quantile([0.3, 0.7]) + 0.01
    return [each.assign(**{x: np.digitize(each[x], cuts[x]) for x in ITEMS}) for each in imputed()]


def stacked(sets, column="m"):
    original = sets[0].assign(x2=sets[0]["x2"].where(sets[0].index % 3 > 0))
    return pd.concat([each.assign(**{column: m}) for m, each in enumerate([original, *sets])])


def test_as_mitml():
    sets = imputed(80, 6)
    fit, narrow = quiet(REGRESSION, sets), quiet("x4 ~ x1 + 0*x2 + 0*x3", sets)
    for column in ("est", "se", "df", "fmi", "pvalue"):
        np.testing.assert_allclose(fit.parameter_estimates()[column][:3], MITML[column], rtol=1e-5)
    np.testing.assert_allclose(
        fit.wald("b == 0; c == 0")[["f", "df", "df2", "pvalue"]], MITML["d1"], rtol=1e-5
    )
    expected = [2 * MITML["d4"][0], 2, MITML["d4"][3]]
    np.testing.assert_allclose(narrow.fit_measures(["chisq", "df", "pvalue"]), expected, rtol=1e-5)
    difference = psr.compare(fit, narrow).iloc[1]
    np.testing.assert_allclose(difference[["chisq_diff", "df_diff", "pvalue"]].tolist(), expected, rtol=1e-5)
    assert fit.wald("b == 0")["pvalue"] == pytest.approx(MITML["pvalue"][1], rel=1e-5)


def d2(chisq, k):
    m = len(chisq)
    r = (1 + 1 / m) * np.var(np.sqrt(chisq), ddof=1)
    f = (np.mean(chisq) / k - r * (m + 1) / (m - 1)) / (1 + r)
    return [k * f, stats.f.sf(f, k, k ** (-3 / m) * (m - 1) * (1 + 1 / r) ** 2)]


def test_the_dense_d2_is_mitmls():
    each = [quiet(REGRESSION, rows).wald("b == 0; c == 0")["stat"] for rows in imputed(80, 6)]
    np.testing.assert_allclose(d2(each, 2), [2 * MITML["d2"][0], MITML["d2"][3]], rtol=1e-5)


@pytest.mark.parametrize(
    ("sets", "options", "complete"),
    [
        (imputed, {}, 301 - 14),
        (imputed, {"estimator": "MLR", "group": "school", "cluster": "room"}, 59),
        (imputed, {"se": "jackknife", "cluster": "room"}, 59),
        (ranked, {"ordered": True}, 301 - 20),
    ],
)
def test_every_row_follows_rubins_rules(sets, options, complete):
    fit, each = quiet(MODEL, sets(), **options), [quiet(MODEL, rows, **options) for rows in sets()]
    for method, value in (("parameter_estimates", "est"), ("standardized_solution", "est_std")):
        table, tables = getattr(fit, method)(), [getattr(own, method)() for own in each]
        values, free = np.array([own[value] for own in tables]), tables[0]["se"] > 0
        between = 1.25 * values.var(axis=0, ddof=1)[free]
        total = np.mean([own["se"][free] ** 2 for own in tables], axis=0) + between
        observed = (complete + 1) / (complete + 3) * complete * (1 - between / total)
        df = 1 / ((between / total) ** 2 / 3 + 1 / observed)
        upper = values.mean(axis=0)[free] + stats.t.ppf(0.975, df) * np.sqrt(total)
        np.testing.assert_allclose(table[value], values.mean(axis=0), atol=1e-12)
        np.testing.assert_allclose(table.loc[free, ["se", "df", "ci_upper"]].T, [np.sqrt(total), df, upper])
        assert (table["se"][~free] == 0).all()
    np.testing.assert_allclose(fit.parameter_estimates(standardized=True)["std_all"], table["est_std"])
    np.testing.assert_allclose(fit.r_squared(), np.mean([own.r_squared() for own in each], axis=0))
    assert fit.vcov().loc["a", "a"] == pytest.approx(fit.parameter_estimates()["se"][1] ** 2)


def test_any_function_of_the_matrices_is_pooled():
    def variance(fit):
        estimates = fitted_of(fit).estimates
        found = estimates.of_group(0, ["x2"], lambda implied: implied.cov[:, 1, 1:2])
        return found.values[0], estimates.columns(found)["se"][0]

    values, errors = np.array([variance(quiet(TWO, rows)) for rows in imputed()]).T
    expected = values.mean(), np.sqrt(np.mean(errors**2) + 1.25 * values.var(ddof=1))
    np.testing.assert_allclose(variance(quiet(TWO, imputed())), expected)


def test_the_scaled_d4_and_the_measures_are_those_of_the_stacked_sets():
    sets = imputed()
    fit = quiet(TWO, sets, estimator="MLM").fit_measures()
    each = pd.DataFrame([quiet(TWO, rows, estimator="MLM").fit_measures() for rows in sets]).mean()
    whole, excess = quiet(TWO, pd.concat(sets)).fit_measures(), {}
    for prefix, k in (("", 8), ("baseline.", 15)):
        stat, factor = whole[f"{prefix}chisq"] / 4, each[f"{prefix}chisq.scaling.factor"]
        r = 5 / (3 * k) * (each[f"{prefix}chisq"] - stat)
        p = stats.f.sf(stat / (factor + r) / k, k, 3 * k * (1 + factor / r) ** 2)
        names = [f"{prefix}{name}" for name in ("chisq", "chisq.scaled", "pvalue.scaled")]
        np.testing.assert_allclose(fit[names], [stat / (1 + r), stat / (factor + r), p], rtol=1e-5)
        excess[k] = stat - k * (factor + r)
    assert fit["cfi"] == pytest.approx(1 - (fit["chisq"] - 8) / (fit["baseline.chisq"] - 15))
    assert fit["cfi.robust"] == pytest.approx(1 - excess[8] / excess[15])
    assert fit["rmsea.robust"] == pytest.approx(np.sqrt(excess[8] / (8 * 301)), rel=1e-5)
    assert fit["srmr"] == pytest.approx(whole["srmr"], rel=0.02)


def test_ordinal_tests_are_pooled_by_d2():
    models = TWO, TWO + "x1 ~~ x4; x2 ~~ x3"
    fits = [quiet(model, ranked(), ordered=True) for model in models]
    each = [[quiet(model, rows, ordered=True) for model in models] for rows in ranked()]
    expected = d2([own[0].fit_measures()["chisq.scaled"] for own in each], 8)
    np.testing.assert_allclose(fits[0].fit_measures(["chisq.scaled", "pvalue.scaled"]), expected)
    expected = d2([psr.compare(*own)["chisq_diff"].iloc[1] for own in each], 2)
    np.testing.assert_allclose(psr.compare(*fits)[["chisq_diff", "pvalue"]].iloc[1], expected)


@pytest.mark.parametrize(
    ("sets", "options"),
    [
        (imputed, {"estimator": "MLMV", "group": "school", "sampling_weights": "ageyr"}),
        (imputed, {"mimic": "EQS"}),
        (imputed, {"conditional_x": True}),
        (ranked, {"ordered": True}),
        (lambda: [data("missing")], {"missing": "fiml", "estimator": "MLR"}),
    ],
)
def test_copies_of_one_set_give_its_own_fit(sets, options):
    fit, one = quiet(MODEL, [sets()[0]] * 2, **options), quiet(MODEL, sets()[0], **options)
    measures = fit.fit_measures()
    # Without a scaled test, complete data need no robust indices: they are the standard ones.
    own = one.fit_measures()
    names = [name if name in own else name.removesuffix(".robust") for name in measures.index]
    np.testing.assert_allclose(measures, own[names], rtol=1e-4, atol=1e-7)
    np.testing.assert_allclose(fit.residuals("cor"), one.residuals("cor"), atol=1e-5)


def test_lists_stacks_files_and_pickles_agree(tmp_path):
    sets, options = [each[[*ITEMS, "ageyr", "school"]] for each in imputed()], {"group": "school"}
    fit = psr.sem(MODEL, sets, **options)
    pyreadstat.write_dta(stacked(sets, "_mi_m"), tmp_path / "flong.dta")
    pyreadstat.write_sav(stacked(sets, "Imputation_"), tmp_path / "stack.sav")
    for m, each in enumerate(sets):
        (each[::-1] if m else each).to_csv(tmp_path / f"{m}.csv")
    others = [
        psr.sem(MODEL, tmp_path / "flong.dta", imputation="_mi_m", **options),
        psr.sem(MODEL, tmp_path / "stack.sav", imputation="Imputation_", **options),
        psr.sem(MODEL, [tmp_path / f"{m}.csv" for m in range(4)], **options),
    ]
    for other in (*others, *pickle.loads(pickle.dumps([fit, others[0]]))):
        pd.testing.assert_frame_equal(other.parameter_estimates(), fit.parameter_estimates(), atol=1e-6)
        assert other.nobs == 301 and other.warnings == fit.warnings
    with pytest.warns(psr.SemWarning) as caught:
        psr.sem(MODEL, tmp_path / "flong.dta")
    assert any("Set imputation='_mi_m'" in str(each.message) for each in caught)


def test_invariance_and_the_reports():
    steps = psr.invariance(TWO, stacked(imputed()), group="school", imputation="m")
    assert steps["df_diff"].tolist()[1:] == [4, 4, 6] and set(steps["method"][1:]) == {"standard, D4"}
    fit = steps.fits["metric"]
    text = str(fit.summary(fit_measures=True))
    assert "Rubin's rules" in text and "Pooled by D4: F(20, " in text and "for each group" not in text
    assert {"df", "fmi"} <= json.loads(fit.to_json())["parameter_estimates"][1].keys()


def test_a_set_without_a_solution_is_named_and_left_out():
    sets, model = imputed(), "f =~ x1 + x2 + x3"
    others = sets[2][["x2", "x3"]].assign(one=1.0)
    sets[2]["x1"] -= others @ np.linalg.lstsq(others, sets[2]["x1"])[0]  # a marker that measures nothing
    with pytest.warns(psr.ConvergenceWarning, match="no solution in imputation 3, so only the other 3"):
        fit = psr.cfa(model, sets)
    pd.testing.assert_frame_equal(
        fit.parameter_estimates(), psr.cfa(model, sets[:2] + sets[3:]).parameter_estimates()
    )
    with pytest.raises(psr.EstimationError, match="imputations 1, 2, 3, 4 of 4"):
        psr.cfa(TWO, imputed(), max_iterations=1)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda rows: rows[1:], {}, "rows.*imputation 2.*is 300 in 2 and 301 in 1"),
        (lambda rows: rows.assign(school=rows["sex"]), {"group": "school"}, "groups.*imputation 2"),
        (
            lambda rows: rows.assign(x1=rows["x1"].replace(2, 3)),
            {"ordered": True},
            r"'x1' is \(0, 1, 3\) in 2",
        ),
        (lambda rows: rows.drop(columns="x1"), {}, "Imputation 2: There is no column 'x1'"),
        (lambda rows: rows.assign(x1=rows["x1"][5:]), {"missing": "fiml"}, "missing values.*imputation 2"),
        (
            lambda rows: rows.assign(x4=-rows["x4"]),
            {"std_lv": True},
            "'textual' has the opposite sign in imputation 2",
        ),
        (lambda rows: rows, {"se": "bootstrap"}, "se='bootstrap' does not go with imputed"),
        (lambda rows: rows, {"test": "bollen.stine"}, "bollen.stine. does not go with imputed"),
        (lambda rows: rows, {"imputation": "sex"}, "Leave it out with a list"),
    ],
)
def test_sets_that_cannot_be_pooled_are_named(change, options, message):
    sets = ranked()
    sets[1] = change(sets[1])
    with pytest.raises(psr.SemError, match=message):
        quiet(TWO, sets, **options)


def test_statas_mlong_style_is_refused():
    frame = stacked(imputed())
    with pytest.raises(psr.DataError, match="mi convert flong"):
        psr.cfa(TWO, frame[(frame["m"] == 0) | (frame.index % 3 == 0)], imputation="m")


def test_nothing_is_taken_from_one_set():
    fit = psr.cfa(TWO, imputed())
    with pytest.raises(psr.OptionError, match=r"inspect\('data'\) is not available"):
        fit.inspect("data")
    for member in ("predict", "influence", "gamma", "robustness", "score_test", "to_lavaan"):
        with pytest.raises(psr.OptionError, match=rf"{member}\(\) is not available"):
            getattr(fit, member)()
    with pytest.raises(psr.OptionError, match="with standard errors is not available"):
        fit.residuals("standardized")
    with pytest.raises(psr.DataError, match="only one is pooled"):
        psr.compare(fit, psr.cfa(TWO, imputed()[0], orthogonal=True))
    with pytest.raises(psr.DataError, match="different data"):
        psr.compare(fit, psr.cfa(TWO, imputed(count=5)[1:], orthogonal=True))


def test_reliabilities_and_matrices_are_pooled():
    fit, each = psr.cfa(TWO, imputed()), [psr.cfa(TWO, rows) for rows in imputed()]
    columns = ["alpha", "omega"]
    expected = np.mean([own.reliability(obs_var=False)[columns] for own in each], axis=0)
    np.testing.assert_allclose(fit.reliability(obs_var=False)[columns], expected)
    for what in ("est", "std"):
        expected = np.mean([own.inspect(what)["lambda"] for own in each], axis=0)
        np.testing.assert_allclose(fit.inspect(what)["lambda"], expected)
    np.testing.assert_allclose(fit.inspect("se")["lambda"].iloc[1, 0], fit.parameter_estimates()["se"][1])
    np.testing.assert_allclose(fit.htmt(), psr.cfa(TWO, pd.concat(imputed())).htmt())


def test_a_scaled_statistic_that_is_no_likelihood_ratio_is_pooled_by_d2():
    options = {"estimator": "MLM", "scaled_test": "browne.residual.nt.model"}
    each = [psr.cfa(TWO, rows, **options).tests().loc["satorra.bentler", "stat"] for rows in imputed()]
    found = psr.cfa(TWO, imputed(), **options).tests().loc["satorra.bentler", ["stat", "pvalue"]]
    np.testing.assert_allclose(found.tolist(), d2(each, 8))
