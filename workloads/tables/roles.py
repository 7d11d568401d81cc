"""Gives each column its role (label, node, split, time or feature), and makes the arrays."""

from dataclasses import dataclass

import numpy as np

from workloads.base import DataError, Split
from workloads.checks import losses
from workloads.checks.recordings import find_order, given_times, warn_of_order
from workloads.checks.values import leak_warnings, quantity_warnings, sentinel_warnings
from workloads.preparation.arrays import Arrays, Origin
from workloads.readers.table import Table, listed
from workloads.tables import timeline
from workloads.tables.columns import Column, ColumnReader, Text, missing_rows
from workloads.tables.encoding import encode, encode_windows, fit_encoding
from workloads.tables.features import Kind, read_features
from workloads.tables.labels import label_note, label_values, read_labels
from workloads.tables.options import TableOptions
from workloads.tables.splits import TRAIN, Candidates, Holders, read_holders, split_samples
from workloads.tables.timeline import Timeline, Times
from workloads.tables.windows import Windows, cut, too_short


@dataclass(frozen=True, eq=False)
class _Roles:
    """Each has a value for every row of the table."""

    label: str
    labels: Column
    holders: Holders
    times: Times | None
    kind: Kind
    features: dict[str, Column]
    usable: np.ndarray


def to_arrays(table: Table, options: TableOptions) -> Arrays:
    reader = ColumnReader(table, options.decimal, options.missing_values, options.size)
    roles = _read_roles(table, reader, options)
    labels, holders = roles.labels, roles.holders
    names = values = None
    if isinstance(labels, Text):
        names, values = tuple(map(str, labels.values)), label_values(table, roles.label, labels)
    taken = {roles.label, holders.node, holders.split}
    order = find_order(table, roles.features, labels, holders.sources, options, taken, roles.times)
    table.columns = dict.fromkeys(table.columns, np.empty(0))  # text is larger than the numbers

    line = _timeline(table, roles, options)
    windows = _cut_windows(table, roles, line, options)
    rows = windows.rows_at(0) if windows else line.rows
    samples = _candidates(roles, line, windows, options)
    train, test, unseen = split_samples(table, samples, options)
    train_rows = windows.rows_in(train) if windows else rows[train]
    encoding = fit_encoding(table, reader, roles.kind, roles.features, train_rows, options)
    encoding |= {"label": roles.label, "node": holders.node}
    if roles.times:
        encoding["time"] = roles.times.record() | {"pause": options.pause, "step": line.step}
    chosen = np.concatenate([train, test])
    if windows:
        x = encode_windows(encoding, roles.features, windows, chosen)
    else:
        x = encode(encoding, roles.features, rows[chosen])

    if roles.kind == "numbers":
        if not options.horizon:  # whose features are all known before its label is
            table.warnings += leak_warnings(roles.features, labels, train_rows)
        table.warnings += sentinel_warnings(roles.features | {roles.label: labels}, options)
        table.warnings += quantity_warnings(table, roles.label, labels, roles.features)
    losses.name_lost_nodes(table, holders, samples, train, options)
    losses.name_lost_classes(table, labels, samples, train, test, options)
    caution = warn_of_order(table, order, len(test) > 0, holders, unseen, options)

    last: dict[Split, np.ndarray] | None = None
    if windows and options.horizon:
        known = windows.labels(labels, "last")
        last = {"train": known[train], "test": known[test]}
    classes = names and [names[code] for code in np.unique(samples.labels[chosen])]
    origin = Origin(
        names,
        roles.kind == "sentences",
        encoding,
        None if samples.spans is None else samples.spans[train],
        unseen,
        values,
        None if samples.streams is None else samples.streams[train],
        last_labels=last,
        validation_warning=caution,
        node_names=samples.nodes and tuple(map(str, samples.nodes.values)),
        test_groups=None if samples.streams is None else samples.streams[test],
    )
    test_nodes = None
    if samples.nodes and (samples.nodes.codes[test] >= 0).all():
        test_nodes = samples.nodes.codes[test]
    return Arrays(
        x[: len(train)],
        samples.labels[train],
        x[len(train) :],
        samples.labels[test],
        None if samples.nodes is None else samples.nodes.codes[train],
        (label_note(table, roles.label, options.label, classes or None), *table.notes),
        tuple(table.warnings),
        int(x.max()) + 1 if roles.kind == "tokens" else 256 if origin.is_text else None,
        origin,
        test_nodes,
    )


def _read_roles(table: Table, reader: ColumnReader, options: TableOptions) -> _Roles:
    label = table.find_label(options.label)
    holders = read_holders(table, reader, label, options)
    labels = read_labels(table, reader, label, options.task)
    gaps = {label: missing_rows(labels)}
    if holders.split and holders.parts is not None:
        gaps[holders.split] = holders.parts < 0
    if holders.node and holders.nodes:  # Test rows belong to no node.
        is_held = True if holders.parts is None else holders.parts == TRAIN
        gaps[holders.node] = missing_rows(holders.nodes) & is_held
    if times := given_times(table, holders.sources, options):
        gaps[times.names[0]] = np.isnan(times.values)
    taken = [name for name in (label, holders.node, holders.split) if name]
    kind, features = read_features(table, reader, taken, options, times)
    if options.horizon:
        if kind != "numbers":
            raise DataError(f"`horizon` forecasts from readings, and these samples are {kind}.")
        features[label] = labels
    if options.missing != "mean":
        gaps |= {
            name: missing_rows(column) for name, column in features.items() if name not in gaps
        }
    usable = _complete_rows(table, gaps, options.missing)
    return _Roles(label, labels, holders, times, kind, features, usable)


def _complete_rows(table: Table, gaps: dict[str, np.ndarray], missing: str) -> np.ndarray:
    incomplete = np.logical_or.reduce(list(gaps.values()))
    count = int(incomplete.sum())
    if count and missing == "refuse":
        row, mend = incomplete.argmax(), "`missing: drop` or " * (2 * count < len(incomplete))
        raise table.error(
            row,
            next(name for name, gap in gaps.items() if gap[row]),
            f"the value is missing ({count:,} of {len(incomplete):,} rows lack one). "
            f"Fill it in, or set {mend}`missing: mean`.",
        )
    columns = listed([name for name, gap in gaps.items() if gap.any()])
    if count == len(incomplete):
        mend = "Set `missing: mean`, or list the emptiest columns under `drop`."
        raise DataError(
            f"{table.name}: every row lacks a value in one of {columns}. "
            + ("Fill them in." if missing == "mean" else mend)
        )
    if count:
        table.notes.append(f"Left out {count:,} rows that lack a value in {columns}.")
    return ~incomplete


def _timeline(table: Table, roles: _Roles, options: TableOptions) -> Timeline:
    sources, times, length = roles.holders.sources, roles.times, options.window_length
    if times is None:
        line = timeline.in_file_order(sources, length or 0)
        return timeline.only(line, roles.usable, roles.holders.parts)
    line = timeline.in_time_order(sources, times.values)
    is_moved = (np.diff(line.rows) < 0)[np.diff(line.recordings) == 0].any()
    note = f"The time is in {listed(list(times.names))}, and the rows "
    note += "are sorted by it." if is_moved else "follow it."
    if again := len(np.unique(line.recordings)) - len(np.unique(sources[line.rows])):
        note += f" It starts again {again:,} times, each time with a recording of its own."
    table.notes.append(note)
    line = timeline.only(line, roles.usable, roles.holders.parts)
    if length:
        line = timeline.steady(table, line, times, options.pause, is_forecast=bool(options.horizon))
    return line


def _label_rule(labels: Column, options: TableOptions) -> str:
    if isinstance(labels, Text) and options.window_label == "mean":
        raise DataError("classes have no mean. Remove `window_label`, or set `task: regression`.")
    usual = "last" if options.horizon else "majority" if isinstance(labels, Text) else "mean"
    return options.window_label or usual


def _cut_windows(
    table: Table, roles: _Roles, line: Timeline, options: TableOptions
) -> Windows | None:
    length, horizon = options.window_length, options.horizon or 0
    if options.pause and not (length and options.time):
        table.warnings.append(
            "`pause` ends windows, so it does nothing without `time` and `window`."
        )
    if length is None:
        if options.window_label:
            table.warnings.append("`window_label` does nothing without `window`.")
        return None
    if roles.kind == "sentences":
        raise DataError("`window` cuts recordings, and these samples are sentences. Remove it.")
    stride, rule = options.stride or length, _label_rule(roles.labels, options)
    windows = cut(line, length, stride, horizon)
    rate = (
        f" ({timeline.rate_in_words(line.step, roles.times)})" if roles.times and line.step else ""
    )
    label = "its last reading's" if rule == "last" else f"its readings' {rule}"
    if horizon:
        label = f"the one {horizon:,} ahead of its last reading, and the label's past is a channel"
    table.notes.append(
        f"Cut {len(line.rows):,} readings{rate} into {len(windows.starts):,} windows of "
        f"{length:,}, one every {stride:,}. A window's label is {label}."
    )
    losses.name_short_runs(table, too_short(windows, horizon), windows.rows_at(0))
    return windows


def _candidates(
    roles: _Roles, line: Timeline, windows: Windows | None, options: TableOptions
) -> Candidates:
    """A sample for each window, or else for each reading."""
    labels, nodes, parts = roles.labels, roles.holders.nodes, roles.holders.parts
    starts = windows.starts if windows else np.arange(len(line.rows))
    rows, horizon = line.rows[starts], options.horizon or 0
    spans = streams = None
    if windows:
        y = windows.labels(labels, _label_rule(labels, options), horizon)
        spans = starts[:, None] + [0, windows.length + horizon]
    else:
        y = (labels.codes if isinstance(labels, Text) else labels)[rows]
    if options.hold_out == "latest":
        streams, places = timeline.streams_of(
            line, nodes, labels if isinstance(labels, Text) else None
        )
        if not windows and line.times is not None:  # Rows of one moment stay on one side.
            moments = timeline.stretches(line.recordings, line.times)
            places = places[np.searchsorted(moments, moments)]
        extent = windows.length + horizon if windows else 1
        streams, spans = streams[starts], places[starts, None] + [0, extent]
    nodes = nodes and Text(nodes.values, nodes.codes[rows])
    return Candidates(y, nodes, None if parts is None else parts[rows], spans, streams)
