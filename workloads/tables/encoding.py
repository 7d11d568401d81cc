"""Turns rows into samples by a recipe, the same way for training and for a stored model.

The recipe is plain JSON, which `fitting.fit_encoding` makes. It is stored with models, so a
change to its meaning needs a new FORMAT.
"""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from workloads.base import DataError
from workloads.preparation.arrays import as_samples
from workloads.readers.limits import require_room
from workloads.readers.table import Table, arrow_column, table_of
from workloads.tables.columns import Column, ColumnReader, Text, as_stored, missing_rows
from workloads.tables.windows import Windows, cut

if TYPE_CHECKING:
    import pandas as pd

FORMAT = 1
Encoding = Mapping[str, Any]
_NARROW = "List the widest columns under `drop`, or use fewer rows."


def encode(encoding: Encoding, features: dict[str, Column], rows: np.ndarray) -> np.ndarray:
    """A sample for each of `rows` or, where windows are to be cut, a reading."""
    shape, entries = encoding["shape"], encoding["columns"]
    is_ids, is_bytes = encoding["kind"] != "numbers", entries[0].get("type") == "uint8"
    size = len(rows) * math.prod(shape)
    require_room("the table", 2 * size if is_ids else size // 4 if is_bytes else size, _NARROW)
    if encoding["kind"] == "sentences":
        return _padded(sentence_bytes(features, rows), shape[0])
    if len(entries) == 1:
        return _block(entries[0], features[entries[0]["name"]], rows).reshape(len(rows), *shape)
    samples = np.empty((len(rows), math.prod(shape)), np.int64 if is_ids else np.float32, "F")
    start = 0
    for entry in entries:
        block = _block(entry, features[entry["name"]], rows)
        samples[:, start : start + block.shape[1]] = block
        start += block.shape[1]
    return np.ascontiguousarray(samples).reshape(len(rows), *shape)


def windowed(
    encoding: Encoding, readings: np.ndarray, windows: Windows, chosen: np.ndarray
) -> np.ndarray:
    samples = windows.gather(readings, chosen)
    return samples[:, 0] if encoding["kind"] == "tokens" and samples.shape[1] == 1 else samples


def encode_rows(encoding: Encoding, frame: "pd.DataFrame") -> np.ndarray:
    """New rows as samples, not yet normalized. Successive readings give their windows."""
    if encoding["format"] > FORMAT:
        raise DataError("this model was stored by a later daqubench. Upgrade to read rows for it.")
    if not len(frame):
        raise DataError("the table has no rows")
    table = _table_of(frame, encoding["columns"])
    names = {entry["name"]: _find(table, entry["name"]) for entry in encoding["columns"]}
    absent = {names[e["name"]]: tuple(e.get("missing_values", ())) for e in encoding["columns"]}
    features = {}
    for entry in encoding["columns"]:
        reader = ColumnReader(table, encoding["decimal"], absent, tuple(entry.get("shape", ())))
        features[entry["name"]] = _read(
            table, reader, names[entry["name"]], entry, encoding["kind"]
        )
    rows = np.arange(len(frame))
    samples = encode(encoding, features, rows)
    if length := encoding["window"]:
        same = np.zeros(len(rows), np.int64)
        windows = cut(same == 0, same, same, length, encoding["stride"])
        samples = windowed(encoding, samples, windows, np.arange(len(windows.starts)))
    return as_samples(samples, "the table") if encoding["kind"] == "numbers" else samples


def sentence_bytes(features: dict[str, Column], rows: np.ndarray | slice) -> list[bytes]:
    """Several columns, such as a title and a body, stand on a line each."""
    columns = [column for column in features.values() if isinstance(column, Text)]
    texts = (np.append(column.values, "")[column.codes[rows]] for column in columns)
    return ["\n".join(map(str, row)).replace("\0", "").encode() for row in zip(*texts, strict=True)]


def _padded(sentences: list[bytes], length: int) -> np.ndarray:
    whole = [text[:length].decode(errors="ignore").encode() for text in sentences]
    return np.array(whole, f"S{length}").view(np.uint8).reshape(-1, length).astype(np.int64)


def _block(entry: Mapping[str, Any], column: Column, rows: np.ndarray) -> np.ndarray:
    if isinstance(column, Text):
        places = _places(column.values, entry["values"])[column.codes[rows]]
        block = (places[:, None] == np.arange(len(entry["values"]))).astype(np.float32)
        block[column.codes[rows] < 0] = np.nan
    else:
        block = column[rows].reshape(len(rows), -1)
    if entry.get("fill") is not None:
        np.copyto(block, np.array(entry["fill"], np.float32), where=np.isnan(block))
    return block


def _places(values: np.ndarray, categories: list[str]) -> np.ndarray:
    """Where each value is among the categories, or −1. The last is for missing values."""
    exact = {category: place for place, category in enumerate(categories)}
    # New rows may have 2.0 or True where the training file had 2 or true.
    loose = {_as_number(category): place for category, place in exact.items()}
    seen = {str(value) for value in values}
    loose = {key: place for key, place in loose.items() if categories[place] not in seen}
    return np.array([*(exact.get(str(v), loose.get(_as_number(str(v)), -1)) for v in values), -1])


def _as_number(value: str) -> float | str:
    try:
        return float({"true": "1", "false": "0"}.get(value.lower(), value))
    except ValueError:
        return value


def _table_of(frame: "pd.DataFrame", entries: list[dict[str, Any]]) -> Table:
    names, (first, *others) = [str(name) for name in frame.columns], entries
    is_spread = len(names) == math.prod(first.get("shape", ())) > 1 and "values" not in first
    if is_spread and not others and first["name"] not in names:  # one list, a value a column
        return Table("the table", {first["name"]: frame.to_numpy().reshape(-1, *first["shape"])})
    columns = [_cells(frame.iloc[:, index]) for index in range(len(names))]
    return table_of("the table", names, columns)


def _cells(series: "pd.Series") -> Any:
    shapes = {getattr(cell, "shape", None) for cell in series} if series.dtype == object else ()
    if len(shapes) == 1 and getattr(series.iloc[0], "ndim", 0) > 1:
        return np.stack(series.tolist())
    return arrow_column(series)


def _find(table: Table, name: str) -> str:
    try:
        return table.find(name, "features")
    except DataError:
        raise DataError(f"the table has no column {name!r}, which the model needs.") from None


def _read(
    table: Table, reader: ColumnReader, name: str, entry: Mapping[str, Any], kind: str
) -> Column:
    column: Column
    if kind == "tokens":
        column = reader.read_tokens(name)
        if column.ndim == 2 == len(entry["shape"]) + 1 and column.shape[1] < entry["shape"][0]:
            column = np.pad(column, ((0, 0), (0, entry["shape"][0] - column.shape[1])))
    elif kind == "sentences" or "values" in entry:
        column = reader.read_names(name, "features")
    elif isinstance(column := reader.read(name), Text):
        raise DataError(f"column {name!r} holds text, and the model was trained on numbers.")
    else:
        column = as_stored(table, name, column)
    if kind != "sentences" and entry.get("fill") is None and (gaps := missing_rows(column)).any():
        problem = "the value is missing. Fill it in, or train with `missing: mean`."
        raise table.error(gaps.argmax(), name, problem)
    if isinstance(column, Text):
        return column
    if list(column.shape[1:]) != entry["shape"]:
        raise DataError(
            f"column {name!r} has shape {column.shape[1:]} in each row, and the model was "
            f"trained on {tuple(entry['shape'])}."
        )
    return column.astype(entry["type"], copy=False)
