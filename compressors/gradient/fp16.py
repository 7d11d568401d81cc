"""Half precision, as mixed-precision training sends it."""

import math
from dataclasses import dataclass

import numpy as np
import torch

from compressors.base import GradientCompressor, Shape
from compressors.coding.floats import all_finite, finite_array
from compressors.coding.framing import Reader
from compressors.errors import DomainError, PayloadError
from compressors.registry import register
from compressors.spaces import NO_MEMORY, SearchFacts, Space

_EXPONENT = 0x7C00


@register("fp16")
@dataclass(frozen=True)
class FP16(GradientCompressor):
    """IEEE half precision: refuses magnitudes above 65,504, and rounds those below 3e-8 to 0."""

    @classmethod
    def search_space(cls, facts: SearchFacts) -> Space:
        return NO_MEMORY

    def encode(self, x: torch.Tensor, seed: int) -> bytes:
        halves = torch.from_numpy(finite_array(x)).half().numpy()
        if (halves.view(np.uint16) & _EXPONENT).max(initial=0) == _EXPONENT:
            raise DomainError("fp16 cannot hold a magnitude above 65,504")
        return halves.tobytes()

    def decode(self, payload: bytes, shape: Shape, seed: int) -> torch.Tensor:
        reader = Reader(payload)
        halves = np.frombuffer(reader.take(2 * math.prod(shape)), "<f2")
        reader.finish()
        values = torch.from_numpy(halves.copy()).float()
        if not all_finite(values.numpy()):
            raise PayloadError("the payload holds NaN or infinity")
        return values.reshape(tuple(shape))
