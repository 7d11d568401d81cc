"""GradCorrQ: one bit that makes the gradient of quantized data unbiased."""

import torch

from compressors.coding.framing import Reader
from compressors.errors import PayloadError
from compressors.methods.base import Visit


class Correction:
    """The bit e, and above it the ⌈log h⌉ bits of its coordinate if the agent cannot draw that.

    A `radius` R must bound each coordinate of Δ = g(z) − g(z_Q).
    """

    def __init__(self, model_dim: int, shared_randomness: bool) -> None:
        self._dim, self._is_shared = model_dim, shared_randomness
        self.size = 1 if shared_randomness else (model_dim - 1).bit_length() // 8 + 1

    def _index(self, visit: Visit) -> int:
        return visit.seed_for("shared index" if self._is_shared else "private index") % self._dim

    def encode(self, delta: torch.Tensor, radius: float, visit: Visit) -> tuple[bytes, bool]:
        """The bytes for Δ, and whether the probability had to be clipped."""
        index = self._index(visit)
        value = float(delta[index])
        probability = 0.5 + value / (2 * radius) if radius else 0.5
        symbol = int(visit.generator("correction").random() < probability)
        if not self._is_shared:
            symbol += 2 * index
        return symbol.to_bytes(self.size, "little"), abs(value) > radius

    def decode(self, block: bytes, radius: float, visit: Visit) -> tuple[int, float]:
        """A coordinate of the gradient, and what to add to it."""
        index, bit = divmod(int.from_bytes(Reader(block).take(self.size), "little"), 2)
        if index >= self._dim or (index and self._is_shared):
            raise PayloadError(f"the correction names a wrong coordinate, {index}")
        if self._is_shared:
            index = self._index(visit)
        return index, (2 * bit - 1) * radius * self._dim
