"""EDEN: Vargaftik et al., ICML 2022."""

import math
from dataclasses import dataclass
from functools import cache
from statistics import NormalDist
from typing import Annotated

import numpy as np
import torch
from annotated_types import Ge, Le

from compressors.base import GradientCompressor, Shape
from compressors.coding.floats import dot, flat_array, read_scales, saturated, write_floats
from compressors.coding.framing import Reader
from compressors.coding.jit import kernel
from compressors.coding.packing import pack, unpack
from compressors.coding.rotation import chunk_norms, chunks, padded_size, rotate, unrotate
from compressors.registry import register
from compressors.spaces import NO_MEMORY, Range, SearchFacts, Space

_LLOYD_STEPS = 1000
_TILE = 4096


@register("eden")
@dataclass(frozen=True)
class EDEN(GradientCompressor):
    """A random rotation, the best quantizer for a Gaussian, and a scale that removes the bias."""

    bits: Annotated[int, Ge(1), Le(8)] = 2

    unbiased = True  # exactly so for a uniform rotation, which Hadamard's mimics on dense input

    @classmethod
    def search_space(cls, facts: SearchFacts) -> Space:
        return {"bits": Range(1, 4, start=1), **NO_MEMORY}

    def encode(self, x: torch.Tensor, seed: int) -> bytes:
        values, points = flat_array(x), centroids(self.bits)
        norms = chunk_norms(values)
        rotated = rotate(values, norms, seed)
        symbols = _nearest(rotated, (points[:-1] + points[1:]) / 2)
        scales = norms.astype(np.float64)
        for i, chunk in enumerate(chunks(values.size)):
            z = rotated[chunk]
            overlap = dot(z, points.take(symbols[chunk]))
            if overlap:
                scales[i] *= dot(z, z) / overlap
        return write_floats(saturated(scales)) + pack(symbols, points.size)

    def decode(self, payload: bytes, shape: Shape, seed: int) -> torch.Tensor:
        reader, size, points = Reader(payload), math.prod(shape), centroids(self.bits)
        count = len(chunks(size))
        scales = read_scales(reader.take(4 * count), count)
        rotated = points[unpack(reader.rest(), padded_size(size), points.size)]
        return torch.from_numpy(unrotate(rotated, scales, size, seed)).reshape(tuple(shape))

    def parts(self, payload: bytes, shape: Shape) -> dict[str, int]:
        return {"scales": 4 * len(chunks(math.prod(shape)))}


@cache
def centroids(bits: int) -> np.ndarray:
    """The Lloyd-Max points of a standard Gaussian, in increasing order."""
    half = 2 ** (bits - 1)
    # Many points have the density of a Gaussian of variance 3, so the iteration starts close.
    start = NormalDist(0, math.sqrt(3))
    points = np.array([start.inv_cdf(0.5 + (i + 0.5) / (2 * half)) for i in range(half)])
    for _ in range(_LLOYD_STEPS):
        edges = np.concatenate(([0], (points[:-1] + points[1:]) / 2, [math.inf]))
        tails = np.array([math.erfc(edge / math.sqrt(2)) / 2 for edge in edges.tolist()])
        points = np.diff(np.exp(-(edges**2) / 2)) / math.sqrt(2 * math.pi) / np.diff(tails)
    return np.concatenate((-points[::-1], points)).astype(np.float32)


@kernel
def _nearest(values: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Counts the edges below each value, which vectorizes where a search would not."""
    symbols = np.zeros(values.size, np.uint8)
    for start in range(0, values.size, _TILE):
        tile, counts = values[start : start + _TILE], symbols[start : start + _TILE]
        for edge in edges:
            for i in range(tile.size):
                counts[i] += tile[i] >= edge
    return symbols
