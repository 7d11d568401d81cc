"""The recipe by which rows become samples. Training and a stored model apply the same one.

It is stored with models as plain JSON, so a change to its meaning needs a new FORMAT.
"""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, fields, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from workloads.base import DataError, Remarks, listed
from workloads.readers.frames import MISSING, declare
from workloads.readers.limits import require_room
from workloads.readers.source import Hints
from workloads.tables import timeline
from workloads.tables.channels import merged_as
from workloads.tables.columns import Column, Columns, Text, missing_rows, numbers_of
from workloads.tables.timeline import Chosen, Pace, Timeline, Windows
from workloads.tables.times import Times, read_times, usual_step

#: From 3 on, a higher rate is filtered before it is lowered, and `horizon` counts time.
FORMAT = 3
Kind = Literal["numbers", "sentences", "tokens"]
Entry = dict[str, Any]
Features = dict[str, Column]


@dataclass(frozen=True)
class Recipe:
    """Most fields are the options of the workload `file` that have their names.

    Attributes:
        columns: An entry for each feature. It has a `name` and a `shape`, and either the `type` of
            its numbers or the `values` of its categories. It may have `missing_values`, the `fill`
            for those, the median and spread to `compand` by, `held` for a slow sensor, and the
            `limits` that it is cut to before resampling, which would smear a glitch.
        shape: That of one row's part of a sample.
        resized: By column, how lists of uneven length were brought to one.
        hints: How the training files were read.
        positions: The columns of a file that had no header.
        time: `Times.record`, with the `pause` and the `step` between readings.
        channels: How a row or a file for each quantity was merged into columns.
    """

    kind: Kind
    columns: list[Entry]
    shape: list[int]
    label: str | None = None
    node: str | None = None
    node_from: Any = "none"
    decimal: str | None = None
    missing: str = "refuse"
    missing_text: list[str] = field(default_factory=lambda: list(MISSING))
    resized: dict[str, dict[str, Any]] = field(default_factory=dict)
    hints: dict[str, Any] = field(default_factory=dict)
    positions: list[str] | None = None
    window: int | None = None
    stride: int | None = None
    horizon: int | None = None
    window_label: str | None = None
    time: dict[str, Any] = field(default_factory=dict)
    channels: dict[str, Any] | None = None
    format: int = FORMAT

    @classmethod
    def of(cls, encoding: Mapping[str, Any]) -> "Recipe":
        known = {f.name: encoding[f.name] for f in fields(cls) if f.name in encoding}
        return cls(**{"format": 1, **known})

    def open(self, frame: pd.DataFrame, remarks: Remarks) -> Columns:
        """New rows, with their cells interpreted as those of the training rows were."""
        declare(frame, missing_text=tuple(self.missing_text))
        columns = Columns(frame, remarks, self.decimal)
        if self.channels:
            columns = merged_as(columns, self.channels)
        found = {self._find(columns, entry): entry for entry in self.columns}
        # Categories such as 01 beside 1 were kept as they are spelled.
        spelled = (n for n, e in found.items() if any(map(_has_leading_zero, e.get("values", ()))))
        declare(columns.frame, categorical=frozenset(spelled))
        absent: Any = {name: tuple(e.get("missing_values", ())) for name, e in found.items()}
        own = {name: self.resized.get(entry["name"]) for name, entry in found.items()}
        resized = {name: how for name, how in own.items() if how is not None}
        size = tuple(self.columns[0].get("shape", ()))
        return replace(columns, missing_values=absent, image_size=size, resized=resized)

    def times(self, columns: Columns, sources: np.ndarray) -> Times | None:
        """Those of new rows, if the recipe needs them and the rows have them."""
        clock = self.time.get("columns", ())
        is_needed = any(entry["name"] in clock or "held" in entry for entry in self.columns)
        if not clock or not (self.window or is_needed):
            return None
        names = list(filter(None, map(columns.look_for, clock)))
        if len(names) < len(clock):
            told = f"{columns.facts.name} lacks the time in {listed(clock)}, so its rows are taken"
            columns.remarks.warnings.append(f"{told} to be in order, at the rate of training.")
            return None
        try:
            times = read_times(columns, names, sources, self.time["date_order"])
        except DataError:  # The new dates may be spelled in another order.
            times = read_times(columns, names, sources)
        ticks, step = self.time.get("ticks"), self.time["step"]
        if times.ticks and ticks and step:  # The size of a number only hints at its unit.
            alike = times.values * (times.ticks / ticks)
            if step / 30 < usual_step(alike[sources == sources[0]]) < step * 30:
                return replace(times, values=alike, in_seconds=self.time["in_seconds"])
        return times

    def read(
        self, columns: Columns, sources: np.ndarray, times: Times | None
    ) -> tuple[Features, Timeline]:
        """The features, in which a slow sensor holds its last value, and the rows in order."""
        if times:
            line = timeline.in_time_order(sources, times.values)
        else:
            line = timeline.in_file_order(sources, self.window or 0)
        features = {entry["name"]: self._read(columns, entry, times) for entry in self.columns}
        held = (entry["name"] for entry in self.columns if "held" in entry)
        return features | {n: timeline.held_over(features[n], line) for n in held}, line

    def gaps(self, features: Features) -> tuple[dict[str, np.ndarray], dict[str, int]]:
        """By column, the rows that lack a value which nothing fills, and how many are filled."""
        unfilled, filled = {}, {}
        for entry in self.columns:
            name, gaps = entry["name"], missing_rows(features[entry["name"]])
            if entry.get("fill") is None or name == self.label:
                unfilled[name] = gaps
            elif gaps.any():
                filled[name] = int(gaps.sum())
        return unfilled, filled

    def cut(self, line: Timeline, times: Times | None, columns: Columns, is_new: bool) -> Windows:
        """The windows of a line's usable rows. With no `window`, each row is one."""
        if not self.window:
            return Windows(line, np.arange(len(line.rows)), 1)
        is_forecast = bool(self.horizon)
        if times and len(line.rows):
            pace = Pace(times.in_seconds, None, None, is_forecast, is_forecast and self.format >= 3)
            if times.in_seconds == self.time["in_seconds"]:
                pace = replace(pace, pause=self.time["pause"], step=self.time["step"])
            elif self.time["step"]:
                columns.remarks.warnings.append("The time is of a new kind, so no rate is checked.")
            line = timeline.steady(line, pace, columns, columns.remarks)
        horizon, stride = 0 if is_new else self.horizon or 0, self.stride or self.window
        windows = timeline.cut(line, self.window, stride, horizon, is_new and is_forecast)
        size = len(windows.starts) * self.window * math.prod(self.shape)
        require_room("cutting windows", size, "Raise `stride`.")
        return windows

    def samples(self, features: Features, windows: Windows, chosen: Chosen) -> np.ndarray:
        """A sample for each of the `chosen` windows."""
        line = windows.line
        if not self.window:
            return self._encode(features, line.rows[chosen])
        is_real = self.kind == "numbers" and self.columns[0].get("type") != "uint8"
        if line.resampling and is_real:
            limits = {e["name"]: e["limits"] for e in self.columns if "limits" in e}
            features = features | {n: numbers_of(features[n]).clip(*limits[n]) for n in limits}
            readings = self._encode(features, line.resampling.rows)
            readings = line.resampling.apply(readings, filters=self.format >= 3)
        else:
            readings = self._encode(features, line.rows)
        samples = windows.gather(readings, chosen)
        return samples[:, 0] if self.kind == "tokens" and samples.shape[1] == 1 else samples

    def _encode(self, features: Features, rows: np.ndarray) -> np.ndarray:
        dtype = np.result_type(*(entry.get("type", "float32") for entry in self.columns))
        width = math.prod(self.shape)
        size = len(rows) * width * (8 if self.kind == "sentences" else dtype.itemsize) // 4
        require_room("the table", size, "List the widest columns under `drop`, or use fewer rows.")
        if self.kind == "sentences":
            return as_bytes(sentences_of(features, rows), width)
        blocks = (_block(entry, features[entry["name"]], rows) for entry in self.columns)
        if len(self.columns) == 1:
            return next(blocks).reshape(len(rows), *self.shape)
        if dtype == np.uint8:
            dtype = np.dtype(np.float32)
        samples = np.empty((len(rows), width), dtype, "F")
        start = 0
        for block in blocks:
            samples[:, start : start + block.shape[1]] = block
            start += block.shape[1]
        return np.ascontiguousarray(samples).reshape(len(rows), *self.shape)

    def _find(self, columns: Columns, entry: Entry) -> str:
        name = columns.look_for(entry["name"])
        if name is None:
            raise DataError(f"the table has no column {entry['name']!r}, which the model needs.")
        return name

    def _read(self, columns: Columns, entry: Entry, times: Times | None) -> Column:
        name, shape = self._find(columns, entry), tuple(entry.get("shape", ()))
        if self.kind == "sentences" or "values" in entry:
            return columns.read_names(name, "features")
        column: Column
        if self.kind == "tokens":
            column = columns.read_tokens(name)
            if column.ndim == 2 == len(shape) + 1 and column.shape[1] < shape[0]:
                column = np.pad(column, ((0, 0), (0, shape[0] - column.shape[1])))
        elif times and name == times.names[0] and isinstance(columns.read(name), Text):
            column = times.values - self.time["origin"]
        else:
            column = columns.read_quantity(name)
        if isinstance(column, Text):
            raise columns.error(0, name, "it holds text, and the model was trained on numbers.")
        if column.shape[1:] != shape:
            raise DataError(f"column {name!r} has shape {column.shape[1:]} a row, and not {shape}.")
        if entry["type"].startswith("float"):
            return columns.stored(name, column, entry["type"])
        stored = column.astype(entry["type"], copy=False)
        if stored is not column and not np.array_equal(stored, column):
            raise DataError("the model was trained on images of whole numbers from 0 to 255.")
        return stored


def stored_hints(hints: Mapping[str, Any]) -> Hints:
    """Those of a stored recipe, in which JSON has made a list of the header."""
    given: Any = {key: tuple(v) if isinstance(v, list) else v for key, v in hints.items()}
    return Hints(**given)


def sentences_of(features: Features, rows: np.ndarray | slice) -> list[bytes]:
    """The text of each row. Several columns, such as a title and a body, stand on a line each."""
    texts = (column.at(rows, "") for column in features.values() if isinstance(column, Text))
    return ["\n".join(map(str, row)).replace("\0", "").encode() for row in zip(*texts, strict=True)]


def as_bytes(texts: list[bytes], length: int) -> np.ndarray:
    """A sample for each sentence: its whole UTF-8 characters, with zeros after them."""
    whole = [text[:length].decode(errors="ignore").encode() for text in texts]
    return np.array(whole, f"S{length}").view(np.uint8).reshape(-1, length).astype(np.int64)


def _block(entry: Entry, column: Column, rows: np.ndarray) -> np.ndarray:
    if isinstance(column, Text):
        places = places_of(column.names, entry["values"])[column.codes[rows]]
        block = (places[:, None] == np.arange(len(entry["values"]))).astype(np.float32)
        block[column.codes[rows] < 0] = np.nan
    else:
        block = column[rows].reshape(len(rows), -1)
    if entry.get("fill") is not None:
        np.copyto(block, np.array(entry["fill"], block.dtype), where=np.isnan(block))
    if "compand" in entry:  # linear near the median, and logarithmic far from it
        median, spread = entry["compand"]
        block = np.arcsinh((block.astype(np.float64) - median) / spread).astype(np.float32)
    return block


def places_of(values: list[str], categories: list[str]) -> np.ndarray:
    """Where each value is among the categories, or −1. The last is for missing values."""
    exact = {category: place for place, category in enumerate(categories)}
    # New rows may have 2.0 or True where the training file had 2 or true.
    loose = {_as_number(unseen): exact[unseen] for unseen in sorted(exact.keys() - set(values))}
    return np.array([*(exact.get(v, loose.get(_as_number(v), -1)) for v in values), -1])


def counted(counts: Mapping[str, int], most: int = 12) -> str:
    shown = ", ".join(f"{name!r} ({count:,})" for name, count in list(counts.items())[:most])
    return shown + f" and {len(counts) - most:,} more" * (len(counts) > most)


def _as_number(value: str) -> float | str:
    with suppress(ValueError):
        return float({"true": "1", "false": "0"}.get(value.lower(), value))
    return value


def _has_leading_zero(value: str) -> bool:
    return value.isdecimal() and value != str(int(value))
