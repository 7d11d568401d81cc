"""Hosts many logical nodes: their shards, their memory, and the sending half of the method."""

import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch

from compressors.coding.seeds import generator
from compressors.errors import CompressorWarning
from compressors.methods.base import Downlink, Message, State, Visit
from harness.training import process
from harness.training.head_learner import HeadLearner
from harness.training.job import Job
from harness.training.schedule import batch_span, batches_in
from workloads.base import Samples

#: The owner of the state under `memory: shared`.
EVERYONE = -1


@dataclass
class _Shard:
    samples: Samples
    start: int
    size: int
    batch_size: int
    visit: Visit
    backbone: Callable[[torch.Tensor], torch.Tensor] | None  # if the method takes features
    taken: int = 0

    @cached_property
    def _order(self) -> np.ndarray:
        if self.size <= self.batch_size:
            return np.arange(self.size)
        visit = self.visit
        return generator(visit.seed, "batches", visit.node, visit.epoch).permutation(self.size)

    def positions(self, step: int = 0) -> np.ndarray:
        return self._order[slice(*batch_span(self.size, self.batch_size, self.visit.batch + step))]

    def epochs(self, count: int) -> Iterator[np.ndarray]:
        batches, rng = int(batches_in(self.size, self.batch_size)), self.visit.generator("epochs")
        for _ in range(count):
            order = rng.permutation(self.size) if batches > 1 else np.arange(self.size)
            for batch in range(batches):
                yield order[slice(*batch_span(self.size, self.batch_size, batch))]

    def labels(self) -> np.ndarray:
        return self.samples.take(self.start + np.arange(self.size))[1].numpy()

    def take(self, positions: np.ndarray) -> tuple[torch.Tensor, torch.Tensor]:
        stored, labels = self.samples.take(self.start + positions)
        self.taken += len(labels)
        return self.backbone(stored) if self.backbone else stored, labels


class Node:
    """Number `index` of `count`. It holds the logical nodes n with n % count == index."""

    def __init__(self, job: Job, index: int, count: int, device: torch.device) -> None:
        self._job, self._sizes, self._device = job, job.shard_sizes, torch.device(device)
        mine = np.arange(job.nodes) % count == index
        rows = job.shards.rows[np.repeat(mine, self._sizes)]
        self._starts = (self._sizes * mine).cumsum() - self._sizes
        self.samples = job.data.open("train", rows)
        learner = job.create_learner(device)
        self._sender = job.spec.method.sender(job.setup(learner))
        self._backbone = None
        if isinstance(learner, HeadLearner) and job.sends_features:
            self._backbone = learner.features
        self._states: dict[int, State] = defaultdict(dict)

    def send(self, visits: Sequence[Visit], downlink: Downlink) -> tuple[list[Message], set[str]]:
        """One message a visit, and the compressor's warnings."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", CompressorWarning)
            messages = [self._send(visit, downlink) for visit in visits]
        return messages, {str(w.message) for w in caught if w.category is CompressorWarning}

    def shard(self, visit: Visit) -> _Shard:
        start, size = int(self._starts[visit.node]), int(self._sizes[visit.node])
        return _Shard(
            self.samples, start, size, self._job.spec.train.batch_size, visit, self._backbone
        )

    def _send(self, visit: Visit, downlink: Downlink) -> Message:
        began = process.clock(self._device)
        owner = EVERYONE if self._job.spec.method.idealized else visit.node
        shard = self.shard(visit)
        message = self._sender.send(visit, shard, downlink, self._states[owner])
        if not isinstance(message, Message) or not isinstance(message.payload, bytes):
            name = type(self._sender).__name__
            raise TypeError(f"{name}.send must return Message(payload), with bytes to count")
        message = self._job.spec.method.cut(message)
        if self._backbone:
            message.counts["node_forward_samples"] = shard.taken
        message.counts["node_macs"] = self._job.node_macs(
            message.counts, min(shard.taken, shard.size)
        )
        if not self._states[owner]:
            del self._states[owner]
        message.counts["node_seconds"] = process.clock(self._device) - began
        return message

    def owners(self) -> list[int]:
        return sorted(self._states)

    def states(self, owners: Sequence[int]) -> dict[int, State]:
        return {owner: self._states[owner] for owner in owners}

    def release(self, owner: int) -> dict[int, State]:
        return {owner: self._states.pop(owner)} if owner in self._states else {}

    def adopt(self, states: dict[int, State]) -> None:
        for owner, state in states.items():
            self._states[owner].update({key: array.copy() for key, array in state.items()})
