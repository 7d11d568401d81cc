"""GradCorrQ: one bit that makes the gradient of quantized data unbiased."""

from dataclasses import dataclass

import numpy as np
import torch

from compressors.coding.framing import Reader, float32
from compressors.coding.packing import pack, packed_size, unpack
from compressors.errors import PayloadError
from compressors.methods.base import Batch, Message, Setup, Visit
from compressors.methods.samples import SampleCodec

#: A coordinate of the gradient, and what to add to it.
Nudge = tuple[int, float]


@dataclass(frozen=True)
class Correction:
    model_dim: int
    shared_randomness: bool

    @property
    def _alphabet(self) -> int:
        """The bit e, and above it the ⌈log h⌉ bits of the index if the agent cannot draw that."""
        return 2 if self.shared_randomness else 2 << (self.model_dim - 1).bit_length()

    @property
    def size(self) -> int:
        return packed_size(1, self._alphabet)

    def _index(self, visit: Visit) -> int:
        purpose = "shared index" if self.shared_randomness else "private index"
        return visit.seed_for(purpose) % self.model_dim

    def encode(self, delta: torch.Tensor, radius: float, visit: Visit) -> tuple[bytes, bool]:
        """The bytes for Δ = g(z) − g(z_Q), and whether the probability had to be clipped."""
        index = self._index(visit)
        value = float(delta[index])
        probability = 0.5 + value / (2 * radius) if radius else 0.5
        bit = int(visit.generator("correction").random() < probability)
        symbol = bit if self.shared_randomness else 2 * index + bit
        return pack(np.array([symbol]), self._alphabet), abs(value) > radius

    def decode(self, block: bytes, radius: float, visit: Visit) -> Nudge:
        index, bit = divmod(int(unpack(block, 1, self._alphabet)[0]), 2)
        if self.shared_randomness:
            index = self._index(visit)
        if index >= self.model_dim:
            raise PayloadError(f"the correction names coordinate {index} of {self.model_dim}")
        return index, (2 * bit - 1) * radius * self.model_dim


class NoCorrector:
    needs_model = False
    size = 0  # of its block in a payload

    def encode(
        self, visit: Visit, batch: Batch, weights: torch.Tensor | None, body: bytes, out: Message
    ) -> bytes:
        return b""

    def decode(self, visit: Visit, block: bytes, body: bytes, count: int) -> Nudge | None:
        return None


class Corrector(NoCorrector):
    """Its block is the correction, then the error's bound unless the compressor knows one."""

    needs_model = True

    def __init__(self, setup: Setup, codec: SampleCodec, lipschitz: float, shared: bool) -> None:
        self._learner, self._codec, self._lipschitz = setup.learner, codec, lipschitz
        self._correction = Correction(setup.facts.model_dim, shared)
        self.size = self._correction.size + (0 if codec.knows_bound else 4)

    def encode(
        self, visit: Visit, batch: Batch, weights: torch.Tensor | None, body: bytes, out: Message
    ) -> bytes:
        samples, labels = batch
        z = self._codec.inputs(samples)
        z_q = self._codec.inputs(self._codec.decode(visit, body, len(z)))
        bound = b""
        if not self._codec.knows_bound:
            bound = float32(float((z - z_q).reshape(len(z), -1).float().norm(dim=1).max()))
        seed = visit.seed_for("augment", 0)
        exact, rough = (self._learner.gradient(x, labels, seed, weights)[0] for x in (z, z_q))
        radius = self._radius(visit, bound, body, len(z))
        block, clipped = self._correction.encode(exact - rough, radius, visit)
        out.counts["clipped_corrections"] = clipped
        return block + bound

    def decode(self, visit: Visit, block: bytes, body: bytes, count: int) -> Nudge:
        size = self._correction.size
        radius = self._radius(visit, block[size:], body, count)
        return self._correction.decode(block[:size], radius, visit)

    def _radius(self, visit: Visit, sent_bound: bytes, body: bytes, count: int) -> float:
        """R, which bounds each coordinate of g(z) − g(z_Q) if `lipschitz` is right."""
        if sent_bound:
            return self._lipschitz * Reader(sent_bound).float32()
        return self._lipschitz * self._codec.error_bound(visit, body, count)
