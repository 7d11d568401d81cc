"""The synthetic problems: three of our own, and the paper's Examples 1 and 2.

Each adds to a workload a model, a loss, and the theorems' constants.
"""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, ClassVar

import numpy as np
import torch
from annotated_types import Ge, Le
from torch import nn
from torch.nn import functional

from workloads.base import DataError, Description, Progress, Samples, Split, Survey, Workload
from workloads.preparation.samples import ArraySamples
from workloads.preparation.summary import Fingerprint
from workloads.registry import register

# More than any horizon in the `theory` suite, so that no sample comes twice. The theorems draw
# samples independently, and whole epochs would converge faster than they promise.
TRAIN_SIZE = 16_384
_TEST_SIZE = 256
_MAX_MONOMIALS = 4096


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


@dataclass
class _Embedded(Problem):
    """Its samples are in the unit ball of R^d, which a fixed isometry A carries into R^h."""

    # Samples lie on a sphere of radius `spread`, whose centre has the norm `centre`.
    centre: ClassVar[float] = 0.6
    spread: ClassVar[float] = 0.35

    model_dim: Annotated[int, Ge(1), Le(1_000_000)] = 16
    data_dim: Annotated[int, Ge(1), Le(1_000)] = 4

    def __post_init__(self) -> None:
        if self.data_dim > self.model_dim:
            raise DataError("model_dim must be at least data_dim")

    @cached_property
    def _isometry(self) -> torch.Tensor:
        """A, of h × d with orthonormal columns, so that ‖Az‖ = ‖z‖. It is dense."""
        gaussian = np.random.default_rng(2).normal(size=(self.model_dim, self.data_dim))
        return torch.from_numpy(np.linalg.qr(gaussian)[0])

    def _inner(self, w: torch.Tensor, z: torch.Tensor) -> torch.Tensor:
        """⟨w, Az⟩."""
        return z @ (w @ self._isometry.to(w))

    def _half_squared_distance(self, w: torch.Tensor, z: torch.Tensor) -> torch.Tensor:
        return (w @ w + (z * z).sum(1)) / 2 - self._inner(w, z)

    def draw(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        noise = rng.normal(size=(count, self.data_dim))
        noise *= self.spread / np.linalg.norm(noise, axis=1, keepdims=True)
        return self.centre / np.sqrt(self.data_dim) + noise, np.zeros(count)


@register("quadratic")
@dataclass
class Quadratic(_Embedded):
    """Convex: ½‖w − Az‖² on the unit ball. The optimum is A times the samples' mean."""

    constants = Constants(smoothness=1, lipschitz=1, data_bound=1, noise=2, radius=1)

    def outputs(self, w: torch.Tensor, z: torch.Tensor) -> torch.Tensor:
        return self._half_squared_distance(w, z)

    def least_risk(self) -> float:
        return float(self.risk(self._isometry @ self.training_set[0].mean(0)))


@register("separable")
@dataclass
class Separable(_Embedded):
    """Convex: the squared hinge ½max(0, ½ − ⟨w, Az⟩)², where z is a point times its label ±1.

    The margin is 0.55, so the unit ball holds a w with no loss at all.
    """

    centre, spread = 0.75, 0.2

    # The gradient is −max(0, ½ − ⟨w, Az⟩)·Az, whose slope in z is at most (½ + 1) + 1.
    constants = Constants(smoothness=1, lipschitz=2.5, data_bound=1, noise=1.5, radius=1)

    def outputs(self, w: torch.Tensor, z: torch.Tensor) -> torch.Tensor:
        return (0.5 - self._inner(w, z)).clamp(min=0) ** 2 / 2


@register("nonconvex")
@dataclass
class NonConvex(_Embedded):
    """Smooth and not convex: Welsch's loss 1 − exp(−½‖w − Az‖²), with no constraint."""

    # With r = w − Az the gradient is r·exp(−½‖r‖²), whose Jacobian has norm at most 1.
    constants = Constants(smoothness=1, lipschitz=1, data_bound=1, noise=2, radius=None)

    def outputs(self, w: torch.Tensor, z: torch.Tensor) -> torch.Tensor:
        return 1 - torch.exp(-self._half_squared_distance(w, z))

    @cached_property
    def _half_squared_norms(self) -> torch.Tensor:
        return (self.training_set[0] ** 2).sum(1) / 2

    def risk_gradient(self, w: torch.Tensor) -> torch.Tensor:
        # In closed form, since it is taken at every iterate.
        w, z = w.double(), self.training_set[0]
        weights = torch.exp(self._inner(w, z) - self._half_squared_norms - w @ w / 2) / len(z)
        return weights.sum() * w - self._isometry @ (weights @ z)


@register("example1")
@dataclass
class Example1(Problem):
    """Convex: z·⟨1, w⟩/√h for a number z in [−1, 1], plus 1 so that it is never negative."""

    model_dim: Annotated[int, Ge(1)] = 1024

    constants = Constants(smoothness=0, lipschitz=1, data_bound=1, noise=1, radius=1)

    def draw(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        return rng.uniform(-0.5, 1, (count, 1)), np.zeros(count)

    def outputs(self, w: torch.Tensor, z: torch.Tensor) -> torch.Tensor:
        return 1 + z[:, 0] * w.sum() / math.sqrt(self.model_dim)

    def least_risk(self) -> float:
        return 1 - abs(float(self.training_set[0].mean()))


@register("example2")
@dataclass
class Example2(Problem):
    """Convex: logistic loss over √h on the monomials of z in [−1, 1]^d, with h = powers^d."""

    classes: ClassVar[int] = 2
    powers: Annotated[int, Ge(2)] = 16  # each feature's exponents run from 0 to powers − 1
    data_dim: Annotated[int, Ge(1), Le(12)] = 1

    def __post_init__(self) -> None:
        self.model_dim = self.powers**self.data_dim
        if self.model_dim > _MAX_MONOMIALS:
            raise DataError(f"powers ** data_dim may be at most {_MAX_MONOMIALS:,}. Lower one.")
        # ‖v(z)‖² ≤ h, and the logistic loss has slope at most 1 and curvature at most ¼.
        smoothness, bound = math.sqrt(self.model_dim) / 4, math.sqrt(self.data_dim)
        lipschitz = self.powers * bound * (1 + smoothness)
        self.constants = Constants(smoothness, lipschitz, bound, noise=1, radius=1)

    def draw(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        z = rng.uniform(-1, 1, (count, self.data_dim))
        return z, z.sum(1) + rng.logistic(0.2, 0.2, count) > 0

    def _monomials(self, z: torch.Tensor) -> torch.Tensor:
        v = z.new_ones(len(z), 1)
        for feature in z.T:
            powers = feature[:, None] ** torch.arange(self.powers, device=z.device)
            v = (v[:, :, None] * powers[:, None, :]).flatten(1)
        return v

    def outputs(self, w: torch.Tensor, z: torch.Tensor) -> torch.Tensor:
        return self._monomials(z) @ w

    def loss(self, outputs: torch.Tensor, labels: torch.Tensor) -> torch.Tensor:
        return functional.softplus((1 - 2 * labels) * outputs) / math.sqrt(self.model_dim)

    def least_risk(self) -> float:
        """By projected gradient descent, until the duality gap certifies the result."""
        z, labels = self.training_set
        v, w = self._monomials(z), torch.zeros(self.model_dim, dtype=torch.float64)
        curvature = float(torch.linalg.matrix_norm(v.T @ v, 2)) / (4 * len(v))
        for _ in range(10_000):
            gradient = (torch.sigmoid(v @ w) - labels) @ v / len(v)
            if gradient @ w + gradient.norm() < 1e-9:
                return float(self.risk(w))
            w = w - gradient / curvature
            w /= w.norm().clamp(min=1)
        raise DataError("the optimum of example2 was not found. Lower powers.")
