"""Puts a table's rows in the order of time, evens their rate, and cuts them into windows."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from workloads.base import DataError, Remarks
from workloads.preparation.holdout import numbered, stable_order
from workloads.preparation.lengths import low_passed
from workloads.readers.frames import place
from workloads.readers.limits import require_room
from workloads.tables.columns import Column, Columns, Text, missing_rows, numbers_of

_FEWEST = 8  # readings, to tell a rate or a clock that starts again
_BLOCK = 64  # readings, over which a clock's jitter evens out
_WIDEST_RATIO = 10  # of rates that are resampled to one
_CHUNK_VALUES = 1 << 22
Chosen = np.ndarray | slice


class Resampling(NamedTuple):
    """How a timeline's readings are made of a table's rows."""

    rows: np.ndarray  # in the order of time
    places: np.ndarray  # of each reading, as a fractional position in `rows`
    faster: list[tuple[slice, float]]  # the runs of `rows` with a higher rate, and by what factor

    def apply(self, values: np.ndarray, filters: bool) -> np.ndarray:
        """`values` has floats for each of `rows`, and is changed."""
        for run, ratio in self.faster if filters else ():
            channels = values[run].reshape(run.stop - run.start, -1).T
            values[run] = low_passed(channels, ratio).T.reshape(values[run].shape)
        earlier, later = np.floor(self.places).astype(int), np.ceil(self.places).astype(int)
        shares = (self.places - earlier).astype(np.float32)
        return values[earlier] + ((values[later] - values[earlier]).T * shares).T


@dataclass(frozen=True, eq=False)
class Timeline:
    """Readings in order. Each array has a value for every reading."""

    rows: np.ndarray  # of the table
    recordings: np.ndarray  # one clock's readings, of one node in one file
    runs: np.ndarray  # ascending. A run has no pause, no row left out and no change of split.
    times: np.ndarray  # all 0 unless it is timed
    is_timed: bool = True
    step: float = 0  # the time between readings, if all runs are known to share it
    resampling: Resampling | None = None
    is_lost: np.ndarray | None = None  # where the reading before stands in for one that is lost

    def take(self, at: Chosen) -> "Timeline":
        own = self.rows[at], self.recordings[at], self.runs[at], self.times[at]
        return Timeline(*own, self.is_timed, self.step)

    def steps_of(self, values: np.ndarray) -> np.ndarray:
        """The changes of a column from each reading to the next of its recording."""
        return np.diff(values[self.rows].astype(np.float64))[np.diff(self.recordings) == 0]


def sources_of(columns: Columns, nodes: Text | None) -> np.ndarray:
    """A number for each row's file and node."""
    return columns.files.codes if nodes is None else within(columns.files.codes, nodes.codes)


def within(outer: np.ndarray, inner: np.ndarray) -> np.ndarray:
    """A number for each pair of codes, which may be −1."""
    return outer * (inner.max(initial=0) + 2) + inner + 1


def stretches(*keys: np.ndarray) -> np.ndarray:
    """Numbers the stretches over which all of these stay the same."""
    is_new = np.zeros(len(keys[0]), bool)
    for key in keys:
        is_new[1:] |= key[1:] != key[:-1]
    return np.cumsum(is_new, dtype=np.int32)


def pieces(numbers: np.ndarray) -> list[slice]:
    """The stretches of equal numbers."""
    edges = [0, *(np.flatnonzero(np.diff(numbers)) + 1), len(numbers)]
    return [slice(start, stop) for start, stop in pairwise(edges)]


def in_file_order(sources: np.ndarray, length: float = np.inf) -> Timeline:
    """Where devices take turns more often than every `length` rows, each one's are gathered."""
    rows = np.arange(len(sources))
    if length and np.median(np.bincount(stretches(sources))) < length:
        rows = stable_order(sources)
    recordings = numbered(sources)[1].astype(np.int32)[rows]
    return Timeline(rows, recordings, stretches(recordings), np.zeros(len(rows), np.int8), False)


def in_time_order(sources: np.ndarray, times: np.ndarray) -> Timeline:
    """Rows of equal time keep their order, and those with none are left out."""
    rows = np.flatnonzero(~np.isnan(times))
    rows = rows[stable_order(sources[rows])]
    takes = np.zeros(len(rows), np.int32)
    for own in pieces(sources[rows]):
        steps = np.diff(times[rows[own]])
        if np.count_nonzero(steps < 0) > 30 * np.count_nonzero(steps > 0):  # newest first
            rows[own] = rows[own][::-1]
        takes[own] = _takes(times[rows[own]])
    recordings = stretches(sources[rows], takes)
    rows = rows[np.lexsort((times[rows], recordings))]
    return Timeline(rows, recordings, recordings, times[rows])


def _takes(times: np.ndarray) -> np.ndarray | int:
    """The take of each reading, if the clock runs over the same times in each, and else 0."""
    takes = np.cumsum(np.diff(times, prepend=times[:1]) < 0)
    sizes = np.bincount(takes)
    if len(sizes) < 2 or np.median(sizes) < _FEWEST:
        return 0
    spans = times[sizes.cumsum() - 1] - times[sizes.cumsum() - sizes]
    overlaps = spans.sum() - np.ptp(times) > (spans.sum() - spans.max()) / 2
    is_behind = (times < np.maximum.accumulate(times)).sum() > (len(times) - sizes.max()) / 2
    return takes if overlaps and is_behind else 0


def held_over(column: Column, line: Timeline) -> Column:
    """A slow sensor's column, in which each gap has the last value of its recording."""
    is_fresh = (np.diff(line.recordings, prepend=-1) != 0) | ~missing_rows(column)[line.rows]
    last = np.maximum.accumulate(np.where(is_fresh, np.arange(len(line.rows)), 0))
    held = numbers_of(column).copy()
    held[line.rows] = held[line.rows[last]]
    return Text(column.values, held) if isinstance(column, Text) else held


def only(line: Timeline, usable: np.ndarray, parts: np.ndarray | None = None) -> Timeline:
    """The `usable` rows. Each of the others ends a run, as does a change of part."""
    kept = usable[line.rows]
    runs = stretches(line.runs, kept, kept if parts is None else parts[line.rows])
    return replace(line, runs=runs).take(kept)


@dataclass(frozen=True)
class Pace:
    """What a timeline's rate is to be."""

    in_seconds: bool
    pause: float | None = None
    step: float | None = None  # that a model was trained on
    #: A forecast takes the slowest rate and blends no readings, since a later one is the future.
    is_forecast: bool = False
    fills_gaps: bool = False  # so that a count of readings is a span of time

    def span(self, time: float) -> str:
        units = {"d": 86_400, "h": 3600, "min": 60, "s": 1, "ms": 1e-3}
        unit = next((name for name, size in units.items() if time >= size), "s")
        return f"{time / units[unit]:.4g} {unit}" if self.in_seconds else f"{time:.4g}"

    def rate(self, step: float) -> str:
        if not self.in_seconds:
            return f"a step of {self.span(step)}"
        return f"{1 / step:.4g} Hz" if step < 1 else f"a reading every {self.span(step)}"


def steady(line: Timeline, pace: Pace, columns: Columns, remarks: Remarks) -> Timeline:
    """Ends a run at each pause, and resamples the runs whose rate is not the usual one."""
    line, is_exact, tells_rate = _with_pauses(line, pace, remarks)
    steps = {
        (run.start, run.stop): _steps(line.times[run], is_exact[run.start], pace)
        for run in pieces(line.runs)
        if run.stop - run.start >= _FEWEST and tells_rate[run.start]
    }
    if not (steps and all(own.min() > 0 for own in steps.values())):
        return line
    sizes = [np.full(len(own), (stop - start) / len(own)) for (start, stop), own in steps.items()]
    usual = pace.step or _median(np.concatenate(list(steps.values())), np.concatenate(sizes))
    odd = _at_other_rates(steps, is_exact, usual)
    if odd and pace.is_forecast and pace.step is None:
        usual = max(usual, *odd.values())
        odd = _at_other_rates(steps, is_exact, usual)
    if odd:
        start = max(odd, key=lambda start: abs(np.log(odd[start] / usual)))
        found = f"{pace.rate(odd[start])} from {place(columns.frame, line.rows[start])}"
        if not 1 / _WIDEST_RATIO <= odd[start] / usual <= _WIDEST_RATIO * 1.01:
            told = f"there is {found}, against {pace.rate(usual)} in training or elsewhere."
            raise DataError(f"{told} That is too far apart to resample. Check `time_unit`.")
        remarks.warnings.append(f"The rate differs: {found}. It is brought to {pace.rate(usual)}.")
    line = replace(line, step=usual)
    if pace.fills_gaps:
        return _on_a_grid(line, is_exact, set(odd), remarks)
    return _resampled(line, odd, not pace.is_forecast) if odd else line


def _with_pauses(
    line: Timeline, pace: Pace, remarks: Remarks
) -> tuple[Timeline, np.ndarray, np.ndarray]:
    """The line with its runs ended at pauses, where its clock is exact, and where it has a rate."""
    times = line.times.copy()
    is_pause, is_exact, tells_rate = np.zeros((3, len(times)), bool)
    for own in pieces(line.recordings):
        tells_rate[own] = spread_ties(times[own], pace.in_seconds)
        gaps = np.diff(times[own])
        rises = gaps[gaps > 0]
        if len(rises):
            low, middle, high = np.quantile(rises, [0.1, 0.5, 0.75])
            is_exact[own] = high - low <= 0.02 * middle and 10 * len(rises) > 9 * len(gaps)
            if pace.fills_gaps:  # However many readings are lost, the rest keep the beat.
                is_exact[own] |= np.mean(np.abs(rises / low - np.rint(rises / low)) < 0.15) > 0.9
            # A few lost readings are no pause, and nor is the jitter of a busy logger.
            is_pause[own][1:] = gaps > (pace.pause or 4.5 * high + 10 * (high - low))
    runs = stretches(line.runs, np.cumsum(is_pause))
    count = runs[-1] - stretches(line.runs)[-1]
    if count:
        longest = pace.span(np.diff(times)[is_pause[1:]].max())
        remarks.notes.append(f"No window crosses {count:,} pauses of up to {longest} (`pause`).")
    return replace(line, runs=runs, times=times), is_exact, tells_rate


def spread_ties(times: np.ndarray, in_seconds: bool) -> bool:
    """Spreads the readings within each tick of a coarse clock. False if it tells no rate."""
    if np.count_nonzero(np.diff(times)) + 1 > 0.75 * len(times):
        return True
    ticks, first, tick, counts = np.unique(times, True, True, True)
    if len(ticks) < 4 or (in_seconds and np.median(np.diff(ticks)) > 60):
        return False
    length, counts = np.median(np.diff(ticks)), counts[tick].astype(float)
    # A recording starts and stops within a tick, so its first and last are not full.
    is_edge = np.diff(ticks, prepend=-np.inf, append=np.inf) > 1.5 * length
    is_part = is_edge[tick] | is_edge[tick + 1]
    full = np.where(is_part, np.maximum(counts, np.median(counts)), counts)
    times += length * (np.arange(len(times)) - first[tick] + is_edge[tick] * (full - counts)) / full
    return True


def _steps(times: np.ndarray, is_exact: bool, pace: Pace) -> np.ndarray:
    """The time between readings in each block of a run."""
    gaps, blocks = np.diff(times), max(1, len(times) // _BLOCK)
    gaps = gaps[: len(gaps) // blocks * blocks].reshape(blocks, -1)
    if not is_exact:
        return gaps.mean(axis=1)
    return np.quantile(gaps, 0.2 if pace.fills_gaps else 0.5, axis=1)


def _median(values: np.ndarray, weights: np.ndarray) -> float:
    """The weighted median, to six digits, which hide the rounding of times."""
    return float(f"{np.quantile(values, 0.5 - 1e-9, weights=weights, method='inverted_cdf'):.6g}")


def _at_other_rates(
    steps: dict[tuple[int, int], np.ndarray], is_exact: np.ndarray, usual: float
) -> dict[int, float]:
    """The step of each run that leaves the usual one, by the run's first reading."""
    odd = {}
    for (start, stop), own in steps.items():
        off = np.abs(np.log(own / usual))
        is_far = (off[1:] > 0.3) & (off[:-1] > 0.3)
        if is_far.any():
            odd[start] = float(np.median(own[1:][is_far]))
        elif np.median(off) > (0.03 if is_exact[start] else 0.1 + 2 / np.sqrt(stop - start)):
            odd[start] = float(np.median(own))
    return odd


def _resampled(line: Timeline, odd: dict[int, float], blends: bool) -> Timeline:
    """The line with its `odd` runs read off at every step."""
    found, faster = [], []  # each new reading's place among the old ones
    for run in pieces(line.runs):
        places = np.arange(run.start, run.stop, dtype=np.float64)
        if run.start in odd:
            elapsed = line.times[run] - line.times[run.start]
            count = int(elapsed[-1] / line.step + 1e-3) + 1
            require_room("resampling", count)
            places = np.interp(line.step * np.arange(count), elapsed, places).round(3)
            faster += _faster(run, elapsed, line.step)
        found.append(places)
    places = np.concatenate(found)
    return replace(
        line.take(places.astype(np.int64)),
        times=np.interp(places, np.arange(len(line.rows)), line.times),
        resampling=Resampling(line.rows, places, faster) if blends else None,
    )


def _faster(run: slice, times: np.ndarray, step: float) -> list[tuple[slice, float]]:
    """The parts of a run that have a higher rate than `step`, and by what factor."""
    edges = np.linspace(0, len(times) - 1, max(1, len(times) // _BLOCK) + 1).astype(int)
    ratios = step * np.diff(edges) / np.maximum(np.diff(times[edges]), step)
    edges[-1] += 1
    return [
        (slice(*(run.start + edges[[part.start, part.stop]])), float(ratios[part].mean()))
        for part in pieces(np.rint(np.log2(ratios / np.median(ratios))))
        if ratios[part].mean() > 1.01
    ]


def _on_a_grid(line: Timeline, is_exact: np.ndarray, odd: set[int], remarks: Remarks) -> Timeline:
    """The line with one reading for every step: the last one that was taken by then."""
    found, lost = [], []
    for run in pieces(line.runs):
        elapsed = (line.times[run] - line.times[run.start]) / line.step
        if is_exact[run.start] and run.start not in odd:  # so that rounding does not add up
            elapsed = np.cumsum(np.rint(np.diff(elapsed, prepend=0)))
        require_room("filling gaps", int(elapsed[-1]), "Lower `pause`.")
        # Of a faster run, the reading on the beat. Of any other, the nearest.
        slack = min(0.5, np.median(np.diff(elapsed, append=np.inf)) / 2)
        grid = np.arange(int(elapsed[-1] + slack) + 1)
        latest = np.searchsorted(elapsed, grid + slack, "right") - 1
        found.append(run.start + latest)
        lost.append(elapsed[latest] <= grid - 0.5)
    is_lost = np.concatenate(lost)
    if is_lost.any():
        remarks.notes.append(f"The last reading stands in for {is_lost.sum():,} that are lost.")
    return replace(line.take(np.concatenate(found)), is_lost=is_lost)


def streams_of(
    line: Timeline, nodes: Text | None, classes: Text | None
) -> tuple[np.ndarray, np.ndarray]:
    """Each reading's stream, whose end can be held out, and its place in the order of streams.

    A node's recordings are one stream if their times show that they follow one another. If they
    do not, or each is of one class, each is a stream.
    """
    _, first, recording, sizes = np.unique(line.recordings, True, True, True)
    stream, start = np.arange(len(first)), np.zeros(len(first))
    if line.is_timed:
        start, end = line.times[first], line.times[first + sizes - 1]
        owner = np.zeros_like(first) if nodes is None else nodes.codes[line.rows[first]]
        is_pure = np.zeros(len(first), bool)
        if classes is not None:
            labels = classes.codes[line.rows]
            is_pure = np.bincount(recording, labels != labels[first][recording]) == 0
        order = np.lexsort((start, owner))
        for own in (order[piece] for piece in pieces(owner[order])):
            overlap = np.maximum(end[own[:-1]] - start[own[1:]], 0).sum()
            if overlap <= 0.05 * (end - start)[own].sum() and not is_pure[own].all():
                stream[own] = stream[own[0]]
    places = np.empty(len(recording), np.int64)
    places[np.lexsort((recording, start[recording], stream[recording]))] = np.arange(len(places))
    return stream[recording], places


@dataclass(frozen=True, eq=False)
class Windows:
    """Window i has the readings of `line` from `starts[i]` up to `starts[i] + length`."""

    line: Timeline
    starts: np.ndarray
    length: int

    def rows_at(self, offset: int) -> np.ndarray:
        """The table's row that is so many readings into each window, or beyond it."""
        return self.line.rows[self.starts + offset]

    def rows_in(self, chosen: Chosen) -> np.ndarray:
        """The rows that these windows cover."""
        starts, size = self.starts[chosen], len(self.line.rows) + 1
        edges = np.bincount(starts, minlength=size) - np.bincount(starts + self.length, None, size)
        return self.line.rows[np.cumsum(edges)[:-1] > 0]

    def gather(self, values: np.ndarray, chosen: Chosen) -> np.ndarray:
        """(windows, channels, length), from `values` that are in the order of `line`."""
        channels = values.reshape(len(values), -1)
        views = np.lib.stride_tricks.sliding_window_view(channels, self.length, axis=0)
        return np.ascontiguousarray(views[self.starts[chosen]])

    def labels(self, column: Column, rule: str, horizon: int = 0) -> np.ndarray:
        """By `rule`: the majority, the mean, or the last and so many readings beyond."""
        values = numbers_of(column)
        if rule == "last":
            return values[self.rows_at(self.length - 1 + horizon)]
        if rule == "mean":
            sums = np.concatenate([[0], np.cumsum(values[self.line.rows], dtype=np.float64)])
            return (sums[self.starts + self.length] - sums[self.starts]) / self.length
        found, classes = np.unique(values[self.line.rows], return_inverse=True)
        views = np.lib.stride_tricks.sliding_window_view(classes, self.length)
        count, winners = len(found), []
        step = max(1, _CHUNK_VALUES // max(count, self.length))
        for start in range(0, len(self.starts), step):
            chunk = views[self.starts[start : start + step]]
            keys = chunk + count * np.arange(len(chunk))[:, None]
            votes = np.bincount(keys.ravel(), minlength=count * len(chunk))
            winners.append(votes.reshape(len(chunk), count).argmax(axis=1))  # the first in a tie
        return found[np.concatenate(winners)]


def cut(line: Timeline, length: int, stride: int, horizon: int, to_the_end: bool) -> Windows:
    """Windows within runs, each with `horizon` more readings after it.

    With `to_the_end`, a run's last window ends at its last reading, whatever the stride.
    """
    here = np.arange(len(line.runs))
    place = here - np.searchsorted(line.runs, line.runs)
    left = np.searchsorted(line.runs, line.runs, side="right") - here
    is_start = (place % stride == 0) | (to_the_end & (left == length))
    starts = np.flatnonzero(is_start & (left >= length + horizon))
    if line.is_lost is not None:  # A forecast is made at a reading, and is scored by one.
        last = starts + length - 1
        starts = starts[~(line.is_lost[last] | line.is_lost[last + horizon])]
    if not len(starts):
        told = f"the longest unbroken recording has {left.max(initial=0):,} rows, too few for"
        raise DataError(f"{told} `window` and `horizon`. Lower them, or see `pause` and `missing`.")
    return Windows(line, starts, length)
