"""A minimum beyond the limit where a factor's variance is infinite."""

import pytest

from tests.samples import data, quiet

PANEL = {"group": "year", "subject": "firm", "group_equal": "loadings"}


def test_a_search_that_runs_away_goes_on_from_the_other_side():
    found = quiet("g =~ d_emp + d_capital + d_wage", data("firms.dta"), **PANEL)
    guided = quiet(
        "g =~ d_emp + start(-0.3)*d_capital + start(0.06)*d_wage\n"
        "g ~~ start(-300)*g\nd_emp ~~ start(500)*d_emp",
        data("firms.dta"),
        **PANEL,
    )
    assert found.identified and not found.admissible
    assert found.fit_measures()["chisq"] == pytest.approx(guided.fit_measures()["chisq"])
    assert any("variance is negative" in text for text in found.warnings)


def test_groups_with_loadings_of_their_own_turn_one_by_one():
    fit = quiet("g =~ d_emp + d_capital + d_wage", data("firms.dta"), group="year", subject="firm")
    assert fit.identified and fit.fit_measures()["chisq"] == pytest.approx(0, abs=1e-6)
