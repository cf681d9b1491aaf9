"""The text on each arrow."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from lavaan_syntax import Row
from pysemrobust.report.columns import stars_of


@dataclass(frozen=True)
class Style:
    """The options of `Fit.diagram` that say what is drawn. `covariates` may name those that are."""

    standardized: bool = False
    stars: bool = False
    se: bool = False
    ci: bool = False
    level: float = 0.95
    boot_ci_type: str | None = None
    covariates: bool | tuple[str, ...] = True
    indicators: bool = True
    intercepts: bool = True
    residuals: bool = True

    @property
    def inferred(self) -> bool:
        return self.stars or self.se or self.ci


def value_text(row: Row, record: Mapping[Any, Any], style: Style) -> str:
    """The estimate, and under it what is asked for. Variances have neither stars nor errors."""
    number = record["est"]
    if not row.free and number == row.value and len(exact := f"{number:g}") <= 5:
        return exact.replace("-", "−")
    lines = [_rounded(number)]
    if record["se"] > 0 and (row.op != "~~" or row.lhs != row.rhs):
        if style.stars:
            lines[0] += stars_of(record["pvalue"])
        if style.se:
            lines.append(f"({_rounded(record['se'])})")
        if style.ci:
            lines.append(f"[{_rounded(record['ci_lower'])}, {_rounded(record['ci_upper'])}]")
    return "\n".join(lines)


def _rounded(number: float) -> str:
    size = abs(number)
    if not math.isfinite(number):
        return "NA"
    if size <= 1e-9:
        return "0.00"
    formats = {0.0005: ".0e", 0.005: ".3f", 100: ".2f", 1e6: ".0f", math.inf: ".1e"}
    return format(number, next(form for limit, form in formats.items() if size < limit)).replace("-", "−")
