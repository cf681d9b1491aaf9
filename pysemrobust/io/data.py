"""Reading a data file."""

import os
from collections.abc import Iterable
from typing import Unpack

import pandas as pd

from pysemrobust.errors import DataError
from pysemrobust.io.options import ReadOptions
from pysemrobust.io.source import open_source


def read_data(
    path: str | os.PathLike[str], *, columns: Iterable[str] | None = None, **options: Unpack[ReadOptions]
) -> pd.DataFrame:
    """Read a Stata, SPSS, SAS, delimited text, Excel, Parquet or R data file; all of it, or `columns`.

    Value-labelled numbers stay numbers, and R's factors become categoricals.

    Args:
        path: The file. Its format is told from its first bytes.
        columns: The names of the columns to read; by default, all.
        **options: What the file does not show by itself. `na_values` gives missing codes, for all columns
            or as a mapping by column. `encoding` names the character set. For text there are `delimiter`
            and `pad_rows`; for text and workbooks, `decimal`, `skip_rows`, `skip_footer` and
            `column_names`. `sheet` picks a workbook's sheet, and `table` an object of an .RData file.

    Returns:
        The data. In its `attrs`, "value_labels" is {column: {value: label}} and "variable_labels" is
        {column: label}. An SPSS file may add "measurement_levels", which is {column: "nominal", "ordinal"
        or "scale"}, and "weighted_by", the column of its WEIGHT BY.

    Raises:
        DataError: If the file cannot be read, or could be read in two ways.
        OptionError: If an option is unknown, or means nothing for this kind of file.

    Examples:
        >>> import pysemrobust as psr
        >>> pupils = psr.read_data("examples/holzinger.sav", columns=["school", "x1"])
        >>> pupils.shape
        (301, 2)
        >>> pupils.attrs["value_labels"]
        {'school': {1.0: 'Pasteur', 2.0: 'Grant-White'}}
    """
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"read_data takes the path of a file, not {type(path).__name__}.")
    source = open_source(path, **options)
    if columns is None:
        return source.read(source.names)
    return source.read([columns] if isinstance(columns, str) else columns)
