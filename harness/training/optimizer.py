"""The optimizers of `torch.optim` on the flat weights, and a whole training with them.

Adam is called in its functional form. Its state is plain tensors, and unlike the classes it
does not import torch's compiler, which takes seconds in every actor.
"""

import dataclasses
from typing import Protocol

import numpy as np
import torch
from torch.optim.adam import adam

from compressors.coding.seeds import derive_seed
from compressors.methods.base import Downlink, Rows, clip
from harness.config.settings import Train
from harness.training.learner import Learner
from harness.training.schedule import Calendar

_ADAM_BETA2, _ADAM_EPSILON = 0.999, 1e-8
# A few rows make one batch, and ten steps would leave the model untrained.
_FEWEST_STEPS = 100
# Under `local_epochs` the agent is given a change of the model, and not a gradient.
_RATES_FOR_CHANGES = {"sgd": 1.0, "nesterov": 1.0, "adam": 0.01, "adamw": 0.01}


class Optimizer(Protocol):
    tensors: dict[str, torch.Tensor]  # its state

    def step(self, gradient: torch.Tensor, lr: float) -> None:
        """It may overwrite the gradient."""


class _Sgd:
    def __init__(
        self, weights: torch.Tensor, momentum: float, decay: float, nesterov: bool
    ) -> None:
        self._weights, self._momentum, self._decay = weights, momentum, decay
        self._nesterov = nesterov
        self.tensors = {"velocity": torch.zeros_like(weights)}

    def step(self, gradient: torch.Tensor, lr: float) -> None:
        # The operations of torch's own, without its dispatch, which costs more on a small model.
        if self._decay:
            gradient.add_(self._weights, alpha=self._decay)
        if self._momentum:
            velocity = self.tensors["velocity"].mul_(self._momentum).add_(gradient)
            gradient = gradient.add_(velocity, alpha=self._momentum) if self._nesterov else velocity
        self._weights.add_(gradient, alpha=-lr)


class _Adam:
    def __init__(self, weights: torch.Tensor, beta1: float, decay: float, decoupled: bool) -> None:
        self._weights, self._beta1, self._decay, self._decoupled = weights, beta1, decay, decoupled
        self.tensors = {name: torch.zeros_like(weights) for name in ("velocity", "squares")}
        self.tensors["steps"] = torch.zeros((), dtype=torch.float64)

    def step(self, gradient: torch.Tensor, lr: float) -> None:
        velocity, squares, steps = ([tensor] for tensor in self.tensors.values())
        adam(
            [self._weights],
            [gradient],
            velocity,
            squares,
            [],
            steps,
            foreach=False,
            decoupled_weight_decay=self._decoupled,
            amsgrad=False,
            beta1=self._beta1,
            beta2=_ADAM_BETA2,
            lr=lr,
            weight_decay=self._decay,
            eps=_ADAM_EPSILON,
            maximize=False,
        )


def create_optimizer(
    weights: torch.Tensor, train: Train, done_at_nodes: frozenset[str]
) -> Optimizer:
    momentum = 0.0 if "momentum" in done_at_nodes else train.momentum
    decay = 0.0 if "weight_decay" in done_at_nodes else train.weight_decay
    match train.optimizer:
        case "adamw":
            return _Adam(weights, momentum, train.weight_decay, decoupled=True)
        case "adam":
            return _Adam(weights, momentum, decay, decoupled=False)
    return _Sgd(weights, momentum, decay, train.optimizer == "nesterov")


def rate_for_changes(train: Train) -> float:
    """The default of `agent_lr` under `local_epochs`."""
    return _RATES_FOR_CHANGES[train.optimizer]


class NetworkFit:
    """Trains a network on a set of rows, each time from where it stood before the first.

    It takes `train.rounds` steps, or else `train.epochs` passes and at least 100 steps.
    """

    def __init__(self, learner: Learner, train: Train, lr: float) -> None:
        self._learner, self._train, self._lr = learner, train, lr
        self._start: Downlink = {}

    def __call__(self, rows: Rows, seed: int) -> int:
        learner, train, count = self._learner, self._train, len(rows.x)
        self._start = self._start or {k: v.copy() for k, v in learner.share(True).items()}
        learner.adopt(self._start)
        if not count:
            return 0
        batches, rng = -(-count // train.batch_size), np.random.default_rng(seed)
        steps = train.rounds or max(train.epochs * batches, _FEWEST_STEPS)
        calendar = Calendar(dataclasses.replace(train, rounds=steps), batches)
        optimizer, samples = create_optimizer(learner.weights, train, frozenset()), 0
        for step in range(steps):
            if step % batches == 0:
                order = np.array_split(rng.permutation(count), batches)
            batch = order[step % batches]
            x, labels = torch.from_numpy(rows.x[batch]), torch.from_numpy(rows.labels[batch])
            weights = None if rows.counts is None else torch.tensor(rows.counts[batch]).float()
            gradient, _ = learner.gradient(x, labels, derive_seed(seed, step), weights)
            clip(gradient, train.clip_norm)
            optimizer.step(gradient, self._lr * calendar.lr_factor(step))
            samples += len(batch)
        return samples
