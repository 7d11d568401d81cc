"""Lossless codes for DataQ's signed levels, which lie in [−top, top] and have the batch's shape.

- `fixed`: log(2m − 1) bits a level.
- `entropy`: ANS over a histogram that is sent along.
- `context`: a byte that names the form, then the shortest of those two and a predicted code.
- `index`, Algorithm 1: for each sample the rank in S of (a, b), its positive and negative levels.

Where levels are too wide for the first three, their low bits go in front, uncoded.
"""

import math
from functools import lru_cache
from typing import Literal

import numpy as np

from compressors.base import Shape
from compressors.coding.context import MAX_MAGNITUDE, context_decode, context_encode
from compressors.coding.entropy import entropy_decode, entropy_encode
from compressors.coding.enumerative import Simplex, join_ranks, split_ranks
from compressors.coding.framing import Reader
from compressors.coding.jit import kernel
from compressors.coding.packing import pack, packed_size, unpack
from compressors.data.dataq import Rounding, radius
from compressors.errors import DomainError, PayloadError

CoderName = Literal["context", "entropy", "fixed", "index"]

_MAX_INDEX_WORK = 2e8  # a fraction of a second a sample
_WIDE, _LOW_BITS = 2**30, 16  # Packing and the entropy coder take symbols of 32 bits.
_PREDICTED, _ENTROPY, _FIXED = b"\0", b"\1", b"\2"


def encode_levels(levels: np.ndarray, coder: CoderName, top: int, rounding: Rounding) -> bytes:
    if coder == "index":
        rows = levels.reshape(len(levels), -1)
        simplex = index_set(rows.shape[1], top, rounding)
        pairs = np.maximum(np.concatenate([rows, -rows], axis=1), 0)
        return join_ranks([simplex.rank(pair) for pair in pairs], simplex.bits)
    if top >= _WIDE:
        high = encode_levels(levels >> _LOW_BITS, coder, (top >> _LOW_BITS) + 1, rounding)
        return pack(levels % 2**_LOW_BITS, 2**_LOW_BITS) + high
    if coder == "fixed":
        return pack(levels.ravel() + top, 2 * top + 1)
    if coder == "entropy":
        return entropy_encode(levels)
    fixed_size, predicted = packed_size(levels.size, 2 * top + 1), None
    largest = max(-int(levels.min()), int(levels.max()))
    if largest <= MAX_MAGNITUDE:
        predicted = context_encode(levels, fixed_size)
    if predicted and len(predicted) < _histogram_bytes(levels.ravel(), largest):  # spares the rest
        return _PREDICTED + predicted
    coded = entropy_encode(levels)
    if predicted and len(predicted) <= len(coded):
        return _PREDICTED + predicted
    if len(coded) <= fixed_size:
        return _ENTROPY + coded
    return _FIXED + encode_levels(levels, "fixed", top, rounding)


def decode_levels(
    payload: bytes, shape: Shape, coder: CoderName, top: int, rounding: Rounding
) -> np.ndarray:
    reader, count = Reader(payload), math.prod(shape)
    if coder == "index":
        simplex = index_set(math.prod(shape[1:]), top, rounding)
        ranks = split_ranks(payload, shape[0], simplex.bits)
        a, b = np.hsplit(np.array([simplex.unrank(rank, top) for rank in ranks]), 2)
        if np.minimum(a, b).any():
            raise PayloadError("the payload holds a feature that is both positive and negative")
        return (a - b).reshape(shape)
    if top >= _WIDE:
        low = unpack(reader.take(packed_size(count, 2**_LOW_BITS)), count, 2**_LOW_BITS)
        high = decode_levels(reader.rest(), shape, coder, (top >> _LOW_BITS) + 1, rounding)
        return _within((high.astype(np.int64) << _LOW_BITS) + low.reshape(shape), top)
    form = {"entropy": _ENTROPY, "fixed": _FIXED}.get(coder) or reader.take(1)
    if form == _PREDICTED:
        return _within(context_decode(reader.rest(), shape), top)
    if form == _ENTROPY:
        return _within(entropy_decode(reader.rest(), count), top).reshape(shape)
    if form == _FIXED:
        return (unpack(reader.rest(), count, 2 * top + 1) - top).reshape(shape)
    raise PayloadError("the payload names an unknown code for its levels")


def unary_size(levels: np.ndarray) -> int:
    return (levels.size + int(np.abs(levels).sum()) + int(np.count_nonzero(levels)) + 7) // 8


def unary_encode(levels: np.ndarray) -> bytes:
    """Each magnitude in unary, then the non-zeros' signs. The cost follows from the 1-norm."""
    stops = np.cumsum(np.abs(levels) + 1) - 1
    magnitudes = np.zeros(stops[-1] + 1, bool)
    magnitudes[stops] = True
    return np.packbits(np.concatenate([magnitudes, levels[levels != 0] < 0])).tobytes()


def unary_decode(payload: bytes, count: int, top: int) -> np.ndarray:
    bits = np.unpackbits(np.frombuffer(payload, np.uint8)).view(bool)
    stops = np.flatnonzero(bits)[:count]
    levels = np.diff(stops, prepend=-1) - 1
    if len(stops) < count or unary_size(levels) != len(payload):
        raise PayloadError("the payload's unary code is cut short or too long")
    nonzero = np.flatnonzero(levels)
    negative, padding = np.split(bits[stops[-1] + 1 :], [len(nonzero)])
    if padding.any():
        raise PayloadError("the payload has bits set after its last sign")
    levels[nonzero[negative]] *= -1
    return _within(levels, top)


@lru_cache(maxsize=64)
def index_set(dim: int, top: int, rounding: Rounding) -> Simplex:
    """The set S, unless ranking in it would take too long."""
    simplex = Simplex(2 * dim, radius(dim, top, rounding))
    if simplex.work > _MAX_INDEX_WORK:
        raise DomainError(
            f"coder: index would take too long for {dim:,} features at {top + 1:,} levels. "
            "Use coder: fixed, which decodes to the same values."
        )
    return simplex


@kernel
def _histogram_bytes(levels: np.ndarray, largest: int) -> float:
    """The entropy of the levels' histogram, which no code of one level at a time can beat."""
    counts = np.zeros(2 * largest + 1, np.int64)
    for level in levels:
        counts[level + largest] += 1
    bits = 0.0
    for count in counts[counts > 0]:
        bits += count * math.log2(len(levels) / count)
    return bits / 8


def _within(levels: np.ndarray, top: int) -> np.ndarray:
    if int(levels.min()) < -top or int(levels.max()) > top:
        raise PayloadError(f"the payload holds a level above {top}")
    return levels
