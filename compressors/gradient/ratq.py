"""RATQ: Mayekar and Tyagi, AISTATS 2020.

For every chunk size that the rotation uses, the paper's formulas give H = 4 ranges and k = 7
points, with blocks of s = 2, or of 1 when subsampling. So a block of two is exactly one byte.
"""

import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np
import torch
from annotated_types import Ge

from compressors.base import Facts, GradientCompressor, Shape
from compressors.coding.floats import flat_array, read_scales, write_floats
from compressors.coding.framing import Reader
from compressors.coding.jit import kernel
from compressors.coding.packing import pack, packed_size, unpack
from compressors.coding.rotation import chunk_norms, chunks, padded_size, rotate, unrotate
from compressors.coding.seeds import derive_seed, generator, random_subset, uniform
from compressors.errors import OptionError
from compressors.options import Positive
from compressors.registry import register
from compressors.spaces import NO_MEMORY, Range, SearchFacts, Space

_TETRATIONS = (1.0, math.e, math.exp(math.e), math.exp(math.exp(math.e)))
_RANGE_BITS, _POINT_BITS = 2, 3
_SINGLE_BITS = _RANGE_BITS + _POINT_BITS
_ZERO, _OVERFLOW = 3, 7  # symbols 0 to 6 are the points, from −M to M


def _ranges(block: int) -> tuple[np.float32, ...]:
    """M_j, in units of B/√n."""
    return tuple(np.float32(math.sqrt(3 * e + 2 * math.log(block))) for e in _TETRATIONS)


_PAIR_RANGES, _SINGLE_RANGES = _ranges(2), _ranges(1)


class GainQuantizer:
    """A-RATQ's code for a norm: stochastic rounding in the least range that holds it."""

    def __init__(self, bound: float, rounds: int) -> None:
        log_rounds = math.log2(max(rounds, 1))
        range_count = 2 ** math.ceil(math.log2(1 + log_rounds / 2))  # H_g
        self.ranges = bound * np.sqrt(2.0 ** np.arange(range_count))
        self.points = 2 ** math.ceil(math.log2(2 + math.sqrt(log_rounds + 1) / 2)) - 1  # k_g
        self.alphabet = range_count * (self.points + 1)  # one more symbol means overflow

    def encode(self, norms: np.ndarray, seed: int) -> bytes:
        index = np.searchsorted(self.ranges[:-1], norms)
        share = norms / self.ranges[index]
        noise = generator(seed, "gain").random(norms.size)
        symbols = np.where(share > 1, self.points, np.floor(share * (self.points - 1) + noise))
        return pack(index * (self.points + 1) + symbols.astype(np.int64), self.alphabet)

    def decode(self, payload: bytes, count: int) -> np.ndarray:
        index, symbols = np.divmod(unpack(payload, count, self.alphabet), self.points + 1)
        return np.where(symbols == self.points, 0, self.ranges[index] * symbols / (self.points - 1))


@register("ratq")
@dataclass(frozen=True)
class RATQ(GradientCompressor):
    """A random rotation, then stochastic rounding in an adaptive range: 4 bits a coordinate.

    `budget` keeps a random ⌊budget/5⌋ of the rotated coordinates. Each chunk's norm is sent as
    float32 besides, unless `bound` stands in for it, or `adaptive` quantizes it too (A-RATQ).
    """

    budget: Annotated[int, Ge(_SINGLE_BITS)] | None = None
    bound: Positive | None = None
    adaptive: bool = False
    facts: Facts | None = None

    def __post_init__(self) -> None:
        if self.adaptive and self.bound is None:
            raise OptionError("adaptive: needs `bound`, a bound on the root mean square norm")

    @classmethod
    def search_space(cls, facts: SearchFacts) -> Space:
        # From a hundredth of the coordinates to about the size of a whole message.
        least, most = (max(_SINGLE_BITS, round(x * facts.model_dim)) for x in (0.05, 4))
        return {"budget": Range(least, most, start=most // 5), **NO_MEMORY}

    @property
    def unbiased(self) -> bool:
        return self.bound is None  # far above a bound, values overflow and decode to 0

    def encode(self, x: torch.Tensor, seed: int) -> bytes:
        values = flat_array(x)
        norms = chunk_norms(values)
        if self.bound is None:
            head = write_floats(norms)
        elif self.adaptive:
            head = self._gain().encode(norms, seed)
        else:
            head, norms = b"", np.full(norms.size, self.bound)
        rotated, key = rotate(values, norms, seed), derive_seed(seed, "rounding")
        if self.budget is None:
            return b"".join((head, _quantize_pairs(rotated, key).data))
        kept = rotated[random_subset(seed, rotated.size, self._kept(rotated.size))]
        return head + pack(_quantize_singles(kept, key), 1 << _SINGLE_BITS)

    def decode(self, payload: bytes, shape: Shape, seed: int) -> torch.Tensor:
        size = math.prod(shape)
        reader, count, padded = Reader(payload), len(chunks(size)), padded_size(size)
        head = reader.take(self._head_size(count))
        if self.bound is None:
            norms = read_scales(head, count)
        elif self.adaptive:
            norms = self._gain().decode(head, count)
        else:
            norms = np.full(count, self.bound)
        if self.budget is None:
            codes = np.frombuffer(reader.take(padded // 2), np.uint8)
            reader.finish()
            rotated = np.empty(padded, np.float32)
            _look_up(codes, _PAIR_POINTS.view(np.uint64).ravel(), rotated.view(np.uint64))
        else:
            kept = self._kept(padded)
            points = _SINGLE_POINTS[unpack(reader.rest(), kept, 1 << _SINGLE_BITS)]
            rotated = np.zeros(padded, np.float32)
            rotated[random_subset(seed, padded, kept)] = points * (padded / max(kept, 1))
        return torch.from_numpy(unrotate(rotated, norms, size, seed)).reshape(tuple(shape))

    def parts(self, payload: bytes, shape: Shape) -> dict[str, int]:
        return {"scales": self._head_size(len(chunks(math.prod(shape))))}

    def _head_size(self, count: int) -> int:
        if self.bound is None:
            return 4 * count
        return packed_size(count, self._gain().alphabet) if self.adaptive else 0

    def _kept(self, padded: int) -> int:
        return padded if self.budget is None else min(self.budget // _SINGLE_BITS, padded)

    def _gain(self) -> GainQuantizer:
        if self.facts is None or self.bound is None:
            raise OptionError("adaptive: needs the number of rounds, so pass `facts`")
        return GainQuantizer(self.bound, self.facts.rounds)


def _points(ranges: tuple[np.float32, ...], shift: int, codes: int) -> np.ndarray:
    """The value that each code gives to the coordinate whose symbol starts at bit `shift`."""
    code = np.arange(codes)
    symbol = code >> shift & _OVERFLOW
    value = (symbol - _ZERO) / _ZERO * np.array(ranges)[code % len(ranges)]
    return np.where(symbol == _OVERFLOW, 0, value).astype(np.float32)


_SINGLE_POINTS = _points(_SINGLE_RANGES, _RANGE_BITS, 1 << _SINGLE_BITS)
_PAIR_POINTS = np.stack([_points(_PAIR_RANGES, s, 256) for s in (_RANGE_BITS, _SINGLE_BITS)], 1)


@kernel
def _least_range(magnitude: float, ranges: tuple[float, ...]) -> tuple[np.int32, float]:
    index, limit = np.int32(3), ranges[3]
    for j in (2, 1, 0):
        if magnitude <= ranges[j]:
            index, limit = np.int32(j), ranges[j]
    return index, limit


@kernel
def _round(value: float, limit: float, noise: float) -> np.int32:
    share = np.minimum(np.maximum(value / limit, np.float32(-1)), np.float32(1))
    position = share * np.float32(_ZERO)
    below = np.floor(position)
    symbol = np.int32(np.int32(below) + np.int32(noise < position - below) + _ZERO)
    return symbol if abs(value) <= limit else np.int32(_OVERFLOW)


@kernel
def _quantize_pairs(rotated: np.ndarray, key: int) -> np.ndarray:
    codes = np.empty(rotated.size // 2, np.uint8)
    for i in range(codes.size):
        a, b = rotated[np.uint64(2 * i)], rotated[np.uint64(2 * i + 1)]
        index, limit = _least_range(max(abs(a), abs(b)), _PAIR_RANGES)
        first = _round(a, limit, uniform(key, 2 * i))
        second = _round(b, limit, uniform(key, 2 * i + 1))
        codes[i] = index | first << _RANGE_BITS | second << _SINGLE_BITS
    return codes


@kernel
def _quantize_singles(rotated: np.ndarray, key: int) -> np.ndarray:
    codes = np.empty(rotated.size, np.uint8)
    for i in range(codes.size):
        index, limit = _least_range(abs(rotated[i]), _SINGLE_RANGES)
        codes[i] = index | _round(rotated[i], limit, uniform(key, i)) << _RANGE_BITS
    return codes


@kernel
def _look_up(codes: np.ndarray, table: np.ndarray, out: np.ndarray) -> None:
    for i in range(codes.size):
        out[i] = table[codes[i]]
