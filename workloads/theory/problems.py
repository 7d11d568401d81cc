"""The synthetic problems: three of our own, and the paper's Examples 1 and 2."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, ClassVar

import numpy as np
import torch
from annotated_types import Ge, Le
from torch.nn import functional

from workloads.base import DataError
from workloads.registry import register
from workloads.theory.problem import Constants, Problem

_MAX_MONOMIALS = 4096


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
