"""What a synthetic problem adds to a workload: a model, a loss, and the theorems' constants."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
import torch
from torch import nn

from workloads.base import Description, Progress, Samples, Split, Survey, Workload
from workloads.preparation.samples import ArraySamples
from workloads.preparation.summary import Fingerprint

# More than any horizon in the `theory` suite, so that no sample comes twice. The theorems draw
# samples independently, and whole epochs would converge faster than they promise.
TRAIN_SIZE = 16_384
_TEST_SIZE = 256


@dataclass(frozen=True)
class Constants:
    smoothness: float  # C_w
    lipschitz: float  # C_z
    data_bound: float  # B
    noise: float  # bounds the standard deviation of a sample's gradient
    radius: float | None  # of the ball that w stays in; None for a non-convex problem


class _Model(nn.Module):
    def __init__(self, size: int, forward: Callable[..., torch.Tensor]) -> None:
        super().__init__()
        self.w = nn.Parameter(torch.zeros(size))
        self._forward = forward

    def forward(self, z: torch.Tensor) -> torch.Tensor:
        return self._forward(self.w, z)


class Problem(Workload):
    """Training starts at w = 0. Samples are used as they are, with no normalization."""

    classes: ClassVar[int] = 1  # One class costs no bits: the sample is all there is to send.
    model_dim: int
    constants: Constants

    @abstractmethod
    def draw(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Samples and labels."""

    @abstractmethod
    def outputs(self, w: torch.Tensor, z: torch.Tensor) -> torch.Tensor:
        """One number a sample."""

    def loss(self, outputs: torch.Tensor, labels: torch.Tensor) -> torch.Tensor:
        return outputs

    def least_risk(self) -> float:
        """L(w*), or for a non-convex problem a bound below it."""
        return 0.0

    def risk(self, w: torch.Tensor) -> torch.Tensor:
        """L(w) over the training set, in float64."""
        z, labels = self.training_set
        return self.loss(self.outputs(w.double(), z), labels).mean()

    def risk_gradient(self, w: torch.Tensor) -> torch.Tensor:
        w = w.detach().double().requires_grad_()
        return torch.autograd.grad(self.risk(w), w)[0]

    @cached_property
    def training_set(self) -> tuple[torch.Tensor, torch.Tensor]:
        z, labels = self._split("train")
        return torch.from_numpy(z).double(), torch.from_numpy(labels)

    def model(self) -> nn.Module:
        return _Model(self.model_dim, self.outputs)

    def losses(
        self, outputs: torch.Tensor, labels: torch.Tensor, description: Description
    ) -> torch.Tensor:
        return self.loss(outputs, labels)

    def survey(self, progress: Progress | None = None) -> Survey:
        z, labels = self._split("train")
        mean, std = np.zeros(1, np.float32), np.ones(1, np.float32)
        fingerprint = str(Fingerprint(z.shape).add(z, labels))
        description = Description(
            z.shape[1:], False, self.classes, mean, std, TRAIN_SIZE, _TEST_SIZE, fingerprint
        )
        return Survey(description, labels)

    def open(self, split: Split, rows: np.ndarray, description: Description) -> Samples:
        z, labels = self._split(split)
        return ArraySamples(z[rows], labels[rows])

    def _split(self, split: Split) -> tuple[np.ndarray, np.ndarray]:
        size, seed = {"train": (TRAIN_SIZE, 0), "test": (_TEST_SIZE, 1)}[split]
        z, labels = self.draw(size, np.random.default_rng(seed))
        return z.astype(np.float32), labels.astype(np.int64)
