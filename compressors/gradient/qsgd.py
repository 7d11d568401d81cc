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
from compressors.coding import floats, runs
from compressors.coding.floats import FLOAT32_MAX, dot, finite_array, flat_array
from compressors.coding.framing import Reader
from compressors.coding.jit import kernel
from compressors.coding.magnitudes import magnitudes_decode, magnitudes_encode
from compressors.coding.packing import pack, packed_size, unpack
from compressors.coding.seeds import derive_seed, uniform
from compressors.errors import PayloadError
from compressors.options import Count, Positive
from compressors.registry import register
from compressors.spaces import NO_MEMORY, Choice, SearchFacts, Space, levels_of_the_norm

Levels = Annotated[int, Ge(1), Le(2**24)]  # float32 tells no more apart
_PACKED, _CODED = b"\0", b"\1"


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

    unbiased = True

    @classmethod
    def search_space(cls, facts: SearchFacts) -> Space:
        return {"levels": levels_of_the_norm(facts, fewest=1), **NO_MEMORY}

    def encode(self, x: torch.Tensor, seed: int) -> bytes:
        values = flat_array(x)
        bucket, buckets, levels = self._layout(values.size)
        scales = np.empty(buckets, np.float32)
        if self.norm == "l2":
            floats.require_finite(_l2_norms(values, bucket, scales))
        else:
            _max_norms(values.view(np.int32), bucket, scales.view(np.int32))
            floats.require_finite(floats.all_finite(scales))
        codes = np.empty(values.size, np.uint32)
        _quantize(values, scales, bucket, levels, derive_seed(seed, "rounding"), codes)
        if self.coder == "elias":
            return scales.tobytes() + runs.runs_encode(codes, omega=True)
        if codes.size:
            coded = magnitudes_encode(codes)
            if len(coded) < packed_size(codes.size, 2 * levels + 1):  # A table may not pay.
                return scales.tobytes() + _CODED + coded
        return scales.tobytes() + _PACKED + pack(codes, 2 * levels + 1)

    def decode(self, payload: bytes, shape: Shape, seed: int) -> torch.Tensor:
        reader, size = Reader(payload), math.prod(shape)
        bucket, buckets, levels = self._layout(size)
        scales = floats.read_scales(reader.take(4 * buckets), buckets)
        if self.coder == "elias":
            codes = runs.runs_decode(reader.rest(), size, omega=True)
        else:
            codes = _read_codes(reader.take(1), reader.rest(), size, levels)
        if _dequantize_in_place(codes, scales, bucket, levels) > 2 * levels:
            raise PayloadError(f"the payload holds a level above {levels}")
        return torch.from_numpy(codes.view(np.float32)).reshape(tuple(shape))

    def parts(self, payload: bytes, shape: Shape) -> dict[str, int]:
        return {"scales": 4 * self._layout(math.prod(shape))[1]}

    def _layout(self, size: int) -> tuple[int, int, int]:
        """The size of a bucket, their number, and s."""
        bucket = max(min(self.bucket or size, size), 1)
        return bucket, -(-size // bucket), self.levels or math.isqrt(bucket - 1) + 1


@register("terngrad")
@dataclass(frozen=True)
class TernGrad(GradientCompressor):
    """Stochastic rounding to zero or plus or minus each tensor's largest magnitude.

    `clip` first limits magnitudes to that many standard deviations. The paper uses 2.5.
    """

    # Wen et al., NeurIPS 2017
    per_tensor = True
    _ternary = QSGD(levels=1, norm="max")

    clip: Positive | None = None

    @classmethod
    def search_space(cls, facts: SearchFacts) -> Space:
        return {"clip": Choice(None, 2.5), **NO_MEMORY}

    @property
    def unbiased(self) -> bool:
        return self.clip is None

    def encode(self, x: torch.Tensor, seed: int) -> bytes:
        if self.clip is not None and x.numel():
            values = finite_array(x)
            (limit,) = floats.saturated(self.clip * values.std(dtype=np.float64, keepdims=True))
            if limit:  # A constant has no deviation, and clipping would erase it.
                x = torch.from_numpy(values.clip(-limit, limit))
        return self._ternary.encode(x, seed)

    def decode(self, payload: bytes, shape: Shape, seed: int) -> torch.Tensor:
        return self._ternary.decode(payload, shape, seed)

    def parts(self, payload: bytes, shape: Shape) -> dict[str, int]:
        return self._ternary.parts(payload, shape)


def _read_codes(form: bytes, body: bytes, count: int, levels: int) -> np.ndarray:
    if form == _CODED:
        return magnitudes_decode(body, count)
    if form == _PACKED:
        return unpack(body, count, 2 * levels + 1).astype(np.uint32)
    raise PayloadError("the payload names an unknown code for its levels")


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
        scale_bits[b] = floats.largest_magnitude_bits(bits[b * bucket : (b + 1) * bucket])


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
def _dequantize_in_place(codes: np.ndarray, scales: np.ndarray, bucket: int, levels: int) -> int:
    largest = 0
    for b in range(scales.size):
        part = codes[b * bucket : (b + 1) * bucket]
        largest = max(largest, runs.unfold_in_place(part, np.float64(scales[b]) / levels))
    return largest
