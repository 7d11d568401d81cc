"""Elias's universal codes for positive integers below 2**53."""

import numpy as np

from compressors.coding.bits import empty_stream, floor_log2, get, put, stream_bytes, stream_of
from compressors.coding.framing import Reader
from compressors.coding.jit import inlined_kernel, kernel
from compressors.errors import PayloadError

_MAX_EXPONENT = 52


def gamma_encode(values: np.ndarray) -> bytes:
    """The count of these int64 values, then the gamma code of each: for short lists."""
    words = empty_stream((values.size + 1) * (2 * _MAX_EXPONENT + 1))
    return stream_bytes(words, _put_gammas(values, words))


def gamma_decode(reader: Reader, limit: int) -> np.ndarray:
    """Reads one list of at most `limit` values, and leaves the reader just behind it."""
    start = reader.position
    ahead = reader.rest()[: (limit + 1) * (2 * _MAX_EXPONENT + 8) // 8]
    values = np.empty(limit + 1, np.int64)
    bits = _get_gammas(stream_of(ahead), 8 * len(ahead), values)
    if bits < 0:
        raise PayloadError("the payload's code table is cut short or malformed")
    reader.position = start + (bits + 7) // 8
    return values[1 : values[0]]


@kernel
def _put_gammas(values: np.ndarray, words: np.ndarray) -> int:
    position = put_gamma(words, np.int64(0), values.size + 1)
    for value in values:
        position = put_gamma(words, position, value)
    return position


@kernel
def _get_gammas(words: np.ndarray, end: int, values: np.ndarray) -> int:
    position = 0
    for i in range(values.size):
        values[i], position = get_gamma(words, position)
        if values[i] == 0 or position > end:
            return -1
        if i + 1 == values[0]:
            return position
    return -1


@kernel
def put_gamma(words: np.ndarray, position: int, value: int) -> int:
    """As many zeros as there are bits below the leading one, a 1, and then those bits."""
    exponent = floor_log2(value)
    position = put(words, position, 1 << exponent, exponent + 1)
    return put(words, position, value - (1 << exponent), exponent)


@kernel
def get_gamma(words: np.ndarray, position: int) -> tuple[int, int]:
    """The value (0 if it is malformed) and the next position, at most 105 bits further on."""
    ahead = get(words, position, _MAX_EXPONENT + 1)
    if ahead == 0:
        return 0, position
    exponent = floor_log2(ahead & -ahead)
    value = 1 << exponent | get(words, position + exponent + 1, exponent)
    return value, position + 2 * exponent + 1


@inlined_kernel
def put_code(words: np.ndarray, position: int, value: int, omega: bool) -> int:
    return put_omega(words, position, value) if omega else put_gamma(words, position, value)


@inlined_kernel
def get_code(words: np.ndarray, position: int, omega: bool) -> tuple[int, int]:
    return get_omega(words, position) if omega else get_gamma(words, position)


@kernel
def code_length(value: int, omega: bool) -> int:
    if not omega:
        return 2 * floor_log2(value) + 1
    length = 1
    while value > 1:
        value = floor_log2(value)
        length += value + 1
    return length


@kernel
def put_omega(words: np.ndarray, position: int, value: int) -> int:
    """Each group is a 1 and then the bits below the leading one; a 0 ends the code."""
    code, length = 0, 0  # the groups that describe the value's length, built from last to first
    exponent = floor_log2(value)
    group = exponent
    while group > 1:
        width = floor_log2(group)
        code = code << (width + 1) | (group - (1 << width)) << 1 | 1
        length += width + 1
        group = width
    if value > 1:
        position = put(words, position, code, length)
        position = put(words, position, (value - (1 << exponent)) << 1 | 1, exponent + 1)
    return put(words, position, 0, 1)


@kernel
def get_omega(words: np.ndarray, position: int) -> tuple[int, int]:
    """The value (0 if it is malformed) and the next position, at most 80 bits further on."""
    value = 1
    while get(words, position, 1):
        if value > _MAX_EXPONENT:
            return 0, position
        value, position = 1 << value | get(words, position + 1, value), position + value + 1
    return value, position + 1
