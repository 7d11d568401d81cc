"""The samples as stored, in fewer bits. A payload's first byte names its type and its code."""

import math
from dataclasses import dataclass

import numpy as np
import torch

from compressors.base import DataCompressor, Shape
from compressors.coding.entropy import entropy_decode, entropy_encode
from compressors.coding.floats import finite_array
from compressors.coding.framing import Reader, sized
from compressors.coding.mixing import numbers
from compressors.coding.mixing.sequences import sequences_decode, sequences_encode
from compressors.coding.pixels import pixels_decode, pixels_encode
from compressors.coding.waveforms import waveforms_decode, waveforms_encode
from compressors.errors import PayloadError
from compressors.registry import register

# Numbered in this order: first each type uncoded, then the codes, then clips of each type.
_TYPES = np.dtype("u1"), np.dtype("<f4"), np.dtype("<i8")
_PIXELS, _FEW_PIXELS, _FLOATS, _MANY_FLOATS, _TOKENS, _CLIPS = range(3, 9)
_READINGS = (torch.int8, torch.int16, torch.int32)
# Mixing takes a microsecond or more a value, so larger batches get quicker codes.
_MOST_MIXED_PIXELS, _MOST_MIXED = 1 << 14, 1 << 18


@register("lossless")
@dataclass(frozen=True)
class Lossless(DataCompressor):
    """Samples as stored, losslessly coded: for tokens and flags, which quantizing would ruin."""

    stored = True
    lossless = True
    unbiased = True

    def encode(self, x: torch.Tensor, seed: int) -> bytes:
        if x.dtype in _READINGS:
            return bytes([_CLIPS + _READINGS.index(x.dtype)]) + waveforms_encode(x.numpy())
        values = x.numpy() if x.dtype in (torch.uint8, torch.int64) else finite_array(x)
        values = np.ascontiguousarray(values).reshape(_two_axes(x.shape))
        number, best = _TYPES.index(values.dtype), values.tobytes()
        for code, body in _codes(values).items():
            if body is not None and len(body) < len(best):
                number, best = code, body
        return bytes([number]) + best

    def decode(self, payload: bytes, shape: Shape, seed: int) -> torch.Tensor:
        reader, count = Reader(payload), math.prod(shape)
        number, body = reader.take(1)[0], reader.rest()
        if 0 <= number - _CLIPS < len(_READINGS):
            clips = torch.from_numpy(waveforms_decode(body, tuple(shape)))
            return clips.to(_READINGS[number - _CLIPS])
        if number < len(_TYPES) and len(body) == count * _TYPES[number].itemsize:
            values = np.frombuffer(body, _TYPES[number]).copy()
        elif _PIXELS <= number < _CLIPS and count:
            values = _decoded(number, body, _two_axes(shape))
        else:
            raise PayloadError("the payload is cut short or too long, or names an unknown code")
        if not np.isfinite(values).all():
            raise PayloadError("the payload holds NaN or infinity")
        return torch.from_numpy(np.ascontiguousarray(values)).reshape(tuple(shape))

    def error_bound(self, payload: bytes, shape: Shape) -> float:
        return 0.0


def _two_axes(shape: Shape) -> tuple[int, ...]:
    return (*shape, 1, 1)[: max(len(shape), 2)]


def _codes(values: np.ndarray) -> dict[int, bytes | None]:
    """The body under each code that suits the values. None stands for one that grew too long."""
    if not values.size:
        return {}
    if values.dtype == np.uint8:
        quick = pixels_encode(values)
        # On a blank background, as behind digits, mixing is quicker and gains far more.
        is_blank = 3 * np.count_nonzero(values) < 2 * values.size
        if values.size > (_MOST_MIXED if is_blank else _MOST_MIXED_PIXELS):
            return {_PIXELS: quick}
        units, limit = np.ones(values.shape[1]), min(len(quick), values.nbytes)
        return {_PIXELS: quick, _FEW_PIXELS: numbers.encode(values, units, limit + 1)}
    limit = values.nbytes + 1
    if values.dtype == np.int64:
        if values.min() < 0 or values.max() >= 2**31:
            return {}
        return {_TOKENS: sequences_encode(values.reshape(len(values), -1), limit)}
    if values.size > _MOST_MIXED:
        return {_MANY_FLOATS: entropy_encode(values.view(np.int32))}
    integers, places = numbers.as_integers(values)
    head = sequences_encode(places[None], limit)
    body = numbers.encode(integers, numbers.units_of(places), limit)
    return {_FLOATS: head and body and sized(head) + body}


def _decoded(number: int, body: bytes, shape: tuple[int, ...]) -> np.ndarray:
    if number == _PIXELS:
        return pixels_decode(body, shape)
    if number == _FEW_PIXELS:
        return numbers.decode(body, shape, np.ones(shape[1])).astype(np.uint8)
    if number == _TOKENS:
        return sequences_decode(body, shape[0], math.prod(shape[1:]))
    if number == _MANY_FLOATS:
        return entropy_decode(body, math.prod(shape)).view(np.float32)
    reader = Reader(body)
    (places,) = sequences_decode(reader.sized(), 1, shape[1])
    return numbers.as_floats(numbers.decode(reader.rest(), shape, numbers.units_of(places)), places)
