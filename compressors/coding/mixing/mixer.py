"""Codes binary decisions by logistic mixing of counts, after Mahoney's PAQ.

Each context counts the zeros and ones that it has seen. Their log-odds are summed with learnt
weights, one for each context and grade of evidence. One kernel serves both directions. It uses
only + − × ÷ and square roots, which IEEE 754 fixes to the bit, so every CPU decodes alike.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from compressors.coding import context_bits
from compressors.coding.context_bits import code_bits, set_probability
from compressors.coding.framing import Reader
from compressors.coding.jit import inlined_kernel

_STEPS, _REACH = 128, 12  # the table of e**x has so many steps to 1, from −_REACH to _REACH
_RISING = np.cumprod(np.full(_STEPS * _REACH, 1.007843097206448))
_EXP = np.concatenate([1 / _RISING[::-1], [1.0], _RISING])
_PROBABILITY = _EXP / (1 + _EXP)
_MAX_COUNT = 255
_LOG_COUNT = np.searchsorted(_EXP, np.arange(_MAX_COUNT + 1) + 0.3) / _STEPS
_GRADE = np.searchsorted([0, 1, 2, 4, 8, 24], np.arange(2 * _MAX_COUNT + 1))
_GRADES = 14  # each of those, with one outcome seen or with both
_RATE = 0.12


class Mixer(NamedTuple):
    """A model fills `keys` and the inputs after theirs, and then calls `code_bit`."""

    keys: np.ndarray  # a hash of each context
    inputs: np.ndarray  # log-odds: one for each key, then the model's own
    chosen: np.ndarray  # for each input, its weight and the slot of its counts
    weights: np.ndarray  # each beside the sum of its squared gradients
    counts: np.ndarray  # 16 bits of the key, and 8 each for the zeros and the ones
    decision: np.ndarray  # the range coder's one context and its bit


def new_mixer(keys: int, weights: Sequence[float], sets: int, decisions: int) -> Mixer:
    """`weights` has each input's first. There are `sets` of them, for unlike kinds of decision."""
    table = np.ones((sets, len(weights), _GRADES, 2))
    table[..., 0] = np.array(weights)[:, None]
    slots = 1 << min((keys * decisions).bit_length() + 1, 22)
    return Mixer(
        np.zeros(keys, np.int64),
        np.zeros(len(weights)),
        np.zeros((len(weights), 2), np.uint64),
        table.reshape(-1, 2),
        np.zeros(slots, np.uint32),
        np.zeros((2, 1), np.int32),
    )


def encode(header: int, max_bytes: int, model: Callable[[int, np.ndarray], None]) -> bytes | None:
    """A byte for the model, then its decisions. None if they take well over `max_bytes`."""
    stream = context_bits.encode(1, max_bytes, partial(model, header))
    return stream and bytes([header]) + stream


def decode(payload: bytes, model: Callable[[int, np.ndarray], None]) -> None:
    context_bits.decode(1, payload[1:], partial(model, Reader(payload).take(1)[0]))


@inlined_kernel
def joined(key: int, value: int) -> int:
    """A hash of both."""
    mixed = (np.uint64(key) + np.uint64(value + 1)) * np.uint64(0x2545F4914F6CDD1D)
    return np.int64((mixed ^ mixed >> np.uint64(29)) >> np.uint64(2))  # type: ignore[return-value]


@inlined_kernel
def log_odds(ones: float, zeros: float) -> float:
    """About ln(ones / zeros), for positive numbers: a float's bits are nearly its logarithm."""
    bits = np.float64(ones / zeros).view(np.int64)
    fraction = (bits & (1 << 52) - 1) * 2.0**-52
    log = 0.6931 * ((bits >> 52) - 1023 + fraction * (1.3466 - 0.3466 * fraction))
    return min(max(log, -8.0), 8.0)


@inlined_kernel
def code_bit(coder: np.ndarray, mixer: Mixer, kind: int, bit: int) -> int:
    """Writes `bit` with that set of weights, or reads one if `coder` is a decoder. Returns it."""
    keys, inputs, chosen, weights, counts, _ = mixer
    total = 0.0
    for i in range(len(inputs)):
        grade = 0
        if i < len(keys):
            chosen[i, 1] = slot = _slot(counts, keys[i])
            zeros, ones = counts[slot] >> 8 & 255, counts[slot] & 255
            inputs[i] = _LOG_COUNT[ones] - _LOG_COUNT[zeros]
            grade = 2 * _GRADE[zeros + ones] + (zeros * ones == 0)
        chosen[i, 0] = (kind * len(inputs) + i) * _GRADES + grade
        total += weights[chosen[i, 0], 0] * inputs[i]
    probability = _PROBABILITY[int((min(max(total, -_REACH), _REACH) + _REACH) * _STEPS + 0.5)]
    bit = _code(coder, mixer.decision, probability, bit)
    for i in range(len(inputs)):
        gradient = (bit - probability) * inputs[i]
        if gradient != 0:
            weights[chosen[i, 0], 1] += gradient * gradient  # AdaGrad
            weights[chosen[i, 0], 0] += _RATE * gradient / np.sqrt(weights[chosen[i, 0], 1])
        if i < len(keys):
            _count(counts, chosen[i, 1], bit)
    return bit


@inlined_kernel
def has_seen(mixer: Mixer, key: int) -> bool:
    return mixer.counts[_slot(mixer.counts, key)] & 0xFFFF != 0


@inlined_kernel
def code_even_bit(coder: np.ndarray, mixer: Mixer, key: int, bit: int) -> int:
    """The quick way, for a bit that nothing predicts. One context still counts it."""
    bit = _code(coder, mixer.decision, 0.5, bit)
    _count(mixer.counts, _slot(mixer.counts, key), bit)
    return bit


@inlined_kernel
def _code(coder: np.ndarray, decision: np.ndarray, probability: float, bit: int) -> int:
    set_probability(coder, 0, probability)
    decision[1, 0] = bit
    code_bits(coder, decision[0], decision[1], 1)
    return np.int64(decision[1, 0])  # type: ignore[return-value]


@inlined_kernel
def _slot(counts: np.ndarray, key: int) -> np.uint64:
    """One of two places. A new key takes the one that has counted less."""
    slot, check = np.uint64(key & len(counts) - 1), key >> 40 & 0xFFFF
    other = slot ^ np.uint64(1)
    if counts[slot] >> 16 == check:
        return slot
    if counts[other] >> 16 == check:
        return other
    if counts[other] & 0xFFFF < counts[slot] & 0xFFFF:
        slot = other
    counts[slot] = check << 16
    return slot


@inlined_kernel
def _count(counts: np.ndarray, slot: np.uint64, bit: int) -> None:
    entry, shift = np.int64(counts[slot]), 8 - 8 * bit
    if entry >> shift & 255 == _MAX_COUNT:
        entry -= (entry & 0xFEFE) >> 1  # halves both
    counts[slot] = entry + (1 << shift)
