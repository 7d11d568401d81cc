"""The uncompressed baseline of the data methods."""

import math
from dataclasses import dataclass

import numpy as np
import torch

from compressors.base import DataCompressor, Shape
from compressors.coding.floats import finite_array, read_floats, write_floats
from compressors.coding.framing import Reader
from compressors.coding.waveforms import read_lengths, trimmed
from compressors.errors import PayloadError
from compressors.registry import register

_TOKEN_TYPES = {1: "<u1", 2: "<u2", 4: "<u4", 8: "<i8"}  # by their width, which ends the payload
_READING_TYPES = {0x11: "<i1", 0x12: "<i2", 0x13: "<i4", 0x14: "<i4"}  # by 16 + their width


@register("raw")
@dataclass(frozen=True)
class Raw(DataCompressor):
    """Samples as stored: 8 bits a pixel, float32, or tokens in as few whole bytes as hold them.

    The payload's length tells which. Clips of signed integers go without their padding.
    """

    stored = True
    lossless = True
    unbiased = True

    def encode(self, x: torch.Tensor, seed: int) -> bytes:
        if x.dtype == torch.int64:
            ids = x.numpy()
            width = next(w for w, kind in _TOKEN_TYPES.items() if (ids.astype(kind) == ids).all())
            return ids.astype(_TOKEN_TYPES[width]).tobytes() + bytes([width])
        if x.dtype in (torch.int8, torch.int16, torch.int32):
            return _write_clips(x.numpy())
        if x.dtype == torch.uint8:
            return x.numpy().tobytes()
        return write_floats(finite_array(x))

    def decode(self, payload: bytes, shape: Shape, seed: int) -> torch.Tensor:
        count = math.prod(shape)
        if len(payload) == count:
            return torch.from_numpy(np.frombuffer(payload, np.uint8).reshape(shape).copy())
        if payload and payload[-1] in _TOKEN_TYPES and len(payload) == payload[-1] * count + 1:
            ids = np.frombuffer(payload[:-1], _TOKEN_TYPES[payload[-1]])
            return torch.from_numpy(ids.astype(np.int64).reshape(shape))
        if len(payload) != 4 * count:
            if payload and payload[-1] in _READING_TYPES:
                return torch.from_numpy(_read_clips(payload, tuple(shape)))
            raise PayloadError(f"the payload has {len(payload)} bytes, not {count} or {4 * count}")
        return torch.from_numpy(read_floats(payload, count).reshape(shape))

    def error_bound(self, payload: bytes, shape: Shape) -> float:
        return 0.0


def _write_clips(clips: np.ndarray) -> bytes:
    lengths, readings = trimmed(clips)
    width = clips.itemsize
    if width == 4 and (readings << 8 >> 8 == readings).all():
        width = 3
    body = readings.astype("<i4").view(np.uint8).reshape(-1, 4)[:, :width].tobytes()
    return lengths + body + _ending(len(lengths) + len(body), clips.size, width)


def _ending(size: int, count: int, width: int) -> bytes:
    """The width, twice if once would give the payload the length of pixels or of floats."""
    return bytes([16 + width]) * (1 + (size + 1 in (count, 4 * count)))


def _read_clips(payload: bytes, shape: tuple[int, ...]) -> np.ndarray:
    reader, width = Reader(payload), payload[-1] - 16
    inside = read_lengths(reader, shape)
    body = np.frombuffer(reader.take(width * int(inside.sum())), np.uint8).reshape(-1, width)
    if _ending(reader.position, inside.size, width) != reader.rest():
        raise PayloadError("the payload's length does not match its clips")
    clips = np.zeros(shape, _READING_TYPES[payload[-1]])
    clips[inside] = np.pad(body, ((0, 0), (4 - width, 0))).view("<i4")[:, 0] >> 32 - 8 * width
    return clips
