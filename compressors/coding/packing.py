"""Symbols of a known alphabet at a fixed cost: several digits of that base to one bit field."""

from functools import lru_cache

import numpy as np

from compressors.coding.bits import empty_stream, get, put, require_end, stream_bytes, stream_of
from compressors.coding.jit import kernel
from compressors.errors import PayloadError

_FIELD_BITS = 63
_DIGIT_BITS = 12  # a field of such digits is over 50 bits long, so rounding it up costs under 2%


def packed_size(count: int, alphabet: int) -> int:
    """The length of what `pack` writes.

    Args:
        count: The number of symbols.
        alphabet: How many values a symbol can have, from 1 to 2**32.

    Returns:
        A number of bytes.

    Raises:
        ValueError: The alphabet is out of range.
    """
    _, group, low_bits, width, last_width = _layout_for(count, alphabet)
    return (count // group * width + last_width + count * low_bits + 7) // 8


def pack(symbols: np.ndarray, alphabet: int) -> bytes:
    """Writes symbols at log2(alphabet) bits each: exactly so for a power of two.

    Args:
        symbols: Integers from 0 to alphabet − 1, of any shape.
        alphabet: How many values a symbol can have, from 1 to 2**32.

    Returns:
        `packed_size` bytes.

    Raises:
        TypeError: They are no integers.
        ValueError: A symbol or the alphabet is out of range.
    """
    layout = _layout_for(np.size(symbols), alphabet)
    symbols = np.asarray(symbols).reshape(-1)
    if not symbols.size:
        return b""
    if symbols.dtype.kind not in "iub":
        raise TypeError(f"pack takes integers, not {symbols.dtype}")
    if symbols.min() < 0 or int(symbols.max()) >= alphabet:
        raise ValueError(f"pack takes symbols from 0 to {alphabet - 1}")
    symbols = np.ascontiguousarray(symbols, np.int64)
    words = empty_stream(8 * packed_size(symbols.size, alphabet))
    return stream_bytes(words, _pack(symbols, layout, words))


def unpack(payload: bytes, count: int, alphabet: int) -> np.ndarray:
    """Undoes `pack`.

    Args:
        payload: All that it wrote, and no more.
        count: How many symbols it was given.
        alphabet: As it was for packing.

    Returns:
        The symbols, as flat int64.

    Raises:
        PayloadError: The bytes have another length, or hold a symbol outside the alphabet.
    """
    size = packed_size(count, alphabet)
    if len(payload) != size:
        raise PayloadError(f"the payload has {len(payload)} bytes of packed symbols, not {size}")
    symbols = np.empty(count, np.int64)
    require_end(payload, _unpack(stream_of(payload), _layout_for(count, alphabet), symbols))
    if count and symbols.max() >= alphabet:
        raise PayloadError(f"the payload holds a symbol outside its alphabet of {alphabet}")
    return symbols


def _width(base: int, digits: int) -> int:
    return (base**digits - 1).bit_length()


def _layout_for(count: int, alphabet: int) -> tuple[int, ...]:
    """The alphabet's `_layout`, then the bits of a whole field, and of one with the rest."""
    base, group, low_bits = _layout(alphabet)
    return base, group, low_bits, _width(base, group), _width(base, int(count) % group)


@lru_cache(maxsize=256)
def _layout(alphabet: int) -> tuple[int, int, int]:
    """The base, the digits in a field, and how many low bits of each symbol go beside its digit."""
    alphabet = int(alphabet)
    if not 1 <= alphabet <= 2**32:
        raise ValueError(f"an alphabet has from 1 to 2**32 symbols, not {alphabet}")
    if alphabet & (alphabet - 1) == 0:
        return alphabet, _FIELD_BITS // max(alphabet.bit_length() - 1, 1), 0
    low_bits = max(0, alphabet.bit_length() - _DIGIT_BITS)
    base = ((alphabet - 1) >> low_bits) + 1
    groups = [g for g in range(1, _FIELD_BITS) if _width(base, g) <= _FIELD_BITS]
    return base, min(groups, key=lambda g: _width(base, g) / g), low_bits


@kernel
def _pack(symbols: np.ndarray, layout: tuple[int, ...], words: np.ndarray) -> int:
    base, group, low_bits, width, last_width = layout
    position = 0
    for start in range(0, symbols.size, group):
        stop = min(start + group, symbols.size)
        field = 0
        for i in range(stop - 1, start - 1, -1):
            field = field * base + (symbols[i] >> low_bits)
        position = put(words, position, field, width if stop - start == group else last_width)
    if low_bits:
        for symbol in symbols:
            position = put(words, position, symbol & ((1 << low_bits) - 1), low_bits)
    return position


@kernel
def _unpack(words: np.ndarray, layout: tuple[int, ...], symbols: np.ndarray) -> int:
    base, group, low_bits, width, last_width = layout
    position, binary, digit_bits = 0, base & (base - 1) == 0, np.uint64(width // group)
    for start in range(0, symbols.size, group):
        stop = min(start + group, symbols.size)
        field_width = width if stop - start == group else last_width
        field = np.uint64(get(words, position, field_width))
        position += field_width
        for i in range(start, stop - 1):
            rest = field >> digit_bits if binary else field // np.uint64(base)
            symbols[np.uint64(i)] = field - rest * np.uint64(base)
            field = rest
        symbols[stop - 1] = field  # too large in a malformed field, which the caller notices
    if low_bits:
        for i in range(symbols.size):
            symbols[i] = symbols[i] << low_bits | get(words, position, low_bits)
            position += low_bits
    return position
