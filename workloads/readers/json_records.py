"""JSON Lines, JSON with a list of records or a list for each column, and LEAF's JSON."""

import json
import re
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.json

from workloads.base import DataError
from workloads.readers.frames import column_of, frame_of
from workloads.readers.hints import Hints, Remarks
from workloads.readers.source import Source, refusing


def read_json(source: Source, hints: Hints, remarks: Remarks) -> pd.DataFrame:
    text, name = source.utf8(hints.encoding, remarks.warnings), source.name
    if re.match(rb"\s*\{[^\n]*\}[ \t]*\n\s*\S", text):
        try:
            options = pyarrow.json.ReadOptions(use_threads=False, block_size=1 << 24)
            table = pyarrow.json.read_json(pa.BufferReader(text), options)
        except pa.ArrowException:  # a key's type changes, or a line is bad and must be named
            lines = enumerate(text.split(b"\n"), 1)
            table = _table([_parsed(line, name, at) for at, line in lines if line.strip()], name)
    else:
        document = _parsed(text, name, 1)
        if isinstance(document, dict) and isinstance(document.get("user_data"), dict):
            return _leaf(name, document["user_data"])
        table = _table(document, name)
    while any(map(pa.types.is_struct, table.schema.types)):
        table = table.flatten()  # into columns such as `accel.x`
    return frame_of(name, dict(zip(table.column_names, table.columns, strict=True)), "record")


def _parsed(text: bytes, name: str, line: int) -> Any:
    try:
        return json.loads(text)
    except (json.JSONDecodeError, RecursionError) as error:
        line += getattr(error, "lineno", 1) - 1
        problem = getattr(error, "msg", "it is nested too deeply")
        raise DataError(f"{name}, line {line} is not valid JSON: {problem}. Mend it.") from None


def _table(document: Any, name: str) -> pa.Table:
    names = None
    if isinstance(document, dict):
        lists = [value for value in document.values() if value and isinstance(value, list)]
        records = [value for value in lists if isinstance(value[0], dict)]
        if len(records) == 1:
            document = records[0]
        elif {"columns", "data"} <= document.keys():  # as pandas can write it
            names, document = document["columns"], document["data"]
    mend = "Give a list of objects, an object a line, or equally long lists under columns' names."
    with refusing(f"{name} is JSON, but no table", mend):
        frame = pd.DataFrame(document, columns=names, dtype=object)
    if not all(str(row).isdecimal() for row in frame.index):  # records, each under a key
        frame = frame.T
    return pa.table({str(key): column_of(cells.tolist()) for key, cells in frame.items()})


def _leaf(name: str, user_data: dict[str, Any]) -> pd.DataFrame:
    """LEAF's table (Caldas et al., 2018), which has each user's samples `x` and labels `y`."""
    rows = []
    for user, own in user_data.items():
        with refusing(f"{name}: user {user!r} needs equally long lists `x` and `y`", "Mend them."):
            rows += [(*pair, user) for pair in zip(own["x"], own["y"], strict=True)]
    x, y, users = ([row[at] for row in rows] for at in range(3))
    columns: dict[str, Any] = {"x": x, "y": y, "user": users}
    facts: dict[str, Any] = {"node": "user", "label": ("y", "as LEAF's layout says")}
    is_text = all(isinstance(value, str) for value in (*x, *y))
    if is_text and {*map(len, y)} == {1} and len({*map(len, x)}) == 1 and len(x[0]) > 1:
        # The next character, as a number, since a space is a class here and not an empty cell.
        columns["x"] = np.array(x).view(np.int32).reshape(len(x), -1)
        columns["y"] = np.array(y).view(np.int32)
        facts |= {"layout": "tokens", "value_names": {"y": {ord(one): one for one in set(y)}}}
    elif all(isinstance(row, list) and len(row) >= 5 and ":" in str(row[1]) for row in x):
        columns["x"] = [row[-1] for row in x]  # Sent140: an id, a date, a query, a user, the text
    return frame_of(name, columns, "sample", **facts)
