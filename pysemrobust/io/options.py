"""The options that say how a file is read: a section of the table in `options.table`."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, TypedDict, cast

from pysemrobust.core.option import Option, as_given, entries, is_whole, require
from pysemrobust.errors import OptionError, suggest

Code = float | str

#: What pandas and R call these options.
READING_ELSEWHERE = {
    "sep": "delimiter",
    "delim": "delimiter",
    "dec": "decimal",
    "header": "column_names",
    "names": "column_names",
    "skip": "skip_rows",
    "na": "na_values",
    "na_strings": "na_values",
}


def _mark(name: str, value: Any) -> object:
    require(name, value, isinstance(value, str) and value in (".", ","), "'.' or ','")
    return value


def _sheet(name: str, value: Any) -> object:
    require(name, value, isinstance(value, str) or is_whole(value, 0), "a sheet's name or number")
    return as_given(name, value)


def _header(name: str, value: Any) -> object:
    texts = isinstance(value, list | tuple) and value and all(isinstance(item, str) for item in value)
    require(name, value, texts, "a list of names")
    return value


class ReadOptions(TypedDict, total=False):
    """How to read a data file. All are detected where the file shows them; None means not given."""

    na_values: Annotated[
        Code | Sequence[Code] | Mapping[str, Code | Sequence[Code]] | None,
        Option(
            "Codes for a missing value: for all columns, or by column.",
            check=as_given,
            metavar="[COLUMN=]CODE,...",
        ),
    ]
    encoding: Annotated[str | None, Option("The character set, such as `cp1251`.")]
    delimiter: Annotated[
        str | None,
        Option("The character between fields; `tab`, or `space` for runs of blanks.", metavar="CHARACTER"),
    ]
    decimal: Annotated[Literal[".", ","] | None, Option("The decimal mark.", check=_mark, metavar="MARK")]
    sheet: Annotated[
        str | int | None, Option("A workbook's sheet: its name, or its number from 1.", check=_sheet)
    ]
    table: Annotated[str | None, Option("The name of the object to take from an .RData file.")]
    skip_rows: Annotated[int | None, Option("The number of lines above the column names.")]
    skip_footer: Annotated[int | None, Option("The number of non-empty rows below the data.")]
    column_names: Annotated[
        Sequence[str] | None, Option("The names of the columns, for a file without a header.", check=_header)
    ]
    pad_rows: Annotated[bool | None, Option("Take a row with too few fields as missing its last values.")]


_READING = entries(ReadOptions)


def given_options(options: ReadOptions) -> ReadOptions:
    """Return the options that are not None, having checked their names and values."""
    for name in options:
        if name not in _READING:
            raise OptionError(
                f"Unknown option {name!r}.{suggest(READING_ELSEWHERE.get(name, name), _READING)}"
            )
    given = {name: _READING[name].checked(value) for name, value in options.items() if value is not None}
    return cast(ReadOptions, given)


def refuse_others(options: ReadOptions, allowed: Sequence[str], what: str) -> None:
    """Raise an OptionError for the first option that means nothing for `what`."""
    for name in options:
        if name not in allowed:
            raise OptionError(f"{name}= does not apply to {what}. Leave it out.")
