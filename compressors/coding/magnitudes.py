"""Entropy coding of integers that cluster around zero, however long their tails.

Like a tiny float, a token holds a value's exponent and its four leading bits. The lower bits are
nearly uniform, so they go uncoded. Values below 16 are their own token.

The tokens' typical size changes along the array, as it does between a model's layers. So blocks are
sorted into tiers by their sum, and each tier is coded by ANS over its own histogram. Where all
tokens of a block fit four bits, two go as one, which halves the coder's steps.
"""

import numpy as np

from compressors.coding.ans import ans_decode, ans_encode
from compressors.coding.bits import floor_log2, get, put, require_end, stream_bytes, stream_of
from compressors.coding.framing import Reader, sized
from compressors.coding.jit import kernel
from compressors.errors import PayloadError

_EXACT = 16  # values below this are their own token
_LEADING = 3  # bits kept behind the leading one

_BLOCK = 64
_MIN_TIERED = 1 << 15  # for fewer tokens, more tables cost more than they save
# Tier 0 holds blocks of zeros, which need no code. Tiers of paired tokens follow, then the others.
_FIRST_WIDE, _TIERS = 8, 15
_LOW_HALVES = np.uint64(0x0F0F0F0F0F0F0F0F)


def magnitudes_encode(values: np.ndarray) -> bytes:
    """`values` is a contiguous uint32 array, not empty."""
    tokens = np.empty(values.size, np.uint8)
    words = np.empty(values.size // 2 + 2, np.uint64)
    words[0] = 0
    low_bits = stream_bytes(words, _split(values, tokens, words))
    del words
    return sized(low_bits) + tiers_encode(tokens)


def magnitudes_decode(payload: bytes, count: int) -> np.ndarray:
    reader = Reader(payload)
    low_bits = reader.sized()
    tokens = tiers_decode(reader.rest(), count)
    values = np.empty(count, np.uint32)
    require_end(low_bits, _join(tokens, stream_of(low_bits), 8 * len(low_bits), values))
    return values


@kernel
def _split(values: np.ndarray, tokens: np.ndarray, words: np.ndarray) -> int:
    for i in range(values.size):
        tokens[i] = min(values[i], np.uint32(_EXACT))
    position = 0
    for i in _inexact(tokens):
        value = np.int64(values[i])
        width = floor_log2(value) - _LEADING
        tokens[i] = (width << _LEADING) + (value >> width)
        position = put(words, position, value & ((1 << width) - 1), width)
    return position


@kernel
def _join(tokens: np.ndarray, words: np.ndarray, end: int, values: np.ndarray) -> int:
    for i in range(values.size):
        values[i] = tokens[i]
    position = 0
    for i in _inexact(tokens):
        token = int(np.int64(tokens[i]))
        width = (token >> _LEADING) - 1
        if position + width > end or width > 31 - _LEADING:
            return -1
        values[i] = (token - (width << _LEADING)) << width | get(words, position, width)
        position += width
    return position


@kernel
def _inexact(tokens: np.ndarray) -> np.ndarray:
    """Where the tokens have lower bits. That is rare, so it looks at eight at a time."""
    count = 0
    for i in range(tokens.size):
        count += tokens[i] >= _EXACT
    places = np.empty(count + 1, np.uint32)
    whole = tokens.size // 8
    eights = tokens[: 8 * whole].view(np.uint64)
    found = np.uint64(0)
    for e in range(whole + 1):
        if e == whole or eights[e] & np.uint64(0xF0F0F0F0F0F0F0F0):
            for i in range(8 * e, min(8 * e + 8, tokens.size)):
                places[found] = i
                found += np.uint64(tokens[np.uint64(i)] >= _EXACT)
    return places[:found]


def tiers_encode(tokens: np.ndarray) -> bytes:
    """`tokens` is a contiguous uint8 array, not empty."""
    if tokens.size < _MIN_TIERED:
        return ans_encode(tokens)
    if tokens.size % _BLOCK:
        tokens = np.concatenate((tokens, np.zeros(-tokens.size % _BLOCK, np.uint8)))
    blocks = tokens.reshape(-1, _BLOCK)
    tiers = _classify(blocks)
    starts = _starts(tiers)
    grouped = np.empty(starts[-1], np.uint8)
    _group(blocks, tiers, starts.copy(), grouped)
    groups = [tiers, *(group for group in _groups(grouped, starts) if group.size)]
    return b"".join(sized(ans_encode(group)) for group in groups)


def tiers_decode(payload: bytes, count: int) -> np.ndarray:
    if count < _MIN_TIERED:
        return ans_decode(payload, count)
    reader = Reader(payload)
    tiers = ans_decode(reader.sized(), -(-count // _BLOCK))
    if tiers.max() >= _TIERS:
        raise PayloadError("the payload names an unknown code table")
    starts = _starts(tiers)
    grouped = np.empty(starts[-1], np.uint8)
    for group in _groups(grouped, starts):
        if group.size:
            group[:] = ans_decode(reader.sized(), group.size)
    reader.finish()
    blocks = np.zeros((tiers.size, _BLOCK), np.uint8)
    _ungroup(grouped, tiers, starts, blocks)
    return blocks.reshape(-1)[:count]


def _starts(tiers: np.ndarray) -> np.ndarray:
    """Where each tier's bytes begin, and where the last one's end."""
    sizes = np.bincount(tiers, minlength=_TIERS) * _BLOCK
    sizes[0] = 0
    sizes[:_FIRST_WIDE] //= 2
    return np.concatenate(([0], np.cumsum(sizes)))


def _groups(grouped: np.ndarray, starts: np.ndarray) -> list[np.ndarray]:
    return [grouped[starts[tier] : starts[tier + 1]] for tier in range(_TIERS)]


@kernel
def _classify(blocks: np.ndarray) -> np.ndarray:
    tiers = np.empty(blocks.shape[0], np.uint8)
    words, even_bytes = blocks.view(np.uint64), np.uint64(0x00FF00FF00FF00FF)
    for b in range(tiers.size):
        sums, union = np.uint64(0), np.uint64(0)  # four sums of 16 bits, side by side
        for i in range(_BLOCK // 8):
            sums += (words[b, i] & even_bytes) + (words[b, i] >> np.uint64(8) & even_bytes)
            union |= words[b, i]
        total = np.int64(sums * np.uint64(0x0001000100010001) >> np.uint64(48))
        octave = floor_log2(total | 1)
        if not union & ~_LOW_HALVES:
            tiers[b] = min(max(octave - 1, 1), _FIRST_WIDE - 1) if union else 0
        else:
            tiers[b] = _FIRST_WIDE + max(octave - 7, 0)  # a sum is below 2**14
    return tiers


@kernel
def _group(blocks: np.ndarray, tiers: np.ndarray, cursors: np.ndarray, grouped: np.ndarray) -> None:
    # Eight bytes at a time. A token pairs with the one half a block further on.
    source, target, words = blocks.view(np.uint64), grouped.view(np.uint64), _BLOCK // 8
    for b, tier in enumerate(tiers):
        start = cursors[tier] // 8
        if tier >= _FIRST_WIDE:
            for i in range(words):
                target[start + i] = source[b, i]
            cursors[tier] += _BLOCK
        elif tier:
            for i in range(words // 2):
                target[start + i] = source[b, i] | source[b, i + words // 2] << np.uint64(4)
            cursors[tier] += _BLOCK // 2


@kernel
def _ungroup(
    grouped: np.ndarray, tiers: np.ndarray, cursors: np.ndarray, blocks: np.ndarray
) -> None:
    source, target, words = grouped.view(np.uint64), blocks.view(np.uint64), _BLOCK // 8
    for b, tier in enumerate(tiers):
        start = cursors[tier] // 8
        if tier >= _FIRST_WIDE:
            for i in range(words):
                target[b, i] = source[start + i]
            cursors[tier] += _BLOCK
        elif tier:
            for i in range(words // 2):
                target[b, i] = source[start + i] & _LOW_HALVES
                target[b, i + words // 2] = source[start + i] >> np.uint64(4) & _LOW_HALVES
            cursors[tier] += _BLOCK // 2
