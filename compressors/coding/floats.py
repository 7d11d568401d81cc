"""Arrays of floats: from a tensor to the flat array that kernels take, and into payloads."""

import numpy as np
import torch

from compressors.coding.jit import kernel
from compressors.errors import NonFiniteError, PayloadError

_INFINITY_BITS = 0x7F800000

FLOAT32_MAX = float(np.finfo(np.float32).max)
_BFLOAT16_MAX = np.uint32(0x7F7F0000).view(np.float32)

_LANES = 128  # separate partial sums let the loop vectorize without reordering any of them


def flat_array(x: torch.Tensor) -> np.ndarray:
    """`x` as flat contiguous float32, sharing its memory where possible: do not write to it."""
    return np.ascontiguousarray(x.detach().to(torch.float32).numpy()).reshape(-1)


def finite_array(x: torch.Tensor) -> np.ndarray:
    """A tensor's values as an array. It may share their memory, so do not write to it.

    Args:
        x: A tensor on the CPU.

    Returns:
        Flat, contiguous float32.

    Raises:
        NonFiniteError: A value is NaN or infinite.
    """
    values = flat_array(x)
    require_finite(all_finite(values))
    return values


def require_finite(finite: bool) -> None:
    if not finite:
        raise NonFiniteError("the input holds NaN or infinity")


def all_finite(values: np.ndarray) -> bool:
    """For a flat contiguous float32 array, in one pass with no temporary."""
    return bool(largest_magnitude_bits(values.view(np.int32)) < _INFINITY_BITS)


@kernel
def largest_magnitude_bits(bits: np.ndarray) -> np.int32:
    largest = np.int32(0)
    for i in range(bits.size):
        largest = max(largest, np.int32(bits[i] & 0x7FFFFFFF))
    return largest


def saturated(values: np.ndarray) -> np.ndarray:
    """As float32, with the largest finite value where that would overflow."""
    return np.clip(values, -FLOAT32_MAX, FLOAT32_MAX).astype(np.float32)


def write_floats(values: np.ndarray, bits: int = 32) -> bytes:
    """Finite float32 values. At 16 bits they become bfloat16, which keeps their whole range."""
    if bits == 32:
        return values.tobytes()
    raw = np.clip(values, -_BFLOAT16_MAX, _BFLOAT16_MAX).view(np.uint32)
    nearest_even = (raw + 0x7FFF + (raw >> 16 & 1)) >> 16
    return nearest_even.astype("<u2").tobytes()


def read_floats(payload: bytes, count: int, bits: int = 32) -> np.ndarray:
    """A fresh float32 array of exactly `count` finite values."""
    if 8 * len(payload) != count * bits:
        raise PayloadError(f"the payload has {len(payload)} bytes for {count} floats")
    if bits == 32:
        values = np.frombuffer(payload, "<f4").astype(np.float32)
    else:
        values = (np.frombuffer(payload, "<u2").astype(np.uint32) << 16).view(np.float32)
    if not all_finite(values):
        raise PayloadError("the payload holds NaN or infinity")
    return values


def read_scales(payload: bytes, count: int) -> np.ndarray:
    scales = read_floats(payload, count)
    if (scales < 0).any():
        raise PayloadError("the payload holds a negative scale")
    return scales


@kernel
def dot(left: np.ndarray, right: np.ndarray) -> float:
    """In float64 and in a fixed order, whatever the CPU or thread count."""
    partial = np.zeros(_LANES)
    for start in range(0, left.size, _LANES):
        a, b = left[start : start + _LANES], right[start : start + _LANES]
        for i in range(a.size):
            partial[i] += np.float64(a[i]) * np.float64(b[i])
    total = 0.0
    for value in partial:
        total += value
    return total
