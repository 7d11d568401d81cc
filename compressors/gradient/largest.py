"""Finds the largest magnitudes, for the sparsifiers."""

import math
from fractions import Fraction
from functools import lru_cache

import numpy as np

from compressors.coding.bits import floor_log2
from compressors.coding.floats import all_finite, require_finite
from compressors.coding.jit import kernel

_MAGNITUDE = 0x7FFFFFFF  # without its sign, a float's bits order as an integer's do, NaN on top
_SAMPLE = 8192
_SPAN = 1024
_GATHER = np.uint64(0x0102040810204080)  # times this, eight flag bytes become the top eight bits


@lru_cache(maxsize=1024)
def kept_count(fraction: float, size: int) -> int:
    """⌈fraction·size⌉, of the decimal as written: in floats 0.07·100 is just above 7."""
    return math.ceil(Fraction(str(fraction)) * size)


def largest(values: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The increasing positions of the `count` largest magnitudes, and the values there.

    Among equals the first win. Raises `NonFiniteError` for NaN or infinity.
    """
    bits = values.view(np.int32)
    candidates = _candidates(bits, count)
    if candidates is None:
        positions = _exactly(bits, count)
    else:
        positions = candidates[_exactly(bits[candidates], count)]
    kept = values[positions]
    require_finite(all_finite(kept))
    return positions, kept


def _candidates(bits: np.ndarray, count: int) -> np.ndarray | None:
    """A few more positions than needed, by a threshold from a sample; None if that fails."""
    if bits.size < 4 * _SAMPLE or not 0 < 4 * count < bits.size:
        return None
    # Multiples of a large prime fall in step with no row length.
    sample = bits[np.arange(_SAMPLE) * 2654435761 % bits.size] & _MAGNITUDE
    expected = count * _SAMPLE / bits.size
    rank = math.ceil(expected + 4 * math.sqrt(expected)) + 4
    sample.partition(-rank)
    room = np.empty(2 * rank * bits.size // _SAMPLE + _SPAN, np.int64)
    found = _at_least(bits, int(sample[-rank]), room)
    return room[:found] if found >= count else None


def _exactly(bits: np.ndarray, count: int) -> np.ndarray:
    if count == bits.size:
        return np.arange(count)
    magnitudes = bits & _MAGNITUDE
    magnitudes.partition(-count)
    cut = int(magnitudes[-count])
    positions = np.empty(count + 1, np.int64)
    _above(bits, cut, int(np.count_nonzero(magnitudes[-count:] == cut)), positions)
    return positions[:count]


@kernel
def _at_least(bits: np.ndarray, threshold: int, positions: np.ndarray) -> int:
    """Returns how many there are, or -1 if they do not fit."""
    found = np.uint64(0)
    flags = np.empty(_SPAN, np.uint8)
    eights = flags.view(np.uint64)
    for start in range(0, bits.size, _SPAN):
        if np.int64(found) + _SPAN > positions.size:
            return -1
        length = min(_SPAN, bits.size - start)
        for i in range(length):
            flags[i] = np.int32(bits[np.uint64(start + i)] & _MAGNITUDE) >= np.int32(threshold)
        for i in range(length, _SPAN):
            flags[i] = 0
        for first in range(0, _SPAN, 32):
            mask = 0
            for e in range(4):
                mask |= int(np.int64(eights[first // 8 + e] * _GATHER >> np.uint64(56))) << 8 * e
            while mask:
                positions[found] = start + first + floor_log2(mask & -mask)
                found += np.uint64(1)
                mask &= mask - 1
    return int(np.int64(found))


@kernel
def _above(bits: np.ndarray, cut: int, ties: int, positions: np.ndarray) -> None:
    found = 0
    for i in range(bits.size):
        magnitude = bits[i] & _MAGNITUDE
        tie = (magnitude == cut) & (ties > 0)
        ties -= tie
        positions[min(found, positions.size - 1)] = i
        found += (magnitude > cut) | tie
