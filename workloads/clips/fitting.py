"""Finds the form that suits a set of clips: their channels, rate and depth."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from statistics import median_low, mode, multimode

import numpy as np

from workloads.base import DataError
from workloads.clips.form import Form
from workloads.clips.plain import plain_layout
from workloads.preparation.lengths import length_notes, usual_length
from workloads.readers.dispatch import kind_of, read_frame
from workloads.readers.frames import declared, name_key
from workloads.readers.hints import Remarks
from workloads.readers.limits import MAX_SAMPLE_VALUES
from workloads.readers.reading import join
from workloads.readers.signals import Extent
from workloads.readers.source import Source
from workloads.readers.words import listed
from workloads.tables import kinds, timeline
from workloads.tables.channels import sensors_in
from workloads.tables.columns import Columns, Text
from workloads.tables.options import TableOptions
from workloads.tables.order import clocks_of, ticks_evenly
from workloads.tables.roles import Roles
from workloads.tables.timeline import Timeline

_LOOKED_AT = 12  # tables, to tell sensors from other columns
_Names = set[str | None]


def first_form(sources: Sequence[Source], options: TableOptions, told: Remarks) -> Form:
    """A form that has enough to read the files."""
    for name in ("horizon", "window_label", "pause", "tokens", "categorical", "compand"):
        if getattr(options, name):
            raise DataError(f"`{name}` is for a table's rows, and here a file is a sample.")
    hints = replace(options.hints, label=None)
    sort = mode(map(kind_of, sources[:5]))
    sensors = sensors_in([source.name for source in sources])
    if sort != "audio" and len(sensors) > 1 and options.channels != "none":
        raise DataError(
            f"each file is a sample, but they are of different sensors, {listed(sensors)}. To make "
            "channels of timed tables, set `window`. Or narrow `path`, or set `channels: none`."
        )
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
    dropped: _Names = {*columns.find_all(options.drop, "drop")}
    clock, line = _clock(columns, options, dropped)
    if clock:
        told.notes.append(f"Each clip's rows are in the order of {listed(clock)} (`time`).")
    names = _sensors(columns, options, {*dropped, *clock}, line)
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
    is_timed = len(clock) > 1 or (clock and (options.window or options.uneven == "pad"))
    if form.missing_values or is_timed:
        return form
    source = next(source for source in some if source.name == declared(frames[0]).name)
    values = form.read_table(frames[0])[1]
    plain = plain_layout(source, frames[0], [*names, *clock], options.decimal, values)
    return replace(form, plain=plain)


def _clock(columns: Columns, options: TableOptions, dropped: _Names) -> tuple[list[str], Timeline]:
    """The columns that give the time, if any do, and the clips' rows in order."""
    files = columns.files.codes
    in_files = timeline.in_file_order(files)
    for times, is_sure in clocks_of(columns, files, options, dropped, []):
        line, name = timeline.in_time_order(files, times.values), times.names[0]
        runs_on = kinds.is_named_for_time(name) and kinds.is_clock(times.values, in_files)
        is_plain = name_key(name) in ("t", "ms", "s") or name_key(name).startswith("time")
        if is_sure or runs_on or name_key(name) == "time" or (is_plain and ticks_evenly(line)):
            return list(times.names), line
    return [], in_files


def _sensors(columns: Columns, options: TableOptions, taken: _Names, line: Timeline) -> list[str]:
    notes, dropped = columns.remarks.notes, columns.find_all(options.drop, "drop")
    if options.features is not None:
        names = [n for n in columns.find_all(options.features, "features") if n not in dropped]
    else:
        faults = {n: _why_no_sensor(columns, n, line) for n in columns.names if n not in taken}
        names = [name for name, fault in faults.items() if not fault]
        notes += [f"Left out column {n!r}, which {f} (`features`)." for n, f in faults.items() if f]
    if not names:
        raise DataError(f"{columns.facts.name} has no readings. List some under `features`.")
    notes.append(f"The channels are {listed(names, 12)}.")
    return names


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
    clips.remarks.notes.append(f"The clips are audio at {rate:,} Hz, kept as {kind}.")
    files = clips.columns.files.names
    for values, unit, outcome in (
        (rates, "Hz", f"All are resampled to {rate:,} Hz."),
        (channels, "channels", "Each is averaged to one channel."),
        (depths, "bits", f"All are kept as {kind}, which `raw` counts."),
    ):
        counts = Counter(values).most_common(4)
        each = [f"{v:,} {unit} ({n:,}, such as {files[values.index(v)]})" for v, n in counts]
        if len(counts) > 1:
            told = f"The clips differ: {', '.join(each).replace('0 bits', 'floats')}. {outcome}"
            clips.remarks.warnings.append(told)
    if len(set(channels)) > 1:
        channels = [1]
    return replace(form, channels=channels[0], rate=rate, bits=bits)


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
        form = replace(form, length=length, uneven=uneven, longest=int(readings.max()))
        if uneven == "pad":
            form = replace(form, padded=bool(readings.min() < length))
        else:
            form = replace(form, step=None)
        clips.remarks.notes += length_notes("The clips", readings, length, uneven)
    if form.channels * form.length > MAX_SAMPLE_VALUES:
        told = f"a sample would have {form.channels * form.length:,} values, and the limit is"
        raise DataError(f"{told} {MAX_SAMPLE_VALUES:,}. Set a lower `length`, or set `window`.")
    return form
