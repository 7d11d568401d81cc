"""An adaptive binary range coder, in integers only, that codes a run of decisions at a time.

One kernel serves both directions: a model is written once, and cannot differ between them.
A `coder` is one int64 array, so that kernels can pass it on cheaply. It holds the four registers
below, then each context's statistics, then the stream as 32-bit words.
"""

from collections.abc import Callable

import numpy as np

from compressors.coding.jit import bare_kernel
from compressors.errors import PayloadError

# The interval's start when encoding, and the stream's offset from it when decoding.
_LOW, _RANGE, _NEXT_WORD, _DECODING = range(4)
_REGISTERS = 4
_WINDOW = 62  # bits of the interval; one more holds the carry
_WORD = 32
_KEPT = _WINDOW - _WORD

# A context's statistics are P(1) in 22 bits above a count in 10. The estimate is the running
# mean until the count stops at its limit, and forgets slowly from then on.
_COUNT_LIMIT = 511
_UNSEEN = 1 << 31
_RATES = np.array([(1 << 17) // (2 * count + 3) for count in range(1024)], np.int64)


def encode(contexts: int, max_bytes: int, model: Callable[[np.ndarray], None]) -> bytes | None:
    """The stream of what `model` tells a fresh coder, or None if it outgrows `max_bytes`."""
    first = _REGISTERS + contexts
    coder = np.empty(first + max_bytes // 4 + 2, np.int64)
    coder[:_REGISTERS], coder[_REGISTERS:first] = (0, 1 << _WINDOW, first, False), _UNSEEN
    model(coder)
    if exhausted(coder):
        return None
    words, (tail, unused) = coder[first : coder[_NEXT_WORD]], _tail(coder)
    # A word's 33rd bit is a carry into the word before.
    number = _joined(words & 0xFFFFFFFF) + (_joined(words >> _WORD) << _WORD)
    number = (number << _WINDOW) + int(coder[_LOW])
    return (-(-number >> unused)).to_bytes(4 * len(words) + tail, "big")


def decode(contexts: int, stream: bytes, model: Callable[[np.ndarray], None]) -> None:
    """Lets `model` read the stream. It must be the very bytes that `encode` would write."""
    # The window is read ahead, so the words that the encoder wrote straddle those read here.
    padded, first = bytes(stream) + bytes(-len(stream) % 4 + 12), _REGISTERS + contexts
    aligned = np.frombuffer(padded, ">u4").astype(np.int64)
    words = (aligned[1:-1] << _KEPT | aligned[2:] >> (_WORD - _KEPT)) & 0xFFFFFFFF
    window = int.from_bytes(padded[:8], "big") >> (64 - _WINDOW)
    coder = np.concatenate([[window, 1 << _WINDOW, first, True], np.full(contexts, _UNSEEN), words])
    model(coder)
    tail, unused = _tail(coder)
    if 4 * (int(coder[_NEXT_WORD]) - first) + tail != len(stream) or int(coder[_LOW]) >> unused:
        raise PayloadError("the payload's range-coded stream is cut short or malformed")


def _tail(coder: np.ndarray) -> tuple[int, int]:
    """The last bytes needed to stay in the interval whatever follows, and the bits below them."""
    size = -(-(_WINDOW + 2 - int(coder[_RANGE]).bit_length()) // 8)
    return size, _WINDOW - 8 * size


def _joined(words: np.ndarray) -> int:
    return int.from_bytes(words.astype(">u4").tobytes(), "big")


@bare_kernel
def exhausted(coder: np.ndarray) -> bool:
    """Whether the coder has run past its last word. It then stays safe, but means nothing."""
    return coder[_NEXT_WORD] > len(coder)


@bare_kernel
def set_probability(coder: np.ndarray, context: int, probability: float) -> None:
    """For a model with statistics of its own: P(1) at that context's next decision."""
    coder[_REGISTERS + context] = min(int(probability * 65536), 65535) << 16


@bare_kernel
def code_bits(coder: np.ndarray, contexts: np.ndarray, bits: np.ndarray, count: int) -> None:
    """Writes `bits[:count]`, or reads them if this is a decoder. No branch depends on a bit."""
    low, width, position = coder[_LOW], coder[_RANGE], coder[_NEXT_WORD]
    decoding = coder[_DECODING] != 0
    for i in range(count):
        slot = np.uint64(_REGISTERS + contexts[i])
        statistics = coder[slot]
        split = (width >> 16) * (statistics >> 16 | 1)  # a one takes the part below
        if decoding:
            one = (low - split) >> 63  # all bits set, or none
            bits[i] = -one
            low -= split & ~one
        else:
            one = -np.int64(bits[i])
            low += split & ~one
        width = (split & one) | ((width - split) & ~one)

        seen = statistics & 1023
        change = ((one & 0x3FFFFF) - (statistics >> 10)) * _RATES[seen] >> 16
        coder[slot] = statistics + (change << 10) + (seen < _COUNT_LIMIT)

        if width < 1 << _KEPT:
            inside = position < len(coder)
            if decoding:
                low = low << _WORD | (coder[position] if inside else 0)
            else:
                if inside:
                    coder[position] = low >> _KEPT
                low = (low & (1 << _KEPT) - 1) << _WORD
            width <<= _WORD
            position += 1
    coder[_LOW], coder[_RANGE], coder[_NEXT_WORD] = low, width, position
