"""JSON Lines, JSON with a list of records or a list for each column, and LEAF's JSON."""

import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.json

from workloads.base import DataError
from workloads.readers.source import Hints, Source
from workloads.readers.table import Table, arrow_column, table_of


def read_json(source: Source, hints: Hints) -> Table:
    data, warnings = source.utf8(hints.encoding)
    if re.match(rb"\s*\{[^\n]*\}[ \t]*\n\s*\S", data):
        table = _flat_table(source.name, _lines(data, source.name))
    elif isinstance(document := _parsed(data, source.name), dict) and isinstance(
        users := document.get("user_data"), dict
    ):
        table = _leaf_table(source.name, users)
    else:
        table = _flat_table(source.name, _document(document, source.name))
    table.warnings += warnings
    return table


def _parsed(text: bytes, name: str, line: int = 1) -> Any:
    try:
        return json.loads(text)
    except (json.JSONDecodeError, RecursionError) as error:
        line += getattr(error, "lineno", 1) - 1
        problem = getattr(error, "msg", "it is nested too deeply")
        raise DataError(f"{name}, line {line} is not valid JSON: {problem}. Mend it.") from None


def _lines(data: bytes, name: str) -> pa.Table:
    try:
        options = pyarrow.json.ReadOptions(use_threads=False, block_size=1 << 24)
        return pyarrow.json.read_json(pa.BufferReader(data), options)
    except pa.ArrowException:  # a key's type changes, or a line is bad and must be named
        return _from_records(list(_records(data, name)))


def _records(data: bytes, name: str) -> Iterator[dict[str, Any]]:
    for number, line in enumerate(data.split(b"\n"), 1):
        if line.strip():
            if not isinstance(record := _parsed(line, name, number), dict):
                raise DataError(f"{name}, line {number} is no JSON object. Give one on each line.")
            yield record


def _document(document: Any, name: str) -> pa.Table:
    if _is_list_of(dict, document):
        return _from_records(document)
    if isinstance(document, dict):
        values = list(document.values())
        if len(lists := [value for value in values if _is_list_of(dict, value)]) == 1:
            return _from_records(lists[0])
        # pandas' orients "split" and "columns"
        names, rows = document.get("columns"), document.get("data", [])
        if (
            _is_list_of(list, rows)
            and isinstance(names, list)
            and {*map(len, rows)} == {len(names)}
        ):
            return _from_columns(dict(zip(map(str, names), zip(*rows, strict=True), strict=True)))
        if _is_list_of(dict, values) and all(map(str.isdecimal, values[0])):
            index = list(dict.fromkeys(row for column in values for row in column))
            return _from_columns({key: map(cells.get, index) for key, cells in document.items()})
        if _is_list_of(dict, values):
            return _from_records(values)
        if _is_list_of(list, values) and len({*map(len, values)}) == 1:
            return _from_columns(document)
    raise DataError(
        f"{name} is JSON, but no table. Give a list of objects, an object a line, equally long "
        "lists under the columns' names, or LEAF's `user_data`."
    )


def _is_list_of(kind: type, value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(v, kind) for v in value)


def _from_records(records: list[dict[str, Any]]) -> pa.Table:
    keys = dict.fromkeys(key for record in records for key in record)
    return _from_columns({key: [record.get(key) for record in records] for key in keys})


def _from_columns(columns: dict[str, Any]) -> pa.Table:
    return pa.table({key: arrow_column(list(cells)) for key, cells in columns.items()})


def _flat_table(name: str, content: pa.Table) -> Table:
    """Nested objects give columns such as `accel.x`."""
    while any(pa.types.is_struct(kind) for kind in content.schema.types):
        content = content.flatten()
    table = table_of(name, content.column_names, content.columns)
    table.locate = lambda row: f"record {row + 1}"
    return table


def _leaf_table(name: str, user_data: dict[str, Any]) -> Table:
    """LEAF (Caldas et al., 2018) has the samples `x` and the labels `y` of each user."""
    users: list[str] = []
    x: list[Any] = []
    y: list[Any] = []
    for user, own in user_data.items():
        samples, labels = (own.get(key) if isinstance(own, dict) else None for key in "xy")
        if not (isinstance(samples, list) and isinstance(labels, list)) or (
            len(samples) != len(labels)
        ):
            raise DataError(f"{name}: user {user!r} needs equally long lists `x` and `y`.")
        users += [user] * len(labels)
        x += samples
        y += labels
    table = Table(name, {}, lambda row: f"a sample of user {users[row]!r}", node="user", typed=True)
    table.label = "y", "as LEAF's layout says"
    if _is_next_character(x, y):
        # As numbers, since a space is a class here and not an empty cell.
        table.columns = {"x": _code_points(x).reshape(len(x), -1), "y": _code_points(y)}
        table.value_names["y"] = {ord(character): character for character in set(y)}
        table.tokens = True
    else:
        if x and all(map(_is_tweet, x)):
            x = [row[-1] for row in x]
            table.notes.append("This is Sent140, so the last string of each `x` is the sample.")
        table.columns = {"x": arrow_column(x), "y": arrow_column(y)}
    table.columns["user"] = arrow_column(users)
    return table


def _is_next_character(x: list[Any], y: list[Any]) -> bool:
    if not all(isinstance(value, str) for value in (*x, *y)):
        return False
    return {*map(len, y)} == {1} and len({*map(len, x)}) == 1 and len(x[0]) > 1


def _is_tweet(sample: Any) -> bool:
    """Sent140 has an id, a date, a query, a user and the text."""
    if not isinstance(sample, list) or len(sample) < 5:
        return False
    return all(isinstance(value, str) for value in sample) and ":" in sample[1]


def _code_points(strings: list[str]) -> np.ndarray:
    return np.frombuffer("".join(strings).encode("utf-32-le", "surrogatepass"), "<i4")
