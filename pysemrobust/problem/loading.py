"""Reading the columns that a fit uses: whole, or in chunks if they are too large for memory."""

from collections.abc import Iterator, Sequence

import pandas as pd

from pysemrobust.core.limits import available_memory
from pysemrobust.errors import DataError, OptionError
from pysemrobust.io.source import Source
from pysemrobust.options.checks import FitOptions
from pysemrobust.options.plan import missing_treatment
from pysemrobust.options.table import column_roles, named_columns
from pysemrobust.sample.rows.dataset import Dataset, parts, take_dataset, with_design_numbers

#: The options whose columns are numbers of the design, beside the weights.
_NUMBERS = ("fpc", "subpopulation", "replicate_weights")
#: The bytes that one cell may take while a whole file is read and copied.
_CELL_BYTES = 64
_CHUNK_CELLS = 500_000


def load(source: Source, names: Sequence[str], ordered: bool | Sequence[str], options: FitOptions) -> Dataset:
    roles = {role: name for role, name in column_roles(options).items() if role not in _NUMBERS}
    numbers = named_columns({role: options.get(role) for role in _NUMBERS if role in options})
    source.mark_identifiers(column for role, column in roles.items() if role != "sampling_weights")
    known = set(source.names)
    if options.get("ov_order") == "data":  # a pickle holds only these columns, and must keep their order
        names = list(dict.fromkeys([*(name for name in source.names if name in names), *names]))
    columns = [*(part for name in names for part in parts(name, known)), *roles.values(), *numbers]
    if (rows := chunk_rows(source, len(columns), bool(ordered), options)) is not None:
        from pysemrobust.sample.rows.spool import spool_dataset

        return spool_dataset(_with_progress(source, columns, rows, options.get("progress")), names, roles)
    frame = source.read(columns)
    source.refuse_matrix(len(frame))
    if not len(frame):
        raise DataError("The data have no rows.")
    data = take_dataset(frame, names, roles, ordered, source.dtypes(frame))
    return with_design_numbers(data, frame, numbers) if numbers else data


def chunk_rows(source: Source, columns: int, ordinal: bool, options: FitOptions) -> int | None:
    """The rows of one chunk, or None if the data are read whole."""
    asked = options.get("chunk_rows")
    if source.path is None:
        if asked:
            raise OptionError("chunk_rows= applies to a file, not to a data frame.")
        return None
    size = _CELL_BYTES * columns * source.estimated_rows()
    if not asked and (size < 20_000_000 or size < available_memory() / 2):
        return None
    obstacles = {
        "ordinal data": ordinal,
        "categorical=": options.get("categorical"),
        **{f"{role}=": role in options for role in _NUMBERS},
        "FIML": missing_treatment(options, raw=True, ordinal=ordinal) != "listwise",
        "the bootstrap": options.get("se") == "bootstrap" or "bollen.stine" in options.get("test", ()),
    }
    for what in (what for what, found in obstacles.items() if found):
        if asked:
            raise OptionError(f"chunk_rows= does not go with {what}, which needs all the rows in memory.")
        if size > 2 * available_memory():
            raise DataError(
                f"{source.path.name} is too large for memory, and {what} needs all its rows at once. "
                "Fit a sample of them, or use estimator='MLM' or 'MLR' with listwise deletion."
            )
        return None
    return asked or max(_CHUNK_CELLS // columns, 1)


def _with_progress(
    source: Source, columns: Sequence[str], rows: int, progress: bool | None
) -> Iterator[pd.DataFrame]:
    from pysemrobust.core.parallel import progress_bar

    with progress_bar(progress, "Reading rows", source.estimated_rows()) as advance:
        for chunk in source.chunks(columns, rows):
            yield chunk
            advance(len(chunk))
