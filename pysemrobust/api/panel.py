"""Helpers for panels: from wide to long form, changes within subjects, and who takes part when."""

import math
import os
import re
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from numbers import Real
from typing import TypeAlias

import numpy as np
import pandas as pd

from pysemrobust.core.arrays import Floats
from pysemrobust.errors import DataError, OptionError, suggest
from pysemrobust.io.source import open_source

Data: TypeAlias = pd.DataFrame | str | os.PathLike[str]
#: A variable's columns in wide form: by wave, or in order for waves 1, 2, ...
WaveColumns: TypeAlias = Mapping[int, str] | Mapping[str, str] | Sequence[str]


def wide_to_long(
    data: Data,
    variables: str | Sequence[str] | Mapping[str, WaveColumns],
    *,
    subject: str = "subject",
    time: str = "wave",
) -> pd.DataFrame:
    """Turn one row for each subject into one row for each subject and wave, sorted by wave.

    `variables` are stems, such as "sales" for the columns sales2001, sales2002 (or sales_2001, or
    sales.2001), or a mapping from each new name to its columns. Other columns are repeated in each wave.
    A subject has no row in a wave where all of `variables` are missing. The rows are numbered into a
    column "subject" unless `subject` names their identifier. `time` names the new column of waves.
    """
    frame = _read(data, [] if subject == "subject" else [subject])
    columns = _wave_columns(variables, list(frame.columns))
    used = [column for by_wave in columns.values() for column in by_wave.values()]
    _require(frame, used)
    if subject not in frame:
        frame = frame.assign(**{subject: np.arange(1, len(frame) + 1)})
    _check_keys(frame, [subject])
    kept = [subject, *(name for name in frame.columns if name != subject and name not in used)]
    for name, count in Counter([*kept, time, *columns]).items():
        if count > 1:
            raise DataError(f"The long data would have two columns named {name!r}. Rename one.")
    waves = list(dict.fromkeys(wave for by_wave in columns.values() for wave in by_wave))
    pieces = []
    for wave in sorted(waves) if all(isinstance(wave, Real) for wave in waves) else waves:  # type: ignore[type-var]
        present = {name: frame[by_wave[wave]] for name, by_wave in columns.items() if wave in by_wave}
        piece = frame[kept].assign(**{time: wave}, **present)  # type: ignore[arg-type]
        pieces.append(piece.dropna(subset=list(present), how="all"))
    long = pd.concat(pieces, ignore_index=True)[[subject, time, *kept[1:], *columns]]
    long.attrs = _long_labels(frame, kept, columns)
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
) -> pd.DataFrame:
    """Return the data with each variable's change since the same subject's row `step` earlier in `time`.

    The change is missing where there is no such row: in a subject's first wave, and after a gap. It is
    named "d_" and the variable's name, or "dlog_" with `log=True`, which takes changes of the logarithm.
    """
    names = _names(variables)
    if isinstance(step, bool) or not isinstance(step, Real) or not 0 < step < math.inf:
        raise OptionError(f"step= must be the positive time between waves, not {step!r}.")
    frame = _read(data, [subject, time, *names])
    _check_keys(frame, [subject, time])
    subjects, clock = pd.factorize(frame[subject])[0], _clock(frame[time]) / step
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
    data: Data, *, subject: str, time: str, variables: str | Sequence[str] | None = None
) -> pd.DataFrame:
    """Count the subjects with each pattern of waves, as in Papadopoulos and Amemiya's (2005) Table 4.

    The index is the pattern, such as "1011". The column "subjects" has the count, which is repeated
    under each wave that they take part in, so that the columns sum to the waves' sizes. With
    `variables`, only rows that have all of them count, as in a fit with listwise deletion.
    """
    names = [] if variables is None else _names(variables)
    frame = _read(data, [subject, time, *names]).dropna(subset=names)
    if frame.empty:
        raise DataError(f"No row has all of {', '.join(names)}." if names else "The data have no rows.")
    _check_keys(frame, [subject, time])
    subjects = pd.factorize(frame[subject])[0]
    positions, waves = pd.factorize(frame[time], sort=True)
    present = np.zeros((subjects.max() + 1, len(waves)), dtype=np.uint8)
    present[subjects, positions] = 1
    texts, counts = np.unique((present + ord("0")).view(f"S{len(waves)}").ravel(), return_counts=True)
    patterns = texts.view(np.uint8).reshape(len(texts), -1) - ord("0")
    labels = [int(wave) if isinstance(wave, float) and wave.is_integer() else wave for wave in waves]
    return pd.DataFrame(
        np.column_stack([counts, patterns * counts[:, None]]),
        index=pd.Index(texts.astype(str), name="pattern"),
        columns=["subjects", *labels],
    )


def _read(data: Data, needed: Iterable[str]) -> pd.DataFrame:
    source = open_source(data)
    frame = source.read(source.names)
    _require(frame, needed)
    return frame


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


def _wave_columns(variables: object, columns: list[str]) -> dict[str, dict[Hashable, str]]:
    found: dict[str, dict[Hashable, str]] = {}
    for name in _names(variables):
        given = variables[name] if isinstance(variables, Mapping) else _with_stem(name, columns)
        if isinstance(given, str) or not isinstance(given, Mapping | Sequence) or not given:
            raise OptionError(f"{name!r} needs a list of columns, or a mapping from waves to columns.")
        found[name] = dict(given.items() if isinstance(given, Mapping) else enumerate(given, 1))
    if not isinstance(variables, Mapping):
        for column, count in Counter(c for by_wave in found.values() for c in by_wave.values()).items():
            if count > 1:
                raise DataError(f"The column {column!r} fits two stems. {_BY_MAPPING}")
    return found


_BY_MAPPING = "Give variables as a mapping from each name to its columns."


def _with_stem(stem: str, columns: list[str]) -> dict[int, str]:
    pattern = re.compile(re.escape(stem) + r"([._]?)([0-9]+)")
    matches = [match for column in columns if (match := pattern.fullmatch(column))]
    if not matches:
        raise DataError(f"No column is named {stem!r} and a wave's number. {_BY_MAPPING}")
    by_wave = {int(match[2]): match[0] for match in matches}
    if len({match[1] for match in matches}) > 1 or len(by_wave) < len(matches):
        listed = ", ".join(match[0] for match in matches)
        raise DataError(f"The columns of {stem!r} are not named alike: {listed}. {_BY_MAPPING}")
    return by_wave


def _long_labels(
    frame: pd.DataFrame, kept: list[str], columns: dict[str, dict[Hashable, str]]
) -> dict[Hashable, object]:
    """The labels of the columns kept, and those that all of a variable's waves agree on."""
    sources = {name: [name] for name in kept} | {name: list(c.values()) for name, c in columns.items()}
    attrs: dict[Hashable, object] = {}
    for kind in ("value_labels", "variable_labels"):
        if labels := frame.attrs.get(kind):
            attrs[kind] = {
                name: labels[first]
                for name, (first, *others) in sources.items()
                if first in labels and all(labels.get(other) == labels[first] for other in others)
            }
    return attrs


def _clock(times: pd.Series) -> Floats:
    """Time as numbers from 0."""
    if isinstance(times.dtype, pd.PeriodDtype):
        times = times.astype("int64") / pd.PeriodIndex(times).freq.n  # type: ignore[union-attr]
    elif not pd.api.types.is_numeric_dtype(times):
        raise DataError(
            f"{times.name} must hold numbers or pandas periods, for gaps to be seen. "
            "Number the waves, or convert dates with .dt.year or .dt.to_period()."
        )
    return _numbers(times - times.min())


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
