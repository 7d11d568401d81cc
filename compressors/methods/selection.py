"""Which samples of a batch are worth sending: the nodes' choice, and the agent's threshold."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from compressors.methods.base import Batch, Downlink, Learner, Shard, State, Visit


def choose(
    method: Any, visit: Visit, shard: Shard, unsent: np.ndarray, model: Learner, heard: Downlink
) -> tuple[np.ndarray, Batch, np.ndarray] | None:
    """The positions that are worth sending, if any is, their samples, and which are boosted.

    A boosted sample has a low loss, and stands for others like it that were dropped.
    """

    def lucky() -> np.ndarray:
        return visit.generator("select").random(len(unsent)) < method.select_share

    rule = method.rule_in(visit.epoch)
    if rule == "random":  # before taking any, since that may run a backbone
        unsent = unsent[lucky()]
    if rule == "none" or visit.round >= (method.send_rounds or np.inf) or not len(unsent):
        return None
    stored, labels = shard.take(unsent)
    boosted = np.zeros(len(labels), bool)
    if rule != "threshold":
        return unsent, (stored, labels), boosted
    is_hard = model.losses(model.normalize(stored), labels).numpy() > heard["threshold"]
    if method.select == "unbiased":
        boosted = ~is_hard & lucky()
    kept = np.flatnonzero(is_hard | boosted)
    return (unsent[kept], (stored[kept], labels[kept]), boosted[kept]) if len(kept) else None


@dataclass
class Threshold:
    select: str
    factor: float
    value: float = 0.0
    loss_sum: float = 0.0  # of the samples that the agent has trained on in this epoch
    loss_weight: float = 0.0

    def at(self, round_: int) -> float:
        if self.select == "theory":
            # Σ 1/(2√i) ≤ √n for every n, as the thresholding theorem requires.
            return 1 / (4 * (round_ + 1))
        return self.value

    def observe(self, loss_sum: float, weight: float) -> None:
        self.loss_sum += loss_sum
        self.loss_weight += weight

    def end_epoch(self) -> None:
        if self.loss_weight:
            self.value = self.factor * self.loss_sum / self.loss_weight
        else:
            self.value /= 2  # Nothing passed, so no loss is known to lie above the threshold.
        self.loss_sum = self.loss_weight = 0.0

    def state(self) -> State:
        return {"threshold": np.array([self.value, self.loss_sum, self.loss_weight])}

    def restore(self, state: State) -> None:
        self.value, self.loss_sum, self.loss_weight = state["threshold"].tolist()
