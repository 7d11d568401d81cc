"""Brings values into a range that float32 resolves, and that no glitch stretches."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from workloads.base import Description

_LARGEST = float(np.finfo(np.float32).max)
_STEPS = 256  # that float32 must resolve within the usual spread of values
_FEW, _FAR = 0.02, 10  # Glitches are at most this share, and so many times beyond all else.
_FEWEST, _LOOKED_AT = 20, 1 << 16


class Ranges(NamedTuple):
    """Constants along a sample's first axis, as in `Description`. None where none is needed."""

    offsets: Sequence[float] | None = None
    limits: Sequence[Sequence[float]] | None = None

    @classmethod
    def fit(cls, train: np.ndarray, test: np.ndarray) -> "Ranges":
        """From the training samples. The test samples only tell whether limits are needed."""
        channels = range(train.shape[1])
        offsets = np.array([offset_of(train[:, channel]) for channel in channels])
        limits = np.array([[-_LARGEST], [_LARGEST]]).repeat(len(offsets), axis=1)
        for channel in np.flatnonzero(_may_have_glitches(train, test)):
            found = limits_of(train[:, channel], test[:, channel])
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

    @property
    def limited(self) -> list[int]:
        """The features or channels that have limits."""
        return [
            at for at, high in enumerate(self.limits[1] if self.limits else ()) if high < _LARGEST
        ]


def median_and_spread(values: np.ndarray) -> tuple[float, float]:
    """The spread is the standard deviation that the middle half of the values suggests."""
    values = values[np.isfinite(values)].astype(np.float64)
    if not len(values):
        return 0.0, 1.0
    median = np.median(values)
    return float(median), float(1.4826 * np.median(np.abs(values - median)) or values.std() or 1)


def offset_of(values: np.ndarray) -> float:
    """Their median if float32 would blur their changes, and else 0."""
    if values.dtype.itemsize < 4 or values.dtype == np.float32:
        return 0.0
    values = values[:: 1 + values.size // _LOOKED_AT]
    values = values[np.isfinite(values)]
    if not len(values) or not np.ptp(values) or (values.astype(np.float32) == values).all():
        return 0.0
    median, spread = median_and_spread(values)
    return median if _STEPS * np.spacing(np.float32(abs(median))) > spread else 0.0


def limits_of(train: np.ndarray, test: np.ndarray | None = None) -> tuple[float, float] | None:
    """Twice the range of the sound training values, if a few values lie far beyond all others."""
    train = train[np.isfinite(train)].astype(np.float64)
    if len(train) < _FEWEST:
        return None
    median = float(np.median(train[:: 1 + len(train) // _LOOKED_AT]))
    distances = np.abs(train[train != median] - median)  # A sparse feature is judged where it is.
    if len(distances) < _FEWEST:
        return None
    few = math.ceil(_FEW * len(distances))
    farthest = np.sort(np.partition(distances, -few - 1)[-few - 1 :])
    reach = farthest[:-1][farthest[1:] > _FAR * farthest[:-1]]
    if not len(reach) and test is not None:
        beyond = np.count_nonzero(np.abs(test - median) > _FAR * farthest[-1])
        reach = farthest[-1:] if 0 < beyond <= math.ceil(_FEW * test.size) else reach
    return (median - 2 * reach[0], median + 2 * reach[0]) if len(reach) else None


def _may_have_glitches(train: np.ndarray, test: np.ndarray) -> np.ndarray:
    """A quick test for each channel: whether its range is far wider than most of its values'."""
    axes = (0, *range(2, train.ndim))
    some = train[:: 1 + train[:, 0].size // _LOOKED_AT]
    low, high = np.quantile(some, [0.1, 0.9], axes)
    lowest = np.minimum(train.min(axes), test.min(axes, initial=np.inf), dtype=np.float64)
    highest = np.maximum(train.max(axes), test.max(axes, initial=-np.inf), dtype=np.float64)
    is_flag = (lowest == 0) & (highest == 1) & (low == high)
    return (highest - lowest > _FAR / 2 * (high - low)) & ~is_flag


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
