"""Sends what a frozen backbone makes of the samples, in place of the samples."""

import math
from typing import Any

import torch

from compressors.base import Compressor, DataCompressor, Facts, GradientCompressor, Shape
from compressors.errors import OptionError
from compressors.registry import build, named_compressor, register
from compressors.spaces import Choice, SearchFacts, Space
from compressors.stateful import StatefulCompressor

_CODEC = {"name": "eden", "bits": 2}


@register("features")
class Features(DataCompressor):
    """The frozen backbone's output, coded by `codec`: any compressor, with its options.

    A message's features are coded together, so that they share the codec's scales.
    """

    def __init__(
        self, codec: dict[str, Any] | str | Compressor = _CODEC, facts: Facts | None = None
    ) -> None:
        if not isinstance(codec, Compressor):
            named = named_compressor("codec", codec)
            codec = build(named.factory, facts, named.arguments())
        self.codec: Any = codec
        if isinstance(self.codec, Features | StatefulCompressor):
            raise OptionError("codec: it must code each message by itself. Try eden or uniform.")

    @classmethod
    def search_space(cls, facts: SearchFacts) -> Space:
        return {"codec": Choice(*({"name": "eden", "bits": bits} for bits in (1, 1, 2, 4)))}

    @property
    def unbiased(self) -> bool:
        return self.codec.unbiased

    def encode(self, x: torch.Tensor, seed: int) -> bytes:
        return self.codec.encode(x.reshape(self._coded(x.shape)), seed)

    def decode(self, payload: bytes, shape: Shape, seed: int) -> torch.Tensor:
        return self.codec.decode(payload, self._coded(shape), seed).reshape(tuple(shape))

    def parts(self, payload: bytes, shape: Shape) -> dict[str, int]:
        return self.codec.parts(payload, self._coded(shape))

    def _coded(self, shape: Shape) -> torch.Size:
        is_flat = isinstance(self.codec, GradientCompressor) and not self.codec.per_tensor
        return torch.Size([math.prod(shape)] if is_flat else shape)
