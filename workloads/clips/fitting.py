"""Finds the form that suits a set of clips: their channels, rate and depth."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from statistics import median_low

import numpy as np

from workloads.base import DataError
from workloads.clips.form import Form
from workloads.clips.plain import plain_layout
from workloads.readers.dispatch import kind_of, read_frame
from workloads.readers.frames import declared, name_key
from workloads.readers.hints import Remarks
from workloads.readers.reading import join
from workloads.readers.signals import Extent
from workloads.readers.source import Source
from workloads.readers.words import listed
from workloads.tables import kinds, timeline
from workloads.tables.channels import sensors_in
from workloads.tables.columns import Columns, Text
from workloads.tables.options import TableOptions
from workloads.tables.order import clocks_of, ticks_evenly
from workloads.tables.timeline import Timeline

_LOOKED_AT = 12  # tables, to tell sensors from other columns


def first_form(sources: Sequence[Source], options: TableOptions, told: Remarks) -> Form:
    """A form that has enough to read the files."""
    for name in ("horizon", "window_label", "pause", "tokens", "categorical", "compand"):
        if getattr(options, name):
            raise DataError(f"`{name}` is for a table's rows, and here a file is a sample.")
    hints = replace(options.hints, label=None)
    sort = Counter(map(kind_of, sources[:5])).most_common(1)[0][0]
    sensors = sensors_in([source.name for source in sources])
    if sort != "audio" and len(sensors) > 1 and options.channels != "none":
        raise DataError(
            f"each file is a sample, but the files are of different sensors, {listed(sensors)}. "
            "Tables with a time become channels if you set `window`. Or name one sensor in `path`, "
            "or set `channels: none`."
        )
    if sort != "table":
        if options.features is not None or options.drop or options.time:
            raise DataError(
                "`features`, `drop` and `time` name columns, and these clips have none."
            )
        return Form(hints, sort)
    some = sources[:: -(-len(sources) // _LOOKED_AT)]
    frames = [read_frame(source, hints, Remarks([], told.warnings)) for source in some]
    usual = Counter(tuple(frame.columns) for frame in frames).most_common(1)[0][0]
    frames = [frame for frame in frames if tuple(frame.columns) == usual]
    if hints.header is None and not declared(frames[0]).has_header:
        hints = replace(hints, header=False)  # A short file may show too little.
    joined = join(some[0].name, frames, Remarks())
    columns = Columns(joined, Remarks(), options.decimal, options.missing_values)
    dropped: set[str | None] = {columns.find(name, "drop") for name in options.drop}
    clock, line = _clock(columns, options, dropped)
    if clock:
        told.notes.append(f"Each clip's rows are in the order of {listed(clock)} (`time`).")
    names = _sensors(columns, options, {*dropped, *clock}, line, told)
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
    return replace(
        form,
        plain=plain_layout(
            source, frames[0], [*names, *clock], options.decimal, form.read_table(frames[0])[1]
        ),
    )


def _clock(
    columns: Columns, options: TableOptions, dropped: set[str | None]
) -> tuple[list[str], Timeline]:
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


def _sensors(
    columns: Columns, options: TableOptions, taken: set[str | None], line: Timeline, told: Remarks
) -> list[str]:
    if options.features is not None:
        dropped = {columns.find(name, "drop") for name in options.drop}
        chosen = dict.fromkeys(columns.find(name, "features") for name in options.features)
        names = [name for name in chosen if name not in dropped]
    else:
        faults = {n: _why_no_sensor(columns, n, line) for n in columns.names if n not in taken}
        names = [name for name, fault in faults.items() if not fault]
        told.notes += [
            f"Left out column {n!r}, which {f} (`features`)." for n, f in faults.items() if f
        ]
    if not names:
        raise DataError(f"{columns.facts.name} has no readings. List some under `features`.")
    told.notes.append(f"The channels are {listed(names, 12)}.")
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


def common_form(form: Form, extents: list[Extent], files: list[str], told: Remarks) -> Form:
    """The commonest rate and the deepest bits. Audio whose channels differ becomes mono."""
    channels = Counter(extent.channels for extent in extents)
    form = replace(form, channels=channels.most_common(1)[0][0])
    if form.sort != "audio":
        steps = [extent.step for extent in extents if extent.step]
        return replace(form, step=median_low(steps) if steps else None)
    rates = Counter(extent.rate or 0 for extent in extents)
    rate = min(rates, key=lambda rate: (-rates[rate], rate))
    depths = Counter(extent.bits or 0 for extent in extents)
    bits = None if 0 in depths else max(depths)
    kind = f"{bits}-bit integers" if bits else "floating-point numbers"
    told.notes.append(f"The clips are audio at {rate:,} Hz, kept as {kind}.")

    def mixed(counts: Counter[int], values: list[int], unit: str) -> str:
        each = (
            f"{value:,} {unit} ({count:,}, such as {files[values.index(value)]})"
            for value, count in counts.most_common(4)
        )
        return f"The clips differ: {', '.join(each).replace('0 bits', 'floats')}."

    if len(rates) > 1:
        found = mixed(rates, [extent.rate or 0 for extent in extents], "Hz")
        told.warnings.append(f"{found} All are resampled to {rate:,} Hz.")
    if len(channels) > 1:
        found = mixed(channels, [extent.channels for extent in extents], "channels")
        told.warnings.append(f"{found} Each is averaged to one channel.")
    if len(depths) > 1:
        found = mixed(depths, [extent.bits or 0 for extent in extents], "bits")
        told.warnings.append(f"{found} All are kept as {kind}, which `raw` counts.")
    count = form.channels if len(channels) == 1 else 1
    return replace(form, channels=count, rate=rate, bits=bits)
