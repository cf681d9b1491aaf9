"""The rows of parameters, with a set of columns for each fit and group."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from pysemrobust.fitted import FittedModel
from pysemrobust.postfit.estimates import parameter_estimates, standardized_solution
from pysemrobust.report.columns import (
    Section,
    explained,
    extra_cell,
    extra_columns,
    kind_of,
    section_of,
    stars_of,
)
from pysemrobust.report.table.grid import DASH, Cell, Line, decimals, degrees, interval, p_value, rounded

#: What `show=` calls each kind of row, and its heading.
PARTS = {
    "loadings": ("=~", "Loadings"),
    "weights": ("<~", "Weights"),
    "paths": ("~", "Paths"),
    "covariances": ("~~", "Covariances"),
    "variances": ("variance", "Variances"),
    "intercepts": ("~1", "Intercepts and means"),
    "thresholds": ("|", "Thresholds"),
    "defined": (":=", "Defined parameters"),
    "r2": ("r2", "R²"),
}
#: A standard error below this share of its estimate is the rounding of a constraint that fixes it.
_ROUNDING = 1e-10


@dataclass(frozen=True)
class Style:
    """What is shown of each parameter. `standardized` is a kind such as "std.all", or ""."""

    standardized: str = ""
    se: bool = True
    ci: bool = False
    pvalues: bool = False
    stars: bool = True
    level: float = 0.95
    boot_ci_type: str | None = None
    digits: int = 2


class _Key(NamedTuple):
    """A parameter, whichever fits and groups have it."""

    level: int
    kind: str
    lhs: str
    rhs: str


class Columns:
    """One fit's part of the table: `headings`, repeated for each of its `groups`."""

    def __init__(self, fitted: FittedModel, style: Style, parts: Sequence[str]) -> None:
        self.style, self.groups = style, [group.label for group in fitted.problem.sample.groups]
        self.inferred = fitted.plan.se != "none"
        resampled = style.boot_ci_type if fitted.plan.se == "bootstrap" else None
        if style.standardized:
            frame = standardized_solution(fitted, style.standardized, style.level, resampled)
        else:
            frame = parameter_estimates(fitted, style.level, resampled)
        self.headings = {"est": "Std. est." if style.standardized else "Estimate"}
        optional = [
            ("se", "SE", style.se),
            ("ci", f"{100 * style.level:g}% CI", style.ci),
            ("df", "df", "df" in frame and (style.se or style.ci or style.pvalues)),
            ("pvalue", "p", style.pvalues),
        ]
        self.headings |= {name: heading for name, heading, wanted in optional if wanted and self.inferred}
        self.headings |= {name: name for name in extra_columns(frame)}
        self.found: dict[_Key, dict[int, Mapping[Any, Any]]] = defaultdict(dict)
        records = frame.rename(columns={"est_std": "est"}).to_dict("records")
        for row, record in zip(fitted.reported.rows, records, strict=True):
            section, kind = section_of(record), kind_of(record)
            # A fixed zero is a path that is absent, unless it is a time in a growth curve.
            absent = kind not in (":=", "=~") and not row.free and record["est"] == 0
            if not row.exo:
                key = _Key(section.level, kind, record["lhs"], "" if kind == ":=" else record["rhs"])
                self.found[key][section.group] = record | {"absent": absent}
        for (section, name), share in (explained(fitted) if "r2" in parts else {}).items():
            self.found[_Key(section.level, "r2", name, "")][section.group] = {"est": share, "absent": False}

    @property
    def span(self) -> int:
        return len(self.groups) * len(self.headings)

    def records(self, key: _Key) -> Mapping[int, Mapping[Any, Any]]:
        """By group. A covariance may be written either way round."""
        turned = key._replace(lhs=key.rhs, rhs=key.lhs) if key.kind == "~~" else key
        return {**self.found.get(turned, {}), **self.found.get(key, {})}

    def cells(self, key: _Key) -> Iterator[Cell]:
        records = self.records(key)
        for group in range(1, len(self.groups) + 1):
            record = records.get(0 if group == 1 and 0 in records else group)
            cells = {} if record is None else self._cells(record, key.kind)
            yield from (cells.get(name, Cell()) for name in self.headings)

    def _cells(self, record: Mapping[Any, Any], kind: str) -> dict[str, Cell]:
        style, est = self.style, record["est"]
        if kind == "r2":
            return {"est": rounded(est, style.digits, bounded=True)}
        bounded, se = style.standardized == "std.all", record["se"]
        if not self.inferred or se <= _ROUNDING * max(abs(est), _ROUNDING):
            places = decimals(style.digits, abs(est) if abs(est) > _ROUNDING and not bounded else 0)
            return {"est": rounded(est, places, bounded=bounded), "se": Cell(DASH), "ci": Cell(DASH)}
        places = decimals(style.digits, se)
        cells = {name: _extra(record[name], style.digits) for name in self.headings if name in record}
        stars = stars_of(record["pvalue"]) if style.stars else ""
        return cells | {
            "est": rounded(est, places, bounded=bounded)._replace(stars=stars),
            "se": rounded(se, places, bounded=bounded),
            "ci": interval(record["ci_lower"], record["ci_upper"], places, bounded=bounded),
            "df": degrees(record.get("df", math.nan), 1),
            "pvalue": p_value(record["pvalue"]),
        }


def _extra(value: object, digits: int) -> Cell:
    if isinstance(value, float) and not math.isnan(value):
        return rounded(value, digits)
    return Cell(extra_cell(value))


def header(fits: Mapping[str, Columns]) -> list[Line]:
    """The fits' names if they have any, their groups if they have any, and the columns' headings."""
    groups = [(label, each) for each in fits.values() for label in each.groups]
    lines = [
        Line("", [Cell(name, span=each.span) for name, each in fits.items()]),
        Line("", [Cell(label, span=len(each.headings)) for label, each in groups]),
        Line("Parameter", [Cell(heading) for _, each in groups for heading in each.headings.values()]),
    ]
    return [line for line in lines if any(cell.text for cell in line.cells)]


def body(fits: Sequence[Columns], parts: Sequence[str], names: Mapping[str, str]) -> list[Line]:
    """The `parts` in the order given, within each level. What belongs to no level comes last."""
    keys: dict[_Key, None] = {}
    for key in (key for each in fits for key in each.found):
        turned = key.kind == "~~" and key._replace(lhs=key.rhs, rhs=key.lhs) in keys
        if not turned and not all(one["absent"] for each in fits for one in each.records(key).values()):
            keys[key] = None
    lines = []
    for level in sorted({key.level for key in keys}, key=lambda level: (level == 0, level)):
        for kind, title in (PARTS[part] for part in parts):
            own = [key for key in keys if key[:2] == (level, kind)]
            if kind == "~~" and fits[0].style.standardized == "std.all":
                title = "Correlations"
            if own:
                lines.append(Line(": ".join(filter(None, [Section(1, level).level_title, title]))))
            for lhs in dict.fromkeys(key.lhs for key in own):
                if kind == "=~":
                    lines.append(Line(names.get(lhs, lhs), depth=1))
                for key in (key for key in own if key.lhs == lhs):
                    cells = [cell for each in fits for cell in each.cells(key)]
                    lines.append(Line(_label(key, names), cells, 2 if kind == "=~" else 1))
    return lines


def _label(key: _Key, names: Mapping[str, str]) -> str:
    lhs, rhs = names.get(key.lhs, key.lhs), names.get(key.rhs, key.rhs)
    if key.kind in ("~", "<~"):
        return f"{rhs} → {lhs}"
    return {"=~": rhs, "~~": f"{lhs} ↔ {rhs}", "|": f"{lhs}, {key.rhs}"}.get(key.kind, lhs)
