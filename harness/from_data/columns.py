"""Picks the keys of the workload `file` that the user has not set, from the table's columns."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from harness.display import Display
from workloads.base import DataError
from workloads.checks.columns import (
    bookkeeping,
    disguised_numbers,
    is_sentences,
    is_split,
    is_spoilt,
)
from workloads.checks.recordings import Order, find_order, given_times
from workloads.checks.values import FEW_CLASSES, is_graded
from workloads.datasets.file import File
from workloads.readers.image_cells import holds_files
from workloads.readers.limits import MAX_CATEGORIES
from workloads.readers.table import Table, listed
from workloads.tables import timeline
from workloads.tables.columns import Column, ColumnReader, Text, missing_rows
from workloads.tables.encoding import median_and_spread
from workloads.tables.labels import read_labels
from workloads.tables.options import TableOptions
from workloads.tables.splits import read_holders
from workloads.tables.timeline import Timeline

_SHORTEST_WINDOW, _USUAL_WINDOW, _LONGEST_WINDOW = 4, 16, 128
_FORECASTS = 10_000  # windows: enough to learn from, and few enough for a quick run
_SWAMPED = 5  # a channel's standard deviation over that of its middle half


def table_keys(file: File, given: Mapping[str, Any], display: Display) -> dict[str, Any]:
    """`given` holds the user's own keys, which made `file`. None of them is changed."""
    if clips := file.clips():
        return {} if "task" in given else _task(Table("", {}), "", clips.labels(), {}, display)
    table, options = file.table(), file.options
    reader = ColumnReader(table, options.decimal, options.missing_values)
    label = table.find_label(options.label)
    others = _free_columns(table, reader, options, label)

    keys: dict[str, Any] = {} if "missing" in given else {"missing": "mean"}
    splits = [name for name, column in others.items() if is_split(column)]
    if splits and "split" not in given and table.split is None:
        keys["split"] = splits[0]
        del others[splits[0]]
        display.note(f"Column {splits[0]!r} says which rows are for testing (`split`).")
    is_tokens = options.tokens or table.tokens
    if "task" not in given and not is_tokens:
        keys |= _task(table, label, reader.read(label), others, display)
    if options.features is not None:
        chosen = {table.find(name, "features") for name in options.features}
        others = {name: column for name, column in others.items() if name in chosen}
    if not is_tokens:
        keys |= _recording(table, reader, label, others, replace(options, **keys), given, display)
    if options.features is not None or is_tokens:
        return keys
    useless = {name: kind for name, column in others.items() if (kind := _clutter(name, column))}
    if useless and (len(useless) < len(others) or options.horizon):
        keys["drop"] = [*options.drop, *useless]
        for name, kind in useless.items():
            display.note(f"Column {name!r} looks like {kind}, and is left out (`drop`).")
    return keys


def _free_columns(
    table: Table, reader: ColumnReader, options: TableOptions, label: str
) -> dict[str, Column]:
    """Those to which neither the user nor the format has given a role, but for images."""
    named = [("node", options.node), ("split", options.split)]
    named += [(key, name) for key in ("drop", "categorical") for name in getattr(options, key)]
    taken = {label, table.split, table.node, *table.categorical}
    taken |= set() if options.features else set(table.index)
    taken |= {table.find(name, key) for key, name in named if name is not None}
    columns = {}
    for name, cells in table.columns.items():
        if name not in taken and not holds_files(cells):
            with suppress(DataError):  # the workload refuses it, and says how to mend it
                columns[name] = reader.read(name)
    return columns


def _task(
    table: Table, name: str, labels: Column, others: dict[str, Column], display: Display
) -> dict[str, Any]:
    is_declared = name in table.value_names or name in table.categorical
    if is_declared or isinstance(labels, Text) or labels.ndim > 1:
        return {}
    known = ~missing_rows(labels)
    values, counts = np.unique(labels[known], return_counts=True)
    is_whole = (values == np.round(values)).all()
    if is_whole and len(values) <= (2 if name in table.quantities else FEW_CLASSES):
        return {}
    # Many classes are numbered from 0 or 1 with no gap, and each has its share of the rows.
    is_numbered = is_whole and values[0] in (0, 1) and values[-1] - values[0] == len(values) - 1
    if is_numbered and counts.min() >= max(2, np.median(counts) / 10):
        codes = np.where(known, labels, -1).astype(np.int64)
        counts_down = (np.diff(codes) == -1).mean() > 0.3
        if not (name in table.quantities or counts_down or is_graded(codes, others)):
            display.note(
                f"The labels are read as {len(values):,} classes. If they are a quantity, set "
                "workload.task=regression."
            )
            return {}
    display.note(
        "The labels look like a quantity, so this is regression."
        + " If they are classes, set workload.task=classification." * bool(is_whole)
    )
    return {"task": "regression"}


def _clutter(name: str, column: Column) -> str | None:
    """What the column looks like, if a model would only learn it by heart."""
    if is_sentences(column):
        return None  # they may be the samples, which the workload decides
    if is_spoilt(name, column):
        return None  # the workload names the cell to mend
    kind = bookkeeping(name, column)
    if kind or not isinstance(column, Text) or disguised_numbers(column):
        return kind
    distinct, rows = len(column.values), int((column.codes >= 0).sum())
    is_open = distinct > MAX_CATEGORIES or distinct > max(FEW_CLASSES, rows / 2)
    return "a name or an id" if is_open else None


def _recording(
    table: Table,
    reader: ColumnReader,
    label: str,
    others: dict[str, Column],
    options: TableOptions,
    given: Mapping[str, Any],
    display: Display,
) -> dict[str, Any]:
    """The keys for rows that follow one another. What they give a role is taken from `others`."""
    holders = read_holders(table, reader, label, options)
    labels, nodes = read_labels(table, reader, label, options.task), holders.nodes
    is_timeless = "time" in given and not options.time
    roles = {label, holders.node, holders.split, *(table.columns if is_timeless else ())}
    times = given_times(table, holders.sources, options)
    order = find_order(table, others, labels, holders.sources, options, roles, times)
    keys: dict[str, Any] = {}
    if order.time and not options.time:
        keys["time"] = order.time[0] if len(order.time) == 1 else list(order.time)
        display.note(f"The rows' time is in {listed(list(order.time))} (`time`).")
    is_free = not {"node", "node_from", "nodes", "partition", "features"} & set(given)
    if order.node and nodes is None and is_free:
        keys["node"], nodes = order.node, reader.read_names(order.node, "node", as_given=True)
        display.note(f"Each value of {order.node!r} has the same times, so it is a node (`node`).")
    for name in (*order.time, keys.get("node", "")):
        others.pop(name, None)
    if not (order.is_dependent or options.window_length):
        return keys

    channels = {name: column for name, column in others.items() if not _clutter(name, column)}
    series = {n: c for n, c in channels.items() if isinstance(c, np.ndarray) and c.ndim == 1}
    is_sensed = 0 < len(series) == len(channels)
    line, window = _unbroken(table, order, labels, options), options.window
    if "window" not in given and options.horizon:
        keys["window"] = window = _forecast_window(line, options.horizon)
        display.note(f"A forecast sees the last {window} readings (`window`).")
    elif "window" not in given and is_sensed and (window := _window(line, labels)):
        keys |= {"window": window, "stride": window // 2}
        display.note(
            f"The rows look like a sensor's readings, so they are cut into windows of {window} "
            "(`window`). For a sample a row, set workload.window=none."
        )
    if options.horizon and "stride" not in given:
        keys["stride"] = max(1, len(line.rows) // _FORECASTS)
    elif window and "window_label" not in given and _counts_down(line, labels):
        keys["window_label"] = "last"
        display.note("The label counts down, so a window takes its last value (`window_label`).")
    swamped = [name for name, column in series.items() if window and _is_swamped(column)]
    if swamped and "compand" not in given:
        keys["compand"] = swamped
        display.note(
            f"Far-off values would swamp the usual changes of {listed(swamped)}, so these are put "
            "on a scale that is logarithmic far from the median (`compand`)."
        )
    if "hold_out" not in given:
        extent = (window or 1) + (options.horizon or 0)
        keys |= _hold_out(
            line,
            nodes if holders.parts is None else None,
            labels,
            extent,
            bool(options.horizon),
            display,
        )
    return keys


def _hold_out(
    line: Timeline,
    nodes: Text | None,
    labels: Column,
    extent: int,
    is_forecast: bool,
    display: Display,
) -> dict[str, Any]:
    """`extent` is the readings that a sample and its label span."""
    streams, places = timeline.streams_of(line, nodes, labels if isinstance(labels, Text) else None)
    _, stream, sizes = np.unique(streams, return_inverse=True, return_counts=True)
    has_room = np.median(sizes[stream]) >= 3 * extent  # for training, validation and test
    why = None
    if nodes is not None and len(np.unique(owners := nodes.codes[line.rows])) >= 3:
        fifths = 5 * (places - (sizes.cumsum() - sizes)[stream]) // sizes[stream]
        why = None if is_forecast else _why_ends_mislead(line, owners, fifths, labels)
        why = why if has_room else "each is too short to spare its end"
    if not (why or has_room):
        return {}  # and the workload warns
    unit = f"whole nodes are held out, as {why}" if why else "the latest rows are held out"
    display.note(f"Neighbouring rows depend on each other, so {unit} (`hold_out`).")
    return {"hold_out": "nodes" if why else "latest"}


def _unbroken(table: Table, order: Order, labels: Column, options: TableOptions) -> Timeline:
    line = timeline.only(order.line, ~missing_rows(labels))
    if order.times and len(line.rows):
        with suppress(DataError):  # of rates, which matter only if windows are cut
            return timeline.steady(
                replace(table, notes=[], warnings=[]), line, order.times, options.pause
            )
    return line


def _forecast_window(line: Timeline, horizon: int) -> int:
    """Twice the horizon, so that a cycle of its length shows, if the runs have room."""
    lengths = np.bincount(line.runs)
    room = (int(np.median(lengths[line.runs])) - horizon) // 8
    return max(1, min(max(2 * horizon, _USUAL_WINDOW), _LONGEST_WINDOW, room))


def _window(line: Timeline, labels: Column) -> int | None:
    """One that fits twice into each class's usual event, and of which there are hundreds."""
    values = (labels.codes if isinstance(labels, Text) else labels)[line.rows]
    events = timeline.stretches(line.runs, values)
    lengths = np.bincount(events)[events]  # of the event that each reading lies in
    longest = min(np.median(lengths) // 2, len(values) // 100, _LONGEST_WINDOW)
    if longest < _USUAL_WINDOW:
        return None
    for code in np.unique(values) if isinstance(labels, Text) else ():
        if (own := values == code).sum() >= 2 * _USUAL_WINDOW:  # not a few stray labels
            each = np.bincount(events[own])
            each = each[each >= min(2 * _SHORTEST_WINDOW, np.median(lengths[own]))]  # no flicker
            longest = min(longest, np.median(each) // 2, 0.75 * np.quantile(each, 0.25))
    return 1 << int(longest).bit_length() - 1 if longest >= _SHORTEST_WINDOW else None


def _counts_down(line: Timeline, labels: Column) -> bool:
    if isinstance(labels, Text):
        return False
    steps = np.diff(labels[line.rows])[np.diff(line.runs) == 0]
    return len(steps) > 0 and (steps > 0).mean() < 0.03 and (steps < 0).mean() > 0.3


def _is_swamped(column: np.ndarray) -> bool:
    known = column[np.isfinite(column)]
    return len(known) > 0 and known.std() > _SWAMPED * median_and_spread(known)[1]


def _why_ends_mislead(
    line: Timeline, owners: np.ndarray, fifths: np.ndarray, labels: Column
) -> str | None:
    """`owners` has each reading's node, and `fifths` the part of its stream that it lies in."""
    own = (labels.codes if isinstance(labels, Text) else labels)[line.rows]
    if len(pairs := np.unique(own + 1j * owners)) == len(np.unique(owners)):
        counts = np.unique(pairs.real, return_counts=True)[1]
        is_spared = np.median(counts) >= 3 if isinstance(labels, Text) else len(pairs) >= 5
        return "each has one label throughout" if is_spared else None
    values = (
        own
        if isinstance(labels, Text)
        else np.searchsorted(np.quantile(own, [0.25, 0.5, 0.75]), own)
    )
    holders = np.bincount(np.unique(values + 1j * owners).real.astype(np.int64))
    if holders[holders > 0].min() < 3:
        return None  # With a node or two held out, some class would be left with none.
    # The test set is the last fifth, and validation takes the one before it.
    early, *late = (
        np.bincount(values[part], minlength=len(holders)) / max(part.sum(), 1)
        for part in (fifths < 3, fifths == 3, fifths == 4)
    )
    is_late_class = isinstance(labels, Text) and ((early == 0) & (holders > 0)).any()
    shift = max(np.abs(shares - early).sum() / 2 for shares in late)
    is_shifted = len(np.unique(owners)) >= 5 and shift > 0.3
    return "their ends are unlike the rest" if is_late_class or is_shifted else None
