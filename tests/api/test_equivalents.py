"""R's names lead to ours, in errors and in the manual."""

import ast
import inspect
from pathlib import Path

import pytest

import pysemrobust as psr
from pysemrobust.api.equivalents import EQUIVALENTS
from tests.samples import TWO, data

ROWS = [row for rows in EQUIVALENTS.values() for row in rows.items()]


def test_errors_name_ours():
    fit = psr.cfa(TWO, data())
    for owner, name, ours in [
        (fit, "fitMeasures", "Use fit.fit_measures("),
        (fit, "fitmeasures", "Use fit.fit_measures("),
        (fit, "compare", "Use psr.compare("),
        (fit, "reliabilty", "Did you mean 'reliability'"),
        (psr, "anova", "Use psr.compare("),
        (psr, "lav_test_lrt", "Use psr.compare("),
        (psr, "compRelSEM", "Use fit.reliability("),
        (psr, "parameter_estimates", "Use fit.parameter_estimates("),
    ]:
        with pytest.raises(AttributeError) as caught:
            getattr(owner, name)
        assert repr(name) in str(caught.value)
        assert ours in str(caught.value)


def test_the_manual_has_the_same_table():
    page = (Path(__file__).parents[2] / "docs" / "functions.md").read_text(encoding="utf-8")
    expected = [f"| {', '.join(f'`{name}`' for name in names.split())} | `{code}` |" for names, code in ROWS]
    assert [line for line in page.splitlines() if line.startswith("| `")] == expected


@pytest.mark.parametrize("code", sorted({code for _, code in ROWS}))
def test_the_code_names_what_exists(code):
    owners = {"psr": psr, "fit": psr.Fit}
    for node in ast.walk(ast.parse(code)):
        if isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name):
            assert hasattr(owners[node.value.id], node.attr)
        if isinstance(node, ast.Call) and isinstance(node.func.value, ast.Name):
            function = getattr(owners[node.func.value.id], node.func.attr)
            known = {*inspect.signature(function).parameters, *psr.FitOptions.__annotations__}
            assert {keyword.arg for keyword in node.keywords} <= known
