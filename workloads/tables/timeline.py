"""Puts a table's rows in the order of time, finds where a recording breaks, and evens its rate."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from workloads.base import DataError
from workloads.readers.limits import require_room
from workloads.readers.table import Table
from workloads.tables.columns import Text

_FEWEST = 8  # readings, to tell a rate or a clock that starts again
_BLOCK = 64  # readings, over which a clock's jitter evens out
_WIDEST_RATIO = 10  # of rates that are resampled to one


@dataclass(frozen=True, eq=False)
class Times:
    """The time of each of a table's rows."""

    values: np.ndarray  # float64, with NaN where missing
    in_seconds: bool  # if not, they count something whose unit is unknown
    date_order: str | None = None  # that of day, month and year, if numbers spell them
    names: tuple[str, ...] = ()  # the columns that give it

    def record(self) -> dict[str, Any]:
        """What it takes to read other rows' times alike, fit for JSON."""
        keys = {"columns": list(self.names), "date_order": self.date_order}
        return keys | {"in_seconds": self.in_seconds, "origin": float(np.nanmin(self.values))}


@dataclass(frozen=True, eq=False)
class Timeline:
    """Readings in order. Each array has a value for every reading."""

    rows: np.ndarray  # of the table
    recordings: np.ndarray  # one clock's readings, of one node in one file
    runs: np.ndarray  # ascending. A run has no pause, no row left out and no change of split.
    times: np.ndarray | None = None
    step: float | None = None  # the time between readings, if all runs are known to share it
    #: If resampled: a reading lies this far (second array) from its row to a later one (first).
    blend: tuple[np.ndarray, np.ndarray] | None = None


def sources_of(table: Table, nodes: Text | None) -> np.ndarray:
    """A number for each row's file and node."""
    sources = np.zeros(table.rows, np.int64) if table.file_of_row is None else table.file_of_row
    return sources if nodes is None else sources * (len(nodes.values) + 1) + nodes.codes + 1


def stretches(*keys: np.ndarray) -> np.ndarray:
    """Numbers the stretches over which all of these stay the same."""
    return np.cumsum(np.any([np.diff(key, prepend=key[:1]) != 0 for key in keys], axis=0))


def pieces(numbers: np.ndarray) -> list[slice]:
    """The stretches of equal numbers."""
    edges = [0, *(np.flatnonzero(np.diff(numbers)) + 1), len(numbers)]
    return [slice(start, stop) for start, stop in pairwise(edges)]


def in_file_order(sources: np.ndarray, length: float = np.inf) -> Timeline:
    """Where devices take turns more often than every `length` rows, each one's are gathered."""
    rows = np.arange(len(sources))
    if np.median(np.bincount(stretches(sources))) < length:
        rows = np.argsort(sources, kind="stable")
    return Timeline(rows, sources[rows], stretches(sources[rows]))


def in_time_order(sources: np.ndarray, times: np.ndarray) -> Timeline:
    """Rows of equal time keep their order, and those with none are left out."""
    rows = np.flatnonzero(~np.isnan(times))
    rows = rows[np.argsort(sources[rows], kind="stable")]
    starts = np.zeros(len(rows), np.int64)
    for own in pieces(sources[rows]):
        starts[own] = _starts_again(times[rows[own]])
    recordings = stretches(sources[rows], starts)
    rows = rows[np.lexsort((times[rows], recordings))]
    return Timeline(rows, recordings, recordings, times[rows])


def _starts_again(times: np.ndarray) -> np.ndarray | int:
    """Numbers the takes, if the clock runs over the same times in each. Sorting would mix them."""
    takes = np.cumsum(np.diff(times, prepend=times[:1]) < 0)
    sizes = np.bincount(takes)
    if len(sizes) < 2 or np.median(sizes) < _FEWEST:
        return 0
    spans = times[sizes.cumsum() - 1] - times[sizes.cumsum() - sizes]
    overlaps = spans.sum() - np.ptp(times) > (spans.sum() - spans.max()) / 2
    is_behind = (times < np.maximum.accumulate(times)).sum() > (len(times) - sizes.max()) / 2
    return takes if overlaps and is_behind else 0


def only(line: Timeline, usable: np.ndarray, parts: np.ndarray | None = None) -> Timeline:
    """The `usable` rows. Each of the others ends a run, as does a change of part."""
    kept = usable[line.rows]
    runs = stretches(line.runs, kept, kept if parts is None else parts[line.rows])
    times = None if line.times is None else line.times[kept]
    return Timeline(line.rows[kept], line.recordings[kept], runs[kept], times)


def steady(
    table: Table,
    line: Timeline,
    clock: Times,
    pause: float | None,
    step: float | None = None,
    *,
    is_forecast: bool = False,
) -> Timeline:
    """Ends a run at each pause, and resamples the runs whose rate is not the usual one.

    `step` is the time between readings that a model was trained on. A forecast takes the slowest
    rate and blends no readings, since a later one would give the future away.
    """
    assert line.times is not None
    times, is_pause = line.times.copy(), np.zeros(len(line.rows), bool)
    is_exact, is_told = np.zeros((2, len(times)), bool)
    for own in pieces(line.recordings):
        is_told[own] = _spread_ties(times[own], clock.in_seconds)
        gaps = np.diff(times[own])
        if len(rises := gaps[gaps > 0]):
            low, middle, high = np.quantile(rises, [0.1, 0.5, 0.75])
            is_exact[own] = high - low <= 0.02 * middle and 10 * len(rises) > 9 * len(gaps)
            # A few lost readings are no pause, and nor is the jitter of a busy logger.
            is_pause[own][1:] = gaps > (pause or 4.5 * high + 10 * (high - low))
    runs = stretches(line.runs, np.cumsum(is_pause))
    if count := runs[-1] - stretches(line.runs)[-1]:
        longest = in_words(np.diff(times)[is_pause[1:]].max(), clock)
        table.notes.append(f"No window crosses the {count:,} pauses, of up to {longest} (`pause`).")
    line = replace(line, runs=runs, times=times)

    judged = [own for own in pieces(runs) if own.stop - own.start >= _FEWEST and is_told[own.start]]
    steps = [_steps(times[own], is_exact[own.start]) for own in judged]
    if not (judged and all(own.min() > 0 for own in steps)):
        return line
    sizes = [
        np.full(len(own), (run.stop - run.start) / len(own))
        for run, own in zip(judged, steps, strict=True)
    ]
    usual = step or _median(np.concatenate(steps), np.concatenate(sizes))
    odd = _at_other_rates(judged, steps, is_exact, usual)
    if odd and is_forecast and step is None:
        usual = max(usual, *(other for _, other, _ in odd))
        odd = _at_other_rates(judged, steps, is_exact, usual)
    line = replace(line, step=usual)
    within = np.diff(times)[(np.diff(runs) == 0) & is_exact[1:]]
    if not odd:
        if bridged := int((within > 1.5 * usual).sum()):
            table.notes.append(f"Windows bridge {bridged:,} short gaps, where a few readings lack.")
        return line
    _, other, place = max(odd, key=lambda each: abs(np.log(each[1] / usual)))
    rates = (
        f"{rate_in_words(other, clock)} at {table.locate(int(line.rows[place]))}",
        rate_in_words(usual, clock),
    )
    if not 1 / _WIDEST_RATIO <= other / usual <= _WIDEST_RATIO * 1.01:
        raise DataError(
            f"{table.name} has {rates[0]}, against {rates[1]} "
            f"{'in training' if step else 'elsewhere'}. That is too far apart to resample. Give "
            "recordings of one rate, with time in one unit."
        )
    table.warnings.append(
        f"The rate differs: {rates[0]}. Resampled {sum(r.stop - r.start for r, _, _ in odd):,} "
        f"readings to {rates[1]}, by {'the last value' if is_forecast else 'linear interpolation'}."
    )
    return _resampled(line, times, {run.start for run, _, _ in odd}, usual, not is_forecast)


def _spread_ties(times: np.ndarray, in_seconds: bool) -> bool:
    """Spreads the readings within each tick of a coarse clock. False if it tells no rate."""
    ticks, first, tick, counts = np.unique(times, True, True, True)
    if len(ticks) > 0.75 * len(times):
        return True
    if len(ticks) < 4 or ((length := np.median(np.diff(ticks))) > 60 and in_seconds):
        return False
    place, counts = np.arange(len(times)) - first[tick], counts[tick].astype(float)
    # A recording starts and stops within a tick, so its first and last are not full.
    is_edge = np.diff(ticks, prepend=-np.inf, append=np.inf) > 1.5 * length
    full = np.where(
        is_edge[tick] | is_edge[tick + 1], np.maximum(counts, np.median(counts)), counts
    )
    times += length * (place + is_edge[tick] * (full - counts)) / full
    return True


def _steps(times: np.ndarray, is_exact: bool) -> np.ndarray:
    """The time between readings in each block of a run."""
    gaps, blocks = np.diff(times), max(1, len(times) // _BLOCK)
    gaps = gaps[: len(gaps) // blocks * blocks].reshape(blocks, -1)
    return np.asarray(np.median(gaps, axis=1) if is_exact else gaps.mean(axis=1))


def _median(values: np.ndarray, weights: np.ndarray) -> float:
    """Of two halves the lower, which is the faster rate. Six digits hide the rounding of times."""
    order = np.argsort(values)
    middle = np.searchsorted(np.cumsum(weights[order]), weights.sum() / 2 * (1 - 1e-9))
    return float(f"{values[order[middle]]:.6g}")


def _at_other_rates(
    runs: list[slice], steps: list[np.ndarray], is_exact: np.ndarray, usual: float
) -> list[tuple[slice, float, int]]:
    """Each run that leaves the usual step, with its other step and a reading that has it."""
    odd = []
    for run, own in zip(runs, steps, strict=True):
        off = np.abs(np.log(own / usual))
        is_far = (off[1:] > 0.3) & (off[:-1] > 0.3)
        slack = 0.03 if is_exact[run.start] else 0.1 + 2 / np.sqrt(run.stop - run.start)
        if is_far.any():
            place = run.start + (run.stop - run.start) * int(is_far.argmax()) // len(own)
            odd.append((run, float(np.median(own[1:][is_far])), place))
        elif np.median(off) > slack:
            odd.append((run, float(np.median(own)), run.start))
    return odd


def _resampled(
    line: Timeline, times: np.ndarray, odd_starts: set[int], step: float, blends: bool
) -> Timeline:
    """Reads the runs that begin at `odd_starts` off at every `step`."""
    found = []  # each new reading's place among the old ones
    for run in pieces(line.runs):
        places = np.arange(run.start, run.stop, dtype=np.float64)
        if run.start in odd_starts:
            elapsed = times[run] - times[run.start]
            require_room("resampling", count := int(elapsed[-1] / step + 1e-3) + 1)
            places = np.interp(step * np.arange(count), elapsed, places).round(3)
        found.append(places)
    places = np.concatenate(found)
    earlier, later = np.floor(places).astype(np.int64), np.ceil(places).astype(np.int64)
    return Timeline(
        line.rows[earlier],
        line.recordings[earlier],
        line.runs[earlier],
        np.interp(places, np.arange(len(times)), times),
        step,
        (line.rows[later], (places - earlier).astype(np.float32)) if blends else None,
    )


def streams_of(
    line: Timeline, nodes: Text | None, classes: Text | None
) -> tuple[np.ndarray, np.ndarray]:
    """Each reading's stream, whose end can be held out, and its place in the order of streams.

    A node's recordings are one stream if their times show that they follow one another. If they
    do not, or each is of one class, each is a stream.
    """
    _, first, recording, sizes = np.unique(line.recordings, True, True, True)
    stream, start = np.arange(len(first)), np.zeros(len(first))
    if line.times is not None:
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


def in_words(time: float, clock: Times) -> str:
    units = {"d": 86_400, "h": 3600, "min": 60, "s": 1, "ms": 1e-3} if clock.in_seconds else {}
    unit = next((name for name, size in units.items() if time >= size), "s" if units else "")
    return f"{time / units.get(unit, 1):.4g} {unit}".strip()


def rate_in_words(step: float, clock: Times) -> str:
    if clock.in_seconds and step < 1:
        return f"{1 / step:.4g} Hz"
    return f"a {'reading every' if clock.in_seconds else 'step of'} {in_words(step, clock)}"
