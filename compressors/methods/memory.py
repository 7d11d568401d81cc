"""What a node remembers around a codec, in the four calls of a `StatefulCompressor`.

They may overwrite their input, which is the round's own.
"""

from dataclasses import dataclass

import numpy as np
import torch

from compressors.calls import VectorCodec, checked_decode, checked_encode
from compressors.coding.floats import finite_array
from compressors.methods.base import prefixed, under
from compressors.stateful import State, StatefulCompressor, require_arrays


def _vector(state: State, name: str, like: torch.Tensor) -> torch.Tensor:
    """A view of that array of the state, which starts as zeros."""
    if name not in state:
        state[name] = np.zeros(like.shape, np.float32)
    return torch.from_numpy(state[name])


@dataclass(frozen=True)
class NoMemory:
    codec: VectorCodec
    rate: float = 1.0  # under EF21 and DIANA, the share of a message that joins the memory

    def encode(self, x: torch.Tensor, seed: int, state: State) -> bytes:
        return self.codec.encode(x, seed)

    def decode(self, payload: bytes, seed: int, state: State) -> torch.Tensor:
        return self.codec.decode(payload, seed)

    def absorb(self, decoded: torch.Tensor, share: float, pooled: State) -> None:
        """The agent keeps nothing."""

    def estimate(self, mean: torch.Tensor, pooled: State) -> torch.Tensor:
        return mean


class ErrorFeedback(NoMemory):
    """What compression left out is added to the next update."""

    def encode(self, x: torch.Tensor, seed: int, state: State) -> bytes:
        if "memory" in state:
            x.add_(torch.from_numpy(state["memory"]))
        payload = self.codec.encode(x, seed)
        state["memory"] = x.sub_(self.codec.decode(payload, seed)).numpy()
        return payload


class EF21(NoMemory):
    """Richtárik et al., 2021. Nodes mend their gᵢ, and the agent steps on the mean of all gᵢ."""

    def encode(self, x: torch.Tensor, seed: int, state: State) -> bytes:
        known = _vector(state, "memory", x)
        payload = self.codec.encode(x.sub_(known), seed)
        known.add_(self.codec.decode(payload, seed), alpha=self.rate)
        return payload

    def absorb(self, decoded: torch.Tensor, share: float, pooled: State) -> None:
        _vector(pooled, "mean", decoded).add_(decoded, alpha=self.rate * share)

    def estimate(self, mean: torch.Tensor, pooled: State) -> torch.Tensor:
        return mean.copy_(_vector(pooled, "mean", mean))


class Diana(EF21):
    """Mishchenko et al., 2019. The agent adds the round's differences to the mean hᵢ before it."""

    def estimate(self, mean: torch.Tensor, pooled: State) -> torch.Tensor:
        before = _vector(pooled, "before", mean)
        mean.add_(before)
        before.copy_(_vector(pooled, "mean", mean))
        return mean


class OwnMemory(NoMemory):
    """A user's stateful compressor, checked, and with its names kept apart from the round's.

    What it returns is copied, since the round sums in place, and it may be a view of the state.
    """

    def encode(self, x: torch.Tensor, seed: int, state: State) -> bytes:
        inner, own = self.codec.compressor, under("own", state)
        for name in prefixed("own", own):
            del state[name]
        payload = checked_encode(inner, torch.from_numpy(finite_array(x)), seed, own)
        state.update(prefixed("own", require_arrays(own, type(inner).__name__)))
        return payload

    def decode(self, payload: bytes, seed: int, state: State) -> torch.Tensor:
        decoded = checked_decode(self.codec.compressor, payload, [self.codec.size], seed, state)
        return self._copy(decoded, state)

    def absorb(self, decoded: torch.Tensor, share: float, pooled: State) -> None:
        self.codec.compressor.absorb(decoded.clone(), share, pooled)

    def estimate(self, mean: torch.Tensor, pooled: State) -> torch.Tensor:
        return self._copy(self.codec.compressor.estimate(mean, pooled), pooled)

    def _copy(self, result: torch.Tensor, state: State) -> torch.Tensor:
        require_arrays(state, type(self.codec.compressor).__name__)
        return result.to(torch.float32, copy=True)


def with_memory(codec: VectorCodec, memory: str, alpha: float = 1.0) -> NoMemory:
    """The codec under the options `memory` and `alpha`. A stateful compressor is its own memory."""
    if isinstance(codec.compressor, StatefulCompressor):
        return OwnMemory(codec)
    if memory == "diana":
        return Diana(codec, alpha)
    return {"none": NoMemory, "ef21": EF21}.get(memory, ErrorFeedback)(codec)
