"""Helpers for panels: from wide to long form, changes within subjects, and who takes part when."""

import math
import os
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any, TypeAlias, Unpack

import numpy as np
import pandas as pd

from pysemrobust.api.wide import long_labels, wave_columns, waves_in_order
from pysemrobust.core.arrays import Floats, Ints
from pysemrobust.errors import DataError, OptionError, issue, suggest
from pysemrobust.io.missing_codes import suspected_codes, suspected_keys
from pysemrobust.io.options import ReadOptions
from pysemrobust.io.source import open_source
from pysemrobust.sample.panel.history import History
from pysemrobust.sample.panel.leaving import attrition_test
from pysemrobust.sample.rows.waves import text_order, wave_numbers, wave_order

Data: TypeAlias = pd.DataFrame | str | os.PathLike[str]
#: A variable's columns in wide form: by wave, or in order for waves 1, 2, ...
WaveColumns: TypeAlias = Mapping[int, str] | Mapping[str, str] | Sequence[str]


def wide_to_long(
    data: Data,
    variables: str | Sequence[str] | Mapping[str, WaveColumns],
    *,
    subject: str = "subject",
    time: str = "wave",
    **read_options: Unpack[ReadOptions],
) -> pd.DataFrame:
    """Turn one row for each subject into one row for each subject and wave, sorted by wave.

    Other columns are repeated in each wave. A subject has no row in a wave where all of `variables` are
    missing.

    Args:
        data: A data frame or the path of a data file, with one row for each subject.
        variables: Stems, such as "sales" for the columns sales2001, sales2002 (or sales_2001, or
            sales.2001); or a mapping from each new name to its columns, by wave or in order.
        subject: The column that identifies the subjects. By default the rows are numbered into "subject".
        time: The name of the new column of waves.
        **read_options: How to read the data, as in `read_data`; `na_values` applies to a frame too.

    Returns:
        The long data. Waves whose names do not show their order, as "pre" and "post" do, become ordered
        categories, in the order given.

    Examples:
        >>> import pandas as pd
        >>> import pysemrobust as psr
        >>> wide = pd.DataFrame({"id": [7, 8], "score1": [3.0, None], "score2": [4.0, 6.0]})
        >>> psr.wide_to_long(wide, "score", subject="id")
           id  wave  score
        0   7     1    3.0
        1   7     2    4.0
        2   8     2    6.0
    """
    frame = _read(data, [] if subject == "subject" else [subject], [], read_options)
    columns = wave_columns(variables, _names(variables), list(frame.columns))
    used = [column for by_wave in columns.values() for column in by_wave.values()]
    _require(frame, used)
    if subject not in frame:
        frame = frame.assign(**{subject: np.arange(1, len(frame) + 1)})
    _check_keys(frame, [subject])
    kept = [subject, *(name for name in frame.columns if name != subject and name not in used)]
    for name, count in Counter([*kept, time, *columns]).items():
        if count > 1:
            raise DataError(f"The long data would have two columns named {name!r}. Rename one.")
    waves = waves_in_order(columns.values())
    pieces = []
    for wave in waves:
        present = {name: frame[by_wave[wave]] for name, by_wave in columns.items() if wave in by_wave}
        piece = frame[kept].assign(**{time: wave}, **present)
        pieces.append(piece.dropna(subset=list(present), how="all"))
    long = pd.concat(pieces, ignore_index=True)[[subject, time, *kept[1:], *columns]]
    if any(isinstance(wave, str) for wave in waves) and text_order(list(map(str, waves))) is None:
        long[time] = pd.Categorical(long[time], waves, ordered=True)
    long.attrs = long_labels(frame, kept, columns)
    return long


def differences(
    data: Data,
    variables: str | Sequence[str],
    *,
    subject: str,
    time: str,
    log: bool = False,
    step: float = 1,
    prefix: str | None = None,
    **read_options: Unpack[ReadOptions],
) -> pd.DataFrame:
    """Return the data with each variable's change since the same subject's row `step` earlier in `time`.

    The change is missing where there is no such row: in a subject's first wave, and after a gap. A value
    that looks like a missing code gets a warning, since no fit could see it in the changes.

    Args:
        data: A data frame or the path of a data file, with one row for each subject and wave.
        variables: The column or columns to take changes of.
        subject: The column that identifies the subjects.
        time: The column of waves: numbers, pandas periods, or names that count, as "w2" does. Stages such
            as "pre" and "post", and ordered categories, are 1 apart.
        log: Whether to take changes of the logarithm. The values must then be positive.
        step: The time between the two rows.
        prefix: What the new names start with; by default "d_", or "dlog_" with `log`.
        **read_options: How to read the data, as in `read_data`; `na_values` applies to a frame too.

    Returns:
        The data, in the same order, with a new column for each variable.

    Examples:
        >>> import pandas as pd
        >>> import pysemrobust as psr
        >>> panel = pd.DataFrame({"id": [1, 1, 1], "year": [2019, 2020, 2022], "pay": [30, 34, 35]})
        >>> psr.differences(panel, "pay", subject="id", time="year")["d_pay"].tolist()
        [nan, 4.0, nan]
    """
    names = _names(variables)
    if isinstance(step, bool) or not isinstance(step, Real) or not 0 < step < math.inf:
        raise OptionError(f"step= must be the positive time between waves, not {step!r}.")
    frame = _read(data, [subject, time], names, read_options)
    _warn_of_codes(frame, [subject, time], names)
    _check_keys(frame, [subject, time])
    subjects, clock = pd.factorize(frame[subject])[0], _clock(frame[time]) / step
    _waves(frame, time)  # This warns if the codes go against their labels.
    # Rounding lets 0.3 follow 0.2 at a step of 0.1.
    rows = pd.MultiIndex.from_arrays([subjects, clock.round(4)])
    if not rows.is_unique:
        raise OptionError(f"step={step} is far longer than the time between some rows of one subject.")
    earlier = rows.get_indexer(pd.MultiIndex.from_arrays([subjects, (clock - 1).round(4)]))
    if not (earlier >= 0).any():
        raise DataError(
            f"No {subject} has two rows {step} apart in {time}. Give the waves' spacing as step=."
        )
    prefix = ("dlog_" if log else "d_") if prefix is None else prefix
    changes = {}
    for name in names:
        if prefix + name in frame:
            raise DataError(f"The data have a column {prefix + name!r} already. Choose another prefix=.")
        values = _logarithms(frame[name]) if log else _numbers(frame[name])
        changes[prefix + name] = np.where(earlier >= 0, values - values[earlier], np.nan)
    return frame.assign(**changes)


def participation(
    data: Data,
    *,
    subject: str,
    time: str,
    variables: str | Sequence[str] | None = None,
    **read_options: Unpack[ReadOptions],
) -> pd.DataFrame:
    """Count the subjects with each pattern of waves, as in Papadopoulos and Amemiya's (2005) Table 4.

    Args:
        data: A data frame or the path of a data file, with one row for each subject and wave.
        subject: The column that identifies the subjects.
        time: The column of waves, which are ordered as in a fit with `subject=`.
        variables: If given, only rows that have all of these count, as in a fit with listwise deletion.
            Their values are also tested for predicting who leaves, with an `AttritionWarning` if they do.
        **read_options: How to read the data, as in `read_data`; `na_values` applies to a frame too.

    Returns:
        A row for each pattern, such as "1011". The column "subjects" has the count, which is repeated
        under each wave that they take part in, so that the columns sum to the waves' sizes. With
        `variables`, if some subjects leave, `attrs["attrition"]` has the test's `pvalue`, its `finding` in
        words, and the `differences` of the leavers from the others, in standard deviations.

    Examples:
        >>> import pysemrobust as psr
        >>> table = psr.participation("examples/firms.dta", subject="firm", time="year")
        >>> int(table["subjects"].sum()), int(table.loc["111111111", "subjects"])
        (140, 14)
    """
    names = [] if variables is None else _names(variables)
    frame = _read(data, [subject, time], names, read_options).dropna(subset=names)
    if frame.empty:
        raise DataError(f"No row has all of {', '.join(names)}." if names else "The data have no rows.")
    _warn_of_codes(frame, [subject, time], names)
    _check_keys(frame, [subject, time])
    subjects = pd.factorize(frame[subject])[0]
    positions, waves = _waves(frame, time)
    present = np.zeros((subjects.max() + 1, len(waves)), dtype=np.uint8)
    present[subjects, positions] = 1
    texts, counts = np.unique((present + ord("0")).view(f"S{len(waves)}").ravel(), return_counts=True)
    patterns = texts.view(np.uint8).reshape(len(texts), -1) - ord("0")
    labels = [int(wave) if isinstance(wave, float) and wave.is_integer() else wave for wave in waves]
    periods = frame.attrs.get("value_labels", {}).get(time, {})
    if all(re.fullmatch(r"\d+[wmqh]\d+", str(periods.get(wave))) for wave in waves):
        labels = [periods[wave] for wave in waves]  # Stata's 2019q1 is stored as 236.
    table = pd.DataFrame(
        np.column_stack([counts, patterns * counts[:, None]]),
        index=pd.Index(texts.astype(str), name="pattern"),
        columns=["subjects", *labels],
    )
    numbers = frame[names].select_dtypes(["number", "bool"])
    if len(numbers.columns) and (test := attrition_test(History.of_frame(numbers, subjects, positions))):
        table.attrs["attrition"] = {
            "pvalue": test.pvalue,
            "finding": test.finding,
            "differences": dict(test.differences),
        }
        if test.selective:
            issue([test.warning()])
    return table


def _read(data: Data, keys: list[str], names: list[str], options: ReadOptions) -> pd.DataFrame:
    source = open_source(data, **options)
    source.mark_identifiers(keys)
    frame = source.read(source.names)
    _require(frame, [*keys, *names])
    return frame


def _warn_of_codes(frame: pd.DataFrame, keys: list[str], names: list[str]) -> None:
    labels = frame.attrs.get("value_labels", {})
    numeric = [name for name in names if pd.api.types.is_numeric_dtype(frame[name])]
    issue(suspected_codes(frame[numeric].to_numpy(dtype=float, na_value=np.nan), numeric, labels))
    for key in keys:
        codes, values = pd.factorize(frame[key])
        issue(suspected_keys(codes, pd.Index(values), key, labels.get(key, {}), fill=True))


def _waves(frame: pd.DataFrame, time: str) -> tuple[Ints, list[Any]]:
    """Each row's wave, numbered from 0 in the order of time, and the waves."""
    codes, values = pd.factorize(frame[time])
    mend = "Number the waves, or make them an ordered categorical."
    order, doubts = wave_order(
        pd.Index(values), frame.attrs.get("value_labels", {}).get(time, {}), time, mend
    )
    issue(doubts)
    return np.argsort(order)[codes], values.take(order).tolist()


def _require(frame: pd.DataFrame, names: Iterable[str]) -> None:
    for name in names:
        if not isinstance(name, str) or name not in frame:
            in_index = name in frame.index.names
            mend = " It is in the index: call reset_index()." if in_index else suggest(str(name), frame)
            raise DataError(f"There is no column {name!r} in the data.{mend}")


def _names(variables: object) -> list[str]:
    names = [variables] if isinstance(variables, str) else variables
    if isinstance(names, Iterable) and (names := list(names)) and all(isinstance(n, str) for n in names):
        return list(dict.fromkeys(names))
    raise OptionError(f"variables must be one or more names, not {variables!r}.")


def _check_keys(frame: pd.DataFrame, keys: list[str]) -> None:
    """Each row has its `keys`, and no two rows have the same."""
    if len(set(keys)) < len(keys):
        raise OptionError(f"subject= and time= are both {keys[0]!r}. They name two columns.")
    for key in keys:
        if (absent := frame[key].isna() | frame[key].astype(object).isin([""])).any():
            raise DataError(f"{key} is missing in row {absent.idxmax()}. Fill it in, or drop the row.")
    if (repeated := frame.duplicated(keys).to_numpy()).any():
        found = " and ".join(f"{key} {frame[key].iloc[int(repeated.argmax())]}" for key in keys)
        raise DataError(f"More than one row has {found}. Keep one.")


def _clock(times: pd.Series) -> Floats:
    """Time as numbers from 0."""
    if isinstance(times.dtype, pd.PeriodDtype):
        times = times.astype("int64") / pd.PeriodIndex(times).freq.n  # type: ignore[union-attr]
    elif isinstance(times.dtype, pd.CategoricalDtype) and times.dtype.ordered:
        times = times.cat.codes
    elif (counts := _counts(times)) is not None:
        times = counts
    elif not pd.api.types.is_numeric_dtype(times):
        raise DataError(
            f"{times.name} must hold numbers, pandas periods or ordered categories, for gaps to be seen. "
            "Number the waves, or convert dates with pd.to_datetime and .dt.year or .dt.to_period()."
        )
    return _numbers(times - times.min())


def _counts(times: pd.Series) -> pd.Series | None:
    """The times that names show: 10 for "w10", and the ranks of stages that have no numbers."""
    if pd.api.types.is_numeric_dtype(times):
        return None
    codes, names = pd.factorize(times)
    counts = wave_numbers(names.tolist()) if all(isinstance(name, str) for name in names) else None
    return None if counts is None else pd.Series(np.array(counts)[codes], name=times.name)


def _numbers(column: pd.Series) -> Floats:
    if not pd.api.types.is_numeric_dtype(column):
        raise DataError(f"{column.name} is not numeric, so it has no differences.")
    return column.to_numpy(dtype=float, na_value=np.nan)


def _logarithms(column: pd.Series) -> Floats:
    values = _numbers(column)
    if (bad := values <= 0).any():
        row = int(bad.argmax())
        raise DataError(
            f"{column.name} is {values[row]:g} in row {column.index[row]}, which has no logarithm. "
            "Make such values missing, or take plain differences."
        )
    return np.log(values)
