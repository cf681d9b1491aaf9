"""The results of one fit, in each format."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pysemrobust.api.fit import Fit, fitted_of
from pysemrobust.cli.flags import respell
from pysemrobust.cli.parts import LISTINGS, Parts
from pysemrobust.cli.request import Forms, Listing
from pysemrobust.report import export
from pysemrobust.report.summary import modification_text, summary

if TYPE_CHECKING:
    from pysemrobust.report.table import Table

_INTERVAL = ["ci_lower", "ci_upper"]


def listings(fit: Fit, parts: Parts) -> list[Listing]:
    """The tables beside the estimates. A fit without a solution has none."""
    return [_listing(fit, parts, key) for key in LISTINGS if key in parts and fit.identified]


def _listing(fit: Fit, parts: Parts, key: str) -> Listing:
    level, interval = parts.level, parts.boot_ci_type
    intervals = f"The intervals are at {100 * level:g}%."
    if key == "wald":
        frame = pd.DataFrame([{"constraints": text, **fit.wald(text)} for text in parts.wald])
        return Listing(key, "Wald Tests", frame, "Each row tests its constraints jointly.")
    if key == "effects":
        frame = fit.effects(standardized=parts.standardized, level=level, boot_ci_type=interval)
        title = "Standardized Effects" if parts.standardized else "Effects"
        return Listing(key, title, frame, f"The effects are those of rhs on lhs. {intervals}")
    if key == "reliability":
        frame = flat(fit.reliability(level=level, boot_ci_type=interval), "factor")
        return Listing(key, "Reliability", frame, f"Of the sum of each factor's items. {intervals}")
    if key == "residuals":
        frame = flat(fit.residuals(parts.residual_type), "variable")
        return Listing(key, f"Residuals ({parts.residual_type})", frame, "Sample less fitted moments.")
    note = "mi is the expected fall in the chi-square, and epc the expected change."
    return Listing(key, "Modification Indices", fit.modification_indices(sort=True), note)


def flat(frame: pd.DataFrame, rows: str) -> pd.DataFrame:
    """The table with its index as columns, the last of which is called `rows`."""
    names = [name or "group" for name in frame.index.names[:-1]]
    return frame.rename_axis([*names, rows]).reset_index(allow_duplicates=True)


def forms(fit: Fit, parts: Parts, more: Sequence[Listing]) -> Forms:
    return Forms(
        lambda: "\n\n".join([_summary(fit, parts), *further_texts(fit, parts, more)]),
        lambda: _json(fit, parts, more),
        lambda: _csv(fit, parts),
        lambda: _table(fit, parts),
    )


def _summary(fit: Fit, parts: Parts) -> str:
    return summary(
        fitted_of(fit),
        fit_measures="fit_measures" in parts,
        standardized="standardized" in parts,
        rsquare="rsquare" in parts,
        ci="ci" in parts,
        level=parts.level,
        boot_ci_type=parts.boot_ci_type,
        reword=respell,
    )


def further_texts(fit: Fit, parts: Parts, more: Sequence[Listing]) -> list[str]:
    """What follows the summary."""
    texts = [
        modification_text(each.frame, len(fit.group_labels))
        if each.key == "modification_indices"
        else each.text()
        for each in more
    ]
    if "robustness" in parts and fit.identified:
        texts.append(respell(str(fit.robustness())))
    return texts


def _json(fit: Fit, parts: Parts, more: Sequence[Listing]) -> dict[str, object]:
    document = export.document(fitted_of(fit), level=parts.level, boot_ci_type=parts.boot_ci_type)
    document |= {key: None for key in (*LISTINGS, "robustness") if key in parts}
    document |= {each.key: export.records(each.frame) for each in more}
    if "robustness" in parts and fit.identified:
        audit = fit.robustness()
        names = ("test_guaranteed", "test_reason", "assumptions", "gaps")
        found = {name: getattr(audit, name) for name in names}
        document["robustness"] = found | {"table": export.records(audit.table)}
    return document


def _csv(fit: Fit, parts: Parts) -> str:
    level, interval = parts.level, parts.boot_ci_type
    table = fit.parameter_estimates(level=level, standardized="standardized" in parts, boot_ci_type=interval)
    if "ci" not in parts:
        table = table.drop(columns=_INTERVAL)
    if "standardized" in parts:
        own = fit.standardized_solution(level=level, boot_ci_type=interval)
        columns = [name for name in ("se", "z", "df", "pvalue", *_INTERVAL) if name in table]
        table = table.join(own[columns].add_prefix("std_all_"))
    return export.estimates_csv(fitted_of(fit), table)


def _table(fit: Fit, parts: Parts) -> "Table":
    from pysemrobust.api.table import table

    shown = ["loadings", "paths", "covariances", "defined"]
    problem = fitted_of(fit).problem
    # These are what a growth curve is about, and all that a model without paths has.
    if problem.call == "growth" or not any(row.op in ("=~", "<~", "~") for row in problem.table):
        shown += ["intercepts", "variances"]
    if "rsquare" in parts:
        shown.append("r2")
    if "fit_measures" in parts and fitted_of(fit).plan.tests:
        shown.append("fit")
    return table(
        fit,
        show=shown,
        standardized=parts.standardized,
        ci="ci" in parts,
        level=parts.level,
        boot_ci_type=parts.boot_ci_type,
    )


def scores_csv(fit: Fit, parts: Parts) -> str:
    """The scores, after each row's number in the data file."""
    scores = fit.predict(method=parts.scores_method).reset_index(drop=True)
    scores.insert(0, "row", np.arange(1, len(scores) + 1), allow_duplicates=True)
    return export.csv_text(scores)
