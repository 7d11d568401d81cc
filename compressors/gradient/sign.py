"""Scaled signs with error feedback: Karimireddy, Rebjock, Stich and Jaggi, ICML 2019."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import torch

from compressors.base import GradientCompressor, Shape
from compressors.coding.bits import require_end
from compressors.coding.floats import finite_array, read_scales
from compressors.coding.framing import Reader, float32
from compressors.registry import register


@register("sign")
@dataclass(frozen=True)
class Sign(GradientCompressor):
    """One bit a coordinate, times each tensor's mean magnitude, with error memory."""

    per_tensor: ClassVar[bool] = True
    defaults: ClassVar[Mapping[str, Any]] = {"memory": "node"}

    def encode(self, x: torch.Tensor, seed: int) -> bytes:
        values = finite_array(x)
        scale = np.abs(values).sum(dtype=np.float64) / max(values.size, 1)
        return float32(scale) + np.packbits(values < 0, bitorder="little").tobytes()

    def decode(self, payload: bytes, shape: Shape, seed: int) -> torch.Tensor:
        reader, size = Reader(payload), math.prod(shape)
        scale, signs = read_scales(reader.take(4), 1), reader.rest()
        require_end(signs, size)
        negative = np.unpackbits(np.frombuffer(signs, np.uint8), count=size, bitorder="little")
        values = (1 - 2 * negative.view(np.int8)) * scale
        return torch.from_numpy(values).reshape(tuple(shape))

    def parts(self, payload: bytes, shape: Shape) -> dict[str, int]:
        return {"scales": 4}
