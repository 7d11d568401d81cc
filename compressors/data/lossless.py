"""The samples as stored, in fewer bits. A payload's first byte names its type and its code."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
import torch

from compressors.base import DataCompressor, Shape
from compressors.coding.entropy import entropy_decode, entropy_encode
from compressors.coding.floats import all_finite, finite_array
from compressors.coding.framing import Reader, sized
from compressors.coding.mixing.numbers import (
    as_floats,
    as_integers,
    numbers_decode,
    numbers_encode,
    units_of,
)
from compressors.coding.mixing.sequences import sequences_decode, sequences_encode
from compressors.coding.pixels import pixels_decode, pixels_encode
from compressors.coding.waveforms import waveforms_decode, waveforms_encode
from compressors.errors import PayloadError
from compressors.registry import register

_Shape = tuple[int, ...]
# Mixing takes a microsecond or more a value, so larger batches get quicker codes.
_MOST_MIXED_PIXELS, _MOST_MIXED = 1 << 14, 1 << 18


@register("lossless")
@dataclass(frozen=True)
class Lossless(DataCompressor):
    """Samples as stored, losslessly coded: for tokens and flags, which quantizing would ruin."""

    stored: ClassVar[bool] = True
    lossless: ClassVar[bool] = True

    @property
    def unbiased(self) -> bool:
        return True

    def encode(self, x: torch.Tensor, seed: int) -> bytes:
        if x.dtype in _READINGS:
            number = len(_TYPES) + len(_CODES) + _READINGS.index(x.dtype)
            return bytes([number]) + waveforms_encode(x.numpy())
        values = x.numpy() if x.dtype in (torch.uint8, torch.int64) else finite_array(x)
        values = np.ascontiguousarray(values).reshape(_two_axes(x.shape))
        best = bytes([_TYPES.index(values.dtype)]) + values.tobytes()
        for number, code in enumerate(_CODES, len(_TYPES)):
            if code.dtype == values.dtype and values.size:
                body = code.encode(values, len(best))
                if body is not None and len(body) + 1 < len(best):
                    best = bytes([number]) + body
        return best

    def decode(self, payload: bytes, shape: Shape, seed: int) -> torch.Tensor:
        reader = Reader(payload)
        number, body, count = reader.take(1)[0], reader.rest(), math.prod(shape)
        if 0 <= (kind := number - len(_TYPES) - len(_CODES)) < len(_READINGS):
            return torch.from_numpy(waveforms_decode(body, tuple(shape))).to(_READINGS[kind])
        if number < len(_TYPES) and len(body) == count * _TYPES[number].itemsize:
            values = np.frombuffer(body, _TYPES[number]).copy()
        elif 0 <= number - len(_TYPES) < len(_CODES) and count:
            code = _CODES[number - len(_TYPES)]
            values = code.decode(body, _two_axes(shape)).astype(code.dtype, order="C")
        else:
            raise PayloadError("the payload is cut short or too long, or names an unknown code")
        if values.dtype == np.float32 and not all_finite(values.reshape(-1)):
            raise PayloadError("the payload holds NaN or infinity")
        return torch.from_numpy(values).reshape(tuple(shape))

    def error_bound(self, payload: bytes, shape: Shape) -> float:
        return 0.0


def _two_axes(shape: Shape) -> _Shape:
    return (*shape, 1, 1)[: max(len(shape), 2)]


def _encode_few_pixels(pixels: np.ndarray, limit: int) -> bytes | None:
    """On a blank background, as behind digits, mixing is quicker and gains far more."""
    is_blank = 3 * np.count_nonzero(pixels) < 2 * pixels.size
    if pixels.size > (_MOST_MIXED if is_blank else _MOST_MIXED_PIXELS):
        return None
    return numbers_encode(pixels, np.ones(pixels.shape[1]), limit)


def _decode_few_pixels(body: bytes, shape: _Shape) -> np.ndarray:
    return numbers_decode(body, shape, np.ones(shape[1]))


def _encode_floats(floats: np.ndarray, limit: int) -> bytes | None:
    if floats.size > _MOST_MIXED:
        return None
    integers, places = as_integers(floats)
    head = sequences_encode(places[None], limit)
    body = numbers_encode(integers, units_of(places), limit)
    return head and body and sized(head) + body


def _decode_floats(body: bytes, shape: _Shape) -> np.ndarray:
    reader = Reader(body)
    (places,) = sequences_decode(reader.sized(), 1, shape[1])
    integers = numbers_decode(reader.rest(), shape, units_of(places))
    return as_floats(integers, places)


def _encode_many_floats(floats: np.ndarray, limit: int) -> bytes | None:
    return entropy_encode(floats.view(np.int32)) if floats.size > _MOST_MIXED else None


def _decode_many_floats(body: bytes, shape: _Shape) -> np.ndarray:
    return entropy_decode(body, math.prod(shape)).view(np.float32)


def _encode_tokens(ids: np.ndarray, limit: int) -> bytes | None:
    if ids.min() < 0 or ids.max() >= 2**31:
        return None
    return sequences_encode(ids.reshape(len(ids), -1), limit)


def _decode_tokens(body: bytes, shape: _Shape) -> np.ndarray:
    return sequences_decode(body, shape[0], math.prod(shape[1:]))


class _Code(NamedTuple):
    dtype: np.dtype
    encode: Callable[[np.ndarray, int], bytes | None]  # None if it does not suit, or is too long
    decode: Callable[[bytes, _Shape], np.ndarray]


# Numbered in this order: first each type uncoded, then the codes, then clips of each type.
_TYPES = _PIXELS, _FLOATS, _TOKENS = np.dtype("u1"), np.dtype("<f4"), np.dtype("<i8")
_CODES = (
    _Code(_PIXELS, lambda pixels, limit: pixels_encode(pixels), pixels_decode),
    _Code(_PIXELS, _encode_few_pixels, _decode_few_pixels),
    _Code(_FLOATS, _encode_floats, _decode_floats),
    _Code(_FLOATS, _encode_many_floats, _decode_many_floats),
    _Code(_TOKENS, _encode_tokens, _decode_tokens),
)
_READINGS = (torch.int8, torch.int16, torch.int32)
