"""Learns from the training rows how columns become samples, and makes samples by that recipe.

The recipe is plain JSON. It is stored with models, so a change to its meaning needs a new FORMAT.
"""

import math
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from workloads.base import DataError
from workloads.checks.values import warn_of_twins
from workloads.readers.limits import MAX_CATEGORIES, MAX_SENTENCE_BYTES, require_room
from workloads.readers.table import Table, listed
from workloads.tables.columns import Column, ColumnReader, Text, missing_rows
from workloads.tables.features import Kind
from workloads.tables.options import TableOptions
from workloads.tables.windows import Windows

FORMAT = 2
Encoding = Mapping[str, Any]
_NARROW = "List the widest columns under `drop`, or use fewer rows."
_DIALECT = ("header", "encoding", "delimiter", "sheet", "variable")


def fit_encoding(
    table: Table,
    reader: ColumnReader,
    kind: Kind,
    features: dict[str, Column],
    train: np.ndarray,
    options: TableOptions,
) -> dict[str, Any]:
    columns: list[dict[str, Any]] = [{"name": name} for name in features]
    for entry, (name, column) in zip(columns, features.items(), strict=True):
        if absent := reader.missing_values(name):
            entry["missing_values"] = list(absent)
        if isinstance(column, np.ndarray):
            entry |= {"shape": list(column.shape[1:]), "type": column.dtype.name}
        elif kind == "numbers":
            entry |= _categories(table, name, column, train)
        if kind == "numbers" and options.missing == "mean":
            entry["fill"] = _mean(table, name, column, train)
    for name in (table.find(name, "compand") for name in options.compand):
        if (
            kind != "numbers"
            or not isinstance(own := features.get(name), np.ndarray)
            or own.dtype.kind != "f"
        ):
            raise DataError(f"`compand` takes features that are numbers, and {name!r} is none.")
        columns[list(features).index(name)]["compand"] = list(median_and_spread(own[train]))
    if kind == "numbers" and options.missing == "mean":
        gaps = {name: int(missing_rows(column).sum()) for name, column in features.items()}
        if filled := {name: count for name, count in gaps.items() if count}:
            table.notes.append(f"Filled with the training mean (rows): {counted(filled)}.")
    if counts := {e["name"]: len(e["values"]) for e in columns if "values" in e}:
        table.notes.append(f"One-hot encoded {counted(counts)}.")
    return {
        "format": FORMAT,
        "kind": kind,
        "columns": columns,
        "shape": _length(table, features, train) if kind == "sentences" else _shape(table, columns),
        "decimal": options.decimal,
        "window": options.window_length,
        "stride": options.stride or options.window_length,
        "horizon": options.horizon,
        "resized": table.resized,
        "missing": options.missing,
        "missing_text": list(table.missing_text),
        "hints": {
            k: v for k, v in asdict(options.hints).items() if k in _DIALECT and v is not None
        },
        "positions": None if table.has_header else [n for n in table.columns if n != table.split],
    }


def median_and_spread(values: np.ndarray) -> tuple[float, float]:
    """The spread is the standard deviation that the middle half of the values suggests."""
    values = values[~np.isnan(values)].astype(np.float64)
    median = np.median(values)
    return float(median), float(1.4826 * np.median(np.abs(values - median)) or values.std() or 1)


def counted(counts: dict[str, int], most: int = 12) -> str:
    shown = ", ".join(f"{name!r} ({count:,})" for name, count in list(counts.items())[:most])
    return shown + (f" and {len(counts) - most:,} more" if len(counts) > most else "")


def _categories(table: Table, name: str, column: Text, train: np.ndarray) -> dict[str, Any]:
    codes = np.unique(column.codes[train])
    codes = codes[codes >= 0]
    if not 0 < len(codes) <= MAX_CATEGORIES:
        raise DataError(
            f"{table.name}: column {name!r} has {len(codes):,} different values in training rows, "
            f"and one-hot encoding takes 1 to {MAX_CATEGORIES:,}. List it under `drop`."
        )
    warn_of_twins(table, name, column)
    if unseen := len(column.values) - len(codes):
        table.notes.append(f"{unseen:,} values of {name!r} are in no training row: all zeros.")
    return {"values": [str(value) for value in column.values[codes]], "shape": [len(codes)]}


def _mean(table: Table, name: str, column: Column, train: np.ndarray) -> list[float] | None:
    if isinstance(column, Text):
        counts = np.unique(column.codes[train][column.codes[train] >= 0], return_counts=True)[1]
        mean = counts / counts.sum()
    elif column.dtype == np.uint8:
        return None
    else:
        values = column[train].reshape(len(train), -1)
        if np.isnan(values).all(axis=0).any():
            raise DataError(
                f"{table.name}: column {name!r} has no training value to take a mean of. "
                "List it under `drop`."
            )
        mean = np.nanmean(values, axis=0, dtype=np.float64)
    return mean.astype(np.float32).tolist()


def _shape(table: Table, columns: list[dict[str, Any]]) -> list[int]:
    """One list keeps its shape, and lists of one shape are channels. All else is a vector."""
    lists = [entry["name"] for entry in columns if entry["shape"] and "values" not in entry]
    shapes = {tuple(entry["shape"]) for entry in columns}
    if len(lists) == len(columns) == 1:
        return columns[0]["shape"]
    if len(lists) == len(columns) and len(shapes) == 1:
        table.notes.append(f"Stacked {listed(lists)} as channels.")
        return [len(lists), *shapes.pop()]
    if lists:
        table.notes.append(f"Flattened {listed(lists)} to stand beside the other features.")
    return [sum(math.prod(entry["shape"]) for entry in columns)]


def _length(table: Table, features: dict[str, Column], train: np.ndarray) -> list[int]:
    lengths = np.array([len(text) for text in sentence_bytes(features, slice(None))])
    length = int(np.clip(lengths[train].max(), 1, MAX_SENTENCE_BYTES))
    if longer := (lengths > length).sum():
        table.notes.append(f"Cut {longer:,} sentences to {length:,} bytes.")
    return [length]


def encode(encoding: Encoding, features: dict[str, Column], rows: np.ndarray) -> np.ndarray:
    """A sample for each of `rows` or, where windows are to be cut, a reading."""
    shape, entries = encoding["shape"], encoding["columns"]
    is_ids, is_bytes = encoding["kind"] != "numbers", entries[0].get("type") == "uint8"
    size = len(rows) * math.prod(shape)
    require_room("the table", 2 * size if is_ids else size // 4 if is_bytes else size, _NARROW)
    if encoding["kind"] == "sentences":
        return padded_bytes(sentence_bytes(features, rows), shape[0])
    if len(entries) == 1:
        return _block(entries[0], features[entries[0]["name"]], rows).reshape(len(rows), *shape)
    samples = np.empty((len(rows), math.prod(shape)), np.int64 if is_ids else np.float32, "F")
    start = 0
    for entry in entries:
        block = _block(entry, features[entry["name"]], rows)
        samples[:, start : start + block.shape[1]] = block
        start += block.shape[1]
    return np.ascontiguousarray(samples).reshape(len(rows), *shape)


def encode_windows(
    encoding: Encoding, features: dict[str, Column], windows: Windows, chosen: np.ndarray
) -> np.ndarray:
    """A sample for each of the `chosen` windows."""
    readings = encode(encoding, features, windows.line.rows)
    if windows.line.blend and readings.dtype.kind == "f":
        later, share = windows.line.blend
        readings += ((encode(encoding, features, later) - readings).T * share).T
    samples = windows.gather(readings, chosen)
    return samples[:, 0] if encoding["kind"] == "tokens" and samples.shape[1] == 1 else samples


def sentence_bytes(features: dict[str, Column], rows: np.ndarray | slice) -> list[bytes]:
    """Several columns, such as a title and a body, stand on a line each."""
    columns = [column for column in features.values() if isinstance(column, Text)]
    texts = (np.append(column.values, "")[column.codes[rows]] for column in columns)
    return ["\n".join(map(str, row)).replace("\0", "").encode() for row in zip(*texts, strict=True)]


def padded_bytes(sentences: list[bytes], length: int) -> np.ndarray:
    whole = [text[:length].decode(errors="ignore").encode() for text in sentences]
    return np.array(whole, f"S{length}").view(np.uint8).reshape(-1, length).astype(np.int64)


def _block(entry: Mapping[str, Any], column: Column, rows: np.ndarray) -> np.ndarray:
    if isinstance(column, Text):
        places = places_of(column.values, entry["values"])[column.codes[rows]]
        block = (places[:, None] == np.arange(len(entry["values"]))).astype(np.float32)
        block[column.codes[rows] < 0] = np.nan
    else:
        block = column[rows].reshape(len(rows), -1)
    if entry.get("fill") is not None:
        np.copyto(block, np.array(entry["fill"], np.float32), where=np.isnan(block))
    if "compand" in entry:  # linear near the median, and logarithmic far from it
        median, spread = entry["compand"]
        block = np.arcsinh((block.astype(np.float64) - median) / spread).astype(np.float32)
    return block


def places_of(values: np.ndarray, categories: list[str]) -> np.ndarray:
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
