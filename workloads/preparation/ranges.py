"""Brings values into a range that float32 resolves, and that no glitch stretches."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from workloads.base import Description, listed

_LARGEST = float(np.finfo(np.float32).max)
_STEPS = 256  # that float32 must resolve within the usual spread of values
FEW, _FAR = 0.02, 10  # Glitches are at most this share, and so many times beyond all else.
_MARKERS = 3  # in one column
LONGEST_SCALE = 12  # distinct values. On a scale, a wide step may be meant.
_FEWEST, _LOOKED_AT = 20, 1 << 18


class Ranges(NamedTuple):
    """Constants along a sample's first axis, as in `Description`. None where none is needed."""

    offsets: Sequence[float] | None = None
    limits: Sequence[Sequence[float]] | None = None

    @classmethod
    def fit(cls, train: np.ndarray, test: np.ndarray, keeps_glitches: bool = False) -> "Ranges":
        """From the training samples. The test samples only tell whether limits are needed."""
        offsets = offsets_of(train)
        limits = np.array([[-_LARGEST], [_LARGEST]]).repeat(len(offsets), axis=1)
        for channel in _suspects(train, test):
            found = not keeps_glitches and limits_of(train[:, channel], test[:, channel])
            if found:
                limits[:, channel] = np.float32(found - offsets[channel])
        return cls(
            offsets.tolist() if offsets.any() else None,
            limits.tolist() if (limits[1] < _LARGEST).any() else None,
        )

    def apply(self, samples: np.ndarray) -> np.ndarray:
        """The samples as they are stored: less their offsets, as float32, within their limits."""
        along = (-1,) + (1,) * (samples.ndim - 2)
        if self.offsets:
            samples = samples - np.reshape(self.offsets, along)
        samples = samples.astype(np.float32, copy=False)
        if self.limits:
            samples = samples.clip(*np.array(self.limits, np.float32).reshape(2, *along))
        return samples

    def warnings(self, names: Sequence[str] = ()) -> list[str]:
        """`names` are those of the features or channels, if they have any."""
        if not self.limits:
            return []
        limited = np.flatnonzero(np.less(self.limits[1], _LARGEST)).tolist()
        names = list(dict.fromkeys(names[at] if names else f"number {at}" for at in limited))
        told = f"Some readings of {listed(names)} lie far beyond all others, and are cut short."
        return [f"{told} To keep them, set `glitches: keep`."]


def median_and_spread(values: np.ndarray) -> tuple[float, float]:
    """The spread is the standard deviation that the middle half of the values suggests."""
    values = values[np.isfinite(values)].astype(np.float64)
    if not len(values):
        return 0.0, 1.0
    median = np.median(values)
    return float(median), float(1.4826 * np.median(np.abs(values - median)) or values.std() or 1)


def offsets_of(samples: np.ndarray) -> np.ndarray:
    """For each feature or channel, its median if float32 would blur its changes, and else 0."""
    offsets = np.zeros(samples.shape[1])
    if np.can_cast(samples.dtype, np.float32):
        return offsets
    some = np.moveaxis(_some(samples), 1, 0).reshape(len(offsets), -1)
    some = some.clip(-_LARGEST / 2, _LARGEST / 2)
    for channel in np.flatnonzero((np.abs(some.astype(np.float32) - some) > 0).any(axis=1)):
        median, spread = median_and_spread(some[channel])
        is_varied = np.nanmin(some[channel]) < np.nanmax(some[channel])
        if is_varied and _STEPS * np.spacing(np.float32(abs(median))) > spread:
            offsets[channel] = median
    return offsets


def _some(samples: np.ndarray) -> np.ndarray:
    return samples[:: 1 + min(samples.size // _LOOKED_AT, len(samples) // 200)]


def limits_of(train: np.ndarray, test: np.ndarray | None = None) -> tuple[float, float] | None:
    """Twice the range of the sound training values, if there are glitches or markers beyond it."""
    train = train[np.isfinite(train)].astype(np.float64)
    if len(train) < _FEWEST:
        return None
    markers = markers_in(train)
    train = train[~np.isin(train, markers)]
    median = float(np.median(train[:: 1 + len(train) // _LOOKED_AT]))
    distances = np.abs(train[train != median] - median)  # A sparse feature is judged where it is.
    if len(distances) < _FEWEST:
        return None
    few = math.ceil(FEW * len(distances))
    farthest = np.sort(np.partition(distances, -few - 1)[-few - 1 :])
    reaches = list(farthest[:-1][farthest[1:] > _FAR * farthest[:-1]])
    test = train[:0] if test is None else test[np.isfinite(test)]
    beyond = np.count_nonzero(np.abs(test - median) > _FAR * farthest[-1])
    # Many different test values that lie far off are a drift, and are kept.
    if len(markers) or (beyond and (beyond <= math.ceil(FEW * len(test)) or markers_in(test).size)):
        reaches.append(farthest[-1])
    return (median - 2 * reaches[0], median + 2 * reaches[0]) if reaches else None


def markers_in(values: np.ndarray, apart: float = 4, share: float = FEW / 2) -> np.ndarray:
    """The values that recur in over a `share` of the rows, so many times beyond all others."""
    values = values[:: 1 + len(values) // _LOOKED_AT]
    distinct, counts = np.unique(values, return_counts=True)
    distances = np.abs(distinct - np.median(distinct))
    is_flag = distinct[0] == 0 and distinct[-1] == 1  # whose gaps may be filled with its mean
    is_at_rest = (distinct == 0) & (counts > len(values) / 10)
    recurs = counts > max(1, share * (len(values) - counts.max()))
    if len(distinct) <= LONGEST_SCALE:
        apart = 2 * _FAR
    most = _MARKERS + int(FEW * len(distinct))  # since glitches may lie among them
    farthest = np.sort(distances)[1:][-most - 1 :]
    reach = farthest[:-1][farthest[1:] > apart * farthest[:-1]].min(initial=np.inf)
    return distinct[(distances > reach) & recurs & ~is_at_rest & ~is_flag]


def _suspects(train: np.ndarray, test: np.ndarray) -> np.ndarray:
    """The channels whose range is far wider than most of their values', or has a wide gap.

    This test is quick.
    """
    axes = (0, *range(2, train.ndim))
    some = np.sort(np.moveaxis(_some(train), 1, 0).reshape(train.shape[1], -1))
    low, high = np.quantile(some, [0.1, 0.9], axis=1)
    gap = np.diff(some.astype(np.float64)).max(axis=1, initial=0)
    extremes = [end(part, axes) for part in (train, test) if len(part) for end in (np.min, np.max)]
    span = np.ptp(np.array(extremes, np.float64), axis=0)
    is_flag = (span == 1) & (low == high)
    is_wide = (span > _FAR / 2 * (high - low)) | ((span / 3 < gap) & (gap < span))
    return np.flatnonzero(is_wide & ~is_flag)


class Steps(NamedTuple):
    """All that is done to a model's numbers before its front end, in this order.

    Where `is_companded`, x becomes asinh((x − median) / spread). Then `offset` is subtracted, in
    float64, and the result is cut to `low` and `high`. Each array broadcasts to one sample.
    """

    is_companded: np.ndarray
    median: np.ndarray
    spread: np.ndarray
    offset: np.ndarray
    low: np.ndarray
    high: np.ndarray


def steps_of(description: Description) -> Steps | None:
    """None if numbers go in as they are. `description` is that before any front end."""
    encoding, shape = description.encoding or {}, description.sample_shape
    entries = [entry for entry in encoding.get("columns", ()) if isinstance(entry, dict)]
    compand = np.array([[0], [0], [1.0]])
    along = (-1,) + (1,) * (len(shape) - 1)
    if any("compand" in entry for entry in entries):
        constants = [["compand" in entry, *entry.get("compand", (0, 1))] for entry in entries]
        compand = np.repeat(constants, [math.prod(entry["shape"]) for entry in entries], axis=0).T
        compand = compand.reshape(3, *(along if encoding["window"] else shape))
    elif not (description.offsets or description.limits):
        return None
    offset = np.reshape(description.offsets or 0.0, along)
    low, high = np.reshape(description.limits or (-_LARGEST, _LARGEST), (2, *along))
    return Steps(compand[0] > 0, compand[1], compand[2], offset, low, high)
