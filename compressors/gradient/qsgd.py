"""QSGD: Alistarh, Grubic, Li, Tomioka and Vojnovic, NeurIPS 2017.

Signed levels are held folded into unsigned codes: 0, −1, 1, −2, 2, … become 0, 1, 2, 3, 4, …
"""

import math
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
import torch
from annotated_types import Ge, Le

from compressors.base import GradientCompressor, Shape
from compressors.coding.floats import (
    FLOAT32_MAX,
    dot,
    finite_array,
    flat_array,
    read_scales,
    require_finite,
    write_floats,
)
from compressors.coding.framing import Reader
from compressors.coding.jit import kernel
from compressors.coding.seeds import derive_seed, uniform
from compressors.errors import PayloadError
from compressors.gradient import qsgd_coders
from compressors.options import Count
from compressors.registry import register
from compressors.spaces import NO_MEMORY, SearchFacts, Space, levels_of_the_norm

Levels = Annotated[int, Ge(1), Le(2**24)]  # float32 tells no more apart


@register("qsgd")
@dataclass(frozen=True)
class QSGD(GradientCompressor):
    """Stochastic rounding to a few levels of the norm, then a lossless code.

    Each `bucket` of values has its own norm; by default there is one. `levels` defaults to the
    square root of a bucket's size.
    """

    levels: Levels | None = None
    coder: Literal["entropy", "elias"] = "entropy"
    bucket: Count | None = None
    norm: Literal["l2", "max"] = "l2"

    @classmethod
    def search_space(cls, facts: SearchFacts) -> Space:
        return {"levels": levels_of_the_norm(facts, fewest=1), **NO_MEMORY}

    @property
    def unbiased(self) -> bool:
        return True

    def encode(self, x: torch.Tensor, seed: int) -> bytes:
        values = flat_array(x) if self.norm == "l2" else finite_array(x)
        bucket, buckets, levels = self._layout(values.size)
        scales = np.empty(buckets, np.float32)
        if self.norm == "l2":
            require_finite(_l2_norms(values, bucket, scales))
        else:
            _max_norms(values.view(np.int32), bucket, scales.view(np.int32))
        codes = np.empty(values.size, np.uint32)
        _quantize(values, scales, bucket, levels, derive_seed(seed, "rounding"), codes)
        if self.coder == "elias":
            return write_floats(scales) + qsgd_coders.elias_encode(codes)
        return write_floats(scales) + qsgd_coders.entropy_encode(codes, levels)

    def decode(self, payload: bytes, shape: Shape, seed: int) -> torch.Tensor:
        size = math.prod(shape)
        bucket, buckets, levels = self._layout(size)
        reader = Reader(payload)
        scales = read_scales(reader.take(4 * buckets), buckets)
        if self.coder == "elias":
            codes = qsgd_coders.elias_decode(reader.rest(), size, levels)
        else:
            codes = qsgd_coders.entropy_decode(reader.rest(), size, levels)
        if _dequantize_in_place(codes, scales, bucket, levels) > 2 * levels:
            raise PayloadError(f"the payload holds a level above {levels}")
        return torch.from_numpy(codes.view(np.float32)).reshape(tuple(shape))

    def parts(self, payload: bytes, shape: Shape) -> dict[str, int]:
        return {"scales": 4 * self._layout(math.prod(shape))[1]}

    def _layout(self, size: int) -> tuple[int, int, int]:
        """The size of a bucket, their number, and s."""
        bucket = max(min(self.bucket or size, size), 1)
        return bucket, -(-size // bucket), self.levels or math.isqrt(bucket - 1) + 1


@kernel
def _l2_norms(values: np.ndarray, bucket: int, scales: np.ndarray) -> bool:
    """Returns whether the values are finite. Even saturated, a scale is at least each of them."""
    for b in range(scales.size):
        part = values[b * bucket : (b + 1) * bucket]
        squares = dot(part, part)
        if not math.isfinite(squares):
            return False
        scales[b] = min(math.sqrt(squares), FLOAT32_MAX)
    return True


@kernel
def _max_norms(bits: np.ndarray, bucket: int, scale_bits: np.ndarray) -> None:
    for b in range(scale_bits.size):
        part = bits[b * bucket : (b + 1) * bucket]
        largest = np.int32(0)
        for i in range(part.size):
            largest = max(largest, np.int32(part[i] & 0x7FFFFFFF))
        scale_bits[b] = largest


@kernel
def _quantize(
    values: np.ndarray, scales: np.ndarray, bucket: int, levels: int, key: int, codes: np.ndarray
) -> None:
    for b in range(scales.size):
        start = b * bucket
        part, part_codes = values[start : start + bucket], codes[start : start + bucket]
        ratio = levels / np.float64(scales[b]) if scales[b] else 0.0
        for i in range(part.size):
            # The half keeps a whole level from slipping down by the rounding error of `ratio`.
            noise = np.float64(uniform(key, start + i)) + 2.0**-25
            level = np.int32(np.float64(abs(part[i])) * ratio + noise)
            part_codes[i] = max(np.int32(2 * level - (part[i] < 0)), np.int32(0))


@kernel
def _dequantize_in_place(
    codes: np.ndarray, scales: np.ndarray, bucket: int, levels: int
) -> np.uint32:
    """Leaves the bits of float32 values in `codes`. Returns the largest code."""
    largest = np.uint32(0)
    for b in range(scales.size):
        part = codes[b * bucket : (b + 1) * bucket]
        step = np.float64(scales[b]) / levels
        for i in range(part.size):
            code = part[i]
            largest = max(largest, code)
            level = np.int32(code >> 1 ^ -(code & 1))
            part[i] = np.float32(level * step).view(np.uint32)
    return largest
