"""How a method calls a compressor, which may be a user's and may be wrong."""

import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import torch

from compressors import conformance
from compressors.base import Compressor, DataCompressor, Shape, WarmStartCompressor
from compressors.coding.floats import finite_array
from compressors.coding.framing import Reader, sized
from compressors.coding.seeds import derive_seed
from compressors.errors import PayloadError
from compressors.registry import is_builtin
from compressors.stateful import State


def checked_encode(
    compressor: Compressor, x: torch.Tensor, seed: int, *state: Any, **warm_start: Any
) -> bytes:
    payload = compressor.encode(x, seed, *state, **warm_start)
    if not isinstance(payload, bytes):
        name, got = type(compressor).__name__, type(payload).__name__
        raise TypeError(f"{name}.encode must return bytes, so that they can be counted, not {got}")
    return payload


def checked_decode(
    compressor: Compressor, payload: bytes, shape: Shape, seed: int, *state: Any
) -> torch.Tensor:
    decoded = compressor.decode(payload, torch.Size(shape), seed, *state)
    if not isinstance(decoded, torch.Tensor) or decoded.shape != tuple(shape):
        got = tuple(decoded.shape) if isinstance(decoded, torch.Tensor) else type(decoded).__name__
        name = type(compressor).__name__
        raise PayloadError(f"{name}.decode must return a tensor of shape {tuple(shape)}, not {got}")
    return decoded


def compressor_parts(compressor: Compressor, payload: bytes, shape: Shape) -> Counter[str]:
    parts = compressor.parts(payload, shape)
    return Counter(index=parts.get("indices", 0), scale=parts.get("scales", 0))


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
    return {
        "distortion": (error / norm) ** 2 if norm else 0.0,
        "encode_seconds": middle - start,
        "decode_seconds": end - middle,
    }


def require_stateless(create: Callable[[], Any], sample_shape: tuple[int, ...]) -> None:
    """A user's compressor that kept anything on itself would pass it to the agent for free."""
    compressor = create()
    if not is_builtin(type(compressor)):
        shape = conformance.shapes_for(compressor)[0]
        if isinstance(compressor, DataCompressor):
            shape = (4, *sample_shape)
        conformance.require_stateless(create, conformance.example(compressor, shape))


class VectorCodec:
    """A gradient compressor on vectors of the model's size. `Method.vector_codec` makes one.

    If the compressor takes each parameter tensor apart, the payload is their payloads in order,
    each but the last behind its length.
    """

    def __init__(self, compressor: Any, shapes: Sequence[torch.Size]) -> None:
        self.compressor, self._shapes = compressor, list(shapes)
        self.warm: State = {}  # what a `WarmStartCompressor` encodes the next message with
        if not compressor.per_tensor:
            self._shapes = [torch.Size([sum(shape.numel() for shape in shapes)])]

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
            own = self.compressor.parts(block, shape)
            parts["index"] += own.get("indices", 0)
            parts["scale"] += own.get("scales", 0)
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
