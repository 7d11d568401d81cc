"""The form that a set's clips are brought to, and how it is found."""

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from statistics import median_low, mode, multimode
from typing import Any

import numpy as np
import pandas as pd

from workloads.base import DataError, Remarks, listed
from workloads.preparation.lengths import length_notes, resized, usual_length
from workloads.preparation.ranges import Ranges
from workloads.readers.dispatch import kind_of, read_frame
from workloads.readers.frames import declared, find, name_key
from workloads.readers.limits import MAX_SAMPLE_VALUES
from workloads.readers.reading import join
from workloads.readers.signals import Extent, read_audio, read_signal, resampled
from workloads.readers.source import Hints, Source
from workloads.tables import kinds, timeline
from workloads.tables.channels import sensors_in
from workloads.tables.columns import Columns, Text
from workloads.tables.options import TableOptions
from workloads.tables.order import clocks_of, is_named_clock
from workloads.tables.recipe import FORMAT, Recipe, stored_hints
from workloads.tables.roles import Roles
from workloads.tables.timeline import Timeline

_JITTER = 0.15  # of a clip's usual step, within which it has the same rate
_TYPES = {8: np.int8, 16: np.int16, 24: np.int32, 32: np.int32, None: np.float32}
_SORTABLE = re.compile(r"(\d{4}-\d\d-\d\d[T ])?\d\d:\d\d:\d\d(\.\d+)?Z?")
_LOOKED_AT = 12  # tables, to tell sensors from other columns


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
    step: float | None = None  # between readings, which clips that are not stretched must share
    date_order: str | None = None
    decimal: str | None = None
    missing: str = "refuse"
    missing_values: Mapping[str, Sequence[str]] = field(default_factory=dict)
    is_plain: bool = False  # whether `read_plain` may be tried
    format: int = FORMAT

    @classmethod
    def of(cls, encoding: Mapping[str, Any]) -> "Form":
        known = {f.name: encoding[f.name] for f in fields(cls) if f.name in encoding}
        hints = stored_hints(known.pop("hints"))
        if encoding["format"] < 3:  # as its training files were read
            hints = replace(hints, time_axis="longer", text_order=True)
        return cls(hints, **known)

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(_TYPES[self.bits])

    @cached_property
    def recipe(self) -> Recipe:
        """The recipe that reads a table's channels, to which the whole clip is one window."""
        entries: list[dict[str, Any]] = [{"name": name, "type": "float64"} for name in self.columns]
        for entry in entries:
            entry["missing_values"] = self.missing_values.get(entry["name"], ())
            if entry["name"] in self.held:
                entry["held"] = True
        time = {"columns": self.clock, "date_order": self.date_order, "step": None}
        return Recipe("numbers", entries, [], decimal=self.decimal, window=1, time=time)

    def read(self, source: Source) -> tuple[Extent, np.ndarray]:
        """The clip as its file has it: (channels, readings)."""
        sort = kind_of(source)
        if sort != self.sort and (sort, self.sort) != ("signal", "table"):
            raise DataError(f"{sort} and {self.sort} clips do not mix. Leave {source.name} out.")
        values = self.read_plain(source) if self.is_plain else None
        if sort == "audio":
            extent, values = read_audio(source)
        elif sort == "table" and values is None:
            extent, values = self.read_table(read_frame(source, self.hints, Remarks()))
        else:
            values = read_signal(source, self.hints) if values is None else values
            extent = Extent(*values.shape)
        if not extent.readings:
            raise DataError(f"{source.name} has no readings. Remove it.")
        if not (np.abs(values) <= np.finfo(np.float32).max).all():
            raise DataError(f"{source.name} has a value that is NaN or infinite. Mend it.")
        return extent, values

    def read_plain(self, source: Source) -> np.ndarray | None:
        """What `read_table` gives, ten times sooner, or None unless all is plain and in order."""
        lines = source.read().decode(errors="replace").strip().splitlines()
        delimiter = "," if "," in "".join(lines[:1]) else None
        rows = [line.split(delimiter) for line in lines]
        try:
            names = self.hints.header or list(map(str, range(len(rows[0]))))
            if self.hints.header is None or names is True:
                names, lines = [name.strip('\ufeff" ') for name in rows.pop(0)], lines[1:]
            cells = dict(zip(names, zip(*rows, strict=True), strict=True))
            is_in_order = all(_is_rising(cells[name]) for name in self.clock)
            positions = list(map(names.index, self.columns))
            values = np.loadtxt(lines, float, None, delimiter, usecols=positions, ndmin=2)
        except (ValueError, LookupError):
            return None
        return values.T if is_in_order and np.isfinite(values).all() else None

    def read_table(self, frame: pd.DataFrame) -> tuple[Extent, np.ndarray]:
        """A table's channels, in the order of its time."""
        if len(frame.columns) == len(self.columns) == 1:  # It needs no name.
            frame.columns = pd.Index(self.columns)
        names = [find(frame, name, "features") for name in self.columns]
        recipe, sources = self.recipe, np.zeros(len(frame), np.int64)
        columns = recipe.open(frame, Remarks())
        times = recipe.times(columns, sources)
        if times and times.is_missing.any() and self.missing == "refuse":
            problem = "the time is missing. Fill it in, or set `missing: drop`."
            raise columns.error(times.is_missing.argmax(), times.names[0], problem)
        channels, line = recipe.read(columns, sources, times)
        values = np.array(list(channels.values()))
        for name, own, channel in zip(self.columns, names, values, strict=True):
            gaps, is_filled = np.isnan(channel), self.missing == "mean" or name in self.held
            if gaps.all() or (gaps.any() and self.missing == "refuse" and not is_filled):
                mend = ", or set `missing: drop` or `missing: mean`" * (not gaps.all())
                raise columns.error(gaps.argmax(), own, f"the value is missing. Fill it in{mend}.")
            if is_filled:
                channel[gaps] = channel[~gaps].mean()
        values = values[:, line.rows[~np.isnan(values).any(axis=0)[line.rows]]]
        steps = np.diff(line.times)  # A clock that is coarser than the readings tells no rate.
        step = float(np.median(steps)) if len(steps) and (steps > 0).all() else None
        return Extent(len(values), values.shape[1], step=step), values

    def readings(self, name: str, extent: Extent, values: np.ndarray, ranges: Ranges) -> np.ndarray:
        """What `read` gave, with this form's channels and rate, and within the `ranges`."""
        if self.sort == "audio" and self.channels == 1:
            values = values.mean(axis=0, keepdims=True)
        elif self.sort == "audio" and len(values) == 1:
            values = values.repeat(self.channels, axis=0)
        if len(values) != self.channels:
            raise DataError(f"{name} has {len(values)} channels, and most clips {self.channels}.")
        is_off = self.step and extent.step and abs(math.log(extent.step / self.step)) > _JITTER
        if is_off and self.uneven != "stretch":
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


def _is_rising(cells: Sequence[str]) -> bool:
    """Whether these numbers, or times that are spelled so that they sort as text, never fall."""
    if all(map(_SORTABLE.fullmatch, cells)):
        return list(cells) == sorted(cells)
    return bool((np.diff(np.array(cells, float)) >= 0).all())


def first_form(sources: Sequence[Source], options: TableOptions, told: Remarks) -> Form:
    """A form that has enough to read the files."""
    for name in ("horizon", "window_label", "pause", "tokens", "categorical", "compand"):
        if getattr(options, name):
            raise DataError(f"`{name}` is for a table's rows, and here a file is a sample.")
    hints = replace(options.hints, label=None)
    sort = mode(map(kind_of, sources[:5]))
    sensors = sensors_in([source.name for source in sources])
    if sort != "audio" and len(sensors) > 1 and options.channels != "none":
        mend = "For channels, set `window`. Or narrow `path`, or set `channels: none`."
        raise DataError(f"the clips are of different sensors, {listed(sensors)}. {mend}")
    if sort != "table":
        if options.features is not None or options.drop or options.time:
            raise DataError("`features`, `drop` and `time` name columns, which these clips lack.")
        return Form(hints, sort)
    some = sources[:: -(-len(sources) // _LOOKED_AT)]
    frames = [read_frame(source, hints, Remarks([], told.warnings)) for source in some]
    usual = mode(tuple(frame.columns) for frame in frames)
    frames = [frame for frame in frames if tuple(frame.columns) == usual]
    if hints.header is None and not declared(frames[0]).has_header:
        hints = replace(hints, header=False)  # A short file may show too little.
    joined = join(some[0].name, frames, Remarks())
    columns = Columns(joined, Remarks(told.notes), options.decimal, options.missing_values)
    dropped = columns.find_all(options.drop, "drop")
    clock, line = _clock(columns, options, dropped)
    names = [n for n in columns.find_all(options.features or (), "features") if n not in dropped]
    if options.features is None:
        free = [name for name in columns.names if name not in (*clock, *dropped)]
        faults = {name: _why_no_sensor(columns, name, line) for name in free}
        names = [name for name in free if not faults[name]]
        told.notes += [f"Left out {n!r}, which {f} (`features`)." for n, f in faults.items() if f]
    if not names:
        raise DataError(f"{columns.facts.name} has no readings. List some under `features`.")
    told.notes.append(f"The channels are {listed(names, 12)}.")
    slow = [name for name in names if kinds.is_slow(columns.read(name), line)]
    form = Form(
        hints,
        sort,
        columns=names,
        held=slow * (options.missing != "drop"),
        clock=clock,
        date_order=options.date_order,
        decimal=options.decimal,
        missing=options.missing,
        missing_values={name: own for name, own in columns.absent.items() if own and name in names},
    )
    # The quick way tells no rate, and only stretched clips can do without one.
    is_timed = clock and (options.window or options.uneven == "pad")
    plain = None if is_timed or form.missing_values else form.read_plain(some[0])
    is_plain = plain is not None and np.array_equal(plain, form.read_table(frames[0])[1])
    return replace(form, is_plain=is_plain and options.decimal != ",")


def _clock(columns: Columns, options: TableOptions, taken: list[str]) -> tuple[list[str], Timeline]:
    """The columns that give the time, if any do, and the clips' rows in order."""
    files = columns.files.codes
    in_files = timeline.in_file_order(files)
    for times, is_sure in clocks_of(columns, files, options, {*taken}, []):
        line = timeline.in_time_order(files, times.values)
        if is_sure or name_key(times.names[0]) == "time" or is_named_clock(times, in_files, line):
            told = f"Each clip's rows are in the order of {listed(times.names)} (`time`)."
            columns.remarks.notes.append(told)
            return list(times.names), line
    return [], in_files


def _why_no_sensor(columns: Columns, name: str, line: Timeline) -> str | None:
    column = columns.read(name)
    if isinstance(column, Text):
        # Numbers that are spelled oddly are refused later, with their line.
        odd = sum(bool(re.match(r"\W*\d", value)) for value in column.values)
        is_time = kinds.bookkeeping(name, column) == "a timestamp"
        return None if 2 * odd > len(column.values) > 2 and not is_time else "holds text"
    if column.ndim > 1 or np.isnan(column).all():
        return "is empty, or holds lists"
    steps = line.take(~np.isnan(column[line.rows])).steps_of(column)
    if not steps.any():
        return "does not change within a clip, and may give the label away"
    # A stroke may move to the right in every clip, but not at one pace.
    is_steady = steps.min() >= 0 and np.ptp(steps) <= 0.5 * np.median(steps)
    is_timed = kinds.is_named_for_time(name) and kinds.is_clock(column, line)
    is_count = is_steady or is_timed or kinds.bookkeeping(name, column, line)
    return "looks like a clock or a counter" if is_count else None


def common_form(form: Form, extents: list[Extent], clips: Roles) -> Form:
    """The commonest rate and the deepest bits. Audio whose channels differ becomes mono."""
    channels = [extent.channels for extent in extents]
    if form.sort != "audio":
        steps = [extent.step for extent in extents if extent.step]
        return replace(form, channels=mode(channels), step=median_low(steps) if steps else None)
    rates, depths = [e.rate or 0 for e in extents], [e.bits or 0 for e in extents]
    rate, bits = min(multimode(rates)), max(depths) if all(depths) else None
    kind = f"{bits}-bit integers" if bits else "floating-point numbers"
    clips.note(f"The clips are audio at {rate:,} Hz, kept as {kind}.")
    files = clips.columns.files.names
    for values, unit, outcome in (
        (rates, "Hz", f"All are resampled to {rate:,} Hz."),
        (channels, "channels", "Each is averaged to one channel."),
        (depths, "bits", f"All are kept as {kind}, which `raw` counts."),
    ):
        counts = Counter(values).most_common(4)
        each = [f"{v:,} {unit} ({n:,}, such as {files[values.index(v)]})" for v, n in counts]
        if len(counts) > 1:
            clips.warn(f"Clips differ: {', '.join(each).replace('0 bits', 'floats')}. {outcome}")
    return replace(form, channels=1 if np.ptp(channels) else channels[0], rate=rate, bits=bits)


def with_length(form: Form, clips: Roles, readings: np.ndarray, trained: np.ndarray) -> Form:
    """The form with a sample's length, by the options or by the `readings` of `trained` clips."""
    options = clips.options
    if options.window and options.length:
        raise DataError("both `window` and `length` give a sample's length. Remove one.")
    if options.window:
        form = replace(form, length=options.window, stride=options.stride or options.window)
    else:
        uneven = options.uneven.replace("auto", "stretch" if form.sort == "table" else "pad")
        length = options.length or usual_length(readings[trained], uneven)
        padded = uneven == "pad" and bool(readings.min() < length)
        form = replace(form, length=length, uneven=uneven, padded=padded)
        form = replace(form, longest=int(readings.max()))
        clips.remarks.notes += length_notes("The clips", readings, length, uneven)
    if form.channels * form.length > MAX_SAMPLE_VALUES:
        raise DataError(f"a sample's limit is {MAX_SAMPLE_VALUES:,} values. Lower `length`.")
    return form
