"""The labels and the samples of a data payload."""

from collections import Counter
from typing import NamedTuple

import numpy as np
import torch

from compressors.base import DataCompressor
from compressors.coding.framing import Reader, varint
from compressors.coding.packing import pack, packed_size, unpack
from compressors.errors import PayloadError
from compressors.methods.base import Batch, Setup, Visit
from compressors.methods.calls import checked_decode, checked_encode, compressor_parts, measure
from compressors.methods.selection import Selection

_LIPSCHITZ_SAMPLES = 4


class Labels(NamedTuple):
    values: torch.Tensor
    boosted: np.ndarray
    parts: Counter[str]


class LabelCodec:
    """[count] labels [boost flags]. The count is there under selection."""

    def __init__(self, selection: Selection, classes: int | None) -> None:
        self._selection, self._classes = selection, classes

    def encode(self, visit: Visit, labels: torch.Tensor, boosted: np.ndarray) -> bytes:
        block = varint(len(labels)) if self._has_count(visit) else b""
        if self._classes is None:
            block += labels.numpy().astype("<f4").tobytes()
        else:
            block += pack(labels.numpy(), self._classes)
        return block + pack(boosted.astype(np.uint8), 2) if self._has_flags(visit) else block

    def decode(self, visit: Visit, reader: Reader) -> Labels:
        count = reader.varint() if self._has_count(visit) else visit.size
        if not 0 < count <= visit.size:
            raise PayloadError(f"the payload claims {count} samples of a batch of {visit.size}")
        framing = reader.position
        if self._classes is None:
            labels = np.frombuffer(reader.take(4 * count), "<f4").astype(np.float32)
        else:
            block = reader.take(packed_size(count, self._classes))
            labels = unpack(block, count, self._classes).astype(np.int64)
        boosted = np.zeros(count, bool)
        if self._has_flags(visit):
            boosted = unpack(reader.take(packed_size(count, 2)), count, 2) > 0
        parts = Counter(framing=framing, label=reader.position - framing)
        return Labels(torch.from_numpy(labels), boosted, parts)

    def _has_count(self, visit: Visit) -> bool:
        # After the first epoch of replay, a batch may hold samples that were sent already.
        return self._selection.select != "none" or (self._selection.replay and visit.epoch > 0)

    def _has_flags(self, visit: Visit) -> bool:
        is_scored = self._selection.rule_in(visit.epoch) == "threshold"
        return self._selection.select == "unbiased" and is_scored


class SampleCodec:
    """Applies a data compressor to a batch, and under `refine` a finer one after the first epoch.

    *Samples* are in the compressor's units: as stored, or normalized. *Inputs* are a model's.
    """

    def __init__(
        self, setup: Setup, first: DataCompressor, later: DataCompressor | None = None
    ) -> None:
        self._learner, self._shape = setup.learner, setup.sample_shape
        self._first, self._later, self._refines = first, later or first, later is not None
        self.knows_bound = type(self._first).error_bound is not DataCompressor.error_bound

    def is_final(self, visit: Visit) -> bool:
        """False for a coarse first copy, which a fine one may follow."""
        return not self._refines or visit.epoch > 0

    def samples(self, stored: torch.Tensor) -> torch.Tensor:
        return stored if self._first.stored else self._learner.normalize(stored)

    def inputs(self, samples: torch.Tensor) -> torch.Tensor:
        return self._learner.normalize(samples) if self._first.stored else samples.float()

    def encode(self, visit: Visit, samples: torch.Tensor) -> bytes:
        return checked_encode(self._compressor(visit), samples, visit.seed_for("compress"))

    def decode(self, visit: Visit, body: bytes, count: int) -> torch.Tensor:
        shape = (count, *self._shape)
        return checked_decode(self._compressor(visit), body, shape, visit.seed_for("compress"))

    def parts(self, visit: Visit, body: bytes, count: int) -> Counter[str]:
        return compressor_parts(self._compressor(visit), body, (count, *self._shape))

    def error_bound(self, visit: Visit, body: bytes, count: int) -> float:
        compressor = self._compressor(visit)
        if (bound := compressor.error_bound(body, (count, *self._shape))) is None:
            raise TypeError(
                f"{type(compressor).__name__}.error_bound must return a number for every payload, "
                "not None. Remove the method, and the node measures the error and sends that."
            )
        return bound

    def measure(self, visit: Visit, batch: Batch, body: bytes) -> dict[str, float]:
        """Distortion, times, and an estimate of the constant C_z."""
        samples, labels = batch
        z = self.inputs(samples)
        measures = measure(
            z.float(),
            lambda: self.encode(visit, samples),
            lambda payload: self.inputs(self.decode(visit, payload, len(z))),
        )
        z_q = self.inputs(self.decode(visit, body, len(z)))
        ratios = []
        for i in range(min(len(z), _LIPSCHITZ_SAMPLES)):
            if distance := float((z[i] - z_q[i]).float().norm()):
                exact, rough = (
                    self._learner.gradient(x[i : i + 1], labels[i : i + 1], 0)[0] for x in (z, z_q)
                )
                ratios.append(float((exact - rough).norm()) / distance)
        return measures | ({"lipschitz": max(ratios)} if ratios else {})

    def _compressor(self, visit: Visit) -> DataCompressor:
        return self._later if visit.epoch else self._first
