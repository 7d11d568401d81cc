"""Finds the form that suits a set of clips: their channels, rate and depth."""

import dataclasses
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from statistics import median_low

import numpy as np

from workloads.base import DataError
from workloads.checks.columns import bookkeeping
from workloads.clips.decoding import Form, PlainText, read_clip_table, sort_of
from workloads.readers.signals import Extent
from workloads.readers.source import Hints, Source
from workloads.readers.table import Table, listed, name_key
from workloads.tables.columns import ColumnReader, Text
from workloads.tables.options import TableOptions
from workloads.tables.times import read_times

_LOOKED_AT = 12  # tables, to tell sensors from other columns


def first_form(
    sources: Sequence[Source], hints: Hints, options: TableOptions, told: Table, stretches: bool
) -> Form:
    """Enough to read the files. Notes and warnings go to `told`."""
    unused = ("horizon", "window_label", "pause", "tokens", "categorical", "compand")
    if given := [name for name in unused if getattr(options, name)]:
        raise DataError(
            f"`{given[0]}` is for a table's rows, and here a file is a sample. Remove it."
        )
    hints = dataclasses.replace(hints, label=None)
    sort = Counter(map(sort_of, sources[:5])).most_common(1)[0][0]
    if sort != "table":
        if options.features is not None or options.drop or options.time:
            raise DataError(
                "`features`, `drop` and `time` name columns, and these clips have none."
            )
        return Form(hints, sort)
    step = -(-len(sources) // _LOOKED_AT)
    read = {source: read_clip_table(source, hints) for source in sources[::step]}
    usual = Counter(tuple(table.columns) for table in read.values()).most_common(1)[0][0]
    read = {source: table for source, table in read.items() if tuple(table.columns) == usual}
    tables = list(read.values())
    if hints.header is None and not tables[0].has_header:  # a short file may show too little
        hints = dataclasses.replace(hints, header=False)
    told.warnings += tables[0].warnings
    columns = _sensors(tables, options, told)
    reader = ColumnReader(tables[0], options.decimal, options.missing_values)
    absent = {name: values for name in columns if (values := reader.missing_values(name))}
    form = Form(hints, sort, columns=columns, decimal=options.decimal, missing=options.missing)
    if clock := _clock(tables, options):
        told.notes.append(f"Each clip's rows are in the order of {listed(clock)} (`time`).")
        form = dataclasses.replace(form, clock=clock, date_order=options.date_order)
    # The quick way tells no rate, and only stretched clips can do without one.
    is_careful = absent or len(clock) > 1 or (clock and not stretches)
    plain = None if is_careful else _plain_text(form, *next(iter(read.items())))
    return dataclasses.replace(form, missing_values=absent, plain=plain)


def _plain_text(form: Form, source: Source, table: Table) -> PlainText | None:
    """The quick way to read this file, if there is one that gives what the careful way does."""
    lines = source.read().replace(b"\r\n", b"\n").decode("latin-1").rstrip().split("\n")
    heading = "".join(f"{line}\n" for line in lines[: -table.rows])
    places = {name: table.first_position + index for index, name in enumerate(table.columns)}
    positions = [places[name] for name in form.columns]
    clock = places[form.clock[0]] if form.clock else None
    # Between semicolons, one file's 1.5 does not settle what another's 1.234 means.
    for delimiter in (",", None, *";" * (form.decimal == ".")):
        plain = PlainText(heading, delimiter, len(lines[-1].split(delimiter)), positions, clock)
        values = plain.read(source) if (clock or 0) < plain.width else None
        if values is not None and np.array_equal(values, form.channels_of(table)[0]):
            return plain
    return None


def _sensors(tables: list[Table], options: TableOptions, told: Table) -> list[str]:
    first = tables[0]
    dropped = {first.find(name, "drop") for name in options.drop}
    clocks = {first.find(name, "time") for name in options.time or ()}
    if options.features is not None:
        chosen = dict.fromkeys(first.find(name, "features") for name in options.features)
        names = [name for name in chosen if name not in dropped]
    else:
        names = []
        for name in (name for name in first.columns if name not in dropped | clocks):
            if kind := _no_sensor(name, tables, options.decimal):
                told.notes.append(f"Left out column {name!r}, which {kind} (`features`).")
            else:
                names.append(name)
    if not names:
        raise DataError(f"{first.name} has no column of readings. List some under `features`.")
    told.notes.append(f"The channels are {listed(names, 12)}.")
    return names


def _clock(tables: list[Table], options: TableOptions) -> list[str]:
    """The columns under `time`, or else one that is named for it and that can be read so."""
    table = tables[0]
    if options.time is not None:
        return [table.find(name, "time") for name in options.time]
    dropped = {table.find(name, "drop") for name in options.drop}
    for name in filter(_is_named_for_time, table.columns):
        if name not in dropped and _no_sensor(name, tables, options.decimal):
            with suppress(DataError):
                sources = np.zeros(table.rows, np.int64)
                if np.ptp(read_times(table, [name], sources, options.decimal).values) > 0:
                    return [name]
    return []


def _is_named_for_time(name: str) -> bool:
    return name_key(name) in ("t", "ms", "s") or "time" in name_key(name)


def _no_sensor(name: str, tables: list[Table], decimal: str | None) -> str | None:
    columns = [ColumnReader(table, decimal).read(name) for table in tables]
    numbers = [c for c in columns if not isinstance(c, Text) and c.ndim == 1]
    if 2 * len(numbers) <= len(columns):
        text = next(column for column in columns if isinstance(column, Text) or column.ndim > 1)
        if not isinstance(text, Text) or bookkeeping(name, text) == "a timestamp":
            return "holds lists or times"
        # Numbers that are spelled oddly are refused later, with their line.
        odd = sum(bool(re.match(r"\W*\d", value)) for value in text.values)
        return None if 2 * odd > len(text.values) > 2 else "holds text"
    if all(np.isnan(column).all() for column in numbers):
        return "is empty"
    steps = [np.diff(column[~np.isnan(column)]) for column in numbers]
    if not any(step.any() for step in steps):
        return "does not change within a clip, and may give the label away"
    # A stroke may move to the right in every clip, but not at one pace.
    is_timed = _is_named_for_time(name)
    is_steady = all(len(s) > 1 and np.ptp(s) <= 0.5 * np.median(s) for s in steps)
    is_rising = all((step >= 0).all() for step in steps)
    is_one_way = all((step >= 0).all() or (step <= 0).all() for step in steps)
    is_kept_count = all(bookkeeping(name, column) for column in numbers)
    is_regular = (is_one_way and is_timed) or (is_rising and is_steady)
    is_clock = is_kept_count or name_key(name) == "time" or is_regular
    return "looks like a clock or a counter" if is_clock else None


def common_form(form: Form, extents: list[Extent], told: Table, stretches: bool) -> Form:
    """The commonest rate and the deepest bits. Audio whose channels differ becomes mono."""
    channels = Counter(extent.channels for extent in extents)
    form = dataclasses.replace(form, channels=channels.most_common(1)[0][0])
    if form.sort != "audio":
        steps = [extent.step for extent in extents if extent.step and not stretches]
        return dataclasses.replace(form, step=median_low(steps) if steps else None)
    rates = Counter(extent.rate or 0 for extent in extents)
    rate = min(rates, key=lambda rate: (-rates[rate], rate))
    depths = Counter(extent.bits or 0 for extent in extents)
    bits = None if 0 in depths else max(depths)
    kind = f"{bits}-bit integers" if bits else "floating-point numbers"
    told.notes.append(f"The clips are audio at {rate:,} Hz, kept as {kind}.")

    def mixed(counts: Counter[int], values: list[int], unit: str) -> str:
        each = (
            f"{value:,} {unit} ({count:,}, such as {told.files[values.index(value)]})"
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
    return dataclasses.replace(form, channels=count, rate=rate, bits=bits)
