"""Text that has a structure of its own: ARFF, LIBSVM, UCR's and UEA's series, and JSON."""

import io
import json
import re
from bisect import bisect
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.json

from workloads.base import DataError, Remarks, refusing
from workloads.readers import frames
from workloads.readers.frames import column_of, declare, declared, distinct_names, frame_of
from workloads.readers.limits import require_room_for_zeros
from workloads.readers.source import Hints, Source

PADDED = "Series differ in length, so the shorter ones end in zeros."
_UCR_NAME = re.compile(r"_(TRAIN|TEST)(\.\w+)*$")
#: A value in quotes, a comment, a brace, or a bare value. Commas part them as spaces do.
_ARFF_WORD = re.compile(r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"|%.*|[{}]|[^\s,{}%]+""")


def read_arff(source: Source, hints: Hints, remarks: Remarks) -> pd.DataFrame:
    """SciPy's reader refuses strings and sparse rows, and liac-arff dates and weights."""
    text, file = source.text(hints.encoding, remarks.warnings), source.name
    head, body, *_ = *re.split(r"(?im)^[ \t]*@data.*", text, maxsplit=1), ""
    attributes = list(map(_arff_words, re.findall(r"(?im)^\s*@attribute\s+([^\s%,].*)", head)))
    names = distinct_names([_arff_cell(name) or "?" for name, *_ in attributes], file)
    kinds = {n: "".join(words[1:2]).lower() for n, words in zip(names, attributes, strict=True)}
    if not names or "relational" in kinds.values():
        raise DataError(f"{file} has no plain attributes. For UEA's series, use the .ts file.")
    require_room_for_zeros(file, body.count("\n"), len(names), body.count(","), cost=8)
    values = (list(map(_arff_cell, words[2:-1])) for words in attributes)
    nominal = {n: own for n, own in zip(names, values, strict=True) if own and kinds[n] == "{"}
    # A sparse row leaves out zeros, and the first value of a nominal attribute.
    absent = {str(at): nominal.get(name, "0")[0] for at, name in enumerate(names)}
    rows, has_weights = {}, False
    for number, line in enumerate(body.split("\n"), head.count("\n") + 1):
        cells: list[Any] = line.replace(",", " ").split()
        if re.search(r"""['"?%{]""", line):  # Most lines have none, and are quicker split.
            words = _arff_words(line)
            if words[-3::2] == ["{", "}"]:
                words, has_weights = words[:-3], True
            cells = list(map(_arff_cell, words))
            if words[:1] == ["{"]:
                cells = [*(absent | dict(zip(words[1:-1:2], cells[2::2], strict=False))).values()]
        if len(cells) == len(names):
            rows[number] = cells
        elif cells:
            problem = f"{len(cells)} values, but there are {len(names)} attributes"
            mend = "Quote values that have spaces, and write ? where one is missing."
            raise DataError(f"{file}, line {number} has {problem}. {mend}")
    remarks.warnings += [f"{file} gives its rows weights. They are not used."] * has_weights
    columns = {n: [cells[at] for cells in rows.values()] for at, n in enumerate(names)}
    frame = frame_of(file, columns, "line", list(rows), typed=False, missing_text=("",))
    numeric = frozenset(name for name in names if kinds[name] in ("numeric", "real", "integer"))
    declare(frame, label=(names[-1], "the last attribute"))
    declare(frame, quantities=numeric, categorical=frozenset(nominal))
    for name, own in nominal.items():
        for odd in set(columns[name]) - {None, *own}:
            problem = f"{name!r} is {odd!r}, which its @attribute line does not list"
            remarks.warnings.append(f"{frames.place(frame, columns[name].index(odd))}: {problem}.")
    return frame


def _arff_words(line: str) -> list[str]:
    return [word for word in _ARFF_WORD.findall(line) if word[0] != "%"]


def _arff_cell(word: str) -> str | None:
    """The value without its quotes, or None for a question mark that has none."""
    if word[0] == word[-1] in "'\"":
        return re.sub(r"\\(?:[nrt]|(.))", lambda match: match[1] or " ", word[1:-1])
    return None if word == "?" else word


def read_libsvm(source: Source, hints: Hints, remarks: Remarks) -> pd.DataFrame:
    """Features from index 0 on. Only all files together tell whether that one is used."""
    lines = source.text(hints.encoding, []).split("\n")
    parsed = _libsvm(lines)
    if parsed is None:
        good = bisect(range(1, len(lines)), False, key=lambda end: not _libsvm(lines[:end]))
        form = "one number as the label, then `index:value` in rising order of index"
        raise DataError(f"{source.name}, line {good + 1} is not LIBSVM, which has {form}.")
    features, labels = parsed
    features.resize(len(labels), max(features.shape[1], 2))
    require_room_for_zeros(source.name, len(labels), features.shape[1], features.nnz)
    numbers = [at for at, line in enumerate(lines, 1) if line.partition("#")[0].strip()]
    columns = {"label": labels, "features": features.toarray()}
    label = "label", "the first value of each line"
    return frame_of(source.name, columns, "line", numbers, label=label, layout="sparse")


def _libsvm(lines: list[str]) -> tuple[Any, np.ndarray] | None:
    from sklearn.datasets import load_svmlight_file

    try:
        file = io.BytesIO("\n".join(lines).encode())
        return load_svmlight_file(file, dtype=np.float32, zero_based=True)
    except (ValueError, OverflowError):
        return None


def read_ts(source: Source, hints: Hints, remarks: Remarks) -> pd.DataFrame:
    """The time series of the UCR and UEA archives."""
    text = source.text(hints.encoding, remarks.warnings)
    tags = {tag.lower() for tag in re.findall(r"(?im)^\s*@(\w+)\s+true", text)}
    numbered = enumerate(map(str.strip, text.split("\n")), 1)
    lines = {number: line for number, line in numbered if line[:1] not in "#%@"}
    if "timestamps" in tags or not tags & {"classlabel", "targetlabel"} or not lines:
        read = "Only evenly spaced series with `@classLabel true` or `@targetLabel true` are read."
        raise DataError(f"{source.name} has time stamps, no labels or no rows. {read}")
    rows, labels = [], []
    for number, line in lines.items():
        *channels, label = line.replace("?", "nan").split(":")
        labels.append(label)
        mend = "Each line needs the same channels of numbers, with a colon after each, and a label."
        with refusing(f"{source.name}, line {number} is no series", mend):
            rows.append([np.array(channel.split(","), np.float64) for channel in channels])
            if not channels or len(channels) != len(rows[0]):
                raise ValueError(f"it has {len(channels)} channels")
    frame = _series(source.name, labels, rows, list(lines), remarks)
    kind = "quantities" if "targetlabel" in tags else "categorical"
    declare(frame, **{kind: frozenset({"label"})})
    return frame


def series_if_ucr(frame: pd.DataFrame, hints: Hints, remarks: Remarks) -> pd.DataFrame:
    """A table's rows as series, if its name is one of UCR's, such as Coffee_TRAIN.tsv."""
    facts = declared(frame)
    if facts.has_header or hints.label not in (None, "0") or not _UCR_NAME.search(facts.name):
        return frame
    try:
        rows = frame.iloc[:, 1:].astype("float64[pyarrow]").to_numpy(float, na_value=np.nan)
    except ValueError:
        return frame
    labels, lines = frames.cells_of(frame, frame.columns[0]), frame.index.codes[2]
    return _series(facts.name, labels, rows[:, None], lines, remarks)


def _series(file: str, labels: Any, rows: Any, lines: Any, remarks: Remarks) -> pd.DataFrame:
    # The archives fill short series up with NaN.
    channels = [c[: len(c) - np.argmax(~np.isnan(c[::-1]))] for row in rows for c in row]
    lengths = np.array([len(channel) for channel in channels])
    require_room_for_zeros(file, len(rows), len(rows[0]) * lengths.max(), lengths.sum())
    series = np.zeros((len(channels), lengths.max()))
    series[np.arange(lengths.max()) < lengths[:, None]] = np.concatenate(channels)
    if np.ptp(lengths):
        remarks.notes.append(PADDED)
    columns = {"label": labels, "series": series.reshape(len(rows), -1, lengths.max())}
    label = "label", "as the UCR layout says"
    return frame_of(file, columns, "line", lines, label=label, layout="series", typed=False)


def read_json(source: Source, hints: Hints, remarks: Remarks) -> pd.DataFrame:
    """JSON Lines, a list of records, a list for each column, or LEAF's layout."""
    text, name = source.utf8(hints.encoding, remarks.warnings), source.name
    if re.match(rb"\s*\{[^\n]*\}[ \t]*\n\s*\S", text):
        try:
            options = pyarrow.json.ReadOptions(use_threads=False, block_size=1 << 24)
            table = pyarrow.json.read_json(pa.BufferReader(text), options)
        except pa.ArrowException:  # a key's type changes, or a line is bad and must be named
            lines = enumerate(text.split(b"\n"), 1)
            table = _json_table([_json(row, name, at) for at, row in lines if row.strip()], name)
    else:
        document = _json(text, name, 1)
        if isinstance(document, dict) and isinstance(document.get("user_data"), dict):
            return _leaf(name, document["user_data"])
        table = _json_table(document, name)
    while any(map(pa.types.is_struct, table.schema.types)):
        table = table.flatten()  # into columns such as `accel.x`
    return frame_of(name, dict(zip(table.column_names, table.columns, strict=True)), "record")


def _json(text: bytes, name: str, line: int) -> Any:
    try:
        return json.loads(text)
    except (json.JSONDecodeError, RecursionError) as error:
        line += getattr(error, "lineno", 1) - 1
        problem = getattr(error, "msg", "it is nested too deeply")
        raise DataError(f"{name}, line {line} is not valid JSON: {problem}. Mend it.") from None


def _json_table(document: Any, name: str) -> pa.Table:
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
