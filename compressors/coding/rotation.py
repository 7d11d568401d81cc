"""A shared random rotation, which makes any vector look Gaussian: random signs, then Hadamard.

It works on chunks whose sizes are powers of two, since padding a whole gradient to one could
nearly double its length. Only the last chunk is padded, by fewer than 16 zeros.
"""

import math

import numpy as np

from compressors.coding.floats import FLOAT32_MAX, saturated
from compressors.coding.hadamard import MIN_SIZE, hadamard
from compressors.coding.inputs import require_finite
from compressors.coding.jit import kernel
from compressors.coding.noise import random_bits
from compressors.coding.seeds import derive_seed
from compressors.coding.sums import dot

MAX_CHUNK = 1 << 23  # beyond this RATQ would need more ranges, the largest of which overflows
_LARGEST_INPUT = 1e30  # a chunk's sum of these is still a float32


def padded_size(size: int) -> int:
    return -(-size // MIN_SIZE) * MIN_SIZE


def chunks(size: int) -> list[slice]:
    slices, start, end = [], 0, padded_size(size)
    while start < end:
        length = min(1 << (end - start).bit_length() - 1, MAX_CHUNK)
        slices.append(slice(start, start + length))
        start += length
    return slices


def chunk_norms(values: np.ndarray) -> np.ndarray:
    """As float32. Raises `NonFiniteError` for NaN or infinity."""
    squares = [dot(values[chunk], values[chunk]) for chunk in chunks(values.size)]
    require_finite(math.isfinite(sum(squares)))
    return saturated(np.sqrt(squares))


def rotate(values: np.ndarray, norms: np.ndarray, seed: int) -> np.ndarray:
    """Each chunk rotated, and scaled so that a chunk of that norm gets a mean square of 1."""
    key = derive_seed(seed, "rotation")
    rotated = np.empty(padded_size(values.size), np.float32)
    rotated[values.size :] = 0
    for chunk, norm in zip(chunks(values.size), norms.tolist(), strict=True):
        factor = 1 / norm if norm else 0.0
        _flip(values[chunk], factor, _LARGEST_INPUT, key, chunk.start, rotated[chunk])
        hadamard(rotated[chunk])
    return rotated


def unrotate(rotated: np.ndarray, norms: np.ndarray, size: int, seed: int) -> np.ndarray:
    """The inverse of `rotate`, in the memory of `rotated`."""
    key = derive_seed(seed, "rotation")
    for chunk, norm in zip(chunks(size), norms.tolist(), strict=True):
        part = rotated[chunk]
        hadamard(part)
        _flip_in_place(part, norm / part.size, key, chunk.start)
    return rotated[:size]


@kernel
def _flipped(value: float, factor: float, limit: float, key: int, counter: int) -> np.float32:
    scaled = np.float32(min(max(np.float64(value) * factor, -limit), limit))
    return -scaled if np.int32(random_bits(key, counter)) < 0 else scaled


@kernel
def _flip(
    values: np.ndarray, factor: float, limit: float, key: int, offset: int, out: np.ndarray
) -> None:
    for i in range(values.size):
        out[i] = _flipped(values[i], factor, limit, key, offset + i)


@kernel
def _flip_in_place(values: np.ndarray, factor: float, key: int, offset: int) -> None:
    # Given one array twice, `_flip` would see the overlap and fall back to scalar code.
    for i in range(values.size):
        values[i] = _flipped(values[i], factor, FLOAT32_MAX, key, offset + i)
