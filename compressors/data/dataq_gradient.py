"""DataQ applied to a gradient, as in Remark 3 of Hanna et al."""

import math
from dataclasses import dataclass

import numpy as np
import torch

from compressors.base import GradientCompressor, Shape
from compressors.coding.floats import finite_array
from compressors.coding.framing import Reader, float32
from compressors.data import dataq, level_coders
from compressors.errors import PayloadError
from compressors.registry import register
from compressors.spaces import NO_MEMORY, SearchFacts, Space, levels_of_the_norm

_MAX_LANES = 128
_MIN_LANE_LENGTH = 1024


@register("dataq_gradient")
@dataclass(frozen=True)
class DataQGradient(GradientCompressor):
    """Stochastic DataQ on the gradient, with a bound on the size of every message.

    `levels` is ⌈√h⌉ + 1 by default. A message is the 2-norm, then the levels under the context
    coder or in unary, whichever is shorter; the norm's sign bit says which. Unary gives the bound.
    """

    levels: dataq.Levels | None = None

    unbiased = True

    @classmethod
    def search_space(cls, facts: SearchFacts) -> Space:
        return {"levels": levels_of_the_norm(facts, fewest=2), **NO_MEMORY}

    def max_bytes(self, size: int) -> int:
        """No message for `size` coordinates is longer. By default about 4 bits a coordinate."""
        magnitudes = dataq.radius(size, self._top(size), "stochastic")
        return 4 + (magnitudes + 2 * size + 7) // 8

    def encode(self, x: torch.Tensor, seed: int) -> bytes:
        row = finite_array(x)[None]
        top, norm = self._top(row.size), dataq.norm_scales(row)
        levels = dataq.quantize(row, norm, top, "stochastic", seed)[0]
        lanes = np.zeros(_lanes(row.size), levels.dtype)
        lanes.reshape(-1)[: row.size] = levels
        adaptive = level_coders.encode_levels(lanes, "context", top, "stochastic")
        if len(adaptive) < level_coders.unary_size(levels):
            return float32(norm[0]) + adaptive
        return float32(-norm[0]) + level_coders.unary_encode(levels)

    def decode(self, payload: bytes, shape: Shape, seed: int) -> torch.Tensor:
        reader, size = Reader(payload), math.prod(shape)
        top, norm, body = self._top(size), reader.float32(), reader.rest()
        if math.copysign(1, norm) < 0:
            levels = level_coders.unary_decode(body, size, top)
        else:
            lanes = level_coders.decode_levels(body, _lanes(size), "context", top, "stochastic")
            levels, padding = np.split(lanes.reshape(-1), [size])
            if padding.any():
                raise PayloadError("the payload holds levels beyond the gradient's end")
        values = dataq.dequantize(levels[None], np.array([abs(norm)]), top, "stochastic")
        return torch.from_numpy(values.reshape(shape))

    def parts(self, payload: bytes, shape: Shape) -> dict[str, int]:
        return {"scales": 4}

    def _top(self, size: int) -> int:
        return (self.levels or math.isqrt(size - 1) + 2) - 1


def _lanes(size: int) -> tuple[int, int]:
    """Contiguous stretches, along which the context coder follows the local magnitude."""
    count = min(_MAX_LANES, max(1, size // _MIN_LANE_LENGTH))
    return count, -(-size // count)
