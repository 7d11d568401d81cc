"""Lossless coding of any int32 values, near the entropy of their histogram.

The first byte names the form that follows:

- listed: up to 256 distinct values, then ANS over their ranks;
- centred: a centre, then the distances from it, by order of magnitude;
- sparse: one value that fills nearly everything, then the places and values of the others. ANS
  knows no probability under 2**-15, which would be too coarse here.
"""

import numpy as np

from compressors.coding.ans import TOKENS, ans_decode, ans_encode
from compressors.coding.elias import gamma_decode, gamma_encode
from compressors.coding.framing import Reader, sized, varint
from compressors.coding.magnitudes import magnitudes_decode, magnitudes_encode
from compressors.errors import PayloadError

_LISTED, _CENTRED, _SPARSE = range(3)
_INT32 = np.iinfo(np.int32)
_FEW_VALUES = 32  # a list this short always pays for itself
_SPARSE_SHARE = 1 / 256
_CENTRE_SAMPLE = 1024


def entropy_encode(symbols: np.ndarray) -> bytes:
    """Codes integers losslessly, near the entropy of their histogram.

    Args:
        symbols: Integers of any shape, within the range of int32.

    Returns:
        A payload that holds its own code table, but not the symbols' count.

    Raises:
        TypeError: They are no integers.
        ValueError: One lies outside int32.
    """
    symbols = np.asarray(symbols).reshape(-1)
    if not symbols.size:
        return b""
    if symbols.dtype.kind not in "iub":
        raise TypeError(f"entropy_encode takes integers, not {symbols.dtype}")
    if int(symbols.min()) < _INT32.min or int(symbols.max()) > _INT32.max:
        raise ValueError("entropy_encode takes integers within the range of int32")
    symbols = np.ascontiguousarray(symbols, np.int32)
    centre = _centre(symbols)
    others = symbols != centre
    dense = _encode_dense(symbols)
    if not 0 < np.count_nonzero(others) <= _SPARSE_SHARE * symbols.size:
        return dense
    places = np.flatnonzero(others)
    gaps = (np.diff(places, prepend=-1) - 1).astype(np.int32)
    head = bytes([_SPARSE]) + _signed(centre) + varint(places.size)
    return min(dense, head + sized(_encode_dense(gaps)) + _encode_dense(symbols[places]), key=len)


def entropy_decode(payload: bytes, count: int) -> np.ndarray:
    """Undoes `entropy_encode`.

    Args:
        payload: All that it wrote, and no more.
        count: How many symbols it was given.

    Returns:
        The symbols, as flat int32.

    Raises:
        PayloadError: The bytes are cut short, too long or malformed.
    """
    reader = Reader(payload)
    if not count:
        reader.finish()
        return np.empty(0, np.int32)
    if reader.take(1)[0] != _SPARSE:
        return _decode_dense(payload, count)
    centre, others = _read_signed(reader), reader.varint()
    if not 0 < others <= count:
        raise PayloadError(f"the payload claims {others} rare symbols among {count}")
    gaps = _decode_dense(reader.sized(), others).astype(np.int64)
    places = np.cumsum(gaps + 1) - 1
    if gaps.min() < 0 or places[-1] >= count:
        raise PayloadError("the payload places a symbol out of range")
    symbols = np.full(count, centre, np.int32)
    symbols[places] = _decode_dense(reader.rest(), others)
    return symbols


def _centre(symbols: np.ndarray) -> int:
    sample = np.sort(symbols[:: symbols.size // _CENTRE_SAMPLE | 1])
    return int(sample[sample.size // 2])


def _encode_dense(symbols: np.ndarray) -> bytes:
    lowest = int(symbols.min())
    if int(symbols.max()) - lowest < TOKENS:
        offsets = (symbols - lowest).astype(np.uint8)
        occurs = np.bincount(offsets, minlength=TOKENS) > 0
        values = np.flatnonzero(occurs) + lowest
        rank_of = (np.cumsum(occurs) - 1).astype(np.uint8).tobytes()
        ranks = np.frombuffer(bytearray(offsets.data).translate(rank_of), np.uint8)
    else:
        values = np.unique(symbols).astype(np.int64)
        if values.size > TOKENS:
            return _encode_centred(symbols)
        ranks = np.searchsorted(values, symbols).astype(np.uint8)
    listed = bytes([_LISTED]) + _signed(lowest) + gamma_encode(np.diff(values)) + ans_encode(ranks)
    if values.size <= _FEW_VALUES and symbols.size > _FEW_VALUES * values.size:
        return listed
    return min(listed, _encode_centred(symbols), key=len)


def _encode_centred(symbols: np.ndarray) -> bytes:
    centre = _centre(symbols)
    distances = symbols - np.int32(centre)  # may wrap around, and wraps back in the decoder
    folded = (distances << 1 ^ distances >> 31).view(np.uint32)
    return bytes([_CENTRED]) + _signed(centre) + magnitudes_encode(folded)


def _decode_dense(payload: bytes, count: int) -> np.ndarray:
    reader = Reader(payload)
    form, origin = reader.take(1)[0], _read_signed(reader)
    if form == _CENTRED:
        folded = magnitudes_decode(reader.rest(), count)
        return (folded >> 1 ^ -(folded & 1)).view(np.int32) + np.int32(origin)
    if form != _LISTED:
        raise PayloadError(f"the payload names an unknown form of entropy code, {form}")
    values = np.cumsum(np.concatenate(([origin], gamma_decode(reader, TOKENS - 1))))
    ranks = ans_decode(reader.rest(), count)
    if values[-1] > _INT32.max or ranks.max() >= values.size:
        raise PayloadError("the payload holds a symbol that its table does not list")
    return values.astype(np.int32).take(ranks)


def _signed(value: int) -> bytes:
    return varint(value << 1 ^ value >> 63)


def _read_signed(reader: Reader) -> int:
    folded = reader.varint()
    if folded >> 32:
        raise PayloadError("the payload holds a symbol outside the range of int32")
    return folded >> 1 ^ -(folded & 1)
