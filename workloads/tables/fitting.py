"""Learns from the training rows how a table's columns are to become samples."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np

from workloads.base import DataError
from workloads.checks.values import warn_of_twins
from workloads.readers.limits import MAX_CATEGORIES, MAX_SENTENCE_BYTES
from workloads.readers.table import Table, listed
from workloads.tables.columns import Column, ColumnReader, Text, missing_rows
from workloads.tables.encoding import FORMAT, sentence_bytes
from workloads.tables.features import Kind
from workloads.tables.options import TableOptions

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
