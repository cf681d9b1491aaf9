"""The summary's tables of estimates: a section for each kind of parameter, within each group."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from lavaan_syntax import Row
from pysemrobust.fitted import FittedModel
from pysemrobust.model.constraints import Functions
from pysemrobust.postfit import estimates
from pysemrobust.report.layout import LONGEST_LABEL, Block, number, width

_SECTIONS = {
    "=~": "Latent Variables:",
    "~": "Regressions:",
    "~~": "Covariances:",
    "~1": "Intercepts:",
    "|": "Thresholds:",
    "variance": "Variances:",
    "~*~": "Scales y*:",
    ":=": "Defined Parameters:",
}
_HEADINGS = {
    "est": "Estimate",
    "se": "Std.Err",
    "z": "z-value",
    "pvalue": "P(>|z|)",
    "ci_lower": "ci.lower",
    "ci_upper": "ci.upper",
    "std_lv": "Std.lv",
    "std_all": "Std.all",
    "se_source": "Source",
}
_SOURCES = {
    "normal.theory": "the normal-theory standard error, which Theorem 1 guarantees",
    "theorem.fixed": "Theorem 1, for a fixed latent variable",
    "theorem.random": "Theorem 1, with the cumulants of a random latent variable",
    "sandwich": "the sandwich, where Theorem 1 is silent",
}


@dataclass(frozen=True)
class Shown:
    """Which of the optional columns and tables to show."""

    standardized: bool
    rsquare: bool
    ci: bool


def parameter_blocks(fitted: FittedModel, frame: pd.DataFrame, shown: Shown) -> list[Block]:
    """`frame` is the table of estimates, whose rows are those of `results.reported`."""
    columns = _columns(fitted, frame, shown)
    header = ["Value"] if fitted.failure else [_HEADINGS[name] for name in columns]
    sections: dict[int, dict[str, list[tuple[Row, list[str]]]]] = defaultdict(lambda: defaultdict(list))
    for row, record in zip(fitted.reported.rows, frame.to_dict("records"), strict=True):
        if not row.exo:
            kind = "variance" if row.op == "~~" and row.lhs == row.rhs else row.op
            cells = _cells(row, record)
            sections[row.group][kind].append((row, [cells[name] for name in columns]))
    dependent = {
        (row.group, row.rhs if row.op == "=~" else row.lhs)
        for row in fitted.reported.rows
        if row.op in ("=~", "~")
    }
    explained = _explained(fitted) if shown.rsquare and not fitted.failure else {}
    groups, blocks = fitted.problem.sample.groups, []
    for g in (*range(1, len(groups) + 1), 0):
        if g and groups[g - 1].label:
            blocks.append(Block(f"Group {g} [{groups[g - 1].label}]:"))
        for kind, title in _SECTIONS.items():
            if kind in sections[g]:
                blocks.append(_narrow(title, _labelled(kind, sections[g][kind], dependent), header))
        if g in explained:
            blocks.append(_narrow("R-Square:", explained[g], ["Estimate"]))
    return blocks + _constraints(fitted)


def source_notes(frame: pd.DataFrame) -> list[str]:
    """What each word in the column of sources means."""
    used = set(frame["se_source"]) if "se_source" in frame else set()
    return [f"Source {name}: {meaning}." for name, meaning in _SOURCES.items() if name in used]


def _narrow(title: str, rows: Sequence[Sequence[str]], header: Sequence[str]) -> Block:
    return Block(title, rows, header, label_width=18, cell_width=9)


def _columns(fitted: FittedModel, frame: pd.DataFrame, shown: Shown) -> list[str]:
    if fitted.failure:
        return ["est"]
    inferred = fitted.plan.se != "none"
    return [
        "est",
        *["se", "z", "pvalue"] * inferred,
        *["ci_lower", "ci_upper"] * (inferred and shown.ci),
        *["std_lv", "std_all"] * shown.standardized,
        *["se_source"] * ("se_source" in frame),
    ]


def _cells(row: Row, record: Mapping[Any, Any]) -> dict[str, str]:
    est, se = record["est"], record["se"]
    fixed = row.op != ":=" and not row.free
    # What a constraint holds at zero is zero but for rounding, which is not worth a power of ten.
    error = se if se > 0 else 1.0 if se == 0 and not fixed and abs(est) < 1e-10 else abs(est)
    cells = {name: number(record[name], error) for name in ("est", "se", "ci_lower", "ci_upper")}
    cells |= {name: number(record.get(name, math.nan)) for name in ("z", "pvalue", "std_all")}
    latent = record.get("std_lv", math.nan)
    cells["std_lv"] = number(latent, error * abs(latent / est) if est else 1.0)
    cells["se_source"] = record.get("se_source", "")
    if fixed or se == 0:
        cells |= {"se": "", "z": "", "pvalue": ""}
    return cells


def _labelled(
    kind: str, members: Sequence[tuple[Row, list[str]]], dependent: set[tuple[int, str]]
) -> list[list[str]]:
    """The rows under lavaan's labels, where a dot marks a residual's moment or an intercept."""

    def name(row: Row, variable: str) -> str:
        dotted = kind in ("~~", "~1", "variance") and (row.group, variable) in dependent
        return ("." if dotted else " ") + variable

    paired = kind in ("=~", "~", "~~")
    named = [
        (
            f" {row.lhs}|{row.rhs}" if kind == "|" else name(row, row.rhs if paired else row.lhs),
            f" ({row.label})" if row.label and kind != ":=" else "",
        )
        for row, _ in members
    ]
    sizes = [width(text + label) for text, label in named if label]
    edge = max([15, *(size for size in sizes if size < LONGEST_LABEL)])
    runs: dict[str, list[list[str]]] = defaultdict(list)
    for (row, cells), (text, label) in zip(members, named, strict=True):
        if label:
            text += " " * (edge - width(text + label)) + label
        heading = f"{name(row, row.lhs).strip()} {kind}" if paired else ""
        runs[heading].append([f" {text}", *cells])
    return [line for heading, run in runs.items() for line in ([[heading], *run] if heading else run)]


def _explained(fitted: FittedModel) -> dict[int, list[list[str]]]:
    rows = defaultdict(list)
    for key, value in estimates.r_squared(fitted).items():
        group, name = key if isinstance(key, tuple) else (1, key)
        rows[group].append([f"  {name}", number(value)])
    return rows


def _constraints(fitted: FittedModel) -> list[Block]:
    table, reported = fitted.problem.table, fitted.reported
    written = [row for row in table if row.op in ("==", "<", ">") and row.user]
    if not written:
        return []
    values = reported.gather([point.values for point in fitted.asymptotics.points])
    slacks = reported.functions(Functions(written, table), values).values
    rows = [
        [f"  {row.lhs} {row.op} {row.rhs}", number(abs(slack))]
        for row, slack in zip(written, slacks, strict=True)
    ]
    return [Block("Constraints:", rows, ["|Slack|"])]
