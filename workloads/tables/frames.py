"""A pandas DataFrame as columns, with the meaning that its dtypes, nulls and index have there."""

import re
from typing import Any

import pandas as pd
import pyarrow as pa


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


def cells_of(column: pd.Series) -> pa.Array:
    if isinstance(column.dtype, pd.SparseDtype):
        column = column.sparse.to_dense()
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.to_timestamp()
    if isinstance(column.dtype, pd.CategoricalDtype | pd.IntervalDtype):
        column = column.astype(object)
    if column.dtype == object:
        column = pd.Series([_plain(cell) for cell in column], dtype=object)
    try:
        cells = pa.array(column, from_pandas=True)
    except (pa.ArrowException, OverflowError):  # mixed types, which are read as a CSV file's are
        cells = pa.array(column.map(str, na_action="ignore"), pa.string(), from_pandas=True)
    return cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells


def _plain(cell: Any) -> Any:
    return cell.tolist() if hasattr(cell, "tolist") else cell
