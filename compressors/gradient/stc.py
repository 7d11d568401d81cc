"""Sparse ternary compression: Sattler, Wiedemann, Müller and Samek, IEEE TNNLS 2019."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import torch

from compressors.base import GradientCompressor, Shape
from compressors.coding.floats import flat_array
from compressors.coding.framing import Reader, varint
from compressors.coding.positions import positions_decode, positions_encode
from compressors.errors import PayloadError
from compressors.gradient.largest import kept_count, largest
from compressors.gradient.sign import Sign
from compressors.options import Fraction
from compressors.registry import register
from compressors.spaces import SearchFacts, Space, kept_fraction


@register("stc")
@dataclass(frozen=True)
class STC(GradientCompressor):
    """The signs of the largest magnitudes, times their mean, with error memory.

    Zeros are never among those kept, since they have no sign.
    """

    defaults: ClassVar[Mapping[str, Any]] = {"memory": "node"}

    fraction: Fraction = 0.01

    @classmethod
    def search_space(cls, facts: SearchFacts) -> Space:
        return {"fraction": kept_fraction(facts)}

    def encode(self, x: torch.Tensor, seed: int) -> bytes:
        values = flat_array(x)
        positions, kept = largest(values, kept_count(self.fraction, values.size))
        if not kept.all():
            positions, kept = positions[kept != 0], kept[kept != 0]
        signs = Sign().encode(torch.from_numpy(kept), seed)
        return varint(kept.size) + signs + positions_encode(positions, values.size)

    def decode(self, payload: bytes, shape: Shape, seed: int) -> torch.Tensor:
        values = np.zeros(math.prod(shape), np.float32)
        count, signs, positions = self._pieces(payload, values.size)
        kept = Sign().decode(signs, (count,), seed).numpy()
        values[positions_decode(positions, values.size, count)] = kept
        return torch.from_numpy(values).reshape(tuple(shape))

    def parts(self, payload: bytes, shape: Shape) -> dict[str, int]:
        return {"scales": 4, "indices": len(self._pieces(payload, math.prod(shape))[2])}

    def _pieces(self, payload: bytes, size: int) -> tuple[int, bytes, bytes]:
        reader = Reader(payload)
        if (count := reader.varint()) > kept_count(self.fraction, size):
            raise PayloadError(f"the payload claims {count} values, which is too many")
        return count, reader.take(4 + (count + 7) // 8), reader.rest()
