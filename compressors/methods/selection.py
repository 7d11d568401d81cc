"""Which samples of a batch are worth sending."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
import torch

from compressors.methods.base import Batch, Downlink, Learner, Shard, State, Visit

Rule = Literal["all", "none", "random", "threshold"]


class Chosen(NamedTuple):
    positions: np.ndarray
    batch: Batch
    boosted: np.ndarray  # a mask over these: low-loss samples that stand for those dropped


@dataclass(frozen=True)
class Selection:
    """The nodes' side of selection. Its fields are a data method's options of those names."""

    select: str
    share: float
    epochs: int | None
    send_rounds: int | None
    replay: bool

    def rule_in(self, epoch: int) -> Rule:
        """How samples are chosen in that epoch. Only `threshold` needs the model at the node."""
        by_loss = self.select in ("loss", "theory", "unbiased")
        if self.replay:
            if self.select == "none":
                return "all"  # that are still unsent, as a large node's may be after an epoch
            if epoch == 0:
                return "random"
            still_open = self.epochs is None or epoch < self.epochs
            return "threshold" if by_loss and still_open else "none"
        if by_loss:
            # The first epoch's threshold is 0, which every sample passes without being scored.
            return "threshold" if epoch > 0 or self.select == "theory" else "all"
        return "random" if self.select == "random" else "all"

    def choose(
        self,
        visit: Visit,
        shard: Shard,
        positions: np.ndarray,
        learner: Learner,
        downlink: Downlink,
    ) -> Chosen | None:
        """Those of the positions that are worth sending, if any is."""
        rule = self.rule_in(visit.epoch)
        too_late = self.send_rounds is not None and visit.round >= self.send_rounds
        if rule == "none" or too_late or not len(positions):
            return None
        if rule == "random":  # before taking any, since that may run a backbone
            positions = positions[self._random_share(visit, len(positions))]
            if not len(positions):
                return None
        stored, labels = shard.take(positions)
        boosted = np.zeros(len(labels), bool)
        if rule != "threshold":
            return Chosen(positions, (stored, labels), boosted)
        losses = learner.losses(learner.normalize(stored), labels)
        kept = losses.numpy() > downlink["threshold"]
        if self.select == "unbiased":
            boosted = ~kept & self._random_share(visit, len(labels))
            kept |= boosted
        if not kept.any():
            return None
        mask = torch.from_numpy(kept)
        return Chosen(positions[kept], (stored[mask], labels[mask]), boosted[kept])

    def _random_share(self, visit: Visit, count: int) -> np.ndarray:
        return visit.generator("select").random(count) < self.share

    def weights(self, boosted: np.ndarray) -> torch.Tensor | None:
        if not boosted.any():
            return None
        return torch.from_numpy(np.where(boosted, 1 / self.share, 1.0)).float()


class Threshold:
    """The agent's side of selection."""

    def __init__(self, select: str, factor: float) -> None:
        self._select, self._factor = select, factor
        self._value = self._loss_sum = self._loss_weight = 0.0

    def at(self, round_: int) -> float:
        if self._select == "theory":
            # Σ 1/(2√i) ≤ √n for every n, as the thresholding theorem requires.
            return 1 / (4 * (round_ + 1))
        return self._value

    def downlink(self, visit: Visit) -> Downlink:
        return {"threshold": np.array(self.at(visit.round), np.float32)}

    def observe(self, loss_sum: float, weight: float) -> None:
        self._loss_sum += loss_sum
        self._loss_weight += weight

    def end_epoch(self) -> None:
        if self._loss_weight:
            self._value = self._factor * self._loss_sum / self._loss_weight
        else:
            self._value /= 2  # Nothing passed, so no loss is known to lie above the threshold.
        self._loss_sum = self._loss_weight = 0.0

    def state(self) -> State:
        return {"threshold": np.array([self._value, self._loss_sum, self._loss_weight])}

    def restore(self, state: State) -> None:
        self._value, self._loss_sum, self._loss_weight = state["threshold"].tolist()
