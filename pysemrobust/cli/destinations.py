"""The files that a command writes. They are checked before the fit, which may take long."""

import os
from collections.abc import Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from pysemrobust.cli.console import warn
from pysemrobust.cli.flags import spelling
from pysemrobust.errors import OptionError

#: The flags and arguments that name files to read, and those that name files to write.
_INPUTS = ("model", "data", "sample_cov", "nacov", "wls_v")
_OUTPUTS = ("output", "html", "diagram", "scores", "scree")
_PICTURES = (".svg", ".png", ".pdf", ".dot", ".gv")
#: Endings of formats that no text is. Any other ending is the user's own affair.
_NOT_TEXT = """
    .pdf .doc .odt .rtf .ppt .pptx .xls .xlsm .xlsb .ods .dta .sav .zsav .por .sas7bdat .xpt .rds .rdata .rda
    .parquet .feather .pkl .pickle .png .jpg .jpeg .gif .tif .tiff .svg .eps .zip .gz .docx .xlsx
""".split()  # noqa: SIM905
#: The library that an ending needs: its module, its package and our extra.
_JINJA = ("jinja2", "jinja2", "report")
_LIBRARIES = {
    ".png": ("pygraphviz", "pygraphviz", "report"),
    ".pdf": ("pygraphviz", "pygraphviz", "report"),
    ".docx": ("docx", "python-docx", "tables"),
    ".xlsx": ("openpyxl", "openpyxl", "tables"),
}


def destinations(given: Mapping[str, Any]) -> dict[str, Path]:
    """The files to write, by flag: none is an input or another of them, and each has a folder."""
    named = [given[name] for name in _INPUTS if name in given]
    inputs = [each for value in named for each in ([value] if isinstance(value, str) else value)]
    files: dict[str, Path] = {}
    for name in (name for name in _OUTPUTS if name in given):
        path, flag = Path(os.path.expanduser(given[name])), f"{spelling(name)} {given[name]}"
        if not given[name]:
            raise OptionError(f"{spelling(name)} needs the name of a file.")
        if os.path.isdir(path) or given[name].endswith(("/", os.sep)):
            raise OptionError(f"{flag} is a folder. Name a file in it.")
        if not os.path.isdir(path.parent):
            raise OptionError(f"{flag}: there is no folder {path.parent}. Make it first.")
        if any(source and _same(path, source) for source in inputs):
            raise OptionError(f"{flag} is an input, and is not overwritten. Choose another name.")
        for other, taken in files.items():
            if _same(path, taken):
                raise OptionError(f"{flag} is also the file of {spelling(other)}. Choose another name.")
        files[name] = path
    return files


def require_writers(files: Mapping[str, Path], kind: str) -> None:
    """Refuse a file whose name would promise a format that it lacks. `kind` is the format of --output."""
    for name, path in files.items():
        ending, flag = path.suffix.lower(), f"{spelling(name)} {path}"
        needed = ("matplotlib", "matplotlib", "plots") if name == "scree" else _LIBRARIES.get(ending)
        if name == "diagram" and ending not in _PICTURES:
            raise OptionError(f"{flag} must end in .svg, .png, .pdf or .dot.")
        if name == "scores" and ending in _NOT_TEXT:
            raise OptionError(f"{flag} would hold CSV. Let it end in .csv.")
        if name == "output" and ending in _NOT_TEXT and not (kind == "table" and needed):
            if ending in (".docx", ".xlsx"):
                raise OptionError(f"{flag} would hold {kind}. Leave out --format, or change the ending.")
            raise OptionError(
                f"{flag}: results cannot be written as {ending}. Use .txt, .json, .csv, .docx, .xlsx, .tex, "
                ".md or .html."
            )
        if name == "html" and ending not in (".html", ".htm", ""):
            warn(f"{flag} will hold a web page. For a browser to open it, let it end in .html.")
        if name == "html" or (name == "output" and kind == "report"):
            needed = _JINJA
        if needed and find_spec(needed[0]) is None:
            raise OptionError(
                f'{flag} needs {needed[1]}: run pip install ".[{needed[2]}]" in a clone of pysemrobust.'
            )


def _same(path: Path, other: str | Path) -> bool:
    other = os.path.expanduser(other)
    try:
        return path.samefile(other)
    except (OSError, ValueError):
        return os.path.realpath(path) == os.path.realpath(other)
