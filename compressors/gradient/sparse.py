"""The compressors that send a few coordinates."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from compressors.base import Facts, GradientCompressor, Shape
from compressors.coding.floats import finite_array, flat_array, read_floats, saturated, write_floats
from compressors.coding.framing import Reader, sized, varint
from compressors.coding.positions import positions_decode, positions_encode
from compressors.coding.seeds import random_subset
from compressors.errors import PayloadError
from compressors.gradient.largest import kept_count, largest
from compressors.gradient.qsgd import QSGD, Levels
from compressors.gradient.sign import signs_decode, signs_encode
from compressors.options import Fraction
from compressors.registry import register
from compressors.spaces import Choice, Range, SearchFacts, Space


@register("topk")
@dataclass(frozen=True)
class TopK(GradientCompressor):
    """The largest magnitudes of the whole gradient, as float32, with error memory."""

    # Stich, Cordonnier and Jaggi, NeurIPS 2018. The payload is the values, then their positions.
    defaults = {"memory": "node"}

    fraction: Fraction = 0.01

    @classmethod
    def search_space(cls, facts: SearchFacts) -> Space:
        root = math.sqrt(facts.model_dim)  # About 2√h coordinates are kept at first.
        low, high, start = (min(1.0, float(f"{factor / root:.3g}")) for factor in (0.3, 15, 2))
        return {"fraction": Range(low, high, start)}

    def encode(self, x: torch.Tensor, seed: int) -> bytes:
        values = flat_array(x)
        positions, block = self._write(*largest(values, self._most(x.shape)), seed)
        return block + positions_encode(positions, values.size)

    def decode(self, payload: bytes, shape: Shape, seed: int) -> torch.Tensor:
        reader, values = Reader(payload), np.zeros(math.prod(shape), np.float32)
        block, count = self._take(reader, self._most(shape))
        values[positions_decode(reader.rest(), values.size, count)] = self._read(block, count, seed)
        return torch.from_numpy(values.reshape(shape))

    def parts(self, payload: bytes, shape: Shape) -> dict[str, int]:
        reader = Reader(payload)
        self._take(reader, self._most(shape))
        return {"indices": len(reader.rest())}

    def _most(self, shape: Shape) -> int:
        return kept_count(self.fraction, math.prod(shape))

    def _write(self, places: np.ndarray, kept: np.ndarray, seed: int) -> tuple[np.ndarray, bytes]:
        """The places of the values that are sent, and their block."""
        return places, write_floats(kept)

    def _take(self, reader: Reader, most: int) -> tuple[bytes, int]:
        """The block of values, and their number."""
        return reader.take(4 * most), most

    def _read(self, block: bytes, count: int, seed: int) -> np.ndarray:
        return read_floats(block, count)


@register("qtopk")
@dataclass(frozen=True)
class QTopK(TopK):
    """The largest magnitudes of each tensor, at 16 bits each, with error memory.

    With `levels` = s the k kept values go through QSGD instead, and are divided by 1 + k/s² so
    that the error stays below the input, as error memory requires.
    """

    # Basu, Data, Karakus and Diggavi, NeurIPS 2019
    per_tensor = True

    levels: Levels | None = None

    @classmethod
    def search_space(cls, facts: SearchFacts) -> Space:
        def levels(chosen: Mapping[str, Any]) -> Choice:
            # Far below √k levels, the division by 1 + k/s² leaves little of the message.
            root = math.sqrt(chosen["fraction"] * facts.model_dim)
            return Choice(*(math.ceil(factor * root) for factor in (2, 1, 1.4, 3, 5)), None)

        return {**super().search_space(facts), "levels": levels}

    def parts(self, payload: bytes, shape: Shape) -> dict[str, int]:
        return super().parts(payload, shape) | {"scales": 4 * bool(self.levels)}

    def _write(self, places: np.ndarray, kept: np.ndarray, seed: int) -> tuple[np.ndarray, bytes]:
        if self.levels is None:
            return places, write_floats(kept, 16)
        return places, sized(QSGD(self.levels).encode(torch.from_numpy(kept), seed))

    def _take(self, reader: Reader, most: int) -> tuple[bytes, int]:
        return reader.sized() if self.levels else reader.take(2 * most), most

    def _read(self, block: bytes, count: int, seed: int) -> np.ndarray:
        if self.levels is None:
            return read_floats(block, count, 16)
        kept = QSGD(self.levels).decode(block, (count,), seed).numpy()
        return kept / (1 + count / self.levels**2)


@register("stc")
class STC(TopK):
    """The signs of the largest magnitudes, times their mean, with error memory.

    Zeros are never among those kept, since they have no sign.
    """

    # Sattler, Wiedemann, Müller and Samek, IEEE TNNLS 2019
    def parts(self, payload: bytes, shape: Shape) -> dict[str, int]:
        return super().parts(payload, shape) | {"scales": 4}

    def _write(self, places: np.ndarray, kept: np.ndarray, seed: int) -> tuple[np.ndarray, bytes]:
        places, kept = places[kept != 0], kept[kept != 0]
        return places, varint(kept.size) + signs_encode(kept)

    def _take(self, reader: Reader, most: int) -> tuple[bytes, int]:
        count = reader.varint()
        if count > most:
            raise PayloadError(f"the payload claims {count} values, which is too many")
        return reader.take(4 + (count + 7) // 8), count

    def _read(self, block: bytes, count: int, seed: int) -> np.ndarray:
        return signs_decode(block, count)


@register("randk")
@dataclass(frozen=True)
class RandK(GradientCompressor):
    """A shared random subset as float32, scaled up to be unbiased unless it has error memory."""

    fraction: Fraction = 0.01
    facts: Facts | None = None

    @classmethod
    def search_space(cls, facts: SearchFacts) -> Space:
        return {"fraction": Range(0.01, 1.0, start=0.2)}

    @property
    def unbiased(self) -> bool:
        # Scaled up, the error exceeds the input, and error memory would grow without bound.
        return self.facts is None or not self.facts.memory

    def encode(self, x: torch.Tensor, seed: int) -> bytes:
        places = random_subset(seed, x.numel(), kept_count(self.fraction, x.numel()))
        return write_floats(finite_array(x)[places])

    def decode(self, payload: bytes, shape: Shape, seed: int) -> torch.Tensor:
        values = np.zeros(math.prod(shape), np.float32)
        kept = read_floats(payload, kept_count(self.fraction, values.size))
        if self.unbiased:
            kept = saturated(kept.astype(np.float64) * values.size / kept.size)
        values[random_subset(seed, values.size, kept.size)] = kept
        return torch.from_numpy(values.reshape(shape))
