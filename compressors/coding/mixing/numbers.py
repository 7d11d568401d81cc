"""Batches of numbers: tables, signals and small images.

A value is an integer, found by halving its range again and again. Counts know the values that
came before in like places, and two bell curves know what is near: one around the mean of the
value's column or channel, and one around a guess from its neighbours.

Floats become integers, exactly. Most floats in a table were written with a few decimals, so those
of a column or channel become multiples of 10**-places, or else their own bits, put in order.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from compressors.coding.bits import floor_log2
from compressors.coding.context import geometry, neighbours_of
from compressors.coding.context_bits import exhausted
from compressors.coding.jit import bare_kernel, inlined_kernel
from compressors.coding.mixing import mixer as mixing
from compressors.coding.mixing.mixer import Mixer, code_bit, code_even_bit, has_seen, joined
from compressors.errors import PayloadError

_WIDTH, _SIGNED = 0x1F, 0x20
_CONTEXTS = 7
_WEIGHTS = (0.3, 0.15, 0.2, 0.15, 0.15, 0.15, 0.2)
_CURVE_WEIGHTS = {True: (0.3, 0.0), False: (0.0, 0.7)}  # by whether it is a table
_KINDS = _SIGN_OR_FLAG, _LENGTH, _DIGIT, _FINE_DIGIT = range(4)  # of decision
_ROWS = 64  # earlier rows of a table, among which the most alike is sought
_LARGEST_FLOAT = 0x7F7FFFFF

_POWERS = np.array([1.0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 0.0])  # by places; the last means bits
_BITS = len(_POWERS) - 1
_LIMIT = 2**22  # for larger multiples, float32's own bits are as short


class _Batch(NamedTuple):
    """A group is a table's column, or else a channel. A sample ends in one spare zero."""

    values: np.ndarray  # (samples, positions + 1)
    units: np.ndarray  # what 1 stands for in each group, or 0 for float32's bits in order
    predictors: np.ndarray
    witnesses: np.ndarray
    reals: np.ndarray  # the sample being coded, in its own units
    errors: np.ndarray  # of its guesses
    moments: np.ndarray  # for each group: count, mean, mean deviation, mean error of the guesses
    distances: np.ndarray  # to earlier rows
    contexts: np.ndarray
    is_table: bool
    is_image: bool


def encode(values: np.ndarray, units: np.ndarray, max_bytes: int) -> bytes | None:
    """Codes (N, ...) int32. None if that takes well over `max_bytes`."""
    lowest, highest = int(values.min()), int(values.max())
    header = max(highest, ~lowest).bit_length() | _SIGNED * (lowest < 0)
    batch = _batch(values.shape, units)
    batch.values[:, :-1] = values.reshape(len(values), -1)
    return mixing.encode(header, max_bytes, partial(_code, batch))


def decode(payload: bytes, shape: tuple[int, ...], units: np.ndarray) -> np.ndarray:
    batch = _batch(shape, units)
    mixing.decode(payload, partial(_code, batch))
    return batch.values[:, :-1].astype(np.int32).reshape(shape)


def _batch(shape: tuple[int, ...], units: np.ndarray) -> _Batch:
    size, neighbours = math.prod(shape[1:]) + 1, neighbours_of(*geometry(shape))
    return _Batch(
        np.zeros((shape[0], size), np.int64),
        units,
        neighbours.predictors,
        neighbours.witnesses,
        np.zeros(size),
        np.zeros(size),
        np.zeros((len(units), 4)),
        np.zeros(_ROWS, np.int32),
        np.zeros(_CONTEXTS, np.int64),
        is_table=len(shape) <= 2,
        is_image=geometry(shape)[1] > 1,
    )


def _code(batch: _Batch, header: int, coder: np.ndarray) -> None:
    weights, width = _WEIGHTS + _CURVE_WEIGHTS[batch.is_table], header & _WIDTH
    decisions = (1 + width // 3) * batch.values.size  # at a guess, since most repeat
    mixer = mixing.new_mixer(_CONTEXTS, weights, len(_KINDS), decisions)
    _code_batch(coder, mixer, batch, (-(1 << width) if header & _SIGNED else 0, 1 << width))


@bare_kernel
def _code_batch(coder: np.ndarray, mixer: Mixer, batch: _Batch, bounds: tuple[int, int]) -> None:
    """Codes the values, or fills them in if `coder` is a decoder."""
    plane = len(batch.predictors) // len(batch.units)
    for row, sample in enumerate(batch.values):
        zeros = 0  # in a run up to here
        for at in range(len(batch.predictors)):
            if exhausted(coder):
                return
            group = at // plane
            unit, (count, mean, deviation, error) = batch.units[group], batch.moments[group]
            guess, local = _guess(batch, at)
            likely, distance = sample[batch.predictors[at, 0]], 0
            if batch.is_table and row:
                likely, distance = _from_nearest_row(batch, row, at)
            _set_contexts(batch, sample, at, group, zeros, distance)
            # The few values seen so far say little of the spread.
            floor = 0.2 * unit + 1e-38 + (abs(mean) + (unit or 1.0)) / (1 + count) ** 3
            curves = (mean, deviation + floor), (guess, 0.8 * local + 0.2 * error + floor)

            value = _code_value(coder, mixer, batch, sample[at], bounds, likely, unit, curves)

            sample[at], zeros = value, zeros + 1 if value == 0 else 0
            batch.reals[at] = real = value * unit if unit else _as_float(value)
            batch.errors[at] = real - guess
            rate = 1 / (count + 1)
            batch.moments[group, 0] = count + 1
            batch.moments[group, 1] += (real - mean) * rate
            batch.moments[group, 2] += (abs(real - mean) * (count > 0) - deviation) * rate
            batch.moments[group, 3] += (abs(real - guess) - error) * rate


@inlined_kernel
def _guess(batch: _Batch, at: int) -> tuple[float, float]:
    """A value from the neighbours, and the size of the errors around it."""
    reals, errors = batch.reals, batch.errors
    near, others = batch.predictors[at], batch.witnesses[at]
    guess = reals[near[0]]
    if batch.is_image:
        guess = 0.75 * (guess + reals[near[1]]) - 0.5 * reals[near[2]]
        # Colours err alike, so add what that rule missed in the channel before.
        guess += reals[near[6]] - 0.75 * (reals[near[7]] + reals[near[8]]) + 0.5 * reals[near[9]]
    close = abs(errors[others[0]]) + abs(errors[others[1]])
    return guess, (2 * close + abs(errors[others[2]]) + abs(errors[others[3]])) / 6


@inlined_kernel
def _from_nearest_row(batch: _Batch, row: int, at: int) -> tuple[int, int]:
    """This column in the recent row that is most like this one so far, and how unlike that is."""
    values, distances, best = batch.values, batch.distances, 0
    for back in range(min(row, _ROWS)):
        if at == 0:
            distances[back] = 0
        else:
            differs = values[row - 1 - back, at - 1] != values[row, at - 1]
            distances[back] += (differs << 12) - (distances[back] >> 3)  # near columns weigh most
        if distances[back] < distances[best]:
            best = back
    return values[row - 1 - best, at], floor_log2(distances[best] >> 8 | 1)


@inlined_kernel
def _set_contexts(
    batch: _Batch, sample: np.ndarray, at: int, group: int, zeros: int, distance: int
) -> None:
    contexts, near = batch.contexts, batch.predictors[at]
    contexts[0] = joined(1 << 40, group)
    contexts[1] = joined(2 << 40, np.float64(batch.units[group]).view(np.int64))
    contexts[2] = joined(joined(3 << 40, group), sample[near[0]])
    contexts[3] = joined(contexts[2], (4 << 40) + sample[near[1]])
    contexts[4] = joined(joined(5 << 40, at), min(zeros, 64) if batch.is_table else 0)
    pattern = 0
    for i in range(3 + batch.is_image):
        pattern = 3 * pattern + min(abs(sample[near[i]]), 2)
    contexts[5] = joined(contexts[1], pattern)
    contexts[6] = joined(6 << 40, distance)


@inlined_kernel
def _code_value(
    coder: np.ndarray,
    mixer: Mixer,
    batch: _Batch,
    value: int,
    bounds: tuple[int, int],
    likely: int,
    unit: float,
    curves: tuple[tuple[float, float], tuple[float, float]],
) -> int:
    (low, high), novel = bounds, False
    while high - low > 1:
        middle, kind = _split(low, high, unit == 0)
        node = joined(joined(0, low), high)
        key = joined(batch.contexts[1], node)
        edges = _edge(low, unit), _edge(middle, unit), _edge(high, unit)
        if kind == _DIGIT and 16 * (edges[2] - edges[0]) < min(curves[0][1], curves[1][1]):
            # The curves are flat from here on. Only a value that was seen before can still help.
            novel, kind = novel or not has_seen(mixer, key), _FINE_DIGIT
        if novel:
            upper = code_even_bit(coder, mixer, key, value >= middle)
        else:
            for i in range(_CONTEXTS - 1):
                mixer.keys[i] = joined(batch.contexts[i], node)
            side = (low <= likely < high) * (1 + (likely >= middle))
            mixer.keys[-1] = joined(batch.contexts[-1], 4 * kind + side)
            for i, (centre, scale) in enumerate(curves):
                mixer.inputs[_CONTEXTS + i] = _curve_odds(edges, centre, scale)
            upper = code_bit(coder, mixer, kind, value >= middle)
        low, high = (middle, high) if upper else (low, middle)
    return low


@inlined_kernel
def _split(low: int, high: int, is_bits: bool) -> tuple[int, int]:
    """Where the upper part begins, and the kind of decision. `is_bits` is of a float32's."""
    if low < 0 < high:
        return 0, _SIGN_OR_FLAG
    sign = -1 if low < 0 else 1
    near, far = min(abs(low), abs(high)), max(abs(low), abs(high))
    if near < 2 - is_bits:
        return sign * (near + 1), _SIGN_OR_FLAG
    if is_bits:  # an exponent is a length already
        return sign * ((near + far) // 2), _LENGTH if far - near > 1 << 23 else _DIGIT
    if far > 2 * near:
        return sign * (1 << (floor_log2(near) + floor_log2(far)) // 2), _LENGTH
    return (low + high) // 2, _DIGIT


@inlined_kernel
def _as_float(value: int) -> float:
    magnitude = np.int32(min(~value if value < 0 else value, _LARGEST_FLOAT))
    return np.float64(np.int32(magnitude).view(np.float32)) * (-1 if value < 0 else 1)


@inlined_kernel
def _edge(value: int, unit: float) -> float:
    """Where the reals that stand for this value and those above it begin."""
    return (value - 0.5) * unit if unit else _as_float(value)


@inlined_kernel
def _curve_odds(edges: tuple[float, float, float], centre: float, scale: float) -> float:
    """Of the upper part against the lower, under Student's t with two degrees of freedom."""
    a, b, c = (edges[0] - centre) / scale, (edges[1] - centre) / scale, (edges[2] - centre) / scale
    a, b, c = a / np.sqrt(1 + a * a), b / np.sqrt(1 + b * b), c / np.sqrt(1 + c * c)
    return mixing.log_odds(abs(c - b) + 1e-14, abs(b - a) + 1e-14)


def as_integers(floats: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Finite float32 of two axes or more as int32, and each group's places."""
    integers = _ordered(floats.view(np.int32))
    places, pending = np.full(floats.shape[1], _BITS), np.arange(floats.shape[1])
    for count, power in enumerate(_POWERS[:_BITS]):
        part = floats[:, pending]
        multiples = np.rint(part * power).clip(-_LIMIT, _LIMIT).astype(np.int32)
        same = (multiples / power).astype(np.float32).view(np.int32) == part.view(np.int32)
        exact = same.all(axis=(0, *range(2, floats.ndim)))
        integers[:, pending[exact]], places[pending[exact]] = multiples[:, exact], count
        pending = pending[~exact]
        if not pending.size:
            break
    return integers, places


def as_floats(integers: np.ndarray, places: np.ndarray) -> np.ndarray:
    powers = _POWERS[places].reshape(-1, *[1] * (integers.ndim - 2))
    decimals = (integers / np.maximum(powers, 1)).astype(np.float32)
    return np.where(powers > 0, decimals, _ordered(integers).view(np.float32))


def units_of(places: np.ndarray) -> np.ndarray:
    """What 1 stands for in each group, or 0 where the integers are bits."""
    if places.max() > _BITS:
        raise PayloadError("the payload names an unknown count of decimal places")
    return (places < _BITS) / np.maximum(_POWERS[places], 1)


def _ordered(bits: np.ndarray) -> np.ndarray:
    """Its own inverse."""
    return bits ^ (bits >> 31 & 0x7FFFFFFF)
