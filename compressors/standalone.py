"""A compressor on its own, for other people's training: arrays in, self-contained bytes out.

The payload is: the seed (4 bytes); each array that goes apart, behind its length; the code of all
other arrays together; and a CRC-32 of that, which also covers the settings and the shapes.
"""

import dataclasses
import inspect
import json
import math
import secrets
import zlib
from collections import OrderedDict
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import torch

from compressors.base import DataCompressor, Facts, WarmStartCompressor
from compressors.calls import VectorCodec, checked_decode, checked_encode
from compressors.coding.framing import Reader, sized
from compressors.coding.seeds import derive_seed
from compressors.data.features import Features
from compressors.errors import OptionError, PayloadError
from compressors.methods import Method, methods
from compressors.methods.base import prefixed, under
from compressors.methods.memory import NoMemory, with_memory
from compressors.options import check_options, options_of, unknown
from compressors.registry import REGISTRY, build
from compressors.stateful import State, StatefulCompressor

FORMAT = 1  # of a payload and of a saved state

#: The options of a compressor's method that still mean something with no training around it.
MEMORY_OPTIONS = ("memory", "alpha")
_PARTS = ("sender", "mirror", "pooled")

Leaves = dict[str, np.ndarray]


class Codec:
    """One sender's compressor, with its error memory. `daqubench.codec` makes one.

    Attributes:
        name: The compressor's.
        options: Those that were given.
        facts: What it was told of the training, if anything.
        takes_samples: Whether it codes batches of samples, and not updates.
        is_mirrored: Whether the decoder remembers too. Each sender then needs a decoder of its
            own, which gets every payload, in order.
    """

    def __init__(
        self,
        name: str,
        options: Mapping[str, Any],
        seed: int | str | None = None,
        facts: Facts | None = None,
        scaling: tuple[np.ndarray, np.ndarray] | None = None,
    ) -> None:
        self.name, self.options, self.facts, self._scaling = name, dict(options), facts, scaling
        method = _method(name, options)
        cls, own = method.component.factory, method.component.arguments()
        self._memory, self._alpha = getattr(method, "memory", "none"), getattr(method, "alpha", 0)
        self._compressor = build(cls, facts, own)  # which refuses what needs facts, and has none
        has_feedback = method.has_error_feedback and "facts" in inspect.signature(cls).parameters
        if has_feedback:
            known = facts or Facts(model_dim=1, data_dim=1, rounds=1)
            self._compressor = build(cls, dataclasses.replace(known, memory=True), own)
        self._is_data = isinstance(self._compressor, DataCompressor)
        self.takes_samples = self._is_data or scaling is not None
        is_stateful = isinstance(self._compressor, StatefulCompressor)
        self.is_mirrored = is_stateful or self._memory in ("ef21", "diana")
        # Defaults are left out, so that a release with more options still reads these payloads.
        changed = {k: value for k, value in own.items() if value != options_of(cls)[k].default}
        mirror = [self._memory, self._alpha] if self.is_mirrored else None
        settings = [FORMAT, name, changed, has_feedback, mirror, np.array(scaling).tolist()]
        self._settings = zlib.crc32(json.dumps(settings, sort_keys=True, default=str).encode())
        self._seed = derive_seed(secrets.token_hex() if seed is None else seed)
        self._sent = self._heard = self._layout = 0
        self._states: dict[str, State] = {part: {} for part in _PARTS}

    def __repr__(self) -> str:
        options = "".join(f", {key}={value!r}" for key, value in self.options.items())
        return f"daqubench.codec({self.name!r}{options})"

    def encode(self, update: Any) -> bytes:
        """Codes an update, and remembers what the code left out if the codec has a memory.

        Args:
            update: An array or a tensor, or lists, tuples and dicts of them. It is not changed.
                Floats are coded as float32. A gradient compressor sends integers exactly. For a
                data compressor each array is a batch, with samples along its first axis.

        Returns:
            The payload, which is all that a decoder with the same settings needs beside `like`.

        Raises:
            TypeError: If the update holds anything but arrays of real numbers.
            NonFiniteError: If it holds NaN or infinity. The memory stays as it was.
            ValueError: If its shapes are not those that the memory is of.
        """
        leaves = _leaves(update)
        layout, (together, apart) = self._layout_of(leaves), self._divided(leaves)
        if self._states["sender"] and layout != self._layout:
            raise ValueError("this codec remembers other names or shapes. Make a codec for each.")
        self._layout = layout  # now, since even a refused update may give the memory its shape
        seed = derive_seed(self._seed, self._sent) % 2**32
        blocks = [sized(self._encode_apart(x, derive_seed(seed, key))) for key, x in apart.items()]
        if together:
            flat = torch.cat([self._normalized(x).flatten() for x in together.values()])
            blocks.append(self._coder(together).encode(flat, seed, self._states["sender"]))
        body = b"".join([seed.to_bytes(4, "little"), *blocks])
        self._sent += 1
        return body + self._checksum(body, layout, self._sent)

    def decode(self, payload: bytes, like: Any) -> Any:
        """Reads a payload.

        Args:
            payload: What `encode` gave, from a codec with the same settings.
            like: Anything with the update's structure and shapes. Its values are not read.

        Returns:
            The update, in the containers, types and devices of `like`.

        Raises:
            PayloadError: If the payload is damaged, or is of other settings or shapes.
            TypeError: If `like` holds anything but arrays of real numbers.
        """
        leaves, body = _leaves(like, read=False), bytes(payload[:-4])
        if payload[-4:] != self._checksum(body, self._layout_of(leaves), self._heard + 1):
            order = ", or it is not this sender's next" * self.is_mirrored
            raise PayloadError(
                f"the payload is damaged, or does not come from {self!r}, or `like` has other "
                f"names or shapes than the update{order}"
            )
        reader, (together, apart) = Reader(body), self._divided(leaves)
        seed = int.from_bytes(reader.take(4), "little")
        for key, x in apart.items():
            leaves[key] = self._decode_apart(reader.sized(), x, derive_seed(seed, key))
        if together:
            coder = self._coder(together)
            flat = coder.decode(reader.rest(), seed, self._states["mirror"])
            coder.absorb(flat, 1.0, self._states["pooled"])
            leaves |= self._split(coder.estimate(flat, self._states["pooled"]), together)
        self._heard += 1
        return _map(lambda key, model: _as(leaves[key], model), like)

    def state_dict(self) -> dict[str, np.ndarray]:
        """A copy of all that it remembers, with its place among its random draws.

        Returns:
            Named arrays, as `numpy.savez` takes them.
        """
        head = [FORMAT, self._settings, self._seed, self._sent, self._heard, self._layout]
        state = {"codec": np.array(head, np.int64)}
        for part, arrays in self._states.items():
            state |= prefixed(part, {name: np.array(array) for name, array in arrays.items()})
        return state

    def load_state_dict(self, state: Mapping[str, np.ndarray]) -> None:
        """Goes on from where another codec stood.

        Args:
            state: What `state_dict` gave, or what `numpy.load` makes of it.

        Raises:
            ValueError: If it is no codec's state, or that of other settings or a later format.
        """
        arrays = {name: np.array(state[name]) for name in state}
        head = arrays.get("codec", np.zeros(0)).tolist()
        if head[:2] != [FORMAT, self._settings]:
            raise ValueError(f"this is not a state of {self!r}: its settings or format differ")
        self._seed, self._sent, self._heard, self._layout = head[2:]
        self._states = {part: under(part, arrays) for part in _PARTS}

    def pop_memory(self, like: Any) -> Any:
        """What the error memory holds, in the form of the updates so far. The codec forgets it."""
        leaves = {key: np.zeros(x.shape, x.dtype) for key, x in _leaves(like, read=False).items()}
        if "memory" in self._states["sender"]:
            together = self._divided(leaves)[0]
            leaves |= self._split(torch.from_numpy(self._states["sender"].pop("memory")), together)
        return _map(lambda key, model: _as(leaves[key], model), like)

    def _split(self, flat: torch.Tensor, like: Leaves) -> Leaves:
        pieces = zip(like.items(), flat.split([x.size for x in like.values()]), strict=True)
        return {key: self._restored(piece.reshape(x.shape)) for (key, x), piece in pieces}

    def _divided(self, leaves: Leaves) -> tuple[Leaves, Leaves]:
        """The arrays that are coded as one vector, and those that each go apart."""
        filled = {key: x for key, x in leaves.items() if x.size}
        if self._is_data:
            return {}, filled
        together = {k: x for k, x in filled.items() if self.takes_samples or x.dtype.kind == "f"}
        return together, {key: x for key, x in filled.items() if key not in together}

    def _coder(self, leaves: Leaves) -> NoMemory:
        shapes = [torch.Size(x.shape or [1]) for x in leaves.values()]
        return with_memory(VectorCodec(self._compressor, shapes), self._memory, self._alpha)

    def _encode_apart(self, x: np.ndarray, seed: int) -> bytes:
        if not self._is_data:
            return x.astype(x.dtype.newbyteorder("<")).tobytes()
        batch = self._normalized(x)
        if self._compressor.stored and x.dtype == np.uint8:
            batch = torch.from_numpy(x.copy())
        elif self._compressor.lossless and x.dtype.kind != "f":  # tokens
            batch = torch.from_numpy(x.astype(np.int64))
        return checked_encode(self._compressor, batch.reshape(_batch_shape(x)), seed)

    def _decode_apart(self, block: bytes, like: np.ndarray, seed: int) -> np.ndarray:
        if not self._is_data:
            return np.frombuffer(block, like.dtype.newbyteorder("<")).reshape(like.shape)
        batch = checked_decode(self._compressor, block, _batch_shape(like), seed)
        return self._restored(batch.reshape(like.shape))

    def _normalized(self, x: np.ndarray) -> torch.Tensor:
        values = np.array(x, np.float32, order="C")
        if self._scaling is not None:
            mean, std = self._scaling
            if x.ndim != mean.ndim + 1 or len(mean) not in (1, x.shape[1]):
                raise ValueError(
                    f"this run's codec takes a batch whose samples have {mean.ndim} axes, the "
                    f"first of length {len(mean)}, and was given the shape {x.shape}. Give samples "
                    "as its model has them: one-hot encoded, and past any front end."
                )
            values = (values - mean) / std
        return torch.from_numpy(values)

    def _restored(self, x: torch.Tensor) -> np.ndarray:
        if self._scaling is None:
            return x.numpy()
        return x.numpy() * self._scaling[1] + self._scaling[0]

    def _layout_of(self, leaves: Leaves) -> int:
        def kind(x: np.ndarray) -> str:
            return "f" if self.takes_samples or x.dtype.kind == "f" else x.dtype.name

        return zlib.crc32(json.dumps([[k, x.shape, kind(x)] for k, x in leaves.items()]).encode())

    def _checksum(self, body: bytes, layout: int, number: int) -> bytes:
        known = f"{self._settings} {layout} {number * self.is_mirrored}"
        return zlib.crc32(body, zlib.crc32(known.encode())).to_bytes(4, "little")


def _method(name: str, options: Mapping[str, Any]) -> Method:
    """The method that a suite would make of these, if its compressor can do without the rest."""
    if name not in methods():
        raise OptionError(unknown("compressor", name, REGISTRY))
    entry = methods()[name]
    if entry.method is entry.cls or issubclass(entry.cls, Features):
        raise OptionError(f"{name} is a whole method. Name a compressor, such as qsgd or daqusgd.")
    if issubclass(entry.cls, WarmStartCompressor):
        raise OptionError(f"{name} needs a downlink for its warm start. Try qtopk or qsgd.")
    own = options_of(entry.cls)
    valid = [key for key in entry.options if key in own or key in MEMORY_OPTIONS]
    for key in options:
        if key not in entry.options:
            raise OptionError(unknown("option", key, valid))
    of_method = check_options(entry.method, {k: v for k, v in options.items() if k not in own})
    method = entry.create({**options, **of_method})
    for key in (key for key in options if key not in valid):
        if key == "downlink" or (method.needs_downlink and not method.nodes_train):
            raise OptionError(f"`{key}` needs a downlink, which a codec lacks. Leave it out.")
        raise OptionError(f"`{key}` belongs to the training around a compressor. Leave it out.")
    if method.idealized:
        raise OptionError("no real senders can share one memory. Set memory='node'.")
    if issubclass(entry.cls, StatefulCompressor) and of_method.get("memory", "none") != "none":
        raise OptionError("a stateful compressor is its own memory. Leave `memory` out.")
    return method


def _batch_shape(x: np.ndarray) -> tuple[int, ...]:
    """A vector is one sample."""
    return x.shape if x.ndim > 1 else (1, math.prod(x.shape))


def _map(function: Callable[[str, Any], Any], tree: Any, path: str = "update") -> Any:
    if isinstance(tree, Mapping):
        items = {key: _map(function, value, f"{path}[{key!r}]") for key, value in tree.items()}
        return OrderedDict(items) if isinstance(tree, OrderedDict) else items
    if isinstance(tree, list | tuple):
        values = [_map(function, value, f"{path}[{i}]") for i, value in enumerate(tree)]
        return getattr(tree, "_make", type(tree))(values)
    return function(path, tree)


def _leaves(tree: Any, read: bool = True) -> Leaves:
    """By their paths, and sorted, so that the order of a dict's keys does not matter."""
    leaves: Leaves = {}

    def add(path: str, x: Any) -> None:
        if isinstance(x, torch.Tensor):
            x = x.detach().to_dense() if read else torch.zeros((), dtype=x.dtype).expand(x.shape)
            x = (x.float() if x.dtype == torch.bfloat16 else x).cpu().numpy()
        if not isinstance(x, np.ndarray | np.generic) or x.dtype.kind not in "fiub":
            what = getattr(x, "dtype", type(x).__name__)
            raise TypeError(f"{path} is {what}. Give NumPy arrays or tensors of real numbers.")
        leaves[path] = np.asarray(x)

    _map(add, tree)
    return dict(sorted(leaves.items()))


def _as(values: np.ndarray, like: Any) -> Any:
    """A fresh copy, of the type of `like`."""
    dtype = _leaves(like, read=False)["update"].dtype
    if dtype.kind in "iu" and values.dtype.kind == "f":
        values = values.round().clip(np.iinfo(dtype).min, np.iinfo(dtype).max)
    values = np.array(values, dtype)
    if isinstance(like, torch.Tensor):
        return torch.from_numpy(values).to(like.device, like.dtype)
    return values if isinstance(like, np.ndarray) else values[()]
