"""A learner that holds only a model's head, and gets the rest from a `Backbone`."""

import copy
from collections.abc import Callable, Sequence

import numpy as np
import torch

from compressors.methods.base import Batch
from harness.config.settings import Layout, Train
from harness.training.backbone import Backbone
from harness.training.learner import Learner
from harness.training.loss import Loss
from workloads.base import Samples

_SAMPLES_AT_ONCE = 256
_HELD_BYTES = 1 << 30


class HeadLearner(Learner):
    """It takes samples, as any learner does. Its twin `on_features()` takes their features."""

    def __init__(
        self,
        backbone: Backbone,
        loss: Loss,
        train: Train,
        device: torch.device,
        buffer_names: Sequence[str],
    ) -> None:
        head = copy.deepcopy(backbone.cut.head)
        super().__init__(head, loss, Layout(), train, device, buffer_names)
        self._backbone, self._takes_features = backbone, False

    def on_features(self) -> "HeadLearner":
        """A twin that shares the head, and takes features."""
        twin = copy.copy(self)
        twin._takes_features = True
        return twin

    def features(self, stored: torch.Tensor) -> torch.Tensor:
        return self._backbone(super().normalize(stored))

    def normalize(self, stored: torch.Tensor) -> torch.Tensor:
        return stored if self._takes_features else super().normalize(stored)

    def judge_of(self, samples: Samples) -> tuple[Learner, Samples]:
        return self.on_features(), _HeldFeatures(samples, self.features)

    def _apply(self, x: torch.Tensor, labels: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        return super()._apply(x if self._takes_features else self._backbone(x), labels)


class _HeldFeatures:
    """Rows as their features. Evaluations take the same batches, so those stay in memory."""

    def __init__(self, samples: Samples, features: Callable[[torch.Tensor], torch.Tensor]) -> None:
        self._samples, self._features = samples, features
        self._held: dict[bytes, Batch] = {}
        self._room = _HELD_BYTES

    def __len__(self) -> int:
        return len(self._samples)

    def take(self, positions: np.ndarray) -> Batch:
        key = positions.tobytes()
        features, labels = self._held.get(key) or self._read(positions)
        if key not in self._held and features.nbytes <= self._room:
            self._held[key], self._room = (features, labels), self._room - features.nbytes
        return features.clone(), labels  # A head may change its input.

    def _read(self, positions: np.ndarray) -> Batch:
        parts = np.array_split(positions, -(-len(positions) // _SAMPLES_AT_ONCE))
        batches = [(self._features(x), labels) for x, labels in map(self._samples.take, parts)]
        features, labels = map(torch.cat, zip(*batches, strict=True))
        return features, labels
