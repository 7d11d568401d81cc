"""Cuts recordings, which have a row a reading, into windows."""

from dataclasses import dataclass

import numpy as np

from workloads.base import DataError
from workloads.tables.columns import Column, numbers_of
from workloads.tables.timeline import Timeline

_CHUNK_VALUES = 1 << 22


@dataclass(frozen=True, eq=False)
class Windows:
    """Window i has the readings of `line` from `starts[i]` up to `starts[i] + length`."""

    line: Timeline
    starts: np.ndarray
    length: int

    def rows_at(self, offset: int) -> np.ndarray:
        """The table's row that is so many readings into each window, or beyond it."""
        return self.line.rows[self.starts + offset]

    def rows_in(self, chosen: np.ndarray) -> np.ndarray:
        """The rows that these windows cover."""
        starts, size = self.starts[chosen], len(self.line.rows) + 1
        edges = np.bincount(starts, minlength=size) - np.bincount(starts + self.length, None, size)
        return self.line.rows[np.cumsum(edges)[:-1] > 0]

    def too_short(self, horizon: int = 0) -> np.ndarray:
        """The rows of the runs that hold no window."""
        runs = self.line.runs
        return self.line.rows[np.bincount(runs)[runs] < self.length + horizon]

    def gather(self, values: np.ndarray, chosen: np.ndarray) -> np.ndarray:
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


def cut(
    line: Timeline, length: int, stride: int, horizon: int = 0, *, to_the_end: bool = False
) -> Windows:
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
        beyond = f" and `horizon` {horizon:,}" * bool(horizon)
        raise DataError(
            f"`window` is {length:,}{beyond}, but the longest unbroken recording has "
            f"{left.max(initial=0):,} rows. One ends with its file, node or split, at a pause "
            "(`pause`), and where a value lacks (`missing`). Lower `window`, or give longer ones."
        )
    return Windows(line, starts, length)
