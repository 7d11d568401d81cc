"""What a node computes from the model and its shard, before memory and compression."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import torch

from compressors.errors import OptionError
from compressors.methods.base import Setup, Shard, Visit, add_weighted, clip
from compressors.methods.method import Method
from compressors.options import Count, Positive
from compressors.spaces import Range, SearchFacts, Space


@dataclass(frozen=True, kw_only=True)
class UpdateMethod(Method):
    """A `Method` whose nodes train for a while, and send an update. Gradient methods are such.

    Its sender calls `train_locally`, and its receiver steps on a mean of such updates.

    Args:
        local_steps: Plain SGD steps on the node's batches. It sends the sum of their gradients.
        local_epochs: Passes of plain SGD over the node's whole shard, at `train.lr`. It sends the
            change of the model. This excludes `local_steps`.
        agent_lr: The step size of the agent's optimizer: by default `train.lr`, and under
            `local_epochs` 1, or 0.01 for Adam.
    """

    local_steps: Count = 1
    local_epochs: Count | None = None
    agent_lr: Positive | None = None

    kind = "gradient"
    nodes_train = True
    shows_samples = False

    def __post_init__(self) -> None:
        if self.local_epochs and self.local_steps > 1:
            raise OptionError("set local_steps or local_epochs, not both")

    def train_locally(
        self, setup: Setup, visit: Visit, shard: Shard, correction: torch.Tensor | None = None
    ) -> torch.Tensor:
        """Trains `setup.learner` from where it stands, as the options say.

        Args:
            setup, visit, shard: The sender's.
            correction: Flat, and added to every gradient.

        Returns:
            The update, flat and on the CPU. It points uphill, as a gradient does.
        """
        learner, weights, total = setup.learner, setup.learner.weights, None
        batches = map(shard.positions, range(self.local_steps))
        if self.local_epochs:
            batches, start = shard.epochs(self.local_epochs), weights.clone()  # type: ignore[assignment]
        if correction is not None:
            correction = correction.to(weights)
        for step, positions in enumerate(batches):
            stored, labels = shard.take(positions)
            x, seed = learner.normalize(stored), visit.seed_for("augment", step)
            gradient = learner.backpropagate(x, labels, seed)[0]
            if self.local_epochs or self.local_steps > 1:
                clip(gradient, setup.clip_norm)
            if correction is not None:
                gradient.add_(correction)
            if self.local_epochs and setup.weight_decay:
                gradient.add_(weights, alpha=setup.weight_decay)
            if self.local_epochs or step + 1 < self.local_steps:
                weights.add_(gradient, alpha=-visit.lr)
            if not self.local_epochs:
                total = add_weighted(total, gradient, 1)
        return (start.sub_(weights) if total is None else total).cpu()

    def update_scale(self, setup: Setup, visit: Visit) -> float:
        """The visit's update, over the mean of the gradients that went into it."""
        if self.local_epochs:
            return visit.lr * self.local_epochs * math.ceil(visit.size / setup.batch_size)
        return self.local_steps

    @classmethod
    def search_space(cls, facts: SearchFacts) -> Space:
        return {
            "local_epochs": lambda chosen: Range(1, 50, 8) if chosen["local_epochs"] else None,
            "local_steps": lambda chosen: None if chosen["local_epochs"] else Range(1, 60, 12),
        }

    @property
    def takes_whole_shards(self) -> bool:
        return bool(self.local_epochs)

    @property
    def done_at_nodes(self) -> frozenset[str]:  # type: ignore[override]
        if self.local_epochs:
            return frozenset(["clip_norm", "weight_decay"])
        return frozenset(["clip_norm"] * (self.local_steps > 1))

    def train_defaults(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """FedAvg is plain SGD on both sides, unless the suite asks for more."""
        if not self.local_epochs:
            return {}
        if given.get("optimizer", "sgd") == "sgd":
            return {"weight_decay": 0.0, "momentum": 0.0}
        return {"weight_decay": 0.0}

    def agent_rate(self) -> float | None:
        return self.agent_lr

    def samples_a_visit(self, batch: int, shard: float) -> float:
        return self.local_epochs * shard if self.local_epochs else self.local_steps * batch
