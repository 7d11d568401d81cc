"""Turns a clip's file into samples, the same way for training and for a stored model."""

import dataclasses
import io
import math
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from workloads.base import DataError
from workloads.clips.lengths import resized
from workloads.readers.charsets import first_text
from workloads.readers.formats import read_file
from workloads.readers.listing import clip_files, refusing_os_errors, source_of
from workloads.readers.signals import (
    MATLAB,
    Extent,
    as_channels,
    read_audio,
    read_matlab_signal,
)
from workloads.readers.source import Hints, Source
from workloads.readers.table import MISSING_NUMBER, Table, arrow_column, listed, name_key, table_of
from workloads.readers.unreadable import AUDIO, AUDIO_SUFFIXES
from workloads.tables.columns import ColumnReader, Text, as_stored
from workloads.tables.options import MissingValues
from workloads.tables.timeline import in_time_order
from workloads.tables.times import read_times

FORMAT = 2
_JITTER = 0.15  # of a clip's usual step, within which it has the same rate
_NUMBER = re.compile(r"[-+−]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_SORTABLE = re.compile(r"(\d{4}-\d\d-\d\d[T ])?\d\d:\d\d:\d\d(\.\d+)?Z?")
_TYPES = {8: np.int8, 16: np.int16, 24: np.int32, 32: np.int32, None: np.float32}


class PlainText(NamedTuple):
    """The layout that a set's tables share. To find it in each takes longer than to read it."""

    heading: str  # all that stands above the rows
    delimiter: str | None  # None for whitespace
    width: int
    positions: Sequence[int]  # of the channels
    clock: int | None = None  # its position

    def read(self, source: Source) -> np.ndarray | None:
        """(channels, readings), or None if anything is otherwise."""
        data = source.read().replace(b"\r\n", b"\n")
        if not data.startswith(heading := self.heading.encode("latin-1")):
            return None
        body = data[len(heading) :].replace(b";\n", b"\n").decode("latin-1")
        lines = [line for line in body.split("\n") if line.strip()]
        if {len(line.split(self.delimiter)) for line in lines} != {self.width}:
            return None
        if self.clock is not None and not _is_rising(
            [line.split(self.delimiter)[self.clock] for line in lines]
        ):
            return None
        try:
            values = np.loadtxt(lines, float, None, self.delimiter, usecols=self.positions, ndmin=2)
        except ValueError:
            return None
        return values.T if np.isfinite(values).all() else None


def _is_rising(cells: list[str]) -> bool:
    """Numbers, or times that are spelled so that they sort as text."""
    try:
        return bool((np.diff(np.array(cells, float)) >= 0).all())
    except ValueError:
        return all(map(_SORTABLE.fullmatch, cells)) and cells == sorted(cells)


@dataclass(frozen=True)
class Form:
    """What all clips are brought to. It is stored with models, as the description's `encoding`."""

    hints: Hints
    sort: str  # audio, signal or table
    channels: int = 0
    length: int = 0  # of a sample, be it a clip or a window
    uneven: str = "pad"
    padded: bool = False  # whether any clip ends in added zeros
    stride: int | None = None  # if clips are cut into windows
    rate: int | None = None
    bits: int | None = None
    # Of tables:
    columns: Sequence[str] = ()
    clock: Sequence[str] = ()  # the columns that give the time
    step: float | None = None  # between readings, if clips are not stretched and so must share it
    date_order: str | None = None
    decimal: str | None = None
    missing: str = "refuse"
    missing_values: Mapping[str, Sequence[str]] = field(default_factory=dict)
    plain: Sequence[Any] | None = None  # a PlainText

    @classmethod
    def of(cls, encoding: Mapping[str, Any]) -> "Form":
        if encoding["format"] > FORMAT:
            raise DataError("this model was stored by a later daqubench. Upgrade to read for it.")
        own: dict[str, Any] = {f.name: encoding[f.name] for f in dataclasses.fields(cls)}
        hints = Hints(**own.pop("hints"))
        if isinstance(hints.header, Sequence):  # JSON has made a list of it
            hints = dataclasses.replace(hints, header=tuple(hints.header))
        return cls(hints, **own)

    def encoding(self) -> dict[str, Any]:
        return {"format": FORMAT, "kind": "clips", **dataclasses.asdict(self)}

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(_TYPES[self.bits])

    def readings_in(self, extent: Extent) -> int:
        """At this form's rate."""
        return -(-extent.readings * (self.rate or 1) // (extent.rate or 1))

    def read(self, source: Source, header_only: bool = False) -> tuple[Extent, np.ndarray]:
        """The clip as its file has it: (channels, readings)."""
        if (sort := sort_of(source)) != self.sort and "audio" in (sort, self.sort):
            wanted = "audio" if self.sort == "audio" else "not audio"
            raise DataError(f"the clips are {wanted}, unlike {source.name}. Leave it out.")
        if sort == "audio":
            extent, values = read_audio(source, header_only)
        else:
            step = None
            if sort == "table":
                values, step = self._read_table(source)
            else:
                values = _read_signal(source, self.hints)
            extent = Extent(len(values), values.shape[1], step=step)
        if not extent.readings:
            raise DataError(f"{source.name} has no readings. Remove it.")
        if not (np.abs(values) <= np.finfo(np.float32).max).all():
            raise DataError(f"{source.name} has a value that is NaN or infinite. Mend it.")
        return extent, values

    def _read_table(self, source: Source) -> tuple[np.ndarray, float | None]:
        if self.plain and (values := PlainText(*self.plain).read(source)) is not None:
            return values, None
        return self.channels_of(read_clip_table(source, self.hints))

    def channels_of(self, table: Table) -> tuple[np.ndarray, float | None]:
        """(channels, readings) in the order of time, and the usual time between readings."""
        keys = {name_key(name): name for name in table.columns}
        if lacking := [name for name in self.columns if name_key(name) not in keys]:
            raise DataError(
                f"{table.name} lacks the columns {listed(lacking)}, which the other clips have. "
                f"Its own are {listed(list(table.columns))}. If it is no clip, leave it out."
            )
        names = {keys[name_key(name)]: name for name in self.columns}
        absent: MissingValues = {
            own: tuple(self.missing_values.get(name, ())) for own, name in names.items()
        }
        reader = ColumnReader(table, self.decimal, absent)
        values = np.empty((len(names), table.rows))
        for channel, name in zip(values, names, strict=True):
            column = reader.read_quantity(name, "Mend it.")
            if isinstance(column, Text) or column.ndim > 1:
                problem = "a clip needs a plain number in each row. Mend it, or set `drop`."
                raise table.error(0, name, problem)
            as_stored(table, name, column)  # which names the line of an infinite value
            channel[:] = column
            if (gaps := np.isnan(channel)).any() and (self.missing == "refuse" or gaps.all()):
                mend = "" if gaps.all() else ", or set `missing: drop` or `missing: mean`"
                raise table.error(gaps.argmax(), name, f"the value is missing. Fill it in{mend}.")
            if self.missing == "mean":
                channel[gaps] = channel[~gaps].mean()
        step = None
        # New rows for a stored model may come without their time.
        if self.clock and all(name_key(name) in keys for name in self.clock):
            clock = [keys[name_key(name)] for name in self.clock]
            one_source = np.zeros(table.rows, np.int64)
            times = read_times(table, clock, one_source, self.decimal, self.date_order).values
            if (gaps := np.isnan(times)).any() and self.missing == "refuse":
                problem = "the time is missing. Fill it in, or set `missing: drop`."
                raise table.error(gaps.argmax(), clock[0], problem)
            order = in_time_order(one_source, times).rows
            values, steps = values[:, order], np.diff(times[order])
            # A clock that is coarser than the readings tells no rate here.
            step = float(np.median(steps)) if len(steps) and (steps > 0).all() else None
        return values[:, ~np.isnan(values).any(axis=0)], step

    def samples(self, name: str, extent: Extent, values: np.ndarray) -> np.ndarray:
        """(1, channels, length) as stored, or a view of all the clip's windows."""
        if self.sort == "audio" and self.channels == 1:
            values = values.mean(axis=0, keepdims=True)
        elif self.sort == "audio" and len(values) == 1:
            values = values.repeat(self.channels, axis=0)
        if len(values) != self.channels:
            raise DataError(
                f"{name} has {len(values)} channels, and the other clips have {self.channels}. "
                "Make them alike, or leave it out."
            )
        if self.step and extent.step and abs(math.log(extent.step / self.step)) > _JITTER:
            raise DataError(
                f"{name} has a reading every {extent.step:.4g}, and most clips every "
                f"{self.step:.4g}, in seconds or the clock's own unit. Give clips of one rate, or "
                "set `uneven: stretch`."
            )
        if self.rate and extent.rate and extent.rate != self.rate:
            from scipy.signal import resample_poly

            common = math.gcd(self.rate, extent.rate)
            values = resample_poly(values, self.rate // common, extent.rate // common, axis=1)
        if self.stride is None:
            values = resized(values, self.length, self.uneven)
        elif values.shape[1] < self.length:
            raise DataError(
                f"{name} has {values.shape[1]:,} readings, and a window needs {self.length:,}."
            )
        if self.bits:
            scale = 2.0 ** (self.bits - 1)
            values = np.rint(values * scale).clip(-scale, scale - 1)
        stored = values.astype(self.dtype) + 0  # −0 becomes 0
        windows = np.lib.stride_tricks.sliding_window_view(stored, self.length, axis=1)
        return windows[:, :: self.stride].transpose(1, 0, 2)


def sort_of(source: Source) -> str:
    head, name = source.read(32), source.name.lower()
    if AUDIO.match(head) or name.endswith(AUDIO_SUFFIXES):
        return "audio"
    is_signal = MATLAB.match(head) or head.startswith(b"\x93NUMPY") or name.endswith(".mat")
    return "signal" if is_signal else "table"


def _read_signal(source: Source, hints: Hints) -> np.ndarray:
    if not source.read(6).startswith(b"\x93NUMPY"):
        return read_matlab_signal(source, hints.variable)
    try:
        array = np.lib.format.read_array(io.BytesIO(source.read()), allow_pickle=False)
    except (ValueError, MemoryError) as error:
        raise DataError(f"cannot load {source.name} ({error}). Replace or remove it.") from None
    return as_channels(source.name, array)


def read_clip_table(source: Source, hints: Hints) -> Table:
    """As any table, but a clip may also be one column of numbers."""
    head = [_bare(line) for line in first_text(source.read(4096)).splitlines() if line.strip()]
    if 2 * sum(bool(_NUMBER.fullmatch(cell)) for cell in head) <= len(head):
        return read_file(source, hints)
    lines = source.utf8(hints.encoding)[0].decode().split("\n")
    numbers = [number for number, line in enumerate(lines) if line.strip()]
    cells = [_bare(lines[number]) for number in numbers]
    is_value = (_NUMBER.fullmatch(cell) or cell in MISSING_NUMBER for cell in cells)
    start = next(index for index, found in enumerate(is_value) if found)
    name = cells[start - 1] if start and cells[start - 1][0] not in "#%" else None
    table = Table(source.name, {name or "0": arrow_column(cells[start:])}, has_header=bool(name))
    table.locate = lambda row: f"line {numbers[start + row] + 1}"
    return table


def _bare(line: str) -> str:
    return unicodedata.normalize("NFKC", line).strip().rstrip(",;").strip('"')


def clip_samples(encoding: Mapping[str, Any], clips: Any) -> tuple[np.ndarray, list[str]]:
    """New clips as a stored model's samples.

    Args:
        encoding: That of the model's description.
        clips: A list of files, folders and patterns, or a DataFrame that is one clip.

    Returns:
        The samples, not yet normalized, and the file of each. A file gives one, or its windows.

    Raises:
        DataError: If a file is absent or damaged, or unlike those that the model was trained on.
    """
    form = Form.of(encoding)
    if hasattr(clips, "columns"):
        if form.sort != "table":
            raise DataError("this model takes files of clips, or an array of samples.")
        cells = [arrow_column(column) for _, column in clips.items()]
        values, step = form.channels_of(table_of("the table", list(map(str, clips.columns)), cells))
        samples = form.samples("the table", Extent(len(values), values.shape[1], step=step), values)
        return samples.copy(), ["the table"] * len(samples)
    pieces, names = [np.empty((0, form.channels, form.length), form.dtype)], []
    for path in (Path(clip).expanduser() for clip in clips):
        with refusing_os_errors(path):
            files = clip_files(path, []).values()
            for file in (file for file in files if file.name != encoding.get("side_table")):
                pieces.append(form.samples(str(file), *form.read(source_of(str(file), file))))
                names += [str(file)] * len(pieces[-1])
    return np.concatenate(pieces), names
