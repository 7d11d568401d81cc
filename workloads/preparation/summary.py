"""What a survey computes from samples: normalization constants and a fingerprint."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from workloads.base import DataError, Description, Split

_CHUNK_VALUES = 1 << 20


def chunks(samples: np.ndarray) -> Iterator[np.ndarray]:
    """Slices small enough that a temporary copy of one costs nothing."""
    step = max(1, _CHUNK_VALUES // max(1, samples[:1].size))
    return (samples[start : start + step] for start in range(0, len(samples), step))


class PixelMoments:
    """Each channel's mean and spread, from integer sums, so however the images are batched."""

    def __init__(self, channels: int) -> None:
        self._count = 0
        self._sums = np.zeros((2, channels), np.uint64)

    def add(self, images: np.ndarray) -> None:
        for chunk in chunks(images):
            pixels = chunk.reshape(*chunk.shape[:2], -1)
            # Narrow sums are faster, and hold 2¹⁶ squares.
            wide = np.uint32 if pixels.shape[2] <= 1 << 16 else np.uint64
            for power, values in enumerate((pixels, np.square(pixels, dtype=np.uint16))):
                self._sums[power] += values.sum(axis=2, dtype=wide).sum(axis=0, dtype=np.uint64)
            self._count += pixels.shape[0] * pixels.shape[2]

    def mean_and_std(self) -> tuple[np.ndarray, np.ndarray]:
        mean, square = self._sums.reshape(2, -1, 1, 1) / self._count
        return _constants(mean, np.sqrt(np.maximum(square - mean**2, 0)))


def mean_and_std(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Constants along a sample's first axis: a vector's features, or else its channels."""
    if samples.dtype == np.uint8:
        moments = PixelMoments(samples.shape[1])
        moments.add(samples)
        return moments.mean_and_std()
    axes = (0, *range(2, samples.ndim))
    count = samples.size // samples.shape[1]
    mean = sum(c.sum(axes, np.float64, keepdims=True) for c in chunks(samples)) / count
    squares = np.zeros_like(mean)
    is_flag = np.ones_like(mean, bool)
    for chunk in chunks(samples):
        squares += np.square(chunk - mean).sum(axes, keepdims=True)
        is_flag &= ((chunk == 0) | (chunk == 1)).all(axes, keepdims=True)
    # Scaling a rare 0/1 flag would make outliers, and one outlier sets a quantizer's range.
    return _constants(np.asarray(mean)[0], np.where(is_flag, 1, np.sqrt(squares / count))[0])


def _constants(mean: np.ndarray, std: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    std = std.astype(np.float32)
    std[std < np.finfo(np.float32).tiny] = 1
    return mean.astype(np.float32), std


class Fingerprint:
    """A hash of values. Arrays added in pieces hash as they would whole."""

    def __init__(self, *facts: object) -> None:
        self._hash = hashlib.sha256(repr(facts).encode())

    def add(self, *arrays: np.ndarray) -> "Fingerprint":
        for array in arrays:
            for chunk in chunks(array):
                self._hash.update(np.ascontiguousarray(chunk).data)
        return self

    def __str__(self) -> str:
        return self._hash.hexdigest()[:32]


def describe_images(
    shape: tuple[int, ...],
    names: Sequence[str],
    constants: tuple[np.ndarray, np.ndarray],
    labels: Mapping[Split, np.ndarray],
    fingerprint: object,
) -> Description:
    """`names` are those of the classes, and `constants` the mean and the spread."""
    sizes = len(labels["train"]), len(labels["test"])
    return Description(
        shape, True, len(names), *constants, *sizes, str(fingerprint), class_names=tuple(names)
    )


def check_unchanged(fingerprint: str, description: Description, source: object) -> None:
    if fingerprint != description.fingerprint:
        told = f"{source} does not hold the data that this run began with."
        raise DataError(f"{told} It must be the same on every host: copy it again, or start again.")
