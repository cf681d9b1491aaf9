"""Which kind of file a path holds."""

import re
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

from pysemrobust.errors import DataError
from pysemrobust.io.encoding import is_binary, known_encoding
from pysemrobust.io.options import ReadOptions, refuse_others
from pysemrobust.io.reader import Reader


@dataclass(frozen=True)
class Format:
    """A kind of file: how it is recognised, the module that reads it, and the options that apply."""

    title: str
    suffixes: tuple[str, ...]
    signature: bytes | None
    module: str
    options: tuple[str, ...] = ()

    def check(self, path: Path, options: ReadOptions) -> None:
        """Refuse the options that mean nothing for this kind of file."""
        refuse_others(options, ("na_values", *self.options), f"{path.name}, which is {self.title}")
        if encoding := options.get("encoding"):
            known_encoding(encoding)

    def open(self, path: Path, options: ReadOptions) -> Reader:
        """Open a file of this kind; its module and library are imported only now."""
        self.check(path, options)
        reader: Reader = import_module(f"pysemrobust.io.{self.module}").open_reader(path, options)
        return reader


_GRID = ("decimal", "skip_rows", "skip_footer", "column_names")
_PACKED = rb"\x1f\x8b|BZh[1-9]1AY|\xfd7zXZ"

TEXT = Format(
    "text", (".csv", ".tsv", ".txt"), None, "text.delimited", (*_GRID, "encoding", "delimiter", "pad_rows")
)
STATA = Format(
    "a Stata file", (".dta",), rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01", "binary.readstat", ("encoding",)
)
SPSS = Format("an SPSS file", (".sav", ".zsav"), rb"\$FL[23]", "binary.readstat", ("encoding",))
PORTABLE = Format(
    "an SPSS portable file", (".por",), rb".{0,200}SPSS PORT FILE|.{400,500}SPSSPORT", "binary.readstat"
)
SAS = Format("a SAS file", (".sas7bdat",), rb"\x00{12}\xc2\xea\x81\x60", "binary.readstat", ("encoding",))
TRANSPORT = Format(
    "a SAS transport file", (".xpt", ".xport"), rb"HEADER RECORD\*{7}", "binary.readstat", ("encoding",)
)
WORKBOOK = Format(
    "a workbook",
    (".xlsx", ".xls", ".xlsm", ".xlsb", ".ods"),
    rb"PK\x03\x04|\xd0\xcf\x11\xe0",
    "text.spreadsheet",
    (*_GRID, "sheet"),
)
PARQUET = Format("a Parquet file", (".parquet", ".pq"), rb"PAR1[\x00-\x1f]", "binary.parquet")
R_DATA = Format(
    "an R data file",
    (".rds", ".rdata", ".rda"),
    _PACKED + rb"|RD[AXB][23]\r?\n|[XB]\n\x00|A\r?\n[23]\r?\n\d{6}\r?\n",
    "binary.rfiles",
    ("table", "encoding"),
)
_FORMATS = (STATA, SPSS, PORTABLE, SAS, TRANSPORT, WORKBOOK, PARQUET, R_DATA, TEXT)


def find_format(path: Path) -> Format:
    """Tell a file's kind from its first bytes, and refuse it if its extension claims another."""
    with path.open("rb") as stream:
        head = stream.read(4096)
    if not head:
        raise DataError(f"{path.name} is empty.")
    suffix = path.suffix.lower()
    claimed = next((kind for kind in _FORMATS if suffix in kind.suffixes), None)
    found = next((kind for kind in _FORMATS if kind.signature and re.match(kind.signature, head, re.S)), None)
    if suffix == ".zip" or (claimed is not R_DATA and re.match(_PACKED, head)):
        raise DataError(f"{path.name} is compressed. Unpack it; or, if it is R data, name it .rds or .RData.")
    if found is None and is_binary(head):
        if claimed not in (None, TEXT):
            raise DataError(
                f"{path.name} is not {claimed.title}, or is damaged or encrypted. Export it again."
            )
        raise DataError(f"{path.name} is not text, nor a Stata, SPSS, SAS, Excel, Parquet or R data file.")
    if found is None and re.match(rb"\s*(<[!?a-zA-Z][^,;\t]*>|\[\s*\{|\{\s*\"|%PDF|\{\\rtf)", head):
        raise DataError(f"{path.name} is a web page, a document or JSON. Export the data as CSV.")
    found = found or TEXT
    if claimed not in (None, found):
        raise DataError(
            f"{path.name} is {found.title}, not {claimed.title}. Rename it to end in {found.suffixes[0]}."
        )
    return found
