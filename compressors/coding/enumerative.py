"""Enumerative coding: a vector of natural numbers as its rank among those of no greater sum.

By stars and bars such a vector is a sorted sequence in two ways: its `length` partial sums, or
the places of its `radius` units. The shorter one is ranked, in the combinatorial number system.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise

import gmpy2
import numpy as np

from compressors.errors import DomainError, PayloadError

# Where neighbours in a sequence lie closer than this, stepping from one binomial to the next is
# quicker than computing it afresh.
_STEPPING_GAP = 12


@dataclass(frozen=True)
class Simplex:
    """The vectors of `length` natural numbers whose sum is at most `radius`."""

    length: int
    radius: int

    @cached_property
    def size(self) -> int:
        return int(gmpy2.comb(self.length + self.radius, min(self.length, self.radius)))

    @property
    def bits(self) -> int:
        return (self.size - 1).bit_length()

    @property
    def work(self) -> float:
        """About how many bit operations one rank takes. Cheap even where `size` is not."""
        terms = min(self.length, self.radius)
        return terms**2 * math.log2(math.e * (self.length + self.radius) / terms)

    def rank(self, vector: np.ndarray) -> int:
        total = int(vector.sum())
        if total > self.radius:
            raise DomainError(f"the levels sum to {total}, beyond the radius {self.radius}")
        if self.length <= self.radius:
            return rank_sorted(list(accumulate(vector.tolist())))
        occupied = np.flatnonzero(vector)
        places = np.repeat(occupied + 1, vector[occupied]).tolist()
        return rank_sorted([0] * (self.radius - total) + places)  # place 0 holds unused units

    def unrank(self, rank: int, largest: int) -> np.ndarray:
        """The vector of that rank, which may have no entry above `largest`."""
        if rank >= self.size:
            raise PayloadError("the payload holds a rank beyond the last")
        if self.length <= self.radius:
            sums = unrank_sorted(rank, self.length, self.radius)
            vector = np.array([b - a for a, b in pairwise([0, *sums])], object)
        else:
            places = unrank_sorted(rank, self.radius, self.length)
            vector = np.bincount(places, minlength=self.length + 1)[1:]
        if vector.max() > largest:
            raise PayloadError(f"the payload holds a level above {largest}")
        return vector.astype(np.int64, copy=False)


def join_ranks(ranks: list[int], bits: int) -> bytes:
    """The ranks at `bits` bits each, with no padding between them."""
    return int(gmpy2.pack(ranks, bits)).to_bytes((len(ranks) * bits + 7) // 8, "little")


def split_ranks(payload: bytes, count: int, bits: int) -> list[int]:
    size = (count * bits + 7) // 8
    if len(payload) != size:
        raise PayloadError(f"the ranks take {size} bytes, but the payload has {len(payload)}")
    joined = int.from_bytes(payload, "little")
    if joined >> count * bits:
        raise PayloadError("the payload has bits set after its last rank")
    ranks = gmpy2.unpack(gmpy2.mpz(joined), bits)
    return ranks + [0] * (count - len(ranks))


def rank_sorted(sequence: list[int]) -> int:
    """Σ C(s_k + k − 1, k) over k = 1, 2, …"""
    rank, term, previous = gmpy2.mpz(0), gmpy2.mpz(0), 0
    for k, value in enumerate(sequence, start=1):
        if previous and value - previous < _STEPPING_GAP:
            term = term * (previous + k - 1) // k
            for s in range(previous, value):
                term = term * (s + k) // s
        elif value:
            term = gmpy2.comb(value + k - 1, k)
        rank += term
        previous = value
    return int(rank)


def unrank_sorted(rank: int, count: int, largest: int) -> list[int]:
    """Takes, from the last entry to the first, the largest s whose term fits in what is left."""
    sequence = [0] * count
    left, s = gmpy2.mpz(rank), largest
    term = gmpy2.comb(s + count - 1, count)
    for k in range(count, 0, -1):
        if not left:
            break
        if s > _STEPPING_GAP * k:
            s, term = _largest_fitting(left, k)
        while term > left:
            term = term * (s - 1) // (s + k - 1)
            s -= 1
        sequence[k - 1] = s
        left -= term
        term = term * k // (s + k - 1)
    return sequence


def _largest_fitting(left: int, k: int) -> tuple[int, int]:
    """The largest s with C(s + k − 1, k) ≤ left, and that binomial."""
    # k!·C(s + k − 1, k) is a product of k factors, so at most their mean to the power k.
    s = max(1, int(gmpy2.iroot(left * gmpy2.fac(k), k)[0]) - k // 2)
    term = gmpy2.comb(s + k - 1, k)
    while term * (s + k) <= left * s:
        s, term = s + 1, term * (s + k) // s
    return s, term
