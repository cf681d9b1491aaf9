"""The test of attrition, and where it shows."""

import numpy as np
import pytest
from scipy import stats

import pysemrobust as psr
from tests.sample.panel.panels import WAVES, model, panel
from tests.samples import quiet


def found(frame, variables=("a", "b", "c")):
    return psr.participation(frame, subject="id", time="wave", variables=list(variables)).attrs["attrition"]


@pytest.mark.parametrize(("selection", "side"), [(0.8, "lower"), (-0.8, "higher")])
def test_the_warning_gives_the_direction_and_both_remedies(selection, side):
    with pytest.warns(
        psr.AttritionWarning, match=f"attrition.*{side}.*likelihood='full'.*attrition='weights'"
    ):
        fit = psr.cfa(model(), panel(selection=selection), **WAVES)
    assert fit.robustness().advice.startswith("Do not report this fit yet: selective attrition")
    assert "Test of selective leaving" in fit.summary()


@pytest.mark.parametrize("remedy", [{"likelihood": "full"}, {"attrition": "weights"}])
def test_a_remedy_ends_the_warning_and_the_audit_still_tells(remedy):
    fit = psr.cfa(model(), panel(), **WAVES, **remedy)
    audit = fit.robustness()
    assert not fit.warnings and not audit.table.query("se_standard > 0")["guaranteed"].any()
    assert (
        audit.advice.startswith("Report the robust") and "selective attrition (p < 0.001)" in audit.attrition
    )


@pytest.mark.filterwarnings("ignore::pysemrobust.AttritionWarning")
def test_with_one_variable_it_is_a_t_test_of_the_scores():
    frame = panel(selection=0.4)
    first = frame.query("wave == 2020")
    left = ~first["id"].isin(frame.query("wave == 2021")["id"])
    test, a = found(frame, "a"), first["a"]
    assert test["pvalue"] == pytest.approx(
        2 * stats.ttest_1samp((a - a.mean()) * (left - left.mean()), 0).pvalue
    )
    assert test["differences"]["a"] == pytest.approx((a[left].mean() - a[~left].mean()) / a.std(ddof=0))


def test_random_attrition_keeps_the_level():
    with pytest.warns(psr.AttritionWarning):
        assert found(panel(100))["pvalue"] < 0.005
    pvalues = [
        quiet(model(3), panel(60, 0, 3, seed=seed), **WAVES)._fitted.problem.attrition.pvalue
        for seed in range(40)
    ]
    assert min(pvalues) > 0.005 and np.mean(np.array(pvalues) < 0.2) <= 0.3


def test_units_and_the_order_of_rows_change_nothing():
    frame = panel(selection=0.1, waves=3, late=0.2, returns=0.3)
    other = frame.assign(a=1000 * frame["a"] + 5, b=-frame["b"]).sample(frac=1, random_state=1)
    assert found(other, "cba")["pvalue"] == pytest.approx(found(frame)["pvalue"])


def test_schools_that_leave_whole_are_not_taken_for_many_subjects():
    frame = panel(900, 0)
    frame[["a", "b", "c"]] += np.random.default_rng(2).normal(np.arange(30) >= 12, 1.5)[frame["school"], None]
    frame = frame.query("wave == 2020 or school >= 12")
    warned = [
        any("attrition" in note for note in quiet(model(), frame, **WAVES, **design).warnings)
        for design in ({}, {"cluster": "school"})
    ]
    assert warned == [True, False]


def test_nothing_is_tested_where_nobody_leaves_or_no_variable_is_named():
    frame = panel()
    assert not psr.participation(frame, subject="id", time="wave").attrs
    stayers = frame[frame.groupby("id")["wave"].transform("size") == 2]
    assert not psr.participation(stayers, subject="id", time="wave", variables="a").attrs
    assert not quiet(model(), stayers, **WAVES).robustness().attrition
