"""How a method calls a compressor, which may be a user's and may be wrong."""

import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import torch

from compressors.base import Compressor, Shape, WarmStartCompressor
from compressors.coding.floats import finite_array
from compressors.coding.framing import Reader, sized
from compressors.coding.seeds import derive_seed
from compressors.errors import PayloadError
from compressors.stateful import State


def checked_encode(compressor: Any, x: torch.Tensor, seed: int, *state: Any, **warm: Any) -> bytes:
    payload = compressor.encode(x, seed, *state, **warm)
    if not isinstance(payload, bytes):
        name, got = type(compressor).__name__, type(payload).__name__
        raise TypeError(f"{name}.encode must return bytes, so that they can be counted, not {got}")
    return payload


def checked_decode(compressor: Any, payload: bytes, shape: Shape, seed: int, *state: Any) -> Any:
    decoded = compressor.decode(payload, torch.Size(shape), seed, *state)
    if not isinstance(decoded, torch.Tensor) or decoded.shape != tuple(shape):
        name, got = type(compressor).__name__, f"{type(decoded).__name__} {np.shape(decoded)}"
        raise PayloadError(f"{name}.decode must return a tensor of shape {tuple(shape)}, not {got}")
    return decoded


def compressor_parts(compressor: Compressor, payload: bytes, shape: Shape) -> dict[str, int]:
    parts = compressor.parts(payload, shape)
    return {"index": parts.get("indices", 0), "scale": parts.get("scales", 0)}


def measure(
    original: torch.Tensor, encode: Callable[[], bytes], decode: Callable[[bytes], torch.Tensor]
) -> dict[str, float]:
    """Distortion and times of one message, from a second pass, when all kernels are loaded."""
    decode(encode())
    start = time.thread_time()
    payload = encode()
    middle = time.thread_time()
    decoded = decode(payload)
    end = time.thread_time()
    error, norm = (float(x.norm(dtype=torch.float64)) for x in (decoded - original, original))
    times = {"encode_seconds": middle - start, "decode_seconds": end - middle}
    return {"distortion": (error / norm) ** 2 if norm else 0.0, **times}


class VectorCodec:
    """A gradient compressor on vectors of the model's size. `Method.vector_codec` makes one.

    If the compressor takes each parameter tensor apart, the payload is their payloads in order,
    each but the last behind its length.
    """

    def __init__(self, compressor: Any, shapes: Sequence[torch.Size]) -> None:
        self.compressor, self._shapes = compressor, list(shapes)
        self.warm: State = {}  # what a `WarmStartCompressor` encodes the next message with
        self.size = sum(shape.numel() for shape in shapes)
        if not compressor.per_tensor:
            self._shapes = [torch.Size([self.size])]

    def encode(self, vector: torch.Tensor, seed: int) -> bytes:
        """The payload of a flat tensor on the CPU. Take the seed from `visit.seed_for`."""
        values, blocks, start = finite_array(vector), [], 0
        for i, shape in enumerate(self._shapes):
            piece = torch.from_numpy(values[start : start + shape.numel()].reshape(shape))
            start, warm = start + shape.numel(), {}
            if f"warm{i}" in self.warm:
                warm["state"] = torch.tensor(self.warm[f"warm{i}"])
            blocks.append(checked_encode(self.compressor, piece, derive_seed(seed, i), **warm))
        return b"".join([*map(sized, blocks[:-1]), blocks[-1]])

    def decode(self, payload: bytes, seed: int) -> torch.Tensor:
        """The flat float32 tensor that a payload stands for, under the seed that `encode` had."""
        pieces = [
            checked_decode(self.compressor, block, shape, derive_seed(seed, i)).flatten().float()
            for i, block, shape in self._blocks(payload)
        ]
        return torch.cat(pieces) if len(pieces) > 1 else pieces[0]

    def parts(self, payload: bytes) -> dict[str, int]:
        """What to give as `Decoded.parts`."""
        parts = {"index": 0, "scale": 0, "framing": len(payload)}
        for _, block, shape in self._blocks(payload):
            for name, size in compressor_parts(self.compressor, block, shape).items():
                parts[name] += size
            parts["framing"] -= len(block)
        return parts

    def next_warm_start(self, payload: bytes, seed: int) -> State:
        warm = {}
        if isinstance(self.compressor, WarmStartCompressor):
            for i, block, shape in self._blocks(payload):
                state = self.compressor.next_state(block, shape, derive_seed(seed, i))
                if state is not None:
                    warm[f"warm{i}"] = state.contiguous().numpy()
        return warm

    def _blocks(self, payload: bytes) -> Iterator[tuple[int, bytes, torch.Size]]:
        reader = Reader(payload)
        for i, shape in enumerate(self._shapes[:-1]):
            yield i, reader.sized(), shape
        yield len(self._shapes) - 1, reader.rest(), self._shapes[-1]
