"""A fit as an R script with its data beside it. Writing it needs no R."""

import os
import re
import textwrap
from collections.abc import Iterator, Mapping
from itertools import pairwise
from pathlib import Path

import numpy as np

from pysemrobust.bridge.r.values import Array, Column, Factor, Frame, Value, storable
from pysemrobust.bridge.releases import RELEASES, Release, first_version
from pysemrobust.bridge.translation import inputs
from pysemrobust.bridge.translation.call import Call
from pysemrobust.bridge.translation.options import why_too_old
from pysemrobust.bridge.translation.standins import side_by_side
from pysemrobust.bridge.translation.translate import translate
from pysemrobust.errors import OptionError
from pysemrobust.fitted import FittedModel
from pysemrobust.io.output import write_atomically

_HEAD = """\
# Repeats a fit of pysemrobust in lavaan. Run it with Rscript or source(), from any folder.

library(lavaan)
"""
_UNICODE = """\
# The model has accents, which lavaan reads only in a UTF-8 locale.
for (locale in c("C.UTF-8", "en_US.UTF-8", "UTF-8")) {
  if (!l10n_info()[["UTF-8"]]) suppressWarnings(Sys.setlocale("LC_CTYPE", locale))
}
"""
_FINDER = """\
# The data are beside this script: that is the file given to source(), or else to Rscript.
script <- c(
  rev(unlist(lapply(sys.frames(), function(frame) if (is.character(frame$ofile)) frame$ofile))),
  gsub("~+~", " ", sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE)), fixed = TRUE)
)
beside <- function(name) {
  places <- file.path(c(dirname(script), "."), name)
  c(places[file.exists(places)], name)[1]
}
"""
_BASELINE = """\
# The baseline model, which is not lavaan's default one.
arguments$model <- {model}
fit@external$baseline.model <- do.call("lavaan", modifyList(arguments, list(se = "none")))"""
_TAIL = """\
print(summary(fit, fit.measures = {measures}, standardized = TRUE))
"""


def to_r(fitted: FittedModel, path: str | os.PathLike[str]) -> tuple[Path, ...]:
    """Write the script to `path`, and any rows to a CSV file beside it. Return both, the script first."""
    if not isinstance(path, str | os.PathLike) or Path(path).suffix.lower() != ".r":
        raise OptionError(f"to_r needs the name of an R script, such as 'analysis.R', not {path!r}.")
    fitted = side_by_side(fitted)
    script, data = Path(path).expanduser(), inputs.dataset(fitted.problem)
    rows = script.with_name(f"{script.stem}_data.csv")
    able = [release for release in RELEASES if not why_too_old(fitted.problem, release)]
    calls = [translate(fitted, data, release, draws=True) for release in able]
    current = calls[-1]
    frame = current.arguments.get("data")
    parts = [_HEAD, *_remarks(current)]
    if reason := why_too_old(fitted.problem, RELEASES[0]):
        parts.append(f"if ({_is_before(able[0])}) stop({_string(reason)})\n")
    if not str(current.arguments["model"]).isascii():
        parts.append(_UNICODE)
    if isinstance(frame, Frame):
        parts += [_FINDER, _reader(frame, rows.name)]
    parts += [
        f"model <- {_string(str(current.arguments['model']), lines=True)}\n",
        f"fitter <- {_string(current.function)}",
        f"arguments <- {_arguments(current.arguments)}",
        *(line for later, call in pairwise(reversed(calls)) for line in _branch(call, later)),
        "\nfit <- do.call(fitter, arguments)",
        *([_BASELINE.format(model=_string(current.baseline, lines=True))] if current.baseline else []),
        _TAIL.format(measures=_literal(bool(fitted.plan.tests) and fitted.plan.do_fit)),
    ]
    files = {script: "\n".join(parts)} | ({rows: _csv(frame)} if isinstance(frame, Frame) else {})
    for target in files:
        if target.exists() and any(each.exists() and target.samefile(each) for each in fitted.problem.inputs):
            raise OptionError(f"{target} is an input, and is not overwritten. Choose another name.")
    for target, content in reversed(files.items()):
        write_atomically(target, content)
    return tuple(files)


def _remarks(call: Call, known: tuple[str, ...] = ()) -> list[str]:
    texts = [*call.notes, *dict.fromkeys(f"Left out: {gap.reason}" for gap in call.gaps)]
    lines = [
        textwrap.fill(_ascii(text), 100, initial_indent="# ", subsequent_indent="# ")
        for text in texts
        if text not in known
    ]
    return [*lines, ""] if lines else []


def _ascii(text: str) -> str:
    return text.replace("Γ", "Gamma").replace("−", "-")


def _branch(call: Call, later: Call) -> Iterator[str]:
    """What to change for the versions before those that `later` is for."""
    lines = [f"fitter <- {_string(call.function)}"] if call.function != later.function else []
    for name in call.arguments | later.arguments:
        value = call.arguments.get(name)
        if not isinstance(value, Frame) and (text := _literal(value)) != _literal(later.arguments.get(name)):
            lines.append(f"arguments[[{_string(name)}]] <- {text}")
    known = (*later.notes, *(f"Left out: {gap.reason}" for gap in later.gaps))
    if lines:
        yield f"if ({_is_before(later.release)}) {{"
        yield textwrap.indent("\n".join([*_remarks(call, known)[:-1], *lines]), "  ")
        yield "}"


def _is_before(release: Release) -> str:
    return f'packageVersion("lavaan") < "{".".join(map(str, first_version(release)))}"'


def _arguments(arguments: Mapping[str, Value]) -> str:
    named = {"model": "quote(model)", "data": "quote(data)"}
    lines = [f"{name} = {named.get(name) or _literal(value)}" for name, value in arguments.items()]
    return "list(\n" + textwrap.indent(",\n".join(lines), "  ") + "\n)"


def _literal(value: Value) -> str:
    match value:
        case None:
            return "NULL"
        case bool():
            return str(value).upper()
        case str():
            return _string(value)
        case tuple():
            return _string(value[0]) if len(value) == 1 else f"c({', '.join(map(_string, value))})"
        case list():
            return f"list({', '.join(map(_literal, value))})"
        case Mapping():
            return f"list({', '.join(f'{_name(name)} = {_literal(item)}' for name, item in value.items())})"
        case Array(values, names):
            numbers = textwrap.fill(
                ", ".join(map(_number, values.T.ravel().tolist())), 100, break_on_hyphens=False
            )
            numbers = f"c(\n{textwrap.indent(numbers, '  ')}\n)"
            if values.ndim == 1:
                return f"setNames({numbers}, {_literal(names)})" if names else numbers
            sides = f", dimnames = rep(list({_literal(names)}), 2)" if names else ""
            return f"matrix({numbers}, nrow = {len(values)}{sides})"
        case int() | float():
            return _number(value)
    raise TypeError(f"{type(value).__name__} has no literal in R.")


def _name(name: str) -> str:
    return name if re.fullmatch(r"[a-z]+([._][a-z]+)+", name) else _string(name)


def _number(value: float) -> str:
    return "NA" if np.isnan(value) else repr(float(value)).removesuffix(".0")


def _string(text: str, *, lines: bool = False) -> str:
    """An R string of ASCII alone, in which nothing can end the string, whatever R's locale."""

    def escaped(character: str) -> str:
        if character in '"\\':
            return "\\" + character
        if " " <= character <= "~" or (lines and character == "\n"):
            return character
        return f"\\U{{{ord(character):04x}}}"

    body = "".join(map(escaped, storable(text)))
    return f'"\n{body}\n"' if lines else f'"{body}"'


def _reader(frame: Frame, name: str) -> str:
    """Text and categories are stored as codes, so no label can be misread, or run by a spreadsheet."""
    lines = [
        f'data <- read.csv(beside({_string(name)}), colClasses = "numeric", blank.lines.skip = FALSE)',
        f"names(data) <- {_literal(tuple(frame.columns))}",
    ]
    for j, column in enumerate(frame.columns.values(), 1):
        if isinstance(column, Factor):
            levels = f"1:{len(column.levels)}, {_literal(column.levels)}"
            lines.append(f"data[[{j}]] <- ordered(data[[{j}]], {levels})")
        elif not isinstance(column, np.ndarray):
            lines.append(f"data[[{j}]] <- {_literal(_coded(column).levels)}[data[[{j}]]]")
    return "\n".join(lines) + "\n"


def _coded(column: Column) -> Factor:
    if isinstance(column, Factor):
        return column
    return Factor(column, ()) if isinstance(column, np.ndarray) else Factor.of(column)


def _csv(frame: Frame) -> str:
    """The header is for people, and has only plain characters. The script sets the true names."""
    header = ("".join(c if c.isascii() and c.isalnum() else "_" for c in name) for name in frame.columns)
    columns = (map(_number, _coded(column).codes.tolist()) for column in frame.columns.values())
    return "\n".join([",".join(header), *map(",".join, zip(*columns, strict=True))]) + "\n"
