"""DataQ, the scalar quantizer of Hanna et al. (arXiv 2012.07913), on rows with a scale B each.

`top` is the highest level, m − 1. Arithmetic is float64, since m can be beyond float32's reach.
"""

import math
from typing import Annotated, Literal

import numpy as np
from annotated_types import Ge, Le

from compressors.coding.jit import kernel
from compressors.coding.seeds import generator
from compressors.errors import DomainError

Rounding = Literal["floor", "nearest", "stochastic"]

MAX_LEVELS = 2**40  # leaves float64 12 bits for the fraction that rounding looks at
Levels = Annotated[int, Ge(2), Le(MAX_LEVELS)]

#: How far a norm may pass its bound, as it does once a sample is scaled to it in float32.
NORM_SLACK = 1 + 2**-18


def norms(rows: np.ndarray) -> np.ndarray:
    """The 2-norms in float64, where no square of a float32 overflows or vanishes."""
    return np.sqrt(np.einsum("ij,ij->i", rows, rows, dtype=np.float64))


def norm_scales(rows: np.ndarray) -> np.ndarray:
    """The 2-norms, rounded up to float32 so that they still bound their rows."""
    exact = norms(rows)
    if exact.max() > np.finfo(np.float32).max:
        raise DomainError("the norm does not fit in float32. Scale the input down.")
    rounded = exact.astype(np.float32)
    return np.nextafter(rounded, np.float32(np.inf), out=rounded, where=rounded < exact)


def quantize(
    rows: np.ndarray, scales: np.ndarray, top: int, rounding: Rounding, seed: int
) -> np.ndarray:
    """Signed levels in [−top, top]."""
    if rounding == "stochastic":
        offsets = generator(seed, "dataq").random(rows.shape)
    else:
        offsets = np.full((1, rows.shape[1]), 0.5 * (rounding == "nearest"))
    levels = np.empty(rows.shape, np.int16 if top < 2**14 else np.int64)
    _round_down(rows, scales.astype(np.float64), float(top), offsets, levels)
    return levels


def dequantize(levels: np.ndarray, scales: np.ndarray, top: int, rounding: Rounding) -> np.ndarray:
    """The float32 values of the levels."""
    values = np.empty(levels.shape, np.float32)
    # After `floor` the input lies above the level, so rounding up to float32 moves toward it.
    # That keeps the error within one step even where steps are finer than float32.
    _scale_back(levels, scales.astype(np.float64), float(top), rounding == "floor", values)
    return values


def radius(dim: int, top: int, rounding: Rounding) -> int:
    """The largest ‖a‖₁ + ‖b‖₁ that a sample of norm B can have: the radius of the set S."""
    if rounding == "floor":
        return top**2
    norm = top * NORM_SLACK  # in steps
    if rounding == "nearest":  # a level is at most 4·x², and at most x + ½
        return math.floor(min(4 * norm**2, math.sqrt(dim) * norm + dim / 2))
    return math.floor(math.sqrt(dim) * norm) + dim


@kernel
def _round_down(
    rows: np.ndarray, scales: np.ndarray, top: float, offsets: np.ndarray, levels: np.ndarray
) -> None:
    for i in range(rows.shape[0]):
        scale = scales[i] or 1.0
        offset = offsets[i % len(offsets)]
        for j in range(rows.shape[1]):
            # The product comes first and is exact, so a value on the grid keeps its level.
            level = min(np.floor(abs(np.float64(rows[i, j])) * top / scale + offset[j]), top)
            levels[i, j] = -level if rows[i, j] < 0 else level


@kernel
def _scale_back(
    levels: np.ndarray, scales: np.ndarray, top: float, outward: bool, values: np.ndarray
) -> None:
    patterns = values.view(np.int32)  # adding 1 gives the next float32 away from zero
    for i in range(levels.shape[0]):
        scale = scales[i]
        for j in range(levels.shape[1]):
            values[i, j] = levels[i, j] * scale / top
        if outward:
            for j in range(levels.shape[1]):
                patterns[i, j] += abs(values[i, j]) < min(abs(levels[i, j] * scale / top), scale)
