"""Top-k sparsification: Stich, Cordonnier and Jaggi, NeurIPS 2018."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import torch

from compressors.base import GradientCompressor, Shape
from compressors.coding.floats import flat_array, read_floats, write_floats
from compressors.coding.framing import Reader
from compressors.coding.positions import positions_decode, positions_encode
from compressors.gradient.largest import kept_count, largest
from compressors.options import Fraction
from compressors.registry import register
from compressors.spaces import SearchFacts, Space, kept_fraction


@register("topk")
@dataclass(frozen=True)
class TopK(GradientCompressor):
    """The largest magnitudes of the whole gradient, as float32, with error memory."""

    defaults: ClassVar[Mapping[str, Any]] = {"memory": "node"}

    fraction: Fraction = 0.01

    @classmethod
    def search_space(cls, facts: SearchFacts) -> Space:
        return {"fraction": kept_fraction(facts)}

    def encode(self, x: torch.Tensor, seed: int) -> bytes:
        values = flat_array(x)
        positions, kept = largest(values, kept_count(self.fraction, values.size))
        return self._write_values(kept, seed) + positions_encode(positions, values.size)

    def decode(self, payload: bytes, shape: Shape, seed: int) -> torch.Tensor:
        size = math.prod(shape)
        reader, count = Reader(payload), kept_count(self.fraction, size)
        kept = self._read_values(self._take_values(reader, count), count, seed)
        values = np.zeros(size, np.float32)
        values[positions_decode(reader.rest(), size, count)] = kept
        return torch.from_numpy(values).reshape(tuple(shape))

    def parts(self, payload: bytes, shape: Shape) -> dict[str, int]:
        reader = Reader(payload)
        self._take_values(reader, kept_count(self.fraction, math.prod(shape)))
        return {"indices": len(payload) - reader.position}

    def _write_values(self, kept: np.ndarray, seed: int) -> bytes:
        return write_floats(kept)

    def _take_values(self, reader: Reader, count: int) -> bytes:
        return reader.take(4 * count)

    def _read_values(self, block: bytes, count: int, seed: int) -> np.ndarray:
        return read_floats(block, count)
