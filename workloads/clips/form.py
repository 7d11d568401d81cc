"""The recipe for clips: it turns a file into samples, for training and for a stored model alike."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from workloads.base import DataError
from workloads.clips.plain import PlainText
from workloads.preparation.lengths import resized
from workloads.preparation.ranges import Ranges
from workloads.readers.dispatch import kind_of, read_frame
from workloads.readers.frames import name_key
from workloads.readers.hints import Hints, Remarks
from workloads.readers.signals import Extent, read_audio, read_signal, resampled
from workloads.readers.source import Source
from workloads.readers.words import listed
from workloads.tables.columns import Columns, is_scalar, numbers_of
from workloads.tables.recipe import FORMAT, stored_hints
from workloads.tables.timeline import Timeline, held_over, in_time_order
from workloads.tables.times import read_times

_JITTER = 0.15  # of a clip's usual step, within which it has the same rate
_TYPES = {8: np.int8, 16: np.int16, 24: np.int32, 32: np.int32, None: np.float32}


@dataclass(frozen=True)
class Form:
    """What all clips are brought to. It is stored with models, as the description's `encoding`."""

    hints: Hints
    sort: str  # audio, signal or table
    channels: int = 0
    length: int = 0  # of a sample, be it a clip or a window
    uneven: str = "pad"
    padded: bool = False  # whether any clip ends in added zeros
    longest: int | None = None  # the readings in the longest clip of the data
    stride: int | None = None  # if clips are cut into windows
    rate: int | None = None
    bits: int | None = None
    # Of tables:
    columns: Sequence[str] = ()
    held: Sequence[str] = ()  # the slow sensors
    clock: Sequence[str] = ()  # the columns that give the time
    step: float | None = None  # between readings, if clips are not stretched and so must share it
    date_order: str | None = None
    decimal: str | None = None
    missing: str = "refuse"
    missing_values: Mapping[str, Sequence[str]] = field(default_factory=dict)
    plain: Sequence[Any] | None = None  # a PlainText
    format: int = FORMAT

    @classmethod
    def of(cls, encoding: Mapping[str, Any]) -> "Form":
        known = {f.name: encoding[f.name] for f in fields(cls) if f.name in encoding}
        hints = stored_hints(known.pop("hints"))
        if encoding["format"] < 3:  # as its training files were read
            hints = replace(hints, time_axis="longer", text_order=True)
        return cls(hints, **known)

    def encoding(self) -> dict[str, Any]:
        return {"kind": "clips", **asdict(self)}

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(_TYPES[self.bits])

    def readings_in(self, extent: Extent) -> int:
        """A clip's readings at this form's rate."""
        return -(-extent.readings * (self.rate or 1) // (extent.rate or 1))

    def read(self, source: Source, header_only: bool = False) -> tuple[Extent, np.ndarray]:
        """The clip as its file has it: (channels, readings)."""
        sort = kind_of(source)
        if (sort == "audio") != (self.sort == "audio"):
            raise DataError(f"audio and other clips do not mix. Leave {source.name} out.")
        plain = PlainText(*self.plain).read(source) if self.plain and sort == "table" else None
        if sort == "audio":
            extent, values = read_audio(source, header_only)
        elif sort == "table" and plain is None:
            extent, values = self.read_table(read_frame(source, self.hints, Remarks()))
        else:
            values = read_signal(source, self.hints) if plain is None else plain
            extent = Extent(len(values), values.shape[1])
        if not extent.readings:
            raise DataError(f"{source.name} has no readings. Remove it.")
        if not (np.abs(values) <= np.finfo(np.float32).max).all():
            raise DataError(f"{source.name} has a value that is NaN or infinite. Mend it.")
        return extent, values

    def read_table(self, frame: pd.DataFrame) -> tuple[Extent, np.ndarray]:
        """A table's channels, in the order of its time."""
        keys = {name_key(name): name for name in frame.columns}
        if len(keys) == len(self.columns) == 1:  # It needs no name.
            keys = {name_key(self.columns[0]): frame.columns[0]}
        names = {keys.get(name_key(name), name): name for name in self.columns}
        absent: Any = {own: self.missing_values.get(name, ()) for own, name in names.items()}
        columns = Columns(frame, decimal=self.decimal, missing_values=absent)
        if names.keys() - set(frame.columns):
            told = f"{columns.facts.name} lacks some of the other clips' {listed(self.columns)}."
            raise DataError(f"{told} It has {listed(columns.names)}. If it is no clip, remove it.")
        sources = np.zeros(len(frame), np.int64)
        line, step = Timeline(np.arange(len(frame)), sources, sources), None
        # New rows for a stored model may come without their time.
        clock = [keys[key] for key in map(name_key, self.clock) if key in keys]
        if clock and len(clock) == len(self.clock):
            times = read_times(columns, clock, sources, self.date_order)
            if times.is_missing.any() and self.missing == "refuse":
                problem = "the time is missing. Fill it in, or set `missing: drop`."
                raise columns.error(times.is_missing.argmax(), clock[0], problem)
            line = in_time_order(sources, times.values)
            steps = np.diff(times.values[line.rows])
            if len(steps) and (steps > 0).all():  # A coarser clock tells no rate.
                step = float(np.median(steps))
        values = np.array([self._channel(columns, n, names[n] in self.held, line) for n in names])
        values = values[:, ~np.isnan(values).any(axis=0)]
        return Extent(len(values), values.shape[1], step=step), values

    def _channel(self, columns: Columns, name: str, is_held: bool, line: Timeline) -> np.ndarray:
        column = columns.read_quantity(name)
        if not is_scalar(column):
            raise columns.error(0, name, "a clip needs a plain number in each row. Set `drop`.")
        values = columns.stored(name, numbers_of(column), "float64")
        if is_held:
            values = numbers_of(held_over(values, line))
        gaps = np.isnan(values)
        if gaps.all() or (gaps.any() and self.missing == "refuse" and not is_held):
            mend = ", or set `missing: drop` or `missing: mean`" * (not gaps.all())
            raise columns.error(gaps.argmax(), name, f"the value is missing. Fill it in{mend}.")
        if self.missing == "mean" or is_held:
            values[gaps] = values[~gaps].mean()
        return values[line.rows]

    def readings(self, name: str, extent: Extent, values: np.ndarray, ranges: Ranges) -> np.ndarray:
        """What `read` gave, with this form's channels and rate, and within the `ranges`."""
        if self.sort == "audio" and self.channels == 1:
            values = values.mean(axis=0, keepdims=True)
        elif self.sort == "audio" and len(values) == 1:
            values = values.repeat(self.channels, axis=0)
        if len(values) != self.channels:
            raise DataError(f"{name} has {len(values)} channels, and most clips {self.channels}.")
        if self.step and extent.step and abs(math.log(extent.step / self.step)) > _JITTER:
            told = f"{name} has a reading every {extent.step:.4g}, and most every {self.step:.4g}."
            raise DataError(f"{told} Give clips of one rate, or set `uneven: stretch`.")
        if self.rate and extent.rate and extent.rate != self.rate:
            values = resampled(name, values, extent.rate, self.rate)
        if self.stride and values.shape[1] < self.length:
            raise DataError(f"{name} is shorter than a window, which has {self.length:,} readings.")
        return ranges.apply(values[None])[0] if any(ranges) else values

    def samples(self, readings: np.ndarray) -> np.ndarray:
        """(1, channels, length) as stored, or a view of all the clip's windows."""
        if self.stride is None:
            readings = resized(readings, self.length, self.uneven, filters=self.format >= 3)
        if self.bits:
            scale = 2.0 ** (self.bits - 1)
            readings = np.rint(readings * scale).clip(-scale, scale - 1)
        stored = readings.astype(self.dtype) + 0  # −0 becomes 0
        windows = np.lib.stride_tricks.sliding_window_view(stored, self.length, axis=1)
        return windows[:, :: self.stride].transpose(1, 0, 2)

    def parts(self, readings: np.ndarray) -> tuple[np.ndarray, np.ndarray, bool]:
        """A new clip's samples, the reading at which each starts, and whether they cover it all."""
        count, length = readings.shape[1], self.length
        if self.longest and count > 1.5 * max(self.longest, length):
            starts = np.linspace(0, count - length, -(-count // length)).astype(int)
            parts = [self.samples(readings[:, start : start + length]) for start in starts]
            return np.concatenate(parts), starts, True
        samples = self.samples(readings)
        starts = np.arange(len(samples)) * (self.stride or 0)
        return samples, starts, self.uneven == "stretch" or starts[-1] + length >= count
