"""Clips of signed integer readings, such as sound. The zeros that pad a clip are never sent."""

import math

import numpy as np

from compressors.coding.framing import Reader, sized, varint
from compressors.coding.jit import kernel
from compressors.coding.short import Stream
from compressors.errors import PayloadError

_ORDER = 16
_MEMORY = 0.997  # the weight of the past after one more reading
_PREDICTED_BITS = 18  # Lower bits than these are noise, and go uncoded.


def trimmed(clips: np.ndarray) -> tuple[bytes, np.ndarray]:
    """Each clip's length along the last axis, and the readings within those lengths, flat."""
    clips = clips.reshape(_three_axes(clips.shape))
    lengths = (clips.any(1) * np.arange(1, clips.shape[2] + 1)).max(1, initial=0)
    return b"".join(map(varint, lengths.tolist())), clips[_inside(lengths, clips.shape)]


def read_lengths(reader: Reader, shape: tuple[int, ...]) -> np.ndarray:
    """Where in a batch of that shape the readings of `trimmed` belong."""
    count, _, longest = axes = _three_axes(shape)
    lengths = np.array([reader.varint() for _ in range(count)], np.int64)
    if (lengths > longest).any():
        raise PayloadError(f"the payload holds a clip of over {longest} readings")
    return _inside(lengths, axes).reshape(shape)


def _three_axes(shape: tuple[int, ...]) -> tuple[int, int, int]:
    return shape[0], math.prod(shape[1:-1]), math.prod(shape[1:][-1:])


def _inside(lengths: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    return np.broadcast_to(np.arange(shape[2]) < lengths[:, None, None], shape)


def waveforms_encode(clips: np.ndarray) -> bytes:
    """Lossless, by coding what a linear prediction misses."""
    # Sound of 8 bits is often stored in 16, so a clip's lowest bits may all be zero.
    ones = np.bitwise_or.reduce(clips.reshape(_three_axes(clips.shape)), (1, 2)).astype(np.int64)
    unused = np.bitwise_count((ones & -ones) - 1).astype(np.uint8) * (ones != 0)
    lengths, readings = trimmed((clips.T >> unused).T)
    readings = readings.astype(np.int64)
    shift = max(int(np.abs(readings).max(initial=0)).bit_length() - _PREDICTED_BITS, 0)
    noise = np.packbits((readings[:, None] >> np.arange(shift) & 1).astype(np.uint8))
    misses = np.zeros((len(readings), 1), np.int32)
    _predict(readings >> shift, misses[:, 0], False)
    stream = Stream(numbers=len(readings))
    stream.levels(misses, np.array([len(misses)]), 6 << 12)
    return lengths + unused.tobytes() + bytes([shift]) + sized(noise.tobytes()) + stream.finish()


def waveforms_decode(payload: bytes, shape: tuple[int, ...]) -> np.ndarray:
    reader = Reader(payload)
    inside = read_lengths(reader, shape)
    unused = np.frombuffer(reader.take(shape[0]), np.uint8)
    count, shift, noise = int(inside.sum()), reader.take(1)[0], reader.sized()
    if shift > 32 - _PREDICTED_BITS or len(noise) != -(-count * shift // 8):
        raise PayloadError("the payload's lowest bits do not match its clips")
    misses, stream = np.zeros((count, 1), np.int32), Stream(reader.rest())
    stream.levels(misses, np.array([count]), 6 << 12)
    stream.finish()
    readings, clips = np.zeros(count, np.int64), np.zeros(shape, np.int64)
    _predict(readings, misses[:, 0], True)
    bits = np.unpackbits(np.frombuffer(noise, np.uint8), count=count * shift).reshape(count, shift)
    clips[inside] = readings << shift | bits @ (1 << np.arange(shift))
    return (clips.T << unused).T.copy()


@kernel
def _predict(readings: np.ndarray, misses: np.ndarray, decoding: bool) -> None:
    """Fills one array from the other, by recursive least squares, so no coefficient is sent."""
    weights, past, gain = np.zeros(_ORDER), np.zeros(_ORDER), np.zeros(_ORDER)
    inverse, limit = np.zeros((_ORDER, _ORDER)), 1 << _PREDICTED_BITS
    for t in range(len(readings)):
        guess, leverage = 0.0, _MEMORY
        for i in range(_ORDER):
            guess += weights[i] * past[i]
            gain[i] = 0
        for i in range(_ORDER):
            for j in range(_ORDER):
                gain[j] += inverse[i, j] * past[i]
        for i in range(_ORDER):
            leverage += gain[i] * past[i]
        # Silence or a pure tone lets the inverse grow without bound, so it may start again.
        if not (abs(guess) < 4 * limit and leverage >= _MEMORY and 0 < inverse[0, 0] < 1e4):
            guess, leverage = 0.0, 1.0
            for i in range(_ORDER):
                weights[i], gain[i] = 0, 0
                for j in range(_ORDER):
                    inverse[i, j] = 1e-3 * (i == j)
        rounded = min(max(math.floor(guess + 0.5), -limit), limit)
        if decoding:
            readings[t] = rounded + misses[t]
        else:
            misses[t] = readings[t] - rounded
        share = 1 / leverage
        for i in range(_ORDER):
            weights[i] += gain[i] * share * (readings[t] - guess)
            for j in range(_ORDER):
                inverse[i, j] = (inverse[i, j] - gain[i] * gain[j] * share) * (1 / _MEMORY)
        for i in range(_ORDER - 1, 0, -1):
            past[i] = past[i - 1]
        past[0] = readings[t]
