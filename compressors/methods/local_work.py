"""What a node computes from the model and its shard, before memory and compression."""

from collections.abc import Iterator

import numpy as np
import torch

from compressors.methods.base import Downlink, Message, Setup, Shard, State, Visit, clip


class LocalSteps:
    """The sum of the gradients along `local_steps` plain SGD steps."""

    def __init__(self, setup: Setup, count: int) -> None:
        self._setup, self._learner, self._count = setup, setup.learner, count
        #: Which of the optimizer's settings this applies, so that nothing later does.
        self.applies = frozenset(["clip_norm"] if count > 1 else [])

    def update(self, visit: Visit, shard: Shard, out: Message) -> torch.Tensor:
        steps = self._count
        for step, gradient in enumerate(
            self._gradients(visit, shard, map(shard.positions, range(steps)), out)
        ):
            if step + 1 < steps:
                self._learner.weights.add_(gradient, alpha=-visit.lr)
            if step == 0:
                total = gradient
            else:
                total.add_(gradient)
        return total.cpu()

    def _gradients(
        self, visit: Visit, shard: Shard, batches: Iterator[np.ndarray], out: Message
    ) -> Iterator[torch.Tensor]:
        samples, loss_sum = 0, 0.0
        for step, positions in enumerate(batches):
            stored, labels = shard.take(positions)
            x = self._learner.normalize(stored)
            gradient, loss = self._learner.gradient(x, labels, visit.seed_for("augment", step))
            if "clip_norm" in self.applies:
                clip(gradient, self._setup.clip_norm)
            samples, loss_sum = samples + len(labels), loss_sum + loss * len(labels)
            yield gradient
        out.counts.update(node_gradient_samples=samples, loss_sum=loss_sum, loss_weight=samples)


class LocalEpochs(LocalSteps):
    """FedAvg's update: how far `local_epochs` passes of plain SGD take the model, negated."""

    def __init__(self, setup: Setup, count: int) -> None:
        super().__init__(setup, count)
        self.applies = frozenset(["clip_norm", "weight_decay"])

    def update(self, visit: Visit, shard: Shard, out: Message) -> torch.Tensor:
        weights, decay = self._learner.weights, self._setup.weight_decay
        start = weights.clone()
        batches = shard.epochs(self._count)
        for gradient in self._gradients(visit, shard, batches, out):
            if decay:
                gradient.add_(weights, alpha=decay)
            weights.add_(gradient, alpha=-visit.lr)
        return start.sub_(weights).cpu()


class NodeMomentum:
    """Under `momentum_at: node`, the optimizer's work is done here, before compression."""

    def __init__(self, setup: Setup, applies: frozenset[str]) -> None:
        self._setup, self.applies = setup, applies

    def apply(self, update: torch.Tensor, downlink: Downlink, state: State) -> None:
        if "clip_norm" in self.applies:
            clip(update, self._setup.clip_norm)
        if "weight_decay" in self.applies:
            update.add_(torch.tensor(downlink["weights"]), alpha=self._setup.weight_decay)
        if "momentum" in self.applies:
            if "momentum" in state:
                update.add_(torch.from_numpy(state["momentum"]), alpha=self._setup.momentum)
            state["momentum"] = update.numpy().copy()
