"""The columns that a fit uses, copied out of a data frame as numbers and codes."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from pysemrobust.core.arrays import Bools, Floats, Ints
from pysemrobust.errors import DataError, DataWarning, Note
from pysemrobust.sample.contributions import Rows

#: Copying this many numbers takes about as long as pandas does to hand over one column.
_COLUMN_CELLS = 20_000


@dataclass(frozen=True, eq=False)
class Key:
    """A column that sorts the rows, such as the group. `codes` index `values`, and are −1 where missing."""

    name: str
    codes: Ints
    values: "pd.Index[Any]"
    value_labels: Mapping[Any, str]

    def label(self, code: int) -> str:
        value = self.values[code]
        return self.value_labels.get(value) or value_text(value)


def value_text(value: object) -> str:
    """A value as users write it: 5.0 is "5"."""
    if isinstance(value, float | np.floating):
        return str(int(value)) if float(value).is_integer() else str(value)
    if isinstance(value, pd.Timestamp) and value == value.normalize():
        return value.date().isoformat()
    return str(value)


@dataclass(frozen=True, eq=False)
class Dataset:
    """Every row of the data. `values` is (variables, rows), with NaN for a missing value.

    A categorical variable holds the ranks of its `levels`, from 1; `ranked` names those whose levels are
    ordered. `keys` are by role: "group", "cluster", "strata" and "subject". The labels, and the
    measurement levels ("nominal", "ordinal" or "scale"), are by column, for the keys and weights too.
    """

    names: tuple[str, ...]
    values: Floats
    index: "pd.Index[Any]"
    incomplete: frozenset[str]  # the variables with missing values
    levels: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    keys: Mapping[str, Key] = field(default_factory=dict)
    weights: Floats | None = None
    variable_labels: Mapping[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    ranked: frozenset[str] = frozenset()
    weights_name: str = ""
    value_labels: Mapping[str, Mapping[Any, str]] = field(default_factory=dict)
    measurement_levels: Mapping[str, str] = field(default_factory=dict)
    weighted_by: str | None = None  # the column of an SPSS file's WEIGHT BY, used or not
    design_numbers: Mapping[str, Floats] = field(default_factory=dict)  # such as replicate weights
    nominal: Mapping[str, Key] = field(default_factory=dict)  # the covariates that dummies stand for

    def absent(self, name: str) -> Bools:
        absent: Bools = np.isnan(self.values[self.names.index(name)])
        return absent

    def take(self, rows: Ints, names: Sequence[str], *, standardise: Sequence[bool] = ()) -> Rows:
        """(variables, cases) for one group, with those marked in `standardise` as z scores."""
        taken = self.values
        whole = len(rows) == len(self.index) and (rows[1:] > rows[:-1]).all()
        if tuple(names) != self.names or not whole:
            taken = np.empty((len(names), len(rows)))
            for target, name in zip(taken, names, strict=True):
                self.values[self.names.index(name)].take(rows, out=target)
        return standardised(taken, standardise) if any(standardise) else taken

    def frame(self) -> pd.DataFrame:
        """A data frame that gives this data set again. A product of variables is a column of its own."""
        columns: dict[str, Any] = dict(zip(self.names, self.values, strict=True))
        for name in columns.keys() & self.levels.keys():
            codes = np.nan_to_num(columns[name] - 1, nan=-1).astype(np.intp)
            columns[name] = pd.Categorical.from_codes(codes, pd.Index(self.levels[name]), name in self.ranked)
        if self.weights is not None:
            columns.setdefault(self.weights_name, self.weights)
        for name, numbers in self.design_numbers.items():
            columns.setdefault(name, numbers)
        for key in (*self.keys.values(), *self.nominal.values()):
            columns.setdefault(key.name, key.values.array.take(key.codes, allow_fill=True))
        frame = pd.DataFrame(columns, index=self.index)
        frame.attrs = {
            "value_labels": {name: dict(labels) for name, labels in self.value_labels.items()},
            "variable_labels": dict(self.variable_labels),
            "measurement_levels": dict(self.measurement_levels),
            "weighted_by": self.weighted_by,
        }
        return frame


def standardised(rows: Floats, chosen: Sequence[bool]) -> Floats:
    """The rows with a mean of 0 and a standard deviation of 1 in the chosen variables."""
    with np.errstate(all="ignore"):
        counts = np.isfinite(rows).sum(axis=1)
        centre = np.nansum(rows, axis=1) / counts
        spread = np.sqrt(np.nansum((rows - centre[:, None]) ** 2, axis=1) / (counts - 1))
    moved = np.array(chosen) & (spread > 1e-14 * np.abs(centre))
    scaled: Floats = (rows - np.where(moved, centre, 0)[:, None]) / np.where(moved, spread, 1)[:, None]
    return scaled


def with_design_numbers(data: Dataset, frame: pd.DataFrame, names: Sequence[str]) -> Dataset:
    """The data set with these columns of the frame that it was taken from."""
    for name in names:
        if isinstance(frame[name].dtype, pd.CategoricalDtype):
            raise DataError(f"The design's column {name!r} has categories. Convert them to numbers.")
    return replace(
        data, design_numbers={name: np.array(_numbers(frame[name], name, False, {}, [])) for name in names}
    )


def parts(name: str, columns: Collection[str]) -> list[str]:
    """The columns that a variable is made of: those of a product "x:z", or itself."""
    return [name] if name in columns else name.split(":")


def take_dataset(
    frame: pd.DataFrame,
    names: Sequence[str],
    roles: Mapping[str, str],
    ordered: Collection[str] | bool,
    dtypes: Mapping[Any, object] | None = None,
) -> Dataset:
    """Copy the variables `names`, and the columns in `roles`. `ordered` names those declared ordinal."""
    values, columns = np.empty((len(names), len(frame))), dtypes or dict(frame.dtypes.items())
    levels: dict[str, tuple[str, ...]] = {}
    notes: list[str] = []
    if (attrs := frame.attrs) or type(frame) is not pd.DataFrame:
        frame = pd.DataFrame(frame, copy=False)
        frame.attrs = {}  # pandas would copy them for every column taken
    plain = _plain_columns(frame, columns, len(names))
    for row, name in zip(values, names, strict=True):
        for rank, part in enumerate(parts(name, columns)):
            declared = ordered if isinstance(ordered, bool) else part in ordered
            numbers = plain[part] if part in plain else _numbers(frame[part], part, declared, levels, notes)
            row[:] = row * numbers if rank else numbers
    incomplete = _incomplete(values, names, frame.index)
    taken = {*roles.values(), *(part for name in names for part in parts(name, columns))}
    labels, described, measured = (
        {name: fact for name, fact in attrs.get(kind, {}).items() if name in taken and fact}
        for kind in ("value_labels", "variable_labels", "measurement_levels")
    )
    keys = {
        role: _key(frame[name], name, labels.get(name, {}))
        for role, name in roles.items()
        if role != "sampling_weights"
    }
    weights = None
    if (column := roles.get("sampling_weights")) is not None:
        if isinstance(frame[column].dtype, pd.CategoricalDtype):
            raise DataError(f"The sampling weights {column!r} are categories. Convert them to numbers.")
        weights = np.array(_numbers(frame[column], column, False, {}, []))
    distinct = tuple(dict.fromkeys(notes))
    ranked = frozenset(name for name in levels if name in names and frame[name].cat.ordered)
    return Dataset(
        tuple(names),
        values,
        frame.index,
        incomplete,
        levels,
        keys,
        weights,
        {name: str(text) for name, text in described.items()},
        distinct,
        ranked,
        column or "",
        labels,
        measured,
        attrs.get("weighted_by"),
    )


def _plain_columns(frame: pd.DataFrame, dtypes: Mapping[Any, object], wanted: int) -> dict[Any, Floats]:
    """All the columns of a small frame of plain numbers, which pandas gives far faster at once."""
    if len(frame) * len(dtypes) > wanted * _COLUMN_CELLS or not all(map(_is_plain, dtypes.values())):
        return {}
    return dict(zip(dtypes, frame.to_numpy(dtype=float).T, strict=True))


def _is_plain(dtype: object) -> bool:
    return isinstance(dtype, np.dtype) and dtype.kind in "fiub"


def _numbers(
    column: "pd.Series[Any]", name: str, declared: bool, levels: dict[str, tuple[str, ...]], notes: list[str]
) -> Floats:
    dtype = column.dtype
    if _is_plain(dtype):
        return column.to_numpy(dtype=float)
    if isinstance(dtype, pd.CategoricalDtype):
        if not dtype.ordered:
            column = column.cat.remove_unused_categories()
        found = levels[name] = tuple(map(value_text, column.cat.categories))
        if not dtype.ordered and not declared and len(found) > 2:
            raise DataError(
                f"{name!r} has {len(found)} unordered categories, so it is not a number. Name it in "
                "categorical= as a covariate, in group=, or in ordered= if the categories have an order."
            )
        if not dtype.ordered and len(found) > 1:
            coding = ", ".join(f"{level} = {rank}" for rank, level in enumerate(found, 1))
            notes.append(Note(f"The unordered categories of {name!r} are coded {coding}.", DataWarning))
        codes = column.cat.codes.to_numpy()
        return np.where(codes < 0, np.nan, codes + 1.0)
    if dtype.kind in "mMc" or isinstance(dtype, pd.PeriodDtype | pd.IntervalDtype):
        raise DataError(f"{name!r} holds {dtype} values. Convert it to real numbers.")
    if types.is_numeric_dtype(dtype) or types.is_bool_dtype(dtype):
        return column.to_numpy(dtype=float, na_value=np.nan)
    return _from_objects(column, name)


def _from_objects(column: "pd.Series[Any]", name: str) -> Floats:
    numbers, cells = np.full(len(column), np.nan), column.to_numpy(dtype=object)
    for row in np.flatnonzero(column.notna()).tolist():
        cell = cells[row]
        if isinstance(cell, str) and cell.strip() in ("", ".", "NA"):
            continue
        try:
            numbers[row] = float(cell.replace("_", "?") if isinstance(cell, str) else cell)
        except (TypeError, ValueError, OverflowError):
            if pd.to_numeric(column.astype(str), errors="coerce").isna().all():
                raise DataError(
                    f"{name!r} holds text, such as {str(cell)[:40]!r}, and no numbers. Name it in "
                    "categorical= as a covariate, use it as group=, or make it an ordered categorical."
                ) from None
            raise DataError(
                f"{name!r} holds the text {str(cell)[:40]!r} in {row_text(column.index, row)}. If that is a "
                "missing value, list it in na_values=; otherwise recode the column as numbers."
            ) from None
    return numbers


def row_text(index: "pd.Index[Any]", position: int) -> str:
    """A row by its number from 1, as a spreadsheet or Stata counts it, and by any index of its own."""
    if isinstance(index, pd.RangeIndex) and index.step == 1:
        return f"row {index[position] + 1} (counting from 1)"
    return f"row {position + 1} (index {value_text(index[position])})"


def _incomplete(values: Floats, names: Sequence[str], index: "pd.Index[Any]") -> frozenset[str]:
    """The variables with missing values. An infinite value is refused."""
    with np.errstate(all="ignore"):
        suspects = np.flatnonzero(~np.isfinite(values.sum(axis=1))).tolist()
    for j in suspects:
        if (infinite := np.isinf(values[j])).any():
            where = row_text(index, int(infinite.argmax()))
            raise DataError(f"{names[j]!r} is infinite in {where}. Correct the value, or make it missing.")
    return frozenset(names[j] for j in suspects)


def _key(column: "pd.Series[Any]", name: str, labels: Mapping[Any, str]) -> Key:
    try:
        codes, values = pd.factorize(column)
    except TypeError:
        raise DataError(f"The values of {name!r} must be numbers or text.") from None
    found = pd.Index(values)
    if found.dtype.kind not in "fiubmM":
        blank = np.array(
            [isinstance(value, str) and not value.strip() for value in found.tolist()], dtype=bool
        )
        if blank.any():
            codes, found = np.append(np.where(blank, -1, (~blank).cumsum() - 1), -1)[codes], found[~blank]
    return Key(name, codes, found, labels)
