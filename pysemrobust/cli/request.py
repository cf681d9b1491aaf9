"""What is to be written, and where. It is checked before the fit, which may take long."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from pysemrobust.cli.console import show
from pysemrobust.cli.flags import RESULTS, spelling
from pysemrobust.core.checks import choice
from pysemrobust.errors import OptionError
from pysemrobust.io.output import write_atomically

_PARTS = tuple(flag.name for flag in RESULTS if flag.kind == "switch")
#: What each format holds unless a switch says otherwise.
_USUAL = {
    "text": {"fit_measures"},
    "json": {"fit_measures", "standardized", "rsquare", "ci"},
    "csv": {"ci"},
}
#: The endings of the files that each flag can write. Any other would promise a format that is not there.
_ENDINGS = {
    "output": (".txt", ".json", ".csv", ".text", ".out", ".log", ".lst", ""),
    "html": (".html", ".htm", ""),
    "diagram": (".svg", ".png", ".pdf", ".dot", ".gv"),
}
#: The libraries of the extra `report`, by the flag or the ending that needs them.
_LIBRARIES = {"html": "jinja2", ".png": "pygraphviz", ".pdf": "pygraphviz"}


@dataclass(frozen=True)
class Request:
    """`parts` are the switches of the results that are on."""

    format: str
    parts: frozenset[str]
    level: float
    boot_ci_type: str | None
    output: Path | None
    html: Path | None
    diagram: Path | None

    def deliver(self, text: str, page: str | None) -> None:
        """Write the files before standard output, whose reader may stop early."""
        if self.html is not None and page is not None:
            write_atomically(self.html, page)
        if self.output is not None:
            write_atomically(self.output, text)
        else:
            show(text, for_programs=self.format != "text")


def checked_request(given: Mapping[str, Any]) -> Request:
    ending = Path(given.get("output", "")).suffix.lower().removeprefix(".")
    kind = choice("format", given.get("format", ending if ending in _USUAL else "text"), tuple(_USUAL))
    level = given.get("level", 0.95)
    if not 0 < level < 1:
        raise OptionError(f"--level must be between 0 and 1, such as 0.95, not {level:g}.")
    files = _destinations(given)
    return Request(
        kind,
        _parts(kind, given),
        level,
        given.get("boot_ci_type"),
        files.get("output"),
        files.get("html"),
        files.get("diagram"),
    )


def _parts(kind: str, given: Mapping[str, Any]) -> frozenset[str]:
    parts = {name for name in _PARTS if given.get(name, name in _USUAL[kind])}
    for name in ("level", "boot_ci_type"):
        if name in given:
            if given.get("ci") is False:
                raise OptionError(f"{spelling(name)} does not go with --no-ci.")
            parts.add("ci")
    for name in ("ci", "level", "boot_ci_type"):
        if given.get(name) and given.get("se", "").strip().lower() == "none":
            raise OptionError(f"{spelling(name)} needs standard errors, so it does not go with --se none.")
    if given.get("fit_measures") and [test.strip().lower() for test in given.get("test", ())] == ["none"]:
        raise OptionError("--fit-measures needs a test, so it does not go with --test none.")
    for name in _PARTS:
        if kind == "csv" and name in parts and name not in ("ci", "standardized"):
            raise OptionError(f"--format csv holds only the estimates. For {spelling(name)}, use json.")
        if kind == "json" and name in _USUAL[kind] - parts:
            raise OptionError(f"--format json is always whole. Leave out {spelling(f'no_{name}')}.")
    return frozenset(parts)


def _destinations(given: Mapping[str, Any]) -> dict[str, Path]:
    """The files to write: none is an input or another of them, and each has a folder."""
    inputs = [given["model"], given.get("data")]
    inputs += [name for option in ("sample_cov", "nacov", "wls_v") for name in given.get(option, ())]
    files: dict[str, Path] = {}
    for name in _ENDINGS:
        if name not in given:
            continue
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
    for name, path in files.items():
        _require_writer(name, path.suffix.lower(), f"{spelling(name)} {given[name]}")
    return files


def _require_writer(name: str, ending: str, flag: str) -> None:
    if ending not in _ENDINGS[name]:
        *first, last = filter(None, _ENDINGS[name])
        others = [f" For {ending}, use {spelling(other)}." for other in _ENDINGS if ending in _ENDINGS[other]]
        raise OptionError(
            f"{flag} must end in {', '.join(first)} or {last}.{others[0] if ending and others else ''}"
        )
    needed = _LIBRARIES.get(name) or _LIBRARIES.get(ending)
    if needed and find_spec(needed) is None:
        raise OptionError(f'{flag} needs {needed}: run pip install ".[report]" in a clone of pysemrobust.')


def _same(path: Path, other: str | Path) -> bool:
    other = os.path.expanduser(other)
    try:
        return path.samefile(other)
    except (OSError, ValueError):
        return os.path.realpath(path) == os.path.realpath(other)
