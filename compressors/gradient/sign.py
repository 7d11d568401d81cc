"""Scaled signs with error feedback: Karimireddy, Rebjock, Stich and Jaggi, ICML 2019."""

import math
from dataclasses import dataclass

import numpy as np
import torch

from compressors.base import GradientCompressor, Shape
from compressors.coding.bits import require_end
from compressors.coding.floats import finite_array, read_scales
from compressors.coding.framing import float32
from compressors.registry import register


@register("sign")
@dataclass(frozen=True)
class Sign(GradientCompressor):
    """One bit a coordinate, times each tensor's mean magnitude, with error memory."""

    per_tensor = True
    defaults = {"memory": "node"}

    def encode(self, x: torch.Tensor, seed: int) -> bytes:
        return signs_encode(finite_array(x))

    def decode(self, payload: bytes, shape: Shape, seed: int) -> torch.Tensor:
        return torch.from_numpy(signs_decode(payload, math.prod(shape)).reshape(shape))

    def parts(self, payload: bytes, shape: Shape) -> dict[str, int]:
        return {"scales": 4}


def signs_encode(values: np.ndarray) -> bytes:
    scale = np.abs(values).sum(dtype=np.float64) / max(values.size, 1)
    return float32(scale) + np.packbits(values < 0, bitorder="little").tobytes()


def signs_decode(payload: bytes, count: int) -> np.ndarray:
    scale, signs = read_scales(payload[:4], 1), payload[4:]
    require_end(signs, count)
    negative = np.unpackbits(np.frombuffer(signs, np.uint8), count=count, bitorder="little")
    return (1 - 2 * negative.view(np.int8)) * scale
