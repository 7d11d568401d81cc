"""The baseline that every saving is measured against."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import torch

from compressors.base import GradientCompressor, Shape
from compressors.coding.floats import finite_array, read_floats
from compressors.registry import register
from compressors.spaces import NO_MEMORY, SearchFacts, Space


@register("sgd")
@dataclass(frozen=True)
class SGD(GradientCompressor):
    """Uncompressed float32 gradients."""

    @classmethod
    def search_space(cls, facts: SearchFacts) -> Space:
        return NO_MEMORY

    @property
    def unbiased(self) -> bool:
        return True

    def encode(self, x: torch.Tensor, seed: int) -> bytes:
        return finite_array(x).tobytes()

    def decode(self, payload: bytes, shape: Shape, seed: int) -> torch.Tensor:
        return torch.from_numpy(read_floats(payload, math.prod(shape))).reshape(tuple(shape))


@register("fedavg")
@dataclass(frozen=True)
class FedAvg(SGD):
    """Each node trains on its whole shard, and sends its change as float32 (FedAvg)."""

    defaults: ClassVar[Mapping[str, Any]] = {"local_epochs": 1}
