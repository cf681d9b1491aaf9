"""The HTML report's tables of estimates, of the audit and of the cross-check, as text."""

import warnings
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from lavaan_syntax import Row
from pysemrobust.api.fit import Fit, fitted_of
from pysemrobust.errors import SemWarning
from pysemrobust.report.layout import number
from pysemrobust.report.summary_parameters import source_notes

if TYPE_CHECKING:
    from pysemrobust.postfit.audit.robustness import Robustness

_KINDS = {
    "=~": "Loadings",
    "~": "Regressions",
    "~~": "Covariances",
    "~1": "Intercepts and means",
    "|": "Thresholds",
    "variance": "Variances",
    "~*~": "Scales of the latent responses",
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


def estimates(fit: Fit) -> Tables:
    fitted = fitted_of(fit)
    # What the intervals warn of belongs beside them, where the report's reader sees it.
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SemWarning)
        frame = fit.parameter_estimates(standardized=True)
    inferred, sourced = fitted.plan.se != "none", "se_source" in frame
    explained = {key if isinstance(key, tuple) else (1, key): r2 for key, r2 in fit.r_squared().items()}
    lines = []
    for row, record in zip(fitted.reported.rows, frame.to_dict("records"), strict=True):
        if row.exo:
            continue
        variance = _kind(row) == "variance"
        r2 = explained.get((row.group, row.lhs)) if variance else None
        cells = _inference(row, record)[: None if inferred else 1]
        cells += [number(record["std_all"]), "" if r2 is None else number(r2)]
        cells += [record["se_source"]] if sourced else []
        lines.append((row, cells, variance and record["est"] < 0))
    header = [
        "Estimate",
        *["SE", "z", "p", "95% interval"] * inferred,
        "Std.all",
        "R²",
        *["SE from"] * sourced,
    ]
    notes = ["Std.all is the estimate with every variable standardised."]
    if explained:
        notes.append("The variances and covariances of dependent variables are those of their residuals.")
    if fitted.plan.se == "bootstrap":
        notes.append("The intervals are the bootstrap's percentiles.")
    notes += [str(each.message) for each in caught if issubclass(each.category, SemWarning)]
    return Tables(header, _grouped(fit, lines), notes + source_notes(frame))


def _inference(row: Row, record: Mapping[Any, Any]) -> list[str]:
    est, se, p = record["est"], record["se"], record["pvalue"]
    fixed = row.op != ":=" and not row.free
    if fixed or se == 0:
        implied = fixed and row.value != est
        return [
            number(est, abs(est) if abs(est) > 1e-10 else 1),
            "implied" if implied else "fixed",
            "",
            "",
            "",
        ]
    error = se if se > 0 else abs(est)
    interval = f"[{number(record['ci_lower'], error)}, {number(record['ci_upper'], error)}]"
    return [
        number(est, error),
        number(se, error),
        number(record["z"]),
        "< 0.001" if p < 0.001 else number(p),
        interval,
    ]


def audit(fit: Fit, found: "Robustness") -> Tables:
    """The two standard errors of each estimate. The notes are the reasons, which the lines cite by number."""
    lines, reasons = [], dict[str, int]()
    for row, record in zip(fitted_of(fit).reported.rows, found.table.to_dict("records"), strict=True):
        if (error := record["se_standard"]) > 0:
            if record["guaranteed"]:
                verdict = "yes, but they differ" if record["gap"] else "yes"
            else:
                verdict = f"no ({reasons.setdefault(record['reason'], len(reasons) + 1)})"
            cells = [number(record[name], error) for name in ("est", "se_standard", "se_robust")]
            lines.append((row, [*cells, number(record["ratio"]), verdict], record["gap"]))
    header = ["Estimate", "Standard SE", "Robust SE", "Ratio", "Guaranteed"]
    return Tables(header, _grouped(fit, lines), list(reasons))


def _kind(row: Row) -> str:
    return "variance" if row.op == "~~" and row.lhs == row.rhs else row.op


def _grouped(
    fit: Fit, lines: Sequence[tuple[Row, list[str], bool]]
) -> list[tuple[str, Mapping[str, Sequence[Line]]]]:
    labels, samples = fitted_of(fit).problem.variable_labels, fitted_of(fit).problem.sample.groups
    found: dict[int, dict[str, list[Line]]] = defaultdict(lambda: {title: [] for title in _KINDS.values()})
    for row, cells, flagged in lines:
        kind = _kind(row)
        names = {"=~": [row.rhs], "|": [row.lhs], ":=": []}.get(kind, list(dict.fromkeys([row.lhs, row.rhs])))
        names = [name for name in names if name]
        meaning = f" {row.op} ".join(labels.get(name) or name for name in names) * any(map(labels.get, names))
        name = f"{row.lhs} ~ 1" if kind == "~1" else f"{row.lhs} {row.op} {row.rhs}"
        line = Line(name, "" if kind == ":=" else row.label, meaning, cells, flagged)
        found[row.group if len(samples) > 1 else 1][_KINDS[kind]].append(line)
    titles = {g: f"Group {g}: {each.label}" if each.label else "" for g, each in enumerate(samples, 1)}
    return [
        (title, {kind: own for kind, own in found[g].items() if own})
        for g, title in (titles | {0: "All groups"}).items()
        if g in found
    ]
