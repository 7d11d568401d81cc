"""What a node remembers around any compressor. Each kind is a `StatefulCompressor`.

They may overwrite their input, which is the round's own.
"""

from dataclasses import dataclass

import numpy as np
import torch

from compressors.base import Shape
from compressors.coding.floats import finite_array
from compressors.methods.base import prefixed, under
from compressors.methods.calls import VectorCodec, checked_decode, checked_encode
from compressors.stateful import State, StatefulCompressor, require_arrays


def _vector(state: State, name: str, like: torch.Tensor) -> torch.Tensor:
    """A view of that array of the state, which starts as zeros."""
    if name not in state:
        state[name] = np.zeros(like.shape, np.float32)
    return torch.from_numpy(state[name])


@dataclass(frozen=True)
class NoMemory(StatefulCompressor):
    codec: VectorCodec

    def encode(self, x: torch.Tensor, seed: int, state: State) -> bytes:  # type: ignore[override]
        return self.codec.encode(x, seed)

    def decode(  # type: ignore[override]
        self, payload: bytes, shape: Shape, seed: int, state: State
    ) -> torch.Tensor:
        return self.codec.decode(payload, seed)


class ErrorFeedback(NoMemory):
    """What compression left out is added to the next update."""

    def encode(self, x: torch.Tensor, seed: int, state: State) -> bytes:  # type: ignore[override]
        if "memory" in state:
            x.add_(torch.from_numpy(state["memory"]))
        payload = self.codec.encode(x, seed)
        state["memory"] = x.sub_(self.codec.decode(payload, seed)).numpy()
        return payload


@dataclass(frozen=True)
class EF21(NoMemory):
    """Richtárik et al., 2021. Nodes mend their gᵢ, and the agent steps on the mean of all gᵢ."""

    rate: float = 1.0  # the share of a decoded difference that joins the memory

    def encode(self, x: torch.Tensor, seed: int, state: State) -> bytes:  # type: ignore[override]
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


@dataclass(frozen=True)
class OwnMemory(StatefulCompressor):
    """A user's stateful compressor, checked, and with its names kept apart from the round's."""

    inner: StatefulCompressor

    def encode(self, x: torch.Tensor, seed: int, state: State) -> bytes:  # type: ignore[override]
        own = under("own", state)
        for name in prefixed("own", own):
            del state[name]
        payload = checked_encode(self.inner, torch.from_numpy(finite_array(x)), seed, own)
        state.update(prefixed("own", self._checked(own)))
        return payload

    def decode(  # type: ignore[override]
        self, payload: bytes, shape: Shape, seed: int, state: State
    ) -> torch.Tensor:
        # A copy, since the round sums in place, and this may be a view of the state.
        decoded = checked_decode(self.inner, payload, shape, seed, state)
        self._checked(state)
        return decoded.to(torch.float32, copy=True)

    def absorb(self, decoded: torch.Tensor, share: float, pooled: State) -> None:
        self.inner.absorb(decoded.clone(), share, pooled)

    def estimate(self, mean: torch.Tensor, pooled: State) -> torch.Tensor:
        estimate = self.inner.estimate(mean, pooled)
        self._checked(pooled)
        return estimate.to(torch.float32, copy=True)

    def _checked(self, state: State) -> State:
        return require_arrays(state, type(self.inner).__name__)


def with_memory(codec: VectorCodec, memory: str, alpha: float = 1.0) -> StatefulCompressor:
    """The codec under the options `memory` and `alpha`. A stateful compressor is its own memory."""
    if isinstance(codec.compressor, StatefulCompressor):
        return OwnMemory(codec.compressor)
    if memory == "diana":
        return Diana(codec, alpha)
    return {"none": NoMemory, "ef21": EF21}.get(memory, ErrorFeedback)(codec)
