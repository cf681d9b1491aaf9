"""What `fit` and `crosscheck` do. Each takes the flags that were given, and returns an exit status."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import pandas as pd

from lavaan_syntax import CALL_DEFAULTS, Model
from pysemrobust.api.fit import Fit, fitted_of
from pysemrobust.api.fitting import fit_model
from pysemrobust.cli.console import DONE, NO_RESULT, warn
from pysemrobust.cli.flags import respell
from pysemrobust.cli.request import Request, checked_request
from pysemrobust.cli.values import fit_options
from pysemrobust.core.checks import choice
from pysemrobust.errors import ModelError, OptionError
from pysemrobust.io.model import load_model, read_model
from pysemrobust.report import export
from pysemrobust.report.summary import modification_text, summary

_INTERVAL = ("ci_lower", "ci_upper")


def fit(given: Mapping[str, Any]) -> int:
    request = checked_request(given)
    with _fitted(given) as result:
        text = {"text": _text, "json": _json, "csv": _csv}[request.format](result, request)
        page = (
            result.to_html(level=request.level, boot_ci_type=request.boot_ci_type) if request.html else None
        )
        if request.diagram:
            result.diagram(request.diagram, standardized=given.get("standardized", False))
        request.deliver(text, page)
    return DONE if result.identified else NO_RESULT


def crosscheck(given: Mapping[str, Any]) -> int:
    from pysemrobust.api import crosscheck as bridge

    request = checked_request(given)
    with _fitted(given) as result:
        check = bridge.crosscheck(result)
        if request.format == "json":
            outcome = {name: getattr(check, name) for name in ("ok", "lavaan_version", "verdict", "notes")}
            outcome["table"] = export.records(check.table)
            text = export.json_text(export.document(fitted_of(result)) | {"crosscheck": outcome})
        else:
            text = export.csv_text(check.table) if request.format == "csv" else f"{check}\n"
        request.deliver(text, result.to_html(crosscheck=check) if request.html else None)
    return DONE if check.ok else NO_RESULT


@contextmanager
def _fitted(given: Mapping[str, Any]) -> Iterator[Fit]:
    """The fit. Its warnings follow whatever is printed of it, so that they stay in view."""
    if ("data" in given) == ("sample_cov" in given):
        raise OptionError("Name either the data file after the model, or a matrix in --sample-cov.")
    call = choice("call", given.get("call", "sem"), tuple(CALL_DEFAULTS))
    result = fit_model(call, _model(given), given.get("data"), fit_options(given))
    try:
        yield result
    finally:
        for note in result.warnings:
            warn(note)


def _model(given: Mapping[str, Any]) -> Model:
    try:
        if "name" in given or "model_encoding" in given:
            return read_model(given["model"], given.get("name"), encoding=given.get("model_encoding"))
        return load_model(given["model"])
    except (ModelError, OptionError) as error:
        if "encoding=" not in str(error) or hasattr(error, "column"):
            raise
        raise ModelError(str(error).replace("encoding=", "model_encoding=")) from None


def _indices(result: Fit) -> pd.DataFrame:
    return result.modification_indices(sort=True)


def _text(result: Fit, request: Request) -> str:
    parts: list[object] = [
        summary(
            fitted_of(result),
            fit_measures="fit_measures" in request.parts,
            standardized="standardized" in request.parts,
            rsquare="rsquare" in request.parts,
            ci="ci" in request.parts,
            level=request.level,
            boot_ci_type=request.boot_ci_type,
            reword=respell,
        )
    ]
    if "modification_indices" in request.parts and result.identified:
        parts.append(modification_text(_indices(result), len(result.group_labels)))
    if "robustness" in request.parts and result.identified:
        parts.append(respell(str(result.robustness())))
    return "\n\n".join(map(str, parts)) + "\n"


def _json(result: Fit, request: Request) -> str:
    document = export.document(fitted_of(result), level=request.level, boot_ci_type=request.boot_ci_type)
    if "modification_indices" in request.parts:
        document["modification_indices"] = export.records(_indices(result)) if result.identified else None
    if "robustness" in request.parts:
        document["robustness"] = _audit(result) if result.identified else None
    return export.json_text(document)


def _audit(result: Fit) -> dict[str, object]:
    audit = result.robustness()
    names = ("advice", "attrition", "test_guaranteed", "test_reason", "assumptions", "gaps")
    return {name: getattr(audit, name) for name in names} | {"table": export.records(audit.table)}


def _csv(result: Fit, request: Request) -> str:
    table = result.parameter_estimates(
        level=request.level, standardized="standardized" in request.parts, boot_ci_type=request.boot_ci_type
    )
    return export.estimates_csv(
        fitted_of(result), table if "ci" in request.parts else table.drop(columns=[*_INTERVAL])
    )
