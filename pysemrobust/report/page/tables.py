"""The HTML report's tables of estimates, of the audit and of the cross-check, as text."""

import math
import warnings
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from lavaan_syntax import Row
from pysemrobust.errors import SemWarning
from pysemrobust.fitted import FittedModel
from pysemrobust.postfit.audit import wording
from pysemrobust.postfit.audit.robustness import Robustness
from pysemrobust.postfit.estimates import parameter_estimates
from pysemrobust.report.columns import (
    Section,
    bootstrap_intervals,
    df_cell,
    explained,
    extra_cell,
    extra_columns,
    kind_of,
    section_of,
)
from pysemrobust.report.layout import number
from pysemrobust.report.summary_parameters import source_notes

_KINDS = {
    "=~": "Loadings",
    "<~": "Weights of composites",
    "~": "Regressions",
    "~~": "Covariances",
    "~1": "Intercepts and means",
    "|": "Thresholds",
    "variance": "Variances",
    "~*~": "Scales of the latent responses",
    "%": "Log of the group's size",
    ":=": "Defined parameters",
}


class Line(NamedTuple):
    """A parameter as the model writes it, with its own label and the file's labels of its variables."""

    name: str
    label: str
    meaning: str
    cells: Sequence[str]
    flagged: bool = False


@dataclass(frozen=True)
class Tables:
    """For each group's title, and each kind of parameter, some lines."""

    header: Sequence[str]
    groups: Sequence[tuple[str, Mapping[str, Sequence[Line]]]]
    notes: Sequence[str]


def estimates(fitted: FittedModel, level: float, boot_ci_type: str | None) -> Tables:
    # What the intervals warn of belongs beside them, where the report's reader sees it.
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SemWarning)
        frame = parameter_estimates(fitted, level, boot_ci_type, standardized=True)
    header = {"est": "Estimate"}
    if fitted.plan.se != "none":
        header["se"] = "SE"
        header |= {"z": "t", "df": "df"} if "df" in frame else {"z": "z"}
        header |= {"pvalue": "p", "interval": f"{100 * level:g}% interval"}
    header |= {"std_all": "Std.all", "r2": "R²"}
    extra = {name: name for name in extra_columns(frame)}
    extra |= {"se_source": "SE from"} if "se_source" in frame else {}
    header |= extra
    shares, lines = explained(fitted), []
    for row, record in zip(fitted.reported.rows, frame.to_dict("records"), strict=True):
        if row.exo:
            continue
        variance = kind_of(record) == "variance"
        cells = _inference(row, record) | {name: extra_cell(record[name]) for name in extra}
        cells["std_all"] = number(record["std_all"])
        if variance and (share := shares.get((section_of(record), row.lhs))) is not None:
            cells["r2"] = number(share)
        lines.append((record, [cells.get(name, "") for name in header], variance and record["est"] < 0))
    notes = ["Std.all is the estimate with every variable standardised."]
    if shares:
        notes.append("The variances and covariances of dependent variables are those of their residuals.")
    if fitted.plan.se == "bootstrap":
        notes.append(f"The intervals are the bootstrap's {bootstrap_intervals(boot_ci_type)}.")
    notes += [str(each.message) for each in caught if issubclass(each.category, SemWarning)]
    return Tables(list(header.values()), _grouped(fitted, lines), notes + source_notes(frame))


def _inference(row: Row, record: Mapping[Any, Any]) -> dict[str, str]:
    est, se, p = record["est"], record["se"], record["pvalue"]
    fixed = row.op != ":=" and not row.free
    if fixed or se == 0:
        implied = fixed and row.value != est
        return {
            "est": number(est, abs(est) if abs(est) > 1e-10 else 1),
            "se": "implied" if implied else "fixed",
        }
    error = se if se > 0 else abs(est)
    return {
        "est": number(est, error),
        "se": number(se, error),
        "z": number(record["z"]),
        "df": df_cell(record.get("df", math.nan)),
        "pvalue": "< 0.001" if p < 0.001 else number(p),
        "interval": f"[{number(record['ci_lower'], error)}, {number(record['ci_upper'], error)}]",
    }


def audit(fitted: FittedModel, found: Robustness) -> Tables:
    """The two standard errors of each estimate. The notes are the reasons, which the lines cite by number."""
    lines, rows = [], wording.distinct(found.table)
    verdicts, reasons = wording.verdicts(rows)
    for record, verdict in zip(rows.to_dict("records"), verdicts, strict=True):
        cells = [number(record[name], record["se_standard"]) for name in ("est", "se_standard", "se_robust")]
        lines.append((record, [*cells, number(record["ratio"]), verdict], record["gap"]))
    header = ["Estimate", "Ordinary SE", "Robust SE", "Ratio", "Ordinary SE holds"]
    return Tables(header, _grouped(fitted, lines), reasons)


def _grouped(
    fitted: FittedModel, lines: Sequence[tuple[Mapping[Any, Any], list[str], bool]]
) -> list[tuple[str, Mapping[str, Sequence[Line]]]]:
    labels, samples = fitted.problem.variable_labels, fitted.problem.sample.groups
    found: dict[Section, dict[str, list[Line]]] = defaultdict(
        lambda: {title: [] for title in _KINDS.values()}
    )
    divided = len(samples) > 1 or any(section_of(record).level for record, _, _ in lines)
    for record, cells, flagged in lines:
        kind, lhs, op, rhs = kind_of(record), record["lhs"], record["op"], record["rhs"]
        names = {"=~": [rhs], "|": [lhs], "~1": [lhs], ":=": []}.get(kind, list(dict.fromkeys([lhs, rhs])))
        described = any(map(labels.get, names))
        meaning = f" {op} ".join(labels.get(name) or name for name in names) if described else ""
        name = f"{lhs} ~ 1" if kind == "~1" else f"{lhs} {op} {rhs}"
        line = Line(name, "" if kind == ":=" else record["label"], meaning, cells, flagged)
        found[section_of(record) if divided else Section(1, 0)][_KINDS[kind]].append(line)
    titles = {g: f"Group {g}: {each.label}" if each.label else "" for g, each in enumerate(samples, 1)}
    titles[0] = "All groups" if len(samples) > 1 else "Both levels"
    return [
        (
            ", ".join(filter(None, [titles[section.group], section.level_title])),
            {kind: own for kind, own in found[section].items() if own},
        )
        for section in sorted(found, key=Section.order)
    ]
