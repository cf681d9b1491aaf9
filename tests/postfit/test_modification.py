import numpy as np
import pandas as pd
import pytest

from pysemrobust import EstimationError, OptionError
from pysemrobust.postfit.modification import scores as modification_scores
from tests.postfit.recorded import RECORDED, TWO, fit, pupils, refit
from tests.samples import data, quiet

SCALAR = {"group": "school", "group_equal": ["loadings", "intercepts"]}


def by_name(table):
    rows = zip(table["lhs"], table["op"], table["rhs"], table["group"], strict=True)
    names = [op.join(sorted((a, b)) if op == "~~" else (a, b)) + f"@{group}" for a, op, b, group in rows]
    return table.set_axis(names)


@pytest.mark.parametrize("name", RECORDED["indices"])
def test_indices_equal_lavaans(name):
    case = RECORDED["indices"][name]
    want = by_name(pd.DataFrame(case["lavaan"]).rename(columns=lambda column: column.replace(".", "_")))
    got = by_name(refit(case).modification_indices()).loc[want.index]
    np.testing.assert_allclose(got[["mi", "epc"]], want[["mi", "epc"]], rtol=1e-3)
    # For a variance lavaan reports the standardised estimate, not its change.
    others, columns = want["lhs"] != want["rhs"], ["sepc_lv", "sepc_all", "sepc_nox"]
    np.testing.assert_allclose(got.loc[others, columns], want.loc[others, columns], rtol=1e-3)


@pytest.mark.parametrize("name", RECORDED["releases"])
def test_score_tests_equal_lavaans(name):
    case = RECORDED["releases"][name]
    stat = refit(case).score_test()["stat"]
    np.testing.assert_allclose(np.sort(stat.iloc[:-1]), np.sort(case["lavaan"]["alone"]), atol=2e-4)
    assert stat["total"] == pytest.approx(case["lavaan"]["total"], rel=1e-4)


def test_only_identified_candidates_are_listed():
    table = fit().modification_indices()
    assert list(table) == ["lhs", "op", "rhs", "group", "mi", "epc", "sepc_lv", "sepc_all", "sepc_nox"]
    assert table["op"].value_counts().to_dict() == {"~~": 15, "=~": 6}
    assert fit("f =~ x1 + x2 + x3", estimator="MLM").modification_indices().empty
    assert fit("x1 ~~ x2", estimator="MLM").modification_indices().empty


def test_sorting_and_limits():
    fitted = fit()
    whole = fitted.modification_indices()["mi"]
    assert (
        fitted.modification_indices(sort=True, maximum_number=3)["mi"].tolist() == whole.nlargest(3).tolist()
    )
    assert fitted.modification_indices(minimum_value=5)["mi"].tolist() == whole[whole >= 5].tolist()
    for options in ({"sort": "mi"}, {"minimum_value": "3"}, {"maximum_number": -1}):
        with pytest.raises(OptionError, match=next(iter(options))):
            fitted.modification_indices(**options)
    with pytest.raises(EstimationError, match="no modification indices"):
        fit(max_iterations=1).modification_indices()


def test_an_improper_solution_has_indices_that_foretell_the_refit():
    three, options = TWO + "; k =~ x7 + x8 + x9", SCALAR | {"estimator": "WLS"}
    fitted, freed = fit(three, **options), fit(three + "; x1 ~~ c(0, NA)*x3", **options)
    fall = fitted.tests()["stat"].iloc[0] - freed.tests()["stat"].iloc[0]
    assert not fitted.admissible
    assert by_name(fitted.modification_indices())["mi"]["x1~~x3@2"] == pytest.approx(fall, rel=0.02)


@pytest.mark.parametrize(
    "options", [{}, {"estimator": "MLM", "moments": "augmented"}, {"estimator": "WLSMV"}]
)
def test_indices_depend_on_neither_units_nor_blocks(options, monkeypatch):
    options = options | {"group": "school", "group_equal": "loadings"}
    data = pupils()
    want = fit(data=data, **options).modification_indices().filter(regex="^mi|sepc_all")
    data[["x1", "x5"]] *= [1e4, 1e-3]
    monkeypatch.setattr(modification_scores, "blocks", lambda n, _: [slice(0, 7), slice(7, n)])
    got = fit(data=data, **options).modification_indices()[want.columns]
    np.testing.assert_allclose(got, want, rtol=1e-4, atol=1e-7)


@pytest.mark.parametrize(
    "design", [{"estimator": "MLM"}, {"cluster": "class"}, {"subject": "pair", "likelihood": "normal"}]
)
def test_robust_statistics_equal_a_dense_version(design):
    """Two groups share one mean. A case's score for any direction is written out from its products."""
    data = pupils().assign(pair=lambda frame: frame.groupby("sex").cumcount())
    data["class"] = data["class"] * 2 + data["sex"]
    fitted = fit("x1 ~~ 0*x2; x1 ~ c(m, m)*1", data, group="sex", **design)
    implied, units = fitted.implied(), design.get("cluster") or design.get("subject") or "id"
    pieces, score = [], 0.0
    for g, (_, rows) in enumerate(data.groupby("sex")):
        variance = np.diag(implied.iloc[2 * g : 2 * g + 2, :2])
        x, y = (rows[name] - rows[name].mean() for name in ("x1", "x2"))
        gap, weight = rows["x1"].mean() - implied["~1"].iloc[0], len(rows) / variance[0]
        scores = {"cov": (x * y - (x * y).mean()) * (g == 0), f"mean{g}": x / variance[0]}
        totals = pd.DataFrame(scores).groupby(rows[units]).sum()
        pieces.append((totals * np.sqrt(len(totals) / (len(totals) - 1)) ** (units != "id"), weight, gap))
        score += (x * y).sum() * (g == 0)
    totals = pieces[0][0].add(pieces[1][0], fill_value=0).fillna(0)
    want = score**2 / (totals["cov"] ** 2).sum()
    assert by_name(fitted.modification_indices())["mi_robust"]["x1~~x2@1"] == pytest.approx(want, rel=1e-5)
    (_, first, gap), (_, second, _) = pieces
    cleared = (second * totals["mean0"] - first * totals["mean1"]) / (first + second)
    want = (first * gap) ** 2 / (cleared**2).sum()
    np.testing.assert_allclose(fitted.score_test()["stat_robust"], want, rtol=1e-5)


@pytest.mark.parametrize(
    ("data", "options"),
    [
        ("complete", {"cluster": "class", "strata": "third"}),
        ("incomplete", {"missing": "fiml", "estimator": "MLR"}),
        ("ordinal", {"ordered": True, "cluster": "class"}),
    ],
)
def test_fixing_by_value_and_by_constraint_agree(data, options):
    data, options = pupils(data), options | {"group": "school", "group_equal": "loadings"}
    data["third"] = data["class"] % 3
    index = by_name(fit(data=data, **options).modification_indices()).loc["x2~~x5@2"]
    test = fit(TWO + "; x2 ~~ c(0, NA)*x5 + c(z, a)*x5; a == 0", data, **options).score_test().loc["a == 0"]
    np.testing.assert_allclose(
        test[["stat", "epc", "stat_robust"]], index[["mi", "epc", "mi_robust"]].astype(float), rtol=1e-4
    )


def test_the_total_counts_only_what_can_be_tested():
    table = fit(**SCALAR).score_test()
    assert table.index[0] == "f=~x2 == f=~x2.g2"
    assert (len(table) - 1, table["df"]["total"]) == (10, 8)
    coded = fit(effect_coding=True).score_test()
    assert coded["stat"].isna().all() and not coded["df"].any()
    twice = fit("f =~ x1 + a*x2 + b*x3 + x4; a == b; 2*a == 2*b").score_test()
    once = fit("f =~ x1 + a*x2 + a*x3 + x4").score_test()
    assert twice["df"].tolist() == [0, 0, 1]
    assert twice["stat"]["total"] == pytest.approx(once["stat"]["total"], rel=1e-5)
    with pytest.raises(EstimationError, match="no equality constraints"):
        fit().score_test()


@pytest.mark.parametrize(
    ("parameterization", "more", "name"), [("delta", [], "x3~1"), ("theta", ["residuals"], "x3~~x3")]
)
def test_the_equalities_that_fix_an_ordinal_item_are_released_too(parameterization, more, name):
    equal = ["thresholds", "loadings", "intercepts", *more]
    options = {"group": "school", "ordered": True, "parameterization": parameterization}
    model, frame = "f =~ x2 + x3 + x5 + x6", data("ordinal")
    narrow = quiet(model, frame, group_equal=equal, **options)
    released, index = narrow.score_test(), by_name(narrow.modification_indices()).loc[f"{name}@2"]
    row = released.loc[f"{name} == {name}.g2"]
    assert (row["stat"], row["stat_robust"]) == pytest.approx((index["mi"], index["mi_robust"]), rel=1e-5)
    assert row["epc"] == pytest.approx(-index["epc"], rel=1e-5)
    configural = quiet(model, frame, group="school", ordered=True)
    assert released.loc["total", "df"] == (narrow.fit_measures("df") - configural.fit_measures("df")).item()
