"""What the reports read off a table of estimates, whichever kind of fit made it."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import pandas as pd

from pysemrobust.core.checks import confidence_level
from pysemrobust.errors import OptionError
from pysemrobust.fitted import FittedModel
from pysemrobust.postfit.estimates import r_squared
from pysemrobust.report.layout import number

#: The columns that a report places itself. It shows any other after them, under the column's own name.
_PLACED = frozenset(
    {"lhs", "op", "rhs", "group", "level", "label", "est", "est_std", "se", "z", "df", "pvalue"}
    | {"ci_lower", "ci_upper", "std_lv", "std_all", "std_nox", "se_source"}
)
_LEVELS = {1: "Level 1 [within]", 2: "Level 2 [between]"}
_BOOTSTRAP = {
    "perc": "percentiles",
    "bc": "bias-corrected percentiles",
    "norm": "normal approximation",
    "basic": "basic limits",
}
_STARS = {0.001: "***", 0.01: "**", 0.05: "*"}
STARS_NOTE = "* p < .05, ** p < .01, *** p < .001."


class Section(NamedTuple):
    """Where a row belongs. A definition has group 0, and the rows of a model of one level have level 0."""

    group: int
    level: int

    @property
    def level_title(self) -> str:
        return _LEVELS.get(self.level, "")

    def order(self) -> tuple[bool, int, int]:
        """Definitions come last."""
        return self.group == 0, self.group, self.level


def section_of(record: Mapping[Any, Any]) -> Section:
    group, level = int(record.get("group", 1)), record.get("level", 0)
    return Section(group, int(level) if group and pd.notna(level) else 0)


def kind_of(record: Mapping[Any, Any]) -> str:
    """A row's operator, or "variance"."""
    return "variance" if record["op"] == "~~" and record["lhs"] == record["rhs"] else str(record["op"])


def explained(fitted: FittedModel) -> dict[tuple[Section, str], float]:
    """R² by section and variable."""
    records = r_squared(fitted).reset_index().to_dict("records")
    return {(section_of(record), record["variable"]): record["r2"] for record in records}


def extra_columns(frame: pd.DataFrame) -> list[str]:
    return [name for name in frame.columns if name not in _PLACED]


def extra_cell(value: object) -> str:
    if isinstance(value, float):
        return "" if math.isnan(value) else number(value)
    return "" if value is None or value is pd.NA else str(value)


def df_cell(value: float) -> str:
    """The degrees of freedom of a t interval."""
    if not math.isfinite(value):
        return "" if math.isnan(value) else "Inf"
    return f"{value:.1f}".removesuffix(".0")


def bootstrap_intervals(boot_ci_type: str | None) -> str:
    """The kind of interval, in words that follow "the bootstrap's"."""
    word = (boot_ci_type or "perc").strip().lower()
    return next((text for start, text in _BOOTSTRAP.items() if word.startswith(start)), word)


def require_intervals(ci: bool, level: object, boot_ci_type: str | None) -> None:
    """Refuse the options of intervals where none are shown."""
    if (confidence_level(level) != 0.95 or boot_ci_type is not None) and not ci:
        raise OptionError("level= and boot_ci_type= apply to the intervals. Add ci=True.")


def stars_of(pvalue: float) -> str:
    return next((mark for limit, mark in _STARS.items() if pvalue < limit), "")
