"""Rows that are held in memory, and rows that are made when they are taken."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch


@dataclass(frozen=True, eq=False)
class ArraySamples:
    samples: np.ndarray
    labels: np.ndarray

    def __len__(self) -> int:
        return len(self.labels)

    def take(self, positions: np.ndarray) -> tuple[torch.Tensor, torch.Tensor]:
        samples = np.ascontiguousarray(self.samples[positions])
        return torch.from_numpy(samples), torch.from_numpy(self.labels[positions])


@dataclass(frozen=True, eq=False)
class MadeSamples(ArraySamples):
    """`samples` holds only what `make` turns into them, such as paths, so they need no memory."""

    make: Callable[[np.ndarray], np.ndarray]

    def take(self, positions: np.ndarray) -> tuple[torch.Tensor, torch.Tensor]:
        samples = self.make(self.samples[positions])
        return torch.from_numpy(samples), torch.from_numpy(self.labels[positions])
