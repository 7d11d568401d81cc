"""Lossless coding of a batch of small integers, each conditioned on neighbours already decoded.

A linear predictor, fitted to the batch and sent along, guesses each value. The difference is coded
as binary decisions (zero? which side? how many bits? those bits), whose probabilities are learnt
on the way, for each fraction of the guess and each size of the errors nearby.

The samples of a batch are lanes that advance together, one position at a time. Lanes do not
depend on each other, so prediction runs in SIMD and the decisions are coded without branching.

A sample is (channels, height, width), and its positions are numbered in that order. The position
after the last stands for a neighbour that does not exist, and always holds zero.
"""

import math
from collections.abc import Sequence
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from compressors.coding import context_bits
from compressors.coding.context_bits import code_bits, exhausted
from compressors.coding.framing import Reader
from compressors.coding.jit import bare_kernel, kernel
from compressors.errors import PayloadError

WEIGHT_BITS = 6  # weights are int8 multiples of 1/64

# A neighbour is (channels back, rows down, columns right). Predictors come in threes.
_IMAGE_PREDICTORS = (
    *((0, 0, -1), (0, -1, 0), (0, -1, -1), (0, -1, 1), (0, 0, -2), (0, -2, 0)),
    *((1, 0, 0), (1, 0, -1), (1, -1, 0), (1, -1, -1), (1, 0, 1), (1, 1, 0)),
    *((2, 0, 0), (2, 0, -1), (2, -1, 0)),
)
_SERIES_PREDICTORS: tuple = (
    *((0, 0, -1), (0, 0, -2), (0, 0, -3)),
    *((1, 0, 0), (1, 0, -1), (1, 0, 1)),
    *((2, 0, 0), (2, 0, -1), (2, 0, 1)),
)
# Those whose prediction errors tell how large the next is likely to be: four near, two across.
_IMAGE_WITNESSES = ((0, 0, -1), (0, -1, 0), (0, -1, -1), (0, -1, 1), (1, 0, 0), (2, 0, 0))
_SERIES_WITNESSES = ((0, 0, -1), (0, 0, -2), (0, 0, -3), (0, 0, -4), (1, 0, 0), (2, 0, 0))

_FITTED_VALUES = 4096  # for each channel; more hardly changes the weights

MAX_MAGNITUDE = 2**14 - 1

_ONE = 1 << WEIGHT_BITS
_FRACTIONS = 8
_CLASSES = 3  # a guess of 0, ±1 or beyond, since quantizers often treat zero differently
_NEAR, _ACROSS = 16, 4  # grades of the errors in this channel, and in earlier ones
_LENGTHS = 16  # a difference has at most 15 bits
_SITUATIONS = _NEAR * _ACROSS * _CLASSES * _FRACTIONS
_ZERO, _SIDE, _LENGTH = 0, _SITUATIONS, 2 * _SITUATIONS
_DIGIT = _LENGTH + _LENGTHS * _NEAR * _ACROSS
_CONTEXTS = _DIGIT + _LENGTHS * _LENGTHS

# Errors are in 1/16 of a level. A grade is the number of these bounds that a sum of them reaches.
_NEAR_BOUNDS = (2, 5, 8, 12, 17, 24, 34, 50, 80, 140, 280, 600, 1400, 4000, 12000)
_ACROSS_BOUNDS = (5, 12, 28)
_MAX_ERROR = 2**14  # so that their sums fit in 16 bits


class Neighbours(NamedTuple):
    predictors: np.ndarray  # (positions, neighbours)
    witnesses: np.ndarray  # (positions, 6)
    weighted: np.ndarray  # (channels, neighbours): false where that channel does not exist


@lru_cache(maxsize=4)
def neighbours_of(channels: int, height: int, width: int) -> Neighbours:
    predictors, witnesses = _SERIES_PREDICTORS, _SERIES_WITNESSES
    if height > 1:
        predictors, witnesses = _IMAGE_PREDICTORS, _IMAGE_WITNESSES

    def table(offsets: tuple[tuple[int, int, int], ...]) -> np.ndarray:
        columns = [_positions(channels, height, width, *offset) for offset in offsets]
        return np.stack(columns, axis=1).astype(np.uint32)

    weighted = np.arange(channels)[:, None] >= [back for back, _, _ in predictors]
    return Neighbours(table(predictors), table(witnesses), weighted)


class Grid(NamedTuple):
    """A batch with a lane for each sample, and what predicts it."""

    values: np.ndarray  # int16, of (positions + 1, lanes)
    near: Neighbours
    weights: np.ndarray  # int8, of (channels, neighbours)


def fitted_grid(batch: np.ndarray) -> tuple[Grid, bytes]:
    """The grid, and its weights as they travel, so that decoding needs no floating point."""
    near = neighbours_of(*geometry(batch.shape))
    values = np.zeros((len(near.predictors) + 1, len(batch)), np.int16)
    values[:-1] = batch.reshape(len(batch), -1).T
    weights = _fit(values, near.predictors, near.weighted)
    return Grid(values, near, weights), weights[near.weighted].tobytes()


def blank_grid(reader: Reader, shape: Sequence[int]) -> Grid:
    """A grid of zeros, with the weights that the reader has next."""
    near = neighbours_of(*geometry(shape))
    weights = np.zeros(near.weighted.shape, np.int8)
    weights[near.weighted] = np.frombuffer(reader.take(near.weighted.sum()), np.int8)
    return Grid(np.zeros((len(near.predictors) + 1, shape[0]), np.int16), near, weights)


@kernel
def _fit(grid: np.ndarray, predictors: np.ndarray, weighted: np.ndarray) -> np.ndarray:
    """Least squares for each channel, on a spread of positions."""
    weights, plane = np.zeros(weighted.shape, np.int8), len(predictors) // len(weighted)
    for channel in range(len(weighted)):
        exact = _solve(_moments(grid, predictors, channel * plane, plane))
        total = rounded = 0.0
        for tap in range(len(exact)):
            # Rounding the running sum keeps the total, on which flat regions depend.
            total, before = total + exact[tap], rounded
            rounded = np.rint(total * _ONE)
            weights[channel, tap] = min(max(rounded - before, -128), 127) * weighted[channel, tap]
    return weights


@kernel
def _moments(grid: np.ndarray, predictors: np.ndarray, start: int, plane: int) -> np.ndarray:
    """Sums of products among the predictors and, last, the values of the channel at `start`."""
    taps, lanes = predictors.shape[1], min(grid.shape[1], 32)
    count = min(plane, _FITTED_VALUES // lanes)
    moments, data = np.empty((taps + 1, taps + 1)), np.empty((taps + 1, count * lanes), np.int16)
    for k in range(count):
        at = start + k * 1_000_003 % plane  # A prime stride does not fall in step with the rows.
        first = k * lanes % (grid.shape[1] - lanes + 1)  # so that all lanes have a say
        for i in range(taps + 1):
            source = grid[np.int64(predictors[at, i]) if i < taps else at, first:]
            target = data[i, k * lanes :]
            for lane in range(lanes):
                target[lane] = source[lane]
    for i in range(taps + 1):
        for j in range(i + 1):
            total = np.int64(i == j)  # a ridge, which keeps the system regular
            for k in range(count * lanes):
                total += np.int32(data[i, k] * data[j, k])
            moments[i, j] = moments[j, i] = total
    return moments[:taps]


@kernel
def _solve(system: np.ndarray) -> np.ndarray:
    """Gauss-Jordan on positive definite [A | b]. LAPACK's rounding would vary with the CPU."""
    for k in range(len(system)):
        for j in range(len(system), k - 1, -1):  # The pivot's own column goes last.
            scaled = system[k, j] / system[k, k]
            for i in range(len(system)):
                system[i, j] -= system[i, k] * scaled
            system[k, j] = scaled
    return system[:, -1]


def _positions(
    channels: int, height: int, width: int, back: int, down: int, right: int
) -> np.ndarray:
    """For every position, that of one neighbour. At an edge the nearest decoded one stands in."""
    own = np.arange(height * width)
    row, column = np.divmod(own, width)
    spot = (row + down).clip(0, height - 1) * width + (column + right).clip(0, width - 1)
    if (down, right) < (0, 0):
        spot = np.where(spot < own, spot, np.where(column > 0, own - 1, own - width))
    channel = np.arange(channels)[:, None] - back
    exists = (channel >= 0) & (spot >= 0)
    return np.where(exists, channel * len(own) + spot, channels * len(own)).ravel()


def context_encode(values: np.ndarray, max_bytes: int) -> bytes | None:
    """Codes (N, ...) integers up to `MAX_MAGNITUDE`. None if that takes more than `max_bytes`."""
    grid, header = fitted_grid(values)
    stream = context_bits.encode(_CONTEXTS, max_bytes, partial(_code, grid))
    return None if stream is None or len(header + stream) > max_bytes else header + stream


def context_decode(payload: bytes, shape: Sequence[int]) -> np.ndarray:
    reader = Reader(payload)
    grid = blank_grid(reader, shape)
    context_bits.decode(_CONTEXTS, reader.rest(), partial(_code, grid))
    if grid.values.min() < -MAX_MAGNITUDE or grid.values.max() > MAX_MAGNITUDE:
        raise PayloadError(f"the payload holds a value beyond ±{MAX_MAGNITUDE}")
    return np.ascontiguousarray(grid.values[:-1].T).reshape(shape)


def geometry(shape: Sequence[int]) -> tuple[int, int, int]:
    """(channels, height, width) of a sample. A table's row counts as a series of one channel."""
    if len(shape) <= 2:
        return 1, 1, math.prod(shape[1:])
    return shape[1], math.prod(shape[2:-1]), shape[-1]


def _code(grid: Grid, coder: np.ndarray) -> None:
    """Codes `grid`, or fills it if `coder` is a decoder."""
    scratch = np.zeros((9, grid.values.shape[1]), np.int32)
    _code_grid(coder, grid, np.zeros(grid.values.shape, np.uint16), scratch)


@bare_kernel
def _code_grid(coder: np.ndarray, batch: Grid, errors: np.ndarray, scratch: np.ndarray) -> None:
    # The casts to int32 keep numba from widening the SIMD lanes to 64 bits.
    grid, (predictors, witnesses, _), weights = batch
    lanes, plane = grid.shape[1], len(predictors) // len(weights)
    guess, rounded, situation, difference = scratch[5], scratch[6], scratch[7], scratch[8]
    for at in range(len(predictors)):
        if exhausted(coder):
            return
        values, error = grid[at], errors[at]
        predict(grid, predictors[at], weights[at // plane], guess)
        _grade_errors(errors, witnesses[at], situation)
        for lane in range(lanes):
            # Mirroring negative guesses lets both signs share their statistics.
            shifted = min(np.int32(abs(guess[lane]) + _ONE // 2), np.int32(MAX_MAGNITUDE * _ONE))
            rounded[lane] = shifted >> WEIGHT_BITS
            kind = min(np.int32(shifted >> WEIGHT_BITS), np.int32(_CLASSES - 1))
            fraction = (shifted & _ONE - 1) * _FRACTIONS >> WEIGHT_BITS
            situation[lane] = (situation[lane] * _CLASSES + kind) * _FRACTIONS + fraction
        for lane in range(lanes):
            difference[lane] = (-values[lane] if guess[lane] < 0 else values[lane]) - rounded[lane]

        _code_differences(coder, difference, situation, scratch)

        for lane in range(lanes):
            mirrored = rounded[lane] + difference[lane]
            values[lane] = -mirrored if guess[lane] < 0 else mirrored
        for lane in range(lanes):
            distance = abs(np.int32(values[lane] * _ONE - guess[lane])) >> WEIGHT_BITS - 4
            error[lane] = min(np.int32(distance), np.int32(_MAX_ERROR))


@bare_kernel
def predict(grid: np.ndarray, sources: np.ndarray, weights: np.ndarray, guess: np.ndarray) -> None:
    for lane in range(len(guess)):
        guess[lane] = 0
    for tap in range(0, len(sources), 3):  # three to a pass over the lanes
        a, b, c = grid[sources[tap]], grid[sources[tap + 1]], grid[sources[tap + 2]]
        u, v, w = weights[tap], weights[tap + 1], weights[tap + 2]
        if u or v or w:
            for lane in range(len(guess)):
                guess[lane] += u * a[lane] + v * b[lane] + w * c[lane]


@bare_kernel
def _grade_errors(errors: np.ndarray, sources: np.ndarray, grades: np.ndarray) -> None:
    a, b, c = errors[sources[0]], errors[sources[1]], errors[sources[2]]
    d, e, f = errors[sources[3]], errors[sources[4]], errors[sources[5]]
    for lane in range(len(grades)):
        near = np.uint16(a[lane] + b[lane] + (np.uint16(c[lane] + d[lane]) >> 1))
        across = np.uint16(e[lane] + (f[lane] >> 1))
        grade = np.uint16(0)
        for bound in _NEAR_BOUNDS:
            grade = np.uint16(grade + (near >= np.uint16(bound)) * _ACROSS)
        for bound in _ACROSS_BOUNDS:
            grade = np.uint16(grade + (across >= np.uint16(bound)))
        grades[lane] = grade


@bare_kernel
def _code_differences(
    coder: np.ndarray, difference: np.ndarray, situation: np.ndarray, scratch: np.ndarray
) -> None:
    """Each kind of decision in one run, over the lanes that still need it.

    A decoder overwrites `bits`, so `difference` is rebuilt from them in either direction.
    Unsigned indices spare numba's test for negative ones.
    """
    contexts, bits, magnitude = scratch[0], scratch[1], scratch[2]
    active, stopped = scratch[3], scratch[4]
    for lane in range(len(difference)):
        bits[lane] = difference[lane] != 0
        magnitude[lane] = abs(difference[lane])
    code_bits(coder, situation, bits, len(difference))
    count = 0
    for lane in range(len(difference)):
        active[np.uint32(count)] = lane
        count += bits[lane]

    for i in range(count):
        contexts[i] = _SIDE + situation[np.uint32(active[i])]
        bits[i] = difference[np.uint32(active[i])] < 0
    code_bits(coder, contexts, bits, count)
    for lane in range(len(difference)):
        difference[lane] = 0
    for i in range(count):
        difference[np.uint32(active[i])] = 1 - 2 * bits[i]

    for length in range(1, _LENGTHS):
        if count == 0:
            return
        for i in range(count):
            grades = np.uint32(situation[np.uint32(active[i])]) // np.uint32(_CLASSES * _FRACTIONS)
            contexts[i] = _LENGTH + length * _NEAR * _ACROSS + grades
            bits[i] = magnitude[np.uint32(active[i])] >> length != 0
        code_bits(coder, contexts, bits, count)
        longer = done = 0
        for i in range(count):
            active[np.uint32(longer)] = stopped[np.uint32(done)] = active[i]
            longer += bits[i]
            done += 1 - bits[i]
        count = longer

        for digit in range(length - 2, -1, -1):
            for i in range(done):
                contexts[i] = _DIGIT + length * _LENGTHS + digit
                bits[i] = magnitude[np.uint32(stopped[i])] >> digit & 1
            code_bits(coder, contexts, bits, done)
            for i in range(done):
                known = difference[np.uint32(stopped[i])]
                difference[np.uint32(stopped[i])] = 2 * known + (bits[i] if known > 0 else -bits[i])
