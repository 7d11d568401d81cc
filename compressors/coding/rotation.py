"""A shared random rotation, which makes any vector look Gaussian: random signs, then Hadamard.

It works on chunks whose sizes are powers of two, since padding a whole gradient to one could
nearly double its length. Only the last chunk is padded, by fewer than 16 zeros.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from compressors.coding.floats import FLOAT32_MAX, dot, require_finite, saturated
from compressors.coding.jit import kernel
from compressors.coding.seeds import derive_seed, random_bits

MAX_CHUNK = 1 << 23  # beyond this RATQ would need more ranges, the largest of which overflows
_LARGEST_INPUT = 1e30  # a chunk's sum of these is still a float32

MIN_SIZE = 16
_BLOCK = 4096  # floats that stay in the L1 cache through all their stages
_TILE = 65536  # and in the L2 cache


def padded_size(size: int) -> int:
    return -(-size // MIN_SIZE) * MIN_SIZE


def chunks(size: int) -> list[slice]:
    slices, start, end = [], 0, padded_size(size)
    while start < end:
        length = min(1 << (end - start).bit_length() - 1, MAX_CHUNK)
        slices.append(slice(start, start + length))
        start += length
    return slices


def chunk_norms(values: np.ndarray) -> np.ndarray:
    """As float32. Raises `NonFiniteError` for NaN or infinity."""
    squares = [dot(values[chunk], values[chunk]) for chunk in chunks(values.size)]
    require_finite(math.isfinite(sum(squares)))
    return saturated(np.sqrt(squares))


def rotate(values: np.ndarray, norms: np.ndarray, seed: int) -> np.ndarray:
    """Each chunk rotated, and scaled so that a chunk of that norm gets a mean square of 1."""
    key = derive_seed(seed, "rotation")
    rotated = np.empty(padded_size(values.size), np.float32)
    rotated[values.size :] = 0
    for chunk, norm in zip(chunks(values.size), norms.tolist(), strict=True):
        factor = 1 / norm if norm else 0.0
        _flip(values[chunk], factor, _LARGEST_INPUT, key, chunk.start, rotated[chunk])
        hadamard(rotated[chunk])
    return rotated


def unrotate(rotated: np.ndarray, norms: np.ndarray, size: int, seed: int) -> np.ndarray:
    """The inverse of `rotate`, in the memory of `rotated`."""
    key = derive_seed(seed, "rotation")
    for chunk, norm in zip(chunks(size), norms.tolist(), strict=True):
        part = rotated[chunk]
        hadamard(part)
        _flip_in_place(part, norm / part.size, key, chunk.start)
    return rotated[:size]


@kernel
def _flipped(value: float, factor: float, limit: float, key: int, counter: int) -> np.float32:
    scaled = np.float32(min(max(np.float64(value) * factor, -limit), limit))
    return -scaled if np.int32(random_bits(key, counter)) < 0 else scaled


@kernel
def _flip(
    values: np.ndarray, factor: float, limit: float, key: int, offset: int, out: np.ndarray
) -> None:
    for i in range(values.size):
        out[i] = _flipped(values[i], factor, limit, key, offset + i)


@kernel
def _flip_in_place(values: np.ndarray, factor: float, key: int, offset: int) -> None:
    # Given one array twice, `_flip` would see the overlap and fall back to scalar code.
    for i in range(values.size):
        values[i] = _flipped(values[i], factor, FLOAT32_MAX, key, offset + i)


@kernel
def hadamard(values: np.ndarray) -> None:
    """Unnormalized, for contiguous float32 whose size is a power of two, at least `MIN_SIZE`."""
    for tile_start in range(0, values.size, _TILE):
        tile = values[tile_start : tile_start + _TILE]
        for block_start in range(0, tile.size, _BLOCK):
            block = tile[block_start : block_start + _BLOCK]
            for start in range(0, block.size, MIN_SIZE):
                _transform_vector(block, start)  # type: ignore[call-arg]
            _stages(block, np.int64(MIN_SIZE))
        _stages(tile, np.int64(_BLOCK))
    _stages(values, np.int64(_TILE))


@kernel
def _stages(values: np.ndarray, stride: int) -> None:
    """All stages from `stride` upward, two to a pass over memory."""
    while 4 * stride <= values.size:
        for group in range(0, values.size, 4 * stride):
            for i in range(group, group + stride, MIN_SIZE):
                _butterfly(values, (i, i + stride, i + 2 * stride, i + 3 * stride))  # type: ignore[call-arg]
        stride *= 4
    if stride < values.size:
        for i in range(0, stride, MIN_SIZE):
            _butterfly(values, (i, i + stride))  # type: ignore[call-arg]


# The compiler finds neither of these vector forms by itself. LLVM lowers them for any CPU.
_VECTOR = ir.VectorType(ir.FloatType(), MIN_SIZE)


def _vector_at(context: Any, builder: Any, array_type: Any, array: Any, index: Any) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), _VECTOR.as_pointer())


@intrinsic
def _transform_vector(context: Any, values: Any, start: Any) -> Any:
    """The four stages within the 16 floats from `start`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer = _vector_at(context, builder, values, *arguments)
        vector = builder.load(pointer, align=4)
        lanes = range(MIN_SIZE)
        for stride in (1, 2, 4, 8):
            order = ir.VectorType(ir.IntType(32), MIN_SIZE)([lane ^ stride for lane in lanes])
            signs = _VECTOR([-1.0 if lane & stride else 1.0 for lane in lanes])
            partners = builder.shuffle_vector(vector, vector, order)
            vector = builder.fadd(partners, builder.fmul(vector, signs))
        builder.store(vector, pointer, align=4)

    return types.void(values, types.intp), generate


@intrinsic
def _butterfly(context: Any, values: Any, starts: Any) -> Any:
    """The transform across two or four runs of 16 floats."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        rows = range(len(starts))
        indices = [builder.extract_value(arguments[1], row) for row in rows]
        pointers = [_vector_at(context, builder, values, arguments[0], i) for i in indices]
        vectors = [builder.load(pointer, align=4) for pointer in pointers]
        for stride in (1, 2)[: len(rows) // 2]:
            vectors = [
                builder.fsub(vectors[row ^ stride], vectors[row])
                if row & stride
                else builder.fadd(vectors[row], vectors[row ^ stride])
                for row in rows
            ]
        for vector, pointer in zip(vectors, pointers, strict=True):
            builder.store(vector, pointer, align=4)

    return types.void(values, starts), generate
