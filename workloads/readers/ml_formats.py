"""The text formats of public collections: Weka's ARFF, LIBSVM, and UCR's and UEA's series."""

import io
import re
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from workloads.base import DataError
from workloads.readers.limits import require_room_for_zeros
from workloads.readers.source import Hints, Source
from workloads.readers.table import Table, arrow_column, table_of

_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_ATTRIBUTE = re.compile(rf"@attribute\s+({_QUOTED}|[^\s{{]+)\s*(.*)", re.IGNORECASE)
_VALUE = re.compile(rf"(?:^|,)\s*({_QUOTED}|[^,]*)")
_WORD = re.compile(rf"{_QUOTED}|\S+")
_SPARSE_VALUE = re.compile(rf"(\d+)\s+({_QUOTED}|[^,}}]+)")
_COMMENT = re.compile(rf"(?<![^\s,{{])({_QUOTED})|%.*")
_WEIGHT = re.compile(r"(?<=[^\s,])(?:\s*,\s*|\s+)\{\s*([-+.\deE]+)\s*\}$")
PADDED = "Series differ in length, so the shorter ones end in zeros."
_UCR_NAME = re.compile(r"_(TRAIN|TEST)(\.\w+)*$")


def read_arff(source: Source, hints: Hints) -> Table:
    """Dense or sparse. scipy's reader takes no strings, sparse rows or accents."""
    data, warnings = source.utf8(hints.encoding)
    bare = (
        _COMMENT.sub(r"\1", line) if "%" in line else line for line in data.decode().split("\n")
    )
    lines = ((number, line) for number, line in enumerate(map(str.strip, bare), 1) if line)
    names, kinds = [], []
    for _, line in lines:
        if line.lower().startswith("@data"):
            break
        if attribute := _ATTRIBUTE.match(line):
            names.append(_unquoted(attribute[1]))
            kinds.append(attribute[2])
    if any(kind.lower().startswith("relational") for kind in kinds):
        raise DataError(
            f"{source.name} has relational attributes, which are not read. "
            "For a UEA time series, use the .ts file that is published beside it."
        )
    body, weights = {}, set()
    for number, line in lines:
        weight = _WEIGHT.search(line) if line.endswith("}") else None
        body[number] = line[: weight.start()] if weight else line
        weights.add(re.sub(r"\.0*$", "", weight[1]) if weight else "1")
    if not names or not body:
        raise DataError(f"{source.name} needs @attribute lines, then @data, then rows.")
    if len(weights) > 1:
        warnings.append(
            f"{source.name} gives its rows weights. They are not used: all count alike."
        )
    declared = [_values(kind[1:].rstrip("} ")) if kind[:1] == "{" else [] for kind in kinds]
    # A sparse row leaves out zeros, and the first value of a nominal attribute.
    absent = [values[0] if values else "0" for values in declared]
    require_room_for_zeros(source.name, len(body), len(names), data.count(b","), cost=8)
    rows = [_row(line, absent, f"{source.name}, line {number}") for number, line in body.items()]
    columns = [pa.chunked_array([cells], pa.string()) for cells in zip(*rows, strict=True)]
    numbers = list(body)
    table = table_of(source.name, names, columns)
    table.typed, table.missing_text, table.warnings = False, ("",), warnings
    table.locate = lambda row: f"line {numbers[row]}"
    table.label = list(table.columns)[-1], "the last attribute"
    for (name, cells), kind, values in zip(table.columns.items(), kinds, declared, strict=True):
        if kind.lower().startswith(("numeric", "real", "integer")):
            table.quantities.add(name)
        elif values:
            table.categorical.add(name)
            if strays := sorted(set(pc.unique(cells).to_pylist()) - {None, "", *values}):
                where = table.locate(pc.index(cells, strays[0]).as_py())
                warnings.append(
                    f"{source.name}, {where}: {name!r} is {strays[0]!r}, which its @attribute line "
                    "does not declare. It is read as one more value."
                )
    return table


def _row(line: str, absent: list[str | None], where: str) -> list[str | None]:
    if line.startswith("{"):
        given = {int(index): _cell(value) for index, value in _SPARSE_VALUE.findall(line)}
        count = max(len(absent), max(given, default=0) + 1)
        cells = [given.get(index, value) for index, value in enumerate(absent)]
    else:
        cells = _values(line.removesuffix(",") if line.count(",") >= len(absent) else line)
        count = len(cells := cells if len(cells) > 1 else list(map(_cell, _WORD.findall(line))))
    if count != len(absent):
        raise DataError(
            f"{where} has {count} values, but there are {len(absent)} attributes. "
            "Mend or delete the line, and quote values that contain a comma or %."
        )
    return cells


def _values(text: str) -> list[str | None]:
    if not re.search(r"""['"?\s]""", text):
        return [*text.split(",")]
    return [_cell(value) for value in _VALUE.findall(f" {text}")]


def _cell(value: str) -> str | None:
    """Only a question mark without quotes is missing."""
    return None if value.strip() == "?" else _unquoted(value)


def _unquoted(value: str) -> str:
    value = value.strip()
    if value[:1] not in ("'", '"') or not re.fullmatch(_QUOTED, value):
        return value
    return re.sub(r"\\(.)", lambda match: " " if match[1] in "nrt" else match[1], value[1:-1])


def read_libsvm(source: Source, hints: Hints) -> Table:
    """The features stay sparse, so that files of different widths can be joined."""
    data, _ = source.utf8(hints.encoding)
    try:
        features, labels = _parsed(data)
    except (ValueError, OverflowError) as error:
        raise DataError(
            f"{source.name}, line {_first_bad_line(data)} is not LIBSVM ({error}). A line has "
            "one number as its label, then `index:value` in rising order of index."
        ) from None

    def locate(row: int) -> str:
        lines = enumerate(io.BytesIO(source.utf8(hints.encoding)[0]), 1)
        rows = (number for number, line in lines if line.partition(b"#")[0].strip())
        return f"line {next(islice(rows, row, None))}"

    table = Table(source.name, {"label": labels, "features": features}, locate)
    table.label = "label", "the first value of each line"
    return table


def dense(name: str, features: Any) -> np.ndarray:
    """Indices count from 1, unless some row uses 0."""
    if features.shape[1] > 1 and features.indices.min(initial=1) > 0:
        features = features[:, 1:]
    require_room_for_zeros(name, features.shape[0], features.shape[1], features.nnz)
    return features.toarray()


def _parsed(data: bytes) -> tuple[Any, np.ndarray]:
    from sklearn.datasets import load_svmlight_file

    return load_svmlight_file(io.BytesIO(data), dtype=np.float32, zero_based=True)


def _first_bad_line(data: bytes) -> int:
    lines = data.split(b"\n")
    low, high = 0, len(lines)
    while high - low > 1:
        middle = (low + high) // 2
        try:
            _parsed(b"\n".join(lines[low:middle]))
            low = middle
        except (ValueError, OverflowError):
            high = middle
    return low + 1


def read_ts(source: Source, hints: Hints) -> Table:
    data, warnings = source.utf8(hints.encoding)
    stripped = enumerate(map(str.strip, data.decode().split("\n")), 1)
    lines = [(number, line) for number, line in stripped if line and line[0] not in "#%"]
    tags = {" ".join(line.lower().split()[:2]) for _, line in lines if line[0] == "@"}
    if "@timestamps true" in tags or not tags & {"@classlabel true", "@targetlabel true"}:
        raise DataError(
            f"{source.name} has time stamps or no labels. Only evenly spaced series with "
            "`@classLabel true` or `@targetLabel true` are read."
        )
    numbers, rows, labels = [], [], []
    for number, line in lines:
        if line[0] == "@":
            continue
        *channels, label = line.replace("?", "nan").split(":")
        try:
            rows.append([np.array(channel.split(","), np.float64) for channel in channels])
            if not channels or len(channels) != len(rows[0]):
                raise ValueError(f"it has {len(channels)} channels")
        except ValueError as error:
            raise DataError(
                f"{source.name}, line {number}: {error}. Every line needs the same channels of "
                "numbers, each followed by a colon, and then its label."
            ) from None
        numbers.append(number)
        labels.append(label)
    table = Table(source.name, {}, lambda row: f"line {numbers[row]}", warnings=warnings)
    (table.quantities if "@targetlabel true" in tags else table.categorical).add("label")
    return _with_series(table, arrow_column(labels), rows) if rows else table


def series_if_ucr(table: Table, hints: Hints) -> Table:
    """UCR's text files are known by their names, such as Coffee_TRAIN.tsv."""
    if table.has_header or hints.label not in (None, "0") or not _UCR_NAME.search(table.name):
        return table
    labels, *steps = table.columns.values()
    try:
        values = np.stack([pc.cast(cells, pa.float64()).to_numpy() for cells in steps], axis=1)
    except (pa.ArrowInvalid, ValueError):
        return table
    table.has_header = True  # its columns have names from here on
    return _with_series(table, labels, [[row] for row in values])


def _with_series(table: Table, labels: pa.ChunkedArray, rows: list[list[np.ndarray]]) -> Table:
    # The archives fill short series up with NaN.
    rows = [[c[: len(c) - np.argmax(~np.isnan(c[::-1]))] for c in row] for row in rows]
    lengths = [len(channel) for row in rows for channel in row]
    require_room_for_zeros(table.name, len(rows), len(rows[0]) * max(lengths), sum(lengths))
    series = np.zeros((len(rows), len(rows[0]), max(lengths)))
    for sample, row in zip(series, rows, strict=True):
        for stored, channel in zip(sample, row, strict=True):
            stored[: len(channel)] = channel
    if min(lengths) < max(lengths):
        table.notes.append(PADDED)
    table.columns = {"label": labels, "series": series}
    table.label, table.is_series = ("label", "as the UCR layout says"), True
    return table
