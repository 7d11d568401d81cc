"""How a method calls a compressor, which may be a user's and may be wrong."""

import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import torch

from compressors.base import Compressor, GradientCompressor, Shape, WarmStartCompressor
from compressors.coding.framing import Reader, sized
from compressors.coding.seeds import derive_seed
from compressors.errors import PayloadError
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


class Tensorwise:
    """Applies a gradient compressor to the flat gradient, whole or a parameter tensor at a time.

    The payload is the tensors' payloads in order, each but the last behind its length.
    """

    def __init__(self, compressor: GradientCompressor, shapes: Sequence[torch.Size]) -> None:
        self._compressor = compressor
        self.warm: State = {}  # what a `WarmStartCompressor` encodes the next message with
        whole = torch.Size([sum(shape.numel() for shape in shapes)])
        self._shapes = list(shapes) if compressor.per_tensor else [whole]

    def encode(self, flat: torch.Tensor, seed: int) -> bytes:
        blocks, warm = [], self.warm
        for i, piece in enumerate(flat.split([shape.numel() for shape in self._shapes])):
            state = {"state": torch.tensor(warm[f"warm{i}"])} if f"warm{i}" in warm else {}
            tensor = piece.view(self._shapes[i])
            blocks.append(checked_encode(self._compressor, tensor, derive_seed(seed, i), **state))
        return b"".join([*map(sized, blocks[:-1]), blocks[-1]])

    def decode(self, payload: bytes, seed: int) -> torch.Tensor:
        pieces = [
            checked_decode(self._compressor, block, shape, derive_seed(seed, i)).reshape(-1).float()
            for i, block, shape in self._blocks(payload)
        ]
        return torch.cat(pieces) if len(pieces) > 1 else pieces[0]

    def parts(self, payload: bytes) -> Counter[str]:
        parts = Counter(framing=len(payload))
        for _, block, shape in self._blocks(payload):
            parts.update(compressor_parts(self._compressor, block, shape))
            parts["framing"] -= len(block)
        return parts

    def next_warm_start(self, payload: bytes, seed: int) -> State:
        warm = {}
        if isinstance(self._compressor, WarmStartCompressor):
            for i, block, shape in self._blocks(payload):
                state = self._compressor.next_state(block, shape, derive_seed(seed, i))
                if state is not None:
                    warm[f"warm{i}"] = state.contiguous().numpy()
        return warm

    def _blocks(self, payload: bytes) -> Iterator[tuple[int, bytes, torch.Size]]:
        reader = Reader(payload)
        for i, shape in enumerate(self._shapes):
            yield i, reader.sized() if i < len(self._shapes) - 1 else reader.rest(), shape
