"""Plain floats: the baseline that every saving is measured against, and half precision."""

import math
from dataclasses import dataclass

import numpy as np
import torch

from compressors.base import GradientCompressor, Shape
from compressors.coding.floats import all_finite, finite_array, read_floats
from compressors.errors import DomainError, PayloadError
from compressors.registry import register
from compressors.spaces import NO_MEMORY, SearchFacts, Space

_HALF_INFINITY = 0x7C00


@register("sgd")
@dataclass(frozen=True)
class SGD(GradientCompressor):
    """Uncompressed float32 gradients."""

    unbiased = True

    @classmethod
    def search_space(cls, facts: SearchFacts) -> Space:
        return NO_MEMORY

    def encode(self, x: torch.Tensor, seed: int) -> bytes:
        return finite_array(x).tobytes()

    def decode(self, payload: bytes, shape: Shape, seed: int) -> torch.Tensor:
        return torch.from_numpy(read_floats(payload, math.prod(shape))).reshape(tuple(shape))


@register("fedavg")
@dataclass(frozen=True)
class FedAvg(SGD):
    """Each node trains on its whole shard, and sends its change as float32 (FedAvg)."""

    defaults = {"local_epochs": 1}


@register("fp16")
class FP16(SGD):
    """IEEE half precision: refuses magnitudes above 65,504, and rounds those below 3e-8 to 0."""

    unbiased = False

    def encode(self, x: torch.Tensor, seed: int) -> bytes:
        halves = torch.from_numpy(finite_array(x)).half().numpy()
        if (halves.view(np.uint16) & 0x7FFF).max(initial=0) >= _HALF_INFINITY:
            raise DomainError("fp16 cannot hold a magnitude above 65,504")
        return halves.tobytes()

    def decode(self, payload: bytes, shape: Shape, seed: int) -> torch.Tensor:
        if len(payload) == 2 * math.prod(shape):
            values = torch.from_numpy(np.frombuffer(payload, "<f2").copy()).float()
            if all_finite(values.numpy()):
                return values.reshape(tuple(shape))
        raise PayloadError("the payload is cut short or too long, or holds NaN or infinity")
