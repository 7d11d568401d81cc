"""The start of a training node's payload: [BatchNorm's statistics] [other buffers], as float32.

The agent sees no data, so whatever training leaves in a model's buffers must come from the nodes.
BatchNorm's statistics matter only to an evaluation, and travel before one. Any other buffer may
bear on training, so it travels down and up in every round.
"""

import numpy as np

from compressors.methods.base import Decoded, State, Visit
from harness.training.learner import Learner
from harness.training.transfers import load


class BufferExchange:
    """`once`: each node sends one message, after a whole training, and all of them count."""

    def __init__(self, learner: Learner, once: bool) -> None:
        self._learner, self._once, self._start = learner, once, learner.statistics.clone()
        # Weighted by the visits' sizes: statistics since the last evaluation, others in this round.
        self._statistics_sum, self._statistics_weight = np.zeros(len(self._start)), 0
        self._others_sum, self._others_weight = np.zeros(len(learner.changing.others())), 0

    def begin(self) -> None:
        """Many nodes share the learner, and none may find another's statistics in it."""
        self._learner.statistics.copy_(self._start)
        if not self._once:
            self._learner.changing.restart_statistics()

    def encode(self, visit: Visit) -> bytes:
        block = self._learner.changing.others().astype("<f4").tobytes()
        if self._has_statistics(visit):
            return self._learner.statistics.cpu().numpy().astype("<f4").tobytes() + block
        return block

    def size(self, visit: Visit) -> int:
        return 4 * (len(self._start) * self._has_statistics(visit) + len(self._others_sum))

    def _has_statistics(self, visit: Visit) -> bool:
        return visit.sends_statistics or self._once

    def absorb(self, message: Decoded) -> Decoded:
        visit, values = message.visit, np.frombuffer(message.buffers, "<f4")
        if self._has_statistics(visit):
            statistics, values = np.split(values, [len(self._start)])
            self._statistics_sum += visit.size * statistics
            self._statistics_weight += visit.size
        self._others_sum += visit.size * values.astype(np.float64)
        self._others_weight += visit.size
        return message

    def end_round(self) -> None:
        if self._others_weight:
            mean = self._others_sum / self._others_weight
            self._learner.changing.load_others(mean.astype(np.float32))
            self._others_sum[:] = self._others_weight = 0

    def before_evaluation(self) -> None:
        if self._statistics_weight:
            mean = self._statistics_sum / self._statistics_weight
            load(self._learner.statistics, mean.astype(np.float32))
        if not self._once:
            self._statistics_sum[:] = self._statistics_weight = 0

    def state(self) -> State:
        weight = np.array(self._statistics_weight)
        return {"statistics_sum": self._statistics_sum, "statistics_weight": weight}

    def restore(self, state: State) -> None:
        self._statistics_sum = state["statistics_sum"]
        self._statistics_weight = int(state["statistics_weight"])
