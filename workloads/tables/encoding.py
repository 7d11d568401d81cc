"""Turns rows into samples by a recipe, the same way for training and for a stored model.

The recipe is plain JSON, which `fitting.fit_encoding` makes. It is stored with models, so a
change to its meaning needs a new FORMAT.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from workloads.readers.limits import require_room
from workloads.tables.columns import Column, Text
from workloads.tables.windows import Windows

FORMAT = 2
Encoding = Mapping[str, Any]
_NARROW = "List the widest columns under `drop`, or use fewer rows."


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
