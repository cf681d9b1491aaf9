"""Each report shows the degrees of freedom, levels and further columns of a table of estimates."""

import numpy as np
import pytest

import pysemrobust as psr
from pysemrobust.postfit import estimates
from tests.samples import data


@pytest.fixture
def fit(monkeypatch):
    """A fit whose tables put the second factor at level 2."""
    inferred = estimates._inferred

    def widened(fitted, *arguments):
        level = [2 if row.lhs in ("g", "x4", "x5", "x6") else 1 for row in fitted.reported.rows]
        return inferred(fitted, *arguments) | {"df": 14.5, "level": np.array(level), "fmi": 0.123}

    monkeypatch.setattr(estimates, "_inferred", widened)
    return psr.cfa("f =~ x1 + x2 + x3; g =~ x4 + x5 + x6", data(), orthogonal=True)


def assert_in_order(text, *parts):
    for part in parts:
        assert part in text
        text = text[text.index(part) + len(part) :]


def test_the_summary(fit):
    assert_in_order(
        fit.summary(), "Level 1", "t-value", "df", "P(>|t|)", "fmi", "x2", "14.5", "0.123", "Level 2", "x5"
    )


def test_the_page(fit):
    pytest.importorskip("jinja2")
    page = fit.to_html(level=0.9).partition('id="estimates"')[2]
    assert_in_order(
        page, "Level 1", ">t<", ">df<", "90% interval", "fmi", "x2", "14.5", "0.123", "Level 2", "x5"
    )


def test_the_table(fit):
    assert_in_order(psr.table(fit).markdown, "df", "fmi", "Level 1", "x2", "14.5", "0.12", "Level 2", "x5")


def test_the_diagram(fit):
    assert [tile.panel.title for tile in fit.diagram()._sheet.tiles] == [
        "Level 1 [within]",
        "Level 2 [between]",
    ]
