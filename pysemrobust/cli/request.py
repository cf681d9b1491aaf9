"""In which form a command's results are wanted, and their delivery."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from pysemrobust._version import __version__
from pysemrobust.cli.console import show
from pysemrobust.cli.destinations import destinations, require_writers
from pysemrobust.core.checks import choice
from pysemrobust.io.output import write_atomically
from pysemrobust.report import export

if TYPE_CHECKING:
    from pysemrobust.report.table import Table

#: The format that an ending of --output stands for. Any other is text.
_ENDINGS = {".json": "json", ".csv": "csv"} | dict.fromkeys(
    (".docx", ".xlsx", ".tex", ".md", ".html"), "table"
)


class Forms(NamedTuple):
    """A result in each format. Only the one that is wanted is made."""

    text: Callable[[], str]
    json: Callable[[], Mapping[str, object]]
    csv: Callable[[], str]
    table: Callable[[], "Table"]


class Listing(NamedTuple):
    """A table of results, under its key in JSON. Its first column names the rows."""

    key: str
    title: str
    frame: pd.DataFrame
    note: str

    def text(self) -> str:
        from pysemrobust.report.frames import frame_text

        return frame_text(self.title, self._shown(), self.note)

    def table(self) -> "Table":
        from pysemrobust.report.frames import frame_grid
        from pysemrobust.report.table import Table

        return Table(frame_grid(self.title, self._shown(), self.note), ())

    def _shown(self) -> pd.DataFrame:
        """Programs get the column of the groups even where there is only one."""
        alone = "group" in self.frame and (self.frame["group"] == 1).all()
        return self.frame.drop(columns="group") if alone else self.frame

    def forms(self, warnings: tuple[str, ...]) -> Forms:
        return Forms(
            self.text,
            lambda: document(warnings) | {self.key: export.records(self.frame)},
            lambda: export.csv_text(self.frame),
            self.table,
        )


def document(warnings: tuple[str, ...]) -> dict[str, object]:
    """What the JSON of every command starts with."""
    versions = {"pysemrobust": __version__}
    return {"format_version": export.FORMAT_VERSION, "versions": versions, "warnings": warnings}


@dataclass(frozen=True)
class Request:
    """`format` is text, json, csv, table or report. `files` are by flag."""

    format: str
    files: Mapping[str, Path]

    @property
    def needs_page(self) -> bool:
        return "html" in self.files or self.format == "report"

    def deliver(self, forms: Forms, page: str = "") -> None:
        """Write the files before standard output, whose reader may stop early."""
        writers: dict[str, Callable[[], str | Table]] = {
            "text": lambda: forms.text() + "\n",
            "json": lambda: export.json_text(forms.json()),
            "csv": forms.csv,
            "table": forms.table,
            "report": lambda: page,
        }
        content = writers[self.format]()
        if "html" in self.files:
            write_atomically(self.files["html"], page)
        if not isinstance(content, str):
            content.save(self.files["output"])
        elif "output" in self.files:
            write_atomically(self.files["output"], content)
        else:
            show(content, for_programs=self.format != "text")


def checked_request(given: Mapping[str, Any], *, has_report: bool = False) -> Request:
    """With `has_report`, a web page is the whole report and not one table."""
    ending = Path(given.get("output", "")).suffix.lower()
    kind = "report" if has_report and ending in (".html", ".htm") else _ENDINGS.get(ending, "text")
    if "format" in given:
        kind = choice("format", given["format"], ("text", "json", "csv"))
    files = destinations(given)
    require_writers(files, kind)
    return Request(kind, files)
