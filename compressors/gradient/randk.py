"""Random-k sparsification: Stich, Cordonnier and Jaggi, NeurIPS 2018."""

import math
from dataclasses import dataclass

import numpy as np
import torch

from compressors.base import Facts, GradientCompressor, Shape
from compressors.coding.floats import finite_array, read_floats, saturated, write_floats
from compressors.coding.seeds import random_subset
from compressors.gradient.largest import kept_count
from compressors.options import Fraction
from compressors.registry import register
from compressors.spaces import Range, SearchFacts, Space


@register("randk")
@dataclass(frozen=True)
class RandK(GradientCompressor):
    """A shared random subset as float32, scaled up to be unbiased unless it has error memory."""

    fraction: Fraction = 0.01
    facts: Facts | None = None

    @classmethod
    def search_space(cls, facts: SearchFacts) -> Space:
        return {"fraction": Range(0.01, 1.0, start=0.2)}

    @property
    def unbiased(self) -> bool:
        # Scaled up, the error exceeds the input, and error memory would grow without bound.
        return self.facts is None or not self.facts.memory

    def encode(self, x: torch.Tensor, seed: int) -> bytes:
        values = finite_array(x)
        count = kept_count(self.fraction, values.size)
        return write_floats(values[random_subset(seed, values.size, count)])

    def decode(self, payload: bytes, shape: Shape, seed: int) -> torch.Tensor:
        size = math.prod(shape)
        count = kept_count(self.fraction, size)
        kept = read_floats(payload, count)
        if self.unbiased:
            kept = saturated(kept.astype(np.float64) * size / count)
        values = np.zeros(size, np.float32)
        values[random_subset(seed, size, count)] = kept
        return torch.from_numpy(values).reshape(tuple(shape))
