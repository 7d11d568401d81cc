"""PowerSGD: Vogels, Karimireddy and Jaggi, NeurIPS 2019.

P and Q are held transposed, a row for each rank. The products avoid BLAS, whose sums depend on
the thread count, and run in float64, where no gradient's square overflows.
"""

import itertools
import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
import torch

from compressors.base import Shape, WarmStartCompressor
from compressors.coding import floats
from compressors.coding.floats import FLOAT32_MAX, dot, finite_array, read_floats, write_floats
from compressors.coding.jit import kernel
from compressors.coding.seeds import generator
from compressors.options import Count
from compressors.registry import register
from compressors.spaces import Choice, Range, SearchFacts, Space

_DEPENDENT = 1e-6  # what is left of a row below this share of its norm is float32's rounding


@register("powersgd")
@dataclass(frozen=True)
class PowerSGD(WarmStartCompressor):
    """Each matrix as a low-rank product, by one warm-started power step, with error memory.

    A tensor's first axis gives the rows. Vectors go whole, as do matrices that are smaller than
    their factors. With `bits: 16` all floats are bfloat16.
    """

    per_tensor = True
    defaults = {"memory": "node"}

    rank: Count = 2
    bits: Literal[32, 16] = 32

    @classmethod
    def search_space(cls, facts: SearchFacts) -> Space:
        return {"rank": Range(1, 8, start=1), "bits": Choice(16)}

    def encode(self, x: torch.Tensor, seed: int, state: torch.Tensor | None = None) -> bytes:
        values, sides = finite_array(x), self._sides(x.shape)
        if sides is None:
            return write_floats(values, self.bits)
        matrix = values.reshape(sides)
        q_shape = self.rank, sides[1]
        last_q = np.zeros(q_shape) if state is None else finite_array(state).reshape(q_shape)
        p = _orthonormal(_times_rows(matrix, _orthonormal(last_q, seed, "q")), seed, "p")
        p_bytes = write_floats(p, self.bits)
        p = read_floats(p_bytes, p.size, self.bits).reshape(p.shape)  # as the agent will see it
        return p_bytes + write_floats(floats.saturated(_combine_rows(p, matrix)), self.bits)

    def decode(self, payload: bytes, shape: Shape, seed: int) -> torch.Tensor:
        sides = self._sides(shape)
        if sides is None:
            values = read_floats(payload, math.prod(shape), self.bits)
        else:
            values = _expand(*self._factors(payload, *sides))
        return torch.from_numpy(values).reshape(tuple(shape))

    def next_state(self, payload: bytes, shape: Shape, seed: int) -> torch.Tensor | None:
        sides = self._sides(shape)
        return sides and torch.from_numpy(self._factors(payload, *sides)[1].copy())

    def _sides(self, shape: Shape) -> tuple[int, int] | None:
        """The matrix's rows and columns, or None for a tensor that goes whole."""
        rows, columns = math.prod(shape[:1]), math.prod(shape[1:])
        return (rows, columns) if self.rank * (rows + columns) < rows * columns else None

    def _factors(self, payload: bytes, rows: int, columns: int) -> tuple[np.ndarray, np.ndarray]:
        both = read_floats(payload, self.rank * (rows + columns), self.bits)
        p, q = both[: self.rank * rows], both[self.rank * rows :]
        return p.reshape(self.rank, rows), q.reshape(self.rank, columns)


def _orthonormal(rows: np.ndarray, seed: int, purpose: str) -> np.ndarray:
    """Gram-Schmidt. A row that adds no direction gets a random one: a zero would stay for ever."""
    rows = rows.astype(np.float64)
    for i, row in enumerate(rows):
        for attempt in itertools.count():
            before = np.square(row).sum()
            for earlier in rows[:i]:
                row -= (row * earlier).sum() * earlier
            after = np.square(row).sum()
            if after > _DEPENDENT**2 * before:
                break
            row[:] = generator(seed, purpose, i, attempt).standard_normal(row.size)
        row /= math.sqrt(after)
    return rows.astype(np.float32)


@kernel
def _times_rows(matrix: np.ndarray, q: np.ndarray) -> np.ndarray:
    """(MQ)ᵀ."""
    product = np.empty((q.shape[0], matrix.shape[0]))
    for i in range(matrix.shape[0]):
        for r in range(q.shape[0]):
            product[r, i] = dot(matrix[i], q[r])
    return product


@kernel
def _combine_rows(p: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """(MᵀP)ᵀ."""
    product = np.zeros((p.shape[0], matrix.shape[1]))
    for i in range(matrix.shape[0]):
        for r in range(p.shape[0]):
            weight = np.float64(p[r, i])
            for j in range(matrix.shape[1]):
                product[r, j] += weight * matrix[i, j]
    return product


@kernel
def _expand(p: np.ndarray, q: np.ndarray) -> np.ndarray:
    """PQᵀ."""
    matrix, row = np.empty((p.shape[1], q.shape[1]), np.float32), np.zeros(q.shape[1])
    for i in range(matrix.shape[0]):
        for r in range(p.shape[0]):
            weight = np.float64(p[r, i])
            for j in range(row.size):
                row[j] += weight * q[r, j]
        for j in range(row.size):
            matrix[i, j] = min(max(row[j], -FLOAT32_MAX), FLOAT32_MAX)
            row[j] = 0
    return matrix
