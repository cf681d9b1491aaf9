"""What the commands do. Each takes the flags that were given, and returns an exit status."""

import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from lavaan_syntax import CALL_DEFAULTS, Model
from pysemrobust.api.fit import Fit, fitted_of
from pysemrobust.api.fitting import fit_model
from pysemrobust.cli import results, values
from pysemrobust.cli.console import DONE, NO_RESULT, show, tell, warn
from pysemrobust.cli.efa import efa as efa
from pysemrobust.cli.flags import respell
from pysemrobust.cli.parts import LISTINGS, Parts, checked_parts, errors_of
from pysemrobust.cli.request import Forms, Listing, Request, checked_request, document
from pysemrobust.core.checks import choice
from pysemrobust.errors import ModelError, OptionError, issue
from pysemrobust.io.model import load_model, read_model
from pysemrobust.io.output import write_atomically
from pysemrobust.report import export
from pysemrobust.report.cautions import noted_warnings

#: What a fit does without when it is only tried out.
_OF_RESAMPLING = ("se", "test", "bootstrap", "seed", "n_jobs")


def fit(given: Mapping[str, Any]) -> int:
    request = checked_request(given, has_report="only" not in given)
    parts = checked_parts(request.format, given)
    _try_out(given, request)
    with _fitted(given) as result:
        more, files = results.listings(result, parts), request.files
        scores = results.scores_csv(result, parts) if "scores" in files and result.identified else None
        page = (
            result.to_html(level=parts.level, boot_ci_type=parts.boot_ci_type) if request.needs_page else ""
        )
        if "diagram" in files:
            result.diagram(files["diagram"], standardized=parts.standardized)
        if scores is not None:
            write_atomically(files["scores"], scores)
        elif "scores" in files:
            tell("There is no solution, so no scores were written.")
        _deliver_fit(request, result, parts, more, page)
    return DONE if result.identified else NO_RESULT


def _deliver_fit(request: Request, result: Fit, parts: Parts, more: Sequence[Listing], page: str) -> None:
    forms = results.forms(result, parts, more)
    if not result.identified and (parts.only or request.format == "table"):
        tell("There is no solution, so no table was written.")
    elif parts.only:
        request.deliver(more[0].forms(result.warnings), page)
    else:
        request.deliver(forms, page)
        # A document has one table, so the others are printed.
        if request.format in ("table", "report") and (texts := results.further_texts(result, parts, more)):
            show("\n\n".join(texts) + "\n", for_programs=False)


def _try_out(given: Mapping[str, Any], request: Request) -> None:
    """Before a bootstrap, meet on a plain fit what would be refused after it, such as an unknown label."""
    if errors_of(given) == "bootstrap" and given.keys() & {*LISTINGS, "only", "scores"}:
        plain = {name: given[name] for name in given.keys() - {*_OF_RESAMPLING, "boot_ci_type"}}
        with warnings.catch_warnings(action="ignore"):
            result, parts = _fit(plain, _model(plain)), checked_parts(request.format, plain)
            results.listings(result, parts)
            if "scores" in given and result.identified:
                results.scores_csv(result, parts)


def crosscheck(given: Mapping[str, Any]) -> int:
    from pysemrobust.api import crosscheck as bridge

    request = checked_request(given, has_report=True)
    with _fitted(given) as result:
        check = bridge.crosscheck(result)
        outcome = {name: getattr(check, name) for name in ("ok", "lavaan_version", "verdict", "notes")}
        outcome["table"] = export.records(check.table)
        forms = Listing("crosscheck", "Cross-check", check.table, check.verdict).forms(result.warnings)
        forms = forms._replace(
            text=lambda: str(check), json=lambda: export.document(fitted_of(result)) | {"crosscheck": outcome}
        )
        request.deliver(forms, result.to_html(crosscheck=check) if request.needs_page else "")
    return DONE if check.ok else NO_RESULT


def compare(given: Mapping[str, Any]) -> int:
    from pysemrobust.api import comparison
    from pysemrobust.api.table import table

    request = checked_request(given)
    method = comparison.difference_method(given.get("method", "default"))
    given, models = _several_models(given)
    fits = {name: _fit(given, model) for name, model in models.items()}
    shared = set.intersection(*(set(each.warnings) for each in fits.values()))
    with noted_warnings() as notes:
        issue(note if note in shared else f"{name}: {note}" for name in fits for note in fits[name].warnings)
        solved = all(each.identified for each in fits.values())
        steps = comparison.compare(*fits.values(), method=method, names=list(fits)) if solved else None
    if steps is None:
        tell("A model has no solution, so there is no comparison.")
        return NO_RESULT
    fits = {name: fits[name] for name in steps.index}
    forms = _steps("comparison", steps, fits, notes)

    def text() -> str:
        return f"{forms.text()}\n\n{table(*fits.values(), names=list(fits), show='fit', title='Fit:')}"

    request.deliver(forms._replace(text=text))
    return DONE


def invariance(given: Mapping[str, Any]) -> int:
    from pysemrobust.api import invariance as api

    request, options = checked_request(given), values.fit_options(given)
    if "syntax" in given and request.format != "text":
        raise OptionError("--syntax gives model text. Write it to a file such as model.lav.")
    if "waves" in given:
        options["waves"] = values.waves(given["waves"])
    if "long_partial" in given:
        options["long_partial"] = values.items_of("long_partial", given["long_partial"])
    with noted_warnings() as notes:
        steps = api.invariance(_model(given), _data(given), method=given.get("method", "default"), **options)
    forms = _steps("invariance", steps, steps.fits, notes)
    if "syntax" in given:
        step = choice("syntax", given["syntax"], tuple(steps.fits))
        forms = forms._replace(text=lambda: steps.syntax(step).rstrip())
    request.deliver(forms)
    return DONE if all(each.identified for each in steps.fits.values()) else NO_RESULT


def _steps(key: str, steps: pd.DataFrame, fits: Mapping[str, Fit], notes: Sequence[str]) -> Forms:
    """The forms of a table of nested models. Its JSON holds each fit whole."""
    from pysemrobust.api.table import table

    frame = pd.DataFrame(steps).reset_index(names="step" if key == "invariance" else "model")
    return Forms(
        lambda: respell(str(table(steps, names=list(steps.index), digits=3, title=f"{key.capitalize()}:"))),
        lambda: (
            document(tuple(notes))
            | {key: export.records(frame)}
            | {"fits": {name: export.document(fitted_of(each)) for name, each in fits.items()}}
        ),
        lambda: export.csv_text(frame),
        lambda: table(steps),
    )


def describe(given: Mapping[str, Any]) -> int:
    from pysemrobust.api import describe as api
    from pysemrobust.report.frames import description_grid
    from pysemrobust.report.table import Table

    request = checked_request(given)
    rows = dict.fromkeys(("statistics", "correlations", "coverage"), "variable")
    rows |= {"patterns": "rows", "mardia": "measure"}
    only = choice("only", given["only"], tuple(rows)) if "only" in given else None
    variables = values.items_of("variables", given["variables"]) if "variables" in given else None
    found = api.describe(given["data"], variables, **values.fit_options(given))
    frames = {key: results.flat(getattr(found, key), name) for key, name in rows.items()}
    forms = Forms(
        lambda: str(found),
        lambda: document(found.warnings) | {key: export.records(frame) for key, frame in frames.items()},
        lambda: export.csv_text(frames["statistics"]),
        lambda: Table(description_grid(found), ()),
    )
    if only is not None:
        forms = Listing(only, only.capitalize(), frames[only], " ".join(found.methods)).forms(found.warnings)
    request.deliver(forms)
    return DONE


@contextmanager
def _fitted(given: Mapping[str, Any]) -> Iterator[Fit]:
    """The fit. Its warnings follow whatever is printed of it, so that they stay in view."""
    _data(given)
    result = _fit(given, _model(given))
    try:
        yield result
    finally:
        for note in result.warnings:
            warn(note)


def _fit(given: Mapping[str, Any], model: Model) -> Fit:
    call = choice("call", given.get("call", "sem"), (*CALL_DEFAULTS, "sam"))
    return fit_model(call, model, _data(given), values.fit_options(given))


def _data(given: Mapping[str, Any]) -> str | None:
    if ("data" in given) == ("sample_cov" in given):
        raise OptionError("Name either the data file after the model, or a matrix in --sample-cov.")
    return given.get("data")


def _model(given: Mapping[str, Any]) -> Model:
    try:
        if "name" in given or "model_encoding" in given:
            return read_model(given["model"], given.get("name"), encoding=given.get("model_encoding"))
        return load_model(given["model"])
    except (ModelError, OptionError) as error:
        if "encoding=" not in str(error) or hasattr(error, "column"):
            raise
        raise ModelError(str(error).replace("encoding=", "model_encoding=")) from None


def _several_models(given: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Model]]:
    """The flags with the last argument as the data, and the models under their names or their files'."""
    given, sources = dict(given), list(given["model"])
    if "sample_cov" not in given:
        given["data"] = sources.pop()
    names = values.items_of("name", given.pop("name")) if "name" in given else []
    if len(sources) == 1 and names:
        sources *= len(names)
    if len(sources) < 2:
        raise OptionError("compare needs two or more models, and then the data.")
    if names and len(names) != len(sources):
        raise OptionError(f"--name needs one name for each of the {len(sources)} models.")
    labels = names or [Path(each).stem if os.path.isfile(each) else "" for each in sources]
    if not all(labels) or len(set(labels)) < len(labels):
        labels = [f"Model {number}" for number in range(1, len(sources) + 1)]
    picks = [{"name": name} for name in names] or [{}] * len(sources)
    models = [_model(given | {"model": each} | pick) for each, pick in zip(sources, picks, strict=True)]
    return given, dict(zip(labels, models, strict=True))
