"""The figures of a model's fit, and the steps of a comparison."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from pysemrobust.errors import OptionError, suggest
from pysemrobust.fitted import FittedModel
from pysemrobust.options.fit_tests import spectral
from pysemrobust.report.table.grid import Cell, Line, degrees, interval, p_value, rounded

#: Journals give fit indices three decimals, whatever the estimates have.
_INDEX_DECIMALS = 3
_INDICES = ("cfi", "tli", "rmsea", "srmr")
_STEP_COLUMNS = {
    "chisq": "χ²",
    "df": "df",
    **{name: name.upper() for name in _INDICES},
    "chisq_diff": "Δχ²",
    "df_diff": "Δdf",
    "pvalue": "p",
    "cfi_diff": "ΔCFI",
    "rmsea_diff": "ΔRMSEA",
}


def index_kind(fitted: FittedModel) -> str:
    """Which CFI, TLI and RMSEA are quoted: "robust", "scaled" or, without a scaled test, ""."""
    if not fitted.plan.scaled_test:
        return ""
    # The robust indices of ordinal data see only the correlations, and would miss unequal thresholds.
    blind = fitted.plan.ordinal and len(fitted.problem.sample.groups) > 1
    defined = all(math.isfinite(fitted.measures.get(f"{name}.robust", math.nan)) for name in ("cfi", "rmsea"))
    return "robust" if defined and not blind else "scaled"


def fit_cells(fitted: FittedModel, digits: int, more: Sequence[str]) -> dict[str, Cell]:
    """The usual figures by their headings, and then the measures in `more` that the fit has."""
    found, kind = fitted.measures, index_kind(fitted)
    test, index = (".scaled", f".{kind}") if kind else ("", "")

    def measure(name: str, suffix: str = "") -> float:
        return found.get(name + suffix, math.nan)

    cells = {
        "χ²": _cell("chisq", measure("chisq", test), digits),
        "df": _cell("df", measure("df", test), digits),
        "p": _cell("pvalue", measure("pvalue", test), digits),
    }
    if "bollen.stine" in fitted.plan.tests:
        cells["p (Bollen–Stine)"] = _share_of_draws(fitted)
    for name in fitted.plan.tests:
        if (spectral(name) or name == "sign.flip") and name != fitted.plan.leading_test:
            cells[f"p ({name})"] = p_value(fitted.test(name).pvalue)
    cells |= {name.upper(): _cell(name, measure(name, index), digits) for name in ("cfi", "tli", "rmsea")}
    limits = measure("rmsea.ci.lower", index), measure("rmsea.ci.upper", index)
    cells["RMSEA 90% CI"] = interval(*limits, _INDEX_DECIMALS, bounded=True)
    for heading in ("SRMR within", "SRMR between") if fitted.plan.two_level else ("SRMR",):
        cells[heading] = _cell("srmr", measure(heading.lower().replace(" ", "_")), digits)
    for name in (name for name in more if name in found):
        cells[name.upper() if name.isalpha() and len(name) <= 4 else name] = _cell(name, found[name], digits)
    return cells


def _share_of_draws(fitted: FittedModel) -> Cell:
    """If no draw reached the statistic, the p-value is only known to be below one in their number."""
    pvalue, draws = fitted.test("bollen.stine").pvalue, fitted.draws
    if pvalue != 0 or draws is None or draws.statistics is None:
        return p_value(pvalue)
    return Cell(f"< {rounded(math.ceil(1000 / len(draws.statistics)) / 1000, 3, bounded=True).text}")


def checked_measures(fits: Sequence[FittedModel], measures: object) -> list[str]:
    names = [measures] if isinstance(measures, str) else measures
    if not isinstance(names, Sequence) or not all(isinstance(name, str) for name in names):
        raise OptionError('measures= must be a list of fit measures, such as ["aic", "bic"].')
    for name in names:
        known = [each for fitted in fits if fitted.plan.tests for each in fitted.measures]
        if name.lower() not in known:
            raise OptionError(f"measures= names {name!r}, which no fit here has.{suggest(name, known)}")
    return [name.lower() for name in names]


def _cell(name: str, value: float, digits: int) -> Cell:
    """A measure, or a column of a comparison, rounded as its name asks."""
    words = set(name.replace("_", ".").split("."))
    if "pvalue" in words:
        return p_value(value)
    if words & {"df", "npar", "ntotal"}:
        return degrees(value, digits)
    if words & {"chisq", "aic", "bic", "bic2", "logl"}:
        return rounded(value, digits)
    return rounded(value, _INDEX_DECIMALS, bounded=True)


def step_lines(steps: pd.DataFrame, digits: int) -> tuple[Line, list[Line]]:
    """The headings and the rows of what `invariance` or `compare` returned."""
    scaled = {name: f"{name}_scaled" for name in ("chisq", "df") if f"{name}_scaled" in steps}
    headings = {scaled.get(name, name): heading for name, heading in _STEP_COLUMNS.items() if name in steps}

    def cells(record: Mapping[Any, Any]) -> list[Cell]:
        return [Cell() if pd.isna(record[name]) else _cell(name, record[name], digits) for name in headings]

    rows = zip(steps.index, steps.to_dict("records"), strict=True)
    return Line("Model", [*map(Cell, headings.values())]), [Line(str(name), cells(row)) for name, row in rows]
