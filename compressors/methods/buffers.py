"""The start of a gradient payload: [BatchNorm's statistics] [other buffers], as float32.

With gradient methods the agent sees no data, so whatever training leaves in a model's buffers must
come from the nodes. BatchNorm's statistics matter only to an evaluation, and travel before one.
Any other buffer may bear on training, so it travels down and up in every round.
"""

from typing import NamedTuple

import numpy as np

from compressors.coding.framing import Reader
from compressors.methods.base import Learner, State, Visit, load


class SentBuffers(NamedTuple):
    statistics: np.ndarray
    others: np.ndarray


class BufferExchange:
    def __init__(self, learner: Learner) -> None:
        self._learner = learner
        # Weighted by the visits' sizes: statistics since the last evaluation, others in this round.
        self._statistics_sum, self._statistics_weight = np.zeros(len(learner.statistics)), 0
        self._others_sum, self._others_weight = np.zeros(len(learner.buffers())), 0

    def begin(self, visit: Visit) -> None:
        if visit.sends_statistics:
            self._learner.restart_statistics()

    def encode(self, visit: Visit) -> bytes:
        block = self._learner.buffers().astype("<f4").tobytes()
        if visit.sends_statistics:
            return self._learner.statistics.cpu().numpy().astype("<f4").tobytes() + block
        return block

    def decode(self, visit: Visit, reader: Reader) -> SentBuffers:
        counts = len(self._statistics_sum) * visit.sends_statistics, len(self._others_sum)
        return SentBuffers(*(np.frombuffer(reader.take(4 * count), "<f4") for count in counts))

    def absorb(self, visit: Visit, buffers: SentBuffers) -> None:
        if visit.sends_statistics:
            self._statistics_sum += visit.size * buffers.statistics
            self._statistics_weight += visit.size
        if len(buffers.others):
            self._others_sum += visit.size * buffers.others.astype(np.float64)
            self._others_weight += visit.size

    def end_round(self) -> None:
        if self._others_weight:
            self._learner.load_buffers((self._others_sum / self._others_weight).astype(np.float32))
            self._others_sum[:] = self._others_weight = 0

    def before_evaluation(self) -> None:
        if self._statistics_weight:
            mean = self._statistics_sum / self._statistics_weight
            load(self._learner.statistics, mean.astype(np.float32))
            self._statistics_sum[:] = self._statistics_weight = 0

    def state(self) -> State:
        weight = np.array(self._statistics_weight)
        return {"statistics_sum": self._statistics_sum, "statistics_weight": weight}

    def restore(self, state: State) -> None:
        self._statistics_sum = state["statistics_sum"]
        self._statistics_weight = int(state["statistics_weight"])
