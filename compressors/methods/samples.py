"""The samples of a data payload."""

import torch

from compressors.base import DataCompressor
from compressors.calls import checked_decode, checked_encode, compressor_parts, measure
from compressors.methods.base import Batch, Setup, Visit

_LIPSCHITZ_SAMPLES = 4


class SampleCodec:
    """Applies a data compressor to a batch, and under `refine` a finer one after the first epoch.

    *Samples* are in the compressor's units: as stored, or normalized. *Inputs* are a model's.
    """

    def __init__(self, setup: Setup, *compressors: DataCompressor) -> None:
        self._learner, self._shape = setup.learner, setup.sample_shape
        self._first, self._later = compressors[0], compressors[-1]
        self.knows_bound = type(self._first).error_bound is not DataCompressor.error_bound

    def samples(self, stored: torch.Tensor) -> torch.Tensor:
        return stored if self._first.stored else self._learner.normalize(stored)

    def inputs(self, samples: torch.Tensor) -> torch.Tensor:
        return self._learner.normalize(samples) if self._first.stored else samples.float()

    def encode(self, visit: Visit, samples: torch.Tensor) -> bytes:
        return checked_encode(self._compressor(visit), samples, visit.seed_for("compress"))

    def decode(self, visit: Visit, body: bytes, count: int) -> torch.Tensor:
        shape = (count, *self._shape)
        return checked_decode(self._compressor(visit), body, shape, visit.seed_for("compress"))

    def parts(self, visit: Visit, body: bytes, count: int) -> dict[str, int]:
        return compressor_parts(self._compressor(visit), body, (count, *self._shape))

    def error_bound(self, visit: Visit, body: bytes, count: int) -> float:
        bound = self._compressor(visit).error_bound(body, (count, *self._shape))
        if bound is None:
            raise TypeError(
                f"{type(self._first).__name__}.error_bound must return a number for every payload, "
                "not None. Remove the method, and the node measures the error and sends that."
            )
        return bound

    def measure(self, visit: Visit, batch: Batch, body: bytes) -> dict[str, float]:
        """Distortion, times, and an estimate of the constant C_z."""

        def decode(payload: bytes) -> torch.Tensor:
            return self.inputs(self.decode(visit, payload, len(labels)))

        samples, labels = batch
        z, z_q = self.inputs(samples), decode(body)
        measures = measure(z.float(), lambda: self.encode(visit, samples), decode)
        for i in range(min(len(z), _LIPSCHITZ_SAMPLES)):
            distance = float((z[i] - z_q[i]).float().norm())
            if distance:
                exact, rough = (self._learner.gradient(x[[i]], labels[[i]], 0)[0] for x in (z, z_q))
                ratio = float((exact - rough).norm()) / distance
                measures["lipschitz"] = max(ratio, measures.get("lipschitz", 0))
        return measures

    def _compressor(self, visit: Visit) -> DataCompressor:
        return self._later if visit.epoch else self._first
