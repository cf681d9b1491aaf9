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
from pysemrobust.report.columns import (
    Section,
    df_cell,
    explained,
    extra_cell,
    extra_columns,
    kind_of,
    section_of,
)
from pysemrobust.report.layout import LONGEST_LABEL, Block, number, width

_SECTIONS = {
    "=~": "Latent Variables:",
    "<~": "Composites:",
    "~": "Regressions:",
    "~~": "Covariances:",
    "~1": "Intercepts:",
    "|": "Thresholds:",
    "variance": "Variances:",
    "~*~": "Scales y*:",
    "%": "Group Weight (log of the size):",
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
_T_HEADINGS = _HEADINGS | {"z": "t-value", "pvalue": "P(>|t|)"}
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
    """`frame` is the table of estimates, whose rows are those of `fitted.reported`."""
    columns, headings = _columns(fitted, frame, shown), _T_HEADINGS if "df" in frame else _HEADINGS
    header = ["Value"] if fitted.failure else [headings.get(name, name) for name in columns]
    sections: dict[Section, dict[str, list[tuple[Row, list[str]]]]] = defaultdict(lambda: defaultdict(list))
    dependent: dict[Section, set[str]] = defaultdict(set)
    for row, record in zip(fitted.reported.rows, frame.to_dict("records"), strict=True):
        if row.op in ("=~", "~"):
            dependent[section_of(record)].add(row.rhs if row.op == "=~" else row.lhs)
        if not row.exo:
            cells = _cells(row, record, columns)
            sections[section_of(record)][kind_of(record)].append((row, cells))
    shares = defaultdict(list)
    for (section, name), share in (explained(fitted) if shown.rsquare and not fitted.failure else {}).items():
        shares[section].append([f"  {name}", number(share)])
    blocks, headed = [], {0}
    for section in sorted(sections.keys() | shares.keys(), key=Section.order):
        if section.group not in headed and (label := fitted.problem.sample.groups[section.group - 1].label):
            blocks.append(Block(f"Group {section.group} [{label}]:"))
        headed.add(section.group)
        if section.level_title:
            blocks.append(Block(f"{section.level_title}:"))
        for kind, title in _SECTIONS.items():
            if members := sections[section][kind]:
                title = "Covariances Across Waves:" if kind == "~~" and not section.group else title
                blocks.append(_narrow(title, _labelled(kind, members, dependent[section]), header))
        if section in shares:
            blocks.append(_narrow("R-Square:", shares[section], ["Estimate"]))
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
    columns = ["est"]
    if fitted.plan.se != "none":
        columns += ["se", "z", "df", "pvalue"]
        columns += ["ci_lower", "ci_upper"] if shown.ci else []
    columns += ["std_lv", "std_all", *extra_columns(frame), "se_source"]
    return [name for name in columns if name in frame]


def _cells(row: Row, record: Mapping[Any, Any], columns: Sequence[str]) -> list[str]:
    est, se = record["est"], record["se"]
    fixed = row.op != ":=" and not row.free
    # What a constraint holds at zero is zero but for rounding, which is not worth a power of ten.
    error = se if se > 0 else 1.0 if se == 0 and not fixed and abs(est) < 1e-10 else abs(est)
    cells = {name: number(record[name], error) for name in ("est", "se", "ci_lower", "ci_upper")}
    cells |= {name: number(record.get(name, math.nan)) for name in ("z", "pvalue", "std_all")}
    latent = record.get("std_lv", math.nan)
    cells["std_lv"] = number(latent, error * abs(latent / est) if est else 1.0)
    cells["df"] = df_cell(record.get("df", math.nan))
    if fixed or se == 0:
        cells |= {"se": "", "z": "", "df": "", "pvalue": ""}
    return [cells[name] if name in cells else extra_cell(record[name]) for name in columns]


def _labelled(kind: str, members: Sequence[tuple[Row, list[str]]], dependent: set[str]) -> list[list[str]]:
    """The rows under lavaan's labels, where a dot marks a residual's moment or an intercept."""

    def name(row: Row, variable: str) -> str:
        dotted = kind in ("~~", "~1", "variance") and variable in dependent
        return ("." if dotted else " ") + variable

    paired = kind in ("=~", "<~", "~", "~~")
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
