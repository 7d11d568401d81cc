"""A DataFrame or arrays as a file in the run's folder, so that the suite can be run again."""

import hashlib
import io
import json
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet

from harness.errors import SuiteError
from workloads import Arrays
from workloads.base import listed
from workloads.preparation.arrays import as_array
from workloads.tables.frames import arrow_cells, holds_codes, with_index

_Keys = dict[str, Any]
_Roles = dict[str, pd.Series]
_PANDAS = pd.DataFrame | pd.Series
_FORMS = "a path, a DataFrame, (X, y), (X, y, test_X, test_y) or daqubench.Arrays"


class DataFile(NamedTuple):
    content: bytes
    suffix: str
    keys: dict[str, Any]  # of the workload: which column is the label, the node and the split
    notes: list[str]

    @property
    def name(self) -> Path:
        """By content, so that it never replaces other data."""
        return Path(f"data-{hashlib.sha256(self.content).hexdigest()[:8]}{self.suffix}")


def as_file(data: Any, keys: dict[str, Any]) -> DataFile:
    """Among `keys`, `label` and `node` may be arrays in place of names."""
    keys, notes, nodes = dict(keys), list[str](), None
    if np.ndim(keys.get("label", "")):
        data = data, keys.pop("label")
    if isinstance(data, Arrays):
        nodes = data.train_nodes
        data = data[:2] if data.test_x is None else data[:4]
    if np.ndim(keys.get("node", "")):
        nodes = keys.pop("node")
    data = _in_pandas(data)
    if isinstance(data, pd.DataFrame):
        roles = {} if nodes is None else {"node": _column(nodes, data, notes)}
        return _table(data, roles, keys, notes)
    if not isinstance(data, tuple | list) or len(data) not in (2, 4):
        raise SuiteError(f"{type(data).__name__} is no suite or data with labels. Give {_FORMS}.")
    if "label" in keys:
        raise SuiteError("the labels are given as an array already. Remove `label`.")
    parts = [x if isinstance(x, _PANDAS) else _array(x) for x in map(_in_pandas, data[::2])]
    labels = [_column(y, x, notes) for y, x in zip(data[1::2], parts, strict=True)]
    roles = {"label": _stacked([y.to_frame("label") for y in labels])["label"]}
    if len(parts) == 2:
        roles["split"] = pd.Series(np.repeat(["train", "test"], list(map(len, parts))))
    if nodes is not None:
        # Test rows belong to no node, so what stands there is never read.
        nodes = _column(nodes, parts[0], notes)
        roles["node"] = pd.concat([nodes, nodes[:1].repeat(sum(map(len, parts[1:])))])
    if all(isinstance(x, pd.DataFrame) for x in parts):
        return _table(_stacked(parts), roles, keys, notes)
    return _archive([_array(x) for x in parts], roles, keys, notes)


def _in_pandas(data: Any) -> Any:
    """What Arrow, polars and Hugging Face give, as pandas has it."""
    return data.to_pandas() if hasattr(type(data), "to_pandas") else data


def _array(values: Any) -> np.ndarray:
    array = as_array(values, "an array")
    if not array.ndim:
        raise SuiteError(f"{type(values).__name__} is no array. Give {_FORMS}.")
    if array.dtype != object:
        return array
    array = np.where(pd.isna(array), np.nan, array)
    try:
        return array.astype(str if any(isinstance(v, str) for v in array.flat) else float)
    except (TypeError, ValueError):
        raise SuiteError("an array holds Python objects. Give numbers or text.") from None


def _column(values: Any, x: Any, notes: list[str]) -> pd.Series:
    """A value for each row of `x`. Where both have an index, it says which."""
    if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        values = values.iloc[:, 0]
    if isinstance(values, pd.Series) and isinstance(x, _PANDAS):
        values = _aligned(values, x.index, notes)
    column = _in_pandas(values)
    if not isinstance(column, pd.Series | pd.Categorical):
        column = _array(column)
    if column.shape == (len(x), 1):
        column = column[:, 0]
    if column.shape != (len(x),):
        raise SuiteError(f"labels and nodes need one value for each of {len(x):,} rows.")
    return pd.Series(column)


def _aligned(values: pd.Series, index: pd.Index, notes: list[str]) -> pd.Series:
    own = values.index
    if own.equals(index):
        return values
    if own.is_unique and own.nlevels == index.nlevels and index.isin(own).all():
        notes.append("Labels and nodes are matched to the rows by index, and not by position.")
        return values.loc[index]
    if any(each.equals(pd.RangeIndex(len(each))) for each in (own, index)):
        return values  # One was made from an array, so its index says nothing.
    mend = "Align them, or give `.to_numpy()` to match them by position."
    raise SuiteError(f"the index of the labels or nodes does not match that of the rows. {mend}")


def _stacked(parts: list[pd.DataFrame]) -> pd.DataFrame:
    for odd in sorted(map(str, set(parts[0].columns) ^ set(parts[-1].columns))):
        raise SuiteError(f"only one of the training and test rows has column {odd!r}. Add it.")
    categories = parts[0].select_dtypes("category").columns  # pandas drops them if they differ
    return pd.concat(parts).astype(dict.fromkeys(categories, "category"))


def _archive(parts: list[np.ndarray], roles: _Roles, keys: _Keys, notes: list[str]) -> DataFile:
    if len({x.shape[1:] for x in parts}) > 1:
        raise SuiteError("training and test samples differ in shape. Make them alike.")
    arrays: dict[str, Any] = {role: _array(values) for role, values in roles.items()}
    file = io.BytesIO()
    np.savez(file, x=np.concatenate(parts), **arrays)
    if holds_codes(roles["label"]):
        keys["task"] = "classification"
    return DataFile(file.getvalue(), ".npz", keys | {role: role for role in roles}, notes)


def _table(frame: pd.DataFrame, roles: _Roles, keys: _Keys, notes: list[str]) -> DataFile:
    frame = with_index(frame, {str(name) for names in keys.values() for name in np.ravel(names)})
    unused = [str(n) for n in frame.index.names if n is not None and n not in frame.columns]
    if unused:
        notes.append(f"Left out the index {listed(unused)}. `reset_index()` makes it a feature.")
    for role in {"label", "node", "split"} & set(keys):
        if keys[role] in frame.columns:
            keys[role] = str(keys[role])  # so that the name 2 is not taken for a position
    names = [str(name) for name in frame.columns]
    columns = [frame.iloc[:, place] for place in range(len(names))]
    for role, values in roles.items():
        keys[role] = role
        while keys[role] in names:
            keys[role] += "2"
        names.append(keys[role])
        columns.append(values)
    codes = [name for name, column in zip(names, columns, strict=True) if holds_codes(column)]
    about, file = {"daqubench": json.dumps({"categorical": codes})}, io.BytesIO()
    table = pa.table(list(map(arrow_cells, columns)), names, metadata=about)
    pyarrow.parquet.write_table(table, file)
    return DataFile(file.getvalue(), ".parquet", keys, notes)
