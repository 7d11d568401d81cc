"""Finds the column that tells the rows' time, and whether they depend on their neighbours."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from workloads.base import DataError
from workloads.readers.frames import name_key
from workloads.tables import kinds, timeline
from workloads.tables.columns import Column, Columns, Text, is_scalar, numbers_of
from workloads.tables.options import TableOptions
from workloads.tables.roles import Roles
from workloads.tables.times import PARTS_OF_DAY, Times, read_times

_MOST_ROWS, _MOST_COLUMNS, _MOST_CLOCKS = 20_000, 32, 6  # that are looked at
_FEWEST_ROWS, _SHORTEST = 50, 16  # in all, and in a recording
_DEPENDENT = 0.3
_Taken = set[str | None]
_Guess = tuple[tuple[str, ...], bool]
_STAMP = (
    rf"{kinds.DATE.pattern}|\d{{4}}(年|-[01]\d$)|\d{{8}}[T_ ]\d\d|\d+ days?,? \d+:"
    r"|[A-Z][a-z]{2,8},? (\d\d? [A-Z][a-z]{2}|[A-Z][a-z]{2,8} +\d)"  # after the day of the week
    r"|([12]\d{9}(\d{3}){0,3}|20\d{10}(\d\d)?)(\.\d+)?$"
)
_TIME_OF_DAY = r"\d+ days?,? \d+:|\d+:\d\d[\d:.,]*( ?[APap][Mm])?( [A-Z]+)?$|\d\d?\.\d\d\.\d\d$"


@dataclass(frozen=True, eq=False)
class Order:
    """The order in which a table's rows were recorded, as far as it shows."""

    line: timeline.Timeline
    times: Times | None = None
    node: str | None = None  # a column that tells apart devices whose clocks run side by side
    dependence: float = 0  # of the features on their neighbours'
    is_dependent: bool = False  # whether a random split would leak
    fault: str | None = None  # why a column of times could not be read

    @property
    def time(self) -> tuple[str, ...]:
        return self.times.names if self.times else ()


def find_order(roles: Roles) -> Order:
    """By the time that the options give, or by a column that acts as one, or else by the file."""
    options = roles.options
    is_recording = bool(options.window_length or options.hold_out == "latest")
    key = Order, roles.node, options.time, options.task, is_recording
    return roles.columns.once(key, lambda: _find_order(roles, is_recording))


def _find_order(roles: Roles, is_recording: bool) -> Order:
    columns, options, free, sources = roles.columns, roles.options, roles.free, roles.sources

    def judged(order: Order) -> Order:
        others = [column for name, column in free.items() if name not in (order.node, *order.time)]
        dependence = _dependence(order.line, others, roles.classes)
        return replace(order, dependence=dependence, is_dependent=dependence > _DEPENDENT)

    plain, faults = judged(Order(timeline.in_file_order(sources))), list[str]()
    taken = {roles.label, roles.node, roles.split}
    for times, is_sure in clocks_of(columns, sources, options, taken, faults):
        order = judged(Order(timeline.in_time_order(sources, times.values), times))
        device = device_column(free, times, sources)
        if device:
            apart = judged(Order(timeline.in_time_order(device[1], times.values), times, device[0]))
            # Devices may all read alike. A nameless number may count the readings in one tick.
            is_named = kinds.words_in(device[0]) & kinds.DEVICE_WORDS
            is_alike = apart.dependence > order.dependence - 0.02
            if isinstance(free[device[0]], Text) or is_named or is_alike:
                order = apart
        is_sure = is_sure or is_named_clock(times, plain.line, order.line)
        if not (is_sure or kinds.is_clock(times.values, plain.line) or _ticks_evenly(order.line)):
            continue  # a measurement with such a name, as T is
        is_sure = is_sure or "time" in name_key(times.names[0])
        if (is_sure or is_recording) and _persists(order.line, roles.labels):
            order = replace(order, is_dependent=True)
        is_time = order.is_dependent or (is_sure and is_recording)
        if options.time or (is_time and (order.node or order.dependence > plain.dependence - 0.1)):
            return order
    return replace(plain, fault=next(iter(faults), None))


def clocks_of(
    columns: Columns, sources: np.ndarray, options: TableOptions, taken: _Taken, faults: list[str]
) -> list[tuple[Times, bool]]:
    """The given time, or else what may be the time: the finest first, and a date before a number.

    Each comes with whether its values can be nothing else. `faults` gains why a date is unreadable.
    """
    how = sources, options.date_order, options.time_unit
    if options.time is not None:
        names = [columns.find(name, "time") for name in options.time]
        return [(read_times(columns, names, *how), True)] if names else []
    found = []
    for guess, is_sure in _clock_columns(columns, sources, taken):
        try:
            times = read_times(columns, guess, *how)
        except DataError as error:
            faults += [str(error)] * is_sure
            continue
        ticks = _ticks(sources, times.values)
        if ticks >= max(8, 2 * len(np.unique(sources))):
            found.append((ticks * (1 + is_sure), times, is_sure))
    return [(times, is_sure) for _, times, is_sure in sorted(found, key=lambda each: -each[0])]


def _ticks(sources: np.ndarray, times: np.ndarray) -> int:
    """The number of different times, counted within each source."""
    order = np.lexsort((times, sources))
    return int(timeline.stretches(sources[order], times[order])[-1] + 1 - np.isnan(times).sum())


def is_named_clock(times: Times, in_files: timeline.Timeline, in_order: timeline.Timeline) -> bool:
    """Whether numbers have a clock's name, and run on in the files or keep a beat once in order."""
    name = times.names[0]
    if kinds.is_named_for_time(name) and kinds.is_clock(times.values, in_files):
        return True
    is_plain = name_key(name) in ("t", "ms", "s") or name_key(name).startswith("time")
    return is_plain and _ticks_evenly(in_order)


def _ticks_evenly(line: timeline.Timeline) -> bool:
    """Whether the line keeps a beat. Sorted measurements have ties, or gaps of every size."""
    gaps = np.diff(line.times)[np.diff(line.recordings) == 0]
    low, middle, high = np.quantile(gaps, [0.25, 0.5, 0.9]) if len(gaps) else (0, 0, 0)
    return bool(low > 0 and high < 2.5 * middle)


def _clock_columns(columns: Columns, sources: np.ndarray, taken: _Taken) -> list[_Guess]:
    """Columns that may give the time, each with whether its values can be nothing else."""
    keys = {name_key(name): name for name in columns.names if name not in taken}
    dates: list[tuple[str, ...]] = []
    clocks, numbers = [], []
    for name, column in columns.scalars(taken).items():
        head = [str(cell).strip() for cell in columns.frame[name].iloc[:20].dropna() if cell != ""]
        if kinds.most(head, _TIME_OF_DAY):
            clocks.append(name)
        if kinds.most(head, _STAMP):
            dates.append((name,))
        elif head and (kinds.is_named_for_time(name) or _is_counter(name, column, sources)):
            numbers.append((name,))
    if keys.keys() >= {"year", "month", "day"}:
        dates.append((keys["year"], keys["month"], keys["day"]))
    days = [names for names in dates if names[0] not in clocks or len(names) > 1] or dates[:1]
    days += [names for names in numbers if "date" in kinds.words_in(names[0])]
    rests = [[name for name in clocks if (name,) not in days][:1]]
    if keys.keys() & {"hour", "hr"}:
        rests.append([keys[key] for key in PARTS_OF_DAY if key in keys])
    whole = [(*day, *rest) for day in days[:2] for rest in rests if rest]
    found = [(names, True) for names in (days + whole if whole else dates)]
    return (found + [(names, False) for names in numbers])[:_MOST_CLOCKS]


def _is_counter(name: str, column: Column, sources: np.ndarray) -> bool:
    """Whether a source's many values lie at even steps, and say more than the row's number does."""
    if isinstance(column, Text) or len(np.unique(column[:64])) < 4:
        return False
    own = column[:_MOST_ROWS][sources[:_MOST_ROWS] == sources[0]]
    if len(own) < _FEWEST_ROWS:
        own = column[:_MOST_ROWS]
    values, counts = np.unique(own, return_counts=True)
    if len(values) < _FEWEST_ROWS or counts.max() > np.median(counts):
        return False  # A rounded measurement has some values more often than others.
    steps = np.diff(values * 1.0)
    is_even = np.isclose(steps, np.median(steps), rtol=0.05, atol=0).mean() > 0.6  # Some are lost.
    is_plain = len(np.unique(np.diff(column[:4096] * 1.0))) == 1
    return bool(is_even) and not is_plain and kinds.bookkeeping(name, column) != "a row number"


def device_column(
    free: Mapping[str, Column], times: Times, sources: np.ndarray
) -> tuple[str, np.ndarray] | None:
    """If times recur, a column within whose values none does, with the sources that it makes."""
    timed = np.isfinite(times.values).sum()
    if _ticks(sources, times.values) >= 0.7 * timed:
        return None
    for name, column in list(free.items())[:_MOST_COLUMNS]:
        if isinstance(column, Text):
            own = timeline.within(sources, column.codes)
        elif column.ndim == 1 and not (column % 1).any():
            own = timeline.within(sources, np.unique(column, return_inverse=True)[1])
        else:
            continue
        is_few = name not in times.names and 8 * len(np.unique(own)) <= len(own)
        if is_few and _ticks(own, times.values) >= 0.99 * timed:
            return name, own
    return None


def _looked_at(line: timeline.Timeline) -> tuple[np.ndarray, np.ndarray]:
    """Some rows of recordings that are long enough to judge, and a number for each block of them.

    A table that is merely sorted drifts, but hardly within a block.
    """
    recording, sizes = line.recordings, np.bincount(line.recordings)
    places = np.flatnonzero((sizes >= _SHORTEST)[recording])[:_MOST_ROWS]
    _, first, own = np.unique(recording[places], True, True)
    size, within = sizes[recording[places]], places - places[first][own]
    blocks = np.clip(size // 64, 1, np.maximum(16, size // 1024))
    return line.rows[places], timeline.stretches(recording[places], within * blocks // size)


def _dependence(line: timeline.Timeline, columns: list[Column], classes: Text | None) -> float:
    """The correlation with the neighbouring rows that a third of the columns reach."""
    rows, blocks = _looked_at(line)
    series = [numbers_of(column) for column in columns if is_scalar(column)]
    if len(rows) < _FEWEST_ROWS:
        return 0.0
    groups, found = [blocks], []
    if classes:
        groups.insert(0, classes.codes[rows] + 1)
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


def _persists(line: timeline.Timeline, labels: Column) -> bool:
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
