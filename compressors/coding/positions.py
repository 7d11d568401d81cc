"""A set of k positions among n, at close to log C(n, k) bits. Both sides know n and k.

A few positions go as their exact rank among all such sets, more as Golomb codes of their gaps.
Many go behind a flag, as the shorter of that and the entropy code of the gaps, which falls below
log C(n, k) when positions cluster, as a gradient's largest do. Past n/2 the complement goes.
"""

import math

import numpy as np

from compressors.coding import bits
from compressors.coding.bits import floor_log2, get, put, require_end, stream_bytes, stream_of
from compressors.coding.enumerative import unrank_sorted
from compressors.coding.framing import Reader
from compressors.coding.jit import kernel
from compressors.coding.magnitudes import magnitudes_decode, magnitudes_encode
from compressors.errors import PayloadError

_MAX_RANKED = 32
_MIN_FLAGGED = 256
_GOLOMB, _ENTROPY = b"\0", b"\1"
_WINDOW = 48  # bits searched at a time for the end of a unary number


def positions_encode(positions: np.ndarray, size: int) -> bytes:
    """`positions` is int64 and strictly increasing."""
    if 2 * positions.size > size:
        positions = _complement(positions, size)
    count = positions.size
    if count <= _MAX_RANKED:
        rank = sum(math.comb(position, i) for i, position in enumerate(positions.tolist(), 1))
        return rank.to_bytes(_rank_size(size, count), "little")
    gaps = positions.copy()
    gaps[1:] -= positions[:-1] + 1
    divisor = _golomb_divisor(size, count)
    words = bits.empty_stream(size // divisor + count * (divisor.bit_length() + 1))
    golomb = stream_bytes(words, _put_golomb(gaps, divisor, words))
    if count < _MIN_FLAGGED:
        return golomb
    return min(_GOLOMB + golomb, _ENTROPY + magnitudes_encode(gaps.astype(np.uint32)), key=len)


def positions_decode(payload: bytes, size: int, count: int) -> np.ndarray:
    if 2 * count > size:
        return _complement(positions_decode(payload, size, size - count), size)
    if count <= _MAX_RANKED:
        return _unrank(payload, size, count)
    reader = Reader(payload)
    form = reader.take(1) if count >= _MIN_FLAGGED else _GOLOMB
    body = reader.rest()
    if form == _GOLOMB:
        gaps, divisor = np.empty(count, np.int64), _golomb_divisor(size, count)
        require_end(body, _get_golomb(stream_of(body), 8 * len(body), divisor, gaps))
    elif form == _ENTROPY:
        gaps = magnitudes_decode(body, count).astype(np.int64)
    else:
        raise PayloadError("the payload names an unknown code for its positions")
    positions = np.cumsum(gaps + 1) - 1
    if positions[-1] >= size:
        raise PayloadError("the payload holds a position out of range")
    return positions


def _complement(positions: np.ndarray, size: int) -> np.ndarray:
    absent = np.ones(size, bool)
    absent[positions] = False
    return np.flatnonzero(absent)


def _rank_size(size: int, count: int) -> int:
    return ((math.comb(size, count) - 1).bit_length() + 7) // 8


def _unrank(payload: bytes, size: int, count: int) -> np.ndarray:
    rank = int.from_bytes(payload, "little")
    if len(payload) != _rank_size(size, count) or rank >= math.comb(size, count):
        raise PayloadError("the payload's positions are cut short, too long or out of range")
    return np.array(unrank_sorted(rank, count, size - count), np.int64) + np.arange(count)


def _golomb_divisor(size: int, count: int) -> int:
    """About ln 2 times the mean gap, which is best for geometric gaps; in integers, to be exact."""
    return max(1, (693 * size + 153 * count) // (1000 * count))


@kernel
def _put_golomb(gaps: np.ndarray, divisor: int, words: np.ndarray) -> int:
    width = floor_log2(divisor)
    short = (2 << width) - divisor  # remainders below this take `width` bits, the others one more
    position = 0
    for gap in gaps:
        quotient = gap // divisor
        remainder = gap - quotient * divisor
        long = np.int64(remainder >= short)
        excess = (remainder - short) * long
        code = (remainder - excess + (excess >> 1)) | (excess & 1) << width
        position = put(words, position + quotient, code << 1 | 1, width + 1 + long)
    return position


@kernel
def _get_golomb(words: np.ndarray, end: int, divisor: int, gaps: np.ndarray) -> int:
    width = floor_log2(divisor)
    short = (2 << width) - divisor
    position = 0
    for i in range(gaps.size):
        start = position
        while get(words, position, _WINDOW) == 0 and position <= end:
            position += _WINDOW
        ahead = get(words, position, _WINDOW)
        if ahead == 0:
            return -1
        position += floor_log2(ahead & -ahead)
        code = get(words, position + 1, width + 1)
        head = code & ((1 << width) - 1)
        long = np.int64(head >= short)
        gaps[i] = (position - start) * divisor + head + long * (head - short + (code >> width))
        position += width + 1 + long
        if position > end:
            return -1
    return position
