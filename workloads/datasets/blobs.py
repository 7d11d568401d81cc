"""Synthetic classes whose rows are computed when asked for, so that any size costs no memory."""

import math
from dataclasses import dataclass
from typing import Annotated, ClassVar

import numpy as np
from annotated_types import Ge

from workloads.base import Description, Progress, Samples, Split, Survey, Workload
from workloads.preparation.samples import MadeSamples
from workloads.preparation.summary import Fingerprint, chunks, mean_and_std
from workloads.registry import register

_CENTRE_NORM = 4.0  # in units of the noise: classes are nearly separable in any dimension
_ROWS_FOR_CONSTANTS = 1024
_CENTRES, _LABELS, _NOISE = range(3)


@register("blobs")
@dataclass(eq=False)
class Blobs(Workload):
    """A cloud of points around a centre for each class. Synthetic, of any size."""

    defaults: ClassVar = {"nodes": 100, "model": "linear"}
    streams = True

    train_size: Annotated[int, Ge(1)] = 12_800
    features: Annotated[int, Ge(1)] = 32
    classes: Annotated[int, Ge(2)] = 10
    test_size: Annotated[int, Ge(0)] = 1_000

    def survey(self, progress: Progress | None = None) -> Survey:
        labels = self._labels(2 * np.arange(self.train_size))
        first = np.arange(min(self.train_size, _ROWS_FOR_CONSTANTS))
        mean, std = mean_and_std(self._samples(2 * first))
        sizes = self.train_size, self.test_size, self.features, self.classes
        description = Description(
            sample_shape=(self.features,),
            is_image=False,
            classes=self.classes,
            mean=mean,
            std=std,
            train_size=self.train_size,
            test_size=self.test_size,
            fingerprint=str(Fingerprint("blobs", *sizes)),
        )
        return Survey(description, labels)

    def open(self, split: Split, rows: np.ndarray, description: Description) -> Samples:
        keys = 2 * np.asarray(rows, np.int64) + (split == "test")
        return MadeSamples(keys, self._labels(keys), self._samples)

    def _labels(self, keys: np.ndarray) -> np.ndarray:
        labels = keys.copy()
        for part in chunks(labels):
            part[:] = _words(_LABELS, part, 1)[:, 0] % np.uint64(self.classes)
        return labels

    def _samples(self, keys: np.ndarray) -> np.ndarray:
        centres = _bell(_CENTRES, self._labels(keys), self.features)
        return centres * (_CENTRE_NORM / self.features**0.5) + _bell(_NOISE, keys, self.features)


def _words(purpose: int, keys: np.ndarray, count: int) -> np.ndarray:
    """`count` words for each key, from a SplitMix64 stream that the key starts."""
    step = np.uint64(0x9E3779B97F4A7C15)
    starts = _mix((3 * keys + purpose + 1).astype(np.uint64) * step)
    return _mix(starts[:, None] + np.arange(1, count + 1, dtype=np.uint64) * step)


def _mix(words: np.ndarray) -> np.ndarray:
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        words = (words ^ (words >> np.uint64(shift))) * np.uint64(factor)
    return words ^ (words >> np.uint64(31))


def _bell(purpose: int, keys: np.ndarray, count: int) -> np.ndarray:
    """Nearly normal values: sums of four uniform ones, which every CPU rounds alike."""
    quarters = _words(purpose, keys, count).view(np.uint16)
    sums = sum(quarters[:, start::4].astype(np.float32) for start in range(4))
    return np.asarray((sums - 2 * 65535) * (math.sqrt(3) / 65536), np.float32)
