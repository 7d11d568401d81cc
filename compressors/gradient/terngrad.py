"""TernGrad: Wen et al., NeurIPS 2017."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import torch

from compressors.base import GradientCompressor, Shape
from compressors.coding.floats import finite_array, saturated
from compressors.gradient.qsgd import QSGD
from compressors.options import Positive
from compressors.registry import register
from compressors.spaces import NO_MEMORY, Choice, SearchFacts, Space

_TERNARY = QSGD(levels=1, norm="max")


@register("terngrad")
@dataclass(frozen=True)
class TernGrad(GradientCompressor):
    """Stochastic rounding to zero or plus or minus each tensor's largest magnitude.

    `clip` first limits magnitudes to that many standard deviations. The paper uses 2.5.
    """

    per_tensor: ClassVar[bool] = True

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
            # A constant has no deviation, and clipping would erase it.
            if limit := saturated(self.clip * values.std(dtype=np.float64, keepdims=True))[0]:
                x = torch.from_numpy(values.clip(-limit, limit))
        return _TERNARY.encode(x, seed)

    def decode(self, payload: bytes, shape: Shape, seed: int) -> torch.Tensor:
        return _TERNARY.decode(payload, shape, seed)

    def parts(self, payload: bytes, shape: Shape) -> dict[str, int]:
        return _TERNARY.parts(payload, shape)
