"""Picks the options of the workloads `file` and `text` that the user has not set."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from workloads.base import DataError, Remarks, Workload, listed
from workloads.datasets import text
from workloads.datasets.file import File
from workloads.preparation.holdout import class_counts
from workloads.preparation.ranges import median_and_spread
from workloads.preparation.splits import against_a_telling_node, can_spare_nodes
from workloads.readers.frames import name_key
from workloads.readers.limits import MAX_CATEGORIES
from workloads.tables import kinds, timeline
from workloads.tables.columns import Column, Text, is_scalar, missing_rows, numbers_of
from workloads.tables.order import Order, find_order
from workloads.tables.recipe import Features
from workloads.tables.roles import Roles
from workloads.tables.timeline import Timeline
from workloads.tables.training import open_table

Keys = dict[str, Any]
_SHORTEST_WINDOW, _USUAL_WINDOW, _LONGEST_WINDOW = 4, 16, 128
_FORECASTS, _TEXT_WINDOWS = 10_000, 30_000  # enough to learn from, and few enough for a quick run
_SWAMPED = 5  # a channel's standard deviation over that of its middle half
_FLEET = 8  # nodes, from which on some are spared for the test
_NEW_NODES = "With {:,} nodes, the test is on new ones. For known ones, set workload.hold_out={}."


def guess(workload: Workload, given: Mapping[str, Any], remarks: Remarks) -> tuple[Keys, Workload]:
    """The picks, and the workload with them, which need not read its files again.

    `given` holds the user's own keys, which made `workload`. None of them is changed.
    """
    if isinstance(workload, text.Text):
        return _for_text(workload, given, remarks), workload
    if not isinstance(workload, File):
        return {}, workload
    if workload.clips:
        picker = _Picker(workload.clips.roles(), given, remarks)
        picker.task({})
        picker.test_set("rows")
        return picker.keys, replace(workload, **picker.keys)
    picker = _Picker(Roles(open_table(workload), workload), given, remarks)
    picker.for_table()
    picked = replace(workload, **picker.keys)
    picked.opened = picker.roles.columns
    return picker.keys, picked


def _for_text(workload: text.Text, given: Mapping[str, Any], remarks: Remarks) -> Keys:
    survey, keys = workload.survey(), dict[str, Any]()
    windows, nodes = survey.description.train_size, len(survey.node_names or ())
    if "stride" not in given:
        keys["stride"] = max(1, round(workload.window * windows / _TEXT_WINDOWS))
    if "hold_out" not in given and nodes >= _FLEET and workload.test_share:
        keys["hold_out"] = "nodes"
        remarks.notes.append(_NEW_NODES.format(nodes, "rows"))
    vars(workload).update(keys)
    return keys


class _Picker:
    """Gathers picks, each of which may rest on those before it."""

    def __init__(self, roles: Roles, given: Mapping[str, Any], remarks: Remarks) -> None:
        self.roles, self.given, self.notes = roles, given, remarks.notes
        self.keys: Keys = {}

    def pick(self, note: str = "", **keys: Any) -> None:
        """Takes the keys and says so, unless the user has set the first."""
        if next(iter(keys)) not in self.given:
            keys = {key: value for key, value in keys.items() if key not in self.given}
            self.keys |= keys
            self.roles = Roles(self.roles.columns, replace(self.roles.options, **keys))
            self.notes += [note] * bool(note)

    def for_table(self) -> None:
        columns, options = self.roles.columns, self.roles.options
        self.pick(missing="mean")
        if columns.channels:
            self.pick(channels=columns.channels["by"] or "file")
        free = Roles(columns, replace(options, features=None)).free
        for name, column in free.items():
            if kinds.is_split(column) and not self.roles.split:
                self.pick(f"Column {name!r} says which rows are for testing (`split`).", split=name)
            elif name_key(name) == "node" and self._lacks_node() and _names_nodes(column):
                self.pick(f"Column {name!r} says who holds a row (`node`).", node=name)
        if options.tokens or columns.facts.layout == "tokens":
            return self.test_set("rows")
        self.task(free)
        order = find_order(self.roles)
        if order.time:
            time = order.time[0] if len(order.time) == 1 else list(order.time)
            self.pick(f"The rows' time is in {listed(order.time)} (`time`).", time=time)
        if order.node and self._lacks_node() and self.roles.nodes is None:
            told = f"Each {order.node!r} has the same times (`node`). For sensors, set `channels`."
            self.pick(told, node=order.node)
        free = {name: column for name, column in self.roles.free.items() if name not in order.time}
        clutter = {name: _clutter(name, column, order.line) for name, column in free.items()}
        useless = {name: kind for name, kind in clutter.items() if kind}
        if order.is_dependent or options.window_length:
            used = {n: c for n, c in free.items() if not (clutter[n] or kinds.is_empty(c, True))}
            self._log(order, used)
        else:
            self.test_set("rows")
        if useless and options.features is None and (len(useless) < len(free) or options.horizon):
            self.keys["drop"] = [*options.drop, *useless]
            for name, kind in useless.items():
                self.notes.append(f"Column {name!r} looks like {kind}, and is left out (`drop`).")

    def _lacks_node(self) -> bool:
        is_set = self.given.keys() & {"node_from", "nodes", "partition", "features"}
        return not (is_set or self.roles.node)

    def task(self, others: Features) -> None:
        name, facts = self.roles.label, self.roles.columns.facts
        labels = self.roles.columns.read(name)
        is_declared = name in {*facts.value_names, *facts.categorical} or "task" in self.given
        if is_declared or isinstance(labels, Text) or labels.ndim > 1:
            return
        known = ~missing_rows(labels)
        values, counts = np.unique(labels[known], return_counts=True)
        is_whole = bool((values == np.round(values)).all())
        if is_whole and len(values) <= (2 if name in facts.quantities else kinds.FEW_CLASSES):
            return
        # Many classes are numbered from 0 or 1 with no gap, and each has its share of the rows.
        is_numbered = is_whole and values[0] in (0, 1) and np.ptp(values) == len(values) - 1
        if is_numbered and counts.min() >= max(2, np.median(counts) / 10):
            codes = np.where(known, labels, -1).astype(np.int64)
            counts_down = (np.diff(codes) == -1).mean() > 0.3
            if not (name in facts.quantities or counts_down or kinds.is_graded(codes, others)):
                return self.notes.append("The labels are read as classes (`task`).")
        doubt = " If they are classes, set workload.task=classification." * is_whole
        self.pick(f"The labels look like a quantity, for regression.{doubt}", task="regression")

    def _log(self, order: Order, features: Features) -> None:
        """Picks for rows that follow one another."""
        roles, horizon = self.roles, self.roles.options.horizon
        line = timeline.only(order.line, ~missing_rows(roles.labels))
        if order.times and len(line.rows):
            with suppress(DataError):  # of rates, which matter only if windows are cut
                pace = timeline.Pace(order.times.in_seconds, roles.options.pause)
                line = timeline.steady(line, pace, roles.columns, Remarks())
        series = {name: numbers_of(own) for name, own in features.items() if is_scalar(own)}
        if horizon:
            # Twice the horizon, so that a cycle of its length shows, if the runs have room.
            room = (int(np.median(np.bincount(line.runs)[line.runs])) - horizon) // 8
            window = max(1, min(max(2 * horizon, _USUAL_WINDOW), _LONGEST_WINDOW, room))
            self.pick(f"A forecast sees the last {window} readings (`window`).", window=window)
            self.pick(stride=max(1, len(line.rows) // _FORECASTS))
        elif 0 < len(series) == len(features):
            window = _window(line, roles)
            told = f"Readings are cut into windows of {window}, unless workload.window=none."
            if window >= _SHORTEST_WINDOW:
                self.pick(told, window=window, stride=window // 2)
        if self.roles.options.window:
            if not horizon and not roles.classes and _counts_down(line, numbers_of(roles.labels)):
                self.pick("The label counts down (`window_label`).", window_label="last")
            swamped = [name for name, own in series.items() if _is_swamped(own)]
            if swamped:
                self.pick(f"Far-off values swamp {listed(swamped)} (`compand`).", compand=swamped)
        self.test_set("latest")
        if "hold_out" not in self.keys:
            self._end_of_log(line)

    def test_set(self, otherwise: str) -> None:
        """Picks new nodes, if there are enough or if known ones would give the label away."""
        roles, options = self.roles, self.roles.options
        is_open = roles.parts is None and options.test_share and "hold_out" not in self.given
        if roles.nodes is None or options.horizon or not is_open:
            return
        rows = np.flatnonzero(~np.logical_or.reduce(list(roles.gaps().values())))
        pool, nodes = roles.pool(rows), roles.nodes.codes[rows]
        count = len(np.unique(nodes))
        if count >= _FLEET and can_spare_nodes(nodes, pool.labels):
            self.pick(_NEW_NODES.format(count, otherwise), hold_out="nodes")
        elif against_a_telling_node(pool, "auto", Remarks(self.notes)) == "nodes":
            self.pick(hold_out="nodes")
        elif count >= _FLEET:
            self.notes.append("Some classes have one node alone, so the test is on known nodes.")

    def _end_of_log(self, line: Timeline) -> None:
        roles, options = self.roles, self.roles.options
        nodes = roles.nodes if roles.parts is None else None
        streams, places = timeline.streams_of(line, nodes, roles.classes)
        _, stream, sizes = np.unique(streams, return_inverse=True, return_counts=True)
        extent = (options.window or 1) + (options.horizon or 0)
        has_room = np.median(sizes[stream]) >= 3 * extent  # for training, validation and test
        fault = "Neighbouring rows depend on each other, so"
        if nodes is not None and len(np.unique(nodes.codes[line.rows])) >= 3:
            fifths = 5 * (places - (sizes.cumsum() - sizes)[stream]) // sizes[stream]
            if not has_room or (not options.horizon and _ends_mislead(line, roles, nodes, fifths)):
                return self.pick(f"{fault} nodes are held out (`hold_out`).", hold_out="nodes")
        if has_room:  # Otherwise the workload warns.
            self.pick(f"{fault} the latest rows are held out (`hold_out`).", hold_out="latest")


def _names_nodes(column: Column) -> bool:
    """Whether it holds names or whole numbers, each of which several rows share."""
    values = numbers_of(column)[~missing_rows(column)]
    is_whole = values.ndim == 1 and not (values % 1).any()
    return is_whole and 2 <= len(np.unique(values)) <= len(values) / 2


def _clutter(name: str, column: Column, line: Timeline) -> str | None:
    """What the column looks like, if a model would only learn it by heart."""
    # Sentences may be the samples, and the workload names the cell that spoils a column.
    if kinds.is_sentences(column) or kinds.is_spoilt(name, column):
        return None
    kind = kinds.bookkeeping(name, column, line)
    if kind or not isinstance(column, Text) or kinds.disguised_numbers(column):
        return kind
    if len(column.values) == 1:
        return "a remark that never changes"
    most = min(MAX_CATEGORIES, max(kinds.FEW_CLASSES, np.sum(column.codes >= 0) / 2))
    return "a name or an id" if len(column.values) > most else None


def _window(line: Timeline, roles: Roles) -> int:
    """A power of two that fits twice into each class's usual event and hundreds of times in all."""
    values = numbers_of(roles.labels)[line.rows]
    events = timeline.stretches(line.runs, values)
    lengths = np.bincount(events)[events]  # of the event that each reading lies in
    longest = min(np.median(lengths) // 2, len(values) // 100, _LONGEST_WINDOW)
    if longest < _USUAL_WINDOW:
        return 0
    for code in np.unique(values) if roles.classes else ():
        own = values == code
        if own.sum() >= 2 * _USUAL_WINDOW:  # not a few stray labels
            each = np.bincount(events[own])
            each = each[each >= min(2 * _SHORTEST_WINDOW, np.median(lengths[own]))]  # no flicker
            longest = min(longest, np.median(each) // 2, 0.75 * np.quantile(each, 0.25))
    return (1 << int(longest).bit_length()) // 2


def _counts_down(line: Timeline, labels: np.ndarray) -> bool:
    steps = line.steps_of(labels)
    return bool(np.sum(steps > 0) < 0.03 * len(steps) and np.sum(steps < 0) > 0.3 * len(steps))


def _is_swamped(column: np.ndarray) -> bool:
    known = column[np.isfinite(column)]
    return len(known) > 0 and known.std() > _SWAMPED * median_and_spread(known)[1]


def _ends_mislead(line: Timeline, roles: Roles, nodes: Text, fifths: np.ndarray) -> bool:
    """Whether the last two `fifths` of the streams, which are held out, have other labels."""
    values = numbers_of(roles.labels)[line.rows]
    if roles.classes is None:
        values = np.searchsorted(np.quantile(values, [0.25, 0.5, 0.75]), values)
    by_node = class_counts(np.unique(nodes.codes[line.rows], return_inverse=True)[1], values)
    counts = class_counts(np.maximum(fifths - 2, 0), values)
    if (by_node > 0).sum(axis=0).min() < 3:
        return False  # With a node or two held out, some class would be left with none.
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    is_shifted = len(by_node) >= 5 and np.abs(shares - shares[0]).sum(axis=1).max() > 0.6
    return bool(is_shifted or (roles.classes and not counts[0].all()))
