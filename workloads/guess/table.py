"""Picks the options of the workloads `file` and `text` that the user has not set."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from workloads.base import DataError, Workload
from workloads.clips.rows import clip_roles
from workloads.datasets import text
from workloads.datasets.file import File
from workloads.preparation.holdout import class_counts
from workloads.preparation.ranges import median_and_spread
from workloads.preparation.splits import against_a_telling_node, can_spare_nodes
from workloads.readers.frames import find_label
from workloads.readers.hints import Remarks
from workloads.readers.limits import MAX_CATEGORIES
from workloads.readers.words import listed
from workloads.tables import kinds, timeline
from workloads.tables.cautions import FEW_CLASSES, is_graded
from workloads.tables.columns import Column, Columns, Text, is_scalar, missing_rows, numbers_of
from workloads.tables.features import is_empty
from workloads.tables.order import Order, find_order
from workloads.tables.roles import Roles, free_columns, read_roles
from workloads.tables.timeline import Pace, Timeline
from workloads.tables.training import open_table

Keys = dict[str, Any]
_SHORTEST_WINDOW, _USUAL_WINDOW, _LONGEST_WINDOW = 4, 16, 128
_FORECASTS, _TEXT_WINDOWS = 10_000, 30_000  # enough to learn from, and few enough for a quick run
_SWAMPED = 5  # a channel's standard deviation over that of its middle half
_FLEET = 8  # nodes, from which on some are spared for the test


def guess(workload: Workload, given: Mapping[str, Any], remarks: Remarks) -> tuple[Keys, Workload]:
    """The picks, and the workload with them, which need not read its files again.

    `given` holds the user's own keys, which made `workload`. None of them is changed.
    """
    if isinstance(workload, text.Text):
        return _text(workload, given, remarks)
    if not isinstance(workload, File):
        return {}, workload
    columns = workload.clips.table() if workload.clips else open_table(workload)
    picker = _Picker(columns, workload, given, remarks)
    if workload.clips:
        picker.for_clips()
    else:
        picker.for_table()
        picker.file.opened = columns
    return picker.keys, picker.file


def _text(workload: text.Text, given: Mapping[str, Any], remarks: Remarks) -> tuple[Keys, Workload]:
    survey, keys = workload.survey(), dict[str, Any]()
    if "stride" not in given:
        keys["stride"] = max(
            1, round(workload.stride * survey.description.train_size / _TEXT_WINDOWS)
        )
    if "hold_out" not in given and len(survey.node_names or ()) >= _FLEET and workload.test_share:
        keys["hold_out"] = "nodes"
        remarks.notes.append(_on_new_nodes(len(survey.node_names or ()), "rows"))
    vars(workload).update(keys)
    return keys, workload


def _on_new_nodes(count: int, otherwise: str) -> str:
    return (
        f"There are {count:,} nodes, so the test is on new ones, which never train. To test on new "
        f"data of known nodes, set workload.hold_out={otherwise}."
    )


class _Picker:
    """Gathers picks, each of which may rest on those before it."""

    def __init__(
        self, columns: Columns, file: File, given: Mapping[str, Any], remarks: Remarks
    ) -> None:
        self.columns, self.file, self.given, self.notes = columns, file, given, remarks.notes
        self.keys: Keys = {}

    def pick(self, note: str = "", **keys: Any) -> None:
        """Takes the keys and says so, unless the user has set the first."""
        if next(iter(keys)) not in self.given:
            keys = {key: value for key, value in keys.items() if key not in self.given}
            self.keys |= keys
            self.file = replace(self.file, **keys)
            self.notes += [note] * bool(note)

    def for_clips(self) -> None:
        self._task({})
        self._test_set(clip_roles(self.columns, self.file), "rows")

    def for_table(self) -> None:
        columns, facts = self.columns, self.columns.facts
        self.pick(missing="mean")
        if columns.channels:
            self.keys |= (
                {} if "channels" in self.given else {"channels": columns.channels["by"] or "file"}
            )
        is_tokens = self.file.tokens or facts.layout == "tokens"
        free = free_columns(columns, replace(self.file, features=None))
        for name in [name for name in free if kinds.is_split(free[name]) and not facts.split][:1]:
            self.pick(f"Column {name!r} says which rows are for testing (`split`).", split=name)
        if self._may_pick_node() and _names_nodes(free.get(columns.look_for("node") or "")):
            self.pick("The column of that name gives the nodes (`node`).", node="node")
            del free[columns.find("node", "node")]
        if is_tokens:
            return self._test_set(read_roles(columns, self.file), "rows")
        self._task(free)
        order = find_order(columns, read_roles(columns, self.file), self.file)
        if order.time:
            time = order.time[0] if len(order.time) == 1 else list(order.time)
            self.pick(f"The rows' time is in {listed(order.time)} (`time`).", time=time)
        if order.node and self._may_pick_node() and read_roles(columns, self.file).nodes is None:
            told = f"Each value of {order.node!r} has the same times, so it is a node (`node`)."
            self.pick(told, node=order.node)
        roles, free = read_roles(columns, self.file), free_columns(columns, self.file)
        free = {name: column for name, column in free.items() if name not in order.time}
        clutter = {name: _clutter(name, column, order.line) for name, column in free.items()}
        useless = {name: kind for name, kind in clutter.items() if kind}
        if order.is_dependent or self.file.window_length:
            used = {n: c for n, c in free.items() if n not in useless and not is_empty(c, True)}
            self._log(order, roles, used)
        else:
            self._test_set(roles, "rows")
        if (
            useless
            and self.file.features is None
            and (len(useless) < len(free) or self.file.horizon)
        ):
            self.keys["drop"] = [*self.file.drop, *useless]
            self.file = replace(self.file, drop=self.keys["drop"])
            for name, kind in useless.items():
                self.notes.append(f"Column {name!r} looks like {kind}, and is left out (`drop`).")

    def _may_pick_node(self) -> bool:
        settled = {"node", "node_from", "nodes", "partition", "features"} & {
            *self.given,
            *self.keys,
        }
        return not (settled or self.columns.facts.node)

    def _task(self, others: dict[str, Column]) -> None:
        facts = self.columns.facts
        name = find_label(self.columns.frame, self.file.label)
        labels, is_declared = (
            self.columns.read(name),
            name in {*facts.value_names, *facts.categorical},
        )
        if "task" in self.given or is_declared or isinstance(labels, Text) or labels.ndim > 1:
            return
        known = ~missing_rows(labels)
        values, counts = np.unique(labels[known], return_counts=True)
        is_whole = bool((values == np.round(values)).all())
        if is_whole and len(values) <= (2 if name in facts.quantities else FEW_CLASSES):
            return
        # Many classes are numbered from 0 or 1 with no gap, and each has its share of the rows.
        is_numbered = is_whole and values[0] in (0, 1) and values[-1] - values[0] == len(values) - 1
        if is_numbered and counts.min() >= max(2, np.median(counts) / 10):
            codes = np.where(known, labels, -1).astype(np.int64)
            counts_down = (np.diff(codes) == -1).mean() > 0.3
            if not (name in facts.quantities or counts_down or is_graded(codes, others)):
                self.notes.append(
                    f"The labels are read as {len(values):,} classes. If they are a quantity, set "
                    "workload.task=regression."
                )
                return
        doubt = " If they are classes, set workload.task=classification." * is_whole
        self.pick(
            f"The labels look like a quantity, so this is regression.{doubt}", task="regression"
        )

    def _log(self, order: Order, roles: Roles, features: dict[str, Column]) -> None:
        """Picks for rows that follow one another."""
        line, horizon = timeline.only(order.line, ~missing_rows(roles.labels)), self.file.horizon
        if order.times and len(line.rows):
            with suppress(DataError):  # of rates, which matter only if windows are cut
                pace = Pace(order.times.in_seconds, self.file.pause)
                line = timeline.steady(line, pace, self.columns, Remarks())
        series = {name: numbers_of(own) for name, own in features.items() if is_scalar(own)}
        if horizon:
            # Twice the horizon, so that a cycle of its length shows, if the runs have room.
            room = (int(np.median(np.bincount(line.runs)[line.runs])) - horizon) // 8
            window = max(1, min(max(2 * horizon, _USUAL_WINDOW), _LONGEST_WINDOW, room))
            self.pick(f"A forecast sees the last {window} readings (`window`).", window=window)
            self.pick(stride=max(1, len(line.rows) // _FORECASTS))
        elif 0 < len(series) == len(features) and _window(line, roles):
            window = _window(line, roles)
            told = (
                f"The rows look like a sensor's readings, so they are cut into windows of {window} "
                "(`window`). For a sample a row, set workload.window=none."
            )
            self.pick(told, window=window, stride=window // 2)
        if self.file.window and not horizon and _counts_down(line, roles.labels):
            told = "The label counts down, so a window takes its last value (`window_label`)."
            self.pick(told, window_label="last")
        swamped = [name for name, own in series.items() if self.file.window and _is_swamped(own)]
        if swamped:
            told = (
                f"Far-off values would swamp the usual changes of {listed(swamped)}, so these are "
                "put on a scale that is logarithmic far from the median (`compand`)."
            )
            self.pick(told, compand=swamped)
        self._test_set(roles, "latest")
        if "hold_out" not in self.keys:
            self._end_of_log(line, roles)

    def _test_set(self, roles: Roles, otherwise: str) -> None:
        """Picks new nodes, if there are enough or if known ones would give the label away."""
        is_open = roles.parts is None and self.file.test_share and "hold_out" not in self.given
        if roles.nodes is None or self.file.horizon or not is_open:
            return
        rows = np.flatnonzero(~np.logical_or.reduce(list(roles.gaps().values())))
        pool, nodes = roles.pool(rows), roles.nodes.codes[rows]
        count = len(np.unique(nodes))
        if count >= _FLEET and can_spare_nodes(nodes, pool.labels):
            self.pick(_on_new_nodes(count, otherwise), hold_out="nodes")
        elif against_a_telling_node(pool, "auto", Remarks(self.notes)) == "nodes":
            self.pick(hold_out="nodes")
        elif count >= _FLEET:
            self.notes.append("Some classes have one node alone, so the test is on known nodes.")

    def _end_of_log(self, line: Timeline, roles: Roles) -> None:
        nodes = roles.nodes if roles.parts is None else None
        streams, places = timeline.streams_of(line, nodes, roles.classes)
        _, stream, sizes = np.unique(streams, return_inverse=True, return_counts=True)
        extent = (self.file.window or 1) + (self.file.horizon or 0)
        has_room = np.median(sizes[stream]) >= 3 * extent  # for training, validation and test
        fault = "Neighbouring rows depend on each other, so"
        if nodes is not None and len(np.unique(nodes.codes[line.rows])) >= 3:
            fifths = 5 * (places - (sizes.cumsum() - sizes)[stream]) // sizes[stream]
            if not has_room or (
                not self.file.horizon and _ends_mislead(line, roles, nodes, fifths)
            ):
                why = "their ends are unlike the rest" if has_room else "each is too short to cut"
                told = f"{fault} whole nodes are held out, as {why} (`hold_out`)."
                return self.pick(told, hold_out="nodes")
        if has_room:  # Otherwise the workload warns.
            self.pick(f"{fault} the latest rows are held out (`hold_out`).", hold_out="latest")


def _names_nodes(column: Column | None) -> bool:
    """Whether it holds names or whole numbers, each of which several rows share."""
    if column is None or numbers_of(column).ndim > 1:
        return False
    values = numbers_of(column)[~missing_rows(column)]
    return not (values % 1).any() and 2 <= len(np.unique(values)) <= len(values) / 2


def _clutter(name: str, column: Column, line: Timeline) -> str | None:
    """What the column looks like, if a model would only learn it by heart."""
    # Sentences may be the samples, and the workload names the cell that spoils a column.
    if kinds.is_sentences(column) or kinds.is_spoilt(name, column):
        return None
    kind = kinds.bookkeeping(name, column, line)
    if kind or not isinstance(column, Text) or kinds.disguised_numbers(column):
        return kind
    distinct, rows = len(column.values), int((column.codes >= 0).sum())
    is_open = distinct > MAX_CATEGORIES or distinct > max(FEW_CLASSES, rows / 2)
    return "a name or an id" if is_open else None


def _window(line: Timeline, roles: Roles) -> int:
    """A length that fits twice into each class's usual event and hundreds of times in all, or 0."""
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
    return 1 << int(longest).bit_length() - 1 if longest >= _SHORTEST_WINDOW else 0


def _counts_down(line: Timeline, labels: Column) -> bool:
    steps = np.zeros(1) if isinstance(labels, Text) else line.steps_of(labels)
    return len(steps) > 0 and (steps > 0).mean() < 0.03 and (steps < 0).mean() > 0.3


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
