"""Codes for folded levels (uint32: 0, −1, 1, −2, … as 0, 1, 2, 3, …) that may be mostly zero."""

import numpy as np

from compressors.coding.bits import empty_stream, get, put, require_end, stream_bytes, stream_of
from compressors.coding.elias import code_length, get_code, put_code
from compressors.coding.framing import Reader, sized, varint
from compressors.coding.jit import bare_kernel, kernel
from compressors.coding.magnitudes import magnitudes_decode, magnitudes_encode
from compressors.coding.positions import positions_decode, positions_encode
from compressors.errors import PayloadError

_RUNS, _DENSE, _SPARSE = b"\0", b"\1", b"\2"
_FEW = 1024  # non-zeros, for which a code table may not pay
_SPARSE_SHARE = 1 / 64


def runs_encode(codes: np.ndarray, omega: bool = False) -> bytes:
    """The count of non-zeros, then for each its gap, its sign and its magnitude.

    Gaps and magnitudes are in Elias's gamma code, or his omega code.
    """
    nonzeros, bits = _measure_runs(codes, omega)
    words = empty_stream(bits)
    return varint(nonzeros) + stream_bytes(words, _put_runs(codes, omega, words))


def runs_decode(payload: bytes, count: int, omega: bool = False) -> np.ndarray:
    reader, codes = Reader(payload), np.zeros(count, np.uint32)
    nonzeros, body = reader.varint(), reader.rest()
    require_end(body, _get_runs(stream_of(body), 8 * len(body), nonzeros, omega, codes))
    return codes


def shortest_encode(codes: np.ndarray, nonzeros: int) -> bytes:
    """A flag, then runs, the entropy code of all levels, or the non-zeros' places and levels."""
    forms = [_RUNS + runs_encode(codes)] if nonzeros <= _FEW else []
    if nonzeros > _SPARSE_SHARE * codes.size:
        forms.append(_DENSE + magnitudes_encode(codes))
    elif nonzeros:
        places = np.flatnonzero(codes != 0)
        levels = sized(magnitudes_encode(codes[places] - 1))
        forms.append(_SPARSE + varint(nonzeros) + levels + positions_encode(places, codes.size))
    return min(forms, key=len)


def shortest_decode(payload: bytes, count: int) -> np.ndarray:
    reader = Reader(payload)
    form = reader.take(1)
    if form == _RUNS:
        return runs_decode(reader.rest(), count)
    if form == _DENSE:
        return magnitudes_decode(reader.rest(), count)
    nonzeros = reader.varint()
    if form != _SPARSE or not 0 < nonzeros <= count:
        raise PayloadError("the payload names an unknown code for its levels, or too many of them")
    levels, codes = magnitudes_decode(reader.sized(), nonzeros), np.zeros(count, np.uint32)
    codes[positions_decode(reader.rest(), count, nonzeros)] = levels + 1
    return codes


@kernel
def unfold_in_place(codes: np.ndarray, step: float) -> int:
    """Leaves in `codes` the float32 bits of each level times `step`. Returns the largest code."""
    largest = np.uint32(0)
    for i in range(codes.size):
        code = codes[i]
        largest = max(largest, code)
        codes[i] = np.float32(np.int32(code >> 1 ^ -(code & 1)) * step).view(np.uint32)
    return int(np.int64(largest))


@kernel
def _measure_runs(codes: np.ndarray, omega: bool) -> tuple[int, int]:
    """The number of non-zeros, and their bits."""
    nonzeros, bits, last = 0, 0, -1
    for i in range(codes.size):
        if codes[i]:
            bits += code_length(i - last, omega) + code_length(np.int64(codes[i]) + 1 >> 1, omega)
            nonzeros, last = nonzeros + 1, i
    return nonzeros, bits + nonzeros


@bare_kernel
def _put_runs(codes: np.ndarray, omega: bool, words: np.ndarray) -> int:
    position, last = 0, -1
    for i in range(codes.size):
        code = np.int64(codes[i])
        if code:
            position = put(words, put_code(words, position, i - last, omega), code & 1, 1)
            position, last = put_code(words, position, code + 1 >> 1, omega), i
    return position


@bare_kernel
def _get_runs(words: np.ndarray, end: int, nonzeros: int, omega: bool, codes: np.ndarray) -> int:
    position, i = 0, -1
    for _ in range(nonzeros):
        run, position = get_code(words, position, omega)
        negative = get(words, position, 1)
        magnitude, position = get_code(words, position + 1, omega)
        i += run
        if position > end or run == 0 or i >= codes.size or not 0 < magnitude < 2**31:
            return -1
        codes[i] = 2 * magnitude - negative
    return position
