"""Choosing the lavaan model among the strings of an R script."""

import re

from lavaan_syntax import Model, ModelSyntaxError, parse
from lavaan_syntax.errors import error_at
from pysemrobust.errors import ModelError, suggest
from pysemrobust.io.rcode.script import Assignment, assignments
from pysemrobust.io.rcode.values import Text

_CHUNK_START = re.compile(r"[\s>]*`{3,}\s*\{\s*[rR][\s,}]")
_OPERATOR = re.compile(r"=~|~~|<~|~\*~|:=|[\w.]\s*~(?![/\\]|\d[/\\])|\w\s*\|\s*t\d|\s~\s")
_READS_FILE = re.compile(
    r"""^[^#\n]*?\b(?:readLines|readChar|read_file|read_lines|scan)\([^"'\n]*["']([^"'\n]+)""", re.M
)


def model_in_script(source: str, file: str, name: str | None, *, document: bool) -> Model:
    """Parse the one model in R code, or the one called `name`; "m:12" is `m` as set on line 12."""
    script = _code_chunks(source) if document else source
    found = assignments(script)
    models = _models(found)
    if name is not None:
        named = [item for item in found if name == f"{item.name}:{item.line}"]
        named = named or [item for item in models if item.name == name]
        named = named or [item for item in found if item.name == name]
        if not named:
            known = f" It has {_listed(models)}." if models else ""
            raise ModelError(f"{file} has no model {name!r}.{suggest(name, (m.name for m in models))}{known}")
        models = named
    if all(item.text is None for item in models) and (files := _READS_FILE.findall(script)):
        raise ModelError(
            f"The model of {file} is built when the script runs, which reads "
            f"{' and '.join(map(repr, files))}. Give the model's own file in place of the script."
        )
    if not models:
        raise ModelError(f"{file} assigns no model text to a name, as in model <- 'f =~ x1 + x2 + x3'.")
    if len({item.text.value if item.text else None for item in models}) > 1:
        raise ModelError(f"{file} has several models: {_listed(models)}. Pick one with name= (--name).")
    chosen = models[0]
    if chosen.text is None:
        raise ModelError(
            f"{file}, line {chosen.line}: {chosen.name} is built when the script runs, and R code is never "
            f"run here. Save it in R with writeLines({chosen.name}, 'model.lav'), and use that file."
        )
    return _parse_in_place(chosen.text, script)


def _code_chunks(document: str) -> str:
    """Blank all but the R chunks of an R Markdown or Quarto document, keeping every line in its place."""
    lines, inside = [], False
    for line in document.split("\n"):
        if inside and re.fullmatch(r"[\s>]*`{3,}\s*", line):
            inside = False
        lines.append(line if inside else "")
        inside = inside or bool(_CHUNK_START.match(line))
    return "\n".join(lines)


def _models(found: list[Assignment]) -> list[Assignment]:
    """Keep what holds an operator or is fitted, and whatever is later put under such a name."""
    names: set[str] = set()
    models = []
    for item in found:
        if item.fitted or _OPERATOR.search(item.ingredients) or item.name in names:
            names.add(item.name)
            models.append(item)
    return models


def _listed(models: list[Assignment]) -> str:
    names = [item.name for item in models]
    return ", ".join(
        item.name if names.count(item.name) == 1 else f"{item.name}:{item.line}" for item in models
    )


def _parse_in_place(text: Text, script: str) -> Model:
    """Parse a string, and place any fault in the script that it came from."""
    # The blank lines keep the script's numbering in faults that are found later, in the parameter table.
    above = script.count("\n", 0, text.offsets[0]) if text.offsets else 0
    try:
        return parse("\n" * above + text.value)
    except ModelSyntaxError as error:
        if not text.offsets:
            raise
        before = re.split(r"\r\n|\n|\r", text.value)[: max(error.line - above - 1, 0)]
        start = sum(len(line) + 1 for line in before) + error.column - 1
        offset = text.offsets[start] if start < len(text.offsets) else text.offsets[-1] + 1
        raise error_at(script, offset, error.message) from None
