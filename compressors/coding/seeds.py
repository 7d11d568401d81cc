"""Seeds derived from names and numbers, so that no draw depends on any other.

Kernels draw by counter: draw i is a hash of i, so loops over draws vectorize.
"""

import hashlib

import numpy as np

from compressors.coding.jit import kernel


def derive_seed(*keys: int | str) -> int:
    """A seed in [0, 2**63) that depends on the keys alone, such as (seed, purpose, node, round)."""
    digest = hashlib.blake2b("\0".join(map(str, keys)).encode(), digest_size=8).digest()
    return int.from_bytes(digest, "little") >> 1


def generator(*keys: int | str) -> np.random.Generator:
    """Random numbers that depend on the keys alone, so that both sides draw the same.

    Args:
        *keys: Such as the seed and a purpose: `generator(seed, "rotation")`.

    Returns:
        A fresh NumPy generator.
    """
    return np.random.Generator(np.random.PCG64(derive_seed(*keys)))


def random_subset(seed: int, size: int, count: int) -> np.ndarray:
    """`count` distinct positions below `size`, in increasing order."""
    return np.sort(generator(seed, "subset").choice(size, count, replace=False, shuffle=False))


@kernel
def random_bits(key: int, counter: int) -> np.uint32:
    # Two rounds of xorshift and multiply, as in MurmurHash3's finalizer, each keyed by one half.
    # The casts keep the arithmetic at 32 bits, where a vector holds twice as many draws.
    bits = np.uint32(np.uint32(counter) * np.uint32(0x9E3779B1) + np.uint32(key))
    bits = np.uint32(np.uint32(bits ^ bits >> np.uint32(16)) * np.uint32(0x85EBCA6B))
    bits = np.uint32(bits ^ bits >> np.uint32(13) ^ np.uint32(key >> 32))
    return np.uint32(bits * np.uint32(0xC2B2AE35))


@kernel
def uniform(key: int, counter: int) -> np.float32:
    """A multiple of 2**-24 in [0, 1), from the hash's upper bits, which are the well-mixed ones."""
    return np.float32(np.int32(random_bits(key, counter) >> np.uint32(8))) * np.float32(2.0**-24)
