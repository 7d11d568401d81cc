"""The optimizers of `torch.optim` on the flat weights, and a whole training with them.

Adam is called in its functional form. Its state is plain tensors, and unlike the classes it
does not import torch's compiler, which takes seconds in every actor.
"""

import dataclasses
from collections.abc import Collection
from typing import Any

import numpy as np
import torch
from torch.optim.adam import adam

from compressors.coding.seeds import derive_seed
from compressors.methods.base import Downlink, Rows, clip
from harness.config.settings import Train
from harness.training.learner import Learner
from harness.training.schedule import Calendar

_ADAM = {"beta2": 0.999, "eps": 1e-8, "amsgrad": False, "maximize": False, "foreach": False}
# A few rows make one batch, and ten steps would leave the model untrained.
_FEWEST_STEPS = 100
#: The default `agent_lr` under `local_epochs`, where the agent is given a change of the model.
RATES_FOR_CHANGES = {"sgd": 1.0, "nesterov": 1.0, "adam": 0.01, "adamw": 0.01}


class Optimizer:
    def __init__(self, weights: torch.Tensor, train: Train, at_nodes: Collection[str] = ()) -> None:
        """It leaves out `momentum` and `weight_decay` if they are done `at_nodes`."""
        self._weights, self._name = weights, train.optimizer
        self._momentum = train.momentum * ("momentum" not in at_nodes)
        self._decay = train.weight_decay * ("weight_decay" not in at_nodes or self._name == "adamw")
        self.tensors = {"velocity": torch.zeros_like(weights)}  # its state
        if self._name.startswith("adam"):
            self.tensors["squares"] = torch.zeros_like(weights)
            self.tensors["steps"] = torch.zeros((), dtype=torch.float64)

    def step(self, gradient: torch.Tensor, lr: float) -> None:
        """It may overwrite the gradient."""
        if "squares" in self.tensors:
            means, squares, steps = ([tensor] for tensor in self.tensors.values())
            options: dict[str, Any] = {"beta1": self._momentum, "weight_decay": self._decay}
            options.update(_ADAM, decoupled_weight_decay=self._name == "adamw")
            adam([self._weights], [gradient], means, squares, [], steps, lr=lr, **options)
            return
        # The operations of torch's own SGD, without its dispatch, which costs a small model more.
        if self._decay:
            gradient.add_(self._weights, alpha=self._decay)
        if self._momentum:
            velocity = self.tensors["velocity"].mul_(self._momentum).add_(gradient)
            is_nesterov = self._name == "nesterov"
            gradient = gradient.add_(velocity, alpha=self._momentum) if is_nesterov else velocity
        self._weights.add_(gradient, alpha=-lr)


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
        optimizer, samples = Optimizer(learner.weights, train), 0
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
