"""Data frames that are already in memory."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from pysemrobust.io.reader import Reader


class FrameReader(Reader):
    """A pandas frame, with any labels in its `attrs`."""

    def __init__(self, frame: pd.DataFrame) -> None:
        self.frame = frame
        columns = tuple(frame.columns.tolist())
        self.names = tuple(map(str, columns))
        self.dtypes: list[object] = frame.dtypes.tolist()
        self._dictionaries = {at for at, dtype in enumerate(self.dtypes) if _is_dictionary(dtype)}
        self.plain = columns == self.names and len(set(columns)) == len(columns) and not self._dictionaries
        """Whether its columns have distinct names, all of them text, and need no conversion."""
        self.value_labels = frame.attrs.get("value_labels", {})
        self.variable_labels = frame.attrs.get("variable_labels", {})
        self.measurement_levels = frame.attrs.get("measurement_levels", {})
        self.weight = frame.attrs.get("weighted_by")

    def read(self, positions: Sequence[int]) -> pd.DataFrame:
        frame = self.frame.iloc[:, list(positions)].copy(deep=False)
        for place, position in enumerate(positions):
            if position in self._dictionaries:
                column: Any = frame.iloc[:, place].array
                frame.isetitem(place, column.__arrow_array__().to_pandas().array)
        return frame

    def estimated_rows(self) -> int:
        return len(self.frame)

    def mend_for(self, name: str) -> str:
        if name in self.frame.index.names:
            return " It is in the index: call reset_index()."
        if self.frame.columns.nlevels > 1:
            return " Its columns have several levels of names: flatten them to one."
        return super().mend_for(name)


def _is_dictionary(dtype: object) -> bool:
    """Tell Arrow's form of a categorical."""
    return isinstance(dtype, pd.ArrowDtype) and str(dtype).startswith("dictionary")


class PolarsReader(Reader):
    """A Polars frame, converted column by column, which needs neither an import nor pyarrow."""

    def __init__(self, frame: Any) -> None:
        self._frame = frame
        self.names = tuple(frame.columns)

    def read(self, positions: Sequence[int]) -> pd.DataFrame:
        return pd.DataFrame({at: _from_polars(self._frame.to_series(at)) for at in positions})

    def estimated_rows(self) -> int:
        return len(self._frame)


def _from_polars(column: Any) -> Any:
    match type(column.dtype).__name__:
        case "Enum":
            return pd.Categorical(column.to_list(), column.dtype.categories.to_list(), ordered=True)
        case "Categorical":
            return pd.Categorical(column.to_list())
        case "Boolean":
            return pd.array(column.to_list(), "boolean")
        case "Decimal":
            return column.cast(float).to_numpy()
        case "Int64" | "UInt64" as dtype if column.null_count():
            # As doubles, long identifiers would collide.
            return pd.array(column.to_list(), dtype)
        case "List" | "Array" | "Struct":
            return pd.Series(column.to_list(), dtype=object)
    return column.to_numpy()
