"""A pandas DataFrame as columns, with the meaning that its dtypes, nulls and index have there."""

import re
from typing import Any

import pandas as pd
import pyarrow as pa

from workloads.base import DataError
from workloads.readers.frames import column_of, distinct_names, frame_of


def with_index(frame: pd.DataFrame, wanted: set[Any]) -> pd.DataFrame:
    """Those levels of the index become columns that are `wanted` by name, or that hold times."""
    timed = pd.DatetimeIndex | pd.TimedeltaIndex | pd.PeriodIndex
    for level, name in enumerate(frame.index.names):
        values = frame.index.get_level_values(level)
        if name is None and isinstance(values, timed):
            name = "time"
        is_used = name is not None and (str(name) in wanted or isinstance(values, timed))
        if is_used and name not in frame.columns:
            frame = frame.copy(deep=False)
            frame[name] = values
    return frame


def holds_codes(column: pd.Series) -> bool:
    """Whether its values are categories that would be taken for numbers, such as "007"."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        values = column.dtype.categories
        is_text = all(isinstance(value, str) for value in values)
        return not is_text or any(re.match(r"[-+(\[]?\.?\d", value) for value in values)
    if column.dtype.kind not in "OU" or not all(isinstance(v, str) for v in column.dropna()[:100]):
        return False
    text = column.dropna().astype(str)
    return bool(text.str.fullmatch(r"\d+").all() and text.str.match(r"0\d").any())


def from_pandas(frame: pd.DataFrame) -> pd.DataFrame:
    """A user's DataFrame as a reader would return it."""
    if frame.empty:
        raise DataError("the table has no rows")
    names = distinct_names(list(map(str, frame.columns)), "the table")
    columns = (arrow_cells(column) for _, column in frame.items())
    return frame_of("the table", dict(zip(names, columns, strict=True)))


def arrow_cells(column: pd.Series) -> pa.ChunkedArray:
    if isinstance(column.dtype, pd.SparseDtype):
        column = column.sparse.to_dense()
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.to_timestamp()
    if isinstance(column.dtype, pd.CategoricalDtype | pd.IntervalDtype):
        column = column.astype(object)
    if column.dtype == object:
        plain = [cell.tolist() if hasattr(cell, "tolist") else cell for cell in column]
        column = pd.Series(plain, dtype=object)
    return column_of(column).__arrow_array__()
