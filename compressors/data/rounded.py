"""Rounds samples to a step, and codes the levels with no table and no scale."""

import math
from dataclasses import dataclass

import numpy as np
import torch

from compressors.base import DataCompressor, Shape
from compressors.coding.floats import finite_array
from compressors.coding.short import LIMIT, Stream
from compressors.errors import DomainError
from compressors.options import Positive
from compressors.registry import register
from compressors.spaces import Range, SearchFacts, Space


@register("rounded")
@dataclass(frozen=True)
class Rounded(DataCompressor):
    """Each value rounded to a multiple of `step`, in an adaptive code made for short messages.

    Args:
        step: In units of the normalized samples, whose spread is 1.
    """

    step: Positive = 0.5

    @classmethod
    def search_space(cls, facts: SearchFacts) -> Space:
        return {"step": Range(0.15, 3.0, start=0.7)}

    @property
    def octaves(self) -> int:
        """The coder's prior: log₂ of the levels' spread, to a 16th, in units of 1/4096."""
        return 256 * min(max(round(-16 * math.log2(self.step)), -80), 320)

    def encode(self, x: torch.Tensor, seed: int) -> bytes:
        if not x.numel():
            return b""
        levels = self.levels_of(finite_array(x).reshape(_rows_and_columns(x.shape)))
        stream = Stream(numbers=levels.size)
        stream.levels(levels, np.array([len(levels)]), self.octaves)
        return stream.finish()

    def decode(self, payload: bytes, shape: Shape, seed: int) -> torch.Tensor:
        levels = np.zeros(_rows_and_columns(shape), np.int32)
        if payload or levels.size:
            stream = Stream(payload)
            stream.levels(levels, np.array([len(levels)]), self.octaves)
            stream.finish()
        return torch.from_numpy(self.values_of(levels).reshape(tuple(shape)))

    def error_bound(self, payload: bytes, shape: Shape) -> float:
        # Half a step, and float32's rounding of the largest level.
        return (0.5 + LIMIT * 2.0**-22) * self.step * math.sqrt(_rows_and_columns(shape)[1])

    def levels_of(self, values: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
            levels = np.rint(values / np.float32(self.step))
        if not np.abs(levels).max() < LIMIT:
            raise DomainError(f"rounded: {np.abs(values).max():.3g} is too large. Raise `step`.")
        return levels.astype(np.int32, order="C")

    def values_of(self, levels: np.ndarray) -> np.ndarray:
        return levels.astype(np.float32) * np.float32(self.step)


def coarse_counts(counts: np.ndarray) -> np.ndarray:
    """Each count as the nearest power of two by ratio, which is enough for weighing rows."""
    return 1 << np.rint(np.log2(counts)).astype(np.int64)


def _rows_and_columns(shape: Shape) -> tuple[int, int]:
    return math.prod(shape[:1]), math.prod(shape[1:])
