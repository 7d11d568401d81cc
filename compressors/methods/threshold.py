"""The loss above which a sample is worth sending, as the agent sets it."""

from dataclasses import dataclass

import numpy as np

from compressors.methods.base import State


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
