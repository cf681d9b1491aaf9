"""From what was typed after the flags to the options of a fit."""

import csv
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

from pysemrobust.cli.flags import spelling
from pysemrobust.core.option import Option
from pysemrobust.errors import DataError, OptionError
from pysemrobust.io.encoding import text_file
from pysemrobust.io.paths import readable_file
from pysemrobust.options.table import OPTIONS

_TRUTHS = {"all": True, "true": True, "none": False, "false": False}


def fit_options(given: Mapping[str, Any]) -> dict[str, Any]:
    """The members of FitOptions among the flags that were given."""
    options = {name: _value(option, given[name]) for name, option in OPTIONS.items() if name in given}
    if "na_values" in options:
        options["na_values"] = _codes(options["na_values"])
    return options | _moments(options)


def _value(option: Option, typed: Any) -> Any:
    if option.kind == "mapping":
        return dict(_pair(option.name, item) for item in items_of(option.name, typed))
    if option.kind != "list":
        return True if option.takes_truth and str(typed).lower() in ("all", "true") else typed
    if option.takes_truth and len(typed) == 1 and typed[0].lower() in _TRUTHS:
        return _TRUTHS[typed[0].lower()]
    return items_of(option.name, typed)


def _pair(name: str, item: str) -> tuple[str, object]:
    key, _, text = (part.strip() for part in item.partition("="))
    if not key or not text:
        raise OptionError(f"{spelling(name)} takes KEY=VALUE, not {item!r}.")
    for number in (int, float):
        with suppress(ValueError):
            return key, number(text)
    return key, {"true": True, "false": False}.get(text.lower(), text)


def items_of(name: str, texts: Sequence[str]) -> list[str]:
    """The items between commas. Double quotes keep a comma inside an item."""
    try:
        rows = list(csv.reader(texts, skipinitialspace=True))
    except csv.Error:
        rows = []
    if not (items := [item.strip() for row in rows for item in row if item.strip()]):
        raise OptionError(f"{spelling(name)} takes one or more values on a line, with commas between them.")
    return items


def waves(typed: Sequence[str]) -> dict[str, list[str]]:
    """Each construct's factors. One that is given no name takes that of its first factor."""
    found: dict[str, list[str]] = {}
    for text in typed:
        name, _, rest = text.rpartition("=")
        factors = items_of("waves", [rest])
        if "=" in name or found.setdefault(name.strip() or factors[0], factors) is not factors:
            raise OptionError("Give --waves once for each construct, as in --waves mood=mood1,mood2.")
    return found


def _codes(items: Sequence[str]) -> list[str] | dict[str, list[str]]:
    if not any("=" in item for item in items):
        return list(items)
    by_column: dict[str, list[str]] = {}
    for item in items:
        column, _, code = item.rpartition("=")
        if not column or not code:
            raise OptionError(
                "--na-values takes codes for all columns (-99,-98) or by column (age=-1,age=-2,pay=0), "
                f"not both. Write {item!r} as COLUMN=CODE."
            )
        by_column.setdefault(column, []).append(code)
    return by_column


def _moments(options: Mapping[str, Any]) -> dict[str, Any]:
    """The sample moments as numbers: a list of them for several groups, and themselves for one."""
    readers: dict[str, Callable[[str], object]] = {
        "sample_cov": str,
        "sample_mean": lambda text: [
            _number("--sample-mean", item) for item in items_of("sample_mean", [text])
        ],
        "sample_th": lambda text: dict(_pair("sample_th", item) for item in items_of("sample_th", [text])),
        "sample_nobs": lambda text: int(text) if text.isdecimal() else text,
        "nacov": _matrix,
        "wls_v": _matrix,
    }
    groups, found = len(options.get("sample_cov", ())), {}
    for name, read in readers.items():
        if name in options:
            if groups and len(options[name]) != groups:
                raise OptionError(
                    f"{spelling(name)} needs one value for each --sample-cov: {groups}, "
                    f"not {len(options[name])}."
                )
            values = [read(text) for text in options[name]]
            found[name] = values if groups > 1 else values[0]
    return found


def _number(where: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise DataError(f"{where} must hold numbers only, and {text[:40]!r} is not one.") from None


def _matrix(name: str) -> list[list[float]]:
    """A square matrix of bare numbers, with blanks or commas between them."""
    path = readable_file(name, DataError)
    with text_file(path, None, DataError).open() as stream:
        lines = [re.findall(r"[^\s,]+", line) for line in stream]
    rows = [[_number(path.name, cell) for cell in cells] for cells in lines if cells]
    if not rows or any(len(row) != len(rows) for row in rows):
        raise DataError(f"{path.name} must hold a whole square matrix, one row to a line.")
    return rows
