"""Makes samples of a table that a stored model has not seen, by the recipe of its training."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from workloads.base import DataError
from workloads.readers.files import join, read_table
from workloads.readers.limits import MAX_SENTENCE_BYTES
from workloads.readers.source import Hints
from workloads.readers.table import MISSING, Table, listed, name_key, table_of
from workloads.tables import timeline
from workloads.tables.columns import Column, ColumnReader, Text, as_stored, missing_rows
from workloads.tables.encoding import (
    Encoding,
    counted,
    encode,
    encode_windows,
    padded_bytes,
    places_of,
    sentence_bytes,
)
from workloads.tables.frames import cells_of, with_index
from workloads.tables.timeline import Times
from workloads.tables.times import read_times
from workloads.tables.windows import cut, too_short


def table_from_files(encoding: Encoding, paths: list[Path]) -> Table:
    """They are read as the training files were, and need no label."""
    hints = dict(encoding.get("hints", {}))
    label, positions = encoding.get("label"), encoding.get("positions")
    names = hints.get("header") if isinstance(hints.get("header"), list | tuple) else None
    try:
        tables = [read_table(path, None, Hints(**hints | _header(names)), False) for path in paths]
    except DataError:
        if not names or label not in names:
            raise
        hints |= _header([name for name in names if name != label])
        tables = [read_table(path, None, Hints(**hints), False) for path in paths]
    for table in tables:
        if positions and not table.has_header and len(table.columns) == len(positions) - 1:
            kept = [name for name in positions if name != label]
            table.columns = dict(zip(kept, table.columns.values(), strict=True))
    joined = join(tables[0].name, tables, ["train"] * len(tables))
    if any(table.files for table in tables) and len(tables) > 1:  # folders keep their files apart
        files = [[f"{t.name}/{file}" for file in t.files] or [t.name] for t in tables]
        starts = np.cumsum([0, *map(len, files[:-1])])
        within = [timeline.sources_of(table, None) for table in tables]
        joined.files = [file for own in files for file in own]
        joined.file_of_row = np.concatenate([a + b for a, b in zip(starts, within, strict=True)])
    return joined


def _header(names: Any) -> dict[str, Any]:
    return {"header": tuple(names)} if names else {}


def table_from_frame(encoding: Encoding, frame: pd.DataFrame) -> Table:
    first, *others = encoding["columns"]
    wanted = {entry["name"] for entry in encoding["columns"]} | {encoding.get("node")}
    frame = with_index(frame, wanted | set(encoding.get("time", {}).get("columns", ())))
    names = [str(name) for name in frame.columns]
    is_spread = len(names) == np.prod(first.get("shape", ())) > 1 and "values" not in first
    if is_spread and not others and first["name"] not in names:  # one list, a value a column
        return Table("the table", {first["name"]: frame.to_numpy().reshape(-1, *first["shape"])})
    columns = [pa.chunked_array([cells_of(frame.iloc[:, at])]) for at in range(len(names))]
    return table_of("the table", names, columns)


def table_from_array(encoding: Encoding, array: np.ndarray) -> Table | None:
    """None unless it has the training table's features, in their order."""
    entries = encoding["columns"]
    if len(entries) == 1 and list(array.shape[1:]) == entries[0].get("shape") != []:
        return None if "values" in entries[0] else Table("the array", {entries[0]["name"]: array})
    if array.shape[1:] != (len(entries),) or any(
        e.get("shape") for e in entries if "values" not in e
    ):
        return None
    frame = pd.DataFrame(array, columns=[entry["name"] for entry in entries]).infer_objects()
    return table_from_frame(encoding, frame)


def samples_of(
    encoding: Encoding, table: Table, any_length: bool = False
) -> tuple[np.ndarray, pd.DataFrame]:
    """The samples, and where each is from. `table.warnings` gains what is lost on the way."""
    if not table.columns or not table.rows:
        raise DataError("the table has no rows")
    entries, kind = encoding["columns"], encoding["kind"]
    table.missing_text = tuple(encoding.get("missing_text", MISSING))
    names = {entry["name"]: _find(table, entry["name"]) for entry in entries}
    table.resized = {names[n]: how for n, how in encoding.get("resized", {}).items() if n in names}
    table.categorical = {names[e["name"]] for e in entries if _has_twin_numbers(e)}
    absent: Any = {names[e["name"]]: tuple(e.get("missing_values", ())) for e in entries}
    nodes = None
    if encoding["window"] and (node := _look_for(table, encoding.get("node"))):
        nodes = ColumnReader(table, encoding["decimal"]).read_names(node, "node", as_given=True)
    sources = timeline.sources_of(table, nodes)
    clock = encoding.get("time", {})
    is_timed = encoding["window"] or set(names) & set(clock.get("columns", ()))
    times = _times(encoding, table, sources) if clock and is_timed else None

    filled: dict[str, int] = {}
    features, usable = {}, np.ones(table.rows, bool)
    for entry in entries:
        reader = ColumnReader(table, encoding["decimal"], absent, tuple(entry.get("shape", ())))
        name = names[entry["name"]]
        is_time = times and name == times.names[0] and "values" not in entry
        if times and is_time and isinstance(reader.read(name), Text):
            table.columns[name] = times.values - clock["origin"]
        column = features[entry["name"]] = _read(table, reader, name, entry, kind)
        if kind != "sentences" and (entry.get("fill") is None or name == encoding.get("label")):
            usable &= ~(gaps := missing_rows(column))
            if gaps.any() and not (
                encoding["window"] and encoding.get("missing") in ("drop", "mean")
            ):
                problem = "the value is missing. Fill it in, or train with `missing: mean`."
                raise table.error(gaps.argmax(), name, problem)
        elif kind == "numbers" and (count := int(missing_rows(column).sum())):
            filled[name] = count
    if filled:
        table.warnings.append(f"Filled with the training mean (rows): {counted(filled)}.")
    if encoding["window"]:
        return _windows(encoding, table, features, usable, nodes, times)
    rows = np.arange(table.rows)
    index = _index(table, rows, row=_row_numbers(table, rows))
    if kind == "sentences":
        texts = sentence_bytes(features, rows)
        return sentences(texts, encoding["shape"][0], any_length, table.warnings), index
    return encode(encoding, features, rows), index


def sentences(texts: list[bytes], length: int, any_length: bool, warnings: list[str]) -> np.ndarray:
    """`length` is that of the training samples."""
    if any_length:
        length = max(length, min(max(map(len, texts)), 8 * MAX_SENTENCE_BYTES))
    if longer := sum(len(text) > length for text in texts):
        warnings.append(
            f"Cut {longer:,} sentences to {length:,} bytes, which is all that the model takes."
        )
    return padded_bytes(texts, length)


def _windows(
    encoding: Encoding,
    table: Table,
    features: dict[str, Column],
    usable: np.ndarray,
    nodes: Text | None,
    times: Times | None,
) -> tuple[np.ndarray, pd.DataFrame]:
    sources, length = timeline.sources_of(table, nodes), encoding["window"]
    is_forecast = bool(encoding.get("horizon"))
    if times is None:
        line = timeline.only(timeline.in_file_order(sources, length), usable)
    else:
        clock = encoding["time"]
        line = timeline.only(timeline.in_time_order(sources, times.values), usable)
        step, pause = (
            clock[k] if times.in_seconds == clock["in_seconds"] else None for k in ("step", "pause")
        )
        if clock["step"] and not step:
            table.warnings.append(
                "The time is not of the training data's kind, so the rate is not checked."
            )
        if len(line.rows):
            line = timeline.steady(table, line, times, pause, step, is_forecast=is_forecast)
        usable = usable & ~np.isnan(times.values)
    windows = cut(line, length, encoding["stride"], to_the_end=is_forecast)
    if lacking := int((~usable).sum()):
        table.warnings.append(f"Left out {lacking:,} rows that lack a value, as in training.")
    if short := len(too_short(windows)):
        table.warnings.append(f"Left out {short:,} readings in stretches too short for a window.")
    first, last = windows.rows_at(0), windows.rows_at(length - 1)
    places = {} if nodes is None else {"node": np.append(nodes.values, [None])[nodes.codes[last]]}
    places |= {"first_row": _row_numbers(table, first), "last_row": _row_numbers(table, last)}
    if times:
        places["time"] = np.asarray(table.columns[times.names[0]])[last]
    samples = encode_windows(encoding, features, windows, np.arange(len(first)))
    return samples, _index(table, last, **places)


def _row_numbers(table: Table, rows: np.ndarray) -> np.ndarray:
    """From 0, within each file."""
    files = table.file_of_row
    return rows if files is None else rows - np.searchsorted(files, files[rows])


def _index(table: Table, rows: np.ndarray, **places: Any) -> pd.DataFrame:
    if table.file_of_row is not None:
        places = {"file": np.array(table.files)[table.file_of_row[rows]], **places}
    return pd.DataFrame(places)


def _times(encoding: Encoding, table: Table, sources: np.ndarray) -> Times | None:
    clock = encoding["time"]
    names = [name for name in (_look_for(table, name) for name in clock["columns"]) if name]
    if len(names) < len(clock["columns"]):
        table.warnings.append(
            f"{table.name} lacks the time in {listed(clock['columns'])}, so its rows are taken to "
            "be in order, with no pause, and at the rate of the training data."
        )
        return None
    with suppress(DataError):  # The new dates may be spelled in another order.
        return read_times(table, names, sources, encoding["decimal"], clock["date_order"])
    return read_times(table, names, sources, encoding["decimal"])


def _has_twin_numbers(entry: Mapping[str, Any]) -> bool:
    """Whether its categories were kept as they are spelled, as 01 beside 1."""
    return any(value.isdecimal() and value != str(int(value)) for value in entry.get("values", ()))


def _look_for(table: Table, name: str | None) -> str | None:
    if name is None or name in table.columns:
        return name
    return next((own for own in table.columns if name_key(own) == name_key(name)), None)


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
    elif kind == "sentences":
        return reader.read_names(name, "features")
    elif "values" in entry:
        column = reader.read_names(name, "features")
        if len(unseen := column.values[places_of(column.values, entry["values"])[:-1] < 0]):
            table.warnings.append(
                f"No training row had {listed(list(map(str, unseen)), 4)} in column {name!r}, so "
                "that counts as none of its categories."
            )
        return column
    elif isinstance(column := reader.read_quantity(name, "Mend it."), Text):
        raise DataError(f"column {name!r} holds text, and the model was trained on numbers.")
    if list(column.shape[1:]) != entry["shape"]:
        raise DataError(
            f"column {name!r} has shape {column.shape[1:]} in each row, and the model was "
            f"trained on {tuple(entry['shape'])}."
        )
    if entry["type"] == "uint8" and not np.array_equal(column, np.clip(column, 0, 255).round()):
        raise DataError("the model was trained on images of whole numbers from 0 to 255.")
    stored = as_stored(table, name, column) if kind == "numbers" else column
    return stored.astype(entry["type"], copy=False)
