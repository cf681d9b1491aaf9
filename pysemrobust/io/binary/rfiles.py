"""R's .rds and .RData files. rdata parses them; only the table that is wanted is converted."""

import bz2
import gzip
import lzma
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pysemrobust.errors import DataError, OptionError, suggest
from pysemrobust.io.frames import FrameReader
from pysemrobust.io.names import clean_text
from pysemrobust.io.options import ReadOptions
from pysemrobust.io.reader import damage_reported, optional_library

_LATIN1, _UTF8 = 1 << 2, 1 << 3
_ATOMIC = ("REAL", "INT", "LGL", "STR")
_UNPACKERS: dict[bytes, Callable[[bytes], bytes]] = {
    b"\x1f\x8b": gzip.decompress,
    b"BZ": bz2.decompress,
    b"\xfd7": lzma.decompress,
}


def open_reader(path: Path, options: ReadOptions) -> FrameReader:
    """Load a data frame, or a matrix with column names. Row names that are text become the index."""
    rdata = optional_library("rdata", path)
    mend = "If R can load it, save the data frame alone with saveRDS()."
    with damage_reported(path, "an R data file", mend):
        try:
            parsed = _parse(rdata, path.read_bytes())
        except (RecursionError, NotImplementedError, KeyError) as cause:
            raise DataError(f"{path.name} holds R objects that cannot be read without R. {mend}") from cause
        objects = _Objects(options.get("encoding") or parsed.extra.encoding or "utf-8")
        return FrameReader(objects.frame(_choose(objects, parsed.object, options.get("table"), path.name)))


def _parse(rdata: Any, content: bytes) -> Any:
    from pysemrobust.io.binary.r_parser import parse_portable

    if content[:2] in _UNPACKERS:
        content = _UNPACKERS[content[:2]](content)
    if mark := re.match(rb"(RDX[23]\n)?X\n", content):
        return parse_portable(content[mark.end() :])
    # The extension is the one that suits the content, since save() and saveRDS() accept any.
    return rdata.parser.parse_data(content, extension=".rda" if content.startswith(b"RD") else ".rds")


class _Objects:
    """Converts rdata's parsed objects."""

    def __init__(self, encoding: str) -> None:
        self._encoding = "utf-8" if encoding.upper() in ("ANSI_X3.4-1968", "US-ASCII") else encoding

    def text(self, characters: Any) -> str | None:
        if characters.value is None:
            return None
        flags = characters.info.gp
        return clean_text(
            characters.value.decode(
                "utf-8" if flags & _UTF8 else "cp1252" if flags & _LATIN1 else self._encoding
            )
        )

    def pairs(self, pairs: Any) -> dict[str, Any]:
        """Return the items of a pair list: a workspace, or an object's attributes."""
        items = {}
        while pairs is not None and _type(pairs) == "LIST":
            symbol = pairs.tag.referenced_object or pairs.tag
            items[self.text(symbol.value) or ""], pairs = pairs.value
        return items

    def strings(self, vector: Any) -> list[Any]:
        return [self.text(item) for item in vector.value] if _type(vector) == "STR" else []

    def is_table(self, item: Any) -> bool:
        if _type(item) not in ("VEC", "REAL", "INT"):
            return False
        attributes = self.pairs(item.attributes)
        if _type(item) == "VEC":
            return "data.frame" in self.strings(attributes.get("class"))
        names = attributes["dimnames"].value if "dimnames" in attributes else []
        return len(names) == 2 and bool(self.strings(names[1]))

    def frame(self, table: Any) -> pd.DataFrame:
        attributes = self.pairs(table.attributes)
        if _type(table) == "VEC":
            row_names, names = self.strings(attributes.get("row.names")), self.strings(attributes["names"])
            frame = self._data_frame(names, table.value, attributes["row.names"])
        else:
            row_names, names = map(self.strings, attributes["dimnames"].value)
            frame = pd.DataFrame(self._values(table).reshape(len(names), -1).T, columns=names)
        if row_names:
            frame.index = pd.Index(row_names)
        return frame

    def _data_frame(self, names: list[str], columns: list[Any], row_names: Any) -> pd.DataFrame:
        rows = row_names.value
        # R stores the row names 1 to n as the pair (NA, -n).
        count = abs(int(rows[1])) if len(rows) == 2 and rows[0] is np.ma.masked else len(rows)
        kept = [
            (name, column, self.pairs(column.attributes))
            for name, column in zip(names, columns, strict=True)
            if _type(column) in _ATOMIC and len(column.value) == count
        ]
        frame = pd.DataFrame({at: self._column(*rest) for at, (_, *rest) in enumerate(kept)})
        frame.columns = pd.Index([name for name, _, _ in kept])
        frame.attrs = {
            "value_labels": {name: self._labels(a["labels"]) for name, _, a in kept if "labels" in a},
            "variable_labels": {name: t for name, _, a in kept for t in self.strings(a.get("label"))[:1]},
        }
        return frame

    def _values(self, vector: Any) -> Any:
        if _type(vector) == "STR":
            return np.array(self.strings(vector), dtype=object)
        # R's NA is a signalling NaN, on which numpy's arithmetic would warn.
        values = np.ma.filled(vector.value.astype(float), np.nan)
        return np.where(np.isnan(values), np.nan, values)

    def _labels(self, labels: Any) -> dict[Any, str]:
        texts = self.strings(self.pairs(labels.attributes).get("names"))
        pairs = zip(self._values(labels).tolist(), texts, strict=False) if texts else ()
        return {value: text for value, text in pairs if pd.notna(value)}

    def _column(self, vector: Any, attributes: dict[str, Any]) -> Any:
        classes = self.strings(attributes.get("class"))
        if "integer64" in classes:
            integers = vector.value.astype(float).view(np.int64)
            return pd.arrays.IntegerArray(integers, integers == np.iinfo(np.int64).min)
        values = self._values(vector)
        if "factor" in classes:
            levels = self.strings(attributes["levels"])
            chosen = np.array([None, *levels], dtype=object)[np.nan_to_num(values).astype(int)]
            categories = [level for level in dict.fromkeys(levels) if level is not None]
            return pd.Categorical(chosen, categories, ordered="ordered" in classes)
        if "Date" in classes or "POSIXct" in classes:
            return pd.to_datetime(values, unit="D" if "Date" in classes else "s", errors="coerce")
        if _type(vector) == "LGL":
            return pd.array(values, "boolean")
        return self._without_declared_codes(values, attributes)

    def _without_declared_codes(self, values: Any, attributes: dict[str, Any]) -> Any:
        """Blank the missing codes that haven keeps from an SPSS file."""
        if "na_values" in attributes:
            values[pd.Index(values).isin(self._values(attributes["na_values"]))] = np.nan
        if "na_range" in attributes and values.dtype == float:
            low, high = self._values(attributes["na_range"])
            values[(values >= low) & (values <= high)] = np.nan
        return values


def _type(item: Any) -> str:
    return "" if item is None else str(item.info.type.name)


def _choose(objects: _Objects, top: Any, wanted: str | None, file: str) -> Any:
    if objects.is_table(top):
        if wanted is not None:
            raise OptionError(f"table= does not apply to {file}, which holds one table. Leave it out.")
        return top
    items = objects.pairs(top)
    if _type(top) == "VEC":
        items = dict(
            zip(objects.strings(objects.pairs(top.attributes).get("names")), top.value, strict=False)
        )
    tables = {name: item for name, item in items.items() if objects.is_table(item)}
    if not tables:
        raise DataError(f"{file} holds no data frame, and no matrix with column names.")
    if wanted is None:
        frames = [name for name in tables if _type(tables[name]) == "VEC"]
        if len(tables) > 1 and len(frames) != 1:
            raise DataError(f"{file} has several tables: {', '.join(tables)}. Pick one with table=.")
        wanted = (frames or list(tables))[0]
    if wanted not in tables:
        raise OptionError(
            f"{file} has no table {wanted!r}.{suggest(wanted, tables)} It has {', '.join(tables)}."
        )
    return tables[wanted]
