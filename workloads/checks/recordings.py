"""Spots rows that follow one another in time, and the column that tells their time."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from workloads.base import DataError
from workloads.checks.columns import DATE, bookkeeping, is_clock, words_in
from workloads.readers.table import Table, name_key
from workloads.tables.columns import Column, Text
from workloads.tables.options import TableOptions
from workloads.tables.splits import Holders
from workloads.tables.timeline import Timeline, Times, in_file_order, in_time_order, stretches

_MOST_ROWS, _MOST_COLUMNS, _MOST_CLOCKS = 20_000, 32, 6  # that are looked at
_FEWEST_ROWS, _SHORTEST = 50, 16  # in all, and in a recording
_DEPENDENT = 0.3
_STAMP = (
    rf"{DATE.pattern}|\d{{4}}(年|-[01]\d$)|\d{{8}}T\d{{4}}|\d+ days?,? \d+:"
    r"|[A-Z][a-z]{2,8},? (\d\d? [A-Z][a-z]{2}|[A-Z][a-z]{2,8} +\d)"  # after the day of the week
    r"|([12]\d{9}(\d{3}){0,3}|20\d{10}(\d\d)?)(\.\d+)?$"
)
_TIME_WORDS = {
    *("time", "timestamp", "datetime", "date", "t", "ts", "epoch", "elapsed", "sec", "secs"),
    *("seconds", "ms", "millis", "step", "cycle", "cycles", "tick", "ticks", "frame", "counter"),
}


@dataclass(frozen=True, eq=False)
class Order:
    """The order in which a table's rows were recorded, as far as it shows."""

    line: Timeline
    dependence: float  # of the features on their neighbours'
    is_dependent: bool  # whether a random split would leak
    times: Times | None = None
    node: str | None = None  # a column that tells apart devices whose clocks run side by side
    fault: str | None = None  # why a column of times could not be read

    @property
    def time(self) -> tuple[str, ...]:
        return self.times.names if self.times else ()


def given_times(
    table: Table, sources: np.ndarray, options: TableOptions, guess: tuple[str, ...] = ()
) -> Times | None:
    """Those in the columns that `time` names, or else in those of the `guess`."""
    if not (options.time or guess):
        return None
    from workloads.tables.times import read_times  # late, since pandas is slow to import

    names = [table.find(name, "time") for name in options.time or guess]
    return read_times(table, names, sources, options.decimal, options.date_order)


def find_order(
    table: Table,
    columns: Mapping[str, Column],
    labels: Column,
    sources: np.ndarray,
    options: TableOptions,
    roles: set[str | None],
    given: Times | None,
) -> Order:
    """By the `given` times, or by a column that acts as the time, or else by the file.

    `columns` are the features. The time is sought in all of the table's but for `roles`.
    """

    def judged(line: Timeline, times: Times | None = None, node: str | None = None) -> Order:
        taken = (node, *(times.names if times else ()))
        others = [column for name, column in columns.items() if name not in taken]
        dependence = _dependence(line, others, labels)
        return Order(line, dependence, dependence > _DEPENDENT, times, node)

    plain = judged(in_file_order(sources))
    found = [] if given is None else [(_ticks(sources, given.values), True, given)]
    for names, is_sure in () if given else _clocks(table, columns, roles):
        try:
            guess = given_times(replace(table, notes=[]), sources, options, names)
            found += [(_ticks(sources, guess.values), is_sure, guess)] if guess else []
        except DataError as error:
            plain = replace(plain, fault=str(error)) if is_sure else plain
    # The finest clock first, and a date before a mere number.
    for ticks, is_sure, times in sorted(found, key=lambda f: -f[0] * (1 + f[1])):
        if not ticks or (not given and ticks < max(8, 2 * len(np.unique(sources)))):
            continue
        order = judged(in_time_order(sources, times.values), times)
        if ticks < 0.7 * len(order.line.rows):
            for name, own in _devices(columns, times.names, sources, times.values):
                apart = judged(in_time_order(own, times.values), times, name)
                order = apart if apart.dependence > order.dependence - 0.02 else order
        rises = is_clock(times.values[plain.line.rows])
        if not (is_sure or rises or _ticks_evenly(order.line)):
            continue  # a measurement with such a name, as T is
        is_sure = is_sure or (rises and bool(words_in(times.names[0]) & _TIME_WORDS))
        if is_sure and _persists(order.line, labels):
            order = replace(order, is_dependent=True)
        is_recording = options.window or options.horizon or options.hold_out == "latest"
        is_time = order.is_dependent or (is_sure and is_recording)
        if given or (is_time and order.dependence > plain.dependence - 0.1):
            return order
    return plain


def _ticks(sources: np.ndarray, times: np.ndarray) -> int:
    """The number of different times, counted within each source."""
    order = np.lexsort((times, sources))
    order = order[~np.isnan(times[order])]
    return int(stretches(sources[order], times[order])[-1]) + 1 if len(order) else 0


def _ticks_evenly(line: Timeline) -> bool:
    """Sorted measurements have ties, or gaps of every size."""
    assert line.times is not None
    gaps = np.diff(line.times)[np.diff(line.recordings) == 0]
    low, middle, high = np.quantile(gaps, [0.25, 0.5, 0.9]) if len(gaps) else (0, 0, 0)
    return bool(low > 0 and high < 2.5 * middle)


def _clocks(
    table: Table, columns: Mapping[str, Column], roles: set[str | None]
) -> list[tuple[tuple[str, ...], bool]]:
    """Columns that may give the time, each with whether its values can be nothing else."""
    keys = {name_key(name): name for name in table.columns if name not in roles}
    dates: list[tuple[str, ...]] = []
    clocks, numbers = [], []
    for name in keys.values():
        cells, column = table.columns[name], columns.get(name)
        if isinstance(cells, np.ndarray):
            head = cells[:20].astype(str).tolist() if cells.ndim == 1 else []
        elif pa.types.is_nested(cells.type) or pa.types.is_binary(cells.type):
            continue
        else:
            head = [str(cell).strip() for cell in cells[:20].to_pylist() if cell not in (None, "")]
        if _most(head, r"\d+ days?,? \d+:|\d+:\d\d[\d:.,]*( ?[APap][Mm])?$|\d\d?\.\d\d\.\d\d$"):
            clocks.append(name)
        if _most(head, _STAMP):
            dates.append((name,))
        elif head and (words_in(name) & _TIME_WORDS or _is_counter(name, column)):
            numbers.append((name,))
    if keys.keys() >= {"year", "month", "day"}:
        dates.append((keys["year"], keys["month"], keys["day"]))
    parts = [keys[key] for key in ("hour", "hr", "minute", "min", "second", "sec") if key in keys]
    parts = parts if keys.keys() & {"hour", "hr"} else []
    days = [names for names in dates if names[0] not in clocks or len(names) > 1] or dates[:1]
    days += [names for names in numbers if "date" in words_in(names[0])]
    rests = [rest for rest in ([name for name in clocks if (name,) not in days][:1], parts) if rest]
    whole = [(*day, *rest) for day in days[:2] for rest in rests]
    found = [(names, True) for names in (days + whole if whole else dates)]
    found += [(names, False) for names in numbers]
    return found[:_MOST_CLOCKS]


def _most(values: list[str], pattern: str) -> bool:
    return 2 * sum(bool(re.match(pattern, value)) for value in values) > len(values)


def _is_counter(name: str, column: Column | None) -> bool:
    """Whether its many values lie at even steps, and say more than the row's number does."""
    if not isinstance(column, np.ndarray) or column.ndim > 1:
        return False
    if len(np.unique(column[:64])) < 4 or not len(np.unique(np.diff(column[:4096] * 1.0))) > 1:
        return False
    values, counts = np.unique(column[:_MOST_ROWS], return_counts=True)
    steps = np.diff(values * 1.0)
    if len(values) < _FEWEST_ROWS or counts.max() > np.median(counts):
        return False  # A rounded measurement has some values more often than others.
    is_even = np.isclose(steps, np.median(steps), rtol=0.05, atol=0).mean() > 0.9
    return bool(is_even) and bookkeeping(name, column) != "a row number"


def _devices(
    columns: Mapping[str, Column], time: tuple[str, ...], sources: np.ndarray, times: np.ndarray
) -> Iterator[tuple[str, np.ndarray]]:
    """A column within whose values no time recurs, with the sources that it would make."""
    for name, column in list(columns.items())[:_MOST_COLUMNS]:
        if isinstance(column, Text):
            codes = column.codes + 1
        elif column.ndim == 1 and not (column % 1).any():
            codes = np.unique(column, return_inverse=True)[1]
        else:
            continue
        own = sources * (codes.max() + 1) + codes
        is_few = name not in time and 8 * len(np.unique(own)) <= len(own)
        if is_few and _ticks(own, times) >= 0.99 * np.isfinite(times).sum():
            yield name, own
            return


def _looked_at(line: Timeline) -> tuple[np.ndarray, np.ndarray]:
    """Some rows of recordings that are long enough to judge, and a number for each block of them.

    A table that is merely sorted drifts, but hardly within a block.
    """
    _, first, recording, sizes = np.unique(line.recordings, True, True, True)
    places = np.flatnonzero(sizes[recording] >= _SHORTEST)[:_MOST_ROWS]
    size, within = sizes[recording[places]], places - first[recording[places]]
    blocks = np.clip(size // 64, 1, np.maximum(16, size // 1024))
    return line.rows[places], stretches(recording[places], within * blocks // size)


def _dependence(line: Timeline, columns: list[Column], labels: Column | None) -> float:
    """The correlation with the neighbouring rows that a third of the columns reach."""
    rows, blocks = _looked_at(line)
    series = [c for c in columns if isinstance(c, np.ndarray) and c.ndim == 1]
    if len(rows) < _FEWEST_ROWS:
        return 0.0
    groups = [labels.codes[rows] + 1, blocks] if isinstance(labels, Text) else [blocks]
    found = []
    for column in series[:: 1 + len(series) // _MOST_COLUMNS]:
        # Ranks, which no glitch can swamp.
        _, value, counts = np.unique(column[rows], return_inverse=True, return_counts=True)
        x = (np.cumsum(counts) - counts / 2)[value]
        rises = np.diff(x)[np.diff(blocks) == 0]
        if len(counts) < 3 or (rises >= 0).all() or (rises <= 0).all():
            continue  # a flag, a clock, or what the table is sorted by
        for group in groups:
            x -= (np.bincount(group, x) / np.maximum(np.bincount(group), 1))[group]
        lags = np.array([x[lag:] @ x[:-lag] for lag in (1, 2, 3)]) / (x @ x + 1)
        found.append(max(lags[0], np.abs(lags).max() - 0.25))  # a vibration may swing at once
    chance = max(0, 4 / np.sqrt(len(rows)) - _DEPENDENT)
    return float(np.quantile(found, 2 / 3, method="lower") - chance) if found else 0.0


def _persists(line: Timeline, labels: Column) -> bool:
    """Whether a row's label tells much of the next one's."""
    rows, blocks = _looked_at(line)
    if len(rows) < _FEWEST_ROWS:
        return False
    if not isinstance(labels, Text):
        steps = np.diff(labels[rows] * 1.0, axis=0)[np.diff(blocks) == 0]
        is_steady = max((steps <= 0).mean(), (steps >= 0).mean()) > 0.97
        return bool(is_steady) or _dependence(line, [labels], None) > _DEPENDENT
    codes = labels.codes[rows] + 1
    expected = (1 - np.square(np.bincount(codes) / len(codes)).sum()) * len(codes)
    return bool(np.count_nonzero(np.diff(codes)) + 2 < expected / 2)


def warn_of_order(
    table: Table,
    order: Order,
    has_test_set: bool,
    holders: Holders,
    tests_new_nodes: bool,
    options: TableOptions,
) -> str | None:
    """Warns if time is ignored. Returns the warning that only validation samples call for."""
    time = order.time[0] if len(order.time) == 1 else f"[{', '.join(order.time)}]"
    unread = f"`time: {time}`" if order.time and not options.time else ""
    if order.node and holders.nodes is None and options.window_length:
        table.warnings.append(
            f"Each value of {order.node!r} has its own run of the same times. If it tells devices "
            f"apart, set `node: {order.node}`, so that no window mixes them."
        )
    if order.fault and (order.is_dependent or options.window_length):
        table.warnings.append(f"Rows are taken in the file's order, not by time. {order.fault}")
    if unread and options.window_length:
        table.warnings.append(
            f"Windows follow the file's order, and ignore pauses and rates. To use the time, set "
            f"{unread}."
        )
    if tests_new_nodes or not (order.is_dependent or options.window_length):
        return None
    fault = "Neighbouring rows depend on each other, and fall on both sides of"
    mend = f"Set `hold_out: latest`{unread and ' and '}{unread}."
    if holders.parts is not None and not options.window_length:
        parts, recordings = holders.parts[order.line.rows], order.line.recordings
        changes = ((np.diff(parts) != 0) & (np.diff(recordings) == 0)).sum()
        if changes > 2 * len(np.unique(recordings)) + len(parts) / 50:
            table.warnings.append(
                f"{fault} the data's own split, so the test score flatters. Mark the end of "
                "each recording for testing, or whole nodes."
            )
    if options.hold_out == "latest":
        return None
    if holders.parts is None and has_test_set:
        table.warnings.append(f"{fault} the random split, so the test score flatters. {mend}")
        return None
    return f"{fault} the validation split, so settings are chosen on a score that flatters. {mend}"
